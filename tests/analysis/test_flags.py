"""A doubtful standard error says so, in estimates and tests alike."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveydb.steps import _transfer, trim

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    cli_rows,
    close,
    refusal,
    simulated,
    warned,
    weigh,
)

SAMPLE = simulated(rows=1200, strata=4, psus=10)
RAKE = {"rake": {"controls": MARGINS}}
JACKKNIFE = {"design": CLUSTERED, "replicates": {"method": "jkn"}}


def test_a_domain_in_few_psus_is_flagged_or_gets_its_own_degrees_of_freedom(tmp_path):
    project, few = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED), "stratum <= 2 and psu <= 3"
    assert project.estimate("mean", "y", by="sex").flag.isna().all()
    assert project.estimate("mean", "y", where=few).flag[0] == "few PSUs: 5 df, not 36"
    [row] = cli_rows(tmp_path, "estimate", "mean", "y", "--where", few, "--df", "domain")
    assert (row["df"], row["flag"]) == (4, None)
    close(row["ci_high"] - row["estimate"], stats.t.ppf(0.975, 4) * row["se"])
    none = project.estimate("mean", "y", where="psu = 1", df="domain").iloc[0]
    assert none.ci_low is None and none.flag == "no degrees of freedom"
    for test, words in (
        (project.test_difference, {"variable": "y", "by": "sex"}),
        (project.test_association, {"first": "sex", "second": "age"}),
        (project.test_regression, {"outcome": "y", "predictors": "x"}),
    ):
        assert test(**words).flag.isna().all()
        assert test(**words, where=few).flag.str.contains("few PSUs").all()
        assert test(**words, where=few, df="domain").flag.isna().all()


def test_take_all_strata_give_no_degrees_of_freedom(tmp_path):
    sample = pd.DataFrame({"id": range(104), "w": [1] * 100 + [50] * 4, "y": np.arange(104) % 7})
    design = {"strata": "w", "population": "if(w = 1, 100, 200)"}
    assert (
        "few PSUs: 3 df"
        in weigh(tmp_path, sample, BASE, design=design).estimate("mean", "y").flag[0]
    )


def test_the_medians_interval_is_centred_on_a_half(tmp_path):
    """49.3% work at most 38 hours, give or take 5.7, so 38 may be the median."""
    hours = np.repeat([20, 30, 35, 38, 40, 45, 50, 60], [58, 35, 29, 26, 95, 21, 24, 12])
    project = weigh(tmp_path, {"id": range(300), "hours": hours})
    ends = ["estimate", "ci_low", "ci_high"]
    close(project.estimate("quantile", "hours")[ends], [[40, 38, 40]])
    close(project.estimate("quantile", "hours", interval="r-survey")[ends], [[40, 40, 45]])
    close(project.estimate("quantile", "least(hours, 40)")[ends], [[40, 38, 40]])
    margin = stats.t.ppf(0.975, 299) * (0.25 / 299) ** 0.5
    expected = np.quantile(range(300), [0.5, 0.5 - margin, 0.5 + margin], method="inverted_cdf")
    close(project.estimate("quantile", "id")[ends], [expected])


@pytest.mark.parametrize("variance", ["replicates", "linearised"])
def test_what_the_controls_fix_has_no_error_to_show(tmp_path, variance):
    project, way = weigh(tmp_path, SAMPLE, BASE, RAKE, **JACKKNIFE), {"variance": variance}
    fixed = [
        project.estimate("total", "1", **way),
        project.estimate("proportion", "sex", **way),
        project.estimate("sd", "age", **way),
        project.test_difference("1", by="sex", statistic="total", **way),
        project.test_regression("age", **way),
        project.test_regression("2 * x", "x", **way),
    ]
    assert pd.concat(fixed).flag.str.contains("0, or rounding").tolist() == [True] * 8
    difference = fixed[3].iloc[0]
    assert difference.estimate == pytest.approx(-400)
    assert difference.se == 0
    assert pd.isna(difference.p_value)
    assert project.estimate("mean", "y + 1e9", **way).flag[0] is None


def test_linearisation_says_when_it_takes_a_trim_as_fixed(tmp_path, monkeypatch):
    monkeypatch.setattr(trim, "MOST_LINEARISED", 0)
    project = weigh(tmp_path, SAMPLE, BASE, RAKE, {"trim": {"max": 11}}, **JACKKNIFE)
    way = {"variance": "linearised"}
    found = [
        project.estimate("mean", "y", **way),
        project.test_difference("y", by="sex", **way),
        project.test_association("sex", "x > 8", **way),
        project.test_regression("y", "x", **way),
    ]
    assert pd.concat(found).flag.fillna("").str.contains("a trim as fixed").all()
    assert project.estimate("mean", "y").flag[0] is None
    idle = weigh(tmp_path, SAMPLE, BASE, RAKE, {"trim": {"max": 99}})
    assert idle.estimate("mean", "y").flag[0] is None


@pytest.fixture
def too_many_classes(monkeypatch):
    monkeypatch.setattr(_transfer, "MOST_LINEARISED", 0)


@pytest.mark.usefixtures("too_many_classes")
def test_linearisation_says_when_nonresponse_makes_a_totals_error_too_large(tmp_path):
    steps = [BASE, "eligibility", "nonresponse"]
    project = weigh(tmp_path, SAMPLE, *steps, disposition=CODES)
    assert "several times" in warned(project.estimate, "total", "y")
    flags = project.estimate("total", ["y", "y - 44"], max_cv=99).flag
    assert (
        "too large" in flags[0] and pd.isna(flags[1]) and not warned(project.estimate, "mean", "y")
    )
    assert (
        weigh(tmp_path, SAMPLE, *steps, RAKE, disposition=CODES).estimate("total", "y").flag[0]
        is None
    )


@pytest.mark.parametrize("alone", ["a", "z"])
def test_a_level_in_one_psu_whether_or_not_it_is_the_reference(tmp_path, alone):
    first = (SAMPLE.stratum == 1) & (SAMPLE.psu == 1)
    project = weigh(tmp_path, SAMPLE.assign(g=SAMPLE.sex.mask(first, alone)), BASE, **JACKKNIFE)
    assert "no unique fit in 1 replicate" in warned(project.test_regression, "y", ["g", "x"])
    for variance in ("replicates", "linearised"):
        found = project.test_regression("y", ["g", "x"], variance=variance)
        assert found.se.isna().tolist() == [alone == "a", alone == "a", True, False]
        assert found.flag.notna().tolist() == found.se.isna().tolist()


def test_the_design_effect_does_not_depend_on_the_origin(tmp_path):
    found = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED).estimate(
        "mean", ["y", "y + 1700000000"]
    )
    close(found.deff[1], found.deff[0], 1e-4)


@pytest.mark.parametrize("made", [None, {"method": "jkn"}])
def test_a_window_runs_once_over_the_respondents(tmp_path, made):
    project = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED, disposition=CODES, replicates=made)
    window, rows = "count(*) over (partition by age)", SAMPLE[SAMPLE.status == "r"]
    counts = rows.groupby("age").id.transform("size")[rows.x > 8]
    expected = np.average(counts, weights=rows.w[counts.index])
    found = [
        project.estimate("mean", window, where="x > 8"),
        project.test_regression(window, where="x > 8"),
        project.sql(f"from survey_mean('main', {window}, subset := x > 8)"),
    ]
    close(pd.concat(found)[["estimate", "se"]], [[expected, found[0].se[0]]] * 3)
    assert "between 0 and 1" in refusal(project.sql, "from survey_mean('main', y, level := 95)")


def test_a_table_is_as_weak_as_its_thinnest_level(tmp_path):
    project, thin = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED), "stratum = 1 and psu <= 3"
    assert "in one PSU" in project.test_association("sex", "stratum = 1 and psu = 1").flag[0]
    assert project.test_association("sex", thin).flag[0] == "few PSUs: 2 df, not 36"
    assert project.test_association("sex", thin, df="domain").df_denominator[1] == pytest.approx(2)
    assert project.test_regression("y", thin, df="domain").df.tolist() == [33, 2]


def test_a_ratio_that_is_the_same_but_for_rounding(tmp_path):
    project = weigh(tmp_path, SAMPLE, BASE, design=CLUSTERED)
    assert "rounding" in project.estimate("ratio", ["0.1 * x", "x"]).flag[0]
    assert "rounding" in project.test_difference("0.1 * x", denominator="x", by="sex").flag[0]


@pytest.mark.usefixtures("too_many_classes")
def test_controls_for_a_part_do_not_cure_the_whole(tmp_path):
    def flag(*parts):
        steps = [
            {"poststratify": {"controls": {"total": 9000}, "by": "'total'", "where": p}}
            for p in parts
        ]
        project = weigh(
            tmp_path, SAMPLE, BASE, "eligibility", "nonresponse", *steps, disposition=CODES
        )
        return project.estimate("total", "y").flag[0]

    assert "too large" in flag("stratum = 1") and flag("stratum = 1", "stratum > 1") is None


def test_a_far_predictor_is_not_taken_for_separation(tmp_path):
    """The coefficients are those of R's glm. Only the last unit is fitted as 1."""
    sample = {"id": range(9), "x": [*range(1, 9), 50], "y": [0, 0, 1, 0, 1, 0, 1, 1, 1]}
    project = weigh(tmp_path, sample)
    found = project.test_regression("y", "x", logistic=True)
    close(found.estimate, [-2.67337962, 0.59408436], 1e-6)
    for outcome in ("x > 4", "x = 50"):
        assert "no finite fit" in refusal(project.test_regression, outcome, "x", logistic=True)
