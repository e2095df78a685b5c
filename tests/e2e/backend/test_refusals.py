"""A node's ways of saying "not now" and "not here", which a real one gives too briefly to test."""

import itertools

import pytest

from rig import PATIENCE, ReplyError, key_slot, wait_until
from support.versions import refusals

NO_EFFECT = "UNAVAILABLE the command had no effect: "
OK = b"+OK\r\n"
LOADING = b"-LOADING Redis is loading the dataset in memory\r\n"
REFUSALS = {
    LOADING: "it is loading its data",
    b"-CLUSTERDOWN The cluster is down\r\n": "it says that the cluster is down",
    b"-CLUSTERDOWN Hash slot not served\r\n": "it says that the cluster is down",
    b"-READONLY You can't write against a read only replica.\r\n": "it is not a primary",
    b"-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.\r\n":
        "it is not a primary",
}
each_refusal = pytest.mark.parametrize("refusal", REFUSALS, ids=lambda text: text.split()[0][1:])


def in_turn(*replies):
    """The last reply is given from then on."""
    answers = itertools.chain(replies, itertools.repeat(replies[-1]))
    return lambda _: next(answers)


def received(node, name):
    return [words[1:] for words in node.received if words[0] == name]


@pytest.fixture
def connect(make_proxy):
    def run(node, timeout=PATIENCE):
        proxy = make_proxy([node.address], {"cluster.timeout": timeout})
        proxy.wait_for_log("slot map")
        return proxy.connect()
    return run


@each_refusal
def test_a_refused_write_is_sent_again_until_it_runs(make_fake_node, connect, refusal):
    node = make_fake_node({"SET": in_turn(*[refusal] * 5, OK)})
    assert connect(node).call("SET", "foo", 1) == b"OK"
    assert len(received(node, b"SET")) == 6


@each_refusal
def test_a_lasting_refusal_backs_off_and_ends_in_an_error_that_gives_its_cause(
        make_fake_node, connect, refusal):
    node = make_fake_node({"GET": refusal})
    client = connect(node, "400ms")
    # A read may also meet its deadline while it is on the node.
    wait_until(lambda: node.received.clear() or client.attempt("GET", "foo") == ReplyError(
        f"{NO_EFFECT}node {node.address}: {REFUSALS[refusal]}"), "the refusal to be reported")
    assert len(received(node, b"GET")) < 30


def test_a_cluster_that_is_down_for_a_moment_costs_no_error(make_cluster, make_proxy):
    cluster = make_cluster(primaries=1)
    node, = cluster.nodes
    proxy = make_proxy(cluster, {"cluster.timeout": PATIENCE})
    client = proxy.connect()
    client.call("SET", "foo", 0)
    node.call("CLUSTER", "DELSLOTS", 0)
    wait_until(lambda: b"state:fail" in node.call("CLUSTER", "INFO"), "the cluster to go down")
    client.send("INCR", "foo")
    wait_until(lambda: refusals(node, proxy, "CLUSTERDOWN") >= 2, "a retry")
    node.call("CLUSTER", "ADDSLOTS", 0)
    assert client.read() == 1


@pytest.mark.parametrize("kind", ["MOVED", "ASK"])
def test_a_redirect_loop_backs_off_and_ends_at_the_deadline(make_fake_node, connect, kind):
    nodes = make_fake_node(), make_fake_node()
    for node, other in (nodes, nodes[::-1]):
        lines = "".join(
            f"{each.id} {each.address}@1 {'myself,' * (each is node)}master - 0 0 1 connected "
            f"{slots}\n" for each, slots in zip(nodes, ["0-8000", "8001-16383"]))
        node.script.update({
            "CLUSTER NODES": f"${len(lines)}\r\n{lines}\r\n".encode(),
            "CLUSTER SLOTS": b"-NOPERM no\r\n",
            "GET": f"-{kind} {key_slot('foo')} {other.address}\r\n".encode()})
    client = connect(nodes[0], "1s")
    assert client.attempt("GET", "foo").text.startswith(NO_EFFECT)
    assert 2 <= sum(len(received(node, b"GET")) for node in nodes) < 50
    assert client.call("PING") == b"PONG"


@pytest.mark.parametrize("kind, to_itself", [("MOVED", False), ("ASK", False), ("MOVED", True)])
def test_a_redirect_to_no_other_listed_node_is_neither_followed_nor_asked_for_again(
        make_fake_node, connect, kind, to_itself):
    node, stranger = make_fake_node(), make_fake_node()
    target = node if to_itself else stranger
    node.script["INCR"] = f"-{kind} {key_slot('foo')} {target.address}\r\n".encode()
    assert connect(node, "1s").attempt("INCR", "foo") == ReplyError(
        f"{NO_EFFECT}node {node.address}: its redirect names no other node that the cluster lists")
    assert (len(received(node, b"INCR")), stranger.accepted) == (1, 0)


@pytest.mark.parametrize("later, first_runs", [
    (("SET", "{t}a", 2), False), (("GET", "{t}a"), False), (("MSET", "{t}b", 2, "{t}a", 2), False),
    (("SET", "{t}b", 2), True), (("SET", "elsewhere", 2), True)])
def test_a_refused_write_fails_only_when_a_later_command_on_its_key_has_run(
        make_fake_node, connect, later, first_runs):
    node = make_fake_node({"APPEND": in_turn(LOADING, b":1\r\n"), later[0]: OK})
    first, second = connect(node).pipeline([("APPEND", "{t}a", 1), later])
    overtaken = ReplyError(
        f"{NO_EFFECT}it was held up, and a later command on the same key went first")
    assert (first, second) == (1 if first_runs else overtaken, b"OK")
    assert len(received(node, b"APPEND")) == 1 + first_runs


def test_refused_writes_are_sent_again_in_their_order(make_fake_node, connect):
    ran = []

    def load_until_the_third_try(words):
        if received(node, b"SET").count([b"foo", b"0"]) < 3:
            return LOADING
        ran.append(int(words[2]))
        return OK
    node = make_fake_node({"SET": load_until_the_third_try})
    assert connect(node).pipeline(("SET", "foo", number) for number in range(10)) == [b"OK"] * 10
    assert ran == list(range(10))
