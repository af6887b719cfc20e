"""`assert`."""

import pytest

from helpers import (
    BASE,
    CODES,
    close,
    refusal,
    warned,
    weigh,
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


def test_a_check_of_some_rows(tmp_path):
    sample = {"id": range(4), "w": [1, 1, 1, 9]}
    project = weigh(tmp_path, sample, BASE, {"assert": {"max_deff": 1.1, "where": "id < 3"}})
    close(project.sql("select observed from meta.checks").observed, [1])
