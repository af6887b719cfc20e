"""From a step's controls to its targets: read, match, reconcile, collapse and check."""

from surveydb.chain.context import Context
from surveydb.chain.model import Terms
from surveydb.chain.terms import Level, Patterns, level_label, number_column
from surveydb.controls.collapsing import collapse_levels
from surveydb.controls.coverage import review_coverage
from surveydb.controls.estimating import Origin, estimate_controls, open_origin
from surveydb.controls.groups import in_every_group, refuse_shared_totals
from surveydb.controls.independence import dependence
from surveydb.controls.keys import Controlled
from surveydb.controls.matching import (
    Matched,
    as_shares,
    match_margins,
    reconcile,
    review_counts,
    split_numbers,
)
from surveydb.controls.reading import Control, read_controls
from surveydb.controls.spelling import in_the_codes_of_the_data, with_one_spelling
from surveydb.controls.targets import TargetBuilder, Targets, Term
from surveydb.controls.uncontrolled import blend, uncontrolled_values, with_missing_as_level
from surveydb.design.collapse import refuse_stranded
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.expressions import Expression
from surveydb.engine.levels import match_levels
from surveydb.engine.render import sql


def prepare(context: Context, spec: Controlled, where: str, quantity: str | None = None) -> Targets:
    return with_errors(context, spec, exact_targets(context, spec, where, quantity))


def with_errors(
    context: Context, spec: Controlled, targets: Targets, fitted: Terms | None = None
) -> Targets:
    """Carry any sampling error of the controls. `fitted` are the terms, if not the targets'."""
    controls = [control for term in targets.described for control in term.controls]
    if spec.covariance or any(c.moves or (c.error and c.error.se) for c in controls):
        from surveydb.controls.perturbing import perturb

        perturb(context, spec, targets, fitted or targets.terms)
    return targets


def exact_targets(
    context: Context,
    spec: Controlled,
    where: str,
    quantity: str | None = None,
    *,
    table: str = "targets",
    origin: Origin | None = None,
) -> Targets:
    """Stop here, before any iteration, if the controls cannot be met for lack of respondents."""
    if spec.controls_from:
        origin = origin or open_origin(context, spec.controls_from, exact=spec.exact)
        controls = estimate_controls(context, spec, origin)
    else:
        tables = {name: built.value for name, built in context.place.around.tables.items()}
        controls = read_controls(context.scope, spec, tables, context.work.warning)
    of_levels, of_numbers = split_numbers(controls)
    if of_numbers and not spec.numeric:
        raise SurveyError(
            f"The control for '{of_numbers[0].number}' has no level. For the total of a numeric "
            "variable, use `calibrate`."
        )

    names = list(
        dict.fromkeys([*spec.by, *(name for c in of_levels for name in c.variables if name)])
    )
    variables = dict(zip(names, context.variables(names), strict=True))
    for text in spec.left_out:
        context.scope.resolve(text)
    variables = with_missing_as_level(context, variables, spec.left_out)
    patterns = Patterns(context, list(variables.values()), where, quantity)
    if not spec.crossed:
        by = {name: variables[name] for name in spec.by}
        of_levels, of_numbers = (in_every_group(c, by, patterns) for c in (of_levels, of_numbers))
    of_levels = in_the_codes_of_the_data(of_levels, variables, patterns, context.work.warning)
    if respelt := with_one_spelling(context, of_levels, variables, patterns):
        variables |= respelt
        patterns = Patterns(context, list(variables.values()), where, quantity)
    free = uncontrolled_values(variables, spec.left_out, patterns)
    margins = match_margins(of_levels, variables, patterns, free)
    groups = [] if spec.crossed else [variables[name] for name in spec.by]
    wholes = [] if origin else _scale(context, spec, margins, groups, patterns)
    relative = bool(wholes) and not spec.population and not any(whole for _, whole in wholes)
    blend(margins, free)
    if of_numbers and not spec.population:
        refuse_shared_totals(str(of_numbers[0].number), of_numbers)
    if relative and of_numbers:
        raise SurveyError("Shares beside totals of numeric variables need `population`.")

    described = [
        _term(at, margin, level, control, patterns, bool(quantity))
        for at, margin in enumerate(margins)
        for level, control in margin.controls.items()
    ]
    numbers, columns = _numeric_terms(context, of_numbers, groups, patterns, where)
    build = TargetBuilder(
        context, patterns, margins, groups if relative else None, numbers, columns, quantity, table
    )
    if spec.collapse:
        described = collapse_levels(context, build.trial(described), margins, groups, spec.collapse)
    targets = build(described)
    whom = "respondent" if spec.covers == "respondents" else "unit with weight"
    targets.wholes, targets.unheeded = wholes, origin.unheeded if origin else None
    targets.borrowed = origin.borrowed if origin else spec.control_tables
    if origin and origin.foreign:
        targets.df = origin.state.df
        targets.sources = [*origin.lacking, *dependence(context, origin)]
    elif origin and origin.weight:
        targets.of_same_sample = origin
    needed = [level for level in targets.summary if 0 in level.stranded or not spec.may_miss]
    refuse_stranded(needed, f"These levels have a control total but no {whom}", bool(spec.collapse))
    if unwanted := [
        t.label
        for t in targets.described
        if t.margin is not None and t.controls and t.units and not t.target and t.before
    ]:
        raise SurveyError(
            "These levels have units but a control total of 0, which would wipe out their "
            f"weights: {listing(unwanted)}."
        )
    review_coverage(context, spec, where, targets, origin)
    return targets


def _scale(
    context: Context,
    spec: Controlled,
    margins: list[Matched],
    groups: list[Expression],
    patterns: Patterns,
) -> list[tuple[list[Control], list[Control]]]:
    """Make the margins consistent. Gives the `wholes` of `Targets`."""
    notify = context.work.notice
    weight = sum(observed.weight for observed in patterns.levels([]).values())
    shares = [
        margin for margin in margins if as_shares(margin, groups, spec.shares, weight, notify)
    ]
    counts = [margin for margin in margins if all(margin is not other for other in shares)]
    if spec.shares is None:
        for margin in counts:
            review_counts(margin, groups, bool(shares), weight, context.work.warning)
    for margin in counts:
        refuse_shared_totals(margin.title, list(margin.controls.values()))
    alike = all(len(c.lacks) == len(groups) for m in margins for c in m.controls.values())
    if spec.population and (counts or not alike):
        raise SurveyError("`population` needs controls that are all shares, and name no groups.")
    wholes = []
    for margin in shares:
        of_group = counts[0].sums(groups) if counts else {}
        for group, rows in margin.sums(groups).items():
            whole = of_group.get(group, [])
            total = sum(control.total for control in whole) if counts else spec.population or 1
            for control in rows:
                control.total *= total
            wholes.append((rows, whole))
    reconcile(counts + shares, notify)
    return wholes


def _term(
    at: int, margin: Matched, level: Level, control: Control, patterns: Patterns, signed: bool
) -> Term:
    label, seen = level_label(margin.variables, level), patterns.levels(margin.variables).get(level)
    if control.total < 0 and not signed:
        raise SurveyError(f"The control total for {label} is negative.")
    return Term(
        at,
        margin.title,
        label,
        [level],
        [control],
        seen.units if seen else 0,
        seen.respondents if seen else 0,
    )


def _numeric_terms(
    context: Context,
    controls: list[Control],
    groups: list[Expression],
    patterns: Patterns,
    where: str,
) -> tuple[list[Term], list[str]]:
    limits.enforce("numeric calibration columns", len(controls))
    terms: list[Term] = []
    columns = []
    for control in controls:
        level = tuple(
            match_levels(
                [text or ""], [found[0] for found in patterns.levels([group])], group.column
            ).get(text or "", text or "")
            for group, text in zip(groups, control.level, strict=True)
        )
        label = f"total of {control.number}" + (
            f" in {level_label(groups, level)}" if groups else ""
        )
        seen = patterns.levels(groups).get(level)
        if seen is None or any(term.label == label for term in terms):
            raise SurveyError(
                f"The {label} is given twice." if seen else f"The {label} has no respondent."
            )
        inside = sql.controls.controls.is_in_level(
            [(g.sql, g.column) for g in groups], level, where
        )
        columns.append(number_column(context, context.numeric(str(control.number)), inside))
        terms.append(
            Term(None, str(control.number), label, [level], [control], seen.units, seen.respondents)
        )
    return terms, columns
