"""Newton's method for weights that meet totals, in all replicates at once."""

import numpy as np

from generator.naive.weights import Unsuitable

TOLERANCE = 1e-11


def solve(x, weights_at, totals, ridge=0, b=None, tolerance=TOLERANCE):
    """Find b such that x' w + ridge b = totals, where w and its slope are `weights_at(x b)`.

    x is rows x terms. The totals, the ridge and b are terms x replicates. Returns w and b.
    """
    b = np.zeros(totals.shape) if b is None else b
    ridge, identity = ridge + np.zeros(totals.shape), np.eye(x.shape[1])
    products = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    size = np.abs(totals) + 1e-9 * np.abs(totals).max()

    def misfit(b):
        return totals - x.T @ weights_at(x @ b)[0] - ridge * b

    for _ in range(80):
        (w, slope), gap = weights_at(x @ b), misfit(b)
        unmet = (np.abs(gap) > tolerance * size).any(axis=0)
        if not unmet.any():
            return w, b
        # The small addition keeps the equations solvable when terms are redundant or all clamped.
        hessian = (slope.T @ products).reshape(-1, *identity.shape)
        hessian += (ridge + 1e-10 * size).T[:, :, None] * identity
        step = np.linalg.solve(hessian, gap.T[:, :, None])[:, :, 0].T * unmet
        # A step is halved until it no longer goes far beyond the best point on its line.
        for _ in range(60):
            too_far = ~((misfit(b + step) * step).sum(axis=0) >= -0.1 * (gap * step).sum(axis=0))
            if not too_far.any():
                break
            step[:, too_far] /= 2
        b = b + step
    raise Unsuitable("The fit did not converge.")


def solve_relaxed(x, weights_at, totals, sizes):
    """Ridge calibration as the ridge goes to 0. A firm control has the size 0."""
    b = None
    for ridge in 10.0 ** -np.arange(1, 9):
        w, b = solve(x, weights_at, totals, ridge * sizes, b, tolerance=1e-8)
    return w


def exp(u):
    return np.exp(np.clip(u, -200, 200))


def calibration(d, method, bounds=None, low=-np.inf, high=np.inf):
    """The function that gives w = clamp(d g(u), low, high) and its slope."""
    least, most = bounds or (-np.inf, np.inf)

    def weights_at(u):
        if method == "logit":
            a = (most - least) / ((1 - least) * (most - 1))
            odds = (1 - least) / (most - 1) * exp(a * u)
            g = least + (most - least) * odds / (1 + odds)
            slope = a * (most - least) * odds / (1 + odds) ** 2
        else:
            g, slope = (1 + u, 1) if method == "linear" else (exp(u), exp(u))
        w = np.clip(d * np.clip(g, least, most), low, high) * (d != 0)
        return w, d * slope * (w == d * g)

    return weights_at


def logistic(x, d, totals):
    """The b with which the totals of d p x are those given, where logit p = x'b."""

    def weights_at(u):
        p = 1 / (1 + exp(-u))
        return d * p, d * p * (1 - p)

    b = solve(x, weights_at, totals)[1]
    if np.abs(x @ b).max() > 8:
        raise Unsuitable("The model is nearly separated.")
    return b
