"""Totals and means of the outcomes, with their errors from replicates."""

from typing import NamedTuple

import numpy as np

from generator.data import OUTCOMES


class Estimates(NamedTuple):
    """Each field has a number for each outcome."""

    value: np.ndarray
    se: np.ndarray
    simple_se: np.ndarray  # with fixed weights and no strata or clusters; it serves as a yardstick


def estimate(respondents, statistic):
    w = respondents.w
    y = np.array([respondents.column(name) for name in OUTCOMES], float)
    known, y = ~np.isnan(y), np.nan_to_num(y)
    values, sums = y @ w, known @ w
    simple_se = np.linalg.norm(known * (y - values[:, :1] / sums[:, :1]) * w[:, 0], axis=1)
    if statistic == "mean":
        values, simple_se = values / sums, simple_se / sums[:, 0]
    se = np.sqrt((values[:, 1:] - values[:, :1]) ** 2 @ respondents.coefficients)
    return Estimates(values[:, 0], se, simple_se)
