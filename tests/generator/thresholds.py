"""Lowered thresholds, with which small samples take the ways that are meant for large ones."""

from contextlib import ExitStack, contextmanager
from math import inf
from unittest.mock import patch

LARGE = {
    "chain.batches.AT_LEAST": 0,
    "chain.batches.WORTHWHILE": 0,
    "chain.stored.FEW_ROWS": 0,
    "chain.terms.BLOCK_SLOTS": 0,
    "chain.terms.BLOCK_COST": 0,
    "steps._near_caps.WORTHWHILE": 0,
    "steps._near_caps.MOST_NEAR": 1,
}
# "large" takes replicates in batches, and sets apart the rows near a cap. "streamed" also keeps no
# rows between the passes of a fit. "swept" rakes by sweeps, and solves with sparse matrices.
THRESHOLDS = {
    "small": {},
    "large": LARGE,
    "streamed": LARGE
    | {
        "chain.model_rows.MOST_KEPT": 0,
        "chain.batches.ONE_THREAD": 0,
        "chain.batches.SIZES": {inf: 16},
        "chain.batches.MOST_SUMS": 32,
        "chain.model_rows.ROWS_IN_A_CELL": 1000,
        "chain.totals.ROWS_IN_A_CELL": 1000,
        "analysis.statistics.SPAN": 200,
        "fitting.problem.MOST_PRODUCTS": 0,
    },
    "swept": {
        "steps.rake.MOST_COEFFICIENTS": 0,
        "chain.terms.BLOCK_SLOTS": 0,
        "chain.terms.BLOCK_COST": 0,
        "chain.model_rows.MOST_KEPT": 0,
        "chain.limits.REVIEWED_AT_MOST": 2000,
        "fitting.systems.DENSE_UP_TO": 0,
        "store.sheet.LARGEST_INDEX": 0,
    },
}


@contextmanager
def lowered(size):
    """A threshold that the product no longer has is an error."""
    with ExitStack() as stack:
        for name, value in THRESHOLDS[size].items():
            stack.enter_context(patch(f"surveydb.{name}", value))
        yield
