"""The longest that a busy client waits while the cluster changes."""

import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable

import rig

from ..contenders import fill_cluster
from ..load import SMALL, expect
from .lab import Figures, Lab

NODE_TIMEOUT = 2


def keep_busy(connection: rig.Connection, done: threading.Event) -> tuple[float, int]:
    """Returns the longest time between two successes, and the count of error replies."""
    longest, errors, failed = 0.0, 0, False
    last = time.perf_counter()
    while not done.is_set() or (failed and time.perf_counter() - last < rig.PATIENCE):
        key = SMALL.key(random.randrange(SMALL.count))
        replies = connection.pipeline([("INCR", "foo"), ("GET", key)])
        failures = sum(isinstance(reply, rig.ReplyError) for reply in replies)
        errors, failed = errors + failures, failures > 0
        now = time.perf_counter()
        longest = max(longest, now - last)
        if not failed:
            expect(replies[1], SMALL.value(key), "GET while the cluster changes")
            last = now
    return longest, errors


def stall(lab: Lab, label: str, replicas: int, change: Callable[[rig.Cluster], object]) -> Figures:
    # Python would otherwise let the thread that drives the change hold up the client for 5 ms.
    sys.setswitchinterval(0.0002)
    with rig.Cluster(replicas=replicas, node_timeout=NODE_TIMEOUT) as cluster:
        fill_cluster(cluster, SMALL)
        cluster.wait_replicated()
        done = threading.Event()
        with lab.proxy(cluster) as (proxy, _), ThreadPoolExecutor(1) as pool:
            client = pool.submit(keep_busy, proxy.connect(), done)
            try:
                time.sleep(lab.pace.seconds)
                change(cluster)
                time.sleep(lab.pace.seconds)
            finally:
                done.set()
            longest, errors = client.result()
    yield f"{label}: longest stall ms", longest * 1000
    yield f"{label}: errors", errors


def failover(lab: Lab) -> Figures:
    return stall(lab, "planned failover", 1, lambda cluster: cluster.failover("foo"))


def kill(lab: Lab) -> Figures:
    def change(cluster: rig.Cluster) -> None:
        heir = cluster.replica("foo")
        cluster.owner("foo").kill()
        rig.wait_until(lambda: heir.call("ROLE")[0] == b"master", "the election")
    return stall(lab, f"killed primary, node timeout {NODE_TIMEOUT} s", 1, change)


def reshard(lab: Lab) -> Figures:
    def change(cluster: rig.Cluster) -> None:
        # The last primary's lowest 1,300 slots include that of the counter.
        source, target = cluster.owner("foo"), cluster.owner("bar")
        rig.run(["redis-cli", "--cluster", "reshard", source.address, "--cluster-yes",
                 "--cluster-from", source.id, "--cluster-to", target.id, "--cluster-slots", 1300])
    return stall(lab, "reshard of 1,300 slots", 0, change)
