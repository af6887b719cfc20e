"""Match the sampling units of two designs by name, for the covariance of their estimates."""

from collections.abc import Mapping
from itertools import combinations

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.flags import Flag
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.model import StoredWeight
from surveydb.chain.units import ROW_NUMBER
from surveydb.design.following import first_round, slots_of
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.render import sql, subquery
from surveydb.sampling.lineage import sources
from surveydb.store.nodes import load
from surveydb.store.work import Work


def _root(survey: OpenSurvey) -> StoredWeight:
    """The weight that formed the design."""
    weight = survey.weight
    while weight.state.link:
        weight = load(survey.db, StoredWeight, weight.state.link.node)
    return weight


def _names(survey: OpenSurvey, bare: bool) -> str:
    root = _root(survey)
    rows = subquery.chain.units.stored_units(root.table, root.state)
    return sql.analysis.rounds.unit_names(survey.design, rows, root.state.units.ids, bare)


class Overlap:
    """One design may name a PSU by its stratum too, and the other by its id alone."""

    def __init__(self, first: OpenSurvey, second: OpenSurvey) -> None:
        self.db = first.db
        names = [[_names(survey, bare) for survey in (first, second)] for bare in (False, True)]
        exact = self.db.one(sql.analysis.rounds.shared_units(*names[0]))
        bare = (
            self.db.one(sql.analysis.rounds.shared_units(*names[1]))
            if names[0] != names[1]
            else exact
        )
        self.exact = exact[0]  # units of the same full name
        self.shared, self.regrouped = bare if bare[0] > exact[0] else exact
        self.names = names[bare[0] > exact[0]]

    def covariance(self, one: Estimation, other: Estimation) -> float:
        for survey in (one.survey, other.survey):
            design = survey.design
            unnamed = len(design.groups) > 1 or _root(survey).state.units.input.origin == "sample"
            if unnamed and not design.last_group:
                raise SurveyError(
                    f"Release 0.1 made '{survey.name}', and kept no names of its sampling units. "
                    "Run the project again."
                )
        deviations = (
            sql.analysis.rounds.unit_deviations(e.statistics.unit_totals(), names, e.survey.design)
            for e, names in zip((one, other), self.names, strict=True)
        )
        return float(self.db.value(sql.analysis.rounds.shared_covariance(*deviations)))


def of_one_panel(first: OpenSurvey, second: OpenSurvey) -> bool:
    one, other = (first_round(s.design, s.chain.replicates) for s in (first, second))
    return one == other


def uncoordinated(first: OpenSurvey, second: OpenSurvey) -> Flag | None:
    """A flag for what two rounds of a panel share, and their replicates do not."""
    one, other = (slots_of(s.design, s.chain.replicates) for s in (first, second))
    if one and other and first.db.value(sql.design.following.uncoordinated_units(one, other)):
        text = "se may be too large: some shared PSUs have other replicate factors"
        return Flag(code="uncoordinated PSUs", text=text)
    layers = [*first.chain.layers, *second.chain.layers]
    if any(layer.kind == "share" for layer in layers):
        text = "se may be too large: the replicates of later stages are not coordinated"
        return Flag(code="uncoordinated stages", text=text)
    return None


def review_independence(
    work: Work, parts: Mapping[str, StoredWeight], tables: Mapping[str, set[str]]
) -> None:
    """Of the parts of a stack. `tables` has those that each one's design was formed on."""
    surveys = [OpenSurvey(work.db, title, weight) for title, weight in parts.items()]
    advice = "Weight their units together, with `from: [..., ...]` or a wider `where`."
    for first, second in combinations(surveys, 2):
        both = f"'{first.name}' and '{second.name}'"
        if of_one_panel(first, second):
            raise SurveyError(f"{both} are rounds of one panel, and not independent. {advice}")
        shared = Overlap(first, second).exact if _named(first) and _named(second) else None
        origins = (tables[s.name] | _random_draws(s) for s in (first, second))
        if (common := set.intersection(*origins)) and shared != 0:
            raise SurveyError(
                f"{both} are both from '{min(common)}', and not from separate strata of it, so "
                f"they are not independent. {advice}"
            )
        if shared and shared > min(first.design.psus, second.design.psus) / 2:
            work.warning(
                f"{both} are taken as independent, but have {count(shared, 'PSU')} of the same "
                f"name. If those are the same PSUs, the stack's standard errors are wrong. {advice}"
            )


def _named(survey: OpenSurvey) -> bool:
    """Whether its PSUs can be told from another weight's."""
    if survey.design.nameless or survey.bare:
        return False
    return bool(survey.design.units) or _root(survey).state.units.ids[0].name != ROW_NUMBER


def _random_draws(survey: OpenSurvey) -> set[str]:
    ways = sources(_root(survey).state.units.input).values()
    return {draw.name for draws in ways for draw in draws if not draw.census}
