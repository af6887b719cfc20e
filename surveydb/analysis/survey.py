"""A stored weight, opened for analysis."""

from dataclasses import replace
from functools import cached_property

from surveydb.chain.model import StoredWeight
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, count, listing, one_of, unknown
from surveydb.engine.expressions import Scope
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Column
from surveydb.store.nodes import load
from surveydb.store.runs import stages
from surveydb.store.work import Work


def weight_nodes(db: Database, run: int) -> dict[str, int]:
    return {stage.name: node for stage, node in stages(db, run).items() if stage.kind == "weight"}


def choose_weight(names: list[str], wanted: str | None) -> str:
    if wanted is None and len(names) != 1:
        raise SurveyError(
            f"Choose a weight with --weight: {listing(names, 30)}."
            if names
            else "This run has no weights."
        )
    if wanted is not None and wanted not in names:
        raise unknown("weight", wanted, names)
    return wanted or names[0]


def open_survey(
    db: Database, run: int, weight: str | None, variance: str | None = None
) -> "Survey":
    nodes = weight_nodes(db, run)
    name = choose_weight(list(nodes), weight)
    return Survey(db, name, load(db, StoredWeight, nodes[name]), variance)


class Survey:
    _opened = 0

    def __init__(
        self, db: Database, name: str, weight: StoredWeight, variance: str | None = None
    ) -> None:
        Survey._opened += 1  # two surveys on one connection need different temporary names
        self.db, self.name, self.weight, self.state = db, name, weight, weight.state
        self.work = Work(db, f"survey {Survey._opened}")
        self.design, self.chain = weight.state.design, weight.state.chain
        self.units = self.work.view(sql.chain.views.published_units(weight))
        described = [*self.state.input.columns, *self.state.added]
        self.columns = [replace(c, name=n) for c, n in zip(described, weight.names, strict=True)]
        self.columns.append(Column("final_weight", "DOUBLE"))
        self.scope = Scope(
            db,
            subquery.chain.views.respondent_rows(select_all(self.units)),
            self.columns,
            f"the weight '{name}'",
        )
        self._warned: set[str] = set()
        self._critical: dict[tuple[float, int], float | None] = {}
        self._variance = variance and one_of(
            "variance method",
            variance.replace("linearized", "linearised"),
            ("replicates", "linearised"),
        )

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
        if self.design.problem:
            raise SurveyError(self.design.problem)
        if self.bare:
            raise SurveyError(
                f"The weight '{self.name}' has supplied replicates and no `design`, so it cannot "
                "be linearised."
            )
        return False

    @property
    def bare(self) -> bool:
        """Whether supplied replicates are all that is known of the design."""
        supplied = self.chain.replicates.kind == "supplied"
        return supplied and not self.design.units and self.design.strata == 1

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.db.messages.warning(text)

    def subset(self, where: str) -> str:
        """An analysis's condition. As in a recipe, one that is missing does not pass in silence."""
        condition = self.scope.condition(where).sql
        if number := self.db.value(
            sql.analysis.estimates.undecided_count(self.scope.relation, condition)
        ):
            self.warn(
                f"`{where}` is missing for {count(number, 'respondent')}, who are left out. Say "
                "whether they belong, for example with coalesce(..., false)."
            )
        return condition

    @property
    def df(self) -> int:
        return self.state.df if self.replicated else self.design.df

    @cached_property
    def _residuals(self) -> tuple[object, object, str | None]:
        if not self.state.calibrations:
            return [], [], None
        from surveydb.analysis.residuals import projection, residual_terms

        found = residual_terms(self.state)
        table = self.work.temporary(
            "projection", projection(self.db, self.weight.table, self.state, found)
        )
        return found.blocks, found.entries, table

    def unit_totals(self, scores: str) -> str:
        return sql.analysis.linearise.unit_totals(
            scores, self.design, self.weight.table, *self._residuals
        )

    def t(self, level: float, df: int | None = None) -> float | None:
        """The critical value of a two-sided interval; None without degrees of freedom."""
        if not 0 < level < 1:
            raise SurveyError(
                f"The confidence level must be between 0 and 1, such as 0.95; got {level:g}."
            )
        key = (level, self.df if df is None else df)
        if key not in self._critical:
            self._critical[key] = self.db.value(sql.analysis.estimates.t_quantile(*key))
        return self._critical[key]
