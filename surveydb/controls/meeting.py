"""What a step has made once its layer meets its targets."""

import math
from collections.abc import Sequence
from dataclasses import replace

from surveydb.chain.carrying import all_fitted, others_replaced
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.model import Calibration, Carrying, Promise, Terms
from surveydb.chain.step import Outcome, Rows
from surveydb.chain.terms import full_sample_totals
from surveydb.controls.keys import Controlled
from surveydb.controls.targets import Targets
from surveydb.design.model import Doubt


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
) -> Outcome:
    """`factors` are the levels' own, if known. `fitted` are the terms, if not the targets'."""
    state, fitted = context.state, fitted or targets.terms
    if spec.covers == "respondents" and not targets.groups:
        carrying = others_replaced(context, carrying, spec.where)
    weight = context.weight_after(layer)
    record = _record(context, targets, factors)
    claims = state.claims.promising(_promise(context, spec, targets, weight))
    if spec.controls_from and spec.controls_from.weight:  # they remove no variance for sure
        flag = "se may be too large: linearisation ignores estimated controls"
        claims = claims.doubting(Doubt(flag, "linearised", math.inf))
    else:
        if all_fitted(context, carrying, spec.where):  # shares leave the total as uncertain as ever
            left = [d for d in claims.doubts if not d.curable or (d.excess and targets.groups)]
            claims = replace(claims, doubts=left)
        after = weight if spec.covers == "frame" else None
        shift = fitted.count - targets.terms.count
        shares = [[term + shift, group, share] for term, group, share in targets.shares]
        claims = claims.calibrated(Calibration(fitted, state.weight, after, targets.groups, shares))
    return Outcome(
        sentence,
        layer,
        [("classes", record)],
        targets.terms.blocks,
        weight=weight,
        carrying=carrying,
        claims=claims,
    )


def _record(context: Context, targets: Targets, factors: Sequence[float] | None) -> Rows:
    totals = [term.before for term in targets.described]
    if targets.terms.numbers:
        totals = full_sample_totals(context.db, context.units, targets.terms, context.state.weight)
    rows = []
    for at, (term, before) in enumerate(zip(targets.described, totals, strict=True)):
        factor = factors[at] if factors else term.target / before if before else None
        counts = (term.units, term.respondents)
        rows.append((at + 1, term.title, term.label, *counts, before, term.target, factor, None))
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
