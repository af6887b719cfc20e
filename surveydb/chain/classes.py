"""Form adjustment classes once, on the full sample, and total their cells in every replicate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.model import Block, State, Terms
from surveydb.chain.postconditions import factors_applied
from surveydb.chain.step import Outcome
from surveydb.chain.totals import weighted_totals
from surveydb.design.collapse import Group, collapse, refuse_stranded
from surveydb.engine.errors import SurveyError
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.tables import Column, find
from surveydb.recipe.steps import Collapse

MOST_LABELS = 2000
MOST_LINEARISED = 1000  # classes of a step that linearisation follows


@dataclass
class Classes:
    key: str  # the units' column of cells
    dictionary: str  # the table that describes them
    by: list[Expression]
    boundary: list[int]  # which of `by` no merged class crosses, counted from 1
    order_count: int


def classify(
    context: Context, by: Sequence[Expression], where: str, rule: Collapse | None = None
) -> Classes:
    """Give each covered unit a cell: its class and disposition. Other units get cell 0."""
    by, texts = list(by), [expression.text for expression in by]
    within = rule.within if rule else []
    by += context.variables(text for text in within if text not in texts)
    order = context.variables(rule.order if rule else [])
    context.require_present(order, where)
    dictionary = context.work.store(
        "cells", sql.chain.cells.cell_dictionary(context.units, by, where, order)
    )
    if context.db.value(sql.engine.checks.missing_keys(dictionary, len(by))):
        context.require_present(by, where)
    key = context.new_column("k")
    keys = [*(expression.sql for expression in by), "_disposition"]
    context.look_up(dictionary, keys, {key: "cell"}, where)
    boundary = [[e.text for e in by].index(text) + 1 for text in within]
    return Classes(key, dictionary, by, boundary, len(order))


def cell_totals(
    context: Context,
    classes: Classes,
    sums: Mapping[str, str] | None = None,
    state: State | None = None,
) -> str:
    """A temporary table of each cell's `weight` in each replicate, and of its sums of weight x
    these columns, by name. The weight is that of `state`, or else the one that comes to the step.
    """
    values, covered = {"weight": "1", **(sums or {})}, sql.chain.cells.has_cell(classes.key)
    query = weighted_totals(
        context.units, state or context.state, {"cell": classes.key}, values, covered
    )
    return context.work.temporary("totals", query, log=True)


def members(context: Context, classes: Classes, merged: Sequence[Group] = ()) -> Block:
    """Store the class of each cell, for the steps and for `explain`."""
    merges = [(m, min(g.members), g.label) for g in merged if len(g.members) > 1 for m in g.members]
    query = sql.chain.cells.class_members(classes.dictionary, merges)
    return Block(classes.key, context.work.store("classes", query), 1)


def form_cells(
    context: Context, by: Sequence[str], where: str, sums: Mapping[str, str] | None = None
) -> tuple[Block, str]:
    """The classes of `by`, and the query of their cells."""
    classes = classify(context, context.variables(by), where)
    block, totals = members(context, classes), cell_totals(context, classes, sums)
    return block, sql.chain.cells.cell_table(totals, classes.dictionary, block.table)


def adjust_cells(
    context: Context,
    by: Sequence[str],
    where: str,
    factors: Callable[[str], str],
    sentence: str,
    sums: Mapping[str, str] | None = None,
) -> Outcome:
    """All that a plain step on cells does: see macros/chain/cells.sql.

    `factors` gets the query of the cells, and gives that of (cell, replicate, factor).
    """
    block, cells = form_cells(context, by, where, sums)
    made = cell_outcome(context, block, cells, factors(cells), sentence)
    return replace(made, postconditions=[factors_applied(context, block, factors(cells))])


def cell_outcome(
    context: Context,
    block: Block,
    cells: str,
    factors: str,
    sentence: str,
    takers: Sequence[str] = (),
    amount: str = "weight",
) -> Outcome:
    """The layer and the record of some cells' factors. `takers` receive weight, if not all do."""
    lookup = context.factors(factors, block.key)
    record = sql.chain.cells.class_record(cells, block.table, list(takers), amount)
    layer, terms = Layer.of_factors(lookup), class_terms(context, block)
    return Outcome(sentence, layer, [("classes", record)], [block], terms=terms)


def class_terms(context: Context, block: Block) -> Terms:
    """The classes as the terms of a model."""
    return Terms([block], context.db.value(sql.chain.cells.last_class(block.table)))


def settle(
    context: Context,
    classes: Classes,
    totals: str,
    takers: Sequence[str],
    amount: str,
    rule: Collapse | None,
    fault: str,
) -> list[Group]:
    """Collapse if asked to, and stop if a class has nobody to take its weight."""
    summary = sql.chain.cells.class_summary(
        totals, classes.dictionary, list(takers), amount, classes.boundary, classes.order_count
    )
    groups = [
        Group(
            [number], [label], respondents, have, need, set(bare or ()), set(idle or ()), boundary
        )
        for number, label, respondents, have, need, bare, idle, boundary in context.db.all(summary)
    ]
    if rule:
        before, groups = len(groups), collapse(groups, rule, context.work.warning)
        if len(groups) < before:
            context.work.notice(f"Collapsed {before:,} classes into {len(groups):,}.")
    refuse_stranded(groups, fault, rule is not None)
    return groups


def class_column(step: str) -> str:
    return f"{step}_class"


def offered_classes(context: Context, block: Block, labels: Mapping[int, str]) -> Column:
    """Add the column STEP_class, for later steps to use."""
    name = class_column(context.place.name)
    if find(context.columns, name):
        raise SurveyError(
            f"This step makes the column '{name}', which exists already. Give the step another "
            "`name`."
        )
    context.extend(sql.chain.cells.with_class(context.units, block.table, block.key, name))
    known = {str(at): label for at, label in labels.items()} if len(labels) <= MOST_LABELS else {}
    return Column(name, "INTEGER", value_labels=known)
