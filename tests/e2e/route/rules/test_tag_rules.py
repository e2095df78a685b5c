"""Under tag rules, keys lie together, and clients see only their own names."""

import random

import pytest

from rig import BINARY, Proxy, ReplyError, key_slot, run, wait_until
from support.blocked import wait_blocked
from support.databases import prefix, select
from support.listening import monitor, monitored, subscribe
from support.rules import RULES, marked, stored
from support.users import log_in, user
from support.versions import refusals, since

TAGS = "bull:{*}:*, lock:{*}, wake:{*}, feed* -> feeds, *.{*}.x%y, [empty] -> feeds"
SETTINGS = {"keys.tag": TAGS, "keys.one_slot_databases": "9, 10"}


@pytest.fixture(scope="module")
def ruled(shared_cluster):
    """One proxy for all, since a new one waits before it takes up its rules."""
    shared_cluster.flush()
    with Proxy(shared_cluster, SETTINGS) as proxy:
        proxy.wait_for_log("every key is stored where")
        yield proxy


@pytest.fixture
def proxy(cluster, ruled):
    wait_until(lambda: cluster.owner(RULES).call("EXISTS", RULES), "the record to be put back")
    yield ruled
    ruled.call("SCRIPT", "FLUSH")
    ruled.close_connections()


def test_stored_names(proxy, cluster):
    names = {b"bull:q:1:logs": b"q", b"lock:7": b"7", b"wake:7": b"7", b"feed": b"feeds",
             b"lock:": b"-", b"lock:a}b": b"a", b"lock:}": b"-", b"lock:a{b": b"a{b",
             b"lock:{}\0": b"{", b"a.b.c.x%y": b"b.c"}
    alone = [b"bull:q", b"bull:{x}:1", b"other"]
    for database in 0, 1:
        select(proxy, database).pipeline([("SET", name, 1) for name in [*names, *alone]])
    select(proxy, 9).call("MSET", "a", 1, "{b}c", 1, "lock:7", 1)
    expected = {*alone, *(marked(tag, name) for name, tag in names.items())}
    assert stored(cluster) == {
        *expected, *(prefix(1) + key for key in expected),
        *(prefix(9) + marked(b"db9", name) for name in (b"a", b"{b}c", b"lock:7"))}


def test_a_script_maps_names_as_the_proxy_does(client, cluster):
    leads = {cluster.owner(key): key for key in ("bar", "c", "foo")}
    draw = random.Random(1)
    pieces = [b"bull:", b"lock:", b"feed", b":", b".", b".x%y", b"{", b"}", b"\0", b"q", b"\xff"]
    mapped = 0
    for _ in range(400):
        name = b"".join(draw.choices(pieces, k=draw.randint(1, 5)))
        # The name is built, so only the script's own mapping can find its key.
        body = "return redis.call('incr', ARGV[1] .. KEYS[1]:sub(1, 0))"
        twin = client.call("INCR", name)
        slot = client.call("PROXY", "KEYSLOT", name)[0]
        lead = leads[cluster.owner(slot)]
        assert client.call("EVAL", body, 1, lead, name) == twin + 1, name
        mapped += slot != key_slot(name)
    assert mapped > 50


@pytest.mark.parametrize("database", [0, 1, 9])
def test_commands_and_scripts_are_as_on_one_redis(compare, database):
    compare(
        ("SELECT", database), ("MSET", "bull:a:1", 1, "bull:b:1", 2, "plain", 3, "feed2", 4),
        ("MGET", "bull:a:1", "plain", "bull:b:1", "feed2"), ("DBSIZE",), ("KEYS", "bull:a*"),
        ("KEYS", "ull:a*"), ("KEYS", "?eed[0-9]"), ("SCAN", 0, "MATCH", "f*", "COUNT", 1000),
        ("RENAME", "bull:a:1", "lock:z"), ("COPY", "lock:z", "other"), ("GET", "other"),
        ("RPUSH", "bull:a:l", 1, 2, 3), ("BLPOP", "bull:b:l", "bull:a:l", 0),
        ("LMPOP", 1, "bull:a:l", "LEFT"), ("RPUSH", "l", "a", "b"),
        ("SORT", "l", "BY", "nosort", "GET", "bull:*:1"), ("XADD", "feeds", "1-1", "a", "b"),
        ("XREAD", "STREAMS", "feeds", 0), ("XPENDING", "feeds", "g"),
        ("EVAL", "redis.call('set', KEYS[2], KEYS[1]) return {#KEYS, #ARGV, KEYS[2]}", 2, "lock:7",
         "wake:7", "x"), ("GET", "wake:7"),
        ("EVAL", "return redis.call('incr', ARGV[2] .. 'n')", 0, "x", "bull:c:"),
        ("GET", "bull:c:n"), ("EVAL", "\nreturn redis.call('xpending', KEYS[1], 'g')", 1, "feeds"),
        ("EVAL_RO", "return {KEYS[1], redis.call('mget', KEYS[1], KEYS[2])}", 2, "lock:z", "feed2"),
        *since("7.0", ("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', "
                       "function(keys) return redis.call('incr', keys[1] .. ':n') end)")),
        ("FCALL", "f", 1, "bull:d:x"), ("GET", "bull:d:x:n"),
        ("MULTI",), ("EVAL", "return redis.call('incr', ARGV[1])", 0, "lock:m"),
        ("MOVE", "plain", 10), ("INCR", "lock:m"), ("EXEC",),
        ("MOVE", "feed2", 10), ("MOVE", "absent", 10), ("COPY", "lock:z", "lock:y", "DB", 2),
        ("PEXPIREAT", "lock:z", 9 * 10**12), ("SWAPDB", database, 10), ("DBSIZE",),
        ("MGET", "plain", "feed2", "lock:z"), ("FLUSHDB",), ("DBSIZE",), ("RANDOMKEY",),
        ("SELECT", 10), ("DBSIZE",), ("PEXPIRETIME", "lock:z"), ("MGET", "wake:7", "other"))


def test_a_script_sees_a_whole_one_slot_database(compare, client):
    compare(("SET", "outside", 1), ("SELECT", 9), ("MSET", "a", 1, "{b}c", 2),
            ("EVAL", "local keys = redis.call('keys', '*') table.sort(keys) return keys", 0),
            ("EVAL", "return redis.call('scan', 0, 'match', 'a*', 'count', 1000)", 0),
            ("EVAL", "return {redis.call('dbsize'), redis.call('flushdb')}", 1, "a"),
            ("DBSIZE",), ("SELECT", 0), ("GET", "outside"))
    client.call("SELECT", 9)
    assert "only a part" in str(client.attempt("EVAL", "return redis.call('flushall')", 0))


def test_a_script_may_list_the_keys_of_a_fixed_tag_alone(client):
    client.call("MSET", "feed:1", 1, "lock:1", 1)
    body = "return redis.call('keys', ARGV[1])"
    assert client.call("EVAL", body, 0, "feed:*") == [b"feed:1"]
    for pattern in "lock:*", "fee*":
        assert "only a part" in str(client.attempt("EVAL", body, 1, "feed", pattern))


def test_a_script_may_scan_the_keys_of_one_capture(client):
    client.call("MSET", "bull:q:a1", 1, "bull:q:b1", 1, "bull:qq:a1", 1)
    body = "return redis.call('scan', 0, 'count', 1000, 'match', ARGV[1])"
    assert client.call("EVAL", body, 1, "bull:q:x", "bull:q:[a]?") == [b"0", [b"bull:q:a1"]]
    for key, pattern in ("bull:q:", "bull:q*:a1"), ("bull:q:", "bull:qq:*"), ("lock:7", "lock:7*"):
        assert "only a part" in str(client.attempt("EVAL", body, 1, key, pattern))


def test_a_script_with_no_arguments_goes_to_the_keys_that_it_lists(client):
    client.call("SET", "feed:1", 1)
    body = "return redis.call('KEYS', 'feed:*')"
    assert client.call("EVAL", body, 0) == [b"feed:1"]
    assert client.call("EVALSHA", client.call("SCRIPT", "LOAD", body), 0) == [b"feed:1"]
    assert client.pipeline([("MULTI",), ("EVAL", body, 0), ("EXEC",)])[2] == [[b"feed:1"]]


def test_a_rule_may_place_the_empty_name(compare):
    compare(("MSET", "", 1, "feed", 2),
            ("EVAL", "return redis.call('mget', '', 'feed')", 1, "feed"),
            ("EVAL", "return redis.call('get', ARGV[2])", 0, "", "lock:7"), ("KEYS", ""),
            ("EVAL", "return {KEYS[1], redis.call('del', unpack(KEYS))}", 2, "", "feed"))


def test_a_script_waits_while_its_slot_is_half_moved(make_cluster, make_proxy):
    cluster = make_cluster()
    proxy = make_proxy(cluster, {**SETTINGS, "cluster.timeout": "60s"})
    client = proxy.connect()
    client.call("MSET", "bull:bar:a", 1, "bull:bar:b", 2)
    cluster.begin_move("bar", cluster.owner("foo"))
    cluster.migrate(marked(b"bar", b"bull:bar:a"))
    client.send("EVAL", "return redis.call('get', 'bull:bar:b')", 1, "bull:bar:a")
    wait_until(lambda: refusals(cluster, proxy, "TRYAGAIN", "ASK") > 1, "the retries")
    cluster.finish_move("bar")
    assert client.read() == b"2"


@pytest.mark.needs_server("7.0", "CONFIG SET takes one setting")
def test_events_invalidations_and_logs_have_the_clients_names(proxy, client, cluster):
    client.call("CONFIG", "SET", "notify-keyspace-events", "KE$")
    listener = subscribe(proxy, "SUBSCRIBE", b"__keyspace@0__:lock:1", b"__keyevent@0__:set")
    tracker = proxy.connect(3)
    tracker.call("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "lock:")
    watcher = monitor(proxy)
    client.call("SET", "lock:1", 1)
    assert [listener.read()[1:] for _ in range(2)] == [
        [b"__keyspace@0__:lock:1", b"set"], [b"__keyevent@0__:set", b"lock:1"]]
    assert tracker.push() == [b"invalidate", [b"lock:1"]]
    client.call("SET", "plain", 1)
    assert listener.read()[2] == b"plain"
    client.call("EVAL", 'return redis.call("get", KEYS[1])', 1, "lock:1", "x")
    client.call("EVAL", "return 1", 0, "lock:2")
    lines = monitored(watcher, proxy)
    assert b'"EVAL" "return redis.call(\\"get\\", KEYS[1])" "1" "lock:1" "x"' in lines
    assert b'"EVAL" "return 1" "0" "lock:2"' in lines and b'"get" "lock:1"' in lines
    client.call("CONFIG", "SET", "slowlog-log-slower-than", 0)
    client.call("EVAL", "return 1", 1, "lock:2", "x")
    entries = [entry[3] for entry in client.call("SLOWLOG", "GET", 100)]
    client.call("CONFIG", "SET", "slowlog-log-slower-than", 10000, "notify-keyspace-events", "")
    assert [b"1", b"lock:2", b"x"] in [words[2:] for words in entries]


def test_a_blocked_client_is_woken_by_a_script(proxy, client):
    waiter = proxy.connect()
    waiter.send("BLPOP", "wake:1", "wake:2", 0)
    wait_blocked(proxy, 1)
    client.call("EVAL", "return redis.call('rpush', 'wake:2', 'x')", 1, "lock:2")
    assert waiter.read() == [b"wake:2", b"x"]


def test_key_patterns_reach_no_more_than_on_one_redis(proxy, client, cluster):
    with user(cluster, "locker", "+@all", "~lock:*"):
        assert "~~slot~{*}PATTERN" in str(log_in(proxy, "locker").attempt("GET", "lock:1"))
    with user(cluster, "locker", "+@all", "~lock:*", "~~slot~{*}lock:*"):
        locker = log_in(proxy, "locker")
        assert locker.call("EVAL", "return redis.call('incr', KEYS[1])", 1, "lock:1") == 1
        # Its stored name matches the second pattern.
        assert "NOPERM" in str(locker.attempt("GET", "feed}lock:1"))
        assert "can't" in str(locker.attempt("EVAL", "return redis.call('get', 'feed}lock:1')", 0))
        assert "reserved" in str(locker.attempt("EVAL", "return redis.call('get', ARGV[1])", 1,
                                                "lock:feeds", marked(b"feeds", b"feed}lock:1")))
    assert "reserved" in str(client.attempt("GET", marked(b"1", b"lock:1")))
    for name in marked(b"1", b"x"), prefix(1) + marked(b"1", b"x"):
        assert "reserved" in str(client.attempt("EVAL", "return redis.call('incr', ARGV[1])", 1,
                                                "lock:1", name))


def test_a_user_with_key_patterns_may_run_a_script_with_no_keys_in_a_one_slot_database(
        proxy, cluster):
    with user(cluster, "exer", "+@all", "~x*", "~~9~0Ion:~slot~{*}x*"):
        exer = log_in(proxy, "exer")
        exer.call("SELECT", 9)
        assert exer.call("EVAL", "return redis.call('incr', 'x1')", 0) == 1
        # That is no sign of a right to every key. This one's stored name matches.
        assert "NOPERM" in str(exer.attempt("EVAL", "return 1", 1, "y}x"))


@pytest.mark.parametrize("keys, advice", [
    (["bull:a", "bull:b"], "`presets = bullmq`"),
    (["job:7", "state:7"], "`tag = job:{*}, state:{*}`"),
    (["job:7", "job:8", "jobs"], "`tag = job:* -> job, jobs* -> job`"),
    (["{bar}", "{foo}"], "`one_slot_databases = 0`"),
])
def test_an_error_names_the_remedy(proxy, client, keys, advice):
    for _ in range(2):
        with pytest.raises(ReplyError, match="^CROSSSLOT ") as refusal:
            client.call("EVAL", "return 1", len(keys), *keys)
        assert str(refusal.value).endswith(advice)
    assert proxy.log().count(advice + "\n") == 1


def test_a_refusal_of_an_undeclared_key_names_the_remedy(client):
    command = "EVAL", "return redis.call('mget', 'n:a', 'n:b', 'n:c', 'n:d')", 1, "n:a"
    for reply in client.attempt(*command), client.pipeline([("MULTI",), command, ("EXEC",)])[2][0]:
        assert str(reply).startswith("ERR ") and "`tag = n:* -> n`" in str(reply)


@pytest.mark.parametrize("line, cause", [
    ("tag = bull:*", "needs braces"), ("tag = a{*", "has no }"), ("tag = {*}a{*}", "one {"),
    ("tag = a{*} -> b", "keep one"), ("tag = a* ->", "must follow"), ("tag = a* -> }", "letters"),
    ("tag = a?{*}", "use a *"), ("tag = {*}*", "two stars"), ("tag = a{}*", "empty"),
    ("presets = bullmq, nosuch", "no such preset"), ("one_slot_databases = 16", "no database 16"),
    ("one_slot_databases = x", "number"),
])
def test_a_bad_rule_is_refused_with_its_line(tmp_path, line, cause):
    (tmp_path / "a.ini").write_text(f"[keys]\ntag = ok{{*}}\n{line}\n")
    result = run([BINARY, "--config", tmp_path / "a.ini", "127.0.0.1:1"], check=False)
    assert result.returncode == 2 and "a.ini:3: keys." in result.stderr and cause in result.stderr


def test_the_effective_settings_explain_presets_and_load_again(tmp_path):
    printed = run([BINARY, "--check-config", "--set", "keys.presets=BullMQ", "--set",
                   f"keys.tag={TAGS}", "127.0.0.1:1"]).stdout
    assert "; bullmq stands for: tag = bull:" in printed and f"tag = {TAGS}\n" in printed
    (tmp_path / "a.ini").write_text(printed)
    assert run([BINARY, "--check-config", "--config", tmp_path / "a.ini"]).stdout == printed


def test_monitor_leaves_out_the_reading_of_the_record(proxy, cluster):
    watcher = monitor(proxy)
    before = cluster.calls("smembers")
    wait_until(lambda: cluster.calls("smembers") > before, "the record to be read")
    proxy.call("GET", "lock:1")
    assert monitored(watcher, proxy) == [b'"GET" "lock:1"']
