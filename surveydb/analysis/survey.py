"""A stored weight, opened for analysis."""

from dataclasses import replace
from functools import cached_property

from surveydb.analysis.linearisation import Adjustments, size_problem
from surveydb.analysis.parts import Parts
from surveydb.chain.model import Linearisation, StoredWeight
from surveydb.chain.stored import OpenWeight, find_weight
from surveydb.design.variance import Source, caveats
from surveydb.engine.columns import SIGNATURE
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, count, one_of
from surveydb.engine.expressions import Scope
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import literal


def open_survey(
    db: Database, run: int, weight: str | None, variance: str | None = None
) -> "OpenSurvey":
    return OpenSurvey(db, *find_weight(db, run, weight), variance)


def confidence(level: float) -> str:
    """A confidence level, for SQL."""
    if isinstance(level, str | None) or not 0 < level < 1:
        raise SurveyError(
            f"The confidence level must be between 0 and 1, such as 0.95; got {level!r}."
        )
    return literal(float(level))


def variance_method(given: str | None) -> str | None:
    spelt = str(given).replace("linearized", "linearised")
    return one_of("variance method", spelt, ("replicates", "linearised")) if given else None


class OpenSurvey(OpenWeight):
    def __init__(
        self, db: Database, name: str, weight: StoredWeight, variance: str | None = None
    ) -> None:
        super().__init__(db, name, weight)
        self._warned: set[str] = set()
        self._critical: dict[tuple[float, float], float | None] = {}
        self._variance = variance_method(variance)

    @cached_property
    def scope(self) -> Scope:
        respondents = subquery.chain.views.respondent_rows(self.units)
        return Scope(self.db, respondents, self.columns, f"the weight '{self.name}'")

    @cached_property
    def replicated(self) -> bool:
        """Whether variances come from replicates. Raises if they cannot be had as asked."""
        count = self.chain.replicates.count
        if self._variance == "replicates" and not count:
            raise SurveyError(
                f"The weight '{self.name}' has no replicates. Add `replicates` to it, or use "
                "--variance linearised."
            )
        if count and self._variance != "linearised":
            return True
        if problem := self.design.problem or size_problem(self.state.as_ancestor(None)):
            raise SurveyError(problem)
        if self.bare:
            raise SurveyError(
                f"The weight '{self.name}' has supplied replicates and no `design`, so it cannot "
                "be linearised."
            )
        return False

    @property
    def bare(self) -> bool:
        return self.state.bare

    @property
    def only_reweighted(self) -> bool:
        """Whether its replicates are supplied, and no controls can have fixed an estimate."""
        supplied = self.replicated and self.chain.replicates.kind == "supplied"
        return supplied and not (self.state.calibrated or self.chain.replicates.fitted)

    @property
    def psus_tell(self) -> bool:
        """Where each row is a PSU and all of them are random, n says it all."""
        design, units = self.design, self.state.units
        clustered = design.psus < units.input.rows or design.largest_fraction == 1
        return clustered or design.drawn or bool(units.excluded)

    @property
    def caveats(self) -> list[Source]:
        """The sources of variance that this method leaves out or distorts."""
        return caveats(self.state.claims.sources, "replicates" if self.replicated else "linearised")

    @cached_property
    def parts(self) -> Parts:
        return Parts.of(self.state, replicated=self.replicated)

    @property
    def df(self) -> int:
        return self.parts.df[0]

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.db.messages.warning(text)

    def notice(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.db.messages.notice(text)

    def subset(self, where: str) -> str:
        """An analysis's condition. As in a recipe, one that is missing does not pass in silence."""
        condition = self.scope.condition(where).sql
        undecided = sql.analysis.rows.undecided_count(self.scope.relation, condition)
        if number := self.db.value(undecided):
            self.warn(
                f"`{where}` is missing for {count(number, 'respondent')}, who are left out. Say "
                "whether they belong, for example with coalesce(..., false)."
            )
        return condition

    @property
    def place(self) -> list[str]:
        """The columns that place a row in the design."""
        return self.design.place

    @property
    def kept(self) -> list[str]:
        """The columns that a variance needs of each row, but for those left in the input."""
        wanted = [*self.place, *((*self.chain.columns, SIGNATURE) if self.replicated else ())]
        return [column for column in dict.fromkeys(wanted) if column in self.state.units.kept]

    @cached_property
    def adjustments(self) -> Adjustments:
        return Adjustments(self.weight.table, self.state)

    @cached_property
    def linearisation(self) -> Linearisation:
        found = self.state.claims.released or self.adjustments.relations
        if found.projection or not found.size:
            return found
        solved = self.work.store("projection", self.adjustments.projection(self.db))
        return replace(found, projection=solved)

    def unit_totals(self, scores: str, *, residuals: bool = True) -> str:
        found = self.linearisation
        found = found if residuals else replace(found, projection=None)
        further = bool(found.projection or found.responders)
        if further:
            totals = sql.analysis.adjustments.residual_totals(scores, self.design, found)
        else:
            totals = sql.analysis.linearise.totals_by_unit(scores, self.design)
        return sql.analysis.linearise.unit_totals(totals, self.design, further)

    def variances(self, units: str) -> str:
        """From the deviations of replicates, or from the totals by unit."""
        if self.replicated:
            return sql.analysis.replicate.replicate_variance(units, self.parts)
        return sql.analysis.linearise.linearised_variance(units, self.parts)

    def covariances(self, units: str) -> list[tuple[int, int, int, float]]:
        """The same for each independent part and pair of statistics."""
        if self.replicated:
            return self.db.all(sql.analysis.replicate.replicate_covariance(units, self.parts))
        return self.db.all(sql.analysis.linearise.linearised_covariance(units, self.parts))

    def t(self, level: float, df: float) -> float | None:
        """The critical value of a two-sided interval; None without degrees of freedom."""
        if (level, df) not in self._critical:
            degrees = subquery.engine.relations.constants({"df": "double"}, [(df,)])
            query = sql.analysis.student.critical_values(degrees, confidence(level))
            self._critical[level, df] = self.db.one(query)[1]
        return self._critical[level, df]
