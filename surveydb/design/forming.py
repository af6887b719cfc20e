"""Form a weight's design: its roster, its first stage, its replicates, and the stages below."""

from collections.abc import Callable

from surveydb.chain.context import Context
from surveydb.design.contrasts import NEGLIGIBLE, Contrasts
from surveydb.design.drawn import Paths, drawn_paths
from surveydb.design.first_stage import FirstStage, form_first_stage
from surveydb.design.replicates import make_replicates
from surveydb.design.stages import Stage, declared_stages, deepen, linked_stage
from surveydb.design.supplied import take_replicates
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.render import sql
from surveydb.engine.syntax import product, select_all
from surveydb.engine.tables import find
from surveydb.recipe.steps import Base
from surveydb.recipe.weights import DesignSpec, Weight


def design_inputs(spec: Weight) -> list[object]:
    """The parts of the recipe that the design depends on. The steps say if rows are a sample."""
    found: list[object] = [spec.design, spec.replicates]
    found += [_base(spec)] if spec.parent or spec.where else []
    return [*found, _adjustments(spec)] if spec.parent else found


def _base(spec: Weight) -> Base:
    return next((step.base for step in spec.steps if step.base), Base())


def _adjustments(spec: Weight) -> tuple[bool, bool]:
    """Whether a known factor multiplies the weights, and whether anything but `base` does."""
    kinds = {step.kind for step in spec.steps} - {"base", "assert", "impute"}
    return "factor" in kinds, bool(kinds)


def form_design(start: Callable[[], Context], spec: Weight) -> Context:
    """`start` gives a new context of the weight's units."""
    context = start()
    state, work = context.state, context.work
    own, inherited = context.units, state.design.inherited
    if spec.parent:
        stages = _linked(context, spec)
    else:
        context, stages = _root(start, context, spec)
        state = context.state
    if spec.replicates and not spec.replicates.columns:
        make_replicates(context, spec.replicates)
    contrasts = Contrasts(context, root=not spec.parent)
    deepened = deepen(context, stages, contrasts)
    keys = contrasts.apply()

    columns = [*state.design.inherited, *keys]
    columns += ["_unit"] if state.chain.replicates.made and not spec.parent else []
    if deepened or keys or work.has_temporary:
        # The roster has served. From here on the rows alone carry their place in the design.
        places = work.store("places", sql.design.roster.design_places(context.units, columns))
        work.views.clear()
        context.extend(
            sql.design.roster.with_places(own, places, [c for c in inherited if c in columns])
        )
    elif spec.parent:
        work.views.clear()
        state.view = own
    work.drop_temporary()
    state.hidden = list(dict.fromkeys([*state.hidden, *columns]))
    if spec.replicates and spec.replicates.columns:
        take_replicates(context, spec.replicates)
    if state.design.problem and not spec.replicates and not spec.parent:
        work.warning(f"Standard errors will be refused. {state.design.problem}")
    return context


def _root(
    start: Callable[[], Context], context: Context, spec: Weight
) -> tuple[Context, list[Stage]]:
    design, state, work = spec.design or DesignSpec(), context.state, context.work
    paths = drawn_paths(context, None)
    if paths and not design.given("strata", "psu"):
        return context, _as_drawn(context, spec, design, paths)
    if not paths and not spec.design and find(state.columns, "design_psu"):
        work.warning(
            "These rows come from a drawn sample but are not that sample, so its design is not "
            "known here and each row counts as a PSU. Take `from` the sample and join the rest "
            "as `responses`, or give `design`."
        )
    absent = [paths.absent()] if paths and design.psu else []
    if not state.excluded and not any(absent):
        return context, _as_declared(context, spec, design)
    said = len(work.notices)
    try:
        return context, _with_absent(context, spec, design, absent[0] if absent else None)
    except SurveyError as error:
        del work.notices[said:]
        context = start()
        stages = _as_declared(context, spec, design)  # if this fails too, the fault is elsewhere
        work.warning(
            "The rows that `where` leaves out do not fit the design, so they count as never "
            f"sampled. With them: {error.message}"
        )
        return context, stages


def _with_absent(
    context: Context, spec: Weight, design: DesignSpec, undrawn: str | None
) -> list[Stage]:
    excluded = context.state.excluded
    absent = [select_all(excluded)] if excluded else []
    if undrawn:
        rows = context.db.count(excluded) if excluded else 0
        absent.append(sql.design.roster.renumbered_below(undrawn, rows + context.state.input.rows))
    _enrol(context, sql.engine.relations.stacked(absent))
    chance = _chance(context, spec)
    if chance and not undrawn:
        context.extend(sql.design.roster.with_a_chance(context.units, chance))
    stages = _as_declared(context, spec, design, roster=True)
    number, sampled = context.db.one(sql.design.roster.roster_facts(context.units, chance))
    if number and sampled and context.state.design.census:
        raise SurveyError("every unit of the population would be in the sample.")
    if number and excluded:
        context.work.notice(
            f"{count(number, 'unit')} without a row here stay in the design, as zeros. If "
            "`where` picks the sample out of a larger table, do that in a model instead."
        )
    return stages


def _enrol(context: Context, absent: str) -> None:
    table = context.work.temporary("absent", absent, log=True)
    context.extend(sql.engine.relations.stacked([select_all(context.units), select_all(table)]))


def _first_stage(context: Context, spec: Weight, design: DesignSpec) -> FirstStage:
    """What the recipe says of the first stage."""
    return FirstStage(
        context.variables(design.strata),
        context.variables(design.psu[:1]),
        context.number(design.population[0]) if design.population else None,
        context.column(context.scope.condition(design.certainty)) if design.certainty else None,
        context.variables([design.order] if design.order else []),
        context.variables(spec.replicates.keep_apart if spec.replicates else []),
        listed=bool(spec.replicates and not spec.replicates.columns),
    )


def _as_declared(
    context: Context, spec: Weight, design: DesignSpec, *, roster: bool = False
) -> list[Stage]:
    first = _first_stage(context, spec, design)
    form_first_stage(context, first, design, roster=roster)
    return declared_stages(context, design, first)


def _as_drawn(context: Context, spec: Weight, design: DesignSpec, paths: Paths) -> list[Stage]:
    if absent := paths.absent():
        _enrol(context, absent)
    first = paths.first_stage(_first_stage(context, spec, design))
    form_first_stage(context, first, design, roster=bool(absent))
    if design.split_by or len(design.population) > 1:
        return declared_stages(context, design, first)
    return paths.stages(2)


def _linked(context: Context, spec: Weight) -> list[Stage]:
    """The parent's design goes on through the stages by which these rows were drawn within it."""
    assert spec.parent
    state, design = context.state, spec.design or DesignSpec()
    above = state.design
    if not (
        above.pending or above.largest_fraction > NEGLIGIBLE or above.loadings or above.carried
    ):
        return []
    parent = context.around.weights[spec.parent.weight].value
    if not design.split_by and (paths := drawn_paths(context, parent)):
        if absent := paths.absent_children(parent):
            _enrol(context, absent)
        return paths.stages(1)
    if state.excluded:
        _enrol(context, select_all(state.excluded))
    chance, (factor, adjusted) = _chance(context, spec), _adjustments(spec)
    sampled = bool(chance or design.split_by or factor)
    # A draw's certainties are split unless nothing at all suggests that these rows are a sample.
    if state.design.drawn and not (sampled or adjusted):
        return []
    keys = spec.parent.key or [column.name for column in parent.state.ids]
    return [linked_stage(context, keys, design.split_by, chance, only_certainties=not sampled)]


def _chance(context: Context, spec: Weight) -> str | None:
    """The column of each row's probability, as far as `base` states one that is known by now."""
    base = _base(spec)
    texts = [base.weight] if base.weight else base.probability
    if not texts and spec.parent and context.state.input.origin == "sample":
        texts = ["stage_probability"]
    try:
        numbers = [context.number(text).sql for text in texts]
    except SurveyError:  # it needs a column that `impute` will make
        return None
    if not numbers:
        return None
    column = context.new_column("e")
    value = sql.steps.base.base_weight(numbers, None) if base.weight else product(numbers)
    context.extend(sql.engine.relations.with_columns(context.units, {column: value}))
    return column
