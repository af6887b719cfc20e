"""`size` and `allocate`, against the worked figures of Stukel (2018), "FtF"."""

import numpy as np
import pandas as pd
import pytest

from surveydb import allocate, size
from surveydb.engine.apportion import apportion

from helpers import cli, cli_rows, refusal

STUNTING = {"baseline": 0.4, "change": -0.064, "deff": 2}
DISTRICTS = [2289, 2241, 4804, 3769, 3012, 2808]


def test_tables_6_and_7():
    indicators = pd.DataFrame(
        {
            "baseline": [0.5, 0.4, 0.6],
            "change": [-0.08, -0.064, -0.096],
            "deff": [5, 2, 5],
            "per_household": [None, 0.6832, None],
        }
    )
    found = size(indicators=indicators, response_rate=0.95)
    assert found.initial.tolist()[:3] == [2395, 1403, 1654]
    assert (round(found.household_factor[1], 4), found.households[1]) == (1.8687, 2622)
    assert found.final.tolist() == [2521, 2760, 1741, 2760]
    assert size(indicators=indicators, minimum=3000).final.iloc[-1] == 3000


def test_means_and_precision():
    assert size("mean", sd=0.4, change=0.2, deff=3).initial[0] == 149
    assert size("proportion", baseline=0.36, margin=0.05, deff=2).initial[0] == 709
    assert size("mean", sd=0.4, margin=0.08125, deff=3).initial[0] == 280


def test_design_effect_from_an_intraclass_correlation():
    found = size("proportion", baseline=0.36, margin=0.05, icc=1 / 24, take=25)
    assert (found.deff[0], found.initial[0], found.clusters[0]) == (2, 709, 29)


def test_top_up_and_power():
    assert round(size("proportion", **STUNTING, achieved=1000).k[0], 3) == 2.445
    assert round(size("proportion", **STUNTING, achieved=1000, endline=1806).power[0], 2) == 0.77
    assert round(size("proportion", **STUNTING, achieved=1000, endline=2445).power[0], 3) == 0.8
    assert "exceed 725" in refusal(size, "proportion", **STUNTING, achieved=700)


@pytest.mark.parametrize(
    "inputs",
    [
        {"baseline": 40, "margin": 0.05},
        {"baseline": 0.4},
        {"baseline": 0.4, "change": 0.7},
        {"baseline": 0.4, "margin": 5},
        STUNTING | {"response_rate": 95},
    ],
)
def test_impossible_inputs(inputs):
    assert "--" in refusal(size, "proportion", **inputs)


def test_table_8():
    assert allocate(DISTRICTS, 2760).n.tolist() == [334, 327, 701, 550, 439, 409]
    assert allocate(DISTRICTS, 2760, method="equal").n.tolist() == [460] * 6
    assert allocate(DISTRICTS, 2760, method="power").n.tolist() == [396, 391, 573, 508, 454, 438]
    assert allocate(DISTRICTS, 2760, take=25).clusters[0] == 14


def test_table_9():
    strata = pd.DataFrame(
        {
            "district": list("abcdef"),
            "population": DISTRICTS,
            "zone": np.repeat(["dropped", "common", "new"], 2),
        }
    )
    found = allocate(strata, 2760, joint="zone").groupby(strata.zone, sort=False).sum()
    assert (found.n.tolist(), found.n.sum(), found.baseline["common"]) == (
        [954, 1806, 1116],
        3876,
        1644,
    )


def test_neyman_with_bounds_by_hand():
    strata = pd.DataFrame({"name": list("abc"), "population": [10, 100, 200], "s": [100, 2, 1]})
    assert allocate(strata, 50, method="neyman", sd="s").n.tolist() == [10, 20, 20]
    assert "allow 310" in refusal(allocate, strata, 311)


def test_allocations_add_up_within_their_bounds():
    random = np.random.default_rng(1)
    for _ in range(300):
        highs = random.integers(0, 50, 8)
        lows = np.minimum(highs, 3)
        total = int(random.integers(lows.sum(), highs.sum() + 1))
        found = np.array(
            apportion(
                total,
                (random.lognormal(0, 3, 8) * (random.random(8) > 0.1)).tolist(),
                lows.tolist(),
                highs.tolist(),
            )
        )
        assert found.sum() == total and (lows <= found).all() and (found <= highs).all()


def test_from_the_command_line_without_a_project(tmp_path):
    words = (
        "size proportion --baseline 0.4 --change -0.064 --deff 2 --per-household 0.6832 "
        "--response-rate 0.95"
    )
    [row] = cli_rows(tmp_path, *words.split())
    assert (row["initial"], row["final"]) == (1403, 2760)
    assert cli(
        tmp_path, "allocate", "--n", 10, "--sizes", "a=30,b=70", "--format", "csv"
    ).stdout.split() == ["stratum,population,n", "a,30,3", "b,70,7"]
