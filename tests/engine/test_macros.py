"""Every call of a macro can be followed, and every macro is written in one language."""

import tomllib

import duckdb
import pytest

from surveydb.engine.render import CAPTION, sql

from helpers import ROOT
from macro_checks import Macros

CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
LAYERS = [line.split(" | ") for line in CONTRACTS["contracts"][0]["layers"]]
SOUND = {
    "macros/engine/low.sql": "{% macro part(a, b=1) %}{{ a }} + {{ b }}{% endmacro %}",
    "macros/steps/high.sql": (
        '{% from "engine/low.sql" import part %}{% macro whole(x) %}{{ part(x) }}{% endmacro %}'
    ),
    "surveydb/steps/one.py": "sql.steps.high.whole('x')",
}


def faults(root):
    macros = Macros(root)
    unused = [f"nothing calls {macro}" for macro in macros.never_called()]
    calls = [*macros.wrong_calls(), *macros.upward_calls(LAYERS)]
    return [*calls, *macros.undefined_names(), *unused, *macros.faults]


def test_the_macros_have_no_fault():
    assert faults(ROOT) == []


@pytest.mark.parametrize(
    ("path", "old", "new", "words"),
    [
        ("one.py", "whole(", "hole(", "there is no macro steps.high.hole"),
        ("one.py", "high.", "low.", "there is no macro steps.low.whole"),
        ("one.py", "('x')", "()", "needs x"),
        ("one.py", "('x')", "('x', 'y')", "takes 1 arguments at most"),
        ("one.py", "('x')", "(y='x')", "takes no further y"),
        ("one.py", "steps.high.whole", "engine.low.part", "nothing calls steps.high.whole"),
        ("high.sql", "part(x)", "part(x, c=2)", "takes no further c"),
        ("high.sql", "part(x)", "other(x)", "there is no macro other"),
        ("high.sql", "part(x)", "part(x, y)", "y is no argument"),
        ("high.sql", "part(x)", "part(1)", "ignores x"),
        ("high.sql", "part(x)", "part(x ~ 'y')", "builds text with ~"),
        ("high.sql", "part(x)", "part(x.split())", "builds text with .split()"),
        ("high.sql", "}}{% end", "}} * {0}{% end", "has a hole"),
        ("high.sql", "}}{% end", "}}" + 100 * " " + "{% end", "wider than 100"),
        ("low.sql", "{% macro", '{% from "steps/high.sql" import whole %}{% macro', "not call it"),
    ],
)
def test_a_fault_is_found(tmp_path, path, old, new, words):
    def found(change):
        for name, text in SOUND.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            changed = text.replace(old, new) if change and name.endswith(path) else text
            (tmp_path / name).write_text(changed, "utf-8")
        return faults(tmp_path)

    assert found(change=False) == []
    assert any(words in fault for fault in found(change=True))


def test_a_call_upwards_is_found():
    upside_down = Macros(ROOT).upward_calls(LAYERS[::-1])
    assert any("steps calls chain.cells" in fault for fault in upside_down)


def test_macros_and_tests_have_the_packages_folders():
    def folders(root, pattern):
        return {path.parent.name for path in (ROOT / root).rglob(pattern)}

    packages = {package for line in LAYERS for package in line}
    assert folders("macros", "*.sql") | folders("tests", "test_*.py") <= packages


def test_a_statistical_macro_says_where_it_is_and_what_it_does():
    text = sql.steps.nonresponse.nonresponse_factors("from cells", "weight")
    assert CAPTION.findall(text) == [("steps/nonresponse.sql", "nonresponse_factors")]
    assert "\n--     factor = sum over eligible units" in text


def test_nesting_leaves_names_and_values_with_line_breaks_alone():
    rows = sql.engine.relations.constants({"two\nlines": "varchar"}, [("it's\ntwo",)])
    nested = sql.chain.layers.through_layers(f"-- a unit's row\n{rows}", [], 1)
    found = duckdb.sql(nested)
    assert (found.columns, found.fetchall()) == (["two\nlines"], [("it's\ntwo",)])
