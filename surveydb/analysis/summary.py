"""What a notebook shows of a `Survey`: each weight's design, and the columns."""

from collections.abc import Sequence
from html import escape

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.messages import printable
from surveydb.engine.render import sql

MOST_COLUMNS = 30


class Summary:
    def __init__(self, title: str, surveys: Sequence[OpenSurvey]) -> None:
        self.title = f"Survey of {title}"
        self.lines = [line for survey in surveys for line in _facts(survey)]

    def as_text(self) -> str:
        return printable("\n".join([self.title, *(f"  {a:<12}{b}" for a, b in self.lines)]))

    def as_html(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(a)}</th><td {left}>{escape(b)}</td></tr>"
            for a, b in self.lines
        )
        return f"<p><b>{escape(self.title)}</b></p><table>{rows}</table>"


def _facts(survey: OpenSurvey) -> list[tuple[str, str]]:
    n, total, low, high, squares = survey.db.one(sql.analysis.rows.weight_facts(survey.units))
    design, effective = survey.design, total**2 / squares
    strata = count(design.strata, "stratum", "strata")
    clusters = count(design.psus, "PSU") if survey.psus_tell else "no clusters"
    sums = f"sum {total:,.10g}" if total >= 1e6 else f"sum {total:,.6g}"
    return [
        *([("name", survey.name)] if survey.name != "data" else []),
        ("rows", f"{n:,} with a weight, as good as {effective:,.0f} of equal weight (Kish)"),
        ("weights", f"{sums}, from {low:,.6g} to {high:,.6g}"),
        ("design", "only in the replicates" if survey.bare else f"{strata}, {clusters}"),
        ("variance", _variance(survey)),
        ("columns", listing((column.name for column in survey.columns), MOST_COLUMNS)),
    ]


def _variance(survey: OpenSurvey) -> str:
    replicates = survey.chain.replicates
    try:
        how = f"{replicates.count:,} replicates ({replicates.method})" * survey.replicated
    except SurveyError as error:
        return f"none. {error.message}"
    return f"{how or 'linearised'}, {count(survey.df, 'degree')} of freedom"
