"""What is asked of an estimate, and setting up its statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.plausible import Versions, refuse_ranges
from surveydb.analysis.quantiles import Quantiles
from surveydb.analysis.standard import Margins, Standard
from surveydb.analysis.statistics import Item
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, one_of
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.syntax import split_outside

STATISTICS = ("mean", "total", "proportion", "ratio", "quantile", "sd", "sql")


@dataclass
class Request:
    statistic: str
    variables: Sequence[str]
    by: Sequence[str] = ()
    where: str | None = None
    at: Sequence[float] = (0.5,)
    level: float = 0.95
    interval: str = "logit"
    min_n: int = 30
    max_cv: float = 0.3
    min_psus: int = 0
    df: str = "design"
    plausible: bool = False
    standard: Margins | None = None

    def review_standard(self) -> None:
        if self.standard is not None and self.statistic not in ("mean", "proportion", "ratio"):
            raise SurveyError("Only a mean, a proportion or a ratio can be standardised.")

    def versions(self) -> tuple[list[str], list["Request"]]:
        """What its variables are called together, and a request for each plausible value."""
        size = 2 if self.statistic == "ratio" else 1
        listed = list(self.variables)
        if len(listed) == 1 and self.statistic != "sql":
            listed = split_outside(listed[0], ",")
        found = Versions(listed, [*self.by, self.where], size)
        return found.titles, [
            replace(
                self,
                variables=variables,
                by=[found.text(text, at) for text in self.by],
                where=self.where and found.text(self.where, at),
                plausible=False,
            )
            for at, variables in enumerate(found.listed)
        ]


def define(survey: OpenSurvey, request: Request) -> tuple[Estimation, Quantiles | None]:
    """Set up the statistics that a request asks for, short of their variances."""
    statistic, variables = one_of("statistic", request.statistic, STATISTICS), request.variables
    if not variables or (statistic == "ratio" and len(variables) != 2):
        raise SurveyError(
            "`ratio` takes a numerator and a denominator."
            if statistic == "ratio"
            else "Name a variable to estimate."
        )
    refuse_ranges([*variables, *request.by, request.where], (c.name for c in survey.columns))
    request.review_standard()
    standard = None if request.standard is None else Standard.of(survey, request.standard)
    resolve = survey.scope.resolve if statistic == "proportion" else survey.scope.number
    values = [resolve(text) for text in variables]
    classes = [standard.value] if standard else []
    estimation = Estimation(survey, [*values, *classes], request.by, request.where)
    class_column = estimation.values.pop() if standard else ""
    named = list(zip(variables, estimation.values, strict=True))
    domains, shares = len(request.by), None
    if statistic == "ratio":
        items = [Item("/".join(variables), None, *estimation.values)]
    elif statistic == "proportion":
        items = [
            item
            for value, (_, column) in zip(values, named, strict=True)
            for item in level_items(estimation, value, column)
        ]
    elif statistic == "sd":
        means = estimation.add_domain_values(
            sql.analysis.rows.domain_means(estimation.rows, domains, estimation.values),
            len(named),
        )
        items = [
            Item(text, None, column, centre=mean)
            for (text, column), mean in zip(named, means, strict=True)
        ]
    elif statistic == "quantile":
        shares = Quantiles(estimation, variables, request.at)
        items = shares.items
    else:
        items = [Item(text, None, column) for text, column in named]
    if standard:
        standard.define(estimation, items, class_column)
    else:
        estimation.define(items, statistic if statistic in ("total", "sd") else "ratio")
    return estimation, shares


def level_items(estimation: Estimation, value: Expression, column: str) -> list[Item]:
    most = limits.LIMITS["levels of an analysed variable"]
    levels = estimation.db.all(
        sql.analysis.rows.levels_of(estimation.rows, column, value.column, most + 1)
    )
    limits.enforce(
        "levels of an analysed variable",
        len(levels),
        f"'{value.text}' has at least that many; group it.",
    )
    return [
        Item(
            value.text,
            label,
            sql.analysis.rows.level_indicator(column, value.column, code),
            basis=column,
        )
        for code, label in levels
    ]
