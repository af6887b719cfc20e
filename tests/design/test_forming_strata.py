"""The rules of NALS 3.3 for variance strata and their replicates, against sums made by hand."""

import numpy as np
import pandas as pd
import pytest

from helpers import BASE, close, refusal, replicates, weigh, write

RANDOM = np.random.default_rng(3)


def variance(project, **options):
    [row] = project.estimate("total", "y", **options).itertuples()
    return row.se**2, row.df


@pytest.mark.parametrize("method", ["jk2", "jkn", "fay"])
def test_a_large_certainty_psu_gives_several_pairs(tmp_path, method):
    """12 segments in 3 blocks, 4 segments in 2 and no more, and a pair of ordinary PSUs."""
    psu = np.repeat([1, 2, 3, 4], [12, 4, 1, 1])
    sample = pd.DataFrame(
        {"id": range(18), "psu": psu, "w": 1, "y": RANDOM.normal(9, 3, 18).round(2)}
    )
    design = {"psu": "psu", "certainty": "psu < 3", "split_into": "if(psu = 1, 3, 4)"}
    project = weigh(tmp_path, sample, BASE, design=design, replicates={"method": method})
    y = sample.y.to_numpy()
    halves = [*(y[at : at + 4] @ [1, -1, 1, -1] for at in (0, 4, 8)), *(y[12::2] - y[13::2])]
    for how in ("replicates", "linearised"):
        close(variance(project, variance=how), (np.square(halves).sum(), 6))
    faulty = design | {"split_into": "id + 1"}
    assert "one whole number" in refusal(weigh, tmp_path, sample, BASE, design=faulty)


def test_a_linked_weight_fills_the_pairs_that_its_parent_set_aside(tmp_path):
    people = pd.DataFrame({"id": range(13), "psu": [1] * 9 + [2, 2, 3, 3]})
    people["y"] = RANDOM.normal(9, 3, 13).round(2)
    design = {"certainty": "psu = 1", "split_into": 2}
    weights = {
        "psus": {"from": "psus", "id": "psu", "design": design, "replicates": {"method": "jk2"}},
        "main": {
            "from": "people",
            "id": "id",
            "parent": "psus",
            "steps": [{"base": {"weight": 20}}],
        },
    }
    project = write(tmp_path, {"weights": weights}, psus={"psu": [1, 2, 3]}, people=people)
    project.run()
    moved = replicates(project).filter(like="rep_").iloc[:9] != 20
    assert sorted(map(tuple, (np.flatnonzero(moved[r]) for r in moved))) == [
        (),
        (0, 1, 2, 3),
        (4, 5, 6, 7, 8),
    ]


def test_strata_of_one_psu_are_joined_within_their_state(tmp_path):
    sample = pd.DataFrame({"id": range(9), "stratum": [1, 2, 3, 4, 5, 6, 7, 8, 8], "w": 1})
    sample = sample.assign(state=list("ababababb"), y=RANDOM.normal(9, 3, 9).round(2))
    design = {"strata": "stratum", "merge_by": "state"}
    project = weigh(tmp_path, sample, BASE, design=design, replicates={"method": "jk2"})
    groups = [sample.y[rows] for rows in ([0, 2, 4, 6], [1, 3, 5], [7, 8])]
    close(variance(project, variance="linearised"), (sum(len(g) * g.var() for g in groups), 6))
    assert replicates(project).filter(like="rep_").shape[1] == 3 + 2 + 1


def test_replicates_are_combined_across_regions_where_they_can_be(tmp_path):
    """Four states of two strata. By name alone, those of one region would share replicates."""
    sample = (
        pd.DataFrame({"id": range(16), "w": 1}).eval("stratum = id // 2").eval("state = id // 4")
    )
    sample["region"] = sample.state % 2

    def active(**keys):
        made = {"method": "jk2", "count": 4, "keep_apart": "state"} | keys
        project = weigh(tmp_path, sample, BASE, design={"strata": "stratum"}, replicates=made)
        moved = replicates(project).filter(like="rep_") != 1
        return [moved.groupby(sample[by]).any().sum(axis=1).tolist() for by in ("state", "region")]

    assert active() == [[2] * 4, [2, 2]]
    assert active(prefer_apart="region") == [[2] * 4, [4, 4]]


@pytest.mark.parametrize("method", [None, "jk2", "brr"])
def test_durbins_pairs_have_the_variance_of_yates_and_grundy(tmp_path, method):
    frame = pd.DataFrame({"id": range(24), "size": RANDOM.integers(6, 10, 24)}).eval(
        "part = id // 4"
    )
    frame["y"] = RANDOM.normal(9, 3, 24).round(2)
    drawn = {"from": "frame", "id": "id", "method": "durbin", "size": "size", "strata": "part"}
    main = {"from": "drawn", "id": "id"} | ({"replicates": {"method": method}} if method else {})
    recipe = {"samples": {"drawn": drawn | {"n": 2, "seed": 1}}, "weights": {"main": main}}
    project = write(tmp_path, recipe, frame=frame)
    project.run()
    rows = project.weights()
    chance, total = (
        values.to_numpy().reshape(-1, 2)
        for values in (rows.selection_probability, rows.y * rows.final_weight)
    )
    factors = chance.prod(axis=1) / rows.joint_probability[::2].to_numpy() - 1
    assert (factors < 0.9).all()
    close(variance(project), (factors @ (total[:, 0] - total[:, 1]) ** 2, 6))


def test_strata_with_random_takes_are_pooled_for_variance(tmp_path):
    frame = pd.DataFrame({"id": range(300), "y": RANDOM.normal(9, 3, 300).round(2)})
    frame = frame.eval("region = id // 150").eval("part = id // 7").eval("size = 1 + id % 3")
    rule = {"total": 10, "by": "region", "size": "size", "rounding": "random", "min": 0}
    drawn = {"from": "frame", "id": "id", "method": "chromy", "size": "size", "strata": "part"}
    recipe = {"samples": {"drawn": drawn | {"allocate": rule, "seed": 1}}}
    project = write(tmp_path, recipe | {"weights": {"main": {"from": "drawn"}}}, frame=frame)
    project.run()
    rows = project.weights()
    assert (
        rows.groupby("design_stratum").region.agg(["size", "nunique"]).values.tolist()
        == [[10, 1]] * 2
    )
    close(
        variance(project), (10 * (rows.y * rows.final_weight).groupby(rows.region).var().sum(), 18)
    )
