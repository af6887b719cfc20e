"""Units, dispositions, and the steps `base` and `factor`."""

import pandas as pd
import pytest

from helpers import (
    BASE,
    close,
    finals,
    refusal,
    weigh,
)


def test_base_multiplies_the_stages_and_counts_hits(tmp_path):
    sample = {
        "id": [1, 2, 3],
        "p1": [0.5, 2.5, 0.1],
        "p2": [0.2, 0.5, 1],
        "hits": [1, 3, 1],
        "k": [2, 1, None],
    }
    steps = (
        {"base": {"probability": ["p1", "p2"], "hits": "hits"}},
        {"factor": {"value": "k", "where": "id < 3"}},
    )
    close(finals(weigh(tmp_path, sample, *steps)), [20, 2.4, 10])


def test_ftf_weight_and_household_nonresponse(tmp_path):
    """FtF 10.1.7 and 10.2.1: 14 areas x 25 of 2,289 households, of which 330 respond."""
    sample = pd.DataFrame({"id": range(350), "listed": [40 + at // 25 for at in range(350)]})
    steps = {"base": {"probability": ["14 * listed / 2289", "25 / listed"]}}, {"nonresponse": {}}
    project = weigh(
        tmp_path, sample, *steps, tables={"answers": sample[["id"]].head(330)}, responses="answers"
    )
    trace = project.sql("from trace.main where disposition = 'respondent'")
    assert set(trace.base.round(2)) == {6.54}
    assert set((trace.nonresponse / trace.base).round(3)) == {1.061}


@pytest.mark.parametrize("bad", [None, 0, -0.1, 1.5])
def test_impossible_probability(tmp_path, bad):
    message = refusal(
        weigh, tmp_path, {"id": [1, 77], "p": [0.5, bad]}, {"base": {"probability": "p"}}
    )
    assert "1 unit" in message and "77" in message and "survey.yml:" in message


def test_text_among_weights_is_named(tmp_path):
    assert "'unknown'" in refusal(weigh, tmp_path, {"id": [1, 2], "w": [3, "unknown"]}, BASE)
