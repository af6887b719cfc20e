"""What a step has made once its layer meets its targets."""

from collections.abc import Sequence
from dataclasses import replace

from surveydb.chain.carrying import all_fitted, others_replaced
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.model import Adjustment, Carrying, Claims, Promise, Terms
from surveydb.chain.postconditions import OfTotals
from surveydb.chain.step import Outcome, Rows
from surveydb.chain.terms import full_sample_totals
from surveydb.controls.estimating import Origin, counted_rows
from surveydb.controls.keys import Controlled
from surveydb.controls.targets import Targets
from surveydb.design.variance import Source, inherited, source


def targets_met(
    context: Context,
    spec: Controlled,
    targets: Targets,
    carrying: Carrying,
    layer: Layer,
    sentence: str,
    *,
    factors: Sequence[float] | None = None,
    fitted: Terms | None = None,
    reached: Sequence[float] = (),
    relaxed: str | None = None,
) -> Outcome:
    """`factors` are the levels' own, if known. `fitted` are the terms, if not the targets'.

    If a relaxed fit misses some, `relaxed` is a relation of the targets that it makes do with.
    `reached` has those of the full sample, if that misses any.
    """
    state, name = context.state, context.place.name
    if spec.covers == "respondents" and not targets.groups:
        carrying = others_replaced(context, carrying, spec.where)
    weight = context.weight_after(layer)
    promise = replace(_promise(context, spec, targets, weight), reached=list(reached))
    claims = state.claims.promising(promise).adding(*targets.sources)
    adjustment = Adjustment(
        fitted or targets.terms,
        state.weight,
        weight,
        targets.groups,
        targets.shares,
        targets.errors,
        sensitivity=weight,  # that of raking, which another kind of fit replaces
    )
    if origin := targets.of_same_sample:
        claims = _with_origin(context, claims, adjustment, targets, origin)
    else:
        # Shares leave the total as uncertain as ever.
        if all_fitted(context, carrying, spec.where) and not targets.groups:
            claims = claims.with_totals_fixed()
        claims = claims.adjusted(adjustment)
    if reached:
        claims = claims.adding(source("missed controls", name))
    if targets.unheeded:
        reason = f"{targets.unheeded} To take them as exact, set `se: 0`."
        claims = claims.adding(unheeded_error(context, reason, "controls"))
    if targets.errors:
        claims = claims.adding(source("estimated controls", name, targets.df))
        claims = claims.borrowing(targets.borrowed)
        sentence += " Standard errors include the controls' own sampling error."
    tolerance, table = spec.allowed_misfit, relaxed or targets.table
    conditions = [OfTotals("controls met", targets.terms, table, tolerance=tolerance)]
    if targets.groups and not (relaxed or targets.errors):
        groups = Terms([targets.groups], 1, quantity=targets.terms.quantity)
        # Shares that are given may add up to 1 only roughly.
        conditions.append(OfTotals("class totals kept", groups, tolerance=tolerance + 1e-6))
    return Outcome(
        sentence,
        layer,
        [("classes", _record(context, targets, factors, reached))],
        targets.terms.blocks,
        weight=weight,
        carrying=carrying,
        claims=claims,
        postconditions=conditions,
        terms=targets.terms,
    )


def _with_origin(
    context: Context, claims: Claims, adjustment: Adjustment, targets: Targets, origin: Origin
) -> Claims:
    """The controls vary with the sample, as the weight does that they come from."""
    theirs, name = origin.state, context.place.name
    # Whatever the origin's errors leave out, the controls' do too.
    lacking = [s for s in theirs.claims.sources if s.code != "stage" and s not in claims.sources]
    claims = claims.adding(*inherited(lacking)).borrowing(theirs.claims.borrowed)
    stages = theirs.design.names
    if context.state.design.names[: len(stages)] != stages or targets.terms.blends:
        return claims.adding(source("controls from later stages", name))
    controls = [(at, c) for at, term in enumerate(targets.described, 1) for c in term.controls]
    counted = context.work.store("counted", counted_rows(origin, controls))
    ancestor = theirs.as_ancestor(origin.table)
    return claims.adding(source("estimated controls", name)).adjusted(
        replace(adjustment, origin=ancestor, counted=counted)
    )


def unheeded_error(context: Context, reason: str, what: str) -> Source:
    """Warn of it. `what` is `controls` or `reference`."""
    context.work.warning(f"Standard errors leave out the sampling error of the {what}. {reason}")
    kind = "controls without their error" if what == "controls" else "reference without its error"
    return source(kind, context.place.name)


def _record(
    context: Context, targets: Targets, factors: Sequence[float] | None, reached: Sequence[float]
) -> Rows:
    terms, described = targets.terms, targets.described
    before = [term.before for term in described]
    if terms.numbers:
        before = full_sample_totals(context.db, context.units, terms, context.state.weight)
    rows = []
    for at, term in enumerate(described):
        detail = None if term.controls else "uncontrolled"
        if term.se:
            detail = f"its control has an se of {term.se:,.4g}"
        if reached and reached[at] != term.target:
            detail = f"misses its control of {term.target:,.10g}"
        counts, factor = (term.units, term.respondents), factors[at] if factors else None
        rows.append((at + 1, term.title, term.label, *counts, before[at], None, factor, detail))
    return rows


def _promise(context: Context, spec: Controlled, targets: Targets, weight: str) -> Promise:
    within = [term.levels[0][: 0 if spec.crossed else len(spec.by)] for term in targets.described]
    numbers = {group: at for at, group in enumerate(dict.fromkeys(within))}
    return Promise(
        context.place.name,
        weight,
        targets.terms.scope,
        targets.terms,
        [term.target for term in targets.described],
        [term.label for term in targets.described],
        groups=[numbers[group] for group in within],
        relative=bool(targets.groups),
    )
