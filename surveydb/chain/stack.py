"""`stack`: the units of several finished weights as those of one: see macros/chain/stack.sql.

The parts' chains do not fit into one, so their replicate weights are written out, as if supplied.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, combinations

from surveydb.chain.context import Surroundings
from surveydb.chain.layers import Chain, Layer
from surveydb.chain.model import Carrying, Claims, StackPart, State, StoredWeight, Units
from surveydb.chain.stored import with_replicates
from surveydb.chain.units import filled_columns
from surveydb.design.model import Design
from surveydb.design.union import Shift, joined_design, joined_replicates
from surveydb.design.variance import source
from surveydb.engine.columns import (
    SIGNATURE,
    START_COUNTED,
    START_RESPONSE_RATE,
    START_REVIVED,
    START_STANDING,
    START_WEIGHT,
)
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.stacking import stack
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Column, find, free_name
from surveydb.recipe.weights import Weight
from surveydb.store.work import Work


@dataclass
class PartRows:
    relation: str  # with `_row`
    columns: list[Column]
    ids: list[Column]
    first_row: int = 0
    filled: list[str] = field(default_factory=list)


def stacked_rows(
    db: Database, parts: Mapping[str, PartRows], warn: Callable[[str], None]
) -> tuple[str, list[Column], list[Column]]:
    """The query, with `_row`; its columns; and those that identify a unit."""
    names = [column.name for part in parts.values() for column in part.columns]
    marker, first = free_name("part", names), next(iter(parts.values()))
    if marker != "part":
        warn(f"A column 'part' exists already, so the one that names the parts is '{marker}'.")
    alike = len({tuple(c.name.casefold() for c in part.ids) for part in parts.values()}) == 1
    unit_id = None if alike else free_name("unit_id", names)
    filled = dict.fromkeys(name.casefold() for part in parts.values() for name in part.filled)
    tables = {}
    for title, part in parts.items():
        columns, unfilled = [Column("_row", "BIGINT"), *part.columns], []
        for variable in filter(None, (find(part.columns, name) for name in filled)):
            copy, flag = filled_columns(variable)
            if not (find(columns, copy.name) or find(columns, flag.name)):
                columns += [copy, flag]
                unfilled.append((variable.name, copy.name, flag.name))
        columns += [Column(unit_id, "VARCHAR")] if unit_id else []
        rows = subquery.chain.stack.part_rows(
            part.relation, part.first_row, unfilled, part.ids, unit_id
        )
        tables[title] = rows, columns
    query, (_, *stacked) = stack(db, tables, warn, marker)
    keys = [marker, *([unit_id] if unit_id else [column.name for column in first.ids])]
    ids = [column for key in keys if (column := find(stacked, key))]
    return query, [*ids, *(column for column in stacked if column not in ids)], ids


def assemble_stack(work: Work, spec: Weight, around: Surroundings) -> State:
    built = {title: around.weights[title] for title in spec.stack}
    states = {title: weight.value.state for title, weight in built.items()}
    if early := next((title for title, state in states.items() if state.weight == "1"), None):
        raise SurveyError(f"'{early}' was not built as far as its `base`.")
    starts = accumulate((state.units.input.rows for state in states.values()), initial=0)
    parts = {
        title: PartRows(
            subquery.chain.units.stored_units(built[title].value.table, state),
            [*state.units.input.columns, *state.units.added],
            state.units.ids,
            start,
            state.units.filled,
        )
        for (title, state), start in zip(states.items(), starts, strict=False)
    }
    query, columns, ids = stacked_rows(work.db, parts, work.warning)
    rows = work.temporary("stacked", query, log=True)
    imputed = [find(columns, name) for part in parts.values() for name in part.filled]
    from_steps = [find(columns, c.name) for state in states.values() for c in state.units.added]
    filled = [column.name for column in columns if column in imputed]
    added = [column for column in columns if column in from_steps]
    own = [column for column in columns if column not in added]
    table = work.store_table(sql.chain.stack.input_rows(rows, own), own)
    table.origin = "stack"

    stored = {title: weight.value for title, weight in built.items()}
    made, weights = _joined(
        work, spec, stored, parts, Units(table, ids, filled=filled, added=added)
    )
    kept = work.store("weights", sql.chain.stack.with_filled_columns(weights, rows, added))
    work.drop_temporary()
    hidden = [name for name, _ in work.db.describe(weights) if name != "_row"]
    units = replace(made.units, hidden=hidden)
    links = [StackPart(title, built[title].node, part.first_row) for title, part in parts.items()]
    made = replace(made, units=units, parts=links)
    view = work.view(sql.chain.units.stored_units(kept, made, filled=True))
    return replace(made, units=replace(units, view=view, views=work.views))


def _joined(
    work: Work,
    spec: Weight,
    weights: Mapping[str, StoredWeight],
    parts: Mapping[str, PartRows],
    units: Units,
) -> tuple[State, str]:
    """The stack's state, and a query of the driver's columns."""
    states = {title: weight.state for title, weight in weights.items()}
    design, shifts = joined_design(work, {title: s.design for title, s in states.items()})
    _name_parts(work, design, states, shifts)
    replicates, moves = joined_replicates(
        work,
        {title: state.chain.replicates for title, state in states.items()},
        {title: state.df for title, state in states.items()},
        spec.replicates,
    )
    replicates.fitted = any(
        s.chain.replicates.made or s.chain.replicates.fitted or s.calibrated
        for s in states.values()
    )
    bare = [title for title, state in states.items() if state.bare]
    if bare and not replicates.count:
        raise SurveyError(f"'{bare[0]}' has no `design`, so every part needs `replicates`.")
    if len(bare) == len(states):
        design.strata, design.nameless = 1, False
    elif bare:
        design.problem = f"'{bare[0]}' has no `design`, so the stack cannot be linearised."

    claims = Claims()
    for title, state in states.items():
        first = {"first_group": shifts[title].groups, "first_unit": shifts[title].units}
        own = state.bequeathed(
            weights[title].table, "part", first_row=parts[title].first_row, **first
        )
        df = state.df if replicates.count else state.linearised_df
        named = (
            replace(s, origin=", ".join(filter(None, [title, s.origin])))
            for s in own.unfinished.sources
        )
        claims = claims.adding(source("part", title, df), *named).borrowing(own.borrowed)
        claims = replace(claims, ancestors=[*claims.ancestors, *own.ancestors])
    claims = _with_shared_errors(work, claims, states)
    factors = bool(replicates.count) and any(state.hides_factors for state in states.values())
    queries = []
    left_by: list[str] = []
    for title, state in states.items():
        rows = parts[title].relation
        if design.carried:
            rows = subquery.design.union.with_carried(rows, state.design)
        signature = None
        if state.bare:
            computed = sql.design.supplied.replicate_signature(state.chain.replicates)
            signature = SIGNATURE if SIGNATURE in state.units.kept else computed
        columns = [
            sql.chain.stack.part_columns(state, parts[title].first_row, len(left_by)),
            sql.design.union.joined_places(state.design, design, shifts[title], signature),
        ]
        moving = state if replicates.count else replace(state, chain=Chain())
        spread = with_replicates(select_all(rows), moving, columns, factors=factors)
        queries.append(
            sql.chain.stack.part_in_replicates(spread, replicates.count, moves[title], factors)
        )
        left_by += [f"in '{title}', {reason}" for reason in state.carrying.left_by]

    had = [state.carrying for state in states.values()]
    carrying = Carrying(
        START_STANDING if any(own.standing for own in had) else None,
        START_REVIVED if any(own.revived for own in had) else None,
        left_by=left_by,
        unscaled=START_WEIGHT if any(own.unscaled for own in had) else None,
        respondents_only=any(own.respondents_only for own in had),
        response_rate=START_RESPONSE_RATE if any(own.response_rate for own in had) else None,
        counted=START_COUNTED if any(own.counted for own in had) else None,
    )
    chain = Chain(replicates, [] if replicates.count else [Layer.of_column(START_WEIGHT)])
    made = State(
        units, chain=chain, design=design, weight=START_WEIGHT, carrying=carrying, claims=claims
    )
    return made, sql.engine.relations.stacked(queries)


def _name_parts(
    work: Work, design: Design, states: Mapping[str, State], shifts: Mapping[str, Shift]
) -> None:
    """Say which independent part each variance stratum is in. A stack's parts count singly."""
    queries = []
    for title, state in states.items():
        own, first = state.design, len(design.part_df)
        responses = sorted({one.stage for one in state.all_adjustments} - {0})
        queries.append(sql.design.union.strata_of_part(own, responses, shifts[title].groups, first))
        design.part_df += own.part_df or [state.linearised_df]
    design.part_strata = work.store("parts", sql.engine.relations.stacked(queries))


def _with_shared_errors(work: Work, claims: Claims, states: Mapping[str, State]) -> Claims:
    """Linearisation adds up what the parts borrow from one source, but replicates keep it apart."""
    for (first, one), (second, other) in combinations(states.items(), 2):
        both, direct = one.shared_errors(other)
        if direct or (both and one.chain.replicates.count and other.chain.replicates.count):
            kind = "part that is another's reference" if direct else "error shared by parts"
            claims = claims.adding(shared := source(kind, f"{first} and {second}"))
            work.warning(f"For '{first}' and '{second}', {shared.flag}.")
    return claims
