"""A file that goes in and comes out has the same values and dictionary, and lies where asked."""

import datetime
import json
import os
import random
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from python_calamine import CalamineWorkbook

from helpers import labelled, loaded, refusal, warned

ROWS = 12
NAMES = {
    "sav": ["Größe", "q1.a", "in", "年齢", "v" * 40],
    "dta": ["Größe", "_merge", "by", "年齢", "v" * 30],
}
TIMES = {
    "sav": {"EDATE10": 86400, "DATETIME23.2": 1234.25, "TIME8": 900, "DTIME11": 7e4},
    "dta": {"%tdCCYY-NN-DD": 1, "%tc": 123456789, "%tm": 1, "%tcHH:MM:SS": 900000},
}


def random_file(path, seed):
    """Ids with spaces in front, times, text, and coded questions with user-missing values."""
    chance, kind = random.Random(seed), path.suffix[1:]
    spss = kind == "sav"
    columns = {
        "caseid": [f"{n * 7:>6}{n % 3:>3}" for n in range(ROWS)],
        "large": 1e12 + np.arange(ROWS),
    }
    formats, labels, missing = {"large": "F13.0" if spss else "%13.0f"}, {}, {}
    for at, (form, step) in enumerate(TIMES[kind].items()):
        columns[f"t{at}"] = [
            chance.choice([np.nan, chance.randrange(90) * step * 1.0]) for _ in range(ROWS)
        ]
        formats[f"t{at}"] = form
    for name in NAMES[kind]:
        valid = chance.sample([-2.0, 0, 1, 2, 5, 300] + [0.5] * spss, 3)
        if spss:
            declared = chance.choice([[99], [97, 98, 99], [{"lo": 90, "hi": 99}, -9], []])
            codes = [c for d in declared for c in ([91, 99] if isinstance(d, dict) else [d])]
        else:
            declared = codes = chance.sample("abz", chance.randrange(3))
        drawn = [float(valid[0]), *chance.choices([*map(float, valid), *codes, np.nan], k=ROWS - 1)]
        columns[name] = pd.Series(drawn, dtype="float64" if spss else object)
        labels[name] = {
            float(code) if spss else code if isinstance(code, str) else int(code): f"é'{code}"
            for code in chance.sample([*valid, *codes], 2)
        }
        missing |= {name: declared} if declared else {}
    columns["text"] = chance.choices(["", "a", "ZZ", "ü, 'x'"], k=ROWS)
    if spss:
        labels["text"], missing["text"] = {"a": "A", "ZZ": "Refused"}, ["ZZ"]
    options = {
        "variable_format": formats,
        "column_labels": {name: f"{name[:9]}? " + "ö" * (100 if spss else 60) for name in columns},
    }
    options |= {"variable_measure": dict.fromkeys(NAMES[kind], "ordinal")} if spss else {}
    return labelled(path, labels, missing, options, **columns)


def contents(path, names=None):
    read = pyreadstat.read_sav if path.suffix == ".sav" else pyreadstat.read_dta
    data, meta = read(str(path), user_missing=True, disable_datetime_conversion=True)
    described = (
        meta.column_names_to_labels,
        meta.variable_value_labels,
        meta.missing_ranges,
        meta.original_variable_types,
        meta.variable_measure,
    )
    return {
        name: ([None if pd.isna(v) else v for v in data[name]], *(of.get(name) for of in described))
        for name in names or data
    }, list(data)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_values_and_dictionaries_survive(tmp_path, kind, seed):
    name = random_file(tmp_path / f"in.{kind}", seed)
    expected, names = contents(tmp_path / name)
    project = loaded(tmp_path, name, id="caseid")
    project.export(tmp_path / f"direct.{kind}")
    project.export(tmp_path / "between.parquet")
    loaded(tmp_path, "between.parquet", id="caseid").export(tmp_path / f"indirect.{kind}")
    found, written = contents(tmp_path / f"direct.{kind}", names)
    assert found == expected
    assert written[: len(names) + 1] == [*names, "final_weight"]
    assert contents(tmp_path / f"indirect.{kind}", names)[0] == expected


@pytest.mark.parametrize(("kind", "other"), [("sav", "dta"), ("dta", "sav")])
def test_the_other_program_gets_the_same_dates_and_no_missing_code_as_a_value(
    tmp_path, kind, other
):
    first = loaded(tmp_path, random_file(tmp_path / f"in.{kind}", 1), id="caseid")
    assert "stay in NAME_missing" in warned(first.export, tmp_path / f"out.{other}")
    before = first.weights()
    after = loaded(tmp_path, f"out.{other}", id="caseid").weights()
    renamed = json.loads((tmp_path / f"out.{other}.json").read_text("utf-8"))["renamed"]
    for name in ["t0", "t1", "t3", "large", *NAMES[kind]]:
        assert (
            after[renamed.get(name, name)].astype(str).tolist() == before[name].astype(str).tolist()
        )


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    frame = pd.DataFrame(
        {
            "str1": pd.Categorical(["low", "high", "low"], ["low", "high"]),
            "day": [datetime.date(2025, 3, 4), None, datetime.date(1850, 1, 1)],
            "h": [1, 1, 2],
            "r1": [-1.0, 1, 3],
            "r2": [3.0, 1, -1],
        }
    )
    replicates = {"method": "sdr", "columns": "r1..r2"}
    design = {"strata": "h", "single_psu": "average"}
    folder = tmp_path_factory.mktemp("trip")
    return loaded(
        folder,
        None,
        {"base": {"weight": 1}},
        frames={"sample": frame},
        design=design,
        replicates=replicates,
    )


def test_levels_and_dates_in_each_format(project, tmp_path):
    for suffix in ("dta", "parquet", "xlsx"):
        project.export(tmp_path / f"out.{suffix}")
    assert list(pd.read_stata(tmp_path / "out.dta").v_str1.cat.categories) == ["low", "high"]
    assert list(loaded(tmp_path, "out.parquet").weights().str1.cat.categories) == ["low", "high"]
    rows = CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()
    assert [row[2] for row in rows] == ["day", datetime.date(2025, 3, 4), "", "1850-01-01"]
    script = (tmp_path / "out.xlsx.R").read_text("utf-8")
    assert "guess_max" in script and 'c("low", "high")' in script


def test_each_declaration_says_what_its_program_cannot_do(project, tmp_path):
    def said(suffix):
        return (tmp_path / f"out.csv.{suffix}").read_text("utf-8")

    project.export(tmp_path / "out.csv")
    assert "negative" in said("sas") and "negative" in said("do") and "negative" not in said("R")
    project.export(tmp_path / "out.csv", replicates=False)
    assert "single PSU" in said("sas") and "single PSU" in said("sps")
    assert "negative" not in said("sas")


def test_the_name_says_the_format(project, tmp_path):
    for name in ("out.tsv.gz", "out.parquet.gz", "out.sav.GZ"):
        assert "no known extension" in refusal(project.export, tmp_path / name)
    project.export(tmp_path / "OUT.CSV.GZ")
    assert (tmp_path / "OUT.CSV.GZ").read_bytes()[:2] == b"\x1f\x8b"


def test_side_files_stay_when_the_data_cannot_be_replaced(project, tmp_path, monkeypatch):
    project.export(tmp_path / "out.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    move = os.replace

    def locked(source, target):
        if Path(target).name == "out.csv":
            raise PermissionError(13, "Access is denied")
        move(source, target)

    monkeypatch.setattr(os, "replace", locked)
    assert "has it open" in refusal(project.export, tmp_path / "out.csv", replicates=False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
def test_permissions_are_ordinary_or_kept(project, tmp_path):
    before = os.umask(0o002)
    try:
        project.export(tmp_path / "out.sav")
        assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o664}
        (tmp_path / "out.sav").chmod(0o600)
        project.export(tmp_path / "out.sav")
        assert (tmp_path / "out.sav").stat().st_mode & 0o777 == 0o600
    finally:
        os.umask(before)
