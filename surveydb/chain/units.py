"""Assemble a weight's units: the sampled rows, their answers, their parent, their disposition."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace

from surveydb.chain.context import Context, Surroundings
from surveydb.chain.layers import Layer
from surveydb.chain.model import Carrying, Link, State, Units
from surveydb.chain.sharing import with_links
from surveydb.chain.stored import state_at
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, count, listing, nearest
from surveydb.engine.expressions import Scope
from surveydb.engine.ids import match_ids, refuse_total_row, require_ids
from surveydb.engine.levels import match_levels, other_spellings
from surveydb.engine.render import sql, subquery
from surveydb.engine.stacking import Tables, stack
from surveydb.engine.syntax import ordered
from surveydb.engine.tables import Column, Table, find, free_name
from surveydb.recipe.weights import Disposition, Weight
from surveydb.sampling.lineage import sources
from surveydb.store.work import Work

DISPOSITIONS = ("respondent", "nonrespondent", "ineligible", "unknown", "duplicate")
MOST_CODES = 1000
ROW_NUMBER = "row_number"


def stacked_tables(
    db: Database, tables: Tables, warn: Callable[[str], None]
) -> tuple[str, list[Column], str]:
    """The query, its columns, and the name of the one that says which table a row is from."""
    marker = free_name("source", [c.name for _, columns in tables.values() for c in columns])
    return *stack(db, tables, warn, marker), marker


def row_number_column(columns: Iterable[Column]) -> Column:
    """The id of a weight that names none."""
    return Column(free_name(ROW_NUMBER, [column.name for column in columns]), "BIGINT")


def filled_columns(variable: Column) -> list[Column]:
    """What is published beside an imputed variable: its filled copy, and a flag."""
    copy = replace(variable, name=f"{variable.name}_filled", twin=None)
    return [copy, Column(f"{variable.name}_flag", "VARCHAR")]


def answer_columns(
    sample: list[Column], answers: list[Column], ids: list[str], title: str
) -> dict[str, Column]:
    """The columns that `responses` adds, by the name that they get."""
    added: dict[str, Column] = {}
    for column in answers:
        if not any(find([column], key) for key in ids):
            taken = [
                *(c.name for c in sample),
                *added,
                *(c.name for c in answers if c is not column),
            ]
            wanted = f"{column.name}_{title}" if find(sample, column.name) else column.name
            added[free_name(wanted, taken)] = column
    return added


def inherited_columns(own: list[Column], parent: Iterable[Column]) -> list[Column]:
    return [column for column in parent if not find(own, column.name)]


def assemble(work: Work, spec: Weight, around: Surroundings) -> State:
    if spec.from_:
        return _own_units(work, spec, around)
    assert spec.parent
    parent = around.weights[spec.parent.weight]
    step, state = state_at(work.db, parent.value, spec.parent.step)
    link = Link(spec.parent.weight, parent.node, step, True, state.weight)
    state = replace(state, claims=state.claims.unfinished)
    view = work.view(sql.chain.units.stored_units(parent.value.table, state, filled=True))
    return replace(state, link=link, units=replace(state.units, view=view, views=work.views))


def _own_units(work: Work, spec: Weight, around: Surroundings) -> State:
    db, title = work.db, listing(spec.from_)
    sample = around.tables[spec.from_[0]].value
    if len(spec.from_) > 1:
        tables = {name: around.tables[name].value for name in spec.from_}
        query, columns, marker = stacked_tables(
            db,
            {n: (subquery.engine.tables.user_columns(t), t.columns) for n, t in tables.items()},
            work.warning,
        )
        sample = work.store_table(query, columns)
        if all(table.origin == "sample" for table in tables.values()):
            draws = json.dumps({name: table.extra["draws"] for name, table in tables.items()})
            sample.origin = "sample"
            sample.extra = {"stacked": marker, "stack": draws}
    rows = numbered = subquery.engine.tables.numbered_rows(sample)
    columns = list(sample.columns)
    if spec.id:
        ids = [Scope(db, rows, columns, f"'{title}'").column(name) for name in spec.id]
        require_ids(db, rows, ids, title)
    else:
        last = subquery.chain.units.last_row(rows, sample.rows)
        refuse_total_row(db, last, columns[0], title)
        ids = [row_number_column(columns)]
        rows = subquery.chain.units.with_row_number(rows, ids[0].name)
        columns += ids

    if spec.responses:
        rows = _with_answers(work, rows, columns, ids, spec, around.tables[spec.responses].value)
    parent = None
    if spec.parent and spec.parent.links:
        own = Scope(db, rows, columns, f"'{title}'")
        rows, parent = with_links(work, own, ids, spec.parent, around)
    elif spec.parent:
        rows, parent = _with_parent(work, rows, columns, spec, around)
    excluded = None
    if spec.where:
        whole = Scope(db, rows, columns, f"'{title}'")
        condition = whole.condition(spec.where)
        whole.require_decided(condition, ids)
        with db.own_sql():
            excluded = work.store("excluded", sql.design.roster.excluded_rows(rows, condition.sql))
        excluded = excluded if db.count(excluded) else None
        rows = subquery.engine.relations.rows_where(rows, condition.sql)
    table = sample
    if rows != numbered:
        table = replace(sample, columns=columns)
        with db.own_sql():
            table.name = work.store(
                "input", ordered(sql.engine.tables.without_row_number(rows, table))
            )
        table.rows = db.count(table.name)
    if not table.rows:
        raise SurveyError(
            f"'{title}' has no rows" + (f" that meet `where: {spec.where}`." if spec.where else ".")
        )

    work.drop_temporary()
    view = work.view(sql.engine.tables.numbered_rows(table))
    state = parent or State(Units(table, ids))
    state = replace(
        state, units=replace(state.units, input=table, ids=ids, view=view, excluded=excluded)
    )
    context = Context(work, state)
    _dispose(context, spec)
    if spec.parent:
        whom = "any link of" if spec.parent.links else "the parent of"
        context.refuse(
            sql.chain.carrying.is_weightless_respondent(state),
            f"'{spec.parent.weight}' gives no weight to {whom} {{units}} that responded",
            "Start from an earlier step with `parent: {weight: ..., step: ...}`, or leave them "
            "out with `where`.",
        )
        state = _without_replaced(context)
    return replace(state, units=state.units.as_in(context))


def _without_replaced(context: Context) -> State:
    """Responding parents stand for the replaced ones, and so for their units too."""
    state = context.state
    assert state.link
    if not (state.carrying.standing and context.any(sql.chain.carrying.is_replaced(state))):
        return state
    layer = Layer.of_column(context.add(sql.chain.carrying.kept_indicator(state), "x"))
    weight = context.weight_after(layer)
    link, chain = replace(state.link, column=weight), state.chain.then(layer)
    return replace(state, link=link, chain=chain, previous=state.weight, weight=weight)


def _with_answers(
    work: Work, rows: str, columns: list[Column], ids: list[Column], spec: Weight, answers: Table
) -> str:
    db, title = work.db, str(spec.responses)
    other = subquery.engine.tables.numbered_rows(answers)
    stacked = len(spec.from_) > 1
    keys = [Scope(db, other, answers.columns, f"'{title}'").column(name) for name in spec.id]
    require_ids(db, other, keys, title)
    fault = (
        f"'{title}' has {{units}} whose id is not in the sample{'s' * stacked} "
        f"'{listing(spec.from_)}'"
    )
    pairs = [
        (left, right, loose) for right, left, loose in match_ids(db, other, keys, rows, ids, fault)
    ]
    if any(loose for _, _, loose in pairs):
        work.notice(f"Ids were matched to '{title}' without regard to leading zeros.")
    added = answer_columns(columns, answers.columns, spec.id, title)
    for name, column in added.items():
        if name != column.name:
            work.notice(
                f"'{column.name}' is in the sample too, so that of '{title}' is kept as '{name}'."
            )
    columns += [replace(column, name=name) for name, column in added.items()]
    return subquery.engine.ids.joined_by_id(
        rows, other, pairs, {n: c.name for n, c in added.items()}, "_answered"
    )


def _with_parent(
    work: Work, rows: str, columns: list[Column], spec: Weight, around: Surroundings
) -> tuple[str, State]:
    """Each row takes over all that its parent's replicate weights are made of."""
    assert spec.parent
    db, name = work.db, spec.parent.weight
    stored = around.weights[name]
    step, above = state_at(db, stored.value, spec.parent.step)
    other = subquery.chain.units.stored_units(stored.value.table, above)
    scope = Scope(db, rows, columns, f"'{listing(spec.from_)}'")
    keys = [
        scope.column(key) for key in spec.parent.key or [column.name for column in above.units.ids]
    ]
    require_ids(db, rows, keys, listing(spec.from_), unique=False)
    fault = f"The parent weight '{name}' has no unit for {{units}}"
    pairs = match_ids(db, rows, keys, other, above.units.ids, None if spec.where else fault)
    had = above.carrying
    carrying = Carrying(
        had.standing, had.revived, None, had.left_by, response_rate=had.response_rate
    )
    needed = filter(None, [above.weight, had.standing, had.revived, had.response_rate])
    hidden = list(
        dict.fromkeys(
            [*above.design.inherited, *above.chain.columns, *above.factor_columns, *needed]
        )
    )
    inherited = inherited_columns(columns, above.units.columns)
    columns += inherited
    taken = {column: column for column in [*(c.name for c in inherited), *hidden]}
    samples = [draws[-1].name for draws in sources(above.units.input).values()]
    state = State(
        Units(
            above.units.input,
            above.units.ids,
            number=above.units.number,
            hidden=[*hidden, "_parent"],
        ),
        above.chain,
        above.design,
        Link(name, stored.node, step, False, above.weight, samples=samples),
        above.weight,
        carrying=carrying,
        claims=above.bequeathed(stored.value.table, "parent"),
    )
    joined = subquery.engine.ids.joined_by_id(rows, other, pairs, taken, "_parent")
    if spec.where:  # a row that it leaves out needs no parent
        condition = Scope(db, joined, columns, f"'{listing(spec.from_)}'").condition(spec.where)
        with db.own_sql():
            orphans = subquery.chain.units.wanted_orphans(joined, condition.sql)
            match_ids(db, orphans, keys, other, above.units.ids, fault)
        joined = subquery.chain.units.rows_with_parents(joined)
    return joined, state


def _dispose(context: Context, spec: Weight) -> None:
    if spec.disposition:
        [column] = context.variables([spec.disposition.column])
        found = dict(
            context.db.all(sql.engine.relations.code_counts(context.units, column, MOST_CODES))
        )
        meanings = _code_meanings(spec.disposition, found, column.column, context.work.notice)
        context.extend(sql.chain.units.with_coded_disposition(context.units, column, meanings))
    else:
        context.extend(sql.chain.units.with_plain_disposition(context.units, bool(spec.responses)))
    context.kept.append("_disposition")
    if spec.disposition and spec.responses:
        context.refuse(
            sql.chain.units.is_unanswered(),
            f"'{spec.responses}' has no row for {{units}} coded as respondent",
            "Add their answers, or correct their code.",
        )


def _code_meanings(
    spec: Disposition, found: dict[str | None, int], column: Column, notify: Callable[[str], None]
) -> dict[str | None, str]:
    listed = [(code, kind) for kind in DISPOSITIONS for code in getattr(spec, kind)]
    written = [code for code, _ in listed if code is not None]
    values = [code for code in found if code is not None]
    # I and i may be two codes, but REFUSED is refused.
    twins = {v: kept for v, kept in other_spellings(written, values).items() if len(v) > 2}
    matched = match_levels(written, [value for value in values if value not in twins], column)
    meanings: dict[str | None, str] = {}
    for code, kind in listed:
        value = None if code is None else matched.get(code, code)
        if value in found and meanings.setdefault(value, kind) != kind:
            raise SurveyError(f"The code '{code}' is listed as both {meanings[value]} and {kind}.")
    for value, kept in twins.items():
        meanings[value] = meanings[kept]
        notify(f"'{value}' in '{spec.column}' is taken as '{kept}'.")
    if unmapped := [code for code in found if code not in meanings]:
        unused = [code for code in written if code not in matched]
        words = []
        for code in unmapped:
            close = code and nearest(code, unused)
            label = column.value_labels.get(code or "")
            notes = [label, count(found[code], "unit"), close and f"the recipe has '{close}'"]
            words.append(
                f"{'missing' if code is None else repr(code)} ({'; '.join(filter(None, notes))})"
            )
        declared = (
            " Codes that the file declares missing are restored by `missing: {COLUMN: []}` on "
            "its source."
        )
        raise SurveyError(
            f"'{spec.column}' has codes that `disposition` does not list: {listing(words, 20)}. "
            "List each under its outcome; null stands for a missing code."
            + (declared if None in unmapped and column.missing_codes else "")
        )
    if "respondent" not in meanings.values():
        raise SurveyError(f"No unit has a respondent's code in '{spec.column}'.")
    return meanings
