"""Households and persons in one calibration, weight sharing, and rounds that share PSUs."""

import json

import numpy as np
import pandas as pd
import pytest

from surveydb import Project

from designs import REFERENCE
from helpers import (
    BASE,
    CLUSTERED,
    close,
    finals,
    notices,
    refusal,
    replicates,
    simulated,
    weigh,
    weight,
    write,
)

EXPECTED = json.loads((REFERENCE / "weighting.json").read_text("utf-8"))["households"]
PERSONS = pd.read_csv(REFERENCE / "sample.csv").assign(
    home=lambda d: d.index // 6 * 3 + np.tile([0, 1, 1, 2, 2, 2], len(d) // 6),
    w=lambda d: d.groupby("home").w.transform("first"),
    owner=lambda d: d.home % 5 < 3,
)
BOTH_LEVELS = {
    "controls": {"sex": {"f": 8300, "m": 7700}, "x": 130000},
    "equal_within": "home",
    "group_controls": {"owner": {"true": 4900, "false": 3000}},
}
JACKKNIFE = {"design": CLUSTERED, "replicates": {"method": "jkn"}}


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_one_weight_meets_the_controls_of_households_and_persons(tmp_path, method):
    homes = PERSONS.groupby("home").owner.first().rename_axis("id").reset_index()
    weights = {
        "main": weight(BASE, {"calibrate": BOTH_LEVELS | {"method": method}}, **JACKKNIFE),
        "homes": {
            "from": "homes",
            "id": "id",
            "parent": {"weight": "main", "links": {"to": "home"}},
        },
    }
    project = write(tmp_path, {"weights": weights}, sample=PERSONS, homes=homes)
    project.run()
    close(finals(project), EXPECTED[method])
    of_homes = replicates(project, "homes")
    close(of_homes.loc[PERSONS.home], replicates(project))
    close(of_homes[homes.owner.values].sum(), np.full(33, 4900))


def test_a_household_has_one_value_of_its_own_controls(tmp_path):
    step = BOTH_LEVELS | {"group_controls": {"age": {"1": 3000, "2": 3000, "3": 2000}}}
    assert "differ in it" in refusal(weigh, tmp_path, PERSONS, BASE, {"calibrate": step})
    step = BOTH_LEVELS | {"max": {"mean": 2, "by": "age"}}
    assert "a limit's `by`" in refusal(weigh, tmp_path, PERSONS, BASE, {"calibrate": step})


def shared(folder, sample, homes, links, keys=None, more=None, **parent):
    weights = {
        "main": weight(BASE, **parent),
        "homes": {
            "from": "homes",
            "id": "id",
            "parent": {
                "weight": "main",
                "key": "person",
                "links": {"table": "links", "to": "home"} | (keys or {}),
            },
        },
    }
    project = write(
        folder, {"weights": weights | (more or {})}, sample=sample, homes=homes, links=links
    )
    project.run()
    return project


FEW = {"id": [1, 2, 3], "w": [10, 20, 60]}
LINKS = {"person": [1, 2, 9, 3, None, None], "home": list("aaabbb"), "before": [1, 1, 1, 1, 1, 0]}
HOMES = {"id": ["a", "b"], "adults": [5, 4]}


def test_weight_sharing_by_hand(tmp_path):
    project = shared(tmp_path, FEW, HOMES, LINKS, {"strength": "before"})
    close(finals(project, "homes"), [(10 + 20) / 3, 60 / 2])
    lines = project.explain("homes", "a").query("step == '(link)'")
    close(lines[["factor", "weight_after"]], [[1 / 3, 10 / 3], [1 / 3, 10]])
    project = shared(tmp_path, FEW, {"id": ["a"], "adults": [5]}, LINKS, {"total": "adults"})
    close(finals(project, "homes"), [30 / 5])
    assert "66.7% of the linked weight" in notices(project)


@pytest.mark.parametrize(
    ("homes", "links", "keys", "said"),
    [
        (HOMES, LINKS | {"person": [1, 1, 9, 3, 4, 5]}, {}, "1 link more than once"),
        (HOMES, LINKS, {"total": "adults - 2"}, "less than the links that are listed"),
        (HOMES, LINKS, {"strength": "before - 1"}, "must be 0 or more"),
        ({"id": list("abc")}, LINKS, {}, "no weight to any link of 1 unit"),
    ],
)
def test_faulty_links(tmp_path, homes, links, keys, said):
    assert said in refusal(shared, tmp_path, FEW, homes, links, keys)


@pytest.mark.parametrize("keys", [JACKKNIFE, {"design": CLUSTERED}])
def test_a_shared_total_is_a_total_of_the_parent(tmp_path, keys):
    """Lavallée's duality: each sampled person brings a part of the home's y. Twice over, too."""
    random, sample = np.random.default_rng(3), simulated(rows=120)
    links = pd.DataFrame({"person": np.arange(1, 201), "home": random.integers(0, 70, 200)})
    homes = pd.DataFrame({"id": np.unique(links.home[:120])})
    homes = homes.assign(z=random.gamma(2, 9, len(homes)), street=homes.id // 3)
    parts = homes.set_index("id").z / links.home.value_counts()
    sample["part"] = links.home[:120].map(parts).values
    streets = {"from": "streets", "id": "street", "parent": {"weight": "homes", "links": {}}}
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "streets.sql").write_text(
        "select street, sum(z) as z from {{ ref('homes') }} group by street"
    )
    sizes, sums = (
        homes.groupby("street").z.transform("size"),
        homes.groupby("street").z.transform("sum"),
    )
    sample["second"] = (
        links.home[:120].map((sums / sizes).set_axis(homes.id) / links.home.value_counts()).values
    )
    project = shared(tmp_path, sample, homes, links, more={"streets": streets}, **keys)
    project.release(tmp_path / "public" / "survey.duckdb", columns="z", mask=True)
    release = Project(tmp_path / "public")
    for name, variable in (("homes", "part"), ("streets", "second")):
        expected = project.estimate("total", variable, weight="main")[["estimate", "se"]]
        for found in (
            project.estimate("total", "z", weight=name),
            release.estimate("total", "z", weight=name, variance="linearised"),
            project.sql(f"from survey_total('{name}', z)"),
        ):
            close(found[["estimate", "se"]], expected)


def rounds(folder, first, second, method, **keys):
    made = {"design": CLUSTERED, "replicates": {"method": method} | keys}
    follows = {"from": "later", "design": CLUSTERED, "replicates": {"follows": "main"}}
    weights = {"main": weight(BASE, **made), "next": weight(BASE) | follows}
    project = write(folder, {"weights": weights}, sample=first, later=second)
    project.run()
    return project


@pytest.mark.parametrize("method", ["jkn", "fay"])
def test_a_change_has_the_error_of_the_psus_that_keep_their_places(tmp_path, method):
    """PSU 1 leaves half of the strata, and PSU 3 takes its place, though it sorts last."""
    first = simulated(rows=120)
    rotated = (first.psu == 1) & (first.stratum > 3)
    second = first.assign(psu=first.psu.mask(rotated, 3), y=first.y + first.x + 9 * rotated)
    project = rounds(tmp_path, first, second, method)
    found = project.test_difference("y", weight="main", versus="next", statistic="total")
    changes = (first.w * (second.y - first.y)).groupby([first.stratum, first.psu]).sum().unstack()
    close(found.se, [np.sqrt(((changes[1] - changes[2]) ** 2).sum())])
    assert found.flag[0] is None and "9 of 12 PSUs keep their factors" in notices(project)


def test_the_bootstrap_follows_strata_that_change_size(tmp_path):
    first = simulated(rows=24, strata=3, psus=8)
    gone = (first.stratum == 1) & (first.psu <= 2) | (first.stratum == 3)
    new = first[first.psu <= 3].assign(id=lambda d: d.id + 100, psu=lambda d: d.psu + 8)
    second = pd.concat(
        [first[~gone], new[new.stratum == 2], new[new.stratum == 3].assign(stratum=4)]
    )
    assert "Use `bootstrap`" in refusal(rounds, tmp_path, first, second, "jkn")
    project = rounds(tmp_path, first, second, "bootstrap", count=1500)
    old, new = (
        (w := replicates(project, name)).drop(columns="final_weight").div(w.final_weight, axis=0)
        for name in ("main", "next")
    )
    strata = second.set_index("id").stratum
    close(new.groupby(strata).mean(), np.ones((3, 1500)))
    close(new.mean(axis=1), np.ones(len(new)), 0.1)
    close(new.var(axis=1), np.ones(len(new)), 0.17)
    assert min(np.corrcoef(old.loc[i], new.loc[i])[0, 1] for i in first.id[~gone]) > 0.65
