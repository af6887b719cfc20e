"""`links`: share a parent's weight among the units that it leads to: see macros/chain/sharing.sql.

A unit then has several parents' chains, so its replicate weights are written out, as if supplied.
"""

from dataclasses import replace

from surveydb.chain.carrying import refuse_left_behind
from surveydb.chain.context import RESPONDENTS, Surroundings
from surveydb.chain.layers import Chain, Layer
from surveydb.chain.model import Carrying, Link, State, Units
from surveydb.chain.stored import state_at, with_replicates
from surveydb.engine.columns import LINKED_ROW, START_REVIVED, START_WEIGHT
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.expressions import Scope
from surveydb.engine.ids import duplicate_ids, match_ids, require_ids
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, name, select_all
from surveydb.engine.tables import Column
from surveydb.recipe.weights import Parent
from surveydb.store.work import Work


def with_links(
    work: Work, own: Scope, ids: list[Column], parent: Parent, around: Surroundings
) -> tuple[str, State]:
    """The rows with the driver's columns, and their state."""
    db, stored = work.db, around.weights[parent.weight]
    step, above = state_at(db, stored.value, parent.step)
    parents = subquery.chain.units.stored_units(stored.value.table, above)
    links = _link_parts(work, own, ids, parent, around, parents, above)

    replicates, design = above.chain.replicates, above.design
    linked = sql.engine.relations.rows_where(parents, sql.chain.carrying.carries_weight(above))
    factors = replicates.factor_columns if above.hides_factors else []
    kept = ["units._row", f"units.{above.weight}"]
    spread = with_replicates(linked, above, kept, factors=bool(factors))
    weights = work.temporary(
        "shared weights",
        sql.chain.sharing.shared_weights(spread, links, above.weight, replicates.count, factors),
        log=True,
    )
    query = sql.chain.sharing.places_of_units(parents, links, above.weight, design)
    places = work.temporary("all places", query, log=True)
    several = work.store("places", select_all(places)) if db.count(places) else None
    design = replace(design, shared=True, spread=several)
    inherited = [column for column in design.inherited if column != "_u0_1"]
    rows = subquery.chain.sharing.with_shared_weights(
        own.relation, weights, replicates.count, factors, parents, inherited, design.spread
    )

    chain = Chain(layers=[Layer.of_column(START_WEIGHT)])
    if replicates.count:
        fitted = replicates.made or replicates.fitted or above.calibrated
        written = replace(
            replicates, kind="supplied", table="", factors=False, with_factors=False, fitted=fitted
        )
        corrected = replicates.has_correction
        chain = Chain(replace(written, df=above.df, fixed_df=True, corrected=corrected))
    hidden = [
        *design.inherited,
        *chain.columns,
        *factors,
        START_WEIGHT,
        START_REVIVED,
        LINKED_ROW,
        "_parent",
    ]
    units = above.units
    return rows, State(
        Units(units.input, units.ids, number=units.number, hidden=list(dict.fromkeys(hidden))),
        chain,
        design,
        Link(parent.weight, stored.node, step, False, START_WEIGHT, links=links),
        START_WEIGHT,
        carrying=Carrying(revived=START_REVIVED if above.carrying.revived else None),
        claims=above.bequeathed(stored.value.table, "links", links=links, weight=above.weight),
    )


def _link_parts(
    work: Work,
    own: Scope,
    ids: list[Column],
    parent: Parent,
    around: Surroundings,
    parents: str,
    above: State,
) -> str:
    """Check the links, and store those that bring weight."""
    db, spec = work.db, parent.links
    assert spec
    title, gives = spec.table or parent.weight, sql.chain.carrying.carries_weight(above)
    if spec.table:
        table = around.tables[spec.table].value
        rows, columns = subquery.engine.tables.numbered_rows(table), table.columns
    else:
        responded = all_of([sql.chain.carrying.is_one_of(RESPONDENTS), gives])
        rows, columns = (
            subquery.engine.relations.rows_where(parents, responded),
            above.units.columns,
        )
    scope = Scope(db, rows, columns, f"'{title}'")
    to = [scope.column(text) for text in spec.to or [column.name for column in ids]]
    key = [scope.column(text) for text in parent.key or [c.name for c in above.units.ids]]
    ends = [*to, *(column for column in key if column not in to)]
    require_ids(db, rows, to, title, unique=False)
    known = subquery.engine.relations.rows_where(
        rows, sql.engine.checks.all_present([name(c.name) for c in key])
    )
    twice, examples = duplicate_ids(db, known, ends)
    if twice:
        raise SurveyError(
            f"'{title}' lists {count(twice, 'link')} more than once, for example "
            f"{listing(examples)}. Give each one row, and a `strength`."
        )
    strength = scope.number(spec.strength).sql if spec.strength else "1"
    faulty = sql.engine.checks.is_outside(strength, 0, None, False, "true")
    _refuse(scope, to, faulty, f"'{spec.strength}' must be 0 or more, but is not for {{units}}")

    matched = work.temporary(
        "matched links",
        sql.chain.sharing.matched_links(
            rows,
            strength,
            own.relation,
            match_ids(db, rows, to, own.relation, ids, None),
            parents,
            match_ids(db, known, key, parents, above.units.ids, None),
            gives,
        ),
        log=True,
    )
    if above.carrying.left_by:
        refuse_left_behind(db, parents, above, sql.chain.sharing.is_linked(matched))
    _review(work, parent, db.one(sql.chain.sharing.link_facts(matched, parents, above.weight)))
    total = own.number(spec.total).sql if spec.total else None
    totals = subquery.chain.sharing.link_totals(own.relation, matched, total)
    if total:
        fault = f"'{spec.total}' is missing, or less than the links that are listed, for {{units}}"
        _refuse(
            Scope(db, totals, own.columns, own.title),
            ids,
            sql.chain.sharing.is_short_total(),
            fault,
        )
    return work.store("links", sql.chain.sharing.link_parts(matched, totals))


def _refuse(scope: Scope, ids: list[Column], condition: str, fault: str) -> None:
    number, examples = scope.db.one(sql.engine.checks.offenders(scope.relation, ids, condition))
    if number:
        names = "/".join(column.name for column in ids)
        said = fault.replace("{units}", count(number, "row"))
        raise SurveyError(f"{said} of {scope.title}, for example {names} {listing(examples)}.")


def _review(work: Work, parent: Parent, facts: tuple[int, int, int, float]) -> None:
    assert parent.links
    links, sampled, idle, lost = facts
    if not sampled:
        raise SurveyError(f"No link leads from a unit of '{parent.weight}' to one of this weight.")
    if lost:
        work.warning(
            f"{lost:.1%} of the linked weight of '{parent.weight}' leads to units that have no row "
            "here, so totals will be too low. List those too, with their `disposition`."
        )
    elif idle:
        work.notice(f"No row here matches {count(idle, 'link')}, so no `total` counts them.")
    if links > sampled:
        work.notice(f"{links - sampled:,} of {count(links, 'link')} are from units not sampled.")
    elif parent.links.table and not parent.links.total:
        work.warning(
            "Every link is from a sampled unit. If the units have others in the population, list "
            "them or give their `total`; else the weights are too large."
        )
