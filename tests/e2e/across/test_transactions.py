"""MULTI, EXEC and WATCH, in one slot and across slots, on a cluster that stays as it is."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import ReplyError, wait_until
from support.versions import RESP3_TRACKING

MULTI, EXEC = ("MULTI",), ("EXEC",)
ABORTED = ReplyError("EXECABORT Transaction discarded because of previous errors.")


def run(client, *commands):
    return client.pipeline([MULTI, *commands, EXEC])[-1]


def blocks_run(cluster):
    return sum(node.calls("exec") for node in cluster.primaries())


def leased_links(proxy):
    return proxy.figure("leased_links")


@pytest.fixture
def sign_in(cluster, proxy):
    def connect(*rules):
        cluster.call_all("ACL", "SETUSER", "limited", "on", ">secret", "+@all", *rules)
        connection = proxy.connect()
        connection.call("AUTH", "limited", "secret")
        return connection
    yield connect
    cluster.call_all("ACL", "DELUSER", "limited")


@pytest.mark.needs_server("7.0", "SAVE may be queued")
def test_misuse_gets_the_errors_of_one_redis(compare):
    write = ("INCR", "foo")
    compare(EXEC, ("DISCARD",), ("UNWATCH",), MULTI, EXEC, ("EXEC", "now"))
    compare(MULTI, write, MULTI, ("WATCH", "foo"), EXEC)
    for mistake in (("NOSUCH",), ("GET",), ("SAVE",), ("EXEC", "now"), ("DISCARD", "now")):
        compare(MULTI, write, mistake, write, EXEC, ("GET", "foo"))
    compare(MULTI, write, ("LPOP", "foo"), ("MSET", "foo", 1, "bar"), write, EXEC)
    compare(("WATCH", "foo"), MULTI, write, ("RESET",), EXEC, write, MULTI, write, EXEC)


@pytest.mark.needs_server("7.0", "an unknown command is quoted otherwise")
def test_what_only_a_later_redis_accepts_runs_nothing(compare, make_cluster, make_proxy):
    compare(("GET", "foo"))
    compare(MULTI, ("SET", "bar", 1), ("ZRANK", "foo", "m", "WITHSCORE"), EXEC, ("GET", "bar"))
    older = make_cluster(primaries=1, config={"rename-command": 'GETDEL ""'})
    client = make_proxy(older).connect()
    client.call("GET", "foo")
    replies = client.pipeline([MULTI, ("SET", "bar", 1), ("GETDEL", "foo"), EXEC, ("GET", "bar")])
    assert replies[2:] == [older.nodes[0].connect().attempt("GETDEL", "foo"), ABORTED, None]


@pytest.mark.parametrize("command, code", [
    (("DEBUG", "SLEEP", 0), "ERR"), (("EVAL", "return 1", 2, "foo", "bar"), "CROSSSLOT")])
def test_a_command_that_the_proxy_refuses_runs_nothing(client, command, code):
    replies = client.pipeline([MULTI, ("SET", "foo", 1), command, ("SET", "bar", 1), EXEC])
    assert (replies[2].code, replies[-1]) == (code, ABORTED)
    assert client.call("EXISTS", "foo", "bar") == 0


def test_keyless_commands_leave_one_slot_one_block(compare, cluster):
    write = ("INCR", "foo")
    compare(MULTI, ("PING",), write, ("ECHO", "a"), ("SELECT", 0), write, ("UNWATCH",),
            ("EVAL", "return 5", 0), ("CLIENT", "SETNAME", "n"), ("PUBLISH", "news", "m"), write,
            ("CLIENT", "GETNAME"), ("BLPOP", "{foo}none", 0), EXEC)
    # The other is the empty one that asks whether the user may run MULTI.
    assert blocks_run(cluster) == 2


def test_whole_keyspace_and_emulated_commands_run_in_their_place(compare):
    compare(MULTI, ("SADD", "foo", 1), ("DBSIZE",), ("SADD", "bar", 2), ("DBSIZE",),
            ("SUNIONSTORE", "c", "foo", "bar"), ("SADD", "bar", 3), ("SCARD", "c"), ("KEYS", "f*"),
            ("FLUSHALL",), ("MSET", "foo", 1, "c", 2), ("MGET", "c", "bar", "foo", "c"),
            ("DEL", "foo", "bar", "foo"), EXEC, ("DBSIZE",))


def test_pipelined_transactions_keep_their_order(compare):
    compare(*[command for key in ("foo", "bar", "foo") * 100
              for command in (MULTI, ("INCR", key), ("GET", key), EXEC, ("APPEND", key, ""))])


def test_a_large_transaction_has_one_block_per_slot(compare, cluster):
    tags = range(500)
    compare(MULTI, *((name, f"{{{tag}}}{name}", "v") for name in ("SET", "RPUSH") for tag in tags),
            ("MGET", *(f"{{{tag}}}SET" for tag in tags)), EXEC)
    assert blocks_run(cluster) in (len(tags), len(tags) + 1)


def test_the_queue_and_the_watched_keys_are_bounded(cluster, make_proxy):
    client = make_proxy(cluster, {"limits.input": "1mb"}).connect()
    client.call("MULTI")
    replies = [client.attempt("SET", "foo", "x" * 100_000) for _ in range(12)]
    assert "[limits] input" in replies[10].text and client.attempt("EXEC") == ABORTED
    replies = [client.attempt("WATCH", f"{number:100000}") for number in range(12)]
    assert "[limits] input" in replies[10].text and run(client, ("SET", "foo", 1)) is None
    assert client.call("EXISTS", "foo") == 0


@pytest.mark.parametrize("mode", ["split", "strict"])
def test_without_emulation_a_transaction_has_one_slot(cluster, make_proxy, mode):
    client = make_proxy(cluster, {"cluster.cross_slot": mode}).connect()
    for second in (("SET", "bar", 1), ("DEL", "foo", "bar")):
        replies = client.pipeline([MULTI, ("SET", "foo", 1), second, EXEC])
        assert (replies[2].code, replies[3]) == ("CROSSSLOT", ABORTED)
    client.call("WATCH", "foo")
    assert client.attempt("WATCH", "bar").code == "CROSSSLOT"
    assert run(client, ("SET", "bar", 1)) == ABORTED
    assert run(client, ("INCR", "foo"), ("MGET", "foo", "{foo}b")) == [1, [b"1", None]]


def test_only_a_transaction_across_slots_is_counted_as_not_atomic(client, proxy):
    def count():
        return proxy.figure("cross_slot_requests")
    run(client, ("SET", "foo", 1), ("PING",), ("SET", "{foo}b", 1))
    assert count() == 0
    run(client, ("SET", "foo", 1), ("SET", "bar", 1))
    assert count() == 1


@pytest.mark.parametrize("rules", [("~*", "-exec"), ("~foo",), ("~*", "-incr", "-discard")],
                         ids=str)
@pytest.mark.parametrize("other", ["{foo}b", "bar"])
def test_a_denied_command_runs_nothing(client, sign_in, rules, other):
    limited = sign_in(*rules)
    error = run(limited, ("SET", "foo", 1), ("INCR", other))
    assert error.code == "EXECABORT" and "NOPERM" in error.text
    assert client.call("EXISTS", "foo", other) == 0
    assert limited.call("GET", "foo") is None


def test_a_denied_publish_runs_nothing(client, sign_in):
    error = run(sign_in("~*", "-publish"), ("SET", "foo", 1), ("PUBLISH", "news", 1))
    assert error.code == "EXECABORT" and "NOPERM" in error.text
    assert client.call("EXISTS", "foo") == 0


def test_a_limited_user_runs_what_it_may_once(sign_in):
    limited = sign_in("~foo", "~bar", "-discard")
    assert run(limited, ("INCR", "foo"), ("INCR", "bar"), ("MGET", "foo", "bar")) == [
        1, 1, [b"1", b"1"]]


@pytest.mark.parametrize("ending", [[MULTI, ("DISCARD",)], [("UNWATCH",)], [MULTI, EXEC],
                                    [MULTI, ("GET",), EXEC], [("RESET",)]], ids=str)
def test_an_ended_watch_leaves_nothing_on_its_links(cluster, make_proxy, ending):
    proxy = make_proxy(cluster, {"proxy.threads": 1})
    client = proxy.connect()
    client.pipeline([("WATCH", "foo", "bar"), *ending])
    assert leased_links(proxy) == 0
    proxy.call("MSET", "foo", 1, "bar", 1)
    client.call("WATCH", "{foo}b", "{bar}b")
    assert run(client, ("INCR", "foo")) == [2]


def test_watching_reuses_links_and_a_client_that_leaves_frees_its_own(client, proxy, cluster):
    def connections():
        return int(cluster.owner("foo").info("stats")["total_connections_received"])
    before = connections()
    for number in range(1, 31):
        client.call("WATCH", "foo", "bar")
        assert run(client, ("INCR", "foo"), ("INCR", "bar")) == [number, number]
    assert connections() - before < 10
    client.pipeline([("WATCH", "foo"), MULTI, ("INCR", "foo")])
    client.close()
    wait_until(lambda: leased_links(proxy) == 0)
    assert proxy.call("GET", "foo") == b"30"


@pytest.mark.parametrize("watched", [["foo"], ["foo", "bar", "c"], [f"k{n}" for n in range(50)]],
                         ids=["one", "three", "fifty"])
def test_a_change_to_any_watched_key_aborts_before_any_part_runs(client, proxy, watched):
    bodies = [[("SET", "x", 1)], [("SET", "x", 1), *(("SET", key, 1) for key in watched)],
              [("SET", "x", 1), ("RPUSH", f"{{{watched[0]}}}q", 1)], [("DBSIZE",), ("SET", "x", 1)]]
    for body in bodies:
        for key in (watched[0], watched[-1]):
            client.call("WATCH", *watched)
            proxy.call("SET", key, 0)
            assert run(client, *body) is None
            assert client.call("EXISTS", "x") == 0
        client.call("WATCH", *watched)
        assert len(run(client, *body)) == len(body)
        assert client.call("DEL", "x") == 1


def test_a_watch_outlives_a_change_of_protocol(client, proxy):
    client.pipeline([("HSET", "foo", "a", 1), ("WATCH", "foo"), ("HELLO", 3)])
    assert run(client, ("HGETALL", "foo")) == [{b"a": b"1"}]
    client.pipeline([("WATCH", "foo"), ("HELLO", 2), ("DEL", "foo")])
    assert run(client, ("HGETALL", "foo")) is None


@RESP3_TRACKING
def test_a_read_in_a_watched_transaction_is_not_left_in_a_clients_cache(proxy):
    client = proxy.connect(3)
    client.pipeline([("CLIENT", "TRACKING", "ON"), ("WATCH", "foo")])
    assert run(client, ("GET", "foo")) == [None]
    assert not client.pushes
    proxy.call("SET", "foo", 1)
    assert client.push()[0] == b"invalidate"


@pytest.mark.threads
@pytest.mark.parametrize("keys", [["foo"], ["foo", "bar", "c"]], ids=["one_slot", "across"])
def test_competing_watchers_lose_no_update(proxy, keys):
    def add(turn):
        client, order = proxy.connect(), keys[turn % len(keys):] + keys[:turn % len(keys)]
        for _ in range(25):
            def attempt():
                client.call("WATCH", *order)
                values = [int(value or 0) + 1 for value in client.call("MGET", *order)]
                return run(client, *(("SET", *pair) for pair in zip(order, values)))
            assert wait_until(attempt) == [b"OK"] * len(keys)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(4)))
    assert proxy.call("MGET", *keys) == [b"100"] * len(keys)
