"""Links that break, stall or crawl while commands are on them."""

import time

import pytest

from rig import PATIENCE, ReplyError, encode, wait_until

MEGABYTE = 1 << 20


@pytest.fixture
def relay(cluster, make_relay):
    return make_relay(cluster.owner("foo"))


@pytest.fixture
def connect(cluster, relay, make_proxy):
    def run(timeout=PATIENCE):
        client = make_proxy(cluster, {"cluster.remap": relay.remap, "cluster.timeout": timeout,
                                      "cluster.connect_timeout": PATIENCE}).connect()
        wait_until(lambda: client.attempt("MSET", "foo", 0, "{foo}read", "R") == b"OK")
        return client
    return run


def codes(replies):
    return [reply.code if isinstance(reply, ReplyError) else reply for reply in replies]


@pytest.mark.threads
def test_a_cut_leaves_writes_unknown_and_reads_are_sent_again(cluster, relay, connect):
    client = connect()
    relay.stall(requests=False)
    client.write((encode("INCR", "foo") + encode("GET", "{foo}read") + encode("PING")) * 5)
    wait_until(lambda: cluster.owner("foo").call("GET", "foo") == b"5", "the writes to run")
    relay.cut()
    relay.resume()
    replies = [client.read() for _ in range(15)]
    assert codes(replies) == ["UNKNOWN", b"R", b"PONG"] * 5
    assert replies[0].text.startswith(
        f"UNKNOWN outcome, the command may have run: node {relay.address}: ")
    assert client.call("GET", "foo") == b"5"


def test_a_read_is_not_sent_again_after_a_later_write_that_may_have_run(cluster, relay, connect):
    client = connect()
    relay.stall(requests=False)
    client.write(encode("GET", "foo") + encode("INCR", "foo") + encode("GET", "foo"))
    wait_until(lambda: cluster.owner("foo").call("GET", "foo") == b"1", "the write to run")
    relay.cut()
    relay.resume()
    assert codes(client.read() for _ in range(3)) == ["UNAVAILABLE", "UNKNOWN", b"1"]


def test_writes_that_had_not_left_the_proxy_are_sent_after_a_cut(cluster, relay, make_proxy):
    proxy = make_proxy(cluster, {"cluster.remap": relay.remap, "cluster.timeout": PATIENCE,
                                 "proxy.threads": 1})
    clients = [proxy.connect() for _ in range(3)]
    clients[0].call("SET", "{foo}open", b"x" * MEGABYTE)
    relay.stall()
    # The first is more than the sockets hold, so the others are still behind it at the cut.
    expected = proxy.figure("input_bytes")
    for index, (client, size) in enumerate(zip(clients, [24 * MEGABYTE, MEGABYTE, MEGABYTE])):
        client.send("APPEND", f"{{foo}}{index}", b"x" * size)
        expected += size
        wait_until(lambda: proxy.figure("input_bytes") > expected)
    relay.cut()
    relay.resume()
    assert codes(client.read() for client in clients) == ["UNKNOWN", MEGABYTE, MEGABYTE]
    assert clients[0].pipeline(("STRLEN", f"{{foo}}{index}") for index in range(3)) == [
        0, MEGABYTE, MEGABYTE]


def test_writes_wait_for_a_node_that_refuses_connections(relay, connect):
    client = connect()
    attempts = relay.accepted
    relay.refuse()
    wait_until(lambda: relay.accepted > attempts or client.send("GET", "foo"), "a new link")
    client.write(encode("INCR", "{foo}new") * 3)
    wait_until(lambda: relay.accepted > attempts + 3, "more attempts")
    relay.resume()
    replies = iter(client.read, 3)
    assert [reply for reply in replies if reply != b"0"] == [1, 2]


def test_after_a_write_times_out_no_other_link_carries_a_write_until_the_node_answers(
        relay, connect):
    client = connect("500ms")
    wait_until(lambda: client.attempt("SET", "foo", b"x" * MEGABYTE) == b"OK")
    relay.stall()
    # A large write has a link of its own, which is closed once it has been silent for too long.
    replies = [client.attempt("SET", "foo", value) for value in (b"y" * MEGABYTE, 2, 3)]
    assert codes(replies) == ["UNKNOWN", "UNAVAILABLE", "UNAVAILABLE"]


@pytest.mark.parametrize("earlier, later", [
    (("GET", "foo"), ("EVAL", "return redis.call('INCR', 'foo')", 1, "{foo}other")),
    pytest.param(("EVAL_RO", "return redis.call('GET', 'foo')", 1, "{foo}other"), ("INCR", "foo"),
                 marks=pytest.mark.needs_server("7.0", "there is no EVAL_RO"))])
def test_order_holds_for_a_key_that_a_script_does_not_declare(
        cluster, relay, connect, earlier, later):
    client = connect()
    relay.stall(requests=False)
    client.write(encode(*earlier) + encode(*later))
    wait_until(lambda: cluster.owner("foo").call("GET", "foo") == b"1")
    relay.cut()
    relay.resume()
    assert codes([client.read(), client.read()]) == ["UNAVAILABLE", "UNKNOWN"]


def test_a_script_that_cannot_run_is_not_overtaken(client):
    # A node refuses its wrapping, so it is sent again after the second has run.
    refused, ran = client.pipeline([("EVAL", "return 1", "1.0", "foo"), ("EVAL", "return 2", 0)])
    assert codes([refused, ran]) == ["ERR", 2]


def test_a_silent_link_may_take_a_spare_one_with_it_when_it_closes(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=60)
    proxy = make_proxy(cluster, {"proxy.threads": 1, "cluster.timeout": "2s"})
    client, node = proxy.connect(), cluster.owner("foo")
    client.call("SET", "foo", 1)
    # This leaves a spare link, whose heartbeat puts it next after the write's on the watch list.
    client.call("BLPOP", "{foo}queue", 0.01)
    node.freeze()
    assert client.attempt("SET", "foo", 2).code == "UNKNOWN"
    proxy.wait_for_log("closing a link")
    node.thaw()
    wait_until(lambda: client.attempt("SET", "foo", 3) == b"OK")


@pytest.fixture
def crawling(make_fake_node, make_proxy):
    """A client of a node that sends the reply to GET in pieces, 20 a second."""
    def run(piece, pieces):
        node = make_fake_node({"SET": b"+OK\r\n"})
        serve, peers = node.serve, []
        node.serve = lambda peer: (peers.append(peer), serve(peer))

        def trickle(_):
            peers[-1].sendall(b"$%d\r\n" % (2 * MEGABYTE + piece * pieces) + b"x" * 2 * MEGABYTE)
            for _ in range(pieces):
                time.sleep(0.05)
                peers[-1].sendall(b"x" * piece)
            return b"\r\n"
        node.script["GET"] = trickle
        proxy = make_proxy([node.address], {"cluster.timeout": "1500ms", "proxy.threads": 1,
                                            "cluster.refresh_interval": "600s"})
        proxy.wait_for_log("slot map")
        return proxy.connect()
    return run


def test_a_large_reply_that_keeps_coming_outlasts_the_timeout_with_those_behind_it(crawling):
    value, behind = crawling(MEGABYTE // 4, 48).pipeline([("GET", "foo"), ("SET", "bar", 1)])
    assert (len(value), behind) == (14 * MEGABYTE, b"OK")


def test_a_large_reply_that_only_drips_still_times_out(crawling):
    assert "timed out" in crawling(10, 2000).attempt("GET", "foo").text
