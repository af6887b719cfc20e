"""`diff`: what changed between two runs, and what it did to weights and estimates."""

import difflib
from itertools import zip_longest
from typing import Any

from surveydb.chain.model import StoredWeight
from surveydb.chain.stored import weight_nodes
from surveydb.engine.database import Database
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.store.nodes import load

_MOVEMENT = (
    "weight",
    "first_difference",
    "added",
    "removed",
    "changed",
    "sum_before",
    "sum_after",
    "mean_change",
    "largest_change",
    "variance_design",
)


def diff(db: Database, first: int, second: int, most: int) -> dict[str, Rows]:
    weights, units = [], []
    before, after = weight_nodes(db, first), weight_nodes(db, second)
    for name in before | after:
        if name in before and name in after:
            movement, moved = _compare(
                db, load(db, StoredWeight, before[name]), load(db, StoredWeight, after[name]), most
            )
            weights.append({"weight": name} | movement)
            units += [(name, *row) for row in moved]
        else:
            weights.append(
                {
                    "weight": name,
                    "first_difference": f"only in run {first if name in before else second}",
                }
            )
    return {
        "recipe": _recipe(db, first, second),
        "inputs": _inputs(db, first, second),
        "weights": Rows.of(weights, _MOVEMENT),
        "units": Rows(["weight", "id", "before", "after", "ratio"], units),
        "estimates": db.rows(sql.audit.diff.estimate_changes(first, second)),
    }


def _recipe(db: Database, first: int, second: int) -> Rows:
    before, after = (
        dict(db.all(sql.store.runs.history_rows("files", run))) for run in (first, second)
    )
    rows = []
    for path in before | after:
        old, new = (texts.get(path, "").splitlines() for texts in (before, after))
        for kind, start, end, first_new, last_new in difflib.SequenceMatcher(
            None, old, new, autojunk=False
        ).get_opcodes():
            if kind != "equal":
                rows += [(path, at + 1, "-", old[at]) for at in range(start, end)]
                rows += [(path, at + 1, "+", new[at]) for at in range(first_new, last_new)]
    return Rows(["file", "line", "change", "text"], rows)


def _inputs(db: Database, first: int, second: int) -> Rows:
    before, after = (
        {
            (row["source"], row["path"]): row
            for row in db.records(sql.store.runs.history_rows("inputs", run))
        }
        for run in (first, second)
    )
    rows = []
    for key in before | after:
        old, new = before.get(key, {}), after.get(key, {})
        if old.get("sha256") != new.get("sha256"):
            change = "changed" if old and new else "removed" if old else "added"
            rows.append(
                (
                    *key,
                    change,
                    old.get("rows"),
                    new.get("rows"),
                    old.get("sha256"),
                    new.get("sha256"),
                )
            )
    return Rows(
        ["source", "path", "change", "rows_before", "rows_after", "sha256_before", "sha256_after"],
        rows,
    )


def _steps(weight: StoredWeight) -> list[tuple[str, str]]:
    link = weight.state.link
    return [
        *([("parent", link.column)] if link else []),
        *((s.name, s.weight) for s in weight.steps if s.weight),
    ]


def _compare(
    db: Database, one: StoredWeight, other: StoredWeight, most: int
) -> tuple[dict[str, Any], list[tuple[Any, ...]]]:
    """Steps are compared by position; the shorter chain stays at its final weight."""
    steps = list(zip_longest(_steps(one), _steps(other)))
    pairs = [(a[1] if a else one.state.weight, b[1] if b else other.state.weight) for a, b in steps]
    compared = db.temporary("compared", sql.audit.diff.side_by_side(one, other, pairs))
    parted = db.one(sql.audit.diff.changed_counts(compared, len(pairs)))
    first = next(((b or a)[0] for (a, b), units in zip(steps, parted, strict=True) if units), None)
    weights = sql.audit.diff.final_weights(compared, len(pairs))
    movement = db.records(sql.audit.diff.weight_movement(weights))[0]
    if first is None and (movement["added"] or movement["removed"]):
        first = "(dispositions)"
    designs = [
        f"{s.chain.replicates.method or 'linearised'}, {s.chain.replicates.count} replicates, "
        f"{s.df} df"
        for s in (one.state, other.state)
    ]
    movement |= {
        "first_difference": first,
        "variance_design": " -> ".join(designs) if designs[0] != designs[1] else None,
    }
    return movement, db.all(sql.audit.diff.most_moved(weights, most))
