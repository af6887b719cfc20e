"""What a tracker needs: shares for every wave, limits by wave, and levels without a control."""

import numpy as np
import pytest

from helpers import BASE, CLUSTERED, close, finals, refusal, replicates, simulated, warned, weigh

SHARES = {"sex": {"f": 0.52, "m": 0.48}, "age": {"1": 0.3, "2": 0.45, "3": 0.25}}
TABLE = {
    "variable": ["sex", "sex", "age", "age", "age"],
    "level": ["f", "m", 1, 2, 3],
    "share": [0.52, 0.48, 0.3, 0.45, 0.25],
}
WAVES = simulated(rows=540).assign(wave=lambda d: 1 + d.index // 180, w=lambda d: d.w**2 * d.wave)
FAY = {"design": CLUSTERED, "replicates": {"method": "fay"}}


def raked_by_hand(sample, margins, cap=np.inf):
    """Each margin scales its levels to their shares of the weight that those levels have."""
    free = sample.w.to_numpy(float, copy=True)
    for _ in range(500):
        for variable, shares in margins.items():
            inside = [(sample[variable].astype(str) == level).to_numpy() for level in shares]
            now = np.minimum(free, cap)
            whole = sample.w.sum() if np.all(np.any(inside, 0)) else now[np.any(inside, 0)].sum()
            for rows, share in zip(inside, shares.values(), strict=True):
                free[rows] *= share * whole / now[rows].sum()
    return np.minimum(free, cap)


@pytest.mark.parametrize("controls", [SHARES, "targets"])
def test_one_set_of_shares_and_a_cap_for_each_wave(tmp_path, controls):
    rake = {"by": "wave", "controls": controls, "max": {"quantile": 0.95, "by": "wave"}}
    project = weigh(tmp_path, WAVES, BASE, {"rake": rake}, tables={"targets": TABLE})
    waves = [wave for _, wave in WAVES.groupby("wave")]
    expected = [raked_by_hand(wave, SHARES, wave.w.quantile(0.95)) for wave in waves]
    close(finals(project), np.concatenate(expected), 1e-6)
    assert (
        f"max = {waves[2].w.quantile(0.95):.8g}" in project.explain("main", "540")["class"].values
    )


def test_a_new_wave_changes_no_earlier_weight(tmp_path, as_if_large):
    limit = {"max": {"mean": 1.8, "by": "wave"}, "min": {"median": 0.4, "by": "wave"}}
    rake = {"by": "wave", "controls": SHARES, "population": 1e6}
    steps = BASE, {"trim": limit}, {"rake": rake | limit}, {"normalize": {"by": "wave"}}
    before = replicates(weigh(tmp_path / "two", WAVES[:360], *steps, **FAY))
    as_if_large()
    project = weigh(tmp_path / "three", WAVES, *steps, **FAY)
    close(replicates(project)[:360], before, 1e-6)
    close(before.final_weight.max(), 1.8)
    assert "'rake' no longer holds" not in warned(project.run)


def test_a_trim_by_wave_by_hand(tmp_path):
    sample = {"id": range(6), "wave": [1, 1, 1, 2, 2, 2], "w": [1, 2, 9, 10, 20, 30]}
    project = weigh(tmp_path, sample, BASE, {"trim": {"max": {"mean": 1.25, "by": "wave"}}})
    close(finals(project), [7 / 3, 14 / 3, 5, 35 / 3, 70 / 3, 25])
    assert "1 at a limit; max 25" in project.explain("main", "5")["class"].iloc[-1]


def test_totals_do_not_serve_every_group(tmp_path):
    rake = {"by": "wave", "controls": {"sex": {"f": 5200, "m": 4800}}}
    assert "do not say which wave" in refusal(weigh, tmp_path, WAVES, BASE, {"rake": rake})


GENDERS = simulated().assign(sex=lambda d: d.sex.mask(d.id % 11 == 0, "x").mask(d.id % 37 == 0))
OTHERS = {"uncontrolled": {"sex": ["X", None]}}


def test_levels_without_a_control_stay_in_the_other_margins(tmp_path, as_if_large):
    as_if_large()
    project = weigh(tmp_path, GENDERS, BASE, {"rake": {"controls": SHARES} | OTHERS}, **FAY)
    weights = replicates(project)
    by_sex = weights.groupby(GENDERS.sex.values).sum()
    close(by_sex.loc["f"] / by_sex.loc["m"], [0.52 / 0.48] * weights.shape[1])
    close(weights[GENDERS.age.values == 2].sum() / weights.sum(), [0.45] * weights.shape[1])
    # Within an age, the others' factor is the geometric mean of the two, weighted by their shares.
    logs = (
        np.log(weights.final_weight.values / GENDERS.w).groupby([GENDERS.sex, GENDERS.age]).mean()
    )
    close(logs["x"], 0.52 * logs["f"] + 0.48 * logs["m"], abs=1e-9)
    close(weights.final_weight, raked_by_hand(GENDERS, SHARES), 0.01)
    for variance in ("replicates", "linearised"):
        ratio = project.estimate("mean", "sex = 'f'", where="sex in ('f', 'm')", variance=variance)
        others = project.estimate("mean", "coalesce(sex, '') = 'x'", variance=variance)
        assert ratio.se[0] < 1e-8 and others.se[0] > 0.003


def test_a_level_without_a_control_in_two_crossed_margins(tmp_path):
    sample = GENDERS.assign(big=GENDERS.x > 8)
    by_age = {"f * 1": 10, "f * 2": 20, "f * 3": 25, "m * 1": 20, "m * 2": 15, "m * 3": 10}
    by_size = {"f * true": 20, "f * false": 35, "m * true": 25, "m * false": 20}
    rake = {"controls": {"sex * age": by_age, "sex * big": by_size}, "shares": True} | OTHERS
    weights = finals(weigh(tmp_path, sample, BASE, {"rake": rake})).values
    close(weights[sample.age == 1].sum() / weights.sum(), 0.3)
    close(weights[sample.sex == "f"].sum() / weights[sample.sex == "m"].sum(), 55 / 45)
    assert (weights / sample.w).between(0.3, 3).all()


def test_a_level_is_controlled_or_not(tmp_path):
    rake = {"controls": SHARES, "uncontrolled": {"sex": ["x", "m", None]}}
    assert "'m' of sex has a control" in refusal(weigh, tmp_path, GENDERS, BASE, {"rake": rake})


def test_a_limit_measured_on_other_rows_keeps_their_scale(tmp_path):
    sample = {"id": range(6), "w": [100, 100, 1, 1, 1, 5], "late": [0, 0, 1, 1, 1, 1]}
    cap = {"mean": 1.5, "among": "late = 0"}
    rake = {"where": "late = 1", "controls": {"late": {"1": 420}}, "max": cap}
    close(finals(weigh(tmp_path, sample, BASE, {"rake": rake})), [100, 100, 90, 90, 90, 150])


def test_limits_by_wave_that_are_the_same_in_all_replicates(tmp_path):
    trim = {"max": {"mean": 2, "by": "wave"}, "replicate_limits": "same"}
    weights = replicates(weigh(tmp_path, WAVES, BASE, {"trim": trim}, **FAY))
    close(weights.max(axis=1).groupby(WAVES.wave.values).max(), 2 * WAVES.groupby("wave").w.mean())
