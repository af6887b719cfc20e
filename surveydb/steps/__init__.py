"""One function for each kind of step. It gets a `Context` and its part of the recipe."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, cast

from surveydb.chain.context import Context

# Imported on use: some steps need numpy or scipy, which most runs can do without.
_HOMES = {
    "base": "base.base",
    "factor": "base.factor",
    "impute": "impute.impute",
    "eligibility": "nonresponse.eligibility",
    "nonresponse": "nonresponse.nonresponse",
    "poststratify": "poststratify.poststratify",
    "normalize": "poststratify.normalize",
    "rake": "rake.rake",
    "calibrate": "calibrate.calibrate",
    "trim": "trim.trim",
    "composite": "composite.composite",
    "assert": "checks.check",
    "macro": "own.own_macro",
}


def step_function(kind: str) -> Callable[[Context, Any], None]:
    module, function = _HOMES[kind].split(".")
    return cast(
        Callable[[Context, Any], None], getattr(import_module(f"{__name__}.{module}"), function)
    )
