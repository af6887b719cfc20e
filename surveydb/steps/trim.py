"""`trim`, and the limits on weights that it shares with raking and calibration."""

from dataclasses import dataclass

from surveydb.chain.carrying import covered_by
from surveydb.chain.classes import classify, members, record_classes
from surveydb.chain.context import Context
from surveydb.chain.model import Block, Doubt, Layer, Promise
from surveydb.engine.errors import SurveyError, count, listing, replicate_name
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import select_all
from surveydb.recipe.steps import Limit, Limited, Trim

MOST_PASSES = 200
REVIEWED_AT_MOST = 2_000_000  # rows x replicates
SCALED_ADVICE = "`replicate_limits: scaled` lets a unit's limits grow with its replicate factor."
SAME_LIMITS = Doubt(
    "se is distorted by limits that are the same in all replicates", "replicates", curable=False
)


@dataclass
class Limits:
    low: float | None
    high: float | None
    scaled: bool

    def __str__(self) -> str:
        ends = (("at least", self.low), ("at most", self.high))
        return " and ".join(f"{words} {limit:,.6g}" for words, limit in ends if limit is not None)


def resolve_limits(context: Context, spec: Limited, where: str) -> Limits | None:
    """Limits as numbers, from the full sample's weights as they come to the step."""

    def value(limit: Limit | None) -> float | None:
        if limit is None or limit.value:
            return limit.value if limit else None
        return float(
            context.db.value(
                sql.chain.limits.weight_statistic(context.units, context.state.weight, where, limit)
            )
        )

    low, high = value(spec.min), value(spec.max)
    if low is not None and high is not None and low > high:
        raise SurveyError(f"`min` ({low:.6g}) is above `max` ({high:.6g}).")
    return Limits(low, high, spec.replicate_limits == "scaled") if spec.min or spec.max else None


def trim(context: Context, spec: Trim) -> None:
    db, state, width = context.db, context.state, context.width
    where = covered_by(context, spec.covers, spec.where)
    limits = resolve_limits(context, spec, where)
    assert limits
    cells = members(context, classify(context, context.variables(spec.by), where))
    key = context.new_column("k")
    context.look_up(
        subquery.engine.relations.renamed_columns(select_all(cells.table), ["k1"]),
        [cells.key],
        {key: "t1"},
    )
    table = db.temporary(
        "trimmed_rows",
        sql.chain.spread.chain_rows(
            context.units, state.chain, {key: key}, sql.chain.cells.has_cell(key)
        ),
    )

    db.temporary(
        "trimming",
        sql.steps.trim.trim_start(
            sql.chain.spread.replicate_rows(table, state.chain), key, limits, cells.table, width
        ),
    )
    if spec.smooth != "none":
        _require_feasible(context, cells, limits, spec.smooth == "once")
    if spec.smooth == "full":
        _keep_totals(context, table, key, limits)
    factors = context.factors(sql.steps.trim.trim_factors("trimming", spec.smooth), key)
    context.apply(
        Layer(
            sql.steps.trim.trim_formula(key, limits, spec.smooth == "once"), [factors], kind="row"
        )
    )
    record_classes(
        context,
        sql.steps.trim.trim_record(
            context.units, key, cells.table, factors.table, state.previous, state.weight, limits
        ),
    )

    review_replicates(context, limits, key)
    if state.calibrations and context.any(sql.engine.checks.differs(state.previous, state.weight)):
        context.doubt(Doubt("linearisation ignores a trim after the controls", "linearised"))
    beyond, lightest, heaviest = db.one(
        sql.chain.limits.beyond_limits(context.units, key, state.weight, limits.low, limits.high)
    )
    if beyond:
        context.work.warning(
            f"Smoothing in one pass pushed {count(beyond, 'weight')} past the limits "
            f"({lightest:.6g} to {heaviest:.6g}). `smooth: full` avoids that."
        )
    else:
        state.promises.append(
            Promise(context.name, state.weight, key, low=limits.low, high=limits.high)
        )
    within = f"each class of {listing(spec.by)}" if spec.by else "the sample"
    state.description = (
        f"Weights are trimmed to {limits}"
        + {
            "full": f", and the others scaled so that {within} keeps its total.",
            "once": f", and the difference is spread once over the other weights of {within}.",
            "none": "; what is cut off is not made up.",
        }[spec.smooth]
    )


def _require_feasible(context: Context, cells: Block, limits: Limits, once: bool) -> None:
    for label, replicate, mean, lowest, highest in context.db.all(
        sql.steps.trim.trim_infeasible("trimming", cells.table, limits, once)
    ):
        ends = [f"a `min` of at most {lowest:.6g}"] * bool(limits.low) + [
            f"a `max` of at least {highest:.6g}"
        ] * bool(limits.high)
        inside = (limits.low or 0) <= mean <= (limits.high or mean)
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


def review_replicates(context: Context, limits: Limits, scope: str) -> None:
    """Warn if the limits cut the weights that replication enlarges, and so bias the variance."""
    state = context.state
    if limits.scaled or context.width == 1:
        return
    stride = 1 + state.input.rows * context.width // REVIEWED_AT_MOST
    undone = context.db.value(
        sql.chain.limits.replication_undone(
            context.units, state.chain, state.weight, scope, limits, stride
        )
    )
    if undone and undone > 1e-6:
        context.doubt(SAME_LIMITS)
        context.work.warning(
            f"The limits undo {100 * undone:.2g}% of the changes that the replicates make to the "
            f"weights, which can make standard errors wrong. {SCALED_ADVICE}"
        )


def _keep_totals(context: Context, table: str, key: str, limits: Limits) -> None:
    db, history = context.db, []
    for number in range(1, MOST_PASSES + 1):
        misfit, unsettled = db.one(sql.steps.trim.trim_open("trimming"))
        history.append((number, "all", misfit or 0.0))
        if not unsettled:
            context.work.record("iterations", history)
            return
        context.work.progress(f"pass {number}, misfit {misfit:.1e}")
        db.temporary("trimming", sql.steps.trim.trim_step("trimming"))
        db.temporary(
            "trimming",
            sql.steps.trim.trim_totals(
                sql.chain.spread.replicate_rows(table, context.state.chain),
                key,
                limits,
                "trimming",
                context.width,
            ),
        )
    raise SurveyError(
        f"Trimming did not settle in {replicate_name(unsettled[0])}; negative weights can cause "
        "that. Use `smooth: none`."
    )
