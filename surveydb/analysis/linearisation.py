"""Linearisation through the steps whose factors depend on the sample.

Each such step, an adjustment, has chosen coefficients so that some equations hold:

    sum of (after - kept) x = targets

A sampling unit therefore moves an estimate twice: by its own scores, and by what it adds to those
equations, which moves the coefficients. The second is the regression that residuals take out. The
adjustments are undone last first, because each one's coefficients move the equations of those that
follow. Together they are one linear map, the projection, which depends on the weight alone.

The steps of a parent, of a stack's parts, and of a weight that gives controls are followed too.
The relations are described in macros/analysis/adjustments.sql.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from surveydb.chain.model import Adjustment, Ancestor, Block, Linearisation, State
from surveydb.chain.terms import term_values
from surveydb.design.model import Design
from surveydb.engine.database import Database
from surveydb.engine.limits import LIMITS
from surveydb.engine.render import sql
from surveydb.engine.syntax import product, select_all

Entries = list[tuple[str, str]]  # a row's term and its value there, both as SQL
Followed = Callable[[str, Adjustment], bool]  # from the table of an adjustment's rows


def size_problem(weight: Ancestor) -> str | None:
    """Why the regression is too large to be solved, if it is."""
    size = sum(own.terms.count for own in weight.adjustments if own.terms and own.meets_controls)
    if size > (most := LIMITS["calibration columns"]):
        return (
            f"Too many calibration columns: {size:,}; the limit is {most:,}. Standard errors then "
            "need replicates."
        )
    return next(filter(None, map(size_problem, weight.ancestors)), None)


@dataclass
class _Model:
    """An adjustment's place among all terms, and its entries in a row."""

    adjustment: Adjustment
    start: int
    size: int = 0
    blocks: list[Block] = field(default_factory=list)
    moments: Entries = field(default_factory=list)
    fitted: Entries = field(default_factory=list)  # its side of the equations
    direct: Entries = field(default_factory=list)  # what a row adds to them by being sampled
    passed_on: Entries = field(default_factory=list)  # the same if an earlier step moves its weight


def _model(adjustment: Adjustment, start: int, exact: bool) -> _Model:
    """The textbooks, and R, weight a fit's regression by the weights before it, and ignore its
    limits. That is near enough if only calibrations follow. Other steps need the `exact`
    derivative: a trim, say, cuts just those weights that the fit raised most."""
    moved = adjustment.before
    if exact and adjustment.sensitivity:
        moved, adjustment = adjustment.sensitivity, replace(adjustment, free=adjustment.uncapped)
    model, terms = _Model(adjustment, start), adjustment.terms
    if not terms:
        return model
    before, after, kept = adjustment.before, adjustment.after, adjustment.kept
    model.size, model.blocks = terms.count, list(terms.blocks)
    direct = sql.analysis.adjustments.net_of(after, kept)
    passed_on = sql.analysis.adjustments.net_of(product([after, adjustment.free]), kept)
    for term, value in term_values(terms, start):
        x = "1" if terms.quantity else value  # a factor does not depend on what is added up
        model.moments.append((term, sql.analysis.adjustments.regression_weight(moved, after, x)))
        model.fitted.append((term, product([after, value])))
        model.direct.append((term, product([direct, value])))
        model.passed_on.append((term, product([passed_on, value])))
    if groups := adjustment.groups:
        # Shares leave each group's total as uncertain as it was: a further term puts that back.
        model.blocks.append(block := Block(groups.key, groups.table, 1, f"_h{start + 1}"))
        group = sql.chain.terms.shifted_term(block.columns[0], start + terms.count)
        for entries in (model.direct, model.passed_on):
            entries.append((group, product([-1, before, terms.quantity])))
        model.size += int(max(group for _, group, _ in adjustment.shares))
    return model


def _times(entries: Entries, factors: list[str | None]) -> Entries:
    return [(term, product([value, *factors])) for term, value in entries]


def _stacked(queries: list[str]) -> str | None:
    return sql.engine.relations.stacked(queries) if queries else None


@dataclass
class _Reach:
    """Queries of a weight's moments and of its responders."""

    moments: list[str] = field(default_factory=list)
    responders: list[str] = field(default_factory=list)


class Adjustments:
    """All of a weight's. Those that are not `followed` are taken as fixed."""

    def __init__(self, table: str, state: State, followed: Followed = lambda *_: True) -> None:
        self._followed, self._size = followed, 0
        self._models: list[_Model] = []  # each after those that it depends on
        self._totals: list[str] = []
        self._crossed: list[str] = []
        reach = self._visit(state.as_ancestor(table), table, (0, 0), False)
        self.relations = Linearisation(
            self._size, _stacked(reach.moments), _stacked(self._totals), _stacked(reach.responders)
        )

    def _visit(self, weight: Ancestor, table: str, first: tuple[int, int], exact: bool) -> _Reach:
        """`first` is what stacks have added to the numbers of its strata and units."""
        table = weight.table or table
        first = first[0] + weight.first_group, first[1] + weight.first_unit
        several = sum(bool(own.terms) for own in weight.all_adjustments) > 1

        def exact_at(at: int) -> bool:
            later = weight.adjustments[at:]
            capped = several and any(own.uncapped for own in later)
            return exact or capped or not all(own.is_calibration for own in later)

        above = _Reach()
        for ancestor in weight.ancestors:
            theirs, down = (
                self._visit(ancestor, table, first, exact_at(0)),
                sql.analysis.adjustments.handed_down,
            )
            above.moments += [down(query, ["term"], ancestor, table) for query in theirs.moments]
            above.responders += [
                down(query, ["stage", "unit"], ancestor, table) for query in theirs.responders
            ]
        models = [
            self._add(own, table, first, exact_at(at)) for at, own in enumerate(weight.adjustments)
        ]
        blocks = [block for model in models for block in model.blocks]

        def rows(entries: Entries, keep: list[str] | None = None) -> str:
            return sql.analysis.adjustments.row_entries(table, blocks, entries, keep or [])

        # A limit cuts the rows that it holds off from the coefficients of all earlier steps.
        limits: list[str | None] = []
        moments: Entries = []
        passed_on: Entries = []
        pairs = []
        for model in models:
            passed_on += _times(model.passed_on, limits)
            pairs += _pairs(moments, model.passed_on)
            pairs += [] if model.adjustment.slopes else _pairs(model.moments, model.fitted)
            moments = _times(moments, [model.adjustment.free]) + model.moments
            limits.append(model.adjustment.free)
        if pairs:
            sums = sql.chain.terms.term_sums(select_all(table), blocks, pairs)
            self._crossed.append(sql.engine.relations.chosen_columns(sums, ["a", "b", "value"]))
        if direct := [entry for model in models for entry in model.direct]:
            entries = rows(direct, weight.design.place)
            self._add_equations(above, entries, rows(passed_on), weight.design, first)

        reach = _Reach([rows(moments)] if moments else [], list(above.responders))
        for query in above.moments:
            free = product(limits)
            own = sql.analysis.adjustments.free_rows(query, table, free) if free else query
            reach.moments.append(own)
        for at, model in enumerate(models):
            if model.adjustment.stage:
                responders = sql.analysis.adjustments.responders_of(table, model.adjustment)
                reach.responders.append(responders)
                # Who responds moves this step's fit and all later ones, but not its own targets.
                later = [entry for other in models[at + 1 :] for entry in other.direct]
                if moved := model.fitted + later:
                    totals = sql.analysis.adjustments.response_totals(responders, rows(moved))
                    self._totals.append(totals)
        return reach

    def _add(
        self, adjustment: Adjustment, table: str, first: tuple[int, int], exact: bool
    ) -> _Model:
        if adjustment.terms and not self._followed(table, adjustment):
            adjustment = replace(adjustment, terms=None, errors=None, origin=None)
        origin = adjustment.origin
        reach = self._visit(origin, table, first, True) if origin else _Reach()
        model = _model(adjustment, self._size, exact)
        self._models.append(model)
        self._size += model.size
        if origin:
            entries = sql.analysis.adjustments.counted_entries(
                adjustment.counted, origin.table or table, model.start, origin.design.place
            )
            self._add_equations(reach, entries, entries, origin.design, first)
        if adjustment.errors:
            self._totals.append(
                sql.analysis.adjustments.error_totals(adjustment.errors, model.start)
            )
        return model

    def _add_equations(
        self, earlier: _Reach, direct: str, passed_on: str, design: Design, first: tuple[int, int]
    ) -> None:
        """Record what moves some equations: sampling units, responders and earlier steps."""
        self._totals.append(sql.analysis.adjustments.design_totals(direct, design, *first))
        if responders := _stacked(earlier.responders):
            self._totals.append(sql.analysis.adjustments.response_totals(responders, direct))
        if moments := _stacked(earlier.moments):
            self._crossed.append(sql.analysis.adjustments.crossed_entries(moments, passed_on))

    def projection(self, db: Database) -> str:
        """A query of it."""
        from surveydb.analysis.projection import projection

        crossed = [db.arrays(query) for query in self._crossed]
        models = [(m.adjustment, m.start, m.size) for m in self._models if m.size]
        return select_all(db.show("projection_entries", projection(models, crossed)))


def _pairs(moments: Entries, entries: Entries) -> list[tuple[str, str, str]]:
    return [(a, b, product([one, other])) for a, one in moments for b, other in entries]
