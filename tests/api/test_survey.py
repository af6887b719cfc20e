"""`Survey`, a recipe as a dict, and one answer by every route."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surveydb import Project, Survey

from helpers import (
    BASE,
    CLUSTERED,
    MARGINS,
    cli,
    close,
    labelled,
    refusal,
    simulated,
    warned,
    weight,
    write,
)

FIGURES = ["estimate", "se", "ci_low", "ci_high", "df"]
QUESTIONS = [
    ("estimate", ["mean", "y"], {"by": "part"}, "survey_mean('main', y, by := part)"),
    ("estimate", ["total", "y"], {"where": "x > 9"}, "survey_total('main', y, subset := x > 9)"),
    (
        "estimate",
        ["proportion", "age"],
        {"by": "part"},
        "survey_proportion('main', age, by := part)",
    ),
    (
        "estimate",
        ["quantile", "round(y)"],
        {"by": "part", "at": 0.3},
        "survey_quantile('main', round(y), 0.3, by := part)",
    ),
    (
        "test_difference",
        ["y"],
        {"by": "age", "where": "age > 1"},
        "survey_difference('main', y, by := age, subset := age > 1)",
    ),
]


def texts(column):
    return ["" if pd.isna(value) else str(value) for value in column]


@pytest.mark.parametrize("made", [{"method": "jkn"}, None])
def test_every_route_gives_the_same_rows(tmp_path, made):
    sample = simulated()
    sample["part"] = np.select([sample.stratum > 2, sample.stratum == 2], [0, 1], 1 + sample.psu)
    labels = {"age": {1: "young", 2: "middle", 3: "old"}, "part": dict(enumerate("dcba"))}
    labelled(tmp_path / "sample.sav", labels, **sample)
    main = weight(BASE, design=CLUSTERED, replicates=made)
    project = write(tmp_path, {"sources": {"sample": "sample.sav"}, "weights": {"main": main}})
    project.run()
    release = project.release(tmp_path / "public.duckdb", columns=["y", "x", "age", "part"])
    routes = [Survey(tmp_path / "sample.sav", "w", **CLUSTERED, replicates=made), Survey(release)]
    for method, arguments, options, macro in QUESTIONS:
        wanted = getattr(project, method)(*arguments, **options)
        words = [word for key, value in options.items() for word in (f"--{key}", value)]
        printed = cli(tmp_path, *method.split("_"), *arguments, *words, "--format", "csv").stdout
        stored = project.sql(f"from {macro}")
        named = {
            "domain_label": "part",
            "level_label": "level",
            "first_label": "first",
            "second_label": "second",
        }
        stored = stored.assign(**{new: stored[old] for old, new in named.items() if old in stored})
        answers = [getattr(route, method)(*arguments, **options) for route in routes]
        for found in (*answers, pd.read_csv(io.StringIO(printed)), stored):
            figures = [*FIGURES, *(key for key in ("n", "deff", "p_value") if key in wanted)]
            close(found[figures], wanted[figures], 1e-8)
            for text in {"part", "level", "first", "second", "flag"} & set(wanted) & set(found):
                assert texts(found[text]) == texts(wanted[text])
    tables = [route.table(["age", "y"], by="part") for route in (project, *routes)]
    assert (
        len(
            {repr(cells).partition("Weighted by")[0].partition("Weighted, ")[0] for cells in tables}
        )
        == 1
    )


def test_a_survey_needs_no_folder_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = pd.DataFrame({"weight": [1, 1, 2, 4], "y": [1, 3, 4, 5], "<b>": 1}, index=[7, 7, 8, 9])
    with Survey(data, "weight", population=8) as survey:
        data["y"] = 0  # it has a copy
        # (1 - 4/8) x 4/3 x the squares of w (y - 4) / 8
        close(survey.estimate("mean", "y")[["estimate", "se"]], [[4, (2 / 3 * 26 / 64) ** 0.5]])
        assert "4 with a weight" in repr(survey) and "linearised, 3 degrees" in repr(survey)
        assert "&lt;b&gt;" in survey._repr_html_()
        assert refusal(survey.estimate, "mean", "z").startswith("Unknown column 'z' in the data.")
    assert "closed" in refusal(survey.estimate, "mean", "y") and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": "wt"}, "Unknown column 'wt'"),
        ({"weight": "w", "replicates": "w1..w80"}, "need their method"),
        ({"weight": "w", "replicates": "jackknife"}, "`method`"),
        ({"population": 5000}, "give `weight` too"),
        ({"weight": "w", "strata": simulated().stratum}, "names of columns"),
        ({"weight": "w - 20"}, "0 or more"),
    ],
)
def test_mistakes(options, words):
    said = refusal(Survey, simulated(), **options)
    assert words in said and "recipe[" not in said and "survey.yml" not in said


def test_no_weight_is_not_passed_over():
    assert "every row counts as 1" in warned(Survey, simulated())


def test_a_recipe_as_a_dict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    controls = {
        "sex": pd.Series(MARGINS["sex"]),
        "age": {np.int64(k): v for k, v in MARGINS["age"].items()},
    }
    steps = (BASE, {"rake": {"controls": controls, "tolerance": np.float64(1e-10)}})
    simulated().to_csv("sample.csv", index=False)
    for data in (simulated(), Path("sample.csv")):
        project = Project({"sources": {"sample": data}, "weights": {"main": weight(*steps)}})
        project.run()
        close(project.estimate("total", ["sex = 'f'", "age = 3"]).estimate, [5200, 2500])
    assert "rake:" in project.sql("select recipe from meta.runs").recipe[0]
    with Survey("survey.duckdb") as held:  # it keeps its run while the project goes on
        Project(recipe={"weights": {"main": weight()}}, sources={"sample": simulated()}).run()
        close(held.estimate("total", "1").estimate, [10000])
        close(project.estimate("total", "1").estimate, [480])
    recipe = {"sources": {"sample": simulated()}, "weights": {"main": weight()}}
    edited = Project("new/folder", recipe=recipe)
    recipe["weights"]["main"]["steps"] = [{"base": {"weight": 2}}]
    assert edited.run()["sum"].tolist() == [960]
    wrong = Project(
        {"sources": {"sample": simulated()}, "weights": {"main": weight({"base": {"wait": 1}})}}
    )
    assert refusal(wrong.run).startswith("recipe['weights']['main']['steps'][0]['base']['wait']: ")
