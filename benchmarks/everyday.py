"""Time three ordinary jobs beside svy, after checking that the estimates agree; then with limits
on the weights, at ten times the size, and with little memory."""

import argparse
import sys
import tempfile
from pathlib import Path

from everyday_jobs import ROWS, write_data, write_recipe
from job import RUN
from measure import SURVEYDB, Measured, gap, heading, measure, middle, repeated, row

PEER = str(Path(__file__).with_name("peer_svy.py"))
SMALL_OFFICE = (10_000, 200)  # rows and replicates that svy gets through
MEANS = "select domain[10:] as region, estimate, se from meta.estimates where statistic = 'mean'"


def asked(folder: Path, query: str) -> Measured:
    return measure([[SURVEYDB, "sql", query, "--format", "csv"]], folder)


def against_svy(folder: Path, job: str, python: str, times: int) -> None:
    rows, replicates = SMALL_OFFICE if job == "office" else (ROWS[job], 500)
    write_data(folder, job, rows)
    write_recipe(folder, job, replicates)
    peer = [[python, PEER, str(folder), job, str(replicates)]]
    turns = [(repeated([RUN], folder, 1, cold=True), measure(peer, folder)) for _ in range(times)]
    ours, theirs = (middle([turn[side] for turn in turns]) for side in (0, 1))
    means = asked(folder, MEANS)
    estimates, errors = gap(means, theirs, "estimate"), gap(means, theirs, "se")
    # Each draws its own bootstrap, so only supplied replicates can give the same errors.
    if estimates > 1e-6 or errors > (1e-6 if job == "microdata" else 0.3):
        sys.exit(f"{job}: estimates differ by {estimates:.1e} and standard errors by {errors:.1e}")
    ratio = theirs.seconds / ours.seconds
    row(f"`{job}`, {rows:,} rows", ours, theirs, f"{ratio:.1f}x", f"{estimates:.0e}")


def alone(folder: Path, job: str, times: int) -> None:
    write_data(folder, job, ROWS[job])
    write_recipe(folder, job)
    found: list[object] = [repeated([RUN], folder, times, cold=True)]
    if job == "poll":
        query = "select round(quantile_cont(final_weight, 0.98)) from weights.person"
        write_recipe(folder, job, max=asked(folder, query).output.split()[-1])
    elif job == "office":
        write_recipe(folder, job, method="logit", bounds=[0.3, 3])
    found.append("" if job == "microdata" else repeated([RUN], folder, times, cold=True))
    write_data(folder, job, 10 * ROWS[job])
    for settings in (None, {"memory_limit": "1GB"}):
        write_recipe(folder, job, settings=settings)
        found.append(repeated([RUN], folder, 1, cold=True))
    row(f"`{job}`, {ROWS[job]:,} rows", *found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--svy-python", default=sys.executable, help="a Python that has svy")
    parser.add_argument("--times", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        heading("Job", "surveydb", "svy", "svy's time / ours", "Estimates differ by")
        for job in options.jobs:
            against_svy(Path(folder), job, options.svy_python, options.times)
        print()
        heading("Job", "As it is", "With limits", "Ten times the rows", "Those in 1 GB")
        for job in options.jobs:
            alone(Path(folder), job, options.times)


if __name__ == "__main__":
    main()
