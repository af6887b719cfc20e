"""How replicates are constructed, and that every step is repeated on each."""

import numpy as np
import pandas as pd
import pytest

from surveydb.design.hadamard import constructible, hadamard, next_order

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    finals,
    refusal,
    replicates,
    simulated,
    weigh,
)


def factors(folder, sizes, method, design=None, **keys):
    """The replicate factors of one unit in each PSU, and each replicate's coefficient."""
    sample = pd.DataFrame(
        [(h, p) for h, n in enumerate(sizes) for p in range(n)], columns=["stratum", "psu"]
    )
    sample = sample.assign(id=range(len(sample)), w=1, state=sample.stratum % 3)
    project = weigh(
        folder,
        sample,
        BASE,
        design=CLUSTERED | (design or {}),
        replicates={"method": method, **keys},
    )
    coefficients = project.sql(
        "select coefficient from meta.replicates order by replicate"
    ).coefficient.to_numpy()
    return replicates(project).drop(columns="final_weight").to_numpy(), coefficients, sample


def quadratic_form(found, coefficients):
    return (found - 1) * coefficients @ (found - 1).T


def textbook_form(strata):
    same = np.equal.outer(*[np.asarray(strata)] * 2)
    n = same.sum(axis=1)
    return same * (np.eye(len(n)) - 1 / n) * n / (n - 1)


def test_hadamard_matrices():
    for order in filter(constructible, range(4, 260)):
        matrix = np.array(hadamard(order))
        assert np.array_equal(matrix @ matrix.T, order * np.eye(order)) and (matrix[0] == 1).all()
    assert all(next_order(strata + 1) - strata <= 12 for strata in range(1, 600))


@pytest.mark.parametrize(
    ("method", "sizes"),
    [
        ("jkn", [2, 3, 5]),
        ("jk1", [6]),
        ("jk2", [2] * 5),
        ("brr", [2] * 3),
        ("brr", [2] * 27),
        ("fay", [2] * 50),
        ("sdr", [2] * 9),
    ],
)
def test_variance_of_any_total_is_the_textbook_one(tmp_path, method, sizes):
    found, coefficients, sample = factors(tmp_path, sizes, method)
    close(quadratic_form(found, coefficients), textbook_form(sample.stratum), abs=1e-12)


@pytest.mark.parametrize(
    ("method", "sizes", "keys", "slack"),
    [
        ("jk2", [2, 3, 8], {}, 1e-12),
        ("jk2", [2, 3, 4, 2, 3, 2], {"count": 5, "keep_apart": "state", "seed": 3}, 1e-12),
        ("fay", [2, 3, 3], {}, 1e-12),
        ("brr", [2] * 20, {"count": 8}, 1e-12),
        ("grouped", [2, 3, 20, 10], {"count": 10}, 1e-12),
        ("grouped", [7, 23], {"count": 5}, 0.05),
        ("sdr", [3, 200], {"count": 20}, 0.01),
        ("bootstrap", [2, 3, 9], {"count": 4000}, 0.05),
    ],
)
def test_variance_is_unbiased_for_independent_psus(tmp_path, method, sizes, keys, slack):
    """Each stratum's factors add up to its size, and its squared deviations to its size too."""
    found, coefficients, sample = factors(tmp_path, sizes, method, **keys)
    close(pd.DataFrame(found).groupby(sample.stratum).sum().T, [sizes] * found.shape[1], 1e-12)
    close(
        pd.Series(np.diag(quadratic_form(found, coefficients))).groupby(sample.stratum).sum(),
        sizes,
        slack,
    )
    assert found.min() >= 0 and found.shape[1] == keys.get("count", found.shape[1])


def test_bootstrap_draws_are_independent_and_seeded(tmp_path):
    found, coefficients, sample = factors(tmp_path, [2, 3, 6], "bootstrap", count=6000, seed=5)
    close(quadratic_form(found, coefficients), textbook_form(sample.stratum), abs=0.07)
    first = factors(tmp_path, [2, 3, 6], "bootstrap", count=20, seed=5)[0]
    assert np.array_equal(first, found[:, :20])
    assert not np.array_equal(first, factors(tmp_path, [2, 3, 6], "bootstrap", count=20, seed=6)[0])


def test_successive_differences(tmp_path):
    found, coefficients, _ = factors(tmp_path, [9], "sdr", count=12)
    y = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5])
    close(y @ quadratic_form(found, coefficients) @ y, ((y - np.roll(y, 1)) ** 2).sum() / 2)


def test_jk2_doubles_the_first_psu_unless_seeded(tmp_path):
    assert factors(tmp_path, [2, 2], "jk2")[0].tolist() == [[2, 1], [0, 1], [1, 2], [1, 0]]
    assert 0 < (factors(tmp_path, [2] * 20, "jk2", seed=1)[0][::2].max(axis=1) == 2).sum() < 20


def test_pairs_follow_the_selection_order_with_an_odd_one(tmp_path):
    found = factors(tmp_path, [5], "jk2", {"pair": True, "order": "-psu"})[0]
    assert found[::-1].T.tolist() == [[2, 0, 1, 1, 1], [1, 1, 1.5, 0, 1.5], [1, 1, 1.5, 1.5, 0]]


def test_combining_keeps_a_group_apart(tmp_path):
    found, _, sample = factors(tmp_path, [2] * 12, "jk2", count=4, keep_apart="state")
    assert (pd.DataFrame(found != 1).groupby(sample.state).sum() == 2).all().all()
    assert "needs 4 replicates" in refusal(
        factors, tmp_path, [2] * 12, "jk2", count=3, keep_apart="state"
    )


def test_certainty_psus_are_split_by_alternate_units(tmp_path):
    sample = {
        "id": range(8),
        "w": 1,
        "psu": [1, 2] + [3] * 6,
        "segment": [1, 1, 30, 10, 20, 10, 40, 20],
    }
    design = {"psu": "psu", "certainty": "psu = 3", "split_by": "segment"}
    found = replicates(weigh(tmp_path, sample, BASE, design=design, replicates={"method": "jk2"}))
    assert found.rep_1.tolist() == [2, 0, 1, 1, 1, 1, 1, 1]
    assert found.rep_2.tolist() == [1, 1, 2, 2, 0, 2, 0, 0]


@pytest.mark.parametrize(
    ("method", "sizes", "words"),
    [
        ("jk1", [2, 2], "jkn"),
        ("brr", [2, 4], "pair"),
        ("brr", [2, 3], "fay"),
        ("jkn", [2, 1], "stratum = 1"),
    ],
)
def test_methods_that_do_not_fit_the_design(tmp_path, method, sizes, words):
    assert words in refusal(factors, tmp_path, sizes, method)


def supplied(**changes):
    return pd.DataFrame(
        {"id": [1, 2], "w": [10, 20], "w1": [12, -4], "w2": [8, 30], "w3": [10, 20], "w4": [99, 99]}
        | changes
    )


def test_supplied_columns_take_exactly_the_range(tmp_path):
    project = weigh(tmp_path, supplied(), BASE, replicates={"method": "sdr", "columns": "w1..w3"})
    assert replicates(project).to_numpy().tolist() == [[10, 12, 8, 10], [20, -4, 30, 20]]
    close(project.estimate("total", "1")[["se", "df"]], [[(4 / 3 * (22**2 + 8**2)) ** 0.5, 2]])
    own = {"method": "jkn", "columns": ["w1", "w2"], "scale": [0.5, 0.25], "df": 30}
    close(
        weigh(tmp_path, supplied(), BASE, replicates=own).estimate("total", "1")[["se", "df"]],
        [[(242 + 16) ** 0.5, 30]],
    )


def test_supplied_columns_with_a_gap(tmp_path):
    keys = {"replicates": {"method": "brr", "columns": "w1..w4"}}
    assert "there is no w3" in refusal(weigh, tmp_path, supplied().drop(columns="w3"), BASE, **keys)
    assert "missing for 1 unit" in refusal(weigh, tmp_path, supplied(w2=[1, None]), BASE, **keys)


CHAIN = [
    {"eligibility": {"by": "sex"}},
    {"nonresponse": {"propensity": {"predictors": ["x", "sex"], "use": "inverse"}}},
    {"trim": {"min": 14, "max": 70, "by": "age", "replicate_limits": "same"}},
    {"poststratify": {"by": "age", "controls": MARGINS["age"]}},
    {
        "calibrate": {
            "method": "logit",
            "bounds": [0.3, 3],
            "controls": {"sex": MARGINS["sex"], "x": 81000},
            "tolerance": 1e-12,
        }
    },
    {"factor": "1 + age / 50"},
    {"rake": {"controls": MARGINS, "max": 85, "replicate_limits": "same", "tolerance": 1e-12}},
    {"normalize": {"by": "sex"}},
]


@pytest.mark.parametrize("method", ["jkn", "fay", "supplied"])
def test_each_replicate_is_the_chain_run_alone(tmp_path, method):
    sample = simulated(strata=4, psus=3 if method == "jkn" else 2)
    made = {
        "design": CLUSTERED,
        "replicates": {"method": "jkn" if method == "supplied" else method},
    }
    starts = replicates(weigh(tmp_path / "start", sample, BASE, **made)).reset_index(drop=True)
    sample = pd.concat([sample, starts.drop(columns="final_weight")], axis=1)
    if method == "supplied":
        made = {"replicates": {"method": "brr", "columns": "rep_1..rep_8"}}
    project = weigh(tmp_path / "all", sample, BASE, *CHAIN, disposition=CODES, **made)
    together = replicates(project)
    for column in ("rep_2", "rep_7"):
        alone = weigh(
            tmp_path / column, sample, {"base": {"weight": column}}, *CHAIN, disposition=CODES
        )
        close(together[column], finals(alone), 1e-9)
    means = sample.set_index("id").y[together.index] @ together / together.sum()
    coefficients = project.sql(
        "select coefficient from meta.replicates order by replicate"
    ).coefficient.to_numpy()
    close(
        project.estimate("mean", "y").se,
        [(coefficients @ (means.iloc[1:] - means.iloc[0]) ** 2) ** 0.5],
    )
