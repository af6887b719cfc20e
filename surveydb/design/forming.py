"""Form a weight's design: its roster, its first stage, its replicates, and the stages below."""

from collections.abc import Callable

from surveydb.design.contrasts import NEGLIGIBLE, Contrasts
from surveydb.design.drawn import Paths, drawn_paths
from surveydb.design.first_stage import FirstStage, form_first_stage
from surveydb.design.replicates import make_replicates
from surveydb.design.roster import Chances, Roster, Stage
from surveydb.design.stages import declared_stages, deepen, linked_stage
from surveydb.design.supplied import take_replicates
from surveydb.design.variance import source
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.render import sql
from surveydb.engine.syntax import product, select_all
from surveydb.engine.tables import find
from surveydb.recipe.weights import DesignSpec, Weight


def design_inputs(spec: Weight, chances: Chances) -> list[object]:
    """The parts of the recipe that the design depends on. The steps say if rows are a sample."""
    found: list[object] = [spec.design, spec.replicates]
    found += [chances.weight, chances.probability] if spec.parent or spec.where else []
    return [*found, chances.multiplied, chances.adjusted] if spec.parent else found


def form_design(
    start: Callable[[], Roster], spec: Weight, chances: Chances
) -> tuple[Roster, tuple[str, str] | None]:
    """`start` gives a new roster of the weight's rows. Returns it, and any `Contrasts.factors`."""
    roster = start()
    work, own, inherited = roster.work, roster.units, roster.design.inherited
    if spec.parent:
        stages = _linked(roster, spec, chances)
    else:
        roster, stages = _root(start, roster, spec, chances)
    if spec.replicates and not spec.replicates.columns:
        make_replicates(roster, spec.replicates)
    contrasts = Contrasts(roster, root=not spec.parent)
    deepen(roster, stages, contrasts)
    factors = contrasts.factors()

    columns = [*roster.design.inherited, *([factors[0]] if factors else [])]
    columns += ["_unit"] if roster.replicates.made and not spec.parent else []
    if work.has_temporary:
        # The roster has served. From here on the rows alone carry their place in the design.
        places = work.store("places", sql.design.roster.design_places(roster.units, columns))
        work.views.clear()
        replaced = [column for column in inherited if column in columns]
        roster.extend(sql.design.roster.with_places(own, places, replaced))
    elif spec.parent:
        work.views.clear()
        roster.units = own
    roster.kept += columns
    if spec.replicates and spec.replicates.columns:
        take_replicates(roster, spec.replicates)
    if not spec.parent:
        roster.sources.insert(0, source(_first_stage_kind(roster), "stage 1", roster.design.df))
    if roster.design.problem and not spec.replicates and not spec.parent:
        work.warning(f"Standard errors will be refused. {roster.design.problem}")
    return roster, factors


def _first_stage_kind(roster: Roster) -> str:
    design, replicates = roster.design, roster.replicates
    if roster.with_replacement:
        return "stage taken as with replacement"
    if replicates.made and design.largest_fraction and not replicates.has_correction:
        return "stage" if design.census else "stage without correction in replicates"
    return "stage"


def _root(
    start: Callable[[], Roster], roster: Roster, spec: Weight, chances: Chances
) -> tuple[Roster, list[Stage]]:
    design, work = spec.design or DesignSpec(), roster.work
    paths = drawn_paths(roster)
    if paths and not design.given("strata", "psu"):
        return roster, _as_drawn(roster, spec, design, paths)
    if not paths and not spec.design and find(roster.columns, "design_psu"):
        work.warning(
            "These rows come from a drawn sample but are not that sample, so its design is not "
            "known here and each row counts as a PSU. Take `from` the sample and join the rest "
            "as `responses`, or give `design`."
        )
    undrawn = paths.absent() if paths and design.psu else None
    if not roster.excluded and not undrawn:
        return roster, _as_declared(roster, spec, design)
    said = len(work.notices)
    try:
        return roster, _with_absent(roster, spec, design, chances, undrawn)
    except SurveyError as error:
        del work.notices[said:]
        roster = start()
        stages = _as_declared(roster, spec, design)  # if this fails too, the fault is elsewhere
        work.warning(
            "The rows that `where` leaves out do not fit the design, so they count as never "
            f"sampled. With them: {error.message}"
        )
        return roster, stages


def _with_absent(
    roster: Roster, spec: Weight, design: DesignSpec, chances: Chances, undrawn: str | None
) -> list[Stage]:
    excluded = roster.excluded
    absent = [select_all(excluded)] if excluded else []
    if undrawn:
        rows = roster.db.count(excluded) if excluded else 0
        absent.append(sql.design.roster.renumbered_below(undrawn, rows + roster.input.rows))
    _enrol(roster, sql.engine.relations.stacked(absent))
    chance = _chance(roster, chances)
    if chance and not undrawn:
        roster.extend(sql.design.roster.with_a_chance(roster.units, chance))
    stages = _as_declared(roster, spec, design, absent=True)
    number, sampled = roster.db.one(sql.design.roster.roster_facts(roster.units, chance))
    if number and sampled and roster.design.census:
        raise SurveyError("every unit of the population would be in the sample.")
    if number and excluded:
        roster.work.notice(
            f"{count(number, 'unit')} without a row here stay in the design, as zeros. If "
            "`where` picks the sample out of a larger table, do that in a model instead."
        )
    return stages


def _enrol(roster: Roster, absent: str) -> None:
    table = roster.work.temporary("absent", absent, log=True)
    roster.extend(sql.engine.relations.stacked([select_all(roster.units), select_all(table)]))


def _first_stage(roster: Roster, spec: Weight, design: DesignSpec) -> FirstStage:
    """What the recipe says of the first stage."""
    return FirstStage(
        roster.variables(design.strata),
        roster.variables(design.psu[:1]),
        roster.numeric(design.population[0]) if design.population else None,
        roster.column(roster.scope.condition(design.certainty)) if design.certainty else None,
        roster.variables([design.order] if design.order else []),
        roster.variables(spec.replicates.keep_apart if spec.replicates else []),
        roster.variables(spec.replicates.prefer_apart if spec.replicates else []),
        roster.variables(design.merge_by),
        roster.numeric(design.split_into) if design.split_into else None,
        listed=bool(spec.replicates and not spec.replicates.columns),
    )


def _as_declared(
    roster: Roster, spec: Weight, design: DesignSpec, *, absent: bool = False
) -> list[Stage]:
    first = _first_stage(roster, spec, design)
    form_first_stage(roster, first, design, absent=absent)
    return declared_stages(roster, design, first)


def _as_drawn(roster: Roster, spec: Weight, design: DesignSpec, paths: Paths) -> list[Stage]:
    if absent := paths.absent():
        _enrol(roster, absent)
    roster.with_replacement = paths.with_replacement
    first = paths.first_stage(_first_stage(roster, spec, design))
    form_first_stage(roster, first, design, absent=bool(absent))
    if design.split_by or len(design.population) > 1:
        return declared_stages(roster, design, first)
    return paths.stages(2)


def _linked(roster: Roster, spec: Weight, chances: Chances) -> list[Stage]:
    """The parent's design goes on through the stages by which these rows were drawn within it."""
    assert spec.parent and roster.above
    design, above = spec.design or DesignSpec(), roster.design
    if not (
        above.pending or above.largest_fraction > NEGLIGIBLE or above.loadings or above.carried
    ):
        return []
    if above.shared:
        if _chance(roster, chances) or design.split_by or chances.multiplied:
            roster.sources.append(source("stage after links"))
        return []
    if not design.split_by and (paths := drawn_paths(roster)):
        if absent := paths.absent_children(roster.above):
            _enrol(roster, absent)
        return paths.stages(1)
    if roster.excluded:
        _enrol(roster, select_all(roster.excluded))
    chance = _chance(roster, chances)
    sampled = bool(chance or design.split_by or chances.multiplied)
    # A draw's certainties are split unless nothing at all suggests that these rows are a sample.
    if above.drawn and not (sampled or chances.adjusted):
        return []
    keys = spec.parent.key or [column.name for column in roster.above.ids]
    return [linked_stage(roster, keys, design.split_by, chance, only_certainties=not sampled)]


def _chance(roster: Roster, chances: Chances) -> str | None:
    """The column of each row's probability, as far as `base` states one that is known by now."""
    texts = [chances.weight] if chances.weight else chances.probability
    if not texts and roster.above and roster.input.origin == "sample":
        texts = ["stage_probability"]
    try:
        numbers = [roster.numeric(text).sql for text in texts]
    except SurveyError:  # it needs a column that `impute` will make
        return None
    if not numbers:
        return None
    return roster.add(
        product(numbers) if not chances.weight else sql.design.chances.chance_of(*numbers)
    )
