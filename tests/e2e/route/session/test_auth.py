"""The proxy's own password, and the cluster's users."""

import re

import pytest

from rig import Cluster, ReplyError, reworded, wait_until
from support.users import user
from support.versions import since

READER = ("reader", "reader-secret")
ADMIN = ("boss", "boss-secret")


@pytest.fixture(scope="module")
def guarded():
    with Cluster(password="cluster-secret") as cluster:
        cluster.call_all("ACL", "SETUSER", READER[0], "on", ">" + READER[1], "~app:*",
                         "+@all", "-@write", "-@dangerous", "-cluster",
                         "+acl|whoami", "+client|getname")
        cluster.call_all("ACL", "SETUSER", ADMIN[0], "on", ">" + ADMIN[1], "~*", "+@all")
        yield cluster


@pytest.fixture
def locked(guarded, make_proxy):
    guarded.flush()
    proxy = make_proxy(guarded, {"proxy.password": "proxy-secret", "log.level": "debug",
                                 "cluster.password": "cluster-secret",
                                 "proxy.slowlog_threshold": "0"})
    yield proxy
    assert "-secret" not in proxy.log()


def stranger(proxy):
    return proxy.connect(password=None)


def signed_in(proxy, *credentials):
    connection = stranger(proxy)
    assert connection.call("AUTH", *credentials) == b"OK"
    return connection


def test_the_password_guards_the_listener_as_requirepass_does(locked, make_server):
    commands = [("GET", "foo"), ("PING",), ("NOPE",), ("GET",), ("MULTI",), ("AUTH", "wrong"),
                ("AUTH", "default", "proxy-secre"), ("AUTH", "proxy-secret\0"), ("AUTH", ""),
                ("AUTH", "a", "b", "c"), ("AUTH", "nobody", "proxy-secret"),
                ("HELLO", 3, "AUTH", "default", "wrong"), ("GET", "foo"), ("AUTH", "proxy-secret"),
                ("GET", "foo"), ("AUTH", "wrong"), ("GET", "foo"), ("ACL", "WHOAMI"),
                *since("6.2", ("RESET",)), ("GET", "foo"), ("AUTH", "default", "proxy-secret"),
                ("PING",)]
    plain = stranger(make_server(password="proxy-secret"))
    ours = b"".join(stranger(locked).pipeline_raw(commands))
    # Since 7.2, a server leaves a failed AUTH unanswered if an earlier reply is still unsent.
    theirs = b"".join(plain.raw(*command) for command in commands)
    assert reworded(ours) == reworded(theirs)


def test_hello_needs_and_takes_credentials(locked):
    client = stranger(locked)
    assert client.attempt("HELLO", 3).code == "NOAUTH"
    assert client.call("HELLO", 3, "AUTH", *READER, "SETNAME", "web")[b"proto"] == 3
    assert client.pipeline([("ACL", "WHOAMI"), ("CLIENT", "GETNAME")]) == [b"reader", b"web"]


@pytest.mark.parametrize("start, error", [(b"*11\r\n", b"multibulk"),
                                          (b"*1\r\n$16385\r\n", b"bulk")])
def test_a_stranger_may_send_little(locked, start, error):
    client = stranger(locked)
    client.write(start)
    expected = b"-ERR Protocol error: unauthenticated %s length\r\n" % error
    assert client.read_until_closed() == expected


def test_the_default_user_is_checked_against_the_proxy_alone(locked, cluster, make_proxy):
    assert stranger(locked).attempt("AUTH", "cluster-secret").code == "WRONGPASS"
    before_open_cluster = stranger(make_proxy(cluster, {"proxy.password": "proxy-secret"}))
    for name in ("default", "DEFAULT", "default\0", ""):
        assert before_open_cluster.attempt("AUTH", name, "anything").code == "WRONGPASS"
    assert before_open_cluster.attempt("GET", "foo").code == "NOAUTH"


def test_without_a_password_auth_is_the_clusters_to_judge(compare):
    compare(("AUTH", "x"))
    compare(("AUTH", "nobody", "x"), ("AUTH", "default", "x"), ("GET", "foo"))


@pytest.mark.threads
def test_a_users_commands_run_with_that_users_rights(locked):
    default = signed_in(locked, "proxy-secret")
    default.pipeline([("MSET", "app:1", 1, "app:2", 2, "other", 3), ("SADD", "app:s", 1),
                      ("SADD", "private", 2)])
    for reader in [signed_in(locked, *READER) for _ in range(4)]:
        assert reader.call("MGET", "app:1", "app:2") == [b"1", b"2"]
        for command in [("SET", "app:1", 9), ("GET", "other"), ("MGET", "app:1", "other"),
                        ("SUNION", "app:s", "private"), ("RENAME", "app:1", "app:9"),
                        ("BLPOP", "app:a", "app:b", 1), ("FLUSHALL",), ("KEYS", "*"), ("INFO",),
                        ("CONFIG", "GET", "save"), ("PROXY", "NODE", "other", "GET", "other")]:
            assert reader.attempt(*command).code == "NOPERM", command
    assert default.call("MGET", "app:1", "other") == [b"1", b"3"]


ADMINISTRATION = [("CLIENT", "LIST"), ("CLIENT", "KILL", "ID", 99999), ("CLIENT", "UNBLOCK", 1),
                  ("PROXY", "NODES"), ("PROXY", "KEYSLOT", "a"), ("PROXY", "REFRESH"),
                  ("PROXY", "SLOWLOG"), ("PROXY", "HOTKEYS"), ("PROXY", "RELOAD")]


@pytest.mark.parametrize("command", ADMINISTRATION, ids=lambda command: " ".join(command[:2]))
def test_administration_follows_the_clusters_acls(locked, command):
    assert signed_in(locked, *READER).attempt(*command).code == "NOPERM"
    assert not isinstance(signed_in(locked, *ADMIN).attempt(*command), ReplyError)


def test_a_failed_auth_or_a_reset_gives_no_more_rights(locked):
    reader = signed_in(locked, *READER)
    for attempt in [("AUTH", ADMIN[0], "wrong"), ("AUTH", "wrong"),
                    ("HELLO", 2, "AUTH", ADMIN[0], "wrong")]:
        assert reader.attempt(*attempt).code == "WRONGPASS"
        assert reader.attempt("SET", "other", 1).code == "NOPERM"
    reader.call("RESET")
    assert reader.attempt("GET", "app:1").code == "NOAUTH"


def test_a_change_of_user_reaches_a_tracking_clients_own_links(locked):
    client = signed_in(locked, *ADMIN)
    client.pipeline([("HELLO", 3), ("CLIENT", "TRACKING", "ON"), ("GET", "other")])
    client.call("AUTH", *READER)
    assert client.attempt("GET", "other").code == "NOPERM"


def links_of(node, pattern):
    return set(re.findall(rb"(?m)^id=(\d+) .*" + pattern, node.call("CLIENT", "LIST")))


def test_a_deleted_user_loses_access_and_its_links_close_with_it(locked, guarded):
    guarded.call_all("ACL", "SETUSER", "temp", "on", ">temp-secret", "~*", "+@all")
    node = guarded.owner("foo")
    with signed_in(locked, "temp", "temp-secret") as first:
        first.call("GET", "foo")
        # Not the link that checks passwords, which stays for 30 s under the last user checked.
        links = links_of(node, rb"cmd=(?!auth).*user=temp")
        assert links
    wait_until(lambda: not links & links_of(node, b"user=temp"))
    second = signed_in(locked, "temp", "temp-secret")
    second.call("GET", "foo")
    guarded.call_all("ACL", "DELUSER", "temp")
    # The proxy closes it, as one Redis does, and may do so before a node refuses the command.
    with pytest.raises((ReplyError, ConnectionError), match="WRONGPASS|closed|reset"):
        second.call("GET", "foo")
    assert stranger(locked).attempt("AUTH", "temp", "temp-secret").code == "WRONGPASS"


def test_no_report_shows_a_secret(locked):
    client = signed_in(locked, *ADMIN)
    client.pipeline([("HELLO", 2, "AUTH", *ADMIN), ("CONFIG", "SET", "nope", "a-secret"),
                     ("PROXY", "ALL", "ECHO", "a-secret"), ("AUTH", "proxy-secret")])
    log = client.raw("PROXY", "SLOWLOG", "GET", -1)
    assert b"HELLO" in log
    assert b"-secret" not in log + client.raw("INFO", "everything") + client.raw("CLIENT", "LIST")


def test_killing_by_an_unknown_user_is_an_error(compare):
    compare(("CLIENT", "KILL", "USER", "nobody"),
            ("CLIENT", "KILL", "USER", "default", "ID", 10 ** 9))


@pytest.mark.parametrize("password, shown", [(None, "app"), ("door", "default")])
def test_a_client_is_known_by_the_user_that_it_runs_as(cluster, make_proxy, password, shown):
    with user(cluster, "app", "~*", "+@all"):
        proxy = make_proxy(cluster, {"cluster.username": "app", "cluster.password": "secret",
                                     **({"proxy.password": password} if password else {})})
        client, other = proxy.connect(password=password), proxy.connect(password=password)
        assert other.call("ACL", "WHOAMI") == shown.encode()
        assert f" user={shown} ".encode() in client.call("CLIENT", "LIST")
        assert client.call("CLIENT", "KILL", "USER", shown, "ID", other.call("CLIENT", "ID")) == 1


@pytest.mark.todays_servers
def test_logins_that_come_together_each_get_their_own_verdict(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.threads": 1})
    with user(cluster, "app", "~*", "+@all"):
        clients = [proxy.connect() for _ in range(24)]
        passwords = ["secret", "wrong", "secret"] * 8
        # So that the proxy reads them all in one turn.
        proxy.process.freeze()
        for client, password in zip(clients, passwords):
            client.send("AUTH", "app", password)
        proxy.process.thaw()
        assert [client.read_raw()[:10] for client in clients] == [
            b"+OK\r\n" if password == "secret" else b"-WRONGPASS" for password in passwords]
