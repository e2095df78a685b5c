"""Framing, ordering and exact replies, in both protocols."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import ReplyError, encode, key_slot, wait_until
from support.versions import refusals

ODD_KEYS = [b"x}y{z", b"{}x", b"{{x}}", b"", b"{", b"}{", b"a{b}{c}", b"{}{b}", b"a\0b\r\nc",
            b"\0{t}", b"{\0}x", b"\xff\xfe", b"k" * 40_000 + b"{end}"]


def test_inline_commands_work_a_byte_at_a_time(client):
    for byte in b'SET foo "a b"\r\nGET foo\r\nQUIT\r\n':
        client.write(bytes([byte]))
    assert client.read_until_closed() == b"+OK\r\n$3\r\na b\r\n+OK\r\n"


@pytest.mark.parametrize("text", [
    b"SET foo 'it\\'s'\nGET foo\n",
    b'SET "f\\x00o" "\\x41\\n\\t\\"\\\\\\q"\r\nGET "f\\x00o"\r\n',
    b"  \t MSET   bar 1\tfoo 2  \r\nMGET foo bar\r\n",
    b'ECHO ""\r\nECHO a"b c"\r\n',
    pytest.param(b"\r\n\n   \r\n*0\r\n*-1\r\nPING\r\n",
                 marks=pytest.mark.server_before("8.0", "Valkey takes some for a command")),
    b"SET foo 1\r\n" + encode("INCR", "foo") + b"iNcR foo\r\n",
], ids=["single-quotes", "escapes", "spaces", "odd-quotes", "empty-requests", "mixed"])
def test_inline_commands_are_split_as_redis_splits_them(client, plain, text):
    reference = plain.connect()
    for connection in (client, reference):
        connection.write(text + b"QUIT\r\n")
    assert client.read_until_closed() == reference.read_until_closed()


def test_a_request_may_be_cut_at_any_byte(proxy, client):
    stream = encode("MSET", "bar", "\r\n", "foo", "") + b"ECHO x\r\n" + encode("MGET", "foo", "bar")
    other = proxy.connect()
    for cut in range(1, len(stream)):
        client.write(stream[:cut])
        # A round trip gives the proxy the time to read the first part by itself.
        other.call("PING")
        client.write(stream[cut:])
        assert [client.read() for _ in range(3)] == [b"OK", b"x", [b"", b"\r\n"]], cut


def test_odd_keys_go_straight_to_the_slot_that_redis_gives_them(cluster, proxy, client):
    # Each ending moves an untagged key to another slot, so no wrong slot passes by luck.
    keys = ODD_KEYS + [key + b"%d" % number for key in ODD_KEYS for number in range(8)]
    assert client.pipeline(("SET", key, key) for key in keys) == [b"OK"] * len(keys)
    assert client.call("MGET", *keys) == keys
    assert refusals(cluster, proxy, "MOVED", "CROSSSLOT") == 0
    slots = cluster.nodes[0].connect().pipeline(("CLUSTER", "KEYSLOT", key) for key in keys)
    assert [key_slot(key) for key in keys] == slots
    assert [client.call("PROXY", "KEYSLOT", key)[0] for key in keys] == slots


def test_a_nested_reply_arrives_as_the_node_wrote_it(cluster, proxy, protocol):
    script = """redis.setresp(3)
        return {1, {false, {redis.status_reply('fine'), {redis.error_reply('BAD thing'), {}}}},
                redis.call('GET', KEYS[1]), 'a\\r\\n-ERR b', {double=1.5}, {map={a={set={b=true}}}},
                redis.error_reply('MOVED 1 127.0.0.1:1'), true}"""
    expected = cluster.owner("foo").connect(protocol).raw("EVAL", script, 1, "foo")
    assert b"+fine\r\n" in expected and b"-BAD thing\r\n" in expected
    replies = proxy.connect(protocol).pipeline_raw([("EVAL", script, 1, "foo"), ("PING",)])
    assert replies == [expected, b"+PONG\r\n"]


def test_every_type_of_reply_is_that_of_one_redis(compare):
    compare(
        ("SET", "bar", "v"), ("GET", "bar"), ("GET", "none"), ("INCR", "bar"), ("TYPE", "bar"),
        ("HSET", "c", "a", 1, "b", ""), ("HGETALL", "c"), ("HGETALL", "none"), ("GET", "c"),
        ("ZADD", "foo", 1.5, "a", "inf", "b"), ("ZSCORE", "foo", "b"),
        ("ZRANGE", "foo", 0, -1, "WITHSCORES"), ("SADD", "s", 1, 2), ("SMEMBERS", "s"),
        ("LPOP", "none", 2), ("DECRBY", "n", 2**63 - 1), ("XADD", "x", "1-1", "f", "v"),
        ("XRANGE", "x", "-", "+"))


def test_commands_whose_keys_move_reach_the_right_node(cluster, proxy, compare):
    for tag in ("{bar}", "{c}", "{foo}"):
        z, geo, stream, out = (tag + name for name in ("z", "geo", "stream", "out"))
        compare(
            ("ZADD", z, 1, "5", 2, "3"), ("ZUNIONSTORE", out, 2, z, z, "WEIGHTS", 1, 2),
            ("ZINTER", 2, z, out), ("SORT", z, "LIMIT", 0, 5, "STORE", out),
            ("GEOADD", geo, 13, 38, "a"), ("GEORADIUS", geo, 13, 38, 9, "km", "STORE", out),
            ("XADD", stream, "1-1", "f", "v"), ("XREAD", "COUNT", 1, "STREAMS", stream, 0),
            ("OBJECT", "ENCODING", z), ("MEMORY", "USAGE", tag + "none"),
            ("EVAL", "return redis.call('ZCARD', KEYS[1])", 1, z, "argument"))
    assert refusals(cluster, proxy, "MOVED") == 0


def test_values_of_any_size_and_bytes_come_back_whole(client):
    generator = random.Random(1)
    sizes = [0, *(2**power + step for power in range(1, 19) for step in (-1, 0, 1)), 8_000_000]
    values = {f"k{size}": generator.randbytes(size) for size in sizes}
    assert set(client.pipeline(("SET", *pair) for pair in values.items())) == {b"OK"}
    assert client.pipeline(("GET", key) for key in values) == list(values.values())
    assert client.call("MGET", *values) == list(values.values())


def test_a_client_may_write_200000_commands_before_it_reads(cluster, client):
    count = 200_000
    client.write(b"".join(encode("SET", f"k{n}", n) for n in range(count)) + b"QUIT\r\n")
    assert client.read_until_closed() == b"+OK\r\n" * (count + 1)
    assert sum(node.call("DBSIZE") for node in cluster.primaries()) == count


def test_pipelined_commands_on_one_key_run_in_order(client):
    commands = [words for n in range(10_000) for words in (("SET", f"k{n}", "v"), ("DEL", f"k{n}"))]
    assert client.pipeline(commands) == [b"OK", 1] * 10_000


def test_a_pipeline_runs_on_its_nodes_in_parallel_and_is_answered_in_order(
        cluster, make_proxy, make_relay):
    relay = make_relay(cluster.owner("bar"))
    client = make_proxy(cluster, {"cluster.remap": relay.remap, "cluster.timeout": "60s"}).connect()
    client.call("SET", "bar", 10)
    relay.stall()
    client.write(encode("INCR", "bar") + encode("PING") + encode("INCR", "foo"))
    wait_until(lambda: cluster.owner("foo").call("GET", "foo") == b"1")
    assert not client.has_input()
    relay.resume()
    assert [client.read() for _ in range(3)] == [11, b"PONG", 1]


@pytest.mark.threads
def test_clients_of_both_protocols_each_get_their_own_replies(proxy):
    def work(number):
        protocol = 2 + number % 2
        with proxy.connect(protocol) as client:
            for turn in range(20):
                keys, value = [f"{number}:{n}" for n in range(10)], b"%d:%d" % (number, turn)
                client.pipeline(("HSET", key, "f", value) for key in keys)
                expected = {b"f": value} if protocol == 3 else [b"f", value]
                replies = client.pipeline([*(("HGETALL", key) for key in keys), ("DEL", *keys)])
                assert replies == [expected] * 10 + [10]
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(work, range(32)))


def test_another_database_is_an_error_and_changes_nothing(cluster, make_proxy):
    client = make_proxy(cluster, {"keys.databases": 1}).connect()
    replies = client.pipeline([("SET", "foo", 1), ("SELECT", 9), ("GET", "foo"), ("SELECT", 0)])
    assert isinstance(replies.pop(1), ReplyError)
    assert replies == [b"OK", b"1", b"OK"]
