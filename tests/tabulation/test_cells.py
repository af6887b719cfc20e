"""A table's cells are those of `estimate`, and its letters those of `test difference`."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from surveydb import Survey
from surveydb.tabulation import covariance, totals

from designs import DESIGNS, project_of
from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    replicates,
    simulated,
    weigh,
    weight,
    write,
)

FIGURES = ["estimate", "se", "ci_low", "ci_high", "df", "deff", "n", "weighted_n"]


def assert_agreement(project, share="age", mean="y", by=("sex", "x > 7"), **options):
    cells = project.table([share, mean], by=by, mean=mean, level=0.6, **options)
    for banner in (None, *by):
        own = cells[cells.banner.isna() if banner is None else cells.banner == banner]
        for statistic, variable, kind in (("proportion", share, "level"), ("mean", mean, "mean")):
            found = own[(own.question == variable) & (own.kind == kind)].sort_values(
                "letter", kind="stable"
            )
            wanted = project.estimate(statistic, variable, by=banner, level=0.6, **options)
            moving = (wanted.se > 1e-6).to_numpy()
            if moving.any():
                close(found[FIGURES][moving], wanted[FIGURES][moving], 1e-7)
            close(found[["estimate", "se"]], wanted[["estimate", "se"]], 1e-7, 1e-6)
            assert found.flag.fillna("").tolist() == wanted.flag.fillna("").tolist()
    # The level at which a letter appears gives away its p value.
    first = cells[(cells.kind == "mean") & (cells.banner == by[0])]
    for one, other in list(combinations(first.itertuples(), 2))[:1]:
        p = project.test_difference(
            mean, by=by[0], between=[one.column, other.column], **options
        ).p_value[0]
        low, high = sorted((one, other), key=lambda cell: cell.estimate)
        for factor, shown in ((1 + 1e-6, True), (1 - 1e-6, False)):
            again = project.table(mean=mean, by=by[0], level=1 - p * factor, **options)
            above = again[(again.kind == "mean") & (again.letter == high.letter)].above.fillna("")
            assert (low.letter in above.iloc[0]) == shown


@pytest.mark.parametrize("name", DESIGNS)
def test_under_every_design(tmp_path, name):
    assert_agreement(project_of(tmp_path, name), mean="gappy")


ERRORS = {"variable": ["sex"] * 2, "level": ["f", "m"], "total": [5200, 4800], "se": [150, 90]}
CHAINS = {
    "elements": ({}, [{"rake": {"controls": MARGINS}}]),
    "twice": (
        {"design": CLUSTERED},
        [
            {"poststratify": {"by": "sex", "controls": MARGINS["sex"]}},
            {"calibrate": {"controls": {"x": 80000}}},
        ],
    ),
    "errors": ({"design": CLUSTERED}, [{"rake": {"controls": "errors"}}]),
    "shares": ({"design": CLUSTERED}, [{"rake": {"controls": {"sex": {"f": 0.5, "m": 0.5}}}}]),
    "trimmed": ({"replicates": {"method": "bootstrap", "count": 21}}, [{"trim": {"max": 35}}]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_after_adjustments_and_in_batches(tmp_path, monkeypatch, name):
    monkeypatch.setattr(covariance, "MOST_WEIGHTS", 1)
    monkeypatch.setattr(totals, "MOST_SUMS", 3)
    keys, steps = CHAINS[name]
    project = weigh(
        tmp_path,
        simulated(),
        BASE,
        "eligibility",
        "nonresponse",
        *steps,
        disposition=CODES,
        tables={"errors": ERRORS},
        **keys,
    )
    assert_agreement(project, where="stratum > 1")


def test_a_weight_that_is_shared_over_links(tmp_path):
    random = np.random.default_rng(3)
    links = pd.DataFrame(
        {"id": random.integers(1, 481, 700), "user": np.arange(700) % 400}
    ).drop_duplicates()
    users = (
        simulated(2, 400).assign(user=np.arange(400)).drop(columns=["id", "stratum", "psu", "w"])
    )
    parent = {"weight": "main", "links": "links"}
    weights = {
        "main": weight(BASE, design=CLUSTERED),
        "users": {"from": "users", "id": "user", "parent": parent},
    }
    project = write(tmp_path, {"weights": weights}, sample=simulated(), links=links, users=users)
    project.run()
    assert_agreement(project, weight="users")


def test_supplied_replicates_and_thin_columns(tmp_path):
    sample = simulated()
    sample["part"] = np.select([sample.stratum > 3, sample.stratum > 1], [0, 1], 1 + sample.psu)
    made = weigh(tmp_path, sample, BASE, design=CLUSTERED, replicates={"method": "jk2"})
    data = sample.join(replicates(made).drop(columns="final_weight"), on="id")
    survey = Survey(data, "w", replicates={"method": "jk2", "columns": "rep_1..rep_6"})
    assert_agreement(survey, by=["part"])
    cells = survey.table("age", by="part", level=0.01)
    assert cells[cells.column == "2"].above.isna().all() and "C" not in "".join(
        cells.above.dropna()
    )


def test_numbers_far_from_zero_keep_their_digits():
    survey = Survey(simulated().eval("far = y + 1e9"), "w", **CLUSTERED)
    near, far = (survey.table(name, by="sex") for name in ("y", "far"))
    close(far[["se", "sd"]], near[["se", "sd"]], 1e-6)
    close(near.sd[1:], survey.estimate("sd", "y", by="sex").estimate)


def test_bonferroni_divides_the_level_by_the_pairs():
    survey = Survey(simulated(), "w")
    corrected = survey.table(["y", "x", "sex"], by="age", level=0.1, bonferroni=True).above.fillna(
        ""
    )
    plain = [
        survey.table(["y", "x", "sex"], by="age", level=level).above.fillna("")
        for level in (0.7, 0.1)
    ]
    assert corrected.tolist() == plain[0].tolist() != plain[1].tolist()
