"""Look at stored runs, and look after them."""

from pathlib import Path
from typing import Annotated, Any

from surveydb.api.base import Base
from surveydb.api.options import (
    WHICH_RUN,
    Argument,
    Bookkeeping,
    Location,
    Names,
    OfRun,
    Option,
    Steps,
    as_list,
)
from surveydb.api.reading import T
from surveydb.engine.errors import SurveyError
from surveydb.engine.paths import expanded, new_folder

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
                "run, inputs, origins, stages, weights, steps, checks, estimates, notices, files; "
                "only on request: classes, iterations, replicates, columns, labels, sql.",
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

    def publish(
        self,
        run: Annotated[
            int | str | None,
            Argument(
                "A run's number or tag. Default: the work that waits for others to close the file."
            ),
        ] = None,
    ) -> None:
        """Point the published views at this run, earlier or later, in one transaction."""
        from surveydb.driver.publishing import publish
        from surveydb.engine.wording import worded_errors
        from surveydb.store.opening import DATABASE, publish_waiting
        from surveydb.store.replacing import waiting_copy

        with worded_errors():
            waited = publish_waiting(self.folder / DATABASE, self._messages)
        if run is None and not waited:
            raise SurveyError(
                "No work is waiting. Name the run to publish; `surveydb runs` lists them."
            )
        if run is None:
            self._messages.notice("The work that waited is in place.")
            return
        with self._writing() as db:
            number = publish(db, run).run
        if not waiting_copy((self.folder / DATABASE).resolve()):
            self._messages.notice(f"Published run {number}.")

    def tag(self, run: NamedRun, tag: Annotated[str, Argument("The tag.", name="name")]) -> None:
        """Name a run. A tagged run is never pruned."""
        from surveydb.driver.publishing import give_tag

        with self._writing() as db:
            self._messages.notice(f"Run {give_tag(db, run, tag).run} is tagged '{tag}'.")

    def restore(
        self,
        run: NamedRun,
        to: Annotated[Location, Argument("A new or empty folder.", metavar="FOLDER")],
    ) -> Path:
        """Write a run's recipe, models, macros and inputs as a project that gives its weights."""
        from surveydb.driver.restoring import restore
        from surveydb.store.opening import DATABASE

        with self._reading(run) as (db, found), new_folder(to) as folder:
            restore(db, found, (self.folder / DATABASE).resolve(), folder, self._resources())
        return expanded(to)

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
        """Remove the results of all but the last `keep` runs and the tagged and published ones.

        The file is then rewritten, which gives the space back.
        """
        from surveydb.audit.show import run_rows
        from surveydb.driver.publishing import prune
        from surveydb.engine.wording import worded_errors
        from surveydb.store.compacting import compact
        from surveydb.store.opening import DATABASE
        from surveydb.store.runs import old_runs

        if keep < 0:
            raise SurveyError(f"`keep` must be 0 or more, and is {keep}.")
        with worded_errors():
            samples = files.recipe.samples if (files := self._recipe_now()) else {}
            pinned = [sample.from_run for sample in samples.values() if sample.from_run]
            with self._store() if dry_run else self._writing() as db:
                doomed = old_runs(db, keep, pinned)
                if not dry_run:
                    prune(db, doomed)
            if not dry_run:
                compact(self.folder / DATABASE, self._resources(), self._messages)
        return self._table(run_rows(doomed))
