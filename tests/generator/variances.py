"""A linearised error must be near the jackknife's, or be flagged."""

import re
from dataclasses import dataclass

import numpy as np

from generator.data import OUTCOMES
from generator.naive.estimates import estimate

STATISTICS = ["total", "mean"]
# The two methods agree only to first order, and a class has some tens of respondents.
NEAR = 1.1
# Controls can fix an estimate almost exactly. Its errors may then differ by this share of the
# error that it would have in a simple random sample.
FLOOR = 0.03
# Where replicates hold random moves, their error may stray by so many of its standard deviations.
DEVIATIONS = 4
# These flags describe the sample or the result. They do not say that a method falls short.
NO_EXCUSE = re.compile(r"n <|cv >|PSUs <|few PSUs|se is 0|no variation")


def is_flagged(flag):
    parts = flag.split("; ") if isinstance(flag, str) else []
    return any(not NO_EXCUSE.match(part) for part in parts)


@dataclass
class Jackknife:
    """The product's errors from replicates, as a table of estimates for each statistic."""

    replicates: int
    estimates: dict


def replicated(found):
    estimates = {statistic: found.estimates(statistic, "replicates") for statistic in STATISTICS}
    return Jackknife(len(found.coefficients), estimates)


def lies_between(se, ends, near, floor):
    return min(ends) / near - floor <= se <= max(ends) * near + floor


def room_for_random_moves(se, se_without_moves, replicates):
    """The factor by which random moves can take a jackknife's error from the true one, `se`.

    If they raise its variance from V0 to V on average, then the variance that R replicates give
    has itself a variance of about 2 (V^2 - V0^2) / R.
    """
    determined = min(se_without_moves / se, 1) ** 4 if se > 0 else 1
    return np.exp(DEVIATIONS * np.sqrt((1 - determined) / (2 * replicates)))


def check(recipe, found, statistic, jackknife, exact, tally):
    """Yield the faults. `jackknife` is the product's, or None if the naive one is complete.

    Where a limit or a thin class bends the estimator, exact linearisation is itself not near the
    jackknife. The error may then lie anywhere between the two. `exact()` gives the naive weights
    of the infinitesimal jackknife, which is exact linearisation.
    """
    naive = estimate(recipe.expected.respondents(), statistic)
    rows = found.estimates(statistic, "linearised")
    for at, (se, flag) in enumerate(zip(rows.se.to_numpy(float), rows.flag, strict=True)):
        wanted, near, floor = naive.se[at], NEAR, FLOOR * naive.simple_se[at]
        flagged = is_flagged(flag)
        if jackknife:
            theirs = jackknife.estimates[statistic].iloc[at]
            near *= room_for_random_moves(se, naive.se[at], jackknife.replicates)
            wanted, flagged = float(theirs.se), flagged or is_flagged(theirs.flag)
        if lies_between(se, [wanted], near, floor):
            tally["linearised errors near the jackknife's"] += 1
            continue
        if flagged:
            tally["linearised errors not near the jackknife's, and flagged"] += 1
            continue
        infinitesimal = estimate(exact().respondents(), statistic).se[at]
        # The naive replicates lack the random moves, so the variance that those add is put back.
        infinitesimal = np.sqrt(max(infinitesimal**2 + wanted**2 - naive.se[at] ** 2, 0))
        if lies_between(se, [wanted, infinitesimal], near, floor):
            tally["linearised errors near only the infinitesimal jackknife's"] += 1
        else:
            yield (
                f"linearised error: {statistic} of {OUTCOMES[at]} has {se:.4g}, the jackknife "
                f"{wanted:.4g} and the infinitesimal jackknife {infinitesimal:.4g}"
            )
