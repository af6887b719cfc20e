"""Controls that have sampling error, and pseudo-weights, against R and by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from surveydb import Project

from designs import REFERENCE
from helpers import BASE, CLUSTERED, close, finals, refusal, replicates, weigh, weight, write

EXPECTED = json.loads((REFERENCE / "weighting.json").read_text("utf-8"))
SAMPLE = pd.read_csv(REFERENCE / "sample.csv")
FIRST, SECOND = SAMPLE[SAMPLE.stratum <= 5], SAMPLE[SAMPLE.stratum > 5]
JACKKNIFE = {"design": CLUSTERED, "replicates": {"method": "jkn"}}
BOTH = ("replicates", "linearised")
LEVELS = {"variable": ["sex", "sex", "age", "age", "age"], "level": ["f", "m", 1, 2, 3]}


def errors(project, statistic, variance):
    asked = ["sex = 'f'", "sex = 'm'", "age = 1", "age = 2", "age = 3"]
    return project.estimate(statistic, asked, variance=variance).se


def against_second(folder, *steps, theirs=JACKKNIFE, **keys):
    weights = {"main": weight(*steps, **keys), "other": weight(BASE, **theirs) | {"from": "second"}}
    project = write(folder, {"weights": weights}, sample=FIRST, second=SECOND)
    project.run()
    return project


def test_stated_errors_come_back_as_those_of_the_totals(tmp_path):
    controls = LEVELS | {"total": [8300, 7700, 5000, 6000, 5000], "se": [90, 80, 60, None, 75]}
    made = {"design": CLUSTERED, "replicates": {"method": "bootstrap", "count": 20}}
    rake = {"rake": {"controls": "totals"}}
    project = weigh(tmp_path, SAMPLE, BASE, rake, tables={"totals": controls}, **made)
    for variance in BOTH:
        close(errors(project, "total", variance), [90, 80, 60, 0, 75], 1e-5, 1e-3)
    assert "sex = f (its control has an se of 90)" in project.explain("main", "1")["class"].values
    rake["rake"]["se"] = 0
    project = weigh(tmp_path, SAMPLE, BASE, rake, tables={"totals": controls}, **made)
    assert errors(project, "total", "replicates").max() < 1e-3


def test_shares_get_the_covariance_of_a_multinomial_in_every_wave(tmp_path):
    shares = np.array([0.52, 0.48, 0.3, 0.45, 0.25])
    stated = np.sqrt(shares * (1 - shares) / 2000)
    rake = {"rake": {"controls": "shares", "by": "block", "se": "moe / 1.645"}}
    tables = {"shares": LEVELS | {"share": 100 * shares, "moe": 164.5 * stated}}
    project = weigh(tmp_path, SAMPLE, BASE, rake, tables=tables, **JACKKNIFE)
    for variance in BOTH:
        close(errors(project, "mean", variance), stated, 1e-5)
        ratio = project.estimate("ratio", ["age = 1", "age = 3"], variance=variance)
        close(ratio.se, [1.2 * np.sqrt((1 / 0.3 + 1 / 0.25) / 2000)], 0.02)


def test_a_covariance_matrix_in_a_project_its_macros_and_its_release(tmp_path):
    expected = EXPECTED["estimated"]
    controls = {"variable": ["sex", "sex", "x"], "level": ["f", "m", None]}
    matrix = pd.DataFrame(expected["covariance"], *[["sexf", "sexm", "x"]] * 2).iloc[::-1, ::-1]
    tables = {"totals": controls | {"total": expected["controls"]}, "spread": matrix.reset_index()}
    step = {"calibrate": {"controls": "totals", "covariance": "spread"}}
    project = weigh(tmp_path, FIRST, BASE, step, tables=tables, design=CLUSTERED)
    close(project.estimate("total", "y")[["estimate", "se"]].T, [expected["total"], expected["se"]])
    close(project.sql("select se from survey_total('main', y)").se, expected["se"])
    project.release(tmp_path / "public" / "survey.duckdb", columns=["x", "y"], mask=True)
    close(Project(tmp_path / "public").estimate("total", "y").se, expected["se"])


@pytest.mark.parametrize("count", [16, 6, 40])
def test_controls_from_another_survey_bring_its_error(tmp_path, count):
    expected, origin = EXPECTED["estimated"], {"weight": "other", "margins": "sex", "totals": "x"}
    made = {"design": CLUSTERED, "replicates": {"method": "bootstrap", "count": count}}
    project = against_second(tmp_path, BASE, {"calibrate": {"controls_from": origin}}, **made)
    found = project.estimate("total", "y", weight="main", variance="linearised")
    close(found.se, expected["se"])
    assert found.flag[0] is None
    x = np.column_stack([FIRST.sex == "f", FIRST.sex == "m", FIRST.x])
    totals = replicates(project).values.T @ x
    moves = totals[1:] - expected["controls"]
    close(moves.T @ moves / (count - 1), expected["covariance"], 1e-5)


def test_a_survey_without_replicates_flags_the_rows(tmp_path):
    step = {"poststratify": {"by": "sex", "controls_from": {"weight": "other"}}}
    project = against_second(tmp_path, BASE, step, theirs={})
    assert "error of the controls" in project.estimate("mean", "y", weight="main").flag[0]


@pytest.mark.parametrize(
    ("se", "said"),
    [
        ([90, 80, -1, 0, 0], "a standard error of -1"),
        ([90, 0, 0, 0, 0], "contradict each other"),
        ([9e4, 9e4, 9e4, 9e4, 9e4], "falls below 0"),
    ],
)
def test_impossible_errors(tmp_path, se, said):
    tables = {"totals": LEVELS | {"total": [8300, 7700, 5000, 6000, 5000], "se": se}}
    rake = {"rake": {"controls": "totals"}}
    assert said in refusal(weigh, tmp_path, SAMPLE, BASE, rake, tables=tables, **JACKKNIFE)


def test_pseudo_weights_agree_with_r(tmp_path):
    step = {"reference": "other", "predictors": ["sex", "x"], "categorical": "age"}
    made = {"replicates": {"method": "jk1"}}
    project, expected = (
        against_second(tmp_path, {"pseudo_weight": step}, **made),
        EXPECTED["pseudo"],
    )
    close(finals(project), expected["weights"])
    for variance, within in zip(BOTH, (0.06, 1e-7), strict=True):
        found = project.estimate("mean", "y", weight="main", variance=variance)
        close(found.estimate, expected["mean"])
        close(found.se, expected["se"], within)


def test_pseudo_weights_of_one_variable_are_its_poststrata(tmp_path):
    step = {
        "pseudo_weight": {"reference": {"weight": "other", "where": "x > 3"}, "predictors": "sex"}
    }
    project = against_second(tmp_path, step)
    ratios = SECOND[SECOND.x > 3].groupby("sex").w.sum() / FIRST.sex.value_counts()
    close(finals(project), FIRST.sex.map(ratios))
    own = project.estimate("total", "sex = 'f'", weight="main")
    theirs = project.estimate("total", "sex = 'f' and x > 3", weight="other")
    close(own.se, theirs.se)
    large = {"factor": 100}
    assert "must add up to the population" in refusal(against_second, tmp_path, large, step)


SEXES = {"variable": ["sex", "sex"], "level": ["f", "m"], "share": [0.5, 0.5], "se": [0.02, 0.02]}


@pytest.mark.parametrize("later", ["normalize", {"poststratify": {"controls": {"total": 1e7}}}])
def test_a_later_change_of_scale_leaves_the_error_of_a_share(tmp_path, later):
    project = weigh(
        tmp_path, SAMPLE, BASE, {"rake": {"controls": "sexes"}}, later, tables={"sexes": SEXES}
    )
    close(project.estimate("mean", "sex = 'f'").se, [0.02])


def test_shares_leave_a_total_that_was_fixed_before(tmp_path):
    steps = (
        {"rake": {"controls": {"age": {"1": 5e3, "2": 6e3, "3": 5e3}}}},
        {"rake": {"controls": "sexes"}},
    )
    project = weigh(tmp_path, SAMPLE, BASE, *steps, tables={"sexes": SEXES | {"se": 0}})
    assert project.estimate("total", "1").se[0] < 1e-6


def test_weights_that_share_an_error_are_flagged_together(tmp_path):
    step = {"pseudo_weight": {"reference": "other", "predictors": "sex"}}
    weights = {
        "main": weight(step, replicates={"method": "grouped"}),
        "other": weight(BASE, **JACKKNIFE) | {"from": "second"},
        "both": {"stack": ["main", "other"]},
    }
    project = write(tmp_path, {"weights": weights}, sample=FIRST, second=SECOND)
    project.run()
    assert "the parts share" in project.estimate("mean", "y", weight="both").flag[0]
    assert "both share" in project.test_difference("y", weight="main", versus="other").flag[0]
