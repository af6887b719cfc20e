"""When to form replicates in batches, and how large: see macros/chain/batches.sql."""

from dataclasses import dataclass
from math import ceil, inf

from surveydb.chain.model import State

SIZES = {4_000_000: 4, 24_000_000: 8, inf: 16}  # replicates in a batch, up to so many weights
MOST_SUMS = 128  # in one statement, over all of a batch's replicates
MOST_SUPPLIED_SUMS = 4100  # the same for supplied replicates, which are one batch
# Planning a batch's statement takes, for each of its replicates, as long as this many additions
# take without batches.
WORTHWHILE = 30_000
AT_LEAST = 1_000_000  # such additions, before batches pay at all
ONE_THREAD = 500_000  # DuckDB hardly shares out a table with fewer rows


@dataclass(frozen=True)
class Batches:
    width: int  # the full sample and the replicates
    size: int
    slices: int  # parts of the work that can run side by side
    by_unit: bool  # variance units are few, so their factors are worked out before the rows'

    @property
    def count(self) -> int:
        return ceil(self.width / self.size)

    @property
    def places(self) -> range:
        return range(self.size)


def batches_for(state: State, sums: int, work: int = 1, cells: int | None = None) -> Batches | None:
    """For `sums` of each row's weight, which would otherwise cost `work` additions each time.

    None if single replicates are quicker. With `cells`, so many totals stand for the rows.
    """
    width, rows = state.chain.width, cells or state.units.input.rows
    if state.chain.replicates.kind == "supplied" and not cells:
        size = width if width * sums <= MOST_SUPPLIED_SUMS else 1
    else:
        best = next(size for most, size in SIZES.items() if rows * width <= most)
        size = ceil(width / ceil(width / max(min(best, MOST_SUMS // sums), 1)))
    if size == 1 or rows * width * work < max(WORTHWHILE * size, AT_LEAST):
        return None
    by_unit = 4 * state.design.psus <= rows
    slices = 1 if rows >= ONE_THREAD else min(ceil(width / size), 4 if by_unit else 2)
    return Batches(width, size, slices, by_unit)
