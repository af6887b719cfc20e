"""The replicate factors of a design."""

import numpy as np

from generator.naive.weights import evaluate


def has_large_fractions(rows, design):
    """Whether any PSU is a certainty, or its stratum has a sampling fraction over 10%."""
    if "population" not in design:
        return "certainty" in design or "left_to_later_stages" in design
    strata = rows.groupby(design["strata"])
    fractions = strata[design.get("psu", "id")].nunique() / strata[design["population"]].max()
    return bool((fractions > 0.1).any())


def jackknife(rows, design):
    """Rows x replicates that each drop a PSU, and the replicates' coefficients.

    The rows that meet `left_to_later_stages` are in PSUs that add no variance of their own.
    """
    stratum, psu = (rows[name].to_numpy() for name in (design["strata"], design.get("psu", "id")))
    certain = np.zeros(len(rows), bool)
    if "certainty" in design:
        certain = rows[design["certainty"]].to_numpy()
    random = ~certain & ~evaluate(rows, design.get("left_to_later_stages", False))
    strata = []
    for level in np.unique(stratum):
        inside = (stratum == level) & random
        units = [inside & (psu == name) for name in np.unique(psu[inside])]
        population = rows[design["population"]][inside].max() if "population" in design else np.inf
        strata.append((units, len(units) / population))
        # A certainty PSU is a stratum, with alternate rows as its two halves.
        for name in np.unique(psu[(stratum == level) & certain]):
            ids = np.sort(rows.id[(stratum == level) & (psu == name)])
            strata.append(([np.isin(rows.id, ids[half::2]) for half in (0, 1)], 0))
    columns, coefficients = [], []
    for units, fraction in strata:
        if fraction == 1:
            continue
        n, inside = len(units), np.any(units, axis=0)
        for dropped in units:
            columns.append(np.where(dropped, 0, np.where(inside, n / (n - 1), 1)))
            coefficients.append((1 - fraction) * (n - 1) / n)
    return np.column_stack(columns), np.array(coefficients)
