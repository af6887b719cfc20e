"""Linearisation through every step, against numerical derivatives.

With two PSUs in each stratum, Fay's replicates with a `rho` near 1 move each PSU by a hair and do
all the steps again. Their variance is therefore the exact linearised one, by another route.
"""

import numpy as np
import pandas as pd
import pytest

import surveydb

from helpers import BASE, CLUSTERED, CODES, MARGINS, close, simulated, weight, write

HAIR = {"method": "fay", "rho": 0.9999}
EXACT = {"tolerance": 1e-12}
BY_SEX = {"poststratify": {"by": "sex", "controls": MARGINS["sex"]}}
LINEAR = {"calibrate": {"controls": MARGINS | {"x": 82_000}}}
CLASSES = {"nonresponse": {"by": "age"}}
MODEL = {"nonresponse": {"propensity": {"predictors": ["x", "sex"], "use": "inverse"}}}
SHARES = {"poststratify": {"by": "sex", "controls": {"f": 0.5, "m": 0.5}}}
CHAINS = {
    "classes": ["eligibility", CLASSES],
    "classes by size": [{"nonresponse": {"by": "age", "size": "x"}}],
    "classes where": [{"nonresponse": {"by": "age", "where": "sex = 'f'"}}],
    "classes and controls": [{"eligibility": {"by": "sex"}}, CLASSES, LINEAR],
    "model": ["eligibility", MODEL],
    "model and shares": [MODEL, SHARES],
    "trim": [CLASSES, {"trim": {"max": 30, "min": 15, "by": "sex"}}],
    "controls, trim and normalize": [LINEAR, {"trim": {"max": 36}}, "normalize"],
    "rake, trim and normalize": [
        {"rake": {"controls": MARGINS, **EXACT}},
        {"trim": {"max": {"mean": 1.3}}},
        "normalize",
    ],
    "bounds, caps and trim": [
        {"calibrate": {"controls": MARGINS, "method": "logit", "bounds": [0.9, 2.4], **EXACT}},
        {
            "calibrate": {
                "controls": {"sex": MARGINS["sex"], "x": 77_000},
                "bounds": [0.85, 1.5],
                "max": 48,
                **EXACT,
            }
        },
        {"trim": {"min": 18}},
    ],
    "caps after controls": [
        BY_SEX,
        {"rake": {"controls": {"age": MARGINS["age"]}, "max": 42, "min": 18, **EXACT}},
    ],
    "cut": [CLASSES, BY_SEX, {"trim": {"max": 36, "smooth": "none"}}],
    "two trims": [LINEAR, {"trim": {"max": 38}}, BY_SEX, {"trim": {"min": 18}}],
    "normalize and factor": [{"normalize": {"by": "age"}}, {"factor": "x"}],
    "controls from an earlier step": [
        "eligibility",
        CLASSES,
        {"poststratify": {"by": "sex", "controls_from": {"weight": "main", "step": "base"}}},
    ],
}


def assert_as_derivatives(project, name, rel=2e-3):
    for statistic in ("total", "mean"):
        asked = {"weight": name, "by": "y > 45", "max_cv": 9}
        found = project.estimate(statistic, ["y", "sex = 'f'"], variance="linearised", **asked)
        close(found.se, project.estimate(statistic, ["y", "sex = 'f'"], **asked).se, rel)
        assert found.flag.isna().all()


def chained(*steps, **keys):
    return weight(BASE, *steps, design=CLUSTERED, disposition=CODES, replicates=HAIR, **keys)


@pytest.mark.parametrize("steps", CHAINS.values(), ids=CHAINS)
def test_chain(tmp_path, steps):
    project = write(tmp_path, {"weights": {"main": chained(*steps)}}, sample=simulated())
    project.run()
    assert_as_derivatives(project, "main")


def family():
    """Households, their members, and the clubs that they belong to."""
    homes, random = simulated(), np.random.default_rng(5)
    answered = homes.id[homes.status == "r"]
    members = simulated(2, 600)[["id", "sex", "age", "x", "y", "status"]]
    members["home"] = random.choice(answered, 600)
    clubs = simulated(3, 150)[["id", "sex", "age", "x", "y", "status"]]
    links = pd.DataFrame({"club": np.arange(450) % 150 + 1, "id": random.choice(answered, 450)})
    return {"sample": homes, "members": members, "clubs": clubs, "links": links.drop_duplicates()}


OWN = {"id": "id", "disposition": CODES}
HOMES = ["eligibility", CLASSES, LINEAR, {"trim": {"max": 36}}]
LATER = ["eligibility", {"nonresponse": {"by": "sex"}}, {"trim": {"max": {"mean": 1.4}}}]
MEMBERS = {"from": "members", **OWN, "parent": {"weight": "home", "key": "home"}}
LINKS = {"weight": "home", "links": {"table": "links", "to": "club", "total": "4"}}
FROM_HOMES = {"calibrate": {"controls_from": {"weight": "home", "margins": ["age"], "totals": "x"}}}
DESCENDANTS = {
    "linked": MEMBERS | {"steps": []},
    "linked with steps": MEMBERS | {"steps": LATER},
    "linked with the parent's totals": MEMBERS | {"steps": [*LATER[:2], FROM_HOMES]},
    "over links": {"from": "clubs", **OWN, "parent": LINKS, "steps": LATER},
    "branch": {"parent": {"weight": "home", "step": "nonresponse"}, "steps": [FROM_HOMES]},
    "stack": {"stack": ["member", "other"], "steps": [{"factor": 0.5}, BY_SEX, LINEAR]},
}


def descendants(own, replicates=HAIR):
    weights = {
        "home": chained(*HOMES),
        "member": MEMBERS | {"steps": LATER},
        "other": chained(MODEL, BY_SEX) | {"from": "second"},
    }
    for name in ("home", "other"):
        weights[name]["replicates"] = replicates
    return weights | {"main": own}


def second():
    return simulated(9).assign(id=lambda rows: rows.id + 1000, stratum=lambda r: r.stratum + 10)


@pytest.mark.parametrize("own", DESCENDANTS.values(), ids=DESCENDANTS)
def test_descendant(tmp_path, own):
    project = write(tmp_path, {"weights": descendants(own)}, **family(), second=second())
    project.run()
    assert_as_derivatives(project, "main")


@pytest.mark.parametrize("kind", ["linked with the parent's totals", "over links", "stack"])
def test_every_way_of_asking_has_the_same_errors(tmp_path, kind):
    weights = descendants(DESCENDANTS[kind], None)
    project = write(tmp_path, {"weights": weights}, **family(), second=second())
    project.run()
    expected = project.estimate("mean", "y", by="age", weight="main")
    stored = project.sql("from survey_mean('main', y, by := age)")
    cells = pd.DataFrame(project.table("y", mean="y", by="age", weight="main"))
    for found in (stored, cells[cells.banner == "age"]):
        close(found[["se", "df"]], expected[["se", "df"]])
    [intercept] = project.test_regression("y", [], where="age = 1", weight="main").se
    close(intercept, expected.se[0])


@pytest.mark.parametrize("mask", [False, True])
def test_a_release_has_them_too(tmp_path, mask):
    weights = descendants(DESCENDANTS["stack"], None)
    # A release lacks the numbers of nonrespondents, and those of a parent.
    weights["home"]["steps"][3], weights["other"]["steps"][1] = BY_SEX, CLASSES
    project = write(tmp_path, {"weights": weights}, **family(), second=second())
    project.run()
    (tmp_path / "out").mkdir()
    file = tmp_path / "out" / "survey.duckdb"
    project.release(file, weight="main", columns=["x", "y", "age"], mask=mask, shuffle=mask)
    released = surveydb.Project(file.parent)
    expected = project.estimate("total", "y", by="age", weight="main")
    for found in (
        released.estimate("total", "y", by="age"),
        released.sql("from survey_total('main', y, by := age)"),
    ):
        close(found[["se", "df"]], expected[["se", "df"]])
        assert found.flag.isna().all()
