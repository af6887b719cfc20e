"""Weights that start from another weight."""

import numpy as np
import pandas as pd
import pytest

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    finals,
    refusal,
    replicates,
    simulated,
    weight,
    write,
)

HOMES = simulated().rename(columns={"id": "home"})
PEOPLE = pd.DataFrame(
    {"id": range(900), "home": np.arange(900) % 480 + 1, "p": 0.5, "z": np.arange(900) % 7}
)
STEPS = [BASE, {"nonresponse": {"by": "sex"}}, {"trim": {"max": 45}}]


def linked(folder, child, homes=HOMES, people=PEOPLE, **keys):
    keys = {
        "id": "home",
        "design": CLUSTERED,
        "disposition": CODES,
        "replicates": {"method": "jkn"},
    } | keys
    project = write(
        folder,
        {"weights": {"child": child, "home": weight(*STEPS, **keys)}},
        sample=homes,
        people=people,
    )
    project.run()
    return project


def child(*steps, **keys):
    return {"from": "people", "id": "id", "parent": "home", "steps": steps} | keys


def test_a_child_multiplies_each_replicate_of_its_parent(tmp_path):
    project = linked(tmp_path, child({"base": {"probability": "p"}}, where="status = 'r'"))
    own = replicates(project, "child")
    parent = project.weights("home", replicates=True).set_index("home")
    close(own, 2 * parent.loc[PEOPLE.set_index("id").home[own.index]], 1e-12)
    assert project.estimate("mean", "z", weight="child", by="sex").df.tolist() == [6, 6]


def test_a_child_can_start_from_an_earlier_step(tmp_path):
    assert "gives no weight to the parent" in refusal(linked, tmp_path, child())
    project = linked(tmp_path, child(parent={"weight": "home", "step": "base"}))
    close(finals(project, "child"), HOMES.set_index("home").w[PEOPLE.home])
    path = project.explain("child", 3)
    assert list(zip(path.weight, path.step, strict=True)) == [
        ("home", "(unit)"),
        ("home", "base"),
        ("child", "(unit)"),
        ("child", "base"),
    ]


def test_a_child_without_a_parent_unit(tmp_path):
    assert "home 999" in refusal(
        linked, tmp_path, child(), people=PEOPLE.replace({"home": {5: 999}})
    )


def test_a_branch_equals_the_whole_chain_and_does_not_repeat_it(tmp_path):
    rake = {"rake": {"controls": MARGINS}}
    project = linked(
        tmp_path / "a", {"parent": {"weight": "home", "step": "nonresponse"}, "steps": [rake]}
    )
    whole = linked(
        tmp_path / "b",
        weight(
            *STEPS[:2],
            rake,
            id="home",
            design=CLUSTERED,
            disposition=CODES,
            replicates={"method": "jkn"},
        ),
    )
    close(
        *(p.weights("child", replicates=True).sort_values("home") for p in (project, whole)), 1e-12
    )
    assert list(
        project.sql("select step from meta.stages where kind = 'step' and name = 'child'").step
    ) == ["rake"]


@pytest.mark.parametrize("made", [{"method": "jk2"}, {"method": "brr"}, None])
def test_a_certainty_parent_is_split_among_its_children(tmp_path, made):
    """NALS 3.5. Parents 1 and 2 have totals 30 and 70; 3 is certain, with halves 12 and 14."""
    homes = {"home": [1, 2, 3], "w": [10, 10, 1], "sex": "f", "status": "r"}
    people = {"id": range(8), "home": [1, 1, 2, 2, 3, 3, 3, 3], "z": range(1, 9)}
    project = linked(
        tmp_path, child(), homes, people, design={"certainty": "w = 1"}, replicates=made
    )
    close(
        project.estimate("total", "z", weight="child")[["estimate", "se", "df"]],
        [[126, (40**2 + 2**2) ** 0.5, 2]],
    )
    close(project.estimate("total", "home", weight="home")[["se", "df"]], [[10, 1]])


def test_a_second_phase_is_a_child_with_the_same_id(tmp_path):
    phase = child({"base": {"probability": "0.25"}}, id="home")
    project = linked(tmp_path, phase, people=HOMES.query("status == 'r'")[["home"]].head(9))
    close(finals(project, "child", "home"), 4 * finals(project, "home", "home").head(9))


def test_a_model_can_read_a_weight(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "known.sql").write_text(
        "select age, sum(final_weight) as total from {{ ref('home') }} group by age"
    )
    project = linked(
        tmp_path, weight({"poststratify": {"by": "age", "controls": "known"}}, id="home")
    )
    close(finals(project, "child", "home").sum(), finals(project, "home", "home").sum())


@pytest.mark.parametrize("replicated", [{}, {"replicates": {"method": "jkn"}}])
def test_rows_that_where_leaves_out_need_no_parent(tmp_path, replicated):
    def run(folder, where, people):
        homes = {"from": "homes", "id": "home", "design": CLUSTERED, "steps": [BASE]}
        weights = {
            "home": homes | replicated | {"where": "home <= 300"},
            "person": {"from": "people", "id": "id", "parent": "home", "where": where},
        }
        project = write(tmp_path / folder, {"weights": weights}, homes=HOMES, people=people)
        project.run()
        return project.estimate("total", "z", weight="person")[["estimate", "se"]]

    expected = run("cut", "z > 1", PEOPLE.query("home <= 300"))
    close(run("whole", "z > 1 and home <= 300", PEOPLE), expected)
    for where in ("z > 1", "sex = 'f'"):
        assert "'home' has no unit for" in refusal(run, "orphans", where, PEOPLE)
