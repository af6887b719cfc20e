"""Every estimator and test, under every variance method, against R's survey package."""

import json

import numpy as np
import pandas as pd
import pytest

from designs import DESIGNS, REFERENCE, project_of
from helpers import BASE, close, finals, weigh

EXPECTED = json.loads((REFERENCE / "expected.json").read_text("utf-8"))
SAMPLE = pd.read_csv(REFERENCE / "sample.csv")


def computed(project):
    results = {
        "mean": project.estimate("mean", "y"),
        "total": project.estimate("total", "y"),
        "domains": project.estimate("mean", "gappy", by=["sex", "age"]),
        "ratio": project.estimate("ratio", ["y", "x"]),
        "proportion": project.estimate("proportion", "sex || yes"),
        "quantile": project.estimate("quantile", "y", at=[0.25, 0.5, 0.9], interval="r-survey"),
        "sd": project.estimate("sd", "y"),
        "difference": project.test_difference("y", by="sex"),
        "association": project.test_association("age", "yes"),
        "linear": project.test_regression("y", ["age", "sex", "x"], categorical="age"),
        "logistic": project.test_regression(
            "yes", ["age", "sex", "x"], categorical="age", logistic=True
        ),
    }
    for interval in ("logit", "wald", "korn-graubard"):
        results[interval] = project.estimate("proportion", "yes", interval=interval).tail(1)
    return results


@pytest.mark.parametrize("name", DESIGNS)
def test_agrees_with_r(name, tmp_path):
    expected = dict(EXPECTED[name])
    if name == "single_centre":
        del expected["total"]  # survey 4.1 centres totals at 0; see test_variance.py
    if name == "single_average":
        del expected["domains"]  # survey averages only over the strata that a domain reaches
    results = computed(project_of(tmp_path, name))
    for statistic, figures in expected.items():
        for column, values in figures.items():
            np.testing.assert_allclose(
                results[statistic][column], values, rtol=1e-6, err_msg=f"{statistic} {column}"
            )


def test_propensities_agree_with_glm(tmp_path):
    model = {"predictors": ["age", "sex", "x"], "categorical": "age", "use": "inverse"}
    codes = {"column": "yes", "respondent": 1, "nonrespondent": 0}
    project = weigh(
        tmp_path, SAMPLE, BASE, {"nonresponse": {"propensity": model}}, disposition=codes
    )
    close(finals(project), (SAMPLE.w / EXPECTED["propensity"]["fitted"])[SAMPLE.yes == 1])
    stored = project.show(sections="classes")["classes"].detail.str.split().str[1]
    close(stored, EXPECTED["propensity"]["coefficients"])


def test_propensity_classes_are_quintiles_of_the_glm_fit(tmp_path):
    model = {"predictors": ["age", "sex", "x"], "categorical": "age"}
    codes = {"column": "yes", "respondent": 1, "nonrespondent": 0}
    project = weigh(
        tmp_path, SAMPLE, BASE, {"nonresponse": {"propensity": model}}, disposition=codes
    )
    fitted = np.array(EXPECTED["propensity"]["fitted"])
    classes = np.searchsorted(
        np.quantile(fitted, [0.2, 0.4, 0.6, 0.8], method="inverted_cdf"), fitted
    )
    factor = SAMPLE.w.groupby(classes).transform("sum") / (SAMPLE.w * SAMPLE.yes).groupby(
        classes
    ).transform("sum")
    close(finals(project), (SAMPLE.w * factor)[SAMPLE.yes == 1])
