"""Look at stored runs, and look after them."""

from typing import Annotated, Any

from surveydb.api.base import Base, T
from surveydb.api.options import (
    WHICH_RUN,
    Argument,
    Bookkeeping,
    Names,
    OfRun,
    Option,
    Steps,
    as_list,
)

NamedRun = Annotated[int | str, Argument("A run's number or tag.")]


class Runs(Base[T]):
    def runs(self) -> T:
        """Every run, with its time, status, tag and message."""
        from surveydb.audit.show import run_rows
        from surveydb.store.runs import all_runs

        with self._store() as db:
            return self._table(run_rows(all_runs(db)))

    def show(
        self,
        run: Annotated[int | str | None, Argument(WHICH_RUN)] = None,
        sections: Annotated[
            Names,
            Option(
                "run, inputs, stages, weights, steps, checks, estimates, notices, files; only on "
                "request: classes, iterations, replicates, columns, labels, sql.",
                name="section",
                commas=True,
            ),
        ] = (),
        *,
        step: Steps = (),
        bookkeeping: Bookkeeping = False,
    ) -> dict[str, T]:
        """What is recorded of a run, by section.

        With `step` or `bookkeeping`, the section is `sql` unless others are named.
        """
        from surveydb.audit.show import USUAL, section

        steps = as_list(step)
        names = as_list(sections) or (["sql"] if steps or bookkeeping else USUAL)
        with self._reading(run, usable=False) as (db, found):
            return {
                name: self._table(section(db, found, name, steps, bookkeeping=bookkeeping))
                for name in names
            }

    def explain(
        self,
        weight: Annotated[str, Argument("The weight's name.")],
        id: Annotated[
            Any,
            Argument(
                "The unit's id; one value for each id column.",
                name="unit",
                metavar="ID",
                type=list[str],
            ),
        ],
        *,
        run: OfRun = None,
    ) -> T:
        """One unit's path to its final weight. `id` is a list for an id of several columns."""
        from surveydb.analysis.survey import open_survey
        from surveydb.audit.explain import explain

        with self._reading(run) as (db, found):
            survey = open_survey(db, found.run, weight)
            parts = id if isinstance(id, list | tuple) else [id]
            return self._table(
                explain(db, survey.name, survey.weight, [str(part) for part in parts])
            )

    def diff(
        self,
        first: NamedRun,
        second: NamedRun,
        *,
        top: Annotated[int, Option("How many of the units that moved most to list.", least=0)] = 10,
    ) -> dict[str, T]:
        """What changed between runs: `recipe`, `inputs`, `weights`, `units`, `estimates`."""
        from surveydb.audit.diff import diff
        from surveydb.store.runs import find_run

        with self._reading(first) as (db, found):
            sections = diff(db, found.run, find_run(db, second).run, top)
            return {name: self._table(rows) for name, rows in sections.items()}

    def publish(self, run: NamedRun) -> None:
        """Point the published views at this run, earlier or later, in one transaction."""
        from surveydb.driver.publishing import publish

        with self._writing() as db:
            self._messages.notice(f"Published run {publish(db, run).run}.")

    def tag(self, run: NamedRun, tag: Annotated[str, Argument("The tag.", name="name")]) -> None:
        """Name a run. A tagged run is never pruned."""
        from surveydb.driver.publishing import give_tag

        with self._writing() as db:
            self._messages.notice(f"Run {give_tag(db, run, tag).run} is tagged '{tag}'.")

    def prune(
        self,
        *,
        keep: Annotated[
            int,
            Option(
                "How many of the latest runs to keep, besides tagged and published ones.", least=0
            ),
        ] = 5,
        dry_run: Annotated[bool, Option("Only list what would go.")] = False,
    ) -> T:
        """Remove the results of all but the last `keep` runs and the tagged and published ones."""
        from surveydb.audit.show import run_rows
        from surveydb.store.runs import prune_runs

        pinned: list[int] = []
        if (self.folder / "survey.yml").exists():
            pinned = [
                s.from_run for s in self._graph()[0].files.recipe.samples.values() if s.from_run
            ]
        with self._writing() as db:
            return self._table(run_rows(prune_runs(db, max(keep, 0), pinned, dry_run)))
