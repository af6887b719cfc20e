"""The selection methods. Thousands of draws are made at once, as strata of one frame."""

import hashlib
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from helpers import close, notices, refusal, write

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
    drawn = draw(folder, frame, **{"strata": "draw", "seed": 1} | keys)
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
        ({"method": "durbin", "size": "size", "n": 2}, SIZES / 20),
        ({"method": "durbin", "size": "size", "n": 1}, SIZES / 40),
        ({"method": "durbin", "size": "size", "n": 3}, np.where(SIZES == 14, 1, SIZES / 13)),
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


def test_durbin_has_the_published_joint_probabilities(tmp_path):
    """Those of Brewer's method too: 2 p q (1 - p - q) / (D (1 - 2p)(1 - 2q)), Cochran 9A.8."""
    p = SIZES / SIZES.sum()
    exact = 2 * np.outer(p, p) * (1 - p[:, None] - p) / np.outer(1 - 2 * p, 1 - 2 * p)
    exact /= (p * (1 - p) / (1 - 2 * p)).sum()
    np.fill_diagonal(exact, 2 * p)
    hits, drawn = many(tmp_path, method="durbin", size="size", n=2)
    assert_frequencies(hits.T @ hits / DRAWS, exact)
    close(drawn.joint_probability[::2], exact[drawn.unit[::2], drawn.unit[1::2]], 1e-12)
    keys = {"method": "durbin", "size": "id", "n": 3, "seed": 1}
    assert "is left with 3" in refusal(draw, tmp_path, {"id": range(1, 20)}, **keys)


BY_SIZE = {"size": "size", "allocate": {"size": "size"}}


@pytest.mark.parametrize(
    ("keys", "total", "expected"),
    [
        ({"method": "srs"}, 3, np.full(8, 3 / 8)),
        ({"method": "systematic"}, 3, np.full(8, 3 / 8)),
        ({"method": "pps"} | BY_SIZE, 2, SIZES / 20),
        ({"method": "pps"} | BY_SIZE, 4, SIZES / 10),
        ({"method": "chromy"} | BY_SIZE, 2, SIZES / 20),
        ({"method": "chromy"} | BY_SIZE, 4, SIZES / 10),
        (
            {"method": "chromy", "large_units": "certainty"} | BY_SIZE,
            5,
            np.where(SIZES >= 7, 1, SIZES * 3 / 19),
        ),
    ],
)
def test_takes_rounded_at_random_keep_the_chances_of_one_list(tmp_path, keys, total, expected):
    """SFSP B and E: substrata that expect under one unit, and at times get none."""
    rule = {"total": total, "by": "draw", "rounding": "random", "min": 0} | keys.get("allocate", {})
    parts = np.array([0, 1, 1, 1, 2, 2, 3, 3])
    strata = ["draw", f"{parts.tolist()}[unit + 1]"]
    hits, drawn = many(tmp_path, strata=strata, **keys | {"allocate": rule})
    close(drawn.selection_probability, expected[drawn.unit], 1e-6)
    assert_frequencies(hits.mean(axis=0), expected)
    assert (np.abs(hits - expected) < 1).all() and (hits.sum(axis=1) == total).all()
    for part in range(4):
        own = parts == part
        assert (np.abs(hits[:, own].sum(axis=1) - expected[own].sum()) < 1).all()


def test_each_stratum_has_its_own_reserve(tmp_path):
    keys = {"method": "pps", "size": "sqrt(size)", "n": 2, "release": "draw % 2"}
    hits, drawn = many(tmp_path, reserve="2 * (draw % 2)", **keys)
    chances = np.sqrt(SIZES) / np.sqrt(SIZES).sum()
    close(drawn.selection_probability, chances[drawn.unit] * (2 + drawn.draw % 2), 1e-12)
    assert_frequencies(hits.mean(axis=0), 2.5 * chances)
    assert "reserve is only 0" in refusal(many, tmp_path, reserve="draw // 2", **keys)


def test_an_expanded_sample_contains_the_first_and_has_equal_chances(tmp_path):
    """EFAS (4): five of the eight units were listed in time for the first sample."""
    frame = pd.DataFrame({"id": range(DRAWS * 8)}).eval("draw = id // 8").eval("unit = id % 8")
    both = {"from": "frame", "id": "id", "method": "srs", "strata": "draw", "seed": 1}
    samples = {"first": both | {"where": "unit < 5", "n": 2}}
    samples["wider"] = both | {"expands": "first", "n": 3}
    project = write(tmp_path, {"samples": samples}, frame=frame)
    project.run()
    first, wider = (project.sql(f"from samples.{name}") for name in samples)
    assert set(first.id) <= set(wider.id) and "take is raised" in notices(project)
    close(wider.selection_probability, 5 / 8)
    assert_frequencies(wider.unit.value_counts().sort_index() / DRAWS, np.full(8, 5 / 8))
    for change, message in [({"seed": 2}, "same `id`"), ({"strata": "draw // 2"}, "could lose")]:
        changed = samples | {"wider": samples["wider"] | {"where": "id < 800"} | change}
        if "strata" in change:
            changed["first"] = samples["first"] | {"n": "1 + 3 * (draw % 2)"}
        assert message in refusal(write(tmp_path / message, {"samples": changed}, frame=frame).run)


def test_an_expanded_take_does_not_depend_on_which_units_have_left(tmp_path):
    """Of ten units, four leave and two join. Room for the first 3 and the 2 makes 5 of 8."""
    frame = pd.DataFrame({"id": range(600)}).eval("draw = id // 12").eval("unit = id % 12")
    both = {"from": "frame", "id": "id", "method": "srs", "strata": "draw", "seed": 1, "n": 3}
    samples = {"first": both | {"where": "unit < 10"}}
    samples["wider"] = both | {"expands": "first", "where": "unit >= 4"}
    project = write(tmp_path, {"samples": samples}, frame=frame)
    project.run()
    close(project.sql("from samples.wider").selection_probability, np.full(250, 5 / 8))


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
