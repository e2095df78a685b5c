"""A change of rules never hides a key, or gives a name two values."""

import signal

import pytest

from rig import PATIENCE, Process, ReplyError, wait_until
from support.blocked import wait_blocked
from support.cross_slot import Tripwire
from support.databases import select
from support.rules import RULES, apply_rules, applying, marked, stored
from support.users import wait_closed

NONE = {}
BY_QUEUE = {"keys.tag": "q:{*}:*"}
FIXED = {"keys.tag": "q:* -> queues"}
ONE_SLOT = {"keys.one_slot_databases": 1}


def refusal(client, *words):
    with pytest.raises(ReplyError, match="^ERR .*--apply-rules") as error:
        client.call(*words)
    return str(error.value)


def served(client, *words):
    """The reply, once the proxy has read that it may serve the key."""
    return wait_until(lambda: not isinstance(reply := client.attempt(*words), ReplyError)
                      and [reply], "the key to be served")[0]


def test_a_flush_does_not_stop_new_rules_from_being_taken_up(cluster, make_proxy):
    client = make_proxy(cluster, {**BY_QUEUE, "cluster.timeout": "60s"}).connect()
    wait_until(lambda: cluster.owner(RULES).call("EXISTS", RULES), "the claim")
    assert client.pipeline([("FLUSHALL",), ("INCR", "q:a:1")]) == [b"OK", 1]


@pytest.mark.parametrize("old, new, rule", [
    (NONE, BY_QUEUE, "tag = q:{*}:*"), (BY_QUEUE, FIXED, "tag = q:* -> queues"),
    (FIXED, NONE, "tag = q:* -> queues"), (NONE, ONE_SLOT, "one_slot_databases = 1"),
], ids=["add", "change", "drop", "one-slot"])
def test_a_rolling_change_is_refused_until_the_keys_are_moved(cluster, make_proxy, old, new, rule):
    before = select(make_proxy(cluster, old), 1)
    before.pipeline([("HSET", "q:a:1", "f", "v"), ("SET", "q:b:1", 2, "EX", 9000)])
    proxy = make_proxy(cluster, new)
    after = select(proxy, 1)
    assert rule in refusal(after, "GET", "q:b:1") and rule in refusal(after, "SET", "q:b:1", 3)
    refusal(after, "SWAPDB", 0, 1)
    assert "--apply-rules" in str(after.attempt("EVAL", "return redis.call('get', 'q:b:1')", 0))
    assert sorted(after.call("KEYS", "q:*")) == [b"q:a:1", b"q:b:1"]
    proxy.wait_for_log("warning .*--apply-rules")
    assert proxy.call("INCR", "untouched") == 1 and before.call("GET", "q:b:1") == b"2"

    assert "moved 2 keys" in apply_rules(cluster, new).stderr
    assert served(after, "HGET", "q:a:1", "f") == b"v" and 8000 < after.call("TTL", "q:b:1") <= 9000
    assert rule.split(" = ")[0] in refusal(before, "SET", "q:b:1", 4)
    assert len(stored(cluster)) == 3


def test_a_rule_that_no_key_matches_is_taken_up_and_holders_are_closed(cluster, make_proxy):
    old = make_proxy(cluster)
    waiter, watcher, bystander = old.connect(), old.connect(), old.connect()
    waiter.send("BLPOP", "q:a:jobs", 0)
    watcher.call("WATCH", "q:a:1")
    bystander.send("BLPOP", "other", 0)
    wait_blocked(old, 2)
    new = make_proxy(cluster, BY_QUEUE)
    assert new.call("RPUSH", "q:a:jobs", "x") == 1
    wait_closed(waiter)
    wait_closed(watcher)
    refusal(old.connect(), "LLEN", "q:a:jobs")
    new.call("RPUSH", "other", "y")
    assert bystander.read() == [b"other", b"y"]


def test_a_lost_record_hides_no_key(cluster, make_proxy):
    first = make_proxy(cluster, BY_QUEUE)
    first.call("SET", "q:a:1", 1)
    keeper = cluster.owner(RULES)
    keeper.call("DEL", RULES)
    wait_until(lambda: keeper.call("SMEMBERS", RULES) == [b"q:{*}:*"], "the record's return")
    first.stop()
    keeper.call("DEL", RULES)
    for settings in NONE, {"keys.tag": "other{*}"}:
        with make_proxy(cluster, settings) as proxy:
            refusal(proxy.connect(), "GET", "q:a:1")
            assert proxy.call("GET", "plain") is None
    assert make_proxy(cluster, BY_QUEUE).call("GET", "q:a:1") == b"1"


def test_a_reload_keeps_the_rules(cluster, make_proxy, tmp_path):
    (tmp_path / "a.ini").write_text("")
    proxy = make_proxy(cluster, arguments=["--config", tmp_path / "a.ini"])
    proxy.call("SET", "q:a:1", 1)
    (tmp_path / "a.ini").write_text("[keys]\ntag = q:{*}:*\n")
    proxy.signal(signal.SIGHUP)
    assert "restart" in proxy.wait_for_log("keys.tag")
    assert proxy.call("GET", "q:a:1") == b"1" and stored(cluster) == {b"q:a:1"}


def test_two_values_of_one_name_are_both_kept(cluster, proxy):
    twin = marked(b"a", b"q:a:1")
    proxy.call("MSET", "q:a:1", "old", "q:a:2", 2)
    cluster.owner(twin).call("SET", twin, "new")
    result = apply_rules(cluster, BY_QUEUE, check=False)
    assert result.returncode == 1 and "two values, under q:a:1 and ~slot~{a}q:a:1" in result.stderr
    assert stored(cluster) == {b"q:a:1", twin, marked(b"a", b"q:a:2")}


def test_a_source_stays_until_its_element_in_transit_is_recovered(cluster, make_proxy):
    client = make_proxy(cluster).connect()
    client.call("RPUSH", "foo", "second")
    transit = "__slotwise__:1:{0bnv}:l:" + "0" * 32 + ":3:foo:bar"
    cluster.owner("foo").call("RPUSH", transit, "first")
    rules = {"keys.tag": "foo -> elsewhere"}
    result = apply_rules(cluster, rules, check=False)
    assert result.returncode == 1 and "is in transit; send PROXY RECOVER" in result.stderr
    assert client.call("PROXY", "RECOVER") == [b"restored", 1, b"stuck", []]
    apply_rules(cluster, rules)
    after = make_proxy(cluster, rules).connect()
    assert after.call("LRANGE", "foo", 0, -1) == [b"first", b"second"]


@pytest.mark.parametrize("held", ["dump", "restore", "unlink"])
def test_moving_survives_a_kill(cluster, make_proxy, held):
    names = [f"q:{number % 50}:{number}" for number in range(3000)]
    with make_proxy(cluster) as old:
        old.connect().pipeline([("SADD", name, name, *"abc") for name in names])
    with Tripwire(cluster.owner("c")) as wire:
        wire.arm(b"\r\n%b\r\n" % held.upper().encode(), let_through=True)
        with Process(applying(cluster, {**BY_QUEUE, "cluster.remap": wire.remap})) as process:
            wire.wait()
            wait_until(lambda: wire.target.calls(held) > 0, "the first keys")
            process.kill()
    assert {name.encode() for name in names} & stored(cluster)
    cluster.owner(RULES).call("DEL", RULES + b":lock")
    apply_rules(cluster, BY_QUEUE)
    client = make_proxy(cluster, BY_QUEUE).connect()
    assert client.pipeline([("SISMEMBER", name, name) for name in names]) == [1] * len(names)
    assert len(stored(cluster)) == len(names) == client.call("DBSIZE")


@pytest.mark.parametrize("how", ["apply", "swap"])
def test_big_values_travel_a_few_at_a_time(cluster, make_proxy, how):
    names = [f"q:{number}:big" for number in range(12)]
    client = make_proxy(cluster, ONE_SLOT if how == "swap" else NONE).connect()
    client.pipeline([("SETRANGE", name, 4 << 20, name) for name in names])
    # So the first RESTORE ends it.
    cluster.call_all("ACL", "SETUSER", "default", "-restore")
    try:
        if how == "swap":
            assert "restore" in str(client.attempt("SWAPDB", 0, 1))
        else:
            assert "restore" in apply_rules(cluster, BY_QUEUE, check=False).stderr
    finally:
        cluster.call_all("ACL", "SETUSER", "default", "+@all")
    assert cluster.calls("dump") == 1
    if how == "swap":
        client.pipeline([("SWAPDB", 0, 1), ("SELECT", 1)])
    else:
        apply_rules(cluster, BY_QUEUE)
        client = make_proxy(cluster, BY_QUEUE).connect()
    assert client.pipeline([("GETRANGE", name, 4 << 20, -1) for name in names]) == [
        name.encode() for name in names]


def test_a_proxy_that_starts_with_the_record_out_of_reach_hides_no_key(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=PATIENCE)
    keeper = cluster.owner(RULES)
    old, new = [f"q:{tag}:1" for tag in range(99)
                if keeper not in (cluster.owner(str(tag)), cluster.owner(f"q:{tag}:1"))][:2]
    ruled = make_proxy(cluster, BY_QUEUE).connect()
    ruled.call("SET", old, 1)
    keeper.freeze()
    late = make_proxy([node.address for node in cluster.nodes if node is not keeper],
                      {"cluster.timeout": "1s"})
    late.wait_for_log("warning .*--apply-rules")
    assert "[keys]" in str(late.connect().attempt("SET", old, 2))
    late.call("SET", new, 3)
    keeper.thaw()
    wait_until(lambda: isinstance(ruled.attempt("GET", new), ReplyError), "the name's dispute")
    assert "moved 1 keys" in apply_rules(cluster, BY_QUEUE).stderr
    assert served(ruled, "MGET", old, new) == [b"1", b"3"]


def test_a_key_written_while_the_record_was_gone_is_not_hidden(cluster, make_proxy):
    ruled = make_proxy(cluster, BY_QUEUE)
    assert ruled.call("GET", "q:a:1") is None
    ruled.process.freeze()
    cluster.owner(RULES).call("DEL", RULES)
    make_proxy(cluster).call("SET", "q:a:1", 1)
    ruled.process.thaw()
    client = ruled.connect()
    wait_until(lambda: isinstance(client.attempt("GET", "q:a:1"), ReplyError), "the name's dispute")


@pytest.mark.needs_server("7.0", "EVAL_RO")
def test_what_was_let_through_before_a_change_is_not_confirmed_after_it(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=PATIENCE)
    name = next(key for key in ("q:a:1", "q:b:1", "q:c:1", "q:d:1")
                if cluster.owner(key) is not cluster.owner(RULES))
    old = make_proxy(cluster, {"cluster.timeout": "60s"})
    writer, script, queuer, bystander = (old.connect() for _ in range(4))
    tracker = old.connect(3)
    tracker.pipeline([("CLIENT", "TRACKING", "ON"), ("GET", "q:a:2")])
    queuer.pipeline([("MULTI",), ("EVAL", "return redis.call('incr', ARGV[1])", 0, name)])
    cluster.begin_move(name, cluster.owner(RULES))
    script.send("EVAL", "return redis.call('incr', KEYS[1])", 2, name, f"{{{name}}}other")
    bystander.send("EVAL_RO", "return 1", 2, name, f"{{{name}}}other")
    # Redis holds writes back, and goes on serving the checks' reads.
    paused = next(node for node in cluster.primaries()
                  if node not in (cluster.owner(name), cluster.owner(RULES)))
    paused.call("CLIENT", "PAUSE", 60000, "WRITE")
    writer.send("SET", next(key for number in range(99)
                            if cluster.owner(key := f"q:{number}:3") is paused), 1)
    wait_until(lambda: paused.info("clients")["blocked_clients"] == "1", "the write to be held")
    make_proxy(cluster, BY_QUEUE)
    for client in writer, script, queuer:
        wait_closed(client)
    assert tracker.push() == [b"invalidate", None]
    paused.call("CLIENT", "UNPAUSE")
    cluster.finish_move(name)
    assert bystander.read() == 1


@pytest.mark.needs_server("6.2", "CLIENT PAUSE WRITE")
def test_a_swap_stops_for_a_change_of_rules_and_is_finished_under_the_new(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=PATIENCE)
    old = make_proxy(cluster)
    client = old.connect()
    names = [f"q:{number}:1" for number in range(30)]
    client.pipeline([("SET", name, 1) for name in names])
    keepers = cluster.owner(RULES), cluster.owner("__slotwise__:1:swap")
    paused = next(node for node in cluster.primaries() if node not in keepers)
    paused.call("CLIENT", "PAUSE", 60000, "WRITE")
    client.send("SWAPDB", 0, 1)
    wait_until(lambda: paused.info("clients")["blocked_clients"] == "1", "the swap to be held")
    keepers[0].call("SADD", RULES, "", "q:{*}:*")
    old.wait_for_log("rules on record")
    paused.call("CLIENT", "UNPAUSE")
    assert "send SWAPDB 0 1 again" in str(client.read())
    apply_rules(cluster, BY_QUEUE)
    new = make_proxy(cluster, BY_QUEUE)
    assert served(new.connect(), "SWAPDB", 0, 1) == b"OK"
    assert select(new, 1).call("MGET", *names) == [b"1"] * len(names)


def test_a_move_that_one_node_refused_can_be_taken_back(cluster, make_proxy):
    names = [f"q:{number}:1" for number in range(60)]
    client = make_proxy(cluster).connect()
    client.pipeline([("SET", name, name) for name in names])
    refuser = next(node for node in cluster.primaries() if node is not cluster.owner(RULES))
    refuser.call("ACL", "SETUSER", "default", "-restore")
    try:
        assert "restore" in apply_rules(cluster, BY_QUEUE, check=False).stderr
    finally:
        refuser.call("ACL", "SETUSER", "default", "+@all")
    apply_rules(cluster, NONE)
    assert served(client, "MGET", *names) == [name.encode() for name in names]
    assert len(stored(cluster)) == len(names)
