"""Each limit refuses clearly, and memory stays bounded and is given back."""

from contextlib import suppress

import pytest

from rig import BINARY, PATIENCE, encode, run, wait_until

MEGABYTE = 1 << 20
PATIENT = {"cluster.timeout": PATIENCE}
# A sanitizer keeps freed memory and adds its own, so there only the proxy's count means anything.
SANITIZED = any(name in BINARY.read_bytes() for name in (b"__asan_init", b"__tsan_init"))

pytestmark = pytest.mark.memory


def memory(proxy):
    return proxy.figure("buffer_bytes") if SANITIZED else proxy.rss()


@pytest.mark.parametrize("setting, fits, error", [
    ({"limits.bulk_length": "1kb"}, ("SET", "foo", "x" * 1024), "invalid bulk length"),
    ({"limits.arguments": 5}, ("RPUSH", "foo", 1, 2, 3), "invalid multibulk length")])
def test_a_request_past_a_limit_is_a_protocol_error(cluster, make_proxy, setting, fits, error):
    proxy = make_proxy(cluster, setting)
    client = proxy.connect()
    client.call(*fits)
    larger = (*fits, 4) if "limits.arguments" in setting else (*fits[:2], fits[2] + "x")
    client.send(*larger)
    assert client.read_until_closed() == f"-ERR Protocol error: {error}\r\n".encode()
    assert cluster.owner("foo").calls(fits[0]) == 1


def test_a_request_larger_than_the_input_limit_is_refused(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.input": "1mb"})
    client = proxy.connect()
    assert client.call("SET", "foo", b"x" * (MEGABYTE - 100)) == b"OK"
    client.write(encode("SET", "foo", b"y" * 2 * MEGABYTE)[:MEGABYTE + 1])
    assert client.read_until_closed() == (
        b"-ERR too much unprocessed input for the proxy (see [limits] input)\r\n")
    proxy.wait_for_log(r"passed \[limits\] input")


def test_a_pipeline_longer_than_the_input_limit_is_slowed_down_not_refused(cluster, make_proxy):
    client = make_proxy(cluster, {"limits.input": "1kb", **PATIENT}).connect()
    assert client.pipeline([("INCR", "foo")] * 5000) == list(range(1, 5001))


def test_a_blocked_client_cannot_pile_up_input(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.input": "64kb"})
    client = proxy.connect()
    with suppress(ConnectionError):
        client.write(encode("BLPOP", "foo", 0) + encode("PING") * 20000)
    client.read_until_closed()
    assert proxy.figure("clients_dropped") == 1


@pytest.mark.parametrize("limit", [1, 5, 100])
def test_no_more_requests_are_in_flight_than_the_pipeline_limit(
        cluster, make_proxy, make_relay, limit):
    node = cluster.owner("foo")
    relay = make_relay(node)
    proxy = make_proxy(cluster, {"limits.pipeline": limit, "cluster.remap": relay.remap,
                                 "proxy.threads": 1, **PATIENT})
    client = proxy.connect()
    proxy.call("GET", "foo")
    # The window starts small and grows with each reply; a small limit holds from the start.
    client.pipeline([("GET", "foo")] * (limit if limit > 5 else 0))
    relay.stall(requests=False)
    client.write(encode("INCR", "foo") * 300)
    wait_until(lambda: node.calls("incr") >= limit, "the window to fill")
    assert not client.has_input() and node.calls("incr") == limit
    relay.resume()
    assert [client.read() for _ in range(300)] == list(range(1, 301))


@pytest.mark.threads
def test_a_lease_past_the_limit_is_refused_until_one_comes_back(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.leases": 2, **PATIENT})
    *holders, extra = [proxy.connect() for _ in range(3)]
    for count, holder in enumerate(holders, 1):
        holder.send("BRPOPLPUSH", "foo", "{foo}to", 0)
        wait_until(lambda: cluster.owner("foo").info("clients")["blocked_clients"] == str(count))
    refusal = extra.attempt("BRPOPLPUSH", "foo", "{foo}to", 0)
    assert refusal.code == "UNAVAILABLE" and "[limits] leases" in refusal.text
    extra.call("LPUSH", "foo", "a", "b")
    assert [holder.read() for holder in holders] == [b"a", b"b"]
    assert extra.call("BRPOPLPUSH", "foo", "{foo}to", 0.01) is None


def hoard(client, size):
    """Leaves that much of an unfinished request in the proxy."""
    with suppress(ConnectionError):
        client.write(b"*3\r\n$3\r\nSET\r\n$3\r\nfoo\r\n$%d\r\n%b" % (size, b"x" * size))


@pytest.mark.threads
def test_past_the_memory_limit_the_greediest_client_goes_on_whichever_worker(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.memory": "48mb", "proxy.threads": 4, **PATIENT})
    greedy, *modest = [proxy.connect() for _ in range(8)]
    hoard(greedy, 30 * MEGABYTE)
    wait_until(lambda: proxy.figure("input_bytes") > 30 * MEGABYTE)
    for client in modest:
        hoard(client, 3 * MEGABYTE)
    assert greedy.read_until_closed() == b""
    proxy.wait_for_log(r"passed \[limits\] memory")
    for client in modest:
        client.write(b"\r\n")
        assert client.read() == b"OK"
    assert proxy.figure("clients_dropped") == 1


@pytest.mark.parametrize("requests", [[("MGET", "foo", "c")], [("GET", "bar")] * 30],
                         ids=["one-huge-reply", "many-unread-replies"])
def test_replies_count_against_the_client_that_asked_for_them(cluster, make_proxy, requests):
    cluster.owner("foo").call("SETRANGE", "foo", 64 * MEGABYTE, "x")
    cluster.owner("bar").call("SETRANGE", "bar", 2 * MEGABYTE, "x")
    proxy = make_proxy(cluster, {"limits.memory": "24mb", **PATIENT})
    greedy, modest = proxy.connect(), proxy.connect()
    hoard(modest, MEGABYTE)
    greedy.write(b"".join(encode(*request) for request in requests))
    wait_until(lambda: proxy.figure("clients_dropped") or "errorstat_UNAVAILABLE" in proxy.info()
               or cluster.calls("get") == 30, "the replies to be weighed")
    modest.write(b"\r\n")
    assert modest.read() == b"OK"
    assert proxy.figure("memory_bytes") < 30 * MEGABYTE
    if len(requests) == 1:
        assert "[limits] memory" in greedy.read().text
        assert greedy.call("STRLEN", "foo") == MEGABYTE


def test_a_slow_reader_is_paused_and_gets_every_reply(cluster, make_proxy):
    proxy = make_proxy(cluster, PATIENT)
    slow, other = proxy.connect(), proxy.connect()
    value = b"v" * MEGABYTE
    # Small replies first, so that its window is as wide as it gets.
    slow.pipeline([("SET", "foo", value)] + [("GET", "bar")] * 500)
    count = 400 if SANITIZED else 900
    slow.write(encode("GET", "foo") * count)
    node, seen = cluster.owner("foo"), [0]

    def paused():
        assert other.call("STRLEN", "foo") == MEGABYTE
        seen.append(node.calls("get"))
        return seen[-1] > 0 and seen[-5:] == seen[-1:] * 5
    wait_until(paused, "forwarding to stop")
    assert seen[-1] < 300 and memory(proxy) < 300 * MEGABYTE
    expected = b"$%d\r\n%b\r\n" % (MEGABYTE, value)
    with slow.socket.makefile("rb") as stream:
        assert all(stream.read(len(expected)) == expected for _ in range(count))
    assert SANITIZED or proxy.peak_rss() < 300 * MEGABYTE


def test_memory_falls_back_after_a_bulk_load(make_cluster, make_proxy, tmp_path):
    cluster, count = make_cluster(node_timeout=PATIENCE), 100_000 if SANITIZED else 1_000_000
    proxy = make_proxy(cluster, PATIENT)
    proxy.call("MGET", "bar", "c", "foo")
    before = memory(proxy)
    path = tmp_path / "load"
    path.write_bytes(b"".join(b"*3\r\n$3\r\nSET\r\n$7\r\n%07d\r\n$1\r\nv\r\n" % number
                              for number in range(count)))
    with path.open() as load:
        result = run(["redis-cli", "-p", proxy.port, "--pipe"], stdin=load)
    assert f"errors: 0, replies: {count}" in result.stdout
    assert sum(cluster.call_all("DBSIZE")) == count
    wait_until(lambda: memory(proxy) < before + 3 * MEGABYTE, "memory to fall back")


def test_memory_falls_back_after_a_large_value(cluster, make_proxy):
    proxy = make_proxy(cluster, PATIENT)
    client = proxy.connect()
    before = memory(proxy)
    value = b"v" * 20 * MEGABYTE
    assert client.pipeline([("SET", "foo", value), ("GET", "foo")]) == [b"OK", value]
    assert SANITIZED or proxy.peak_rss() < before + 2.5 * len(value)
    wait_until(lambda: memory(proxy) < before + 3 * MEGABYTE, "memory to fall back")


def test_a_huge_command_in_a_half_moved_slot_does_not_hold_up_the_worker(make_cluster, make_proxy):
    cluster = make_cluster(primaries=2, node_timeout=PATIENCE)
    proxy = make_proxy(cluster, PATIENT)
    client, keys = proxy.connect(), [f"{{foo}}{number}" for number in range(60_000)]
    client.call("MSET", *(word for key in keys[::2] for word in (key, 1)))
    cluster.begin_move("foo", cluster.owner("bar"))
    assert client.call("DEL", *keys) == len(keys) // 2
    # Comparing each key with every refused one would take minutes.
    assert proxy.cpu_seconds() < 20
