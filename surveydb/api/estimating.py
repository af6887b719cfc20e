"""Estimates with their standard errors."""

from collections.abc import Sequence
from typing import Annotated, Any

from surveydb.api.options import (
    Argument,
    Freedom,
    Level,
    Location,
    MaxCv,
    MinN,
    MinPsus,
    Names,
    OfRun,
    Option,
    Plausible,
    Standardise,
    Variance,
    Weight,
    Where,
    as_condition,
    as_list,
)
from surveydb.api.reading import Reading, T, chart_path, thresholds
from surveydb.engine.errors import SurveyError


class Estimating(Reading[T]):
    def estimate(
        self,
        statistic: Annotated[str, Argument("mean, total, proportion, ratio, quantile, sd or sql.")],
        variables: Annotated[
            Names,
            Argument(
                "Columns or expressions. For ratio, numerator and denominator; for sql, a query."
            ),
        ],
        *,
        weight: Weight = None,
        by: Annotated[Names, Option("Domains.", tip="Repeat it, or write a,b.", commas=True)] = (),
        where: Where = None,
        at: Annotated[
            float | Sequence[float],
            Option("Probabilities of quantiles.", tip="Default: 0.5.", metavar="P", commas=True),
        ] = 0.5,
        variance: Variance = None,
        level: Level = 0.95,
        interval: Annotated[
            str,
            Option(
                "For proportions: logit, wald or korn-graubard. For quantiles: woodruff, the "
                "default there, or r-survey."
            ),
        ] = "logit",
        plausible: Plausible = False,
        standardise: Standardise = None,
        chart: Annotated[
            Location | None,
            Option("Draw them with their intervals, as .svg, .png or .pdf.", metavar="FILE"),
        ] = None,
        min_n: MinN = None,
        max_cv: MaxCv = None,
        min_psus: MinPsus = None,
        df: Freedom = "design",
        run: OfRun = None,
    ) -> T:
        """A statistic with its standard error and interval, overall or by domain."""
        from surveydb.analysis.estimates import estimate
        from surveydb.analysis.request import Request

        path = chart_path(chart) if chart else None
        with self._reading(run) as (db, found):
            survey = self._survey(db, found, weight, variance)
            request = Request(
                statistic,
                as_list(variables),
                as_list(by),
                as_condition(where),
                _probabilities(at),
                level,
                interval,
                df=df,
                plausible=plausible,
                standard=self._standard(standardise, survey),
                **thresholds(found, min_n=min_n, max_cv=max_cv, min_psus=min_psus),
            )
            rows = estimate(survey, request)
            if path:
                from surveydb.report.intervals import draw_estimates

                with self._draft(db, path) as draft:
                    draw_estimates(rows, request, survey.columns, draft)
            return self._table(rows)


def _probabilities(at: Any) -> list[float]:
    try:
        return [float(p) for p in as_list(at)]
    except ValueError as error:
        raise SurveyError("`at` takes probabilities between 0 and 1, such as 0.5.") from error
