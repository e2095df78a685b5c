"""One client's trouble, or one node's, stays where it is; and links look after themselves."""

import threading

import pytest

from rig import ReplyError, Server, wait_until
from support.blocked import wait_blocked
from support.users import log_in, user
from support.versions import RESP3_TRACKING

ONE_WORKER = {"proxy.threads": 1}


@pytest.mark.server_before("Valkey 9.0", "it sends a large value without passing its output limit")
def test_a_read_that_breaks_its_link_is_not_repeated_there(make_cluster, make_proxy):
    cluster = make_cluster(1, config={"client-output-buffer-limit": "normal 4mb 0 0"})
    cluster.nodes[0].call("SETRANGE", "big", 8 * 1024 * 1024, "x")
    proxy = make_proxy(cluster, ONE_WORKER)
    reader, writer = proxy.connect(), proxy.connect()
    unknown = 0
    for _ in range(3):
        reader.send("GET", "big")
        while not reader.has_input(0):
            unknown += isinstance(writer.attempt("INCR", "foo"), ReplyError)
        assert reader.read().code == "UNAVAILABLE"
    assert unknown <= 1


def test_a_named_users_transaction_needs_only_its_own_nodes(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=60)
    with user(cluster, "named", "~*", "+@all"):
        client = log_in(make_proxy(cluster, {"cluster.timeout": "3s"}), "named")
        frozen = cluster.owner("bar")
        frozen.freeze()
        replies = client.pipeline([("MULTI",), ("SET", "c", 1), ("SET", "foo", 1), ("EXEC",)])
        frozen.thaw()
    assert replies[-1] == [b"OK", b"OK"]


def test_unrelated_transactions_never_abort_each_other(cluster, make_proxy, make_relay):
    relay = make_relay(cluster.owner("foo"))
    proxy = make_proxy(cluster, {"cluster.remap": relay.remap, "cluster.timeout": "60s"})
    slow, quick = proxy.connect(), proxy.connect()
    slow.call("WATCH", "c", *(f"{{bar}}{number}" for number in range(5000)))
    slow.pipeline([("MULTI",), ("SET", "bar", 1), ("SET", "c", 1), ("RPUSH", "foo", 1)])
    relay.stall()
    slow.send("EXEC")
    wait_until(lambda: cluster.owner("c").call("GET", "c"))
    for number in range(40):
        keys = [f"{{bar}}other{number}", f"{{c}}other{number}"]
        block = [("WATCH", *keys), ("MULTI",), *(("SET", key, 1) for key in keys), ("EXEC",)]
        assert quick.pipeline(block)[-1] == [b"OK", b"OK"]
    relay.resume()
    assert slow.read() == [b"OK", b"OK", 1]


def test_nothing_is_sent_to_a_stranger_at_a_nodes_address(make_cluster, make_proxy, make_relay,
                                                          make_server):
    cluster = make_cluster(node_timeout=60)
    for stranger in make_server(), make_cluster(1).nodes[0]:
        relay = make_relay(cluster.owner("foo"))
        client = make_proxy([cluster.owner("bar").address], {
            "cluster.remap": relay.remap, "cluster.timeout": "500ms"}).connect()
        client.call("SET", "foo", "ours")
        relay.target = stranger
        relay.cut()
        wait_until(lambda: "the server at its address" in str(client.attempt("GET", "foo")))
        assert client.attempt("SET", "foo", "lost").code == "UNAVAILABLE"
        assert isinstance(stranger, Server) and stranger.call("DBSIZE") == 0


def test_a_working_address_is_kept(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=60)
    proxy = make_proxy(cluster, {"cluster.refresh_interval": "20ms"})
    node = cluster.owner("foo")
    waiter = proxy.connect()
    waiter.send("BLPOP", "foo", 0)
    wait_blocked(node, 1)
    node.call("CONFIG", "SET", "cluster-announce-ip", "127.0.0.77")
    proxy.wait_for_log("keeping its last address", 2)
    assert proxy.call("RPUSH", "foo", "job") == 1
    assert waiter.read() == [b"foo", b"job"]


@pytest.mark.needs_server("6.2", "CLIENT PAUSE WRITE")
def test_reads_pass_writes_that_a_node_holds_back(make_cluster, make_proxy):
    cluster = make_cluster(1)
    proxy = make_proxy(cluster, {**ONE_WORKER, "cluster.timeout": "2s"})
    writer, reader = proxy.connect(), proxy.connect()
    writer.call("SET", "foo", "old")
    cluster.nodes[0].call("CLIENT", "PAUSE", 60000, "WRITE")
    writer.send("SET", "foo", "new")
    wait_blocked(cluster.nodes[0], 1)
    while not writer.has_input(0.05):
        assert reader.call("GET", "foo") == b"old"
    assert writer.read().code == "UNKNOWN"
    assert reader.call("GET", "foo") == b"old"


def test_a_planned_failover_hides_noreplicas_and_a_lasting_one_shows(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, config={"min-replicas-to-write": 1})
    client = make_proxy(cluster).connect()
    wait_until(lambda: client.attempt("SET", "foo", 0) == b"OK")
    failover = threading.Thread(target=cluster.failover, args=("foo",))
    failover.start()
    count = 0
    while failover.is_alive():
        count += 1
        assert client.call("INCR", "foo") == count
    cluster.owner("bar").call("CONFIG", "SET", "min-replicas-to-write", 5)
    assert client.raw("SET", "bar", 1) == b"-NOREPLICAS Not enough good replicas to write.\r\n"


@RESP3_TRACKING
def test_links_survive_the_nodes_idle_timeout(make_cluster, make_proxy):
    cluster = make_cluster(1, config={"timeout": 1})
    proxy = make_proxy(cluster)
    watcher, tracker = proxy.connect(), proxy.connect(3)
    watcher.call("WATCH", "foo")
    tracker.pipeline([("CLIENT", "TRACKING", "ON"), ("GET", "bar")])
    for _ in range(2):
        assert cluster.nodes[0].connect().read_until_closed() == b""
    assert watcher.pipeline([("MULTI",), ("SET", "foo", 1), ("EXEC",)])[-1] == [b"OK"]
    assert tracker.call("PING") == b"PONG" and not tracker.pushes


def test_spare_links_are_given_up(make_cluster, make_proxy):
    cluster = make_cluster(1, config={"maxclients": 30})
    proxy = make_proxy(cluster, {"cluster.timeout": "20s"})
    waiters = [proxy.connect() for _ in range(40)]
    for waiter in waiters:
        waiter.send("BLPOP", "foo", 0.5)
    assert [waiter.read() for waiter in waiters] == [None] * 40
    assert proxy.call("SUBSCRIBE", "news")[0] == b"subscribe"
    wait_until(lambda: int(cluster.nodes[0].info("clients")["connected_clients"]) < 12,
               timeout=10, ignoring=(ReplyError, ConnectionError))


@RESP3_TRACKING
def test_long_lived_links_notice_a_silent_path(make_cluster, make_proxy, make_relay):
    cluster = make_cluster(1)
    node = cluster.nodes[0]
    relay = make_relay(node)
    proxy = make_proxy([node.address], {"cluster.remap": relay.remap, "cluster.timeout": "300ms"})
    listener, monitor, tracker, waiter = (proxy.connect(3) for _ in range(4))
    listener.send("SUBSCRIBE", "news")
    listener.read()
    monitor.call("MONITOR")
    tracker.pipeline([("CLIENT", "TRACKING", "ON"), ("GET", "bar")])
    waiter.send("BLPOP", "foo", 0)
    wait_blocked(node, 1)
    relay.stall()
    assert tracker.push() == [b"invalidate", None]
    assert waiter.read().code == "UNKNOWN"
    relay.resume()
    wait_until(lambda: node.call("PUBLISH", "news", "back") and listener.has_input())
    wait_until(lambda: node.call("ECHO", "back") and monitor.has_input()
               and b"back" in monitor.read())


def test_a_slow_script_on_a_live_node_is_not_failed(make_cluster, make_proxy):
    cluster = make_cluster(1, config={"lua-time-limit": 500}, node_timeout=60)
    spin = ("local from = redis.call('time')[1] "
            "while redis.call('time')[1] - from < 7 do for i = 1, 1e5 do end end return 1")
    patient, hasty = make_proxy(cluster).connect(), make_proxy(cluster, {"cluster.timeout": "1s"})
    assert patient.call("EVAL", spin, 1, "foo") == 1
    assert hasty.connect().attempt("EVAL", spin, 1, "foo").code == "UNKNOWN"
