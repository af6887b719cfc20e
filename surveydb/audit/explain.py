"""`explain`: one unit's path from selection to its final weight."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from surveydb.chain.model import Link, State, StepRecord, StoredWeight
from surveydb.chain.stored import state_at
from surveydb.engine.columns import LINKED_ROW, START_WEIGHT
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import name
from surveydb.store.nodes import load

COLUMNS = (
    "weight",
    "step",
    "class",
    "units",
    "respondents",
    "sum_before",
    "sum_after",
    "factor",
    "weight_after",
)


def explain(db: Database, title: str, weight: StoredWeight, unit: Sequence[str]) -> Rows:
    units = subquery.chain.units.stored_units(weight.table, weight.state)
    found = db.all(sql.audit.explain.units_with_id(units, weight.state.units.ids, list(unit)))
    if not found or (len(found) > 1 and not found[0][1]):
        names = " and ".join(column.name for column in weight.state.units.ids)
        advice = " Give a value for each." * (len(unit) < len(weight.state.units.ids))
        raise SurveyError(
            f"The weight '{title}' has no one unit with {names} {' '.join(unit)}.{advice}"
        )
    return Rows.of(_path(db, title, weight, found[0][0], None), COLUMNS)


def _path(
    db: Database, title: str, weight: StoredWeight, row: int, until: str | None
) -> list[dict[str, Any]]:
    state = weight.state
    units = subquery.chain.units.stored_units(weight.table, state)

    def values(*expressions: str) -> tuple[Any, ...]:
        return db.one(sql.audit.explain.unit_values(units, row, expressions)) if expressions else ()

    lines: list[dict[str, Any]] = []
    link = state.link
    if link:
        above = row if link.same_units else values("_parent")[0]
        parent = load(db, StoredWeight, link.node)
        lines += [] if above is None else _path(db, link.weight, parent, above, link.step)
    elif state.parts:
        part = next(part for part in reversed(state.parts) if part.first_row <= row)
        stored = load(db, StoredWeight, part.node)
        lines += _path(db, part.weight, stored, row - part.first_row, None)
    if not (state.parts or (link and link.same_units)):
        facts = [
            c.name
            for c in state.units.input.columns
            if state.units.input.origin == "sample"
            and re.fullmatch(r"probability_\d+|hits", c.name)
        ]
        unit, disposition, *found = values(
            sql.engine.values.id_text(state.units.ids), "_disposition", *map(name, facts)
        )
        lines.append(
            {
                "weight": title,
                "step": "(unit)",
                "class": ", ".join([f"{unit}: {disposition}", *_pairs(facts, found)]),
            }
        )
    if link and link.links:
        lines += _links(db, title, link, *values(LINKED_ROW))
    current = values(link.column)[0] if link else values(START_WEIGHT)[0] if state.parts else None
    for step in weight.steps:
        after = load(db, State, step.node)
        if step.weight:
            [new] = values(step.weight)
            described = _classes(
                db, step, after, values(*(block.key for block in after.account.members))
            )
            described += _numeric_controls(db, step, after, values)
            shown = ", ".join(
                _pairs(
                    [text for text, _ in after.account.shown],
                    values(*(expression for _, expression in after.account.shown)),
                )
            )
            own = (
                described[0]
                if len(described) == 1
                else {"class": shown or ("all margins" if described else None)}
            )
            lines += [
                {"weight": title, "step": step.name} | line
                for line in described
                if len(described) > 1
            ]
            lines.append(
                {"weight": title, "step": step.name}
                | own
                | {"factor": new / current if current else None, "weight_after": new}
            )
            current = new
        elif step.kind == "impute":
            columns = [column.name for column in after.units.added]
            lines.append(
                {
                    "weight": title,
                    "step": step.name,
                    "class": ", ".join(_pairs(columns, values(*map(name, columns)))),
                }
            )
        if step.name == until:
            break
    return lines


def _links(db: Database, title: str, link: Link, unit: int) -> list[dict[str, Any]]:
    """A line for each link that brings weight, with the sum so far."""
    parent = load(db, StoredWeight, link.node)
    state = state_at(db, parent, link.step)[1]
    parents = subquery.chain.units.stored_units(parent.table, state)
    lines, total = [], 0.0
    for source, weight, part in db.all(
        sql.chain.sharing.links_of_unit(link.links, unit, parents, state.weight)
    ):
        total += weight * part
        said = f"from {link.weight} {source}, whose weight is {weight:.8g}"
        lines.append(
            {
                "weight": title,
                "step": "(link)",
                "class": said,
                "factor": part,
                "weight_after": total,
            }
        )
    return lines


def _pairs(names: Sequence[str], values: Sequence[Any]) -> list[str]:
    return [
        f"{n} = {v:.8g}" if isinstance(v, float) else f"{n} = {v}"
        for n, v in zip(names, values, strict=True)
        if not n[0].isdigit()
    ]


def _line(definition: str, details: Sequence[str | None], figures: Sequence[Any]) -> dict[str, Any]:
    said = "; ".join(filter(None, details))
    title = f"{definition} ({said})" if said else definition
    return dict(zip(COLUMNS[2:8], (title, *figures), strict=True))


def _classes(
    db: Database, step: StepRecord, state: State, cells: Sequence[int]
) -> list[dict[str, Any]]:
    return [
        _line(definition, [detail], figures)
        for block, cell in zip(state.account.members, cells, strict=True)
        for definition, *figures, detail in db.all(
            sql.audit.explain.classes_of_cell(step.node, block, cell)
        )
    ]


def _numeric_controls(
    db: Database, step: StepRecord, state: State, values: Callable[..., tuple[Any, ...]]
) -> list[dict[str, Any]]:
    """A line for each numeric control that bears on the unit, with the unit's own value."""
    if step.kind not in ("calibrate", "pseudo_weight"):
        return []
    claims = state.claims
    promised = [p.terms for p in claims.promises if p.weight == step.weight and p.terms]
    terms = promised[0] if promised else claims.adjustments[-1].terms
    if not (terms and terms.numbers and values(terms.scope)[0]):
        return []
    own = values(*terms.numbers)
    # Under `equal_within`, each term was replaced by its mean over the unit's group.
    layer = state.chain.layers[-1]
    grouped = terms.numbers[0] not in layer.columns
    means = values(*layer.columns[terms.levels : terms.count]) if grouped else own
    rows = db.all(sql.audit.explain.classes_after(step.node, terms.levels))
    lines = []
    for value, mean, (alone, definition, *figures, detail) in zip(own, means, rows, strict=True):
        # The controls of other groups and levels are those for which the unit has a 0.
        if mean or alone:
            said = f"this unit has {value:.8g}" + f", its group a mean of {mean:.8g}" * grouped
            lines.append(_line(definition, [said, detail], figures))
    return lines
