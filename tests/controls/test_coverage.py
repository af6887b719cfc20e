"""Controls that count units which their step does not adjust."""

import numpy as np
import pandas as pd
import pytest

from helpers import BASE, close, finals, notices, warned, weight, write

STATUS = {"column": "status", "respondent": ["open"], "ineligible": ["closed"]}
FRAME = pd.DataFrame({"id": range(400)}).assign(
    band=lambda rows: np.random.default_rng(1).integers(1, 4, 400),
    status=lambda rows: np.where(rows.id % 5 == 0, "closed", "open"),
    sales=lambda rows: np.where(rows.status == "open", 3, 0),
    large=lambda rows: rows.id < 40,
)
QUARTER = FRAME[::4].assign(w=4)
FIRMS = FRAME[:76].assign(w=lambda rows: np.where(rows.large, 1, 10))  # 40 and 360 in all


def run(folder, *steps, sample, frame=FRAME, others=None, **keys):
    weights = (others or {}) | {"main": weight(BASE, *steps, **keys)}
    project = write(folder, {"weights": weights}, sample=sample, frame=frame)
    return project, warned(project.run)


def banded(origin=None, **keys):
    return {"poststratify": {"by": "band", "controls_from": origin or {"table": "frame"}, **keys}}


def test_the_ineligible_units_of_a_samples_own_frame(tmp_path):
    def drawn(step, **keys):
        draw = {"from": "frame", "id": "id", "method": "srs", "n": 200, "seed": 1, **keys}
        main = {"from": "drawn", "disposition": STATUS, "steps": ["base", step]}
        recipe = {"samples": {"drawn": draw}, "weights": {"main": main}}
        project = write(tmp_path / str(len(keys)), recipe, frame=FRAME)
        return project, warned(project.run)

    assert "Give this step `covers: frame`, or leave them out" in drawn(banded())[1]
    assert not drawn(banded(covers="frame"))[1]
    project, said = drawn(banded({"table": "frame", "where": "status = 'open'"}))
    assert not said
    close(finals(project).sum(), 320)
    project, said = drawn(banded(), where="status = 'open'")
    assert not said and "80 units that the sample's `where" in notices(project)


def test_ineligible_units_are_found_by_id_only_if_the_ids_name_the_same_units(tmp_path):
    def said(step, frame=FRAME):
        return run(tmp_path, step, sample=QUARTER, frame=frame, disposition=STATUS)[1]

    rake = {"rake": {"controls_from": {"table": "frame", "margins": ["band"]}}}
    assert "ineligible units (20 known)" in said(rake)
    assert not said(rake, FRAME.assign(band=FRAME.band.values[::-1]))
    assert not said(banded({"table": "frame", "sum": "sales"}, quantity="sales"))
    own = {"weight": "main", "step": "base"}
    assert "ineligible units (20 known)" in said(banded(own | {"covers": "frame"}))
    assert not said(banded(own))


def test_units_that_the_weights_where_left_out_get_a_notice(tmp_path):
    project, said = run(tmp_path, banded(), sample=QUARTER, where="status = 'open'")
    assert not said and "20 sampled units that the weight's `where`" in notices(project)


def test_units_outside_the_steps_where(tmp_path):
    def calibrated(frame=FRAME, **keys):
        origin = {"table": "frame", "margins": ["band"], **keys}
        step = {"calibrate": {"where": "not large", "controls_from": origin}}
        return run(tmp_path, step, sample=FIRMS, frame=frame)

    assert "`where: not large` (40 known)" in calibrated()[1]
    assert "`where: not large` (40 known)" in calibrated(FRAME[["id", "band"]])[1]
    assert "the whole sample's weight" in calibrated(FRAME[["band"]])[1]
    project, said = calibrated(where="not large")
    assert not said
    close(finals(project).sum(), 400)


def test_each_wave_may_be_fitted_to_the_whole_frame(tmp_path):
    waves = FRAME[::2].assign(w=4, wave=lambda rows: 1 + rows.id % 4 // 2)
    steps = [banded(where=f"wave = {wave}", name=f"wave_{wave}") for wave in (1, 2)]
    assert not run(tmp_path, *steps, sample=waves)[1]
    assert not run(tmp_path, *steps, sample=waves, frame=FRAME.assign(wave="census"))[1]


def test_a_reference_that_is_wider_than_the_steps_where(tmp_path):
    def said(**keys):
        reference = {"weight": "other", **keys}
        step = {"where": "not large", "reference": reference, "categorical": ["band"]}
        other = {"from": "frame", "id": "id", "replicates": {"method": "grouped", "count": 4}}
        others = {"other": other | {"steps": [{"base": {"weight": 20}}]}}
        volunteers = QUARTER.assign(id=QUARTER.id + 10_000)  # none of them is in the reference
        return run(tmp_path, {"pseudo_weight": step}, sample=volunteers, others=others)[1]

    assert "a `where` under `reference`" in said()
    assert not said(where="not large")


@pytest.mark.parametrize(
    ("total", "warns"), [(400, True), (360, False), (380, False), (900, False)]
)
def test_a_typed_total_that_is_the_whole_samples(tmp_path, total, warns):
    step = {"poststratify": {"where": "not large", "controls": {"total": total}}}
    assert ("counted twice" in run(tmp_path, step, sample=FIRMS)[1]) == warns
