"""SORT with patterns in a script, which a cluster node refuses."""

import pytest

CALL = "return redis.pcall('sort', KEYS[1], unpack(ARGV))"
DATA = [("RPUSH", "{t}list", 3, 1, 4, 1, 5, 9), ("SADD", "{t}set", 3, 1, 4, 5),
        ("ZADD", "{t}zset", 1, 9, 2, 3, 3, 4), ("SET", "{t}text", "x"),
        ("MSET", "{t}w1", 7, "{t}w3", -2.5, "{t}w4", 7, "{t}w5", "1e1", "{t}n1", "d", "{t}n3", "b",
         "{t}n4", "a", "{t}n5", "c"),
        ("HSET", "{t}h1", "f", 2), ("HSET", "{t}h3", "f", 1), ("SET", "{t}h4", "no hash")]
OPTIONS = [
    "BY {t}w*", "BY {t}w* DESC", "DESC BY {t}w* ASC LIMIT 1 2", "BY {t}w* LIMIT -1 -1",
    "BY {t}w* LIMIT 2 100", "BY {t}w* LIMIT 100 1", "BY {t}w* LIMIT 0 0", "BY {t}n* ALPHA",
    "BY {t}n* ALPHA DESC GET {t}n*", "BY {t}n*", "BY {t}h*->f GET # GET {t}h*->f", "GET {t}h*->",
    "GET # GET {t}w* GET fixed DESC LIMIT 1 3", "BY nosort GET {t}n*", "BY {t}w* BY nosort GET #",
    "BY {t}w* GET {t}n* STORE {t}out", "GET # LIMIT 0 0 STORE {t}out", "GET # LIMIT a b",
    "BY {t}w* LIMIT 1", "GET # GET", "BY {t}w* NONSENSE"]


@pytest.mark.parametrize("database", [0, 1])
def test_patterns_work_where_the_keys_are_together(compare, database):
    compare(("SELECT", database), *DATA)
    for key in "list", "set", "zset", "text", "missing":
        for options in OPTIONS:
            compare(("EVAL", CALL, 1, "{t}" + key, *options.split()), ("LRANGE", "{t}out", 0, -1))


def test_a_key_on_another_node_is_an_error_and_stores_nothing(client):
    client.pipeline([("RPUSH", "{foo}list", 1), ("SET", "{bar}1", "x"), ("SET", "{foo}out", "old")])
    reply = client.attempt("EVAL", CALL, 1, "{foo}list", "GET", "{bar}*", "STORE", "{foo}out")
    assert "non local key" in str(reply) or "same slot" in str(reply)
    assert client.call("GET", "{foo}out") == b"old"


@pytest.mark.todays_servers
@pytest.mark.needs_server("7.0", "SORT_RO")
@pytest.mark.parametrize("command", ["sort", "sort_ro"])
def test_a_pattern_finds_the_clients_own_names(cluster, make_proxy, command):
    client = make_proxy(cluster, {"keys.tag": "f* -> f", "keys.one_slot_databases": 2}).connect()
    body = f"return redis.call('{command}', KEYS[1], 'by', 'nosort', 'get', ARGV[1])"
    for database in 0, 1, 2:
        client.call("SELECT", database)
        for stem in "{t}", "f":
            client.call("RPUSH", stem + "list", "a", "{f}b")
            client.call("MSET", stem + "-a", database, stem + "-{f}b", "tagged")
            assert client.call("EVAL", body, 1, stem + "list", stem + "-*") == [
                b"%d" % database, b"tagged"]
