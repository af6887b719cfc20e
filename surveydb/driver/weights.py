"""Build one weight node by node: its units, its design, each step, and the stored result."""

from collections.abc import Callable
from functools import partial

from surveydb.chain.carrying import find_revived
from surveydb.chain.context import Context, Surroundings
from surveydb.chain.model import State, StepRecord, StoredWeight
from surveydb.chain.units import assemble
from surveydb.design.forming import design_inputs, form_design
from surveydb.driver.finish import finish
from surveydb.engine.errors import SurveyError, located
from surveydb.engine.library import Library
from surveydb.engine.render import sql
from surveydb.recipe.load import ProjectFiles
from surveydb.recipe.spec import meaning
from surveydb.recipe.steps import Assert, ControlledStep, Limited, OwnMacro, Step, StepSpec
from surveydb.recipe.weights import Weight
from surveydb.steps import step_function
from surveydb.steps.trim import SAME_LIMITS
from surveydb.store.nodes import Built, Nodes, Stage
from surveydb.store.work import Work

_UNIT_KEYS = ("from_", "where", "responses", "id", "parent", "disposition")


def build_weight(
    nodes: Nodes,
    files: ProjectFiles,
    name: str,
    around: Surroundings,
    until: str | None,
    force: str | None,
) -> Built[StoredWeight]:
    spec = files.recipe.weights[name]
    earlier: dict[str, State] = {}

    def stage(
        place: Stage,
        make: Callable[[Work], State],
        parts: dict[str, object],
        parents: dict[str, int],
        unsteady: str | None = None,
    ) -> Built[State]:
        built = nodes.build(place, State, make, parts, parents, force or unsteady)
        if built.reused:
            for view, query in built.value.statements:
                nodes.db.create("or replace temp view", view, query)
        return built

    with located(files.place("weights", name)):
        parents = {n: around.tables[n].node for n in (*spec.from_, *filter(None, [spec.responses]))}
        columns = [column for n in parents for column in around.tables[n].value.columns]
        if spec.parent:
            parents[spec.parent.weight] = around.weights[spec.parent.weight].node
            columns += around.weights[spec.parent.weight].value.state.columns
        definition = meaning([getattr(spec, key) for key in _UNIT_KEYS], columns)
        current = stage(
            Stage("units", name, "(units)"),
            lambda work: assemble(work, spec, around),
            {"its definition": definition},
            parents,
        )
    if spec.from_:
        with located(
            files.place(
                "weights", name, "replicates" if spec.replicates and not spec.design else "design"
            )
        ):
            make = partial(_design, spec=spec, state=current.value, around=around)
            parts: dict[str, object] = {"its definition": meaning(design_inputs(spec), columns)}
            current = stage(
                Stage("design", name, "(design)"), make, parts, {"its units": current.node}
            )

    records = []
    chain = spec.chain()
    for done, (step_name, step, at) in enumerate(chain, 1):
        with located(
            files.place("weights", name, "steps", -1 if at is None else at)
            + f" ({name}.{step_name})"
        ):
            before = current.value
            needed = step.kind == "macro" and any(_needs_others(s) for _, s, _ in chain[done:])
            make = partial(
                _step,
                name=step_name,
                step=step,
                state=before,
                around=around,
                earlier=earlier,
                needed=needed,
            )
            parts, unsteady = _own_code(step, around.macros)
            parts["its definition"] = [step_name, step.kind, meaning(step.spec, before.columns)]
            parts |= {"its limits": True} if step.spec.given("replicate_limits") else {}
            parts |= {"the steps after it": needed} if needed else {}
            parents = {"the step before": current.node} | _controls(step, name, around)
            current = stage(Stage("step", name, step_name), make, parts, parents, unsteady)
        state = earlier[step_name] = current.value
        changed = state.weight if state.weight != before.weight else None
        records.append(
            StepRecord(step_name, step.kind, current.node, changed, state.respondents_only)
        )
        if step_name == until:
            break

    with located(files.place("weights", name)):
        conclude = partial(
            finish, state=current.value, steps=records, earlier=earlier, partial=until is not None
        )
        return nodes.build(
            Stage("weight", name),
            StoredWeight,
            conclude,
            {"--until": until},
            {"its steps": current.node},
            force,
        )


def _design(work: Work, spec: Weight, state: State, around: Surroundings) -> State:
    return form_design(lambda: Context(work, state, "design", around, {}), spec).state


def _needs_others(step: Step) -> bool:
    """Whether it works with the weight of units that did not respond."""
    return (
        step.kind in ("eligibility", "nonresponse") or getattr(step.spec, "covers", "") == "frame"
    )


def _step(
    work: Work,
    name: str,
    step: Step,
    state: State,
    around: Surroundings,
    earlier: dict[str, State],
    needed: bool,
) -> State:
    def attempt(spec: StepSpec) -> Context:
        context = Context(work, state, name, around, earlier)
        context.others_needed = needed
        step_function(step.kind)(context, spec)
        return context

    context = (
        _with_limits_that_hold(work, step.spec, attempt)
        if state.chain.replicates.count
        else attempt(step.spec)
    )
    after = context.state
    if step.spec.where:
        after.description += f" This applies where {step.spec.where}."
    if after.weight == state.weight:
        return after
    supplied = step.kind == "base" and state.chain.replicates.kind == "supplied"
    if state.revived or supplied or step.kind in ("calibrate", "macro"):
        find_revived(context, sql.chain.carrying.has_weight(state))
    if step.kind != "trim" and len(after.calibrations) == len(state.calibrations):
        # This step is no calibration, so those before it fixed totals of their own weight only.
        for calibration in after.calibrations:
            calibration.after = calibration.after or state.weight
    return after


def _with_limits_that_hold(
    work: Work, spec: StepSpec, attempt: Callable[[StepSpec], Context]
) -> Context:
    """Scaled limits can leave a thin class too little room in a replicate that shrinks it. Unless
    the recipe asks for them, the same limits then serve, as they did when they were the default."""
    said = len(work.notices)
    try:
        return attempt(spec)
    except SurveyError as error:
        if (
            not isinstance(spec, Limited)
            or spec.given("replicate_limits")
            or not spec.given("min", "max")
        ):
            raise
        del work.notices[said:]
        try:
            context = attempt(spec.model_copy(update={"replicate_limits": "same"}))
        except SurveyError:
            raise error from None
        work.warning(
            "Limits that are scaled with each replicate cannot hold, so all replicates have the "
            f"same. Wider limits or broader classes give better standard errors. {error.message}"
        )
        context.doubt(SAME_LIMITS)
        return context


def _controls(step: Step, own_name: str, around: Surroundings) -> dict[str, int]:
    spec = step.spec
    if not isinstance(spec, ControlledStep):
        return {}
    origin = spec.controls_from
    if origin and origin.weight:
        return (
            {} if origin.weight == own_name else {origin.weight: around.weights[origin.weight].node}
        )
    return {
        name: around.tables[name].node
        for name in ([str(origin.table)] if origin else spec.control_tables)
    }


def own_query(step: Step, macros: Library) -> str | None:
    """The SELECT that a project supplies for this step, if any."""
    spec = step.spec
    if isinstance(spec, OwnMacro):
        from surveydb.steps.own import render_step

        return render_step(macros, spec)
    return spec.sql if isinstance(spec, Assert) else None


def _own_code(step: Step, macros: Library) -> tuple[dict[str, object], str | None]:
    """That SELECT's part in the fingerprint, and any reason why it cannot be reused."""
    if not (query := own_query(step, macros)):
        return {}, None
    from surveydb.engine.parsing import parse_query, without_layout

    return {"its SQL": without_layout(query)}, parse_query(query, {"cells", "units"}).irreproducible
