"""Weighting written out on a matrix of rows x replicates, from the manual and without SQL."""

import numpy as np

from surveydb.design.hadamard import hadamard, next_order


def variance_strata(sample):
    """Each stratum's sampling fraction, and its units as row masks with their numbers of rows."""
    strata = []
    for _, part in sample.groupby("stratum"):
        inside = sample.index.isin(part.index)
        random, sure = (sorted(set(part.psu[part.certain == flag])) for flag in (False, True))
        fraction = len(random) / (part.psus.iloc[0] - len(sure))
        strata.append(
            (fraction, [inside & (sample.psu == psu).to_numpy() for psu in random], False)
        )
        for psu in sure:
            rows = part.id[part.psu == psu].sort_values()
            strata.append((0, [sample.id.isin(rows[half::2]).to_numpy() for half in (0, 1)], True))
    return strata


def halves(larger, smaller, move, reach, one_way):
    """The factors of two halves when the first would change by `move`, at most by `reach`."""
    ratio = np.sqrt(smaller / larger)
    if ratio < 1 and one_way:
        move = -abs(move)
    elif ratio < 1:
        down = min(ratio / reach, 1)
        move *= down if move > 0 else np.sqrt(2 - down**2)
    return [1 + move * ratio, max(1 - move / ratio, 0)]


def replicate_factors(sample, method):
    """A column for the full sample and for each replicate, and the replicates' coefficients."""
    strata = variance_strata(sample)
    columns, coefficients = [np.ones(len(sample))], []

    def place(column, units, factors, split, reach=1):
        if split:
            sizes = [unit.sum() for unit in units]
            factors = halves(*sizes, factors[0] - 1, reach, method == "jk2")
        for unit, factor in zip(units, factors, strict=True):
            column[unit] = round(factor, 14)

    if method == "fay":
        signs = np.array(hadamard(next_order(len(strata) + 1)))[1:]
        for replicate in range(signs.shape[1]):
            columns.append(np.ones(len(sample)))
            coefficients.append(4 / signs.shape[1])
            for (_, units, split), sign in zip(strata, signs[:, replicate], strict=False):
                spread = np.sqrt(len(units) - 1)
                factors = [1 + sign / 2 * spread] + [1 - sign / 2 / spread] * (len(units) - 1)
                place(columns[-1], units, factors, split, 0.5)
    else:
        for fraction, units, split in strata:
            n = len(units)
            for dropped in range(method == "jk2", n):
                columns.append(np.ones(len(sample)))
                coefficients.append(1 if method == "jk2" else (1 - fraction) * (n - 1) / n)
                place(columns[-1], units, [(at != dropped) * n / (n - 1) for at in range(n)], split)
    return np.column_stack(columns), np.array(coefficients)


class Weights:
    def __init__(self, rows, shares, weights):
        self.rows, self.shares, self.weights = rows, shares, weights
        self.responded = (rows.status == "r").to_numpy()

    def classes(self, by, among):
        return [among & (self.rows[by] == level).to_numpy() for level in sorted(set(self.rows[by]))]

    def factor(self, value):
        self.weights *= self.rows.eval(value).to_numpy()[:, None]

    def move(self, by, givers, takers):
        giving, taking = (self.rows.status.isin(list(s)).to_numpy() for s in (givers, takers))
        for members in self.classes(by, giving | taking):
            total = self.weights[members].sum(axis=0)
            self.weights[members & taking] *= total / self.weights[members & taking].sum(axis=0)
        self.weights[giving] = 0

    def eligibility(self, by):
        self.move(by, "u", "rni")

    def nonresponse(self, by):
        self.move(by, "n", "r")

    def scale(self, by, totals, among):
        for members, total in zip(self.classes(by, among), totals, strict=True):
            self.weights[members] *= total / self.weights[members].sum(axis=0)

    def poststratify(self, by, controls, covers="respondents"):
        among = self.responded if covers == "respondents" else np.ones(len(self.rows), bool)
        self.scale(by, controls.values(), among)
        self.weights[~among] = 0

    def rake(self, controls, tolerance):
        own = self.weights[self.responded].sum(axis=0)
        shares = sum(controls["sex"].values()) == 1
        for _ in range(200):
            for by, totals in controls.items():
                self.scale(
                    by, [t * (own if shares else 1) for t in totals.values()], self.responded
                )
        if not shares:
            self.weights[~self.responded] = 0

    def trim(self, max):
        """Cut at the cap, and give the excess to the others until none is above it."""
        weights = self.weights[self.responded]
        caps = np.quantile(weights[:, 0], max["quantile"]) * self.shares[self.responded]
        total = weights.sum(axis=0)
        for _ in range(200):
            weights = np.minimum(weights, caps)
            free = weights < caps
            weights *= 1 + free * (total - weights.sum(axis=0)) / (weights * free).sum(axis=0)
        self.weights[self.responded] = weights

    def apply(self, steps):
        for step in steps:
            [(kind, keys)] = step.items()
            getattr(self, kind)(**keys)
        return self
