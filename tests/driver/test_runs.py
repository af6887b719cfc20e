"""Runs: reuse, selection, publishing, pruning, and the questions a reviewer asks."""

import hashlib
import random

import duckdb
import pandas as pd
import pytest

from surveydb import Project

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
    warned,
    weight,
    write,
)

SAMPLE = simulated()


def recipe(cap=60, classes="sex", margins=MARGINS, method="jk2", factor="2"):
    steps = (
        BASE,
        "eligibility",
        {"nonresponse": {"by": classes}},
        {"trim": {"max": cap, "replicate_limits": "scaled"}},
        {"rake": {"controls": margins}},
    )
    return {
        "weights": {
            "main": weight(
                *steps, design=CLUSTERED, disposition=CODES, replicates={"method": method}
            )
            | {"from": "rows"},
            "branch": {
                "parent": {"weight": "main", "step": "nonresponse"},
                "steps": [{"factor": factor}],
            },
            "other": weight(BASE),
        },
        "estimates": {"level": {"weight": "main", "variables": "y", "by": "sex"}},
    }


def setup(folder, sample=SAMPLE, model="select * from {{ ref('sample') }}", **changes):
    (folder / "models").mkdir(exist_ok=True, parents=True)
    (folder / "models" / "rows.sql").write_text(model)
    return write(folder, recipe(**changes), sample=sample)


def ran(project, **options):
    project.run(**options)
    stages = project.sql(
        "select concat_ws('.', name, step) as stage, reason from history.stages where not reused "
        "and kind <> 'weight' and run = (select max(run) from meta.runs)"
    )
    return dict(zip(stages.stage, stages.reason, strict=True))


def stored_rows(project):
    return project.sql(
        "select sum(estimated_size) from duckdb_tables() where regexp_matches(table_name, "
        "'_n[0-9]+$')"
    ).iloc[0, 0]


@pytest.fixture
def project(tmp_path):
    made = setup(tmp_path)
    made.run(message="first", tag="first")
    return made


def test_an_unchanged_run_stores_nothing_again(project):
    before = stored_rows(project)
    assert ran(project) == {}
    assert stored_rows(project) == before
    assert len(ran(project, full_refresh=True)) == 15


def test_comments_and_layout_invalidate_nothing(tmp_path):
    setup(tmp_path, classes="x > 8").run()
    project = setup(
        tmp_path,
        model="-- a remark\nselect *\n  from {{ ref('sample') }}",
        classes="x>8 /* large */",
    )
    (tmp_path / "survey.yml").write_text(
        "# a remark\n" + (tmp_path / "survey.yml").read_text("utf-8")
    )
    assert ran(project) == {}


def test_leading_steps_are_reused_and_the_rest_say_why_they_ran(project):
    found = ran(setup(project.folder, cap=40))
    assert (
        found["main.trim"] == "its definition changed"
        and found["main.rake"] == "the step before changed"
    )
    assert not {"sample", "rows", "main.nonresponse", "other.base"} & set(found)
    assert ran(setup(project.folder, SAMPLE.assign(y=0)))["sample"] == "its data changed"
    assert (
        ran(
            setup(
                project.folder, SAMPLE.assign(y=0), "select * from {{ ref('sample') }} where id > 1"
            )
        )["rows"]
        == "its SQL changed"
    )


def test_an_edited_macro_invalidates(tmp_path):
    (tmp_path / "macros").mkdir()
    project = write(
        tmp_path, {"weights": {"main": weight({"macro": {"call": "own"}})}}, sample={"id": [1, 2]}
    )
    for text, expected in (("2 as factor", 2), ("2  as factor {# same #}", 2), ("3 as factor", 3)):
        (tmp_path / "macros" / "own.sql").write_text(
            f"{{% macro own(cells) %}} select cell, replicate, {text} from {{{{ cells }}}} {{% "
            "endmacro %}"
        )
        assert bool(ran(project)) == ("same" not in text)
        assert set(finals(project)) == {expected}


def test_a_model_that_reads_a_file_itself_is_never_reused(project):
    setup(project.folder, model=f"select * from read_csv('{project.folder / 'sample.csv'}')").run()
    assert "without ref()" in ran(project)["rows"]


@pytest.mark.parametrize("seed", range(3))
def test_reuse_threads_and_row_order_change_nothing(tmp_path, seed):
    chance = random.Random(seed)
    choices = {
        "cap": [38, 45, 60],
        "classes": ["sex", "age", ["sex", "x > 8"]],
        "margins": [MARGINS, {"sex": MARGINS["sex"]}],
        "method": ["jk2", "jkn", "fay", "sdr"],
        "factor": ["2", "age"],
        "sample": [SAMPLE, simulated(2), SAMPLE.assign(w=SAMPLE.w + SAMPLE.id % 2)],
    }
    state = {"sample": SAMPLE}
    for edit in range(5):
        key = chance.choice(list(choices))
        state[key] = chance.choice(choices[key])
        reused = setup(tmp_path / "reused", **state)
        reused.run()
        setup(
            tmp_path / str(edit),
            **state | {"sample": state["sample"].sample(frac=1, random_state=edit)},
        )
        fresh = Project(tmp_path / str(edit), threads=1 + edit % 2)
        fresh.run()
        for name in ("main", "branch"):
            close(replicates(reused, name), replicates(fresh, name), 1e-12)


def test_threads_change_nothing_on_data_large_enough_to_share_out(tmp_path):
    sample = simulated(rows=260_000).assign(w=lambda s: s.w / 540)
    results = []
    for threads in (1, 2):
        setup(tmp_path / str(threads), sample, cap=0.07)
        project = Project(tmp_path / str(threads), threads=threads)
        project.run(select="main")
        results.append(replicates(project))
    close(*results, 1e-12)


def test_many_rows_keep_the_order_of_the_input(tmp_path):
    sample = simulated(rows=400_000)[["id", "w", "stratum", "psu", "y"]].sample(
        frac=1, random_state=2
    )
    answers = sample[["id", "y"]].sample(frac=0.9, random_state=1)
    steps = (BASE, {"nonresponse": {"by": "stratum"}})
    design = {"design": {"strata": "stratum", "psu": "psu"}, "replicates": {"method": "jk2"}}
    write(tmp_path, {"weights": {"main": weight(*steps, responses="answers", **design)}})
    sources = {"sample": sample.drop(columns="y"), "answers": answers}
    project = Project(tmp_path, sources=sources, threads=2)
    project.run()
    expected = sample.id[sample.id.isin(answers.id)].tolist()
    assert project.weights().id.tolist() == expected
    assert project.weights(replicates=True).id.tolist() == expected
    project.export(tmp_path / "out.parquet")
    assert duckdb.read_parquet(str(tmp_path / "out.parquet")).df().id.tolist() == expected


def test_select_keeps_the_rest_as_published(project):
    before = finals(project, "other")
    edited = setup(project.folder, SAMPLE.assign(w=SAMPLE.w + 1))
    assert "other" in warned(edited.run, select="main+")
    close(finals(edited, "other"), before, 0)
    assert len(edited.sql("from meta.inputs where source = 'sample'")) == 2
    assert set(ran(edited, select="branch", full_refresh=True)) == {
        "branch.(units)",
        "branch.factor",
    }
    assert "main.base" in ran(edited, select="+branch", full_refresh=True)
    assert "Did you mean 'main'" in refusal(edited.run, select="mian")


def test_until_and_no_publish_leave_the_published_run(project):
    before = finals(project)
    edited = setup(project.folder, classes="age")
    assert edited.run(until="nonresponse").step.tolist() == [
        "base",
        "eligibility",
        "nonresponse",
        "final_weight",
    ]
    assert "not final" in refusal(edited.publish, 2)
    edited.run(publish=False)
    close(finals(edited), before, 0)
    edited.publish(3)
    assert edited.runs().published.tolist() == [False, False, True]
    close(finals(edited), edited.weights("main", run=3).sort_values("id").final_weight, 0)


def test_old_runs_outlive_their_files_and_rollback(project):
    before = project.sql("from replicates.main order by id")
    setup(project.folder, simulated(2)).run()
    (project.folder / "sample.csv").unlink()
    for schema in ("run_1", "tag_first"):
        pd.testing.assert_frame_equal(
            project.sql(f"from {schema}.replicates_main order by id"), before
        )
    project.publish("first")
    pd.testing.assert_frame_equal(project.sql("from replicates.main order by id"), before)
    assert set(project.sql("from meta.steps").run) == {1}


def test_a_failed_run_is_recorded_and_publishes_nothing(project):
    before = finals(project)
    refusal(setup(project.folder, cap=1).run, tag="lost")
    failed = project.runs().iloc[-1]
    assert failed.status == "failed" and "main.trim" in failed.error and pd.isna(failed.tag)
    assert project.show(2)["files"].text.str.contains("max: 1").any()
    assert "no results" in refusal(project.publish, 2)
    close(finals(project), before, 0)
    assert "already names run 1" in refusal(project.run, tag="first")


def test_prune_keeps_what_is_tagged_published_or_in_use(project):
    for seed in (2, 3, 4):
        setup(project.folder, simulated(seed)).run(select="main" if seed == 4 else ())
    kept = {
        view: project.sql(f"from {view} order by id")
        for view in ("tag_first.replicates_main", "replicates.branch", "weights.other")
    }
    before = stored_rows(project)
    assert (
        project.prune(keep=0, dry_run=True).run.tolist() == [2]  # run 4 kept weights of run 3
        and stored_rows(project) == before
    )
    project.prune(keep=0)
    assert (
        project.runs().status.tolist() == ["built", "pruned", "built", "built"]
        and stored_rows(project) < before
    )
    for view, rows in kept.items():
        pd.testing.assert_frame_equal(project.sql(f"from {view} order by id"), rows)
    assert project.explain("branch", 1).step.iloc[-1] == "factor"
    assert project.run().run[0] == 5


def test_users_tables_are_untouched_and_can_be_sources(project):
    with duckdb.connect(project.folder / "survey.duckdb") as db:
        db.execute(
            "create table totals as select 1 as id, 5 as w; create table run_1.mine as select 1; "
            "create table weights.notes as select 2"
        )
    made = write(
        project.folder,
        {"sources": {"sample": {"table": "totals"}}, "weights": {"main": weight(BASE)}},
    )
    made.check()
    made.run()
    made.prune(keep=0)
    assert finals(made).tolist() == [5]
    assert "of your own" in refusal(
        write(
            project.folder,
            {"sources": {"sample": {"table": "totals"}}, "weights": {"notes": weight(BASE)}},
        ).run
    )
    assert made.sql("from run_1.mine, weights.notes, totals, weights.main").shape == (1, 7)


def test_reading_changes_nothing(project):
    digest = hashlib.sha256((project.folder / "survey.duckdb").read_bytes()).digest()
    (
        project.runs(),
        project.show(),
        project.diff(1, 1),
        project.explain("main", 1),
        project.compile(),
        project.estimate("mean", "y", weight="main"),
    )
    assert "Only queries" in refusal(project.sql, "create table x as select 1")
    assert hashlib.sha256((project.folder / "survey.duckdb").read_bytes()).digest() == digest


def test_diff(project):
    before, estimates = finals(project), project.estimate("mean", "y", weight="main", by="sex")
    setup(project.folder, SAMPLE.assign(note=1), cap=33).run()
    found = project.diff("first", 2, top=3)
    assert [text.strip() for text in found["recipe"].text] == ["max: 60", "max: 33"]
    assert found["inputs"].change.tolist() == ["changed"]
    assert found["weights"].set_index("weight").first_difference.dropna().to_dict() == {
        "main": "trim"
    }
    assert found["units"].id.tolist() == [
        str(unit) for unit in (finals(project) - before).abs().nlargest(3).index
    ]
    after = project.estimate("mean", "y", weight="main", by="sex")
    close(found["estimates"].change_in_se, (after.estimate - estimates.estimate) / after.se)


def test_explain(project):
    unit = SAMPLE.query("status == 'r' and sex == 'f'").iloc[0]
    path = project.explain("main", unit.id)
    own = path.dropna(subset="weight_after")
    close(
        own.weight_after,
        project.sql(
            f"select * exclude (id, disposition) from trace.main where id = {unit.id}"
        ).iloc[0],
    )
    adjusted = own.set_index("step").loc["nonresponse"]
    assert adjusted["class"] == "sex = f" and adjusted.respondents == len(
        SAMPLE.query("status == 'r' and sex == 'f'")
    )
    close(adjusted.sum_after / adjusted.sum_before, adjusted.factor)
    margins = path[(path.step == "rake") & path.weight_after.isna()]
    close(margins.factor.prod(), own.factor.iloc[-1])
    assert "no one unit" in refusal(project.explain, "main", 9999)


def test_a_run_can_stop_before_there_is_a_weight(tmp_path):
    chain = weight({"impute": {"variables": "age"}}, BASE)
    project = write(tmp_path, {"weights": {"main": chain}}, sample=simulated())
    assert project.run(until="impute").empty
    assert project.runs().status.tolist() == ["partial"]
