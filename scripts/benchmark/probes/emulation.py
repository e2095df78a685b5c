"""Commands across slots, each beside the same command within one slot."""

import statistics
import time
from contextlib import ExitStack

import rig

from ..load import expect
from ..usage import Usage
from .lab import Figures, Lab, exchange

# The three slots are on three primaries.
PLACES = {"one slot": ["{bar}0", "{bar}1", "{bar}2"], "three slots": ["{bar}", "{c}", "{foo}"]}
WAITERS = 1000


def repeat(lab: Lab, label: str, connection: rig.Connection, usage: Usage, request: bytes,
           reply: bytes) -> Figures:
    times = [exchange(connection, request, reply)]
    before, deadline = usage.cpu_seconds(), time.monotonic() + lab.pace.seconds
    while len(times) < 10 or time.monotonic() < deadline:
        times.append(exchange(connection, request, reply))
    yield f"{label}: CPU µs", (usage.cpu_seconds() - before) / (len(times) - 1) * 1e6
    yield f"{label}: p50 ms", statistics.median(times) * 1000


def multi(lab: Lab) -> Figures:
    cases = {f"3 SETs, {name}": [f"{key}:multi" for key in keys] for name, keys in PLACES.items()}
    cases["1,000 SETs, one slot"] = [f"{{bar}}multi:{number}" for number in range(1000)]
    cases["1,000 SETs, any slots"] = [f"multi:{number}" for number in range(1000)]
    with lab.proxy() as (proxy, usage), proxy.connect() as connection:
        for name, keys in cases.items():
            commands = [["MULTI"], *(["SET", key, "value"] for key in keys), ["EXEC"]]
            count = len(keys)
            reply = b"+OK\r\n" + b"+QUEUED\r\n" * count + b"*%d\r\n" % count + b"+OK\r\n" * count
            request = b"".join(rig.encode(*command) for command in commands)
            yield from repeat(lab, f"MULTI of {name}", connection, usage, request, reply)


def sunion(lab: Lab) -> Figures:
    with lab.proxy() as (proxy, usage), proxy.connect() as connection:
        for name, places in PLACES.items():
            keys = [f"{place}:set" for place in places]
            for index, key in enumerate(keys):
                connection.call("SADD", key, *range(index * 100, index * 100 + 100))
            # A small set of integers comes back in order.
            yield from repeat(lab, f"SUNION of 3 sets of 100, {name}", connection, usage,
                              rig.encode("SUNION", *keys), rig.encode(*range(300)))


def wake_up(lab: Lab) -> Figures:
    """From sending the push straight to its node until the waiter has its reply."""
    with lab.proxy() as (proxy, _), proxy.connect() as waiter:
        for name, places in PLACES.items():
            keys = [f"{place}:queue".encode() for place in places]
            times = []
            with lab.testbed.cluster.owner(keys[-1]).connect() as pusher:
                for _turn in range(max(10, round(400 * lab.pace.seconds))):
                    waiter.send("BRPOP", *keys, 0)
                    if waiter.has_input(0.01):
                        expect(waiter.read(), "no reply yet", "BRPOP of empty lists")
                    start = time.perf_counter()
                    pusher.send("LPUSH", keys[-1], "job")
                    reply = waiter.read()
                    times.append((time.perf_counter() - start) * 1000)
                    expect((reply, pusher.read()), ([keys[-1], b"job"], 1), "BRPOP")
            yield f"BRPOP wake-up, {name}: p50 ms", statistics.median(times)
            yield f"BRPOP wake-up, {name}: p99 ms", sorted(times)[len(times) * 99 // 100]


def waiters(lab: Lab) -> Figures:
    def node_clients() -> int:
        return sum(int(node.info("clients")["connected_clients"]) - 1
                   for node in lab.testbed.cluster.nodes)

    keys = [f"{place}:idle".encode() for place in PLACES["three slots"]]
    label = f"{WAITERS:,} idle waiters on three slots"
    with lab.proxy() as (proxy, usage), ExitStack() as stack:
        connections = [stack.enter_context(proxy.connect()) for _ in range(WAITERS)]
        for connection in connections:
            connection.send("BRPOP", *keys, 0)
        if connections[0].has_input():
            expect(connections[0].read(), "no reply yet", "BRPOP of empty lists")
        rig.wait_until(lambda: proxy.info("clients")["blocked_clients"] == str(WAITERS),
                       "the waiters to block")
        time.sleep(lab.pace.seconds)
        cost, links = lab.idle_cpu(usage), node_clients()
        proxy.call("LPUSH", keys[1], *range(WAITERS))
        jobs = sorted(int(connection.read()[1]) for connection in connections)
        expect(jobs, list(range(WAITERS)), "the jobs that the waiters got")
        yield f"{label}: CPU ms/s", cost
        yield f"{label}: links to all nodes", links
