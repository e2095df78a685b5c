"""Moves, RENAME and MSETNX across slots under races, failures and crashes, and PROXY RECOVER.

The source is `foo` and the destination `bar`, on different shards.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import ReplyError, key_slot, server_is_at_least, wait_until
from support.cross_slot import HELPERS, error_of, helper_keys, signed_in, wired
from support.versions import case

ITEMS = [b"a", b"b", b"c"]
LIST, SET = ("RPUSH", "foo", *ITEMS), ("SADD", "foo", *ITEMS)
# How to fill the source, the move, and the word that its delivery has.
MOVES = {
    "lmove": (LIST, ("LMOVE", "foo", "bar", "LEFT", "RIGHT"), b"RPUSH"),
    "brpoplpush": (LIST, ("BRPOPLPUSH", "foo", "bar", 0), b"LPUSH"),
    "smove": (SET, ("SMOVE", "foo", "bar", "b"), b"SADD"),
    "rename": (LIST, ("RENAME", "foo", "bar"), b"RESTORE"),
}
each_move = pytest.mark.parametrize("fill, move, delivery", [
    case("6.2", "LMOVE", *row) if name == "lmove" else row for name, row in MOVES.items()
], ids=MOVES)


def contents(cluster, key):
    node = cluster.owner(key)
    if node.call("TYPE", key) == b"set":
        return sorted(node.call("SMEMBERS", key))
    return node.call("LRANGE", key, 0, -1)


def put_back(move):
    """The source afterwards. Redis 6.0 can only put an element back on the left."""
    rotates = move[0] == "BRPOPLPUSH" and not server_is_at_least("6.2")
    return ITEMS[-1:] + ITEMS[:-1] if rotates else ITEMS


def claims(cluster):
    return [key for key in helper_keys(cluster) if b"}:c:" in key]


def lapse_claims(cluster):
    for claim in claims(cluster):
        cluster.owner(claim).call("DEL", claim)


def recover(proxy):
    report = proxy.connect(3).call("PROXY", "RECOVER")
    return report[b"restored"], report[b"stuck"]


def wait_blocked(cluster, count=1):
    wait_until(lambda: cluster.owner("foo").info("clients")["blocked_clients"] == str(count))


def in_parallel(proxy, count, work):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, [proxy.connect() for _ in range(count)], range(count)))


def crash_at(proxy, wire, word, let_through, command):
    """`word` is in the request at which the proxy is killed."""
    wire.arm(word, let_through)
    client = proxy.connect()
    client.send(*command)
    wire.wait()
    if let_through:
        wait_until(lambda: wire.target.call("KEYS", "bar") or wire.target.call("KEYS", HELPERS))
    proxy.kill()
    wire.drop()
    proxy.restart()


@each_move
def test_a_crash_at_any_step_loses_nothing(cluster, make_proxy, fill, move, delivery):
    # Before and after the take, the delivery and the discard; and what recovery then finds.
    points = [("foo", b"}:c:", False, 0, False), ("foo", b"}:c:", True, 1, False),
              ("bar", delivery, False, 1, False), ("bar", delivery, True, 1, True),
              ("foo", b"*3\r\n$6\r\nUNLINK", False, 1, True)]
    with wired(cluster, make_proxy) as (proxy, wire):
        for key, word, let_through, restored, delivered in points:
            cluster.flush()
            cluster.owner("foo").call(*fill)
            crash_at(proxy, wire(key), word, let_through, move)
            lapse_claims(cluster)
            assert recover(proxy) == (restored, [])
            assert contents(cluster, "foo") == (put_back(move) if restored else ITEMS)
            assert bool(contents(cluster, "bar")) == delivered
            assert helper_keys(cluster) == []


@pytest.mark.needs_server("6.2", "LMOVE")
def test_recovery_waits_out_the_claim_of_a_dead_proxy(cluster, make_proxy):
    fill, move, delivery = MOVES["lmove"]
    with wired(cluster, make_proxy) as (proxy, wire):
        proxy.call(*fill)
        crash_at(proxy, wire("bar"), delivery, False, move)
        assert proxy.call("KEYS", "*") == [b"foo"]
        [claim] = claims(cluster)
        assert cluster.owner("foo").call("PTTL", claim) > 300
        cluster.owner("foo").call("PEXPIRE", claim, 300)
        assert recover(proxy) == (1, [])
    assert contents(cluster, "foo") == ITEMS


@pytest.mark.needs_server("6.2", "LMOVE")
def test_recovery_leaves_a_live_move_alone(cluster, make_proxy, client):
    fill, move, delivery = MOVES["lmove"]
    with wired(cluster, make_proxy, {"cluster.timeout": "60s"}) as (proxy, wire):
        client.call(*fill)
        wire("bar").arm(delivery, False)
        mover = proxy.connect()
        mover.send(*move)
        wire("bar").wait()
        client.send("PROXY", "RECOVER")
        wait_until(lambda: cluster.owner("foo").calls("set") > 2)
        wire("bar").resume()
        assert (mover.read(), client.read()) == (b"a", [b"restored", 0, b"stuck", []])
    assert (contents(cluster, "foo"), contents(cluster, "bar")) == (ITEMS[1:], [b"a"])


def test_a_woken_mover_that_recovery_overtakes_goes_again(cluster, make_proxy, proxy):
    with wired(cluster, make_proxy, {"cluster.timeout": "60s"}) as (slow, wire):
        mover = slow.connect()
        mover.send("BRPOPLPUSH", "foo", "bar", 0)
        wait_blocked(cluster)
        wire("foo").arm(b"}:c:", False)
        proxy.call("RPUSH", "foo", "a")
        wire("foo").wait()
        assert recover(proxy) == (1, [])
        wire("foo").resume()
        assert mover.read() == b"a"
    assert (contents(cluster, "foo"), contents(cluster, "bar")) == ([], [b"a"])
    assert helper_keys(cluster) == []


def test_recovery_overwrites_nothing(cluster, make_proxy):
    with wired(cluster, make_proxy) as (proxy, wire):
        proxy.call("SET", "foo", "renamed", "EX", 1000)
        crash_at(proxy, wire("bar"), b"RESTORE", False, ("RENAME", "foo", "bar"))
        lapse_claims(cluster)
        proxy.call("MSET", "foo", "later", "bar", "other")
        assert recover(proxy) == (0, helper_keys(cluster)) and helper_keys(cluster)
        proxy.call("DEL", "bar")
        assert recover(proxy) == (1, [])
        assert proxy.call("MGET", "foo", "bar") == [b"later", b"renamed"]
        assert 0 < proxy.call("TTL", "bar") <= 1000
    assert helper_keys(cluster) == []


@each_move
def test_a_lost_link_gives_an_error_and_puts_back(cluster, make_proxy, fill, move, delivery):
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        for key, word, let_through in [("foo", b"}:c:", True), ("bar", delivery, False)]:
            client.pipeline([("DEL", "foo"), fill])
            wire(key).arm(word, let_through)
            client.send(*move)
            wire(key).wait()
            wait_until(lambda: len(helper_keys(cluster)) == 2)
            wire(key).drop()
            assert error_of(client.read()).startswith("UNKNOWN")
            assert (contents(cluster, "foo"), helper_keys(cluster)) == (put_back(move), [])


@each_move
def test_a_move_finishes_when_its_client_leaves(cluster, make_proxy, fill, move, delivery):
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        client.call(*fill)
        wire("bar").arm(delivery, False)
        client.send(*move)
        wire("bar").wait()
        client.abort()
        wire("bar").resume()
        wait_until(lambda: not helper_keys(cluster))
    assert sorted(contents(cluster, "foo") + contents(cluster, "bar")) == ITEMS
    assert contents(cluster, "bar")


@pytest.mark.parametrize("fill, move, word, reply", [
    (("RPUSH", "foo", "a"), ("RPOPLPUSH", "foo", "bar"), b"LPUSH", b"-WRONGTYPE"),
    (("SADD", "foo", "a"), ("SMOVE", "foo", "bar", "a"), b"SADD", b"-WRONGTYPE"),
    (("RPUSH", "foo", "a"), ("RENAMENX", "foo", "bar"), b"RESTORE", b":0"),
], ids=["list", "set", "renamenx"])
def test_a_destination_taken_in_mid_move_leaves_the_source(cluster, make_proxy, fill, move, word,
                                                           reply):
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        client.pipeline([fill, ("EXPIRE", "foo", 1000)])
        wire("bar").arm(word, False)
        client.send(*move)
        wire("bar").wait()
        cluster.owner("bar").call("SET", "bar", "rival")
        wire("bar").resume()
        assert client.read_raw().startswith(reply)
        assert 0 < client.call("TTL", "foo") <= 1000 and client.call("GET", "bar") == b"rival"
    assert (contents(cluster, "foo"), helper_keys(cluster)) == ([b"a"], [])


@each_move
def test_a_user_who_may_not_write_helper_keys_loses_nothing(cluster, proxy, fill, move, delivery):
    proxy.call(*fill)
    with signed_in(cluster, proxy, "~foo", "~bar", "+@all") as limited:
        error = error_of(limited.attempt(*move))
    assert error.startswith("NOPERM") and "__slotwise__:*" in error
    assert (contents(cluster, "foo"), helper_keys(cluster)) == (ITEMS, [])


@pytest.mark.needs_server("6.2", "BLMOVE")
def test_blocked_movers_are_served_in_order_and_one_that_left_is_not(cluster, proxy, client):
    movers = [proxy.connect() for _ in range(3)]
    for count, mover in enumerate(movers, 1):
        mover.send("BLMOVE", "foo", "bar", "LEFT", "RIGHT", 0)
        wait_blocked(cluster, count)
    movers[0].close()
    wait_blocked(cluster, 2)
    client.call(*LIST)
    assert [mover.read() for mover in movers[1:]] == [b"a", b"b"]
    assert (contents(cluster, "foo"), sorted(contents(cluster, "bar"))) == ([b"c"], [b"a", b"b"])


def test_an_element_taken_as_its_client_leaves_is_kept(cluster, make_proxy):
    with wired(cluster, make_proxy) as (proxy, wire):
        mover = proxy.connect()
        mover.send("BRPOPLPUSH", "foo", "bar", 0)
        wait_blocked(cluster)
        wire("foo").stall(requests=False)
        cluster.owner("foo").call("RPUSH", "foo", "a")
        mover.abort()
        wire("foo").resume()
        wait_until(lambda: not helper_keys(cluster))
    assert contents(cluster, "foo") + contents(cluster, "bar") == [b"a"]


@pytest.mark.threads
def test_concurrent_movers_and_recovery_neither_lose_nor_duplicate(cluster, proxy, client):
    keys, items = ["foo", "bar", "c"], [b"%d" % number for number in range(4)]
    client.pipeline([("RPUSH", "foo", *items), ("SADD", "{foo}set", *items)])

    def work(connection, number):
        for turn in range(60):
            source, destination = keys[(number + turn) % 3], keys[(number + turn + 1) % 3]
            if number == 0:
                assert connection.call("PROXY", "RECOVER")[3] == []
            elif number % 2:
                connection.call("RPOPLPUSH", source, destination)
                connection.call("SMOVE", f"{{{source}}}set", f"{{{destination}}}set", turn % 4)
            elif server_is_at_least("6.2"):
                connection.call("BLMOVE", source, destination, "LEFT", "LEFT", 0.001)
            else:
                connection.call("BRPOPLPUSH", source, destination, 0.002)
    in_parallel(proxy, 7, work)
    assert sorted(sum((contents(cluster, key) for key in keys), [])) == items
    assert sorted(sum((contents(cluster, f"{{{key}}}set") for key in keys), [])) == items
    assert helper_keys(cluster) == []


@pytest.mark.threads
def test_renamers_share_out_every_racing_write_once(proxy):
    def work(connection, number):
        total = 0
        for _ in range(150):
            if number < 2:
                connection.call("INCR", "foo")
            elif not isinstance(connection.attempt("RENAME", "foo", f"out{number}"), ReplyError):
                total += int(connection.call("GET", f"out{number}"))
        return total
    assert sum(in_parallel(proxy, 5, work)) + int(proxy.call("GET", "foo") or 0) == 300


def test_of_rival_msetnx_commands_just_one_sets_anything(proxy, client):
    def work(connection, number):
        return [connection.call("MSETNX", f"a{turn}", number, f"b{turn}", number)
                for turn in range(40)]
    for turn, replies in enumerate(zip(*in_parallel(proxy, 4, work))):
        assert sum(replies) == 1
        assert client.call("MGET", f"a{turn}", f"b{turn}") == [b"%d" % replies.index(1)] * 2


@pytest.mark.parametrize("link_lost", [False, True], ids=["racing writer", "lost link"])
def test_msetnx_undoes_only_its_own_writes(cluster, make_proxy, link_lost):
    assert key_slot("bar") < key_slot("foo")
    with wired(cluster, make_proxy) as (proxy, wire):
        client = proxy.connect()
        wire("foo").arm(b"MSETNX", False)
        client.send("MSETNX", "foo", 1, "bar", 2, "{bar}2", 3, "c", 4, "bar", 5)
        wire("foo").wait()
        cluster.owner("bar").call("SET", "{bar}2", "rival")
        cluster.owner("foo").call("SET", "foo", "rival")
        (wire("foo").drop if link_lost else wire("foo").resume)()
        assert client.read_raw().startswith(b"-UNKNOWN" if link_lost else b":0")
        assert client.call("MGET", "foo", "bar", "{bar}2", "c") == [b"rival", None, b"rival", None]
