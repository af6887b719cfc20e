"""The rule of each kind of step, from docs/steps.md. Each changes the state that it is given."""

import numpy as np
import pandas as pd

from generator.naive import classes, solver
from generator.naive.controls import equations, other_weight
from generator.naive.weights import Unsuitable, listed, ratio


def base(state, keys, survey):
    w = state.column(keys.get("weight", 1.0)) * state.column(keys.get("hits", 1))
    for probability in listed(keys.get("probability")):
        w = w / state.column(probability)
    rows = state.within(keys)
    state.w[rows] *= w[rows, None]


def factor(state, keys, survey):
    rows, value = state.within(keys), state.column(keys["value"]).astype(float)
    if np.isnan(value[rows]).any():
        if not state.narrowed:
            raise Unsuitable("Only after a step for respondents may the others lack a factor.")
        state.apart |= rows & ~state.having("r")
        rows &= state.having("r")
    state.w[rows] *= value[rows, None]


def impute(state, keys, survey):
    """The data are such that all the donors of a class agree."""
    # Imputation needs no weights, so it may cover units that were left on another scale.
    rows = state.within(keys) if keys.get("covers") == "frame" else state.covered(keys)
    filled = {}
    for variable in keys["variables"]:
        reported = state.rows[variable]
        values = reported.copy()
        if substitute := keys.get("substitutes", {}).get(variable):
            values = values.mask(rows & values.isna(), state.rows[substitute])
        for members in state.classes(keys["by"], rows).values():
            if values[members].isna().any():
                donors = values[members].dropna().unique()
                if len(donors) != 1:
                    raise Unsuitable("The value would depend on the donor.")
                values = values.mask(members & values.isna(), donors[0])
        filled[variable] = values
    state.rows = state.rows.assign(**filled)


def merged(state, keys, rows, takers):
    """The classes of `by`, after any collapsing."""
    found = state.classes(keys.get("by"), rows)
    if "collapse" not in keys:
        return list(found.values())
    lists = classes.collapsed(state, found, takers, keys["collapse"])
    return [np.any([found[level] for level in levels], axis=0) for levels in lists]


def move(state, members, takers, size):
    state.scale(members & takers, size[members] @ state.w[members], size)
    state.w[members & ~takers] = 0


# These make respondents stand for the others, if no step has moved the others' weight.
FITS = ("poststratify", "rake", "calibrate", "pseudo_weight", "normalize")


def add_response_variance(state):
    """No finite population correction applies to response, so replicates get random moves."""
    state.determined &= not state.large_fractions


def eligibility(state, keys, survey):
    add_response_variance(state)
    rows, known = state.needed(state.within(keys) & state.having("rniu")), state.having("rni")
    for members in merged(state, keys, rows, known):
        move(state, members, known, np.ones(len(rows)))


def model_matrix(rows, predictors):
    """An intercept, numbers as they are, and the levels of the others but for the first."""
    x = pd.get_dummies(rows[predictors], drop_first=True).to_numpy(float)
    return np.column_stack([np.ones(len(rows)), x])


def nonresponse(state, keys, survey):
    add_response_variance(state)
    rows, responded = state.needed(state.within(keys) & state.having("rn")), state.having("r")
    if responded[rows].all():
        return
    found = merged(state, keys, rows, responded)
    if "tree" in keys:
        found = [leaf for node in found for leaf in classes.tree(state, node, keys["tree"])]
    if model := keys.get("propensity"):
        x, inverse = model_matrix(state.rows, model["predictors"]), model["use"] == "inverse"
        w = (state.w if inverse else state.w[:, :1]) * rows[:, None]
        p = 1 / (1 + np.exp(-x @ solver.logistic(x[rows], w[rows], x[responded].T @ w[responded])))
        if inverse:
            state.w[rows] *= (responded[:, None] / p)[rows]
            return
        bands = classes.quantile_classes(p[:, 0], rows, model["classes"])
        found = [members & band for members in found for band in bands]
    for members in found:
        move(state, members, responded, state.column(keys.get("size", 1.0)))


def stand_for_others(state, keys):
    """Respondents who are fitted to known totals stand for the step's other rows."""
    if keys.get("covers") != "frame":
        state.narrowed = True
        if not keys.get("shares") or "population" in keys:
            state.w[state.others(keys)] = 0


def poststratify(state, keys, survey):
    rows, by = state.covered(keys), keys["by"]
    if "controls_from" in keys:
        read = keys | {"controls_from": keys["controls_from"] | {"margins": [by]}}
    elif isinstance(keys["controls"], dict):
        read = keys | {"controls": {by[0]: keys["controls"]}}
    else:
        read = keys
    controls, _, totals = equations(state, read, survey, rows, {})
    total = {control.levels: totals[at] for at, control in enumerate(controls)}
    found = state.classes(by, rows)
    lists = [[level] for level in found]
    if "collapse" in keys:
        lists = classes.collapsed(state, found, rows, keys["collapse"])
    for levels in lists:
        members = np.any([found[level] for level in levels], axis=0)
        quantity = state.column(keys.get("quantity", 1.0))
        state.scale(members, sum(total[level] for level in levels), quantity)
    stand_for_others(state, keys)


def limit(state, keys, side, rows):
    """Each row's `min` or `max` in each replicate. It is measured on the full sample."""
    if side not in keys:
        return np.full(state.w.shape, np.inf if side == "max" else -np.inf)
    rule = keys[side] if isinstance(keys[side], dict) else {"value": keys[side]}
    if "among" in rule:
        rows = state.covered({"where": rule["among"]})
    values = np.zeros(len(rows))
    for members in state.classes(rule.get("by"), np.ones(len(rows), bool)).values():
        w = state.w[members & rows, 0]
        if "quantile" in rule:
            values[members] = np.quantile(w, rule["quantile"])
        else:
            values[members] = (
                rule.get("value", 0)
                + rule.get("mean", 0) * w.mean()
                + rule.get("median", 0) * np.median(w)
            )
    if keys.get("replicate_limits") == "same":
        return values[:, None] * (state.w != 0)
    return values[:, None] * state.factors


def merged_controls(state, controls, x, totals, rows, rule):
    """Each margin is collapsed by itself, and the controls of merged levels are added up."""
    place = {(control.variables, control.levels): at for at, control in enumerate(controls)}
    merges = []
    for margin in dict.fromkeys(control.variables for control in controls):
        for levels in classes.collapsed(state, state.classes(list(margin), rows), rows, rule):
            merges.append(np.isin(range(len(controls)), [place[margin, level] for level in levels]))
    return x @ np.transpose(merges), np.array(merges) @ totals


def calibrate(state, keys, survey):
    rows, by = state.covered(keys), listed(keys.get("by"))
    low, high = (limit(state, keys, side, rows) for side in ("min", "max"))
    for levels, members in state.classes(by, rows).items():
        group = dict(zip(by, levels, strict=True))
        controls, x, totals = equations(state, keys, survey, members, group)
        if "collapse" in keys:
            x, totals = merged_controls(state, controls, x, totals, members, keys["collapse"])
        d = state.w[members]
        if "equal_within" in keys:
            household = state.column(keys["equal_within"])[members]
            x = pd.DataFrame(x).groupby(household).transform("mean").to_numpy()
            if not np.allclose(d, pd.DataFrame(d).groupby(household).transform("first"), 1e-12, 0):
                raise Unsuitable("The members of a household have unequal weights.")
        method = keys.get("method", "linear")
        weights_at = solver.calibration(d, method, keys.get("bounds"), low[members], high[members])
        if keys.get("relax"):
            soft = [control.variables[0] not in keys.get("firm", []) for control in controls]
            w = solver.solve_relaxed(x, weights_at, totals, totals * np.array(soft)[:, None])
            state.relaxed = True
        else:
            w = solver.solve(x, weights_at, totals)[0]
        if (w < 0.02 * d * w.sum() / d.sum()).any():
            raise Unsuitable("A weight would be negative, or nearly so.")
        state.w[members] = w
    stand_for_others(state, keys)


def rake(state, keys, survey):
    calibrate(state, keys | {"method": "raking"}, survey)


def pseudo_weight(state, keys, survey):
    rows, predictors = state.covered(keys), keys["predictors"]
    reference = other_weight(state, keys["reference"], survey)
    both = pd.concat([state.rows.loc[rows, predictors], reference.rows[predictors]])
    own, theirs = np.split(model_matrix(both, predictors), [rows.sum()])
    b = solver.logistic(theirs, reference.w, own.T @ state.w[rows])
    state.w[rows] *= 1 + np.exp(-own @ b)
    stand_for_others(state, keys)


def trim(state, keys, survey):
    rows, smooth = state.covered(keys), keys.get("smooth", "full")
    lows, highs = (limit(state, keys, side, rows) for side in ("min", "max"))
    by = listed(keys.get("by"))
    if isinstance(keys.get("max"), dict):
        by = by + listed(keys["max"].get("by"))
    for members in state.classes(by, rows).values():
        w, low, high = state.w[members], lows[members], highs[members]
        cut, total = np.clip(w, low, high) * (w != 0), w.sum(axis=0)
        if smooth == "once":
            if (np.isclose(w, high, 1e-6, 0) & (w != 0)).any():
                raise Unsuitable("Rounding would decide whether a weight is within its limit.")
            free = cut == w
            c = ratio(total - (cut * ~free).sum(axis=0), (w * free).sum(axis=0))
            cut = np.where(free, c * w, cut)
        elif smooth == "full":
            weights_at = solver.calibration(w, "raking", None, low, high)
            cut = solver.solve(np.ones((len(w), 1)), weights_at, total[None])[0]
        state.w[members] = cut
    state.narrowed |= keys.get("covers") != "frame"


def leave_others_apart(state, keys):
    state.apart |= state.others(keys)
    state.narrowed |= keys.get("covers") != "frame"


def composite(state, keys, survey):
    def merit(level, members):
        n, w = members.sum(), state.w[members, 0]
        if keys["method"] != "effective":
            return keys["factors"][level] if keys["method"] == "fixed" else n
        clustering = sum(
            (n / len(set(state.column(level["unit"])[members])) - 1) * level["icc"]
            for level in keys.get("clusters", [])
        )
        return n / (1 + clustering + w.var() / w.mean() ** 2)

    for cell in state.classes(keys.get("by"), state.covered(keys)).values():
        samples = state.classes(keys["sample"], cell)
        merits = [merit(level, members) for (level,), members in samples.items()]
        for members, own in zip(samples.values(), merits, strict=True):
            state.w[members] *= own / sum(merits)
    leave_others_apart(state, keys)


def normalize(state, keys, survey):
    for members in state.classes(keys.get("by"), state.covered(keys)).values():
        state.scale(members, keys.get("total", members.sum()))
    leave_others_apart(state, keys)


def assert_(state, keys, survey):
    """The generated assertions hold, or only warn."""


def macro(state, keys, survey):
    """The macros of `variants.MACROS`. A cell is the units of one class and one disposition."""
    for members in state.classes(keys["by"], state.within(keys)).values():
        for disposition in set(state.status[members]):
            cell = members & state.having(disposition)
            weight = state.w[cell].sum(axis=0)
            if keys["call"] == "by_count":
                state.w[cell] *= 1 + keys["args"]["most"] / cell.sum()
            elif keys["call"] == "by_mean_weight":
                units = state.factors[cell].sum(axis=0)
                state.w[cell] *= np.abs(ratio(20 * units, weight)) ** keys["args"]["power"]
            else:
                amount = state.column(keys["sums"]["amount"])[cell] @ state.w[cell]
                state.w[cell] *= (ratio(amount, weight) / 8) ** keys["args"]["power"]


RULES = {
    rule.__name__.rstrip("_"): rule
    for rule in (
        *(base, factor, impute, eligibility, nonresponse, poststratify, rake, calibrate),
        *(pseudo_weight, trim, composite, normalize, assert_, macro),
    )
}
