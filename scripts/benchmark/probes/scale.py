"""The cost of idling, and of more clients, more primaries, TLS and a second worker."""

from contextlib import ExitStack
from dataclasses import replace

import rig

from ..contenders import LOAD_CORE, PROXY_CORE, fill_cluster
from ..load import SMALL, WORKLOADS, expect
from ..race import Lane, race, run_rounds
from .lab import MIB, Figures, Lab, medians

ROOM_FOR_CLIENTS = {"limits.clients": 10_100}


def connect_idle(stack: ExitStack, endpoint: rig.Endpoint, count: int) -> None:
    """Each client has been served once, so whatever that leaves behind is counted."""
    for start in range(0, count, 50):
        batch = {SMALL.key(number): stack.enter_context(endpoint.connect())
                 for number in range(start, min(start + 50, count))}
        for key, connection in batch.items():
            connection.send("GET", key)
        for key, connection in batch.items():
            expect(connection.read(), SMALL.value(key), "GET from a new client")


def idle(lab: Lab) -> Figures:
    with lab.proxy() as (_, usage):
        yield "idle: CPU ms/s", lab.idle_cpu(usage)
        yield "idle: resident MiB", usage.resident_bytes() / MIB


def idle_clients(lab: Lab) -> Figures:
    with lab.proxy(settings=ROOM_FOR_CLIENTS) as (proxy, usage), ExitStack() as stack:
        before = usage.resident_bytes()
        connect_idle(stack, proxy, 10_000)
        yield "10,000 idle clients: CPU ms/s", lab.idle_cpu(usage)
        yield "10,000 idle clients: bytes each", (usage.resident_bytes() - before) / 10_000


def clients(lab: Lab) -> Figures:
    few = WORKLOADS["get-50"]
    cases = {"50 clients": (few, 0), "5,000 clients, 50 busy": (few, 4950),
             "5,000 clients, all busy": (replace(few, clients=5000), 0)}
    with ExitStack() as stack:
        lanes = []
        for name, (workload, idlers) in cases.items():
            entrant = stack.enter_context(
                lab.testbed.slotwise(lab.build, SMALL, settings=ROOM_FOR_CLIENTS))
            workload.verify(entrant.endpoint, name)
            connect_idle(stack, entrant.endpoint, idlers)
            lanes.append(Lane(name, entrant, workload, lab.pace.seconds))
        yield from medians("GET", run_rounds(lanes, lab.pace.rounds))


def primaries(lab: Lab) -> Figures:
    with rig.Cluster(30, node_timeout=rig.PATIENCE) as wide:
        fill_cluster(wide, SMALL)
        with lab.testbed.slotwise(lab.build, SMALL) as three, \
                lab.testbed.slotwise(lab.build, SMALL, wide) as thirty:
            yield from lab.compare({"3 primaries": three, "30 primaries": thirty})
            # One node per turn, so a difference here is the cost of merely knowing more nodes.
            lone = WORKLOADS["get-1"]
            yield from medians(lone.title, race(
                lone, {"3 primaries": three, "30 primaries": thirty}, lab.pace))


def tls(lab: Lab) -> Figures:
    files = rig.Certificates(lab.testbed.directory / "certificates")
    options = ["--tls", "--cacert", files.ca, "--cert", files.cert, "--key", files.key]
    with rig.Cluster(tls=files, node_timeout=15) as secure:
        fill_cluster(secure, SMALL)
        with lab.testbed.slotwise(lab.build, SMALL) as clear, \
                lab.testbed.slotwise(lab.build, SMALL, secure) as behind, \
                lab.testbed.slotwise(lab.build, SMALL, secure, tls=files) as both:
            yield from lab.compare({"no TLS": clear, "TLS to the cluster": behind,
                                    "TLS on both sides": replace(both, client_options=options)})


def workers(lab: Lab) -> Figures:
    """The second worker shares a core with the load, so this shows overhead, not scaling."""
    with lab.testbed.slotwise(lab.build, SMALL) as one, \
            lab.testbed.slotwise(lab.build, SMALL, settings={"proxy.threads": 2}) as two:
        yield from lab.compare({"1 worker": one,
                                "2 workers": replace(two, cores={LOAD_CORE, PROXY_CORE})})
