"""Open survey.duckdb: create it, check its format, and migrate it."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from surveydb import __version__
from surveydb.engine.database import LOCK_WAIT_SECONDS, Database, Resources, connect
from surveydb.engine.errors import SurveyError
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql
from surveydb.engine.resources import SQL

DATABASE = "survey.duckdb"

# DuckDB's file lock is per process, so threads of one process need their own.
_writers: dict[Path, threading.Lock] = {}


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)


def migrations() -> list[Path]:
    return sorted((SQL / "migrations").glob("*.sql"))


@contextmanager
def read_store(path: Path, resources: Resources, messages: Messages) -> Iterator[Database]:
    if path.exists():
        with connect(path, resources=resources, messages=messages) as db:
            version = _version(db, path)
            if version == len(migrations()):
                yield db
                return
        if version:
            with write_store(path, resources, messages):
                pass
            with read_store(path, resources, messages) as db:
                yield db
            return
    raise SurveyError(f"There are no runs in {path.parent} yet. Start with `surveydb run`.")


@contextmanager
def write_store(path: Path, resources: Resources, messages: Messages) -> Iterator[Database]:
    lock = _writers.setdefault(path.resolve(), threading.Lock())
    if not lock.acquire(timeout=LOCK_WAIT_SECONDS):
        raise SurveyError(f"{path.name} is in use by another thread. Wait for it, then try again.")
    try:
        if path.exists():
            with connect(path, messages=messages) as db:  # read-only: a newer file stays as it is
                version = _version(db, path)
            _back_up(path, version, messages)  # Windows lets nobody copy a file that is open
        else:
            _create(path)
        with connect(path, write=True, resources=resources, messages=messages) as db:
            install(db, _version(db, path))
            yield db
    finally:
        lock.release()


def install(db: Database, version: int = 0) -> None:
    """Bring the store up to date, all or nothing."""
    with db.transaction():
        for number, file in enumerate(migrations()[version:], version + 1):
            db.execute(file.read_text("utf-8"))
            row = (number, now(), __version__)
            db.execute(sql.engine.relations.insert_rows("meta.format", [row]))


def _version(db: Database, path: Path) -> int:
    version = (
        int(db.value(sql.store.runs.format_version()) or 0)
        if db.value(sql.store.runs.has_store())
        else 0
    )
    if version > len(migrations()):
        raise SurveyError(
            f"{path.name} has format {version}, from a newer release; surveydb {__version__} reads "
            f"up to format {len(migrations())}. Upgrade surveydb. The file was not changed."
        )
    return version


def _back_up(path: Path, version: int, messages: Messages) -> None:
    if 0 < version < len(migrations()):
        backup = path.with_name(f"{path.name}.format-{version}.bak")
        for suffix in ("", ".wal"):
            if Path(f"{path}{suffix}").exists():
                shutil.copyfile(f"{path}{suffix}", f"{backup}{suffix}")
        messages.notice(
            f"Upgrading {path.name} from format {version}. The old file is {backup.name}."
        )


def _create(path: Path) -> None:
    """Make the file under another name first: one cut short while empty could not be opened."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        draft.unlink(missing_ok=True)
        with connect(draft, write=True):
            pass
        if not path.exists():  # the log of a run that was killed, and whose file was then deleted
            Path(f"{path}.wal").unlink(missing_ok=True)
        try:
            os.link(draft, path)
        except OSError:  # another run made it, or the file system has no hard links
            if not path.exists():
                draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
