"""Bad requests get the error that Redis gives, and only a protocol error ends the connection."""

import pytest

from rig import encode, server_is_at_least, wait_until
from support.versions import since

TOO_LONG = 64 * 1024 + 1
PROTOCOL_ERRORS = {
    "count-not-a-number": b"*x\r\n",
    "count-empty": b"*\r\n",
    "count-with-plus": b"*+1\r\n",
    "count-with-leading-zero": b"*01\r\n",
    "count-too-large": b"*3000000000\r\n",
    "count-overflows": b"*18446744073709551617\r\n",
    "count-never-ends": b"*" + b"1" * TOO_LONG,
    "not-a-bulk": b"*1\r\n:1\r\n",
    "nested-array": b"*1\r\n*1\r\n",
    "line-break-for-a-bulk": b"*1\r\n\r\n",
    "length-not-a-number": b"*1\r\n$4x\r\n",
    "length-negative": b"*1\r\n$-1\r\n",
    "length-too-large": b"*2\r\n$3\r\nGET\r\n$536870913\r\n",
    "length-never-ends": pytest.param(b"*1\r\n$" + b"1" * TOO_LONG, marks=pytest.mark.server_before(
        "Redis 8.8", "the server itself waits for the rest")),
    "bulk-longer-than-announced": pytest.param(
        b"*2\r\n$3\r\nGETTER\r\n$1\r\na\r\n",
        marks=pytest.mark.server_before("Valkey 9.0", "it words this protocol error otherwise")),
    "open-double-quote": b'GET "foo\r\n',
    "open-single-quote": b"GET 'foo\r\n",
    "text-after-a-quote": pytest.param(
        b'GET "a"b\r\n', marks=pytest.mark.server_before("Valkey 9.0", "it joins the two parts")),
    "inline-never-ends": b"x" * TOO_LONG,
}


@pytest.mark.parametrize("text", PROTOCOL_ERRORS.values(), ids=PROTOCOL_ERRORS)
def test_a_protocol_error_follows_the_earlier_replies_and_closes(client, plain, text):
    reference = plain.connect()
    for connection in (client, reference):
        connection.write(encode("MSET", "foo", 1, "bar", 2) + encode("INCR", "foo") + text)
    expected = reference.read_until_closed()
    assert expected.startswith(b"+OK\r\n:2\r\n-ERR Protocol error")
    assert client.read_until_closed() == expected


@pytest.mark.parametrize("ending", [b"*x\r\n", b"QUIT\r\n"], ids=["protocol-error", "quit"])
def test_nothing_runs_after_the_request_that_closes(proxy, client, ending):
    client.write(ending + encode("SET", "foo", 1))
    assert client.read_until_closed().count(b"\r\n") == 1
    assert proxy.call("EXISTS", "foo") == 0


def test_a_request_that_its_client_never_finished_does_not_run(proxy, client):
    client.write(encode("SET", "bar", 1) + encode("SET", "foo", "value")[:-3])
    assert client.read() == b"OK"
    client.close()
    wait_until(lambda: proxy.info("clients")["connected_clients"] == "1")
    assert proxy.call("MGET", "bar", "foo") == [b"1", None]


def test_wrong_arity_writes_nothing_and_keeps_the_connection(compare):
    replies = compare(("MGET",), ("MSET", "foo", 1, "bar"), ("PING",), ("EXISTS", "foo", "bar"))
    assert replies[0] == b"-ERR wrong number of arguments for 'mget' command\r\n"
    assert replies[2:] == [b"+PONG\r\n", b":0\r\n"]


def test_wrong_arity_is_worded_as_redis_words_it(compare):
    compare(("GET",), ("gEt", "a", "b"), ("SET", "a"), ("DEL",), ("ECHO",), ("PING", "a", "b"),
            ("SELECT",), ("CLIENT",), ("CLIENT", "SETNAME"), ("CLIENT", "ID", 1), ("OBJECT",),
            ("OBJECT", "ENCODING"), ("MEMORY", "USAGE"), *since("6.2", ("RESET", "x")),
            ("MSETNX", "a", 1, "b"))


@pytest.mark.parametrize("database", [0, 1])
def test_a_command_that_the_nodes_lack_is_unknown_wherever_its_keys_are(
        make_cluster, make_server, make_proxy, database):
    config = {"rename-command": [f'{name} ""' for name in ("RPOPLPUSH", "BRPOP", "SUNION")]}
    commands = [("SELECT", database), ("RPOPLPUSH", "foo", "bar"), ("RPOPLPUSH", "foo"),
                ("BRPOP", "foo", "bar", 0.01), ("RPUSH", "foo", 1), ("RPOPLPUSH", "foo", "bar"),
                ("SUNION", "a", "b"), ("MULTI",), ("SUNION", "a", "b"), ("EXEC",), ("LLEN", "foo")]
    proxy = make_proxy(make_cluster(1, config=config))
    proxy.wait_for_log("slot map: ")
    replies = proxy.connect().pipeline_raw(commands)
    assert replies == make_server(config).connect().pipeline_raw(commands)
    assert replies[1].startswith(b"-ERR unknown command")


def test_unknown_commands_are_worded_as_redis_words_them(compare):
    # No real name before the NUL: Redis would run that command, if the two hashed to one bucket.
    # Redis 6 quotes all of a long name.
    name = "x" * (300 if server_is_at_least("7.0") else 128)
    compare(("NOPE",), ("nope", "a", "b c"), ("",), ("NO\0T", "a"), ("a\r\n+OK", "b\r\n+OK"),
            (name, "y" * 100, "z" * 100, "w"), ("%s%n", "%s"), (b"\xff", b"a\0b"),
            ("OBJECT", "NOPE", "a"), ("client", "no\r\npe"), ("COMMAND", "n" * 300), ("PING",))


def test_a_bad_count_of_keys_gets_the_error_of_redis(compare):
    counts = ["x", "", -1, 0, 5, 2**31, 2**63 - 1, 2**64]
    compare(*(("EVAL", "return 1", count, "foo") for count in counts),
            *(("ZUNIONSTORE", "foo", count, "foo") for count in counts),
            *(("ZINTER", count, "foo") for count in counts),
            ("XREAD", "STREAMS", "foo", "bar", 0), ("XREAD", "COUNT", 1, "foo"),
            ("SORT", "foo", "STORE"))


def test_an_announced_length_reserves_no_memory(proxy):
    clients = [proxy.connect() for _ in range(20)]
    for client in clients:
        client.call("GET", "foo")
    before = proxy.process.memory("VmData")
    for client in clients:
        client.write(b"PING\r\n*1000000\r\n$3\r\nSET\r\n$500000000\r\nabc")
        assert client.read() == b"PONG"
    assert not clients[-1].has_input()
    assert proxy.process.memory("VmData") - before < 50_000_000


@pytest.mark.needs_server("7.2", "a check of a timeout's range")
@pytest.mark.todays_servers
@pytest.mark.parametrize("command", [
    f"CLIENT PAUSE {2 ** 63 - 1}", f"WAIT 9 {2 ** 63 - 1}", "BLPOP foo 9223372036854775",
    "BLPOP foo bar 9223372036854775", "BLMOVE foo bar LEFT LEFT 9223372036854775",
    "BLMOVE foo bar LEFT LEFT inf", f"XREAD BLOCK {2 ** 63 - 1} STREAMS foo bar $ $"])
def test_a_timeout_whose_end_would_overflow_is_refused(compare, command):
    assert compare(command.split()) == [b"-ERR timeout is out of range\r\n"]


@pytest.mark.parametrize("count", ["02", "2x", 2 + 2 ** 32, 2 - 2 ** 32])
def test_a_key_count_that_is_nearly_a_number_gets_its_own_error(compare, count):
    """A node takes it for one when it looks for the keys, and would say CROSSSLOT."""
    commands = [("ZUNIONSTORE", "c", count, "foo", "bar"),
                ("EVAL", "return 1", count, "foo", "bar")]
    if server_is_at_least("7.0"):
        commands += [("SINTERCARD", count, "foo", "bar"), ("ZDIFF", count, "foo", "bar"),
                     ("BLMPOP", 0, count, "foo", "bar", "LEFT")]
    compare(*commands, ("MULTI",), *commands, ("EXEC",))
