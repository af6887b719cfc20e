"""The numeric controls in a unit's path."""

import pandas as pd

from helpers import BASE, close, weigh, weight, write

SAMPLE = pd.DataFrame({"id": range(8), "w": 10, "sex": list("fmfmffmm"), "g": list("aaaabbbb")})
SAMPLE = SAMPLE.assign(rooms=[1, 2, 3, 5, 0, 2, 4, 7], home=SAMPLE.id // 2)


def numeric_lines(project, unit):
    path = project.explain("main", unit)
    return path[path["class"].fillna("").str.contains("this unit has")]


def test_a_numeric_control_is_shown_with_the_units_value(tmp_path):
    step = {"where": "id > 0", "controls": {"sex": {"f": 30, "m": 40}, "rooms": 250}}
    project = weigh(tmp_path, SAMPLE, BASE, {"calibrate": step})
    line = numeric_lines(project, 3)
    assert list(line["class"]) == ["total of rooms (this unit has 5)"]
    close(line[["sum_before", "sum_after"]], [[230, 250]])
    assert len(numeric_lines(project, 4)) == 1 and numeric_lines(project, 0).empty


def test_only_the_control_of_the_units_own_group_is_shown(tmp_path):
    step = {"by": "g", "controls": {"a": {"rooms": 120}, "b": {"rooms": 140}}}
    project = weigh(tmp_path, SAMPLE, BASE, {"calibrate": step})
    assert list(numeric_lines(project, 7)["class"]) == ["total of rooms in g = b (this unit has 7)"]


def test_under_equal_within_the_groups_mean_is_shown_too(tmp_path):
    step = {"equal_within": "home", "controls": {"sex": {"f": 40, "m": 40}, "rooms": 250}}
    project = weigh(tmp_path, SAMPLE, BASE, {"calibrate": step})
    [said] = numeric_lines(project, 2)["class"]
    assert said == "total of rooms (this unit has 3, its group a mean of 4)"


def test_a_numeric_predictor_of_a_pseudo_weight(tmp_path):
    step = {"pseudo_weight": {"reference": "other", "predictors": ["rooms"]}}
    other = weight(BASE, replicates={"method": "jk1"})
    weights = {"other": other, "main": weight(step) | {"from": "volunteers"}}
    project = write(tmp_path, {"weights": weights}, sample=SAMPLE, volunteers=SAMPLE[1:])
    project.run()
    [said] = numeric_lines(project, 3)["class"]
    assert said.startswith("total of rooms (this unit has 5; the reference has 240")
