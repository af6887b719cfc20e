"""Which columns a table's questions, patterns and ranges stand for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from surveydb.engine.errors import SurveyError
from surveydb.engine.tables import Column, as_float, column_range, find
from surveydb.recipe.tables import NamedTable


class Asked(NamedTuple):
    name: str
    multiple: bool


def expanded(text: str, columns: Sequence[Column]) -> list[str]:
    """`q5_*` is a pattern, but `a*b` is a product."""
    if column := find(columns, text):
        return [column.name]
    if re.fullmatch(r"[\w.]+\.\.\w+", text) and (names := column_range(text)):
        return [own for name in names for own in _or_its_parts(name, columns)]
    factors = [find(columns, part) or as_float(part) is not None for part in text.split("*")]
    if "*" not in text or all(factors) or not re.fullmatch(r"[\w.*]+", text):
        return [text]
    if not (found := _matching(".*".join(map(re.escape, text.split("*"))), columns)):
        raise SurveyError(f"No column matches `{text}`.")
    return found


def _matching(pattern: str, columns: Sequence[Column]) -> list[str]:
    """No pattern takes a column of missing codes, or Qualtrics' write-ins."""
    return [
        c.name
        for c in columns
        if re.fullmatch(pattern, c.name, re.IGNORECASE)
        and not (c.holds_codes or c.name.endswith("_TEXT"))
        and not (c.name.endswith("_missing") and find(columns, c.name.removesuffix("_missing")))
    ]


def _or_its_parts(name: str, columns: Sequence[Column]) -> list[str]:
    """Where there is no q2, a range takes q2a and q2_1."""
    if column := find(columns, name):
        return [column.name]
    return _matching(rf"{re.escape(name)}\D.*", columns) or [name]


def banner_variables(spec: NamedTable, columns: Sequence[Column]) -> dict[str, list[str]]:
    """By banner. `a*b` and `a:b` nest two columns."""
    found = {}
    for text in spec.by:
        parts = [find(columns, part) for part in re.split("[*:]", text)]
        if len(parts) > 1 and all(parts) and not find(columns, text):
            found[text] = [column.name for column in parts if column]
        else:
            found |= {name: [name] for name in expanded(text, columns)}
    return found


def all_expanded(texts: Sequence[str], columns: Sequence[Column]) -> list[str]:
    return [name for text in texts for name in expanded(text, columns)]


def asked(spec: NamedTable, columns: Sequence[Column]) -> dict[Asked, list[str]]:
    """The questions in their order, each with its columns or its expression. A multiple-choice
    question stands where its pattern or one of its columns is first named, or else last."""
    groups = {}
    for text in spec.multiple:
        parts = [text] if find(columns, text) or "(" in text else text.split(",")
        names = all_expanded([part.strip() for part in parts], columns)
        groups[Asked(text, True)] = list(dict.fromkeys(names))
    found = {}
    for name in all_expanded([*spec.questions, *spec.mean], columns):
        home = next((key for key, names in groups.items() if name in names), None)
        found[home or Asked(name, False)] = groups[home] if home else [name]
    return found | groups
