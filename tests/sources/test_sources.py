"""Files as people save them give the clean file's weights, or a message with the cause."""

import csv
import datetime
import gzip
import io
import random

import duckdb
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from surveydb import Project

from helpers import BASE, close, finals, loaded, notices, refusal, weight, write

TABLES = {
    "sample": [["id", "w", "country", "town"]]
    + [
        [
            f"{n:04}",
            1000.5 + 37.25 * n,
            ["NA", "DE"][n % 2],
            ["Köln", "Saint-Étienne, Loire", "Windhoek"][n % 3],
        ]
        for n in range(1, 25)
    ],
    "answers": [["id", "age", "income"]]
    + [[f"{n:04}", 1 + n % 3, None if n == 4 else 1200.75 * n] for n in range(1, 21)],
    "controls": [
        ["variable", "level", "total"],
        ["country", "NA", 21000.5],
        ["country", "DE", 18999.5],
        ["age", 1, 12000],
        ["age", 2, 15000],
        ["age", 3, 13000],
    ],
}
STEPS = BASE, {"nonresponse": {"by": "town"}}, {"rake": {"controls": "controls"}}


def text(rows, delimiter=",", number=str, blank="", ending="\n", **dialect):
    out = io.StringIO()
    cells = [
        [blank if c is None else number(c) if isinstance(c, float) else c for c in row]
        for row in rows
    ]
    csv.writer(out, delimiter=delimiter, lineterminator=ending, **dialect).writerows(cells)
    return out.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def sheet(path, rows, top=0, left=0):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("empty")
        page = book.add_worksheet("data")
        if top:
            page.write(0, 0, "Survey of 2025, final")
        for at, row in enumerate(rows):
            page.write_row(top + at, left, row)


TEXTS = {
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf16": lambda rows: text(rows, "\t", ending="\r\n").encode("utf-16"),
    "utf16 unmarked": lambda rows: text(rows).encode("utf-16-le"),
    "cp1252": lambda rows: text(rows).encode("cp1252"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "german": lambda rows: text(rows, ";", german),
    "french": lambda rows: text(rows, ";", lambda n: german(n).replace(".", "\u202f")),
    "thousands": lambda rows: text(rows, number="{:,}".format),
    "sep line": lambda rows: "sep=|\n" + text(rows, "|"),
    "title": lambda rows: "Survey of 2025\n\n" + text(rows),
    "padded title": lambda rows: text([["Survey"] + [""] * (len(rows[0]) - 1), *rows]),
    "empty rows": lambda rows: text([*rows[:3], [], [""] * len(rows[0]), ["  "], *rows[3:], []]),
    "empty columns": lambda rows: text([["", *row, "", ""] for row in rows]),
    "old mac": lambda rows: text(rows, ending="\r"),
    "mixed endings": lambda rows: text(rows[:4], ending="\r\n") + text(rows[4:]).rstrip("\n"),
    "headers": lambda rows: text([[f" {name.upper()} " for name in rows[0]], *rows[1:]]),
    "spaces": lambda rows: text(rows, "\t", quoting=csv.QUOTE_ALL).replace("\t", ", "),
    "NA": lambda rows: text(rows, blank="NA"),
    "dot": lambda rows: text(rows, blank="."),
}
FILES = {
    "plain.xlsx": sheet,
    "titled.xlsx": lambda path, rows: sheet(path, rows, 3, 1),
    "x.parquet": lambda path, rows: duckdb.from_df(typed(rows)).to_parquet(str(path)),
    "x.sav": lambda path, rows: pyreadstat.write_sav(typed(rows), str(path)),
    "x.dta": lambda path, rows: pyreadstat.write_dta(typed(rows), str(path)),
    "x.xpt": lambda path, rows: pyreadstat.write_xport(typed(rows), str(path)),
}


def typed(rows):
    table = frame(rows)
    return table.astype({"level": str}) if "level" in table else table


def outcome(folder, sources, frames=None):
    write(folder, {"sources": sources, "weights": {"main": weight(*STEPS, responses="answers")}})
    project = Project(folder, sources=frames)
    project.run()
    return [*finals(project), project.estimate("mean", "income").estimate[0]], project


def save(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return outcome(
        folder, {name: save(folder, f"{name}.csv", text(rows)) for name, rows in TABLES.items()}
    )[0]


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(tmp_path, clean, form):
    found, project = outcome(
        tmp_path,
        {name: save(tmp_path, f"{name}.csv", TEXTS[form](rows)) for name, rows in TABLES.items()},
    )
    close(found, clean, 1e-12)
    assert project.sql("select id, town from weights.main order by id").iloc[2].tolist() == [
        "0003",
        "Köln",
    ]


@pytest.mark.parametrize("file", FILES)
def test_other_formats(tmp_path, clean, file):
    for name, rows in TABLES.items():
        FILES[file](tmp_path / f"{name}{file}", rows)
    close(outcome(tmp_path, {name: f"{name}{file}" for name in TABLES})[0], clean, 1e-12)


def test_patterns_foreign_tables_and_data_frames(tmp_path, clean):
    header, *rows = TABLES["sample"]
    save(tmp_path, "part 1.csv", text([header, *rows[:9]]))
    save(tmp_path, "part 2.csv", text([row[::-1] for row in (header, *rows[9:])]))
    with duckdb.connect(tmp_path / "other.duckdb") as db:
        db.from_df(frame(TABLES["answers"])).create("answers")
    sources = {"sample": "part *.csv", "answers": {"path": "other.duckdb", "table": "answers"}}
    close(outcome(tmp_path, sources, {"controls": frame(TABLES["controls"])})[0], clean, 1e-12)
    save(tmp_path, "part 3.csv", "id,variable,total\n1,2,3\n")
    assert "part 3.csv" in refusal(
        outcome, tmp_path, sources, {"controls": frame(TABLES["controls"])}
    )


def test_ids_whose_zeros_a_spreadsheet_stripped(tmp_path, clean):
    stripped = [TABLES["answers"][0]] + [[int(row[0]), *row[1:]] for row in TABLES["answers"][1:]]
    sources = {
        name: save(tmp_path, f"{name}.csv", text(rows))
        for name, rows in (TABLES | {"answers": stripped}).items()
    }
    found, project = outcome(tmp_path, sources)
    close(found, clean, 1e-12)
    assert "leading zeros" in notices(project)
    save(tmp_path, "sample.csv", text([*TABLES["sample"], ["7", 1, "DE", "Köln"]]))
    assert "0007 and 7" in refusal(outcome, tmp_path, sources)


def read(folder, content, name="file.csv", columns="*", **options):
    if content is not None:
        save(folder, name, content)
    (folder / "models").mkdir(exist_ok=True)
    (folder / "models" / "rows.sql").write_text(
        f"select row_number() over () as line, {columns} from {{{{ ref('file') }}}}"
    )
    project = write(
        folder,
        {
            "sources": {"file": {"path": name, **options}},
            "weights": {"main": {"from": "rows", "id": "line"}},
        },
    )
    project.run()
    return project.sql("select * exclude (line, final_weight) from weights.main order by line")


@pytest.mark.parametrize("odd", ["007", "12345678901234567890"])
def test_an_odd_id_late_in_the_file_stays_exact(tmp_path, odd):
    content = "id,x\n" + "".join(f"{n},1\n" for n in range(1000, 501_000)) + f"{odd},1\n"
    assert read(tmp_path, content).id.iloc[[0, -1]].tolist() == ["1000", odd]


def test_ids_are_never_rounded(tmp_path):
    recipe = {"sources": {"sample": "ids.csv"}, "weights": {"main": weight()}}
    save(tmp_path, "ids.csv", "id,x\n1.1,1\n1.10,1\n")
    project = write(tmp_path, recipe)
    project.run()
    assert sorted(project.weights().id) == ["1.1", "1.10"]
    save(tmp_path, "ids.csv", "id,x\n1.23457E+19,1\n5,1\n")
    assert "rounded" in refusal(project.run)


@pytest.mark.parametrize("line", ["3,4", "3,4,5,6", '3,"4,5'])
def test_a_ragged_row_is_reported_by_line(tmp_path, line):
    assert "Line 5" in refusal(read, tmp_path, f'a,b,c\n1,"two\nlines",3\n\n{line}\n7,8,9\n7,8,9\n')


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["12,5 %", "100%"], {}, [0.125, 1]),
        (["1.234", "2,5"], {}, [1234, 2.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234", "755"], {"decimal": ","}, [1234, 755]),
        (["1.234", "755"], {"decimal": "."}, [1.234, 755]),
        (["$1,234.50", "(20.00)", "−3"], {}, [1234.5, -20, -3]),
        (["1'234'567", "1 234", "1,2E+03"], {}, [1234567, 1234, 1200]),
        (["-99", "-99.0", "5"], {"missing": [-99]}, [None, None, 5]),
        (["007", "8"], {"types": {"v": "integer"}}, [7, 8]),
    ],
)
def test_numbers(tmp_path, cells, options, expected):
    close(
        read(
            tmp_path, "n;v\n" + "".join(f"1;{cell}\n" for cell in cells), columns="v", **options
        ).v.astype(float),
        expected,
        1e-15,
    )


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2025-03-04", "2025-12-31"], {}),
        (["04.03.2025", "31.12.2025"], {}),
        (["4/3/2025", "31/12/2025"], {}),
        (["3/4/2025", "12/31/2025"], {}),
        (["4. März 2025", "31 déc. 2025"], {}),
        (["March 4, 2025", "Dec 31, 2025"], {}),
        (["04/03/25", "31/12/25"], {"date_format": "%d/%m/%y"}),
    ],
)
def test_dates(tmp_path, cells, options):
    found = read(
        tmp_path, "n;v\n" + "".join(f"1;{cell}\n" for cell in cells), columns="v", **options
    ).v
    assert found.dt.date.tolist() == [datetime.date(2025, 3, 4), datetime.date(2025, 12, 31)]


@pytest.mark.parametrize(
    ("cells", "option"),
    [
        (["1.234", "755"], "`decimal`"),
        (["1,5", "2.5"], "decimal mark"),
        (["01/02/2025", "03/04/2025"], "`date_format`"),
    ],
)
def test_an_ambiguous_column_is_refused_only_when_used(tmp_path, cells, option):
    content = "n;v\n" + "".join(f"1;{cell}\n" for cell in cells)
    assert read(tmp_path, content).v.tolist() == cells
    assert option in refusal(read, tmp_path, content, columns="v")
    assert option in refusal(Project(tmp_path).estimate, "mean", "v")


def test_a_code_page_that_is_not_western_must_be_named(tmp_path):
    content = "n,town\n1,Москва\n".encode("cp1251")
    assert "`encoding`" in refusal(read, tmp_path, content)
    assert read(tmp_path, content, encoding="cp1251").town[0] == "Москва"


def test_a_bare_na_among_quoted_text_is_missing(tmp_path):
    assert read(tmp_path, '"n","v"\n1,"NA"\n2,NA\n').v.isna().tolist() == [False, True]


def test_sheets(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        notes = book.add_worksheet("Notes")
        notes.write(0, 0, "hello")
        notes.write(1, 1, "again")
        page = book.add_worksheet("Totals")
        page.write_row(0, 0, ["variable", "total"])
        page.merge_range(1, 0, 2, 0, "sex")
        page.write_column(1, 1, [1.234, 5])
    assert "Notes, Totals" in refusal(read, tmp_path, None, "book.xlsx")
    assert "Did you mean 'Totals'" in refusal(read, tmp_path, None, "book.xlsx", sheet="Totls")
    assert read(tmp_path, None, "book.xlsx", sheet="totals").to_numpy().tolist() == [
        ["sex", 1.234],
        ["sex", 5],
    ]


@pytest.mark.parametrize("name", ["x.xlsx", "x.sav", "x.dta", "x.sas7bdat", "x.parquet", "x.csv"])
def test_a_damaged_file_is_named(tmp_path, name):
    assert name in refusal(read, tmp_path, b"\x1f\x8b\x08\x00 not what it claims to be", name)


@pytest.mark.parametrize("levels", [{"Male": 30, "female": 10}, {"1": 30, "2.0": 10}])
def test_labels_and_user_missing_codes(tmp_path, levels):
    table = pd.DataFrame({"id": [1.0, 2, 3], "sex": [1.0, 2, 2], "income": [10.0, 99, 30]})
    labels = {"sex": {1: "Male", 2: "Female"}, "income": {99: "Refused"}}
    pyreadstat.write_sav(
        table,
        str(tmp_path / "s.sav"),
        column_labels={"sex": "Sex at birth"},
        variable_value_labels=labels,
        missing_ranges={"income": [99]},
    )
    project = write(
        tmp_path,
        {
            "sources": {"sample": "s.sav"},
            "weights": {"main": weight({"rake": {"controls": {"sex": levels}}})},
        },
    )
    project.run()
    assert project.estimate("mean", "income", by="sex")[
        ["sex", "estimate", "n"]
    ].to_numpy().tolist() == [["Male", 10, 1], ["Female", 30, 1]]
    assert project.estimate("proportion", "income_missing").level.tolist() == ["Refused"]
    assert (
        project.sql("select label from meta.columns where \"column\" = 'sex'").label[0]
        == "Sex at birth"
    )


def test_stata_extended_missing_values(tmp_path):
    table = pd.DataFrame({"v": pd.Series([1.5, "a", 3.0], dtype=object)})
    pyreadstat.write_dta(table, str(tmp_path / "s.dta"), missing_user_values={"v": ["a"]})
    found = read(tmp_path, None, "s.dta")
    close(found.v, [1.5, None, 3])
    assert found.v_missing[1] == "a"


@pytest.mark.parametrize("seed", range(8))
def test_round_trip(tmp_path, seed):
    chance = random.Random(seed)
    pieces = ["a", "Ü", "中", '"', "'", ";", ",", "\t", "\n", "{{ 1 }}", "=", " ", "\\", "%"]
    rows = [
        [
            f"{chance.randrange(10**6):08}",
            chance.randrange(-(10**12), 10**12),
            chance.choice([None, round(chance.uniform(-1e5, 1e5), 2)]),
            "x" + "".join(chance.choices(pieces, k=5)) + "y",
        ]
        for _ in range(60)
    ]
    delimiter = chance.choice(",;\t|")
    number = chance.choice([str, "{:,}".format] + [german] * (delimiter != ","))
    content = text(
        [["code", "whole", "part", "words"], *rows],
        delimiter,
        number,
        chance.choice(["", "NA", "."]),
        chance.choice(["\n", "\r\n"]),
    )
    found = read(tmp_path, content.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert found.astype(object).where(found.notna(), None).to_numpy().tolist() == rows


def test_utf_8_with_a_stray_byte_is_not_read_as_a_code_page(tmp_path):
    assert "`encoding`" in refusal(read, tmp_path, b"n,town\n1,K\xf6ln\n2,K\xc3\xb6ln\n")


def test_a_word_among_numbers_is_named(tmp_path):
    read(tmp_path, "n,v\n1,5\n2,about 7\n")
    assert "'about 7'" in refusal(Project(tmp_path).estimate, "mean", "v / 2")


def test_ranges_are_not_dates(tmp_path):
    assert read(tmp_path, "n,v\n1,18 bis 24\n2,25 bis 34\n", columns="v").v[1] == "25 bis 34"


def test_a_total_row_is_not_a_unit(tmp_path):
    project = write(
        tmp_path, {"weights": {"main": weight(BASE)}}, sample={"id": [1, "Total"], "w": 2}
    )
    assert "'Total'" in refusal(project.run)
    assert "'Total'" in refusal(loaded, tmp_path, "sample.csv")


def test_a_column_that_becomes_an_id_is_read_again(tmp_path):
    save(tmp_path, "ids.csv", "n,code\n1,1.1\n2,1.10\n")
    for key, codes in (("n", [1.1, 1.1]), ("code", ["1.1", "1.10"]), ("n", [1.1, 1.1])):
        project = write(
            tmp_path, {"sources": {"sample": "ids.csv"}, "weights": {"main": weight(id=key)}}
        )
        project.run()
        assert sorted(project.weights().code) == codes


@pytest.mark.parametrize(("threads", "name"), [(2, "x"), (3, "x"), (2, "File_Row_Number")])
def test_one_large_row_group_is_read_whole_and_in_order(tmp_path, threads, name):
    rows = 400_001
    duckdb.sql(f"select range as id, 0 as {name} from range({rows})").to_parquet(
        str(tmp_path / "sample.parquet"), row_group_size=1 << 20
    )
    (tmp_path / "survey.yml").write_text("sources: {sample: sample.parquet}")
    project = Project(tmp_path, threads=threads)
    project.run()
    found = project.sql("select count(*), count_if(rowid = id) from _store.sample_rows_n1")
    assert found.to_numpy().tolist() == [[rows, rows]]
