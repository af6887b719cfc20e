"""One DuckDB connection: opening it politely, running SQL, and wording DuckDB's errors."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from surveydb.engine.errors import SurveyError
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import literal, name

STORAGE = {"storage_compatibility_version": "v1.4.0"}
LOCK_WAIT_SECONDS = 5.0


@dataclass(frozen=True)
class Resources:
    """What DuckDB may use. None leaves DuckDB's own default."""

    threads: int | None = None
    memory_limit: str | None = None
    spill_folder: str | None = None


class Database:
    """Values are written into SQL by `syntax.literal`: binding them would import pandas."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, messages: Messages) -> None:
        self.connection = connection
        self.messages = messages
        self.spill_folder: str | None = None
        self.log: dict[str, None] | None = None  # distinct statements, in order

    def configure(self, resources: Resources) -> None:
        """DuckDB makes the spill folder when it needs it, but not the folders above it."""
        self.spill_folder = resources.spill_folder
        if self.spill_folder:
            Path(self.spill_folder).mkdir(parents=True, exist_ok=True)
        try:
            self.execute(sql.engine.settings.session_settings(resources))
        except SurveyError as error:
            raise SurveyError(
                f"Threads must be 1 or more, and a memory limit such as 2GB: {error}"
            ) from error

    def execute(self, statement: str, *, log: bool = True) -> duckdb.DuckDBPyConnection:
        if log and self.log is not None:
            self.log[statement] = None
        with worded_errors():
            return self.connection.execute(statement)

    def rows(self, query: str) -> Rows:
        with worded_errors():
            result = self.execute(query)
            return Rows([column[0] for column in result.description or []], result.fetchall())

    def all(self, query: str) -> list[tuple[Any, ...]]:
        return self.rows(query).data

    def records(self, query: str) -> list[dict[str, Any]]:
        return self.rows(query).records()

    def one(self, query: str) -> tuple[Any, ...]:
        return self.all(query)[0]

    def value(self, query: str) -> Any:
        return self.one(query)[0]

    def column(self, query: str) -> list[Any]:
        return [row[0] for row in self.all(query)]

    def arrays(self, query: str) -> list[Any]:
        """The columns of a summary as numpy arrays."""
        with worded_errors():
            return list(self.execute(query).fetchnumpy().values())

    def show(self, relation: str, arrays: dict[str, Any]) -> str:
        """The other way: let SQL read some numpy arrays as a table."""
        with worded_errors():
            self.connection.register(relation, arrays)
        return relation

    def describe(self, query: str) -> list[tuple[str, str]]:
        """The names and types that a query would give."""
        with worded_errors():
            found = self.execute(f"describe {query}", log=False).fetchall()
        return [(row[0], row[1]) for row in found]

    def count(self, relation: str) -> int:
        return int(self.value(f"select count(*) from {relation}"))

    def create(self, what: str, relation: str, query: str, *, log: bool = True) -> str:
        """`what` is `table`, `view`, `or replace temp view` or the like."""
        self.execute(f"create {what} {relation} as\n{query}", log=log)
        return relation

    def temporary(self, table: str, query: str, *, log: bool = True) -> str:
        return self.create("or replace temp table", table, query, log=log)

    def insert(self, table: str, query: str) -> None:
        self.execute(f"insert into {table}\n{query}")

    def create_schema(self, schema: str) -> None:
        self.execute(f"create schema if not exists {name(schema)}")

    def drop(self, what: str, relation: str) -> None:
        self.execute(f"drop {what} if exists {relation}", log=False)

    def attach_read_only(self, path: Path, catalog: str) -> None:
        self.execute(f"attach {literal(str(path))} as {name(catalog)} (read_only)")

    def detach(self, catalog: str) -> None:
        self.execute(f"detach {name(catalog)}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.connection.begin()
        try:
            yield
            with worded_errors():
                self.connection.commit()
        except BaseException:
            with suppress(duckdb.Error):
                self.connection.rollback()
            raise

    @contextmanager
    def own_sql(self) -> Iterator[None]:
        """Let DuckDB reorder joins while it runs SQL that the user wrote."""
        self.execute(sql.engine.settings.join_order_setting(False), log=False)
        try:
            yield
        finally:
            with suppress(SurveyError):
                self.execute(sql.engine.settings.join_order_setting(True), log=False)


@contextmanager
def worded_errors() -> Iterator[None]:
    try:
        yield
    except duckdb.InterruptException as error:
        raise KeyboardInterrupt from error
    except RuntimeError as error:
        if "interrupted" in str(error):
            raise KeyboardInterrupt from error
        raise
    except duckdb.Error as error:
        raise SurveyError(_word(error)) from error


def _word(error: duckdb.Error) -> str:
    text = re.split(r"\n+LINE \d+:|\n+Possible solutions|\n+Stack Trace", str(error))[0].strip()
    first = text.splitlines()[0] if text else ""
    safe = "The published run is unchanged."
    if re.search("temp(orary)?[_ ]directory|offload|duckdb_temp", text):
        return (
            f"The spill folder is full or unusable ({first}). Set another with --spill-folder. "
            f"{safe}"
        )
    if isinstance(error, duckdb.OutOfMemoryException) or "Out of Memory" in text:
        return f"Out of memory ({first}). Raise --memory-limit or lower --threads. {safe}"
    if re.search(
        "No space left|not enough space|File too large|quota exceeded|Could not write", text
    ):
        return f"Writing failed ({first}). Free some disk space and try again. {safe}"
    return text


@contextmanager
def connect(
    path: Path | None,
    *,
    write: bool = False,
    resources: Resources | None = None,
    messages: Messages | None = None,
) -> Iterator[Database]:
    """Open the file, or a database in memory when there is no path."""
    messages = messages or Messages()
    connection = _open(path, write, messages) if path else duckdb.connect()
    try:
        db = Database(connection, messages)
        db.configure(resources or Resources())
        yield db
    finally:
        with suppress(duckdb.Error):  # a failed checkpoint loses nothing: the log is replayed
            connection.close()


def _open(path: Path, write: bool, messages: Messages) -> duckdb.DuckDBPyConnection:
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            return duckdb.connect(path, read_only=not write, config=dict(STORAGE) if write else {})
        except duckdb.ConnectionException as error:
            raise SurveyError(
                f"This program already has {path.name} open. Close that connection and try again."
            ) from error
        except duckdb.Error as error:
            if not re.search("Could not set lock|another process|already open in", str(error)):
                raise SurveyError(f"{path} cannot be opened: {_word(error)}") from error
            holder = re.search(r"(?:held|open) in\s+(.*?\(PID \d+\))", str(error), re.DOTALL)
            who = holder[1] if holder else "another process"
            if time.monotonic() > deadline:
                raise SurveyError(
                    f"{path.name} is in use by {who}. Wait for it to finish or close its "
                    "connection, then try again. A run needs the file to itself; any number of "
                    "read-only connections can share it."
                ) from error
            messages.progress(f"waiting for {who} to release {path.name}")
            time.sleep(0.1)
