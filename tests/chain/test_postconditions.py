"""Each step is measured against what it promised, and a run that fails there publishes nothing."""

import pandas as pd
import pytest

from surveydb.chain import step as steps
from surveydb.chain.context import Context
from surveydb.cli import main
from surveydb.engine.columns import require_distinct
from surveydb.engine.errors import InternalError
from surveydb.steps import KINDS

from helpers import BASE, CLUSTERED, CODES, MARGINS, cli, close, finals, simulated, weight, write

MACRO = (
    "{% macro double(cells) %}select cell, replicate, 2 as factor from {{ cells }}{% endmacro %}"
)
MODEL = {"predictors": ["x", "sex"], "use": "inverse"}
# A step of each kind, with a condition that it must record.
CASES = [
    ("base", {"weight": "w"}, "factors applied"),
    ("factor", {"value": "x"}, "factors applied"),
    ("impute", {"variables": ["gappy"], "seed": 1}, "gaps filled"),
    ("eligibility", {"by": "sex"}, "class totals kept"),
    ("nonresponse", {"by": "age"}, "class totals kept"),
    ("nonresponse", {"propensity": MODEL}, "score equations at zero"),
    ("poststratify", {"by": "sex", "controls": MARGINS["sex"]}, "controls met"),
    ("rake", {"controls": MARGINS}, "controls met"),
    ("rake", {"controls": MARGINS, "max": 40}, "limits held"),
    ("calibrate", {"controls": MARGINS | {"x": 82_000}, "bounds": [0.5, 3]}, "bounds held"),
    ("calibrate", {"controls": MARGINS, "equal_within": "id // 2"}, "one weight in a household"),
    ("pseudo_weight", {"reference": "other", "predictors": ["sex"]}, "score equations at zero"),
    ("trim", {"max": 25}, "limits held"),
    ("trim", {"max": 25, "smooth": "none"}, "cut to the limits"),
    ("composite", {"sample": "stratum % 2", "method": "size"}, "factors applied"),
    ("normalize", {}, "totals met"),
    ("macro", {"call": "double"}, "factors applied"),
]
EACH = pytest.mark.parametrize(
    ("kind", "keys", "condition"), CASES, ids=[f"{kind}: {what}" for kind, _, what in CASES]
)


def project_with(folder, kind, keys):
    sample = simulated(rows=240, strata=4).assign(w=lambda rows: 16 + rows.id // 2 % 13)
    sample = sample.assign(gappy=sample.age.where(sample.id % 9 > 0), psu=sample.id // 2 % 2)
    sample["stratum"] = sample.id // 4 % 4  # so that the pairs of `id // 2` lie in one PSU
    if kind in ("rake", "calibrate"):
        keys = keys | {"controls": halved(keys["controls"])}
    own = [*[BASE] * (kind != "base"), {kind: keys | {"name": "checked"}}]
    made = {"design": CLUSTERED, "replicates": {"method": "fay"}}
    weights = {"main": weight(*own, disposition=CODES, **made)}
    if kind == "pseudo_weight":
        weights["other"] = weight({"base": {"weight": "w * 9"}}, **made) | {"from": "other"}
    (folder / "macros").mkdir(exist_ok=True)
    (folder / "macros" / "double.sql").write_text(MACRO)
    return write(folder, {"weights": weights}, sample=sample, other=simulated(2))


def halved(controls):
    if isinstance(controls, dict):
        return {level: halved(total) for level, total in controls.items()}
    return controls / 2


def spoil(monkeypatch, replicate):
    """Put the step's stored factors off by a thousandth in one replicate, or its only column."""
    check = steps.check

    def spoiled(context, after, *rest):
        if context.place.name == "checked":
            layers = after.chain.layers[len(context.state.chain.layers) :]
            if not layers:
                context.extend(f"select * replace (null as gappy_filled) from {context.units}")
            elif lookups := layers[-1].lookups:
                value = lookups[0].values[0]
                context.db.execute(
                    f"update {lookups[0].table} set {value} = {value} * 1.001 + 1e-3 "
                    f"where replicate = {replicate}"
                )
            else:
                column = layers[-1].columns[0] if replicate else after.weight
                context.extend(
                    f"select * replace ({column} * 1.001 as {column}) from {context.units}"
                )
        check(context, after, *rest)

    monkeypatch.setattr(steps, "check", spoiled)


def test_every_kind_of_step_has_a_case():
    assert {kind for kind, _, _ in CASES} == set(KINDS) - {"assert"}  # that changes nothing


@EACH
def test_the_conditions_are_recorded(tmp_path, kind, keys, condition):
    project = project_with(tmp_path, kind, keys)
    project.run()
    found = project.sql("from meta.postconditions where weight = 'main' and step = 'checked'")
    assert found.passed.all() and found.misfit.max() < 1e-6
    assert sorted(found.replicate[found.condition == condition]) == [0, 1, 8]


@EACH
@pytest.mark.parametrize("replicate", [0, 8])
def test_spoiled_factors_stop_the_run(tmp_path, monkeypatch, kind, keys, condition, replicate):
    project = project_with(tmp_path, kind, keys)
    spoil(monkeypatch, replicate)
    with pytest.raises(InternalError, match="postcondition") as caught:
        project.run()
    if kind not in ("base", "factor", "impute"):  # those have one column for all replicates
        assert ("replicate 8" in str(caught.value)) == (replicate == 8)


def test_a_failure_publishes_nothing_and_blames_surveydb(tmp_path, monkeypatch, capsys):
    project = project_with(tmp_path, "rake", {"controls": MARGINS})
    project.run()
    before = finals(project)
    project_with(tmp_path, "rake", {"controls": MARGINS, "max": 99})
    spoil(monkeypatch, 0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["surveydb", "run"])
    with pytest.raises(SystemExit) as ended:
        main()
    said = " ".join(capsys.readouterr().err.split())
    assert ended.value.code == 70 and "a fault in surveydb" in said
    assert "'controls met' fails in the full sample" in said
    assert project.runs().status.tolist() == ["built", "failed"]
    assert finals(project).equals(before)
    failed = project.sql("from history.postconditions where not passed")
    assert set(failed.run) == {2} and "controls met" in set(failed.condition)


def test_a_total_that_is_shown_as_reached_was_measured(tmp_path):
    """A loose tolerance leaves the totals visibly short of their controls."""
    sample = simulated().assign(
        sex=lambda s: s.sex.where(s.id % 3 > 0, s.age.map({1: "f"}).fillna("m"))
    )
    loose = {"rake": {"controls": MARGINS, "tolerance": 0.01}}
    project = write(tmp_path, {"weights": {"main": weight(BASE, loose)}}, sample=sample)
    project.run()
    rows = project.weights()
    sums = [*rows.groupby("sex").final_weight.sum(), *rows.groupby("age").final_weight.sum()]
    close(project.sql("select after from meta.classes order by class").after, sums, 1e-12)
    assert abs(sums[0] - MARGINS["sex"]["f"]) > 0.01


def test_two_internal_columns_cannot_share_a_name(tmp_path, monkeypatch):
    with pytest.raises(InternalError, match="_w0"):
        require_distinct(["id", "_w0", "_w0"])
    monkeypatch.setattr(Context, "weight_column", lambda self: "_w1")
    project = write(tmp_path, {"weights": {"main": weight(BASE, "normalize")}}, sample=simulated())
    with pytest.raises(InternalError, match="both named _w1"):
        project.run()


def test_pooled_years_meet_their_controls_in_the_exported_file(tmp_path):
    weights = {
        "first": weight(BASE, design=CLUSTERED),
        "second": weight(BASE, design=CLUSTERED) | {"from": "later"},
        "pooled": {
            "stack": ["first", "second"],
            "steps": [{"factor": 0.5}, {"rake": {"controls": MARGINS, "max": 15}}],
        },
    }
    later = simulated(2).assign(stratum=lambda rows: rows.stratum + 10)
    write(tmp_path, {"weights": weights}, sample=simulated(), later=later)
    cli(tmp_path, "run")
    cli(tmp_path, "export", "weights", "--weight", "pooled", "--output", "pooled.csv")
    rows = pd.read_csv(tmp_path / "pooled.csv")
    assert rows.final_weight.max() == pytest.approx(15)
    for variable, controls in MARGINS.items():
        close(rows.groupby(variable).final_weight.sum(), list(controls.values()), 1e-6)
