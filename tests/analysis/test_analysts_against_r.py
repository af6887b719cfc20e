"""Contrasts, standardisation, queries, plausible values and models: see reference/analysis.R."""

import json

import numpy as np
import pandas as pd
import pytest

from surveydb import Project, Survey

from designs import DESIGNS, REFERENCE
from helpers import BASE, weight

EXPECTED = json.loads((REFERENCE / "analysis.json").read_text("utf-8"))
SAMPLE = pd.read_csv(REFERENCE / "sample.csv")
SAMPLE = SAMPLE.assign(**{f"pv{k}": SAMPLE.y + 9 * np.sin(k * SAMPLE.id) for k in range(1, 6)})
STANDARD = {"age": {1: 50, 2: 30, 3: 20}}
GINI = """
    select sum(weight * y * (2 * below - weight)) / sum(weight) / sum(weight * y) - 1 as estimate
    from (select *, sum(weight) over (order by y rows unbounded preceding) as below from units)"""
POVERTY = """
    with ranked as (select x, sum(weight) over (order by x) / sum(weight) over () as share
        from units),
    line as (select 0.6 * min(x) as threshold from ranked where share >= 0.5)
    select sex, sum(weight * (x < threshold)::int) / sum(weight) as estimate
    from units, line group by all"""
CURVATURE = """select sum([1, -2, 1][age] * mean) as estimate
    from (select age, sum(weight * y) / sum(weight) as mean from units group by age)"""
CROSSED = {"predictors": ["age:sex", "x", "sex:x"], "categorical": "age"}
LOGISTIC = {"predictors": ["age", "sex", "x"], "categorical": "age", "logistic": True}
QUESTIONS = {
    "shares": lambda s: s.table("yes", by="age").query("level == '1' and banner == 'age'"),
    "means": lambda s: s.table("gappy", by="sex").query("banner == 'sex'"),
    "plausible": lambda s: s.estimate(
        "mean", [f"pv{k}" for k in range(1, 6)], by="sex", plausible=True
    ),
    "plausible_share": lambda s: s.estimate("proportion", "pv1..pv5 > 45", plausible=True).tail(1),
    "plausible_model": lambda s: s.test_regression("pv1..pv5", ["sex", "x"], plausible=True),
    "plausible_difference": lambda s: s.test_difference("pv1..pv5", by="sex", plausible=True),
    "crossed": lambda s: s.test_regression("y", **CROSSED),
    "joint": lambda s: s.test_regression("y", **CROSSED, joint=["age", "sex:age", "age:sex,sex:x"]),
    "odds": lambda s: s.test_regression("yes", **LOGISTIC, reference={"age": 3}, odds_ratios=True),
    "logistic_joint": lambda s: s.test_regression("yes", **LOGISTIC, joint=[["sex", "x"]]),
    "contrast": lambda s: s.test_difference("y", by="age", between=[1, 3]),
    "standardised": lambda s: s.estimate("mean", "gappy", by="sex", standardise=STANDARD),
    "standardised_share": lambda s: s.estimate("proportion", "yes", by="sex", standardise=STANDARD)[
        1::2
    ],
    "gini": lambda s: s.estimate("sql", GINI),
    "poverty": lambda s: s.estimate("sql", POVERTY),
    "curvature": lambda s: s.estimate("sql", CURVATURE),
}


@pytest.mark.parametrize("name", ["corrected", "raked", "jkn"])
def test_agrees_with_r(name, tmp_path):
    design, replicates, steps = DESIGNS[name]
    main = weight(BASE, *steps, design=design, replicates=replicates)
    Project(tmp_path, recipe={"sources": {"sample": SAMPLE}, "weights": {"main": main}}).run()
    with Survey(tmp_path / "survey.duckdb") as survey:
        for question, figures in EXPECTED[name].items():
            found = QUESTIONS[question](survey)
            for column, values in figures.items():
                np.testing.assert_allclose(found[column], values, rtol=1e-6, err_msg=question)
