"""A script that was sent once runs anywhere, once, and in its place."""

import hashlib

import pytest

from rig import PATIENCE, ReplyError, key_slot, reworded, wait_until

KEYS = ("bar", "c", "foo")
COUNT = "return redis.call('INCR', KEYS[1])"
# The proxy sends short bodies every time, and long ones only where a link has not had them.
PADDING = " --" + "x" * 1000
LIBRARY = ("#!lua name=shelf\nredis.register_function('count', "
           "function(keys) return redis.call('INCR', keys[1]) end)")
MISSING = ReplyError("NOSCRIPT No matching script. Please use EVAL.")


def sha(body):
    return hashlib.sha1(body.encode()).hexdigest()


@pytest.fixture(params=["", PADDING], ids=["short", "long"])
def padding(request):
    return request.param


@pytest.fixture
def sign_in(cluster, proxy):
    def connect(*rules):
        cluster.call_all("ACL", "SETUSER", "scripter", "on", ">secret", "~*", "+@all", *rules)
        connection = proxy.connect()
        connection.call("AUTH", "scripter", "secret")
        return connection
    yield connect
    cluster.call_all("ACL", "DELUSER", "scripter")


def test_a_script_sent_once_runs_on_every_shard_in_its_place(compare, padding):
    body = COUNT + padding
    commands = [("EVAL", body, 1, "foo")]
    for key in KEYS:
        commands += [("EVALSHA", sha(body), 1, key), ("APPEND", key, 0),
                     ("EVALSHA", sha(body).upper(), 1, key)]
    assert compare(*commands)[-1] == b":21\r\n"
    compare(("SCRIPT", "EXISTS", sha(body), sha("other"), "junk"))


def test_a_script_sent_once_runs_inside_multi_and_across_slots(compare):
    reader = "return redis.call('MGET', unpack(KEYS))"
    compare(("EVAL", COUNT, 1, "foo"), ("MULTI",), ("EVALSHA", sha(COUNT), 1, "bar"), ("EXEC",))
    compare(("MULTI",), ("EVALSHA", sha(reader), 1, "c"), ("EVAL", reader, 1, "foo"),
            ("EVALSHA", sha(reader), 1, "bar"), ("EXEC",))


@pytest.mark.needs_server("7.0", "there is no EVAL_RO")
def test_a_reading_script_across_slots_is_found_by_its_hash(compare):
    near, far = "return #KEYS", "return redis.call('MGET', unpack(KEYS))"
    compare(("MSET", "foo", 1, "bar", 2), ("EVAL", near, 1, "c"),
            ("EVALSHA_RO", sha(near), 2, "foo", "bar"), ("EVALSHA_RO", sha(far), 2, "foo", "bar"),
            ("EVAL_RO", far, 2, "foo", "bar"), ("EVALSHA", sha(far), 1, "bar"),
            ("EVALSHA", sha(far), 1, "c"))


@pytest.mark.threads
def test_every_worker_knows_a_script_until_it_is_flushed(proxy, padding):
    body = COUNT + padding
    clients = [proxy.connect() for _ in range(8)]
    clients[0].call("EVAL", body, 1, "foo")
    assert [each.call("EVALSHA", sha(body), 1, "bar") for each in clients] == list(range(1, 9))
    clients[0].call("SCRIPT", "FLUSH")
    assert {each.attempt("EVALSHA", sha(body), 1, "bar").code for each in clients} == {"NOSCRIPT"}


def test_a_script_runs_on_a_promoted_replica(make_cluster, make_proxy):
    cluster = make_cluster(primaries=1, replicas=1, node_timeout=PATIENCE)
    client = make_proxy(cluster, {"cluster.timeout": "60s"}).connect()
    body = COUNT + PADDING
    client.call("EVAL", body, 1, "foo")
    cluster.wait_replicated()
    assert cluster.failover("foo").call("SCRIPT", "EXISTS", sha(body)) == [0]
    assert client.pipeline([("EVALSHA", sha(body), 1, "foo"), ("INCR", "foo")] * 2) == [2, 3, 4, 5]


def test_a_long_body_goes_once_per_link_and_again_when_a_node_forgets_it(client, cluster):
    body = COUNT + PADDING
    assert client.call("SCRIPT", "LOAD", body) == sha(body).encode()
    assert cluster.call_all("SCRIPT", "EXISTS", sha(body)) == [[1]] * 6
    call = ("EVALSHA", sha(body), 1, "foo")
    assert client.pipeline([call] * 5) == [1, 2, 3, 4, 5]
    assert (cluster.calls("eval"), cluster.calls("evalsha")) == (1, 4)
    cluster.call_all("SCRIPT", "FLUSH")
    assert client.pipeline([call] * 3) == [6, 7, 8]


def test_a_script_loaded_on_the_nodes_alone_is_found(client, cluster):
    cluster.owner("foo").call("SCRIPT", "LOAD", COUNT)
    assert client.call("SCRIPT", "EXISTS", sha(COUNT)) == [0]
    cluster.call_all("SCRIPT", "LOAD", COUNT)
    assert client.call("SCRIPT", "EXISTS", sha(COUNT)) == [1]
    assert client.call("EVALSHA", sha(COUNT), 1, "bar") == 1


@pytest.mark.needs_server("7.0", "there is no EVAL_RO")
def test_a_scripts_own_error_never_makes_it_run_twice(client, cluster, padding):
    body = "redis.call('INCR', KEYS[1]) return {err=ARGV[1]}" + padding
    target = f"{key_slot('foo')} {cluster.owner('bar').address}"
    texts = [f"MOVED {target}", f"ASK {target}", "CLUSTERDOWN The cluster is down", MISSING.text,
             "TRYAGAIN Multiple keys request during rehashing of slot", "OOM no", "EXECABORT no"]
    for text in texts:
        assert client.attempt("EVAL", body, 1, "foo", text) == ReplyError(text)
        assert client.attempt("EVALSHA", sha(body), 1, "foo", text) == ReplyError(text)
        assert client.attempt("EVAL_RO", "return {err=ARGV[1]}", 1, "foo", text) == ReplyError(text)
    assert int(client.call("GET", "foo")) == 2 * len(texts)


@pytest.mark.parametrize("body", ["return (", "#!nothing\nreturn 1", "#!lua flags=no\nreturn 1"])
def test_a_body_that_does_not_compile_is_not_kept(compare, body):
    for sending in (("EVAL", body, 1, "foo"), ("SCRIPT", "LOAD", body)):
        compare(sending, ("EVALSHA", sha(body), 1, "bar"), ("SCRIPT", "EXISTS", sha(body)))


def test_a_body_that_never_ran_is_not_kept(compare):
    compare(("EVAL", COUNT, 2, "foo"), ("WATCH", "foo"), ("SET", "foo", 1), ("MULTI",),
            ("EVAL", COUNT, 1, "foo"), ("EXEC",), ("SCRIPT", "EXISTS", sha(COUNT)))


def test_the_cache_is_bounded_and_keeps_what_is_in_use(cluster, make_proxy):
    client = make_proxy(cluster, {"limits.script_cache": "16kb"}).connect()
    bodies = [f"return {number}{PADDING}" for number in range(40)]
    for body in bodies:
        client.call("EVAL", body, 1, "foo")
        assert client.call("EVALSHA", sha(bodies[0]), 1, "bar") == 0
    kept = client.call("SCRIPT", "EXISTS", *map(sha, bodies))
    assert (kept[0], kept[1], kept[-1]) == (1, 0, 1) and sum(kept) <= 16
    huge = "return 7 --" + "x" * 20_000
    client.call("SCRIPT", "LOAD", huge)
    assert [client.call("EVALSHA", sha(huge), 1, key) for key in KEYS] == [7, 7, 7]


@pytest.mark.needs_server("7.0", "scripts have no flags")
def test_a_full_node_runs_the_scripts_that_one_redis_would(compare, cluster, plain):
    servers = [cluster.owner("foo"), plain]
    compare(("SET", "foo", 1))
    try:
        for server in servers:
            server.call("CONFIG", "SET", "maxmemory", 1)
        assert compare(("EVAL", "return redis.call('GET', KEYS[1])", 1, "foo")) == [b"$1\r\n1\r\n"]
        assert compare(("EVAL", "#!lua flags=allow-oom\n" + COUNT, 1, "foo")) == [b":2\r\n"]
        for body in (COUNT, "#!lua\n" + COUNT):
            assert b"OOM" in compare(("EVAL", body, 1, "foo"))[0]
    finally:
        for server in servers:
            server.call("CONFIG", "SET", "maxmemory", 0)


@pytest.mark.parametrize("rule", ["-multi", "-exec", "-eval", "-script"])
def test_a_user_needs_only_the_command_that_it_sends(client, sign_in, rule):
    client.call("SCRIPT", "LOAD", COUNT)
    limited = sign_in(rule)
    assert [limited.call("EVALSHA", sha(COUNT), 1, "foo") for _ in range(3)] == [1, 2, 3]


def test_a_user_who_may_only_send_bodies_gets_nothing_from_a_hash(client, sign_in):
    limited = sign_in("-evalsha")
    assert limited.call("EVAL", COUNT, 1, "foo") == 1
    for key in ("foo", "bar"):
        assert "'evalsha'" in limited.attempt("EVALSHA", sha(COUNT), 1, key).text
    replies = limited.pipeline([("MULTI",), ("EVALSHA", sha(COUNT), 1, "foo"), ("EXEC",)])
    assert [reply.code for reply in replies[1:]] == ["NOPERM", "EXECABORT"]
    assert client.call("MGET", "foo", "bar") == [b"1", None]


def test_a_user_who_may_not_run_scripts_is_refused(client, sign_in):
    client.call("SCRIPT", "LOAD", COUNT)
    limited = sign_in("-@scripting")
    assert "'evalsha'" in limited.attempt("EVALSHA", sha(COUNT), 1, "foo").text
    assert limited.attempt("SCRIPT", "FLUSH").code == "NOPERM"
    assert client.call("EVALSHA", sha(COUNT), 1, "foo") == 1


@pytest.fixture
def impatient(cluster):
    cluster.call_all("CONFIG", "SET", "lua-time-limit", 10)
    yield cluster
    for node in cluster.nodes:
        with node.connect() as connection:
            wait_until(lambda: connection.pipeline([("SCRIPT", "KILL"), ("PING",)])[1] == b"PONG")
    cluster.call_all("CONFIG", "SET", "lua-time-limit", 5000)


def test_a_busy_script_holds_up_its_own_node_until_it_is_killed(impatient, make_proxy):
    proxy = make_proxy(impatient, {"proxy.threads": 1, "cluster.timeout": "60s"})
    runner, killer, owner = proxy.connect(), proxy.connect(), impatient.owner("foo").connect()
    assert killer.attempt("SCRIPT", "KILL").code == "NOTBUSY"
    runner.send("EVAL", "while true do end", 1, "foo")
    wait_until(lambda: owner.attempt("PING") != b"PONG")
    assert proxy.connect(3).attempt("EVAL", COUNT, 1, "foo").code == "BUSY"
    assert killer.pipeline([("PING",), ("INCR", "bar"), ("SCRIPT", "KILL")]) == [b"PONG", 1, b"OK"]
    assert "killed" in runner.read().text


@pytest.mark.threads
def test_a_busy_script_with_no_keys_shows_in_ping_and_transactions(impatient, make_proxy):
    proxy = make_proxy(impatient, {"cluster.timeout": "60s"})
    runner, other = proxy.connect(), proxy.connect()
    runner.send("EVAL", "while true do end", 0)
    wait_until(lambda: other.attempt("PING") != b"PONG")
    busy = other.attempt("PING")
    assert reworded(other.raw("PING")) in [reworded(node.connect().raw("PING"))
                                           for node in impatient.nodes]
    assert other.pipeline([("MULTI",), ("INCR", "foo"), ("EXEC",), ("SCRIPT", "KILL")]) == [
        b"OK", busy, ReplyError(f"EXECABORT Transaction discarded because of: {busy.text}"), b"OK"]
    assert "killed" in runner.read().text
    assert other.pipeline([("PING",), ("GET", "foo")]) == [b"PONG", None]


def test_functions_reach_every_shard(compare):
    compare(("FUNCTION", "LOAD", LIBRARY), *(("FCALL", "count", 1, key) for key in KEYS),
            ("FUNCTION", "LOAD", LIBRARY), ("FUNCTION", "STATS"), ("FUNCTION", "KILL"),
            ("FUNCTION", "DELETE", "shelf"), *(("FCALL", "count", 1, key) for key in KEYS))


def test_a_writing_script_across_slots_is_refused_with_advice(client):
    error = client.attempt("EVAL", COUNT, 2, "foo", "bar")
    assert error.code == "CROSSSLOT" and "hash tag" in error.text
