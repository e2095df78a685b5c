"""What the probes share."""

import statistics
import time
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Iterator, Mapping, Optional

import rig

from ..contenders import PROXY_CORE, Build, Entrant, Testbed
from ..load import SMALL, WORKLOADS, BenchError
from ..race import Pace, race
from ..results import Sample, ratio
from ..usage import Usage

Figures = Iterator[tuple[str, float]]
MIB = 2**20


def medians(title: str, samples: Mapping[str, list[Sample]]) -> Figures:
    for name, rounds in samples.items():
        for measure, unit in (("cpu_us", "CPU µs/request"), ("rps", "requests/s")):
            yield f"{title}, {name}: {unit}", statistics.median(run[measure] for run in rounds)
    first, *others = samples
    for name in others:
        yield f"{title}, {name}: CPU, ratio to {first}", ratio(samples[name], samples[first],
                                                               "cpu_us")


@dataclass
class Lab:
    testbed: Testbed
    build: Build
    pace: Pace

    @contextmanager
    def proxy(self, cluster: Optional[rig.Cluster] = None,
              settings: Optional[Mapping[str, object]] = None) -> Iterator[tuple[rig.Proxy, Usage]]:
        """A fresh proxy with one worker, pinned, with a link to each of three primaries."""
        with self.build.start(cluster or self.testbed.filled_cluster(SMALL), settings) as proxy:
            usage = Usage(proxy.pid)
            usage.pin({PROXY_CORE})
            yield proxy, usage

    def compare(self, entrants: Mapping[str, Entrant]) -> Figures:
        for workload in (WORKLOADS["get-50"], WORKLOADS["get-pipelined"]):
            yield from medians(workload.title, race(workload, entrants, self.pace))

    def idle_cpu(self, usage: Usage) -> float:
        """Milliseconds a second. At the usual pace the span takes in a refresh of the slot map."""
        before, start = usage.cpu_seconds(), time.monotonic()
        time.sleep(10 * self.pace.seconds)
        return (usage.cpu_seconds() - before) * 1000 / (time.monotonic() - start)


def exchange(connection: rig.Connection, request: bytes, reply: bytes) -> float:
    """Seconds from the first byte sent to the last received. Checking is left until after."""
    received = bytearray(len(reply))
    rest = memoryview(received)
    start = time.perf_counter()
    connection.write(request)
    while rest:
        count = connection.socket.recv_into(rest)
        at = len(reply) - len(rest)
        # A wrong reply may be shorter, and would leave this waiting.
        if not count or rest[:min(count, 64)] != reply[at:at + min(count, 64)]:
            raise BenchError(f"{request[:60]!r} got {bytes(rest[:min(count, 200)])!r}")
        rest = rest[count:]
    elapsed = time.perf_counter() - start
    if received != reply:
        raise BenchError(f"{request[:60]!r} got a wrong reply")
    return elapsed
