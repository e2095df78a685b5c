"""MOVED, ASK and TRYAGAIN are the proxy's business, and never a client's."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import PATIENCE, Cluster, ReplyError, encode, key_slot, run, wait_until
from support.versions import refusals

pytestmark = pytest.mark.threads

# Only a redirect may tell the proxy of a move, and a retry may go on for as long as a test needs.
SETTINGS = {"cluster.refresh_interval": "600s", "cluster.timeout": "60s"}
TAGS = (f"{{tag{number}}}" for number in itertools.count())


@pytest.fixture(scope="module")
def moving_cluster():
    with Cluster(node_timeout=PATIENCE) as cluster:
        yield cluster


@pytest.fixture
def cluster(moving_cluster):
    moving_cluster.flush()
    moving_cluster.call_all("CONFIG", "RESETSTAT")
    return moving_cluster


@pytest.fixture
def proxy(cluster, make_proxy):
    return make_proxy(cluster, SETTINGS)


@pytest.fixture
def client(proxy, protocol):
    client = proxy.connect(protocol)
    client.call("MSET", "bar", "B", "c", "C", "foo", "F")
    return client


@pytest.fixture
def keys():
    """Three keys in a slot that no other test has touched."""
    tag = next(TAGS)
    return [tag + name for name in "abz"]


def elsewhere(cluster, key):
    owner = cluster.owner(key)
    return next(node for node in cluster.nodes if node is not owner)


def half_move(cluster, key):
    cluster.begin_move(key, elsewhere(cluster, key))
    cluster.migrate(key)


def test_moved_is_followed_and_remembered(cluster, proxy, client, keys):
    client.call("SET", keys[0], 0)
    cluster.move_slot(keys[0], elsewhere(cluster, keys[0]))
    assert [client.call("INCR", keys[0]) for _ in range(20)] == list(range(1, 21))
    assert refusals(cluster, proxy, "MOVED") == 1


def test_moved_keeps_a_pipeline_in_order(cluster, proxy, client, keys):
    cluster.move_slot(keys[0], elsewhere(cluster, keys[0]))
    replies = client.pipeline([("INCR", keys[0]), ("GET", "foo"), ("PING",)] * 2000)
    assert replies == [reply for n in range(1, 2001) for reply in (n, b"F", b"PONG")]
    assert refusals(cluster, proxy, "MOVED") > 0


@pytest.mark.parametrize("name, expected", [
    ("MGET", [b"1", b"F", b"2", b"B", None]), ("EXISTS", 4), ("DEL", 4)])
def test_moved_is_followed_within_a_fan_out(cluster, proxy, client, keys, name, expected):
    a, b, absent = keys
    client.call("MSET", a, 1, b, 2)
    cluster.move_slot(a, elsewhere(cluster, a))
    assert client.call(name, a, "foo", b, "bar", absent) == expected
    assert refusals(cluster, proxy, "MOVED") == 1


def test_ask_is_followed_and_leaves_the_map_alone(cluster, proxy, client, keys):
    gone, stays, _ = keys
    client.call("MSET", gone, 1, stays, 2)
    half_move(cluster, gone)
    assert [client.call("GET", key) for key in [gone, stays] * 5] == [b"1", b"2"] * 5
    assert refusals(cluster, proxy, "ASK") == cluster.calls("asking") == 5
    assert refusals(cluster, proxy, "MOVED") == 0


def test_ask_keeps_a_pipeline_in_order(cluster, client, keys):
    gone, stays, new = keys
    client.call("MSET", gone, 0, stays, 0)
    half_move(cluster, gone)
    replies = client.pipeline([("INCR", gone), ("INCR", stays), ("GET", "c"), ("INCR", new)] * 300)
    assert replies == [reply for n in range(1, 301) for reply in (n, n, b"C", n)]
    cluster.finish_move(gone)
    assert client.call("MGET", *keys) == [b"300"] * 3


@pytest.mark.parametrize("others", [[], ["foo", "bar"]], ids=["one-slot", "fan-out"])
def test_a_command_in_a_half_moved_slot_is_split_by_key(cluster, client, keys, others):
    a, b, absent = keys
    client.call("MSET", a, 1, b, 2)
    half_move(cluster, a)
    values, extra = [b"F", b"B"][:len(others)], len(others)
    assert client.call("MGET", a, b, *others, absent, a) == [b"1", b"2", *values, None, b"1"]
    assert client.call("EXISTS", *keys, a, *others) == 3 + extra
    assert client.call("TOUCH", *keys, *others) == 2 + extra
    assert client.call("MSET", a, 3, b, 4, absent, 5, a, 6) == b"OK"
    assert client.call("MGET", *keys) == [b"6", b"4", b"5"]
    assert client.call("DEL", *keys, a, *others) == 3 + extra
    assert sum(cluster.call_all("DBSIZE")) == 3 - extra


def test_a_split_by_key_keeps_its_place_in_a_pipeline(cluster, client, keys):
    a, b, absent = keys
    client.call("MSET", a, 0, b, 0)
    half_move(cluster, a)
    replies = client.pipeline(words for n in range(50) for words in
                              [("MSET", a, n, b, -n), ("GET", "c"), ("MGET", a, "foo", b, absent)])
    assert replies == [reply for n in range(50) for reply in
                       [b"OK", b"C", [b"%d" % n, b"F", b"%d" % -n, None]]]


def test_a_refused_write_never_runs_after_a_later_one_on_its_key(cluster, client, keys):
    a, b, _ = keys
    client.call("MSET", a, 0, b, 0)
    half_move(cluster, a)
    # The old owner refuses the MSET, but would run the INCR that is right behind it.
    first, second = client.pipeline([("MSET", a, 10, b, 10), ("INCR", b)])
    assert second == (1 if isinstance(first, ReplyError) else 11)
    assert client.call("GET", b) == b"%d" % second


def test_tryagain_is_retried_until_the_move_ends(cluster, proxy, client, keys):
    a, b, _ = keys
    client.pipeline([("RPUSH", a, "x", "y"), ("RPUSH", b, "z")])
    half_move(cluster, a)
    client.write(encode("GET", "foo") + encode("RPOPLPUSH", a, b) + encode("GET", "bar"))
    assert client.read() == b"F"
    wait_until(lambda: refusals(cluster, proxy, "TRYAGAIN") >= 2, "a retry")
    cluster.finish_move(a)
    assert [client.read(), client.read()] == [b"y", b"B"]
    assert client.call("LRANGE", b, 0, -1) == [b"y", b"z"]


def test_a_move_that_never_ends_is_an_error_but_not_a_redirect(cluster, make_proxy, keys):
    a, b, _ = keys
    cluster.owner(a).connect().pipeline([("RPUSH", a, "x"), ("RPUSH", b, "z")])
    half_move(cluster, a)
    client = make_proxy(cluster, {"cluster.timeout": "500ms"}).connect()
    assert client.attempt("RPOPLPUSH", a, b).code not in ("MOVED", "ASK", "TRYAGAIN")
    cluster.finish_move(a)
    assert cluster.owner(a).call("LRANGE", a, 0, -1) == [b"x"]


def test_moved_is_followed_to_a_node_that_has_just_joined(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=PATIENCE)
    client = make_proxy(cluster, SETTINGS).connect()
    client.call("SET", "foo", "F")
    cluster.move_slot("foo", cluster.add_node())
    assert client.call("MGET", "bar", "foo") == [None, b"F"]


def test_keys_stay_readable_and_writable_through_a_reshard(make_cluster, make_proxy):
    cluster = make_cluster(node_timeout=PATIENCE)
    source, target = cluster.primaries()[:2]
    proxy = make_proxy(cluster, SETTINGS)
    client = proxy.connect()
    # These tags fall in the 300 slots that move, so that each slot is half-moved for a while.
    tags = [n for n in range(3000) if key_slot(str(n)) < 300]
    names = [f"{{{tag}}}{n}" for tag in tags for n in range(8)] + ["c", "foo"]
    client.pipeline(("SET", name, 0) for name in names)
    with ThreadPoolExecutor(1) as pool:
        reshard = pool.submit(run, [
            "redis-cli", "--cluster", "reshard", source.address, "--cluster-from", source.id,
            "--cluster-to", target.id, "--cluster-slots", 300, "--cluster-pipeline", 1,
            "--cluster-yes"])
        for turn in itertools.count(1):
            finished = reshard.done()
            replies = client.pipeline([*(("INCR", name) for name in names), ("MGET", *names)])
            assert replies == [turn] * len(names) + [[b"%d" % turn] * len(names)]
            if finished:
                break
        reshard.result()
    assert (source.call("DBSIZE"), target.call("DBSIZE")) == (0, len(names) - 1)
    assert refusals(cluster, proxy, "MOVED") > 0
