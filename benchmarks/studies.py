"""Bias and coverage of each study's named estimates, over repeats of its sampling and fieldwork.

Each draw is appended to a file as it ends. A second call skips the draws that the file holds.

A draw is a run of the study's own recipe, in a database in memory. All that no draw changes is
built once. Each draw is then made in a forked copy of the process, so that it reuses that work and
sees nothing of any other draw.
"""

import argparse
import json
import multiprocessing
import re
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import duckdb

from surveydb import SurveyError
from surveydb.api.scratch import scratch_store
from surveydb.driver.graph import Graph
from surveydb.driver.runner import Options, execute
from surveydb.engine.database import Resources
from surveydb.engine.messages import Messages
from surveydb.engine.product import product_digest
from surveydb.recipe.load import load_project
from surveydb.steps import KINDS

from measure import heading, row

EXAMPLES = Path(__file__).parents[1] / "examples"
STUDIES = ["pantries", "summer-meals", "literacy", "households"]
# The units that the summer meals study replaces: sample, id, and which they are.
REPLACED = [
    ("sponsors", "sponsor", "sponsor_status = 'declined'"),
    ("sites", "site", "site_status = 'too late'"),
]
KEPT = "name, domain, estimate, se, df, ci_low, ci_high, flag"


def without_threads(connection: duckdb.DuckDBPyConnection) -> None:
    """A forked process has none of its parent's threads, and would wait for them for ever."""
    connection.execute("set threads = 1")
    with suppress(duckdb.CatalogException):  # DuckDB has had these since 2.0.
        connection.execute("set async_threads = 0")


class Population:
    """The tables of a study's simulation. The same people live there in every draw."""

    def __init__(self, study: str) -> None:
        self.db = duckdb.connect()
        without_threads(self.db)
        script = (EXAMPLES / "random.sql").read_text()
        script += (EXAMPLES / study / "simulate.sql").read_text()
        self.db.execute(f"set variable fieldwork = 0; {script}")
        made = re.findall(r"^create table ([\w.]+)(.*?);$", script, re.S | re.M)
        self.repeated = {name: f"create or replace table {name}{query}" for name, query in made}
        # Only the tables that a second fieldwork changes are made again for each draw.
        before = self.checksums()
        self.field(-1)
        for name, _ in before.items() & self.checksums().items():
            del self.repeated[name]
        self.tables = [name for (name,) in self.db.execute("show tables from data").fetchall()]
        self.varying = [name for name in self.tables if f"data.{name}" in self.repeated]
        assert "truth" not in self.varying
        truth = self.db.execute("select name, domain, value from data.truth").fetchall()
        self.truth = {(name, domain): float(value) for name, domain, value in truth}

    def checksums(self) -> dict[str, int]:
        return {
            name: self.db.execute(f"select sum(hash(one_row)) from {name} one_row").fetchall()[0][0]
            for name in self.repeated
        }

    def field(self, draw: int) -> None:
        """Let others respond."""
        self.db.execute(f"set variable fieldwork = {draw}")
        for statement in self.repeated.values():
            self.db.execute(statement)

    def written(self, tables: list[str], folder: Path) -> dict[str, Path]:
        """Parquet files spare each draw the search for the types of a CSV file's columns."""
        files = {table: folder / f"{table}.parquet" for table in tables}
        for table, path in files.items():
            self.db.execute(f"copy data.{table} to '{path}' (compression uncompressed)")
        return files


class Study:
    """An example, with the sources, models and frames built that are the same in every draw."""

    def __init__(self, name: str, resources: ExitStack) -> None:
        self.folder, self.population = EXAMPLES / name, Population(name)
        self.recipe = (self.folder / "survey.yml").read_text()
        self.db = resources.enter_context(scratch_store(Resources(threads=1), Messages()))
        without_threads(self.db.connection)
        scratch = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        self.files = self.population.written(self.population.tables, scratch)
        graph = self.graph(self.recipe)
        recipe = graph.files.recipe
        self.tables = {source: Path(spec.path).stem for source, spec in recipe.sources.items()}
        self.weights = sorted({estimate.weight for estimate in recipe.estimates.values()})
        changing = graph.with_descendants(
            part
            for part in graph.order
            if part.kind in ("sample", "weight")
            or self.tables.get(part.name) in self.population.varying
        )
        self.run(self.recipe, [part.name for part in graph.order if part not in changing])

    def graph(self, recipe: str) -> Graph:
        return Graph(load_project(self.folder, KINDS, recipe))

    def run(self, recipe: str, select: list[str], *, publish: bool = False) -> int:
        """A trial run writes no comments and stores no macros, which only a client would read."""
        files = {source: self.files[table] for source, table in self.tables.items()}
        options = Options(select, publish=publish, frames=files, trial=True)
        return execute(self.db, self.graph(recipe), options)

    def with_replacements(self, recipe: str) -> str:
        """Draw, see who must be replaced, and name them, as the study's office would."""
        first, *rest = re.split(r"replace: \[.*?\]", recipe)
        named: list[list[int]] = [[] for _ in rest]

        def text() -> str:
            return first + "".join(f"replace: {a}{b}" for a, b in zip(named, rest, strict=True))

        for ids, (sample, key, lost) in zip(named, REPLACED, strict=False):
            self.run(text(), [sample], publish=True)
            spare = f"{key}::varchar in (select replaces from reserves.{sample})"
            ids += self.db.column(f"select {key} from samples.{sample} where {lost} and {spare}")
        return text()

    def estimates(self, draw: int) -> list[dict[str, Any]]:
        """The named estimates of one draw, each with its true value."""
        seeded = re.sub(r"seed: (\d+)", lambda m: f"seed: {100 * draw + int(m[1])}", self.recipe)
        self.population.field(draw)
        with tempfile.TemporaryDirectory() as scratch:
            self.files |= self.population.written(self.population.varying, Path(scratch))
            run = self.run(self.with_replacements(seeded), self.weights)
        found = self.db.records(f"select {KEPT} from history.estimates where run = {run}")
        return [own | {"value": self.population.truth[own["name"], own["domain"]]} for own in found]


prepared: dict[str, Study] = {}  # The forked processes inherit these.


def repeat(task: tuple[str, int]) -> dict[str, Any]:
    study, draw = task
    start = time.process_time()
    try:
        outcome = {"estimates": prepared[study].estimates(draw)}
    except SurveyError as error:
        outcome = {"refusal": str(error)}
    seconds = round(time.process_time() - start, 2)
    return {"study": study, "draw": draw, "code": product_digest(), "seconds": seconds} | outcome


def saved(path: Path) -> dict[tuple[str, int], dict[str, Any]]:
    """The draws in the file. A line that an interruption cut short is no draw."""
    lines = path.read_text().splitlines() if path.exists() else []
    draws = {}
    for line in lines:
        with suppress(json.JSONDecodeError):
            one = json.loads(line)
            draws[one["study"], one["draw"]] = one
    return draws


def make_draws(tasks: list[tuple[str, int]], path: Path, processes: int) -> None:
    with ExitStack() as resources:
        for name in dict.fromkeys(study for study, _ in tasks):
            if sum(study == name for study, _ in tasks) > 5:
                # This draw is thrown away. It leaves the modules and macros loaded for the others.
                with ExitStack() as rehearsal, suppress(SurveyError):
                    Study(name, rehearsal).estimates(0)
            prepared[name] = Study(name, resources)
        file = resources.enter_context(path.open("a"))
        if path.read_text()[-1:] not in ("", "\n"):
            print(file=file, flush=True)
        with multiprocessing.get_context("fork").Pool(processes, maxtasksperchild=1) as pool:
            for done, one in enumerate(pool.imap_unordered(repeat, tasks), 1):
                print(json.dumps(one), file=file, flush=True)
                if done % 100 == 0:
                    print(f"{done} of {len(tasks)} draws are made.", file=sys.stderr)


def report(draws: list[dict[str, Any]]) -> None:
    import pandas as pd  # It can start threads, so it is imported after the last fork.

    heading("Study", "Estimate", "Draws", "Bias, %", "SE / SD", "Coverage, %")
    results = pd.DataFrame(
        [
            {"study": one["study"], "draw": one["draw"]} | own
            for one in draws
            for own in one.get("estimates", [])
        ],
        columns=["study", "draw", *KEPT.split(", "), "value"],
    )
    done = results.dropna(subset="estimate").fillna({"domain": ""})
    for (study, name), part in done.groupby(["study", "name"], sort=False):
        errors = (100 * (part.estimate / part.value - 1)).groupby(part.draw).mean()
        domains = part.groupby("domain")
        row(
            study,
            f"`{name}`" + (f", {domains.ngroups} domains" if domains.ngroups > 1 else ""),
            part.draw.nunique(),
            f"{errors.mean():+.2f} ± {errors.sem():.2f}",
            f"{((part.se**2).mean() / domains.estimate.var().mean()) ** 0.5:.2f}",
            f"{100 * part.value.between(part.ci_low, part.ci_high).mean():.1f}",
        )
    for one in draws:
        if "refusal" in one:
            print(f"\nRefused: {one['study']}, draw {one['draw']}: {one['refusal']}")
    if (versions := len({one["code"] for one in draws})) > 1:
        print(f"\nThese draws were made by {versions} versions of the code.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument(
        "--save", type=Path, default=Path("studies.jsonl"), help="the file, with a draw on a line"
    )
    parser.add_argument("--summary", action="store_true", help="report on the file, and draw none")
    options = parser.parse_args()
    # The studies take turns, so that each has as many draws whenever the work is stopped.
    wanted = [(study, draw) for draw in range(1, options.draws + 1) for study in options.studies]
    done = saved(options.save)
    if (tasks := [task for task in wanted if task not in done]) and not options.summary:
        make_draws(tasks, options.save, options.processes)
        done = saved(options.save)
    wanted.sort(key=lambda task: options.studies.index(task[0]))
    report([done[task] for task in wanted if task in done])


if __name__ == "__main__":
    main()
