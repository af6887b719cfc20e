"""The workbench on which one node is built."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from surveydb.database import Database
from surveydb.render import sql
from surveydb.tables import RESERVED, Column, Table, find, free_name


class Work:
    """Makes a node's tables and collects what is recorded about it.

    Without a node number the tables are temporary, which serves read-only analyses.
    """

    def __init__(self, db: Database, label: str, node: int | None = None) -> None:
        self.db, self.label, self.node = db, label, node
        self.notices: list[tuple[str, str]] = []
        self.views: list[str] = []  # statements that a later run repeats to reuse this node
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
        table = f"_store.{self.name(what)}"
        self.db.execute(sql.create("table", table, query))
        return table

    def temporary(self, what: str, query: str, *, log: bool = False) -> str:
        """A table that lasts until `drop_temporary`."""
        self._temporary.append(self.db.temporary(self.name(what), query, log=log))
        return self._temporary[-1]

    @property
    def has_temporary(self) -> bool:
        return bool(self._temporary)

    def drop_temporary(self) -> None:
        while self._temporary:
            self.db.execute(sql.drop("table", self._temporary.pop()), log=False)

    def store_view(self, what: str, query: str) -> str:
        view = f"_store.{self.name(what)}"
        self.db.execute(sql.create("view", view, query))
        return view

    def view(self, query: str) -> str:
        view = self.name("units")
        self.views.append(sql.create("or replace temp view", view, query))
        self.db.execute(self.views[-1])
        return view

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
            if kind != "VARCHAR":
                known = replace(known, words=[], problem=None)
            columns.append(replace(known, name=name, type=kind))
        table = self.store("rows", sql.renamed(query, [column.stored_as for column in columns]))
        [(rows,)] = self.db.execute(sql.row_count(table), log=False).fetchall()
        return Table(table, columns, rows)

    def record(self, table: str, rows: str | Sequence[Sequence[Any]]) -> None:
        """Add this node's rows, from a query or from Python, to one of the store's tables."""
        if self.node is None or not rows:
            return
        if isinstance(rows, str):
            self.db.execute(sql.insert_for_node(table, self.node, rows))
        else:
            numbered = [(self.node, *row) for row in rows]
            self.db.execute(sql.insert_rows(f"_store.{table}", numbered), log=False)

    def progress(self, text: str) -> None:
        self.db.messages.progress(f"{self.label}: {text}")

    def notice(self, text: str) -> None:
        self.notices.append(("notice", text))

    def warning(self, text: str) -> None:
        self.notices.append(("warning", text))
