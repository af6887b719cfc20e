"""A weight as it stands between two steps."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd


class Refused(Exception):
    """The manual says that this recipe stops the run. The text is part of the expected message."""


class Unsuitable(Exception):
    """These data have no solution under these options, or one that rounding could change."""


def listed(value):
    return [] if value is None else value if isinstance(value, list) else [value]


def evaluate(rows, expression):
    if not isinstance(expression, str):
        return np.full(len(rows), expression)
    if expression in rows:
        return rows[expression].to_numpy()
    # The expressions are the generator's own, and are Python but for the sign of equality.
    return np.asarray(eval(expression.replace(" = ", " == "), {}, rows))


def ratio(above, below):
    """The factor that takes one sum to another. Where both are 0, nothing needs to move."""
    if np.any((below == 0) & (above != 0)):
        raise Unsuitable("A class is empty in some replicate.")
    return np.divide(above, below, out=np.ones_like(below), where=below != 0)


@dataclass
class Weights:
    rows: pd.DataFrame
    status: np.ndarray  # the first letter of each row's disposition
    w: np.ndarray  # rows x (the full sample and the replicates)
    factors: np.ndarray  # the replicate factors, in the same shape
    coefficients: np.ndarray
    apart: np.ndarray  # the rows that were left on another scale than the respondents
    determined: bool = True  # whether the manual determines the replicates
    large_fractions: bool = False  # whether some PSUs had a chance over 10%
    relaxed: bool = False  # whether a fit missed its controls, which is less exact
    narrowed: bool = False  # whether a step was for respondents only
    adjusted: bool = False  # whether this weight has had a step other than `impute`
    after: dict = field(default_factory=dict)  # the weight after each step, by name

    def copy(self):
        return replace(self, w=self.w.copy(), apart=self.apart.copy(), after=dict(self.after))

    def take(self, at):
        """The rows at these places."""
        return replace(
            self,
            rows=self.rows.iloc[at].reset_index(drop=True),
            status=self.status[at],
            w=self.w[at],
            factors=self.factors[at],
            apart=self.apart[at],
            after={},
        )

    def respondents(self):
        """The respondents, in the order of their ids."""
        at = np.flatnonzero(self.having("r"))
        return self.take(at[np.argsort(self.rows.id.to_numpy()[at])])

    def column(self, expression):
        return evaluate(self.rows, expression)

    def having(self, dispositions):
        return np.isin(self.status, list(dispositions))

    def within(self, keys):
        """The rows of a step that still carry weight."""
        return self.column(keys.get("where", True)).astype(bool) & self.w.any(axis=1)

    def covered(self, keys):
        """The rows that a step with the key `covers` adjusts."""
        if keys.get("covers") == "frame":
            return self.needed(self.within(keys))
        return self.within(keys) & self.having("r")

    def others(self, keys):
        """The rows of such a step that it does not adjust."""
        return self.within(keys) & ~self.covered(keys)

    def needed(self, rows):
        if (rows & self.apart).any():
            raise Refused("needs the weight of")
        return rows

    def classes(self, by, among):
        """A mask for each combination of `by`, in sorted order, under its levels as text."""
        if not listed(by):
            return {(): among}
        columns = [self.column(name) for name in listed(by)]
        found = {}
        for levels in sorted(set(zip(*(column[among] for column in columns), strict=True))):
            same = [column == level for column, level in zip(columns, levels, strict=True)]
            found[tuple(str(level).lower() for level in levels)] = among & np.all(same, axis=0)
        return found

    def scale(self, rows, total, size=None):
        """Multiply these rows by what takes their sum of weight x size to the total."""
        size = np.ones(len(rows)) if size is None else size
        self.w[rows] *= ratio(total, size[rows] @ self.w[rows])
