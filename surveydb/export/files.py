"""Write a query's rows as CSV, Parquet, Excel, SPSS or Stata, all or nothing."""

import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

from surveydb.engine.database import Database, worded_errors
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.engine.syntax import nested
from surveydb.engine.tables import Column, find, free_name

FORMATS = {
    ".csv": "csv",
    ".gz": "csv",
    ".parquet": "parquet",
    ".xlsx": "excel",
    ".sav": "spss",
    ".dta": "stata",
}
SHEET_ROWS, SHEET_COLUMNS, CELL_LENGTH = 1_048_575, 16_384, 32_767
_KEYWORDS = {
    *("all", "and", "by", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "to", "with"),  # SPSS
    *("byte", "double", "float", "if", "in", "int", "long", "strl", "using"),  # Stata
}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise SurveyError(f"{path.name} has no known extension. Use one of {listing(FORMATS)}.")
    return FORMATS[path.suffix.lower()]


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    existing = [path for path in inputs if path.exists()]
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in existing):
            raise SurveyError(
                f"{output} is an input, and will not be overwritten. Choose another --output."
            )


@contextmanager
def drafts(output: Path) -> Iterator[Path]:
    """A folder beside `output`. Its files replace their namesakes only if all succeeds."""
    if output.is_dir():
        raise SurveyError(f"{output} is a folder. Give --output a file name.")
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".surveydb-", dir=output.parent) as folder:
        yield Path(folder)
        for draft in sorted(Path(folder).iterdir(), key=lambda path: path.name == output.name):
            draft.replace(output.with_name(draft.name))


def legal_names(names: Sequence[str], kind: str) -> list[str]:
    """SPSS and Stata allow only short names of letters, digits and underscores."""
    if kind not in ("spss", "stata"):
        return list(names)

    def legal(name: str) -> str:
        plain = re.sub(r"[^A-Za-z0-9_]", "_", name).strip("_")
        return (plain if plain[:1].isalpha() and plain.lower() not in _KEYWORDS else f"v_{plain}")[
            :32
        ]

    kept = [name for name in names if legal(name) == name]
    result: list[str] = []
    for name in names:
        result.append(name if name in kept else free_name(legal(name)[:28], [*kept, *result]))
    return result


def write_rows(
    db: Database, query: str, path: Path, known: Sequence[Column] = (), *, safe: bool = False
) -> None:
    """`known` gives labels for the columns of the same name."""
    kind = format_of(path)
    columns = [Column(*pair) for pair in db.describe(query)]
    if safe and kind == "csv":
        marked = [
            (
                c.name,
                re.sub(r"^(?=[=+\-@\t\r])", "'", c.name),
                c.type.startswith(("VARCHAR", "ENUM")),
            )
            for c in columns
        ]
        query = sql.export.files.spreadsheet_safe(query, marked)
    if kind in ("csv", "parquet"):
        db.execute(sql.engine.tables.copy_to(query, str(path), kind))
    elif kind == "excel":
        _workbook(db, query, columns, path)
    else:
        _labelled(db, query, columns, known, path, kind)


def _workbook(db: Database, query: str, columns: list[Column], path: Path) -> None:
    import xlsxwriter

    rows = db.count(nested(query))
    if rows > SHEET_ROWS or len(columns) > SHEET_COLUMNS:
        raise SurveyError(
            f"{rows:,} rows of {len(columns):,} columns do not fit in a sheet. Use .csv or "
            ".parquet."
        )
    with (
        xlsxwriter.Workbook(
            str(path), {"constant_memory": True, "use_zip64": rows * len(columns) > 2e7}
        ) as book,
        worded_errors(),
    ):
        sheet = book.add_worksheet("surveydb")
        sheet.freeze_panes(1, 0)
        result, line = db.execute(query), 0
        batch: Sequence[Sequence[object]] = [[column.name for column in columns]]
        while batch:
            for row in batch:
                for at, value in enumerate(row):
                    if isinstance(value, bool):
                        sheet.write_boolean(line, at, value)
                    elif isinstance(value, float | Decimal) and math.isfinite(value):
                        sheet.write_number(line, at, float(value))
                    elif isinstance(value, int) and abs(value) < 1e15:
                        sheet.write_number(line, at, value)
                    elif value is not None:
                        if len(str(value)) > CELL_LENGTH:
                            raise SurveyError(
                                f"A value of '{columns[at].name}' is too long for a sheet. Use "
                                ".csv or .parquet."
                            )
                        sheet.write_string(line, at, str(value))  # never a formula
                line += 1
            batch = result.fetchmany(10_000)


def _labelled(
    db: Database, query: str, columns: list[Column], known: Sequence[Column], path: Path, kind: str
) -> None:
    import pyreadstat

    with worded_errors():
        frame = db.execute(query).df()
    labels, value_labels = [], {}
    names = legal_names([column.name for column in columns], kind)
    for column, name in zip(columns, names, strict=True):
        values, described = frame[column.name], find(known, column.name) or column
        exact = "INT" in column.type and values.notna().any() and values.abs().max() >= 2**53
        if (column.numeric and not exact) or column.type == "BOOLEAN":
            values = frame[column.name] = values.astype("float64")
            coded = {
                float(code): label
                for code, label in described.value_labels.items()
                if re.fullmatch(r"-?\d+", code)
            }
            if coded:
                value_labels[name] = {
                    int(code) if kind == "stata" else code: label for code, label in coded.items()
                }
        elif not column.type.startswith(("DATE", "TIMESTAMP")):
            frame[column.name] = values.astype("string").fillna("").astype(object)
            if described.value_labels and kind == "spss":
                value_labels[name] = described.value_labels  # type: ignore[assignment]
        labels.append(
            (described.label or (column.name if column.name != name else ""))[:80] or None
        )
    frame.columns = names
    try:
        write = pyreadstat.write_sav if kind == "spss" else pyreadstat.write_dta
        write(frame, str(path), column_labels=labels, variable_value_labels=value_labels)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise SurveyError(f"{path.name} cannot be written: {error}") from error
