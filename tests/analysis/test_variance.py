"""Variance estimation where R is no guide: hand calculations, and cases that must be refused."""

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveydb import Project
from surveydb.analysis.differences import Side, pooled_deviation
from surveydb.engine.render import sql

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    refusal,
    simulated,
    warned,
    weigh,
    weight,
    write,
)

SAMPLE = simulated()
LONELY = {
    "id": range(5),
    "w": 1,
    "stratum": [1, 1, 2, 3, 3],
    "psu": [1, 2, 1, 1, 2],
    "y": [1, 3, 10, 4, 7],
}


def test_a_stratum_with_one_psu_is_named(tmp_path):
    assert "stratum = 2" in warned(weigh, tmp_path, LONELY, BASE, design=CLUSTERED)
    message = refusal(Project(tmp_path).estimate, "total", "y")
    assert all(word in message for word in ("stratum = 2", "certainty", "centre", "merge"))
    assert "stratum = 2" in refusal(Project(tmp_path).sql, "from survey_total('main', y)")


@pytest.mark.parametrize(
    ("choice", "variance"),
    [
        ("certainty", 4 + 9),
        ("centre", 4 + 9 + 5**2),
        ("average", 13 * 3 / 2),
        ("merge", 4 + 18 * 3 / 2),
    ],
)
def test_choices_for_one_psu_by_hand(tmp_path, choice, variance):
    design = CLUSTERED | {"single_psu": choice}
    project = weigh(tmp_path, LONELY, BASE, design=design)
    close(project.estimate("total", "y").se ** 2, [variance])
    close(project.sql("from survey_total('main', y)").se ** 2, [variance])
    if choice != "centre":
        close(
            weigh(tmp_path, LONELY, BASE, design=design, replicates={"method": "jkn"})
            .estimate("total", "y")
            .se
            ** 2,
            [variance],
        )


@pytest.mark.parametrize("made", [None, {"method": "jkn"}, {"method": "fay"}])
def test_a_domain_in_one_psu_has_no_interval(tmp_path, made):
    project = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED, replicates=made)
    for statistic in ("mean", "total", "quantile"):
        [row] = project.estimate(statistic, "y", where="stratum = 1 and psu = 1").to_dict("records")
        assert row["se"] is None and row["ci_low"] is None and "cannot be estimated" in row["flag"]


def test_supplied_replicates_reveal_a_domain_in_one_psu(tmp_path):
    sample = {"id": range(4), "w": 2, "w1": [3, 3, 1, 1], "w2": [1, 1, 3, 3], "y": [1, 2, 3, 5]}
    project = weigh(
        tmp_path, sample, BASE, replicates={"method": "fay", "rho": 0.5, "columns": "w1..w2"}
    )
    assert "cannot be estimated" in project.estimate("mean", "y", where="id < 2").flag[0]


def test_zero_weights_are_not_counted_and_masked_psus_stay(tmp_path):
    sample = {"id": range(4), "w": [1, 1, 0, 1], "y": [2, 4, 9, None]}
    row = weigh(tmp_path, sample, BASE).estimate("total", "y").iloc[0]
    close([row.n, row.df, row.se**2], [2, 3, 4 * np.var([2, 4, 0, 0], ddof=1)])


def test_population_must_be_a_count(tmp_path):
    assert "not a sampling fraction" in refusal(
        weigh, tmp_path, SAMPLE, BASE, design=CLUSTERED | {"population": "0.1"}
    )
    assert "varies within stratum = 1" in refusal(
        weigh, tmp_path, SAMPLE, BASE, design=CLUSTERED | {"population": "10 + psu"}
    )


def test_a_census_has_no_sampling_error(tmp_path):
    row = weigh(tmp_path, LONELY, BASE, design={"population": "5"}).estimate("mean", "y").iloc[0]
    assert (row.se, row.ci_low, row.ci_high) == (0, 5, 5)


SHARES = {"sex": {"f": 0.52, "m": 0.48}, "age": {"1": 0.3, "2": 0.45, "3": 0.25}}


@pytest.mark.parametrize(
    "steps",
    [
        [{"rake": {"controls": SHARES}}],
        [{"poststratify": {"by": "sex", "quantity": "x", "controls": {"f": 40000, "m": 38000}}}],
        [
            {"poststratify": {"by": "sex", "controls": MARGINS["sex"]}},
            {"calibrate": {"controls": {"x": 80000}}},
        ],
        [{"poststratify": {"by": "sex", "controls": MARGINS["sex"]}}, {"factor": "age"}],
        [{"poststratify": {"by": "age", "controls": MARGINS["age"], "covers": "frame"}}],
        [{"normalize": {"total": 9000}}],
    ],
)
def test_linearisation_agrees_with_the_jackknife_in_large_samples(tmp_path, steps):
    """The jackknife repeats the steps, and so shows independently what they do to the variance."""
    codes = {"column": "status", "respondent": ["r", "n", "u"], "ineligible": "i"}
    sample = simulated(rows=6000, strata=20, psus=10)
    sample["w"] *= (1 + sample.psu / 10) / 18
    project = weigh(
        tmp_path,
        sample,
        BASE,
        *steps,
        design=CLUSTERED,
        disposition=codes,
        replicates={"method": "jkn"},
    )
    replicated, linearised = (
        project.estimate("total", ["y", "x > 8"], variance=way).se
        for way in ("replicates", "linearised")
    )
    close(linearised, replicated, 0.04)


def test_flags_follow_the_recipe_and_the_options(tmp_path):
    project = write(
        tmp_path,
        {"weights": {"main": weight(BASE, design=CLUSTERED)}, "flags": {"min_n": 100}},
        sample=SAMPLE,
    )
    project.run()
    assert set(project.estimate("mean", "y", by="stratum", df="domain").flag) == {"n < 100"}
    assert set(
        project.estimate("mean", "y", by="stratum", min_n=0, max_cv=1e-9, min_psus=3).flag
    ) == {"few PSUs: 1 df, not 6; cv > 1e-09; PSUs < 3"}


def test_a_proportion_of_zero(tmp_path):
    project = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED)
    logit = project.estimate("proportion", "sex", by="sex").iloc[1]
    assert (logit.estimate, logit.flag) == (0, "no variation") and pd.isna(logit.ci_high)
    exact = project.estimate("proportion", "sex", by="sex", interval="korn-graubard").iloc[1]
    close([exact.ci_low, exact.ci_high], [0, 1 - 0.025 ** (1 / exact.n)])


def test_bad_requests(tmp_path):
    project = weigh(tmp_path, SAMPLE, BASE, disposition=CODES)
    assert "Did you mean 'stratum'" in refusal(project.estimate, "mean", "y", by="startum")
    assert "nothing to estimate" in refusal(project.estimate, "mean", "y", where="x < 0")
    assert "nullif" in refusal(project.estimate, "mean", "y / (age - 1)")
    assert "must be a number" in refusal(project.estimate, "mean", "sex")
    assert "no replicates" in refusal(project.estimate, "mean", "y", variance="replicates")
    assert "between 0 and 1" in refusal(project.estimate, "mean", "y", level=95)
    assert "collinear" in refusal(project.test_regression, "y", ["x", "2 * x"])
    assert "no finite fit" in refusal(project.test_regression, "x > 8", "x", logistic=True)
    assert "0 or 1" in refusal(project.test_regression, "age", "x", logistic=True)


def test_ftf_logit_interval():
    """FtF B.3.1."""
    margin = stats.t.ppf(0.975, 126) * 0.028317
    ends = [sql.analysis.intervals.logit_limit("0.605603e0", margin, side) for side in (-1, 1)]
    low, high = duckdb.sql(f"select {', '.join(ends)}").fetchall()[0]
    assert (round(low, 4), round(high, 4)) == (0.5484, 0.66)


def maize(n, mean, variance):
    """A round of 111 areas in 6 strata whose mean has this value and this variance."""
    sample = pd.DataFrame({"id": range(n), "psu": np.arange(n) % 111, "w": 1}).assign(
        stratum=lambda s: s.psu % 6
    )
    noise = np.sin(sample.psu**2) - np.sin(sample.psu**2).mean()
    totals = noise.groupby([sample.stratum, sample.psu]).sum() / n
    now = (totals.groupby("stratum").var() * totals.groupby("stratum").size()).sum()
    return sample.assign(y=mean + noise * (variance / now) ** 0.5)


def test_ftf_pooled_test(tmp_path):
    """FtF 12.1: a design effect of 3.3 makes the variance of a mean 3.3 sd^2 / n."""
    one, other = (
        Side("", 1.52, 3.3 * 0.45**2 / 2500, 2500),
        Side("", 1.65, 3.3 * 0.5**2 / 2550, 2550),
    )
    assert round(pooled_deviation(one, other), 4) == 0.8645
    weights = {
        name: weight(BASE, design=CLUSTERED) | {"from": f"{name}_data"}
        for name in ("before", "after")
    }
    project = write(
        tmp_path,
        {"weights": weights},
        before_data=maize(2500, 1.52, one.variance),
        after_data=maize(2550, 1.65, other.variance),
    )
    project.run()
    rounds = {"weight": "before", "versus": "after", "pooled": True, "alternative": "greater"}
    assert "--samples" in refusal(project.test_difference, "y", **rounds)
    row = project.test_difference("y", samples="independent", **rounds).iloc[0]
    assert (round(row.pooled_sd, 4), round(row.statistic, 2), row.df) == (0.8645, 5.34, 210)
    close(row.p_value, stats.t.sf(row.statistic, 210))
    close(project.test_difference("y", samples="independent", margin=0.13, **rounds).p_value, [0.5])


@pytest.mark.parametrize("made", [None, {"method": "jkn"}])
@pytest.mark.parametrize("linked", [True, False])
def test_weights_that_share_psus_have_a_covariance(tmp_path, made, linked):
    """The difference of two totals over the same PSUs is the total of the differences."""
    other = (
        {"parent": "main", "steps": [{"factor": "age / 2"}]}
        if linked
        else weight({"base": {"weight": "w * age / 2"}}, design=CLUSTERED, replicates=made)
    )
    project = write(
        tmp_path,
        {"weights": {"main": weight(BASE, design=CLUSTERED, replicates=made), "other": other}},
        sample=SAMPLE,
    )
    project.run()
    found = project.test_difference(
        "y", statistic="total", weight="main", versus="other", samples="shared"
    )
    direct = project.estimate("total", "y * (age / 2 - 1)", weight="main")
    close(found[["estimate", "se", "df"]], direct[["estimate", "se", "df"]])


def test_two_of_several_domains(tmp_path):
    project = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED)
    assert "--between" in refusal(project.test_difference, "y", by="age")
    found = project.test_difference(
        "y", by="age", between=[3, 1], statistic="total", alternative="less"
    )
    direct = project.estimate("total", "y * ((age = 1)::int - (age = 3)::int)")
    close(found[["estimate", "se"]], direct[["estimate", "se"]])
    close(found.p_value, stats.t.cdf(found.statistic, 5))
