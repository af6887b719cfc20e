"""What needs no project: sizes, allocations and one-line raking."""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from surveydb.engine.database import Database, Resources, connect
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.expressions import Scope
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql, subquery
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import select_all
from surveydb.planning.allocate import Stratum
from surveydb.recipe.sources import Source
from surveydb.sources.read import open_inputs, read_source, source_files
from surveydb.store.work import Work

T = TypeVar("T")
_ROW = "surveydb_row"


def _is_path(data: Any) -> bool:
    return isinstance(data, str | PathLike)


@contextmanager
def _opened(data: Any, messages: Messages) -> Iterator[Scope]:
    """A file or a DataFrame, read as a source would be."""
    spec = Source(path=str(data) if _is_path(data) else "DataFrame")
    with (
        connect(None, messages=messages) as db,
        open_inputs(db, Path.cwd(), spec if _is_path(data) else data, None) as inputs,
    ):
        work = Work(db, "input")
        table = read_source(work, inputs, spec, ())
        for severity, text in work.notices:
            getattr(messages, severity)(text)
        yield Scope(db, subquery.engine.tables.numbered_rows(table), table.columns, str(spec.path))


def read_indicators(data: Any, messages: Messages) -> list[dict[str, Any]]:
    with _opened(data, messages) as scope:
        names = [scope.column(column.name).name for column in scope.columns]
        return [
            {name: row[name] for name in names}
            for row in scope.db.records(select_all(scope.relation))
        ]


def read_strata(
    data: Any,
    stratum: str | None,
    population: str | None,
    sd: str | None,
    joint: str | None,
    messages: Messages,
) -> tuple[str, list[Stratum]]:
    """From a table of strata or a whole frame: rows of one stratum are added up."""
    with _opened(data, messages) as scope:
        key = scope.resolve(stratum or scope.columns[0].name)
        if not population and any(
            column.name.casefold() == "population" for column in scope.columns
        ):
            population = "population"
        size, spread = (scope.number(text).sql if text else None for text in (population, sd))
        rows = scope.db.all(
            sql.planning.strata.stratum_sizes(
                scope.relation, key.sql, size, spread, joint and scope.resolve(joint).sql
            )
        )
    if incomplete := [name for name, _, missing, *_ in rows if missing or name is None]:
        raise SurveyError(f"The stratum or its population is missing for: {listing(incomplete)}.")
    if not population and all(row[1] == 1 for row in rows):
        raise SurveyError("Name the column that holds each stratum's size with --population.")
    return key.text, [
        Stratum(name, total, deviation, zone) for name, total, _, deviation, zone in rows
    ]


def rake_once(
    data: Any,
    controls: Any,
    step: Mapping[str, Any],
    weight: str | None,
    reading: Mapping[str, Any],
    messages: Messages,
    deliver: Callable[[Database, str, list[Any]], T],
) -> tuple[T, Rows]:
    """Rake in a scratch database. `deliver` gets the query of the weighted rows, and columns."""
    from surveydb.analysis.survey import open_survey
    from surveydb.driver.graph import Graph
    from surveydb.driver.runner import Options, execute
    from surveydb.recipe.load import parse_project
    from surveydb.store.opening import install

    inputs = {"data": data} | ({} if isinstance(controls, Mapping) else {"controls": controls})
    options = {key: value for key, value in reading.items() if value}
    sources = {
        name: {"path": str(given)}
        | {k: v for k, v in options.items() if name == "data" or k != "sheet"}
        for name, given in inputs.items()
        if _is_path(given)
    }
    rake = {key: value for key, value in step.items() if value is not None} | {
        "controls": controls if isinstance(controls, Mapping) else "controls"
    }
    recipe = {
        "sources": sources,
        "weights": {
            "raked": {
                "from": "rows",
                "id": _ROW,
                "steps": [{"base": {"weight": weight or 1}}, {"rake": rake}],
            }
        },
    }
    texts = {
        "survey.yml": json.dumps(recipe, ensure_ascii=False, default=float),
        "models/rows.sql": sql.api.rake.row_numbered("{{ ref('data') }}", _ROW),
    }
    frames = {name: given for name, given in inputs.items() if not _is_path(given)}
    try:
        graph = Graph(parse_project(Path.cwd(), texts), frames)
        with (
            tempfile.TemporaryDirectory() as scratch,
            connect(None, resources=Resources(spill_folder=scratch), messages=messages) as db,
        ):
            install(db)
            run = execute(db, graph, Options(publish=False, frames=frames, trial=True))
            survey = open_survey(db, run, None)
            return deliver(
                db, sql.api.rake.raked_rows(survey.weight.views["weights"], _ROW), survey.columns
            ), db.rows(sql.audit.show.step_summary(run))
    except SurveyError as error:  # there is no recipe to point into
        place = None if (error.place or "").startswith(("survey.yml", "models/")) else error.place
        raise SurveyError(
            error.message.replace(_ROW, "row").replace("'rows'", "the data"), place
        ) from error


def rake_file(
    file: Path,
    controls: Path,
    output: Path,
    step: Mapping[str, Any],
    weight: str | None,
    reading: Mapping[str, Any],
    messages: Messages,
    *,
    safe: bool,
) -> Rows:
    from surveydb.export.files import drafts, format_of, refuse_inputs, write_rows

    format_of(output)
    refuse_inputs(
        [output],
        [
            found
            for path in (file, controls)
            for found in source_files(Path.cwd(), Source(path=str(path)))
        ],
    )

    def write(db: Database, query: str, columns: list[Any]) -> None:
        with drafts(output) as folder:
            write_rows(db, query, folder / output.name, columns, safe=safe)

    return rake_once(file, controls, step, weight, reading, messages, write)[1]
