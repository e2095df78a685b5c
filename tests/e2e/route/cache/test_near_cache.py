"""Reads of chosen keys are answered from the proxy's memory, and are never staler than promised."""

import pytest

from rig import PATIENCE, encode, wait_until
from support.databases import select
from support.users import log_in, user

CACHE = {"cache.keys": "hot:*, {*}hot", "cache.max_age": "1h"}
KEY = "{foo}hot"


def figure(proxy, name):
    return proxy.figure(f"cache_{name}")


def warm(proxy, client, *read):
    """The reply, once it has come from the cache."""
    def hit():
        before = figure(proxy, "hits")
        reply = client.attempt(*read)
        return figure(proxy, "hits") > before and [reply]
    return wait_until(hit, "a hit")[0]


@pytest.fixture
def proxy(cluster, make_proxy):
    return make_proxy(cluster, CACHE)


def test_a_hit_is_as_on_one_redis_and_costs_the_nodes_nothing(proxy, client, cluster, compare):
    reads = [("HGETALL", "hot:h"), ("HGET", "hot:h", "a"), ("GET", "hot:none"), ("GET", "hot:h")]
    compare(("HSET", "hot:h", "a", 1), *reads, *reads, ("HDEL", "hot:h", "a"), *reads)
    client.call("SET", KEY, 1)
    warm(proxy, client, "GET", KEY)
    before = cluster.calls("get")
    client.pipeline([("SET", "{foo}cold", 1), ("PUBLISH", "news", 1)])
    assert client.pipeline([("GET", KEY)] * 1000) == [b"1"] * 1000
    assert cluster.calls("get") - before < 1000 and figure(proxy, "bytes") > 0
    for _ in range(3):
        client.pipeline([("TTL", KEY), ("STRLEN", "cold")])
    assert cluster.calls("ttl") == 3 == cluster.calls("strlen")


@pytest.mark.threads
@pytest.mark.parametrize("writes", [
    [("SET", KEY, 2)], [("MSET", KEY, 2, "bar", 1)], [("FLUSHALL",)], [("FLUSHDB",)],
    [("MULTI",), ("INCR", KEY), ("INCR", "bar"), ("EXEC",)],
    [("WATCH", KEY), ("MULTI",), ("INCR", KEY), ("EXEC",)], [("RENAME", KEY, "bar")],
    [("EVAL", f"redis.call('incr', '{KEY}')", 1, "foo")], [("MOVE", KEY, 1)], [("SWAPDB", 0, 1)],
    [("PROXY", "NODE", KEY, "INCR", KEY)],
], ids=lambda writes: writes[0][0])
def test_a_write_through_any_worker_is_seen_without_the_nodes_word(
        cluster, make_proxy, make_relay, writes):
    node = cluster.owner(KEY)
    relay = make_relay(node)
    proxy = make_proxy(cluster, {**CACHE, "cluster.remap": relay.remap})
    reader, writer = proxy.connect(), proxy.connect()
    writer.call("SET", KEY, 1)
    assert warm(proxy, reader, "GET", KEY) == b"1"
    relay.replace(b"invalidate", b"INAUDIBLE!")
    writer.pipeline(writes)
    assert reader.call("GET", KEY) == node.call("GET", KEY) != b"1"


def test_a_pipelined_read_sees_the_write_before_it(proxy, client):
    warm(proxy, client, "GET", KEY)
    replies = client.pipeline([("INCR", KEY), ("GET", KEY)] * 100)
    assert replies[1::2] == [b"%d" % number for number in replies[::2]]


def test_another_writer_is_seen_in_every_database_and_under_rules(cluster, make_proxy):
    rules = {"keys.tag": "hot:ruled* -> a"}
    proxy, other = make_proxy(cluster, {**CACHE, **rules, "cache.keys": "hot:*, hot:r*"}), \
        make_proxy(cluster, rules)
    for database in 0, 1:
        for key in "hot:plain", "hot:ruled":
            reader = select(proxy, database)
            select(other, database).call("SET", key, 0)
            assert warm(proxy, reader, "GET", key) == b"0"
            select(other, database).call("SET", key, 1)
            wait_until(lambda: reader.call("GET", key) == b"1", "the invalidation")
    assert figure(proxy, "invalidations") >= 4


def test_a_reply_never_outlives_its_key(proxy, client, cluster):
    node = cluster.owner(KEY)
    node.call("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    try:
        client.call("SET", KEY, 1)
        warm(proxy, client, "GET", KEY)
        client.call("PEXPIRE", KEY, 500)
        client.call("GET", KEY)
        date = node.call("TIME")
        end = int(date[0]) * 10**6 + int(date[1]) + 501_000
        wait_until(lambda: int((now := node.call("TIME"))[0]) * 10**6 + int(now[1]) > end)
        assert client.call("GET", KEY) is None
    finally:
        node.call("DEBUG", "SET-ACTIVE-EXPIRE", 1)


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_lost_or_silent_link_ends_what_it_covered(cluster, make_proxy, make_relay, fault):
    node = cluster.owner(KEY)
    relay = make_relay(node)
    proxy = make_proxy(cluster, {**CACHE, "cluster.remap": relay.remap,
                                 "cluster.timeout": "2s"})
    client = proxy.connect()
    node.call("SET", KEY, 0)
    assert warm(proxy, client, "GET", KEY) == b"0"
    getattr(relay, fault)()
    node.call("SET", KEY, 1)
    wait_until(lambda: client.attempt("GET", KEY) != b"0", "the cached reply to go")
    relay.resume()
    assert warm(proxy, client, "GET", KEY) == b"1"


def test_a_user_gets_nothing_that_it_may_not_read(proxy, client, cluster):
    client.call("SET", KEY, 1)
    with user(cluster, "outsider", "+@all", "~other"), user(cluster, "reader", "+get", "~*"):
        reader = log_in(proxy, "reader")
        warm(proxy, client, "GET", KEY)
        assert warm(proxy, reader, "GET", KEY) == b"1"
        assert "NOPERM" in str(log_in(proxy, "outsider").attempt("GET", KEY))
        client.call("ACL", "SETUSER", "reader", "-get")
        assert "NOPERM" in str(reader.attempt("GET", KEY))


def test_overlapping_misses_share_a_read(cluster, make_proxy):
    proxy = make_proxy(cluster, {**CACHE, "proxy.threads": 1})
    clients = [proxy.connect() for _ in range(10)]
    warm(proxy, clients[0], "STRLEN", KEY)
    node = cluster.owner(KEY)
    node.freeze()
    for client in clients:
        client.send("GET", KEY)
    proxy.call("PING")
    node.thaw()
    assert [client.read() for client in clients] == [None] * 10 and cluster.calls("get") < 10


def test_nobody_shares_a_read_that_is_behind_a_slow_readers_reply(cluster, make_proxy):
    cluster.owner(KEY).call("SETRANGE", "foo", 30 << 20, "x")
    proxy = make_proxy(cluster, {**CACHE, "proxy.threads": 1})
    slow, other = proxy.connect(), proxy.connect()
    other.call("SET", KEY, 1)
    warm(proxy, other, "STRLEN", KEY)
    slow.write(encode("GET", "foo") + encode("GET", KEY))
    slow.socket.recv(1, 2)  # peeks
    assert other.call("GET", KEY) == b"1"


def test_a_shared_read_does_not_outlive_its_key(cluster, make_proxy, make_relay):
    node = cluster.owner(KEY)
    relay = make_relay(node)
    proxy = make_proxy(cluster, {**CACHE, "proxy.threads": 1, "cluster.remap": relay.remap})
    early, late = proxy.connect(), proxy.connect()
    warm(proxy, early, "STRLEN", KEY)
    relay.stall(requests=False)
    node.call("SET", KEY, 1, "PX", 200)
    early.send("GET", KEY)
    wait_until(lambda: node.call("EXISTS", KEY) == 0)
    late.send("GET", KEY)
    proxy.call("PING")
    relay.resume()
    assert late.read() is None


def test_an_absent_key_is_asked_for_again(proxy, client, cluster):
    warm(proxy, client, "GET", KEY)
    before = cluster.calls("get")
    wait_until(lambda: client.call("GET", KEY) is None and cluster.calls("get") > before)


def test_a_read_that_the_cache_passes_by_goes_to_no_replica(cluster, make_proxy):
    proxy = make_proxy(cluster, {**CACHE, "cluster.read_from": "replica_preferred",
                                 "cluster.timeout": PATIENCE})
    client, replica = proxy.connect(), cluster.replica(KEY)
    wait_until(lambda: client.call("STRLEN", "foo") == 0 and replica.calls("strlen") > 0)
    client.pipeline([("SET", "bar", 1), ("GET", KEY), ("GET", KEY)])
    assert replica.calls("get") == 0 < cluster.owner(KEY).calls("get")


def test_it_keeps_to_its_memory(cluster, make_proxy):
    proxy = make_proxy(cluster, {**CACHE, "cache.memory": "400kb"})
    client = proxy.connect()
    client.pipeline([("SET", f"hot:{number}", "x" * 1000) for number in range(2000)])
    for key in "{bar}hot", "{c}hot", KEY:
        warm(proxy, client, "GET", key)
    replies = client.pipeline([("GET", f"hot:{number}") for number in range(2000)])
    assert set(replies) == {b"x" * 1000}
    assert 100_000 < figure(proxy, "bytes") <= 400 * 1024
