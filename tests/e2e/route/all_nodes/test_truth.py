"""While the cluster changes or is down, WAIT, cursors, replicas and monitors say nothing false."""

import pytest

from rig import BINARY, ReplyError, run, wait_until
from support.versions import ALL_CHANNELS

FAST = {"cluster.refresh_interval": "100ms"}
MEMBERS = {b"%d" % number for number in range(3000)}


def test_wait_does_not_vouch_for_a_lost_write(make_cluster, make_proxy):
    cluster = make_cluster(replicas=2, node_timeout=60)
    client = make_proxy(cluster, FAST).connect()
    primary = cluster.owner("foo")
    replicas = cluster.replicas_of(primary)
    primary.call("ACL", "SETUSER", "default", "-psync", "-sync")
    primary.call("CLIENT", "KILL", "TYPE", "replica")
    client.call("SET", "foo", "lock")
    primary.kill()
    cluster.take_over(replicas[0])
    assert client.call("GET", "foo") is None
    for _ in range(2):
        assert "may be lost" in client.attempt("WAIT", 1, 10000).text
    assert client.pipeline([("SET", "foo", "again"), ("WAIT", 1, 30000)]) == [b"OK", 1]


def test_wait_does_not_vouch_across_a_restart(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=60)
    proxy = make_proxy(cluster, {"cluster.timeout": "30s"})
    client, elsewhere = proxy.connect(), proxy.connect()
    client.call("SET", "foo", "lock")
    elsewhere.call("SET", "bar", 1)
    cluster.owner("foo").restart()
    assert "may be lost" in client.attempt("WAIT", 1, 10000).text
    assert elsewhere.call("WAIT", 1, 10000) == 1


def test_wait_follows_planned_failovers(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1)
    client = make_proxy(cluster, FAST).connect()
    client.call("SET", "foo", 1)
    client.send("WAIT", 2, 1500)
    old = cluster.owner("foo")
    cluster.failover("foo")
    assert client.read() in (0, 1)
    assert client.call("WAIT", 1, 30000) == 1
    old.restart()
    cluster.wait_settled()
    assert client.call("WAIT", 1, 30000) == 1


@pytest.mark.parametrize("found", [True, False])
def test_wait_looks_for_the_new_primary_when_it_meets_a_replica(make_cluster, make_proxy, found):
    cluster = make_cluster(replicas=1)
    cluster.call_all("ACL", "SETUSER", "proxy", "on", ">secret", "~*", *ALL_CHANNELS, "+@all")
    client = make_proxy(cluster, {"cluster.username": "proxy", "cluster.password": "secret",
                                  "cluster.timeout": "10s" if found else "1s"}).connect()
    assert client.call("WAIT", 0, 0) >= 0
    # The map stays as it is, and the cluster's epoch seems to as well.
    cluster.call_all("ACL", "SETUSER", "proxy", "-cluster")
    old = cluster.owner("foo")
    cluster.failover("foo")
    old.call("CONFIG", "RESETSTAT")
    client.send("WAIT", 0, 0)
    wait_until(lambda: b"cmdstat_wait:" in old.call("INFO", "commandstats"))
    if found:
        cluster.call_all("ACL", "SETUSER", "proxy", "+@all")
        assert client.read() in (0, 1)
    else:
        assert client.read().code == "UNAVAILABLE"


def test_wait_has_a_deadline(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=60)
    client = make_proxy(cluster, {"cluster.timeout": "1s"}).connect()
    client.pipeline([("SET", "foo", 1), ("WAIT", 0, 0)])
    cluster.owner("foo").freeze()
    assert client.attempt("WAIT", 1, 100).code == "UNAVAILABLE"


def walk(proxies, head, midway, in_multi=False):
    """Each page comes on a new connection, through the proxies in turn."""
    seen, cursor, pages = set(), b"0", 0
    while pages == 0 or cursor != b"0":
        command = (*head, cursor, "COUNT", 100)
        with proxies[pages % len(proxies)].connect() as client:
            cursor, page = client.pipeline([("MULTI",), command, ("EXEC",)])[-1][0] if in_multi \
                else client.call(*command)
        assert int(cursor) < 2 ** 53
        seen.update(page)
        pages += 1
        if pages == 14:
            midway()
    assert pages > 14
    return seen


@pytest.mark.parametrize("change", ["failover", "move", "restart"])
def test_cursors_return_all_whichever_process_serves(make_cluster, make_proxy, change):
    cluster = make_cluster(replicas=int(change == "failover"), node_timeout=20)
    proxies = [make_proxy(cluster, {"cluster.timeout": "30s"}) for _ in range(2)]
    client = proxies[0].connect()
    client.call("SADD", "foo", *MEMBERS)
    client.pipeline(("SET", b"{foo}" + member, 1) for member in MEMBERS)
    cluster.wait_replicated()

    def midway():
        owner = cluster.owner("foo")
        if change == "failover":
            cluster.failover("foo")
        elif change == "move":
            cluster.move_slot("foo", next(n for n in cluster.primaries() if n is not owner))
            cluster.wait_epochs()
        else:
            owner.call("SAVE")
            owner.restart()
        cluster.wait_settled()
    assert walk(proxies, ("SSCAN", "foo"), midway, in_multi=change == "move") == MEMBERS
    assert len(walk(proxies, ("SCAN",), midway)) == len(MEMBERS) + 1


def test_scan_finds_keys_that_are_moving_to_a_node_it_has_passed(make_cluster, make_proxy):
    cluster = make_cluster()
    proxy = make_proxy(cluster)
    source = cluster.owner("foo")
    keys = [b"{foo}" + member for member in MEMBERS]
    proxy.connect().pipeline(("SET", key, 1) for key in keys)
    # Whichever order the walk takes, one of these moves goes backwards.
    for target in cluster.owner("bar"), source:
        def midway():
            cluster.begin_move("foo", target)
            cluster.migrate(*keys)
        assert walk([proxy], ("SCAN",), midway) == set(keys)
        cluster.finish_move("foo")
        cluster.wait_epochs()


def test_a_replica_that_changed_shards_serves_no_reads_until_it_has_the_data(make_cluster,
                                                                             make_proxy):
    cluster = make_cluster(replicas=1)
    client = make_proxy(cluster, {**FAST, "cluster.read_from": "replica-preferred"}).connect()
    client.pipeline([("SET", "foo", "value"), ("SET", "bar", 1), ("WAIT", 1, 0)])
    mover, primary = cluster.replica("bar"), cluster.owner("foo")
    wait_until(lambda: client.call("GET", "bar") and mover.calls("get"))
    primary.call("CONFIG", "SET", "repl-diskless-sync", "yes")
    primary.call("CONFIG", "SET", "repl-diskless-sync-delay", 3)
    mover.call("CLUSTER", "REPLICATE", primary.id)
    mover.call("CONFIG", "RESETSTAT")

    def served_by_it():
        assert client.pipeline([("GET", "foo")] * 5) == [b"value"] * 5
        return mover.calls("get")
    wait_until(served_by_it)


def metric(proxy, name):
    line, = [line for line in proxy.http("/metrics")[1].splitlines() if line.startswith(name + " ")]
    return int(line.split()[1])


def test_monitors_go_red(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=60)
    honest = make_proxy(cluster, {"proxy.ping": "cluster"}, admin=True)
    local = make_proxy(cluster)
    assert honest.call("PING") == b"PONG" and metric(honest, "slotwise_slots_covered") == 16384
    cluster.nodes[0].freeze()
    wait_until(lambda: metric(honest, "slotwise_slots_covered") < 12000)
    assert honest.call("PING") == b"PONG"
    for node in cluster.nodes:
        node.kill()
    wait_until(lambda: isinstance(honest.connect().attempt("PING"), ReplyError))
    assert honest.connect().attempt("INFO").code == "UNAVAILABLE"
    assert metric(honest, "slotwise_slots_covered") == 0
    assert honest.info("proxy")["proxy_shards_answered"] == "0"
    assert run([BINARY, "--health-check", "--listen", honest.address]).returncode == 0
    assert local.call("PING") == b"PONG" and local.info()["loading"] == "0"


def test_info_shows_a_node_that_is_loading(make_fake_node, make_proxy):
    text = b"# Server\r\nredis_version:7.0.15\r\n# Persistence\r\nloading:1\r\n"
    proxy = make_proxy([make_fake_node({"INFO": b"$%d\r\n%b\r\n" % (len(text), text)}).address])
    assert proxy.info("persistence")["loading"] == "1"


@pytest.mark.needs_server("6.2", "error statistics")
def test_info_counts_the_proxys_own_errors(proxy, client):
    client.pipeline([("NOSUCH",), ("EVAL", "return 1", 2, "foo", "bar"), ("SET", "foo", "x"),
                     ("INCR", "foo")])
    info = proxy.info()
    assert (info["errorstat_ERR"], info["errorstat_CROSSSLOT"]) == ("count=2", "count=1")
    assert info["total_error_replies"] == "3"
    client.call("CONFIG", "RESETSTAT")
    assert proxy.info("stats")["total_error_replies"] == "0"


def test_slowlog_ids_are_unique(make_cluster, make_proxy):
    client = make_proxy(make_cluster(config={"slowlog-log-slower-than": 0})).connect()
    ids = [entry[0] for entry in client.call("SLOWLOG", "GET", 1000)]
    assert len(ids) == len(set(ids)) > 6
