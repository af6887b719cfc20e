"""The application, its general options, and how a function of the API becomes a command."""

from collections.abc import Callable, Collection, Mapping
from inspect import Parameter, signature
from typing import Any, NamedTuple

import typer

from surveydb import __version__
from surveydb.api.operations import Operations
from surveydb.api.options import Declared, declared
from surveydb.cli.adapter import Values, typer_function
from surveydb.cli.output import console, emit
from surveydb.engine.rows import Rows

_SETTINGS: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}
_OPENING = _FOLDER, *_RESOURCES = declared(Operations.__init__)
_general: Values = {}


class _Printed(Operations[Rows]):
    _messages = console

    def _table(self, rows: Rows) -> Rows:
        return rows


def open_project(**given: Any) -> Operations[Rows]:
    """Options given after the command take precedence over those before it."""
    chosen = {one.name: given.get(one.name) or _general.get(one.name) for one in _OPENING}
    return _Printed(**{name: value for name, value in chosen.items() if value})


def _version(wanted: bool) -> None:
    if wanted:
        print(f"surveydb {__version__}")
        raise typer.Exit


_VERSION = Parameter(
    "version",
    Parameter.KEYWORD_ONLY,
    annotation=bool,
    default=typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Print the version."
    ),
)


class Command:
    """Calls `target` and hands its result to `printer`.

    `target` is a method of `Operations`, or a function that takes `Messages` first. `makers` supply
    those of its parameters that cannot be typed as they are. The command has the options that any
    of these functions declare, and with `resources` also `--threads` and its like.
    """

    def __init__(
        self,
        target: Callable[..., Any],
        summary: str,
        printer: Callable[..., None] | None = emit,
        *,
        resources: bool = False,
        makers: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        self.target, self.summary, self.printer = target, summary, printer
        self.resources, self.makers = resources, makers or {}
        self.on_project = getattr(Operations, target.__name__, None) is target

    def options(self) -> list[Declared]:
        return [
            *(one for maker in self.makers.values() for one in declared(maker)),
            *declared(self.target),
            *([_FOLDER] if self.on_project else []),
            *(declared(self.printer) if self.printer else []),
            *(_RESOURCES if self.resources else []),
        ]

    def call(self, values: Values) -> None:
        arguments = {one.name: values[one.name] for one in declared(self.target)}
        arguments |= {key: maker(**_taken(maker, values)) for key, maker in self.makers.items()}
        result = self.target(open_project(**values) if self.on_project else console, **arguments)
        if self.printer:
            self.printer(result, **_taken(self.printer, values))


class OwnCommand(Command):
    """One that has no counterpart in Python. It is a function that does its own printing."""

    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function, function.__doc__ or "", None)

    def call(self, values: Values) -> None:
        self.target(**values)


class Group(NamedTuple):
    summary: str
    commands: Mapping[str, "Command | Group"]


def make_app(root: Group, words: Collection[str] | None = None) -> typer.Typer:
    """Given the `words` that were typed, it starts sooner: other commands get no options."""
    general = typer_function(_OPENING, _general.update, _VERSION)
    return _typer(
        root, words, callback=general, add_completion=False, pretty_exceptions_enable=False
    )


def _typer(group: Group, words: Collection[str] | None, **settings: Any) -> typer.Typer:
    made = typer.Typer(help=group.summary, **_SETTINGS, **settings)
    for name, one in group.commands.items():
        if isinstance(one, Group):
            made.add_typer(_typer(one, words), name=name)
        else:
            options = one.options() if words is None or name in words else []
            made.command(name, help=one.summary)(typer_function(options, one.call))
    return made


def _taken(function: Callable[..., Any], values: Values) -> Values:
    """The values that a function asks for by name."""
    return {
        name: values[name]
        for name, parameter in signature(function).parameters.items()
        if parameter.kind is not Parameter.POSITIONAL_ONLY
    }
