"""A weight's units: ids, answers, dispositions and expressions."""

import pytest

from helpers import (
    BASE,
    CODES,
    close,
    finals,
    notices,
    refusal,
    simulated,
    warned,
    weigh,
    weight,
    write,
)


def test_duplicate_and_missing_ids(tmp_path):
    assert "for example 7" in refusal(weigh, tmp_path, {"id": [7, 8, 7], "w": 1}, BASE)
    assert "for example b" in refusal(weigh, tmp_path, {"id": ["a", "b", "b"], "w": 1}, BASE)
    assert "row 2" in refusal(weigh, tmp_path, {"id": [7, None], "w": 1}, BASE)


def test_responses_must_be_in_the_sample_once(tmp_path):
    def join(ids):
        weigh(
            tmp_path,
            {"id": [1, 2], "w": 1},
            BASE,
            tables={"answers": {"id": ids}},
            responses="answers",
        )

    assert "id 99" in refusal(join, [1, 99])
    assert "duplicate" in refusal(join, [1, 1])


def test_unmapped_and_missing_dispositions_are_listed(tmp_path):
    sample = {"id": [1, 2, 3], "w": 1, "status": ["r", "partial", None]}
    message = refusal(weigh, tmp_path, sample, BASE, disposition=CODES)
    assert "'partial' (1 unit)" in message and "missing (1 unit)" in message
    codes = CODES | {"nonrespondent": ["Partial", None]}
    assert list(finals(weigh(tmp_path, sample, BASE, "nonresponse", disposition=codes))) == [3]


def test_a_respondent_needs_answers(tmp_path):
    sample = {"id": [1, 2], "w": 1, "status": "r"}
    keys = {"tables": {"answers": {"id": [1]}}, "responses": "answers", "disposition": CODES}
    assert "no row for 1 unit" in refusal(weigh, tmp_path, sample, BASE, **keys)


def test_lost_weight_is_pointed_out(tmp_path):
    said = warned(weigh, tmp_path, simulated(), BASE, "nonresponse", disposition=CODES)
    assert "unknown eligibility" in said and "nonrespondents" not in said


def test_colliding_columns_are_kept(tmp_path):
    sample = {
        "id": [1, 2],
        "final_weight": [3, 4],
        "_row": [9, 8],
        "rowid": [5, 6],
        "k1": 1,
        "y": [1, 2],
    }
    answers = {"id": [1, 2], "y": [7, 8]}
    project = weigh(
        tmp_path,
        sample,
        {"base": {"weight": "final_weight * rowid"}},
        tables={"answers": answers},
        responses="answers",
    )
    row = project.weights().sort_values("id").iloc[1].to_dict()
    assert row == {
        "id": 2,
        "input_final_weight": 4,
        "input_row": 8,
        "rowid": 6,
        "k1": 1,
        "y": 2,
        "y_answers": 8,
        "final_weight": 24,
    }
    assert all(
        name in notices(project) for name in ("input_final_weight", "input_row", "y_answers")
    )


@pytest.mark.parametrize(
    ("expression", "missing"),
    [
        ("case when x > 1 then 2 else 1 end", True),
        ("if(x > 1, 2, 1)", True),
        ("greatest(x, 1)", True),
        ("1 + case x when 5 then 2 else 1 end", True),
        ("case when id = 2 then 1 else x end", False),
        ("case when x > 1 then 2 when x is null then 3 else 1 end", False),
        ("coalesce(x, 1) -- a comment", False),
    ],
)
def test_a_missing_input_makes_an_expression_missing(tmp_path, expression, missing):
    arguments = tmp_path, {"id": [1, 2], "x": [5, None]}, {"base": {"weight": expression}}
    if missing:
        assert "2 (missing)" in refusal(weigh, *arguments)
    else:
        assert len(finals(weigh(*arguments))) == 2


def test_a_window_can_count_the_sample(tmp_path):
    sample = {"id": [1, 2, 3], "stratum": [1, 1, 2], "N": [10, 10, 7]}
    close(
        finals(
            weigh(
                tmp_path, sample, {"base": {"weight": "N / count(*) over (partition by stratum)"}}
            )
        ),
        [5, 5, 7],
    )


def test_stacked_tables_and_a_composite_id(tmp_path):
    recipe = {
        "weights": {
            "main": weight({"base": {"weight": "w"}}, id=["source", "id"]) | {"from": ["a", "b"]}
        }
    }
    project = write(tmp_path, recipe, a={"id": [1], "w": [2]}, b={"w": [5], "id": [1]})
    project.run()
    assert finals(project, key="source").to_dict() == {"a": 2, "b": 5}
