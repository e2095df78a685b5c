"""Staging: what the differential test cannot reach. `bar`, `c` and `foo` are on three shards."""

import hashlib

import pytest

from rig import wait_until
from support.cross_slot import error_of, helper_keys, signed_in, wired
from support.versions import refusals, since


def fill_sets(client):
    client.pipeline([("SADD", "foo", "intact", "x"), ("SADD", "c", "y"), ("SADD", "bar", "old")])


def test_repeated_odd_and_many_keys(compare, cluster):
    odd = ["", "x}y{z", "{}x", "a\0\r\nb", "k" * 40000]
    many = [f"k{number}" for number in range(300)]
    compare(*[("ZADD", key, score, f"m{score % 7}") for score, key in enumerate(odd + many)])
    keys = odd + many + odd + ["absent"]
    compare(("ZUNION", len(keys), *keys, "WITHSCORES"), ("ZDIFF", 3, "", "k1", ""),
            ("ZUNIONSTORE", "x}y{z", len(keys), *keys), ("ZRANGE", "x}y{z", 0, -1, "WITHSCORES"))
    assert helper_keys(cluster) == []


@pytest.mark.needs_server("6.2", "COPY")
def test_copy_keeps_the_exact_expiry(compare):
    compare(("SET", "foo", "v"), ("PEXPIREAT", "foo", 4102444800123), ("COPY", "foo", "bar"),
            ("PEXPIRETIME", "bar"), ("COPY", "foo", "bar"), ("PERSIST", "foo"),
            ("COPY", "foo", "bar", "DB", 0, "REPLACE"), ("TTL", "bar"), ("COPY", "foo", "c", "X"))


def test_a_read_copies_each_smaller_source_once(client, cluster):
    client.pipeline([("SADD", "foo", *range(400)), ("SADD", "bar", 1)])
    assert client.call("SINTER", "bar", "foo", "bar") == [b"1"]
    assert (cluster.owner("bar").calls("dump"), cluster.owner("foo").calls("dump")) == (1, 0)


@pytest.mark.needs_server("7.0", "there is no EVAL_RO")
@pytest.mark.parametrize("script", [
    "return KEYS",
    "return {{KEYS[2] .. '0:' .. KEYS[1]}, 7, false, {ok = KEYS[1]}}",
    "return redis.error_reply('BAD ' .. KEYS[1] .. ' ' .. KEYS[2])",
])
def test_a_script_that_returns_its_keys_gives_the_clients_names(compare, script):
    compare(("SET", "foo", 1), ("EVAL_RO", script, 3, "foo", "bar", "c"))


@pytest.mark.needs_server("7.0", "there is no EVAL_RO")
def test_odd_bytes_in_a_key_do_not_break_a_status(compare):
    script = "return {{ok = KEYS[1]}, {ok = KEYS[2]}}"
    assert compare(("EVAL_RO", script, 2, "a\r\nb", "c\r\nd")) == [b"*2\r\n+a  b\r\n+c  d\r\n"]
    assert compare(("EVAL_RO", script, 2, "a\0b", "c\0d")) == [b"*2\r\n+a\r\n+c\r\n"]


@pytest.mark.needs_server("7.0", "there is no EVAL_RO")
def test_a_script_sent_once_runs_by_hash_in_any_home(compare):
    script = "return redis.call('MGET', unpack(KEYS))"
    digest = hashlib.sha1(script.encode()).hexdigest()
    compare(("SET", "foo", "x" * 99), ("EVAL_RO", script, 2, "foo", "bar"),
            ("SET", "c", "y" * 999), ("EVALSHA_RO", digest, 2, "foo", "c"),
            ("EVALSHA_RO", "0" * 40, 2, "foo", "c"))


def test_staging_leaves_the_clients_watch_alone(client, proxy):
    fill_sets(client)
    client.call("WATCH", "foo")
    assert client.call("SINTER", "foo", "c") == []
    proxy.call("SADD", "foo", "rival")
    assert client.pipeline([("MULTI",), ("DEL", "foo"), ("EXEC",)])[-1] is None


@pytest.mark.parametrize("rules", [[], ["-memory"]], ids=["memory usage", "lengths"])
def test_too_much_is_refused_before_it_is_fetched(cluster, make_proxy, rules):
    proxy = make_proxy(cluster, {"limits.staged_bytes": "8kb"})
    with signed_in(cluster, proxy, "~*", "+@all", *rules) as client:
        client.pipeline([("SADD", "foo", *[f"member{n}" for n in range(900)]),
                         ("SET", "c", "x" * 9000), ("SADD", "bar", "member1")])
        for command in [("SUNIONSTORE", "bar", "foo"), *since("6.2", ("COPY", "c", "d")),
                        ("RENAME", "c", "d")]:
            assert "[limits] staged_bytes" in error_of(client.attempt(*command))
        assert cluster.calls("dump") == 0
        assert client.call("SINTER", "foo", "bar") == [b"member1"]


def test_a_size_that_was_underestimated_is_refused_after_all(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.staged_bytes": "8kb"})
    client = proxy.connect()
    noise = b"".join(hashlib.sha256(b"%d" % number).digest() for number in range(500))
    client.call("RPUSH", "foo", noise)
    with signed_in(cluster, proxy, "~*", "+@all", "-memory") as limited:
        for command in [*since("6.2", "COPY"), "RENAME"]:
            assert "[limits] staged_bytes" in error_of(limited.attempt(command, "foo", "bar"))
    assert client.pipeline([("LRANGE", "foo", 0, -1), ("EXISTS", "bar")]) == [[noise], 0]


@pytest.mark.parametrize("name", [
    "SUNIONSTORE",
    pytest.param("XUNIONSTORE", marks=pytest.mark.needs_server("7.0", "no key specs"))
], ids=["built in", "learned"])
def test_a_copy_that_cannot_be_restored_leaves_the_destination(cluster, make_proxy, name):
    swap = b"sunionstore", name.lower().encode()
    with wired(cluster, make_proxy, reply_swap=swap) as (proxy, wire):
        client = proxy.connect()
        fill_sets(client)
        wire("bar").request_swap = (b"XUNIONSTORE", b"SUNIONSTORE")
        assert wait_until(lambda: client.attempt(name, "bar", "c", "bar") == 2)
        wire("bar").request_swap = (b"intact", b"broken")
        assert "DUMP payload" in error_of(client.attempt(name, "bar", "foo", "c"))
        assert sorted(client.call("SMEMBERS", "bar")) == [b"old", b"y"]
    assert helper_keys(cluster) == []


@pytest.mark.parametrize("rules", [
    ["~foo", "~bar", "~c", "+@all"], ["~*", "+@all", "-restore"], ["~*", "+@all", "-multi"],
], ids=["helper keys", "restore", "multi"])
def test_a_user_who_lacks_a_right_is_told_and_loses_nothing(cluster, proxy, client, rules):
    fill_sets(client)
    with signed_in(cluster, proxy, *rules) as limited:
        for command in [("SUNIONSTORE", "bar", "foo"), ("SUNION", "foo", "c"),
                        ("RENAME", "foo", "bar")]:
            error = error_of(limited.attempt(*command))
            assert error.startswith("NOPERM") and "hash tag" in error and ":1:{" not in error
    assert client.pipeline([("SMEMBERS", "bar"), ("SCARD", "foo")]) == [[b"old"], 2]
    assert helper_keys(cluster) == []


def test_while_the_home_is_being_moved_reads_go_on_and_writes_wait(make_cluster, make_proxy):
    cluster = make_cluster()
    proxy = make_proxy(cluster, {"cluster.timeout": "30s"})
    client = proxy.connect()
    client.pipeline([("SADD", "foo", *range(400)), ("SADD", "{foo}b", 1, 2), ("SADD", "c", 1)])
    source = cluster.owner("foo")
    cluster.begin_move("foo", cluster.owner("bar"))
    cluster.migrate("{foo}b")
    assert client.call("SINTER", "foo", "{foo}b", "c") == [b"1"]
    assert client.call("SINTERSTORE", "c", "foo", "{foo}b") == 2
    earlier = refusals(source, proxy, "ASK", "TRYAGAIN")
    client.send("SINTERSTORE", "foo", "foo", "c")
    wait_until(lambda: refusals(source, proxy, "ASK", "TRYAGAIN") > earlier)
    cluster.migrate("foo")
    cluster.finish_move("foo")
    assert client.read() == 2
    assert helper_keys(cluster) == []
