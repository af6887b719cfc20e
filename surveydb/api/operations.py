"""Everything that can be done with a project. The Python API and the CLI differ only in `_table`.

Modules are imported where they are used, so that each command starts with only what it needs.
"""

import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from surveydb.analysis.survey import open_survey
from surveydb.engine.database import Database, Resources, connect
from surveydb.engine.errors import SurveyError, one_of
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import ordered
from surveydb.store import runs as store
from surveydb.store.opening import DATABASE, install, read_store, write_store
from surveydb.store.runs import Run, RunName

if TYPE_CHECKING:
    from surveydb.driver.graph import Graph

T = TypeVar("T")
Names = str | Sequence[str]
Location = str | PathLike[str]


def as_list(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


class Operations(Generic[T]):
    _messages = Messages()

    def __init__(
        self,
        folder: Location = ".",
        *,
        sources: Mapping[str, Any] | None = None,
        threads: int | None = None,
        memory_limit: str | None = None,
        spill_folder: Location | None = None,
    ) -> None:
        """`sources` maps names to DataFrames, which add to the recipe's sources or replace them."""
        self.folder = Path(folder).expanduser().resolve()
        self._frames = dict(sources or {})
        self._given = {
            "threads": threads,
            "memory_limit": memory_limit,
            "spill_folder": spill_folder and str(Path(spill_folder).resolve()),
        }

    def _table(self, rows: Rows) -> T:
        raise NotImplementedError

    def _resources(self, settings: Mapping[str, Any] | None = None) -> Resources:
        chosen = {key: value or (settings or {}).get(key) for key, value in self._given.items()}
        if chosen["spill_folder"]:
            chosen["spill_folder"] = str(self.folder / str(chosen["spill_folder"]))
        return Resources(**chosen)  # type: ignore[arg-type]

    @contextmanager
    def _reading(
        self, run: RunName = None, *, usable: bool = True
    ) -> Iterator[tuple[Database, Run]]:
        with read_store(self.folder / DATABASE, self._resources(), self._messages) as db:
            found = store.find_run(db, run, usable=usable)
            if settings := json.loads(found.defaults)["settings"]:
                db.configure(self._resources(settings))
            if found.status == "partial":
                self._messages.warning(
                    f"Run {found.run} stopped at --until, so its weights are not final."
                )
            yield db, found

    @contextmanager
    def _writing(self) -> Iterator[Database]:
        with read_store(self.folder / DATABASE, self._resources(), self._messages):
            pass  # there must be runs already
        with write_store(self.folder / DATABASE, self._resources(), self._messages) as db:
            yield db

    def _graph(self) -> tuple["Graph", Resources]:
        from surveydb.driver.graph import Graph
        from surveydb.recipe.load import load_project

        graph = Graph(load_project(self.folder), self._frames)
        settings = graph.files.recipe.settings
        return graph, self._resources(settings.model_dump() if settings else None)

    @contextmanager
    def _trial(self, select: Names, tables_only: bool) -> Iterator[tuple[Database, Run]]:
        """A run in a scratch database."""
        from surveydb.driver.runner import Options, execute

        graph, resources = self._graph()
        own = self.folder / DATABASE
        options = Options(
            as_list(select),
            publish=False,
            frames=self._frames,
            trial=True,
            own_database=own if own.exists() else None,
            tables_only=tables_only,
        )
        with (
            tempfile.TemporaryDirectory() as scratch,
            connect(
                None,
                resources=replace(resources, spill_folder=resources.spill_folder or scratch),
                messages=self._messages,
            ) as db,
        ):
            install(db)
            yield db, store.find_run(db, execute(db, graph, options))

    def check(self) -> dict[str, T]:
        """Check the recipe, read the sources and review the frames, without weighting or storing.

        Returns how each file was read (`inputs`) and what each column became (`columns`).
        """
        from surveydb.audit.show import section

        with self._trial((), tables_only=True) as (db, run):
            return {name: self._table(section(db, run, name)) for name in ("inputs", "columns")}

    def compile(self, select: Names = ()) -> str:
        """The SQL of a run, as one text. It depends on the data, so a scratch run is made."""
        from surveydb.audit.show import script, section

        with self._trial(select, tables_only=False) as (db, run):
            return script(section(db, run, "sql"))

    def run(
        self,
        *,
        select: Names = (),
        until: str | None = None,
        publish: bool = True,
        full_refresh: bool = False,
        redraw: Names = (),
        message: str | None = None,
        tag: str | None = None,
    ) -> T:
        """Make a new run. Returns each step's units, sum, range, CV and design effect."""
        from surveydb.audit.show import reuse_report
        from surveydb.driver.runner import Options, execute

        graph, resources = self._graph()
        options = Options(
            as_list(select),
            until,
            publish,
            full_refresh,
            as_list(redraw),
            message,
            tag,
            self._frames,
        )
        with write_store(self.folder / DATABASE, resources, self._messages) as db:
            run = store.find_run(db, execute(db, graph, options))
            for line in reuse_report(db, run):
                self._messages.notice(line)
            return self._table(db.rows(sql.audit.show.step_summary(run.run)))

    def runs(self) -> T:
        """Every run, with its time, status, tag and message."""
        from surveydb.audit.show import run_rows

        with read_store(self.folder / DATABASE, self._resources(), self._messages) as db:
            return self._table(run_rows(store.all_runs(db)))

    def show(self, run: RunName = None, sections: Names = ()) -> dict[str, T]:
        """What is recorded of a run, by section."""
        from surveydb.audit.show import USUAL, section

        with self._reading(run, usable=False) as (db, found):
            return {
                name: self._table(section(db, found, name)) for name in as_list(sections) or USUAL
            }

    def explain(self, weight: str, id: Any, *, run: RunName = None) -> T:
        """One unit's path to its final weight. `id` is a list for an id of several columns."""
        from surveydb.audit.explain import explain

        with self._reading(run) as (db, found):
            survey = open_survey(db, found.run, weight)
            parts = id if isinstance(id, list | tuple) else [id]
            return self._table(
                explain(db, survey.name, survey.weight, [str(part) for part in parts])
            )

    def diff(self, first: int | str, second: int | str, *, top: int = 10) -> dict[str, T]:
        """What changed between runs: `recipe`, `inputs`, `weights`, `units`, `estimates`."""
        from surveydb.audit.diff import diff

        with self._reading(first) as (db, found):
            sections = diff(db, found.run, store.find_run(db, second).run, top)
            return {name: self._table(rows) for name, rows in sections.items()}

    def publish(self, run: int | str) -> None:
        """Point the published views at this run, earlier or later, in one transaction."""
        with self._writing() as db:
            self._messages.notice(f"Published run {store.publish_run(db, run).run}.")

    def tag(self, run: int | str, tag: str) -> None:
        """Name a run. A tagged run is never pruned."""
        with self._writing() as db:
            self._messages.notice(f"Run {store.tag_run(db, run, tag).run} is tagged '{tag}'.")

    def prune(self, *, keep: int = 5, dry_run: bool = False) -> T:
        """Remove the results of all but the last `keep` runs and the tagged and published ones."""
        from surveydb.audit.show import run_rows

        pinned: list[int] = []
        if (self.folder / "survey.yml").exists():
            pinned = [
                s.from_run for s in self._graph()[0].files.recipe.samples.values() if s.from_run
            ]
        with self._writing() as db:
            return self._table(run_rows(store.prune_runs(db, max(keep, 0), pinned, dry_run)))

    def sql(self, query: str) -> T:
        """The rows of a query, on a read-only connection."""
        with (
            read_store(self.folder / DATABASE, self._resources(), self._messages) as db,
            db.own_sql(),
        ):
            return self._query(db, query)

    def _query(self, db: Database, query: str) -> T:
        return self._table(db.rows(query))

    def weights(
        self, weight: str | None = None, *, replicates: bool = False, run: RunName = None
    ) -> T:
        """The rows of `weights.NAME`, or with `replicates` of `replicates.NAME`, in input order."""
        from surveydb.driver.finish import replicate_weights

        with self._reading(run) as (db, found):
            stored = open_survey(db, found.run, weight).weight
            query = (
                replicate_weights(stored) if replicates else sql.chain.views.weights_view(stored)
            )
            return self._query(db, ordered(query))

    def estimate(
        self,
        statistic: str,
        variables: Names,
        *,
        weight: str | None = None,
        by: Names = (),
        where: str | None = None,
        at: float | Sequence[float] = 0.5,
        variance: str | None = None,
        level: float = 0.95,
        interval: str = "logit",
        min_n: int | None = None,
        max_cv: float | None = None,
        min_psus: int | None = None,
        df: str = "design",
        run: RunName = None,
    ) -> T:
        """A mean, total, proportion, ratio, quantile or sd, with standard error and interval."""
        from surveydb.analysis.estimates import Request, estimate

        given = {"min_n": min_n, "max_cv": max_cv, "min_psus": min_psus}
        probabilities = [at] if isinstance(at, int | float) else list(at)
        with self._reading(run) as (db, found):
            flags = json.loads(found.defaults)["flags"] | {
                key: value for key, value in given.items() if value is not None
            }
            request = Request(
                statistic,
                as_list(variables),
                as_list(by),
                where,
                probabilities,
                level,
                interval,
                df=df,
                **flags,
            )
            return self._table(estimate(open_survey(db, found.run, weight, variance), request))

    def test_difference(
        self,
        variable: str,
        *,
        by: str | None = None,
        between: Sequence[Any] = (),
        versus: str | None = None,
        samples: str | None = None,
        statistic: str = "mean",
        denominator: str | None = None,
        alternative: str = "two-sided",
        margin: float = 0.0,
        pooled: bool = False,
        weight: str | None = None,
        where: str | None = None,
        variance: str | None = None,
        level: float = 0.95,
        df: str = "design",
        run: RunName = None,
    ) -> T:
        """Test the second minus the first of two domains (`by`), or of `weight` and `versus`."""
        from surveydb.analysis.differences import Hypothesis, between_domains, between_weights
        from surveydb.analysis.estimates import Request

        if bool(by) == bool(versus) or (between and not by) or (samples and not versus):
            raise SurveyError(
                "Compare two domains with --by (and --between), or two weights with --versus "
                "(and --samples)."
            )
        variables = [variable, *as_list(denominator)]
        request = Request(
            "ratio" if denominator else statistic, variables, as_list(by), where, level=level, df=df
        )
        hypothesis = Hypothesis(alternative, margin, pooled)
        with self._reading(run) as (db, found):
            first = open_survey(db, found.run, weight, variance)
            if versus:
                return self._table(
                    between_weights(
                        first,
                        open_survey(db, found.run, versus, variance),
                        request,
                        samples,
                        hypothesis,
                    )
                )
            return self._table(
                between_domains(first, request, [str(value) for value in between], hypothesis)
            )

    def test_association(
        self,
        first: str,
        second: str,
        *,
        weight: str | None = None,
        where: str | None = None,
        variance: str | None = None,
        df: str = "design",
        run: RunName = None,
    ) -> T:
        """Rao and Scott's first- and second-order tests of independence."""
        from surveydb.analysis.association import association

        with self._reading(run) as (db, found):
            return self._table(
                association(open_survey(db, found.run, weight, variance), first, second, where, df)
            )

    def test_regression(
        self,
        outcome: str,
        predictors: Names = (),
        *,
        categorical: Names = (),
        logistic: bool = False,
        weight: str | None = None,
        where: str | None = None,
        variance: str | None = None,
        level: float = 0.95,
        df: str = "design",
        run: RunName = None,
    ) -> T:
        """The coefficients of a linear or logistic regression, with design-based errors."""
        from surveydb.analysis.regression import regression

        with self._reading(run) as (db, found):
            survey = open_survey(db, found.run, weight, variance)
            return self._table(
                regression(
                    survey,
                    outcome,
                    as_list(predictors),
                    as_list(categorical),
                    logistic,
                    where,
                    level,
                    df,
                )
            )

    def export(
        self,
        output: Location,
        what: str = "weights",
        *,
        weight: str | None = None,
        replicates: bool = True,
        data: bool = True,
        labels: bool = False,
        spreadsheet_safe: bool = False,
        run: RunName = None,
    ) -> T:
        """Write `weights` or the named `estimates` to a file. Returns the files written."""
        from surveydb.export.weights import export_estimates, export_weights

        path = Path(output).expanduser()
        with self._reading(run) as (db, found):
            inputs = self._inputs(db, path)
            if one_of("thing to export", what, ("weights", "estimates")) == "estimates":
                return self._table(export_estimates(db, found, path, inputs, safe=spreadsheet_safe))
            survey = open_survey(db, found.run, weight)
            return self._table(
                export_weights(
                    survey,
                    found,
                    path,
                    inputs,
                    replicates=replicates,
                    data=data,
                    labels=labels,
                    safe=spreadsheet_safe,
                )
            )

    def report(self, output: Location, *, run: RunName = None) -> Path:
        """Write a run's methodology report as one HTML file."""
        from surveydb.export.files import drafts, refuse_inputs
        from surveydb.report.page import report_page

        path = Path(output).expanduser()
        with self._reading(run) as (db, found):
            refuse_inputs([path], self._inputs(db, path))
            page = report_page(db, found, self.folder)
        with drafts(path) as folder:
            (folder / path.name).write_text(page, "utf-8")
        return path

    def _inputs(self, db: Database, output: Path) -> list[Path]:
        """The files that any run has read, and those that the recipe names now."""
        from surveydb.recipe.load import load_project
        from surveydb.sources.read import source_files

        paths = [
            self.folder / name
            for name in (DATABASE, "survey.yml", *db.column(sql.store.runs.input_paths()))
        ]
        with suppress(SurveyError):
            files = load_project(self.folder)
            paths += [self.folder / name for name in files.texts]
            for source in files.recipe.sources.values():
                if (
                    source.path
                    and "*" in source.path
                    and output.resolve().match(str(self.folder / source.path))
                ):
                    self._messages.warning(
                        f"{output} matches the source pattern {source.path}, so the next run will "
                        "read it."
                    )
                with suppress(SurveyError):
                    paths += source_files(self.folder, source)
        return paths
