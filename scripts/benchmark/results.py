"""The samples of a run, their medians, and the table that shows them."""

import os
import platform
import statistics
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

# Measures by name: rps, p50_ms and p99_ms, and where there is a proxy, cpu_us and peak_mib.
Sample = dict[str, float]

# The most CPU that a request may take in another database, as a ratio to database 0.
DATABASE_TARGET = 1.2

COLUMNS = (
    ("cpu_us", "CPU µs/request", True),
    ("rps", "requests/s", True),
    ("p50_ms", "p50 ms", False),
    ("p99_ms", "p99 ms", True),
    ("peak_mib", "peak MiB", False),
)


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def ratio(samples: list[Sample], base: list[Sample], measure: str) -> float:
    """Round by round, since the machine's speed drifts more than contenders differ."""
    return statistics.median(one[measure] / other[measure] for one, other in zip(samples, base))


def table(rows: list[list[str]]) -> str:
    """Markdown, padded so that it reads well in a terminal too."""
    widths = [max(3, *map(len, column)) for column in zip(*rows)]
    lines = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def describe_machine() -> dict[str, str]:
    models = [line.partition(":")[2].strip()
              for line in Path("/proc/cpuinfo").read_text().splitlines()
              if line.startswith("model name")]
    redis = subprocess.check_output(["redis-server", "--version"], text=True)
    return {
        "processor": models[0] if models else platform.machine(),
        "cores": str(os.cpu_count()),
        "kernel": platform.release(),
        "redis": redis.partition("v=")[2].split()[0],
        "load_at_start": f"{os.getloadavg()[0]:.2f}",
    }


@dataclass
class Results:
    command: str
    machine: dict[str, str]
    baseline: str
    rounds: int
    titles: dict[str, str] = field(default_factory=dict)
    samples: dict[str, dict[str, list[Sample]]] = field(default_factory=dict)
    in_database_0: dict[str, dict[str, list[Sample]]] = field(default_factory=dict)
    probes: dict[str, dict[str, float]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def values(self, workload: str, contender: str, measure: str) -> list[float]:
        samples = self.samples[workload].get(contender, [])
        return [sample[measure] for sample in samples if measure in sample]

    def median(self, workload: str, contender: str, measure: str) -> float:
        return statistics.median(self.values(workload, contender, measure))

    def proxies(self, workload: str) -> list[str]:
        return [name for name in self.samples[workload] if self.values(workload, name, "cpu_us")]

    def share(self, workload: str, contender: str, measure: str) -> float | None:
        if not all(self.values(workload, name, measure) for name in (contender, self.baseline)):
            return None
        return ratio(self.samples[workload][contender], self.samples[workload][self.baseline],
                     measure)

    def report(self, workload: str) -> str:
        heading = [self.titles[workload]]
        for _, title, shared in COLUMNS:
            heading += [title, "share"] if shared else [title]
        rows = [self._row(workload, name) for name in self.samples[workload]]
        tables = [table([[*heading, "CPU spread"], *rows])]
        if workload in self.in_database_0 and self.proxies(workload):
            tables.append(self._database_ratios(workload))
        return "\n\n".join(tables)

    def _database_ratios(self, workload: str) -> str:
        rows = [["CPU µs/request", "this database", "database 0",
                 f"ratio (target: {DATABASE_TARGET} or less)"]]
        for name in self.proxies(workload):
            cost = self.median(workload, name, "cpu_us")
            base = self.in_database_0[workload][name]
            plain = statistics.median(sample["cpu_us"] for sample in base)
            rows.append([name, figure(cost), figure(plain),
                         f"{ratio(self.samples[workload][name], base, 'cpu_us'):.2f}"])
        return table(rows)

    def _row(self, workload: str, contender: str) -> list[str]:
        row = [contender]
        for measure, _, shared in COLUMNS:
            values = self.values(workload, contender, measure)
            row.append(figure(statistics.median(values)) if values else "")
            if shared:
                share = self.share(workload, contender, measure)
                row.append(f"{share:.2f}" if share else "")
        costs = self.values(workload, contender, "cpu_us")
        spread = f"{(max(costs) - min(costs)) / statistics.median(costs):.0%}" if costs else ""
        return [*row, spread]
