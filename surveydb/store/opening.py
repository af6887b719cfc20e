"""Open survey.duckdb: create it, check its format, and migrate it."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from surveydb import __version__
from surveydb.engine import connecting
from surveydb.engine.connecting import connect
from surveydb.engine.database import Database, Resources
from surveydb.engine.errors import SurveyError
from surveydb.engine.locks import InUse, is_open_here
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql
from surveydb.engine.resources import SQL
from surveydb.store.replacing import (
    Replacement,
    copy_database,
    discard,
    draft_of,
    log_of,
    replacing,
    waiting_copy,
)

DATABASE = "survey.duckdb"
PATIENCE_SECONDS = 0.5  # for a reader to leave, which saves making a copy
SMALL_PROJECT = 4_000_000  # bytes of input
# These formats only add records, so a file that lacks them is read as it is. It may be a release,
# or lie where it cannot be written.
ONLY_ADD = {2}

# DuckDB's file lock is per process, so threads of one process need their own.
_writers: dict[Path, threading.Lock] = {}


class NoRuns(SurveyError):
    """There is no such file, or surveydb has stored nothing in it."""


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)


def migrations() -> list[Path]:
    return sorted((SQL / "migrations").glob("*.sql"))


def block_size(data: float) -> int:
    """Each of a run's many small tables takes a block, but the smallest blocks compress badly."""
    return 16_384 if data < SMALL_PROJECT else 65_536


@contextmanager
def read_store(path: Path, resources: Resources, messages: Messages) -> Iterator[Database]:
    path = path.resolve()
    if path.exists():
        with connect(path, resources=resources, messages=messages) as db:
            version = _version(db, path)
            if version and ONLY_ADD.issuperset(range(version + 1, len(migrations()) + 1)):
                yield db
                return
        if version:
            with write_store(path, resources, messages):
                pass
            if waiting_copy(path):
                raise SurveyError(f"{path.name} must be upgraded before it can be read.")
            with read_store(path, resources, messages) as db:
                yield db
            return
    raise NoRuns(f"There are no runs in {path.parent} yet. Start with `surveydb run`.")


@contextmanager
def only_writer(path: Path) -> Iterator[None]:
    lock = _writers.setdefault(path, threading.Lock())
    if not lock.acquire(timeout=connecting.LOCK_WAIT_SECONDS):
        raise SurveyError(f"{path.name} is in use by another thread. Wait for it, then try again.")
    try:
        yield
    finally:
        lock.release()


@contextmanager
def write_store(
    path: Path, resources: Resources, messages: Messages, data: float = SMALL_PROJECT
) -> Iterator[Database]:
    """The file itself, or a copy if others are reading it. `data` is about the input's size."""
    path = path.resolve()
    with only_writer(path), ExitStack() as stack:
        if path.exists():
            with connect(path, messages=messages) as db:  # read-only: a newer file stays as it is
                version = _version(db, path)
            _back_up(path, version, messages)
        else:
            _create(path, block_size(data))
        db = _in_place(stack, path, resources, messages) or stack.enter_context(
            _in_a_copy(path, resources, messages)
        )
        install(db, _version(db, path))
        yield db


def _in_place(
    stack: ExitStack, path: Path, resources: Resources, messages: Messages
) -> Database | None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not waiting_copy(path) and time.monotonic() < deadline:
        with ExitStack() as attempt:
            try:
                db = attempt.enter_context(
                    connect(path, write=True, resources=resources, messages=messages, wait=False)
                )
            except InUse:
                time.sleep(0.05)
                continue
            if is_open_here(path) and not waiting_copy(path):  # it was not replaced just now
                discard(draft_of(path))  # of a run that was killed
                stack.enter_context(attempt.pop_all())
                return db
    return None


@contextmanager
def _in_a_copy(path: Path, resources: Resources, messages: Messages) -> Iterator[Database]:
    with replacing(path, messages) as replacement:
        if replacement.overtaken:
            messages.warning(replacement.set_aside())
        messages.progress(f"copying {path.name}, which others are reading")
        replacement.copy()
        try:
            with connect(
                replacement.draft, write=True, resources=resources, messages=messages
            ) as db:
                yield db
        except BaseException:
            if not log_of(replacement.draft).exists():  # the record of a failed run, and its work
                replacement.finish()
            raise
        put_in_place(replacement, messages)


def put_in_place(replacement: Replacement, messages: Messages) -> None:
    if not replacement.finish():
        messages.warning(_still_waiting(replacement.path))


def _still_waiting(path: Path) -> str:
    return (
        f"{path.name} is open elsewhere, and this system cannot replace an open file. The finished "
        "work waits beside it. When the other connections are closed, run `surveydb publish`."
    )


def publish_waiting(path: Path, messages: Messages) -> bool:
    """Put work that had to wait in its place. False if there is none."""
    path = path.resolve()
    if not waiting_copy(path):
        return False
    with only_writer(path), replacing(path, messages) as replacement:
        if replacement.overtaken:
            raise SurveyError(f"{replacement.set_aside()} Run again.")
        if replacement.waiting and not replacement.finish():
            raise SurveyError(_still_waiting(path))
    return True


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
        copy_database(path, backup)
        messages.notice(
            f"Upgrading {path.name} from format {version}. The old file is {backup.name}."
        )


def _create(path: Path, blocks: int) -> None:
    """Make the file under another name first: one cut short while empty could not be opened."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        draft.unlink(missing_ok=True)
        with connect(draft, write=True, block_size=blocks):
            pass
        if not path.exists():  # what was left beside a file that has been deleted
            for left in filter(None, (log_of(path), waiting_copy(path))):
                left.unlink(missing_ok=True)
        try:
            os.link(draft, path)
        except OSError:  # another run made it, or the file system has no hard links
            if not path.exists():
                draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
