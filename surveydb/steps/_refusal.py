"""Why the solver found no weights, and which limits would do."""

from dataclasses import replace

import numpy as np

from surveydb.chain.limits import SCALED_ADVICE
from surveydb.controls.keys import Fitted
from surveydb.controls.targets import Targets
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.fitting.equations import Equations, Proof, Rule
from surveydb.fitting.solver import Solution
from surveydb.fitting.stepping import Array, Mask
from surveydb.steps._review import RELATED_ADVICE, Worst, misfits, not_converged

FREE_PASSES = 200  # for the fit without limits that shows which limits would do


def refusal(
    spec: Fitted,
    targets: Targets,
    equations: Equations,
    rule: Rule,
    solution: Solution,
    proof: Proof | None,
    sweeps: int,
) -> SurveyError:
    """Why a fit failed, claiming no more than was shown. `sweeps` went before its passes."""
    worst = _worst(solution, equations.firm | (proof is None))
    iterations = sweeps + len(solution.history)
    advice = ""
    if rule.limited:
        # A `min` must be positive, as the weights of raking are.
        linear = rule.method == "linear" and not (rule.caps and rule.caps.low)
        free = replace(rule, method="linear" if linear else "raking", bounds=None, caps=None)
        fit, disproof = equations.solve(free, spec.tolerance, FREE_PASSES)
        if not fit.failed:
            advice = _wide_enough(equations, rule, free, fit.coefficients)
        elif disproof and (rule.method != "logit" or rule.factor_range[0] >= 0):
            rule, proof, worst, iterations = (
                free,
                disproof,
                _worst(fit, equations.firm),
                len(fit.history),
            )

    if not proof:
        if rule.limited:
            advice = f"The limits were not shown to be infeasible. {advice or 'Try wider ones.'}"
        exhausted = sweeps + solution.passes > spec.max_iterations
        return not_converged(spec, targets, worst, iterations, exhausted=exhausted, advice=advice)

    which = "The `firm` controls" if spec.relax else "The controls"
    words = [f"{which} cannot all be met.", misfits(spec, targets, worst, iterations)]
    if rule.limited:
        words += ["The limits leave no solution.", proof.reason, advice, *_needs(targets, rule)]
        if proof.replicate and rule.caps and not rule.caps.scaled:
            words.append(SCALED_ADVICE)
    else:
        words.append(proof.reason or RELATED_ADVICE)
    if not spec.relax:
        words.append("`relax: true` would miss them as little as can be.")
    return SurveyError(" ".join(filter(None, words)))


def _worst(solution: Solution, firm: Mask) -> Worst:
    misfit = np.where(firm, np.nan_to_num(solution.misfit, nan=np.inf), 0)
    terms = np.argsort(-misfit.max(axis=0), kind="stable")[:5]
    return [(term + 1, int(misfit[:, term].argmax()), misfit[:, term].max()) for term in terms]


def _wide_enough(equations: Equations, rule: Rule, free: Rule, coefficients: Array) -> str:
    """Limits that the fit without any lies just inside, in every replicate."""
    problem, caps = equations.problem, rule.caps
    fitted = problem.fitted(coefficients, free.link)
    low, high, lightest, heaviest = problem.db.one(
        sql.fitting.feasibility.fitted_range(fitted, bool(caps and caps.scaled))
    )
    keys = []
    if rule.bounds:
        if rule.method == "logit":
            low, high = min(low, 0.99), max(high, 1.01)
        keys.append(f"`bounds: [{_down(low)}, {_up(high)}]`")
    if caps and caps.low:
        if lightest <= 0:
            return ""
        keys.append(f"`min: {_down(lightest)}`")
    if caps and caps.high:
        keys.append(f"`max: {_up(heaviest)}`")
    return f"{' and '.join(keys)} would be feasible."


def _needs(targets: Targets, rule: Rule) -> list[str]:
    """What any feasible limits must allow."""
    levels = [term for term in targets.described if term.margin is not None and term.before]
    words = []
    if rule.bounds and levels:
        ratios = [term.target / term.before for term in levels]
        words.append(f"The levels need mean factors from {min(ratios):.4g} to {max(ratios):.4g}.")
    if rule.caps and levels:
        means = [term.target / term.units for term in levels]
        words.append(f"The levels need mean weights from {min(means):.6g} to {max(means):.6g}.")
    return words


def _up(number: float) -> str:
    return f"{number + abs(number) * 2e-3:.4g}"


def _down(number: float) -> str:
    return f"{number - abs(number) * 2e-3:.4g}"
