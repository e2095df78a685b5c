"""SELECT, and what a client sees of the names that its keys are stored under."""

import pytest

from rig import ReplyError, key_slot, server_is_at_least, wait_until
from support.databases import PREFIXES, block_in, prefix, select, stored
from support.listening import monitor, monitored, subscribe
from support.users import log_in, user
from support.versions import RESP3_TRACKING

MULTI, EXEC = ("MULTI",), ("EXEC",)


@pytest.mark.parametrize("database", PREFIXES)
def test_a_key_is_stored_under_its_prefix_and_in_its_own_slot(cluster, proxy, database):
    names = [b"foo", b"", b"{a}b", b"{}", b"a{", b"~"]
    select(proxy, database).pipeline(("SET", name, 1) for name in names)
    assert stored(cluster) == {prefix(database) + name for name in names}
    assert [key_slot(prefix(database) + name) for name in names] == list(map(key_slot, names))


def test_select_in_a_pipeline_and_in_a_transaction(compare):
    compare(("SET", "foo", 0), ("SELECT", 1), ("GET", "foo"), ("SET", "foo", 1), ("SELECT", 16),
            ("SELECT", -1), ("SELECT", "x"), ("GET", "foo"), MULTI, ("SELECT", 2), ("INCR", "foo"),
            ("SELECT", 99), ("MSET", "foo", 7, "bar", 8), ("DBSIZE",), ("SELECT", 0),
            ("GET", "foo"), ("SELECT", 2), EXEC, ("GET", "foo"), MULTI, ("SELECT", 0),
            ("DISCARD",), ("GET", "foo"), MULTI, ("SELECT", 0), ("NOSUCH",), EXEC, ("GET", "foo"),
            ("CONFIG", "GET", "databases"))


@pytest.mark.needs_server("6.2", "RESET and CLIENT INFO")
def test_a_connection_shows_its_database_until_reset(client):
    client.call("SELECT", 3)
    assert b" db=3 " in client.call("CLIENT", "INFO")
    client.pipeline([("SET", "foo", 1), ("RESET",)])
    assert b" db=0 " in client.call("CLIENT", "INFO")
    assert client.call("GET", "foo") is None


@pytest.mark.needs_server("6.2", "COPY")
@pytest.mark.parametrize("wrapped", [False, True])
def test_move_and_copy(compare, wrapped):
    commands = [
        ("SET", "foo", 1, "EXAT", 4 * 10**9), ("MOVE", "foo", 1), ("MOVE", "foo", 1),
        ("MOVE", "foo", 0), ("MOVE", "foo", 16), ("MOVE", "foo", "x"), ("SELECT", 1),
        ("COPY", "foo", "foo", "DB", 2), ("COPY", "foo", "bar", "DB", 0), ("COPY", "foo", "foo"),
        ("COPY", "foo", "bar", "DB", 0), ("COPY", "foo", "bar", "REPLACE", "DB", 0),
        ("COPY", "foo", "bar", "DB", 99), ("COPY", "foo", "bar", "DB"), ("MOVE", "foo", 2),
        ("COPY", "foo", "bar", "junk", "DB", 99), ("COPY", "foo", "bar", "DB", 99, "junk"),
        ("MOVE", "foo", 0), ("KEYS", "*"), ("SELECT", 0), ("MGET", "foo", "bar"),
        ("PERSIST", "foo")]
    compare(*([MULTI, *commands, EXEC] if wrapped else commands))


@pytest.mark.parametrize("database", [0, 1])
def test_a_move_that_cannot_be_made_gives_the_servers_error(compare, database):
    compare(("SELECT", database), ("SET", "foo", 1), ("MOVE", "foo", database), ("MOVE", "foo", 16),
            ("MOVE", "foo", 2), ("SELECT", 2), ("GET", "foo"))


def test_the_keyspace_commands_see_one_database(cluster, proxy, client):
    one, ten = select(proxy, 1), select(proxy, 10)
    for connection, count in (client, 3000), (one, 2), (ten, 500):
        connection.pipeline(("SET", f"k{n}", 1) for n in range(count))
    for connection, count in (client, 3000), (one, 2), (ten, 500):
        names = {b"k%d" % n for n in range(count)}
        assert connection.call("DBSIZE") == count
        assert set(connection.call("KEYS", "*")) == names
        assert set(connection.call("KEYS", "k?")) == {name for name in names if len(name) == 2}
        assert {connection.call("RANDOMKEY") for _ in range(20)} <= names
        seen, cursor = set(), None
        while cursor != b"0":
            cursor, page = connection.call("SCAN", cursor or 0, "MATCH", "k*", "COUNT", 500)
            seen.update(page)
        assert seen == names
    assert select(proxy, 2).call("RANDOMKEY") is None
    counts = wait_until(lambda: "db1" in (lines := proxy.info("keyspace")) and lines)
    assert [counts[f"db{n}"].split(",")[0] for n in (0, 1, 10)] == ["keys=3000", "keys=2",
                                                                    "keys=500"]
    scans = cluster.calls("scan")
    proxy.info("keyspace")
    assert cluster.calls("scan") - scans <= 3


def test_database_0_alone_walks_nothing_and_leaves_no_key(cluster, client):
    client.pipeline(("SET", f"k{n}", 1) for n in range(9000))
    cluster.call_all("CONFIG", "RESETSTAT")
    assert client.call("DBSIZE") == 9000 == sum(n.call("DBSIZE") for n in cluster.primaries())
    assert cluster.calls("scan") <= 3
    client.call("FLUSHDB")
    assert cluster.calls("unlink") == 0 == client.call("DBSIZE")


def test_a_stored_name_is_refused(proxy, client):
    select(proxy, 1).call("SET", "foo", 1)
    for command in ("GET", prefix(1) + b"foo"), ("MSET", "a", 1, prefix(1) + b"foo", 2):
        assert "another database" in client.attempt(*command).text
    assert "reserved" in select(proxy, 2).attempt("SET", "__slotwise__:1:x", 1).text
    assert client.call("SET", "~1~abcd:foo", 1) == b"OK"
    assert client.call("KEYS", "*") == [b"~1~abcd:foo"]


def test_pops_and_errors_name_the_clients_keys(compare):
    compare(("SELECT", 1), ("RPUSH", "foo", 1, 2, 3), ("BLPOP", "foo", 0),
            ("BRPOP", "bar", "foo", 0),
            ("ZADD", "z", 1, "a"), ("BZPOPMIN", "z", 0), ("XADD", "s", "1-1", "a", "b"),
            ("XREAD", "STREAMS", "s", 0), ("XREAD", "STREAMS", "s", "t", 0, 0),
            ("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">"), MULTI, ("BLPOP", "foo", 0),
            ("XPENDING", "s", "g"), EXEC, ("SADD", "ids", 1), ("SET", "w1", "one"),
            ("SORT", "ids", "BY", "w*", "GET", "w*", "GET", "#"))


def test_a_waiter_and_a_watch_are_woken_by_their_own_database_only(proxy, client):
    one, watcher = select(proxy, 1), select(proxy, 1)
    waiter = block_in(proxy, 1, "BLPOP", "foo", "bar", 0)
    watcher.call("WATCH", "foo")
    client.call("RPUSH", "foo", "zero")
    assert watcher.pipeline([MULTI, EXEC])[1] == []
    watcher.call("WATCH", "c")
    one.pipeline([("RPUSH", "foo", "one"), ("SET", "c", 1)])
    assert waiter.read() == [b"foo", b"one"]
    assert watcher.pipeline([MULTI, EXEC])[1] is None


def test_keyspace_events_have_the_right_number(proxy, client):
    client.call("CONFIG", "SET", "notify-keyspace-events", "KEA")
    exact = subscribe(proxy, "SUBSCRIBE", b"__keyspace@1__:foo")
    zero = subscribe(proxy, "SUBSCRIBE", b"__keyevent@0__:set")
    every = subscribe(proxy, "PSUBSCRIBE", b"__keyevent@*__:*")
    client.pipeline([("SELECT", 1), ("SET", "foo", 1), ("SELECT", 0), ("SET", "{foo}0", 1)])
    assert exact.read() == [b"message", b"__keyspace@1__:foo", b"set"]
    assert zero.read() == [b"message", b"__keyevent@0__:set", b"{foo}0"]
    assert sorted(every.read()[2:] for _ in range(2)) == [[b"__keyevent@0__:set", b"{foo}0"],
                                                          [b"__keyevent@1__:set", b"foo"]]


@RESP3_TRACKING
@pytest.mark.parametrize("options", [(), ("BCAST", "PREFIX", "fo")])
def test_invalidations_name_the_clients_keys(proxy, options):
    tracker = select(proxy, 1, 3)
    tracker.pipeline([("CLIENT", "TRACKING", "ON", *options), ("GET", "foo")])
    select(proxy, 1).pipeline([("SET", "bar", 1), ("SET", "foo", 1)])
    assert tracker.push() == [b"invalidate", [b"foo"]]
    tracker.call("GET", "foo")
    select(proxy, 1).call("FLUSHDB")
    assert tracker.push() == [b"invalidate", [b"foo"]]


@RESP3_TRACKING
def test_each_broadcast_prefix_has_its_own_invalidation(proxy):
    tracker = select(proxy, 1, 3)
    tracker.call("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "a", "PREFIX", "b")
    select(proxy, 1).call("MSET", "a1{t}", 1, "a2{t}", 1, "b{t}", 1, "c{t}", 1)
    assert [tracker.push()[1], tracker.push()[1]] == [[b"a1{t}", b"a2{t}"], [b"b{t}"]]


def test_monitor_and_the_slow_log_show_the_clients_words(cluster, proxy):
    one, watcher = select(proxy, 1), monitor(proxy)
    one.call("GET", "foo")
    line = watcher.read()
    assert b" [1 " in line and line.endswith(b'"GET" "foo"')
    one.call("EVAL", "return redis.call('get',KEYS[1])", 1, "foo", "x")
    assert b'"EVAL" "return redis.call(\'get\',KEYS[1])" "1" "foo" "x"' in monitored(watcher, proxy)
    node = cluster.owner("foo")
    before = node.call("CONFIG", "GET", "slowlog-log-slower-than")
    node.call("CONFIG", "SET", "slowlog-log-slower-than", 0)
    one.call("STRLEN", "foo")
    node.call("CONFIG", "SET", *before)
    assert [b"STRLEN", b"foo"] in [entry[3] for entry in one.call("SLOWLOG", "GET", 99)]


def test_with_one_database_a_failed_select_forbids_flushdb(cluster, make_proxy):
    client = make_proxy(cluster, {"keys.databases": 1}).connect()
    replies = client.pipeline([("SET", "foo", 1), ("SELECT", 1), ("FLUSHDB",), ("DBSIZE",),
                               ("SELECT", 0), ("FLUSHDB",), ("DBSIZE",)])
    assert "only database 0" in replies[1].text and "SELECT failed" in replies[2].text
    assert replies[3:] == [1, b"OK", b"OK", 0]


def test_key_patterns_never_allow_more_than_on_one_redis(cluster, proxy):
    select(proxy, 1).call("MSET", "foo", "secret", "a:foo", "open", "app1", "mine")
    with user(cluster, "few", "+@all", "~*:foo", "~app*"):
        few = log_in(proxy, "few")
        few.call("SELECT", 1)
        assert few.call("GET", "a:foo") == b"open"
        for command in ("GET", "foo"), ("MGET", "a:foo", "foo"), ("MOVE", "foo", 2):
            assert few.attempt(*command).code == "NOPERM"
        if server_is_at_least("7.0"):
            assert isinstance(few.attempt("SORT", "l:foo", "GET", "*"), ReplyError)
        assert isinstance(few.attempt("EVAL", "return redis.call('get',ARGV[1])", 1, "a:foo",
                                      "foo"), ReplyError)
        assert few.pipeline([MULTI, ("GET", "foo"), EXEC])[2].code == "EXECABORT"
        assert f"~{prefix(1).decode()}PATTERN" in few.attempt("GET", "app1").text
        cluster.call_all("ACL", "SETUSER", "few", b"~" + prefix(1) + b"app*")
        assert few.call("GET", "app1") == b"mine"


def test_a_user_who_may_have_the_empty_name_may_not_have_all(cluster, proxy):
    select(proxy, 1).call("SET", "foo", "secret")
    with user(cluster, "few", "+@all", "~", "~*:foo"):
        replies = log_in(proxy, "few").pipeline([("SELECT", 1), *[("GET", "foo")] * 3])
        assert [reply.code for reply in replies[1:]] == ["NOPERM"] * 3


def test_a_swap_loses_nothing_when_the_proxys_user_lacks_rights(cluster, make_proxy):
    with user(cluster, "own", "+@all", "~*", "-multi", "-renamenx"), \
            user(cluster, "admin", "+@all", "~*"):
        proxy = make_proxy(cluster, {"cluster.username": "own", "cluster.password": "secret"})
        admin = log_in(proxy, "admin")
        admin.pipeline([("SET", "foo", 1), ("SWAPDB", 0, 1)])
        assert stored(cluster) == {prefix(1) + b"foo"}


@pytest.mark.parametrize("command", [("FLUSHDB",), ("DBSIZE",), ("SWAPDB", 0, 1), ("RANDOMKEY",),
                                     ("KEYS", "*"), ("MOVE", "foo", 0)], ids=lambda c: c[0])
def test_a_command_on_a_database_needs_its_own_right(cluster, proxy, command):
    select(proxy, 1).call("SET", "foo", 1)
    with user(cluster, "few", "+@all", "~*", f"-{command[0]}"):
        few = log_in(proxy, "few")
        few.call("SELECT", 1)
        assert few.attempt(*command).code == "NOPERM"
    assert stored(cluster) == {prefix(1) + b"foo"}


@pytest.mark.needs_server("7.0", "ACL DRYRUN")
def test_a_user_may_be_kept_to_one_database_and_a_few_commands(cluster, proxy):
    select(proxy, 1).call("MSET", "foo", "secret", "a:foo", "open")
    with user(cluster, "few", "+get", "+select|1", "~*:foo"):
        few = log_in(proxy, "few")
        replies = few.pipeline([("SELECT", 1), ("GET", "a:foo"), ("GET", "foo"), ("SELECT", 2)])
        assert replies[:2] == [b"OK", b"open"]
        assert [reply.code for reply in replies[2:]] == ["NOPERM"] * 2


def test_a_pattern_of_sort_stays_in_its_database(proxy, client):
    select(proxy, 1).call("SET", "foo", "secret")
    client.call("RPUSH", "names", prefix(1) + b"foo")
    assert client.call("SORT", "names", "BY", "nosort", "GET", "*") == [None]


@pytest.mark.needs_server("9.0", "databases in a cluster")
def test_the_clusters_own_databases_serve_unless_a_prefix_is_in_use(make_cluster, make_proxy):
    cluster = make_cluster(config={"cluster-databases": 4})
    cluster.owner("foo").call("SET", prefix(2) + b"foo", "prefixed")
    select(cluster.owner("foo"), 1).call("SET", "foo", "own")
    proxy = make_proxy(cluster)
    one = select(proxy, 1)
    assert [select(proxy, n).call("GET", "foo") for n in (0, 1, 2, 9)] == [
        None, b"own", b"prefixed", None]
    assert one.pipeline([("RENAME", "foo", "bar"), ("MOVE", "bar", 3), MULTI, ("SELECT", 3),
                         ("GET", "bar"), EXEC, ("DBSIZE",)])[5:] == [[b"OK", b"own"], 1]
    waiter = block_in(proxy, 3, "BLPOP", "c", 0)
    one.call("RPUSH", "c", "x")
    assert waiter.read() == [b"c", b"x"]
    assert select(cluster.owner("bar"), 3).call("GET", "bar") == b"own"
    for database in 1, 2:
        script = "redis.call('select', 9) return redis.call('set', KEYS[1], 1)"
        assert isinstance(select(proxy, database).attempt("EVAL", script, 1, "c"), ReplyError)
    one.call("FLUSHDB")
    wait_until(lambda: stored(cluster) == {prefix(2) + b"foo"})
    assert one.call("DBSIZE") == 0
