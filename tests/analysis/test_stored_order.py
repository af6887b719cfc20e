"""Comparisons of ordered levels in the arguments of the stored macros."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from surveydb import Project

from helpers import close

CLIENT = """
import duckdb, json, sys
db = duckdb.connect(sys.argv[1], read_only=True)
def answer(call):
    try:
        return db.execute(f"select estimate from {call}").fetchone()[0]
    except duckdb.Error as error:
        return str(error)
print(json.dumps([answer(call) for call in sys.argv[2:]]))
"""
UPPER = "write: school in ('middle', 'high')"
UNREAD = "Name those that you mean"
REFUSED = {
    "survey_mean('main', school >= 'middle')": UPPER,
    "survey_total('main', 1, subset := 'low' < SCHOOL and id > 0)": UPPER,
    "survey_mean('main', id, by := (band, school <= 'middle'))": "school in ('low', 'middle')",
    "survey_ratio('main', id, school between 'middle' and 'high')": UPPER,
    "survey_mean('main', coalesce(school, 'low') > 'low')": UNREAD,
    "survey_mean('main', coalesce(school, again) > 'low')": UNREAD,
    "survey_mean('main', 'low' < coalesce(again, school))": UNREAD,
    "survey_mean('main', greatest(school, again) >= 'middle')": UNREAD,
    "survey_mean('main', greatest(school, 'middle') = 'high')": UNREAD,
    "survey_mean('main', if(id > 2, school, 'low') > 'low')": UNREAD,
    "survey_mean('main', if(id > 2, 'low', school) > 'low')": UNREAD,
    "survey_mean('main', case when id > 2 then school end > 'low')": UNREAD,
    "survey_mean('main', max(school) over (partition by band) > 'low')": UNREAD,
    "survey_mean('main', school < 'none')": "from: school in ('low', 'middle', 'high')",
    "survey_mean('main', school < word)": "by the alphabet",
    "survey_mean('main', \"own view\" > 'don''t')": "\"own view\" in ('agree')",
}
ANSWERED = {
    "survey_mean('main', school in ('middle', 'high'))": 4 / 6,
    "survey_mean('main', school <> 'high')": 4 / 6,
    "survey_mean('main', school between 'low' and 'middle')": 4 / 6,  # as by the alphabet
    "survey_mean('main', band >= 'b')": 3 / 6,
    "survey_mean('main', school is not null and band >= 'b')": 3 / 6,
    "survey_mean('main', school >= again)": 1,
    "survey_mean('main', greatest(school, again) = 'high')": 2 / 6,
    "survey_mean('main', if(school = 'low', id, 0) > 2)": 1 / 6,
    "survey_mean('main', word >= 'middle')": 2 / 6,
    "survey_mean('main', id, subset := id > 2 and school = 'low')": 3,
    "survey_total('main', 1, subset := id in (select 1) or row_number() over (order by id) = 6)": 2,
}


@pytest.mark.parametrize("old", [False, True])
def test_a_comparison_by_the_alphabet_is_refused_where_that_matters(tmp_path, old):
    python = os.environ.get("SURVEYDB_OLD_PYTHON") if old else sys.executable
    if not python:
        pytest.skip("needs a Python with DuckDB 1.4; .ci/run makes one")
    levels = ["low", "middle", "high"]
    sample = pd.DataFrame({"id": range(6), "word": levels * 2})
    sample["school"] = pd.Categorical(sample.word, levels, ordered=True)
    sample["again"] = sample.school
    sample["band"] = pd.Categorical(list("ababab"), ordered=True)
    sample["own view"] = pd.Categorical(["don't", "agree"] * 3, ["don't", "agree"], ordered=True)
    recipe = {"sources": {"sample": sample}, "weights": {"main": {"from": "sample", "id": "id"}}}
    Project(tmp_path, recipe=recipe).run()
    command = [python, "-c", CLIENT, tmp_path / "survey.duckdb", *REFUSED, *ANSWERED]
    answers = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for words, answer in zip(REFUSED.values(), answers, strict=False):
        assert words in str(answer)
    close(answers[len(REFUSED) :], list(ANSWERED.values()))
