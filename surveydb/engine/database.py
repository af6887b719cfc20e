"""One DuckDB connection: its settings, and running SQL on it."""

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
from surveydb.engine.wording import worded_errors


@dataclass(frozen=True)
class Resources:
    """What DuckDB may use. None leaves DuckDB's own default."""

    threads: int | None = None
    memory_limit: str | None = None
    spill_folder: str | None = None


class Database:
    """Values are written into SQL by `syntax.literal`: binding them would import pandas.

    Connections to one file in one process share their settings. A `guest` leaves them alone.
    """

    def __init__(
        self, connection: duckdb.DuckDBPyConnection, messages: Messages, *, guest: bool = False
    ) -> None:
        self.connection, self.guest = connection, guest
        self.messages = messages
        self.spill_folder: str | None = None
        self.log: dict[str, None] | None = None  # distinct statements, in order

    def configure(self, resources: Resources) -> None:
        """DuckDB makes the spill folder when it needs it, but not the folders above it."""
        self.spill_folder = resources.spill_folder
        if self.spill_folder:
            Path(self.spill_folder).mkdir(parents=True, exist_ok=True)
        try:
            self.execute(sql.engine.settings.session_settings(resources, self.guest))
        except SurveyError as error:
            raise SurveyError(
                f"Threads must be 1 or more, and a memory limit such as 2GB: {error}"
            ) from error

    @contextmanager
    def session(self) -> Iterator["Database"]:
        """Another connection to the same database, whose temporary tables end with it."""
        with self.connection.cursor() as cursor:
            own = Database(cursor, self.messages, guest=self.guest)
            own.spill_folder = self.spill_folder
            own.execute(sql.engine.settings.session_like(self.value("select current_database()")))
            yield own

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

    def names(self, query: str) -> list[str]:
        """The same without the types, which is quicker."""
        with worded_errors():
            return self.connection.sql(query).columns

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
        if self.guest:
            yield
            return
        self.execute(sql.engine.settings.join_order_setting(False), log=False)
        try:
            yield
        finally:
            with suppress(SurveyError):
                self.execute(sql.engine.settings.join_order_setting(True), log=False)
