"""Sizes past which a job is refused at once. Each is far above real use."""

from surveydb.engine.errors import SurveyError

LIMITS = {
    "bytes in survey.yml": 2_000_000,
    "values in survey.yml": 200_000,
    "characters in survey.yml, with its aliases written out": 10_000_000,
    "bytes in a model or macro file": 2_000_000,
    "characters that a template gives": 10_000_000,
    "levels of nesting in survey.yml": 20,
    "steps in a weight": 100,
    "columns in a file": 20_000,
    "characters in a line": 20_000_000,
    "cells in a sheet": 100_000_000,
    "cells in a nearly empty sheet": 20_000_000,
    "bytes that a workbook unpacks to": 8_000_000_000,
    "replicates": 10_000,
    "control totals in a step": 100_000,
    "calibration columns": 5_000,
    "numeric calibration columns": 200,
    "levels of an analysed variable": 1_000,
    "levels of a tree predictor": 200,
    "cells in a test of association": 1_000,
    "rows that a query estimates": 100_000,
    "lines of a question in a table": 1_000,
    "columns of a table": 300,
}


def enforce(what: str, size: int, advice: str = "") -> None:
    if size > LIMITS[what]:
        raise SurveyError(
            f"Too many {what}: {size:,}; the limit is {LIMITS[what]:,}. {advice}".strip()
        )
