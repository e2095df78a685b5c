"""What the proxy serves itself needs a positive answer, and a revoked user keeps nothing."""

import pytest

from rig import encode, wait_until
from support.blocked import wait_blocked
from support.cross_slot import error_of, helper_keys
from support.users import log_in, user, wait_closed
from support.versions import ALL_CHANNELS, case

EVERYTHING = ("~*", *ALL_CHANNELS, "+@all")


def test_a_hidden_command_is_no_permission(make_cluster, make_proxy):
    cluster = make_cluster(1, config={"rename-command": ['SLOWLOG ""', 'LATENCY ""']})
    proxy = make_proxy(cluster, {"proxy.slowlog_threshold": 0})
    proxy.call("SET", "foo", "private")
    with user(cluster, "reader", "~*", "+get"):
        reader = log_in(proxy, "reader")
        for command in [("SLOWLOG", "GET"), ("HOTKEYS",), ("RELOAD",), ("NODES",)]:
            assert reader.attempt("PROXY", *command).code == "NOPERM"
    assert b"private" in proxy.connect().raw("PROXY", "SLOWLOG", "GET")


@pytest.mark.parametrize("reply", [b"-ERR unknown command 'CONFIG'\r\n", b"-ERR whatever\r\n"])
def test_an_unknown_answer_does_not_reload(make_fake_node, make_proxy, reply):
    proxy = make_proxy([make_fake_node({"CONFIG": reply}).address])
    proxy.wait_for_log("slot map")
    assert proxy.connect().attempt("PROXY", "RELOAD").code == "NOPERM"
    assert "reloaded" not in proxy.log()


def test_a_denial_stands_while_the_cluster_is_away(make_cluster, make_proxy):
    cluster = make_cluster(1)
    cluster.call_all("ACL", "SETUSER", "own", "on", ">secret", *EVERYTHING, "-config")
    proxy = make_proxy(cluster, {"cluster.username": "own", "cluster.password": "secret",
                                 "cluster.timeout": "200ms"})
    client = proxy.connect()
    assert client.attempt("PROXY", "RELOAD").code == "NOPERM"
    cluster.nodes[0].kill()
    assert client.attempt("PROXY", "RELOAD").code == "UNAVAILABLE"


@pytest.mark.parametrize("command", [
    ("PING",), ("ECHO", "x"), ("SELECT", 0), ("ROLE",), ("CLIENT", "ID"), ("CLIENT", "INFO"),
    ("CLIENT", "SETNAME", "x"), ("CLIENT", "TRACKING", "ON"), ("ACL", "WHOAMI"),
    ("CLIENT", "PAUSE", 0),
    ("LMOVE", "foo", "bar", "LEFT", "LEFT"), ("RENAME", "foo", "bar"), ("SUNION", "foo", "bar"),
    ("MSETNX", "foo", 1, "bar", 1)], ids=lambda command: " ".join(map(str, command[:2])))
def test_a_command_is_denied_as_by_one_redis(cluster, proxy, plain, command):
    rules = ("~*", "+get", "+multi", "+exec", "+llen", "+exists", "+memory", "+set")
    plain.call("ACL", "SETUSER", "few", "reset", "on", ">secret", *rules)
    with user(cluster, "few", *rules):
        ours, theirs = log_in(proxy, "few"), log_in(plain, "few")
        assert ours.raw(*command) == theirs.raw(*command)
        block = [("MULTI",), ("SET", "foo", 1), command, ("EXEC",)]
        assert ours.pipeline(block)[-1].code == "EXECABORT"
    assert proxy.call("GET", "foo") is None


@pytest.mark.parametrize("rules, history", [
    ("", "MULTI; UNWATCH; DISCARD; UNSUBSCRIBE; PUNSUBSCRIBE a; SUNSUBSCRIBE; SUNSUBSCRIBE a b;"
         "PUBSUB SHARDNUMSUB"),
    ("+@all", "UNSUBSCRIBE; PUNSUBSCRIBE a; SUNSUBSCRIBE; PUBSUB SHARDNUMSUB; DISCARD; UNWATCH"),
    ("~* +@all -multi", "MULTI; INCR a; INCR b; EXEC; MGET a b"),
    ("~* +@all -discard", "MULTI; SET a 1; DISCARD; EXEC; GET a"),
    ("~* +@all -unwatch", "WATCH {a}1 {a}2; MULTI; UNWATCH; EXEC; GET a"),
    ("~* +@all -watch", "WATCH a; MULTI; SET a 1; EXEC; WATCH a b; MULTI; EXEC"),
    ("~a +@all", "WATCH a b; SET a 1; MULTI; GET a; EXEC; WATCH a {a}1; SET a 2; MULTI; EXEC"),
    ("~a +@all", "WATCH a; WATCH b; SET a 1; MULTI; GET a; EXEC"),
    ("~a +@all", "WATCH b; AUTH default x; WATCH b; MULTI; GET b; EXEC"),
    ("~* +@all -watch", "AUTH default x; WATCH a; AUTH few secret; WATCH a"),
    ("~* +@all -exec", "MULTI; DISCARD; SET a 1; GET a; SET b 1; SET c 1"),
    case("7.0", "the rule on SORT", "~list ~pub:* +@all",
         "RPUSH list 1; SORT list GET pub:*; SORT_RO list BY pub:* GET #; SORT list GET # GET;"
         "SORT list BY nosort; SORT a GET pub:*; SORT list GET # STORE a"),
    case("7.0", "rights to read or to write", "%R~* %W~list +@all",
         "RPUSH list 1; SORT list GET pub:* GET #"),
])
def test_a_history_is_judged_as_by_one_redis(cluster, proxy, plain, protocol, rules, history):
    plain.call("ACL", "SETUSER", "few", "reset", "on", ">secret", *rules.split())
    with user(cluster, "few", *rules.split()):
        ours, theirs = log_in(proxy, "few", protocol), log_in(plain, "few", protocol)
        for command in history.split(";"):
            replies = []
            for connection in ours, theirs:
                connection.send(*command.split())
                replies.append(repr(connection.read()))
            assert replies[0] == replies[1], command


def test_no_message_follows_a_named_users_unsubscribe(cluster, proxy, client):
    with user(cluster, "listener", *EVERYTHING):
        listener = log_in(proxy, "listener")
        listener.call("SUBSCRIBE", "news")
        client.write(encode("PUBLISH", "news", "x") * 3000)
        listener.read()
        listener.write(encode("UNSUBSCRIBE") + encode("ECHO", "done"))
        while listener.read()[0] == b"message":
            pass
        assert listener.read() == b"done"


@pytest.mark.threads
@pytest.mark.parametrize("change", [("DELUSER", "gone"), ("SETUSER", "gone", "off")],
                         ids=["deleted", "disabled"])
@pytest.mark.parametrize("where", ["this proxy", "another proxy", "one node"])
def test_a_revoked_user_loses_its_connections(cluster, proxy, make_proxy, change, where):
    with user(cluster, "gone", *EVERYTHING), user(cluster, "stays", *EVERYTHING):
        idle, waiter, listener = (log_in(proxy, "gone") for _ in range(3))
        other = log_in(proxy, "stays")
        waiter.send("BLPOP", "bar", "foo", 0)
        listener.call("SUBSCRIBE", "news")
        before = cluster.owner("c").calls("auth")
        wait_until(lambda: cluster.owner("c").calls("auth") > before + 4, "a check of the users")
        changer = {"this proxy": proxy, "one node": cluster.owner("c")}.get(where)
        (changer or make_proxy(cluster)).call("ACL", *change)
        for connection in idle, waiter, listener:
            wait_closed(connection)
        assert other.call("SET", "foo", 1) == b"OK"


@pytest.mark.threads
@pytest.mark.parametrize("way", [(), ("PROXY", "ALL"), ("PROXY", "NODE", "foo")], ids=len)
def test_a_user_that_is_made_again_at_once_loses_its_connections(cluster, make_proxy, way):
    proxy = make_proxy(cluster, {"proxy.threads": 2})
    with user(cluster, "again", *EVERYTHING), user(cluster, "stays", *EVERYTHING):
        connections, other = [log_in(proxy, "again") for _ in range(4)], log_in(proxy, "stays")
        proxy.connect().pipeline([(*way, "ACL", "DELUSER", "nobody", "again"),
                                  (*way, "ACL", "SETUSER", "again", "on", ">secret", *EVERYTHING)])
        for connection in connections:
            wait_closed(connection)
        assert other.call("SET", "foo", 1) == log_in(proxy, "again").call("SET", "foo", 1) == b"OK"


@pytest.mark.parametrize("commands", [
    [("GET", "foo")], [("BLPOP", "bar", 0)], [("WATCH", "bar")], [("SUBSCRIBE", "news")],
    [("MSET", "foo", 1, "bar", 1)], [("MULTI",), ("GET", "foo"), ("EXEC",)],
], ids=lambda commands: commands[0][0])
def test_a_client_whose_password_a_new_link_is_refused_is_closed(cluster, proxy, commands):
    with user(cluster, "stale", *EVERYTHING):
        client = log_in(proxy, "stale")
        client.pipeline([("MULTI",), ("GET", "bar"), ("EXEC",)])
        cluster.call_all("ACL", "SETUSER", "stale", "resetpass", ">new")
        cluster.owner("foo").call("CLIENT", "KILL", "USER", "stale")
        assert "WRONGPASS" in client.pipeline(commands)[-1].text
        wait_closed(client)


def test_a_changed_password_closes_nobody_whose_links_are_open(cluster, proxy):
    with user(cluster, "kept", *EVERYTHING):
        client = log_in(proxy, "kept")
        client.call("SET", "bar", 1)
        proxy.call("ACL", "SETUSER", "kept", "resetpass", ">new")
        node = cluster.owner("bar")
        wait_until(lambda: node.calls("acl|getuser") or node.calls("acl") > 1)
        assert client.call("GET", "bar") == b"1"


def test_a_deleted_waiter_passes_its_turn_on(cluster, proxy):
    with user(cluster, "first", *EVERYTHING):
        first, second = log_in(proxy, "first"), proxy.connect()
        for count, waiter in enumerate([first, second], 1):
            waiter.send("BLPOP", "bar", "foo", 0)
            wait_blocked(proxy, count)
    cluster.owner("foo").call("RPUSH", "foo", "job")
    assert second.read() == [b"foo", b"job"]


def test_a_denied_script_evicts_nothing(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.script_cache": "64kb"})
    client = proxy.connect()
    digest = client.call("SCRIPT", "LOAD", "return 1")
    cluster.call_all("SCRIPT", "FLUSH")
    with user(cluster, "reader", "~*", "+get"):
        reader = log_in(proxy, "reader")
        body = "return 2 --" + "x" * (64 * 1024 - 600)
        for command in [("EVAL", body, 0), ("SCRIPT", "LOAD", body), ("SCRIPT", "FLUSH")]:
            assert reader.attempt(*command).code == "NOPERM"
    assert client.call("EVALSHA", digest, 1, "foo") == 1


@pytest.mark.needs_server("6.2", "BLMOVE")
def test_a_waiter_who_cannot_discard_leaves_one_copy(cluster, proxy, client):
    with user(cluster, "mover", *EVERYTHING, "-unlink"):
        mover = log_in(proxy, "mover")
        mover.send("BLMOVE", "foo", "bar", "LEFT", "RIGHT", 0)
        wait_blocked(cluster.owner("foo"), 1)
        client.call("RPUSH", "foo", "job")
        assert "NOPERM" in error_of(mover.read())
    client.call("PROXY", "RECOVER")
    assert client.call("LRANGE", "foo", 0, -1) + client.call("LRANGE", "bar", 0, -1) == [b"job"]
    assert helper_keys(cluster) == []


def test_logins_and_operators_need_no_free_lease(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.leases": 1})
    holder = proxy.connect()
    holder.send("BLPOP", "foo", 0)
    wait_blocked(cluster.owner("foo"), 1)
    assert proxy.connect().attempt("BLPOP", "bar", 0).code == "UNAVAILABLE"
    with user(cluster, "operator", *EVERYTHING):
        operator = log_in(proxy, "operator")
        assert operator.call("PROXY", "ALL", "PING")[1::2] == [b"PONG"] * 6
        assert operator.attempt("SCRIPT", "KILL").code == "NOTBUSY"
        assert operator.call("CLIENT", "UNBLOCK", 1) in (0, 1)
