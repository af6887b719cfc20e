"""Carry out a recipe: for good, or as a trial that stores nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

from surveydb.api.base import Base
from surveydb.api.options import Bookkeeping, Names, Option, Steps, as_list
from surveydb.api.reading import T

if TYPE_CHECKING:
    from surveydb.driver.graph import Graph
    from surveydb.engine.database import Database, Resources
    from surveydb.store.runs import Run

Select = Annotated[
    Names,
    Option(
        "Only NAME and what it needs. NAME+ adds what needs it; +NAME refreshes its parents too.",
        short="-s",
    ),
]


class Building(Base[T]):
    def check(self) -> dict[str, T]:
        """Check the recipe, read the sources and review the frames, without weighting or storing.

        Returns how each file was read (`inputs`) and what each column became (`columns`).
        """
        from surveydb.audit.show import section

        with self._trial(*self._graph(), tables_only=True) as (db, run):
            return {name: self._table(section(db, run, name)) for name in ("inputs", "columns")}

    def compile(
        self, select: Select = (), *, step: Steps = (), bookkeeping: Bookkeeping = False
    ) -> str:
        """The SQL of a run, as one text. It depends on the data, so a scratch run is made."""
        from surveydb.api.narrowing import narrow
        from surveydb.audit.show import script, section

        graph, resources = self._graph()
        steps, selected, until = as_list(step), as_list(select), None
        if steps:
            selected, until = narrow(graph, selected, steps)
        with self._trial(graph, resources, select=selected, until=until) as (db, run):
            return script(section(db, run, "sql", steps, bookkeeping=bookkeeping))

    def run(
        self,
        *,
        select: Select = (),
        until: Annotated[
            str | None, Option("Stop after this step. Such a run is not published.", metavar="STEP")
        ] = None,
        publish: Annotated[
            bool, Option("Whether weights.* and the other views show the new run.")
        ] = True,
        full_refresh: Annotated[bool, Option("Reuse nothing that is selected.")] = False,
        redraw: Annotated[
            Names, Option("Let this sample differ from its earlier draw.", metavar="SAMPLE")
        ] = (),
        message: Annotated[str | None, Option("A note to keep with the run.", short="-m")] = None,
        tag: Annotated[str | None, Option("A name for the run.")] = None,
    ) -> T:
        """Make a new run. Returns each step's units, sum, range, CV and design effect."""
        from surveydb.audit.show import reuse_report
        from surveydb.driver.runner import Options, execute
        from surveydb.engine.render import sql
        from surveydb.engine.wording import worded_errors
        from surveydb.sources.inputs import input_size
        from surveydb.store.opening import DATABASE, write_store
        from surveydb.store.replacing import waiting_copy
        from surveydb.store.runs import find_run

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
        path, size = (
            self.folder / DATABASE,
            input_size(self.folder, graph.files.recipe.sources, self._frames),
        )
        with worded_errors():
            self.folder.mkdir(parents=True, exist_ok=True)  # a recipe as a dict needs none
        with worded_errors(), write_store(path, resources, self._messages, size) as db:
            run = find_run(db, execute(db, graph, options))
            *lines, outcome = reuse_report(db, run)
            steps = db.rows(sql.audit.show.step_summary(run.run))
        waiting = waiting_copy(path.resolve())
        for line in (*lines, f"Run {run.run} is built, and waits." if waiting else outcome):
            self._messages.notice(line)
        return self._table(steps)

    @contextmanager
    def _trial(
        self, graph: "Graph", resources: "Resources", **extent: Any
    ) -> Iterator[tuple["Database", "Run"]]:
        """A run in a scratch database. `extent` are the runner's options that say how far."""
        from surveydb.api.scratch import scratch_store
        from surveydb.driver.runner import Options, execute
        from surveydb.store.opening import DATABASE
        from surveydb.store.runs import find_run

        own = self.folder / DATABASE
        options = Options(
            publish=False,
            frames=self._frames,
            trial=True,
            own_database=own if own.exists() else None,
            **extent,
        )
        with scratch_store(resources, self._messages) as db:
            yield db, find_run(db, execute(db, graph, options))
