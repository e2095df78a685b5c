"""Sends random commands to the proxy and to one plain Redis, and compares what happens.

grammar    turns a template into a random command
templates  the commands, by kind
families   mixes them into sequences
compare    decides whether two replies agree
runner     plays a sequence on both sides, and shrinks one that differs
"""
