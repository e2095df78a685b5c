"""What other servers say differently, played by a fake node so that every run covers it."""

import pytest

from rig import encode, key_slot, wait_until

OK, QUEUED = b"+OK\r\n", b"+QUEUED\r\n"


def info(*lines):
    return encode("\r\n".join(["# Server", *lines, ""])).removeprefix(b"*1\r\n")


def test_info_shows_valkey_as_standalone(make_fake_node, make_proxy):
    node = make_fake_node({"INFO": info("redis_version:7.2.4", "valkey_version:8.0.1",
                                        "server_mode:cluster")})
    shown = make_proxy([node.address]).info("server")
    assert (shown["redis_mode"], shown["server_mode"]) == ("standalone", "standalone")
    assert (shown["redis_version"], shown["valkey_version"]) == ("7.2.4", "8.0.1")


@pytest.mark.parametrize("mapped, actual, by_writing", [
    ("6.0.20", "6.0.20", False), ("7.2.4", "7.2.4", True), ("7.0.15", "7.4.1", True),
], ids=["6.0", "7.2", "upgraded shard"])
def test_wait_catches_up_with_the_writes_as_the_shard_requires(mapped, actual, by_writing,
                                                               make_fake_node, make_proxy):
    def hello(words):
        # Redis 6.0 has no HELLO without a protocol.
        return encode("version", actual) if words[1:] else b"-ERR wrong number of arguments\r\n"

    def wait(_):
        return b":1\r\n" if ([b"EXEC"] in node.received) == by_writing else b":9\r\n"
    node = make_fake_node({"INFO": info(f"redis_version:{mapped}"), "HELLO": hello, "WAIT": wait,
                           "MULTI": OK, "SET": OK, "DEL": QUEUED, "EXEC": b"*0\r\n"})
    client = make_proxy([node.address]).connect()
    assert client.pipeline([("SET", "foo", 1), ("WAIT", 1, 0)]) == [b"OK", 1]


@pytest.mark.parametrize("name", ["Redis", "Valkey"])
def test_a_busy_function_is_told_from_a_busy_script(name, make_fake_node, make_proxy):
    busy = (f"-BUSY {name} is busy running a script. "
            "You can only call FUNCTION KILL or SHUTDOWN NOSAVE.\r\n")
    node = make_fake_node({"MULTI": OK, "FCALL": QUEUED, "EXEC": b""})
    proxy = make_proxy([node.address], {"proxy.drain_timeout": "1s"})
    runner, other = proxy.connect(), proxy.connect()
    node.script["PING"] = busy.encode()
    runner.send("FCALL", "spin", 0)
    wait_until(lambda: other.raw("PING").startswith(b"-BUSY"))
    assert b"FUNCTION KILL" in other.raw("PING")
    runner.abort()


def test_wait_marks_another_slot_when_one_is_being_moved(make_fake_node, make_proxy):
    marks = []

    def store(words):
        if not words[1].startswith(b"__slotwise__"):
            return OK
        marks.append(key_slot(words[1]))
        return QUEUED if len(marks) > 1 else b"-ASK %d 127.0.0.1:1\r\n" % marks[0]
    node = make_fake_node({"INFO": info("redis_version:7.4.1"), "WAIT": b":1\r\n", "MULTI": OK,
                           "SET": store, "DEL": QUEUED, "EXEC": b"*0\r\n"})
    client = make_proxy([node.address]).connect()
    assert client.pipeline([("SET", "foo", 1), ("WAIT", 1, 0)]) == [b"OK", 1]
    assert len(marks) == 2


@pytest.mark.parametrize("version, accepted", [
    ("6.0.20", False), ("6.2.6", False), ("6.2.10", True)])
def test_resp3_tracking_needs_a_server_that_keeps_pushes_out_of_replies(version, accepted,
                                                                        make_fake_node, make_proxy):
    node = make_fake_node({"INFO": info(f"redis_version:{version}"), "CLIENT TRACKING": OK})
    proxy = make_proxy([node.address])
    proxy.wait_for_log("slot map: ")
    client = proxy.connect(3)
    wait_until(lambda: client.call("HELLO")[b"version"] == version.encode())
    assert (client.attempt("CLIENT", "TRACKING", "ON") == b"OK") == accepted
    late = proxy.connect()
    late.call("CLIENT", "TRACKING", "ON")
    assert ("needs Redis 6.2.7" not in str(late.attempt("HELLO", 3))) == accepted


def test_a_write_waits_while_its_slot_is_being_trimmed(make_fake_node, make_proxy):
    answers = iter([b"-TRYAGAIN Slot is being trimmed\r\n"] * 3 + [OK])
    node = make_fake_node({"SET": lambda _: next(answers)})
    assert make_proxy([node.address]).call("SET", "foo", 1) == b"OK"


def scanned_node(make_fake_node, cursors):
    """It has one key on each page, which is named for the cursor that leads to the page."""
    following = dict(zip([0, *cursors], [*cursors, 0]))
    return make_fake_node({
        "CLUSTER INFO": info("cluster_current_epoch:1"),
        "SCAN": lambda words: b"*2\r\n" + encode(following[int(words[1])])[4:] + encode(words[1])})


@pytest.mark.parametrize("cursors, proxy_count", [
    ([number << 38 | number if number % 5 else number for number in range(1, 40)], 2),
    ([2 ** 64 - number for number in range(1, 40)] + [7, 2 ** 63], 1),
], ids=["millions of keys in a slot", "64 bits"])
def test_scan_returns_every_key_however_wide_the_nodes_cursors(cursors, proxy_count,
                                                               make_fake_node, make_proxy):
    node = scanned_node(make_fake_node, cursors)
    proxies = [make_proxy([node.address]) for _ in range(proxy_count)]
    seen, cursor = [], 0
    for page in range(len(cursors) + 1):
        with proxies[page % proxy_count].connect() as client:
            (_, first), (cursor, keys) = client.pipeline([("SCAN", cursor)] * 2)
        assert first == keys and int(cursor) < 2 ** 53
        seen += map(int, keys)
        if cursor == b"0":
            break
    assert (cursor, seen) == (b"0", [0, *cursors])


def test_scan_starts_again_from_a_wide_cursor_that_another_proxy_keeps(make_fake_node, make_proxy):
    node = scanned_node(make_fake_node, [2 ** 64 - 1])
    cursor, _ = make_proxy([node.address]).call("SCAN", 0)
    assert make_proxy([node.address]).call("SCAN", cursor)[1] == [b"0"]
