"""The estimates that a recipe names, which are stored with each run."""

from typing import TYPE_CHECKING, Any

from surveydb.analysis.estimates import COLUMNS, estimate
from surveydb.analysis.request import Request
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.model import StoredWeight
from surveydb.store.work import Work

if TYPE_CHECKING:
    from surveydb.recipe.model import Flags, NamedEstimate


def request_for(spec: "NamedEstimate", **flags: Any) -> Request:
    return Request(
        spec.statistic,
        spec.variables,
        spec.by,
        spec.where,
        spec.at,
        spec.level,
        spec.interval,
        df=spec.df,
        plausible=spec.plausible,
        standard=spec.standardise,
        **flags,
    )


def domain_text(by: list[str], values: tuple[Any, ...]) -> str | None:
    return ", ".join(f"{text} = {value}" for text, value in zip(by, values, strict=False)) or None


def store_estimate(
    work: Work, spec: "NamedEstimate", flags: "Flags", title: str, weight: StoredWeight
) -> int:
    survey = OpenSurvey(work.db, title, weight, spec.variance)
    rows = estimate(survey, request_for(spec, **flags.model_dump())).data
    survey.work.drop_temporary()
    work.record(
        "estimates",
        [
            (at, title, spec.statistic, domain_text(spec.by, row), *row[-len(COLUMNS) :])
            for at, row in enumerate(rows, 1)
        ],
    )
    return len(rows)
