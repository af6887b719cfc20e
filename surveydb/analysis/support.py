"""How many PSUs a test rests on, as a whole and in each level of its variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from surveydb.analysis.estimation import Estimation, Result
from surveydb.analysis.flags import Flags
from surveydb.analysis.statistics import Item
from surveydb.analysis.survey import Survey
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import cast

LONELY = "a level is in one PSU: variance cannot be estimated"


@dataclass
class Footing:
    df: int
    flags: Flags

    def __and__(self, other: "Footing") -> "Footing":
        """A comparison is as weak as its weaker side."""
        return Footing(min(self.df, other.df), self.flags + other.flags)


class Support:
    def __init__(self, survey: Survey, used: Sequence[str], where: str | None, df: str) -> None:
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

    def levels(self, variable: str) -> dict[str, Footing]:
        """By the name of its term, in the levels' order."""
        return {
            f"{variable} = {r['labels'][0]}": Footing(
                r["df"], [LONELY] if r["lonely"] else [r["few_psus"]]
            )
            for r in self._results([variable], self.df)
        }

    def by_term(self, factors: Sequence[str], names: Sequence[str]) -> dict[str, Footing]:
        """A level is measured against the reference, and the intercept is all the references."""
        found = dict.fromkeys(names, Footing(self.whole["df"], [self.whole["few_psus"]]))
        for factor in factors:
            (_, reference), *others = self.levels(factor).items()
            for name, own in [(names[0], reference), *others]:
                if name in found:
                    found[name] &= own & reference
        return found
