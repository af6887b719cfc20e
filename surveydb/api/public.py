"""The Python API. It takes and returns pandas DataFrames."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, ParamSpec

import pandas

from surveydb.api import planning, raking
from surveydb.api.frames import InPython, Logged, as_frame, fetched
from surveydb.api.operations import Operations
from surveydb.api.options import Data
from surveydb.engine.database import Database
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.tables import free_name

P = ParamSpec("P")


class Project(InPython, Operations[pandas.DataFrame]):
    """A folder with a survey.yml. Each call opens survey.duckdb briefly, and closes it again.

    `recipe` is a dict that takes the place of survey.yml, and may have DataFrames as its sources.
    Given first, it makes a project of the working folder. `sources` maps names to DataFrames,
    Arrow tables or paths, which add to the recipe's sources or take the place of their files.
    """


def _for_python(
    function: Callable[Concatenate[Messages, P], Rows],
) -> Callable[P, pandas.DataFrame]:
    """The same function, but it logs its messages and returns a DataFrame."""

    def call(*args: P.args, **named: P.kwargs) -> pandas.DataFrame:
        return as_frame(function(Logged(), *args, **named))

    _, *parameters = inspect.signature(function).parameters.values()
    call.__name__ = call.__qualname__ = function.__name__
    call.__doc__ = function.__doc__
    call.__annotations__ = {p.name: p.annotation for p in parameters} | {"return": pandas.DataFrame}
    vars(call)["__signature__"] = inspect.Signature(parameters, return_annotation=pandas.DataFrame)
    return call


size = _for_python(planning.size)
allocate = _for_python(planning.allocate)


def rake(
    data: Data,
    controls: Data | Mapping[str, Any],
    *,
    weight: raking.Start = None,
    min: raking.Smallest = None,
    max: raking.Largest = None,
    population: raking.Population = None,
) -> pandas.DataFrame:
    """The data, in their order, with a `final_weight` that meets the controls. Needs no project.

    `controls` is a table, or maps each variable to its totals: a dict, a Series or a crosstab.
    """
    step = {"min": min, "max": max, "population": population}

    def weighted(db: Database, query: str, *_: Any) -> pandas.DataFrame:
        if not isinstance(data, pandas.DataFrame):
            return fetched(db, query)
        [weights] = db.arrays(sql.engine.relations.chosen_columns(query, ["final_weight"]))
        aside = free_name("input_final_weight", list(map(str, data.columns)))
        return data.rename(columns={"final_weight": aside}).assign(final_weight=weights)

    return raking.rake_once(data, controls, step, weight, {}, Logged(), weighted)[0]
