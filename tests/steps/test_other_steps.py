"""`impute`, `assert` and a project's own macros."""

import numpy as np
import pandas as pd
import pytest

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    refusal,
    replicates,
    simulated,
    warned,
    weigh,
)

SAMPLE = simulated()


def test_substitution_comes_first_and_reported_values_stay(tmp_path):
    sample = {
        "id": range(5),
        "w": 1,
        "g": list("aaabb"),
        "sex": ["f", None, None, "m", None],
        "screener": ["m", "f", None, None, None],
    }
    steps = (
        {"impute": {"variables": "sex", "substitutes": {"sex": "screener"}, "by": "g"}},
        BASE,
        {"poststratify": {"by": "sex", "controls": {"f": 30, "m": 8}}},
    )
    rows = weigh(tmp_path, sample, *steps).weights().sort_values("id")
    assert list(rows.sex.fillna("")) == ["f", "", "", "m", ""]
    assert list(rows.sex_filled) == list("fffmm")
    assert list(rows.sex_flag) == ["reported", "substituted", "imputed", "reported", "imputed"]
    close(rows.final_weight, [10, 10, 10, 4, 4])


def test_hot_deck_is_seeded_fair_and_blind_to_row_order(tmp_path):
    sample = pd.DataFrame({"id": range(3004), "v": [1, 2, 2, 2] + [None] * 3000})

    def filled(rows, seed):
        return (
            weigh(tmp_path, rows, {"impute": {"variables": "v", "seed": seed}})
            .weights()
            .sort_values("id")
            .v_filled.to_numpy()
        )

    first = filled(sample, 1)
    assert abs((first == 1).mean() - 0.25) < 0.03
    assert np.array_equal(first, filled(sample.iloc[::-1], 1))
    assert not np.array_equal(first, filled(sample, 2))


def test_a_class_without_a_donor(tmp_path):
    sample = {"id": [1, 2], "g": ["a", "b"], "v": [1, None]}
    assert "no donor of 'v' for 1 unit" in refusal(
        weigh, tmp_path, sample, {"impute": {"variables": "v", "by": "g"}}
    )


@pytest.mark.parametrize(
    ("failing", "passing", "words"),
    [
        ({"max_deff": 1.4}, {"max_deff": 1.6}, "design effect is 1.5"),
        ({"max_factor": 1.9}, {"max_factor": 2}, "largest factor is 2"),
        ({"min_class_size": 2}, {"min_class_size": 1}, "smallest class has 1"),
        (
            {"sql": "select id from units where weight > 1;"},
            {"sql": "select id from units where weight > 2"},
            "1 rows",
        ),
    ],
)
def test_assert(tmp_path, failing, passing, words):
    sample = {"id": range(4), "w": [0.5, 0.5, 1, 1], "g": list("aabb"), "status": list("rrrn")}

    def check(keys):
        return weigh(
            tmp_path,
            sample,
            BASE,
            {"nonresponse": {"by": "g"}},
            {"assert": keys},
            disposition=CODES,
        )

    assert words in refusal(check, failing)
    assert words in warned(check, failing | {"severity": "warn"})
    assert check(passing).sql("select passed from meta.checks").passed.all()


OWN = """
{% macro spread(cells, power=1) %}
select cell, replicate,
    (disposition = 'respondent')::integer * pow(
        sum(weight) over class / sum(weight) filter (disposition = 'respondent') over class,
        {{ power }}
    ) as factor
from {{ cells }} window class as (partition by class, replicate)
{% endmacro %}
{% macro partial(cells) %}
select cell, replicate, 1 as factor from {{ cells }} where replicate = 0
{% endmacro %}
{% macro by_row(cells) %}
select cell, replicate, x / weight as factor from {{ cells }}
{% endmacro %}
{% macro broken(cells) %} select {{ nothing }} {% endmacro %}
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "macros").mkdir()
    (tmp_path / "macros" / "own.sql").write_text(OWN)
    sample = SAMPLE.query("status in ('r', 'n')")
    return lambda *steps: replicates(
        weigh(
            tmp_path,
            sample,
            BASE,
            *steps,
            disposition=CODES,
            design=CLUSTERED,
            replicates={"method": "jk2"},
        )
    )


def test_an_own_macro_has_the_contract_of_the_built_in_steps(own):
    rake = {"rake": {"controls": MARGINS}}
    close(
        own({"macro": {"call": "spread", "by": "age", "args": {"power": 1}}}, rake),
        own({"nonresponse": {"by": "age"}}, rake),
    )
    close(own({"macro": {"call": "by_row", "by": "id", "sums": {"x": "x"}}}), own({"factor": "x"}))


def test_faults_of_an_own_macro(own):
    assert "no factor" in refusal(own, {"macro": {"call": "partial"}})
    assert "macros/own.sql" in refusal(own, {"macro": {"call": "broken"}})
    assert "Did you mean 'spread'" in refusal(own, {"macro": {"call": "spraed"}})


def test_a_check_of_some_rows(tmp_path):
    sample = {"id": range(4), "w": [1, 1, 1, 9]}
    project = weigh(tmp_path, sample, BASE, {"assert": {"max_deff": 1.1, "where": "id < 3"}})
    close(project.sql("select observed from meta.checks").observed, [1])
