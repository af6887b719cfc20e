"""The designs on which surveydb is compared with R's survey package.

Run this file to write tests/reference/expected.json again; that needs R with survey and jsonlite.
R gets our replicates where their construction is not unique, and adjusts them itself.
"""

import subprocess
import tempfile
from pathlib import Path

from helpers import CLUSTERED, write

REFERENCE = Path(__file__).parent / "reference"
CONTROLS = {"sex": {"f": 8300, "m": 7700}, "age": {"1": 5000, "2": 6000, "3": 5000}}
NUMERIC = CONTROLS | {"x": 130000}
ONE_STAGE = CLUSTERED | {"population": "psus"}
PAIRED = {"strata": "pair", "psu": "half"}
POSTSTRATIFY = {"poststratify": {"by": "age", "controls": CONTROLS["age"]}}
RAKE = {"rake": {"controls": CONTROLS, "tolerance": 1e-12}}


def calibrate(method, **keys):
    return {"calibrate": {"method": method, "controls": NUMERIC, "tolerance": 1e-12, **keys}}


# The design, the replicates and the adjustments of each weight.
LINEARISED = {
    "elements": ({}, None, []),
    "stratified": ({"strata": "stratum", "population": "units"}, None, []),
    "clustered": (CLUSTERED, None, []),
    "corrected": (ONE_STAGE, None, []),
    "two_stage": (
        {"strata": "stratum", "psu": ["psu", "id"], "population": ["psus", "members"]},
        None,
        [],
    ),
    "three_stage": (
        {"strata": "stratum", "psu": ["psu", "block"], "population": ["psus", "blocks", "members"]},
        None,
        [],
    ),
    "single_certainty": (
        {"strata": "lonely", "psu": "cluster", "single_psu": "certainty"},
        None,
        [],
    ),
    "single_average": ({"strata": "lonely", "psu": "cluster", "single_psu": "average"}, None, []),
    "single_centre": ({"strata": "lonely", "psu": "cluster", "single_psu": "centre"}, None, []),
    "poststratified": (ONE_STAGE, None, [POSTSTRATIFY]),
    "raked": (ONE_STAGE, None, [RAKE]),
    "linear": (ONE_STAGE, None, [calibrate("linear")]),
    "logit": (ONE_STAGE, None, [calibrate("logit", bounds=[0.6, 1.6])]),
    "truncated": (ONE_STAGE, None, [calibrate("linear", bounds=[0.85, 1.3])]),
}
MADE_BY_R = {
    "jk1": ({"psu": "cluster", "population": "100"}, {"method": "jk1"}, []),
    "jkn": (ONE_STAGE, {"method": "jkn"}, [POSTSTRATIFY]),
}
GIVEN_TO_R = {
    "jk2": (PAIRED, {"method": "jk2"}, [RAKE]),
    "brr": (PAIRED, {"method": "brr"}, []),
    "fay": (PAIRED, {"method": "fay", "rho": 0.3}, [calibrate("linear")]),
    "bootstrap": (CLUSTERED, {"method": "bootstrap", "count": 40}, [POSTSTRATIFY]),
    "sdr": (CLUSTERED, {"method": "sdr", "count": 32}, [calibrate("raking")]),
    "grouped": ({"strata": "stratum"}, {"method": "grouped", "count": 20}, []),
}
DESIGNS = LINEARISED | MADE_BY_R | GIVEN_TO_R


def project_of(folder, name, adjusted=True):
    design, replicates, steps = DESIGNS[name]
    weight = {"from": "sample", "id": "id", "design": design, "replicates": replicates}
    weight["steps"] = [{"base": {"weight": "w"}}, *(steps if adjusted else [])]
    project = write(
        folder, {"sources": {"sample": str(REFERENCE / "sample.csv")}, "weights": {name: weight}}
    )
    project.run()
    return project


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for title in GIVEN_TO_R:
            made = project_of(Path(scratch, title), title, adjusted=False)
            made.weights(replicates=True).sort_values("id").to_csv(
                Path(scratch, f"{title}.csv"), index=False
            )
        subprocess.run(["Rscript", "expected.R", scratch], cwd=REFERENCE, check=True)
