"""Random designs and chains, against the same computed plainly on rows x replicates."""

import numpy as np
import pandas as pd
import pytest

from helpers import BASE, CODES, MARGINS, close, replicates, weight, write
from plain import Weights, replicate_factors

SHARES = {"sex": {"f": 0.5, "m": 0.5}, "age": {"1": 0.25, "2": 0.5, "3": 0.25}}
FACTOR, TRIM = {"factor": {"value": "1 + age / 4"}}, {"trim": {"max": {"quantile": 0.93}}}
# Respondents may stand for all only once no later step needs the others.
EARLY = [
    FACTOR,
    TRIM,
    {"eligibility": {"by": "sex"}},
    {"nonresponse": {"by": "age"}},
    {"rake": {"controls": SHARES, "tolerance": 1e-12}},
    {"poststratify": {"by": "sex", "controls": MARGINS["sex"], "covers": "frame"}},
]
LATE = [
    FACTOR,
    TRIM,
    {"rake": {"controls": MARGINS, "tolerance": 1e-12}},
    {"poststratify": {"by": "age", "controls": MARGINS["age"]}},
]


def random_sample(random):
    """Two or three PSUs in a stratum, perhaps beside a certainty, and of uneven sizes.

    Under a tenth are sampled, so that no replicate moves for the variance of nonresponse."""
    rows = [
        (stratum, psu, psu == 9, 40 + stratum)
        for stratum in range(random.integers(3, 6))
        for psu in [*range(random.integers(2, 4)), *[9] * random.integers(2)]
        for _ in range(random.integers(25, 40))
    ]
    sample = pd.DataFrame(rows, columns=["stratum", "psu", "certain", "psus"])
    n = len(sample)
    return sample.assign(
        id=random.permutation(n),
        w=random.uniform(10, 40, n),
        sex=random.choice(["f", "m"], n),
        age=random.integers(1, 4, n),
        y=random.normal(50, 10, n),
        status=random.choice(list("rniu"), n, p=[0.7, 0.16, 0.07, 0.07]),
        wanted=(random.random(n) < 0.9) & ((sample.stratum > 0) | (sample.psu > 0)),
    )


def some(random, steps, most):
    return [steps[at] for at in random.permutation(len(steps))[: random.integers(most + 1)]]


def assert_same(project, name, plain, coefficients):
    expected = pd.DataFrame(plain.weights, plain.rows.id)[plain.responded].sort_index()
    close(replicates(project, name), expected, 1e-8, 1e-9)
    y = plain.rows.set_index("id").y[expected.index]
    for statistic, values in (("total", y @ expected), ("mean", y @ expected / expected.sum())):
        se = (coefficients @ (values[1:] - values[0]) ** 2) ** 0.5
        close(project.estimate(statistic, "y", weight=name)[["estimate", "se"]], [[values[0], se]])


@pytest.mark.parametrize("seed", range(12))
def test_any_chain_on_any_design(tmp_path, as_if_large, seed):
    if seed >= 6:
        as_if_large(streamed=seed % 4 < 2)
    random, method = np.random.default_rng(seed), ["jkn", "jk2", "fay"][seed % 3]
    sample = random_sample(random)
    steps = some(random, EARLY, 5) + some(random, LATE, 2)
    where = {"where": "wanted"} if seed % 2 else {}
    kept = sample[sample.wanted] if where else sample
    # Each unit has two members, who respond if it does. Splitting certainties is the parent's job.
    members = kept.loc[kept.index.repeat(2)].rename(columns={"id": "unit"})
    members = members.assign(id=range(len(members)), y=random.normal(20, 5, len(members)))
    later = [{"nonresponse": {"by": "sex"}}, *some(random, LATE[1:], 1)]
    design = {"strata": "stratum", "psu": "psu", "certainty": "certain", "population": "psus"}
    own = {"design": design, "replicates": {"method": method}, "disposition": CODES} | where
    child = {"from": "members", "parent": {"weight": "main", "key": "unit"}, "disposition": CODES}
    weights = {"main": weight(BASE, *steps, **own), "child": weight(*later) | child}
    project = write(tmp_path, {"weights": weights}, sample=sample, members=members)
    project.run()

    shares, coefficients = replicate_factors(sample, method)
    shares = shares[kept.index]
    main = Weights(kept, shares, shares * kept[["w"]].to_numpy()).apply(steps)
    assert_same(project, "main", main, coefficients)
    twice = Weights(members, shares.repeat(2, axis=0), main.weights.repeat(2, axis=0))
    assert_same(project, "child", twice.apply(later), coefficients)
