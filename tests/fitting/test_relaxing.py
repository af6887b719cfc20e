"""`relax`, against R's quadprog and by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from designs import REFERENCE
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
    weigh,
)

EXPECTED = json.loads((REFERENCE / "weighting.json").read_text("utf-8"))["relaxed"]
SAMPLE = pd.read_csv(REFERENCE / "sample.csv")
CONTROLS = {"sex": {"f": 9500, "m": 6500}, "age": {"1": 3000, "2": 8000, "3": 5000}, "x": 130000}
TIGHT = {"controls": CONTROLS, "bounds": [0.7, 1.3], "relax": True}


@pytest.mark.parametrize(("name", "firm"), [("soft", []), ("firm", ["sex"])])
def test_agrees_with_quadprog(tmp_path, name, firm):
    project = weigh(tmp_path, SAMPLE, BASE, {"calibrate": TIGHT | {"firm": firm}})
    weights = finals(project).values
    close(weights, EXPECTED[name], 1e-4)
    missed = project.sql("from meta.checks").set_index("check")
    close(missed.observed["age = 2"], weights[SAMPLE.age == 2].sum())
    assert missed["limit"]["age = 2"] == 8000 and ("sex = f" in missed.index) != bool(firm)
    assert "The full sample misses" in notices(project)
    assert "missed controls" in project.estimate("mean", "y").flag[0]


def test_a_cap_by_hand(tmp_path):
    """Two units can give a only 8 of its 10. The least chi-square leaves b and the one level of the
    other margin to share those 2 in proportion to their controls, 10 and 20."""
    sample = {"id": range(6), "w": [3] * 6, "v": list("aabbbb"), "one": ["all of us"] * 6}
    controls = {
        "variable": ["v", "v", "one"],
        "level": ["a", "b", "all of us"],
        "total": [10, 10, 20],
    }
    rake = {"rake": {"controls": "totals", "max": 4, "relax": True}}
    project = weigh(tmp_path, sample, BASE, rake, tables={"totals": controls})
    close(finals(project), [4, 4, *[(10 + 2 / 3) / 4] * 4], 1e-6)
    assert "misses its control of 10" in project.explain("main", "0")["class"].iloc[2]
    project = weigh(tmp_path, sample, BASE, rake, tables={"totals": controls | {"firm": [0, 0, 1]}})
    close(finals(project), [4, 4, 3, 3, 3, 3], 1e-6)


def test_one_hard_replicate_does_not_stop_the_run(tmp_path):
    sample = simulated().assign(rare=lambda d: (d.stratum == 1) & (d.psu == 1) & (d.age == 1))
    keys = {"controls": MARGINS | {"rare": {"true": 250, "false": 9750}}}
    made = {"design": CLUSTERED, "replicates": {"method": "jkn"}}
    assert "replicate 1" in refusal(weigh, tmp_path, sample, BASE, {"rake": keys}, **made)
    exact = finals(weigh(tmp_path, sample, BASE, {"rake": keys}))
    keys |= {"relax": True, "firm": ["sex", "age = 1"]}
    project = weigh(tmp_path, sample, BASE, {"rake": keys}, **made)
    weights = replicates(project)
    close(weights.final_weight, exact)
    close(weights[sample.sex.values == "f"].sum(), np.full(13, 5200))
    missed = project.sql("from meta.checks").set_index("check")
    assert all(name.endswith("in replicate 1") for name in missed.index)
    close(missed.observed["rare = true in replicate 1"], 0, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"firm": "age"}, "The `firm` controls cannot all be met"),
        ({"firm": "sx"}, "Did you mean 'sex'"),
    ],
)
def test_refusals(tmp_path, keys, said):
    assert said in refusal(weigh, tmp_path, SAMPLE, BASE, {"calibrate": TIGHT | keys})


def test_a_fit_that_is_cut_short_is_refused(tmp_path):
    said = refusal(weigh, tmp_path, SAMPLE, BASE, {"calibrate": TIGHT | {"max_iterations": 8}})
    assert "did not converge" in said and "is off by" in said and "`max_iterations`" in said


def test_a_replicate_that_is_cut_short_is_refused(tmp_path):
    """The full sample meets its controls as it is, and the bounds keep the replicates from them."""
    sample = simulated(strata=2)
    sample["z"] = sample.x + sample.y / 100
    controls = {name: sample.w @ sample[name] for name in "xz"}
    controls["sex"] = sample.groupby("sex").w.sum().to_dict()
    step = {"controls": controls, "bounds": [0.9, 1.1], "relax": True, "max_iterations": 6}
    made = {"design": CLUSTERED, "replicates": {"method": "jk2"}}
    said = refusal(weigh, tmp_path, sample, BASE, {"calibrate": step}, **made)
    assert "did not converge" in said and "in replicate" in said


def test_the_recorded_misses_are_those_of_the_weights(tmp_path):
    project = weigh(tmp_path, SAMPLE, BASE, {"calibrate": TIGHT})
    observed = project.sql("from meta.checks").set_index("check").observed
    reached = finals(project).groupby(SAMPLE.age.values).sum()
    close([observed[f"age = {age}"] for age in reached.index], reached, 1e-13)
