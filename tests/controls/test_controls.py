"""How control totals are read, matched to the data and checked."""

import pandas as pd
import pytest

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    finals,
    notices,
    refusal,
    replicates,
    simulated,
    totals_by,
    weigh,
    weight,
    write,
)

SAMPLE = simulated()
RAKE = {"rake": {"controls": "controls"}}


def long(margins):
    rows = [
        (name, level, total) for name, levels in margins.items() for level, total in levels.items()
    ]
    return pd.DataFrame(rows, columns=["variable", "level", "total"])


def rake(folder, margins, sample=SAMPLE, step=RAKE, **keys):
    table = margins if isinstance(margins, pd.DataFrame) else long(margins)
    return weigh(folder, sample, BASE, step, tables={"controls": table}, **keys)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return finals(rake(tmp_path_factory.mktemp("clean"), MARGINS))


@pytest.mark.parametrize(
    "margins",
    [
        {"SEX": {" F ": 5200, "M": 4800}, "age": {"1.0": 3000, "02": 4500, "3": 2500}},
        {"sex": {"f": 5200, "m": 4800, "other": 0}, "age": MARGINS["age"]},
        {
            "sex": {"f": 5200, "m": 4800, "Total": 10000},
            "age": MARGINS["age"],
            "Total": {None: 10000},
        },
        {"sex": {"f": 0.52, "m": 0.48}, "age": MARGINS["age"]},
        {"sex": {"f": "52%", "m": "48%"}, "age": MARGINS["age"]},
        {"sex": {"f": 52, "m": 48}, "age": MARGINS["age"]},
    ],
)
def test_other_spellings_give_the_same_weights(tmp_path, clean, margins):
    close(finals(rake(tmp_path, margins)), clean)


def test_inline_and_wide_controls(tmp_path, clean):
    close(finals(weigh(tmp_path / "inline", SAMPLE, BASE, {"rake": {"controls": MARGINS}})), clean)
    tables = {
        name: {name: list(levels), "total": list(levels.values())}
        for name, levels in MARGINS.items()
    }
    close(
        finals(
            weigh(
                tmp_path / "wide",
                SAMPLE,
                BASE,
                {"rake": {"controls": ["sex", "age"]}},
                tables=tables,
            )
        ),
        clean,
    )


def test_shares_keep_each_replicates_own_total(tmp_path):
    keys = {"design": CLUSTERED, "replicates": {"method": "jk2"}}
    shares = long(MARGINS).assign(share=lambda t: t.total / 10000).drop(columns="total")
    close(
        replicates(rake(tmp_path / "a", shares, **keys)).sum(),
        replicates(weigh(tmp_path / "b", SAMPLE, BASE, **keys)).sum(),
    )
    scaled = rake(
        tmp_path / "c", shares, step={"rake": {"controls": "controls", "population": 500}}
    )
    close(finals(scaled).sum(), 500)


@pytest.mark.parametrize(
    ("ages", "words"),
    [
        ({"1": 3000, "2": 4000, "3": 2500, "4": 500}, ["age = 4", "no respondent", "collapse"]),
        ({"1": 5500, "2": 4500}, ["lack: '3'", "In the data: 1, 2, 3", "In the controls: 1, 2"]),
        ({"1": 3000, "2": 4500, "3": 2600}, ["sex: 10,000", "age: 10,100"]),
        ({"1": 3000, "01": 10, "2": 4490, "3": 2500}, ["twice", "'1'", "'01'"]),
        ({"1": 5500, "2": 4500, "3": 0}, ["age = 3", "total of 0"]),
        ({"1": 11000, "2": 4500, "3": -5500}, ["negative"]),
        ({"1": 3000, "2": 4500, "3": 2500, "Total": 11000}, ["Total row", "11,000", "10,000"]),
        ({"1": 3000, "2": 4500, "3": None}, ["has no total"]),
    ],
)
def test_faulty_controls(tmp_path, ages, words):
    message = refusal(rake, tmp_path, MARGINS | {"age": ages})
    assert all(word in message for word in words), message


def test_near_matches_are_named(tmp_path):
    sample = {"id": [1, 2], "w": 1, "region": ["Northeast", "South"]}
    assert "'Northeast' is near 'North-east'" in refusal(
        rake, tmp_path, {"region": {"North-east": 5, "South": 5}}, sample
    )


def test_two_readings_are_refused(tmp_path):
    sample = {"id": [1, 2], "w": 1, "code": ["01", "1"]}
    assert "'01' or '1'" in refusal(rake, tmp_path, {"code": {"1.00": 5, "x": 0}}, sample)
    close(finals(rake(tmp_path, {"code": {"1": 5, "01": 7}}, sample)), [7, 5])


def test_rounding_differences_are_rescaled(tmp_path):
    project = rake(tmp_path, MARGINS | {"age": {"1": 3001, "2": 4500, "3": 2500}})
    assert "rounding" in notices(project)
    close(
        totals_by(project, SAMPLE, "age").final_weight,
        [3001 / 1.0001, 4500 / 1.0001, 2500 / 1.0001],
    )


def test_missing_raking_variable(tmp_path):
    sample = SAMPLE.assign(age=SAMPLE.age.mask(SAMPLE.id.isin([5, 6])))
    message = refusal(rake, tmp_path, MARGINS, sample)
    assert "2 units, for example id 5, 6" in message and "impute" in message


def test_nals_table_3_6_as_printed_is_refused_and_corrected_is_met(tmp_path):
    sample = pd.DataFrame(
        [(a, e) for a in ("young", "old") for e in (1, 2, 3)], columns=["age", "education"]
    ).assign(id=range(6), w=1, race="Hispanic")
    education = {"1": 34035, "2": 77758, "3": 15176}

    def within_race(young):
        controls = long({"age": {"young": young, "old": 65569}, "education": education}).assign(
            race="Hispanic"
        )
        return rake(tmp_path, controls, sample, {"rake": {"by": "race", "controls": "controls"}})

    message = refusal(within_race, 6400)
    assert all(word in message for word in ("race = Hispanic", "71,969", "126,969"))
    close(finals(within_race(61400)).sum(), 126969)


def test_poststratify_counts_and_quantities_by_hand(tmp_path):
    sample = {"id": [1, 2, 3], "w": [1, 3, 2], "type": list("aab"), "meals": [10, 30, 5]}
    tables = {"known": {"type": ["a", "b", "Total"], "sponsors": [8, 5, 13], "meals": [50, 30, 80]}}
    step = {"by": "type", "controls": "known"}
    close(
        finals(
            weigh(
                tmp_path,
                sample,
                BASE,
                {"poststratify": step | {"target": "sponsors"}},
                tables=tables,
            )
        ),
        [2, 6, 5],
    )
    close(
        finals(
            weigh(
                tmp_path,
                sample,
                BASE,
                {"poststratify": step | {"target": "meals", "quantity": "meals"}},
                tables=tables,
            )
        ),
        [0.5, 1.5, 6],
    )


def test_covers_frame_fits_every_unit_with_weight(tmp_path):
    sample = {"id": range(4), "w": 1, "status": list("rrni")}
    step = {"poststratify": {"controls_from": {"table": "frame"}, "covers": "frame"}}
    close(
        finals(
            weigh(
                tmp_path,
                sample,
                BASE,
                step,
                "nonresponse",
                tables={"frame": {"n": range(40)}},
                disposition=CODES,
            )
        ),
        [15, 15],
    )


def test_levels_collapse_within_boundaries(tmp_path):
    sample = {"id": range(7), "w": 1, "age": [1, 1, 1, 3, 4, 4, 4]}
    controls = long({"age": {"1": 30, "2": 10, "3": 20, "4": 40}}).assign(
        band=["young", "young", "old", "old"]
    )
    step = {"rake": {"controls": "controls", "collapse": {"min_respondents": 2, "within": "band"}}}
    close(finals(rake(tmp_path, controls, sample, step)), [40 / 3] * 3 + [15] * 4)


def test_controls_from_an_earlier_step_vary_by_replicate(tmp_path):
    keys = {"design": CLUSTERED, "replicates": {"method": "jk2"}}
    origin = {
        "weight": "main",
        "step": "base",
        "covers": "frame",
        "margins": ["sex", "age"],
        "totals": "x",
    }
    project = weigh(
        tmp_path / "a",
        SAMPLE,
        BASE,
        {"calibrate": {"controls_from": origin}},
        disposition=CODES,
        **keys,
    )
    whole = weigh(tmp_path / "b", SAMPLE, BASE, **keys)
    close(totals_by(project, SAMPLE, "age"), totals_by(whole, SAMPLE, "age"))
    close(
        project.estimate("total", "x")[["estimate", "se"]],
        whole.estimate("total", "x")[["estimate", "se"]],
        1e-6,
    )


def test_controls_from_another_design_go_with_its_replicates(tmp_path):
    other = simulated(2)
    weights = {
        "main": weight(
            BASE,
            {"poststratify": {"by": "sex", "controls_from": {"weight": "large"}}},
            design=CLUSTERED,
            replicates={"method": "jk2"},
        ),
        "large": weight(BASE, design=CLUSTERED, replicates={"method": "jk2"}) | {"from": "other"},
    }
    project = write(tmp_path, {"weights": weights}, sample=SAMPLE, other=other)
    project.run()
    close(totals_by(project, SAMPLE, "sex"), totals_by(project, other, "sex", "large"))
