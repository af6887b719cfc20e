"""The macros that analysts call from a bare DuckDB client."""

import json
import os
import shutil
import subprocess
import sys

import duckdb
import numpy as np
import pyreadstat
import pytest
from scipy import stats

from designs import project_of
from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    labelled,
    refusal,
    replicates,
    simulated,
    weigh,
    weight,
    write,
)

CLIENT = """
import duckdb, json, sys
db = duckdb.connect(sys.argv[1], read_only=True)
print(json.dumps([db.sql(query).fetchall() for query in sys.argv[2:]], default=str))
assert "surveydb" not in sys.modules
"""
FIGURES = ["estimate", "se", "ci_low", "ci_high", "df", "n", "weighted_n", "deff", "cv"]


def client(database, *queries, python=sys.executable):
    done = subprocess.run(
        [python, "-c", CLIENT, database, *queries], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_agreement(project, name, database=None, **keys):
    calls = {
        f"survey_mean('{name}', y, by := age)": project.estimate("mean", "y", by="age"),
        f"survey_total('{name}', y, subset := x > 5, level := 0.9)": project.estimate(
            "total", "y", where="x > 5", level=0.9
        ),
        f"survey_ratio('{name}', y, x, by := (sex, age))": project.estimate(
            "ratio", ["y", "x"], by=["sex", "age"]
        ),
        f"survey_proportion('{name}', x > 7, by := sex)": project.estimate(
            "proportion", "x > 7", by="sex"
        ),
        f"survey_quantile('{name}', y, 0.9, by := sex)": project.estimate(
            "quantile", "y", at=0.9, by="sex"
        ),
    }
    test = ["estimate", "se", "ci_low", "statistic", "df", "p_value"]
    difference = (
        f"survey_difference('{name}', y, by := age, first := 3, second := 1, statistic := 'total')"
    )
    queries = [f"select {', '.join(test)} from {difference}"]
    queries += [f"select flag, {', '.join(FIGURES)} from {call}" for call in calls]
    gap, *estimates = client(database or project.folder / "survey.duckdb", *queries, **keys)
    close(gap, project.test_difference("y", by="age", between=[3, 1], statistic="total")[test])
    for found, expected in zip(estimates, calls.values(), strict=True):
        close([row[1:] for row in found], expected[FIGURES], 1e-9)
        assert [row[0] or "" for row in found] == expected.flag.fillna("").tolist()


@pytest.mark.parametrize(
    "name", ["elements", "three_stage", "single_centre", "raked", "logit", "jkn", "fay", "sdr"]
)
def test_they_agree_with_estimate(tmp_path, name):
    assert_agreement(project_of(tmp_path, name), name)


def test_arguments_may_be_named_like_the_macros_own(tmp_path):
    sample = (
        simulated()
        .rename(columns={"y": "level", "age": "weight", "x": "a"})
        .assign(variable=1, domain=2, b=3)
    )
    project = weigh(tmp_path, sample, BASE, design=CLUSTERED)
    found = project.sql("from survey_ratio('main', level, a + b, by := weight + domain)")
    close(found[FIGURES], project.estimate("ratio", ["level", "a + b"], by="weight")[FIGURES])


@pytest.mark.parametrize("made", [None, {"method": "jkn"}, "supplied"])
def test_they_have_the_commands_flags(tmp_path, made):
    sample, keys = simulated(), {"design": CLUSTERED, "replicates": made}
    if made == "supplied":
        columns = replicates(
            weigh(tmp_path, sample, BASE, **keys | {"replicates": {"method": "jk2"}})
        )
        sample = sample.join(columns.drop(columns="final_weight"), on="id")
        keys = {"replicates": {"method": "jk2", "columns": "rep_1..rep_6"}}
    sample["part"] = np.select([sample.stratum > 2, sample.stratum == 2], [0, 1], 1 + sample.psu)
    recipe = {
        "weights": {"main": weight(BASE, "nonresponse", disposition=CODES, **keys)},
        "flags": {"min_n": 40, "max_cv": 0.02, "min_psus": 2},
    }
    project = write(tmp_path, recipe, sample=sample)
    project.run()
    flags = []
    for statistic, variable in (("mean", "y"), ("total", "y"), ("proportion", "stratum")):
        expected = project.estimate(statistic, variable, by="part")
        found = project.sql(f"from survey_{statistic}('main', {variable}, by := part)")
        close(found[FIGURES], expected[FIGURES], 1e-9)
        flags += expected.flag.fillna("").tolist()
        assert found.flag.fillna("").tolist() == flags[-len(found) :]
    for words in ("n < 40", "cv > 0.02", "PSUs < 2", "few PSUs", "no variation", "be estimated"):
        assert words in " ".join(flags)


def test_they_give_labels_beside_the_codes(tmp_path):
    sample = simulated()
    labels = {
        "age": {1: "young", 2: "middle, or so", 3: "old"},
        "sex": {"f": "Female", "m": "Male"},
    }
    pyreadstat.write_sav(sample, str(tmp_path / "sample.sav"), variable_value_labels=labels)
    recipe = {"sources": {"sample": "sample.sav"}, "weights": {"main": weight(BASE)}}
    project = write(tmp_path, recipe)
    project.run()
    pythons = [sys.executable, *filter(None, [os.environ.get("SURVEYDB_OLD_PYTHON")])]
    for python in pythons:
        shares, crossed, computed = client(
            tmp_path / "survey.duckdb",
            "select domain, level, domain_label, level_label "
            "from survey_proportion('main', AGE, by := sex)",
            "select domain_label from survey_mean('main', y, by := (age, sex))",
            "select domain_label from survey_mean('main', y, by := age + 1)",
            python=python,
        )
        assert shares[:2] == [["f", 1, "Female", "young"], ["f", 2, "Female", "middle, or so"]]
        assert crossed[2:4] == [["middle, or so, Female"], ["middle, or so, Male"]]
        assert computed == [["2"], ["3"], ["4"]]


def test_a_label_that_looks_like_a_code_is_the_label(tmp_path):
    labelled(tmp_path / "s.sav", {"age": {1: "0", 2: "1", 3: "2"}}, **simulated())
    project = write(tmp_path, {"sources": {"sample": "s.sav"}, "weights": {"main": weight(BASE)}})
    project.run()
    found = project.sql("from survey_difference('main', y, by := age, first := 1, second := 2)")
    close(found.estimate, project.test_regression("y", "age", reference="age=1").estimate[2:])
    assert found[["first", "second"]].to_numpy().tolist() == [[2, 3]]


def test_a_label_keeps_its_quotes(tmp_path):
    towns = ["St John's", "a, \\b"]
    project = weigh(tmp_path, {"id": [1, 2], "town": towns, "sex": ["f", "m"]})
    found = project.sql("from survey_mean('main', id, by := (town, sex))")
    assert found.domain_label.tolist() == ["St John's, f", "a, \\b, m"]


@pytest.mark.parametrize("column", ["_row", "_unit"])
def test_a_renamed_column_is_not_taken_for_the_drivers(tmp_path, column):
    project = weigh(tmp_path, {"id": [1, 2], column: [100, 300]}, replicates={"method": "jk1"})
    assert column in refusal(project.sql, f"from survey_mean('main', {column})")
    close(project.sql(f"from survey_mean('main', input{column})").estimate, [200])


def test_what_cannot_be_estimated_is_an_error(tmp_path):
    project = weigh(tmp_path, simulated(), BASE)
    for call, words in {
        "mean('main', y / (age - 1))": "infinite",
        "mean('mian', y)": "Choose from: main",
        "mean('main', sex)": "must be a number",
        "mean('main', y, by := 'sex')": "without these quotes",
        "proportion('main', 'sex')": "without these quotes",
        "mean('main', y, subset := 'age > 1')": "without quotes",
        "mean('main', y, level := 95)": "between 0 and 1",
        "mean('main', y, run := 'last')": "no run last",
        "quantile('main', y, 50)": "between 0 and 1",
        "difference('main', y)": "Name the domains",
        "difference('main', y, by := sex, first := 'w')": "These have a value: f, m",
        "difference('main', y, by := sex, statistic := 'sum')": "'mean' or 'total'",
    }.items():
        assert words in refusal(project.sql, f"from survey_{call}"), call


def test_any_kept_run_can_be_asked(tmp_path):
    for number in (1, 2, 3):
        project = write(
            tmp_path, {"weights": {"main": weight()}}, sample={"id": [1, 2], "y": number}
        )
        project.run(publish=number < 3)
    project.tag(1, "first")

    def mean(run):
        return project.sql(f"from survey_mean('main', y, run := {run})").estimate[0]

    assert [mean(run) for run in ("null", 1, "'first'", 3)] == [2, 1, 1, 3]
    project.prune(keep=0)
    assert mean(1) == 1 and "no run 3" in refusal(mean, 3)
    assert len(project.sql("from duckdb_functions() where schema_name = '_store'")) == 2


def test_everything_public_has_a_comment(tmp_path):
    labelled(
        tmp_path / "s.sav",
        {"age": {1: "it's young"}},
        None,
        {"column_labels": {"age": "Age"}},
        **simulated(),
    )
    recipe = {
        "sources": {"frame": "s.sav"},
        "samples": {
            "sample": {
                "from": "frame",
                "id": "id",
                "method": "srs",
                "n": 9,
                "reserve": 2,
                "seed": 1,
            }
        },
        "weights": {"main": weight(replicates={"method": "jk1"})},
    }
    project = write(tmp_path, recipe)
    project.run(tag="first")
    project.release(tmp_path / "public.duckdb", columns="age")
    public = "not internal and not starts_with(schema_name, '_') and comment is null"
    for file in ("survey.duckdb", "public.duckdb"):
        *bare, age = client(
            tmp_path / file,
            *(f"from duckdb_{kind}() where {public}" for kind in ("views", "tables", "columns")),
            f"from duckdb_functions() where {public} and function_name[1] <> '_'",
            "select comment from duckdb_columns() where (schema_name, column_name) = "
            "('weights', 'age')",
        )
        assert bare == [[]] * 4 and age == [["Age [1 = it's young]"]]


def test_t_quantiles(tmp_path):
    project = weigh(tmp_path, {"id": [1, 2]})
    for df in (1, 2, 5, 87, 10**4, 10**7):
        tails = project.sql(
            f"select _survey_t_tail(t, {df}) from unnest([0, 0.3, 2, 9, 30]) as _(t)"
        )
        close(tails.iloc[:, 0], stats.t.sf([0, 0.3, 2, 9, 30], df))
        for p in (0.025, 0.6, 0.975, 0.9995):
            close(
                project.sql(f"select survey_t_quantile({p}, {df})").iloc[0],
                [stats.t.ppf(p, df)],
                5e-8,
            )


@pytest.mark.skipif(
    "SURVEYDB_OLD_PYTHON" not in os.environ,
    reason="needs a Python with DuckDB 1.4; .ci/run makes one",
)
@pytest.mark.parametrize("made", [None, {"method": "jk2"}, {"method": "bootstrap", "count": 9}])
def test_duckdb_1_4_reads_everything_after_a_rename(tmp_path, made):
    steps = [
        BASE,
        "eligibility",
        {"nonresponse": {"propensity": {"predictors": "x", "use": "inverse"}}},
        {"trim": {"max": 40, "smooth": "once", "replicate_limits": "scaled"}},
        {"rake": {"controls": {"sex": {"f": 0.5, "m": 0.5}}, "max": 300}},
        {"calibrate": {"controls": MARGINS | {"x": 80000}, "method": "logit", "bounds": [0.1, 5]}},
    ]
    project = weigh(
        tmp_path, simulated(), *steps, design=CLUSTERED, disposition=CODES, replicates=made
    )
    with (tmp_path / "survey.yml").open("a") as recipe:
        recipe.write(
            "samples: {drawn: {from: sample, id: id, method: srs, n: 5, reserve: 2, seed: 1}}\n"
        )
    project.run(tag="final")
    renamed = shutil.copy(tmp_path / "survey.duckdb", tmp_path / "other name.duckdb")
    old = {"python": os.environ["SURVEYDB_OLD_PYTHON"]}
    assert client(renamed, "select version()", **old)[0][0][0].startswith("v1.4")
    views = project.sql(
        "select schema_name || '.' || view_name as name from duckdb_views() where not internal "
        "and schema_name <> '_store'"
    ).name
    queries = [f"select * from {view} order by all" for view in views if not view.startswith("_")]
    assert len(queries) > 40
    rounded = [
        json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.11g}"))
        for found in (client(renamed, *queries, **old), client(renamed, *queries))
    ]
    assert rounded[0] == rounded[1]
    assert_agreement(project, "main", renamed, **old)


def test_the_macro_of_an_attached_file_never_answers_from_another(tmp_path):
    weigh(tmp_path, {"id": [1, 2], "y": [1, 3]})
    shutil.copy(tmp_path / "survey.duckdb", tmp_path / "before.duckdb")
    weigh(tmp_path, {"id": [1, 2], "y": [11, 13]})
    query = "select estimate from before.survey_mean('main', y)"
    with duckdb.connect(tmp_path / "survey.duckdb", read_only=True) as db:
        db.execute(f"attach '{tmp_path / 'before.duckdb'}' as before (read_only)")
        with pytest.raises(duckdb.Error, match="with USE"):
            db.execute(query)
        assert db.execute(f"use before; {query}").fetchall() == [(2,)]
