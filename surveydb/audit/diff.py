"""`diff`: what changed between two runs, and what it did to weights and estimates."""

import difflib
import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from surveydb.chain.model import StoredWeight
from surveydb.chain.stored import weight_nodes
from surveydb.chain.totals import weighted_totals
from surveydb.engine.columns import PROBE
from surveydb.engine.database import Database
from surveydb.engine.render import sql, subquery
from surveydb.engine.rows import Rows
from surveydb.store.nodes import load
from surveydb.store.origins import Origin, files_of, inputs_under, weight_origins
from surveydb.store.runs import stages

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
    "replicates_changed",
)
_INPUTS = [
    *("source", "path", "change", "rows_before", "rows_after", "sha256_before", "sha256_after"),
    "weights",
]
_Origins = dict[str, tuple[Origin, Origin]]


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
    old, new = weight_origins(db, first), weight_origins(db, second)
    origins = {name: (old[name], new[name]) for name in old if name in new}
    return {
        "recipe": _recipe(db, first, second, origins),
        "inputs": _inputs(db, first, second, origins),
        "weights": Rows.of(weights, _MOVEMENT),
        "units": Rows(["weight", "id", "before", "after", "ratio"], units),
        "estimates": db.rows(sql.audit.diff.estimate_changes(first, second)),
    }


def _recipe(db: Database, first: int, second: int, origins: _Origins) -> Rows:
    """A weight that one of the runs kept is compared by the recipe that made it."""
    others: dict[tuple[int, int], list[str]] = {}
    for name, (one, other) in origins.items():
        if (one.run, other.run) != (first, second):
            others.setdefault((one.run, other.run), []).append(name)
    rows = _changed_lines(files_of(db, first), files_of(db, second))
    for (one_run, other_run), names in others.items():
        rows += [
            (f"{path} of runs {one_run} and {other_run}, for {', '.join(names)}", *rest)
            for path, *rest in _changed_lines(files_of(db, one_run), files_of(db, other_run))
        ]
    return Rows(["file", "line", "change", "text"], rows)


def _changed_lines(before: dict[str, str], after: dict[str, str]) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for path in before | after:
        old, new = (texts.get(path, "").splitlines() for texts in (before, after))
        for kind, start, end, first_new, last_new in difflib.SequenceMatcher(
            None, old, new, autojunk=False
        ).get_opcodes():
            if kind != "equal":
                rows += [(path, at + 1, "-", old[at]) for at in range(start, end)]
                rows += [(path, at + 1, "+", new[at]) for at in range(first_new, last_new)]
    return rows


def _inputs(db: Database, first: int, second: int, origins: _Origins) -> Rows:
    """The changes in what the runs read, and in what each weight was made from."""
    read = [
        inputs_under(db, run, [n for stage, n in stages(db, run).items() if stage.kind == "source"])
        for run in (first, second)
    ]
    changes: dict[tuple[Any, ...], list[str]] = {row: [] for row in _changed_inputs(*read)}
    for name, (one, other) in origins.items():
        for row in _changed_inputs(one.inputs, other.inputs):
            changes.setdefault(row, []).append(name)
    return Rows(_INPUTS, [(*row, ", ".join(names) or None) for row, names in changes.items()])


def _changed_inputs(
    before: list[dict[str, Any]], after: list[dict[str, Any]]
) -> Iterator[tuple[Any, ...]]:
    """A weight may rest on several versions of one file."""
    versions: dict[tuple[str, str], tuple[dict[str, int], dict[str, int]]] = {}
    for side, inputs in enumerate((before, after)):
        for one in inputs:
            found = versions.setdefault((one["source"], one["path"]), ({}, {}))
            found[side][one["sha256"]] = one["rows"]
    for key, (old, new) in versions.items():
        gone, come = [d for d in old if d not in new], [d for d in new if d not in old]
        for was, now in zip_longest(gone, come):
            change = "changed" if was and now else "removed" if was else "added"
            yield *key, change, old.get(was), new.get(now), was, now


def _changed_replicates(db: Database, one: StoredWeight, other: StoredWeight) -> int | None:
    """How many differ in their weights or their coefficient, judged by a random total of each."""
    if not (one.state.chain.replicates.count and other.state.chain.replicates.count):
        return None
    pairs = zip_longest(*(_replicate_probes(db, weight) for weight in (one, other)))
    return sum(not (a and b and all(map(_alike, a, b))) for a, b in pairs)


def _replicate_probes(db: Database, weight: StoredWeight) -> list[tuple[float, float]]:
    state = weight.state
    rows = subquery.audit.diff.with_probe(weight)
    totals = weighted_totals(rows, state, {}, {"probe": PROBE})
    found = {row["replicate"]: row["probe"] for row in db.records(totals)}
    coefficients = state.chain.replicates.coefficients
    return [(found.get(at) or 0.0, value) for at, value in enumerate(coefficients, 1)]


def _same_design(db: Database, one: StoredWeight, other: StoredWeight) -> bool:
    first, second = (db.value(sql.audit.diff.design_probes(weight)) for weight in (one, other))
    return len(first) == len(second) and all(map(_alike, first, second))


def _alike(one: float | None, other: float | None) -> bool:
    return math.isclose(one or 0, other or 0, rel_tol=1e-11)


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
    design = " -> ".join(designs) if designs[0] != designs[1] else None
    if not (design or movement["added"] or movement["removed"] or _same_design(db, one, other)):
        design = "other strata, PSUs or sampling fractions"
    replicates = _changed_replicates(db, one, other)
    movement |= {
        "first_difference": first or ("(replicates)" if replicates else None),
        "variance_design": design,
        "replicates_changed": replicates,
    }
    return movement, db.all(sql.audit.diff.most_moved(weights, most))
