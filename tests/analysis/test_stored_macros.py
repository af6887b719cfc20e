"""The macros that analysts call from a bare DuckDB client."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from scipy import stats

from designs import project_of
from helpers import BASE, CLUSTERED, CODES, MARGINS, close, simulated, weigh

CLIENT = """
import duckdb, json, sys
db = duckdb.connect(sys.argv[1], read_only=True)
print(json.dumps([db.sql(query).fetchall() for query in sys.argv[2:]], default=str))
assert "surveydb" not in sys.modules
"""
FIGURES = ["estimate", "se", "ci_low", "ci_high", "df", "n", "weighted_n"]


def client(database, *queries, python=sys.executable):
    done = subprocess.run(
        [python, "-c", CLIENT, database, *queries], capture_output=True, text=True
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
    }
    queries = [f"select {', '.join(FIGURES)} from {call}" for call in calls]
    for found, expected in zip(
        client(database or project.folder / "survey.duckdb", *queries, **keys),
        calls.values(),
        strict=True,
    ):
        close(found, expected[FIGURES], 1e-9)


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


def test_t_quantiles(tmp_path):
    project = weigh(tmp_path, {"id": [1, 2]})
    for df in (1, 2, 5, 87, 10**4, 10**7):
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
