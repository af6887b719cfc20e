"""Point out controls that count units which their step does not adjust.

The units that it does adjust then stand for those as well, and every total is too large.
"""

import json
from collections.abc import Sequence
from functools import cached_property

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.controls.estimating import Origin
from surveydb.controls.keys import Controlled
from surveydb.controls.targets import Targets
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.ids import Pairs
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, negated, nested
from surveydb.engine.tables import find
from surveydb.sampling.lineage import sources

AGREEING = 0.95  # Ids name the same units if this share of them have the same levels in both.
NEAR = 0.05  # A typed total is taken for the whole sample's weight only within this share of it.
CLEARLY = 10  # It must also be this many times nearer to that than to the covered rows' weight.


def review_coverage(
    context: Context, spec: Controlled, covered: str, targets: Targets, origin: Origin | None
) -> None:
    """`covered` is the condition for the rows that the step adjusts."""
    decided = False
    if origin:
        counted = _Counted(context, spec, covered, targets, origin)
        counted.review_ineligible()
        counted.review_left_out()
        decided = counted.review_where()
    if spec.where and not decided:
        _review_total(context, spec, covered, targets)


def _population(targets: Targets) -> float | None:
    """What the covered rows will add up to, if the controls say so."""
    first = [term.target for term in targets.described if term.margin == 0]
    return sum(first) if first and not (targets.groups or targets.terms.quantity) else None


def _weights(context: Context, spec: Controlled, covered: str) -> list[tuple[float, float]]:
    """The weight inside the step's `where` and outside it, first among the dispositions that the
    step covers and then among all. Nothing if `covered` is only some of the rows inside."""
    inside, weight = context.condition(str(spec.where)), context.state.weight
    own = context.covered(RESPONDENTS if spec.covers == "respondents" else (), None)
    if context.any(all_of([own, inside, negated(nested(covered))])):
        return []
    query = sql.controls.coverage.weight_by_side
    everyone = context.covered((), None)
    return [context.db.one(query(context.units, weight, inside, rows)) for rows in (own, everyone)]


def _review_total(context: Context, spec: Controlled, covered: str, targets: Targets) -> None:
    """Where the units behind the controls are not known, only their total can show it."""
    total = _population(targets)
    if not total or not (weights := _weights(context, spec, covered)):
        return
    from_whole = min(abs(total - inside - outside) for inside, outside in weights)
    from_covered = min(abs(total - inside) for inside, _ in weights)
    inside, outside = weights[0]
    evident = from_whole <= NEAR * total and from_covered > max(CLEARLY * from_whole, 1e-3 * total)
    if evident and outside:
        context.work.warning(
            f"The controls add up to {total:,.8g}, which looks like the whole sample's weight and "
            f"not the {inside:,.8g} of the rows that meet `where: {spec.where}`. The other rows "
            f"keep their {outside:,.8g}, so they would be counted twice. If the controls include "
            "them, take them out of the controls, or drop the `where`."
        )


def _condition(scope: Scope, text: str) -> Expression | None:
    """A condition that was written for other rows, if it has a meaning for these too."""
    try:
        found = scope.condition(text)
    except SurveyError:
        return None
    return None if found.windowed else found


class _Counted:
    """The rows from which `controls_from` takes its totals."""

    def __init__(
        self, context: Context, spec: Controlled, covered: str, targets: Targets, origin: Origin
    ) -> None:
        assert spec.controls_from
        self.context, self.spec, self.given = context, spec, spec.controls_from
        self.covered, self.targets, self.origin = covered, targets, origin
        self.db, self.title = context.db, origin.scope.title
        # A unit with none of the quantity that is added up does not count.
        amount = self.given.sum and origin.scope.number(self.given.sum).sql
        self.rows = nested(
            sql.controls.coverage.counted_rows(origin.scope.relation, origin.covered, amount)
        )
        self.remedy = f"leave them out with a `where` under `{spec.origin_key}`"

    def review_ineligible(self) -> None:
        """Those among a weight's own rows, or else those that the sample found."""
        context, ineligible = self.context, sql.chain.carrying.is_one_of(["ineligible"])
        passed_over = all_of([ineligible, negated(nested(self.covered))])
        if self.spec.where:
            inside = sql.chain.carrying.may_hold(context.condition(self.spec.where))
            passed_over = all_of([passed_over, inside])
        by_frame = self.spec.covers == "frame"
        number = 0
        if self.origin.weight and not by_frame:
            number = self.db.count(subquery.engine.relations.rows_where(self.rows, ineligible))
        if number := number or self._among(context.units, passed_over):
            # Only units that still have weight can be covered.
            can_cover = self.spec.origin_key == "controls_from" and context.any(
                all_of([passed_over, context.covered((), None)])
            )
            remedy = (
                f"Give this step `covers: frame`, or {self.remedy}"
                if can_cover
                else self.remedy.capitalize()
            )
            context.work.warning(
                f"The totals of {self.title} include ineligible units ({number:,} known), which "
                "this step does not adjust. The respondents now stand for those too, so totals "
                f"are too large. {remedy}."
            )

    def review_where(self) -> bool:
        """Gives whether the rows show if the controls keep to the step's `where`."""
        context, where = self.context, self.spec.where
        if not where:
            return True
        number = self._failing(where)
        if number is None:
            if not self._same_units or self._fits_one_of_several():
                return False
            outside = negated(context.condition(where))
            number = self._among(context.units, all_of([outside, context.covered((), None)]))
        if number:
            context.work.warning(
                f"The totals of {self.title} include units that do not meet this step's "
                f"`where: {where}` ({number:,} known). The rows that do meet it now stand for "
                f"those too. Unless that is meant, {self.remedy}."
            )
        return True

    def review_left_out(self) -> None:
        """Making up for units that were left out on purpose can be right, so these are notices."""
        units, notice = self.context.state.units, self.context.work.notice
        advice = f"The sample now stands for those too. Unless that is meant, {self.remedy}."
        drawn = json.loads(units.input.extra.get("recipe", "{}"))
        own_frame = self.given.table and self.given.table == drawn.get("from")
        if own_frame and drawn.get("where") and (number := self._failing(drawn["where"])):
            notice(
                f"The totals of {self.title} include {count(number, 'unit')} that the sample's "
                f"`where: {drawn['where']}` made ineligible for the draw. {advice}"
            )
        if units.excluded and (number := self._among(units.excluded, "true")):
            notice(
                f"The totals of {self.title} include {count(number, 'sampled unit')} that the "
                f"weight's `where` left out. {advice}"
            )

    def _failing(self, text: str) -> int | None:
        """How many rows do not meet a condition, or None if they cannot tell. If no row meets it,
        its columns mean something else there, such as the year of a census."""
        if not (condition := _condition(self.origin.scope, text)):
            return None
        meeting, failing, unknown = self.db.one(
            sql.controls.coverage.rows_by_truth(self.rows, condition.sql)
        )
        return int(failing) if meeting and (failing or not unknown) else None

    def _fits_one_of_several(self) -> bool:
        """Whether the rows on each side of `where` look like a sample of the whole population, as
        two waves from one frame do."""
        total = _population(self.targets)
        if not total or not (weights := _weights(self.context, self.spec, self.covered)):
            return False
        inside, outside = weights[-1]
        return outside > total / 2 and abs(total - inside) < abs(total - inside - outside)

    def _among(self, units: str, condition: str) -> int:
        """How many of some sampled units are counted, as far as their ids show."""
        if not self.db.value(sql.engine.relations.any_row(units, condition)):
            return 0
        if not (pairs := self._same_units):
            return 0
        wanted = subquery.engine.relations.rows_where(units, condition)
        return int(self.db.value(sql.controls.coverage.units_counted(wanted, self.rows, pairs)))

    @cached_property
    def _same_units(self) -> Pairs:
        """The ids by which the sample's units are found among the rows, if there are any."""
        units, theirs = self.context.state.units, self.origin.scope.columns
        drawn = [draws[-1].id for draws in sources(units.input).values()]
        for names in [*drawn[:1], [column.name for column in units.ids]]:
            found = [(find(units.input.columns, name), find(theirs, name)) for name in names]
            pairs = [(a, b, a.textual or b.textual) for a, b in found if a and b]
            if len(pairs) == len(names) and self._agree(pairs, drawn=names in drawn):
                return pairs
        return []

    def _agree(self, pairs: Pairs, *, drawn: bool) -> bool:
        """Two files can both number their rows from 1, so equal ids alone prove nothing."""
        context, origin = self.context, self.origin
        texts = list(dict.fromkeys([*self.spec.by, *(t for m in self.given.margins for t in m)]))
        texts = texts or list(self.given.totals)

        def described(scope: Scope, condition: str, ids: Sequence[str]) -> str:
            values = [scope.resolve(text) for text in texts]
            return nested(sql.controls.coverage.unit_levels(scope.relation, condition, ids, values))

        rows, matched, agreeing = self.db.one(
            sql.controls.coverage.agreement(
                described(context.scope, self.covered, [own.name for own, _, _ in pairs]),
                described(origin.scope, "true", [other.name for _, other, _ in pairs]),
                pairs,
            )
        )
        if matched == rows and (drawn or not texts) and not origin.foreign:
            return True
        return bool(texts and matched > rows / 2 and agreeing >= AGREEING * matched)
