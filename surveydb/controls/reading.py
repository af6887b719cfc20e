"""Read control totals from tables or from the recipe."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from surveydb.controls.keys import Controlled
from surveydb.engine import limits
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, listing, located, unknown
from surveydb.engine.expressions import Scope
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Column, Table, find

_TOTALS = ("total", "count", "population", "target", "freq", "frequency", "n")
_SHARES = ("share", "proportion", "percent", "percentage", "pct", "%")
_CROSS = r"\s*[*×:|,]\s*|\s+(?:x|by)\s+"


@dataclass
class Control:
    """One control total as it was written."""

    variables: tuple[str, ...]  # the step's groups first
    level: tuple[str | None, ...]
    total: float
    number: str | None = None  # the numeric variable whose total it is
    share: bool = False  # its column is named as one of shares
    attributes: dict[str, str | None] = field(default_factory=dict)  # the row's other columns
    replicated: tuple[str, int] | None = None  # a table and position with its value by replicate


def read_controls(
    db: Database, spec: Controlled, tables: dict[str, Table], data: list[Column]
) -> list[Control]:
    by = tuple(spec.by)
    if isinstance(spec.controls, dict):
        found = list(
            _inline_classes(spec.controls, by)
            if spec.crossed
            else _inline(spec.controls, by, (), data)
        )
    else:
        found = []
        for name in spec.control_tables:
            with located(f"controls '{name}'"):
                found += _from_table(db, tables[name], spec, by, data)
    if not found:
        raise SurveyError("The controls are empty.")
    limits.enforce("control totals in a step", len(found))
    return found


def _number(text: Any, what: str) -> float:
    try:
        number = float(str(text).removesuffix("%")) / (100 if str(text).endswith("%") else 1)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise SurveyError(f"The control for {what} must be a number, not {text!r}.")
    return number


def _inline_classes(
    tree: Any, by: tuple[str, ...], level: tuple[str, ...] = ()
) -> Iterator[Control]:
    if isinstance(tree, dict) and len(by) == 1 and not level and list(tree) == list(by):
        tree = tree[by[0]]
    if isinstance(tree, dict) and not by and list(tree) == ["total"]:
        tree = tree["total"]
    if len(level) == len(by):
        yield Control(by, level, _number(tree, listing(level) or "all"))
    elif not isinstance(tree, dict):
        raise SurveyError(f"Inline controls need one level of keys for each of {listing(by)}.")
    else:
        for value, below in tree.items():
            yield from _inline_classes(below, by, (*level, value))


def _inline(
    tree: Any, by: tuple[str, ...], group: tuple[str, ...], data: list[Column]
) -> Iterator[Control]:
    if not isinstance(tree, dict):
        raise SurveyError(
            "Inline controls are written `variable: {level: total}`, under each group of `by`."
        )
    for key, below in tree.items():
        if len(group) < len(by):
            yield from _inline(below, by, (*group, key), data)
        elif isinstance(below, dict):
            variables = _crossed(key, data) or (key,)
            for level, total in below.items():
                yield Control(
                    by + variables,
                    group + _parts(level, variables),
                    _number(total, f"{key} = {level}"),
                )
        else:
            yield Control(by, group, _number(below, key), number=key)


def _data_column(name: str, data: Sequence[Column]) -> Column | None:
    labelled = [c for c in data if c.label and c.label.strip().casefold() == name.casefold()]
    return find(data, name) or (labelled[0] if len(labelled) == 1 else None)


def _crossed(text: str, data: Sequence[Column]) -> tuple[str, ...] | None:
    """The column that `text` names, or the columns that `country x size` crosses."""
    for names in ([text], re.split(_CROSS, text)):
        columns = [_data_column(name, data) for name in names]
        if all(columns):
            return tuple(column.name for column in columns if column)
    return None


def _parts(level: str | None, variables: tuple[str, ...]) -> tuple[str | None, ...]:
    if len(variables) == 1 or level is None or is_total(level):
        return (level,) * len(variables)
    for separator in (r"\*", "×", r"\sx\s", r"\|", ":", ",", r"\sby\s"):
        parts = [part.strip() for part in re.split(separator, level)]
        if len(parts) == len(variables):
            return tuple(parts)
    raise SurveyError(
        f"The level '{level}' needs one part for each of {listing(variables)}, as in `a * b`."
    )


def is_total(text: str | None) -> bool:
    words = r"(grand |sub-?)?totals?|all|sum|summe|gesamt|insgesamt|totale|totaal|ensemble"
    return bool(text and re.fullmatch(words, text.strip(" :").casefold()))


def _target_column(table: Table, spec: Controlled, keys: Sequence[str]) -> str:
    if spec.target:
        return spec.target
    for name in (*_TOTALS[:1], *_SHARES[:1]):
        if column := find(table.columns, name):
            return column.name
    found = [
        c.name
        for c in table.columns
        if c.name.casefold() in (*_TOTALS, *_SHARES) and c.name not in keys
    ]
    if len(found) != 1:
        raise SurveyError(
            "There is no column `total` or `share` among "
            f"{listing(c.name for c in table.columns)}. Name the column of totals with the step's "
            "`target`."
        )
    return found[0]


def _from_table(
    db: Database, table: Table, spec: Controlled, by: tuple[str, ...], data: list[Column]
) -> list[Control]:
    limits.enforce("control totals in a step", table.rows)
    scope = Scope(db, subquery.engine.tables.numbered_rows(table), table.columns, "the controls")
    target = scope.number(scope.column(_target_column(table, spec, by)).name)
    names = [column.name.casefold() for column in table.columns]
    others = [column.name for column in table.columns if column.name != target.text]
    long = "variable" in names and "level" in names
    classes = spec.crossed
    keys = [] if long and classes else _key_columns(by, others, scope)
    if not long and not classes:
        keys += [name for name in others if name not in keys and _data_column(name, data)]
        if len(keys) == len(by):
            raise SurveyError(
                "Controls need the columns `variable`, `level` and `total`, or `total` beside "
                "columns named as in the data. These have "
                f"{listing(c.name for c in table.columns)}."
            )
    crossing = tuple(_crossed(name, data)[0] for name in keys[len(by) :])  # type: ignore[index]

    controls, variable = [], None
    for total, cells in db.all(sql.engine.tables.rows_as_text(table, target.sql, table.rows)):
        row = dict(zip(names, cells, strict=True))
        if total is None or not math.isfinite(total):
            raise SurveyError(f"The row '{listing(filter(None, cells))}' has no {target.text}.")
        control = Control(by + crossing, tuple(row[key.casefold()] for key in keys), total)
        control.share, control.attributes = target.text.casefold() in _SHARES, row
        if long:
            variable = row["variable"] or variable  # a blank repeats the one above
            if not _place(control, variable, row["level"], by, classes, data):
                continue
        controls.append(control)
    return controls


def _key_columns(by: tuple[str, ...], others: list[str], scope: Scope) -> list[str]:
    """The controls' column for each of `by`. An expression takes the one column that is left."""
    named = {text: find(scope.columns, text) for text in by}
    spare = [name for name in others if all(c is None or c.name != name for c in named.values())]
    unnamed = [text for text, column in named.items() if column is None]
    if len(unnamed) == len(spare) == 1 and not unnamed[0].isidentifier():
        return [column.name if column else spare[0] for column in named.values()]
    return [scope.column(text).name for text in by]


def _place(
    control: Control,
    variable: str | None,
    level: str | None,
    by: tuple[str, ...],
    classes: bool,
    data: list[Column],
) -> bool:
    """Complete a control from a `variable`, `level` row; false if the step does not want it."""
    if variable is None:
        raise SurveyError("The first row names no variable.")
    variables = _crossed(variable, data)
    if variables is None and is_total(variable):
        control.variables, control.level = (
            (*by, "") if not classes else by,
            (*control.level, "total") if not classes else ("total",) * len(by),
        )
        return True
    if variables is None:
        raise unknown("column", variable, [column.name for column in data], "the weight's input")
    if classes:
        control.level = _parts(level, variables)
        return [name.casefold() for name in variables] == [text.casefold() for text in by]
    if level is None and len(variables) == 1:
        control.number = variables[0]
    else:
        control.variables, control.level = by + variables, control.level + _parts(level, variables)
    return True
