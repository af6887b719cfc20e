"""The floors of the dependencies, as pyproject.toml declares them.

floors.py pins          print them as constraints for an installer
floors.py check DEMO    check the installed surveydb on them, in the demo project DEMO
"""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
DEPENDENCIES = SETTINGS["project"]["dependencies"]


def require(condition, fault):
    if not condition:
        sys.exit(f"floors: {fault}")


def floors(requirements):
    for requirement in requirements:
        found = re.match(r"([\w.-]+)>=([\d.]+)(,|$)", requirement)
        require(found, f"write '{requirement}' as NAME>=VERSION")
        yield found[1], found[2]


def surveydb(project, *words, status=0):
    done = subprocess.run(["surveydb", *words], cwd=project, capture_output=True, encoding="utf-8")
    require(
        done.returncode == status and "Traceback" not in done.stderr,
        f"`surveydb {' '.join(words)}` exited {done.returncode}:\n{done.stderr}",
    )
    return done.stdout + done.stderr


def check_versions():
    for name, floor in floors(DEPENDENCIES):
        installed = version(name)
        require(re.fullmatch(rf"{re.escape(floor)}(\.0)*", installed), f"{name} is {installed}")


def check_exports(project):
    """Each format, read by a library and not by surveydb, holds what the database holds."""
    import duckdb
    import pandas as pd
    import pyreadstat

    readers = {
        "csv": pd.read_csv,
        "csv.gz": pd.read_csv,
        "parquet": lambda path: duckdb.read_parquet(path).df(),
        "xlsx": lambda path: pd.read_excel(path, engine="calamine"),
        "sav": lambda path: pyreadstat.read_sav(path)[0],
        "dta": pd.read_stata,
    }
    with duckdb.connect(project / "survey.duckdb", read_only=True) as db:
        stored = db.sql(
            "select id, region, income::double as income, w.final_weight, columns('^rep_') "
            "from weights.person w join replicates.person using (id) order by id"
        ).df()
    require(len(stored) and "rep_1" in stored, "the demo has no replicate weights")
    for suffix, read in readers.items():
        name = f"weights.{suffix}"
        surveydb(project, "export", "--output", name)
        found = read(str(project / name)).sort_values("id", ignore_index=True)[stored.columns]
        pd.testing.assert_frame_equal(
            found, stored, check_dtype=False, rtol=1e-12, atol=0, obj=name
        )


def check_report(project):
    surveydb(project, "report", "--output", "report.html")
    require("<svg" in (project / "report.html").read_text("utf-8"), "the report has no chart")


def check_wording(project):
    """Older releases of pyreadstat and typer get the results right, and these wrong."""
    (project / "damaged.sav").write_text("not SPSS", "utf-8")
    words = ("rake", "damaged.sav", "--controls", "weights.csv", "--output", "raked.csv")
    require("damaged.sav" in surveydb(project, *words, status=1), "a damaged file is not named")
    require("\\[" not in surveydb(project, "export", "--help"), "--help shows escaped brackets")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pins"]:
            for name, floor in floors([*SETTINGS["build-system"]["requires"], *DEPENDENCIES]):
                print(f"{name}=={floor}")
        case ["check", folder]:
            check_versions()
            for check in (check_exports, check_report, check_wording):
                check(Path(folder))
            print("floors: the exports, the report and the messages are right")
        case _:
            sys.exit(__doc__)
