"""The keyspace and its events while Redis 8.4 or Valkey 9 moves slots atomically."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import PATIENCE, Cluster, encode, wait_until
from support.listening import KEYS, subscribe

pytestmark = [pytest.mark.needs_server("8.4", "atomic slot migration"), pytest.mark.todays_servers]

TAGS = ["bar", "b"]  # two slots of one primary
NAMES = {f"{{{tag}}}{number}".encode() for tag in TAGS for number in range(150)}


@pytest.fixture(scope="module")
def nodes():
    with Cluster(node_timeout=PATIENCE, config={"notify-keyspace-events": "KEA"}) as cluster:
        yield cluster


def elsewhere(nodes):
    return next(node for node in nodes.primaries() if node is not nodes.owner(TAGS[0]))


def during_moves(nodes, count):
    """Yields until the slots have moved that often."""
    def move():
        for _ in range(count):
            nodes.move_atomically(TAGS, elsewhere(nodes))
    with ThreadPoolExecutor(1) as pool:
        moves = pool.submit(move)
        while not moves.done():
            yield
        moves.result()


def scan(client):
    seen, cursor = set(), None
    while cursor != b"0":
        cursor, page = client.call("SCAN", cursor or 0, "COUNT", 100)
        seen.update(page)
    return seen


READS = {
    "KEYS": lambda client: sorted(client.call("KEYS", "*")) == sorted(NAMES),
    "DBSIZE": lambda client: client.call("DBSIZE") == len(NAMES),
    "RANDOMKEY": lambda client: client.call("RANDOMKEY") in NAMES,
    "SCAN": lambda client: scan(client) == NAMES,
}


@pytest.mark.parametrize("database", [0, 1])
def test_the_keyspace_is_whole_while_slots_go_to_and_fro(nodes, make_proxy, database):
    nodes.flush()
    proxy = make_proxy(nodes, {"cluster.timeout": "30s"})
    clients = {name: proxy.connect() for name in READS}
    for client in clients.values():
        client.call("SELECT", database)
    client.pipeline(("SET", name, 1) for name in NAMES)
    with ThreadPoolExecutor(len(READS)) as pool:
        for _ in during_moves(nodes, 12):
            results = pool.map(lambda name: (name, READS[name](clients[name])), READS)
            assert [name for name, is_right in results if not is_right] == []


def heard(subscriber, client):
    """The events so far, as (key, event)."""
    client.pipeline(("SET", key + b"end{%b}" % key, 1) for key in KEYS)
    events, missing = [], len(KEYS)
    while missing:
        *_, channel, event = subscriber.read()
        if b"end{" in channel:
            missing -= 1
        else:
            events.append((channel.partition(b":")[2], event))
    return events


@pytest.mark.parametrize("database", [0, 1])
def test_keys_that_only_move_cause_no_event_and_a_write_causes_one(nodes, make_proxy, database):
    nodes.flush()
    proxy = make_proxy(nodes)
    client, target = proxy.connect(), elsewhere(nodes)
    client.call("SELECT", database)
    client.pipeline(("SET", name, 1) for name in NAMES)
    subscriber = subscribe(proxy, "PSUBSCRIBE", b"__keyspace@%d__:*" % database)
    target.call("CONFIG", "RESETSTAT")
    nodes.begin_atomic_move(TAGS, target, held=True)
    wait_until(lambda: target.calls("set") + target.calls("restore") >= len(NAMES))
    client.call("INCR", "{bar}0")
    wait_until(lambda: target.calls("incr"))
    assert heard(subscriber, client) == [(b"{bar}0", b"incrby")]
    nodes.finish_atomic_move(TAGS)
    client.call("APPEND", "{b}0", "x")
    assert heard(subscriber, client) == [(b"{b}0", b"append")]


def test_a_write_to_a_new_owner_that_the_proxy_has_not_heard_of_causes_its_event(nodes, make_proxy):
    nodes.flush()
    proxy = make_proxy(nodes, {"cluster.refresh_interval": "1h"})
    subscriber, target = subscribe(proxy, "SUBSCRIBE", b"__keyevent@0__:set"), elsewhere(nodes)
    nodes.move_atomically(TAGS, target)
    target.call("SET", "{bar}0", 1)
    assert subscriber.read()[2] == b"{bar}0"


def test_no_event_is_lost_while_slots_go_to_and_fro(nodes, make_proxy):
    nodes.flush()
    proxy = make_proxy(nodes, {"cluster.timeout": "30s"})
    client = proxy.connect()
    client.pipeline(("SET", name, 1) for name in NAMES)
    subscriber = subscribe(proxy, "PSUBSCRIBE", b"__keyspace@0__:*")
    written = [b"{bar}new%d" % number for number, _ in enumerate(during_moves(nodes, 10))
               if client.call("INCR", b"{bar}new%d" % number)]
    events = heard(subscriber, client)
    assert {key for key, event in events if event == b"incrby"} == set(written)


def test_a_long_pipeline_goes_on_after_a_node_has_held_writes_back(nodes, make_proxy):
    """As it does at each hand-over. Valkey then leaves all but the first 16 kB in its buffer."""
    client, owner = make_proxy(nodes).connect(), nodes.owner("bar")
    client.call("SET", "bar", 0)
    writes = [encode("SET", "bar", b"x" * 4000)] * 30
    owner.call("CLIENT", "PAUSE", int(PATIENCE * 1000), "WRITE")
    try:
        client.write(b"".join(writes))
        wait_until(lambda: re.search(rb"name=slotwise .* qbuf=\d{5}", owner.call("CLIENT", "LIST")))
    finally:
        owner.call("CLIENT", "UNPAUSE")
    assert [client.read() for _ in writes] == [b"OK"] * len(writes)


@pytest.mark.parametrize("database", [0, 1])
def test_msetex_reaches_the_node_that_is_importing_its_slot(nodes, make_proxy, database):
    nodes.flush()
    client, target = make_proxy(nodes).connect(), elsewhere(nodes)
    client.pipeline([("SELECT", database), ("SET", "{bar}old", 0, "EXAT", 4_000_000_000)])
    target.call("CONFIG", "RESETSTAT")
    nodes.begin_atomic_move(TAGS, target, held=True)
    wait_until(lambda: target.calls("set") + target.calls("restore"))
    assert client.pipeline([
        ("MSETEX", 2, "{bar}1", 1, "{bar}2", 2, "NX", "EXAT", 4_000_000_001),
        ("MSETEX", 1, "{bar}old", 3, "XX", "KEEPTTL"), ("MSETEX", 2, "{b}4", 4, "foo", 5),
        ("MULTI",), ("MSETEX", 1, "{bar}6", 6), ("EXEC",)]) == [1, 1, 1, b"OK", b"QUEUED", [1]]
    nodes.finish_atomic_move(TAGS)
    names = ["{bar}1", "{bar}2", "{bar}old", "{b}4", "foo", "{bar}6"]
    assert client.call("MGET", *names) == [b"1", b"2", b"3", b"4", b"5", b"6"]
    assert client.pipeline(("EXPIRETIME", name) for name in names) == [
        4_000_000_001, 4_000_000_001, 4_000_000_000, -1, -1, -1]
