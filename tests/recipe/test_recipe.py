"""Faults in survey.yml and in models are reported with file, line and the nearest valid name."""

import pytest

from surveydb import Project

from helpers import cli, finals, refusal

RECIPE = """\
sources:
  sample: sample.csv
  known: known.csv
weights:
  main:
    from: rows
    id: id
    design: {strata: country}
    disposition: {column: status, respondent: [01], nonrespondent: [no]}
    steps:
      - base: {weight: w}
      - nonresponse:
          by: [country, w > 100]
      - rake: {controls: known}
estimates:
  level: {variables: w}
"""
MODEL = "select id, w,\n    country, status\nfrom {{ ref('sample') }};\n"


def project(folder, old="", new=""):
    (folder / "models").mkdir(exist_ok=True)
    (folder / "sample.csv").write_text("id,w,country,status\n1,2,NO,01\n2,2,NO,no\n3,2,NO,01\n")
    (folder / "known.csv").write_text(
        "variable,level,total\ncountry,NO,10\n".replace(old or "@", new)
    )
    (folder / "survey.yml").write_text(RECIPE.replace(old or "@", new))
    (folder / "models" / "rows.sql").write_text(MODEL.replace(old or "@", new))
    return Project(folder)


def test_no_and_01_stay_as_written(tmp_path):
    made = project(tmp_path)
    assert made.check()["inputs"].read_as[0] == "text, utf-8, commas, header on line 1"
    assert not (tmp_path / "survey.duckdb").exists()
    made.run()
    assert finals(made).tolist() == [5, 5]


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("weights:", "wieghts:", "survey.yml:4", "'weights'"),
        ("strata:", "stratta:", "survey.yml:8", "'strata'"),
        ("- nonresponse", "- nonresponce", "survey.yml:12", "'nonresponse'"),
        ("by: [", "bye: [", "survey.yml:13", "'by'"),
        ("from: rows", "from: rowz", "survey.yml:6", "'rows'"),
        ("controls: known", "controls: knwon", "survey.yml:14", "'known'"),
        ("[country,", "[contry,", "survey.yml:13", "'country'"),
        ("w > 100", "ww > 100", "survey.yml:13", "'w'"),
        ("w > 100", "coalesce(w, 1)", "survey.yml:13", "in quotes"),
        ("w > 100", "random() > 0.5", "survey.yml:13", "other results"),
        ("w > 100", "'w; drop table x'", "survey.yml:13", "one SQL expression"),
        ("w > 100", "sum(w)", "survey.yml:13", "not valid"),
        ("id: id", "id: idd", "survey.yml:7", "'id'"),
        ("variables: w", "variables: final_wieght", "survey.yml:16", "'final_weight'"),
        ("sample.csv", "sampel.csv", "survey.yml:2", "'sample.csv'"),
        ("    id: id\n", "    id: id\n    id: id\n", "survey.yml:8", "twice"),
        ("    id: id\n", "    id: id\n    replicates: {method: jk3}\n", "survey.yml:8", "'jk"),
        ("{weight: w}", "{weight: w", "survey.yml:12", "YAML"),
        ("country,NO", "contry,NO", "controls 'known'", "'country'"),
        ("ref('sample')", "ref('smple')", "models/rows.sql:3", "'sample'"),
        ("country, status", "contry, status", "models/rows.sql:2", "'country'"),
        ("ref('sample')", "ref('main')", "models/rows.sql", "circle"),
        ("}};", "}}; drop table x", "models/rows.sql", "one SELECT"),
    ],
)
def test_faults(tmp_path, old, new, place, words):
    made = project(tmp_path, old, new)
    for action in (made.check, made.run):
        message = refusal(action)
        assert message.startswith(place) and words in message, message
    if (tmp_path / "survey.duckdb").exists():
        assert made.sql("from history.stages where kind <> 'source'").empty


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 5000 + "]" * 5000, "nesting"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60)),
            "values",
        ),
        ("#" * 3_000_000, "bytes"),
        (
            RECIPE.replace(
                "    id: id\n",
                "    id: id\n    replicates: {method: brr, columns: w1..w99999999999}\n",
            ),
            "replicates",
        ),
        (
            RECIPE.replace(
                "    id: id\n",
                "    id: id\n    replicates: {method: bootstrap, count: 99999999999}\n",
            ),
            "replicates",
        ),
    ],
    ids=["nesting", "aliases", "size", "columns", "count"],
)
def test_limits(tmp_path, text, words):
    made = project(tmp_path)
    (tmp_path / "survey.yml").write_text(text)
    message = refusal(made.run)
    assert "the limit is" in message and words in message


def test_the_command_line_words_errors_without_a_traceback(tmp_path):
    assert "surveydb init" in cli(tmp_path, "run", ok=False).stderr
    assert "surveydb run" in cli(tmp_path, "estimate", "mean", "w", ok=False).stderr
    project(tmp_path, "[country,", "[contry,")
    done = cli(tmp_path.parent, "check", "--project", tmp_path, ok=False)
    assert done.stdout == "" and done.stderr.startswith(
        "error: survey.yml:13: Unknown column 'contry'"
    )
