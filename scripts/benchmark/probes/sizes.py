"""Whether ten times the work takes ten times the time and memory."""

import statistics

import rig

from ..load import SMALL
from .lab import MIB, Figures, Lab, exchange

# On a slow machine, half a gigabyte takes longer than the default timeout.
NO_HURRY = {"cluster.timeout": "60s"}


def cost(lab: Lab, label: str, request: bytes, reply: bytes) -> Figures:
    with lab.proxy(settings=NO_HURRY) as (proxy, usage), proxy.connect() as connection:
        resident, before = usage.resident_bytes(), usage.cpu_seconds()
        times = [exchange(connection, request, reply) for _ in range(lab.pace.rounds)]
        yield f"{label}: ms", statistics.median(times) * 1000
        yield f"{label}: CPU ms", (usage.cpu_seconds() - before) / len(times) * 1000
        yield f"{label}: peak MiB above idle", (usage.peak_bytes() - resident) / MIB


def long_mget(lab: Lab) -> Figures:
    for count in (10_000, 100_000):
        keys = SMALL.keys()[:count]
        yield from cost(lab, f"MGET of {count:,} keys", rig.encode("MGET", *keys),
                        rig.encode(*map(SMALL.value, keys)))


def huge_value(lab: Lab) -> Figures:
    for megabytes in (50, 500):
        value = bytes(range(250)) * (4000 * megabytes)
        yield from cost(lab, f"SET of {megabytes} MB", rig.encode("SET", "huge", value), b"+OK\r\n")
        yield from cost(lab, f"GET of {megabytes} MB", rig.encode("GET", "huge"),
                        b"$%d\r\n%b\r\n" % (len(value), value))
        lab.testbed.cluster.owner("huge").call("DEL", "huge")
