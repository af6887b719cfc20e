"""Statistics of weighted totals by domain, with their variances and covariances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from surveydb.analysis.survey import Survey
from surveydb.engine.errors import SurveyError, count, one_of
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql


@dataclass
class Item:
    """One statistic in every domain: see macros/analysis/estimates.sql."""

    variable: str
    level: str | None
    numerator: str
    denominator: str | None = None
    centre: str | None = None
    basis: str | None = None  # the column that says which rows count, if not the numerator

    @property
    def present(self) -> str:
        columns = [self.basis or self.numerator, self.denominator]
        return sql.engine.checks.all_present(filter(None, columns))

    @property
    def parts(self) -> list[str]:
        """When a row counts, and its a, b and c."""
        return [
            sql.analysis.estimates.item_part(part, self.numerator, self.denominator, self.centre)
            for part in ("present", *"abc")
        ]


class Estimation:
    """The respondents in scope, with domains d1, d2, ... and values y1, y2, ..."""

    def __init__(
        self,
        survey: Survey,
        values: Sequence[Expression],
        by: Sequence[str] = (),
        where: str | None = None,
        *,
        quiet: bool = False,
    ) -> None:
        self.survey, self.db = survey, survey.db
        self.domains = [survey.scope.resolve(text) for text in by]
        self.values = [f"y{at}" for at in range(1, len(values) + 1)]
        columns = {f"d{at}": domain.sql for at, domain in enumerate(self.domains, 1)}
        columns |= {name: value.sql for name, value in zip(self.values, values, strict=True)}
        keep = dict.fromkeys(
            [*survey.design.columns, *(survey.chain.columns if survey.replicated else ())]
        )
        condition = survey.subset(where) if where else None
        self.rows = survey.work.temporary(
            "rows", sql.analysis.estimates.analysed_rows(survey.units, columns, keep, condition)
        )
        numbers = {
            name: value
            for name, value in zip(self.values, values, strict=True)
            if value.sql.endswith("::double")
        }
        for value, bad in zip(
            numbers.values(),
            self.db.one(sql.analysis.estimates.infinite_counts(self.rows, numbers))
            if numbers
            else (),
            strict=True,
        ):
            if bad:
                raise SurveyError(
                    f"'{value.text}' is infinite or not a number for {count(bad, 'respondent')}. "
                    "To leave out a division by 0, write nullif(divisor, 0)."
                )
        if (
            by
            and not quiet
            and (
                outside := self.db.value(
                    sql.analysis.estimates.missing_domain_count(self.rows, len(by))
                )
            )
        ):
            self.db.messages.notice(
                f"{count(outside, 'respondent')} with a missing {' or '.join(by)} left out."
            )

    def add_domain_values(self, query: str, number: int) -> list[str]:
        """Give each row its domain's values from a query of (domain, item, value)."""
        self.rows = self.survey.work.temporary(
            "rows",
            sql.analysis.estimates.with_domain_values(self.rows, query, len(self.domains), number),
        )
        return [f"v{at}" for at in range(1, number + 1)]

    def define(self, items: Sequence[Item], formula: str) -> None:
        self.items, self.formula = [item.parts for item in items], formula
        self.bases = [item.present for item in items]
        query = items and sql.analysis.estimates.full_sample_statistics(
            self.rows, len(self.domains), self.items, formula
        )
        if query:
            self.statistics = self.survey.work.temporary("statistics", query)
        if not query or not self.db.count(self.statistics):
            raise SurveyError(
                "No respondent with a weight has a value here, so there is nothing to estimate."
            )
        if self.db.value(sql.analysis.estimates.any_cancelled(self.statistics)):
            query = sql.analysis.estimates.recentred_statistics(
                self.rows, self.statistics, len(self.domains), self.items, formula
            )
            self.statistics = self.survey.work.temporary("statistics", query)

    def deviations(self) -> str:
        """A query of each statistic's scaled deviation in each replicate."""
        used = {"total": 1, "ratio": 2, "sd": 3}[self.formula]
        names: dict[str, str] = {}
        sums = [
            [names.setdefault(part, f"s{len(names)}") for part in parts[1 : used + 1]]
            + ["0"] * (3 - used)
            for parts in self.items
        ]
        keys = {f"d{at}": f"d{at}" for at in range(1, len(self.domains) + 1)}
        chain = self.survey.chain
        totals = sql.chain.totals.weighted_totals(
            self.rows, chain, keys, {name: part for part, name in names.items()}
        )
        estimates = sql.analysis.estimates.replicate_estimates(
            totals, self.statistics, len(keys), sums, self.formula
        )
        return sql.analysis.replicate.replicate_deviations(estimates, chain.replicates.coefficients)

    def unit_totals(self) -> str:
        scores = sql.analysis.estimates.linearised_scores(
            self.rows,
            self.statistics,
            len(self.domains),
            self.items,
            self.formula,
            self.survey.design,
        )
        return self.survey.unit_totals(scores)

    def results(
        self, df: str = "design", *, count_psus: bool = False, variance: bool = True
    ) -> list[dict[str, Any]]:
        """Each statistic with its variance, and with what it rests on: see `domain_support`."""
        survey = self.survey
        if not variance:
            query = sql.engine.relations.constants(
                {"stat": "integer", "variance": "double", "dropped": "bigint"}, []
            )
        elif survey.replicated:
            query = sql.analysis.replicate.replicate_variance(self.deviations())
        else:
            query = sql.analysis.linearise.linearised_variance(self.unit_totals())
        results = self.db.records(
            sql.analysis.estimates.with_variance(
                self.statistics, query, survey.design.groups[0], self.domains
            )
        )
        by_domain = one_of("--df", df, ("design", "domain")) == "domain"
        if by_domain and survey.bare:
            raise SurveyError(
                f"The weight '{survey.name}' has no `design`, so a domain's PSUs are not known."
            )
        support = self._support(by_domain or count_psus)
        for result in results:
            psus, own, freedom = support.get(result["stat"], (None, 0, None))
            result.update(psus=psus, freedom=freedom, df=survey.df)
            if by_domain:
                result.update(df=min(own, survey.df), freedom=None)
        return results

    def _support(self, needed: bool) -> dict[int, list[Any]]:
        survey, design, domains = self.survey, self.survey.design, len(self.domains)
        bases = list(dict.fromkeys(self.bases))
        # Where each row is a PSU and all of them are random, n says it all.
        telling = design.psus < survey.state.input.rows or design.largest_fraction == 1
        telling |= design.drawn or bool(survey.state.excluded)
        if survey.bare:
            query = sql.analysis.support.signature_support(
                self.rows, domains, bases, survey.chain.replicates
            )
        elif telling or needed:
            as_pairs = design.mixed or survey.replicated
            query = sql.analysis.support.domain_support(self.rows, domains, bases, design, as_pairs)
        else:
            return {}
        places = [bases.index(basis) for basis in self.bases]
        found = self.db.all(
            sql.analysis.support.support_by_statistic(self.statistics, query, domains, places)
        )
        return {stat: rest for stat, *rest in found}

    def covariances(self) -> dict[tuple[int, int], float]:
        replicated = self.survey.replicated
        query = (
            sql.analysis.replicate.replicate_covariance(self.deviations())
            if replicated
            else sql.analysis.linearise.linearised_covariance(self.unit_totals())
        )
        return {(a, b): value for a, b, value in self.db.all(query)}
