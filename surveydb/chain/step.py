"""The contract of a step: what it declares, what it returns, and how that makes the next state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

from surveydb.chain.carrying import with_revived
from surveydb.chain.context import Context, Place, Surroundings
from surveydb.chain.layers import Layer
from surveydb.chain.model import Account, Block, Carrying, Claims, State, Terms
from surveydb.chain.postconditions import Postcondition, check
from surveydb.chain.response import Response, before_fit
from surveydb.engine.errors import InternalError
from surveydb.engine.expressions import Scope
from surveydb.engine.library import Library
from surveydb.engine.render import sql
from surveydb.engine.tables import Column
from surveydb.recipe.steps import StepKeys
from surveydb.store.work import Work

Covers = Literal["respondents", "frame"]
COVERS = "`frame` takes every unit that still has weight, not only respondents."
BY = "Columns or expressions whose combinations are the classes."

Rows = str | Sequence[Sequence[Any]]  # a query, or the rows themselves


@dataclass(frozen=True)
class Outcome:
    """What a step made. What it leaves out stays as it was.

    `explain` and the report show classes if there are `members` and a record `classes`, whose rows
    are: class, margin, definition, units, respondents, sum before, sum after, factor, detail.
    The sum after is measured, so the step leaves it null. A null factor is their ratio.
    """

    sentence: str  # for the summary and the report
    layer: Layer | None = None
    records: list[tuple[str, Rows]] = field(default_factory=list)  # classes, iterations, checks
    members: list[Block] = field(default_factory=list)  # lead `explain` from a row to its classes
    shown: list[list[str]] = field(default_factory=list)  # or: text and SQL of inputs to show
    weight: str | None = None  # the new weight's column, if the step has had to make it itself
    carrying: Carrying | None = None  # if it leaves some units out: see carrying.py
    claims: Claims | None = None  # if it meets totals or limits, or adds to the variance
    classes: list[Column] = field(default_factory=list)  # new columns that later steps may use
    filled: dict[str, list[Column]] = field(default_factory=dict)  # imputed, and their new columns
    postconditions: Sequence[Postcondition] = ()  # a step that changes anything must have some
    terms: Terms | None = None  # of the record `classes`, whose sums after the step are measured
    response: Response | None = None  # if it moves the weight of units that did not respond
    may_zero: bool = False  # a weight can become 0 in the full sample, and not in a replicate


class Step(StepKeys):
    """A kind of step: its keys as fields, its formula, and `apply`."""

    formula: ClassVar[str] = ""  # for the report
    looks_ahead: ClassVar[bool] = False  # it reads `Place.others_needed`

    def apply(self, context: Context) -> Outcome:
        raise NotImplementedError

    @property
    def needs_others(self) -> bool:
        """Whether it works with the weight of units that did not respond."""
        return getattr(self, "covers", "") == "frame"

    @property
    def fits_respondents(self) -> bool:
        """Whether it scales the respondents to totals, so that they stand for those who are not."""
        return False

    @property
    def reads_factors(self) -> bool:
        """Whether it needs each unit's replicate factor, as limits and counts do."""
        return False

    @property
    def households(self) -> list[str]:
        """What identifies the groups to which it gives one weight, if it does."""
        return []

    @property
    def offers_classes(self) -> bool:
        """Whether later steps can use its classes, as the column STEP_class."""
        return False

    def check(self, scope: Scope) -> list[Column]:
        """Before a run, on empty tables: check what is no `Expr`, and give the columns it adds."""
        return []

    def own_query(self, macros: Library) -> str | None:
        """A SELECT that the project supplies, and that the result therefore depends on."""
        return None


def place_of(
    name: str, steps: Sequence[Step], around: Surroundings, earlier: Mapping[str, State]
) -> Place:
    """That of the first of these steps, which the others follow."""
    needed = steps[0].looks_ahead and any(step.needs_others for step in steps[1:])
    households = next((step.households for step in steps if step.households), [])
    responds = steps[0].needs_others or steps[0].fits_respondents
    return Place(name, around, earlier, needed, households if responds else ())


def _tried_factors(context: Context, step: Step) -> str:
    """A table of the factors that a step gives the full sample. Nothing of the trial is kept."""
    db, before = context.db, context.state.weight
    trial = Context(Work(db, f"{context.work.label} trial"), context.state, context.place)
    log, db.log = db.log, None
    try:
        made = step.apply(trial)
        query = sql.chain.response.tried_factors(trial.units, before, made.weight, made.terms)
        table = context.work.temporary("tried factors", query)
        trial.work.drop_temporary()
    finally:
        db.log = log
    return table


def state_after(context: Context, step: Step) -> State:
    """Apply a step, check what it promised, and store its records."""
    if step.reads_factors:
        context.state = context.state.with_factors
    if step.fits_respondents:
        context.state = before_fit(context, step.where, lambda: _tried_factors(context, step))
    before, made, work = context.state, step.apply(context), context.work
    state = replace(
        before, carrying=made.carrying or before.carrying, claims=made.claims or before.claims
    )
    state = made.response.after(state) if made.response else state
    state = replace(state, chain=state.chain.then(made.layer))
    if weight := made.weight or (made.layer and context.weight_after(made.layer)):
        state = replace(state, previous=before.weight, weight=weight)
        if made.may_zero or before.carrying.revived:
            state = with_revived(context, state)
    for table, rows in made.records:
        work.record(table, rows)
    if made.postconditions:
        check(context, state, made.postconditions, made.terms)
    elif weight or made.filled:
        raise InternalError("The step has no postcondition.")
    work.drop_temporary()
    sentence = made.sentence + (f" This applies where {step.where}." if step.where else "")
    classes_node = work.node if made.members else before.account.classes_node
    units = before.units.as_in(context)
    units = replace(
        units,
        classes=[*units.classes, *made.classes],
        filled=[*units.filled, *made.filled],
        added=[*units.added, *(column for new in made.filled.values() for column in new)],
    )
    account = Account(sentence, made.members, made.shown, classes_node)
    return replace(state, units=units, account=account)
