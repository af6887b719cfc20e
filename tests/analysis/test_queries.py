"""`estimate sql`."""

import numpy as np
import pandas as pd
import pytest

from surveydb import Survey
from surveydb.analysis import queries

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    labelled,
    refusal,
    simulated,
    warned,
    weigh,
)

MEAN = "sum(weight * y) / sum(weight) as estimate"
FIGURES = ["estimate", "se", "ci_low", "ci_high", "df"]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    sample, path = simulated(), tmp_path_factory.mktemp("data") / "sample.sav"
    sample["part"] = np.select([sample.stratum > 2, sample.stratum == 2], [0, 1], 1 + sample.psu)
    labelled(
        path, {"age": {1: "young", 2: "middle", 3: "old"}}, **sample.rename(columns={"w": "weight"})
    )
    return Survey(path, "weight", **CLUSTERED, replicates="jk2")


def test_every_step_is_in_its_replicates(tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "MOST_WEIGHTS", 2000)
    steps = BASE, "nonresponse", {"rake": {"controls": MARGINS}}
    made = {"method": "bootstrap", "count": 9}
    project = weigh(
        tmp_path, simulated(), *steps, design=CLUSTERED, disposition=CODES, replicates=made
    )
    query = "select sex, sum(final_weight * y) as estimate from units group by all; -- totals"
    wanted = project.estimate("total", "y", by="sex", where="x > 5")
    close(project.estimate("sql", query, where="x > 5")[FIGURES], wanted[FIGURES], 1e-10)


def test_rows_have_the_labels_and_flags_of_their_domains(survey):
    query = f"select age, part, count(*) as n, {MEAN} from units where age <> 'middle' group by all"
    found, wanted = (
        survey.estimate("sql", query),
        survey.estimate("mean", "y", by=["age", "part"], where="age <> 2"),
    )
    close(found[[*FIGURES, "n"]], wanted[[*FIGURES, "n"]], 1e-10)
    assert found[["age", "part", "flag"]].equals(wanted[["age", "part", "flag"]])
    assert all(
        words in " ".join(found.flag.dropna()) for words in ("n < 30", "one PSU", "few PSUs")
    )


def test_its_own_order_and_rows_for_all(survey):
    found = survey.estimate(
        "sql", f"select sex, {MEAN} from units group by rollup (sex) order by sex desc nulls last"
    )
    assert found.sex.fillna("all").tolist() == ["m", "f", "all"] and found.n.isna().all()
    close(found.se[2], survey.estimate("mean", "y").se[0])


@pytest.mark.parametrize(
    "rest",
    ["rollup (part)", f"all union all select 'Total', {MEAN} from units"],
)
def test_a_row_for_all_leaves_the_others_their_flags(survey, rest):
    query = f"select part::varchar as part, {MEAN} from units group by {rest}"
    query = query.replace("::varchar as part", "") if "rollup" in rest else query
    found = survey.estimate("sql", query, df="domain")
    wanted = pd.concat([survey.estimate("mean", "y", by=by, df="domain") for by in ("part", ())])
    close(found[FIGURES], wanted[FIGURES])
    assert found.flag.fillna("").tolist() == wanted.flag.fillna("").tolist()


def test_what_cannot_be_trusted_is_flagged(survey):
    def flag(query):
        return survey.estimate("sql", query).flag[0]

    assert "undefined in 1 replicate" in flag(
        f"select {MEAN} from units where part = 3 having sum(weight) > 0"
    )
    assert "Write `weight`" in warned(
        flag, "select sum(input_weight * y) / sum(weight) as estimate from units"
    )
    assert "se is 0" in flag("select max(y + 0 * weight) as estimate from units")
    assert "jackknife" in flag(
        "select min(y) as estimate from (from units qualify sum(weight) over (order by y) > 99)"
    )
    assert "rest as fixed" in warned(
        flag, f"select {MEAN} from units semi join run_1.weights_data using (id)"
    )


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("select avg(y) as estimate from units", "does not use `weight`"),
        ("select sum(weight) from units", "called `estimate`"),
        ("select sum(weight) as estimate from units group by sex", "do not tell apart"),
        (f"select sum(weight) as size, {MEAN} from units", "change with the weights"),
        (f"select {MEAN} from units where random() < 0.5", "same result twice"),
        (f"select {MEAN} from units where z > 1", 'no column "z"'),
        (f"select {MEAN} from units group by sex having false", "no row"),
        ("delete from units where weight > 0", "must be a SELECT"),
        (f"select {MEAN} from units; select 1", "exactly one"),
    ],
)
def test_mistakes(survey, query, words):
    assert words in refusal(survey.estimate, "sql", query)


def test_it_needs_replicates():
    assert "replicates" in refusal(
        Survey(simulated(), "w").estimate, "sql", f"select {MEAN} from units"
    )
