"""A release, and an export with its choices, give the run's errors and hold nothing else."""

import json
import struct

import duckdb
import pandas as pd
import pytest

from surveydb import Project

from designs import project_of
from helpers import (
    BASE,
    CODES,
    MARGINS,
    cli,
    close,
    refusal,
    simulated,
    warned,
    weigh,
    weight,
    write,
)

ASKED = "select estimate, se, df, n, deff, flag from survey_{}('{}', y, by := sex)"


def answers(file, name):
    with duckdb.connect(file, read_only=True) as db:
        return pd.concat([db.sql(ASKED.format(kind, name)).df() for kind in ("mean", "total")])


@pytest.mark.parametrize(
    "name", ["elements", "three_stage", "single_centre", "raked", "linear", "jkn", "jk2", "sdr"]
)
def test_errors_stay_the_same(tmp_path, name):
    project = project_of(tmp_path, name)
    file = project.release(
        tmp_path / "out.duckdb", columns=["y", "sex", "x"], mask=True, shuffle=True
    )
    pd.testing.assert_frame_equal(
        answers(file, name), answers(tmp_path / "survey.duckdb", name), rtol=1e-9
    )


def test_a_calibration_that_cannot_go_along_is_flagged(tmp_path):
    project, file = project_of(tmp_path, "linear"), tmp_path / "out.duckdb"
    assert "as fixed" in warned(project.release, file, columns=["y", "sex"])
    assert answers(file, "linear").flag.str.contains("lacks the calibration").all()


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    sample = simulated(rows=240).assign(
        id=lambda s: "HOME" + s.id.astype(str) + "Q",
        stratum=lambda s: "STRATUM" + s.stratum.astype(str),
        psu=lambda s: "CLUSTER" + s.psu.astype(str),
        hidden_question=lambda s: "ANSWER" + s.index.astype(str),
        y=lambda s: s.y + 0.000123456,
    )
    sample.loc[sample.psu.eq("CLUSTER1") & sample.stratum.eq("STRATUM1"), "status"] = "n"
    sample["job"] = pd.Categorical(
        sample.status.map({"r": "clerk"}).fillna("NOTHERE"), ["clerk", "NOTHERE"]
    )
    people = pd.DataFrame({"id": range(50), "home": sample.id[sample.status == "r"].iloc[:50]})
    keys = {"design": {"strata": "stratum", "psu": "psu"}, "disposition": CODES}
    steps = BASE, "eligibility", "nonresponse"
    weights = {
        "plain": weight(*steps, **keys),
        "main": weight(
            *steps, {"rake": {"controls": MARGINS}}, replicates={"method": "jkn"}, **keys
        ),
        "person": weight(parent={"weight": "main", "key": "home"}) | {"from": "people"},
    }
    folder = tmp_path_factory.mktemp("homes")
    write(folder, {"weights": weights})
    project = Project(folder, sources={"sample": sample, "people": people})
    project.run(tag="final")
    return project, sample


def test_a_release_holds_nothing_else_in_any_byte(homes, tmp_path):
    project, sample = homes
    columns = "y,sex,job,home,psu"
    cli(
        project.folder,
        "release",
        "-o",
        tmp_path / "survey.duckdb",
        "--columns",
        columns,
        "--mask",
        "--shuffle",
        "--secret",
        "OUROWNSECRET",
    )
    # DuckDB compresses, so a copy without compression is searched too.
    with duckdb.connect() as db:
        db.execute(
            f"""attach '{tmp_path / "survey.duckdb"}' as r (read_only);
            set force_compression = 'uncompressed';
            attach '{tmp_path / "plain.duckdb"}' as p; copy from database r to p"""
        )
    plain = (tmp_path / "plain.duckdb").read_bytes()
    content, responded = plain + (tmp_path / "survey.duckdb").read_bytes(), sample.status == "r"
    for word in (
        "HOME",
        "STRATUM",
        "CLUSTER",
        "ANSWER",
        "hidden_question",
        "NOTHERE",
        "OUROWN",
        tmp_path.name,
    ):
        assert word.encode() not in content, word
    assert all(struct.pack("d", y) in plain for y in sample.y[responded])
    assert not any(
        struct.pack("d", y) in content for y in set(sample.y[~responded]) - set(sample.y[responded])
    )
    assert not any(
        struct.pack("d", x) in content for x in sample.x if round(x, 2) != x and x * 8 % 1
    )
    assert (tmp_path / "survey.duckdb").stat().st_size < 1_500_000

    released = Project(tmp_path)
    assert released.runs()[["run", "tag"]].to_numpy().tolist() == [[1, "final"]]
    assert set(released.sql("from meta.inputs").sha256) == set(
        project.sql("from meta.inputs").sha256
    )
    joined = "from weights.person p join weights.main h on p.home = h.id and p.y = h.y"
    assert len(released.sql(joined)) == 50
    assert released.weights("main").y.tolist() != project.weights("main").y.tolist()
    for name in ("plain", "main", "person"):
        for statistic in ("mean", "quantile"):
            found = [p.estimate(statistic, "y", weight=name, by="sex") for p in (released, project)]
            pd.testing.assert_frame_equal(*found, rtol=1e-9)
    tests = [p.test_difference("y", weight="main", versus="person").se for p in (released, project)]
    close(*tests)


def test_an_export_takes_the_same_choices(homes, tmp_path):
    project = homes[0]
    choices = {"columns": "y", "mask": True, "shuffle": True, "secret": "ours"}
    for name in ("main", "plain"):
        project.export(tmp_path / f"{name}.csv", weight=name, **choices)
    content = "".join(path.read_text("utf-8") for path in tmp_path.iterdir())
    assert not any(word in content for word in ("HOME", "STRATUM", "stratum:", "hidden", "ours"))
    rows = pd.read_csv(tmp_path / "main.csv")
    coefficients = json.loads((tmp_path / "main.csv.json").read_text("utf-8"))["coefficients"]
    deviations = rows.filter(like="rep_").T @ rows.y - rows.final_weight @ rows.y
    close((deviations**2 @ coefficients) ** 0.5, project.estimate("total", "y", weight="main").se)
    placeholders = pd.read_csv(tmp_path / "plain.csv").query("is_respondent == 0")
    assert len(placeholders) == 1 and placeholders[["id", "y"]].isna().all(axis=None)
    with duckdb.connect(project.release(tmp_path / "r.duckdb", weight="main", **choices)) as db:
        close(
            db.sql("from replicates.main order by id").df(),
            rows.sort_values("id").filter(regex="^id|weight|rep_"),
        )


def test_a_release_replaces_only_a_release(tmp_path):
    project, file = weigh(tmp_path, {"id": [1, 2], "y": [1, 3]}), tmp_path / "out.duckdb"
    project.release(file)
    with duckdb.connect(file, read_only=True) as db:
        project.release(file, columns="y")
        assert db.sql("from weights.main").columns[:2] == ["id", "variance_stratum"]
    with duckdb.connect(file) as db:
        db.execute("create table mine as select y from weights.main")
    faults = {
        file: "more than a release",
        "survey.duckdb": "is an input",
        "weights.duckdb": "its schema",
        "a.csv": ".duckdb",
    }
    for name, said in faults.items():
        assert said in refusal(project.release, tmp_path / name)
    assert "Did you mean 'y'" in refusal(project.release, tmp_path / "new.duckdb", columns="yy")
