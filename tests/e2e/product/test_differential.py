"""Random command sequences give the replies and the data that one plain Redis gives.

SLOTWISE_TEST_SEED      the first seed (1)
SLOTWISE_TEST_SEEDS     how many seeds each test runs (2)
SLOTWISE_TEST_LENGTH    commands in a sequence, after those that fill the keys (100)

For example: SLOTWISE_TEST_SEEDS=100 /usr/bin/python3 -m pytest test_differential.py -k moves
"""

import itertools
import os

import pytest

from differential.compare import agree
from differential.families import FAMILIES, Family
from differential.runner import Side, Trial
from support.versions import case

FIRST_SEED = int(os.environ.get("SLOTWISE_TEST_SEED", 1))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("SLOTWISE_TEST_SEEDS", 2)))
LENGTH = int(os.environ.get("SLOTWISE_TEST_LENGTH", 100))
MANNERS = list(itertools.product((2, 3), (False, True)))
LATER = {"pops": "LMPOP and ZMPOP", "staged_scripts": "EVAL_RO"}
each_family = pytest.mark.parametrize(
    "family", [case("7.0", LATER[name], name) if name in LATER else name for name in FAMILIES])


def first_failure(family, reference, subject, seeds=SEEDS, manners=MANNERS, length=LENGTH):
    for seed, (protocol, pipelined) in itertools.product(seeds, manners):
        trial = Trial(family, reference, subject, protocol, pipelined)
        # Each manner gets a sequence of its own, which covers more for the same time.
        steps = trial.sequence(seed * len(MANNERS) + MANNERS.index((protocol, pipelined)), length)
        if difference := trial.difference(steps):
            return trial.report(seed, steps, difference)
    return None


@pytest.fixture
def make_side():
    """An idle server ends a blocking wait only at its next tick, so make the ticks frequent."""
    hurried = []

    def make(front, stores, database=0):
        for store in stores:
            hurried.append((store, store.call("CONFIG", "GET", "hz")))
            store.call("CONFIG", "SET", "hz", 500)
        return Side(front, stores, database)
    yield make
    for store, setting in hurried:
        store.call("CONFIG", "SET", *setting)


@pytest.fixture
def reference(plain, make_side):
    return make_side(plain, [plain])


@each_family
def test_proxy_matches_one_redis(family, reference, proxy, cluster, make_side):
    if failure := first_failure(FAMILIES[family], reference, make_side(proxy, cluster.primaries())):
        pytest.fail(failure, pytrace=False)


@each_family
def test_another_database_matches_one_redis(family, plain, proxy, cluster, make_side):
    sides = make_side(plain, [plain], 9), make_side(proxy, cluster.primaries(), 9)
    if failure := first_failure(FAMILIES[family], *sides, SEEDS[::2]):
        pytest.fail(failure, pytrace=False)


def test_two_plain_servers_never_differ(reference, make_server):
    twin = make_server({"hz": 500})
    for family, manner in zip(FAMILIES.values(), itertools.cycle(MANNERS)):
        if failure := first_failure(family, reference, Side(twin, [twin]), SEEDS[::2], [manner]):
            pytest.fail(failure, pytrace=False)


@pytest.mark.parametrize("swapped, template, symptom", [
    (("LPOP", "RPOP"), "LPOP @list", "the reply to LPOP"),
    (("LPUSH", "RPUSH"), "LPUSH @list new", "final data"),
    (("EXPIRE", "PEXPIRE"), "EXPIRE @list 900000000", "final data"),
], ids=["reply", "data", "lifetime"])
def test_a_planted_difference_is_found_and_shrunk(swapped, template, symptom, reference,
                                                  make_server):
    one, other = swapped
    liar = make_server({"rename-command": [f"{one} spare", f"{other} {one}", f"spare {other}"]})
    family = Family([template], malformed=0, background=[template])
    failure = first_failure(family, reference, Side(liar, [liar]), [7], length=20)
    assert f"A difference in {symptom}" in failure
    assert "SLOTWISE_TEST_SEED=7 " in failure
    assert 1 <= sum(line.startswith("    ") for line in failure.splitlines()) <= 2, failure


@pytest.mark.parametrize("name, expected, actual, same", [
    (b"SUNION", b"*2\r\n:1\r\n:2\r\n", b"*2\r\n:2\r\n:1\r\n", True),
    (b"SUNION", b"~2\r\n:1\r\n:2\r\n", b"*2\r\n:1\r\n:2\r\n", False),
    (b"MGET", b"*2\r\n:1\r\n:2\r\n", b"*2\r\n:2\r\n:1\r\n", False),
    (b"HGETALL", b"%1\r\n:1\r\n:2\r\n", b"%1\r\n:2\r\n:1\r\n", False),
    (b"BLPOP", b"*-1\r\n", b"$-1\r\n", False),
    (b"TTL", b":10000\r\n", b":9999\r\n", True),
    (b"TTL", b":-1\r\n", b":-2\r\n", False),
    (b"RANDOMKEY", b"$1\r\na\r\n", b"$-1\r\n", False),
])
def test_only_what_redis_leaves_open_may_vary(name, expected, actual, same):
    assert agree((name,), expected, actual) == same
    assert agree((b"EXEC",), b"*1\r\n" + expected, b"*1\r\n" + actual, [(name,)]) == same
