"""The selection methods. Thousands of draws are made at once, as strata of one frame."""

import hashlib
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from helpers import close, write

SIZES = np.array([1, 7, 3, 2, 14, 5, 4, 4])
VALUES = np.array([3, 9, 1, 6, 20, 8, 2, 7])
DRAWS = 6000


def draw(folder, frame, **keys):
    project = write(
        folder, {"samples": {"drawn": {"from": "frame", "id": "id", **keys}}}, frame=frame
    )
    project.run(redraw="drawn")
    return project.sql("from samples.drawn order by selection_order")


def many(folder, sizes=SIZES, **keys):
    frame = pd.DataFrame({"id": range(DRAWS * len(sizes)), "size": np.tile(sizes, DRAWS)})
    frame["draw"], frame["unit"] = divmod(frame.id, len(sizes))
    drawn = draw(folder, frame, strata="draw", seed=1, **keys)
    hits = np.zeros((DRAWS, len(sizes)))
    hits[drawn.draw, drawn.unit] = drawn.hits
    return hits, drawn


def assert_frequencies(observed, expected):
    fraction = np.mod(np.round(expected, 9), 1)
    assert (
        np.abs(observed - expected) <= 4 * np.sqrt(fraction * (1 - fraction) / DRAWS) + 1e-9
    ).all()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"method": "srs", "n": 3}, np.full(8, 3 / 8)),
        ({"method": "srs", "n": 3, "reserve": 2, "release": 1}, np.full(8, 4 / 8)),
        ({"method": "systematic", "n": 3}, np.full(8, 3 / 8)),
        ({"method": "bernoulli", "rate": "size / 20"}, SIZES / 20),
        ({"method": "all"}, np.ones(8)),
        ({"method": "pps", "size": "size", "n": 4}, SIZES / 10),
        ({"method": "chromy", "size": "size", "n": 4}, SIZES / 10),
        ({"method": "chromy", "size": "size", "n": 7, "sort": "size"}, SIZES * 7 / 40),
        (
            {"method": "pps", "size": "size", "n": 4, "large_units": "certainty"},
            np.where(SIZES == 14, 1, SIZES * 3 / 26),
        ),
        # 14 is certain at once; without it 7 is too.
        (
            {"method": "chromy", "size": "size", "n": 5, "large_units": "certainty"},
            np.where(SIZES >= 7, 1, SIZES * 3 / 19),
        ),
        (
            {"method": "pps", "size": "sqrt(size)", "n": 2, "reserve": 2, "release": 1},
            np.sqrt(SIZES) * 3 / np.sqrt(SIZES).sum(),
        ),
    ],
)
def test_frequencies_match_probabilities_and_totals_are_unbiased(tmp_path, keys, expected):
    hits, drawn = many(tmp_path, **keys)
    close(drawn.selection_probability, expected[drawn.unit], 1e-12)
    assert_frequencies(hits.mean(axis=0), expected)
    assert (np.abs(hits - expected) < 1).all()
    if keys["method"] != "bernoulli":
        assert (hits.sum(axis=1) == round(expected.sum())).all()
    totals = hits @ (VALUES / expected)
    assert abs(totals.mean() - VALUES.sum()) <= 4 * totals.std() / DRAWS**0.5


def chromy_exactly(sizes, n):
    """The chance of each sample under Chromy's (1979) table of conditional probabilities."""
    chances = Counter()
    for start in range(len(sizes)):
        order = np.roll(np.arange(len(sizes)), -start)
        paths, before = {(): sizes[start] / sizes.sum()}, (0, 0.0)
        for reach in np.cumsum(sizes[order]):
            whole, rest = divmod(int(reach) * n, int(sizes.sum()))
            f, g = rest / sizes.sum(), before[1]
            grown = Counter()
            for path, chance in paths.items():
                ahead = sum(path) > before[0]
                up = (
                    0
                    if f == 0
                    else (1 if ahead else (f - g) / (1 - g))
                    if f >= g
                    else (f / g if ahead else 0)
                )
                grown[(*path, whole + 1 - sum(path))] += chance * up
                grown[(*path, whole - sum(path))] += chance * (1 - up)
            paths, before = +grown, (whole, f)
        for path, chance in paths.items():
            chances[tuple(np.roll(path, start))] += chance
    return chances


def test_chromy_has_the_published_pairwise_probabilities(tmp_path):
    sizes = np.array([3, 7, 3, 2, 9, 5, 4, 4])
    exact = sum(chance * np.outer(hits, hits) for hits, chance in chromy_exactly(sizes, 3).items())
    assert (exact > 0).all()
    hits = many(tmp_path, sizes, method="chromy", size="size", n=3)[0]
    assert_frequencies(hits.T @ hits / DRAWS, exact)
    systematic = many(tmp_path, sizes, method="pps", size="size", n=3)[0]
    with pytest.raises(AssertionError):
        assert_frequencies(systematic.T @ systematic / DRAWS, exact)


def test_ftf_systematic_pps(tmp_path):
    """FtF 5.3 prints the first ten and last six areas; those between are made up to fit."""
    households = [
        53,
        60,
        48,
        42,
        51,
        39,
        65,
        52,
        55,
        50,
        *[54] * 24,
        *[36] * 5,
        37,
        54,
        61,
        49,
        47,
        25,
        25,
    ]
    drawn = draw(
        tmp_path,
        {"id": range(1, 47), "households": households},
        method="pps",
        size="households",
        n=14,
        start=0.7146,
    )
    assert sum(households) == 2289 and len(drawn) == 14
    ends = drawn.iloc[[0, 1, 2, -1]]
    assert ends.id.tolist() == [3, 6, 9, 45]
    close(ends.selection_probability, [0.293, 0.238, 0.336, 0.152], abs=0.001)


def test_ftf_fractional_interval(tmp_path):
    """FtF 10.1.4."""
    drawn = draw(tmp_path, {"id": range(1, 49)}, method="systematic", n=25, start=0.3146)
    assert drawn.id.tolist() == [int(np.ceil(0.604 + 1.92 * step)) for step in range(25)]
    assert drawn.id.iloc[[0, 1, 2, -1]].tolist() == [1, 3, 5, 47]


def test_permanent_random_numbers_are_a_digest_of_seed_and_id(tmp_path):
    order = sorted(range(50), key=lambda unit: hashlib.md5(f"7:unit:{unit}".encode()).hexdigest())
    for n in (5, 20):
        assert draw(tmp_path, {"id": range(50)}, method="srs", n=n, seed=7).id.tolist() == order[:n]


@pytest.mark.parametrize("method", ["pps", "chromy"])
def test_a_sorted_draw_ignores_file_order(tmp_path, method):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "id": range(500),
            "size": random.lognormal(size=500).round(6),
            "area": random.integers(0, 5, 500),
        }
    )
    keys = {"method": method, "size": "size", "n": 40, "sort": "area", "seed": 3}
    pd.testing.assert_frame_equal(
        draw(tmp_path / "a", frame, **keys),
        draw(tmp_path / "b", frame.sample(frac=1, random_state=1), **keys),
    )


def test_serpentine_order(tmp_path):
    frame = pd.DataFrame(
        [(a, b, c) for a in (1, 2) for b in (1, 2) for c in (1, 2)], columns=list("abc")
    ).eval("id = 100 * a + 10 * b + c")
    assert draw(tmp_path, frame, method="all", sort=list("abc"), serpentine=True).id.tolist() == [
        111,
        112,
        122,
        121,
        221,
        222,
        212,
        211,
    ]
