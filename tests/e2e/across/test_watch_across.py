"""WATCH around commands that are emulated across slots."""

import pytest

from support.cross_slot import helper_keys, wired
from support.versions import case

MULTI, EXEC = ("MULTI",), ("EXEC",)
FILL = [("SET", "bar", "text"), ("SADD", "{bar}set", "a"), ("RPUSH", "{bar}list", 2, 1)]
WRITES = {
    "copy": (("COPY", "bar", "foo", "REPLACE"), b"RESTORE"),
    "store": (("SUNIONSTORE", "foo", "{bar}set", "c"), b"RESTORE"),
    "rename": (("RENAME", "bar", "foo"), b"RESTORE"),
    "lmove": (("LMOVE", "{bar}list", "foo", "LEFT", "LEFT"), b"LPUSH"),
    "blmove": (("BLMOVE", "{bar}list", "foo", "LEFT", "LEFT", 0), b"LPUSH"),
    "smove": (("SMOVE", "{bar}set", "foo", "a"), b"SADD"),
    "msetnx": (("MSETNX", "c", 1, "foo", 2), b"MSETNX"),
    "sort": (("SORT", "{bar}list", "BY", "weight:*", "STORE", "foo"), b"RPUSH"),
}


def where_known(command, value):
    return case("6.2", command[0], value) if command[0] in ("COPY", "LMOVE", "BLMOVE") else value


def data(cluster):
    return {key: node.call("DUMP", key) for node in cluster.primaries()
            for key in node.call("KEYS", "*")}


def race(client, wire, word, node, *afterwards):
    """EXEC's reply, when `foo` is set just before the request with that word reaches its node."""
    wire.arm(word, let_through=False)
    client.send(*EXEC)
    wire.wait()
    node.connect().pipeline([("SET", "foo", "racer"), *afterwards])
    wire.resume()
    return client.read()


@pytest.mark.parametrize("write", [*(where_known(write, write) for write, _ in WRITES.values()),
                                   ("FLUSHALL",), ("BLPOP", "c", "{bar}list", 0)],
                         ids=lambda write: write[0])
def test_a_transaction_does_not_conflict_with_its_own_write(compare, write):
    replies = compare(*FILL, ("WATCH", "foo", "bar", "{bar}set", "{bar}list"), MULTI, write,
                      ("EXPIRE", "foo", 1000), ("LLEN", "{bar}list"), EXEC, ("TYPE", "foo"))
    assert replies[-2].startswith(b"*3\r\n")


@pytest.mark.parametrize("name", [where_known(WRITES[name][0], name) for name in WRITES])
def test_a_change_after_the_check_is_not_overwritten(cluster, make_proxy, name):
    write, word = WRITES[name]
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        client.pipeline(FILL)
        before = data(cluster)
        client.pipeline([("WATCH", "foo"), MULTI, write])
        assert race(client, wire("foo"), word, cluster.owner("foo"), ("DEL", "foo")) is None
    assert data(cluster) == before and helper_keys(cluster) == []


def test_a_denied_write_under_a_watch_gives_its_error(cluster, client):
    client.pipeline([("SET", "bar", 1), ("WATCH", "foo"), MULTI, ("RENAME", "bar", "foo")])
    cluster.owner("foo").call("ACL", "SETUSER", "default", "-restore")
    try:
        [error] = client.call(*EXEC)
    finally:
        cluster.owner("foo").call("ACL", "SETUSER", "default", "+restore")
    assert error.code == "NOPERM"
    assert client.call("MGET", "bar", "foo") == [b"1", None]


@pytest.mark.parametrize("earlier", [
    case("6.2", "LMOVE", [("LMOVE", "{foo}list", "bar", "LEFT", "LEFT")]),
    [("INCR", "{foo}count"), ("SUNION", "bar", "c")],
    [("BLPOP", "{foo}empty", "c", 0)],
], ids=lambda earlier: earlier[-1][0])
@pytest.mark.parametrize("write", [("SET", "foo", "mine"), ("MSET", "foo", "mine", "{c}2", 1)],
                         ids=lambda write: write[0])
def test_a_later_part_on_a_watched_slot_is_guarded_too(cluster, make_proxy, earlier, write):
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        client.pipeline([("RPUSH", "{foo}list", 1), ("WATCH", "foo"), MULTI, *earlier, write])
        replies = race(client, wire("foo"), b"mine", cluster.owner("foo"))
        assert "a watched key changed" in replies[-1].text
        assert client.call("GET", "foo") == b"racer"


def test_a_conflict_stops_the_rest_even_if_its_command_answers(cluster, make_proxy):
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        for key in ("bar", "{foo}stream"):
            client.pipeline([("XADD", key, "1-1", "f", "v"), ("XGROUP", "CREATE", key, "g", 0)])
        client.pipeline([("WATCH", "foo"), MULTI,
                         "XREADGROUP GROUP g me STREAMS bar {foo}stream > >".split(),
                         ("INCR", "c")])
        replies = race(client, wire("foo"), b"XPENDING", cluster.owner("foo"))
        assert "a watched key changed" in replies[-1].text
        assert client.call("GET", "c") is None
