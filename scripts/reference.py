"""Write the reference pages and the JSON Schema from the code. A test checks them."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer.main
from pydantic_core import PydanticUndefined

import surveydb
from surveydb.api.options import declared
from surveydb.cli import app
from surveydb.engine.limits import LIMITS
from surveydb.recipe.load import spec_in
from surveydb.recipe.model import Recipe
from surveydb.recipe.schema import json_schema
from surveydb.recipe.spec import Spec
from surveydb.steps import KINDS

DOCS = Path(__file__).resolve().parent.parent / "docs"
MARK = "<!-- Written by scripts/reference.py. Change the code, and run that again. -->\n"


def table(heads: list[str], rows: list[list[str]]) -> str:
    lines = [
        heads,
        ["---"] * len(heads),
        *([cell.replace("|", "\\|") for cell in row] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def sections(spec: type[Spec], title: str, titles: dict[type[Spec], str]) -> Iterator[str]:
    rows, below = [], []
    for name, field in spec.model_fields.items():
        key, inner, said = field.alias or name, spec_in(field.annotation), field.description or ""
        if inner:
            if inner not in titles:
                titles[inner] = "limit" if key in ("min", "max") else key
                below.append(inner)
            said = said or inspect.cleandoc(inner.__doc__ or "")
            said += f" See [{titles[inner]}](#{titles[inner]})."
        if key == "steps":
            said += " See [steps](#steps)."
        if allowed := choices(field.annotation):
            said += " One of " + ", ".join(f"`{choice}`" for choice in allowed) + "."
        shown = (
            "required"
            if field.default is PydanticUndefined
            else ""
            if field.default in (None, [], {})
            else f"`{str(field.default).lower()}`"
        )
        rows.append([f"`{key}`", shown, said.strip()])
    yield f"## {title}\n\n{inspect.cleandoc(spec.__doc__ or '')}\n\n" + table(
        ["Key", "Default", "Meaning"], rows
    )
    for inner in below:
        yield from sections(inner, titles[inner], titles)


def step_sections() -> Iterator[str]:
    rows = [[f"[`{kind}`](#{kind})", inspect.getdoc(step) or ""] for kind, step in KINDS.items()]
    yield "## steps\n\nOne step: a single key that names its kind.\n\n" + table(
        ["Kind", "Meaning"], rows
    )
    titles: dict[type[Spec], str] = {}
    for kind, step in KINDS.items():
        yield from sections(step, kind, titles)


def recipe_page() -> str:
    opening = """# survey.yml

Where a column is expected, a column's name means that column, and anything else is a DuckDB
expression; see [expressions](../steps.md#expressions). Where a list is expected, one value will do.
Values are read as they are typed, so `no` and `01` stay text. YAML anchors and `<<` work.
`surveydb init` puts [a JSON Schema](../survey.schema.json) beside the recipe, for editors.
"""
    limits = "## Limits\n\nA job past one of these is refused at once.\n\n" + table(
        ["What", "At most"], [[what, f"{most:,}"] for what, most in LIMITS.items()]
    )
    return "\n".join([opening, *sections(Recipe, "Top level", {}), *step_sections(), limits])


def commands(command: Any, path: str) -> Iterator[str]:
    rows = []
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        names = (
            [*parameter.opts, *parameter.secondary_opts] if is_option else [parameter.name.upper()]
        )
        default = (
            "required"
            if parameter.required
            else ""
            if parameter.default in (None, False)
            else f"`{str(parameter.default).lower()}`"
        )
        rows.append([", ".join(f"`{name}`" for name in names), default, parameter.help or ""])
    yield f"## {path}\n\n{inspect.cleandoc(command.help)}\n" + (
        "\n" + table(["Argument", "Default", "Meaning"], rows) if rows else ""
    )
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{path} {name}")


def cli_page() -> str:
    opening = """# Commands

Rows go to standard output; `--format json` prints one list of objects. Where a command prints
several tables, CSV and JSON hold them as one, with a `section` column. The table format rounds to
six digits and leaves out empty columns. Progress, notices and warnings go to standard error. A
fault exits with status 1, or 2 for a wrong option. The options of `surveydb` itself apply to any
command on a project.
"""
    return "\n".join([opening, *commands(typer.main.get_command(app), "surveydb")])


def in_python(text: str) -> str:
    """`--second-n` becomes `second_n`."""
    return re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", text)


def function(title: str, target: Any) -> str:
    signature = inspect.signature(target)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    call = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    call = re.sub(r"(.{60,84},) ", r"\1\n    ", call)
    rows = [[f"`{one.name}`", in_python(one.option.help)] for one in declared(target)]
    return f"## {title}\n\n```python\n{title}{call}\n```\n\n{inspect.getdoc(target)}\n" + (
        "\n" + table(["Argument", "Meaning"], rows) if rows else ""
    )


def python_page() -> str:
    opening = """# Python

```python
import surveydb

project = surveydb.Project("my-survey", sources={"answers": data_frame})
project.run(message="first try")
project.estimate("mean", "income", by="region")
```

For data that have their weights already, use [`Survey`](#survey).

Arguments mean what the [commands' options](cli.md) do, and results are pandas DataFrames. Faults in
the input raise `surveydb.SurveyError`. Warnings are `surveydb.SurveyWarning`, and notices go to the
logger `surveydb`. Only the names on this page are public.
"""
    methods = [name for name in dir(surveydb.Project) if not name.startswith("_")]
    parts = [
        function("Project", surveydb.Project),
        *(function(f"Project.{name}", getattr(surveydb.Project, name)) for name in methods),
    ]
    parts.append(function("Survey", surveydb.Survey))
    return "\n".join(
        [
            opening,
            *parts,
            *(
                function(name, getattr(surveydb, name))
                for name in surveydb.__all__
                if name.islower()
            ),
        ]
    )


def pages() -> dict[Path, str]:
    written = {"recipe": recipe_page(), "cli": cli_page(), "python": python_page()}
    return {DOCS / "reference" / f"{name}.md": MARK + text for name, text in written.items()} | {
        DOCS / "survey.schema.json": json_schema(KINDS)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
