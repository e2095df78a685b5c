"""Runs clients through the proxy while the cluster, the links and the proxy itself are hurt.

A run is a series of rounds. In each, the actors work on fresh keys while every fault happens once;
then the cluster heals, and what each actor recorded is held against the data on the nodes.

    session     one client's connection, and what a reply says about a command's effect
    ledger      pipelining writers: each reply matches its request, once and in order
    elements    movers and poppers across slots: nothing is lost
    waits       writers that WAIT: a count vouches for no lost write
    still       data that nobody changes, for the next two
    walks       cursor walks: each returns all of it
    replicas    reads from replicas: none is nil or wrong
    messages    subscribers: in order, once, and not deaf for long
    stored      the data on the nodes, under the names that clients know
    journals    proof of what Redis's own replication lost
    faults      what goes wrong
    evidence    what is kept for the search after a violation
    plants      a proxy's mistakes, made on purpose, which the checks must catch
    rounds      puts them together
"""
