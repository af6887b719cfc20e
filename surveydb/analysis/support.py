"""How many PSUs a model rests on, as a whole and in each level of its predictors."""

from collections.abc import Sequence
from functools import cached_property

from surveydb.analysis import flags
from surveydb.analysis.estimation import Estimation, Item
from surveydb.analysis.flags import Result
from surveydb.analysis.survey import Survey
from surveydb.render import sql, subquery

LONELY = "a level is in one PSU: variance cannot be estimated"


class Support:
    def __init__(self, survey: Survey, used: Sequence[str], where: str | None, df: str) -> None:
        self.survey, self.where, self.df = survey, where, df
        self.used = [survey.scope.resolve(text) for text in used]

    def _results(self, by: Sequence[str], df: str) -> list[Result]:
        estimation = Estimation(self.survey, self.used, by, self.where, quiet=True)
        estimation.rows = subquery.filtered(estimation.rows, sql.all_present(estimation.values))
        estimation.define([Item("", None, sql.as_number("1"))], "total")
        results = estimation.results(df, variance=False)
        for result in results:
            result["lonely"] = result["psus"] == 1 if self.survey.bare else result["in_one_psu"]
        return results

    @cached_property
    def whole(self) -> Result:
        return self._results([], self.df)[0]

    def by_term(self, factors: Sequence[str], names: Sequence[str]) -> dict[str, list[str]]:
        """Each term's flags. A level is measured against the reference, and shares its doubts."""
        found: dict[str, list[str]] = {names[0]: []}
        df = self.whole["df"]
        for factor in factors:
            reference, *others = (
                (
                    f"{factor} = {r['labels'][0]}",
                    [LONELY] if r["lonely"] else flags.few_psus(r | {"df": df}),
                )
                for r in self._results([factor], "design")
            )
            found[names[0]] += reference[1]
            found |= {name: own + reference[1] for name, own in others}
        return found
