"""What the postconditions add to the processor time of a first `run`, on the benchmarks' jobs."""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import everyday_jobs
import job
import workload
from measure import heading, measure, row

LAST_STEPS = {
    "raking": job.RAKE,
    "raking with a cap": {"rake": {"controls": "controls", "max": {"mean": 2.5}}},
    "linear calibration": {"calibrate": {"controls": "controls"}},
}


def timed_run() -> None:
    """Print the seconds inside the checks, and those of the whole process."""
    from surveydb import Project
    from surveydb.chain import step

    check, inside = step.check, [0.0]

    def timed(*arguments) -> None:
        start = time.process_time()
        check(*arguments)
        inside[0] += time.process_time() - start

    step.check = timed
    Project(".").run()
    print(inside[0], time.process_time())


def report(title: str, folder: Path, times: int) -> None:
    found = []
    for _ in range(times):
        (folder / "survey.duckdb").unlink(missing_ok=True)
        printed = measure([[sys.executable, __file__, "--once"]], folder).output
        found.append([float(seconds) for seconds in printed.split()])
    inside, whole = map(median, zip(*found, strict=True))
    row(title, f"{whole:.1f} s", f"{inside:.2f} s", f"{inside / (whole - inside):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=3)
    parser.add_argument("--once", action="store_true", help="time the project in this folder")
    options = parser.parse_args()
    if options.once:
        timed_run()
        return
    heading("Job", "The run", "Its postconditions", "They add")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, rows in everyday_jobs.ROWS.items():
            everyday_jobs.write_data(folder, title, rows)
            everyday_jobs.write_recipe(folder, title)
            report(f"`{title}`", folder, options.times)
        jobs = [(5_000, "raking"), *((1_000_000, last) for last in LAST_STEPS)]
        for rows, last in jobs:
            workload.write(folder, rows, numeric=last == "linear calibration")
            job.write_recipe(folder, LAST_STEPS[last])
            report(f"The jackknife job, {rows:,} rows, {last}", folder, options.times)


if __name__ == "__main__":
    main()
