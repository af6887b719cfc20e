"""The application object, and the options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from surveydb import __version__
from surveydb.cli.output import console

if TYPE_CHECKING:
    from surveydb.api.operations import Operations
    from surveydb.engine.rows import Rows

SETTINGS: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, **SETTINGS)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Folder = Annotated[
    Path | None, Option("--project", metavar="DIR", help="The project's folder. Default: this one.")
]
Shape = Annotated[Format, Option("--format", help="How rows are printed.")]
RunName = Annotated[
    str | None, Option("--run", help="A run's number or tag. Default: the published run.")
]
Weight = Annotated[str | None, Option(help="Needed when there are several weights.")]
Threads = Annotated[int | None, Option(min=1, help="Threads to use.")]
Memory = Annotated[str | None, Option(help="Memory to use at most, such as 2GB.")]
Spill = Annotated[
    Path | None, Option(metavar="DIR", help="Where work goes that does not fit in memory.")
]

_general: dict[str, Any] = {}


def _version(wanted: bool) -> None:
    if wanted:
        print(f"surveydb {__version__}")
        raise typer.Exit


@app.callback()
def general(
    project: Folder = None,
    threads: Threads = None,
    memory_limit: Memory = None,
    spill_folder: Spill = None,
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Weight a sample survey inside DuckDB. Start with `surveydb demo`."""
    _general.update(
        folder=project, threads=threads, memory_limit=memory_limit, spill_folder=spill_folder
    )


def open_project(
    folder: Path | None,
    threads: int | None = None,
    memory_limit: str | None = None,
    spill_folder: Path | None = None,
) -> "Operations[Rows]":
    """Options given after the command take precedence over those before it."""
    from surveydb.api.operations import Operations
    from surveydb.engine.rows import Rows

    class Printed(Operations[Rows]):
        _messages = console

        def _table(self, rows: Rows) -> Rows:
            return rows

    own = {
        "folder": folder,
        "threads": threads,
        "memory_limit": memory_limit,
        "spill_folder": spill_folder,
    }
    chosen: dict[str, Any] = {
        key: value for key, given in own.items() if (value := given or _general.get(key))
    }
    return Printed(**chosen)


def split_commas(texts: list[str] | None) -> list[str]:
    """`a,b` is two names, unless the comma is part of an expression."""
    return [
        part.strip()
        for text in texts or []
        for part in ([text] if set(text) & set("(['\"") else text.split(","))
    ]
