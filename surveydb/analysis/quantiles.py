"""Quantiles, with intervals carried over from the share of units below them (Woodruff 1952)."""

from collections.abc import Sequence

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.statistics import Item
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql

INTERVALS = ("woodruff", "r-survey")


class Quantiles:
    """Its `items` are the share up to each quantile; then, if there are ties, each share below."""

    def __init__(
        self, estimation: Estimation, variables: Sequence[str], at: Sequence[float]
    ) -> None:
        if not at or not all(0 <= p <= 1 for p in at):
            raise SurveyError("--at takes probabilities between 0 and 1, such as 0.5.")
        db, columns = estimation.db, estimation.values
        self.domains = len(estimation.domains)
        query = sql.analysis.quantiles.weighted_distributions(
            estimation.rows, self.domains, columns
        )
        self.table = db.temporary("distributions", query)
        wanted = [(variable, float(p)) for variable in range(len(variables)) for p in at]
        self.wanted = sql.analysis.quantiles.wanted_quantiles(
            [(item, variable + 1, p) for item, (variable, p) in enumerate(wanted, 1)]
        )
        ties = db.value(sql.engine.relations.any_row(self.table, "tied"))
        self.twin = len(wanted) * ties
        wanted *= 1 + ties
        found = estimation.add_domain_values(
            sql.analysis.quantiles.weighted_quantiles(
                self.table, self.domains, self.wanted, self.twin
            ),
            len(wanted),
        )
        self.items = []
        for (variable, p), quantile in zip(wanted, found, strict=True):
            share = sql.analysis.quantiles.at_most_indicator(columns[variable], quantile)
            self.items.append(Item(variables[variable], repr(p), share, basis=columns[variable]))

    def from_shares(self, shares: str, interval: str) -> str:
        return sql.analysis.quantiles.woodruff_estimates(
            shares, self.table, self.domains, self.wanted, self.twin, interval
        )
