"""`trim`: hold weights between limits."""

from typing import Literal, Self

from pydantic import model_validator

from surveydb.chain.carrying import covered_by
from surveydb.chain.classes import MOST_LINEARISED, class_terms, classify, members
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.limits import SCALED_ADVICE, Limited, Limits, reviewed_limits
from surveydb.chain.model import Adjustment, Block, Claims, Terms
from surveydb.chain.postconditions import OfRows, OfTotals, Postcondition
from surveydb.chain.step import COVERS, Covers, Outcome
from surveydb.design.variance import source
from surveydb.engine.errors import SurveyError, count, listing, replicate_name
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import product, select_all
from surveydb.recipe.spec import Exprs, option

MOST_PASSES = 200
_CLASSES = "trimming"  # a temporary table: see macros/steps/trim.sql


class Trim(Limited):
    """Hold weights between limits."""

    formula = "w′ = min(max(c × w, low), high), with c for each class"

    by: Exprs = option([], "Classes that each keep their total.")
    smooth: Literal["full", "once", "none"] = option(
        "full", "Keep totals and limits; spread the excess in one pass; or drop the excess."
    )
    covers: Covers = option("respondents", COVERS)

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.given("min", "max"):
            raise ValueError("Give `min`, `max` or both.")
        return self

    @property
    def classes(self) -> list[str]:
        """No weight moves between the groups in which the limits are measured."""
        return list(dict.fromkeys([*self.limits_by, *self.by]))

    def apply_limited(self, context: Context) -> Outcome:
        db, state, once = context.db, context.state, self.smooth == "once"
        where, carrying = covered_by(context, self.covers, self.where)
        limits = self.limits(context, *self.measured(context, where))
        cells = members(context, classify(context, context.variables(self.classes), where))
        key = context.new_column("k")  # the class: all its dispositions share one c
        by_cell = subquery.engine.relations.renamed_columns(select_all(cells.table), ["k1"])
        context.look_up(by_cell, [cells.key], {key: "t1"})
        covered = sql.chain.cells.has_cell(key)
        columns = list(limits.columns.values())
        rows = sql.chain.spread.chain_rows(context.units, state.chain, covered, [key, *columns])
        rows = sql.chain.spread.replicate_rows(db.temporary("trimmed_rows", rows), state.chain)

        cut = sql.steps.trim.totals_after_cut(rows, key, limits, cells.table, context.width)
        db.temporary(_CLASSES, cut)
        if self.smooth != "none":
            _require_feasible(context, cells, limits, once)
        passes = _keep_totals(context, rows, key, limits) if self.smooth == "full" else []
        factors = context.factors(sql.steps.trim.trimming_factors(_CLASSES, self.smooth), key)
        trimmed = (
            formula(sql.steps.trim.once_trimmed_weight, key=key, limits=limits)
            if once
            else formula(sql.steps.trim.trimmed_weight, key=key, limits=limits)
        )
        layer = Layer(trimmed, [factors], columns, "row")
        weight = context.weight_after(layer)
        record = sql.steps.trim.trim_record(
            context.units, key, cells.table, factors.table, state.weight, weight, limits
        )
        terms = class_terms(context, cells)
        claims = _claims(context, limits, layer, weight, key)
        return Outcome(
            self._sentence(limits),
            layer,
            [("iterations", passes), ("classes", record)],
            [cells],
            weight=weight,
            carrying=carrying,
            claims=self._linearised(context, claims, limits, terms, weight, key),
            postconditions=self._postconditions(limits, terms, key),
            terms=terms,
        )

    def _postconditions(self, limits: Limits, terms: Terms, key: str) -> list[Postcondition]:
        kept = OfTotals("class totals kept", terms)
        if self.smooth == "full":
            return [kept, limits.held(key)]
        cut = OfRows("cut to the limits", sql.steps.trim.cut_misfit(key, limits, self.smooth))
        return [kept, cut] if self.smooth == "once" else [cut]

    def _linearised(
        self, context: Context, claims: Claims, limits: Limits, terms: Terms, weight: str, key: str
    ) -> Claims:
        """A weight at a limit no longer follows the steps before. The others keep the total."""
        before = context.state.weight
        if not context.any(sql.engine.checks.differs(before, weight)):
            return claims
        free = context.add(sql.chain.postconditions.is_free(key, limits, weight), "x")
        if self.smooth == "none":
            return claims.adjusted(Adjustment(free=free))
        if terms.count > MOST_LINEARISED:
            fixed = source("trim in many classes", context.place.name)
            return claims.adjusted(Adjustment(free=free)).adding(fixed)
        sensitive = context.add(product([weight, free]), "x")
        return claims.adjusted(Adjustment(terms, sensitive, weight, kept=before, free=free))

    def _sentence(self, limits: Limits) -> str:
        within = f"each class of {listing(self.classes)}" if self.classes else "the sample"
        smoothing = {
            "full": f", and the others scaled so that {within} keeps its total.",
            "once": f", and the difference is spread once over the other weights of {within}.",
            "none": "; what is cut off is not made up.",
        }
        return f"Weights are trimmed to {limits}{smoothing[self.smooth]}"


def _claims(context: Context, limits: Limits, layer: Layer, weight: str, key: str) -> Claims:
    state = context.state
    claims = reviewed_limits(context, state.claims, limits, layer, weight, key)
    beyond, lightest, heaviest = context.db.one(
        sql.chain.limits.beyond_limits(context.units, key, weight, limits)
    )
    if not beyond:
        return claims.promising(limits.promise(context.place.name, weight, key))
    context.work.warning(
        f"Smoothing in one pass pushed {count(beyond, 'weight')} past the limits "
        f"({lightest:.6g} to {heaviest:.6g}). `smooth: full` avoids that."
    )
    return claims


def _require_feasible(context: Context, cells: Block, limits: Limits, once: bool) -> None:
    for label, replicate, mean, inside, lowest, highest in context.db.all(
        sql.steps.trim.infeasible_class(_CLASSES, cells.table, limits, once)
    ):
        ends = [f"a `min` of at most {lowest:.6g}"] if limits.low else []
        ends += [f"a `max` of at least {highest:.6g}"] if limits.high else []
        advice = (
            "No weight there is left to take the difference in one pass; use `smooth: full`."
            if inside
            else f"Feasible are {' and '.join(ends)}, or broader classes."
        )
        raise SurveyError(
            f"Weights of {limits} cannot keep the total of the class '{label}' in "
            f"{replicate_name(replicate)}, whose mean weight is {mean:.6g}. {advice}"
            + (f" {SCALED_ADVICE}" if replicate and not limits.scaled else "")
        )


def _keep_totals(
    context: Context, rows: str, key: str, limits: Limits
) -> list[tuple[int, str, float]]:
    """Search for each class's c. Returns the record of the passes."""
    db, history = context.db, []
    totals = sql.steps.trim.totals_at_scale(rows, key, limits, _CLASSES, context.width)
    for number in range(1, MOST_PASSES + 1):
        misfit, unsettled = db.one(sql.steps.trim.unsettled_replicates(_CLASSES))
        history.append((number, "all", misfit or 0.0))
        if not unsettled:
            return history
        context.work.progress(f"pass {number}, misfit {misfit:.1e}")
        db.temporary(_CLASSES, sql.steps.trim.next_scales(_CLASSES))
        db.temporary(_CLASSES, totals)
    raise SurveyError(
        f"Trimming did not settle in {replicate_name(unsettled[0])}; negative weights can cause "
        "that. Use `smooth: none`."
    )
