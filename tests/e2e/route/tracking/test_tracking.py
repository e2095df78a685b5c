"""Client-side caching: invalidations as one Redis sends them, and a flush when in doubt."""

import pytest

from rig import wait_until
from support.versions import RESP3_TRACKING

FLUSH = [b"invalidate", None]


def invalidation(*keys):
    return [b"invalidate", [key.encode() for key in keys]]


@pytest.fixture
def cacher(proxy):
    return proxy.connect(3)


def tracked_link(node):
    [line] = [line for line in node.call("CLIENT", "LIST").split(b"\n") if b" flags=t " in line]
    return line.split()[0].removeprefix(b"id=")


def assert_next_invalidation_is_for_a_marker(cacher, writer, *prelude):
    """Each node's pushes come in order, so one marker per node shows that nothing else came."""
    for key in ("{bar}marker", "{c}marker", "{foo}marker"):
        cacher.pipeline([*prelude, ("GET", key)])
        writer.call("SET", key, 1)
        assert cacher.push() == invalidation(key)


@pytest.mark.needs_server("6.2.7", "CLIENT TRACKINGINFO, and tracking in RESP3")
def test_options_are_checked_and_reported_as_in_redis(compare):
    state = [("CLIENT", "TRACKINGINFO"), ("CLIENT", "GETREDIR")]
    for words in ["on prefix a", "maybe", "on nope", "on redirect", "on redirect x",
                  "on redirect 987654", "on bcast optin", "on optin optout", "on optin noloop",
                  "on optout", "on bcast", "off", "on optout", "off", "on bcast prefix a prefix ab",
                  "on bcast prefix a", "on bcast prefix ab", "on bcast prefix b noloop", "on",
                  "off", "on bcast prefix ac prefix ab", "on bcast prefix a",
                  "on bcast prefix bc prefix b prefix bb", "off", "on bcast prefix a", "on bcast",
                  "on bcast prefix ab", "off", "on bcast"]:
        compare(("CLIENT", "TRACKING", *words.split()), *state, ("CLIENT", "CACHING", "yes"),
                *state, ("CLIENT", "CACHING", "no"), *state, ("PING",), *state)
    compare(("RESET",), *state)


@RESP3_TRACKING
def test_a_write_on_any_shard_invalidates_what_was_read_once(cacher, client):
    cacher.call("CLIENT", "TRACKING", "ON")
    cacher.call("MGET", "foo", "bar", "c")
    for key in ("foo", "bar", "c"):
        client.call("SET", key, 1)
        assert cacher.push() == invalidation(key)
        client.call("SET", key, 2)
    assert_next_invalidation_is_for_a_marker(cacher, client)


@RESP3_TRACKING
def test_broadcast_covers_its_prefixes_on_every_shard(cacher, client):
    cacher.call("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "{foo}", "PREFIX", "{bar}")
    cacher.call("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "{c}")
    client.call("SET", "foo", 1)
    for key in ("{foo}1", "{bar}1", "{c}1"):
        client.call("SET", key, 1)
        assert cacher.push() == invalidation(key)


@RESP3_TRACKING
def test_opt_in_tracks_only_the_read_after_caching_yes(cacher, client):
    cacher.call("CLIENT", "TRACKING", "ON", "OPTIN")
    cacher.pipeline([("GET", "bar"), ("CLIENT", "CACHING", "YES"), ("GET", "foo"), ("GET", "c")])
    client.call("MSET", "foo", 1, "bar", 1, "c", 1)
    assert cacher.push() == invalidation("foo")
    assert_next_invalidation_is_for_a_marker(cacher, client, ("CLIENT", "CACHING", "YES"))


@RESP3_TRACKING
def test_opt_out_skips_the_read_after_caching_no(cacher, client):
    cacher.call("CLIENT", "TRACKING", "ON", "OPTOUT")
    cacher.pipeline([("CLIENT", "CACHING", "NO"), ("GET", "foo"), ("GET", "c")])
    client.call("MSET", "foo", 1, "c", 1)
    assert cacher.push() == invalidation("c")
    assert_next_invalidation_is_for_a_marker(cacher, client)


@RESP3_TRACKING
def test_no_loop_spares_a_client_its_own_writes(cacher, client):
    cacher.call("CLIENT", "TRACKING", "ON", "NOLOOP")
    cacher.pipeline([("GET", "foo"), ("SET", "foo", 1)])
    assert_next_invalidation_is_for_a_marker(cacher, client)


@RESP3_TRACKING
@pytest.mark.threads
def test_no_loop_does_not_hide_what_a_smaller_table_evicts(cacher):
    cacher.pipeline([("CLIENT", "TRACKING", "ON", "NOLOOP"), ("MGET", "{bar}1", "{bar}2")])
    try:
        cacher.call("CONFIG", "SET", "tracking-table-max-keys", 1)
        assert cacher.push() in (invalidation("{bar}1"), invalidation("{bar}2"))
    finally:
        cacher.call("CONFIG", "SET", "tracking-table-max-keys", 1000000)


@pytest.mark.parametrize("protocol", [2, pytest.param(3, marks=RESP3_TRACKING)],
                         ids=["resp2", "resp3"])
def test_redirect_reaches_a_client_on_any_worker(proxy, client, protocol):
    for _ in range(4):
        listener, reader = proxy.connect(3), proxy.connect(protocol)
        reader.call("CLIENT", "TRACKING", "ON", "REDIRECT", listener.call("CLIENT", "ID"))
        assert reader.raw("GET", "nothing") == (b"$-1\r\n" if protocol == 2 else b"_\r\n")
        reader.call("GET", "foo")
        client.call("SET", "foo", 1)
        assert listener.push() == invalidation("foo")


def test_a_resp2_listener_gets_invalidations_as_messages(proxy, client):
    listener, reader = proxy.connect(), proxy.connect()
    number = listener.call("CLIENT", "ID")
    listener.call("SUBSCRIBE", "__redis__:invalidate")
    reader.call("CLIENT", "TRACKING", "ON", "REDIRECT", number)
    reader.call("GET", "foo")
    client.call("SET", "foo", 1)
    assert listener.read() == [b"message", b"__redis__:invalidate", [b"foo"]]
    client.call("FLUSHALL")
    assert listener.read_raw().endswith(b"invalidate\r\n$-1\r\n")


@RESP3_TRACKING
@pytest.mark.parametrize("mode", ["NOLOOP", "BCAST"])
def test_a_redirecting_client_keeps_its_cache_through_hello(proxy, client, protocol, mode):
    listener, reader = proxy.connect(3), proxy.connect(protocol)
    reader.call("CLIENT", "TRACKING", "ON", "REDIRECT", listener.call("CLIENT", "ID"), mode)
    for turn in range(3):
        protocol = 5 - protocol
        before, after = f"before{turn}", f"after{turn}"
        replies = reader.pipeline_raw([("GET", before), ("HELLO", protocol), ("GET", after)])
        assert replies[2] == (b"$-1\r\n" if protocol == 2 else b"_\r\n")
        for key in (before, after):
            client.call("SET", key, 1)
            assert listener.push() == invalidation(key)


@RESP3_TRACKING
def test_hello_flushes_an_unredirected_cache_only_if_something_was_read(proxy, client):
    fresh, used = proxy.connect(), proxy.connect()
    fresh.pipeline([("CLIENT", "TRACKING", "ON"), ("HELLO", 3)])
    assert_next_invalidation_is_for_a_marker(fresh, client)
    used.pipeline([("CLIENT", "TRACKING", "ON"), ("GET", "foo"), ("HELLO", 3)])
    assert used.push() == FLUSH


@RESP3_TRACKING
def test_losing_a_link_of_the_former_protocol_flushes_the_cache(cluster, proxy):
    listener, reader = proxy.connect(3), proxy.connect(3)
    reader.call("CLIENT", "TRACKING", "ON", "REDIRECT", listener.call("CLIENT", "ID"))
    reader.call("GET", "foo")
    former = tracked_link(cluster.owner("foo"))
    reader.call("HELLO", 2)
    cluster.owner("foo").call("CLIENT", "KILL", "ID", former)
    assert listener.push() == FLUSH


@RESP3_TRACKING
def test_a_client_hears_that_its_redirect_is_broken(proxy, cacher, client):
    listener = proxy.connect(3)
    number = listener.call("CLIENT", "ID")
    cacher.call("CLIENT", "TRACKING", "ON", "REDIRECT", number)
    cacher.call("GET", "foo")
    listener.close()
    wait_until(lambda: client.call("CLIENT", "LIST", "ID", number) == b"")
    client.call("SET", "foo", 1)
    assert cacher.push() == [b"tracking-redir-broken", number]


def assert_tracking_resumes(cacher, writer, key):
    def invalidated():
        cacher.call("GET", key)
        writer.call("INCR", key)
        cacher.call("GET", "{%s}other" % key)
        return invalidation(key) in list(cacher.pushes)
    wait_until(invalidated)


@RESP3_TRACKING
def test_a_lost_link_flushes_the_cache_and_tracking_resumes(cluster, cacher, client):
    cacher.call("CLIENT", "TRACKING", "ON")
    cacher.call("GET", "foo")
    node = cluster.owner("foo")
    node.call("CLIENT", "KILL", "ID", tracked_link(node))
    assert cacher.push() == FLUSH
    assert_tracking_resumes(cacher, client, "foo")


@RESP3_TRACKING
def test_a_slot_move_and_a_failover_flush_the_cache(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=30)
    proxy = make_proxy(cluster, {"cluster.refresh_interval": "100ms"})
    cacher, writer = proxy.connect(3), proxy.connect()
    cacher.call("CLIENT", "TRACKING", "ON")
    cacher.call("GET", "foo")
    cluster.move_slot("foo", cluster.owner("bar"))
    assert cacher.push() == FLUSH
    assert_tracking_resumes(cacher, writer, "foo")
    cacher.call("GET", "c")
    cacher.pushes.clear()
    cluster.failover("c")
    while cacher.push() != FLUSH:
        pass
    assert_tracking_resumes(cacher, writer, "c")


@RESP3_TRACKING
def test_tracking_that_starts_inside_a_transaction_covers_its_later_reads(cacher, client):
    cacher.pipeline([("MULTI",), ("CLIENT", "TRACKING", "ON"), ("GET", "foo"), ("EXEC",)])
    client.call("SET", "foo", 1)
    assert cacher.push() == invalidation("foo")


@RESP3_TRACKING
def test_a_write_across_slots_is_reported_once_for_each_prefix(proxy, client):
    tracker = proxy.connect(3)
    tracker.call("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "a", "PREFIX", "b")
    keys = [prefix + b"{%b}" % tag for prefix in (b"a", b"b") for tag in (b"bar", b"c", b"foo")]
    mset = [("MSET", *(word for key in keys for word in (key, 1)))]
    block = [("MULTI",), *(("INCR", key) for key in keys), ("EXEC",)]

    def reports(commands, count):
        client.pipeline(commands)
        heard = [tracker.push()[1] for _ in range(count)]
        while tracker.has_input(0.1):
            heard.append(tracker.push()[1])
        return heard
    # A write that takes long is reported in parts, so a busy machine gets more tries.
    for commands in mset, block:
        wait_until(lambda: reports(commands, 2) == [keys[:3], keys[3:]])
    wait_until(lambda: reports([("FLUSHALL",)], 1) == [None])


@RESP3_TRACKING
@pytest.mark.parametrize("limit", [1, 20])
def test_the_table_limit_is_the_whole_clusters(make_cluster, make_proxy, limit):
    cluster = make_cluster()
    proxy = make_proxy(cluster)
    tracker = proxy.connect(3)
    tracker.call("CLIENT", "TRACKING", "ON")
    tracker.pipeline(("GET", f"key{number}") for number in range(45))
    proxy.call("CONFIG", "SET", "tracking-table-max-keys", limit)
    assert len({tracker.push()[1][0] for _ in range(45 - limit)}) == 45 - limit
    wait_until(lambda: proxy.info("stats")["tracking_total_keys"] == str(limit))
    assert {reply[1] for reply in cluster.call_all("CONFIG", "GET", "tracking-table-max-keys")} == {
        b"%d" % limit}
    assert proxy.call("DBSIZE") == 0
