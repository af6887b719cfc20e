"""The benchmark's recipe, and the two commands that are timed."""

import json
from pathlib import Path

from measure import SURVEYDB

RUN = [SURVEYDB, "run"]
ESTIMATE = [SURVEYDB, "estimate", "mean", "income", "--by", "region", "--format", "csv"]
RAKE = {"rake": {"controls": "controls"}}


def write_recipe(
    folder: Path,
    last_step: dict = RAKE,
    *,
    source: str = "sample.parquet",
    settings: dict | None = None,
    **changes: object,
) -> None:
    weight = {
        "from": "sample",
        "id": "id",
        "design": {"strata": "stratum", "psu": "psu"},
        "disposition": {
            "column": "status",
            "respondent": "rr",
            "nonrespondent": "nr",
            "ineligible": "in",
            "unknown": "uk",
        },
        "replicates": {"method": "jk2"},
        "steps": [
            {"base": {"weight": "base_weight"}},
            {"eligibility": {"by": ["region", "urban"]}},
            {"nonresponse": {"by": ["region", "urban"]}},
            last_step,
        ],
    }
    recipe = {
        "sources": {"sample": source, "controls": "controls.csv"},
        "weights": {"person": weight | changes},
        "settings": settings,
    }
    (folder / "survey.yml").write_text(json.dumps(recipe, indent=2))
