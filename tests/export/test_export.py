"""`export` and one-line raking, and that users' text stays text."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import duckdb
import pandas as pd
import pyreadstat
import pytest
from python_calamine import CalamineWorkbook

from designs import project_of
from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    cli,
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

READERS = {
    "csv": pd.read_csv,
    "csv.gz": pd.read_csv,
    "parquet": lambda path: duckdb.read_parquet(str(path)).df(),
    "sav": lambda path: pyreadstat.read_sav(str(path))[0],
    "dta": lambda path: pyreadstat.read_dta(str(path))[0],
    "xlsx": lambda path: (lambda rows: pd.DataFrame(rows[1:], columns=rows[0]))(
        CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    ),
}
needs_r = pytest.mark.skipif(
    not shutil.which("Rscript"), reason="needs R with survey; .ci/run installs it"
)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    main = weight(
        BASE,
        "eligibility",
        "nonresponse",
        {"rake": {"controls": MARGINS}},
        design=CLUSTERED,
        disposition=CODES,
        replicates={"method": "jkn"},
    )
    made = write(
        tmp_path_factory.mktemp("export"),
        {"weights": {"main": main}, "estimates": {"y": {"variables": "y", "by": "sex"}}},
        sample=simulated().assign(**{"api.stu": 1, "in": 2}),
    )
    made.run(tag="v1")
    return made


@pytest.mark.parametrize("suffix", READERS)
def test_formats(project, tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    project.export(path)
    found, expected = READERS[suffix](path), replicates(project)
    close(found.set_index("id")[expected.columns], expected, 1e-14)
    identity = json.loads((tmp_path / f"out.{suffix}.json").read_text("utf-8"))
    assert (identity["run"], identity["tag"], identity["df"]) == (1, "v1", 6)
    assert identity["renamed"] == (
        {"api.stu": "api_stu", "in": "v_in"} if suffix in ("sav", "dta") else {}
    )
    project.export(path, "estimates")
    close(READERS[suffix](path).se, project.estimate("mean", "y", by="sex").se)


def test_without_data_or_replicates(project, tmp_path):
    assert "does not carry over" in warned(
        project.export, tmp_path / "w.csv", data=False, replicates=False
    )
    assert list(pd.read_csv(tmp_path / "w.csv")) == [
        "id",
        "final_weight",
        "variance_stratum",
        "variance_psu",
        "variance_fraction",
    ]
    assert "does not carry over" in (tmp_path / "w.csv.R").read_text("utf-8")
    assert "svyset variance_psu [pweight = final_weight], strata(variance_stratum)" in (
        tmp_path / "w.csv.do"
    ).read_text("utf-8")


def test_inputs_are_not_overwritten_and_failures_leave_the_old_file(project, tmp_path, monkeypatch):
    link = Path.hardlink_to if sys.platform == "win32" else Path.symlink_to  # that needs a right
    link(tmp_path / "link.csv", project.folder / "sample.csv")
    for path in (project.folder / "sample.csv", tmp_path / "link.csv"):
        assert "is an input" in refusal(project.export, path)
    assert "is an input" in refusal(project.report, project.folder / "survey.yml")
    (tmp_path / "link.csv").unlink()
    (tmp_path / "old.xlsx").write_text("old")
    monkeypatch.setattr("surveydb.export.workbook.CELL_LENGTH", 0)
    assert "too long" in refusal(project.export, tmp_path / "old.xlsx")
    assert [(path.name, path.read_text("utf-8")) for path in tmp_path.iterdir()] == [
        ("old.xlsx", "old")
    ]


def in_r(project, folder):
    project.export(folder / "out.csv")
    script = """source("out.csv.R")
        for (f in c(svymean, svytotal)) cat(sprintf("%.15g ", c(coef(e <- f(~y, design)), SE(e))))
    """
    done = subprocess.run(
        ["Rscript", "-e", script], cwd=folder, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    ours = [
        project.estimate(statistic, "y")[["estimate", "se"]].iloc[0].tolist()
        for statistic in ("mean", "total")
    ]
    close(done.stdout.split(), [*ours[0], *ours[1]], 1e-9)


@needs_r
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"method": "all"}, {"method": "all"}),
        ({"method": "srs", "n": 9}, {"method": "srs", "n": 5, "where": "area > 3"}),
        (
            {"method": "pps", "size": "area ** 3", "large_units": "certainty", "n": 6},
            {"method": "srs", "n": 5},
        ),
    ],
)
def test_r_reproduces_a_drawn_design(tmp_path, first, second):
    samples = {
        "first": {"from": "areas", "id": "area", "seed": 1} | first,
        "second": {"from": "homes", "id": "id", "parent": "first", "seed": 2} | second,
    }
    recipe = {"samples": samples, "weights": {"main": {"from": "second", "id": "id"}}}
    homes = simulated().assign(area=lambda s: s.id % 12 + 1)
    project = write(tmp_path, recipe, areas={"area": range(1, 13)}, homes=homes)
    project.run()
    in_r(project, tmp_path)


@needs_r
@pytest.mark.parametrize(
    "name",
    [
        "elements",
        "three_stage",
        "single_certainty",
        "single_average",
        "jk1",
        "jkn",
        "jk2",
        "brr",
        "fay",
        "bootstrap",
        "sdr",
        "grouped",
    ],
)
def test_r_reproduces_the_estimate_from_the_declaration(tmp_path, name):
    in_r(project_of(tmp_path, name), tmp_path)


@needs_r
@pytest.mark.parametrize(
    "design",
    [
        {"strata": "stratum", "population": "900"},
        {"certainty": "id < 9", "pair": True, "order": "x"},
    ],
)
def test_r_gets_the_units_without_respondents_too(tmp_path, design):
    in_r(
        weigh(
            tmp_path,
            simulated(),
            BASE,
            {"factor": 1.3},  # R takes the weights as fixed
            design=design,
            disposition=CODES,
        ),
        tmp_path,
    )


AWKWARD = [
    "'); drop table x; --",
    "{{ 7 * 7 }} {% raw %}",
    '=1+1 "quoted"',
    "<script>{0}</script>\\",
]


def test_text_stays_text(tmp_path):
    folder = tmp_path / "it's {{ a }} [folder]; --"
    column, amount = 'a "b"; {{ c }} {0} --', "=w's"
    sample = {
        "id": [f"{text}{n}" for n in range(3) for text in AWKWARD],
        column: AWKWARD * 3,
        amount: 2,
        "status": AWKWARD[0],
    }
    controls = {"variable": column, "level": AWKWARD, "total": [3, 6, 9, 12]}
    steps = (
        {"impute": {"variables": column}},
        {"base": {"weight": amount}},
        {"nonresponse": {"by": column, "collapse": {"min_respondents": 4}}},
        {"rake": {"controls": "controls"}},
        {"trim": {"max": 9, "by": column}},
    )
    project = weigh(
        folder,
        sample,
        *steps,
        tables={"controls": controls},
        disposition={"column": "status", "respondent": AWKWARD[0]},
        replicates={"method": "jk1"},
    )
    assert sorted(finals(project).round(9)) == sorted([1, 2, 3, 4] * 3)
    assert set(project.estimate("proportion", column).level) == set(AWKWARD)
    assert AWKWARD[1] in project.explain("main", f"{AWKWARD[1]}0")["class"].iloc[-1]

    project.export(folder / "it's.xlsx")
    with zipfile.ZipFile(folder / "it's.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    assert set(READERS["xlsx"](folder / "it's.xlsx")[column]) == set(AWKWARD)
    project.export(folder / "safe.csv", spreadsheet_safe=True)
    safe = pd.read_csv(folder / "safe.csv")
    assert "'" + AWKWARD[2] in set(safe[column]) and "'" + amount in safe


def test_controls_cannot_hold_sql(tmp_path):
    controls = {"variable": ["error('ran')"], "level": [1], "total": [1]}
    assert "Unknown column" in refusal(
        weigh,
        tmp_path,
        simulated(),
        {"rake": {"controls": "controls"}},
        tables={"controls": controls},
    )


def test_one_line_raking(tmp_path):
    (tmp_path / "poll.csv").write_text("name;sex\nb;f\na;m\nc;m\n")
    (tmp_path / "known.csv").write_text("variable,level,share\nsex,f,50%\nsex,m,50%\n")
    cli(tmp_path, "rake", "poll.csv", "--controls", "known.csv", "--output", "out.csv")
    assert (tmp_path / "out.csv").read_text(
        "utf-8"
    ) == "name,sex,final_weight\nb,f,1.5\na,m,0.75\nc,m,0.75\n"
    assert (
        "is an input"
        in cli(
            tmp_path,
            "rake",
            "poll.csv",
            "--controls",
            "known.csv",
            "--output",
            "poll.csv",
            ok=False,
        ).stderr
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["known.csv", "out.csv", "poll.csv"]
