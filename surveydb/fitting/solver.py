"""Newton's method for the estimating equations that calibration and regression share:

    sum over rows of fitted(weight, x'b) x  =  target,    for each replicate's own b

SQL does the sums over rows. Here are only the small systems; `stepping` chooses how far to go.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from surveydb.chain.context import Context
from surveydb.chain.layers import Lookup
from surveydb.chain.model import Terms
from surveydb.chain.terms import Predictor, term_values
from surveydb.engine.render import sql
from surveydb.engine.syntax import numbered, ordered, product
from surveydb.fitting.stepping import Array, Parts, Search

__all__ = ["Array", "Guide", "Problem", "Solution", "solve", "solve_symmetric", "symmetric"]

DENSE_UP_TO = 300  # terms; above it the systems are solved as sparse ones
PATIENCE = 15  # passes without progress after which a fit is given up
GUIDED_PATIENCE = 80  # the same, where a proof ends most of the fits that have no solution
PROOF_EVERY = 4  # passes without progress between attempts at such a proof
TOTAL, MAGNITUDE = -1, -2  # in place of a row term, these mark sums that belong to one term


@dataclass
class Sums:
    """What one pass over the rows finds, by replicate."""

    totals: Array
    magnitudes: Array  # the totals of absolute values
    slopes: dict[int, Any]
    held: dict[int, Any]  # the slopes that the rows at a limit would have without it


class Problem:
    """The rows of a model, in every replicate, and the sums over them."""

    def __init__(
        self, context: Context, terms: Terms, extra: Sequence[str] = (), *, by_row: bool = False
    ) -> None:
        self.context, self.db, self.terms, self.width = context, context.db, terms, context.width
        keys = {block.key: block.key for block in terms.blocks}
        covered = sql.chain.cells.has_cell(terms.scope)
        self._by_row = by_row or bool(terms.numbers or extra)
        if self._by_row:
            columns = keys | {column: column for column in (*terms.numbers, *extra)}
            rows = sql.chain.spread.chain_rows(context.units, context.state.chain, columns, covered)
            # The sums are twice as fast when the rows of a cell lie together.
            self._table = self.db.temporary("model_rows", ordered(rows, list(keys)))
        else:
            self._table = self.db.temporary(
                "model_cells",
                sql.chain.totals.weighted_totals(
                    context.units, context.state.chain, keys, {"weight": "1"}, covered
                ),
            )

    def rows(self, only: list[int] | None = None) -> str:
        if self._by_row:
            return sql.chain.spread.replicate_rows(self._table, self.context.state.chain, only)
        return sql.fitting.predictor.cell_totals_as_rows(self._table, only)

    def totals(self, value: str, only: list[int] | None = None, *, absolute: bool = False) -> Array:
        """Each term's total of weight x value, by replicate."""
        times = sql.fitting.predictor.absolute_product if absolute else product
        entries = [(TOTAL, t, times(["_weight", value, x])) for t, x in term_values(self.terms)]
        return self.sums(self.rows(only), entries).totals

    @cached_property
    def parts(self) -> Parts:
        """The sets of terms that share no row with each other, and the size of each term's x."""
        values = term_values(self.terms)
        entries: list[tuple[Any, str, str]] = [
            (TOTAL, a, sql.fitting.predictor.absolute_product([x])) for a, x in values
        ]
        pairs = combinations_with_replacement(values, 2)
        entries += [
            (a, b, sql.fitting.predictor.absolute_product([x, y])) for (a, x), (b, y) in pairs
        ]
        found = self.sums(self.rows([0]), entries)
        products, totals = found.slopes[0], found.totals[0]
        sizes = np.divide(products.diagonal(), totals, out=np.ones(len(totals)), where=totals > 0)
        return Parts.linked(products.nonzero(), sizes)

    def predictor(self, coefficients: Array, make: Callable[[str, str], str]) -> Predictor:
        """`make` creates a table from a name and a query."""
        terms, lookups = self.terms, []
        text = str(np.column_stack([np.zeros(len(coefficients)), coefficients]).ravel().tolist())
        query = sql.fitting.predictor.coefficient_table(text, terms, self.width)
        table = self.db.temporary("coefficients", query, log=False)
        for at, block in enumerate(terms.blocks, 1):
            effects = sql.fitting.predictor.block_effects(block, table, self.width)
            lookups.append(Lookup(make(f"effects_{at}", effects), block.key, ["effect"]))
        if terms.numbers:
            slopes = make("slopes", sql.fitting.predictor.slope_table(table, terms))
            lookups.append(Lookup(slopes, None, numbered("slope_", len(terms.numbers))))
        return Predictor(lookups, terms.numbers)

    def fitted(self, coefficients: Array, link: str, only: list[int] | None = None) -> str:
        return sql.fitting.predictor.fitted_rows(
            self.rows(only), self.predictor(coefficients, self.db.temporary), self.width, link
        )

    def evaluate(
        self, coefficients: Array, link: str, only: list[int], slopes: bool
    ) -> tuple[Array, dict[int, Any]]:
        """The fitted totals, and if asked their derivatives, for these replicates."""
        found = self.measure(coefficients, link, only, slopes)
        return found.totals, found.slopes

    def measure(
        self,
        coefficients: Array,
        link: str,
        only: list[int],
        slopes: bool,
        *,
        limited: bool = False,
        magnitudes: bool = False,
    ) -> Sums:
        """One pass. With `limited`, the link's column `_held` marks the rows at a limit."""
        values = term_values(self.terms)
        entries: list[tuple[Any, str, str]] = [
            (TOTAL, term, product(["fitted", x])) for term, x in values
        ]
        if magnitudes:
            numbers = values[len(values) - len(self.terms.numbers) :]
            entries += [
                (MAGNITUDE, term, sql.fitting.predictor.absolute_product(["fitted", x]))
                for term, x in numbers
            ]
        if slopes:
            pairs = combinations_with_replacement(values, 2)
            entries += [(a, b, product(["slope", x, y])) for (a, x), (b, y) in pairs]
        rows = self.fitted(coefficients, link, None if len(only) == self.width else only)
        return self.sums(rows, entries, limited and slopes)

    def sums(
        self, rows: str, entries: Sequence[tuple[Any, str, str]], held_apart: bool = False
    ) -> Sums:
        """Add up (row term, column term, value) entries over some rows."""
        width, count = self.width, self.terms.count
        by = sql.fitting.predictor.held_group(width) if held_apart else "_replicate"
        found = self.db.arrays(sql.chain.terms.term_sums(rows, self.terms.blocks, entries, by))
        order = np.argsort(found[0], kind="stable")
        group, a, b, value = (np.asarray(column)[order] for column in found)
        sums = Sums(np.zeros((width, count)), np.zeros((width, count)), {}, {})
        for mark, totals in ((TOTAL, sums.totals), (MAGNITUDE, sums.magnitudes)):
            np.add.at(totals, (group[a == mark] % width, b[a == mark] - 1), value[a == mark])
        group, a, b, value = group[a > 0], a[a > 0] - 1, b[a > 0] - 1, value[a > 0]
        numbers, starts = np.unique(group, return_index=True)
        pieces = (np.split(column, starts[1:]) for column in (a, b, value))
        for number, i, j, v in zip(numbers.tolist(), *pieces, strict=False):
            slopes = sums.slopes if number < width else sums.held
            slopes[number % width] = symmetric(i, j, v, count)
        return sums


def symmetric(rows: Any, columns: Any, values: Any, size: int) -> Any:
    """A matrix from the entries on one side of its diagonal; sparse if it is large."""
    off = rows != columns
    return matrix(
        np.r_[rows, columns[off]], np.r_[columns, rows[off]], np.r_[values, values[off]], size
    )


def matrix(rows: Any, columns: Any, values: Any, size: int) -> Any:
    if size > DENSE_UP_TO:
        from scipy.sparse import csc_array

        return csc_array((values, (rows, columns)), shape=(size, size))
    dense = np.zeros((size, size))
    np.add.at(dense, (rows, columns), values)
    return dense


def solve_symmetric(system: Any, right: Array) -> Array:
    """Solve a system that may be singular, as it is whenever controls are redundant."""
    diagonal = np.abs(system.diagonal())
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    by_line = scale if right.ndim == 1 else scale[:, None]
    if isinstance(system, np.ndarray):
        if np.count_nonzero(system) == np.count_nonzero(diagonal):
            return np.asarray(
                by_line**2 * np.sign(system.diagonal()).reshape(by_line.shape) * right
            )
        inverse = np.linalg.pinv(system * np.outer(scale, scale), rcond=1e-13, hermitian=True)
        return np.asarray(by_line * (inverse @ (by_line * right)))
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import splu

    scaled = diags_array(scale) @ system @ diags_array(scale)
    factors = splu(
        (scaled + 1e-9 * eye_array(len(scale))).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
    )
    solution = factors.solve(by_line * right)
    solution += factors.solve(by_line * right - scaled @ solution)  # undoes the ridge
    return np.asarray(by_line * solution)


@dataclass
class Solution:
    coefficients: Array
    misfit: Array  # relative, by replicate and term
    direction: Array  # of the latest step
    blind: Array  # the change that the misfit asks for and that moves no fitted value
    failed: list[int] = field(default_factory=list)
    history: list[tuple[str, float]] = field(default_factory=list)


@dataclass
class Guide:
    """What calibration knows of its equations, with which they are solved at any scale."""

    start: Array  # the full sample's first coefficients
    stride: float  # the change in x'b beyond which the link's slope says nothing
    limited: bool  # whether the link has the column `_held`
    hopeless: Callable[[Solution], bool]  # tries to prove that a failed replicate has no solution


def solve(
    problem: Problem,
    link: str,
    targets: Array,
    scale: Array,
    tolerance: float,
    most: int,
    *,
    replicates: bool = True,
    linear: bool = False,
    guide: Guide | None = None,
) -> Solution:
    """Fit the full sample, then all replicates together, starting from its coefficients.

    `link` is the SQL of `fitted` and `slope`: see macros/fitting/links.sql.
    `linear` says that the fitted totals are linear in the coefficients, so their slopes are fixed.
    With a `guide`, a number's `scale` is at least 1% of the fitted total of its absolute value.
    """
    shape = targets.shape
    solution = Solution(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape))
    if guide:
        solution.coefficients[0] = guide.start
    newton = _Newton(problem, link, targets, scale, tolerance, linear, guide, solution)
    others = list(range(1, problem.width)) if replicates else []
    for numbers, title in (([0], "full sample"), (others, "replicates")):
        if numbers and not solution.failed:
            solution.coefficients[numbers] = solution.coefficients[0]
            with np.errstate(all="ignore"):
                newton.iterate(numbers, title, most)
    return solution


@dataclass
class _Newton:
    problem: Problem
    link: str
    targets: Array
    scale: Array
    tolerance: float
    linear: bool
    guide: Guide | None
    solution: Solution
    least_scale: Array | float = 0.0

    def iterate(self, numbers: list[int], title: str, most: int) -> None:
        problem, guide, solution = self.problem, self.guide, self.solution
        limited = bool(guide and guide.limited)
        magnitudes = bool(guide and problem.terms.numbers and numbers == [0])
        measure = partial(problem.measure, limited=limited, magnitudes=magnitudes)
        sums = measure(solution.coefficients, self.link, numbers, True)
        search = Search(solution.coefficients, self._parts(sums), guide.stride if guide else np.inf)
        solution.direction, solution.failed = search.direction, numbers
        slopes: dict[int, Any] = {}
        worst, fresh, stalled = np.inf, True, 0
        for iteration in range(most + 1):
            unsettled = solution.failed
            if iteration:
                sums = measure(search.trial(), self.link, unsettled, fresh)
            if magnitudes:
                self.least_scale = 0.01 * sums.magnitudes[0]
            excess = sums.totals - self.targets
            scale = np.maximum(self.scale, self.least_scale)
            misfit = np.abs(excess) / np.where(scale > 0, scale, 1.0)
            taken, progress = search.judge(unsettled, excess, misfit, self.tolerance)
            solution.misfit[taken] = misfit[taken]

            solution.failed = [
                r for r in unsettled if not solution.misfit[r].max() <= self.tolerance
            ]
            newton = np.zeros(excess.shape)
            for r in solution.failed:
                if fresh:
                    slopes[r] = _damped(sums.slopes.get(r), sums.held.get(r), search.damping(r))
                if taken[r].any() and slopes[r] is not None:
                    newton[r] = self._step(r, slopes[r], excess[r], taken[r])
            search.aim(taken, newton)

            before, worst = worst, solution.misfit[unsettled].max()
            solution.history.append((title, float(worst)))
            problem.context.work.progress(f"{title}, pass {iteration + 1}, misfit {worst:.1e}")
            stalled = 0 if progress else stalled + 1
            if not solution.failed or stalled > (GUIDED_PATIENCE if guide else PATIENCE):
                return
            if guide and stalled and stalled % PROOF_EVERY == 0 and guide.hopeless(solution):
                return
            # The old slopes will do if they cannot change, or if the next pass should be the last.
            expected = worst * (worst / before if iteration else 1)
            fresh = not (self.linear or (expected < self.tolerance / 10 and not stalled))

    def _parts(self, first: Sums) -> Parts:
        """The slopes show which levels share rows. Those of signed numbers can cancel."""
        terms, slopes = self.problem.terms, [*first.slopes.values(), *first.held.values()]
        if not self.guide or self.linear or not slopes:
            return Parts.whole(terms.count)
        if terms.numbers:
            return self.problem.parts
        linked = sum(map(abs, slopes[1:]), abs(slopes[0]))
        return Parts.linked(linked.nonzero(), np.ones(terms.count))

    def _step(self, replicate: int, slopes: Any, excess: Array, wanted: Any) -> Array:
        """Newton's step for the terms wanted. The others may be at a trial that overflowed."""
        if not wanted.all():
            slopes = slopes[wanted][:, wanted]
        step, diagonal = np.zeros(len(excess)), np.abs(slopes.diagonal())
        if np.isfinite(diagonal).all():
            step[wanted] = -solve_symmetric(slopes, excess[wanted])
            left = excess[wanted] + slopes @ step[wanted]
            self.solution.blind[replicate, wanted] = np.where(diagonal > 0, -left / diagonal, 0)
        return step


def _damped(free: Any, held: Any, damping: Array) -> Any:
    """A row at a limit has no slope. A share of one keeps the step finite when few are free."""
    if held is None:
        return free
    share = held * damping[:, None]  # the same for any two terms that share a row
    damped = share if free is None else free + share
    return damped if isinstance(damped, np.ndarray) else damped.tocsc()
