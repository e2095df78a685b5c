"""Scripts and functions see their client's database, and its names."""

import hashlib

import pytest

from rig import server_is_at_least
from support.databases import prefix, select, stored
from support.users import log_in, user
from support.versions import case

LIBRARY = """#!lua name=own
redis.register_function('put', function(keys, args)
  redis.call('set', keys[1] .. ':' .. args[1], #args) return keys[1] end)
redis.register_function{function_name='take', flags={'no-writes'},
  callback=function(keys) return redis.call('get', keys[1]) end}"""


@pytest.mark.parametrize("body", [
    "return {KEYS[1], #KEYS, #ARGV, ARGV[1]}",
    "redis.call('set', KEYS[1] .. ':' .. ARGV[1], 1) return redis.call('mget', '{a}:x', '{a}')",
    "redis.call('rpush', KEYS[1], 1, 2) return {redis.call('blpop', KEYS[1], 0),"
    " redis.call('lmpop', 2, '{a}b', KEYS[1], 'left')}",
    "redis.call('xadd', KEYS[1], '1-1', 'a', 'b') return redis.call('xread', 'count', 1,"
    " 'streams', '{a}b', KEYS[1], 0, 0)",
    "redis.setresp(3) redis.call('xadd', KEYS[1], '1-1', 'a', 'b')"
    " return redis.call('xread', 'streams', KEYS[1], 0)",
    "redis.call('zadd', KEYS[1], 1, 'm') redis.call('zunionstore', '{a}u', 1, KEYS[1], 'weights',2)"
    " return {redis.call('zscore', '{a}u', 'm'), redis.call('object', 'encoding', '{a}u')}",
    "redis.call('rpush', KEYS[1], 2, 1) redis.call('sort', KEYS[1], 'limit', 0, 5, 'store', '{a}s')"
    " return redis.call('lrange', '{a}s', 0, -1)",
    "\n\nreturn redis.call('xpending', KEYS[1], 'g')",
    "\nreturn redis.pcall('xpending', KEYS[1], 'g').err",
    "\n\nerror('mine')",
    case("7.0", "the prologue words this as 7.0 does", "return redis.call('nosuch', KEYS[1])"),
    pytest.param(
        "redis.call('set', KEYS[1], 1) redis.call('copy', KEYS[1], '{a}c', 'db', 0) redis.call("
        "'move', KEYS[1], 2) redis.call('select', 2) return redis.call('get', KEYS[1])",
        marks=pytest.mark.server_before("Valkey 9.0", "a mapped script cannot leave its database")),
    pytest.param(
        "redis.call('set', KEYS[1], 1) local same = redis.pcall('move', KEYS[1], 1).err redis.call("
        "'move', KEYS[1], 2) redis.call('select', 2) return {same, redis.call('get', KEYS[1])}",
        marks=pytest.mark.server_before("Valkey 9.0", "a mapped script cannot leave its database")),
    "local a = {} for i = 1, 7999 do a[i] = i end return redis.call('lpush', KEYS[1], unpack(a))",
    "return {redis.pcall('get').err, redis.pcall('get', false).err}",
    case("7.0", "the prologue hides the metatable", "getmetatable(_G).__index = {}"),
    "\nredis = 1", "_G = {}", "local load load = {server = 1} return load.server == 1",
], ids=range(19))
def test_a_script_is_as_on_one_redis(compare, body):
    compare(("SELECT", 1), ("EVAL", body, 1, "{a}", "x"), ("DBSIZE",), ("SELECT", 0), ("DBSIZE",),
            ("EVALSHA", hashlib.sha1(body.encode()).hexdigest(), 1, "{a}", "x"), ("DBSIZE",))


@pytest.mark.needs_server("7.0", "functions")
def test_a_library_that_assigns_to_a_global_is_listed_as_it_was_given(compare):
    compare(("SELECT", 1), ("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', "
                            "function() load = 1 end)"), ("FCALL", "f", 0))
    assert b"function() load = 1 end" in compare(("FUNCTION", "LIST", "WITHCODE"))[0]


def test_one_hash_serves_every_database(cluster, client):
    digest = client.call("SCRIPT", "LOAD", "return redis.call('incr', KEYS[1])" + " " * 600)
    replies = client.pipeline(command for n in (0, 1, 2) * 2
                              for command in [("SELECT", n), ("EVALSHA", digest, 1, "foo")])
    assert replies[1::2] == [1, 1, 1, 2, 2, 2]


def test_what_only_the_nodes_know_does_not_run_in_the_wrong_database(cluster, proxy):
    node, one = cluster.owner("foo"), select(proxy, 1)
    digest = node.call("SCRIPT", "LOAD", "return redis.call('incr', ARGV[1])")
    assert one.attempt("EVALSHA", digest, 1, "foo", "foo").code == "NOSCRIPT"
    if server_is_at_least("7.0"):
        node.call("FUNCTION", "LOAD", LIBRARY)
        assert "load its library again" in one.attempt("FCALL", "put", 1, "{foo}", "x").text
    assert stored(cluster) == set()


def test_a_script_reaches_no_name_whose_stored_form_alone_fits_its_user(cluster, proxy):
    def incr(name, key):
        client = log_in(proxy, name)
        client.call("SELECT", 1)
        return client.attempt("EVAL", "return redis.call('incr', ARGV[1])", 1, "{a}1", key)
    # Every stored name of database 1 has that digit.
    with user(cluster, "ones", "+@all", "~*1*"):
        assert incr("ones", "{a}11") == 1
        assert "can't" in str(incr("ones", "{a}2"))
    with user(cluster, "blind", "+@all", "-exists", "~*1*"):
        assert ("can't" if server_is_at_least("7.0") else "+exists") in str(incr("blind", "{a}2"))
    with user(cluster, "anyone", "+@all", "-exists", "~*"):
        assert incr("anyone", "{a}2") == 1


def test_an_argument_cannot_choose_the_database(compare):
    compare(("EVAL", "redis.call(ARGV[1], KEYS[1], 1) return ARGV[2]", 1, "foo", "set",
             b"[[slotwise]]!" + prefix(1)), ("GET", "foo"))


@pytest.mark.needs_server("7.0", "functions")
def test_functions_serve_every_database(compare, client):
    compare(("SELECT", 1), ("FUNCTION", "LOAD", LIBRARY), ("FCALL", "put", 1, "{a}", "x"),
            ("FCALL_RO", "take", 1, "{a}:x"), ("SELECT", 0), ("FCALL_RO", "take", 1, "{a}:x"),
            ("FCALL", "put", 1, "{a}", "y", "z"), ("GET", "{a}:y"), ("DBSIZE",))
    library, = client.call("FUNCTION", "LIST", "WITHCODE")
    assert sorted(function[1] for function in library[5]) == [b"put", b"take"]
    assert library[7] == LIBRARY.encode()


@pytest.mark.needs_server("7.0", "there is no EVAL_RO")
def test_a_read_across_slots(compare):
    compare(("SELECT", 1), ("MSET", "foo", 1, "bar", 2),
            ("EVAL_RO", "return redis.call('mget', KEYS[1], KEYS[2])", 2, "foo", "bar"))


def test_on_one_shard_a_script_walks_its_own_database(make_cluster, make_proxy):
    proxy = make_proxy(make_cluster(primaries=1))
    body = ("local seen = {redis.call('keys', '*'), redis.call('scan', 0, 'count', 99)[2],"
            " redis.call('dbsize'), redis.call('randomkey')} redis.call('flushdb') return seen")
    clients = [select(proxy, n) for n in (0, 1, 2)]
    for number, client in enumerate(clients):
        client.call("SET", number, 1)
    for number, client in enumerate(clients):
        name = b"%d" % number
        assert client.call("EVAL", body, 0) == [[name], [name], 1, name]
        assert client.call("DBSIZE") == 0


@pytest.mark.todays_servers
def test_a_number_names_the_key_that_it_does_on_one_redis(make_cluster, make_proxy, plain):
    body = "for _, n in ipairs({0, -7, 0.1, 1e-7, 1e17, 1e300}) do redis.call('set', n, 1) end"
    ours, theirs = select(make_proxy(make_cluster(primaries=1)), 1), select(plain, 1)
    for client in ours, theirs:
        client.call("EVAL", body, 0)
    assert sorted(ours.call("KEYS", "*")) == sorted(theirs.call("KEYS", "*"))


def test_a_script_cannot_migrate_another_databases_key(cluster, make_proxy, plain):
    proxy = make_proxy(cluster, {"proxy.allow_admin_commands": "yes"})
    call = ("EVAL", "return redis.call('migrate', ARGV[1], ARGV[2], KEYS[1], 0, 60000)", 1, "foo",
            plain.host, plain.port)
    proxy.call("SET", "foo", 0)
    assert "cannot MIGRATE" in select(proxy, 1).attempt(*call).text
    assert stored(cluster) == {b"foo"}
    assert proxy.call(*call) == b"OK" and plain.call("GET", "foo") == b"0"
