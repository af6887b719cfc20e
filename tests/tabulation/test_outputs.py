"""Tables in the terminal, a browser and a workbook, and those that a recipe names."""

import zipfile

import pytest
from python_calamine import CalamineWorkbook

from surveydb import Survey

from helpers import BASE, cli, close, refusal, simulated, weight, write

NASTY = ["=1+1", "<script>x</script>", "a\x1b[31mb"]


@pytest.fixture(scope="module")
def survey():
    sample = simulated()
    sample["said"] = [NASTY[age - 1] for age in sample.age]
    sample["large"] = sample.x > 8
    sample["part"] = ["few" if at < 12 else "many" for at in range(len(sample))]
    return Survey(sample, "w")


def test_a_workbook_has_numbers_and_its_text_stays_text(survey, tmp_path):
    cells = survey.table(
        ["said", "y"], by=["large", "part", "said"], title="=2+2", output=tmp_path / "t.xlsx"
    )
    book = CalamineWorkbook.from_path(tmp_path / "t.xlsx")
    rows = book.get_sheet_by_name("table").to_python()
    by_label = {row[0]: row[1:] for row in rows}
    close(by_label["=1+1"], cells.estimate[cells.level == "=1+1"], 1e-14)
    close(by_label["Effective base"], cells.effective_n[cells.kind == "mean"], 1e-14)
    assert rows[0][0] == "=2+2" and rows[2][1:4] == ["Total", "false", "true"]
    assert rows[rows.index(["Mean", *by_label["Mean"]]) + 1][3] == "A"
    with zipfile.ZipFile(tmp_path / "t.xlsx") as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
        assert b'formatCode="0.0%&quot;*&quot;"' in parts.read("xl/styles.xml")


def test_a_page_and_the_terminal_show_text_as_text(survey, tmp_path):
    cells = survey.table(
        "said", by=["part", "said"], show=["ci", "count"], output=tmp_path / "t.html"
    )
    for page in ((tmp_path / "t.html").read_text("utf-8"), cells._repr_html_()):
        assert "<script>" not in page and "&lt;script&gt;" in page and "95% interval" in page
    thin = cells[(cells.column == "few") & (cells.level == "=1+1")].iloc[0]
    assert f"{100 * thin.estimate:.1f}%*" in repr(cells) and "* Thin: " in repr(cells)
    assert "\x1b" not in repr(cells)


def test_changed_cells_print_as_the_frame_that_they_are(survey):
    cells = survey.table("sex")
    assert "Weighted base" in repr(cells) and "Weighted base" not in repr(cells.head(1))
    cells["estimate"] *= 100
    assert "Weighted base" not in repr(cells)


def test_a_recipe_names_tables(tmp_path):
    tables = {"top": {"questions": ["age"], "nets": {"Older": [2, 3]}, "title": "Toplines"}}
    recipe = {"weights": {"main": weight(BASE)}, "tables": tables}
    project = write(tmp_path, recipe, sample=simulated())
    project.run()
    tables["banner"] = {"questions": "y", "by": "sex"}  # it needs no new run
    write(tmp_path, recipe, sample=simulated())
    assert project.table("top", by="sex").level.tolist()[-3:] == ["Older"] * 3
    assert cli(tmp_path, "table", "-o", "all.xlsx").stdout == ""
    assert CalamineWorkbook.from_path(tmp_path / "all.xlsx").sheet_names == ["top", "banner"]
    assert cli(tmp_path, "table", "top").stdout.startswith("# Toplines\n")
    tables["banner"]["by"] = "sx"
    assert "survey.yml:" in refusal(write(tmp_path, recipe, sample=simulated()).check)
