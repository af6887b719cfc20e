"""Whatever happens to a run, the database shows the old run whole or the new run whole."""

import gzip
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from surveydb import Project
from surveydb.store import opening

from helpers import (
    BASE,
    SURVEYDB,
    cli,
    close,
    finals,
    on_full_disk,
    refusal,
    simulated,
    weigh,
    weight,
    write,
)
from versions import KILL, posix, sabotage, shown, version

FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.fixture(scope="module")
def pending(tmp_path_factory):
    """Version 1 published and version 2 in the files; and how many statements its run takes."""
    folder = tmp_path_factory.mktemp("pending") / "project"
    version(folder, 1).run()
    version(folder, 2)
    trial = shutil.copytree(folder, folder.with_name("trial"))
    return folder, int(sabotage(trial, 0, 0).stdout.split()[-1])


@posix
@pytest.mark.parametrize("sign", [KILL, signal.SIGINT])
@pytest.mark.parametrize("point", [0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.82, 0.88, 0.92, 0.95, 0.97, 1])
def test_killed_at_many_points(pending, tmp_path, sign, point):
    folder, statements = pending
    project = Project(shutil.copytree(folder, tmp_path / "project"))
    done = sabotage(project.folder, round(point * statements), sign)
    assert done.returncode != 0 and "Traceback" not in done.stderr
    runs = project.runs()
    assert (
        shown(project)
        == runs.run[runs.published].item()
        == (2 if runs.status.tolist() == ["built", "built"] else 1)
    )
    if point in (0.5, 1):
        assert shown(project) == (2 if point == 1 else 1)
    project.run()
    assert shown(project) == 2 and set(project.runs().status) <= {"built", "interrupted"}
    orphans = (
        "from duckdb_tables() where try_cast(regexp_extract(table_name, '_n([0-9]+)$', 1) as "
        "integer) not in (select node from _store.run_nodes)"
    )
    assert project.sql(orphans).empty


@posix
@pytest.mark.parametrize("number", [1, 3, 6, 30])
def test_killed_during_the_very_first_run(tmp_path, number):
    project = version(tmp_path, 1)
    assert sabotage(tmp_path, number, KILL).returncode == -KILL
    project.run()
    assert shown(project) == 1


@posix
@pytest.mark.parametrize("room", [20_000, 300_000, 4_000_000])
def test_a_write_failure(tmp_path, room):
    version(tmp_path, 1).run()
    project = version(tmp_path, 2, rows=130_000)
    duckdb.read_csv(str(tmp_path / "sample.csv")).to_parquet(str(tmp_path / "sample.parquet"))
    (tmp_path / "survey.yml").write_text(
        (tmp_path / "survey.yml").read_text("utf-8").replace("sample.csv", "sample.parquet")
    )

    on_full_disk(tmp_path, room, "run")
    assert shown(project) == 1
    project.run()
    assert shown(project) == 2


def test_running_out_of_memory_loses_nothing(tmp_path):
    version(tmp_path, 1).run()
    project = version(tmp_path, 2, rows=130_000)
    assert "--memory-limit" in refusal(Project(tmp_path, memory_limit="8MB").run)
    assert shown(project) == 1


@pytest.mark.parametrize("exists", [False, True])
def test_two_runs_at_once(tmp_path, exists):
    project = version(tmp_path, 1)
    if exists:
        project.run()
    both = [
        subprocess.Popen(
            [*SURVEYDB, "run"],
            cwd=tmp_path,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        for _ in range(2)
    ]
    outcomes = [(process.communicate()[1], process.returncode) for process in both]
    assert all(code == 0 or "is in use by" in said for said, code in outcomes)
    assert project.runs().status.tolist() == ["built"] * (
        exists + sum(code == 0 for _, code in outcomes)
    )
    assert shown(project) == 1


def test_a_newer_format_is_refused_unchanged(tmp_path):
    version(tmp_path, 1).run()
    with duckdb.connect(tmp_path / "survey.duckdb") as db:
        db.execute("insert into meta.format values (99, null, '9.0')")
    before = (tmp_path / "survey.duckdb").read_bytes()
    for command in ("run", "runs", "prune"):
        assert "newer release" in cli(tmp_path, command, ok=False).stderr
    assert (tmp_path / "survey.duckdb").read_bytes() == before


@pytest.mark.parametrize("works", [True, False])
def test_a_migration_has_a_backup_and_is_all_or_nothing(tmp_path, monkeypatch, works):
    project = version(tmp_path, 1)
    project.run()
    before, current = (tmp_path / "survey.duckdb").read_bytes(), opening.migrations()
    (tmp_path / "next.sql").write_text(
        "create table _store.later as select 1;" + ("" if works else "select error('broken')")
    )
    monkeypatch.setattr(opening, "migrations", lambda: [*current, tmp_path / "next.sql"])
    if works:
        assert (
            project.sql("select max(version) from meta.format, _store.later").iloc[0, 0]
            == len(current) + 1
        )
    else:
        assert "broken" in refusal(project.runs)
        monkeypatch.undo()
        assert project.sql("from duckdb_tables() where table_name = 'later'").empty
    assert shown(project) == 1
    assert (tmp_path / f"survey.duckdb.format-{len(current)}.bak").read_bytes() == before


def test_a_stored_database_of_format_1_opens_whole(tmp_path):
    """tests/fixtures/README.md says what it holds."""
    (tmp_path / "survey.duckdb").write_bytes(
        gzip.decompress((FIXTURES / "format-1.duckdb.gz").read_bytes())
    )
    project = Project(tmp_path)
    assert project.runs().tag.tolist()[0] == "first"
    stored = project.sql("from meta.estimates order by name")
    for name, row in zip(("jackknife", "linearised"), stored.itertuples(), strict=True):
        close(
            project.estimate("mean", "y", weight=name)[["estimate", "se"]],
            [[row.estimate, row.se]],
            1e-10,
        )
        close(
            project.sql(f"select estimate, se from survey_mean('{name}', y)"),
            [[row.estimate, row.se]],
            1e-10,
        )
    close(finals(project, "jackknife").sum(), 10000)
    assert project.diff(1, 2)["weights"].first_difference.tolist()[0] == "trim"
    assert project.explain("branch", 1).step.iloc[-1] == "normalize"
    project.report(tmp_path / "report.html")
    project.publish("first")
    assert len(project.sql("from samples.drawn")) == 20
    write(tmp_path, {"weights": {"main": weight(BASE)}}, sample=simulated()).run()
    assert project.runs().run.tolist() == [1, 2, 3]


def test_a_sample_of_format_1_is_kept_and_weighted(tmp_path):
    (tmp_path / "survey.duckdb").write_bytes(
        gzip.decompress((FIXTURES / "format-1.duckdb.gz").read_bytes())
    )
    before = Project(tmp_path).sql("from samples.drawn order by selection_order")
    drawn = {"from": "sample", "id": "id", "method": "srs", "n": 3, "seed": 9, "from_run": 1}
    recipe = {"samples": {"drawn": drawn}, "weights": {"main": {"from": "drawn", "id": "id"}}}
    project = write(tmp_path, recipe, sample={"id": range(5)})
    project.run()
    assert project.sql("from samples.drawn order by selection_order").equals(before)
    close(project.weights().final_weight, 1 / before.selection_probability)


@pytest.mark.parametrize("name", ["format-1", "format-1-by-0.2", "format-2"])
def test_stored_layers_give_the_replicates_that_were_published(tmp_path, name):
    """A view holds the SQL of its day. The API renders the layers again, with today's macros."""
    stored = gzip.decompress((FIXTURES / f"{name}.duckdb.gz").read_bytes())
    (tmp_path / "survey.duckdb").write_bytes(stored)
    project = Project(tmp_path)
    project.publish(project.runs().run.max())  # with it come today's stored macros
    for title in project.sql("select weight from meta.weights").weight:
        published = project.sql(f"from replicates.{title} order by id")
        found = project.weights(title, replicates=True).sort_values("id")
        close(found.select_dtypes("number"), published.select_dtypes("number"), 1e-12)
    for row in project.sql("from meta.estimates").itertuples():
        found = project.sql(f"select estimate, se, deff from survey_mean('{row.weight}', y)")
        close(found, [[row.estimate, row.se, row.deff]], 1e-10)


def test_a_log_without_its_database_is_dropped(tmp_path):
    """As is left when a run is killed and its file then deleted."""
    script = "import duckdb, os; db = duckdb.connect('survey.duckdb'); "
    script += "db.sql('create table t as select 1'); os._exit(0)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    (tmp_path / "survey.duckdb").unlink()
    assert (tmp_path / "survey.duckdb.wal").exists()
    assert finals(weigh(tmp_path, {"id": [1, 2]})).tolist() == [1, 1]
