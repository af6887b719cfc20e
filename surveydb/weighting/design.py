"""Form a weight's variance strata and variance units."""

from surveydb.errors import SurveyError, count, listing
from surveydb.expressions import Expression
from surveydb.recipe.steps import Collapse
from surveydb.recipe.weights import DesignSpec, Weight
from surveydb.render import name, sql
from surveydb.tables import Table, find
from surveydb.weighting.collapse import Group, collapse
from surveydb.weighting.context import Context
from surveydb.weighting.model import Design, Layer

_NEEDED = "Every sampled unit needs its place in the design."
SINGLE_PSU_ADVICE = (
    "Under `design`, set `single_psu` to `certainty` (it adds no variance), `centre` (measure it "
    "from the mean of all PSUs; linearisation only), `average` (give it the other strata's "
    "average variance) or `merge` (join it to the next stratum)."
)


def effective_design(spec: Weight, table: Table) -> DesignSpec:
    """The recipe's design; for a drawn sample, completed from the draw."""
    design = spec.design or DesignSpec()
    if table.origin != "sample" or design.given("strata", "psu"):
        return design
    drawn: dict[str, object] = {"split_by": ["design_ssu"]}
    if not spec.parent:
        drawn |= {"strata": ["design_stratum"], "psu": ["design_psu"]}
        if "stacked" in table.extra:
            drawn["strata"] = [table.extra["stacked"], "design_stratum"]
        if find(table.columns, "design_population") and "stacked" not in table.extra:
            drawn["population"] = ["design_population"]
        else:
            drawn["certainty"] = "design_certainty"
    return design.model_copy(update={k: v for k, v in drawn.items() if not design.given(k)})


def form_design(context: Context, spec: Weight) -> None:
    design = effective_design(spec, context.state.input)
    if spec.parent:
        _inherit(context, design)
        return
    if "random size" in context.state.input.extra:
        context.work.warning(
            "A Bernoulli sample's size is random, but standard errors take it as fixed. Those of "
            "totals are right only if the weights are poststratified to the frame's counts."
        )
    made = spec.replicates and not spec.replicates.columns
    apart = context.variables(spec.replicates.keep_apart if spec.replicates else [])
    strata, psus = context.variables(design.strata), context.variables(design.psu)
    populations = [context.number(text) for text in design.population]
    order = context.variables([design.order] if design.order else [])
    certainty = (
        [context.column(context.scope.condition(design.certainty))] if design.certainty else []
    )
    used = [*strata, *psus, *populations, *order, *certainty, *apart]
    if (
        used
        and context.db.one(
            sql.offenders(context.units, context.state.ids, sql.is_missing([e.sql for e in used]))
        )[0]
    ):
        context.require_present(used, "true", _NEEDED)

    # Where each unit is its own PSU and nothing needs their list, it is not made.
    first = psus[:1]
    if not first and (made or design.pair or certainty):
        first = context.variables(column.name for column in context.state.ids)
    one = [next((e.sql for e in some), None) for some in (populations, certainty, order)]
    listed = sql.listed_psus(
        context.units, _columns(strata), _columns(first), *one, _columns(apart)
    )
    listed = context.db.temporary("listed_psus", listed)
    merged = _merged_strata(context, listed, strata, design)

    formed = context.state.design = Design(context.work.node or 0, single_psu=design.single_psu)
    if first:
        placed = context.work.store(
            "psus", sql.placed_psus(listed, merged, len(strata), first, design.pair)
        )
        formed.units = context.work.store("variance units", sql.variance_units(placed, bool(psus)))
        taken = {"_g1": "stratum", "_u1": "whole_unit", "_pending": "pending"}
        context.look_up(placed, _columns([*strata, *first]), taken)
        groups = sql.strata_of_units(formed.units)
    else:
        placed = context.work.store("strata", sql.everything(merged))
        context.look_up(placed, _columns(strata), {"_g1": "merged"})
        context.extend(sql.derive(context.units, {"_u1": "_row + 1"}))
        groups = sql.strata_of_rows(placed)
    _add_stage(context, groups, design.single_psu)
    for stage in range(2, min(max(len(psus), len(populations)), len(populations) + 1) + 1):
        _later_stage(context, stage, psus[stage - 1 : stage], populations[stage - 1 : stage])
    if certainty:
        formed.pending = sum(
            row["certain_psus"] for row in context.db.records(sql.everything(merged))
        )
        _split_certainty(context, design.split_by or design.psu[1:2], "e")
    context.state.hidden += formed.columns
    if formed.problem and not spec.replicates:
        context.work.warning(f"Standard errors will be refused. {formed.problem}")


def _columns(expressions: list[Expression]) -> list[str]:
    return [expression.sql for expression in expressions]


def _merged_strata(
    context: Context, psus: str, strata: list[Expression], design: DesignSpec
) -> str:
    table = context.db.temporary("listed_strata", sql.listed_strata(psus, strata))
    _check_population(context, sql.everything(table), "psus + certain_psus")
    merges = []
    if design.certainty or design.single_psu == "merge":
        listed = context.db.records(sql.everything(table))
        if mixed := [row["label"] for row in listed if row["partly_certain"]]:
            raise SurveyError(f"`certainty` is true for only part of a PSU in {listing(mixed)}.")
        sampled = [
            r for r in listed if r["psus"] and r["psus"] + r["certain_psus"] != r["population"]
        ]
        if design.single_psu == "merge":
            groups = [Group([r["stratum"]], [r["label"]], r["psus"]) for r in sampled]
            joined = [
                g
                for g in collapse(groups, Collapse(min_respondents=2), context.work.warning)
                if len(g.members) > 1
            ]
            merges = [(member, group.members[0]) for group in joined for member in group.members]
            if joined:
                context.work.notice(
                    f"Merged for variance: {'; '.join(g.label for g in joined[:8])}."
                )
    return context.db.temporary("merged_strata", sql.merged_strata(table, merges))


def _check_population(context: Context, strata: str, size: str) -> None:
    for label, sampled, low, high in context.db.all(sql.impossible_population(strata, size)):
        if low != high:
            raise SurveyError(f"`population` varies within {label}, from {low:g} to {high:g}.")
        raise SurveyError(
            f"`population` is {low:g} in {label}, but {sampled:,} were sampled there. "
            "It is a count of PSUs (or of that stage's units), not a sampling fraction."
        )


def _add_stage(context: Context, strata: str, single_psu: str) -> None:
    design = context.state.design
    design.groups.append(
        context.work.store("variance strata", sql.stratum_coefficients(strata, single_psu))
    )
    number, units, fraction, census, singles, examples, undefined = context.db.one(
        sql.design_summary(design.groups[-1])
    )
    first = len(design.groups) == 1
    if first:
        design.strata, design.psus, design.largest_fraction, design.census = (
            number,
            units,
            fraction,
            census,
        )
    design.census &= census
    if undefined and not design.problem:
        what = "PSU" if first else f"unit at stage {len(design.groups)}"
        verb = "has" if singles == 1 else "have"
        design.problem = (
            f"{count(singles, 'stratum', 'strata')} {verb} only one {what}: "
            f"{'; '.join(examples)}. {SINGLE_PSU_ADVICE}"
        )


def _later_stage(
    context: Context, stage: int, unit: list[Expression], population: list[Expression]
) -> None:
    above, state = f"_u{stage - 1}", context.state
    context.extend(
        sql.derive(context.units, {f"_g{stage}": above} | ({} if unit else {f"_u{stage}": "_row"}))
    )
    if unit:
        table = context.work.store(
            "stage units", sql.stage_units(context.units, above, unit[0].sql)
        )
        context.look_up(table, [above, unit[0].sql], {f"_u{stage}": "unit"})
    size = population[0].sql if population else None
    strata = sql.stage_strata(context.units, stage, size, state.design.groups[-1], state.ids)
    _check_population(context, strata, "size")
    _add_stage(context, strata, "fail" if state.design.single_psu == "fail" else "certainty")


def _split_certainty(context: Context, split_by: list[str], letter: str) -> tuple[str, str]:
    order = context.variables(split_by)
    context.require_present(order, "true", _NEEDED)
    keys = _columns(order) or [name(column.name) for column in context.state.ids]
    halves = context.work.store("halves", sql.certainty_halves(context.units, keys))
    key = context.new_column(letter)
    context.extend(sql.with_halves(context.units, halves, key))
    context.state.design.pending -= context.db.value(sql.split_count(halves))
    return halves, key


def _inherit(context: Context, design: DesignSpec) -> None:
    """A certainty PSU that was one row of the parent can be split among this weight's rows."""
    state = context.state
    if state.design.largest_fraction > 0.05 and len(state.design.groups) == 1:
        context.work.warning(
            "The parent's finite population correction (up to "
            f"{state.design.largest_fraction:.0%}) also shrinks the variance of any sampling "
            "within its units. If there is some, give the parent `strata` and `psu` without "
            "`population`, and `certainty` for take-all strata."
        )
    if not state.design.pending:
        return
    halves, key = _split_certainty(context, design.split_by, "k")
    replicates = state.chain.replicates
    if replicates.kind in ("jackknife", "dense"):
        lookup = context.factors(sql.half_factors(halves, replicates), key)
        state.chain.layers.append(Layer(sql.product(1), [lookup], kind="share"))
