"""Blocked clients while slots move and primaries are replaced."""

import pytest

from rig import wait_until
from support.blocked import block, wait_blocked
from support.versions import refusals

NO_POLL = {"cluster.poll_interval": "1h", "cluster.timeout": "60s"}
ENTRY = [[b"{foo}s", [[b"1-1", [b"f", b"v"]]]]]


@pytest.fixture
def move(cluster):
    """The owner of `foo` and another primary. The slot goes back afterwards."""
    source, target = cluster.owner("foo"), cluster.owner("bar")
    yield source, target
    if cluster.owner("foo") is source:
        cluster.finish_move("foo")
    cluster.move_slot("foo", source)
    cluster.wait_settled()


def test_waits_follow_a_moved_slot_with_the_time_that_remains(cluster, make_proxy, move):
    source, target = move
    proxy = make_proxy(cluster, NO_POLL)
    one = block(proxy, "BLPOP", "foo", 300, on=source)
    across = block(proxy, "BLPOP", "c", "{foo}other", 0)
    monitor = target.connect()
    monitor.call("MONITOR")
    cluster.move_slot("foo", target)
    sent = wait_until(lambda: (line := monitor.read()).count(b'"BLPOP" "foo"') and line)
    assert 200 < float(sent.split()[-1].strip(b'"')) < 300
    proxy.connect().pipeline([("RPUSH", "foo", "a"), ("RPUSH", "{foo}other", "b")])
    assert (one.read(), across.read()) == ([b"foo", b"a"], [b"{foo}other", b"b"])


def test_clients_can_wait_on_missing_keys_of_a_slot_in_mid_move(cluster, make_proxy, move):
    source, target = move
    proxy = make_proxy(cluster, {"cluster.poll_interval": "20ms"})
    earlier = block(proxy, "BLPOP", "c", "{foo}earlier", 0)
    cluster.begin_move("foo", target)
    one = block(proxy, "BLPOP", "foo", 0, on=target)
    several = proxy.connect()
    several.send("BLPOP", "{foo}a", "{foo}b", 0)
    wait_until(lambda: refusals(target, proxy, "TRYAGAIN"))
    assert proxy.call("BLPOP", "{foo}x", "{foo}y", 0.05) is None
    for waiter, key in [(earlier, b"{foo}earlier"), (one, b"foo"), (several, b"{foo}b")]:
        proxy.call("RPUSH", key, "v")
        assert waiter.read() == [key, b"v"]


def block_three_ways(proxy, owner):
    return (block(proxy, "BLPOP", "foo", 0, on=owner),
            block(proxy, "XREAD", "BLOCK", 0, "STREAMS", "{foo}s", "$", on=owner),
            block(proxy, "BLPOP", "c", "{foo}other", 0))


def feed(node):
    node.connect().pipeline([("RPUSH", "foo", "a"), ("XADD", "{foo}s", "1-1", "f", "v"),
                             ("RPUSH", "{foo}other", "b")])


def test_waits_outlive_a_planned_failover_and_then_a_killed_primary(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=30)
    proxy = make_proxy(cluster, NO_POLL)
    pop, read, across = block_three_ways(proxy, cluster.owner("foo"))
    owner = cluster.failover("foo")
    feed(owner)
    assert pop.read() == [b"foo", b"a"]
    assert (read.read(), across.read()) == (ENTRY, [b"{foo}other", b"b"])

    cluster.flush()
    cluster.wait_replicated()
    pop, read, across = block_three_ways(proxy, owner)
    heir = cluster.replica("foo")
    owner.kill()
    assert pop.read().text.startswith("UNKNOWN outcome")
    cluster.take_over(heir)
    feed(heir)
    assert (read.read(), across.read()) == (ENTRY, [b"{foo}other", b"b"])


def test_waits_leave_a_frozen_primary_once_it_is_replaced(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=30)
    proxy = make_proxy(cluster, {"cluster.timeout": "2s", "cluster.refresh_interval": "100ms",
                                 "cluster.poll_interval": "100ms"})
    owner, heir = cluster.owner("foo"), cluster.replica("foo")
    pop, read, across = block_three_ways(proxy, owner)
    owner.freeze()
    cluster.take_over(heir)
    feed(heir)
    assert pop.read().text.startswith("UNKNOWN outcome")
    assert (read.read(), across.read()) == (ENTRY, [b"{foo}other", b"b"])


def test_a_dead_shard_holds_up_no_other_key_and_is_not_called_empty(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=60)
    proxy = make_proxy(cluster, {"cluster.timeout": "500ms", "cluster.poll_interval": "50ms"})
    served, timed = block(proxy, "BLPOP", "foo", "bar", 0), block(proxy, "BLPOP", "foo", "c", 3)
    cluster.owner("foo").kill()
    assert proxy.call("RPUSH", "bar", "a", "b") == 2
    assert served.read() == [b"bar", b"a"]
    assert proxy.call("BLPOP", "bar", "foo", 0) == [b"bar", b"b"]
    assert timed.read().text.startswith("UNAVAILABLE")
    wait_blocked(proxy, 0)
