"""Only what is proved unchanged is reused, and the record says what made each weight."""

import json
import random
import shutil

import duckdb
import pandas as pd
import pytest

from surveydb import Project
from surveydb.store import nodes

from helpers import (
    BASE,
    close,
    finals,
    refusal,
    replicates,
    simulated,
    warned,
    weigh,
    weight,
    write,
)

SAMPLE = pd.DataFrame({"id": range(12), "p": 0.5, "y": range(12)})
BY_P = {"base": {"probability": "p"}}


def own(folder, statement):
    with duckdb.connect(folder / "survey.duckdb") as db:
        db.execute(statement)


def modelled(folder, model, *steps, **recipe):
    (folder / "models").mkdir(parents=True, exist_ok=True)
    (folder / "models" / "m.sql").write_text(model)
    main = weight(*steps) | {"from": "m"}
    return write(folder, {"weights": {"main": main}, **recipe}, sample=SAMPLE)


@pytest.mark.parametrize("seed", range(2))
def test_reuse_gives_what_a_full_rebuild_does_as_own_tables_and_macros_change(tmp_path, seed):
    chance, folder = random.Random(seed), tmp_path / "project"
    models = [
        "with rates as (from rates) select s.* replace (r as p) from {{ ref('sample') }} s, rates",
        "select s.* replace (r as p) from {{ ref('sample') }} s, lateral all_rates()",
        "select * replace (p.lowered() as p) from {{ ref('sample') }}",
        "with rates as (select 0.4 as r) from {{ ref('sample') }}, rates",
    ]
    steps = [
        {"factor": "lowered(y + 1)"},
        {"rake": {"controls": {"y < rate() * 20": {"true": 30, "false": 70}}}},
        {"factor": {"value": 3, "where": "y < rate() * 20"}},
    ]
    estimates = {"e": {"variables": "lowered(y)"}}
    modelled(folder, models[0], BY_P)
    own(
        folder,
        """create table rates as select 0.5::double as r; create macro lowered(x) as x / 2;
        create macro all_rates() as table from rates; create macro rate() as (from rates)""",
    )
    for turn, model in enumerate(models[seed::2]):
        project = modelled(folder, model, BY_P, steps[(2 * turn + seed) % 3], estimates=estimates)
        project.run()
        rate, divisor = chance.uniform(0.1, 0.45), chance.uniform(2, 5)
        own(
            folder,
            f"update rates set r = {rate}; create or replace macro lowered(x) as x / {divisor}",
        )
        found = []
        for refresh in (False, True):
            project.run(full_refresh=refresh)
            found.append(
                [*finals(project), *project.sql("select estimate from meta.estimates").estimate]
            )
        close(*found, 1e-12)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [("round(y) as z", "unchanged"), ("age(date '2000-01-01') as z", "it uses age()")],
)
def test_a_clock_is_never_reused(tmp_path, extra, reason):
    project = modelled(
        tmp_path, f"with t as (from {{{{ ref('sample') }}}}) select *, {extra} from t", BY_P
    )
    project.run()
    project.run()
    assert project.sql("select reason from meta.stages where kind = 'model'").reason[0] == reason


def test_other_code_and_a_source_named_like_the_parent_are_noticed(tmp_path, monkeypatch):
    second = weight(BY_P, parent="adults") | {"from": "adults"}
    recipe = {"weights": {"adults": weight(BY_P), "second": second}}
    for p in (0.5, 0.25):
        project = write(tmp_path, recipe, sample=SAMPLE, adults={"id": [1, 2], "p": p})
        project.run()
    assert finals(project, "second").tolist() == [8, 8]
    monkeypatch.setattr(nodes, "product_digest", lambda: "another checkout")
    project.run()
    assert not project.sql("select reused from meta.stages").reused.any()


def test_data_frames_that_are_unused_or_have_changed(tmp_path):
    write(tmp_path, {"weights": {"main": weight(BY_P)}}, sample=SAMPLE)
    assert "Did you mean 'sample'" in warned(Project(tmp_path, sources={"samples": SAMPLE}).run)
    frame = SAMPLE.assign(_rows=1)
    project = Project(tmp_path, sources={"sample": frame})
    assert "call `run()`" in warned(project.estimate, "mean", "y")
    project.run()
    assert not warned(project.estimate, "mean", "y")
    frame.loc[3, "p"] = 0.25
    assert "call `run()`" in warned(project.estimate, "mean", "y")
    project.run()
    assert finals(project)[3] == 4
    write(tmp_path, {"weights": {"main": weight(BY_P)}})
    assert len(Project(tmp_path).prune(keep=1)) == 2


def test_explain_of_an_old_run_does_not_change(tmp_path):
    project = write(
        tmp_path,
        {"weights": {"main": weight({"base": {"probability": "chance(p)"}})}},
        sample=SAMPLE,
    )
    own(tmp_path, "create macro chance(x) as x")
    project.run()
    own(tmp_path, "drop macro chance")
    assert project.explain("main", 1)["class"].iloc[-1] == "chance(p) = 0.5"


def test_a_kept_weight_shows_its_own_recipe_and_inputs(tmp_path):
    def edited(factor, p):
        weights = {"main": weight(BY_P), "kept": weight(BY_P, {"factor": factor})}
        return write(tmp_path, {"weights": weights}, sample=SAMPLE.assign(p=p))

    edited(2, 0.5).run()
    edited(7, 0.25).run(select="main")
    project = edited(7, 0.25)
    project.run(select="main")
    [first] = project.show(1, "inputs")["inputs"].sha256
    project.prune(keep=1)
    shown = project.show(3, ["origins", "files"])
    origin = shown["origins"].set_index("weight").loc["kept"]
    assert (origin.recipe_of_run, origin.sha256) == (1, first)
    assert "factor: 2" in shown["files"].set_index("path").text["survey.yml of run 1, for kept"]
    assert "recipe of run 1" in project.report(tmp_path / "r.html").read_text("utf-8")
    project.export(tmp_path / "out.csv", weight="kept")
    identity = json.loads((tmp_path / "out.csv.json").read_text("utf-8"))
    assert "factor: 2" in identity["files"]["survey.yml"]
    assert [one["sha256"] for one in identity["inputs"]] == [first]
    project.run()
    found = project.diff(3, 4)
    assert found["inputs"][["sha256_before", "weights"]].to_numpy().tolist() == [[first, "kept"]]
    assert found["recipe"].text.str.strip().tolist() == ["- factor: 2", "- factor: 7"]


def kept_sample(folder):
    def drawn(rows, **keys):
        sample = {"from": "frame", "id": "id", "method": "srs", "n": 5, "seed": 1, **keys}
        recipe = {"samples": {"sample": sample}, "weights": {"main": weight()}}
        project = write(folder, recipe, frame={"id": range(rows)})
        project.run()
        return project

    drawn(40)
    return drawn(80, from_run=1)


def test_a_kept_sample_shows_the_frame_that_it_came_from(tmp_path):
    project = kept_sample(tmp_path)
    assert sorted(project.sql("select rows from meta.inputs").rows) == [40, 80]
    origins = project.show(sections="origins")["origins"]
    assert origins.kept_samples.tolist() == ["sample of run 1"]
    assert origins.sha256.tolist() == project.show(1, "inputs")["inputs"].sha256.tolist()


def test_diff_sees_replicates_and_designs(tmp_path):
    sample = simulated().assign(r1=lambda s: s.w * 1.01, r2=lambda s: s.w * 0.99)
    supplied = {"method": "sdr", "columns": "r1..r2"}
    weigh(tmp_path, sample, BASE, replicates=supplied)
    sample.loc[5, "r2"] += 1
    weigh(tmp_path, sample, BASE, replicates=supplied)
    for psu in ("psu", "id % 4 < 2"):
        project = weigh(tmp_path, sample.sample(frac=1, random_state=1), BASE, design={"psu": psu})
    found = project.diff(1, 2)["weights"].iloc[0]
    assert (found.changed, found.replicates_changed, found.first_difference) == (
        0,
        1,
        "(replicates)",
    )
    assert found.variance_design is None
    assert "other strata, PSUs" in project.diff(3, 4)["weights"].variance_design[0]


def restored(project, tmp_path, run):
    """From a folder that has nothing but the database."""
    (tmp_path / "alone").mkdir()
    shutil.copy(project.folder / "survey.duckdb", tmp_path / "alone")
    again = Project(Project(tmp_path / "alone").restore(run, tmp_path / "again"))
    again.run()
    return again


def test_a_restored_run_gives_the_same_weights(tmp_path):
    folder = tmp_path / "project"
    (folder / "macros").mkdir(parents=True)
    (folder / "models").mkdir()
    (folder / "macros" / "own.sql").write_text("{% macro noise() %}random(){% endmacro %}")
    (folder / "models" / "m.sql").write_text(
        "select *, 1 + {{ noise() }} as luck, ' a' as spaced, "
        "2::hugeint << 80 as huge from {{ ref('drawn') }}"
    )
    simulated().assign(w=lambda s: s.w.map("{:.4f}".format).str.replace(".", ",")).to_csv(
        folder / "a.csv", sep=";", index=False
    )
    (folder / "survey.yml").write_text(
        """# A comment that stays.
sources:
  frame:
    path: a.csv
    derive: {size: {from: x, bands: [0, 5, 9], labels: [small, middle, large]}, w: w * 2}

samples:
  drawn: {from: frame, id: id, method: systematic, sort: size, n: 60, seed: 4}
weights:
  main:
    from: m
    id: id
    design: {strata: sex}
    replicates: {method: bootstrap, count: 8, seed: 2}
    steps: [{base: {weight: w * luck}}, {rake: {controls: {sex: {f: 500, m: 400}}}}]
"""
    )
    project = Project(folder)
    project.run()
    again = restored(project, tmp_path, 1)
    pd.testing.assert_frame_equal(again.weights(), project.weights())
    close(replicates(again), replicates(project), 1e-12)
    assert "# A comment that stays." in (again.folder / "survey.yml").read_text("utf-8")
    assert "not an empty folder" in refusal(project.restore, 1, again.folder)


def test_a_restored_run_keeps_its_sample(tmp_path):
    project = kept_sample(tmp_path / "project")
    assert finals(restored(project, tmp_path, 2)).equals(finals(project))
