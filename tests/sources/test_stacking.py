"""Waves keep their meaning when a list, a pattern or a union stacks them, and through models."""

import pandas as pd
import pyreadstat
import pytest

from helpers import labelled, loaded, notices, refusal, shares, values, write

UNION = "select * from {{ ref('a') }} union all by name select * from {{ ref('b') }}"
WAYS = ("list", "pattern", "union")
SIDES = {1: "North", 2: "South"}


def stacked(folder, way, first, second):
    if way == "pattern":
        return loaded(folder, "wave-*")
    keys = {"from": ["a", "b"] if way == "list" else "both"}
    models = {"both": UNION} if way == "union" else {}
    return loaded(folder, None, sources={"a": first, "b": second}, models=models, **keys)


def waves(folder, way, one, other):
    names = [
        labelled(folder / f"wave-{n}.sav", {"v": labels}, {"v": missing} if missing else None, v=v)
        for n, (v, labels, missing) in enumerate((one, other))
    ]
    return stacked(folder, way, *names)


@pytest.mark.parametrize("way", WAYS)
def test_codes_are_renumbered_by_their_labels(tmp_path, way):
    later = [1.0, 1, 2, 3], {1: "South", 2: "East", 3: "north"}, None
    project = waves(tmp_path, way, ([1.0], SIDES, None), later)
    if way == "union":  # its SQL may rely on the codes
        assert "code 1 is 'North' in a, and 'South' in b" in refusal(shares, project, "v")
    else:
        assert shares(project, "v") == [("North", 0.4), ("South", 0.4), ("East", 0.2)]


@pytest.mark.parametrize(
    "later",
    [
        ([1.0, 2], {1: "North", 2: "West"}, None),  # reworded, or another place
        ([1.0, 1.5], {1: "South", 2: "North"}, None),  # nothing says what 1.5 is
    ],
)
def test_a_clash_that_labels_cannot_settle_is_named(tmp_path, later):
    project = waves(tmp_path, "list", ([1.0, 2], SIDES, None), later)
    assert "`derive`" in refusal(shares, project, "v")
    assert "'v' cannot be used" in notices(project)


@pytest.mark.parametrize("way", WAYS)
def test_missing_codes_across_waves(tmp_path, way):
    labels = SIDES | {9: "Refused"}
    project = waves(tmp_path, way, ([1.0], labels, [9]), ([2.0, 9], labels, None))
    assert "Code 9 of 'v' is missing in" in notices(project)
    if way != "union":
        assert values(project, "v", "v_missing") == [[1, 2, None], [None, None, "9"]]
        project.export(tmp_path / "out.sav")
        data, meta = pyreadstat.read_sav(str(tmp_path / "out.sav"), user_missing=True)
        assert (data.v.tolist(), meta.missing_ranges["v"]) == ([1, 2, 9], [{"lo": 9, "hi": 9}])


@pytest.mark.parametrize("way", WAYS)
def test_leading_zeros_and_questions_that_come_and_go(tmp_path, way):
    (tmp_path / "wave-1.csv").write_text("area,n,old,day\n01,1,x,\n02,2,y,\n")
    (tmp_path / "wave-2.csv").write_text("N,AREA,day,new\n3.5,1,2025-03-04,z\n4,12,2025-03-05,z\n")
    assert values(
        stacked(tmp_path, way, "wave-1.csv", "wave-2.csv"), "area", "n", "old", "day"
    ) == [
        ["01", "02", "01", "12"],
        [1, 2, 3.5, 4],
        ["x", "y", None, None],
        [None, None, "2025-03-04", "2025-03-05"],
    ]


@pytest.mark.parametrize("way", ["list", "pattern"])
def test_labels_in_one_wave_are_the_text_of_another(tmp_path, way):
    first = labelled(tmp_path / "wave-1.sav", {"v": {1: "South", 2: "North"}}, v=[1.0], n=[1.0])
    (tmp_path / "wave-2.csv").write_text("v,n\nNorth,1\nsouth,1\nNorth,1\n")
    assert shares(stacked(tmp_path, way, first, "wave-2.csv"), "v") == [
        ("South", 0.5),
        ("North", 0.5),
    ]


@pytest.mark.parametrize(
    "keys", [{"from": ["a", "b"]}, {"from": "both", "models": {"both": UNION}}]
)
def test_orders_of_levels_are_merged(tmp_path, keys):
    frames = {
        name: pd.DataFrame({"v": pd.Categorical(levels, levels, ordered=True)})
        for name, levels in (("a", ["none", "some", "all"]), ("b", ["some", "most", "all"]))
    }
    found = shares(loaded(tmp_path, None, frames=frames, **keys), "v")
    assert [level for level, _ in found] == ["none", "some", "most", "all"]


def test_a_model_passes_on_what_it_does_not_compute(tmp_path):
    labels = {"v": SIDES | {9: "Refused"}, "other": {1: "Yes", 2: "No"}}
    name = labelled(tmp_path / "a.sav", labels, {"v": [9]}, v=[1.0, 2, 9], other=[2.0, 2, 1])
    model = """
        with renamed as (select v as area, v_missing as why, other as v from {{ ref('sample') }})
        select *, 3 - area as turned, area::varchar as word, date '2025-03-04' as day,
            coalesce(area, 'South') as filled, nullif(area, 1) as some, max(area) over () as top
        from renamed where v = 'No' or why = 'Refused'"""
    project = loaded(tmp_path, name, models={"m": model}, **{"from": "m"})
    found = project.estimate("proportion", ["area", "v", "turned", "some", "top"])
    assert shares(project, "filled")[1] == ("South", round(2 / 3, 9))
    assert found.level.tolist() == ["North", "South", "Yes", "No", "1", "2", "South", "South"]
    project.export(tmp_path / "out.sav")
    data = pyreadstat.read_sav(str(tmp_path / "out.sav"), user_missing=True)[0]
    assert sorted(data.area) == [1, 2, 9] and "why" not in data


def test_rounds_that_are_coded_otherwise_are_compared_by_label(tmp_path):
    sources = {
        "a": labelled(tmp_path / "a.sav", {"v": SIDES}, id=[1.0, 2, 3, 4], v=[1.0, 1, 1, 2]),
        "b": labelled(tmp_path / "b.sav", {"v": {2: "North", 1: "South"}}, id=[5.0, 6], v=[1.0, 2]),
    }
    weights = {name: {"from": name, "id": "id"} for name in sources}
    project = write(tmp_path, {"sources": sources, "weights": weights})
    project.run()
    assert project.test_difference("v = 'North'", weight="a", versus="b").estimate[0] == -0.25
    assert "label" in refusal(project.test_difference, "v = 1", weight="a", versus="b")
    assert "label" in refusal(project.test_difference, "v >= 'North'", weight="a", versus="b")


@pytest.fixture(scope="module")
def two_codings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("codings")
    labels = {"v": SIDES, "turned": {1: "South", 2: "North"}, "other": {1: "East", 2: "West"}}
    columns = {"v": [1.0, None, None], "turned": [2.0, 2, 1], "other": [1.0, 1, 2]}
    labelled(folder / "a.sav", labels, word=["North", "South", "south"], **columns)
    labelled(folder / "b.sav", {"v": labels["turned"]}, v=[1.0], n=[1.0])
    return {name: str(folder / f"{name}.sav") for name in "ab"}


@pytest.mark.parametrize(
    "model",
    [
        f"select n from ({UNION}) where v = 'North'",
        f"select count(*) as n from ({UNION}) group by v",
        "select n from {{ ref('a') }} join {{ ref('b') }} using (v)",
        "select v = turned as n from {{ ref('a') }}",
        "select coalesce(v, other) as n from {{ ref('a') }}",
    ],
)
def test_a_model_cannot_mix_two_codings(tmp_path, two_codings, model):
    keys = {"from": "m", "where": "n > 0"}
    assert "`derive`" in refusal(
        loaded, tmp_path, None, sources=two_codings, models={"m": model}, **keys
    )


@pytest.mark.parametrize(("second", "codes"), [("turned", [1, 1, 2]), ("word", [1, 2, 2])])
def test_a_substitute_fills_in_by_its_labels(tmp_path, two_codings, second, codes):
    step = {"impute": {"variables": "v", "substitutes": {"v": second}}}
    assert values(loaded(tmp_path, two_codings["a"], step), "v_filled") == codes
