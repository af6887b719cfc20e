"""Newton's method for the estimating equations that calibration and regression share:

    sum over rows of fitted(weight, x'b) x  =  target,    for each replicate's own b

SQL does the sums over rows. Here are only the small systems and the choice of step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveydb.render import sql
from surveydb.weighting.context import Context
from surveydb.weighting.model import Layer, Lookup, Terms
from surveydb.weighting.terms import term_values

Array = NDArray[np.float64]
DENSE_UP_TO = 300  # terms; above it the systems are solved as sparse ones
PATIENCE = 15  # passes without progress after which there is taken to be no solution


class Problem:
    """The rows of a model, in every replicate, and the sums over them."""

    def __init__(
        self, context: Context, terms: Terms, extra: Sequence[str] = (), *, by_row: bool = False
    ) -> None:
        self.context, self.db, self.terms, self.width = context, context.db, terms, context.width
        keys = {block.key: block.key for block in terms.blocks}
        covered = sql.has_cell(terms.scope)
        self._by_row = by_row or bool(terms.numbers or extra)
        if self._by_row:
            columns = keys | {column: column for column in (*terms.numbers, *extra)}
            rows = sql.narrowed(context.units, context.state.chain, columns, covered)
            # The sums are twice as fast when the rows of a cell lie together.
            self._table = self.db.temporary("model_rows", sql.ordered(rows, list(keys)))
        else:
            self._table = self.db.temporary(
                "model_cells",
                sql.totals(context.units, context.state.chain, keys, {"weight": "1"}, covered),
            )

    def rows(self, only: list[int] | None = None) -> str:
        if self._by_row:
            return sql.spread(self._table, self.context.state.chain, only)
        return sql.cell_totals_as_rows(self._table, only)

    def totals(self, value: str, only: list[int] | None = None, *, absolute: bool = False) -> Array:
        """Each term's total of weight x value, by replicate."""
        entries = [
            (-1, term, sql.weighted([value, x], absolute)) for term, x in term_values(self.terms)
        ]
        return self._sums(self.rows(only), entries)[0]

    def predictor(self, coefficients: Array, make: Callable[[str, str], str]) -> Layer:
        """x'b as a layer's formula and lookups. `make` creates a table from a name and a query."""
        padded = np.column_stack([np.zeros(len(coefficients)), coefficients])
        listed = sql.matrix(str(padded.ravel().tolist()), padded.shape[1], 0)
        table = self.db.temporary("coefficients", sql.with_slots(listed, self.width), log=False)
        lookups = [
            Lookup(
                make(f"effects_{at}", sql.block_effects(block, table, self.width)),
                block.key,
                ["effect"],
            )
            for at, block in enumerate(self.terms.blocks, 1)
        ]
        if numbers := self.terms.numbers:
            slopes = [f"slope_{at}" for at in range(1, len(numbers) + 1)]
            lookups.append(Lookup(make("slopes", sql.slopes(table, self.terms)), None, slopes))
        return Layer(sql.predictor(self.terms), lookups, list(numbers), "row")

    def fitted(self, coefficients: Array, link: str, only: list[int] | None = None) -> str:
        return sql.fitted(
            self.rows(only), self.predictor(coefficients, self.db.temporary), self.width, link
        )

    def evaluate(
        self, coefficients: Array, link: str, only: list[int], slopes: bool
    ) -> tuple[Array, dict[int, Any]]:
        """The fitted totals, and if asked their derivatives, for these replicates."""
        values = term_values(self.terms)
        entries: list[tuple[Any, str, str]] = [
            (-1, term, sql.times(["fitted", x])) for term, x in values
        ]
        if slopes:
            pairs = combinations_with_replacement(values, 2)
            entries += [(a, b, sql.times(["slope", x, y])) for (a, x), (b, y) in pairs]
        return self._sums(
            self.fitted(coefficients, link, None if len(only) == self.width else only), entries
        )

    def _sums(
        self, rows: str, entries: Sequence[tuple[Any, str, str]]
    ) -> tuple[Array, dict[int, Any]]:
        found = self.db.arrays(sql.term_sums(rows, self.terms.blocks, entries, "_replicate"))
        order = np.argsort(found[0], kind="stable")
        replicate, a, b, value = (np.asarray(column)[order] for column in found)
        totals = np.zeros((self.width, self.terms.count))
        totals[replicate[a < 0], b[a < 0] - 1] = value[a < 0]
        replicate, a, b, value = replicate[a > 0], a[a > 0] - 1, b[a > 0] - 1, value[a > 0]
        numbers, starts = np.unique(replicate, return_index=True)
        parts = zip(
            numbers.tolist(),
            *(np.split(column, starts[1:]) for column in (a, b, value)),
            strict=False,
        )
        return totals, {number: symmetric(i, j, v, self.terms.count) for number, i, j, v in parts}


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
    failed: list[int] = field(default_factory=list)
    history: list[tuple[str, float]] = field(default_factory=list)


def solve(
    problem: Problem,
    link: Callable[[float], str],
    targets: Array,
    scale: Array,
    tolerance: float,
    most: int,
    *,
    replicates: bool = True,
    linear: bool = False,
) -> Solution:
    """Fit the full sample, then all replicates together, starting from its coefficients.

    `linear` says that the fitted totals are linear in the coefficients, so their slopes are fixed.
    """
    solution = Solution(np.zeros(targets.shape), np.zeros(targets.shape))
    scale = np.where(scale > 0, scale, 1.0)
    others = list(range(1, problem.width)) if replicates else []
    for numbers, title in (([0], "full sample"), (others, "replicates")):
        if numbers and not solution.failed:
            solution.coefficients[numbers] = solution.coefficients[0]
            with np.errstate(all="ignore"):
                _iterate(
                    problem, link, targets, scale, tolerance, most, solution, numbers, title, linear
                )
    return solution


def _iterate(
    problem: Problem,
    link: Callable[[float], str],
    targets: Array,
    scale: Array,
    tolerance: float,
    most: int,
    solution: Solution,
    unsettled: list[int],
    title: str,
    linear: bool,
) -> None:
    accepted = solution.coefficients
    direction, excess = np.zeros(accepted.shape), np.zeros(accepted.shape)
    step = np.ones(len(accepted))
    slopes: dict[int, Any] = {}
    worst = best = np.inf
    fresh, stalled = True, 0
    for iteration in range(most + 1):
        trial = accepted + step[:, None] * direction
        damping = 10 ** np.floor(np.log10(np.clip(worst, 1e-6, 0.1))) / 10
        totals, found = problem.evaluate(trial, link(float(damping)), unsettled, fresh)
        for r in unsettled:
            # The equations are the gradient of a convex function, whose slope along the step
            # tells whether the step went too far.
            now = totals[r] - targets[r]
            downhill, uphill = -excess[r] @ direction[r], now @ direction[r]
            closer = np.abs(now / scale[r]).max() < 0.5 * solution.misfit[r].max()
            if iteration and not (uphill <= 0.5 * downhill or closer):
                step[r] *= np.clip(np.nan_to_num(downhill / (downhill + uphill)), 0.1, 0.5)
                continue
            accepted[r], excess[r], step[r] = trial[r], now, 1.0
            solution.misfit[r] = np.abs(now / scale[r])
            slopes[r] = found.get(r, slopes.get(r))
            if slopes[r] is not None and not solution.misfit[r].max() <= tolerance:
                direction[r] = -solve_symmetric(slopes[r], now)
        before, worst = worst, solution.misfit[unsettled].max()
        solution.history.append((title, float(worst)))
        problem.context.work.progress(f"{title}, pass {iteration + 1}, misfit {worst:.1e}")
        unsettled = [r for r in unsettled if not solution.misfit[r].max() <= tolerance]
        stalled, best = (0, worst) if worst < 0.9 * best else (stalled + 1, best)
        if not unsettled or stalled > PATIENCE:
            break
        # The old slopes will do if they cannot change, or if the next pass should be the last.
        expected = worst * (worst / before if iteration else 1)
        fresh = not (linear or expected < tolerance / 10)
    solution.failed = unsettled
