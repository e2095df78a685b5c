"""A huge reply passes through as it arrives, at its reader's pace."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import PATIENCE, encode, wait_until

MIB = 1 << 20
VALUE = bytes(range(256)) * (40 * MIB // 256)
REPLY = b"$%d\r\n%b\r\n" % (len(VALUE), VALUE)


@pytest.fixture
def proxy(cluster, make_proxy):
    cluster.owner("foo").call("SET", "foo", VALUE)
    return make_proxy(cluster, {"proxy.threads": 1, "limits.memory": "16mb",
                                "cluster.timeout": "2s"})


def stalled(proxy, *commands, connection=None):
    """A connection that has the start of a reply, and does not read on."""
    connection = connection or proxy.connect()
    connection.write(b"".join(encode(*command) for command in commands))
    connection.socket.recv(1, 2)  # peeks
    return connection


def test_a_slow_reader_delays_nobody_and_keeps_its_order(proxy, cluster):
    cluster.owner("foo").call("SET", "{foo}twin", VALUE)
    reader = stalled(proxy, ("GET", "foo"), ("SET", "foo", "new"), ("GET", "foo"))
    # Its reads now keep off the usual link, so its write waits in the proxy.
    known = proxy.connect()
    assert known.raw("GET", "{foo}twin") == REPLY
    stalled(proxy, ("GET", "{foo}twin"), ("DEL", "{foo}twin"), connection=known)
    other = proxy.connect()
    # Past the timeout, by the node's clock.
    other.call("SET", "{foo}clock", 1, "PX", 2500)
    wait_until(lambda: other.call("EXISTS", "{foo}clock") == 0)
    assert proxy.figure("memory_bytes") < 8 * MIB
    assert reader.read_raw() == REPLY
    assert [reader.read(), reader.read()] == [b"OK", b"new"]
    assert known.read_raw() == REPLY and known.read() == 1


def test_readers_that_come_together_cost_the_node_two_replies_each(cluster, make_proxy):
    node = cluster.owner("foo")
    node.call("SET", "foo", VALUE[:12 * MIB])
    proxy = make_proxy(cluster, {"proxy.threads": 1, "cluster.timeout": PATIENCE})
    readers = [proxy.connect() for _ in range(8)]
    proxy.call("STRLEN", "foo")
    before = node.calls("get")
    node.freeze()
    for reader in readers:
        reader.send("GET", "foo")
    proxy.call("PING")
    node.thaw()
    for reader in readers:
        reader.socket.recv(1, 2)
    assert node.calls("get") - before < 2 * len(readers)
    assert all(reader.read() == VALUE[:12 * MIB] for reader in readers)


def test_a_reader_that_has_stopped_is_idle(cluster, make_proxy):
    cluster.owner("foo").call("SET", "foo", VALUE)
    proxy = make_proxy(cluster, {"proxy.idle_timeout": "1s"})
    reader = stalled(proxy, ("GET", "foo"))
    wait_until(lambda: len(proxy.connect().call("CLIENT", "LIST").split(b"cmd=get")) == 1)
    assert len(reader.read_until_closed()) < len(REPLY)


def test_a_reply_goes_on_after_a_lull_though_its_slot_has_moved(
        make_cluster, make_proxy, make_relay):
    cluster = make_cluster()
    node = cluster.owner("foo")
    node.call("SET", "foo", VALUE)
    relay = make_relay(node)
    proxy = make_proxy(cluster, {"proxy.threads": 1, "cluster.remap": relay.remap,
                                 "cluster.timeout": PATIENCE, "cluster.refresh_interval": "50ms"})
    reader = stalled(proxy, ("GET", "foo"))
    relay.stall(requests=False)
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(reader.read_raw)
        node.call("DEL", "foo")
        cluster.move_slot("foo", cluster.owner("bar"))
        proxy.call("SET", "foo", 1, "PX", 1000)
        wait_until(lambda: proxy.call("EXISTS", "foo") == 0)
        relay.resume()
        assert reply.result() == REPLY


def test_an_array_streams_too(proxy, cluster):
    items = [b"%09d" % number * 100 for number in range(25000)]
    cluster.owner("bar").call("RPUSH", "bar", *items)
    assert proxy.connect().pipeline([("LRANGE", "bar", 0, -1), ("LLEN", "bar")]) == [items, 25000]


def test_others_on_the_link_get_their_own_replies_once(proxy):
    done = threading.Event()
    counts = []

    def count():
        connection = proxy.connect()
        while not done.is_set():
            counts.extend(connection.pipeline([("INCR", "{foo}n"), ("GET", "{foo}n")] * 5))
    counter = threading.Thread(target=count)
    counter.start()
    try:
        for _ in range(5):
            assert proxy.connect().raw("GET", "foo") == REPLY
    finally:
        done.set()
        counter.join()
    assert counts[::2] == [int(text) for text in counts[1::2]]
    assert counts[::2] == list(range(1, len(counts) // 2 + 1))


def test_a_link_that_breaks_in_the_middle_closes_the_client(proxy, cluster):
    reader = stalled(proxy, ("GET", "foo"), ("PING",))
    cluster.owner("foo").call("CLIENT", "KILL", "TYPE", "normal")
    received = reader.read_until_closed()
    assert len(received) < len(REPLY) and REPLY.startswith(received)
    assert proxy.connect().raw("GET", "foo") == REPLY


def test_a_reader_that_leaves_frees_its_link(proxy, cluster):
    stalled(proxy, ("GET", "foo")).abort()
    node = cluster.owner("foo")
    wait_until(lambda: not re.search(b"omem=[1-9]", node.call("CLIENT", "LIST", "TYPE", "normal")),
               "the node to be rid of the reply")
    assert proxy.call("STRLEN", "foo") == len(VALUE)
