"""`eligibility` and `nonresponse`: classes, collapsing, trees."""

import numpy as np
import pandas as pd
import pytest

from surveydb import Project

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    close,
    finals,
    refusal,
    replicates,
    simulated,
    warned,
    weigh,
)


def test_by_hand(tmp_path):
    """Known units weigh 10 of 15, and respondents 3 of the 6 eligible. The duplicate is apart."""
    sample = {"id": range(6), "w": [1, 2, 3, 4, 5, 6], "status": list("rrniud")}
    project = weigh(
        tmp_path, sample, BASE, "eligibility", "nonresponse", disposition=CODES | {"duplicate": "d"}
    )
    trace = project.sql("from trace.main order by id")
    close(trace.eligibility, [1.5, 3, 4.5, 6, 0, 6])
    close(trace.nonresponse, [3, 6, 0, 6, 0, 6])
    assert list(trace.disposition)[-2:] == ["unknown", "duplicate"]


def test_size_weighted_by_hand(tmp_path):
    """NALS (15): the sum of weight x size is 10 + 40 + 90, of which 50 respond."""
    sample = {"id": [1, 2, 3], "w": [1, 2, 3], "inmates": [10, 20, 30], "status": list("rrn")}
    close(
        finals(
            weigh(tmp_path, sample, BASE, {"nonresponse": {"size": "inmates"}}, disposition=CODES)
        ),
        [2.8, 5.6],
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_class_keeps_its_weight_in_every_replicate(tmp_path, seed):
    sample = simulated(seed).query("status in ('r', 'n')")
    keys = {"design": CLUSTERED, "replicates": {"method": "bootstrap", "count": 12, "seed": seed}}
    before = replicates(weigh(tmp_path / "all", sample, BASE, **keys))
    after = replicates(
        weigh(
            tmp_path / "some",
            sample,
            BASE,
            {"nonresponse": {"by": ["sex", "age > 1"]}},
            disposition=CODES,
            **keys,
        )
    )
    classes = sample.set_index("id").eval("age > 1").astype(str) + sample.set_index("id").sex
    close(after.groupby(classes).sum(), before.groupby(classes).sum(), 1e-12)


def test_where_leaves_other_rows(tmp_path):
    sample = {"id": range(4), "w": 1, "g": list("aabb"), "status": list("rnrn")}
    close(
        finals(
            weigh(tmp_path, sample, BASE, {"nonresponse": {"where": "g = 'a'"}}, disposition=CODES)
        ),
        [2, 1],
    )


def test_missing_class_variable(tmp_path):
    sample = {"id": [1, 2, 3], "w": 1, "g": ["a", None, None], "status": list("rni")}
    message = refusal(
        weigh, tmp_path, sample, BASE, {"nonresponse": {"by": "g"}}, disposition=CODES
    )
    assert "'g' is missing for 1 unit, for example id 2" in message and "impute" in message


def test_class_without_respondents(tmp_path):
    sample = {"id": range(4), "w": 1, "g": list("aabb"), "status": list("rrnn")}
    message = refusal(
        weigh, tmp_path, sample, BASE, {"nonresponse": {"by": "g"}}, disposition=CODES
    )
    assert "g = b (in the full sample)" in message and "collapse" in message
    close(
        finals(
            weigh(
                tmp_path,
                sample,
                BASE,
                {"nonresponse": {"by": "g", "collapse": True}},
                disposition=CODES,
            )
        ),
        [2, 2],
    )


@pytest.mark.parametrize("method", ["jkn", "jk2", "brr"])
def test_class_without_respondents_in_one_replicate(tmp_path, method):
    sample = {
        "id": range(6),
        "w": [0.1, 0.2, 0.3, 0.7, 1.1, 1.3],
        "psu": [1, 2, 2, 2, 1, 1],
        "g": list("aabbbb"),
        "status": list("rrrrnn"),
    }
    keys = {"disposition": CODES, "design": {"psu": "psu"}, "replicates": {"method": method}}
    assert "g = b (in replicate" in refusal(
        weigh, tmp_path, sample, BASE, {"nonresponse": {"by": "g"}}, **keys
    )
    project = weigh(tmp_path, sample, BASE, {"nonresponse": {"by": "g", "collapse": {}}}, **keys)
    assert set(replicates(project).sum().round(9)) <= {3.7, 2.4, 5.0}


def classes_of(project):
    return project.show(sections="classes")["classes"]


def test_collapsing_follows_the_order_and_keeps_boundaries(tmp_path):
    counts = {
        "a": (1, 5, 3),
        "b": (1, 1, 2),
        "c": (1, 2, 2),
        "d": (1, 3, 4),
        "e": (1, 4, 1),
        "f": (2, 6, 1),
    }
    rows = [(name, region, place) for name, (region, place, n) in counts.items() for _ in range(n)]
    sample = pd.DataFrame(rows, columns=["g", "region", "place"]).assign(
        id=range(13), w=1, status="r"
    )
    rule = {"min_respondents": 4, "order": "place", "within": "region"}
    said = warned(
        weigh,
        tmp_path,
        sample,
        BASE,
        {"nonresponse": {"by": "g", "collapse": rule}},
        disposition=CODES,
    )
    assert "g = f" in said
    found = classes_of(Project(tmp_path)).definition.str.findall(r"g = (\w)").str.join("")
    assert sorted(found) == ["bc", "d", "ea", "f"]


def test_collapsing_by_factor(tmp_path):
    sample = {
        "id": range(12),
        "w": 1,
        "g": [1] * 4 + [2] * 4 + [3] * 4,
        "status": list("rnnnrrrrrrrn"),
    }
    project = weigh(
        tmp_path,
        sample,
        BASE,
        {"nonresponse": {"by": "g", "collapse": {"max_factor": 2}}},
        disposition=CODES,
    )
    close(classes_of(project).factor, [8 / 5, 4 / 3])


def test_later_steps_can_use_the_classes(tmp_path):
    sample = simulated()
    first = {"eligibility": {"by": "stratum", "collapse": {"min_respondents": 140}}}
    project = weigh(
        tmp_path,
        sample,
        BASE,
        first,
        {"nonresponse": {"by": "eligibility_class"}},
        disposition=CODES,
    )
    assert classes_of(project).groupby("step").size().to_dict() == {
        "eligibility": 3,
        "nonresponse": 3,
    }


def responding(seed, rows, rate):
    random = np.random.default_rng(seed)
    sample = pd.DataFrame(
        {
            "id": range(rows),
            "w": 1,
            "a": random.choice(list("pqrs"), rows),
            "b": random.integers(1, 6, rows),
            "c": random.choice(list("xyz"), rows),
        }
    )
    return sample.assign(status=np.where(random.random(rows) < rate(sample), "r", "n"))


def test_tree_recovers_planted_classes(tmp_path):
    sample = responding(
        1, 6000, lambda s: np.where(s.a.isin(["p", "s"]), np.where(s.b <= 2, 0.35, 0.6), 0.85)
    )
    tree = {"predictors": ["a", "b", "c"], "ordered": "b"}
    project = weigh(tmp_path, sample, BASE, {"nonresponse": {"tree": tree}}, disposition=CODES)
    assert list(classes_of(project).definition) == [
        "a in (p, s); b in (1, 2)",
        "a in (p, s); b in (3, 4, 5)",
        "a in (q, r)",
    ]
    close(finals(project).sum(), 6000)


@pytest.mark.parametrize(("alpha", "most"), [(0.05, 17), (0.3, 76)])
def test_tree_splits_noise_no_more_often_than_its_level(tmp_path, alpha, most):
    """200 groups of noise each grow a tree; `most` is the binomial's 99th percentile."""
    sample = responding(2, 80_000, lambda _: 0.7).assign(group=np.arange(80_000) % 200)
    tree = {"predictors": ["a", "b", "c"], "alpha": alpha, "max_depth": 1}
    found = classes_of(
        weigh(
            tmp_path,
            sample,
            BASE,
            {"nonresponse": {"by": "group", "tree": tree}},
            disposition=CODES,
        )
    )
    split = (found.definition.str.extract(r"group in \((\d+)\)")[0].value_counts() > 1).sum()
    assert (1 if alpha > 0.1 else 0) <= split <= most


def test_inverse_propensity_refuses_a_level_without_respondents(tmp_path):
    sample = responding(3, 300, lambda s: np.where(s.c == "z", 0, 0.7))
    step = {"nonresponse": {"propensity": {"predictors": "c", "use": "inverse"}}}
    assert "c = z" in refusal(weigh, tmp_path, sample, BASE, step, disposition=CODES)


def test_inverse_propensity_of_one_factor_is_the_class_adjustment(tmp_path):
    sample = responding(4, 300, lambda s: np.where(s.c == "z", 1, 0.6))
    modelled = weigh(
        tmp_path / "a",
        sample,
        BASE,
        {"nonresponse": {"propensity": {"predictors": "c", "use": "inverse"}}},
        disposition=CODES,
    )
    close(
        finals(modelled),
        finals(
            weigh(tmp_path / "b", sample, BASE, {"nonresponse": {"by": "c"}}, disposition=CODES)
        ),
    )
