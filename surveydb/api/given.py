"""Read the small tables that a command is given: indicators, strata, a standard population."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surveydb.api.margins import as_margins
from surveydb.api.options import is_path
from surveydb.engine.connecting import connect
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.expressions import Scope
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import name, select_all
from surveydb.engine.tables import Column, find
from surveydb.planning.allocate import Stratum
from surveydb.recipe.sources import Source
from surveydb.sources.inputs import open_inputs
from surveydb.sources.read import read_source
from surveydb.store.work import Work

_SIZES = ("total", "share", "population")


@contextmanager
def _opened(data: Any, messages: Messages) -> Iterator[Scope]:
    """A file or a DataFrame, read as a source would be."""
    spec = Source(path=str(data) if is_path(data) else "DataFrame")
    with (
        connect(None, messages=messages) as db,
        open_inputs(db, Path.cwd(), spec, None if is_path(data) else data) as inputs,
    ):
        work = Work(db, "input")
        table = read_source(work, inputs, spec, ())
        for severity, text in work.notices:
            getattr(messages, severity)(text)
        yield Scope(db, subquery.engine.tables.numbered_rows(table), table.columns, str(spec.path))


def read_indicators(data: Any, messages: Messages) -> list[dict[str, Any]]:
    with _opened(data, messages) as scope:
        names = [scope.column(column.name).name for column in scope.columns]
        return [
            {name: row[name] for name in names}
            for row in scope.db.records(select_all(scope.relation))
        ]


def read_strata(
    data: Any,
    stratum: str | None,
    population: str | None,
    sd: str | None,
    joint: str | None,
    messages: Messages,
) -> tuple[str, list[Stratum]]:
    """From a table of strata or a whole frame: rows of one stratum are added up."""
    with _opened(data, messages) as scope:
        key = scope.resolve(stratum or scope.columns[0].name)
        if not population and any(
            column.name.casefold() == "population" for column in scope.columns
        ):
            population = "population"
        size, spread = (scope.number(text).sql if text else None for text in (population, sd))
        rows = scope.db.all(
            sql.planning.strata.stratum_sizes(
                scope.relation, key.sql, size, spread, joint and scope.resolve(joint).sql
            )
        )
    if incomplete := [name for name, _, missing, *_ in rows if missing or name is None]:
        raise SurveyError(f"The stratum or its population is missing for: {listing(incomplete)}.")
    if not population and all(row[1] == 1 for row in rows):
        raise SurveyError("Name the column that holds each stratum's size with --population.")
    return key.text, [
        Stratum(name, total, deviation, zone) for name, total, _, deviation, zone in rows
    ]


def read_standard(given: Any, data: list[Column], messages: Messages) -> dict[str, Any]:
    """A standard population as its one margin. A table has the classes in columns named as those
    of the data, or as `variable` and `level`, and one column of sizes."""
    margins = as_margins(given)
    if isinstance(margins, Mapping):
        return dict(margins)
    with _opened(given, messages) as scope:
        long = all(find(scope.columns, title) for title in ("variable", "level"))
        others = [c for c in scope.columns if c.name.casefold() not in ("variable", "level")]
        sizes = [c for c in others if c.name.casefold() in _SIZES]
        if len(sizes) != 1:
            sizes = [c for c in others if c.numeric and (long or not find(data, c.name))]
        keys = [c for c in others if c not in sizes and find(data, c.name)]
        if long:
            keys = [scope.column("variable"), scope.column("level")]
        if len(sizes) != 1 or not keys:
            raise SurveyError(
                "A standard population needs columns named as those of the data, and one column "
                f"of sizes. This has {listing(c.name for c in scope.columns)}."
            )
        texts = [sql.engine.values.as_label(name(c.name), c) for c in keys]
        query = sql.engine.relations.chosen_columns(
            select_all(scope.relation), [*texts, scope.number(sizes[0].name).sql]
        )
        rows = scope.db.all(query)
    found: dict[str, dict[str, Any]] = {}
    for *levels, size in rows:
        if None in levels:
            raise SurveyError("A row of the standard population names no class.")
        title = levels.pop(0) if long else " * ".join(c.name for c in keys)
        if (level := " * ".join(levels)) in found.setdefault(title, {}):
            raise SurveyError(f"The standard population gives '{level}' twice.")
        found[title][level] = "" if size is None else size
    return found
