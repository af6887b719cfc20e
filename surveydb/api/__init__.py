"""The Python API. It takes and returns pandas DataFrames."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas

from surveydb.api.operations import Location, Operations
from surveydb.api.standalone import rake_once, read_indicators, read_strata
from surveydb.engine.database import Database, worded_errors
from surveydb.engine.errors import SurveyWarning
from surveydb.engine.messages import Messages
from surveydb.engine.rows import Rows
from surveydb.planning.allocate import Stratum, allocation
from surveydb.planning.size import sizes

_log = logging.getLogger("surveydb")


class _Logged(Messages):
    def progress(self, text: str) -> None:
        _log.debug(text)

    def notice(self, text: str) -> None:
        _log.info(text)

    def warning(self, text: str) -> None:
        warnings.warn(text, SurveyWarning, stacklevel=2)


def _frame(rows: Rows) -> pandas.DataFrame:
    return pandas.DataFrame.from_records(rows.data, columns=rows.columns)


def _fetched(db: Database, query: str, *_: Any) -> pandas.DataFrame:
    with worded_errors():
        return db.execute(query).df()


class Project(Operations[pandas.DataFrame]):
    """A folder with a survey.yml. Each call opens survey.duckdb briefly, and closes it again."""

    _messages = _Logged()

    def _table(self, rows: Rows) -> pandas.DataFrame:
        return _frame(rows)

    def _query(self, db: Database, query: str) -> pandas.DataFrame:
        return _fetched(db, query)


def size(
    kind: str | None = None,
    *,
    indicators: pandas.DataFrame | Location | None = None,
    minimum: int | None = None,
    **inputs: Any,
) -> pandas.DataFrame:
    """The sample size for a `proportion` or a `mean`, or for a table of `indicators`.

    `inputs` are the options of `surveydb size`, with _ for -. With `indicators` they are defaults.
    """
    rows = [{}] if indicators is None else read_indicators(indicators, _Logged())
    return _frame(sizes(rows, {"kind": kind, **inputs}, minimum))


def allocate(
    strata: pandas.DataFrame | Location | Mapping[Any, float] | Sequence[float],
    n: int,
    *,
    stratum: str | None = None,
    population: str | None = None,
    method: str = "proportional",
    power: float = 0.5,
    sd: str | None = None,
    min: int = 0,
    max: int | None = None,
    take: float | None = None,
    joint: str | None = None,
    second_n: int | None = None,
) -> pandas.DataFrame:
    """Share `n` over strata, given as a table, or as their populations."""
    if isinstance(strata, Mapping | list | tuple):
        named = strata.items() if isinstance(strata, Mapping) else enumerate(strata, 1)
        title, listed = "stratum", [Stratum(name, size) for name, size in named]
    else:
        title, listed = read_strata(strata, stratum, population, sd, joint, _Logged())
    return _frame(
        allocation(
            listed,
            n,
            title=title,
            method=method,
            power=power,
            minimum=min,
            maximum=max,
            take=take,
            second_n=second_n,
        )
    )


def rake(
    data: pandas.DataFrame | Location,
    controls: pandas.DataFrame | Location | Mapping[str, Any],
    *,
    weight: str | None = None,
    min: float | None = None,
    max: float | None = None,
    population: float | None = None,
) -> pandas.DataFrame:
    """The data, in their order, with a `final_weight` that meets the controls. Needs no project."""
    step = {"min": min, "max": max, "population": population}
    return rake_once(data, controls, step, weight, {}, _Logged(), _fetched)[0]
