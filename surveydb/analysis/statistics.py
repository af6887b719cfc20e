"""The queries that lead from rows to estimates. Commands run them; stored macros keep them."""

from dataclasses import dataclass

from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.stored import with_supplied
from surveydb.chain.totals import weighted_totals
from surveydb.engine.columns import SIGNATURE
from surveydb.engine.errors import SurveyError, one_of
from surveydb.engine.render import sql
from surveydb.engine.syntax import numbered, select_all

# Rows that are joined to their supplied replicates at a time. A join that did not fit in memory
# would write all the replicates to disk.
SPAN = 1_228_800


@dataclass
class Item:
    """One statistic in every domain: see macros/analysis/statistics.sql."""

    variable: str
    level: str | None
    numerator: str
    denominator: str | None = None
    centre: str | None = None
    basis: str | None = None  # the column that says which rows count, if not the numerator

    @property
    def present(self) -> str:
        columns = [self.basis or self.numerator, self.denominator]
        return sql.engine.checks.all_present(list(filter(None, columns)))


@dataclass
class Statistics:
    survey: OpenSurvey
    rows: str  # a relation: see macros/analysis/rows.sql
    domains: int
    items: list[Item]
    formula: str  # total, ratio or sd; or query
    table: str = ""  # the relation that holds `of_full_sample`
    in_one_query: bool = False  # nothing may be run on the way
    written: str = "''"  # SQL for the user's own words, which say whether imputed values are used

    def of_full_sample(self) -> str:
        return sql.analysis.statistics.full_sample_statistics(
            self.rows, self.domains, self.items, self.formula
        )

    def recentred(self, table: str) -> str:
        return sql.analysis.statistics.recentred_statistics(
            self.rows, table, self.domains, self.items, self.formula
        )

    def deviations(self) -> str:
        """Each statistic's scaled deviation in each replicate."""
        names: dict[str, str] = {}

        def total(value: str) -> str:
            return names.setdefault(value, f"s{len(names)}")

        sums = [
            [
                total(sql.analysis.statistics.a_of(item)),
                total(sql.analysis.statistics.b_of(item)) if self.formula != "total" else "0",
                total(sql.analysis.statistics.c_of(item)) if self.formula == "sd" else "0",
            ]
            for item in self.items
        ]
        chain, values = self.survey.chain, {name: value for value, name in names.items()}
        totals = self._totals(values)
        estimates = sql.analysis.statistics.replicate_estimates(
            totals, self.table, self.domains, sums, self.formula
        )
        return sql.analysis.replicate.replicate_deviations(estimates, chain.replicates.coefficients)

    def _totals(self, values: dict[str, str]) -> str:
        units = self.survey.state.units
        if self.in_one_query or not units.derived or units.input.rows <= SPAN:
            return self._totals_within(None, values)
        spans = [range(start, start + SPAN) for start in range(0, units.input.rows, SPAN)]
        parts = [self.survey.work.temporary("part", self._totals_within(s, values)) for s in spans]
        return sql.chain.totals.added_totals(
            [select_all(part) for part in parts], numbered("d", self.domains), values
        )

    def _totals_within(self, span: range | None, values: dict[str, str]) -> str:
        survey, domains = self.survey, numbered("d", self.domains)
        rows, keys = with_supplied(survey.weight, self.rows, span), {d: d for d in domains}
        bases = {item.basis for item in self.items}
        if survey.chain.by_cell or len(bases) > 1 or None in bases:
            return weighted_totals(rows, survey.state, keys, values)
        # The indicators of one variable have few patterns, so only the weights need adding up.
        weights = weighted_totals(rows, survey.state, keys | values, {"weight": "1"})
        return sql.analysis.statistics.totals_from_patterns(weights, domains, list(values))

    def unit_totals(self) -> str:
        scores = sql.analysis.statistics.linearised_scores(
            self.rows, self.table, self.domains, self.items, self.formula, self.survey.place
        )
        return self.survey.unit_totals(scores)

    def by_unit(self) -> str:
        """What a variance is computed from: the deviations or the totals by unit."""
        return self.deviations() if self.survey.replicated else self.unit_totals()

    def variances(self) -> str:
        return self.survey.variances(self.by_unit())

    def contrast_variances(self, multipliers: str) -> str:
        own = self.survey, self.rows, self.domains, self.items, self.formula
        return Contrasts(*own, parts=self, multipliers=multipliers).variances()

    def assessed(
        self, df: str = "design", *, count_psus: bool = False, variance: bool = True
    ) -> str:
        """Each statistic with its variance, and with what is known against that."""
        survey, variances = self.survey, self.variances() if variance else None
        by_domain = one_of("--df", df, ("design", "domain")) == "domain"
        if by_domain and survey.bare:
            raise SurveyError(
                f"The weight '{survey.name}' has no `design`, so a domain's PSUs are not known."
            )
        as_pairs = survey.design.mixed or survey.replicated
        with_nonresponse = survey.state.has_nonresponse
        strata = sql.analysis.support.first_strata(survey.design, as_pairs, with_nonresponse)
        counted = survey.bare or survey.psus_tell or by_domain or count_psus
        support = self._support(strata) if counted else None
        by_weights = None
        if survey.parts.by_weights or (survey.parts.strata and not variance):
            by_weights = sql.analysis.parts.df_by_weights(
                self.table, self.rows, self.domains, *self._bases(), survey.parts
            )
        return sql.analysis.flags.assessed_statistics(
            *(self.table, variances, support, by_weights, strata),
            *(survey, self.formula, by_domain, self.written),
        )

    def _bases(self) -> tuple[list[str], list[int]]:
        """The conditions that say which rows count, and the place of each item's among them."""
        present = [item.present for item in self.items]
        bases = list(dict.fromkeys(present))
        return bases, [bases.index(basis) for basis in present]

    def _support(self, strata: str) -> str:
        (bases, places), rows = self._bases(), self.rows
        if self.survey.bare:
            signature = (
                SIGNATURE
                if SIGNATURE in self.survey.kept
                else sql.design.supplied.replicate_signature(self.survey.chain.replicates)
            )
            query = sql.analysis.support.signature_support(rows, self.domains, bases, signature)
        else:
            query = sql.analysis.support.domain_support(rows, self.domains, bases, strata)
        return sql.analysis.support.support_by_statistic(self.table, query, self.domains, places)

    def with_intervals(
        self, kind: str, interval: str, level: str, df: str = "design", *, count_psus: bool
    ) -> str:
        """`level` is SQL."""
        assessed = self.assessed(df, count_psus=count_psus)
        return sql.analysis.intervals.interval_estimates(assessed, kind, interval, level)

    @staticmethod
    def flagged(estimates: str, min_n: int, max_cv: float, min_psus: int) -> str:
        return sql.analysis.flags.flagged_estimates(estimates, min_n, float(max_cv), min_psus)


@dataclass(kw_only=True)
class Contrasts(Statistics):
    """Sums of other statistics: see macros/analysis/contrasts.sql."""

    parts: Statistics
    multipliers: str  # a relation

    def deviations(self) -> str:
        return sql.analysis.contrasts.contrast_deviations(self.parts.deviations(), self.multipliers)

    def unit_totals(self) -> str:
        return sql.analysis.contrasts.contrast_totals(self.parts.unit_totals(), self.multipliers)
