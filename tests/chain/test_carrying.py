"""Who still carries weight, from step to step and from parent to child."""

import numpy as np
import pandas as pd
import pytest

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
    totals_by,
    warned,
    weigh,
    weight,
    write,
)

SAMPLE = simulated().replace({"status": {"i": "r", "u": "n"}})
TRIM, SEX = {"trim": {"max": 1000}}, {"poststratify": {"by": "sex", "controls": MARGINS["sex"]}}
SHARES = {"rake": {"controls": {"sex": {"f": 0.5, "m": 0.5}}}}


def chain(folder, *steps, sample=SAMPLE):
    return weigh(folder, sample, BASE, *steps, disposition=CODES)


def with_macro(folder, factor):
    (folder / "macros").mkdir()
    query = f"select cell, replicate, {factor} as factor from cells"
    (folder / "macros" / "own.sql").write_text("{% macro own(cells) %}" + query + "{% endmacro %}")


@pytest.mark.parametrize("step", [{"factor": 7}, {"macro": {"call": "own"}}])
def test_a_step_after_a_trim_reaches_nonrespondents(tmp_path, step):
    with_macro(tmp_path, 7)
    close(finals(chain(tmp_path, TRIM, step, "nonresponse")).sum(), 7 * SAMPLE.w.sum())


def test_a_macro_sees_only_respondents_when_no_later_step_needs_the_others(tmp_path):
    with_macro(tmp_path, "100 / sum(weight) over ()")
    close(finals(chain(tmp_path, TRIM, {"macro": {"call": "own"}})).sum(), 100)


def test_a_factor_may_be_known_for_respondents_alone_until_the_others_are_needed(tmp_path):
    sample = SAMPLE.assign(k=np.where(SAMPLE.status == "r", 2, None))
    close(finals(chain(tmp_path, TRIM, {"factor": "k"}, SEX, sample=sample)).sum(), 10000)
    assert "'factor' changed the respondents' alone" in refusal(
        chain, tmp_path, TRIM, {"factor": "k"}, "nonresponse", sample=sample
    )


def test_weights_on_two_scales_are_not_added(tmp_path):
    assert "Put this step first" in refusal(chain, tmp_path, "normalize", "nonresponse")


def test_nonrespondents_are_not_made_up_for_twice(tmp_path):
    assert "no weight to move" in warned(chain, tmp_path, SEX, "nonresponse")
    close(finals(chain(tmp_path, SEX, "nonresponse")).sum(), 10000)
    close(finals(chain(tmp_path, SHARES, "nonresponse")).sum(), SAMPLE.w.sum())


def test_weight_left_with_nonrespondents_is_reported(tmp_path):
    def part(where):
        return {"poststratify": SEX["poststratify"] | {"where": where}}

    share = SAMPLE.w[SAMPLE.status == "n"].sum() / SAMPLE.w.sum()
    for steps in ([SHARES], ["normalize"]):
        assert f"{share:.1%} of the weight is left" in warned(chain, tmp_path, *steps)
    assert "is left with nonrespondents" in warned(chain, tmp_path, part("stratum = 1"))
    answered = SAMPLE.assign(age=SAMPLE.age.where(SAMPLE.status == "r"))
    assert not warned(chain, tmp_path, part("age = 1"), part("age > 1"), sample=answered)


def family(folder, members):
    child = {"from": "members", "id": "member", "parent": "main", "disposition": CODES}
    weights = {
        "main": weight(BASE, SEX, disposition=CODES),
        "child": child | {"steps": ["nonresponse"]},
    }
    project = write(
        folder, {"weights": weights}, sample=SAMPLE, members=members.reset_index(names="member")
    )
    project.run()
    return project


def test_a_child_does_not_inherit_the_weight_of_a_replaced_parent(tmp_path):
    members = pd.concat([SAMPLE[["id", "status"]]] * 2, ignore_index=True)
    assert not warned(family, tmp_path, members)
    close(finals(family(tmp_path, members), "child", "member").sum(), 20000)
    assert "gives no weight to the parent" in refusal(family, tmp_path, members.assign(status="r"))


@pytest.mark.parametrize("zeroed_by", ["bounds", "supplier"])
def test_a_unit_with_weight_in_replicates_alone_stays_in_them(tmp_path, zeroed_by):
    sample, random = SAMPLE.assign(x=SAMPLE.x**3), np.random.default_rng(1)
    if zeroed_by == "bounds":
        controls = {"sex": MARGINS["sex"], "x": (sample.w * sample.x).sum() / 3}
        steps = [{"calibrate": {"controls": controls, "bounds": [0, 5]}}]
        keys = {"design": CLUSTERED, "replicates": {"method": "bootstrap", "count": 20}}
    else:
        sample = sample.assign(
            **{f"r{r}": sample.w * random.uniform(0.5, 1.5, 480) for r in (1, 2, 3)}
        )
        sample.loc[:2, "w"], steps = 0, []
        keys = {"replicates": {"method": "brr", "columns": "r1..r3"}}
    last = {"poststratify": {"by": "age", "controls": MARGINS["age"]}}
    project = weigh(tmp_path, sample, BASE, *steps, {"factor": 2}, last, **keys)
    weights = replicates(project)
    assert (weights[weights.final_weight == 0] > 0).any().any()
    close(totals_by(project, sample, "age").T, [list(MARGINS["age"].values())] * weights.shape[1])


def test_a_missing_condition_never_passes_in_silence(tmp_path):
    sample = SAMPLE.assign(x=SAMPLE.x.mask(SAMPLE.id < 3))
    origin = {"controls_from": {"table": "sample", "where": "x > 5"}}
    for steps, keys in (
        ([], {"where": "x > 5"}),
        ([{"factor": {"value": 2, "where": "x > 5"}}], {}),
        ([{"poststratify": origin}], {}),
    ):
        assert "`where: x > 5` is missing for 2 rows" in refusal(
            weigh, tmp_path, sample, BASE, *steps, **keys
        )
    project = weigh(tmp_path, sample, BASE)
    assert "missing for 2 respondents" in warned(project.estimate, "mean", "y", where="x > 5")
    assert "missing for 2 respondents" in warned(project.test_regression, "y", where="x > 5")


def test_only_a_step_that_changes_shares_or_promised_totals_undoes_a_rake(tmp_path):
    rake = {"rake": {"controls": MARGINS}}
    assert not warned(chain, tmp_path, {"rake": rake["rake"] | {"min": 14}}, "normalize")
    assert not warned(weigh, tmp_path, SAMPLE, BASE, SHARES, {"factor": 3})
    assert "sex = m misses" in warned(
        chain, tmp_path, rake, {"normalize": {"by": "sex", "total": 9}}
    )
    assert "after 'factor'" in warned(chain, tmp_path, rake, {"factor": 3})
