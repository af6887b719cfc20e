"""Render the Jinja macros in `macros/` to SQL.

`sql.name(...)` calls the macro of that name, and macros call each other the same way;
`subquery.name(...)` adds parentheses. Users' text only ever arrives as an argument, and reaches SQL
through the `name` or `literal` filter.
"""

import hashlib
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from jinja2 import DictLoader, FileSystemBytecodeCache, StrictUndefined, TemplateError
from jinja2.sandbox import SandboxedEnvironment

from surveydb.errors import SurveyError
from surveydb.resources import MACROS

_DEFINITION = re.compile(r"{%-?\s*macro\s+(\w+)")
_QUERY = re.compile(r"(select|with)\s")
_PLUMBING = {"constants", "derive", "everything", "ordered", "renamed", "visible"}  # no caption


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
    text = "'" + str(value).replace("'", "''") + "'"
    return "(" + text.replace("\0", "' || chr(0) || '") + ")" if "\0" in text else text


def environment(files: Mapping[str, str]) -> SandboxedEnvironment:
    made = SandboxedEnvironment(
        loader=DictLoader(files), undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    made.filters.update(name=name, literal=literal)
    made.globals.update(sql=_Macros("{}"), zip=zip)
    return made


class Library:
    """The macros defined in a set of files, each compiled when it is first called."""

    def __init__(self, files: Mapping[str, str]) -> None:
        self.files = files
        self.homes: dict[str, str] = {}
        for path, text in files.items():
            for macro in _DEFINITION.findall(text):
                if self.homes.setdefault(macro, path) != path:
                    raise SurveyError(f"Macro '{macro}' is also in {self.homes[macro]}.", path)
        self.environment = environment(files)

    def render(self, macro: str, /, *args: Any, **named: Any) -> str:
        module = self.environment.get_template(self.homes[macro]).module
        return str(getattr(module, macro)(*args, **named)).strip()


@cache
def _built_in() -> Library:
    paths = sorted(MACROS.rglob("*.sql"))
    library = Library({p.relative_to(MACROS).as_posix(): p.read_text("utf-8") for p in paths})
    with suppress(OSError, RuntimeError):  # no private temporary folder: compile every time
        library.environment.bytecode_cache = FileSystemBytecodeCache(pattern="surveydb-%s.cache")
    return library


@cache
def _caption(macro: str) -> str:
    """A macro's name and header as SQL comments, by which a reader of a run's SQL finds it."""
    library = _built_in()
    text = library.files[library.homes[macro]]
    before = text[: text.index(f"macro {macro}(")].rstrip("{%- ")
    header = before[before.rindex("{#") + 2 : -3] if before.endswith("#}\n") else ""
    lines = [line.strip() for line in f"{macro}{header and ':'}{header}".splitlines()]
    return "".join(f"-- {line}\n" for line in lines if line)


class _Macros:
    def __init__(self, form: str, *, captions: bool = False) -> None:
        self._form, self._captions = form, captions

    def __getattr__(self, macro: str) -> Callable[..., str]:
        library = _built_in()
        if macro not in library.homes:
            raise AttributeError(macro)
        captioned = self._captions and macro not in _PLUMBING

        def render(*args: Any, **named: Any) -> str:
            text = self._form.format(library.render(macro, *args, **named))
            return _caption(macro) + text if captioned and _QUERY.match(text) else text

        return render


sql = _Macros("{}", captions=True)
subquery = _Macros("({})")


@cache
def macros_digest() -> str:
    return hashlib.sha256("\0".join(_built_in().files.values()).encode()).hexdigest()


def render_own(path: str, render: Callable[[], str]) -> str:
    """Render a project's own template, wording its faults for the user."""
    try:
        return render()
    except (TemplateError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        line = getattr(error, "lineno", None)
        place = f"{path}:{line}" if line else path
        raise SurveyError(f"The template cannot be rendered: {error}", place) from error
