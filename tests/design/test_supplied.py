"""Replicate weights that come with the data."""

import numpy as np
import pandas as pd
import pytest

from helpers import BASE, CODES, close, refusal, replicates, simulated, warned, weigh

SAMPLE = simulated(psus=4)
CLUSTER = (SAMPLE.stratum * 4 + SAMPLE.psu - 5).to_numpy()[:, None]
# A jackknife with half the usual perturbation.
DROPPED = np.arange(24)
FACTORS = np.where(CLUSTER == DROPPED, 0.5, np.where(CLUSTER // 4 == DROPPED // 4, 7 / 6, 1))
WEIGHTS = FACTORS * SAMPLE[["w"]].to_numpy()


def supplied(folder, columns, *steps, sample=SAMPLE, factors=False, **keys):
    table = sample.join(pd.DataFrame(columns, columns=[f"r{r}" for r in range(1, 25)]))
    declared = {"columns": "r1..r24", "scale": 3} | ({"factors": True} if factors else {})
    return weigh(folder, table, *steps, replicates=declared, **keys)


@pytest.mark.parametrize("base", ["w / 100", "w * 1.02", "age * w"])
@pytest.mark.parametrize("already", [False, True])
def test_they_follow_a_rescaled_base_weight(tmp_path, base, already):
    right = FACTORS * SAMPLE.eval(base).to_numpy()[:, None]
    project = supplied(tmp_path, right if already else WEIGHTS, {"base": {"weight": base}})
    close(replicates(project), np.column_stack([SAMPLE.eval(base), right]))


def test_factors_must_be_declared(tmp_path):
    close(replicates(supplied(tmp_path, FACTORS, BASE, factors=True)).iloc[:, 1:], WEIGHTS)
    assert "factors: true" in refusal(supplied, tmp_path, FACTORS, BASE)
    normalised = SAMPLE.assign(w=SAMPLE.w / SAMPLE.w.mean())
    assert "factors: true" in refusal(supplied, tmp_path, FACTORS, BASE, sample=normalised)
    assert "Take out `factors`" in refusal(supplied, tmp_path, WEIGHTS, BASE, factors=True)


def test_their_scale_is_checked(tmp_path):
    assert "on average" in refusal(supplied, tmp_path, 100 * WEIGHTS, BASE)
    assert "do not match" in supplied(tmp_path, 1.1 * WEIGHTS, BASE).estimate("mean", "y").flag[0]
    assert "replicate 24 adds up to 0" in warned(
        supplied, tmp_path, WEIGHTS * (np.arange(24) < 23), BASE
    )


def test_gaps_are_refused_where_they_matter(tmp_path):
    gappy = np.where(SAMPLE[["status"]] == "r", WEIGHTS, np.nan)
    assert not replicates(supplied(tmp_path, gappy, BASE, disposition=CODES)).isna().any().any()
    assert "replicate weights are missing" in refusal(
        supplied, tmp_path, gappy, BASE, "nonresponse", disposition=CODES
    )
    assert "Every replicate weight is 0" in refusal(supplied, tmp_path, np.nan_to_num(gappy), BASE)


@pytest.mark.parametrize("statistic", ["mean", "total", "sd"])
def test_they_reveal_a_domain_in_few_psus_after_an_adjustment(tmp_path, statistic):
    project = supplied(tmp_path, WEIGHTS, BASE, {"normalize": {"by": "sex"}})
    one, three = (
        project.estimate(statistic, "y", where=f"stratum = 1 and psu <= {n}").iloc[0]
        for n in (1, 3)
    )
    assert one.se is None and "cannot be estimated" in one.flag and "few PSUs: 2 df" in three.flag
