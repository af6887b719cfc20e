"""The independent parts of a variance, which give it Satterthwaite's degrees of freedom.

They are the parts of a stack, and the error that a weight has borrowed from another survey.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surveydb.chain.model import State
from surveydb.design.variance import satterthwaite

MOST_EXACT = 8  # a table takes a pass over the rows for each part


@dataclass(frozen=True)
class Parts:
    """Part 0 is whatever belongs to no other, and has the weight's own degrees of freedom."""

    df: list[int]
    exact: bool = False  # there are several, and each one's variance is computed
    strata: str | None = None  # of a stack: see `Design.part_strata`
    replicates: list[int] = field(default_factory=list)  # the part that moves in each
    borrowed: int | None = None  # the part that the errors of stage 0 are

    @classmethod
    def of(cls, state: State, *, replicated: bool) -> "Parts":
        replicates, design, borrowed = state.chain.replicates, state.design, state.borrowed_df
        stacked = replicates.part_df if replicated else design.part_df
        # A part that was a census varies only by the steps that followed the stack.
        stacked = [df or (state.df if replicated else state.linearised_df) for df in stacked]
        strata = design.part_strata if stacked else None
        few = len(stacked) <= MOST_EXACT
        if replicated:
            known = replicates.parts if few else []
            return cls([state.df, *stacked], bool(known), strata, known)
        df = [state.linearised_df, *stacked]
        if borrowed and few:
            return cls([*df, borrowed], True, strata, borrowed=len(df))
        return cls([min(df[0], borrowed or df[0]), *stacked], few and bool(stacked), strata)

    @property
    def by_weights(self) -> bool:
        """Whether the parts' shares of a variance have to be judged from their weights."""
        return bool(self.strata) and not self.exact

    def combined(self, variances: Mapping[int, Any], most: Any) -> Any:
        """The degrees of freedom from each part's variance, as numbers or arrays."""
        import numpy as np

        if not self.exact or not variances:
            return most
        found = satterthwaite((variance, self.df[part]) for part, variance in variances.items())
        return np.where(found > 0, np.minimum(found, most), most).astype(int)
