"""`composite`, with the figures of NALS Tables 3-1 and 3-2."""

import numpy as np
import pandas as pd
import pytest

from helpers import BASE, close, finals, refusal, weigh

TWO = {"id": range(6), "w": 10, "sample": list("aaabab"), "cell": [1, 1, 1, 1, 2, 3]}


def test_by_size_and_by_fixed_factors(tmp_path):
    close(
        finals(weigh(tmp_path, TWO, BASE, {"composite": {"sample": "sample", "by": "cell"}})),
        [7.5, 7.5, 7.5, 2.5, 10, 10],
    )
    fixed = {"sample": "sample", "by": "cell", "factors": {"a": 0.4, "b": 0.6}}
    close(finals(weigh(tmp_path, TWO, BASE, {"composite": fixed})), [4, 4, 4, 6, 10, 10])
    assert "a, b" in refusal(
        weigh, tmp_path, TWO, BASE, {"composite": fixed | {"factors": {"a": 0.4, "c": 0.6}}}
    )


def respondents(name, n, per_segment, per_psu, p, f, relvariance):
    """Rows with the size, clustering and relvariance that Table 3-2 prints."""
    spread = np.arange(n) % 2 - (np.arange(n) % 2).mean()
    segments, psus = round(n / per_segment), round(n / per_psu)
    weights = 1 + spread / spread.std() * relvariance**0.5
    return pd.DataFrame(
        {
            "sample": name,
            "w": weights,
            "segment": np.arange(n) % segments,
            "psu": np.arange(n) % psus,
            "pf": p * f,
        }
    )


def classes(folder, parts, *levels, **keys):
    sample = pd.concat(parts, ignore_index=True).reset_index(names="id")
    step = {"composite": {"sample": "sample", "clusters": levels, **keys}}
    return weigh(folder, sample, BASE, step).show(sections="classes")["classes"]


@pytest.mark.parametrize(
    ("national", "state", "share"),
    [
        ((196, 3.5, 49.0, 1, 1.2, 0.3305), (62, 2.1, 20.7, 1, 1, 0.0804), 0.7098),
        ((200, 3.7, 50.0, 1, 1.2, 0.1393), (260, 4.7, 65.0, 1, 1, 0.1191), 0.4401),
        ((675, 13.0, 1, 0, 0, 0.3666), (226, 7.5, 1, 0, 0, 0.1083), 0.6883),
        ((107, 5.4, 35.7, 1, 3.5, 0.3943), (126, 3.1, 11.5, 0.3, 1, 0.1324), 0.3834),
    ],
)
def test_nals_table_3_2(tmp_path, national, state, share):
    parts = [respondents("national", *national), respondents("state", *state)]
    found = classes(
        tmp_path,
        parts,
        {"unit": "segment", "icc": 0.042},
        {"unit": "psu", "icc": 0.00075, "multiplier": "pf"},
    )
    close(found.factor, [share, 1 - share], abs=0.001)


@pytest.mark.parametrize(
    ("national", "state", "f"),
    [
        ((0.000498, 4), (0.000432, 4), 1.15),
        ((0.001375, 3), (0.000289, 5), 2.85),
        ((0.000401, 4), (0.000038, 12), 3.52),
        ((0.001482, 4), (0.000307, 8), 2.41),
    ],
)
def test_nals_table_3_1(tmp_path, national, state, f):
    parts = [
        respondents(name, 120, 4, 120 / psus, 1, 1, 0.1).assign(between=variance)
        for name, (variance, psus) in (("national", national), ("state", state))
    ]
    found = classes(
        tmp_path,
        parts,
        {"unit": "psu", "icc": 0.00075, "between_variance": "between"},
        reference="state",
    )
    assert [round(float(text.split("F ")[1]), 2) for text in found.detail] == [f, 1]
