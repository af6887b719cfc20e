"""The variance design that follows from a draw, against the textbook's formulas by hand."""

import numpy as np
import pandas as pd
import pytest

from helpers import BASE, CLUSTERED, close, refusal, replicates, simulated, warned, weigh, write


def listing(sizes):
    area = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    y = np.random.default_rng(1).normal(50, 10, len(area)).round(2)
    return pd.DataFrame({"area": area, "id": np.arange(len(area)), "segment": 1, "y": y})


def run(folder, sizes, first, second, *middle, linked=False, homes=None, own=None, **keys):
    """Areas, perhaps segments, then homes, and their weight `main`."""
    areas = pd.DataFrame({"area": range(1, len(sizes) + 1), "size": sizes})
    stages = [
        {"from": "areas", "id": "area"} | first,
        *middle,
        {"from": "homes", "id": "id"} | second,
    ]
    samples = {
        f"s{at}": stage | {"seed": at} | ({"parent": f"s{at - 1}"} if at > 1 else {})
        for at, stage in enumerate(stages, 1)
    }
    weights = {"area": {"from": "s1", "id": "area"} | keys} if linked else {}
    weights["main"] = {"from": f"s{len(stages)}", "id": "id"} | (
        {"parent": "area"} if linked else keys
    )
    weights["main"] |= own or {}
    homes = listing(sizes) if homes is None else homes
    project = write(folder, {"samples": samples, "weights": weights}, areas=areas, homes=homes)
    project.run()
    return project


def variance(project, statistic="total", variable="y", **keys):
    return project.estimate(statistic, variable, weight="main", **keys).se[0] ** 2


def within(rows, size):
    """Of a total, from a simple random sample in each area."""
    parts = rows.groupby("area").y
    return (size**2 * (1 - parts.size() / size) * parts.var() / parts.size()).sum()


SRS, SURE = {"method": "srs", "n": 5}, {"method": "pps", "size": "size", "large_units": "certainty"}


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("made", [None, {"method": "jkn"}])
def test_a_psu_without_listings_is_a_zero(tmp_path, linked, made):
    homes = listing([10] * 200).query("area % 4 < 2")
    first = {"method": "chromy", "size": "size", "n": 20}
    project = run(tmp_path, [1] * 200, first, SRS, homes=homes, linked=linked, replicates=made)
    totals = 100.0 * project.sql("from samples.s1").area.isin(homes.area)
    close(variance(project, variable="1"), 20 * totals.var())
    assert project.estimate("mean", "y", weight="main").df[0] == 19


@pytest.mark.parametrize("made", [None, {"method": "jkn"}])
def test_where_on_a_drawn_weight_keeps_the_design(tmp_path, made):
    drawn = {"from": "frame", "id": "id", "method": "srs", "n": 100, "seed": 1}
    main = {"from": "drawn", "id": "id", "where": "id % 2 = 1", "replicates": made}
    recipe = {"samples": {"drawn": drawn}, "weights": {"main": main}}
    project = write(tmp_path, recipe, frame={"id": range(1000)})
    project.run()
    spread = (project.sql("from samples.drawn").id % 2).var()
    close(variance(project, variable="1"), 1000**2 * 0.9 * spread / 100)


@pytest.mark.parametrize("design", [CLUSTERED | {"population": "9"}, {"strata": "stratum"}])
@pytest.mark.parametrize("made", [None, {"method": "bootstrap", "count": 20}])
def test_where_on_a_weight_is_a_domain(tmp_path, design, made):
    sample, keys = simulated(psus=3), {"design": design, "replicates": made}
    where = "sex = 'f' and (psu > 1 or stratum > 2)"
    domain = weigh(tmp_path, sample, BASE, **keys).estimate("total", "y", where=where)
    own = weigh(tmp_path, sample, BASE, where=where, **keys).estimate("total", "y")
    close(own[["estimate", "se", "df"]], domain[["estimate", "se", "df"]])


@pytest.mark.parametrize("unsampled", [None, 4])
def test_where_may_pick_the_sample_out_of_its_frame(tmp_path, unsampled):
    frame = pd.DataFrame(
        {"id": range(20), "y": np.arange(20) ** 2, "w": [4] * 5 + [unsampled] * 15}
    )
    project = weigh(tmp_path, frame, BASE, where="id < 5", design={"population": "20"})
    close(variance(project), 20**2 * 0.75 * frame.y[:5].var() / 5)


@pytest.mark.parametrize("linked", [False, True])
def test_under_take_all_areas_the_homes_are_a_stratified_sample(tmp_path, linked):
    project = run(tmp_path, [30] * 40, {"method": "all"}, SRS, linked=linked)
    exact = within(project.weights("main"), 30)
    close(variance(project), exact)
    close(project.sql("select se ** 2, df from survey_total('main', y)"), [[exact, 160]])


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("method", ["jkn", "jk2", "brr", "fay", "bootstrap", "sdr", "grouped"])
def test_halves_of_an_odd_take_keep_their_count_and_their_variance(tmp_path, method, linked):
    made = {"method": method} | ({"count": 400} if method == "bootstrap" else {})
    project = run(tmp_path, [30] * 12, {"method": "all"}, SRS, linked=linked, replicates=made)
    factors = replicates(project).drop(columns="final_weight") / 6
    close(factors.groupby(factors.index // 30).sum(), 5, 1e-12)
    assert factors.min().min() >= 0
    # For independent homes, each adds its variance once, less the fraction that was sampled.
    scales = project.sql(
        "from meta.replicates where weight = 'main' order by replicate"
    ).coefficient
    close(((factors - 1) ** 2 @ scales.to_numpy()).mean(), 5 / 6, 0.02)


@pytest.mark.parametrize("linked", [False, True])
def test_variance_comes_from_the_first_random_stage_however_deep(tmp_path, linked):
    """FtF: a certainty area of one segment has the variance of its households."""
    segment = {"from": "areas", "id": "area", "method": "pps", "size": "size", "n": 1}
    sizes, homes = [300] * 30 + [50] * 4, {"method": "systematic", "n": 25}
    keys = {"linked": linked, "replicates": {"method": "jkn"}}
    project = run(tmp_path, sizes, SURE | {"n": 32}, homes, segment, **keys)
    rows = project.weights("main")
    random = (rows.final_weight * rows.y)[rows.area > 30].groupby(rows.area).sum()
    close(
        variance(project, variance="linearised"),
        within(rows[rows.area <= 30], 300) + 2 * random.var(),
    )
    close(variance(project, "mean") ** 0.5, 10 / 750**0.5, 0.3)


def test_single_units_under_certainties_are_paired(tmp_path):
    project = run(tmp_path, [30] * 6, {"method": "all"}, SRS | {"n": 1})
    y = project.weights().sort_values("area").y.to_numpy()
    close(variance(project), (1 - 1 / 30) * (30**2 * (y[::2] - y[1::2]) ** 2).sum())
    assert "paired" in project.estimate("total", "y").flag[0]


@pytest.mark.parametrize("linked", [False, True])
def test_a_large_first_stage_fraction_leaves_variance_to_the_second(tmp_path, linked):
    """Cochran (1977), 11.24."""
    keys = {"linked": linked, "replicates": {"method": "jkn"}}
    project = run(tmp_path, [30] * 50, SRS | {"n": 40}, SRS, **keys)
    rows = project.weights("main")
    exact = 50**2 * 0.2 * (30 * rows.groupby("area").y.mean()).var() / 40 + 1.25 * within(rows, 30)
    close(variance(project, variance="linearised"), exact)
    close(variance(project), exact, 0.5)


@pytest.mark.parametrize("made", [None, {"method": "jkn"}])
def test_only_the_extra_hit_of_a_large_unit_is_random(tmp_path, made):
    frame = pd.DataFrame({"id": range(40), "y": np.random.default_rng(1).normal(100, 40, 40)})
    drawn = {"from": "frame", "id": "id", "method": "chromy", "size": "1", "n": 60, "seed": 1}
    weights = {"main": {"from": "drawn", "id": "id", "replicates": made}}
    project = write(tmp_path, {"samples": {"drawn": drawn}, "weights": weights}, frame=frame)
    project.run()
    extra = project.sql("from samples.drawn where hits = 2").y / 1.5
    close(variance(project), 20 * extra.var())
    close(project.sql("from survey_total('main', y)").se ** 2, [20 * extra.var()])


@pytest.mark.parametrize("made", [None, {"method": "jkn"}])
def test_a_bernoulli_sample_has_the_variance_of_its_size(tmp_path, made):
    drawn = {"from": "frame", "id": "id", "method": "bernoulli", "rate": 0.2, "seed": 1}
    weights = {"main": {"from": "drawn", "id": "id", "replicates": made}}
    project = write(
        tmp_path, {"samples": {"drawn": drawn}, "weights": weights}, frame={"id": range(500)}
    )
    project.run()
    close(variance(project, variable="1"), len(project.weights()) * 0.8 / 0.2**2)


def test_a_phase_that_thins_a_simple_random_sample_leaves_a_smaller_one(tmp_path):
    first = {"from": "frame", "id": "id", "method": "srs", "n": 200, "seed": 1}
    samples = {"first": first, "second": first | {"from": "first", "n": 80}}
    recipe = {"samples": samples, "weights": {"main": {"from": "second", "id": "id"}}}
    project = write(tmp_path, recipe, frame=listing([400]))
    project.run()
    close(variance(project), within(project.weights(), 400))


def test_declared_certainty_psus_with_two_populations(tmp_path):
    sample = simulated(rows=216, psus=4).assign(certain=lambda s: s.psu == 1)
    design = CLUSTERED | {"population": ["100", "12"], "certainty": "certain"}
    found = weigh(tmp_path, sample, BASE, design=design).estimate("total", "y", where="certain")
    z = (sample.w * sample.y)[sample.certain].groupby(sample.stratum)
    close(found.se**2, [((1 - 9 / 12) * 9 * z.var()).sum()])


@pytest.mark.parametrize("method", ["jkn", "bootstrap"])
def test_replicates_go_below_a_stratum_whose_psus_were_all_taken(tmp_path, method):
    sample = simulated(psus=4).assign(w=1, psus=lambda s: np.where(s.stratum == 1, 4, 100))
    design = CLUSTERED | {"population": ["psus", "500"]}
    made = {"method": method} | ({"count": 256} if method == "bootstrap" else {})
    project = weigh(tmp_path, sample, BASE, design=design, replicates=made)
    first = sample[sample.stratum == 1]
    signed = first.y * (-1) ** first.groupby("psu").cumcount()
    expected = 0.96 * (signed.groupby(first.psu).sum() ** 2).sum()
    close(variance(project, where="stratum = 1"), expected, 0.2)


def test_an_export_has_a_row_for_each_psu_without_one(tmp_path):
    homes = listing([10] * 200).query("area % 4 < 2")
    first = {"method": "chromy", "size": "size", "n": 20}
    project = run(tmp_path, [1] * 200, first, SRS, homes=homes, linked=True)
    project.export(tmp_path / "out.csv", weight="main")
    rows = pd.read_csv(tmp_path / "out.csv")
    totals = (rows.final_weight * rows.y).groupby(rows.variance_psu).sum()
    close([len(totals), 20 * totals.var()], [20, variance(project)])


def test_a_model_of_a_sample_does_not_pass_for_its_design(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "copy.sql").write_text("from {{ ref('s2') }}")
    assert "design is not known" in warned(run, tmp_path, [9] * 9, SRS, SRS, own={"from": "copy"})


def rounds(folder, first, second, one, other=None):
    weights = {"a": one | {"from": "first"}, "b": (other or one) | {"from": "second"}}
    project = write(folder, {"weights": weights}, first=first, second=second)
    project.run()
    return project.test_difference("y", weight="a", versus="b", statistic="total", samples="shared")


@pytest.mark.parametrize(
    "design", [CLUSTERED | {"population": ["5", "500"]}, {"strata": "stratum"}]
)
def test_shared_rounds_are_matched_by_value_at_every_stage(tmp_path, design):
    first = simulated(psus=4)
    change = np.random.default_rng(1).normal(1, 1, len(first))
    second = first.assign(
        y=first.y + change, stratum=first.stratum * 1.0, psu="0" + first.psu.astype(str)
    )
    found = rounds(tmp_path, first, second[::-1], {"id": "id", "design": design, "steps": [BASE]})
    direct = weigh(tmp_path / "direct", first.assign(y=change), BASE, design=design)
    close(found.se**2, [variance(direct)])


def test_linked_rounds_share_their_parents_units(tmp_path):
    random = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(120), "home": np.arange(120) // 2})
    first, second = (people.assign(y=random.normal(at, 8, 120)) for at in (0, 1))
    weights = {}
    for name in ("first", "second"):
        weights[f"{name}_home"] = {"from": f"{name}_homes", "id": "home", "steps": [BASE]}
        weights[name[0]] = {"from": name, "id": "id", "parent": f"{name}_home"}
    homes = {
        f"{name}_homes": {"home": range(60), "w": w} for name, w in (("first", 10), ("second", 11))
    }
    project = write(tmp_path, {"weights": weights}, first=first, second=second, **homes)
    project.run()
    found = project.test_difference("y", weight="f", versus="s", samples="shared")
    close(found.se**2, [(second.y - first.y).groupby(people.home).mean().var() / 60])


def test_drawn_rounds_are_matched_by_id_and_not_by_their_order_of_selection(tmp_path):
    draw = {"from": "frame", "id": "id", "method": "srs", "n": 10, "seed": 1}
    samples = {"low": draw | {"where": "id < 50"}, "high": draw | {"where": "id >= 50"}}
    weights = {name[0]: {"from": name, "id": "id"} for name in samples}
    project = write(tmp_path, {"samples": samples, "weights": weights}, frame=listing([100]))
    project.run()
    assert "no PSU" in refusal(
        project.test_difference, "y", weight="l", versus="h", samples="shared"
    )


def phases(folder, first, second):
    draw = {"from": "frame", "id": "id", "method": "srs", "n": 30, "seed": 1} | first
    samples = {"first": draw, "second": {"from": "first", "id": "id"} | second}
    weights = {"one": {"from": "first", "id": "id"}, "main": {"from": "second", "id": "id"}}
    project = write(folder, {"samples": samples, "weights": weights}, frame=listing([30, 170]))
    project.run()
    return (project.estimate("total", "y", weight=name).iloc[0] for name in weights)


def test_a_phase_by_size_keeps_the_variance_of_the_first(tmp_path):
    one, both = phases(tmp_path, {}, {"method": "pps", "size": "y", "n": 8, "seed": 2})
    close(both.estimate, one.estimate)
    assert both.se >= one.se and "two-phase" in both.flag


def test_a_phase_that_takes_all_changes_nothing(tmp_path):
    one, both = phases(tmp_path, {"strata": "area"}, {"method": "all"})
    close(both.se, one.se)


def test_a_psu_is_shared_whether_or_not_its_name_has_the_stratum(tmp_path):
    first = simulated(rows=24, psus=4).assign(psu=lambda s: s.id)
    second = first.assign(y=first.y + first.x)
    rows = {"id": "id", "design": {"strata": "stratum"}, "steps": [BASE]}
    found = rounds(tmp_path, first, second, rows, rows | {"design": CLUSTERED})
    close(found.se**2, [(4 * (first.w * first.x).groupby(first.stratum).var()).sum()])
    paired = rows | {"design": CLUSTERED | {"pair": True}}
    assert "other strata or pairs" in rounds(tmp_path, first, second, rows, paired).flag[0]


def test_takes_rounded_at_random_under_certainties_keep_their_fixed_total(tmp_path):
    """Each of four areas gives 10 or 11 of its 50 units, and all together 42 of 200."""
    frame = pd.DataFrame({"id": range(200)}).eval("area = id % 4").eval("y = 100 + id * 7 % 23")
    rule = {"total": 42, "rounding": "random"}
    samples = {
        "areas": {"from": "listed", "id": "area", "method": "all"},
        "units": {"from": "frame", "id": "id", "parent": "areas", "method": "srs", "seed": 1}
        | {"allocate": rule},
    }
    recipe = {"samples": samples, "weights": {"main": {"from": "units", "id": "id"}}}
    project = write(tmp_path, recipe, frame=frame, listed={"area": range(4)})
    project.run()
    y = project.sql("from samples.units").y
    close(project.estimate("total", "y").se ** 2, [200**2 * (1 - 42 / 200) * y.var() / 42])


def test_durbins_pairs_of_small_units_have_the_variance_of_yates_and_grundy(tmp_path):
    frame = pd.DataFrame({"id": range(240)}).eval("g = id // 4").eval("y = (1 + id % 4) ** 2")
    pairs = {"from": "frame", "id": "id", "method": "durbin", "strata": "g", "size": "1 + id % 4"}
    main = {"from": "pairs", "id": "id", "replicates": {"method": "jk2"}}
    recipe = {"samples": {"pairs": pairs | {"n": 2, "seed": 1}}, "weights": {"main": main}}
    project = write(tmp_path, recipe, frame=frame)
    project.run()
    drawn = project.sql("from samples.pairs").eval("z = y / selection_probability").groupby("g")
    factors = drawn.selection_probability.prod() / drawn.joint_probability.first() - 1
    assert factors.max() > 1.5
    expected = (factors * (drawn.z.max() - drawn.z.min()) ** 2).sum()
    close(project.estimate("total", "y", variance="linearised").se ** 2, [expected])
    assert "Durbin" in project.estimate("total", "y").flag[0]
