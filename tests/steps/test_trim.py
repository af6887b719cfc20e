"""`trim` and `normalize`."""

import numpy as np
import pytest

from surveydb import Project

from helpers import (
    BASE,
    CLUSTERED,
    close,
    finals,
    refusal,
    replicates,
    simulated,
    totals_by,
    warned,
    weigh,
)

SMALL = {"id": range(4), "w": [1, 2, 5, 12]}
SAMPLE = simulated().assign(w=lambda s: s.x**1.5)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            {"max": 7},
            [2, 4, 7, 7],
        ),  # 12 is cut; spreading 5 lifts the 5 past 7 too, which leaves 6 for 1 and 2
        ({"max": 7, "smooth": "once"}, [13 / 8, 26 / 8, 65 / 8, 7]),  # EFAS (14): (20 - 7) / 8
        ({"max": 7, "smooth": "none"}, [1, 2, 5, 7]),
        ({"min": 3}, [3, 3, 70 / 17, 168 / 17]),
        ({"max": {"mean": 2}, "smooth": "none"}, [1, 2, 5, 10]),
        ({"max": {"median": 2}, "smooth": "none"}, [1, 2, 5, 7]),
        (
            {"max": {"quantile": 0.75}, "min": {"quantile": 0.25}, "smooth": "none"},
            [1.75, 2, 5, 6.75],
        ),
        ({"min": 5, "max": 5}, [5, 5, 5, 5]),
    ],
)
def test_by_hand(tmp_path, keys, expected):
    close(finals(weigh(tmp_path, SMALL, BASE, {"trim": keys})), expected, 1e-11)


def test_one_pass_says_when_it_overshoots(tmp_path):
    assert "past the limits" in warned(
        weigh, tmp_path, SMALL, BASE, {"trim": {"max": 7, "smooth": "once"}}
    )


def test_impossible_limits_say_what_is_feasible(tmp_path):
    assert "a `max` of at least 5" in refusal(weigh, tmp_path, SMALL, BASE, {"trim": {"max": 4}})
    assert "a `min` of at most 5" in refusal(weigh, tmp_path, SMALL, BASE, {"trim": {"min": 6}})


@pytest.mark.parametrize("limits", ["same", "scaled"])
def test_every_replicate_keeps_class_totals_and_limits(tmp_path, limits):
    keys = {"design": CLUSTERED, "replicates": {"method": "jk2"}}
    before = weigh(tmp_path / "a", SAMPLE, BASE, **keys)
    after = weigh(
        tmp_path / "b",
        SAMPLE,
        BASE,
        {"trim": {"min": 6, "max": 55, "by": "sex", "replicate_limits": limits}},
        **keys,
    )
    close(totals_by(after, SAMPLE, "sex"), totals_by(before, SAMPLE, "sex"), 1e-11)
    share = replicates(before).div(SAMPLE.w.to_numpy(), axis=0).round(9)
    weights = replicates(after)
    assert ((weights == 0) == (share == 0)).all().all()
    scaled = (weights / share if limits == "scaled" else weights)[share > 0]
    close([scaled.min(), scaled.max()], [[6] * 7, [55] * 7])


def test_limits_that_bite_harder_in_replicates_are_pointed_out(tmp_path):
    keys = {"design": CLUSTERED, "replicates": {"method": "brr"}}
    same = {"replicate_limits": "same"}
    assert "standard errors wrong" in warned(
        weigh, tmp_path, SAMPLE, BASE, {"trim": {"max": 90} | same}, **keys
    )
    assert "same in all replicates" in Project(tmp_path).estimate("mean", "y").flag[0]
    assert "replicate_limits: scaled" in refusal(
        weigh, tmp_path, SAMPLE, BASE, {"trim": {"max": 40} | same}, **keys
    )
    assert not warned(weigh, tmp_path, SAMPLE, BASE, {"trim": {"max": 40}}, **keys)


def test_a_cap_that_cuts_nothing_leaves_the_error_alone(tmp_path):
    keys = {"design": CLUSTERED, "replicates": {"method": "brr"}}
    capped, free = (
        weigh(tmp_path, SAMPLE, BASE, *steps, **keys).estimate("mean", "y")
        for steps in ([{"trim": {"max": SAMPLE.w.max()}}], [])
    )
    close(capped.se, free.se)
    assert capped.flag[0] is None


@pytest.mark.parametrize("step", ["trim", "rake"])
def test_the_share_of_replication_that_limits_undo(tmp_path, step):
    """Each pair has weights 10 and 10. Doubling one gives 20, cut to 18: 2 of a change of 20."""
    pairs = {"id": range(40), "stratum": np.arange(40) // 2, "psu": [1, 2] * 20, "w": 10, "all": 1}
    spec = {"max": 18, "replicate_limits": "same"} | (
        {"controls": {"all": {"1": 400}}} if step == "rake" else {}
    )
    keys = {"design": CLUSTERED, "replicates": {"method": "jk2"}}
    assert "undo 10%" in warned(weigh, tmp_path, pairs, BASE, {step: spec}, **keys)
    assert not warned(weigh, tmp_path / "wide", pairs, BASE, {step: spec | {"max": 20}}, **keys)


def test_normalize(tmp_path):
    close(finals(weigh(tmp_path, SMALL, BASE, "normalize")), np.array(SMALL["w"]) / 5)
    project = weigh(
        tmp_path,
        SAMPLE,
        BASE,
        {"normalize": {"total": 100, "by": "sex"}},
        design=CLUSTERED,
        replicates={"method": "jkn"},
    )
    close(totals_by(project, SAMPLE, "sex"), np.full((2, 13), 100))


def test_scaled_limits_that_cannot_hold_give_way_unless_asked_for(tmp_path):
    """The level `thin` lies in one PSU, which Fay's method halves, and its cap with it."""
    sample = simulated().assign(w=10, level=lambda s: np.where(s.id % 12 == 1, "thin", "rest"))
    rake = {"controls": {"level": {"thin": 1000, "rest": 4400}}, "max": 30}
    keys = {"design": CLUSTERED, "replicates": {"method": "fay"}}
    assert "cannot hold" in warned(weigh, tmp_path, sample, BASE, {"rake": rake}, **keys)
    assert "same in all replicates" in Project(tmp_path).estimate("mean", "y").flag[0]
    scaled = {"rake": rake | {"replicate_limits": "scaled"}}
    assert "no solution" in refusal(weigh, tmp_path, sample, BASE, scaled, **keys)


def test_a_few_cases_are_cut_to_a_limit_measured_on_all(tmp_path):
    """NALS 3.2.2. The mean is 4, and the weight of 9 is not among the chosen."""
    sample = {"id": range(8), "w": [1, 1, 1, 1, 1, 1, 9, 17]}
    step = {"max": {"mean": 2, "among": "true"}, "where": "id = 7", "smooth": "none"}
    close(finals(weigh(tmp_path, sample, BASE, {"trim": step})), [1, 1, 1, 1, 1, 1, 9, 8])
