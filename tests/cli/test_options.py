"""Commands take their options from the declarations in the API."""

import inspect
import json
import subprocess
import sys
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import surveydb
from surveydb.api.options import Argument, Names, Option, declared
from surveydb.cli import app
from surveydb.cli.application import Command, Group, make_app

from helpers import BASE, close, refusal, simulated, weigh


def test_a_declared_parameter_becomes_an_option():
    def target(
        messages,
        /,
        what: Annotated[int | str, Argument("What.")],
        *,
        names: Annotated[Names, Option("Who.", name="by", short="-b", commas=True)] = (),
        at: Annotated[float | Sequence[float], Option("Where.", commas=True)] = 0.5,
        keep: Annotated[bool, Option("Whether.")] = True,
        top_n: Annotated[int, Option("How many.", least=0)] = 3,
    ):
        return what, names, at, keep, top_n

    results = []
    command = Command(target, "Try it.", lambda result, /: results.append(result))
    tried = make_app(Group("All.", {"try": command}), ["try"])

    def status(words):
        return CliRunner().invoke(tried, ["try", *words.split()]).exit_code

    assert status("1") == status("x -b a,b --by f(c,d) --at .1,.2 --no-keep --top-n 0") == 0
    assert results == [("1", (), 0.5, True, 3), ("x", ["a", "b", "f(c,d)"], [0.1, 0.2], False, 0)]
    assert status("") == status("x --at half") == status("x --top-n -1") == 2


def test_every_public_parameter_is_declared():
    """One that is not would be missing from its command."""
    public = dict(inspect.getmembers(surveydb.Project, inspect.isfunction))
    public = {name: method for name, method in public.items() if not name.startswith("_")}
    public |= {name: getattr(surveydb, name) for name in ("Project", "size", "allocate", "rake")}
    undeclared = {
        f"{title}.{name}"
        for title, function in public.items()
        for name in inspect.signature(function).parameters
        if name not in ("self", *(one.name for one in declared(function)))
    }
    expected = "Project.recipe Project.sources size.inputs allocate.strata rake.data rake.controls"
    assert undeclared == set(expected.split())


@pytest.mark.parametrize(
    ("words", "function", "given"),
    [
        ("size mean --sd 2 --margin 0.1", "size", {"kind": "mean", "sd": 2, "margin": 0.1}),
        (
            "allocate --n 9 --sizes a=20,b=70 --min 3",
            "allocate",
            {"strata": {"a": 20, "b": 70}, "n": 9, "min": 3},
        ),
    ],
)
def test_planning_is_the_same_both_ways(words, function, given):
    printed = CliRunner().invoke(app, [*words.split(), "--format", "json"]).stdout
    assert json.loads(printed) == getattr(surveydb, function)(**given).to_dict("records")


def test_reading_the_declarations_imports_no_engine():
    code = "import sys, surveydb.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").split()
    assert not {"duckdb", "jinja2", "pydantic", "pandas", "numpy"} & set(loaded)


def test_names_may_come_as_an_index_or_an_array(tmp_path):
    project = weigh(tmp_path, simulated(), BASE)
    expected = project.estimate("mean", ["x", "y"], by=["sex", "age"])
    found = project.estimate("mean", pd.Index(["x", "y"]), by=np.array(["sex", "age"]))
    assert found.columns.tolist() == expected.columns.tolist()
    close(found.estimate, expected.estimate)
    assert "domain" in refusal(project.estimate, "mean", "y", df=10)
