"""Valkey's `db=` rules hold for databases under a prefix, of which the nodes know nothing."""

import pytest

from support.databases import prefix, select, stored
from support.users import log_in, user

pytestmark = [pytest.mark.needs_server("Valkey 9.1", "rights to databases"),
              pytest.mark.todays_servers]

ALL = ("+@all", "~*")
LOG_IN = ("AUTH", "few", "secret")


def test_a_confined_user_is_as_on_one_server(cluster, plain, compare):
    rules = (*ALL, "db=0,2")
    plain.call("ACL", "SETUSER", "few", "reset", "on", ">secret", *rules)
    with user(cluster, "few", *rules):
        compare(("SELECT", 1), ("SET", "foo", "secret"), LOG_IN, ("GET", "foo"), ("KEYS", "*"),
                ("MGET", "foo", "bar"), ("SCAN", 0), ("RANDOMKEY",), ("DBSIZE",), ("FLUSHDB",),
                ("PING",), ("SELECT", 2), ("SELECT", 1), ("SET", "bar", 1), ("COPY", "bar", "c"),
                ("MOVE", "bar", 1), ("COPY", "bar", "c", "DB", 1), ("MOVE", "bar", 0),
                ("SWAPDB", 2, 1), ("SWAPDB", 1, 2), ("SWAPDB", 0, 2), ("FLUSHALL",),
                ("MULTI",), ("SELECT", 1), ("EXEC",))
        compare(("ACL", "SETUSER", "few", "alldbs"), ("SELECT", 1), ("GET", "foo"),
                ("ACL", "SETUSER", "few", "resetdbs", "db=0"), ("GET", "foo"), ("RESET",))
    plain.call("ACL", "DELUSER", "few")


def test_a_selector_for_database_0_gives_nothing_elsewhere(cluster, proxy):
    select(proxy, 1).call("SET", "foo", "secret")
    with user(cluster, "few", *ALL, "-get", "db=0,1", "(+get ~* db=0)"):
        few = log_in(proxy, "few")
        assert "each of this user's selectors" in few.attempt("SELECT", 1).text
        assert few.attempt("PROXY", "NODE", "foo", "GET", prefix(1) + b"foo").code == "NOPERM"


def test_rules_that_cannot_be_read_allow_nothing(cluster, make_proxy):
    blind = (*ALL, "-acl|getuser")
    with user(cluster, "own", *blind), user(cluster, "few", *blind), user(cluster, "admin", *ALL):
        proxy = make_proxy(cluster, {"cluster.username": "own", "cluster.password": "secret"})
        assert "+acl|getuser" in log_in(proxy, "few").attempt("SELECT", 1).text
        log_in(proxy, "admin").pipeline([("SELECT", 1), ("SET", "foo", 1)])
        assert stored(cluster) == {prefix(1) + b"foo"}


def test_rights_under_a_rule_are_judged_in_the_clusters_own_database(make_cluster, make_proxy):
    cluster = make_cluster(config={"cluster-databases": 4})
    proxy = make_proxy(cluster, {"keys.tag": "job:{*}"})
    rules = ("+@all", "~job:1", "~~slot~*", "db=3")
    with user(cluster, "few", *rules), user(cluster, "lone", *rules, "-multi"):
        for name in ("few", "lone"):
            client = log_in(proxy, name)
            client.call("SELECT", 3)
            assert client.pipeline([("SET", "job:1", name), ("GET", "job:1")]) == [
                b"OK", name.encode()]
            assert client.attempt("GET", "job:2").code == "NOPERM"


def test_a_right_in_one_of_the_clusters_own_databases_opens_no_other(
        make_cluster, make_proxy, make_server):
    cluster, plain = make_cluster(config={"cluster-databases": 4}), make_server()
    proxy = make_proxy(cluster, {"keys.tag": "job:{*}", "proxy.threads": 1})
    for server in (*cluster.nodes, plain):
        server.call("ACL", "SETUSER", "few", "on", ">secret", "+@all", "~job:1", "~~slot~{*}job:*",
                    "db=0,2,3", "(+@all ~* db=1,3)")
    commands = [
        LOG_IN, ("SELECT", 3), ("SET", "job:2", 1), ("GET", "job:2"), ("SELECT", 2),
        ("GET", "job:2"), ("SET", "job:2", 2), ("SELECT", 0), ("GET", "job:2"), ("SELECT", 3),
        ("MULTI",), ("SELECT", 2), ("GET", "job:2"), ("EXEC",),
        ("COPY", "job:2", "job:2", "DB", 1), ("COPY", "job:2", "job:2", "DB", 2), ("SELECT", 2),
        ("MULTI",), ("SELECT", 3), ("GET", "job:2"), ("EXEC",)]
    ours, theirs = ([getattr(reply, "code", reply) for reply in end.connect().pipeline(commands)]
                    for end in (proxy, plain))
    assert ours == theirs
    assert theirs.count("NOPERM") == 5
