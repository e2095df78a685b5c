"""Subscriptions and MONITOR through failovers and moves. Each test takes the cluster as it is."""

import pytest

from rig import PATIENCE, Cluster, ReplyError, wait_until
from support.listening import KEYS, monitor, monitored, subscribe
from support.versions import ALL_CHANNELS

HOME = 16383
SETTINGS = {"cluster.refresh_interval": "100ms"}


@pytest.fixture(scope="module")
def cluster():
    config = {"notify-keyspace-events": "E$"}
    with Cluster(replicas=1, config=config, node_timeout=PATIENCE) as made:
        yield made


@pytest.fixture
def proxy(cluster, make_proxy):
    cluster.wait_settled()
    return make_proxy(cluster, SETTINGS)


def wait_for_subscribers(cluster, nodes, query, name):
    """Until just these nodes have the channel."""
    wait_until(lambda: {node for node in cluster.live_nodes()
                        if name in node.call("PUBSUB", query)} == set(nodes))


def other_primary(cluster, key):
    return next(node for node in cluster.primaries() if node is not cluster.owner(key))


@pytest.mark.parametrize("change", ["failover", "move"])
def test_no_message_is_lost_or_repeated_while_the_home_node_changes(cluster, proxy, client, change):
    listeners = [subscribe(proxy, "SUBSCRIBE", b"news"), subscribe(proxy, "PSUBSCRIBE", b"*")]
    before = cluster.owner(HOME)
    if change == "failover":
        cluster.failover(HOME, wait=False)
    else:
        after = other_primary(cluster, HOME)
        cluster.begin_move(HOME, after)
        for node in (after, before):
            node.call("CLUSTER", "SETSLOT", HOME, "NODE", after.id)
    sent = []

    def publish_until_moved():
        for _ in range(50):
            sent.append(b"%d" % len(sent))
            client.call("PUBLISH", "news", sent[-1])
        return before.call("PUBSUB", "CHANNELS", "[^_]*") == []
    while not publish_until_moved():
        assert len(sent) < 1_000_000
    assert client.call("PUBLISH", "news", "end") == 2
    for listener in listeners:
        assert list(iter(lambda: listener.read()[-1], b"end")) == sent


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_a_shard_channel_follows_its_slot(cluster, proxy, client, protocol):
    listener = subscribe(proxy, "SSUBSCRIBE", b"foo", b"{foo}2", b"c", protocol=protocol)
    before, after = cluster.owner("foo"), other_primary(cluster, "foo")
    for target in (after, before):
        cluster.move_slot("foo", target)
        for name in (b"foo", b"{foo}2", b"c"):
            wait_until(lambda: client.call("PUBSUB", "SHARDNUMSUB", name) == [name, 1])
            assert client.call("SPUBLISH", name, "m") == 1
            assert listener.read() == [b"smessage", name, b"m"]


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_unsubscribing_may_cross_with_the_loss_of_the_slot(cluster, make_proxy):
    proxy = make_proxy(cluster)
    before, after = cluster.owner("foo"), other_primary(cluster, "foo")
    kept = next(key for key in KEYS[:2] + [b"a"] if cluster.owner(key) is before)
    listener = subscribe(proxy, "SSUBSCRIBE", b"foo", kept)
    cluster.begin_move("foo", after)
    after.call("CLUSTER", "SETSLOT", 12182, "NODE", after.id)
    with before.connect() as holder:
        # The node is busy while the command arrives, and has lost the slot when it reads it.
        holder.write(b"DEBUG SLEEP 0.2\r\nCLUSTER SETSLOT 12182 NODE %b\r\n" % after.id.encode())
        assert listener.call("SUNSUBSCRIBE", "foo") == [b"sunsubscribe", b"foo", 1]
    assert listener.call("SSUBSCRIBE", b"{%b}2" % kept)[2] == 2
    wait_until(lambda: proxy.call("SPUBLISH", kept, "m"))
    assert listener.read() == [b"smessage", kept, b"m"]
    assert proxy.call("PUBSUB", "SHARDNUMSUB", "foo") == [b"foo", 0]
    cluster.wait_settled()
    cluster.move_slot("foo", before)


def assert_each_write_is_seen_once(cluster, proxy, listener, watcher):
    primaries = cluster.primaries()
    wait_for_subscribers(cluster, primaries, "CHANNELS", b"__keyevent@0__:set")
    wait_until(lambda: {node for node in cluster.live_nodes()
                        if b" flags=O " in node.call("CLIENT", "LIST")} == set(primaries))
    for key in KEYS:
        proxy.call("SET", key, 1)
    cluster.wait_replicated()
    assert sorted(listener.read()[2] for _ in KEYS) == KEYS
    assert listener.call("UNSUBSCRIBE")[0] == b"unsubscribe"
    writes = [each for each in monitored(watcher, proxy) if each.startswith(b'"SET"')]
    assert sorted(writes) == [b'"SET" "%b" "1"' % key for key in KEYS]


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_a_promoted_node_takes_the_place_of_the_demoted_one(cluster, proxy, client):
    events, watcher = subscribe(proxy, "SUBSCRIBE", b"__keyevent@0__:set"), monitor(proxy)
    listener = subscribe(proxy, "SSUBSCRIBE", b"c")
    promoted = cluster.failover("c")
    assert_each_write_is_seen_once(cluster, proxy, events, watcher)
    wait_for_subscribers(cluster, [promoted], "SHARDCHANNELS", b"c")
    assert client.call("SPUBLISH", "c", "m") == 1
    assert listener.read() == [b"smessage", b"c", b"m"]
    assert listener.call("SUNSUBSCRIBE") == [b"sunsubscribe", b"c", 0]


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_a_shard_message_that_both_nodes_of_a_failover_give_comes_once(
        make_cluster, make_relay, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=PATIENCE)
    cluster.call_all("ACL", "SETUSER", "proxy", "on", ">secret", "~*", *ALL_CHANNELS, "+@all")
    new, old = cluster.owner("foo"), cluster.replica("foo")
    to_new, to_old = make_relay(new), make_relay(old)
    proxy = make_proxy(cluster, {**SETTINGS, "cluster.remap": f"{to_old.remap}, {to_new.remap}",
                                 "cluster.username": "proxy", "cluster.password": "secret"})
    listener = subscribe(proxy, "SSUBSCRIBE", b"foo")
    cluster.failover("foo")
    wait_for_subscribers(cluster, [old], "SHARDCHANNELS", b"foo")
    # While the map cannot be read, the subscription stays on the demoted node.
    cluster.call_all("ACL", "SETUSER", "proxy", "-cluster")
    cluster.wait_epochs()
    wait_until(lambda: cluster.failover("foo"), ignoring=(ReplyError,))
    wait_for_subscribers(cluster, [old], "SHARDCHANNELS", b"foo")
    cluster.wait_linked()
    # Then both have it, and the old node's copy comes ahead of the new one's confirmation.
    to_old.stall(replies=False)
    to_new.stall_replies_after(b"ssubscribe")
    cluster.call_all("ACL", "SETUSER", "proxy", "+@all")
    wait_for_subscribers(cluster, [old, new], "SHARDCHANNELS", b"foo")
    new.call("SPUBLISH", "foo", "same")
    assert listener.read()[-1] == b"same"
    to_new.resume()
    to_old.resume()
    wait_for_subscribers(cluster, [new], "SHARDCHANNELS", b"foo")
    for text in ("same", "end"):
        new.call("SPUBLISH", "foo", text)
    assert [listener.read()[-1] for _ in range(2)] == [b"same", b"end"]


def test_a_new_primary_is_listened_to(cluster, proxy):
    events, watcher = subscribe(proxy, "SUBSCRIBE", b"__keyevent@0__:set"), monitor(proxy)
    cluster.flush()
    cluster.move_slot("bar", cluster.add_node())
    assert_each_write_is_seen_once(cluster, proxy, events, watcher)


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_subscriptions_outlive_the_home_node(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=1.5)
    proxy = make_proxy(cluster, {"cluster.timeout": f"{PATIENCE:g}s"})
    classic = subscribe(proxy, "SUBSCRIBE", b"news")
    sharded = subscribe(proxy, "SSUBSCRIBE", b"foo")
    leaving = subscribe(proxy, "SUBSCRIBE", b"other")
    cluster.owner(HOME).kill()
    assert leaving.call("UNSUBSCRIBE") == [b"unsubscribe", b"other", 0]
    late = subscribe(proxy, "SUBSCRIBE", b"news")
    wait_until(lambda: proxy.call("PUBSUB", "NUMSUB", "news") == [b"news", 2])
    wait_until(lambda: proxy.call("PUBSUB", "SHARDNUMSUB", "foo") == [b"foo", 1])
    assert [proxy.call("PUBLISH", "news", "m"), proxy.call("SPUBLISH", "foo", "m")] == [2, 1]
    assert [each.read()[2] for each in (classic, late, sharded)] == [b"m"] * 3


def test_classic_channels_do_without_a_dead_shard(make_cluster, make_proxy):
    cluster = make_cluster(config={"cluster-require-full-coverage": "no"}, node_timeout=1.0)
    proxy = make_proxy(cluster, SETTINGS)
    listener = subscribe(proxy, "SUBSCRIBE", b"news")
    cluster.owner(HOME).kill()
    wait_until(lambda: proxy.connect().attempt("PUBSUB", "NUMSUB", "news") == [b"news", 1])
    assert proxy.call("PUBLISH", "news", "m") == 1
    assert listener.read() == [b"message", b"news", b"m"]
