"""`rake` and `calibrate`."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import surveydb
from surveydb.chain import terms
from surveydb.fitting import systems

from helpers import (
    BASE,
    CLUSTERED,
    MARGINS,
    close,
    finals,
    notices,
    refusal,
    replicates,
    simulated,
    totals_by,
    warned,
    weigh,
)

SAMPLE = simulated()
JACKKNIFE = {"design": CLUSTERED, "replicates": {"method": "jk2"}}


def assert_margins(project, margins=MARGINS, sample=SAMPLE):
    for name, levels in margins.items():
        found = totals_by(project, sample, name)
        close(found.T, [list(levels.values())] * found.shape[1], 1.01e-8)


def test_two_by_two_by_hand(tmp_path):
    """Raking keeps the odds ratio, here 4: with all margins 3, the cells are 2, 1, 1, 2."""
    sample = {"id": range(5), "a": [1, 1, 1, 2, 2], "b": [1, 1, 2, 1, 2], "w": [1, 3, 1, 5, 5]}
    project = weigh(
        tmp_path, sample, BASE, {"rake": {"controls": {"a": {1: 3, 2: 3}, "b": {1: 3, 2: 3}}}}
    )
    close(finals(project), [0.5, 1.5, 1, 1, 2])
    assert project.sql("select arg_max(misfit, iteration) from meta.iterations").iloc[0, 0] <= 1e-8


@pytest.mark.parametrize("method", ["jkn", "fay", "bootstrap"])
def test_raking_and_exponential_calibration_agree(tmp_path, method):
    keys = {"design": CLUSTERED, "replicates": {"method": method}}
    raked = weigh(tmp_path / "a", SAMPLE, BASE, {"rake": {"controls": MARGINS}}, **keys)
    assert_margins(raked)
    calibrated = weigh(
        tmp_path / "b",
        SAMPLE,
        BASE,
        {"calibrate": {"method": "raking", "controls": MARGINS}},
        **keys,
    )
    close(replicates(raked), replicates(calibrated))


def test_the_levels_factors_multiply_to_a_units(tmp_path):
    """Within each group, a later margin's factors leave the total weight as it is."""
    sample = SAMPLE.assign(half=SAMPLE.id % 2)
    rows = [(h, v, k, t * (1 + h)) for h in (0, 1) for v in MARGINS for k, t in MARGINS[v].items()]
    controls = pd.DataFrame(rows, columns=["half", "variable", "level", "total"])
    step = {"rake": {"controls": "controls", "by": "half"}}
    project = weigh(tmp_path, sample, BASE, step, tables={"controls": controls}, **JACKKNIFE)
    levels = project.sql("from meta.classes").set_index("definition")
    sex, age = (
        levels.factor[
            [f"half = {h}, {name} = {v}" for h, v in zip(sample.half, sample[name], strict=True)]
        ]
        for name in MARGINS
    )
    close(finals(project), sample.w * sex.to_numpy() * age.to_numpy())
    close((finals(project) / age.to_numpy()).groupby(sample.half.to_numpy()).sum(), [1e4, 2e4])
    history = project.sql("from meta.iterations order by iteration")
    assert set(history.replicates) == {"all"} and history.misfit.is_monotonic_decreasing


@pytest.mark.parametrize(
    ("kind", "sweeps"), [("rake", False), ("rake", True), ("calibrate", False)]
)
def test_blocks_and_sparse_solves_change_nothing(tmp_path, monkeypatch, kind, sweeps):
    sample = simulated(rows=3000).assign(area=lambda s: s.id % 23, trade=lambda s: s.id % 7)
    margins = MARGINS | {
        "area": dict.fromkeys(range(23), 10000 / 23),
        "trade": dict.fromkeys(range(7), 10000 / 7),
    }
    whole = weigh(tmp_path / "a", sample, BASE, {kind: {"controls": margins}}, **JACKKNIFE)
    monkeypatch.setattr(terms, "BLOCK_SLOTS", 1)
    monkeypatch.setattr(systems, "DENSE_UP_TO", 1)
    if sweeps:
        monkeypatch.setattr("surveydb.steps.rake.MOST_COEFFICIENTS", 0)
    split = weigh(tmp_path / "b", sample, BASE, {kind: {"controls": margins}}, **JACKKNIFE)
    assert "block_2_n" in split.compile(bookkeeping=True)
    close(replicates(split), replicates(whole))
    assert_margins(split, margins, sample)


@pytest.mark.parametrize("kind", ["rake", "calibrate"])
def test_crossed_margins_that_share_a_variable(tmp_path, kind):
    sample = SAMPLE.assign(big=SAMPLE.x > 8)
    by_age = {"f * 1": 100, "f * 2": 300, "f * 3": 200, "m * 1": 150, "m * 2": 150, "m * 3": 100}
    by_size = {"f x false": 350, "f x true": 250, "m x no": 220, "m x yes": 180}
    project = weigh(
        tmp_path,
        sample,
        BASE,
        {kind: {"controls": {"sex * age": by_age, "sex x big": by_size}}},
        **JACKKNIFE,
    )
    close(totals_by(project, sample, ["sex", "age"]).rep_3, list(by_age.values()))
    close(totals_by(project, sample, ["sex", "big"]).rep_3, list(by_size.values()))


def test_raking_within_groups_is_raking_each_group(tmp_path):
    sample = SAMPLE.assign(half=SAMPLE.stratum % 2)
    other = {"sex": {"f": 100, "m": 300}, "age": {"1": 100, "2": 200, "3": 100}}
    together = weigh(
        tmp_path / "a", sample, BASE, {"rake": {"by": "half", "controls": {0: MARGINS, 1: other}}}
    )
    steps = [
        {"rake": {"where": f"half = {half}", "controls": margins}}
        for half, margins in enumerate((MARGINS, other))
    ]
    close(finals(together), finals(weigh(tmp_path / "b", sample, BASE, *steps)))


@pytest.mark.parametrize("kind", ["rake", "calibrate"])
def test_contradictory_margins(tmp_path, kind):
    sample = SAMPLE.assign(twin=SAMPLE.sex)
    message = refusal(
        weigh,
        tmp_path,
        sample,
        BASE,
        {kind: {"controls": {"sex": MARGINS["sex"], "twin": {"f": 6000, "m": 4000}}}},
    )
    assert "cannot all be met" in message and re.search(r"(sex|twin) = \w is off by \d", message)


def test_nearly_equal_margins_that_can_be_met_are_met(tmp_path):
    sample = SAMPLE.assign(
        twin=np.where(SAMPLE.id <= 6, SAMPLE.sex.map({"f": "m", "m": "f"}), SAMPLE.sex)
    )
    margins = {"sex": MARGINS["sex"], "twin": {"f": 5150, "m": 4850}}
    assert_margins(weigh(tmp_path, sample, BASE, {"rake": {"controls": margins}}), margins, sample)


def test_running_out_of_iterations_is_failure(tmp_path):
    step = {"controls": MARGINS, "max_iterations": 1}
    message = refusal(weigh, tmp_path, SAMPLE, BASE, {"rake": step})
    assert "Raise `max_iterations`" in message and "cannot" not in message
    message = refusal(weigh, tmp_path, SAMPLE, BASE, {"rake": step | {"max": 30}})
    assert "Raise `max_iterations`" in message and "not shown to be infeasible" in message
    assert "cannot" not in message and "no solution" not in message


def test_linear_calibration_is_the_regression_estimator(tmp_path):
    project = weigh(tmp_path, SAMPLE, BASE, {"calibrate": {"controls": {"x": 81000, "y": 440000}}})
    x, w = SAMPLE[["x", "y"]].to_numpy(), SAMPLE.w.to_numpy()
    close(finals(project), w * (1 + x @ np.linalg.solve(x.T * w @ x, [81000, 440000] - w @ x)))


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_signed_variable_with_a_total_of_zero(tmp_path, method):
    sample = SAMPLE.assign(balance=(SAMPLE.x - 7.5) * 1e6)
    project = weigh(
        tmp_path,
        sample,
        BASE,
        {"calibrate": {"method": method, "controls": MARGINS | {"balance": 0}}},
        **JACKKNIFE,
    )
    assert_margins(project)
    assert np.abs(sample.balance.to_numpy() @ replicates(project).to_numpy()).max() < 1e-9 * (
        sample.balance.abs() @ sample.w
    )


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_bounds_hold_or_a_feasible_pair_is_named(tmp_path, method):
    def calibrate(bounds):
        return weigh(
            tmp_path,
            SAMPLE,
            BASE,
            {"calibrate": {"method": method, "bounds": bounds, "controls": MARGINS}},
        )

    message = refusal(calibrate, [0.95, 1.05])
    low, high = map(
        float, re.search(r"`bounds: \[(\S+), (\S+)\]` would be feasible", message).groups()
    )
    project = calibrate([low, high])
    assert_margins(project)
    assert (finals(project).to_numpy() / SAMPLE.w).between(low - 1e-12, high + 1e-12).all()


@pytest.mark.parametrize(("cap", "floor"), [(38, None), (34, 11)])
def test_raking_with_caps_meets_caps_and_margins(tmp_path, cap, floor):
    project = weigh(
        tmp_path,
        SAMPLE,
        BASE,
        {"rake": {"controls": MARGINS, "max": cap, "min": floor, "replicate_limits": "same"}},
        **JACKKNIFE,
    )
    assert_margins(project)
    weights = replicates(project)
    assert (weights.max() == cap).all() and weights[weights > 0].min().min() >= (floor or 0)
    assert (weights.rep_1 == 0).sum() == 40


def test_an_impossible_cap_names_a_feasible_one(tmp_path):
    message = refusal(weigh, tmp_path, SAMPLE, BASE, {"rake": {"controls": MARGINS, "max": 22}})
    cap = float(re.search(r"`max: (\S+)` would be feasible", message)[1])
    assert_margins(weigh(tmp_path, SAMPLE, BASE, {"rake": {"controls": MARGINS, "max": cap}}))


def test_one_weight_for_a_household(tmp_path):
    home = SAMPLE.id // 3
    sample = SAMPLE.assign(home=home, w=15 + home % 9, stratum=home % 6, psu=home // 6 % 2)
    step = {
        "calibrate": {
            "controls": MARGINS | {"x": 80000},
            "equal_within": "home",
            "method": "raking",
        }
    }
    project = weigh(tmp_path, sample, BASE, step, **JACKKNIFE)
    assert_margins(project, sample=sample)
    close(sample.x.to_numpy() @ replicates(project).to_numpy(), [80000] * 7)
    assert replicates(project).groupby(home.to_numpy()).agg(np.ptp).max().max() < 1e-10
    assert "different weights" in refusal(weigh, tmp_path, sample.assign(w=SAMPLE.w), BASE, step)


def test_negative_weights_are_pointed_out(tmp_path):
    assert "negative" in warned(
        weigh, tmp_path, SAMPLE, BASE, {"calibrate": {"controls": MARGINS | {"x": 140000}}}
    )


def test_a_later_step_that_undoes_an_earlier_one_is_pointed_out(tmp_path):
    rake, trim = {"rake": {"controls": MARGINS}}, {"trim": {"max": 26}}
    assert "'rake' no longer holds after 'trim'" in warned(
        weigh, tmp_path, SAMPLE, BASE, rake, trim
    )
    assert "'trim' no longer holds after 'rake'" in warned(
        weigh, tmp_path, SAMPLE, BASE, trim, rake
    )
    assert not warned(
        weigh, tmp_path, SAMPLE, BASE, rake, {"trim": {"max": 36, "by": ["sex", "age"]}}
    )


def test_one_line_raking_of_data_frames():
    shuffled = SAMPLE.sample(frac=1, random_state=1).drop(columns="id").reset_index(drop=True)
    raked = surveydb.rake(shuffled, MARGINS, weight="w")
    pd.testing.assert_series_equal(raked.x, shuffled.x)
    close(raked.groupby("age").final_weight.sum(), [3000, 4500, 2500])


def tightest_cap(sample, margins, floor):
    """The least `max` that goes with this `min`, by linear programming."""
    x = [
        sample[name].astype(str) == str(level)
        for name, levels in margins.items()
        for level in levels
    ]
    rows = len(sample)
    return linprog(
        np.r_[np.zeros(rows), 1],
        A_ub=np.c_[np.eye(rows), -np.ones(rows)],
        b_ub=np.zeros(rows),
        A_eq=np.c_[np.array(x, float), np.zeros(len(x))],
        b_eq=[total for levels in margins.values() for total in levels.values()],
        bounds=(floor, None),
    ).fun


@pytest.mark.parametrize(
    ("seed", "scale", "method"),
    [(1, 1e-6, {}), (2, 1e9, {"method": "linear"})],
)
def test_limits_are_met_or_disproved_as_linear_programming_says(tmp_path, seed, scale, method):
    random = np.random.default_rng(seed)
    first = random.integers(0, 3, 90)
    related = {
        name: np.where(random.random(90) < 0.6, first, random.integers(0, 3, 90)) for name in "abc"
    }
    sample = pd.DataFrame({"id": range(90), "w": scale * random.lognormal(3, 1, 90), **related})
    truth = pd.Series(random.lognormal(3, 0.3, 90) * 2.0 ** (sample.a - sample.b))
    margins = {name: truth.groupby(sample[name]).sum().to_dict() for name in "abc"}
    cap = tightest_cap(sample, margins, 2)

    def fit(high):
        step = method | {"controls": margins, "min": 2, "max": high}
        return weigh(tmp_path, sample, BASE, {"calibrate" if method else "rake": step})

    project = fit(1.001 * cap)
    assert_margins(project, margins, sample)
    assert finals(project).between(2, 1.001 * cap).all()
    message = refusal(fit, 0.999 * cap)
    assert "The limits leave no solution" in message and "its units can give" not in message


@pytest.mark.parametrize("keys", [{"method": "linear"}, {"method": "logit", "bounds": [0, 1e8]}])
def test_groups_on_any_scale_are_each_fitted_as_if_alone(tmp_path, keys):
    """The same rows twice, with starting weights 1e9 and 1e-6 times their controls."""
    controls = MARGINS | {"x": 80000, "balance": 0}
    one = SAMPLE.assign(balance=SAMPLE.y - 44)
    halves = [one.assign(half=0, w=one.w * 1e9), one.assign(half=1, w=one.w / 1e6, id=one.id + 480)]
    step = {"calibrate": keys | {"by": "half", "controls": {0: controls, 1: controls}}}
    project = weigh(tmp_path, pd.concat(halves), BASE, step, **JACKKNIFE)
    first, second = np.split(replicates(project).to_numpy(), 2)
    close(first, second, 1e-2 if "bounds" in keys else 1e-6)
    for weights in (first, second):
        close(one.x @ weights, 80000, 1.01e-8)
        close((one.sex == "f") @ weights, 5200, 1.01e-8)
        close(one.balance @ weights, 0, abs=1e-5)
    assert "dropping" not in notices(project)


def test_newton_takes_over_from_sweeps_at_any_scale(tmp_path, monkeypatch):
    monkeypatch.setattr("surveydb.steps.rake.MOST_COEFFICIENTS", 0)
    twin = np.where(SAMPLE.id <= 6, SAMPLE.sex.map({"f": "m", "m": "f"}), SAMPLE.sex)
    sample = SAMPLE.assign(twin=twin, w=SAMPLE.w / 1e7)
    margins = {"sex": MARGINS["sex"], "twin": {"f": 5150, "m": 4850}}
    project = weigh(tmp_path, sample, BASE, {"rake": {"controls": margins}})
    assert_margins(project, margins, sample)
    assert 60 < project.sql("select count(*) from meta.iterations").iloc[0, 0] < 75


def test_a_level_out_of_reach_in_a_replicate_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(systems, "DENSE_UP_TO", 1)
    keys = {"design": CLUSTERED, "replicates": {"method": "brr"}}
    step = {"controls": MARGINS, "max": 34, "replicate_limits": "same"}
    message = refusal(weigh, tmp_path, SAMPLE, BASE, {"rake": step}, **keys)
    assert re.search(r"In replicate \d+, age = 2 needs 4,500 and .* give at most", message)
    assert "replicate_limits: scaled" in message
    step["replicate_limits"] = "scaled"
    assert_margins(weigh(tmp_path, SAMPLE, BASE, {"rake": step}, **keys))


def test_limits_are_not_blamed_for_contradictory_margins(tmp_path):
    step = {"controls": {"sex": MARGINS["sex"], "twin": {"f": 6000, "m": 4000}}, "max": 500}
    message = refusal(weigh, tmp_path, SAMPLE.assign(twin=SAMPLE.sex), BASE, {"rake": step})
    assert "cannot all be met" in message and "limits" not in message


@pytest.mark.parametrize(("divisor", "follows"), [(1.1, False), (4, True), (1e6, True)])
def test_relative_limits_follow_controls_on_another_scale(tmp_path, divisor, follows):
    sample = SAMPLE.assign(w=SAMPLE.w / divisor)
    step = {"rake": {"controls": MARGINS, "min": 11, "max": {"mean": 1.6}}}
    project = weigh(tmp_path, sample, BASE, step)
    mean = 10000 / len(sample) if follows else sample.w.mean()
    close(finals(project).agg(["min", "max"]), [11, 1.6 * mean])
    assert ("relative `max` is multiplied" in notices(project)) == follows


def test_only_units_far_below_their_levels_are_called_dropped(tmp_path):
    sample = {"id": range(4), "a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "w": [1] * 4}
    lopsided = {"a": {1: 1e3, 2: 1e8}, "b": {1: 1e3, 2: 1e8}}
    assert not warned(weigh, tmp_path, sample, BASE, {"rake": {"controls": lopsided}})
    # Without the third unit, the second is left with the difference between two margins.
    sample = pd.DataFrame(sample).drop(2)
    tight = {"a": {1: 1e6 + 1, 2: 1e6}, "b": {1: 1e6, 2: 1e6 + 1}}
    message = warned(weigh, tmp_path, sample, BASE, {"rake": {"controls": tight}})
    assert "all but dropping" in message and "expect 3.75e+05" in message
