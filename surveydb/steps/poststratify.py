"""Steps that scale each class to a total: `poststratify` and `normalize`."""

from surveydb.chain.carrying import covered_by, rescale_respondents
from surveydb.chain.classes import cell_totals, classify, members, offer_classes, record_classes
from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.model import Calibration, Terms
from surveydb.chain.terms import number_column
from surveydb.controls.preparing import prepare
from surveydb.controls.targets import conclude
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import select_all
from surveydb.recipe.steps import Normalize, Poststratify


def poststratify(context: Context, spec: Poststratify) -> None:
    where = covered_by(context, spec.covers, spec.where)
    quantity = (
        number_column(context, context.number(spec.quantity), where) if spec.quantity else None
    )
    targets = prepare(context, spec, quantity, where)
    if opposed := [term.label for term in targets.described if term.target * term.before < 0]:
        raise SurveyError(
            f"The sample's total and the control have opposite signs in {listing(opposed)}."
        )
    [block] = targets.terms.blocks
    totals = subquery.engine.relations.renamed_columns(select_all(targets.totals), ["cell"])
    context.multiply(
        context.factors(
            sql.steps.poststratify.poststratum_factors(totals, targets.table), block.key
        )
    )
    conclude(context, spec, targets)
    if spec.collapse:
        offer_classes(
            context, block, {at: term.label for at, term in enumerate(targets.described, 1)}
        )
    what = f"total of {spec.quantity}" if spec.quantity else "total"
    classes = (
        f"each of {count(len(targets.described), 'poststratum', 'poststrata')} formed from "
        f"{listing(spec.by)}"
    )
    context.state.description = (
        f"Weights are scaled so that {classes if spec.by else 'the sample'} meets its control "
        f"{what}."
    )


def normalize(context: Context, spec: Normalize) -> None:
    where = covered_by(context, spec.covers, spec.where)
    if spec.covers == "respondents":  # those without weight count too, for a mean of 1
        where = context.covered(RESPONDENTS, spec.where, weighted=False)
        rescale_respondents(context, spec.where)
    classes = classify(context, context.variables(spec.by), where)
    block = members(context, classes)
    cells = sql.chain.cells.cell_table(
        cell_totals(context, classes), classes.dictionary, block.table
    )
    factors = context.factors(
        sql.steps.normalize.normalizing_factors(cells, spec.total), classes.key
    )
    record_classes(context, sql.chain.cells.class_record(cells, factors.table, block.table, []))
    context.multiply(factors)
    state = context.state
    terms = Terms([block], context.db.count(classes.dictionary))
    state.calibrations.append(
        Calibration(terms, state.previous, state.weight if spec.covers == "frame" else None)
    )
    state.doubts = [doubt for doubt in state.doubts if doubt.excess is None or spec.where]
    _rescale_promises(context, factors.table if not spec.by and not spec.where else None)
    goal = f"add up to {spec.total:,.10g}" if spec.total else "have a mean of 1"
    state.description = f"Weights are scaled to {goal}" + (
        f" within {listing(spec.by)}." if spec.by else "."
    )


def _rescale_promises(context: Context, one_factor: str | None) -> None:
    """A change of scale leaves shares as they are, and takes limits with it."""
    for promise in context.state.promises:
        promise.relative = True
        if one_factor and not promise.terms:
            factor = context.db.value(sql.steps.normalize.common_factor(one_factor))
            promise.low, promise.high = (
                limit and limit * factor for limit in (promise.low, promise.high)
            )
