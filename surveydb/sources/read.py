"""Find a source's files, fingerprint them, and read them into one stored table."""

import hashlib
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, count, listing, located, nearest, unknown
from surveydb.engine.render import sql
from surveydb.engine.serial import digest
from surveydb.engine.syntax import name, nested, select_all
from surveydb.engine.tables import Table
from surveydb.recipe.sources import Source
from surveydb.sources.columns import settle
from surveydb.sources.parquet import read_parquet
from surveydb.sources.raw import Raw, typed
from surveydb.store.work import Work

_FORMATS = {
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], "excel"),
    **dict.fromkeys([".sav", ".zsav"], "spss"),
    **dict.fromkeys([".duckdb", ".ddb"], "duckdb"),
    **{".dta": "stata", ".sas7bdat": "sas", ".xpt": "xport"},
}


@dataclass
class Input:
    """One file, foreign table or DataFrame."""

    title: str
    sha256: str
    path: Path | None = None
    state: tuple[int, int] | None = None  # the file's size and time when it was fingerprinted
    query: str | None = None


def source_files(folder: Path, spec: Source) -> list[Path]:
    if not spec.path:
        return []
    written = Path(spec.path.replace("\\", "/")).expanduser()
    for path in (folder / spec.path, folder / written):
        if path.is_file():
            return [path]
    root = Path(written.anchor) if written.is_absolute() else folder
    matches = sorted(root.glob(str(written.relative_to(written.anchor)))) if written.name else []
    if files := [file for file in matches if file.is_file() and not file.name.startswith("~$")]:
        return files
    beside = [file.name for file in path.parent.glob("*")]
    close = nearest(path.name, beside)
    raise SurveyError(
        f"There is no file {spec.path}." + (f" Did you mean '{close}'?" if close else "")
    )


@contextmanager
def open_inputs(
    db: Database, folder: Path, spec: Source | Any, own: Path | None
) -> Iterator[list[Input]]:
    """`spec` may be a DataFrame. `own` is the project's database when `db` is another one."""
    if not isinstance(spec, Source):
        db.connection.register("data_frame", spec)
        try:
            yield [_queried(db, "DataFrame", select_all("data_frame"))]
        finally:
            db.connection.unregister("data_frame")
        return
    files = source_files(folder, spec)
    if not spec.table:
        yield [_fingerprinted(file, folder) for file in files]
        return
    foreign = (
        files[0] if files and files[0].resolve() != (folder / "survey.duckdb").resolve() else own
    )
    if foreign:
        db.attach_read_only(foreign, "_foreign")
    try:
        tables = {
            table if schema == "main" else f"{schema}.{table}": ".".join(
                map(name, (catalog, schema, table))
            )
            for catalog, schema, table in db.all(
                sql.engine.tables.tables_in("_foreign" if foreign else None)
            )
        }
        found = {k.casefold(): v for k, v in tables.items()}.get(
            spec.table.casefold().removeprefix("main.")
        )
        if found is None:
            raise unknown("table", spec.table, tables, spec.path or "survey.duckdb")
        with db.own_sql():
            yield [_queried(db, f"{spec.path or 'survey.duckdb'}: {spec.table}", select_all(found))]
    finally:
        if foreign:
            with suppress(SurveyError):
                db.detach("_foreign")


def _queried(db: Database, title: str, query: str) -> Input:
    return Input(
        title,
        digest([db.describe(query), db.one(sql.sources.files.content_digest(query))]),
        query=query,
    )


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _fingerprinted(path: Path, folder: Path) -> Input:
    title = path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)
    state = _state(path)
    with path.open("rb") as file:
        return Input(title, hashlib.file_digest(file, "sha256").hexdigest(), path, state)


def read_source(work: Work, inputs: list[Input], spec: Source, codes: Collection[str]) -> Table:
    raws = []
    for one in inputs:
        with located(one.title), tempfile.TemporaryDirectory(dir=work.db.spill_folder) as scratch:
            raws.append(_read(work, one, spec, Path(scratch)))
            for column in raws[-1].columns:
                column.name = " ".join(column.name.split())
    with located(listing((one.title for one in inputs), 3)):
        query, columns = settle(work, _stacked(inputs, raws), spec, codes)
        table = work.store_table(query, columns)
        if any(one.path and _state(one.path) != one.state for one in inputs):
            raise SurveyError("The file changed while it was being read. Run again.")
    table.origin = "source"
    table.about = raws[0].about + (f"; {count(len(raws), 'file')}" if len(raws) > 1 else "")
    work.record(
        "inputs",
        [
            (
                one.title,
                one.state and one.state[0],
                one.sha256,
                table.rows if len(raws) == 1 else work.db.count(nested(raw.query)),
                raw.about,
            )
            for one, raw in zip(inputs, raws, strict=True)
        ],
    )
    work.record(
        "columns",
        [
            (at, c.name, c.type, c.label, c.missing_codes, c.problem)
            for at, c in enumerate(table.columns, 1)
        ],
    )
    work.record(
        "labels", [(c.name, *pair) for c in table.columns for pair in c.value_labels.items()]
    )
    work.drop_temporary()
    return table


def read_otherwise(table: Table, codes: Collection[str]) -> str | None:
    """Why a stored table would now be read otherwise: a column became an id, or ceased to be."""
    for column in table.columns:
        as_id = column.type == "VARCHAR" and not column.problem
        if column.loose_number and as_id != (column.name.casefold() in codes):
            return f"the role of its column '{column.name}' changed"
    return None


def _read(work: Work, one: Input, spec: Source, scratch: Path) -> Raw:
    if one.path is None:
        frame = one.title == "DataFrame"
        return typed(
            work.db,
            one.query or "",
            "DataFrame" if frame else "table",
            "doubles" if frame else "typed",
        )
    kind = spec.format or _FORMATS.get(one.path.suffix.lower(), "csv")
    if kind == "duckdb":
        raise SurveyError("Name the table to read with `table`.")
    if kind == "parquet":
        return read_parquet(work.db, one.path)
    # Each reader is imported when it is needed: some bring pandas with them.
    if kind == "csv":
        from surveydb.sources.text import read_text

        return read_text(work, one.path, spec, scratch)
    if kind == "excel":
        from surveydb.sources.workbook import read_workbook

        return read_workbook(work, one.path, spec, scratch)
    from surveydb.sources.labelled import read_labelled

    return read_labelled(work, one.path, spec, kind)


def _stacked(inputs: list[Input], raws: list[Raw]) -> Raw:
    """Several files as one. They must have the same columns, in any order."""
    first = raws[0]
    if len(raws) == 1:
        return first
    columns = [column for column in first.columns if column.name]
    wanted = [column.name.casefold() for column in columns]
    queries = []
    for one, raw in zip(inputs, raws, strict=True):
        names = [column.name.casefold() for column in raw.columns]
        if sorted(filter(None, names)) != sorted(set(wanted)):
            odd = listing(sorted(set(names) ^ set(wanted) - {""}))
            raise SurveyError(f"Its columns are not those of {inputs[0].title}: {odd}.", one.title)
        if raw.style != first.style:
            raise SurveyError(f"It is not in the same format as {inputs[0].title}.", one.title)
        for column in columns:
            other = raw.columns[names.index(column.name.casefold())]
            clash = any(
                column.value_labels.get(code, label) != label
                for code, label in other.value_labels.items()
            )
            if clash or column.numeric != other.numeric:
                raise SurveyError(
                    f"Column '{column.name}' is coded otherwise in {inputs[0].title}.", one.title
                )
            column.value_labels |= other.value_labels
            column.type = "DOUBLE" if "DOUBLE" in (column.type, other.type) else column.type
        queries.append(
            sql.sources.files.columns_by_position(
                raw.query, [names.index(name) + 1 for name in wanted]
            )
        )
    return Raw(sql.engine.relations.stacked(queries), columns, first.about, first.style)
