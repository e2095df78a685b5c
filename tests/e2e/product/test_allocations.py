"""Each route with its Nth allocation failed, for every N: no crash, no leak and no false OK.

SLOTWISE_TEST_SWEEP=full tries every N; by default the later ones are sampled.
"""

import mmap
import os
import struct

import pytest

from rig import BINARY, ReplyError, wait_until
from support.versions import RESP3_TRACKING

FULL = os.environ.get("SLOTWISE_TEST_SWEEP") == "full"
FILL = [("SET", "c", "1"), ("RPUSH", "foo", "a", "b"), ("SADD", "{bar}s", "x"),
        ("SADD", "{c}s", "y"), ("XADD", "{foo}x", "1-1", "f", "v"), ("SET", "w:a", "2")]
KEYS = ["c", "foo", "bar", "{bar}s", "{c}s", "{foo}x", "w:a"]
MULTI, EXEC = ("MULTI",), ("EXEC",)
ROUTES = {
    "forward": [("SET", "bar", "v" * 200_000), ("GET", "bar")],
    "split": [("MSET", "bar", 1, "c", 2), ("MGET", "bar", "c")],
    "cursor": [("SSCAN", "{bar}s", 0)],
    "scan": [("SCAN", 0, "MATCH", "c", "COUNT", 100), ("DBSIZE",)],
    "session": [("HELLO", 3), ("CLIENT", "SETNAME", "x"), ("CLIENT", "LIST", "ID", 99999)],
    "login": [("AUTH", "default", "any"), ("PING",)],
    "settings": [("CONFIG", "SET", "hz", 10), ("CONFIG", "GET", "hz")],
    "proxy": [("PROXY", "NODE", "foo", "LLEN", "foo"), ("PROXY", "KEYSLOT", "foo")],
    "script": [("EVAL", "return redis.call(ARGV[1], KEYS[1])", 1, "c", "incr")],
    "blocking": [("BLPOP", "foo", 0)],
    "wait": [("INCR", "c"), ("WAIT", 0, 0)],
    "pubsub": [("SUBSCRIBE", "news"), ("UNSUBSCRIBE",)],
    "tracking": [("HELLO", 3), ("CLIENT", "TRACKING", "ON"), ("GET", "c")],
    "stage": [("SUNIONSTORE", "bar", "{bar}s", "{c}s")],
    "move": [("RPOPLPUSH", "foo", "bar")],
    "rename": [("RENAME", "foo", "bar")],
    "msetnx": [("MSETNX", "bar", 1, "{c}new", 2)],
    "pop": [("BLPOP", "bar", "foo", 0), ("BLPOP", "bar", "{c}none", 0.01)],
    "streams": [("XREAD", "BLOCK", 0, "STREAMS", "bar", "{foo}x", "$", 0)],
    "sort": [("SORT", "foo", "BY", "w:*", "GET", "w:*", "STORE", "bar")],
    "database": [("SELECT", 1), ("SET", "bar", "v" * 200_000), ("MSET", "foo", 1, "c", 2),
                 ("EVAL", "return KEYS[1]", 1, "c"), ("DBSIZE",), ("MOVE", "bar", 0), ("FLUSHDB",)],
    "exec": [("WATCH", "bar", "foo"), MULTI, ("INCR", "c"), ("RENAME", "foo", "bar"), EXEC],
}


def has_error(reply):
    return isinstance(reply, ReplyError) or (
        isinstance(reply, list) and any(has_error(each) for each in reply))


def attempt(proxy, commands, arm):
    """The replies; None if one was an error or the connection was closed."""
    with proxy.connect() as client:
        arm()
        replies = []
        for command in commands:
            try:
                reply = client.attempt(*command)
            except ConnectionError:
                return None
            if has_error(reply):
                return None
            replies.append("greeting" if command[0] == "HELLO" else reply)
    return replies


@pytest.mark.parametrize("route", [
    pytest.param(name, marks=RESP3_TRACKING) if name == "tracking" else name for name in ROUTES])
def test_a_failed_allocation_gives_an_error_or_the_right_result(
        cluster, make_proxy, tmp_path, route):
    path = tmp_path / "countdown"
    path.write_bytes(bytes(8))
    with path.open("r+b") as file:
        countdown = mmap.mmap(file.fileno(), 8)
    proxy = make_proxy(cluster, {"cluster.refresh_interval": "1h", "proxy.threads": 1},
                       binary=BINARY.with_name(BINARY.name + "-faulty"),
                       environment={"SLOTWISE_FAULT_FILE": str(path)})
    nodes = {node: node.connect() for node in cluster.primaries()}
    owners = {key: nodes[cluster.owner(key)] for key in KEYS}

    def run(number):
        for node in nodes.values():
            node.call("FLUSHALL")
        for command in FILL:
            owners[command[1]].call(*command)
        replies = attempt(proxy, ROUTES[route], lambda: struct.pack_into("l", countdown, 0, number))
        left, = struct.unpack_from("l", countdown)
        struct.pack_into("l", countdown, 0, 0)
        return replies, left

    def contents():
        return [node.call("DUMP", key) for key, node in owners.items()]

    expected, data = run(0)[0], contents()
    assert expected is not None
    number, left, failures, sweeps = 0, 0, 0, 1
    while left == 0 or (failures == 0 and sweeps < 3):
        # The proxy's upkeep allocates too, and may have taken the one failure that would show.
        if left != 0:
            number, sweeps = 0, sweeps + 1
        number += 1 if FULL or number < 60 else 3
        replies, left = run(number)
        failures += replies is None
        # A conflict is how a transaction says that its watch was lost.
        if replies is not None and not (route == "exec" and replies[-1] is None):
            assert (replies, contents()) == (expected, data), number
        elif route in ("move", "rename"):
            wait_until(lambda: proxy.info("clients")["connected_clients"] == "1")
            held = [key for node in nodes.values() for key in node.call("KEYS", "*:[rv]:*")]
            lists = [node.attempt("LRANGE", key, 0, -1) for key, node in [
                ("foo", owners["foo"]), ("bar", owners["bar"]),
                *((k, owners["foo"]) for k in held)]]
            assert {item for items in lists for item in items} == {b"a", b"b"}, number
    # Forwarding waits for memory and tries again, so it may never give an error.
    assert number > 1 if route == "forward" else failures > 0
