"""Time whole processes, and print the results as Markdown."""

import csv
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

SURVEYDB = str(Path(sys.executable).with_name("surveydb"))


@dataclass
class Measured:
    seconds: float
    gigabytes: float  # peak resident memory
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"


def measure(commands: list[list[str]], folder: Path) -> Measured:
    """The commands in turn: their total time, the largest memory, and what the last one printed."""
    start, peak, output = time.perf_counter(), 0, ""
    for command in commands:
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            # GNU time forks from a small process, so the peak is not this script's own.
            timed = ["/usr/bin/time", "--format", "%M", *command]
            code = subprocess.call(timed, cwd=folder, stdout=out, stderr=err, env=os.environ)
            out.seek(0)
            err.seek(0)
            *messages, kilobytes = err.read().splitlines()
            if code:
                raise RuntimeError(f"{' '.join(command)} failed: {' '.join(messages[-4:])}")
            peak, output = max(peak, int(kilobytes)), out.read()
    return Measured(time.perf_counter() - start, peak * 1024 / 1e9, output)


def middle(results: list[Measured]) -> Measured:
    return Measured(
        median(r.seconds for r in results), median(r.gigabytes for r in results), results[0].output
    )


def repeated(
    commands: list[list[str]], folder: Path, times: int, *, cold: bool = False
) -> Measured:
    results = []
    for _ in range(times):
        if cold:
            (folder / "survey.duckdb").unlink(missing_ok=True)
        results.append(measure(commands, folder))
    return middle(results)


def gap(ours: Measured, theirs: Measured, column: str) -> float:
    """The largest relative difference between two printed tables by region."""
    own, other = (
        {r["region"]: float(r[column]) for r in csv.DictReader(m.output.splitlines())}
        for m in (ours, theirs)
    )
    if own.keys() != other.keys() or not all(map(math.isfinite, [*own.values(), *other.values()])):
        return math.inf
    return max(abs(other[region] / value - 1) for region, value in own.items())


def heading(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
