"""How many PSUs a test rests on, as a whole and in each level of its variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from surveydb.analysis.estimation import Estimation, Result
from surveydb.analysis.flags import Flag, Flags
from surveydb.analysis.predictors import Term
from surveydb.analysis.statistics import Item
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import cast

LONELY = Flag(code="level in one PSU", text="a level is in one PSU: variance cannot be estimated")


@dataclass
class Footing:
    df: int
    flags: Flags

    def __and__(self, other: "Footing") -> "Footing":
        """A comparison is as weak as its weaker side."""
        more = [flag for flag in other.flags if flag not in self.flags]
        return Footing(min(self.df, other.df), self.flags + more)


class Support:
    def __init__(self, survey: OpenSurvey, used: Sequence[str], where: str | None, df: str) -> None:
        self.survey, self.where, self.df = survey, where, df
        self.used = [survey.scope.resolve(text) for text in used]

    def _results(self, by: Sequence[str], df: str) -> list[Result]:
        estimation = Estimation(self.survey, self.used, by, self.where, quiet=True)
        estimation.rows = subquery.engine.relations.rows_where(
            estimation.rows, sql.engine.checks.all_present(estimation.values)
        )
        estimation.define([Item("", None, cast("1", "double"))], "total")
        results = estimation.assessed(df, variance=False)
        for result in results:
            result["lonely"] = result["psus"] == 1 if self.survey.bare else result["in_one_psu"]
        return results

    @cached_property
    def whole(self) -> Result:
        return self._results([], self.df)[0]

    def cells(self, variables: Sequence[str]) -> dict[tuple[str, ...], Footing]:
        """By the labels of their levels."""
        return {
            tuple(r["labels"]): Footing(r["df"], [LONELY] if r["lonely"] else [r["few_psus"]])
            for r in self._results(variables, self.df)
        }

    def by_term(self, terms: Sequence[Term], references: Mapping[str, str]) -> list[Footing]:
        """A level is measured against the reference, and the intercept is all the references. In an
        interaction that holds for each cell."""
        found = [Footing(self.whole["df"], [self.whole["few_psus"]])] * len(terms)
        for predictor in dict.fromkeys(term.predictor for term in terms):
            factors = [text for text in predictor if text in references]
            cells = self.cells(factors) if factors else {}
            for at, term in enumerate(terms):
                if set(term.predictor) <= set(predictor):
                    sides = ((term.levels.get(f, references[f]), references[f]) for f in factors)
                    for cell in product(*sides):
                        found[at] &= cells.get(cell, found[at])
        return found
