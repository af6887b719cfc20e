"""Read a Parquet file."""

from math import ceil
from pathlib import Path

from surveydb.engine.database import Database
from surveydb.engine.render import sql
from surveydb.engine.tables import find
from surveydb.sources.raw import Raw, literal_path, typed

STORED_GROUP = 122_880  # the rows that DuckDB stores together
MOST_PARTS = 4  # each part decodes the whole file, so more gain little


def read_parquet(db: Database, path: Path) -> Raw:
    file = literal_path(path)
    raw = typed(db, sql.sources.files.parquet_rows(file), "Parquet")
    rows, groups, threads = db.one(sql.sources.files.parquet_layout(file))
    shadowed = find(raw.columns, "file_index") or find(raw.columns, "file_row_number")
    if groups > 1 or rows <= STORED_GROUP or shadowed:
        return raw
    most = min(threads, MOST_PARTS)
    share = STORED_GROUP * ceil(rows // STORED_GROUP / most)
    parts = min(ceil(rows / share), most)
    return typed(db, sql.sources.files.parquet_rows(file, parts, share), "Parquet")
