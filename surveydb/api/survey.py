"""`Survey`: data that have their weights already, opened for analysis in one line."""

import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pandas import DataFrame

from surveydb.analysis.summary import Summary
from surveydb.analysis.survey import OpenSurvey, open_survey
from surveydb.api.estimating import Estimating
from surveydb.api.frames import InPython
from surveydb.api.options import Data, Names, Option, as_list, is_path
from surveydb.api.scratch import require_weight, scratch_run, scratch_store, without_recipe
from surveydb.api.tabulating import Tabulating
from surveydb.api.testing import Testing
from surveydb.chain.stored import find_weight, weight_nodes
from surveydb.engine.database import Database, Resources
from surveydb.engine.errors import SurveyError
from surveydb.engine.paths import expanded
from surveydb.engine.render import sql
from surveydb.engine.wording import worded_errors
from surveydb.store.opening import NoRuns, read_store
from surveydb.store.runs import Run, RunName, find_run


class Survey(InPython, Estimating[DataFrame], Tabulating[DataFrame], Testing[DataFrame]):
    """Weighted data with their design. It needs no folder, and writes nothing.

    It has `Project`'s `estimate`, `table`, `test_difference`, `test_association` and
    `test_regression`. It holds its copy of the data, or its release, until `close()` or the end
    of a `with` block.
    """

    def __init__(
        self,
        data: Annotated[Data, Option("A DataFrame, a file of data, or a release.")],
        weight: Annotated[
            str | None, Option("A column or expression. For a release: the weight's name.")
        ] = None,
        *,
        strata: Annotated[Names, Option("What identifies a stratum.")] = (),
        psu: Annotated[Names, Option("The PSU, or a list with a unit for each stage.")] = (),
        population: Annotated[
            Names | int, Option("Units in the population at each stage, for the correction.")
        ] = (),
        replicates: Annotated[
            str | Mapping[str, Any] | None,
            Option(
                "A method such as `jkn`, or the recipe's keys, such as "
                "`{'method': 'sdr', 'columns': 'w1..w80'}`."
            ),
        ] = None,
        single_psu: Annotated[
            str, Option("For a stratum of one PSU: fail, certainty, centre, average or merge.")
        ] = "fail",
        source: Annotated[
            Mapping[str, Any] | None,
            Option("How to read the data: a source's keys, such as `sheet`, `missing`, `derive`."),
        ] = None,
    ) -> None:
        stages = {"strata": strata, "psu": psu, "population": population}
        design: dict[str, Any] = {k: names for k, v in stages.items() if (names := as_list(v))}
        design |= {"single_psu": single_psu} if single_psu != "fail" else {}
        require_weight(weight)
        if not isinstance(source, Mapping | None):
            raise SurveyError("`source` is a dict of a source's keys, as in {'sheet': 'Data'}.")
        self._path = expanded(data).resolve() if is_path(data) else None
        self._weight: str | None = None
        self._released = bool(self._path and self._path.suffix.lower() == ".duckdb" and not source)
        with ExitStack() as stack, without_recipe():
            if self._path and self._released:
                if design or replicates is not None:
                    raise SurveyError(
                        "A release has its design already. For a plain table in a DuckDB file, "
                        "add source={'table': NAME}."
                    )
                self._open_release(stack, self._path, weight)
            else:
                self._db = stack.enter_context(scratch_store(Resources(), self._messages))
                self._build(data, _weight_keys(weight, design, replicates), source or {})
                if weight is None:
                    self._messages.warning("No `weight` is given, so every row counts as 1.")
            self._closing = weakref.finalize(self, stack.pop_all().close)

    def _open_release(self, stack: ExitStack, path: Path, weight: str | None) -> None:
        if not path.is_file():
            raise SurveyError(f"There is no file {path}.")
        try:
            self._db = stack.enter_context(read_store(path, Resources(), self._messages))
        except NoRuns as error:
            raise SurveyError(
                f"{path.name} is not a release. For a table in it, add source={{'table': NAME}}."
            ) from error
        self._run = find_run(self._db, None).run
        self._weight = weight and find_weight(self._db, self._run, weight)[0]

    def _build(self, data: Any, keys: dict[str, Any], source: Mapping[str, Any]) -> None:
        if is_path(data):
            source = {**source, "path": str(expanded(data))}
        recipe = {"sources": {"data": source} if source else {}, "weights": {"data": keys}}
        self._run = scratch_run(self._db, recipe, {} if is_path(data) else {"data": data})

    def close(self) -> None:
        """Let go of the data or the release."""
        self._closing()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _reading(self, run: RunName = None) -> Iterator[tuple[Database, Run]]:
        if not self._closing.alive:
            raise SurveyError("This Survey is closed.")
        with without_recipe(), worded_errors(), self._db.session() as db:
            yield db, find_run(db, self._run if run is None else run)

    def _survey(
        self, db: Database, run: Run, weight: str | None, variance: str | None
    ) -> OpenSurvey:
        if weight and not self._released:
            raise SurveyError("This Survey has one weight. For another, make another Survey.")
        return super()._survey(db, run, weight or self._weight, variance)

    def _inputs(self, db: Database, output: Path) -> list[Path]:
        return [*filter(None, [self._path]), *map(Path, db.column(sql.store.runs.input_paths()))]

    def _summary(self) -> Summary:
        with self._reading() as (db, run):
            names = [self._weight] if self._weight else list(weight_nodes(db, run.run))
            title = self._path.name if self._path else "a DataFrame"
            return Summary(title, [open_survey(db, run.run, name) for name in names])

    def __repr__(self) -> str:
        return self._summary().as_text() if self._closing.alive else "<Survey, closed>"

    def _repr_html_(self) -> str | None:
        return self._summary().as_html() if self._closing.alive else None


def _weight_keys(weight: str | None, design: dict[str, Any], replicates: Any) -> dict[str, Any]:
    if weight is None and "population" in design:
        raise SurveyError(
            "`population` only corrects the variance, so give `weight` too. For equal chances "
            'within strata that is such as weight="size / count(*) over (partition by stratum)".'
        )
    if isinstance(replicates, str) and ".." not in replicates:
        replicates = {"method": replicates}
    if not isinstance(replicates, Mapping | None):
        raise SurveyError(
            "Replicate columns need their method, as in replicates={'method': 'sdr', 'columns': "
            "'w1..w80'}. The survey's documentation names it."
        )
    steps = [{"base": {"weight": 1 if weight is None else weight}}]
    return {"from": "data", "design": design or None, "replicates": replicates, "steps": steps}
