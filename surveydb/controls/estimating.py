"""Estimate control totals from a frame, or from a weight and then for each replicate."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from surveydb.chain.carrying import refuse_left_behind
from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.model import State, Units
from surveydb.chain.stored import state_at
from surveydb.chain.totals import weighted_totals
from surveydb.controls.keys import Controlled, ControlsFrom
from surveydb.controls.reading import Control
from surveydb.design.variance import Method, Source, passed_on
from surveydb.engine.columns import MEETS_WHERE
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.expressions import Scope, require_same_codes
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, nested, product
from surveydb.engine.tables import find


@dataclass
class Origin:
    scope: Scope
    state: State  # for its chain and its size
    covered: str
    value: str = "1"
    weight: str | None = None  # the column, if it is a weight's rows
    foreign: bool = False  # it is an independent survey, whose replicates are not this weight's
    borrowed: list[str] = field(default_factory=list)  # as in `Claims`
    unheeded: str | None = None  # why its sampling error must be left out
    lacking: list[Source] = field(default_factory=list)  # what another survey's own errors lack
    table: str | None = None  # that stores the weight's units, unless it is the step's own weight
    quantity: str | None = None  # what is added up, if not the rows


def estimate_controls(context: Context, spec: Controlled, origin: Origin) -> list[Control]:
    assert spec.controls_from
    given, by = spec.controls_from, tuple(spec.by)
    if spec.crossed:
        wanted: list[tuple[tuple[str, ...], str | None]] = [(by, None)]
    else:
        wanted = [(by + tuple(margin), None) for margin in given.margins] + [
            (by, name) for name in given.totals
        ]
    if not wanted:
        raise SurveyError("Under `controls_from`, list the `margins` (or `totals`) to estimate.")
    rule = spec.collapse
    attributes = (
        [text for text in (*rule.order, *rule.within) if _has(origin.scope, text)] if rule else []
    )
    controls = []
    for variables, number in wanted:
        controls += _totals(context, origin, variables, number, given.sum, attributes)
    return controls


def counted_rows(origin: Origin, controls: list[tuple[int, Control]]) -> str:
    """A query of what each of a weight's rows adds to each term. Each control has its term."""
    margins: dict[tuple[tuple[str, ...], str | None], list[Any]] = defaultdict(list)
    for term, control in controls:
        margins[control.variables, control.number].append((control.level_there, term))
    scope, queries = origin.scope, []
    for (variables, number), levels in margins.items():
        keys = [(key.sql, key.column) for key in map(scope.resolve, variables)]
        amounts = [scope.number(text).sql for text in (number or origin.quantity,) if text]
        value = product([origin.weight, *map(nested, amounts)])
        queries.append(
            sql.controls.controls.counted_rows(scope.relation, origin.covered, keys, levels, value)
        )
    return sql.engine.relations.stacked(queries)


def _has(scope: Scope, text: str) -> bool:
    try:
        scope.resolve(text)
    except SurveyError:
        return False
    return True


def open_origin(context: Context, given: ControlsFrom, *, exact: bool) -> Origin:
    db, around = context.db, context.place.around
    if given.table:
        table = around.tables[given.table].value
        origin = Origin(
            Scope(
                db, subquery.engine.tables.numbered_rows(table), table.columns, f"'{given.table}'"
            ),
            State(Units(table, [])),
            "true",
        )
    else:
        if given.weight in around.weights:
            stored = around.weights[given.weight].value
            state = state_at(db, stored, given.step)[1]
            relation = subquery.chain.units.stored_units(stored.table, state, filled=True)
            kept = stored.table
        else:
            state, kept = context.place.earlier[str(given.step)], None
            relation = context.units
        kinds = sql.chain.carrying.is_one_of(RESPONDENTS if given.covers == "respondents" else ())
        covered = all_of([sql.chain.carrying.carries_weight(state), kinds])
        if state.carrying.left_by and given.covers == "frame":
            refuse_left_behind(db, relation, state, "true")
        origin = Origin(
            Scope(db, relation, state.units.columns, f"the weight '{given.weight}'"),
            state,
            covered,
            weight=state.weight,
            table=kept,
            quantity=given.sum,
        )
        if state.design.root != context.state.design.root:
            origin.foreign, origin.borrowed = True, [*state.samples, *state.claims.borrowed]
            origin.unheeded = None if exact else _unheeded(context, origin, str(given.weight))
            if not (exact or origin.unheeded):
                origin.lacking = _lacking(state, given, context.place.name)
            if exact or origin.unheeded or not state.chain.replicates.count:
                origin.state, origin.value = State(state.units), state.weight
    if given.where:
        scope, condition = origin.scope, origin.scope.condition(given.where)
        scope.require_decided(condition, [], origin.covered)
        scope.relation = subquery.engine.relations.with_columns(
            scope.relation, {MEETS_WHERE: condition.sql}
        )
        origin.covered = all_of([origin.covered, MEETS_WHERE])
    return origin


def _lacking(state: State, given: ControlsFrom, step: str) -> list[Source]:
    amounts = [*given.totals, *filter(None, [given.sum])]
    # Here an imputed variable has its filled values under its own name too.
    written = " ".join([*amounts, *(f"{text}_filled" for text in amounts)])
    method: Method = "replicates" if state.chain.replicates.count else "linearised"
    return passed_on(state.claims.sources, method, step, written)


def _unheeded(context: Context, origin: Origin, title: str) -> str | None:
    state = origin.state
    if state.design.roots & context.state.design.roots:
        return f"'{title}' has a sample in common with this weight, but other replicates."
    sampled = sql.controls.controls.any_above_one(origin.scope.relation, state.weight)
    if state.chain.replicates.count or state.design.census or not context.db.value(sampled):
        return None
    return f"'{title}' has no replicates. Give it some."


def _totals(
    context: Context,
    origin: Origin,
    variables: tuple[str, ...],
    number: str | None,
    quantity: str | None,
    attributes: list[str],
) -> list[Control]:
    db, scope = context.db, origin.scope
    keys = [scope.resolve(text) for text in variables]
    amounts = [scope.number(text) for text in (number or quantity,) if text]
    for text in (*variables, *filter(None, [number])):
        there = scope.resolve(text)
        if text == number or not find(scope.columns, text):  # levels are matched by their labels
            titles = "the data", scope.title
            require_same_codes(context.scope.resolve(text), there, titles, context.work.warning)
    for expression in (*keys, *amounts):
        missing = db.count(
            subquery.engine.relations.rows_where(
                scope.relation, sql.engine.checks.is_missing([expression.sql], origin.covered)
            )
        )
        if missing:
            raise SurveyError(
                f"'{expression.text}' is missing in {count(missing, 'row')} of {scope.title}, so "
                "its controls cannot be estimated. Impute it there, or leave them out with `where`."
            )
    named = {f"k{at}": key.sql for at, key in enumerate(keys, 1)}
    value = product([origin.value, *(amount.sql for amount in amounts)])
    totals = weighted_totals(scope.relation, origin.state, named, {"total": value}, origin.covered)
    table = context.work.store("controls", sql.controls.controls.estimated_controls(totals, keys))
    extra = {}
    if attributes:
        described = [(key.sql, key.column) for key in keys]
        query = sql.chain.levels.level_attributes(
            subquery.engine.relations.rows_where(scope.relation, origin.covered),
            described,
            [scope.resolve(a).sql for a in attributes],
        )
        extra = {
            tuple(level): {
                a.casefold(): str(low)
                for a, low, high in zip(attributes, found[::2], found[1::2], strict=True)
                if low == high
            }
            for level, *found in db.all(query)
        }
    coefficients = origin.state.chain.replicates.coefficients
    moves = {}
    if origin.foreign and coefficients:
        moves = dict(db.all(sql.controls.controls.control_moves(table, coefficients)))
    return [
        Control(
            variables,
            tuple(level),
            total,
            number,
            labels=tuple(
                key.column.distinct_labels.get(code) for key, code in zip(keys, level, strict=True)
            ),
            attributes=dict(extra.get(tuple(level), {})),
            replicated=(table, position) if coefficients and not origin.foreign else None,
            moves=moves.get(position),
            level_there=tuple(level),
        )
        for level, total, position in db.all(sql.controls.controls.full_sample_controls(table))
    ]
