"""Time surveydb, svy and R survey on the same jobs, after checking that their estimates agree."""

import argparse
import sys
import tempfile
from pathlib import Path

import workload
from job import ESTIMATE, RAKE, RUN, write_recipe
from measure import SURVEYDB, gap, heading, measure, middle, repeated, row

HERE = Path(__file__).resolve().parent
# Title, rows, margins, and what the last step is.
JOBS = {
    "million": ("1,000,000 rows", 1_000_000, workload.FIVE_MARGINS, "rake"),
    "medium": ("100,000 rows", 100_000, workload.FIVE_MARGINS, "rake"),
    "sparse": ("200,000 rows, eight margins", 200_000, workload.EIGHT_MARGINS, "rake"),
    "small": ("5,000 rows", 5_000, workload.FIVE_MARGINS, "rake"),
    "cap": ("1,000,000 rows, raking with a cap on 2%", 1_000_000, workload.FIVE_MARGINS, "cap"),
    "calibrate": (
        "1,000,000 rows, linear calibration",
        1_000_000,
        workload.FIVE_MARGINS,
        "calibrate",
    ),
}


def compare(name: str, folder: Path, svy_python: str, times: int, r_times: int) -> None:
    title, rows, margins, kind = JOBS[name]
    workload.write(folder, rows, margins, numeric=kind == "calibrate", csv=True)
    write_recipe(folder, {"calibrate": {"controls": "controls"}} if kind == "calibrate" else RAKE)
    arguments = [str(folder), kind]
    if kind == "cap":
        query = "select round(quantile_cont(final_weight, 0.98)) from weights.person"
        limit = measure([RUN, [SURVEYDB, "sql", query, "--format", "csv"]], folder).output.split()[
            -1
        ]
        write_recipe(folder, {"rake": {"controls": "controls", "max": limit}})
        arguments.append(limit)

    svy = [[svy_python, str(HERE / "peer_svy.py"), *arguments]]
    turns = [
        (repeated([RUN, ESTIMATE], folder, 1, cold=True), measure(svy, folder))
        for _ in range(times)
    ]
    ours, peers = middle([turn[0] for turn in turns]), [middle([turn[1] for turn in turns])]
    if kind != "cap" and r_times:
        peers.append(
            repeated([["Rscript", str(HERE / "peer_survey.R"), *arguments]], folder, r_times)
        )
    # svy chooses at random which PSU it doubles, so only R's standard errors can match exactly.
    # Under a cap it alternates trimming and raking, which ends near the same estimates, but its
    # standard errors are up to twice as large and are not compared.
    estimates = max(gap(ours, peer, "estimate") for peer in peers)
    errors = [gap(ours, peer, "se") for peer in peers]
    if (
        estimates > (1e-3 if kind == "cap" else 1e-6)
        or (errors[0] > 0.25 and kind != "cap")
        or max(errors[1:], default=0) > 1e-6
    ):
        sys.exit(f"{title}: estimates differ by {estimates:.1e} and standard errors by {errors}")
    ratio = min(peer.seconds for peer in peers) / ours.seconds
    row(title, ours, peers[0], peers[1] if peers[1:] else "", f"{ratio:.1f}x", f"{estimates:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument("--svy-python", default=sys.executable, help="a Python that has svy")
    parser.add_argument("--times", type=int, default=5)
    parser.add_argument("--r-times", type=int, default=1, help="0 leaves R out")
    options = parser.parse_args()
    heading("Job", "surveydb", "svy", "R survey", "Against the faster", "Estimates differ by")
    for name in options.jobs:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, Path(folder), options.svy_python, options.times, options.r_times)


if __name__ == "__main__":
    main()
