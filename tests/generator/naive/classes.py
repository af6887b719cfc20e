"""Classes that are searched for: by collapsing, by a tree, or by propensity."""

from math import erfc, sqrt

import numpy as np

from generator.naive.weights import Unsuitable


def collapsed(state, classes, takers, rule):
    """Lists of neighbours among `classes`, joined until each list meets the rule."""
    least = 1 if rule is True else rule["min_respondents"]
    joined, open_ = [], []
    for level in classes:
        open_.append(level)
        rows = np.any([classes[level] for level in open_], axis=0) & takers
        if rows.sum() >= least and state.w[rows].any(axis=0).all():
            joined.append(open_)
            open_ = []
    if not joined:
        return [open_]
    joined[-1] += open_
    return joined


def tree(state, node, keys, depth=0):
    """The leaves of a chi-square tree whose predictors have two levels each."""
    responded, splits = state.having("r"), []
    rate = responded[node].mean()
    if rate in (0, 1) or depth == keys.get("max_depth", 4):
        return [node]
    for predictor in keys["predictors"]:
        sides = list(state.classes(predictor, node).values())
        if len(sides) == 2 and min(side.sum() for side in sides) >= keys["min_size"]:
            between = sum(side.sum() * (responded[side].mean() - rate) ** 2 for side in sides)
            splits.append((erfc(sqrt(between / (rate * (1 - rate)) / 2)), sides))
    if not splits:
        return [node]
    p, sides = min(splits, key=lambda split: split[0])
    # The manual does not say whether a predictor that cannot split counts in the correction.
    if p < keys["alpha"] < p * len(keys["predictors"]):
        raise Unsuitable("The split depends on the details of the correction.")
    if p >= keys["alpha"]:
        return [node]
    return [leaf for side in sides for leaf in tree(state, side, keys, depth + 1)]


def quantile_classes(score, among, count):
    """Classes of equally many rows. Equal scores stay together."""
    cuts = np.quantile(score[among], np.arange(1, count) / count, method="inverted_cdf")
    number = (score[:, None] > cuts + 1e-12).sum(axis=1)
    return [among & (number == n) for n in range(count)]
