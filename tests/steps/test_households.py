"""`equal_within` together with a step's `where`."""

import pandas as pd

from helpers import BASE, CODES, close, finals, warned, weight, write


def test_a_where_that_splits_households_is_warned_of(tmp_path):
    sample = pd.DataFrame({"id": range(12), "w": 10, "sex": list("ffmfmmmffmmf")})
    sample = sample.assign(home=sample.id // 3, status=list("rrrrrnrrrrrr"))

    def run(where):
        step = {"where": where, "equal_within": "home", "controls": {"sex": {"f": 55, "m": 50}}}
        main = weight(BASE, {"calibrate": step}, disposition=CODES)
        project = write(tmp_path, {"weights": {"main": main}}, sample=sample)
        return project, warned(project.run)

    assert "of 3 groups of `equal_within`, for example home 0" in run("id % 3 < 2")[1]
    project, said = run("home < 3")
    assert "equal_within" not in said
    weights = finals(project)
    homes = weights.groupby(weights.index // 3)
    close(homes.min(), homes.max())
