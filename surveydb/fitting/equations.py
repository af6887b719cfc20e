"""Solve calibration's equations, or prove that they have no solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf
from typing import Protocol

import numpy as np

from surveydb.chain.limits import Limits
from surveydb.chain.terms import term_values
from surveydb.engine.errors import replicate_name
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import product
from surveydb.fitting.problem import TOTAL, Link, Problem
from surveydb.fitting.relaxing import relax
from surveydb.fitting.solver import Guide, Newton, Solution, solve
from surveydb.fitting.stepping import Array, Mask

Bounds = tuple[float, float] | None
STRIDE = 12.0  # the most that a first step changes the logarithm, or logit, of a factor
ROUNDING = 1e-10  # a proof must hold by this share of the sums in it
MISSED = 1e-6  # the share of a control from which a relaxed fit misses it


@dataclass(frozen=True)
class Rule:
    """How x'b becomes a weight: see macros/fitting/links.sql."""

    method: str
    bounds: Bounds
    caps: Limits | None
    has_margin: bool

    @property
    def limited(self) -> bool:
        return bool(self.bounds or self.caps)

    @property
    def link(self) -> Link:
        value = partial(sql.fitting.links.calibration_value, rule=self)
        of_factor = partial(sql.fitting.links.limited_weight, self)
        raking = self.method == "raking"
        return Link(sql.fitting.links.calibration_link(self), value, of_factor if raking else None)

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


class Control(Protocol):
    """A term in the full sample."""

    label: str
    margin: int | None
    before: float
    target: float

    @property
    def counts(self) -> bool: ...


class Equations:
    """A step's rows, and its targets: `goal` has those of replicate 0, then of 1, and so on."""

    def __init__(self, problem: Problem, goal: Array, controls: Sequence[Control]) -> None:
        self.problem, self.controls = problem, controls
        self.goal: Array = np.asarray(goal).reshape(problem.width, -1)
        size = np.abs(self.goal)
        self._scale = np.where(size > 0, size, 0.01 * size.max(axis=0))
        # Each unit is in one level of the first margin, so their targets add up to the weights.
        self._first = np.array([term.margin == 0 for term in controls])
        self.firm = np.ones(len(controls), bool)  # the controls that a proof may use

    def solve(
        self, rule: Rule, tolerance: float, most: int, *, prove: bool = True
    ) -> tuple[Solution, Proof | None]:
        proofs: list[Proof] = []
        guide = self._guide(rule, proofs if prove else None)
        linear = rule.method == "linear" and not rule.limited
        solution = solve(
            self.problem,
            rule.link,
            self.goal,
            self._scale,
            tolerance,
            most,
            linear=linear,
            guide=guide,
        )
        if solution.failed:
            guide.hopeless(solution)
        return solution, next(iter(proofs), None)

    def relax(
        self, rule: Rule, solution: Solution, firm: Mask, tolerance: float, most: int
    ) -> tuple[Array, Proof | None]:
        """Carry on from a solution that failed. Gives the measured misses; slight ones are 0."""
        proofs: list[Proof] = []
        problem, guide, self.firm = self.problem, self._guide(rule, proofs), firm
        whole = 0 in solution.failed
        numbers = list(range(problem.width)) if whole else solution.failed
        solution.coefficients[numbers] = guide.start if whole else solution.coefficients[0]
        newton = Newton(
            problem, rule.link, self.goal, self._scale, min(tolerance, 1e-9), False, guide, solution
        )
        sizes = self._sizes(rule)
        newton.least_scale = np.where(
            [term.counts for term in self.controls], 0, 0.01 * self._magnitudes
        )
        misses = relax(newton, np.where(firm, 0, sizes), numbers, most)
        if solution.failed:
            guide.hopeless(solution)
        missed = np.abs(misses) > max(tolerance, MISSED) * newton.scales()
        return np.where(missed, misses, 0), next(iter(proofs), None)

    @cached_property
    def _growth(self) -> float:
        """The controls' total over that of the weights."""
        first = [term for term in self.controls if term.margin == 0]
        before = sum(term.before for term in first)
        return abs(sum(term.target for term in first) / before) if before else 1.0

    @property
    def _magnitudes(self) -> Array:
        return np.asarray(self._growth * self.problem.totals("1", [0], absolute=True)[0])

    def _sizes(self, rule: Rule) -> Array:
        """A count's target, and a number's total of w x^2, in the units of the link's slopes."""
        entries = [
            (TOTAL, t, product(["_weight", x, x])) for t, x in term_values(self.problem.terms)
        ]
        squares = np.abs(self.problem.sums(self.problem.rows([0]), entries).totals[0])
        counts = [term.counts for term in self.controls]
        sizes = np.where(counts, self.goal[0] / self._growth, squares)
        return np.asarray(sizes * (self._growth if rule.method == "raking" else 1))

    def _guide(self, rule: Rule, proofs: list[Proof] | None) -> Guide:
        """Start with the first margin met, which puts each group's weights on its own scale."""
        reviewed: set[int] = set()

        def hopeless(solution: Solution) -> bool:
            if proofs is None or proofs:
                return bool(proofs)
            proof = None
            if not reviewed.issuperset(solution.failed):
                reviewed.update(solution.failed)
                proof = self._out_of_reach(rule, solution.failed)
            proofs.extend(filter(None, [proof or self._contradiction(rule, solution)]))
            return bool(proofs)

        ratios = [t.target / t.before if t.before else 0 for t in self.controls]
        start = rule.predictor_for(np.array([ratio if ratio > 0 else 1.0 for ratio in ratios]))
        stride = inf if rule.method == "linear" else STRIDE / rule.steepness
        return Guide(np.where(self._first, start, 0), stride, rule.limited, hopeless)

    def _out_of_reach(self, rule: Rule, replicates: list[int]) -> Proof | None:
        """A control that its units cannot add up to, whatever the others ask."""
        problem = self.problem
        rows, values = (
            sql.fitting.feasibility.weight_ranges(problem.rows(replicates), rule),
            term_values(problem.terms),
        )
        for sign, side in ((1, "at most"), (-1, "no less than")):
            entries = [
                (TOTAL, term, sql.fitting.feasibility.largest_contribution(x, sign))
                for term, x in values
            ]
            reach, goal = problem.sums(rows, entries).totals[replicates], self.goal[replicates]
            with np.errstate(all="ignore"):
                gap = np.nan_to_num((sign * goal - reach) / (np.abs(goal) + np.abs(reach)))
            gap *= self.firm
            at, term = np.unravel_index(gap.argmax(), gap.shape)
            if gap[at, term] > ROUNDING:
                return Proof(
                    replicates[at],
                    f"In {replicate_name(replicates[at])}, {self.controls[term].label} "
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
        touched = inside if problem.blending is None else problem.blending @ inside > 0
        concerned = sql.fitting.feasibility.has_any_term(
            term_values(problem.terms), (np.flatnonzero(touched) + 1).tolist()
        )
        for candidate in (solution.direction, solution.coefficients, solution.blind):
            b = np.where(inside & self.firm & np.isfinite(candidate), candidate, 0)
            length = (np.abs(b) * parts.sizes).max(axis=1, keepdims=True)
            b /= np.where(length > 0, length, 1)
            fitted = problem.fitted(b, rule.link, solution.failed)
            rows = sql.chain.terms.with_terms(
                subquery.fitting.feasibility.weight_ranges(fitted, rule), problem.terms.blocks
            )
            found = problem.db.all(sql.fitting.feasibility.farthest_reach(rows, concerned))
            for r, reach, size, escape, least, most in sorted(found):
                goal = self.goal[r]
                if escape > ROUNDING / 100:
                    # The weights add up to a known total, so only so much of it can move.
                    total = goal[inside & self._first].sum()
                    known = rule.has_margin and self.firm[inside & self._first].all()
                    room = [abs(total - end) for end in (least, most) if np.isfinite(end)]
                    reach += escape * min(room) if room and known else inf
                if goal @ b[r] - reach > ROUNDING * (size + np.abs(goal) @ np.abs(b[r])):
                    return Proof(r)
        return None
