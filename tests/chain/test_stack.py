"""A stack's parts stay independent: its variances are the sums of theirs, by either method."""

import numpy as np
import pytest

from surveydb import Project

from helpers import BASE, CLUSTERED, CODES, MARGINS, cli, close, refusal, simulated, warned, write

ONE = simulated(1, 240, strata=6)
OTHER = simulated(2, 180, strata=3, psus=3).eval("stratum = stratum + 10")
STEPS = [BASE, "eligibility", "nonresponse"]
RAKE = {"rake": {"controls": MARGINS}}
JK2, JKN = ({"replicates": {"method": method}} for method in ("jk2", "jkn"))


def stacked(folder, first=None, second=None, more=None, tables=None, **keys):
    part = {"id": "id", "design": CLUSTERED, "disposition": CODES, "steps": STEPS}
    weights = {
        "a": part | {"from": "one"} | (first or {}),
        "b": part | {"from": "other"} | (second or {}),
        "both": {"stack": ["a", "b"]} | keys,
    }
    tables = {"one": ONE, "other": OTHER} | (tables or {})
    project = write(folder, {"weights": weights | (more or {})}, **tables)
    project.run()
    return project


def total(project, weight, variable="y", **options):
    [row] = project.estimate("total", variable, weight=weight, **options).itertuples()
    return np.array([row.estimate, row.se**2, row.df])


def added(*parts):
    """The totals and variances add up, and the degrees of freedom are Satterthwaite's."""
    totals, variances, df = np.transpose(parts)
    return [totals.sum(), variances.sum(), round(variances.sum() ** 2 / (variances**2 / df).sum())]


def assert_adds_up(project, **options):
    parts = (total(project, part, **options) for part in "ab")
    close(total(project, "both", **options), added(*parts))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        (JK2 | {"steps": [*STEPS, RAKE]}, JKN | {"steps": [BASE, RAKE, {"normalize": {}}]}),
        (
            {"design": CLUSTERED | {"population": [3, 40]}, "replicates": {"method": "fay"}},
            {"design": CLUSTERED | {"certainty": "psu = 3"}, "replicates": {"method": "bootstrap"}},
        ),
    ],
)
def test_totals_and_variances_add_up(tmp_path, first, second):
    project = stacked(tmp_path, first, second)
    assert_adds_up(project)
    assert_adds_up(project, variance="linearised")
    means = project.estimate("mean", "y", weight="both", by="part")
    close(means.se, [project.estimate("mean", "y", weight=part).se[0] for part in "ab"])
    stored = project.sql("from survey_total('both', y)")
    close(stored.se**2, total(project, "both")[1])


def test_replicates_are_combined_to_a_count(tmp_path):
    """NALS 3.5: the smaller part is at rest in the last replicates."""
    small = {"other": OTHER[OTHER.psu < 3]}
    project = stacked(tmp_path, JK2, JK2, tables=small, replicates={"count": 6})
    rows = project.weights("both", replicates=True)
    for part, active in (("a", 6), ("b", 3)):
        own, alone = rows[rows.part == part], project.weights(part, replicates=True)
        for r in range(1, 7):
            close(own[f"rep_{r}"], alone[f"rep_{r}" if r <= active else "final_weight"])
    assert project.sql(
        "select method, df from meta.weights where weight = 'both'"
    ).values.tolist() == [["jk2", 6]]
    assert "alone has 6" in refusal(stacked, tmp_path, JK2, JK2, replicates={"count": 5})


def test_a_part_keeps_its_variance_in_replicates_of_another_coefficient(tmp_path):
    project = stacked(tmp_path, JK2, JKN, replicates={"count": 10})
    by_part = project.estimate("total", "y", weight="both", by="part")
    close(by_part.se**2, [total(project, part)[1] for part in "ab"])


def test_further_steps_are_repeated_on_the_replicates(tmp_path):
    """The same as one weight over both samples, whose strata differ anyway."""
    blend = {"composite": {"sample": "part", "method": "size"}}
    within = [{kind: {"by": "stratum > 10"}} for kind in ("eligibility", "nonresponse")]
    single = {"from": ["one", "other"], "id": ["source", "id"], "design": CLUSTERED} | JKN
    single |= {"disposition": CODES, "steps": [BASE, *within]}
    single["steps"] += [{"composite": blend["composite"] | {"sample": "source"}}, RAKE]
    project = stacked(tmp_path, JKN, JKN, {"single": single}, steps=[blend, RAKE])
    for how in ("replicates", "linearised"):
        both, one = (total(project, name, variance=how) for name in ("both", "single"))
        close(both[:2], one[:2], 1e-6)
        assert 6 <= both[2] <= one[2] == 12


def test_parts_with_other_ids_and_imputed_values(tmp_path):
    one = ONE.assign(sex=ONE.sex.mask(ONE.id % 9 == 0))
    tables = {"one": one, "other": OTHER.rename(columns={"id": "inmate"})}
    first = {"steps": [{"impute": {"variables": "sex"}}, *STEPS]}
    project = stacked(tmp_path, first, {"id": "inmate"}, tables=tables, steps=[RAKE])
    rows = project.weights("both")
    close(rows.groupby("sex_filled").final_weight.sum(), [5200, 4800])
    assert rows.sex.isna().sum() == (rows.sex_flag == "imputed").sum() > 0
    last = rows.iloc[-1]
    lines = cli(tmp_path, "explain", "both", "b", last.unit_id, "--format", "csv").stdout
    assert "b,nonresponse" in lines and f"{last.final_weight:.5f}"[:-1] in lines.splitlines()[-1]


def test_pooled_years_that_have_only_supplied_replicates(tmp_path):
    random = np.random.default_rng(1)
    tables = {
        name: rows.assign(
            **{f"r{r}": rows.w * random.choice([0.5, 1.5], len(rows)) for r in range(1, 9)}
        )
        for name, rows in (("one", ONE), ("other", OTHER))
    }
    supplied = {"design": None, "replicates": {"method": "sdr", "columns": "r1..r8"}}
    for folder, second in (("bare", supplied), ("mixed", JKN)):
        project = stacked(tmp_path / folder, supplied, second, tables=tables)
        assert_adds_up(project)
        assert "no `design`" in refusal(total, project, "both", variance="linearised")
    assert "every part needs" in refusal(stacked, tmp_path, supplied, tables=tables)


def test_a_stack_goes_on_into_branches_stacks_releases_and_reports(tmp_path):
    more = {
        "halved": {"parent": "both", "steps": [{"factor": 0.5}]},
        "c": {"from": "third", "design": CLUSTERED, "steps": [BASE]} | JK2,
        "all": {"stack": ["both", "c"]},
    }
    third = {"third": simulated(3, 60, strata=2).eval("stratum = stratum + 20")}
    project = stacked(tmp_path, JK2, JKN, more, third)
    both = total(project, "both")
    close(total(project, "halved"), both * [0.5, 0.25, 1])
    close(total(project, "all"), added(*(total(project, part) for part in "abc")))
    project.report(tmp_path / "report.html")
    folder = tmp_path / "public"
    folder.mkdir()
    project.release(folder / "survey.duckdb", weight="both", columns=["y", "stratum"], mask=True)
    public = Project(folder)
    close(total(public, "both"), both)
    rows = public.weights("both")
    assert set(rows.part) == {"a", "b"} and rows.stratum.min() > 100 and rows.id.min() > 1000
    assert "a sample in common" in refusal(project.test_difference, "y", weight="both", versus="a")


def test_parts_that_are_not_independent(tmp_path):
    branch = {"parent": "a"} | dict.fromkeys(["from", "id", "design", "disposition", "steps"])
    assert "one sample" in refusal(stacked, tmp_path, second=branch)
    assert "one sample" in refusal(stacked, tmp_path, second={"from": "one"})
    assert "12 PSUs of the same name" in warned(stacked, tmp_path, tables={"other": ONE})
    assert "is linearised, because b" in warned(stacked, tmp_path, JK2)
    assert "only `count` or `df`" in refusal(stacked, tmp_path, **JK2)


def test_parts_of_one_file_need_separate_strata(tmp_path):
    def split(where):
        return stacked(tmp_path, {"where": where}, {"from": "one", "where": f"not ({where})"})

    assert "both from 'one'" in refusal(split, "sex = 'f'")
    assert_adds_up(split("stratum <= 3"))


def test_a_shuffled_export_leaves_out_the_replicates_supplied_to_a_part(tmp_path):
    supplied = {"replicates": {"method": "jk1", "columns": "r1..r2"}, "steps": [BASE]}
    tables = {"one": ONE.eval("r1 = w * (0.5 + id % 2)").eval("r2 = 2 * w - r1")}
    project = stacked(tmp_path, supplied, JK2, tables=tables)
    project.export(tmp_path / "both.csv", weight="both", shuffle=True)
    assert "r1" not in (tmp_path / "both.csv").read_text().splitlines()[0].split(",")
