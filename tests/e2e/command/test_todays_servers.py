"""What Redis 8 and Valkey 9 have added, against one plain server of the same kind."""

import re

import pytest

from rig import ReplyError
from support.users import log_in, user

pytestmark = pytest.mark.todays_servers
KEYS = ["foo", "bar", "c"]


def fields(line):
    return dict(field.split(b"=", 1) for field in line.split())


@pytest.mark.needs_server("6.2", "the error for an unknown subcommand has no full stop")
def test_the_proxys_own_errors_are_the_servers(proxy, plain):
    commands = [("NOPE",), ("NOPE", "a", "b"), ("READONLY",), ("READWRITE",), ("CLUSTERSCAN", 0),
                ("CLIENT", "nope"), ("CLIENT", "setname"), ("GET",)]
    for inner in (("WATCH", "foo"), ("MULTI",), ("NOPE",), ("CLIENT", "REPLY", "ON")):
        commands += [("MULTI",), inner, ("INCR", "foo"), ("EXEC",)]
    assert proxy.connect().pipeline_raw(commands) == plain.connect().pipeline_raw(commands)


def test_hello_names_the_server_and_its_modules(proxy, plain, protocol):
    ours, theirs = (end.connect().raw("HELLO", protocol).split(b"id\r\n") for end in (proxy, plain))
    assert ours[0] == theirs[0]
    assert ours[1].split(b"\r\n", 1)[1] == theirs[1].split(b"\r\n", 1)[1]


@pytest.mark.needs_server("8.4", "no MSETEX")
@pytest.mark.parametrize("database", [0, 1])
def test_msetex_across_slots(compare, database):
    look = [("MGET", *KEYS, "{foo}2"), *(("EXPIRETIME", key) for key in KEYS)]
    pairs = (4, "foo", 1, "bar", 2, "{foo}2", 3, "c", 4)
    compare(("SELECT", database), ("MSETEX", *pairs, "XX"), *look,
            ("MSETEX", *pairs, "EX", 0), ("MSETEX", *pairs, "XX", "EX", 0),
            ("MSETEX", *pairs, "NX", "XX"), ("MSETEX", 3, "foo", 1, "bar"), *look)
    replies = compare(("MSETEX", *pairs, "NX", "EXAT", 4_000_000_000), *look,
                      ("MSETEX", 2, "foo", 5, "new", 6, "NX"), ("MSETEX", *pairs, "NX", "PX", "x"),
                      ("MSETEX", 2, "foo", 5, "new", 6, "XX"), ("EXISTS", "new"), *look,
                      ("MSETEX", 3, "foo", 7, "bar", 8, "foo", 9, "XX", "KEEPTTL"), *look,
                      ("MULTI",), ("MSETEX", 2, "c", 0, "bar", 0), *look, ("EXEC",))
    assert replies[0] == b":1\r\n" and replies[2] == b":4000000000\r\n"


@pytest.mark.needs_server("8.4", "no MSETEX")
@pytest.mark.parametrize("options", [
    "", "nx", "XX", "NX NX", "NX XX", "KEEPTTL", "XX keepttl", "KEEPTTL EX 5", "EX", "EX NX",
    "NX PX -1", "EX 9223372036854775807", "EXAT 4000000001 EXAT 4000000002", "EX 5 PX 5", "PXAT 1",
    "EX 0", "GET", "IFEQ 0", "PERSIST"])
def test_msetex_in_one_slot_takes_its_options_as_one_server_does(compare, options):
    """On Redis a script stands in for it."""
    keys = ["{a}1", "{a}2"]
    look = [("MGET", *keys), *(("EXPIRETIME", key) for key in keys)]
    for present in range(3):
        compare(("DEL", *keys), *(("SET", key, 0, "EXAT", 4_000_000_000) for key in keys[:present]),
                ("MSETEX", 3, keys[0], 1, keys[1], 2, keys[0], 3, *options.split()), *look)


@pytest.mark.needs_server("Redis 8.4", "no script stands in for MSETEX")
@pytest.mark.parametrize("rights", ["~* -eval", "~* -set", "~* -exists", "%W~*", "~* -msetex"])
def test_msetex_needs_its_own_right_and_no_other(cluster, proxy, rights):
    command = ("MSETEX", 2, "{a}1", 1, "{a}2", 2, "NX")
    with user(cluster, "writer", "+@all", *rights.split()):
        ours = log_in(proxy, "writer").raw(*command)
        assert proxy.call("DEL", "{a}1", "{a}2") == (0 if "msetex" in rights else 2)
        assert ours == log_in(cluster.owner("a"), "writer").raw(*command)


@pytest.mark.needs_server("8.4", "no MSETEX")
def test_msetex_follows_a_slot_that_has_moved(make_cluster, make_proxy):
    """Valkey's nodes never redirect it."""
    cluster = make_cluster()
    client = make_proxy(cluster, {"cluster.refresh_interval": "1h"}).connect()
    client.call("SET", "bar", "old")
    ways = [lambda value: client.call("MSETEX", 2, "bar", value, "{bar}2", value, "EX", 100),
            lambda value: client.call("MSETEX", 2, "bar", value, "c", value),
            lambda value: client.pipeline([("MULTI",), ("MSETEX", 1, "bar", value), ("ECHO", 0),
                                           ("EXEC",)])[-1] == [1, b"0"]]
    for value, way in enumerate(ways):
        source = cluster.owner("bar")
        cluster.move_slot("bar", next(node for node in cluster.primaries() if node is not source))
        assert way(value) == 1
        assert (client.call("GET", "bar"), source.call("KEYS", "*bar*")) == (b"%d" % value, [])
        cluster.wait_epochs()


@pytest.mark.needs_server("8.4", "no MSETEX")
@pytest.mark.parametrize("rights", ["+@all", "-multi"])
def test_a_named_users_msetex_puts_each_key_on_its_owner(cluster, proxy, rights):
    with user(cluster, "writer", "~foo", "~bar", "+@all", rights):
        client = log_in(proxy, "writer")
        assert client.attempt("MSETEX", 2, "foo", 0, "c", 0).text.startswith("NOPERM")
        assert "not an integer" in client.attempt("MSETEX", 2, "foo", 0, "bar", 0, "EX", "x").text
        assert "syntax error" in client.attempt("MSETEX", 2, "foo", 0, "bar", 0, "EX").text
        assert client.call("MSETEX", 2, "foo", 1, "bar", 2, "NX") == 1
        assert client.pipeline([("MSETEX", 1, "foo", 3, "NX"), ("MSETEX", 1, "foo", 4, "XX"),
                                ("MGET", "foo", "bar")]) == [0, 1, [b"4", b"2"]]
    assert [node.call("KEYS", "*") for node in cluster.primaries()] == [[b"bar"], [], [b"foo"]]


@pytest.mark.needs_server("Redis 8.8", "no arrays or vector sets")
@pytest.mark.parametrize("database", [0, 1])
def test_the_new_types_and_commands_on_one_key(compare, database):
    replies = compare(
        ("SELECT", database), ("ARSET", "foo", 0, "a", "b"), ("ARGETRANGE", "foo", 0, 1),
        ("VADD", "bar", "VALUES", 2, 1, 0, "x"), ("VADD", "bar", "VALUES", 2, 0, 1, "y", "CAS"),
        ("VSIM", "bar", "ELE", "x"), ("RENAME", "bar", "{c}v"), ("VCARD", "{c}v"),
        ("HSETEX", "c", "EXAT", 4_000_000_000, "FIELDS", 1, "a", 1), ("RENAME", "c", "bar"),
        ("HEXPIRETIME", "bar", "FIELDS", 1, "a"), ("INCREX", "n"), ("DIGEST", "n"), ("DELEX", "n"))
    assert not any(reply.startswith(b"-") for reply in replies)


@pytest.mark.needs_server("7.0", "COMMAND does not describe subcommands")
def test_no_command_of_the_servers_is_refused_for_want_of_a_rule(client):
    names = [entry[0].split(b"|") for top in client.call("COMMAND") for entry in (top, *top[9])]
    # Inside MULTI each is judged and none runs. These would end the transaction or the connection.
    ending = ([b"exec"], [b"discard"], [b"quit"], [b"reset"])
    replies = client.pipeline([("MULTI",), *((*name, *"1" * count) for name in names
                                             for count in range(5) if name not in ending),
                               ("DISCARD",)])
    assert [reply for reply in replies if re.search(
        "unknown (sub)?command '[^1]|nothing says|neither reads|its own answer", str(reply))] == []


@pytest.mark.needs_server("6.2", "COPY")
def test_copy_to_another_database(compare):
    assert compare(("SET", "foo", 1), ("COPY", "foo", "bar", "DB", 2), ("SELECT", 2),
                   ("GET", "bar"))[-1] == b"$1\r\n1\r\n"


@pytest.mark.needs_server("7.2", "no CLIENT NO-TOUCH")
def test_no_touch_holds_for_its_client_only(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.threads": 1})
    quiet, other = proxy.connect(), proxy.connect()
    other.call("SET", "seed", "x")
    for key in KEYS:
        other.call("RESTORE", key, 0, other.call("DUMP", "seed"), "IDLETIME", 1000)

    def touched():
        return [key for key in KEYS if other.call("OBJECT", "IDLETIME", key) < 1000]
    with pytest.raises(ReplyError, match="syntax error"):
        quiet.call("CLIENT", "NO-TOUCH", "maybe")
    quiet.pipeline([("CLIENT", "NO-TOUCH", "ON"), ("GET", "foo"), ("MGET", *KEYS), ("WATCH", "c"),
                    ("MULTI",), ("GET", "c"), ("EXEC",)])
    assert fields(quiet.call("CLIENT", "INFO"))[b"flags"] == b"T"
    assert touched() == []
    other.pipeline([("WATCH", "c"), ("MULTI",), ("GET", "c"), ("EXEC",)])
    assert touched() == ["c"]
    quiet.pipeline([("CLIENT", "NO-TOUCH", "OFF"), ("GET", "foo"), ("CLIENT", "NO-TOUCH", "ON"),
                    ("RESET",), ("GET", "bar")])
    assert touched() == KEYS


@pytest.mark.needs_server("Redis 8.4", "no CLAIM")
def test_a_blocked_reader_claims_an_entry_once_it_is_idle(client):
    client.pipeline([("XGROUP", "CREATE", key, "g", "$", "MKSTREAM") for key in ("foo", "bar")])
    client.call("XADD", "bar", "1-1", "a", "b")
    client.call("XREADGROUP", "GROUP", "g", "first", "STREAMS", "bar", ">")
    [[name, [entry]]] = client.call("XREADGROUP", "GROUP", "g", "second", "BLOCK", 0, "CLAIM", 200,
                                    "STREAMS", "foo", "bar", ">", ">")
    assert (name, entry[:2]) == (b"bar", [b"1-1", [b"a", b"b"]])


@pytest.mark.needs_server("Redis 8.8", "no events for fields")
@pytest.mark.parametrize("database, rules", [(0, {}), (1, {}), (0, {"keys.tag": "{*}o*"})],
                         ids=["plain", "prefixed", "tagged"])
def test_events_for_fields_come_from_every_shard(cluster, make_proxy, plain, database, rules):
    def events(end):
        listener, writer = end.connect(), end.connect()
        writer.call("CONFIG", "SET", "notify-keyspace-events", "hSTIV")
        writer.call("SELECT", database)
        listener.call("SUBSCRIBE", f"__subkeyevent@{database}__:hset")
        listener.call("PSUBSCRIBE", "__subkeyspace*")
        seen = []
        for key in KEYS:
            writer.call("HSET", key, "a|b", 1)
            seen += sorted(listener.read() for _ in range(4))
        assert listener.call("PING") == [b"pong", b""]
        return seen
    assert events(make_proxy(cluster, rules)) == events(plain)


@pytest.mark.needs_server("Redis 8.0", "no sizes of keys")
def test_info_adds_up_the_sizes_of_keys(cluster, proxy, plain):
    for end in (proxy, plain):
        end.connect().pipeline([("MSET", "bar", "x" * 5000, "c", "xx", "foo", "xx"),
                                ("SET", "{c}", "x" * 40), ("SADD", "{foo}s", 1, 2)])
    assert proxy.info("keysizes") == plain.info("keysizes") != {}
    proxy.connect().pipeline([("SELECT", 1), ("SET", "foo", 1)])
    assert not any(name.startswith("db0") for name in proxy.info("everything") if "distrib" in name)
    assert proxy.info("keysizes") == {}


@pytest.mark.needs_server("7.0", "INFO takes one section")
def test_info_has_one_servers_fields(proxy, plain):
    sections = ("memory", "persistence", "stats", "cpu", "modules", "cluster", "threads")
    ours, theirs = (end.call("INFO", *sections) for end in (proxy, plain))
    assert [line.split(b":")[0] for line in ours.split()] == [
        line.split(b":")[0] for line in theirs.split()]
    everything = proxy.info("everything")
    assert "cluster_state" not in everything
    assert int(everything.get("used_memory_peak_time", 0)) <= int(proxy.call("TIME")[0])


@pytest.mark.needs_server("7.4", "SORT takes no pattern in a cluster")
def test_sort_with_local_patterns_is_the_nodes_own(cluster, client):
    client.pipeline([("RPUSH", "{t}l", "a", "b"), ("MSET", "{t}wa", 2, "{t}wb", 1)])
    assert client.call("SORT", "{t}l", "BY", "{t}w*", "STORE", "{t}d") == 2
    assert [cluster.owner("t").calls(name) for name in ("sort", "mget", "get")] == [1, 0, 0]
    assert client.call("LRANGE", "{t}d", 0, -1) == [b"b", b"a"]


@pytest.mark.needs_server("Valkey 8.0", "no SCRIPT SHOW")
@pytest.mark.parametrize("database", [0, 1])
def test_script_show_gives_the_clients_body(compare, database):
    digest = "d3c21d0c2b9ca22f82737626a27bcaf5d288f99f"
    body = "return redis.call('GET', KEYS[1])"
    replies = compare(("SELECT", database), ("SCRIPT", "SHOW", digest), ("EVAL", body, 1, "foo"),
                      ("SCRIPT", "SHOW", digest), ("SCRIPT", "SHOW", "x"))
    assert body.encode() in replies[3]


@pytest.mark.needs_server("Valkey 8.1", "no COMMANDLOG")
def test_the_command_log_is_every_nodes(client):
    client.call("COMMANDLOG", "RESET", "large-request")
    client.call("SELECT", 1)
    for key in KEYS:
        client.call("SET", key, "x" * 1_100_000)
    entries = client.call("COMMANDLOG", "GET", -1, "large-request")
    assert {entry[3][1].decode() for entry in entries} == set(KEYS)
    assert client.call("COMMANDLOG", "LEN", "large-request") >= 3
    assert len(client.call("COMMANDLOG", "GET", 2, "large-request")) == 2
    with pytest.raises(ReplyError, match="type should be one of"):
        client.call("COMMANDLOG", "GET", 1, "nope")


@pytest.mark.needs_server("Valkey 8.1", "no sum or count")
def test_latency_latest_has_every_nodes_totals(cluster, client):
    cluster.call_all("CONFIG", "SET", "latency-monitor-threshold", 5)
    for node in cluster.primaries():
        node.call("DEBUG", "SLEEP", 0.01)
    cluster.call_all("CONFIG", "SET", "latency-monitor-threshold", 0)
    own = [row for rows in cluster.call_all("LATENCY", "LATEST") for row in rows
           if row[0] == b"command"]
    [merged] = [row for row in client.call("LATENCY", "LATEST") if row[0] == b"command"]
    client.call("LATENCY", "RESET")
    maxima, sums, counts = list(zip(*own))[3:]
    assert merged[3:] == [max(maxima), sum(sums), sum(counts)]


FILTERS = """
ID 0; ID; ID x; NOT-ID x; NOT-ID 0; TYPE x; NOT-TYPE x; TYPE primary; MAXAGE 0; MAXAGE x;
MAXAGE 1000; IDLE 0; IDLE x; IDLE 1000; FLAGS Z; NOT-FLAGS Z; FLAGS N; FLAGS P; NOT-FLAGS P;
FLAGS rT; DB x; DB 99; NOT-DB x; NOT-DB -1; DB 2; NOT-DB 2; CAPA z; NOT-CAPA z; CAPA r;
NOT-CAPA r; IP 127.0; IP 127.0.0.1; NOT-IP 127.0.0.1; SKIPME x; SKIPME yes; name one;
NOT-NAME one; NAME one NAME two; LIB-NAME lib; NOT-LIB-NAME lib; LIB-VER 1; not-lib-ver 1;
NOT-MAXAGE 1; NOT-SKIPME yes; USER default; NOT-USER default; NOT-TYPE pubsub; ID {0} {1} {0};
ID {0} ID {2}; NOT-ID {0} {1} DB 0; ADDR x:1"""


@pytest.mark.needs_server("Valkey 9.0", "fewer filters")
def test_client_filters_choose_as_on_one_server(proxy, plain):
    def outcomes(end):
        asker, one, two = clients = [end.connect() for _ in range(3)]
        ids = [client.call("CLIENT", "ID") for client in clients]
        for client, name in zip(clients, ("asker", "one", "two")):
            client.call("CLIENT", "SETNAME", name)
        one.pipeline([("SELECT", 2), ("CLIENT", "CAPA", "redirect"), ("READONLY",),
                      ("CLIENT", "NO-TOUCH", "ON"), ("CLIENT", "SETINFO", "LIB-NAME", "lib"),
                      ("CLIENT", "SETINFO", "LIB-VER", 1)])
        two.call("SUBSCRIBE", "news")
        seen = {}
        for text in FILTERS.split(";"):
            reply = asker.attempt("CLIENT", "LIST", *text.format(*ids).split())
            seen[text] = str(reply) if isinstance(reply, ReplyError) else sorted(
                filter(None, (fields(line)[b"name"] for line in reply.splitlines())))
        seen["killed"] = [asker.call("CLIENT", "KILL", "NAME", "one", "DB", 0),
                          asker.call("CLIENT", "KILL", "ID", *ids, "NOT-TYPE", "pubsub")]
        assert one.read_until_closed() == b""
        return seen
    assert outcomes(proxy) == outcomes(plain)


@pytest.mark.needs_server("7.4", "no count of watched keys")
def test_client_info_has_the_servers_fields_in_its_order(proxy, plain):
    ours, theirs = (fields(end.connect().pipeline([("WATCH", "foo", "bar"), ("CLIENT", "INFO")])[1])
                    for end in (proxy, plain))
    assert list(ours) == [name for name in theirs if name in ours]
    assert [ours.get(name) for name in (b"watch", b"capa")] == [b"2", theirs.get(b"capa")]
