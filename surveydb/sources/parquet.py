"""Read a Parquet file."""

from math import ceil
from pathlib import Path

from surveydb.database import Database
from surveydb.render import sql
from surveydb.sources.raw import Raw, literal_path, typed
from surveydb.tables import find

STORED_GROUP = 122_880  # the rows that DuckDB stores together
MOST_PARTS = 4  # each part decodes the whole file, so more gain little


def read_parquet(db: Database, path: Path) -> Raw:
    file = literal_path(path)
    raw = typed(db, sql.scan_parquet(file), "Parquet")
    rows, groups, threads = db.one(sql.parquet_layout(file))
    shadowed = find(raw.columns, "file_index") or find(raw.columns, "file_row_number")
    if groups > 1 or rows <= STORED_GROUP or shadowed:
        return raw
    most = min(threads, MOST_PARTS)
    share = STORED_GROUP * ceil(rows // STORED_GROUP / most)
    parts = min(ceil(rows / share), most)
    return typed(db, sql.scan_parquet(file, parts, share), "Parquet")
