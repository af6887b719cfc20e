"""Meet controls with the solver, as `calibrate` does, and `rake` under limits."""

from dataclasses import dataclass, replace
from functools import partial

from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.limits import GroupLimits, Limit, Limits, reviewed_limits
from surveydb.chain.model import Carrying, Claims, Terms
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.postconditions import OfRows
from surveydb.chain.step import Outcome
from surveydb.controls.keys import Fitted
from surveydb.controls.meeting import targets_met
from surveydb.controls.targets import Targets
from surveydb.engine import limits
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, product
from surveydb.fitting.equations import Bounds, Equations, Rule
from surveydb.fitting.problem import Problem
from surveydb.steps._near_caps import fit_near_caps
from surveydb.steps._refusal import refusal
from surveydb.steps._relax import MISSES, firm_terms, recorded_misses
from surveydb.steps._review import History, fitted_sentence, reviewed_fit

OTHER_SCALE = 10  # totals further apart than this factor are taken to be on different scales


@dataclass(frozen=True)
class Method:
    name: str
    verb: str
    bounds: Bounds = None
    terms: Terms | None = None  # if not the targets' own


def fit(
    context: Context,
    spec: Fitted,
    targets: Targets,
    carrying: Carrying,
    method: Method,
    history: History,
    *,
    may_zero: bool = False,
) -> Outcome:
    """`history` has any sweeps that went before."""
    terms, bounds = method.terms or targets.terms, method.bounds
    limits.enforce("calibration columns", terms.count, "Plain `rake` takes more levels.")
    caps = _caps(context, spec, targets, sql.chain.cells.has_cell(terms.scope))
    rule = Rule(method.name, bounds, caps, has_margin=targets.terms.levels > 0)
    ends = list(caps.columns.values()) if caps else []
    firm, misses = firm_terms(spec, targets) if spec.relax else None, None
    equations = equations_of(targets, targets.rows)
    found = None if terms.numbers else fit_near_caps(context, spec, targets, equations, rule)
    if found:
        solution, near = found
    else:
        if caps or terms.numbers:
            equations = Equations(
                Problem(ModelRows(context, terms, ends)), equations.goal, targets.described
            )
        solution, proof = equations.solve(rule, spec.tolerance, spec.max_iterations - len(history))
        if solution.failed and firm is not None:
            misses, proof = equations.relax(
                rule, solution, firm, spec.tolerance, spec.max_iterations
            )
        if solution.failed:
            raise refusal(spec, targets, equations, rule, solution, proof, len(history))

    lookups = equations.problem.predictor(solution.coefficients, context.work.store).lookups
    calibrated = partial(
        formula, sql.fitting.links.calibrated_weight, scope=terms.scope, numbers=terms.numbers
    )
    kind = "row" if caps or terms.numbers else "factor"
    layer = Layer(calibrated(rule=rule), lookups, [*terms.numbers, *ends], kind, targets.cells)
    if found:
        layer = replace(layer, columns=[near], mostly=calibrated(rule=replace(rule, caps=None)))
    within = f", with factors between {bounds[0]:g} and {bounds[1]:g}" if bounds else ""
    within += f", with weights {caps}" if caps else ""
    sentence = fitted_sentence(method.verb, targets, within)
    reached, checks, relaxed = [], [], None
    if misses is not None and misses.any():
        checks.append(("checks", recorded_misses(context, targets, equations.goal, misses)))
        relaxed = subquery.controls.controls.relaxed_targets(targets.table, MISSES)
        sentence += " Controls that cannot be met are missed as little as can be."
        if misses[0].any():
            reached = [
                t.target + miss
                for t, miss in zip(targets.described, misses[0].tolist(), strict=True)
            ]
    made = targets_met(
        context,
        spec,
        targets,
        carrying,
        layer,
        sentence,
        fitted=terms,
        reached=reached,
        relaxed=relaxed,
    )
    conditions = [*made.postconditions, *([caps.held(terms.scope)] if caps else [])]
    if bounds:
        misfit = sql.chain.postconditions.bounds_misfit(terms.scope, bounds, caps)
        conditions.append(OfRows("bounds held", misfit))
    made = replace(
        made, postconditions=conditions, claims=_with_derivative(context, made, rule, terms)
    )
    if caps:
        assert made.claims and made.weight
        claims = made.claims.promising(caps.promise(context.place.name, made.weight, terms.scope))
        claims = reviewed_limits(context, claims, caps, layer, made.weight, terms.scope)
        made = replace(made, claims=claims, shown=caps.shown)
    made = replace(made, may_zero=may_zero or bool(checks), records=[*made.records, *checks])
    return reviewed_fit(context, spec, targets, made, history + solution.history)


def equations_of(targets: Targets, rows: ModelRows) -> Equations:
    [goal] = rows.db.arrays(sql.controls.controls.ordered_targets(targets.table))
    return Equations(Problem(rows), goal, targets.described)


def _with_derivative(context: Context, made: Outcome, rule: Rule, terms: Terms) -> Claims:
    claims = made.claims
    assert claims
    if not claims.adjustments or (own := claims.adjustments[-1]).after != made.weight:
        return claims
    caps, is_free = rule.caps, subquery.chain.postconditions.is_free
    free = is_free(terms.scope, caps, own.after) if caps else None
    if free and not context.any(sql.engine.checks.differs(free, "1")):
        free = None
    slope = subquery.fitting.links.sensitivity(rule, own.before, own.after)
    own = replace(own, sensitivity=product([slope, free]), uncapped=free)
    return replace(claims, adjustments=[*claims.adjustments[:-1], own])


def _caps(context: Context, spec: Fitted, targets: Targets, where: str) -> Limits | None:
    """The limits as numbers. Relative ones follow the controls if those are on another scale."""
    if not (spec.min or spec.max):
        return None
    levels = targets.described[: targets.terms.levels]
    ratios = [term.target / term.before if term.before else 0.0 for term in levels]
    key, groups = spec.measured(
        context, where, (targets.terms.blocks[0], ratios) if ratios else None
    )
    relative = [end for end in ("min", "max") if _follows(context, getattr(spec, end), where)]
    moved = sorted(filter(None, (_rescale(group, relative) for group in groups)))
    caps = spec.limits(context, key, groups)
    if moved:
        times = " to ".join(dict.fromkeys(f"{ratio:,.6g}" for ratio in (moved[0], moved[-1])))
        context.work.notice(
            f"The controls add up to {times} times the weights that come to this step, so the "
            f"relative {' and '.join(f'`{end}`' for end in relative)} "
            f"{'are' if len(relative) > 1 else 'is'} multiplied by that: weights are {caps}."
        )
    return caps


def _follows(context: Context, limit: Limit | None, where: str) -> bool:
    """Whether a limit is measured on weights that the step will change."""
    if not limit or limit.value:
        return False
    return not limit.among or context.any(all_of([where, context.condition(limit.among)]))


def _rescale(group: GroupLimits, relative: list[str]) -> float | None:
    """Put the relative ends on the controls' scale if they need it. Gives the multiplier."""
    if not (relative and group.before > 0 and group.expected > 0):
        return None
    ratio, mean = group.expected / group.before, group.expected / group.units
    low = group.low if "min" in relative else None
    high = group.high if "max" in relative else None
    rescued = (low and low * ratio <= mean < low) or (high and high < mean <= high * ratio)
    if not rescued and 1 / OTHER_SCALE <= ratio <= OTHER_SCALE:
        return None
    group.low, group.high = low * ratio if low else group.low, high * ratio if high else group.high
    return ratio
