"""Fit the replicates with the full sample's slopes alone.

A replicate's equations are nearly the full sample's, so Newton's step with the full sample's slopes
nearly solves them, and needs only the fitted totals. Anderson's (1965) acceleration then takes,
among the combinations of the latest steps, the one that should leave the least misfit.
"""

from collections.abc import Callable, Iterator

import numpy as np

from surveydb.fitting.stepping import Array, Mask

DEPTH = 10  # steps that are remembered
MOST_REMEMBERED = 10_000_000  # numbers, in each of the three records of them
PATIENCE = 3  # passes in which a replicate must halve its misfit
MOST_PASSES = 40


class Acceleration:
    """`excess` gives the fitted totals less their targets, by replicate and term, for the
    replicates marked. `step` turns that into the full sample's Newton step."""

    def __init__(
        self,
        start: Array,
        excess: Callable[[Array, Mask], Array],
        step: Callable[[Array], Array],
        scale: Array,
    ) -> None:
        self._excess, self._step, self._scale = excess, step, scale
        self.best, self.misfit = start.copy(), np.full(start.shape, np.inf)

    def passes(self, wanted: Mask, tolerance: float) -> Iterator[float]:
        """Go on until each replicate fits or is given up. Yields the worst misfit after a pass."""
        point, depth = self.best.copy(), min(DEPTH, max(MOST_REMEMBERED // self.best.size, 2))
        going, least = wanted.copy(), np.full(len(point), np.inf)
        milestone, waited = least.copy(), np.zeros(len(point), int)
        # The changes from pass to pass: of the excess, of the step, and of the point it leads to.
        changes = np.zeros((3, len(point), depth, point.shape[1]))
        before = None
        for number in range(MOST_PASSES):
            excess = self._excess(point, going)
            misfit = np.abs(excess) / self._scale
            worst = np.where(going, np.nan_to_num(misfit, nan=np.inf, posinf=np.inf).max(1), np.inf)
            better = worst < least
            self.best[better], self.misfit[better] = point[better], misfit[better]
            least = np.minimum(least, worst)
            halved = least < milestone / 2
            milestone, waited = np.where(halved, least, milestone), np.where(halved, 0, waited + 1)
            going &= (least > tolerance) & (waited < PATIENCE) & (worst < 1e100)
            yield float(least[wanted].max())
            if not going.any():
                return

            excess[~going] = 0
            step = self._step(excess)
            now = np.array([excess, step, point + step])
            if before is not None:
                changes[:, :, (number - 1) % depth] = now - before
            before, known = now, changes[:, going, : min(number, depth)]
            point = np.where(going[:, None], now[2], self.best)
            point[going] -= _correction(known[0], known[1], known[2], excess[going])


def _correction(excesses: Array, steps: Array, points: Array, excess: Array) -> Array:
    """Least squares in the slopes' metric, in which a step's squared length is -step'excess."""
    products = -steps @ excesses.transpose(0, 2, 1)
    lengths = np.sqrt(np.abs(np.einsum("rii->ri", products))) + 1e-150
    system = products / lengths[:, :, None] / lengths[:, None, :] + 1e-10 * np.eye(steps.shape[1])
    right = -(steps @ excess[:, :, None]) / lengths[:, :, None]
    shares = np.linalg.solve(system, right) / lengths[:, :, None]
    return np.asarray((shares * points).sum(axis=1))
