"""The workbench on which one node is built."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from surveydb.engine.columns import require_distinct
from surveydb.engine.database import Database
from surveydb.engine.render import sql
from surveydb.engine.tables import RESERVED, Column, Table, find, free_name


class Work:
    """Makes a node's tables and collects what is recorded about it.

    Without a node number the tables are temporary, which serves read-only analyses.
    """

    def __init__(self, db: Database, label: str, node: int | None = None) -> None:
        self.db, self.label, self.node = db, label, node
        self.notices: list[tuple[str, str]] = []
        self.views: list[list[str]] = []  # names and queries, made again when the node is reused
        self._names: list[str] = []
        self._temporary: list[str] = []

    def name(self, what: str) -> str:
        """A name that ends in the node's number, by which its relations are found again."""
        stem = re.sub(r"[^a-z0-9]+", "_", f"{self.label} {what}".lower())
        self._names.append(free_name(stem if stem[0].isalpha() else f"t{stem}", self._names))
        return f"{self._names[-1]}_n{self.node or 0}"

    def store(self, what: str, query: str) -> str:
        if self.node is None:
            return self.db.temporary(self.name(what), query)
        return self.db.create("table", f"_store.{self.name(what)}", query)

    def temporary(self, what: str, query: str, *, log: bool = False) -> str:
        """A table that lasts until `drop_temporary`."""
        self._temporary.append(self.db.temporary(self.name(what), query, log=log))
        return self._temporary[-1]

    @property
    def has_temporary(self) -> bool:
        return bool(self._temporary)

    def drop_temporary(self) -> None:
        while self._temporary:
            self.db.drop("table", self._temporary.pop())

    def store_view(self, what: str, query: str) -> str:
        return self.db.create("view", f"_store.{self.name(what)}", query)

    def view(self, query: str) -> str:
        require_distinct(self.db.names(query))
        self.views.append([self.name("units"), query])
        return self.db.create("or replace temp view", *self.views[-1])

    def store_table(self, query: str, like: Sequence[Column] = ()) -> Table:
        """Store a user's rows. Columns keep what is known of their namesakes in `like`."""
        described = self.db.describe(query)
        columns: list[Column] = []
        for original, kind in described:
            wanted = f"input{original}" if RESERVED.fullmatch(original) else original
            others = [name for name, _ in described if name != original]
            name = free_name(wanted, [*others, *(column.name for column in columns)])
            if name != original:
                self.notice(f"Column '{original}' is kept as '{name}', because its name is taken.")
            known = find(like, original) or Column(name, kind)
            columns.append(replace(known, name=name, type=kind))
        table = self.store(
            "rows",
            sql.engine.relations.renamed_columns(query, [column.stored_as for column in columns]),
        )
        return Table(table, columns, self.db.count(table))

    def record(self, table: str, rows: str | Sequence[Sequence[Any]]) -> None:
        """Add this node's rows, from a query or from Python, to one of the store's tables."""
        if self.node is None or not rows:
            return
        if isinstance(rows, str):
            self.db.execute(sql.store.nodes.insert_for_node(table, self.node, rows))
        else:
            numbered = [(self.node, *row) for row in rows]
            self.db.execute(
                sql.engine.relations.insert_rows(f"_store.{table}", numbered), log=False
            )

    def progress(self, text: str) -> None:
        self.db.messages.progress(f"{self.label}: {text}")

    def notice(self, text: str) -> None:
        self.notices.append(("notice", text))

    def warning(self, text: str) -> None:
        self.notices.append(("warning", text))
