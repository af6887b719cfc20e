"""Read SPSS, Stata and SAS files, in chunks, with their labels and user-missing codes."""

import math
from pathlib import Path
from typing import Any

import pandas
import pyreadstat

from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import free_name
from surveydb.recipe.sources import Source
from surveydb.sources.raw import Raw, typed
from surveydb.store.work import Work

CELLS_PER_CHUNK = 20_000_000
_READERS = {"spss": "read_sav", "stata": "read_dta", "sas": "read_sas7bdat", "xport": "read_xport"}


def read_labelled(work: Work, path: Path, spec: Source, kind: str) -> Raw:
    def read(**options: Any) -> tuple[Any, Any]:
        if kind != "xport":
            options["user_missing"] = True
        try:
            return getattr(pyreadstat, _READERS[kind])(str(path), encoding=spec.encoding, **options)  # type: ignore[no-any-return]
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise SurveyError(
                f"The file cannot be read: {error}. Check `format` and `encoding`."
            ) from error

    meta = read(metadataonly=True)[1]
    size = max(CELLS_PER_CHUNK // max(meta.number_columns, 1), 1)
    chunks: list[str] = []
    codes: dict[str, set[str]] = {}
    while True:
        frame, found = read(row_offset=len(chunks) * size, row_limit=size)
        if len(frame) or not chunks:
            _set_missing_aside(frame, found, spec, codes)
            work.db.connection.register("chunk", frame)
            chunks.append(select_all(work.temporary("chunk", select_all("chunk"))))
            work.db.connection.unregister("chunk")
        if len(frame) < size:
            break

    raw = typed(
        work.db,
        sql.engine.relations.stacked(chunks),
        f"{kind} file, {meta.file_encoding or 'ascii'}",
        "doubles",
    )
    for column in raw.columns:
        original = next((n for n in codes if _companion(n, meta) == column.name), column.name)
        labels = meta.variable_value_labels.get(original, {})
        column.label = meta.column_names_to_labels.get(original)
        column.value_labels = {_code(code): label for code, label in labels.items()}
        column.missing_codes = sorted(codes.get(column.name, ()))
    return raw


def _set_missing_aside(frame: Any, meta: Any, spec: Source, codes: dict[str, set[str]]) -> None:
    """Make user-missing values missing, and keep their codes in a column NAME_missing."""
    overridden = (
        {name.casefold() for name in spec.missing} if isinstance(spec.missing, dict) else set()
    )
    for name in meta.column_names:
        values = frame[name]
        letters = meta.missing_user_values.get(name, [])
        ranges = [] if name.casefold() in overridden else meta.missing_ranges.get(name, [])
        declared = values.isin(letters)
        for limits in ranges:
            low, high = limits["lo"], limits["hi"]
            declared |= values == low if low == high else values.between(low, high)
        if declared.any():
            frame[_companion(name, meta)] = values[declared].map(_code).astype("string")
            frame[name] = values.mask(declared).infer_objects()
            codes.setdefault(name, set()).update(map(_code, values[declared].unique()))
        if frame[name].dtype == object and frame[name].isna().all():
            frame[name] = pandas.Series(math.nan, frame.index)


def _companion(name: str, meta: Any) -> str:
    return free_name(f"{name}_missing", meta.column_names)


def _code(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
