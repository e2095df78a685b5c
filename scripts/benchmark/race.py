"""Runs one workload on several contenders in interleaved rounds."""

from dataclasses import dataclass
from typing import Mapping

from .contenders import Entrant
from .load import Workload, expect
from .results import Sample
from .usage import Usage


@dataclass(frozen=True)
class Pace:
    rounds: int
    seconds: float


def misses(entrant: Entrant) -> int:
    return sum(int(store.info("stats")["keyspace_misses"]) for store in entrant.stores)


class Lane:
    """One contender, checked, pinned and warm, with a count of requests that fills a run."""

    def __init__(self, name: str, entrant: Entrant, workload: Workload, seconds: float) -> None:
        self.name, self.entrant, self.workload = name, entrant, workload
        self.usage = Usage(entrant.pid) if entrant.pid else None
        if self.usage:
            self.usage.pin(entrant.cores)
        self.seconds = seconds
        # Accepting and closing clients are counted too, so spread them over many requests.
        self.fewest = max(200, workload.clients * max(20, workload.depth))
        self.requests = requests = self.fewest
        while requests / self._measure(requests)["rps"] < seconds / 15:
            requests *= 3

    def run(self) -> Sample:
        return self._measure(self.requests)

    def _measure(self, requests: int) -> Sample:
        entrant = self.entrant
        before = misses(entrant)
        sample = self.workload.run(entrant.endpoint.port, requests, self.usage,
                                   entrant.client_options)
        expect(misses(entrant) - before, 0, f"reads through {self.name} that found no key")
        # redis-benchmark takes a count, not a time, so each run's rate sets the next one's count.
        self.requests = max(self.fewest, round(sample["rps"] * self.seconds))
        return sample


def run_rounds(lanes: list[Lane], rounds: int) -> dict[str, list[Sample]]:
    """Each round starts with the next contender, so that drift favours none."""
    samples: dict[str, list[Sample]] = {lane.name: [] for lane in lanes}
    for number in range(rounds):
        first = number % len(lanes)
        for lane in lanes[first:] + lanes[:first]:
            samples[lane.name].append(lane.run())
    return samples


def race(workload: Workload, entrants: Mapping[str, Entrant],
         pace: Pace) -> dict[str, list[Sample]]:
    for name, entrant in entrants.items():
        workload.verify(entrant.endpoint, name)
    lanes = [Lane(name, entrant, workload, pace.seconds) for name, entrant in entrants.items()]
    return run_rounds(lanes, pace.rounds)
