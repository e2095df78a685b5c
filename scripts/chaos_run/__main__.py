"""Runs clients through the proxy under faults, and checks every reply and the resulting data.

The seed fixes the commands and the faults, but not how they interleave. Exits with 1 on a
violation.
"""

import argparse
import itertools
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import rig

from . import cached, evidence
from .faults import ClusterFaults, ProxyFaults
from .ledger import MappedWriter
from .plants import MISTAKES, Planted
from .replicas import READ_FROM
from .rounds import Round, start_cluster
from .session import Arena

# In the others it lives on, so that a leak has time to show.
ROUNDS_PER_PROXY_KILLS = 4


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=0,
                        help="start new rounds for this long (default: one round, about 20 s)")
    parser.add_argument("--threads", type=int, default=4, help="the proxy's workers (default: 4)")
    parser.add_argument("--pause", type=float, default=0.02, metavar="SECONDS",
                        help="each client's mean pause between batches (default: 0.02)")
    parser.add_argument("--binary", type=Path, default=rig.BINARY)
    parser.add_argument("--databases", type=int, default=1, metavar="N",
                        help="spread the clients over this many databases (default: 1)")
    parser.add_argument("--rule", action="store_true",
                        help="add a tag rule, and clients whose scripts build names under it")
    parser.add_argument("--plant", choices=MISTAKES, help="make this mistake, to be caught")
    options = parser.parse_args()
    if options.databases < 1:
        parser.error("--databases must be at least 1")
    return options


def play(cluster: rig.Cluster, arena: Arena, options: argparse.Namespace) -> None:
    started = time.monotonic()
    for number in itertools.count():
        seed = f"{options.seed}.{number}"
        beside = ProxyFaults(cluster, arena, f"{seed}.proxy", number % ROUNDS_PER_PROXY_KILLS == 0)
        Round(cluster, arena, options.seed, number).play(
            ClusterFaults(cluster, arena, f"{seed}.cluster").run, [beside.run])
        elapsed = time.monotonic() - started
        arena.findings.most("proxy's peak memory, MiB", arena.proxy.peak_rss() >> 20)
        print(f"round {number} ended at {elapsed:.0f} s; the proxy holds "
              f"{arena.proxy.rss() >> 20} MiB and {arena.proxy.descriptors()} descriptors",
              file=sys.stderr)
        if arena.findings.violations or elapsed >= options.minutes * 60:
            break
    arena.findings.count("seconds", round(elapsed))


def main() -> int:
    options = parse_arguments()
    settings = {"proxy.threads": options.threads, "cluster.timeout": "2s", **cached.SETTINGS,
                "keys.tag": MappedWriter.RULE if options.rule else None}
    with ExitStack() as stack:
        cluster = stack.enter_context(start_cluster())
        proxy, replica_proxy = (stack.enter_context(rig.Proxy(cluster, each, binary=options.binary))
                                for each in (settings, {**settings, **READ_FROM}))
        arena = Arena(proxy, replica_proxy, options.pause,
                      Planted(options.plant) if options.plant else None, options.databases,
                      options.rule)
        finished = False
        try:
            play(cluster, arena, options)
            finished = True
        finally:
            findings = arena.findings
            for name, figure in sorted(findings.figures.items()):
                print(f"{name:52} {figure:12,}")
            print(f"{'violations':52} {len(findings.violations):12,}", *findings.violations[:40],
                  sep="\n")
            if findings.violations or not finished:
                print(f"The proxy's log ends:\n{proxy.log()[-6000:]}\n"
                      f"The second proxy's:\n{replica_proxy.log()[-3000:]}", file=sys.stderr)
                kept = evidence.keep(findings.timeline, cluster,
                                     [*arena.killed, proxy.process, replica_proxy.process])
                print(f"All logs, and a timeline of the faults, are in {kept}", file=sys.stderr)
    return 1 if findings.violations else 0


if __name__ == "__main__":
    sys.exit(main())
