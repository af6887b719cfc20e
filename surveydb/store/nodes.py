"""Build a node, or reuse the one that has the same fingerprint and the same parents."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from surveydb.engine.database import Database
from surveydb.engine.errors import InternalError
from surveydb.engine.product import product_digest
from surveydb.engine.render import sql
from surveydb.engine.serial import digest, from_json, to_json
from surveydb.store.work import Work

T = TypeVar("T")


@dataclass(frozen=True)
class Stage:
    """A node's place in a run."""

    kind: str  # source, model, frame, sample, step, weight or estimate
    name: str
    step: str | None = None

    def __str__(self) -> str:
        return f"{self.name}.{self.step}" if self.step else self.name


@dataclass
class Built(Generic[T]):
    node: int
    value: T
    reused: bool = False


def load(db: Database, kind: type[T], node: int) -> T:
    return from_json(kind, db.value(sql.store.nodes.node_payload(node)))


class Nodes:
    def __init__(self, db: Database, run: int) -> None:
        self.db, self.run = db, run
        self._position = 0
        self._known = {
            (fp, tuple(parents)): node
            for node, fp, parents in db.all(sql.store.nodes.known_nodes())
        }
        self._latest = {Stage(*row[:3]): row[3] for row in db.all(sql.store.nodes.latest_parts())}

    def build(
        self,
        stage: Stage,
        kind: type[T],
        make: Callable[[Work], T],
        parts: Mapping[str, Any],
        parents: Mapping[str, int],
        force: str | None = None,
        outdated: Callable[[T], str | None] = lambda _: None,
    ) -> Built[T]:
        """`parts` and `parents` are all that the result depends on, keyed by what to call them.

        `force` is a reason to build anyway; `outdated` may find one in the stored result.
        """
        digests = {part: digest(value) for part, value in parts.items()}
        digests["surveydb"] = product_digest()
        key = (digest([stage.kind, digests]), tuple(parents.values()))
        if key in self._known and not force:
            node = self._known[key]
            value = load(self.db, kind, node)
            if not (force := outdated(value)):
                self.adopt(stage, node, "unchanged")
                return Built(node, value, True)

        node = self.db.value(sql.store.nodes.next_node())
        work = Work(self.db, str(stage), node)
        self.db.messages.progress(str(stage))
        statements: dict[str, None] = {}
        self.db.log = statements
        try:
            value = make(work)
        except Exception as error:
            self._tell(stage, work.notices)  # they often explain the failure
            if isinstance(error, InternalError) and error.records:
                # Without a fingerprint it is never reused.
                work.record("nodes", [(None, json.dumps(digests), list(key[1]), None)])
                for table, rows in error.records:
                    work.record(table, rows)
                self._place(stage, node, False, "failed")
            raise
        finally:
            self.db.log = None
        with self.db.transaction():
            work.record("nodes", [(key[0], json.dumps(digests), list(key[1]), to_json(value))])
            work.record("statements", list(enumerate(statements, 1)))
            work.record("notices", [(at, *notice) for at, notice in enumerate(work.notices, 1)])
            self._place(stage, node, False, force or self._why(stage, digests, parents))
        self._known[key] = node
        self._tell(stage, work.notices)
        return Built(node, value)

    def adopt(self, stage: Stage, node: int, reason: str) -> None:
        """Make an existing node part of this run."""
        self._place(stage, node, True, reason)
        self._tell(
            stage, [row[1:] for row in self.db.all(sql.store.nodes.node_rows("notices", node))]
        )

    def _place(self, stage: Stage, node: int, reused: bool, reason: str) -> None:
        self._position += 1
        row = (self.run, self._position, stage.kind, stage.name, stage.step, node, reused, reason)
        self.db.execute(sql.engine.relations.insert_rows("_store.run_nodes", [row]), log=False)

    def _why(self, stage: Stage, digests: dict[str, str], parents: Mapping[str, int]) -> str:
        if stage not in self._latest:
            return "new"
        before = self._latest[stage]
        earlier = json.loads(before["parts"])
        changed = [part for part, value in digests.items() if earlier.get(part) != value]
        changed += [name for name, node in parents.items() if node not in before["parents"]]
        return f"{' and '.join(changed) or 'its inputs'} changed"

    def _tell(self, stage: Stage, notices: list[tuple[str, str]]) -> None:
        for severity, text in notices:
            getattr(self.db.messages, severity)(f"{stage}: {text}")


def sweep(db: Database) -> None:
    """Drop what no run uses: the nodes of pruned runs, and the leavings of failed ones."""
    with db.transaction():
        records = db.column(sql.store.nodes.record_tables())
        db.execute(sql.store.nodes.forget_unused_nodes(records))
        kept = set(db.column(sql.store.nodes.known_nodes()))
        for kind, relation in db.all(sql.store.nodes.stored_relations()):
            number = re.fullmatch(r"\w+_n(\d+)", relation)
            if number and int(number[1]) not in kept:
                db.drop(kind, f"_store.{relation}")
