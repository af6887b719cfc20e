"""Match the sampling units of two designs by name, for the covariance of their estimates."""

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.survey import Survey
from surveydb.errors import SurveyError
from surveydb.render import sql, subquery
from surveydb.store.nodes import load
from surveydb.weighting.model import StoredWeight


def _root(survey: Survey) -> StoredWeight:
    """The weight that formed the design."""
    weight = survey.weight
    while weight.state.link:
        weight = load(survey.db, StoredWeight, weight.state.link.node)
    return weight


def unit_names(survey: Survey) -> str:
    root = _root(survey)
    rows = subquery.stored_units(root.table, root.state)
    return sql.unit_names(survey.design, rows, root.state.ids)


def covariance_by_name(one: Estimation, other: Estimation) -> float:
    for survey in (one.survey, other.survey):
        design = survey.design
        unnamed = len(design.groups) > 1 or _root(survey).state.input.origin == "sample"
        if unnamed and not design.last_group:
            raise SurveyError(
                f"Release 0.1 made '{survey.name}', and kept no names of its sampling units. Run "
                "the project again."
            )
    deviations = (
        sql.unit_deviations(e.unit_totals(), unit_names(e.survey), e.survey.design)
        for e in (one, other)
    )
    return float(one.db.value(sql.shared_covariance(*deviations)))
