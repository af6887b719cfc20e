"""Solve calibration's equations, or prove that they have no solution and say what would."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from surveydb.chain.terms import term_values
from surveydb.controls.targets import Targets
from surveydb.engine.errors import SurveyError, replicate_name
from surveydb.engine.render import sql, subquery
from surveydb.fitting.outcome import RELATED_ADVICE, Worst, misfits, not_converged
from surveydb.fitting.solver import TOTAL, Array, Guide, Problem, Solution, solve
from surveydb.recipe.steps import Fitted
from surveydb.steps.trim import SCALED_ADVICE, Limits

Bounds = tuple[float, float] | None
STRIDE = 12.0  # the most that a first step changes the logarithm, or logit, of a factor
ROUNDING = 1e-10  # a proof must hold by this share of the sums in it
FREE_PASSES = 200  # for the fit without limits that shows which limits would do


@dataclass(frozen=True)
class Rule:
    """How x'b becomes a weight: see macros/steps/calibrate.sql."""

    method: str
    bounds: Bounds
    caps: Limits | None
    has_margin: bool

    @property
    def limited(self) -> bool:
        return bool(self.bounds or self.caps)

    @property
    def steepness(self) -> float:
        """What x'b is multiplied by in the exponent."""
        if self.method != "logit" or not self.bounds:
            return 1.0
        low, high = self.bounds
        return (high - low) / ((high - 1) * (1 - low))

    @property
    def factor_range(self) -> tuple[float, float]:
        """The ends of g, before any clamping."""
        if self.method == "logit" and self.bounds:
            return self.bounds
        return (-inf if self.method == "linear" else 0.0, inf)

    def predictor_for(self, factors: Array) -> Array:
        """The x'b that gives these positive factors, or comes near them within the bounds."""
        if self.method == "logit" and self.bounds:
            low, high = self.bounds
            inside = np.clip(factors, low + 0.01 * abs(min(1 - low, low)), high - (high - 1) / 100)
            odds = (inside - low) / (high - inside) * (high - 1) / (1 - low)
            return np.asarray(np.log(odds) / self.steepness)
        if self.bounds and self.bounds[1] > 0:
            factors = np.clip(factors, *self.bounds)
        return factors if self.method == "linear" else np.log(factors)


@dataclass
class Proof:
    """That one replicate has no solution."""

    replicate: int
    reason: str = ""  # in words, if one control shows it


class Equations:
    """A step's rows and its targets in each replicate."""

    def __init__(self, problem: Problem, targets: Targets) -> None:
        self.problem, self.targets = problem, targets
        column = problem.db.arrays(sql.controls.controls.ordered_targets(targets.table))[0]
        self.goal: Array = np.asarray(column).reshape(problem.width, -1)
        size = np.abs(self.goal)
        self._scale = np.where(size > 0, size, 0.01 * size.max(axis=0))
        # Each unit is in one level of the first margin, so their targets add up to the weights.
        self._first = np.array([term.margin == 0 for term in targets.described])

    def solve(self, rule: Rule, tolerance: float, most: int) -> tuple[Solution, Proof | None]:
        """Start with the first margin met, which puts each group's weights on its own scale."""
        proof: Proof | None = None
        reviewed: set[int] = set()

        def hopeless(solution: Solution) -> bool:
            nonlocal proof
            if not proof and not reviewed.issuperset(solution.failed):
                reviewed.update(solution.failed)
                proof = self._out_of_reach(rule, solution.failed)
            proof = proof or self._contradiction(rule, solution)
            return proof is not None

        ratios = [t.target / t.before if t.before else 0 for t in self.targets.described]
        start = rule.predictor_for(np.array([ratio if ratio > 0 else 1.0 for ratio in ratios]))
        stride = inf if rule.method == "linear" else STRIDE / rule.steepness
        solution = solve(
            self.problem,
            sql.fitting.links.calibration_link(rule),
            self.goal,
            self._scale,
            tolerance,
            most,
            linear=rule.method == "linear" and not rule.limited,
            guide=Guide(np.where(self._first, start, 0), stride, rule.limited, hopeless),
        )
        if solution.failed:
            hopeless(solution)
        return solution, proof

    def _out_of_reach(self, rule: Rule, replicates: list[int]) -> Proof | None:
        """A control that its units cannot add up to, whatever the others ask."""
        problem = self.problem
        rows, values = (
            sql.fitting.feasibility.weight_ranges(problem.rows(replicates), rule),
            term_values(problem.terms),
        )
        for sign, side in ((1, "at most"), (-1, "no less than")):
            entries = [
                (TOTAL, term, sql.fitting.feasibility.most_of(x, sign)) for term, x in values
            ]
            reach, goal = problem.sums(rows, entries).totals[replicates], self.goal[replicates]
            with np.errstate(all="ignore"):
                gap = np.nan_to_num((sign * goal - reach) / (np.abs(goal) + np.abs(reach)))
            at, term = np.unravel_index(gap.argmax(), gap.shape)
            if gap[at, term] > ROUNDING:
                return Proof(
                    replicates[at],
                    f"In {replicate_name(replicates[at])}, {self.targets.described[term].label} "
                    f"needs {goal[at, term]:,.8g} and its units can give {side} "
                    f"{sign * reach[at, term] + 0.0:,.8g}.",
                )
        return None

    def _contradiction(self, rule: Rule, solution: Solution) -> Proof | None:
        """Try as Farkas' b the directions in which the fit of the worst part is running away."""
        problem, parts = self.problem, self.problem.parts
        worst = parts.of_term[np.nan_to_num(solution.misfit, nan=inf).argmax(axis=1)]
        part = np.bincount(worst[solution.failed]).argmax()
        inside = parts.of_term == part
        concerned = sql.fitting.feasibility.has_any_term(
            term_values(problem.terms), (np.flatnonzero(inside) + 1).tolist()
        )
        for candidate in (solution.direction, solution.coefficients, solution.blind):
            b = np.where(inside & np.isfinite(candidate), candidate, 0)
            length = (np.abs(b) * parts.sizes).max(axis=1, keepdims=True)
            b /= np.where(length > 0, length, 1)
            fitted = problem.fitted(b, sql.fitting.links.calibration_link(rule), solution.failed)
            rows = sql.chain.terms.with_terms(
                subquery.fitting.feasibility.weight_ranges(fitted, rule), problem.terms.blocks
            )
            found = problem.db.all(sql.fitting.feasibility.farthest_reach(rows, concerned))
            for r, reach, size, escape, least, most in sorted(found):
                goal = self.goal[r]
                if escape > ROUNDING / 100:
                    # The weights add up to a known total, so only so much of it can move.
                    total = goal[inside & self._first].sum()
                    room = [abs(total - end) for end in (least, most) if np.isfinite(end)]
                    reach += escape * min(room) if room and rule.has_margin else inf
                if goal @ b[r] - reach > ROUNDING * (size + np.abs(goal) @ np.abs(b[r])):
                    return Proof(r)
        return None


def refusal(
    spec: Fitted,
    equations: Equations,
    rule: Rule,
    solution: Solution,
    proof: Proof | None,
    sweeps: int,
) -> SurveyError:
    """Why a fit failed, claiming no more than was shown. `sweeps` went before its passes."""
    targets, worst = equations.targets, _worst(solution)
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
            rule, proof, worst, iterations = free, disproof, _worst(fit), len(fit.history)

    if not proof:
        latest = solution.history[-1][0]
        passes = sum(title == latest for title, _ in solution.history)
        if rule.limited:
            advice = f"The limits were not shown to be infeasible. {advice or 'Try wider ones.'}"
        exhausted = sweeps + passes > spec.max_iterations
        return not_converged(spec, targets, worst, iterations, exhausted=exhausted, advice=advice)

    words = ["The controls cannot all be met.", misfits(spec, targets, worst, iterations)]
    if rule.limited:
        words += ["The limits leave no solution.", proof.reason, advice, *_needs(targets, rule)]
        if proof.replicate and rule.caps and not rule.caps.scaled:
            words.append(SCALED_ADVICE)
    else:
        words.append(proof.reason or RELATED_ADVICE)
    return SurveyError(" ".join(filter(None, words)))


def _worst(solution: Solution) -> Worst:
    misfit = np.nan_to_num(solution.misfit, nan=np.inf)
    terms = np.argsort(-misfit.max(axis=0), kind="stable")[:5]
    return [(term + 1, int(misfit[:, term].argmax()), misfit[:, term].max()) for term in terms]


def _wide_enough(equations: Equations, rule: Rule, free: Rule, coefficients: Array) -> str:
    """Limits that the fit without any lies just inside, in every replicate."""
    problem, caps = equations.problem, rule.caps
    fitted = problem.fitted(coefficients, sql.fitting.links.calibration_link(free))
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
