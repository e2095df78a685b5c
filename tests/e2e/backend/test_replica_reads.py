"""[cluster] read_from."""

import pytest

from rig import server_is_at_least, wait_until
from support.users import log_in, user
from support.versions import refusals

KEYS = ["foo", "bar", "c"]


@pytest.fixture
def stocked(cluster):
    for key in KEYS:
        cluster.owner(key).call("SET", key, key)
    cluster.wait_replicated()
    return cluster


def reader(make_proxy, cluster, mode, **settings):
    proxy = make_proxy(cluster, {"cluster.read_from": mode, **settings})
    return proxy.connect()


def until_served_by(client, node, key="foo"):
    before = node.calls("get")

    def served():
        assert client.call("GET", key) == key.encode()
        return node.calls("get") > before
    wait_until(served)


def warm(client, cluster):
    for key in KEYS:
        until_served_by(client, cluster.replica(key), key)
    cluster.call_all("CONFIG", "RESETSTAT")


@pytest.mark.parametrize("mode", ["primary", "primary-preferred"])
def test_replicas_are_spared_while_the_primary_is_well(stocked, make_proxy, mode):
    client = reader(make_proxy, stocked, mode)
    assert [client.call("GET", "foo") for _ in range(200)] == [b"foo"] * 200
    assert stocked.owner("foo").calls("get") == 200


def test_replicas_serve_commands_pipelines_and_fan_outs(stocked, make_proxy):
    client = reader(make_proxy, stocked, "replica-preferred")
    warm(client, stocked)
    values = [key.encode() for key in KEYS]
    assert client.pipeline([("GET", key) for key in KEYS] * 50) == values * 50
    assert client.call("MGET", *KEYS) == values
    for key in KEYS:
        assert (stocked.replica(key).calls("get"), stocked.replica(key).calls("mget")) == (50, 1)
    assert refusals(stocked, client, "MOVED") == 0


def test_any_spreads_reads_over_all_copies(stocked, make_proxy):
    client = reader(make_proxy, stocked, "any")
    warm(client, stocked)
    for _ in range(400):
        client.call("GET", "foo")
    assert min(stocked.owner("foo").calls("get"), stocked.replica("foo").calls("get")) > 100


def test_a_read_does_not_overtake_a_write_in_flight(stocked, make_proxy):
    client = reader(make_proxy, stocked, "replica-preferred")
    warm(client, stocked)
    commands = [word for n in range(12) for word in (("SET", "foo", n), ("GET", "foo"))]
    assert client.pipeline(commands)[1::2] == [b"%d" % n for n in range(12)]
    assert stocked.replica("foo").calls("get") == 0


def test_transactions_emulations_and_walks_stay_on_primaries(stocked, make_proxy):
    client = reader(make_proxy, stocked, "replica-preferred")
    warm(client, stocked)
    members = {b"m%d" % n for n in range(2000)}
    client.call("ZADD", "{foo}z", *[word for member in members for word in (1, member)])
    client.pipeline([("SADD", "{foo}s", 1), ("SADD", "{bar}s", 2)])
    seen, cursor = set(), None
    while cursor != b"0":
        cursor, page = client.call("ZSCAN", "{foo}z", cursor or 0)
        seen.update(page[::2])
    assert seen == members
    assert client.pipeline([("MULTI",), ("GET", "foo"), ("EXEC",)])[-1] == [b"foo"]
    assert sorted(client.call("SUNION", "{foo}s", "{bar}s")) == [b"1", b"2"]
    for command in ("zscan", "get", "dump", "sunion"):
        assert [stocked.replica(key).calls(command) for key in KEYS] == [0, 0, 0], command


@pytest.fixture
def shard(make_cluster):
    cluster = make_cluster(primaries=1, replicas=1, node_timeout=60,
                           config={"cluster-replica-no-failover": "yes"})
    cluster.owner("foo").call("SET", "foo", "foo")
    cluster.wait_replicated()
    return cluster


def test_another_copy_answers_when_a_replica_freezes_or_dies(shard, make_proxy):
    client = reader(make_proxy, shard, "replica-preferred", **{"cluster.timeout": "30s"})
    replica = shard.replica("foo")
    until_served_by(client, replica)
    replica.freeze()
    assert client.pipeline([("GET", "foo")] * 100) == [b"foo"] * 100
    replica.thaw()
    until_served_by(client, replica)
    replica.kill()
    assert client.pipeline([("GET", "foo")] * 100) == [b"foo"] * 100


def test_a_replica_that_is_empty_or_loading_serves_nothing(shard, make_proxy):
    primary, replica = shard.owner("foo"), shard.replica("foo")
    client = reader(make_proxy, shard, "replica-preferred")
    until_served_by(client, replica)
    # The primary refuses to sync, so the replica comes back empty and stays so.
    primary.call("ACL", "SETUSER", "default", "-psync", "-sync")
    replica.kill()
    for dump in replica.directory.glob("*.rdb"):
        dump.unlink()
    replica.restart()
    assert replica.call("DBSIZE") == 0
    before = replica.calls("info")

    def checked_up():
        assert client.call("GET", "foo") == b"foo"
        return any(b"name=slotwise" in line and b"cmd=info" in line
                   for line in replica.call("CLIENT", "LIST").split(b"\n"))
    wait_until(checked_up)
    assert replica.calls("info") > before
    assert client.pipeline([("GET", "foo")] * 100) == [b"foo"] * 100

    client.call("MSET", *[word for n in range(400) for word in (f"{{foo}}{n}", "x" * 100)])
    replica.call("CONFIG", "SET", "key-load-delay", 2000)
    if server_is_at_least("7.0"):
        replica.call("CONFIG", "SET", "loading-process-events-interval-bytes", 1024)
    primary.call("ACL", "SETUSER", "default", "+psync", "+sync")
    until_served_by(client, replica)


def test_the_primary_answers_where_readonly_is_forbidden(shard, make_proxy):
    shard.replica("foo").call("ACL", "SETUSER", "default", "-readonly")
    proxy = make_proxy(shard, {"cluster.read_from": "replica-preferred"})
    client = proxy.connect()

    def tried_the_replica():
        assert client.call("GET", "foo") == b"foo"
        return "will not serve reads: NOPERM" in proxy.log()
    wait_until(tried_the_replica)


def test_a_user_without_readonly_keeps_no_other_from_the_replica(stocked, make_proxy):
    proxy = make_proxy(stocked, {"cluster.read_from": "replica-preferred", "proxy.threads": 1})
    client = proxy.connect()
    with user(stocked, "narrow", "~*", "+get"):
        narrow = log_in(proxy, "narrow")
        warm(client, stocked)
        for _ in range(5):
            assert narrow.call("GET", "foo") == client.call("GET", "foo") == b"foo"
    assert stocked.replica("foo").calls("get") == stocked.owner("foo").calls("get") == 5


def test_primary_preferred_falls_back_to_a_replica(shard, make_proxy):
    client = reader(make_proxy, shard, "primary-preferred", **{"cluster.timeout": "30s"})
    assert client.call("GET", "foo") == b"foo"
    replica = shard.replica("foo")
    shard.owner("foo").kill()
    assert client.call("GET", "foo") == b"foo"
    assert replica.calls("get") == 1


@pytest.mark.parametrize("far", ["owner", "replica"])
def test_nearest_goes_by_the_measured_round_trip(shard, make_proxy, make_relay, far):
    distant = getattr(shard, far)("foo")
    near = next(node for node in shard.nodes if node is not distant)
    relay = make_relay(distant, delay=0.2)
    client = reader(make_proxy, shard, "nearest",
                    **{"cluster.remap": f"{distant.address} -> {relay.address}"})

    def all_went_near():
        before = near.calls("get")
        assert [client.call("GET", "foo") for _ in range(5)] == [b"foo"] * 5
        return near.calls("get") == before + 5 and distant.calls("info") > 3
    wait_until(all_went_near)


def test_reads_under_a_watch_stay_on_primaries(stocked, make_proxy):
    client = reader(make_proxy, stocked, "replica-preferred")
    warm(client, stocked)
    client.pipeline([("WATCH", "foo"), ("GET", "foo"), ("MGET", *KEYS), ("UNWATCH",)])
    assert [sum(node.calls(name) for node in stocked.primaries())
            for name in ("get", "mget")] == [1, 3]
    until_served_by(client, stocked.replica("foo"))
