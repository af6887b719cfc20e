"""The sources of variance, each against a derivation by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

from surveydb.design.variance import KINDS

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    ROOT,
    close,
    simulated,
    warned,
    weigh,
    weight,
    write,
)

JKN = {"method": "jkn"}
METHODS = pytest.mark.parametrize("replicates", [None, JKN], ids=["linearised", "jkn"])
BY_SEX = {"poststratify": {"by": "sex", "controls": MARGINS["sex"]}}


def firms():
    """All 60 large firms and 160 of 200 small ones are drawn. A half and a quarter respond."""
    large = np.arange(220) < 60
    rows = pd.DataFrame({"id": range(220), "h": large * 1, "size": np.where(large, 60, 200)})
    rows["w"] = np.where(large, 1, 1.25)
    rows["y"] = np.random.default_rng(1).gamma(4, np.where(large, 30, 10))
    return rows.assign(status=np.where(rows.id % np.where(large, 2, 4) == 0, "r", "n"))


def se_of_respondents(rows):
    """Respondents at random are a simple random sample of their stratum."""
    strata = rows[rows.status == "r"].groupby("h")
    size, n = strata["size"].first(), strata.y.count()
    return np.sqrt((size**2 * (1 - n / size) * strata.y.var() / n).sum())


def weigh_firms(folder, rows, *steps, **keys):
    design = {"strata": "h", "population": "size"}
    return weigh(folder, rows, BASE, *steps, design=design, disposition=CODES, **keys)


@METHODS
@pytest.mark.parametrize(
    "step",
    [
        {"nonresponse": {"by": "h"}},
        {"nonresponse": {"propensity": {"predictors": ["h"], "use": "inverse"}}},
        {"poststratify": {"by": "h", "controls": {"0": 200, "1": 60}}},
    ],
    ids=["classes", "model", "controls"],
)
def test_nonresponse_is_not_corrected_for_a_finite_population(tmp_path, step, replicates):
    rows = firms()
    project = weigh_firms(tmp_path, rows, step, replicates=replicates)
    found = project.estimate("total", "y", by="h", min_n=0)
    expected = [se_of_respondents(own) for _, own in rows.groupby("h")]
    # The respondents move at random, so 160 replicates give an error only to about 4%.
    close(found.se, expected, 0.08 if replicates else 0.015)
    assert found.flag.isna().all()


def test_a_census_with_nonresponse_has_an_error(tmp_path):
    rows = firms()[:60]
    [row] = weigh_firms(tmp_path, rows, "nonresponse").estimate("total", "y").itertuples()
    close(row.se, se_of_respondents(rows))
    assert row.df == 29 and row.flag is None


@METHODS
def test_nonresponse_in_a_stack_of_censuses(tmp_path, replicates):
    rows = firms()[:60]
    own = weight(BASE, design={"population": "size"}, disposition=CODES, replicates=replicates)
    both = {"stack": ["a", "b"], "steps": [{"nonresponse": {"by": "part"}}]}
    weights = {"a": own, "b": own | {"from": "other"}, "both": both}
    project = write(tmp_path, {"weights": weights}, sample=rows, other=rows.assign(id=rows.id + 99))
    project.run()
    [row] = project.estimate("total", "y", weight="both").itertuples()
    close(row.se, 2**0.5 * se_of_respondents(rows), 0.05)
    assert row.df == 58 and row.flag is None


@METHODS
@pytest.mark.parametrize("before", [[], ["nonresponse"]], ids=["alone", "after one class"])
def test_a_fit_shows_who_responded_less(tmp_path, replicates, before):
    """This census has no strata, and only its controls tell the two sizes apart."""
    rows = firms().assign(w=1, size=lambda own: np.where(own.h, 60, 160))
    fit = {"poststratify": {"by": "h", "controls": {"0": 160, "1": 60}}}
    keys = {"design": {"population": "220"}, "disposition": CODES, "replicates": replicates}
    found = weigh(tmp_path, rows, BASE, *before, fit, **keys).estimate("total", "y", by="h").se
    small, large = (se_of_respondents(own) for _, own in rows.groupby("h"))
    close(found[0], small, 0.03)
    # The one class has given the large firms its own rate, and nothing takes that back.
    close(found[1], large * ((1 - 70 / 220) / 0.5) ** (0.5 * len(before)), 0.03)


@pytest.mark.parametrize("apart", [False, True], ids=["one step", "one step with where"])
def test_a_fit_leaves_a_group_that_responded_fully_without_error(tmp_path, apart):
    rows = firms().assign(w=1, size=lambda own: np.where(own.h, 60, 160))
    rows.loc[rows.h == 1, "status"] = "r"
    keys = (
        {"controls": {"0": 160}, "where": "h = 0"} if apart else {"controls": {"0": 160, "1": 60}}
    )
    fit, design = {"poststratify": {"by": "h", **keys}}, {"population": "220"}
    project = weigh(tmp_path, rows, BASE, fit, design=design, disposition=CODES)
    found = project.estimate("total", "y", by="h")
    close(found.se, [se_of_respondents(rows[rows.h == 0]), 0], 1e-6, 1e-6)
    assert pd.isna(found.flag[0])


def test_small_poststrata_are_as_classes_of_nonresponse(tmp_path):
    rows = firms().assign(w=1, cell=lambda own: own.id // 10)
    rows.loc[rows.id.between(1, 9), "status"] = "n"  # the first cell keeps one respondent
    fit = {"poststratify": {"by": "cell", "controls": dict.fromkeys(map(str, range(22)), 10)}}
    keys = {"design": {"population": "220"}, "disposition": CODES}
    one, other = (
        weigh(tmp_path / name, rows, BASE, step, **keys).estimate("total", "y")
        for name, step in {"fit": fit, "classes": {"nonresponse": {"by": "cell"}}}.items()
    )
    close(one[["se", "df"]], other[["se", "df"]])
    assert "one respondent" in one.flag[0]


def test_nonresponse_that_no_step_counts_is_flagged(tmp_path):
    assert "leaves out nonresponse" in weigh_firms(tmp_path, firms()).estimate("mean", "y").flag[0]


@METHODS
def test_poisson_sampling(tmp_path, replicates):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": range(400), "p": random.uniform(0.05, 0.95, 400)})
    frame["y"] = frame.p * random.normal(100, 10, 400)
    drawn = {"from": "frame", "id": "id", "method": "bernoulli", "rate": "p", "seed": 1}
    main = {"from": "drawn", "steps": ["base"], "replicates": replicates}
    project = write(tmp_path, {"samples": {"drawn": drawn}, "weights": {"main": main}}, frame=frame)
    project.run()
    rows = project.weights()
    expected = np.sqrt(((1 - rows.p) * (rows.y / rows.p) ** 2).sum())
    close(project.estimate("total", "y").se, expected, 0.05 if replicates else 0.005)


def test_a_poisson_phase_of_a_census_is_a_poisson_sample(tmp_path):
    frame = pd.DataFrame({"id": range(100), "p": np.linspace(0.1, 0.9, 100)})
    drawn = {"from": "frame", "id": "id", "method": "bernoulli", "rate": "p", "seed": 1}
    everyone = {"from": "frame", "id": "id", "method": "all"}
    samples = {"everyone": everyone, "drawn": drawn | {"from": "everyone"}}
    main = {"from": "drawn", "replicates": JKN}
    project = write(tmp_path, {"samples": samples, "weights": {"main": main}}, frame=frame)
    project.run()
    [row], p = project.estimate("total", "p").itertuples(), project.weights().p
    close(row.se, (1 - p).sum() ** 0.5, 0.05)
    assert row.df == len(p) - 1


def test_an_omission_outlasts_later_steps_and_descendants(tmp_path):
    borrowed = {"poststratify": {"by": "sex", "controls_from": {"weight": "other"}}}
    by_age = {"poststratify": {"by": "age", "controls": MARGINS["age"]}}
    weights = {
        "other": weight(BASE) | {"from": "second"},
        "main": weight(BASE, borrowed, by_age, "normalize", design=CLUSTERED, replicates=JKN),
        "next": weight(BASE, {"poststratify": {"by": "sex", "controls_from": {"weight": "main"}}})
        | {"from": "last"},
        "child": {"from": "few", "id": "id", "parent": "main", "steps": [by_age]},
        "third": weight(BASE) | {"from": "last"},
        "both": {"stack": ["child", "third"], "steps": [by_age]},
    }
    tables = {"second": simulated(2), "few": {"id": range(1, 200)}, "last": simulated(3)}
    project = write(tmp_path, {"weights": weights}, sample=simulated(), **tables)
    project.run()
    for name in ("main", "child", "both", "next"):
        flags = [
            project.estimate("mean", "y", weight=name).flag[0],
            project.sql(f"from survey_mean('{name}', y)").flag[0],
            project.test_difference("y", by="sex", weight=name).flag[0],
            project.test_regression("y", ["x"], weight=name).flag[0],
            project.test_association("sex", "age", weight=name).flag[0],
            pd.DataFrame(project.table("sex", weight=name)).flag[0],
        ]
        assert all("leaves out the error of the controls" in flag for flag in flags)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_same_sample_is_not_taken_for_another_survey(tmp_path, seed):
    """Two weights of one file have a design each. Equal replicates still go together."""
    step = {"poststratify": {"by": "sex", "controls_from": {"weight": "whole"}}}
    made = {"design": CLUSTERED, "replicates": {"method": "bootstrap", "count": 20, "seed": 1}}
    own = made | {"replicates": made["replicates"] | {"seed": seed}, "disposition": CODES}
    weights = {"whole": weight(BASE, **made), "main": weight(BASE, step, **own)}
    project = write(tmp_path, {"weights": weights}, sample=simulated())
    assert ("`parent`" in warned(project.run)) == (seed == 2)
    for variance in ("linearised", "replicates"):
        [flag] = project.estimate("mean", "y", weight="main", variance=variance).flag
        assert ("independent" in str(flag)) == (seed == 2 or variance == "linearised")


def test_a_census_that_holds_the_sample_gives_exact_controls(tmp_path):
    step = {"poststratify": {"by": "sex", "controls_from": {"weight": "census"}}}
    weights = {"census": weight() | {"from": "frame"}, "main": weight(step)}
    project = write(tmp_path, {"weights": weights}, frame=simulated(), sample=simulated()[::5])
    assert not warned(project.run)
    assert project.estimate("mean", "y", weight="main").flag[0] is None


def test_imputation_flags_only_what_uses_imputed_values(tmp_path):
    sample = simulated().assign(z=lambda rows: rows.age.where(rows.id % 5 > 0))
    project = weigh(tmp_path, sample, BASE, {"impute": {"variables": ["z"], "seed": 1}})
    for found in (
        project.estimate("mean", ["z_filled", "z"]),
        project.sql("from survey_mean('main', z_filled + 1) union all from survey_mean('main', z)"),
        pd.concat(
            project.sql(f"from survey_mean('main', y, subset := {z} > 1)")
            for z in ("z_filled", "z")
        ),
        pd.concat(
            [
                project.estimate("mean", "y", standardise={z: MARGINS["age"]})
                for z in ("z_filled", "z")
            ]
        ),
        pd.DataFrame(project.table(["z_filled", "z"])).drop_duplicates("question"),
    ):
        assert ["imputation" in str(flag) for flag in found.flag] == [True, False]


def test_a_total_with_many_gaps_is_flagged(tmp_path):
    sample = {
        "id": range(100),
        "w": 1,
        "y": [None] * 40 + [1, 2] * 30,
        "z": [None] + [1, 2, 3] * 33,
    }
    project = weigh(tmp_path, sample, BASE)
    flags = project.estimate("total", ["y", "z"]).flag
    assert flags[0] == "too low: no value for 40% of the weight" and pd.isna(flags[1])
    assert project.sql("from survey_total('main', y)").flag[0] == flags[0]
    assert project.estimate("mean", "y").flag.isna().all()


def two_parts(folder, method, **keys):
    """A part with 30 degrees of freedom, and a noisier one with 3."""
    small = simulated(2, strata=3).assign(stratum=lambda s: s.stratum + 50, y=lambda s: s.y * 3)
    own = weight(BASE, design=CLUSTERED, replicates=method)
    weights = {"a": own, "b": own | {"from": "small"}, "both": {"stack": ["a", "b"], **keys}}
    project = write(folder, {"weights": weights}, sample=simulated(strata=30), small=small)
    project.run()
    return project


@METHODS
def test_independent_parts_give_satterthwaites_degrees_of_freedom(tmp_path, replicates):
    project = two_parts(tmp_path, replicates)
    a, b = (project.estimate("total", "y", weight=name).se[0] ** 2 for name in "ab")
    expected = round((a + b) ** 2 / (a**2 / 30 + b**2 / 3))
    assert 3 <= expected < 10
    assert project.estimate("total", "y", weight="both").df[0] == expected
    assert project.sql("from survey_total('both', y)").df[0] == expected
    apart = project.test_difference("y", weight="a", versus="b", statistic="total")
    together = project.test_difference("y", weight="both", by="part", statistic="total")
    stored = project.sql("from survey_difference('both', y, by := part, statistic := 'total')")
    assert apart.df[0] == together.df[0] + 1 == stored.df[0] + 1 == expected

    means = project.estimate("mean", "y", weight="both", by="part")
    cells = pd.DataFrame(project.table("y", mean="y", by="part", weight="both"))
    assert means.df.tolist() == cells.df.tolist()[1:] == [30, 3]
    within = {"weight": "both", "where": "part = 'b'"}
    for test in (
        lambda **of: project.test_regression("y", ["x"], **of),
        lambda **of: project.test_difference("y", by="sex", **of),
        lambda **of: project.test_association("sex", "x > 8", **of),
    ):
        pd.testing.assert_frame_equal(test(**within), test(weight="b"))


def test_parts_that_share_replicates_keep_their_degrees_of_freedom(tmp_path):
    project = two_parts(tmp_path, JKN, replicates={"count": 60})
    assert project.estimate("mean", "y", weight="both", by="part").df.tolist() == [30, 3]
    assert project.sql("from survey_mean('both', y, by := part)").df.tolist() == [30, 3]


def test_independent_rounds_get_welchs_test(tmp_path):
    first, later = simulated(1, 200), simulated(2, 12).assign(y=lambda s: s.y * 2)
    weights = {"a": weight(), "b": weight() | {"from": "later"}}
    project = write(tmp_path, {"weights": weights}, sample=first, later=later)
    project.run()
    found = project.test_difference("y", weight="a", versus="b", samples="independent")
    welch = ttest_ind(later.y, first.y, equal_var=False)
    close(found[["statistic", "df"]], [[welch.statistic, round(welch.df)]])


@METHODS
def test_controls_from_a_small_survey_bring_its_degrees_of_freedom(tmp_path, replicates):
    borrowed = {"poststratify": {"by": "sex", "controls_from": {"weight": "other"}}}
    weights = {
        "other": weight(BASE, design=CLUSTERED, replicates=JKN) | {"from": "second"},
        "main": weight(BASE, borrowed, design=CLUSTERED, replicates=replicates),
    }
    tables = {"sample": simulated(strata=30), "second": simulated(2, strata=4)}
    project = write(tmp_path, {"weights": weights}, **tables)
    project.run()
    found, theirs = (project.estimate("mean", "sex = 'f'", weight=name) for name in weights)
    close(found[["se", "df"]], theirs[["se", "df"]], 0.02)


def test_the_manual_lists_every_source():
    manual = (ROOT / "docs" / "variance.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| `([^`]+)` \| (\w+) \| (\w+) \|", manual)
    listed = {code: (one.lower(), other.lower()) for code, one, other in rows}
    assert listed == {code: kind[:2] for code, kind in KINDS.items()}
