"""Primaries that hand over, die and freeze."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import PATIENCE, Cluster, ReplyError, encode, wait_until

pytestmark = pytest.mark.threads

# Only the trouble itself may tell the proxy of a change.
PATIENT = {"cluster.refresh_interval": "600s", "cluster.timeout": PATIENCE}


@pytest.fixture(scope="module")
def failing_cluster():
    # No node is ever voted out here, so a test decides when a replica takes over.
    with Cluster(replicas=1, node_timeout=2 * PATIENCE) as cluster:
        yield cluster


@pytest.fixture
def cluster(failing_cluster):
    failing_cluster.flush()
    yield failing_cluster
    for node in failing_cluster.nodes:
        node.thaw()
        if not node.alive:
            node.restart()
    failing_cluster.wait_settled()
    failing_cluster.wait_epochs()


def connect(proxy, cluster):
    client = proxy.connect()
    client.call("MSET", "bar", "B", "c", "C", "foo", 10)
    cluster.wait_replicated()
    return client


def promote(cluster, replica):
    """With no election: a node that has lately won one reuses its stale votes in the next."""
    cluster.take_over(replica)
    cluster.wait_settled()


def test_a_failover_that_no_traffic_saw_costs_no_error(cluster, make_proxy):
    client = connect(make_proxy(cluster, PATIENT), cluster)
    old = cluster.owner("foo")
    promote(cluster, cluster.replica("foo"))
    old.kill()
    assert client.call("GET", "foo") == b"10"


def test_a_write_waits_for_the_election_and_runs_once(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=2)
    proxy = make_proxy(cluster, PATIENT)
    client = connect(proxy, cluster)
    heir = cluster.replica("foo")
    cluster.owner("foo").kill()
    proxy.wait_for_log("lost a link")
    assert client.call("INCR", "foo") == 11
    assert heir.call("GET", "foo") == b"11"


def test_a_frozen_primary_holds_up_only_its_own_keys_and_only_until_it_is_replaced(
        cluster, make_proxy):
    proxy = make_proxy(cluster, {**PATIENT, "proxy.threads": 1})
    stuck, other = connect(proxy, cluster), proxy.connect()
    heir = cluster.replica("foo")
    cluster.owner("foo").freeze()
    stuck.write(encode("GET", "foo") * 100)
    assert [other.call("GET", "bar") for _ in range(500)] == [b"B"] * 500
    assert not stuck.has_input()
    promote(cluster, heir)
    assert [stuck.read() for _ in range(100)] == [b"10"] * 100
    assert other.call("INCR", "foo") == 11
    assert proxy.figure("timeouts") == 0


def test_a_planned_failover_under_pipelined_writes_costs_no_error(cluster, make_proxy):
    proxy = make_proxy(cluster, PATIENT)
    client = connect(proxy, cluster)
    with ThreadPoolExecutor(1) as pool:
        failover = pool.submit(cluster.failover, "foo")
        for first in itertools.count(11, 50):
            finished = failover.done()
            assert client.pipeline([("INCR", "foo")] * 50) == list(range(first, first + 50))
            if finished:
                break
    assert failover.result().call("GET", "foo") == b"%d" % (first + 49)


def test_a_stream_of_pushes_keeps_its_order_while_its_slot_moves_to_and_fro(cluster, make_proxy):
    proxy = make_proxy(cluster, PATIENT)
    client = proxy.connect()
    homes = cluster.owner("bar"), cluster.owner("foo")
    answered = threading.Event()

    def move():
        for target in homes * 3:
            answered.clear()
            assert answered.wait(PATIENCE)
            cluster.move_slot("foo", target)
            cluster.wait_settled()
            cluster.wait_epochs()

    replies, sent = [], 0
    with ThreadPoolExecutor(1) as pool:
        moves = pool.submit(move)
        while not moves.done() or len(replies) < sent:
            while not moves.done() and sent < len(replies) + 100:
                client.send("RPUSH", "foo", sent)
                sent += 1
            replies += [client.read() for _ in range(min(10, sent - len(replies)))]
            answered.set()
        moves.result()
    acknowledged = [b"%d" % number for number, reply in enumerate(replies)
                    if not isinstance(reply, ReplyError)]
    assert client.call("LRANGE", "foo", 0, -1) == acknowledged
    assert {reply.code for reply in replies if isinstance(reply, ReplyError)} <= {"UNAVAILABLE"}
    assert len(acknowledged) > sent / 2 and proxy.figure("moved_redirects") >= 5


def test_a_timeout_names_the_node_says_whether_it_may_have_run_and_shifts_no_reply(
        cluster, make_proxy):
    client = connect(make_proxy(cluster, {"cluster.timeout": "1500ms"}), cluster)
    node = cluster.owner("foo")
    node.freeze()
    cause = f"node {node.address}: timed out waiting for its reply"
    assert client.pipeline([("INCR", "foo"), ("GET", "foo"), ("GET", "bar")]) == [
        ReplyError(f"UNKNOWN outcome, the command may have run: {cause}"),
        ReplyError(f"UNAVAILABLE the command had no effect: {cause}"), b"B"]
    # The node is now known to be silent, so this one is not put at risk.
    assert client.attempt("INCR", "foo").text.startswith(
        f"UNAVAILABLE the command had no effect: node {node.address}: ")
    node.thaw()
    value, *others = client.pipeline([("GET", "foo"), ("ECHO", "e"), ("STRLEN", "foo")])
    assert value in (b"10", b"11") and others == [b"e", 2]


def test_clients_that_vanish_as_a_primary_dies_do_not_disturb_the_rest(cluster, make_proxy):
    proxy = make_proxy(cluster, PATIENT)
    connect(proxy, cluster)
    heir, victim = cluster.replica("foo"), cluster.owner("foo")
    clients = [proxy.connect() for _ in range(50)]
    victim.freeze()
    for client in clients:
        client.write(encode("MGET", "foo", "bar", "c") * 100 + encode("PING"))
    for client in clients[::2]:
        client.abort()
    victim.kill()
    promote(cluster, heir)
    for client in clients[1::2]:
        assert [client.read() for _ in range(101)] == [[b"10", b"B", b"C"]] * 100 + [b"PONG"]
    wait_until(lambda: proxy.info("clients")["connected_clients"] == "26", "the others to be freed")
