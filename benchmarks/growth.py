"""Time the work that could grow faster than the job: many replicates, PSUs, levels, rows."""

import argparse
import json
import os
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path
from statistics import median

import adbc_driver_postgresql.dbapi
import adbc_driver_sqlite.dbapi
import duckdb
import pandas

import surveydb

import everyday_jobs
import workload
from job import ESTIMATE, RUN, write_recipe
from measure import SURVEYDB, heading, repeated, row

MILLION = 1_000_000


def cold(title: str, folder: Path, times: int) -> None:
    row(title, repeated([RUN, ESTIMATE], folder, times, cold=True))


def usual(folder: Path, times: int) -> None:
    workload.write(folder, MILLION)
    write_recipe(folder)
    cold("The jackknife job, 1,000,000 rows", folder, times)
    commands = {
        "`run` with nothing changed": ["run"],
        "`estimate`": ESTIMATE[1:],
        "`estimate`, linearised": [*ESTIMATE[1:], "--variance", "linearised"],
        "`sql`: a weighted mean from `weights.person`": [
            "sql",
            "select region, sum(income * final_weight) / sum(final_weight) from weights.person "
            "group by all",
        ],
        "`sql`: one column of `replicates.person`": [
            "sql",
            "select sum(rep_7) from replicates.person",
        ],
        "`sql`: all its 80 columns": ["sql", "select sum(columns('rep_')) from replicates.person"],
        "`sql`: the stored macro `survey_mean`": [
            "sql",
            "from survey_mean('person', income, by := region)",
        ],
        "`export` with 80 replicates, Parquet": ["export", "--no-data", "--output", "out.parquet"],
        "`export` with 80 replicates, CSV": ["export", "--no-data", "--output", "out.csv"],
        "`report`": ["report"],
        "`--help`": ["--help"],
    }
    for title, words in commands.items():
        row(title, repeated([[SURVEYDB, *words]], folder, times))


def variants(folder: Path, times: int) -> None:
    many_levels = workload.FIVE_MARGINS | {"county": 3000}
    cases = {
        "1,000 bootstrap replicates": ({}, {"replicates": {"method": "bootstrap", "count": 1000}}),
        "2,000 PSUs under `jkn`": ({"psus": 2000}, {"replicates": {"method": "jkn"}}),
        "a sixth margin with 3,000 levels": ({"margins": many_levels}, {}),
        "no PSUs, linearised": ({}, {"design": {"strata": "stratum"}, "replicates": None}),
        "no PSUs, 80 bootstrap replicates": (
            {},
            {"design": {"strata": "stratum"}, "replicates": {"method": "bootstrap", "count": 80}},
        ),
    }
    for title, (data, changes) in cases.items():
        for rows in (MILLION // 4, MILLION):
            workload.write(folder, rows, **data)
            write_recipe(folder, **changes)
            cold(f"{rows:,} rows, {title}", folder, times)


def table(folder: Path, times: int) -> None:
    for rows in (MILLION // 4, MILLION):
        workload.write(folder, rows, outcomes=50)
        write_recipe(folder)
        repeated([RUN], folder, 1, cold=True)
        words = [SURVEYDB, "estimate", "mean", *(f"y{n}" for n in range(1, 51)), "--by", "id % 50"]
        row(
            f"{rows:,} rows, `estimate` of 50 variables in 50 domains",
            repeated([words], folder, times),
        )


def large(folder: Path, times: int) -> None:
    for rows in (MILLION, 20 * MILLION):
        workload.write(folder, rows)
        write_recipe(folder, settings={"memory_limit": "1500MB"})
        cold(f"{rows:,} rows with `memory_limit: 1500MB`", folder, times)


def huge(folder: Path, times: int) -> None:
    workload.write(folder, 100 * MILLION)
    write_recipe(folder, settings={"memory_limit": "4GB"})
    cold(f"{100 * MILLION:,} rows with `memory_limit: 4GB`", folder, 1)


def python(folder: Path, times: int) -> None:
    """Calls in a Python that has made them once before."""
    everyday_jobs.write_data(folder, "poll", 3000)
    poll = duckdb.read_parquet(str(folder / "sample.parquet")).df()
    controls = pandas.read_csv(folder / "controls.csv")
    workload.write(folder, 5000)
    write_recipe(folder)
    project = surveydb.Project(folder)
    project.run()
    calls = {
        "`surveydb.rake` on `poll`": lambda: surveydb.rake(poll, controls, weight="base_weight"),
        "`Project.estimate` on 5,000 rows": lambda: project.estimate("mean", "income", by="region"),
    }
    for title, call in calls.items():
        seconds = timeit.repeat(call, number=1, repeat=1 + 3 * times)[1:]
        row(title, f"{1000 * median(seconds):.0f} ms")


def reading(folder: Path, times: int) -> None:
    for rows in (MILLION, 10 * MILLION):
        workload.write(folder, rows, csv=True)
        (folder / "survey.yml").write_text("sources: {sample: sample.csv}")
        row(f"Reading {rows:,} rows of CSV", repeated([RUN], folder, times, cold=True))


def database(folder: Path, times: int) -> None:
    """PostgreSQL is measured if SURVEYDB_TEST_POSTGRES names a server: see .ci/postgres."""
    rows = 10 * MILLION
    table = f"""create table benchmark_frame as
        with recursive counted (id) as (
            select 1 union all select id + 1 from counted where id < {rows}
        )
        select id, id % 9 as region, 'PSU ' || (id % 5000) as psu, 'Unit ' || id as name,
            cast(id as double precision) / 7 as size, id % 90 as age
        from counted"""
    servers = {"SQLite": (adbc_driver_sqlite.dbapi, str(folder / "frame.db"), "sqlite:///frame.db")}
    if url := os.environ.get("SURVEYDB_TEST_POSTGRES"):
        servers["PostgreSQL"] = adbc_driver_postgresql.dbapi, url, "${SURVEYDB_TEST_POSTGRES}"
    for title, (driver, address, url) in servers.items():
        recipe = {
            "sources": {"frame": {"url": url, "table": "benchmark_frame"}},
            "settings": {"memory_limit": "500MB"},
        }
        (folder / "survey.yml").write_text(json.dumps(recipe))
        with driver.connect(address, autocommit=True) as link, link.cursor() as cursor:
            cursor.execute(table)
            try:
                measured = repeated([RUN], folder, times, cold=True)
            finally:
                cursor.execute("drop table benchmark_frame")
        if surveydb.Project(folder).sql("select rows from meta.inputs").rows[0] != rows:
            raise SystemExit(f"{title}: rows were lost")
        row(f"Reading {rows:,} rows from {title} with `memory_limit: 500MB`", measured)


def sampling(folder: Path, times: int) -> None:
    frame = (
        "select range as id, range % 9 as region, 1 + hash(range) % 5000 as size from "
        "range(10000000)"
    )
    duckdb.sql(frame).to_parquet(str(folder / "frame.parquet"))
    for method in ("pps", "chromy"):
        for large_units in ("hits", "certainty"):
            sample = {
                "from": "frame",
                "id": "id",
                "method": method,
                "size": "size",
                "n": 10000,
                "sort": ["region", "size"],
                "large_units": large_units,
                "seed": 1,
            }
            recipe = {
                "sources": {"frame": "frame.parquet"},
                "samples": {"drawn": sample},
                "settings": {"memory_limit": "1500MB"},
            }
            (folder / "survey.yml").write_text(json.dumps(recipe))
            row(
                f"Drawing 10,000 of 10,000,000 by `{method}`, `large_units: {large_units}`",
                repeated([RUN], folder, times, cold=True),
            )


PARTS: dict[str, Callable[[Path, int], None]] = {
    part.__name__: part
    for part in (usual, python, variants, table, large, huge, reading, database, sampling)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--times", type=int, default=3)
    options = parser.parse_args()
    heading("Work", "Time and peak memory")
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), options.times)


if __name__ == "__main__":
    main()
