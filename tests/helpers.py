"""Small simulated surveys, and shorthand for making projects of them."""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from surveydb import Project, SurveyError

ROOT = Path(__file__).resolve().parent.parent
SURVEYDB = [sys.executable, "-m", "surveydb"]
RAW = re.compile(r"Traceback|did not foresee|\b[A-Z]\w+ Error\b")
CODES = {
    "column": "status",
    "respondent": "r",
    "nonrespondent": "n",
    "ineligible": "i",
    "unknown": "u",
}
CLUSTERED = {"strata": "stratum", "psu": "psu"}
BASE = {"base": {"weight": "w"}}
MARGINS = {"sex": {"f": 5200, "m": 4800}, "age": {"1": 3000, "2": 4500, "3": 2500}}


def simulated(seed=1, rows=480, strata=6, psus=2):
    """Every stratum and PSU occurs, and PSU numbers repeat across strata."""
    random = np.random.default_rng(seed)
    cluster = np.arange(rows) % (strata * psus)
    x = random.gamma(4, 2, rows).round(3)
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "stratum": cluster // psus + 1,
            "psu": cluster % psus + 1,
            "w": random.uniform(10, 30, rows).round(3),
            "sex": random.choice(["f", "m"], rows),
            "age": random.integers(1, 4, rows),
            "x": x,
            "y": (
                3 * x + random.normal(0, 2, strata * psus)[cluster] + random.normal(20, 5, rows)
            ).round(3),
            "status": random.choice(list("rniu"), rows, p=[0.7, 0.16, 0.07, 0.07]),
        }
    )


def plain(value):
    return json.loads(json.dumps(value, default=lambda number: number.item()))


def write(folder, recipe, **tables):
    """Write a project whose sources are these DataFrames, as CSV files."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    sources = {name: f"{name}.csv" for name in tables} | recipe.get("sources", {})
    text = yaml.safe_dump(plain(recipe | {"sources": sources}), sort_keys=False, allow_unicode=True)
    (folder / "survey.yml").write_text(text, "utf-8")
    return Project(folder)


def weight(*steps, **keys):
    return {"from": "sample", "id": "id", **keys, "steps": list(steps)}


def weigh(folder, sample, *steps, tables=None, **keys):
    """Run a project with one weight, `main`."""
    project = write(
        folder, {"weights": {"main": weight(*steps, **keys)}}, sample=sample, **(tables or {})
    )
    project.run()
    return project


def finals(project, name="main", key="id"):
    return (
        project.sql(f"select {key} as {key}, final_weight from weights.{name}")
        .set_index(key)
        .final_weight.sort_index()
    )


def replicates(project, name="main"):
    """The final weight and each replicate's, by id."""
    return project.weights(name, replicates=True).set_index("id").sort_index()


def totals_by(project, sample, by, name="main"):
    weights = replicates(project, name)
    known = sample.set_index("id").loc[weights.index]
    return weights.groupby(
        [known[column] for column in ([by] if isinstance(by, str) else by)]
    ).sum()


def assert_replicates_are_runs_alone(folder, *steps):
    """A replicate's weights are what the steps make of its base weights on their own."""
    sample, made = simulated(strata=4), {"design": CLUSTERED, "replicates": {"method": "fay"}}
    start = replicates(weigh(folder / "start", sample, BASE, **made)).rep_3.to_numpy()
    together = weigh(folder / "all", sample, BASE, *steps, disposition=CODES, **made)
    alone = weigh(folder / "one", sample.assign(w=start), BASE, *steps, disposition=CODES)
    close(replicates(together).rep_3, finals(alone))


def refusal(action, *args, **named):
    with pytest.raises(SurveyError) as caught:
        action(*args, **named)
    assert not RAW.search(str(caught.value)), caught.value
    return str(caught.value)


def warned(action, *args, **named):
    """The text of all the warnings that an action gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action(*args, **named)
    return "\n".join(str(warning.message) for warning in caught)


def notices(project):
    return "\n".join(project.sql("select text from meta.notices").text)


def cli(folder, *words, ok=True):
    done = subprocess.run(
        [*SURVEYDB, *map(str, words)], cwd=folder, capture_output=True, encoding="utf-8"
    )
    assert (done.returncode == 0) == ok, done.stderr
    assert done.returncode in (0, 1, 2) and not RAW.search(done.stderr), done.stderr
    return done


def on_full_disk(folder, room, *words):
    """No file can pass `room` bytes. Python would cut its caches short too, so it writes none."""

    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command = [sys.executable, "-B", *SURVEYDB[1:], *words]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, encoding="utf-8", preexec_fn=limit
    )
    assert done.returncode == 1 and "Writing failed" in done.stderr, done.stderr
    assert not RAW.search(done.stderr), done.stderr


def cli_rows(folder, *words):
    return json.loads(cli(folder, *words, "--format", "json").stdout)


def close(actual, expected, rel=1e-7, abs=0):
    """Gaps must match too, but gaps alone prove nothing."""
    assert not np.isnan(np.asarray(expected, float)).all()
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), rtol=rel, atol=abs
    )


def labelled(path, labels=None, missing=None, options=None, **columns):
    """Write an SPSS or Stata file. Returns its name."""
    import pyreadstat

    spss = path.suffix == ".sav"
    options = {"missing_ranges" if spss else "missing_user_values": missing, **(options or {})}
    save = pyreadstat.write_sav if spss else pyreadstat.write_dta
    save(pd.DataFrame(columns), str(path), variable_value_labels=labels, **options)
    return path.name


def loaded(folder, source, *steps, models=None, frames=None, sources=None, **keys):
    """Run a weight `main` on the source `sample`. Its id is the row number unless given."""
    main = {"from": "sample", "steps": list(steps), **keys}
    named = ({"sample": source} if source else {}) | (sources or {})
    write(folder, {"sources": named, "weights": {"main": main}})
    for name, query in (models or {}).items():
        (folder / "models").mkdir(exist_ok=True)
        (folder / "models" / f"{name}.sql").write_text(query, "utf-8")
    project = Project(folder, sources=frames)
    project.run()
    return project


def values(project, *expressions):
    """For each expression its values, in input order and with None for a missing one."""
    lists = ", ".join(f"to_json(list({text} order by _row))" for text in expressions)
    found = list(map(json.loads, project.sql(f"select {lists} from _analysis.main").iloc[0]))
    return found if len(found) > 1 else found[0]


def shares(project, variable, **options):
    found = project.estimate("proportion", variable, **options)
    return list(zip(found.level, found.estimate.round(9), strict=True))
