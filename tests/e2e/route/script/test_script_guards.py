"""A script cannot run what a client may not, nor pass one node's keys off as all of them."""

import pytest

from support.versions import case

BUMPS = [
    "return redis.call('cluster', 'bumpepoch')",
    "return redis.pcall('CLUSTER', 'BUMPEPOCH')",
    "return redis.call(ARGV[1], 'bumpepoch')",
    "return redis.call('clus' .. 'ter', 'bumpepoch')",
    "return redis.call('\\99luster', 'bumpepoch')",
    "local c = redis.call; local d = c; return d('cluster', 'bumpepoch')",
    "local r = redis return r['call']('cluster', 'bumpepoch')",
    "return _G.redis.call('cluster', 'bumpepoch')",
    "return _G['_G']['re' .. 'dis'].call('cluster', 'bumpepoch')",
    "return loadstring([[return redis.call('cluster', 'bumpepoch')]])()",
    "--[==[ ]] ]==] return redis --\n . call ([[cluster]], 'bumpepoch')",
    "return redis.call(unpack({'cluster', 'bumpepoch'}))",
]
LIBRARY = """#!lua name=shelf
local function run(keys, words) return redis.call(unpack(words)) end
redis.register_function('run', run)
redis.register_function{function_name='again', callback=function(k, w)
    return redis.call(w[1], k[1]) end, flags={'no-writes'}}
"""
functions = pytest.mark.needs_server("7.0", "functions")


@pytest.mark.parametrize("body", BUMPS, ids=range(len(BUMPS)))
def test_a_script_cannot_reshape_the_cluster(cluster, client, body):
    digest = client.call("SCRIPT", "LOAD", body)
    for command in [("EVAL", body), ("EVALSHA", digest), ("PROXY", "NODE", "bar", "EVAL", body)]:
        assert "allow_admin_commands" in client.attempt(*command, 1, "bar", "cluster").text
    block = [("MULTI",), ("EVALSHA", digest, 1, "bar", "cluster"), ("EXEC",)]
    assert "allow_admin_commands" in client.pipeline(block)[-1][0].text
    assert cluster.owner("bar").connect().attempt("EVALSHA", digest, 0).code == "NOSCRIPT"


def test_the_setting_lets_a_script_administer(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.allow_admin_commands": "yes"})
    assert proxy.call("EVAL", "return redis.call(ARGV[1], 'saveconfig')", 0, "cluster") == b"OK"


@pytest.mark.parametrize("words", [("keys", "p:*"), ("scan", 0), ("dbsize",), ("randomkey",),
                                   ("flushdb",), ("flushall",)], ids=lambda words: words[0])
def test_a_script_does_not_walk_a_part_of_the_keys(client, words):
    client.pipeline(("SET", f"p:{number}", 1) for number in range(30))
    literal = "return redis.call(%s)" % ", ".join(f"'{word}'" for word in words)
    for command in [(literal, 0), ("return redis.call(unpack(ARGV))", 0, *words)]:
        assert "only a part of the keys" in client.attempt("EVAL", *command).text
    assert client.call("DBSIZE") == 30


def test_with_one_shard_a_script_sees_every_key(make_cluster, make_proxy):
    client = make_proxy(make_cluster(1)).connect()
    client.call("SET", "foo", 1)
    assert client.call("EVAL", "return redis.call('keys', '*')", 0) == [b"foo"]


def test_a_script_that_names_its_commands_reaches_the_node_as_it_is(cluster, client):
    body = "local rcall = redis.call\nrcall('set', KEYS[1], 'keys') return rcall(\"GET\", KEYS[1])"
    digest = client.call("SCRIPT", "LOAD", body)
    assert cluster.owner("foo").call("EVALSHA", digest, 1, "foo") == b"keys"


@pytest.mark.parametrize("body", [
    "local a = 1\n\nreturn redis.call(ARGV[1], KEYS[1])",
    "local a = 1\nlocal b = redis.call(ARGV[1], KEYS[1])\nreturn b",
    "return redis.pcall(ARGV[1], KEYS[1])",
    "return {pcall(redis.call, 'get' .. '', KEYS[1])}",
    case("7.0", "this error names the prologue's line as well",
         "local call = redis.call\nreturn call(ARGV[1])"),
    "redis.call('get' .. '', KEYS[1])\nreturn nothing",
    "redis.call(ARGV[1] .. '') bad syntax",
    "redis.setresp(3) return {redis.call('hget' .. 'all', KEYS[1] .. ''), redis.sha1hex('')}",
], ids=range(8))
def test_a_guarded_script_replies_and_fails_as_on_one_redis(compare, body):
    compare(("SET", "foo", "text"), ("SCRIPT", "LOAD", body), ("EVAL", body, 1, "foo", "llen"),
            ("EVAL", body, 1, "foo", "get"))


@functions
def test_a_library_is_guarded_and_shown_as_it_was_loaded(compare, client, plain):
    compare(("FUNCTION", "LOAD", LIBRARY), ("FCALL", "run", 1, "foo", "set", "foo", "a"),
            ("FCALL_RO", "again", 1, "foo", "get"), ("FCALL", "again", 1, "foo", "llen"))
    assert LIBRARY.encode() in client.call("FUNCTION", "LIST", "WITHCODE")[0]
    for dump in plain.call("FUNCTION", "DUMP"), client.call("FUNCTION", "DUMP"):
        assert client.call("FUNCTION", "RESTORE", dump, "FLUSH") == b"OK"
        assert "allow_admin" in client.attempt("FCALL", "run", 0, "cluster", "bumpepoch").text
        assert "a part of the keys" in client.attempt("FCALL", "run", 0, "dbsize").text
        plain.call("FUNCTION", "RESTORE", dump, "FLUSH")
        assert LIBRARY.encode() in plain.call("FUNCTION", "LIST", "WITHCODE")[0]
    compare(("FUNCTION", "RESTORE", dump[:-1] + b"?"))
