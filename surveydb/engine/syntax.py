"""SQL's punctuation, for the Python that joins one macro's result to the next.

Anything that computes is a macro. Here are only quoting, lists, and single keywords.
"""

import math
import re
from collections.abc import Iterable
from typing import Any

_PIECES = re.compile(r"""'[^']*'|"[^"]*"|::|:=|.""", re.DOTALL)


def name(identifier: str) -> str:
    """Quote an identifier."""
    return '"' + identifier.replace('"', '""') + '"'


def literal(value: Any) -> str:
    """Write a Python value as an SQL constant."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value) if value >= 0 else f"({value})"
    if isinstance(value, float):
        if not math.isfinite(value):
            return f"'{value}'::double"
        digits = repr(float(value))
        digits += "" if "e" in digits else "e0"  # without an exponent it would be a DECIMAL
        return f"({digits})" if digits.startswith("-") else digits
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(literal, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    text = "'" + str(value).replace("'", "''") + "'"
    return "(" + text.replace("\0", "' || chr(0) || '") + ")" if "\0" in text else text


def numbered(prefix: str, count: int) -> list[str]:
    """The column names k1, k2, ..."""
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def nested(query: str) -> str:
    """A query where a relation is expected."""
    return f"({query})"


def select_all(relation: str, most: int | None = None) -> str:
    """A relation where a query is expected."""
    return f"select * from {relation}" + ("" if most is None else f" limit {most}")


def ordered(query: str, keys: Iterable[str] = ("_row",)) -> str:
    """By default in the order of the input, which a join over many rows does not keep."""
    return f"{query}\norder by {', '.join(keys)}"


def aliased(expression: str, alias: str) -> str:
    return f"{expression} as {name(alias)}"


def cast(expression: str, kind: str) -> str:
    return f"{expression}::{kind}"


def try_cast(expression: str, kind: str) -> str:
    return f"try_cast({expression} as {kind})"


def all_of(conditions: Iterable[str | None]) -> str:
    return " and ".join(filter(None, conditions))


def negated(condition: str) -> str:
    return f"not ({condition})"


def product(factors: Iterable[object]) -> str:
    return " * ".join(str(factor) for factor in factors if factor)


def split_outside(text: str, mark: str) -> list[str]:
    """At each `mark` that stands in no quotes or brackets."""
    parts, depth = [""], 0
    for piece in _PIECES.findall(text):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == mark and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts] if len(parts) > 1 else [text]
