"""Plausible values, standardisation, interactions and charts, beyond what R is asked."""

import numpy as np
import pandas as pd
import pytest

from surveydb import Survey

from helpers import BASE, CLUSTERED, close, refusal, simulated, warned, weight, write

SAMPLE = simulated()
SAMPLE = SAMPLE.assign(**{f"pv{k}": SAMPLE.y + 3 * np.sin(k * SAMPLE.id) for k in (1, 2, 3)})
STANDARD = {"age": {1: 5, 2: 3, 3: 2}}


@pytest.fixture(scope="module")
def survey():
    return Survey(SAMPLE, "w", **CLUSTERED, replicates="jkn")


def rubin(versions):
    estimates, errors = (np.array([own[key] for own in versions]) for key in ("estimate", "se"))
    variance = (errors**2).mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1)
    return np.transpose([estimates.mean(axis=0), np.sqrt(variance)])


@pytest.mark.parametrize(
    ("statistic", "variables", "options"),
    [
        ("quantile", ["PV"], {"by": "sex"}),
        ("ratio", ["PV", "x"], {}),
        ("total", ["x"], {"by": "PV > 45", "where": "PV > 30"}),
        ("sql", ["select sum(weight * PV ** 2) as estimate from units"], {}),
    ],
)
def test_a_range_stands_for_each_plausible_value_in_turn(survey, statistic, variables, options):
    def asked(name, **more):
        own = {key: text.replace("PV", name) for key, text in options.items()}
        return survey.estimate(statistic, [v.replace("PV", name) for v in variables], **own, **more)

    found = asked("pv1..pv3", plausible=True)
    close(found[["estimate", "se"]], rubin([asked(f"pv{k}") for k in (1, 2, 3)]))


def test_a_level_that_one_version_lacks_has_a_share_of_0_there():
    survey = Survey({"v1": [1, 1, 3, 3], "v2": [1, 2, 3, 3]}, 1)
    found = survey.estimate("proportion", ["v1", "v2"], plausible=True)
    assert found.level.tolist() == ["1", "2", "3"]
    close(found.estimate, [3 / 8, 1 / 8, 1 / 2])
    close(found.se[1] ** 2, 1 / 32 + 1.5 / 32)  # the mean of 0 and 1/16, and the variance between
    totals = survey.estimate("total", "1", by="v1..v2", plausible=True)
    close(totals.estimate, [1.5, 0.5, 2])


@pytest.mark.parametrize(
    ("variables", "options", "words"),
    [
        ("pv1", {"plausible": True}, "two or more"),
        (["pv1", "pv1"], {"plausible": True}, "twice"),
        ("pv1..pv3", {"plausible": True, "where": "pv1..pv2 > 0"}, "differ in length"),
        ("pv1..pv3", {}, "with --plausible"),
        (["pv1", "pv2", "pv3"], {"plausible": True, "by": "pv1..pv3 > 40"}, "as a range too"),
        ("y", {"standardise": {"age": {1: 5, 2: 3}}}, "lacks '3'"),
        ("y", {"standardise": {"age": {1: 5, 2: 3, 3: 1, 4: 1}}}, "No respondent here is in '4'"),
        ("y", {"standardise": {"age": {1: 5, 2: 3, 3: -1}}}, "has '-1'"),
        ("y", {"standardise": STANDARD | {"sex": {"f": 1, "m": 1}}}, "Give one"),
    ],
)
def test_mistakes(survey, variables, options, words):
    assert words in refusal(survey.estimate, "mean", variables, **options)


def test_a_standard_in_each_form(survey, tmp_path):
    rates = survey.estimate("ratio", ["y", "x"], by=["sex", "age"]).estimate
    wanted = rates.to_numpy().reshape(2, 3) @ [0.5, 0.3, 0.2]
    (tmp_path / "wide.csv").write_text("age,people\n3,200\n1,500\n2,300\nTotal,1000\n")
    long = pd.DataFrame({"variable": "age", "level": [1, 2, 3], "share": [0.5, 0.3, 0.2]})
    for given in (
        STANDARD,
        tmp_path / "wide.csv",
        long,
        long.set_index("level").share.rename_axis("age"),
    ):
        close(survey.estimate("ratio", ["y", "x"], by="sex", standardise=given).estimate, wanted)
    gap = survey.test_difference("y", denominator="x", by="sex", standardise=STANDARD)
    close(gap.estimate, np.diff(wanted))
    crossed = SAMPLE.groupby(["sex", "age"]).w.sum().reset_index(name="total")
    close(
        survey.estimate("mean", "y", standardise=crossed).estimate,
        survey.estimate("mean", "y").estimate,
    )


def test_a_domain_that_lacks_a_class_has_no_standardised_estimate(survey):
    found = survey.estimate(
        "mean", "y", by="sex", where="sex = 'f' or age < 3 or id = 0", standardise=STANDARD
    )
    assert found.estimate.isna().tolist() == [False, True] and "lacks the class 3" in found.flag[1]
    thin = survey.estimate("mean", "y", where="age < 3 or stratum + psu = 2", standardise=STANDARD)
    assert "class of the standard is in one PSU" in thin.flag[0]
    three = f"id in {tuple(SAMPLE.groupby('age').id.first())}"
    found = survey.estimate("mean", "y", where=three, standardise=STANDARD)
    assert found.se.isna().all() and "each class is in one PSU" in found.flag[0]
    assert "cannot be tested" in refusal(
        survey.test_difference, "y", by=three, standardise=STANDARD
    )


def test_a_recipe_names_both(tmp_path):
    named = {"variables": "pv1..pv3", "by": "sex", "plausible": True, "standardise": STANDARD}
    project = write(
        tmp_path, {"weights": {"main": weight(BASE)}, "estimates": {"score": named}}, sample=SAMPLE
    )
    project.run()
    wanted = rubin(
        [project.estimate("mean", f"pv{k}", by="sex", standardise=STANDARD) for k in (1, 2, 3)]
    )
    close(project.sql("select estimate, se from meta.estimates order by position"), wanted)
    assert "pv1..pv3" in project.report(tmp_path / "report.html").read_text("utf-8")


def test_a_thin_third_domain_leaves_a_difference_alone(survey):
    by = "case when stratum + psu = 2 then 'thin' else sex end"
    among_three = survey.test_difference("y", by=by, between=["f", "m"])
    assert "one variable" in refusal(survey.test_difference, "y", by=["sex", "age"])
    close(among_three.se, survey.test_difference("y", by="sex", where="stratum + psu > 2").se)


def test_a_product_of_codes_stays_a_product_and_is_warned_of(survey):
    assert "`age:psu`" in warned(survey.test_regression, "y", "age*psu")
    assert "`age:psu`" in warned(survey.test_regression, "y", "x + age*psu")
    assert not warned(survey.test_regression, "y", "age * x")
    found, wanted = (survey.test_regression("y", text) for text in ("age*psu", "(age * psu) + 0"))
    close(found.estimate, wanted.estimate)
    assert "`age:sex`" in refusal(survey.test_regression, "y", "age*sex")


def test_terms_of_an_interaction(survey):
    found = survey.test_regression("y", "sex:x::int", reference="sex=m")
    assert found.term.tolist() == ["intercept", "sex = f", "x::int", "sex = f : x::int"]
    assert "Unknown level 'w'" in refusal(survey.test_regression, "y", "sex", reference="sex=w")
    assert "--categorical" in refusal(survey.test_regression, "y", "age", reference="age=2")
    assert "Unknown predictor" in refusal(survey.test_regression, "y", "sex", joint="x")
    assert "`sex,sex:x`" in warned(survey.test_regression, "y", "sex:x", joint="sex")
    model = {"predictors": "sex:(age > 2)", "where": "sex = 'f' or age < 3"}
    assert "every cell" in refusal(survey.test_regression, "y", **model)
    model["where"] += " or stratum + psu = 2"
    assert survey.test_regression("y", **model).se.isna().tolist() == [False, False, False, True]


def test_a_chart_shows_each_domain(survey, tmp_path):
    survey.estimate(
        "proportion", "age", by="'$' || sex || '$'", min_n=300, chart=tmp_path / "c.svg"
    )
    chart = (tmp_path / "c.svg").read_text("utf-8")
    assert all(words in chart for words in (">$f$<", ">3<", "95% intervals", "open circle"))
    assert "Choose fewer" in refusal(
        survey.estimate, "mean", "y", by="id", chart=tmp_path / "c.svg"
    )
