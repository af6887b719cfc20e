"""Rake one table to some controls, without a project."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from surveydb.api.options import Argument, Option, SpreadsheetSafe, is_path
from surveydb.engine.messages import Messages
from surveydb.engine.rows import Rows

if TYPE_CHECKING:
    from surveydb.engine.database import Database

T = TypeVar("T")

# The options that `rake_file` shares with `surveydb.rake`, which returns the rows instead.
Start = Annotated[str | None, Option("A column of starting weights. Default: 1.")]
Smallest = Annotated[float | None, Option("Smallest weight, on the scale of the controls.")]
Largest = Annotated[float | None, Option("Largest weight, on the scale of the controls.")]
Population = Annotated[
    float | None, Option("What shares are shares of. Default: the starting weights' sum.")
]


def rake_file(
    messages: Messages,
    /,
    file: Annotated[Path, Argument("The responses.")],
    controls: Annotated[Path, Option("The columns variable, level, and total or share.")],
    output: Annotated[
        Path,
        Option("The responses with final_weight: .csv, .parquet, .xlsx, .sav or .dta.", short="-o"),
    ],
    *,
    weight: Start = None,
    min: Smallest = None,
    max: Largest = None,
    population: Population = None,
    sheet: Annotated[str | None, Option("The responses' sheet.")] = None,
    encoding: Annotated[str | None, Option("The files' text encoding.")] = None,
    decimal: Annotated[str | None, Option("The files' decimal mark.")] = None,
    spreadsheet_safe: SpreadsheetSafe = False,
) -> Rows:
    """Write the raked rows to `output`. Returns each step's summary."""
    from surveydb.export.files import drafts, format_of, refuse_inputs, write_rows
    from surveydb.recipe.sources import Source
    from surveydb.sources.inputs import source_files

    format_of(output)
    refuse_inputs(
        [output],
        [
            found
            for path in (file, controls)
            for found in source_files(Path.cwd(), Source(path=str(path)))
        ],
    )

    def write(db: "Database", query: str, columns: list[Any]) -> None:
        with drafts(output) as folder:
            written = write_rows(db, query, folder / output.name, columns, safe=spreadsheet_safe)
        for note in written.notes:
            messages.warning(note)

    step = {"min": min, "max": max, "population": population}
    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    return rake_once(file, controls, step, weight, reading, messages, write)[1]


def rake_once(
    data: Any,
    controls: Any,
    step: Mapping[str, Any],
    weight: str | None,
    reading: Mapping[str, Any],
    messages: Messages,
    deliver: Callable[["Database", str, list[Any]], T],
) -> tuple[T, Rows]:
    """Rake in a scratch database. `deliver` gets the query of the weighted rows, and columns."""
    from surveydb.analysis.survey import open_survey
    from surveydb.api.margins import as_margins
    from surveydb.api.scratch import require_weight, scratch_run, scratch_store, without_recipe
    from surveydb.engine.database import Resources
    from surveydb.engine.render import sql

    require_weight(weight)
    controls = as_margins(controls)
    inputs = {"data": data} | ({} if isinstance(controls, Mapping) else {"controls": controls})
    options = {key: value for key, value in reading.items() if value}
    sources = {
        name: {"path": str(given)}
        | {k: v for k, v in options.items() if name == "data" or k != "sheet"}
        for name, given in inputs.items()
        if is_path(given)
    }
    rake = {key: value for key, value in step.items() if value is not None} | {
        "controls": controls if isinstance(controls, Mapping) else "controls"
    }
    recipe = {
        "sources": sources,
        "weights": {
            "raked": {
                "from": "data",
                "steps": [{"base": {"weight": weight or 1}}, {"rake": rake}],
            }
        },
    }
    frames = {name: given for name, given in inputs.items() if not is_path(given)}
    with without_recipe(), scratch_store(Resources(), messages) as db:
        run = scratch_run(db, recipe, frames)
        survey = open_survey(db, run, None)
        rows = sql.api.rake.raked_rows(survey.weight.views["weights"], survey.state.units.ids[0])
        return deliver(db, rows, survey.columns), db.rows(sql.audit.show.step_summary(run))
