"""Render the Jinja macros in `macros/` to SQL.

`sql.steps.rake.rake_sweep(...)` calls the macro `rake_sweep` in `macros/steps/rake.sql`, and
`subquery` in place of `sql` adds parentheses. Macros import each other with `{% from %}`.
Users' text only arrives as an argument, and reaches SQL through the filter `name` or `literal`.
"""

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, FunctionLoader, StrictUndefined

from surveydb.engine import columns
from surveydb.engine.resources import MACROS
from surveydb.engine.syntax import literal, name, numbered

# A macro whose header opens with `{#:` is one that a reviewer should read. Its SQL starts with
# that header, below a line of this form.
CAPTION = re.compile(r"-- (\w+/\w+\.sql): (\w+)$", re.MULTILINE)
_MACRO = re.compile(
    r"(?:{#:(?P<header>(?:(?!#}).)*)#}\n)?"
    r"(?P<opening>{% macro (?P<name>\w+)\(.*?%})(?P<body>.*?){% endmacro %}",
    re.DOTALL,
)
_VERBATIM = re.compile(r"""('[^']*'|"[^"]*"|--.*)""")


def _indent(text: str, width: int = 4) -> str:
    """All lines but the first. A line break within quotes is part of a name or a value."""
    parts = _VERBATIM.split(text)
    parts[::2] = [part.replace("\n", "\n" + " " * width) for part in parts[::2]]
    return "".join(parts)


def _listed(columns: Iterable[str]) -> str:
    """Each followed by a comma, which DuckDB allows at the end of a list too."""
    return " ".join(f"{column}," for column in columns)


def _of(columns: str | Iterable[str], relation: str) -> str | list[str]:
    """With the name of their relation in front."""
    if isinstance(columns, str):
        return f"{relation}.{columns}" if relation else columns
    return [str(_of(column, relation)) for column in columns]


def _as_numbered(expressions: Iterable[str], prefix: str) -> list[str]:
    """`x as k1`, `y as k2`, ..."""
    return [f"{expression} as {prefix}{at}" for at, expression in enumerate(expressions, 1)]


def _distinct(names: Iterable[str]) -> list[str]:
    """Internal columns that a macro puts side by side."""
    columns.require_distinct(names := list(names))
    return names


def _source(path: str) -> str:
    """A file whose macros give their SQL without outer space, and with any caption."""

    def prepared(macro: re.Match[str]) -> str:
        header = (macro["header"] or "").strip(" ").replace("\n    ", "\n").splitlines()
        caption = "".join(f"\n-- {line}".rstrip() for line in [f"{path}: {macro['name']}", *header])
        body = (caption if header else "") + macro["body"]
        return macro["opening"] + "{% filter trim %}" + body + "{% endfilter %}{% endmacro %}"

    return _MACRO.sub(prepared, (MACROS / path).read_text("utf-8"))


@cache
def environment() -> Environment:
    made = Environment(
        loader=FunctionLoader(_source),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters.update(
        name=name, literal=literal, indent=_indent, listed=_listed, of=_of, as_numbered=_as_numbered
    )
    made.filters.update(distinct=_distinct)
    made.globals.update(columns.FOR_MACROS, numbered=numbered, zip=zip)
    with suppress(OSError, RuntimeError):  # no private temporary folder: compile every time
        made.bytecode_cache = FileSystemBytecodeCache(pattern="surveydb-macros-%s.cache")
    return made


@cache
def _compiled(path: str) -> Callable[..., str]:
    file, _, macro = path.rpartition(".")
    module = environment().get_template(f"{file.replace('.', '/')}.sql").module
    found: Callable[..., str] = getattr(module, macro)
    return found


@dataclass(frozen=True)
class Macro:
    """A folder, a file or a macro under `macros/`, by its dotted path."""

    _path: str = ""
    _nested: bool = False

    def __getattr__(self, part: str) -> "Macro":
        if part.startswith("_"):
            raise AttributeError(part)
        return Macro(f"{self._path}.{part}" if self._path else part, self._nested)

    def __call__(self, *args: Any, **named: Any) -> str:
        text = _compiled(self._path)(*args, **named)
        return f"({text})" if self._nested else text

    def __str__(self) -> str:
        return self._path


sql = Macro()
subquery = Macro(_nested=True)


@cache
def macros_digest() -> str:
    texts = (path.read_text("utf-8") for path in sorted(MACROS.rglob("*.sql")))
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()
