"""A project's own templates: its macros, and the models that call them."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from jinja2 import DictLoader, StrictUndefined, TemplateError
from jinja2.sandbox import SandboxedEnvironment

from surveydb.engine.errors import SurveyError
from surveydb.engine.syntax import literal, name

_DEFINITION = re.compile(r"{%-?\s*macro\s+(\w+)")


def sandbox(files: Mapping[str, str]) -> SandboxedEnvironment:
    made = SandboxedEnvironment(
        loader=DictLoader(files), undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    made.filters.update(name=name, literal=literal)
    made.globals.update(zip=zip)
    return made


class Library:
    """The macros defined in a set of files, each compiled when it is first called."""

    def __init__(self, files: Mapping[str, str]) -> None:
        self.homes: dict[str, str] = {}
        for path, text in files.items():
            for macro in _DEFINITION.findall(text):
                if self.homes.setdefault(macro, path) != path:
                    raise SurveyError(f"Macro '{macro}' is also in {self.homes[macro]}.", path)
        self.environment = sandbox(files)

    def render(self, macro: str, /, *args: Any, **named: Any) -> str:
        module = self.environment.get_template(self.homes[macro]).module
        return str(getattr(module, macro)(*args, **named)).strip()


def render_own(path: str, render: Callable[[], str]) -> str:
    """Render a project's own template, wording its faults for the user."""
    try:
        return render()
    except (TemplateError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        line = getattr(error, "lineno", None)
        place = f"{path}:{line}" if line else path
        raise SurveyError(f"The template cannot be rendered: {error}", place) from error
