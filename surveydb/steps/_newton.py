"""Meet controls with the solver, as `calibrate` does, and `rake` under limits."""

from dataclasses import dataclass, replace
from functools import partial

from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.limits import Limits, reviewed_limits
from surveydb.chain.model import Carrying, Promise, Terms
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.step import Outcome
from surveydb.controls.keys import Fitted
from surveydb.controls.meeting import targets_met
from surveydb.controls.targets import Targets
from surveydb.engine import limits
from surveydb.engine.render import sql
from surveydb.fitting.equations import Bounds, Equations, Rule
from surveydb.fitting.problem import Problem
from surveydb.steps._near_caps import fit_near_caps
from surveydb.steps._refusal import refusal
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
    equations = equations_of(targets, targets.rows)
    found = None if terms.numbers else fit_near_caps(context, spec, targets, equations, rule)
    if found:
        solution, near = found
    else:
        if caps or terms.numbers:
            equations = Equations(
                Problem(ModelRows(context, terms)), equations.goal, targets.described
            )
        solution, proof = equations.solve(rule, spec.tolerance, spec.max_iterations - len(history))
        if solution.failed:
            raise refusal(spec, targets, equations, rule, solution, proof, len(history))

    lookups = equations.problem.predictor(solution.coefficients, context.work.store).lookups
    calibrated = partial(
        formula, sql.fitting.links.calibrated_weight, scope=terms.scope, numbers=terms.numbers
    )
    kind = "row" if caps or terms.numbers else "factor"
    layer = Layer(calibrated(rule=rule), lookups, terms.numbers, kind, targets.cells)
    if found:
        layer = replace(layer, columns=[near], mostly=calibrated(rule=replace(rule, caps=None)))
    within = f", with factors between {bounds[0]:g} and {bounds[1]:g}" if bounds else ""
    within += f", with weights {caps}" if caps else ""
    sentence = fitted_sentence(method.verb, targets, within)
    made = targets_met(context, spec, targets, carrying, layer, sentence, fitted=terms)
    if caps:
        assert made.claims and made.weight
        held = Promise(context.place.name, made.weight, terms.scope, low=caps.low, high=caps.high)
        claims = made.claims.promising(held)
        claims = reviewed_limits(context, claims, caps, layer, made.weight, terms.scope)
        made = replace(made, claims=claims)
    made = replace(made, may_zero=may_zero)
    return reviewed_fit(context, spec, targets, made, history + solution.history)


def equations_of(targets: Targets, rows: ModelRows) -> Equations:
    [goal] = rows.db.arrays(sql.controls.controls.ordered_targets(targets.table))
    return Equations(Problem(rows), goal, targets.described)


def _caps(context: Context, spec: Fitted, targets: Targets, where: str) -> Limits | None:
    """The limits as numbers. Relative ones follow the controls if those are on another scale."""
    if not (spec.min or spec.max):
        return None
    caps = spec.limits(context, where)
    levels = [term for term in targets.described if term.margin == 0]
    before, total = sum(term.before for term in levels), sum(term.target for term in levels)
    relative = [end for end in ("min", "max") if (v := getattr(spec, end)) and not v.value]
    if not (relative and before > 0 and total > 0):
        return caps.in_order()

    units = sql.chain.limits.weighted_count(context.units, context.state.weight, where)
    ratio, mean = total / before, total / context.db.value(units)
    low = caps.low if "min" in relative else None
    high = caps.high if "max" in relative else None
    rescued = (low and low * ratio <= mean < low) or (high and high < mean <= high * ratio)
    if rescued or not 1 / OTHER_SCALE <= ratio <= OTHER_SCALE:
        caps = replace(
            caps, low=low * ratio if low else caps.low, high=high * ratio if high else caps.high
        )
        context.work.notice(
            f"The controls add up to {ratio:,.6g} times the weights that come to this step, so the "
            f"relative {' and '.join(f'`{end}`' for end in relative)} "
            f"{'are' if len(relative) > 1 else 'is'} multiplied by that: weights are {caps}."
        )
    return caps.in_order()
