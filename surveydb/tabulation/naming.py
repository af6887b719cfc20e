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
    """`q5_*` is a pattern, but `a*b` is a product. No pattern takes a twin of missing codes."""
    if column := find(columns, text):
        return [column.name]
    if re.fullmatch(r"[\w.]+\.\.\w+", text) and (names := column_range(text)):
        return [column.name if (column := find(columns, name)) else name for name in names]
    factors = [find(columns, part) or as_float(part) is not None for part in text.split("*")]
    if "*" not in text or all(factors) or not re.fullmatch(r"[\w.*]+", text):
        return [text]
    pattern = re.compile(".*".join(map(re.escape, text.split("*"))), re.IGNORECASE)
    found = [c.name for c in columns if pattern.fullmatch(c.name) and not c.holds_codes]
    if not found:
        raise SurveyError(f"No column matches `{text}`.")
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
