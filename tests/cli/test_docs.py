"""The manual is complete and current, and its commands run."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from typer.testing import CliRunner

from surveydb.cli import app
from surveydb.steps import KINDS

import reference
from helpers import ROOT, SURVEYDB, cli, cli_rows, weigh

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")]


def test_the_reference_has_every_command_step_and_option():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "run scripts/reference.py"
        assert "|  |\n" not in text, "an option has no description"
    steps = (ROOT / "docs" / "steps.md").read_text("utf-8")
    assert all(f"\n## {kind}\n" in steps for kind in KINDS)


def test_the_table_reference_has_every_column(tmp_path):
    lines = (ROOT / "docs" / "reference" / "tables.md").read_text("utf-8").splitlines()
    columns = weigh(tmp_path, {"id": [1, 2]}).sql(
        "select table_name, column_name from duckdb_columns() where schema_name = 'meta' and "
        "column_name <> 'run'"
    )
    for table, column in columns.itertuples(index=False):
        assert any(
            line.startswith(f"| `meta.{table}`") and f"`{column}`" in line for line in lines
        ), (table, column)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ], anchor


def test_the_schema_accepts_the_examples_and_rejects_a_typo():
    validator = jsonschema.Draft202012Validator(
        json.loads((ROOT / "docs" / "survey.schema.json").read_text("utf-8"))
    )
    for path in ROOT.glob("examples/*/survey.yml"):
        validator.validate(yaml.safe_load(path.read_text("utf-8")))
        assert not validator.is_valid(
            yaml.safe_load(path.read_text("utf-8").replace("steps:", "stepps:"))
        )


@pytest.mark.skipif(sys.platform == "win32", reason="the pages' commands are run by bash")
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_run(tmp_path, page):
    """`sh` blocks are run, and a `yaml` block that starts with a file's name is saved."""
    script = ["set -e", *["surveydb init my-survey", "cd my-survey"] * (page == "README.md")]
    for language, block in re.findall(
        r"(?s)```(sh|yaml|python)\n(.*?)```", (ROOT / page).read_text("utf-8")
    ):
        if language == "sh":
            script += [
                line for line in block.splitlines() if line.startswith(("surveydb", "cd ", "head"))
            ]
        elif language == "python":
            script.append(f"python - <<'END'\n{block}END")
        elif block.startswith("# survey.yml"):
            script.append(f"cat > survey.yml <<'END'\n{block}END")
    assert len(script) > 5
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    return folder / "demo", cli(folder, "demo").stdout


def test_the_analysts_pages_run(demo, monkeypatch):
    monkeypatch.chdir(demo[0])
    pages = [(ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("tables", "statistics")]
    blocks = re.findall(r"(?s)```sh\n(.*?)```", "".join(pages))
    commands = [shlex.split(one) for block in blocks for one in block.split("surveydb ")[1:]]
    queries = re.search(r"(?s)```sql\n(.*?);\n```", (ROOT / "docs" / "sql.md").read_text("utf-8"))
    commands += [["sql", query] for query in queries[1].split(";")]
    assert len(commands) > 12
    for words in commands:
        done = CliRunner().invoke(app, words)
        assert done.exit_code == 0 and done.output, (words, done.exception)


def test_the_demo_and_what_it_suggests(demo):
    tmp_path, printed = demo[0].parent, demo[1]
    suggestions = re.findall(r"(?m)^  surveydb (.*)", printed)
    assert "Mean income by region" in printed and len(suggestions) > 3
    for words in suggestions:
        cli(tmp_path / "demo", *words.split())
    assert "would be overwritten" in cli(tmp_path, "init", "demo", ok=False).stderr
    cli(tmp_path / "demo", "run")
    for words in (
        "runs",
        "show",
        "check",
        "diff 1 2",
        "prune --dry-run --keep 0",
        "test association sex employed",
        "test regression income age sex",
    ):
        assert all(isinstance(row, dict) for row in cli_rows(tmp_path / "demo", *words.split()))


def test_start_up_stays_light(tmp_path):
    weigh(tmp_path, {"id": [1, 2], "y": [1, 2]})
    heavy = {"pandas", "numpy", "scipy", "sqlglot", "matplotlib"}
    for words, unwanted in (
        (["--help"], {"duckdb", "pydantic"}),
        (["run", "--full-refresh"], set()),
        (["estimate", "mean", "y"], {"pydantic"}),
    ):
        done = subprocess.run(
            [SURVEYDB[0], "-X", "importtime", *SURVEYDB[1:], *words],
            cwd=tmp_path,
            capture_output=True,
            encoding="utf-8",
            check=True,
        )
        assert not (heavy | unwanted) & set(re.findall(r"(?m)\| +(\w+)$", done.stderr))


def test_the_architecture_page_adds_a_step_that_works(tmp_path):
    for folder in ("surveydb", "macros", "sql"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "tests" / "steps").mkdir(parents=True)
    shutil.copy(ROOT / "tests" / "helpers.py", tmp_path)
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for path, text in re.findall(r"(?s)```\w+\n\{?# (\S+).*?\n(.*?)```", page):
        (tmp_path / path).write_text(text, "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "tests"],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert "2 passed" in done.stdout, done.stdout
