"""Recorded probabilities stay true through seeds, hits, reserves, replacements and kept draws."""

import hashlib

import numpy as np
import pandas as pd
import pytest

from helpers import close, finals, notices, refusal, warned, write

FRAME = pd.DataFrame({"id": range(4000), "half": np.arange(4000) % 2})
FIRST = {"from": "frame", "id": "id", "method": "srs", "n": 400, "seed": 1}


def run(folder, samples, weights=None, redraw=(), **tables):
    project = write(folder, {"samples": samples, "weights": weights or {}}, **tables)
    project.run(redraw=redraw)
    return project


def second(folder, first, frame=FRAME, **keys):
    samples = {"first": first, "second": {"from": "first", "id": "id", "seed": 1} | keys}
    return run(folder, samples, frame=frame).sql("from samples.second")


def test_a_bernoulli_phase_with_the_seed_of_the_first(tmp_path):
    assert 70 < len(second(tmp_path, FIRST, method="bernoulli", rate=0.25)) < 130


def test_a_phase_across_strata_of_unequal_rates_with_one_seed(tmp_path):
    first = FIRST | {"strata": "half", "n": "if(half = 0, 100, 1000)"}
    assert 5 < (second(tmp_path, first, method="srs", n=220).half == 0).sum() < 35


def test_a_phase_that_was_right_with_one_seed_is_still_the_smallest_numbers(tmp_path):
    numbers = sorted(FRAME.id, key=lambda id: hashlib.md5(f"1:unit:{id}".encode()).hexdigest())
    assert set(second(tmp_path, FIRST, method="srs", n=50).id) == set(numbers[:50])


def test_two_systematic_phases_have_starts_of_their_own(tmp_path):
    """With one start, half of a half is always the first or the last of four."""
    frame = pd.DataFrame({"id": range(800), "four": np.arange(800) // 4})
    keys = {"method": "systematic", "strata": "four"}
    drawn = second(tmp_path, FIRST | keys | {"n": 2}, frame, n=1, **keys)
    assert (drawn.id % 4).value_counts().reindex(range(4)).between(30, 70).all()


def test_a_home_with_the_id_of_its_area_has_no_better_chance(tmp_path):
    homes = pd.DataFrame({"id": range(4000), "area": np.arange(4000) % 1000})
    areas = {"from": "areas", "id": "area", "method": "srs", "n": 100, "seed": 1}
    samples = {"first": areas, "second": FIRST | {"from": "homes", "parent": "first", "n": 1}}
    drawn = run(tmp_path, samples, areas={"area": range(1000)}, homes=homes).sql(
        "from samples.second"
    )
    assert 12 < (drawn.id == drawn.area).sum() < 38


def test_own_random_numbers_cannot_serve_twice(tmp_path):
    frame, own = FRAME.assign(u=(FRAME.id + 0.5) / 4000), {"random_number": "u"}
    assert "no longer random" in refusal(
        second, tmp_path, FIRST | own, frame, method="bernoulli", rate=0.25, **own
    )


AREAS = pd.DataFrame({"area": range(1, 6), "size": [40, 10, 10, 10, 10]})
HOMES = pd.DataFrame({"id": range(80), "area": np.repeat(AREAS.area, AREAS["size"]).to_numpy()})
HOMES["block"] = HOMES.id // 5
HIT_TWICE = {
    "s1": {"from": "areas", "id": "area", "method": "pps", "size": "size", "n": 4, "seed": 1},
    "s2": {
        "from": "blocks",
        "id": "block",
        "parent": "s1",
        "method": "srs",
        "n": 1,
        "per_hit": True,
        "seed": 2,
    },
    "s3": {"from": "homes", "id": "id", "parent": "s2", "method": "srs", "n": 2, "seed": 3},
    "again": {"from": "s1", "id": "area", "method": "all"},
}


def test_hits_count_once_along_any_path(tmp_path):
    """Sizes are exact, so every weight adds up to the 80 homes."""
    paths = {
        "implied": ("area", []),
        "listed": ("area", ["probability_2", "probability_3"]),
        "product": ("area", ["probability_2 * probability_3"]),
        "mixed": ("area", ["probability_2", "stage_probability"]),
        "last": ("block", ["probability_3"]),
        "whole": (None, ["probability_1", "probability_2", "probability_3"]),
        "scaled": (None, ["selection_probability * 1"]),
    }
    weights = {
        name: {
            "from": "s3",
            "id": "id",
            "parent": parent,
            "steps": [{"base": {"probability": base}}],
        }
        for name, (parent, base) in paths.items()
    }
    weights["area"] = {"from": "s1", "id": "area"}
    weights["block"] = {"from": "s2", "id": "block", "parent": "area"}
    for name, parent, base in (("phase", None, ["probability_1"]), ("linked", "area", [])):
        steps = [{"base": {"probability": [*base, "probability_2"]}}]
        weights[name] = {"from": "again", "id": "area", "parent": parent, "steps": steps}
    weights["short"] = weights["listed"] | {
        "steps": [{"base": {"probability": "probability_2"}}, {"factor": "1 / probability_3"}]
    }
    blocks = HOMES[["area", "block"]].drop_duplicates()
    project = run(tmp_path, HIT_TWICE, weights, areas=AREAS, blocks=blocks, homes=HOMES)
    close([finals(project, name).sum() for name in (*paths, "short")], 80)
    assert "leaves out the draw of 's3'" in notices(project)
    close(
        [project.weights(name).eval("final_weight * size").sum() for name in ("phase", "linked")],
        80,
    )


@pytest.mark.parametrize(("large_units", "expected"), [("certainty", 10), ("hits", 100)])
def test_a_large_units_replacement_is_weighted_as_if_drawn_first(tmp_path, large_units, expected):
    drawn = FIRST | {"method": "chromy", "size": "size", "n": 11, "large_units": large_units}
    samples = {"drawn": drawn | {"replacements": 1, "replace": [0]}}
    tables = {"frame": {"id": range(101), "size": [10000] + [10] * 100}}
    weights = {"main": {"from": "drawn", "id": "id"}}
    assert "cannot stand for it" in warned(run, tmp_path, samples, weights, **tables)
    close(finals(run(tmp_path, samples, weights, **tables)), expected)


@pytest.mark.parametrize("method", ["srs", "systematic"])
def test_a_stratum_with_just_enough_units_gets_its_reserve(tmp_path, method):
    drawn = FIRST | {"method": method, "n": 10, "reserve": 5}
    found = run(tmp_path, {"drawn": drawn}, frame={"id": range(15)}).sql("from samples.drawn")
    close(found.selection_probability, [10 / 15] * 10)


def test_a_samples_where_must_be_known_for_every_row(tmp_path):
    frame = {"id": range(4), "age": [20, 30, None, 40]}
    drawn = FIRST | {"n": 2, "where": "age >= 18"}
    assert "missing for 1 row" in refusal(run, tmp_path, {"drawn": drawn}, frame=frame)


SIZES = np.random.default_rng(2).integers(8, 40, 60)
LISTED = pd.DataFrame({"id": range(SIZES.sum()), "area": np.repeat(range(60), SIZES)})


def two_stages(folder, first, second, sizes=SIZES, homes=LISTED, **keys):
    areas = {"from": "areas", "id": "area", "method": "chromy", "size": "size", "n": 10, "seed": 1}
    within = {"from": "homes", "id": "id", "parent": "s1", "method": "srs", "seed": 2}
    samples, weights = (
        {"s1": areas | first, "s2": within | second},
        {"main": {"from": "s2", "id": "id"}},
    )
    project = run(
        folder, samples, weights, areas={"area": range(60), "size": sizes}, homes=homes, **keys
    )
    return project.sql("from samples.s1"), project.weights()


@pytest.mark.parametrize("take", [{"n": 4}, {"allocate": {"total": 40}}])
def test_reserves_are_released_from_a_kept_draw_whatever_the_frames_are_now(tmp_path, take):
    areas, before = two_stages(tmp_path, {"reserve": 5}, take)
    # The sizes have been corrected, and the listing holds only the areas that were still to come.
    now = {"sizes": SIZES[::-1], "homes": LISTED[~LISTED.area.isin(areas.area)]}
    for run_number, released in ((1, 2), (2, 3)):
        kept = {"from_run": run_number}
        areas, after = two_stages(
            tmp_path, {"reserve": 5, "release": released} | kept, take | kept, **now
        )
        assert len(areas) == after.area.nunique() == 10 + released and set(before.id) < set(
            after.id
        )
        close(after.final_weight.sum(), SIZES.sum())
        before = after


@pytest.mark.parametrize("kept", [{}, {"from_run": 1}])
def test_a_swap_touches_no_other_parent(tmp_path, kept):
    first, second = {"size": "sqrt(size)", "replacements": 1}, {"allocate": {"total": 50}}
    areas, before = two_stages(tmp_path, first, second)
    gone = int(areas.area[areas["size"].idxmax()])
    swapped = first | {"replace": [gone]} | kept
    after = two_stages(tmp_path, swapped, second | kept)[1]
    assert set(before.id[before.area != gone]) < set(after.id) and len(after) == 50
    relisted = two_stages(tmp_path, swapped, second | kept, homes=LISTED.assign(note=1))[1]
    assert set(relisted.id) == set(after.id)
    afresh = two_stages(tmp_path, swapped, second, redraw="s2")[1]
    assert set(afresh.id) == set(
        two_stages(tmp_path / "new", first | {"replace": [gone]}, second)[1].id
    )


def test_another_total_is_still_a_redraw(tmp_path):
    two_stages(tmp_path, {}, {"allocate": {"total": 50}})
    assert "--redraw s2" in refusal(two_stages, tmp_path, {}, {"allocate": {"total": 60}})


def test_a_parent_that_came_in_under_from_run_is_kept_too(tmp_path):
    two_stages(tmp_path, {"reserve": 5}, {"n": 4})
    keys = {"reserve": 5, "release": 2}, {"n": 4, "from_run": 1}
    before = two_stages(tmp_path, *keys)[1]
    longer = pd.concat([LISTED, LISTED.assign(id=LISTED.id + 9000)])
    assert two_stages(tmp_path, *keys, homes=longer)[1].equals(before)


def test_a_swap_lapses_with_its_parent(tmp_path):
    first, second = {"replacements": 1}, {"n": 2, "replacements": 1}
    area, home = two_stages(tmp_path, first, second)[1][["area", "id"]].iloc[0]
    after = two_stages(tmp_path, first | {"replace": [area]}, second | {"replace": [home]})[1]
    assert len(after) == 20 and area not in set(after.area)
    assert "not drawn" in refusal(two_stages, tmp_path, first, second | {"replace": [99999]})


def test_stages_between_a_stacked_parent_and_its_children(tmp_path):
    samples = {}
    for part, where in (("a", "area = 1"), ("b", "area > 1")):
        for stage, keys in list(HIT_TWICE.items())[:3]:
            link = {"parent": part + keys["parent"]} if "parent" in keys else {"where": where}
            samples[part + stage] = keys | link
    homes = {"from": ["as3", "bs3"], "id": "id", "parent": "top"}
    weights = {"top": {"from": ["as1", "bs1"], "id": "area"}, "main": homes}
    tables = {"areas": AREAS, "blocks": HOMES[["area", "block"]].drop_duplicates(), "homes": HOMES}
    close(finals(run(tmp_path, samples, weights, **tables)).sum(), 80)
    weights["top"]["from"] = "areas"
    assert "Give `base` the probabilities" in refusal(run, tmp_path, samples, weights, **tables)


SPONSORS = pd.DataFrame({"sponsor": range(40), "batch": np.arange(40) // 20})
SITES = pd.DataFrame({"site": range(400), "sponsor": np.arange(400) ** 2 // 4000})
SITES["meals"] = 1 + SITES.site % 7


def batches(folder, sites, redraw=(), sponsors=None, **rule):
    rule = {"total": 30, "size": "meals", "rounding": "random", "min": 0} | rule
    every = {"from": "sponsor_list", "id": "sponsor", "method": "all"}
    drawn = {"from": "site_list", "id": "site", "parent": "sponsors", "method": "chromy"}
    drawn |= {"size": "meals", "allocate": rule, "seed": 2}
    samples = {"sponsors": every | (sponsors or {}), "sites": drawn}
    project = run(folder, samples, redraw=redraw, sponsor_list=SPONSORS, site_list=sites)
    return project.sql("select site, batch, stage_probability from samples.sites order by site")


def test_a_later_batch_leaves_the_earlier_alone_even_if_drawn_afresh(tmp_path):
    """SFSP C, and the pooled weight of F.2.a."""
    rule = {"by": "batch", "total": "if(batch = 0, 25, 8)"}
    early = batches(tmp_path / "early", SITES[SITES.sponsor < 20], **rule)
    whole = batches(tmp_path / "whole", SITES, **rule)
    pd.testing.assert_frame_equal(whole[whole.batch == 0], early)
    late, listed = whole[whole.batch == 1], SITES[SITES.sponsor >= 20].meals
    close(late.stage_probability, 8 * listed[late.site] / listed.sum(), 1e-6)
    assert "in `by`" in refusal(batches, tmp_path, SITES, total=rule["total"])


def test_parents_that_chance_gave_nothing_keep_that_when_more_lists_come(tmp_path):
    early = batches(tmp_path, SITES[SITES.sponsor < 30], total=12)
    whole = batches(tmp_path, SITES, total=12)
    pd.testing.assert_frame_equal(whole[SITES.sponsor[whole.site].to_numpy() < 30], early)
    assert len(whole) > len(early) == 12


def test_a_stratum_without_any_chance_is_refused(tmp_path):
    assert "no chance" in refusal(batches, tmp_path, SITES, size="(sponsor > 0)::integer")
    assert "`min: 0` needs" in refusal(batches, tmp_path, SITES, rounding="remainders")


def test_an_area_hit_twice_gives_two_takes_through_its_one_segment(tmp_path):
    """FtF 8.2. Every area has two segments of 50 homes, so the weights must add up to 300."""
    homes = (
        pd.DataFrame({"home": range(300)}).eval("segment = home // 50").eval("area = home // 100")
    )
    later = {"method": "srs", "n": 1, "seed": 2}
    samples = {
        "areas": {"from": "a", "id": "area", "method": "pps", "size": "size", "n": 4, "seed": 1},
        "segments": {"from": "s", "id": "segment", "parent": "areas"} | later,
        "homes": {"from": "h", "id": "home", "parent": "segments"} | later,
    }
    samples["homes"] |= {"n": 5, "per_hit": "areas"}
    tables = {"a": {"area": range(3), "size": [2, 1, 1]}, "h": homes}
    tables["s"] = homes[["segment", "area"]].drop_duplicates()
    project = run(tmp_path, samples, {"main": {"from": "homes", "id": "home"}}, **tables)
    assert project.weights().groupby("area").final_weight.agg(["size", "sum"]).values.tolist() == [
        [10, pytest.approx(100)],
        [5, pytest.approx(100)],
        [5, pytest.approx(100)],
    ]
    samples["homes"]["per_hit"] = "homes"
    assert "a sample above" in refusal(run, tmp_path / "own", samples, **tables)


def test_a_parent_that_loses_its_listing_is_a_redraw(tmp_path):
    batches(tmp_path, SITES, rounding="remainders", min=1, total=60)
    fewer = SITES[SITES.sponsor != 3]
    assert "would leave it" in refusal(
        batches, tmp_path, fewer, rounding="remainders", min=1, total=60
    )


def test_a_new_batch_of_a_first_stage_is_no_redraw(tmp_path):
    drawn = {"from": "sites", "id": "site", "method": "srs", "seed": 2}
    samples = {"chosen": drawn | {"allocate": {"by": "sponsor >= 20", "total": 8}}}
    early = run(tmp_path, samples, sites=SITES[SITES.sponsor < 20]).sql("from samples.chosen")
    whole = run(tmp_path, samples, sites=SITES).sql("from samples.chosen")
    assert set(early.site) < set(whole.site) and len(whole) == 16
    assert "would leave it" in refusal(run, tmp_path, samples, sites=SITES[SITES.sponsor >= 20])
