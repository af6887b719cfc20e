"""The ways that large samples take, against derivations by hand and against the plain ways."""

import numpy as np
import pandas as pd
import pytest

from surveydb.fitting import accelerating

from helpers import BASE, CLUSTERED, CODES, MARGINS, close, replicates, simulated, weigh

SAMPLE = simulated(rows=900, strata=10, psus=3)
BOOTSTRAP = {"design": CLUSTERED, "replicates": {"method": "bootstrap", "count": 21}}
CONTROLS = pd.DataFrame(
    [(name, *pair) for name, levels in MARGINS.items() for pair in levels.items()]
    + [("x", None, 81000)],
    columns=["variable", "level", "total"],
)
X = np.column_stack([SAMPLE.sex == "f", *(SAMPLE.age == age for age in (1, 2, 3)), SAMPLE.x])
TARGETS = np.array([5200, 3000, 4500, 2500, 81000])


def used(project, macro):
    return project.sql(f"from meta.statements where sql like '%: {macro}%'").shape[0] > 0


def passes(project):
    return project.sql("select count(*) from meta.iterations").iloc[0, 0]


def assert_same_results(one, other):
    close(replicates(one), replicates(other), 1e-6, 1e-9)
    for statistic, variable in (("mean", "y"), ("proportion", "stratum"), ("quantile", "y")):
        found = [
            p.estimate(statistic, variable, by="sex")[["estimate", "se"]] for p in (one, other)
        ]
        close(*found, 1e-5)


@pytest.mark.parametrize("own_slopes", [True, False])
def test_linear_calibration_is_the_regression_estimator(
    tmp_path, as_if_large, monkeypatch, own_slopes
):
    start = replicates(weigh(tmp_path / "start", SAMPLE, BASE, **BOOTSTRAP)).to_numpy()
    as_if_large(streamed=True)
    if not own_slopes:
        monkeypatch.setattr("surveydb.fitting.problem.MOST_PRODUCTS", 0)
    step = {"calibrate": {"controls": "controls"}}
    project = weigh(tmp_path, SAMPLE, BASE, step, tables={"controls": CONTROLS}, **BOOTSTRAP)
    expected = [w * (1 + X @ np.linalg.solve(X.T * w @ X, TARGETS - w @ X)) for w in start.T]
    close(replicates(project), np.transpose(expected), 1e-9 if own_slopes else 1e-6, 1e-9)
    assert (passes(project) == 3) == own_slopes


@pytest.mark.parametrize(
    ("step", "method"),
    [
        ({"rake": {"controls": MARGINS, "min": 9, "max": 27}}, "bootstrap"),
        ({"calibrate": {"controls": "controls", "method": "logit", "bounds": [0.2, 3]}}, "jkn"),
        ({"calibrate": {"controls": "controls", "method": "raking"}}, "supplied"),
        ({"nonresponse": {"propensity": {"predictors": ["sex", "x"], "use": "inverse"}}}, "sdr"),
    ],
)
def test_batches_give_what_single_replicates_give(tmp_path, as_if_large, step, method):
    sample, keys = SAMPLE, {"design": CLUSTERED, "replicates": {"method": method}}
    if method == "supplied":
        columns = replicates(weigh(tmp_path, SAMPLE, BASE, **BOOTSTRAP)).iloc[:, 1:]
        sample = SAMPLE.join(columns, on="id")
        keys = {"replicates": {"method": "bootstrap", "columns": "rep_1..rep_21"}}
    elif method != "jkn":
        keys["replicates"]["count"] = 20
    keys |= {"disposition": CODES, "tables": {"controls": CONTROLS}}
    plain = weigh(tmp_path / "plain", sample, BASE, step, **keys)
    expected = replicates(plain)
    mean = plain.estimate("mean", "y", by="sex")[["estimate", "se"]]
    as_if_large(streamed=method != "jkn")
    batched = weigh(tmp_path / "batched", sample, BASE, step, **keys)
    assert used(batched, "fitted_totals") and not used(plain, "fitted_totals")
    close(replicates(batched), expected, 1e-6, 1e-9)
    close(batched.estimate("mean", "y", by="sex")[["estimate", "se"]], mean, 1e-6)
    close(batched.sql("select estimate, se from survey_mean('main', y, by := sex)"), mean, 1e-6)


def test_indicators_with_supplied_replicates(tmp_path, as_if_large, monkeypatch):
    monkeypatch.setattr("surveydb.analysis.statistics.SPAN", 400)
    columns = replicates(weigh(tmp_path / "made", SAMPLE, BASE, **BOOTSTRAP))
    sample = SAMPLE.join(columns.iloc[:, 1:], on="id")
    sample.loc[::7, "age"] = None
    as_if_large()
    supplied = {"method": "bootstrap", "columns": "rep_1..rep_21"}
    found = weigh(tmp_path, sample, BASE, replicates=supplied).estimate("proportion", "age")
    totals = columns.groupby(sample.age.to_numpy()).sum().to_numpy()
    shares = totals / totals.sum(axis=0)
    close(found.estimate, shares[:, 0])
    close(found.se, np.sqrt(((shares[:, 1:] - shares[:, :1]) ** 2).sum(axis=1) / 20))


def test_a_replicate_that_is_given_up_is_fitted_alone(tmp_path, as_if_large, monkeypatch):
    as_if_large()
    monkeypatch.setattr(accelerating, "MOST_PASSES", 2)
    step = {"calibrate": {"controls": "controls", "method": "raking"}}
    project = weigh(tmp_path, SAMPLE, BASE, step, tables={"controls": CONTROLS}, **BOOTSTRAP)
    close(replicates(project).to_numpy().T @ X, np.tile(TARGETS, (22, 1)), 1.01e-8)


@pytest.mark.parametrize(("room", "near"), [(1.15, True), (1.0, False)])
def test_only_the_rows_near_a_cap_are_taken_singly(tmp_path, as_if_large, monkeypatch, room, near):
    """With no room for what the caps do, the bound on the weights fails and all rows are taken."""
    sample = simulated(rows=6000, strata=20)
    sample["w"] = np.random.default_rng(1).lognormal(0, 0.6, len(sample)).round(4)
    rake = {"rake": {"controls": MARGINS, "min": 0.5, "max": 8}}
    steps = (BASE, {"nonresponse": {"by": "age"}}, rake, {"normalize": {"total": 100}})
    keys = {"design": CLUSTERED, "replicates": {"method": "jk2"}, "disposition": CODES}
    plain = weigh(tmp_path / "plain", sample, *steps, **keys)
    as_if_large()
    monkeypatch.setattr("surveydb.steps._near_caps.ROOM", room)
    quick = weigh(tmp_path / "quick", sample, *steps, **keys)
    assert used(quick, "added_totals") == near
    assert_same_results(quick, plain)
    held = quick.sql(
        "select count(*) filter (rake = 8), count(*) filter (rake = 0.5) from trace.main"
    )
    assert (held.to_numpy() > 10).all()
