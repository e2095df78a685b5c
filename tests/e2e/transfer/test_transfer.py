"""What --import and --export copy, what they leave, and what they say."""

import os
import shlex
from pathlib import Path

import pytest

from rig import run
from support.databases import prefix, select
from support.moving import FAR, LIBRARY, assert_same, contents, fill, move, write
from support.rules import apply_rules, marked, stored

NO_RESTORE = {"rename-command": 'RESTORE ""'}


@pytest.fixture(params=["--import", "--export"])
def way(request, proxy, plain):
    """The flag, its source and its destination."""
    return (request.param, plain, proxy) if request.param == "--import" else (request.param, proxy,
                                                                              plain)


@pytest.mark.threads
def test_everything_goes_in_and_comes_back_out(cluster, proxy, plain, make_server):
    fill(plain)
    before, changes = contents(plain), plain.info("persistence")["rdb_changes_since_last_save"]
    output = move(cluster, "--import", plain)
    assert "Writers must be stopped" in output and "Verifying: 0 of about 72 keys" in output
    assert "72 copied, 0 already there; 72 verified, 0 missing" in output
    assert "Warning" not in output and "by type" not in output
    assert contents(proxy) == contents(plain) == before
    assert plain.info("persistence")["rdb_changes_since_last_save"] == changes
    assert prefix(9) + b"text" in stored(cluster)

    back, keys = make_server(), stored(cluster)
    assert "72 copied" in move(cluster, "--export", back)
    assert contents(back) == before
    assert stored(cluster) == keys
    assert "0 copied, 72 already there; 72 verified" in move(cluster, "--export", back)


@pytest.mark.needs_server("7.0", "functions")
def test_imported_functions_run_in_every_database(cluster, proxy, plain):
    fill(plain, (0, 9))
    move(cluster, "--import", plain)
    assert [select(proxy, n).call("FCALL", "read", 1, "database") for n in (0, 9)] == [b"0", b"9"]


@pytest.mark.todays_servers
def test_values_go_by_type_where_dumps_are_refused(make_cluster, make_proxy, make_server, plain):
    cluster = make_cluster(config=NO_RESTORE)
    back = make_server({**NO_RESTORE, "hash-max-ziplist-entries": 0, "zset-max-ziplist-entries": 0})
    fill(plain, (0, 2))
    for flag, server, copy in (("--import", plain, make_proxy(cluster)), ("--export", back, back)):
        output = move(cluster, flag, server)
        assert "tried by type" in output and "48 copied" in output
        assert_same(plain, copy, (0, 2))
        assert "0 copied, 48 already there; 48 verified" in move(cluster, flag, server)
    write(back, [("RPUSH", "list3", "more")])
    move(cluster, "--export", back, status=1)
    assert back.call("LINDEX", "list3", -1) == b"more"
    move(cluster, "--export", back, "--overwrite")
    assert_same(plain, back, (0, 2))


@pytest.mark.todays_servers
@pytest.mark.needs_server("7.4", "the expiry of fields")
@pytest.mark.parametrize("lasting", [(), ("kept", 1)], ids=["alone", "beside-another"])
def test_a_field_that_expires_while_it_is_read_is_not_kept(make_cluster, make_proxy, make_relay,
                                                           plain, lasting):
    cluster = make_cluster(primaries=1, config=NO_RESTORE)
    write(plain, [("HSET", "hash", "brief", 1, *lasting),
                  ("HPEXPIREAT", "hash", FAR, "FIELDS", 1, "brief")])
    relay = make_relay(plain).replace(b":%d\r\n" % FAR, b":-2\r\n")
    # The source goes on showing the key, so the second pass misses it.
    output = move(cluster, "--import", relay, status=0 if lasting else 1)
    assert "not copied" not in output
    assert make_proxy(cluster).call("HKEYS", "hash") == ([b"kept"] if lasting else [])


def test_large_values_go_in_pieces(cluster, proxy, plain, make_server):
    piece = os.urandom(100_000)
    write(plain, [("SET", "string", piece * 105), ("PEXPIREAT", "string", FAR)])
    write(plain, [command for n in range(90) for command in (
        ("RPUSH", "list", piece), ("HSET", "hash", n, piece), ("SADD", "set", b"%d%b" % (n, piece)),
        ("ZADD", "zset", n, b"%d%b" % (n, piece)), ("XADD", "stream", "*", n, piece))])
    back = make_server()
    move(cluster, "--import", plain, settings={"cluster.cross_slot": "strict"})
    move(cluster, "--export", back)
    assert plain.calls("dump") == cluster.calls("dump") == 0
    assert_same(plain, back, [0])


DIFFERENCES = {
    "text": ("APPEND", "text", "!"),
    "number": ("PEXPIREAT", "number", FAR),
    "expiring": ("PEXPIREAT", "expiring", FAR + 5000),
    "list2500": ("LSET", "list2500", 2000, "other"),
    "set2500": ("SREM", "set2500", "m7"),
    "hash2500": ("HINCRBY", "hash2500", "f7", 1),
    "scores2500": ("ZINCRBY", "scores2500", "1e-13", "m7"),
    "stream": ("XACK", "stream", "busy", "1050-1050"),
    "empty-stream": ("XGROUP", "SETID", "empty-stream", "g", "5-5"),
}


def test_a_key_that_differs_is_named_and_stays_until_told(cluster, way, plain):
    flag, source, target = way
    fill(source, [1])
    move(cluster, flag, plain)
    write(target, [("SELECT", 1), *DIFFERENCES.values(), ("SET", "only-here", 1)])
    before = contents(target, [1])
    output = move(cluster, flag, plain, status=1)
    assert all(f'database 1, key "{key}": it has another' in output for key in DIFFERENCES), output
    assert f"{len(DIFFERENCES)} missing or different" in output and "--overwrite" in output
    assert contents(target, [1]) == before
    move(cluster, flag, plain, "--overwrite")
    assert select(target, 1).call("DEL", "only-here") == 1
    assert_same(source, target, [1])


@pytest.mark.needs_server("7.0", "functions")
def test_a_library_that_differs_stays_until_told(cluster, way, plain):
    flag, source, target = way
    source.call("FUNCTION", "LOAD", LIBRARY)
    target.call("FUNCTION", "LOAD", LIBRARY + " -- ours")
    assert 'library "greetings": not copied' in move(cluster, flag, plain, status=1)
    assert contents(target, [])[b"greetings"].endswith(b"ours")
    assert "Libraries: 1" in move(cluster, flag, plain, "--overwrite")
    assert_same(source, target, [])


def test_many_problems_are_counted_and_some_are_named(cluster, proxy, plain):
    for value, endpoint in enumerate((plain, proxy)):
        write(endpoint, [("SET", b"\x1b\n%d" % n, value) for n in range(150)])
    output = move(cluster, "--import", plain, status=1)
    assert output.count('key "\\x1b\\x0a') == 100 and "150 missing or different" in output
    output = move(cluster, "--import", plain, status=1, settings={"log.level": "debug"})
    assert output.count('key "\\x1b\\x0a') == 150


@pytest.mark.parametrize("databases", [1, 16])
def test_reserved_names_are_reported(cluster, plain, databases):
    reserved = [prefix(1) + b"theirs", marked(b"a", b"b"), b"__slotwise__:1:swap"]
    write(plain, [("SET", name, 1) for name in (*reserved, "fine")])
    output = move(cluster, "--import", plain, status=1, settings={"keys.databases": databases})
    assert all(f'"{name.decode()}": not copied: the proxy reserves' in output for name in reserved)
    assert stored(cluster) == {b"fine"}


def test_databases_that_a_side_lacks_are_reported(cluster, plain, make_server):
    write(plain, [("SET", "a", 0), ("SELECT", 9), ("MSET", "a", 9, "b", 9)])
    left_out, few = "database 9 is left out, with 2 keys", {"keys.databases": 9}
    output = move(cluster, "--import", plain, status=1, settings=few)
    assert left_out in output and "[keys] databases" in output
    assert stored(cluster) == {b"a"}
    move(cluster, "--import", plain)
    back = make_server()
    assert left_out in move(cluster, "--export", back, status=1, settings=few)
    assert left_out in move(cluster, "--export", make_server({"databases": 2}), status=1)
    assert back.call("KEYS", "*") == [b"a"]


def test_an_export_does_not_rely_on_the_record(cluster, plain):
    cluster.owner("a").call("SET", prefix(10) + b"a", 1)
    move(cluster, "--export", plain)
    assert select(plain, 10).call("GET", "a") == b"1"


@pytest.mark.todays_servers
@pytest.mark.needs_server("Valkey 9.0", "databases in a cluster")
def test_the_clusters_own_databases_are_copied(make_cluster, make_server, plain):
    cluster, back = make_cluster(config={"cluster-databases": 4}), make_server()
    fill(plain, (0, 3, 9))
    move(cluster, "--import", plain)
    assert select(cluster.owner("text"), 3).call("GET", "text") == b"ada"
    move(cluster, "--export", back)
    assert_same(plain, back)


@pytest.mark.parametrize("helper, remedy", [
    ("w:1:0000:a", "a SWAPDB is unfinished"), ("a:0000:a", "run --apply-rules again"),
    ("{0bnv}:v:" + "0" * 32 + ":3:foo:bar", "send PROXY RECOVER")])
def test_an_export_refuses_while_keys_are_out_of_sight(cluster, plain, helper, remedy):
    name = f"__slotwise__:1:{helper}"
    cluster.owner(name).call("SET", name, 1)
    assert remedy in move(cluster, "--export", plain, status=1)


@pytest.mark.parametrize("config", [{}, NO_RESTORE], ids=["dumps", "by-type"])
def test_keys_go_in_under_the_rules_and_out_under_their_names(make_cluster, make_proxy, plain,
                                                              make_server, config):
    rules = {"keys.tag": ["hash{*}", "s* -> esses"], "keys.one_slot_databases": 9,
             "cluster.cross_slot": "strict"}
    cluster, back = make_cluster(config=config), make_server()
    fill(plain, (1, 9))
    move(cluster, "--import", plain, settings=rules)
    assert stored(cluster) >= {
        prefix(1) + b"text", prefix(1) + marked(b"3", b"hash3"),
        prefix(1) + marked(b"esses", b"stream"), prefix(9) + marked(b"db9", b"{tag}a")}
    proxy = make_proxy(cluster, rules)
    assert select(proxy, 9).call("EVAL", "return #redis.call('keys', '*')", 0) == 24
    assert_same(plain, proxy, (0, 1, 9))
    move(cluster, "--export", back, settings=rules)
    assert_same(plain, back, (0, 1, 9))


@pytest.mark.parametrize("flag", ["--import", "--export"])
def test_keys_that_are_stored_by_other_rules_are_reported(cluster, plain, flag):
    rules = {"keys.tag": "q:{*}:*"}
    write(plain, [("MSET", "q:a:1", 1, "other", 2)])
    move(cluster, "--import", plain)
    output = move(cluster, flag, plain, status=1, settings=rules)
    assert 'key "q:a:1"' in output and "--apply-rules" in output and "1 verified" in output
    assert stored(cluster) == {b"q:a:1", b"other"}
    apply_rules(cluster, rules)
    move(cluster, flag, plain, settings=rules)


def test_keys_that_expire_meanwhile_are_no_failure(cluster, plain):
    write(plain, [("SET", n, n, "PX", 1 + n // 4) for n in range(8000)])
    move(cluster, "--import", plain)


def test_a_modules_values_go_as_dumps_or_are_reported(tmp_path, make_cluster, make_server):
    module = tmp_path / "opaque.so"
    run([*shlex.split(os.environ.get("CC", "cc")), "-shared", "-fPIC", "-o", module,
         Path(__file__).with_name("opaque_module.c")])
    cluster, source = make_cluster(1, config={"loadmodule": module}), make_server(
        {"loadmodule": module})
    source.call("OPAQUE.MAKE", "thing")
    assert "For 1 keys of modules, only" in move(cluster, "--import", source)
    assert cluster.owner("thing").call("TYPE", "thing") == b"opaque-it"
    assert "cannot be compared" in move(cluster, "--import", source, status=1)
    # Redis 6.0 exits if it is given a value that it has no module for.
    output = move(cluster, "--export", make_server(), status=1)
    assert "a value of type opaque-it can only go as a dump" in output
    output = move(make_cluster(1), "--import", source, status=1)
    assert "a value of type opaque-it can only go as a dump" in output
