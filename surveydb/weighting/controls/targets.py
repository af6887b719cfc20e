"""Turn a step's controls into terms, and a target for each term in each replicate."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from surveydb import limits
from surveydb.errors import SurveyError, listing
from surveydb.expressions import Expression
from surveydb.recipe.steps import Calibrate, Collapse, Fitted, Poststratify
from surveydb.render import sql
from surveydb.weighting.classes import record_classes
from surveydb.weighting.collapse import Group, collapse, refuse_stranded
from surveydb.weighting.context import Context
from surveydb.weighting.controls.estimating import estimate_controls
from surveydb.weighting.controls.matching import (
    Matched,
    as_shares,
    match_margins,
    reconcile,
    split_numbers,
)
from surveydb.weighting.controls.reading import Control, read_controls
from surveydb.weighting.levels import canonical, match_levels
from surveydb.weighting.model import Block, Calibration, Promise, Terms
from surveydb.weighting.terms import Level, Patterns, full_sample_totals, level_label, number_column


@dataclass
class Term:
    """A level, some merged levels, or a numeric variable."""

    margin: int | None  # None for a numeric variable
    title: str
    label: str
    levels: list[Level]
    controls: list[Control]
    units: int
    respondents: int
    before: float = 0.0
    target: float = 0.0


@dataclass
class Targets:
    terms: Terms
    described: list[Term]
    totals: str  # a temporary table of weight by block cells and replicate
    table: str  # (term, replicate, target)
    groups: Block | None = None  # set when the targets are shares of each group's weight
    shares: list[list[float]] = field(default_factory=list)
    summary: list[Group] = field(default_factory=list)


def prepare(
    context: Context,
    spec: Fitted | Poststratify,
    quantity: str | None = None,
    where: str | None = None,
) -> Targets:
    """Stop here, before any iteration, if the controls cannot be met for lack of respondents."""
    where = where or context.covered(context.covers(spec.covers), spec.where)
    context.state.controlled |= spec.covers == "respondents"
    if spec.controls_from:
        controls = estimate_controls(context, spec)
    else:
        tables = {name: built.value for name, built in context.around.tables.items()}
        controls = read_controls(context.db, spec, tables, context.state.columns)
    of_levels, of_numbers = split_numbers(controls)
    if of_numbers and not isinstance(spec, Calibrate):
        raise SurveyError(
            f"The control for '{of_numbers[0].number}' has no level. For the total of a numeric "
            "variable, use `calibrate`."
        )

    names = list(
        dict.fromkeys([*spec.by, *(name for c in of_levels for name in c.variables if name)])
    )
    variables = dict(zip(names, context.variables(names), strict=True))
    patterns = Patterns(context, list(variables.values()), where, quantity)
    margins = match_margins(of_levels, variables, patterns)
    groups = [] if isinstance(spec, Poststratify) else [variables[name] for name in spec.by]
    relative = not spec.controls_from and _scale(context, spec, margins, groups, patterns)
    if relative and of_numbers:
        raise SurveyError("Shares beside totals of numeric variables need `population`.")

    described = [
        _term(at, margin, level, control, patterns, bool(quantity))
        for at, margin in enumerate(margins)
        for level, control in margin.controls.items()
    ]
    numbers, columns = _numeric_terms(context, of_numbers, groups, patterns, where)
    build = _Builder(
        context, patterns, margins, groups if relative else None, numbers, columns, quantity
    )
    if spec.collapse:
        described = _collapse(context, build.trial(described), margins, groups, spec.collapse)
    targets = build(described)
    whom = "respondent" if spec.covers == "respondents" else "unit with weight"
    refuse_stranded(
        targets.summary, f"These levels have a control total but no {whom}", bool(spec.collapse)
    )
    if unwanted := [
        t.label
        for t in targets.described
        if t.margin is not None and t.units and not t.target and t.before
    ]:
        raise SurveyError(
            "These levels have units but a control total of 0, which would wipe out their "
            f"weights: {listing(unwanted)}."
        )
    return targets


def _scale(
    context: Context,
    spec: Fitted | Poststratify,
    margins: list[Matched],
    groups: list[Expression],
    patterns: Patterns,
) -> bool:
    """Make the margins consistent. True if they stay shares of the weight that the step finds."""
    notify = context.work.notice
    weight = sum(observed.weight for observed in patterns.levels([]).values())
    shares = [
        margin for margin in margins if as_shares(margin, groups, spec.shares, weight, notify)
    ]
    counts = [margin for margin in margins if all(margin is not other for other in shares)]
    if spec.population and (counts or groups):
        raise SurveyError("`population` needs controls that are all shares, and no groups.")
    for margin in shares:
        for group, rows in margin.sums(groups).items():
            total = (
                sum(c.total for c in counts[0].sums(groups).get(group, []))
                if counts
                else spec.population or 1
            )
            for control in rows:
                control.total *= total
    reconcile(counts + shares, notify)
    return bool(shares) and not counts and not spec.population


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
        inside = sql.in_level([(g.sql, g.column) for g in groups], level, where)
        columns.append(number_column(context, context.number(str(control.number)), inside))
        terms.append(
            Term(None, str(control.number), label, [level], [control], seen.units, seen.respondents)
        )
    return terms, columns


@dataclass
class _Builder:
    context: Context
    patterns: Patterns
    margins: list[Matched]
    groups: list[Expression] | None  # None unless the controls are shares of each group's weight
    numbers: list[Term]
    columns: list[str]
    quantity: str | None

    def trial(self, levels: list[Term]) -> Targets:
        """The targets before collapsing. The weight keeps none of the columns made for them."""
        state = self.context.state
        view, hidden = state.view, list(state.hidden)
        targets = self(levels)
        state.view, state.hidden = view, hidden
        return targets

    def __call__(self, levels: list[Term]) -> Targets:
        context, db = self.context, self.context.db
        coded = [self.patterns.margin(margin.variables) for margin in self.margins]
        for number, term in enumerate(levels, 1):
            coded[term.margin or 0].terms |= dict.fromkeys(term.levels, number)
        if not coded:  # only numeric controls: the one cell just marks the rows covered
            coded = [self.patterns.margin([])]
            coded[0].terms = {(): 0}
        blocks = self.patterns.assign(coded)
        terms = Terms(blocks, len(levels), self.columns, self.quantity)
        keys = {block.key: block.key for block in blocks}
        totals = context.totals(
            keys,
            {"weight": self.quantity or "1"},
            sql.has_cell(terms.scope),
            in_parts=len(blocks) > 1,
        )
        targets = Targets(terms, [*levels, *self.numbers], totals, "targets")

        group_numbers: dict[Level, int] = {}
        fixed, estimated = [], defaultdict(list)
        for number, term in enumerate(targets.described, 1):
            group = group_numbers.setdefault(
                term.levels[0][: len(self.groups or [])], len(group_numbers) + 1
            )
            fixed.append(
                (number, float(sum(c.total for c in term.controls if not c.replicated)), group)
            )
            for table, position in (c.replicated for c in term.controls if c.replicated):
                estimated[table].append((position, number))
        group_totals = None
        if self.groups is not None:
            table = context.work.store(
                "groups", sql.block_groups(blocks[0], [(n, g) for n, _, g in fixed])
            )
            targets.groups, targets.shares = (
                Block(terms.scope, table, 1),
                [[n, g, share] for n, share, g in fixed],
            )
            group_totals = sql.group_totals(totals, targets.groups)
        db.temporary(
            targets.table, sql.targets(fixed, group_totals, estimated.items(), context.width)
        )

        summary = sql.level_summary(
            sql.level_totals(totals, blocks, context.width), targets.table, terms.count
        )
        for term, (number, have, need, bare, idle) in zip(
            targets.described, db.all(summary), strict=True
        ):
            term.before, term.target = have, need
            if term.margin is not None:
                targets.summary.append(
                    Group(
                        [number],
                        [term.label],
                        term.respondents,
                        have,
                        need,
                        set(bare or ()),
                        set(idle or ()),
                    )
                )
        return targets


def _collapse(
    context: Context,
    trial: Targets,
    margins: list[Matched],
    groups: list[Expression],
    rule: Collapse,
) -> list[Term]:
    merged, unused = [], {*rule.within, *rule.order}
    for at, margin in enumerate(margins):
        pairs = [
            (t, g) for t, g in zip(trial.described, trial.summary, strict=False) if t.margin == at
        ]
        terms = [term for term, _ in pairs]
        found = {
            text: _attribute(context, margin, terms, text, text in rule.within)
            for text in (*rule.within, *rule.order)
        }
        usable = {text: values for text, values in found.items() if values}
        unused -= set(usable)
        for place, (term, group) in enumerate(pairs):
            group.boundary = (
                term.levels[0][: len(groups)],
                *(usable[t][place] for t in rule.within if t in usable),
            )
        order = sorted(
            range(len(pairs)),
            key=lambda p: (
                pairs[p][1].boundary,
                *(usable[t][p] for t in rule.order if t in usable),
                p,
            ),
        )
        for group in collapse([pairs[place][1] for place in order], rule, context.work.warning):
            parts = [trial.described[number - 1] for number in group.members]
            levels = [level for part in parts for level in part.levels]
            controls = [control for part in parts for control in part.controls]
            merged.append(
                Term(
                    at,
                    margin.title,
                    group.label,
                    levels,
                    controls,
                    sum(p.units for p in parts),
                    group.respondents,
                )
            )
    if unused:
        raise SurveyError(
            f"`collapse` cannot use '{min(unused)}': every level of a margin needs one value of "
            "it. Make it a column of the controls."
        )
    if len(merged) < len(trial.summary):
        context.work.notice(f"Collapsed {len(trial.summary):,} levels into {len(merged):,}.")
    return merged


def _attribute(
    context: Context, margin: Matched, terms: list[Term], text: str, constant: bool
) -> list[Any] | None:
    """Each level's value of a variable that orders or bounds collapsing, if each has one."""
    names = [variable.text.casefold() for variable in margin.variables]
    values: list[Any]
    if text.casefold() in names:
        values = [term.levels[0][names.index(text.casefold())] for term in terms]
    elif any(text.casefold() in term.controls[0].attributes for term in terms):
        values = [term.controls[0].attributes.get(text.casefold()) for term in terms]
        if None in values and any(values):
            raise SurveyError(
                f"'{text}' is empty for some levels of {margin.title} in the controls."
            )
    else:
        [variable] = context.variables([text])
        query = sql.level_attributes(
            context.units, [(v.sql, v.column) for v in margin.variables], [variable.sql]
        )
        found = {
            tuple(level): low
            for level, low, high in context.db.all(query)
            if low == high or not constant
        }
        values = [found.get(term.levels[0]) for term in terms]
    if None in values:
        return None
    try:
        return [float(value) for value in values]
    except (TypeError, ValueError):
        return [canonical(str(value)) for value in values]


def conclude(
    context: Context,
    spec: Fitted | Poststratify,
    targets: Targets,
    factors: Sequence[float] | None = None,
    fitted: Terms | None = None,
) -> None:
    """Record a step that has met its targets. `fitted` are its terms, if not the targets' own."""
    state, described = context.state, targets.described
    if targets.terms.numbers:
        for term, before in zip(
            described,
            full_sample_totals(context.db, context.units, targets.terms, state.previous),
            strict=True,
        ):
            term.before = before
    rows = []
    for number, term in enumerate(described, 1):
        ratio = term.target / term.before if term.before else None
        factor = factors[number - 1] if factors else ratio
        rows.append(
            (
                number,
                term.title,
                term.label,
                term.units,
                term.respondents,
                term.before,
                term.target,
                factor,
                None,
            )
        )
    record_classes(context, rows)
    state.members += targets.terms.blocks
    labels = [term.label for term in described]
    state.promises.append(
        Promise(
            context.name,
            state.weight,
            targets.terms.scope,
            targets.terms,
            [t.target for t in described],
            labels,
        )
    )
    if not (
        spec.controls_from and spec.controls_from.weight
    ):  # estimated totals remove no variance for sure
        after = state.weight if spec.covers == "frame" else None
        shift = (fitted or targets.terms).count - targets.terms.count
        shares = [[term + shift, group, share] for term, group, share in targets.shares]
        state.calibrations.append(
            Calibration(fitted or targets.terms, state.previous, after, targets.groups, shares)
        )
