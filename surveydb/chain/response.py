"""Response as a further stage of sampling: see macros/chain/response.sql.

It adds to the variance only where the design has a finite population correction, or certainties.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.model import Adjustment, State
from surveydb.design.contrasts import NEGLIGIBLE
from surveydb.design.variance import Source, source
from surveydb.engine.columns import PROBE, RESPONSE_CLASS
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, negated, nested, product

NOT_RESPONDING = ("nonrespondent", "unknown")
MOST_PATTERNS = 255
LARGEST_MOVE = 0.95
SHORTFALL = 1.3  # a move that is cut by more than this factor leaves its variance far too small


@dataclass(frozen=True)
class Response:
    """What a step adds to the variance."""

    sources: list[Source] = field(default_factory=list)
    adjustment: Adjustment = field(default_factory=Adjustment)  # with only its stage
    layer: Layer | None = None  # moves the respondents in the replicates
    rate: str | None = None  # the two columns of `Carrying`
    counted: str | None = None

    def after(self, state: State) -> State:
        """The state with these replicates and sources."""
        carrying = replace(
            state.carrying,
            response_rate=self.rate or state.carrying.response_rate,
            counted=self.counted or state.carrying.counted,
        )
        design = state.design
        if self.adjustment.stage and (design.census or design.response_df):
            design = replace(
                design, census=False, response_df=self.sources[0].df or design.response_df
            )
        return replace(
            state,
            chain=state.chain.then(self.layer),
            design=design,
            carrying=carrying,
            claims=state.claims.adding(*self.sources),
        )


def has_correction(state: State) -> bool:
    design = state.design
    return bool(design.largest_fraction or design.pending or design.loadings or design.carried)


def in_classes(
    context: Context, covered: str, givers: str, classes: str, rate: str | None = None
) -> Response:
    """Of a step that moves the weight of `givers` to the other rows that it covers.

    A model gives each row its `rate`. Otherwise it is that of the row's class, within which the
    variance is then measured.
    """
    if not has_correction(context.state):
        return Response([source("nonresponse", context.place.name)])
    weighted = sql.chain.response.response_rate(context.state.weight, classes, covered, givers)
    takers = all_of([covered, negated(givers)])
    cluster = _cluster(context, takers, all_of([covered, givers]))
    found = _responding(context, context.units, takers, cluster, classes, rate or weighted, False)
    return _response(context, found, fitted=False)


def before_fit(context: Context, where: str | None, factors: Callable[[], str]) -> State:
    """The state for a step that makes respondents stand for the others.

    It counts the nonresponse that no earlier step has. `factors` makes a table of the step's own,
    which show who responded less than the rest of their stratum.
    """
    state = context.state
    if not (has_correction(state) and context.any(_not_responding())):
        return state
    waiting = context.any(all_of([sql.chain.carrying.has_weight(state), _not_responding()]))
    takers = context.covered(RESPONDENTS, where)
    cluster = _cluster(context, takers, _not_responding())
    among = _known_rows(context, where)
    found = _implied(context, takers, among, cluster, None, waiting)
    if _has_any(context, found, sql.chain.response.is_corrected(NEGLIGIBLE)):
        table = factors()
        if not (waiting or context.db.value(sql.chain.response.factors_vary(table))):
            return state
        found = _implied(context, takers, among, cluster, table, waiting)
    elif not waiting:
        return state
    response = _response(context, found, fitted=True, first=waiting)
    state = response.after(state)
    if not response.adjustment.stage:
        return state
    return replace(state, claims=state.claims.adjusted(response.adjustment))


def with_unadjusted(context: Context) -> State:
    """A finished weight, with the variance of nonresponse as omitted if no step has counted it."""
    state = context.state
    replaced = nested(sql.chain.carrying.is_replaced(state))
    waiting = all_of([sql.chain.carrying.has_weight(state), _not_responding(), negated(replaced)])
    if not (has_correction(state) and context.any(waiting)):
        return state
    found = _implied(context, context.covered(RESPONDENTS, None), "true", ["_row"], None, True)
    left_out = _has_any(context, found, sql.chain.response.matters(NEGLIGIBLE))
    context.work.drop_temporary()
    if not left_out:
        return state
    return replace(state, claims=state.claims.adding(source("unadjusted nonresponse")))


def _not_responding() -> str:
    return sql.chain.carrying.is_one_of(NOT_RESPONDING)


def _known_rows(context: Context, where: str | None) -> str:
    """A step's `where`, if it is known for all who did not respond."""
    if not where:
        return "true"
    condition = context.condition(where)
    unknown = negated(sql.engine.checks.all_present([nested(condition)]))
    return "true" if context.any(all_of([_not_responding(), unknown])) else condition


def _has_any(context: Context, table: str, condition: str) -> bool:
    return bool(context.db.value(sql.engine.relations.any_row(table, condition)))


def _implied(
    context: Context, takers: str, among: str, cluster: list[str], factors: str | None, first: bool
) -> str:
    """The responding rows, with the rates that their strata and a fit's factors imply.

    If this is not the `first` step to count their response, a small further loss is left out."""
    units = subquery.chain.response.with_implied_rates(
        context.units, takers, among, factors, context.state.carrying, first, NEGLIGIBLE
    )
    return _responding(context, units, takers, cluster, RESPONSE_CLASS, PROBE, True)


def _responding(
    context: Context,
    units: str,
    takers: str,
    cluster: list[str],
    classes: str,
    rate: str,
    fit: bool,
) -> str:
    """A table of the responding rows."""
    query = sql.chain.response.responding_units(
        units, context.ids, context.state, takers, classes, nested(rate), cluster, fit
    )
    return context.work.temporary("responding", query, log=True)


def _cluster(context: Context, takers: str, givers: str) -> list[str]:
    """What responds: a household that gets one weight, a cluster that acts as one, or a row."""
    state = context.state
    if context.place.households:
        keys = [key.sql for key in context.variables(context.place.households)]
        return [*keys, sql.chain.response.row_without(keys)]
    within_parent = "_parent" in state.units.hidden and not state.design.shared
    for key in [sql.chain.response.last_unit(state.design), *["_parent"] * within_parent][::-1]:
        if context.db.value(sql.chain.response.responds_as_one(context.units, key, takers, givers)):
            return [key]
    return ["_row"]


def _response(context: Context, responding: str, *, fitted: bool, first: bool = True) -> Response:
    state, name = context.state, context.place.name
    units, classes, lacking, largest, alone = context.db.one(
        sql.chain.response.response_facts(responding)
    )
    sources = [source("nonresponse", name, max(units - classes, 0) * first or None)]
    if alone > 0.5:
        sources.append(source("nonresponse with one respondent", name))
    if not units:
        return Response(sources * first)
    replicates = state.chain.replicates
    moves = bool(replicates.count) and lacking > NEGLIGIBLE
    lines = min((1 << max(replicates.count - 1, 1).bit_length()) - 1, MOST_PATTERNS)
    step = sum(replicates.coefficients) ** -0.5 if moves else 0.0
    if largest * step > SHORTFALL:
        sources.append(source("nonresponse with too few replicates", name))
    query = sql.chain.response.response_moves(
        responding, f"response {context.number}", lines, step, LARGEST_MOVE
    )
    table = context.work.store("response", query)

    def column(letter: str, value: str, otherwise: object) -> str:
        made = context.new_column(letter)
        context.add_values(table, {made: value}, otherwise)
        return made

    # Weights that share a step share its stage, so that their errors are correlated.
    stage = -(context.work.node or 10**9 + context.number)
    adjustment = Adjustment(
        stage=stage, responder=column("k", "responder", 0), response=column("x", "loading", 0.0)
    )
    layer = None
    if moves:
        signs = sql.chain.response.response_signs(lines, replicates.count)
        lookup, move = context.factors(signs, column("k", "line", 0)), column("x", "move", 0.0)
        moved = formula(sql.chain.response.moved_weight, move=move)
        layer = Layer(moved, [lookup], [move], moves_share=True)
    rate = context.add(product([state.carrying.response_rate, column("e", "rate", 1.0)]), "x")
    counted = None
    if fitted:
        now = column("e", "counted", False)
        counted = context.add(sql.chain.response.either(state.carrying.counted, now), "k")
    return Response(sources, adjustment, layer, rate, counted)
