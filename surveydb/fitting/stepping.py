"""How far to go along Newton's direction.

The equations are the gradient of a convex function, which is least at their solution. Its slope
along a step is excess'direction, and that only rises, so slopes alone show that a step went down.
Its values would not: beside a large level, a small one is lost in their rounding.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Slopes along a step, as shares of the steepness at its start, where the slope is -1.
OVERSHOT = 0.5  # above this a step went too far
SHORT = -0.7  # below this a shortened step got nowhere
STEEP = -0.4  # below this the next step may be bolder
TRUSTED = 8  # steps that may end slightly uphill without proof that they went down
MOST_TRIALS = 10  # of one direction, after which any step down is taken


@dataclass
class Parts:
    """Sets of terms that are fitted side by side, each with its own step, as `by` groups are."""

    of_term: NDArray[np.intp]
    sizes: Array  # by term, how large its x typically is

    @classmethod
    def whole(cls, terms: int) -> Self:
        return cls(np.zeros(terms, np.intp), np.ones(terms))

    @classmethod
    def linked(cls, pairs: tuple[Any, Any], sizes: Array) -> Self:
        """From the pairs of terms that share a row, listed both ways round."""
        first = np.arange(len(sizes))
        while (first[pairs[0]] != first[pairs[1]]).any():
            np.minimum.at(first, first[pairs[0]], first[pairs[1]])
            first = first[first]
        return cls(np.unique(first, return_inverse=True)[1], sizes)

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """From replicates x terms to replicates x parts."""
        order = np.argsort(self.of_term, kind="stable")
        starts = np.unique(self.of_term[order], return_index=True)[1]
        return np.asarray(operation.reduceat(values[:, order], starts, axis=1))


class Search:
    """A line search for each replicate and part. Each pass over the rows tries one step of each."""

    def __init__(self, coefficients: Array, parts: Parts, stride: float) -> None:
        self.accepted, self.parts, self._stride = coefficients, parts, stride
        self.direction, self._excess = np.zeros(coefficients.shape), np.zeros(coefficients.shape)
        shape = (len(coefficients), parts.of_term.max() + 1)
        self._misfit, self._best, self._milestone = (np.full(shape, np.inf) for _ in range(3))
        self._open = np.ones(shape, bool)
        self._radius, self._caution = np.full(shape, stride), np.ones(shape)
        self._trust = np.full(shape, TRUSTED)
        # Along the present direction: the step on trial, the steps known to be too short and too
        # long with their slopes, and the most that the function can have changed up to the first.
        self._step, self._trials, self._length = (np.zeros(shape) for _ in range(3))
        self._short, self._short_slope, self._change = (np.zeros(shape) for _ in range(3))
        self._long, self._long_slope = np.zeros(shape), np.zeros(shape)

    def trial(self) -> Array:
        return self.accepted + self._step[:, self.parts.of_term] * self.direction

    def damping(self, replicate: int) -> Array:
        """By term, the share of their slope that the rows at a limit are given."""
        share = self._caution[replicate] * np.minimum(self._misfit[replicate], 0.1) / 10
        return np.asarray(np.clip(share, 1e-12, 1)[self.parts.of_term])

    def judge(
        self, replicates: list[int], excess: Array, misfits: Array, tolerance: float
    ) -> tuple[Mask, bool]:
        """Take or revise the steps on trial. Gives the terms taken, and if any part got closer."""
        reduce, step = self.parts.reduce, self._step
        tried = np.zeros(step.shape, bool)
        tried[replicates] = True
        misfit = np.nan_to_num(reduce(np.maximum, misfits), nan=np.inf, posinf=np.inf)
        steepness = -reduce(np.add, self._excess * self.direction)
        slope = np.nan_to_num(reduce(np.add, excess * self.direction) / steepness, nan=np.inf)
        change = self._change + (step - self._short) * slope
        short = (slope < SHORT) & (self._trials > 0) & (self._trials < MOST_TRIALS)
        fair = (slope <= OVERSHOT) & ~short & ((change <= 0) | (self._trust > 0))
        closer = (misfit < 0.5 * self._best) | (misfit <= tolerance)
        # Negative weights can make the function other than convex, and its slopes no guide.
        unguided = (steepness <= 0) & (np.isfinite(misfit) | (step == 0))
        taken = tried & (closer | fair | unguided)
        self._trust -= taken & ~closer & ~unguided & (change > 0)

        terms = taken[:, self.parts.of_term]
        self.accepted[terms], self._excess[terms] = self.trial()[terms], excess[terms]
        self._adapt(taken & (steepness > 0), slope)
        self._revise(tried & ~taken, slope, change)
        self._misfit[taken], self._open[taken] = misfit[taken], misfit[taken] > tolerance
        self._best = np.minimum(self._best, self._misfit)
        progress = taken & (misfit < 0.9 * self._milestone) & (self._milestone > tolerance)
        self._milestone[progress] = misfit[progress]
        return terms, bool(progress.any())

    def aim(self, terms: Mask, newton: Array) -> None:
        """Set out in a new direction from the steps that were taken."""
        self.direction[terms] = np.where(self._open[:, self.parts.of_term], newton, 0)[terms]
        new = self.parts.reduce(np.maximum, terms.astype(float)) > 0
        self._length = self.parts.reduce(np.maximum, np.abs(self.direction) * self.parts.sizes)
        self._step[new] = np.fmin(1, self._radius / self._length)[new]
        self._trials[new] = self._short[new] = self._change[new] = 0
        self._short_slope[new] = -1

    def _adapt(self, moved: Mask, slope: Array) -> None:
        """Be bolder after a first trial that fell short, and more careful after a shortened one."""
        step, revised = self._step, moved & (self._trials > 0)
        bolder = moved & ~revised & (slope < STEEP)
        self._radius[bolder & (step < 1)] *= 3
        self._caution[bolder & (step == 1)] /= 10
        self._radius[revised] = np.maximum(step * self._length, self._stride)[revised]
        self._caution[revised] /= np.maximum(step[revised], 0.01)
        np.clip(self._caution, 1e-10, 1e6, out=self._caution)

    def _revise(self, refused: Mask, slope: Array, change: Array) -> None:
        """Narrow the bracket round the lowest point, and try a step inside it."""
        short, long = refused & (slope < 0), refused & (slope >= 0)
        self._short[short], self._short_slope[short] = self._step[short], slope[short]
        self._long[long], self._long_slope[long] = self._step[long], slope[long]
        self._change[short] = change[short]
        secant = self._short_slope / (self._short_slope - self._long_slope)
        share = np.clip(secant, np.where(self._short > 0, 0.4, 0.1), 0.9)
        self._step[refused] = (self._short + share * (self._long - self._short))[refused]
        self._trials[refused] += 1
