"""Measure what a step promised, and stop if it does not hold: see macros/chain/postconditions.sql.

A condition is SQL over the step's units in each checked replicate, which have these columns too:

    _weight     the weight after the step
    BEFORE      the weight that the step's formula was given
    ENTERING    the weight before the step moved any replicate for the variance of nonresponse
    _share      the replicate factor
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from surveydb.chain.context import Context
from surveydb.chain.model import Block, State, Terms
from surveydb.chain.terms import term_values
from surveydb.engine.columns import ENTERING, PROBE
from surveydb.engine.errors import InternalError, replicate_name
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import nested, product

ROUNDING = 1e-9  # a relative misfit that arithmetic alone can leave


@dataclass(frozen=True)
class OfRows:
    """Something that holds for every unit."""

    condition: str
    misfit: str
    # If the misfit needs more columns: from a query of the rows, one that has those too.
    joined: Callable[[str], str] | None = None
    tolerance: float = ROUNDING
    replicates: bool = True


@dataclass(frozen=True)
class OfTotals:
    """Each term's total of `value` is its target, or else its total of `kept`."""

    condition: str
    terms: Terms
    targets: str | None = None  # a relation of term, replicate and target
    value: str = "_weight"
    kept: str = ENTERING
    joined: Callable[[str], str] | None = None
    tolerance: float = ROUNDING
    replicates: bool = True


Postcondition = OfRows | OfTotals


def checked_replicates(width: int) -> list[int]:
    """The full sample, and the first and the last replicate, which batches treat differently."""
    return sorted({0, min(1, width - 1), width - 1})


def multiplied_by(multiplier: str, among: str = "true") -> OfRows:
    return OfRows("factors applied", sql.chain.postconditions.multiplied_misfit(multiplier, among))


def factors_applied(context: Context, block: Block, factors: str) -> OfRows:
    """`factors` is a query of (cell, replicate, factor)."""
    numbers = checked_replicates(context.width)
    return OfRows(
        "factors applied",
        sql.chain.postconditions.multiplied_misfit(PROBE, sql.chain.cells.has_cell(block.key)),
        lambda rows: sql.chain.postconditions.with_cell_factors(rows, block.key, factors, numbers),
    )


def fitted_probability(
    terms: Terms, coefficients: Sequence[Sequence[float]]
) -> tuple[str, Callable[[str], str]]:
    """A logistic model's probability from its coefficients by replicate, and the join it needs."""
    own = {at: list(map(float, coefficients[at])) for at in checked_replicates(len(coefficients))}
    return (
        subquery.chain.postconditions.fitted_probability(term_values(terms), own),
        lambda rows: sql.chain.terms.with_terms(nested(rows), terms.blocks),
    )


def check(
    context: Context, after: State, conditions: Sequence[Postcondition], shown: Terms | None
) -> None:
    """Record the results. The step's classes, which are the terms `shown`, get their totals."""
    of_rows = [one for one in conditions if isinstance(one, OfRows)]
    of_totals = [one for one in conditions if isinstance(one, OfTotals)]
    if shown:
        unchanged = sql.chain.postconditions.outside_misfit(shown.scope)
        of_rows.append(OfRows("other units unchanged", unchanged))
        if not any(one.terms == shown and one.value == "_weight" for one in of_totals):
            of_totals.append(OfTotals("", shown, kept="_weight"))  # measured, and no promise
    measured = context.db.temporary("measured", _query(context, after, of_rows, of_totals))
    listed: list[Postcondition] = [OfRows("no unit lost", ""), *of_rows, *of_totals]
    results = [
        (one.condition, replicate, misfit, misfit <= one.tolerance)
        for at, replicate, misfit in context.db.all(
            sql.chain.postconditions.worst_misfits(measured)
        )
        if (one := listed[at]).condition and (one.replicates or not replicate)
    ]
    if not results:
        raise InternalError("The step left no unit with a weight.")
    for condition, replicate, misfit, passed in results:
        if not passed:
            raise InternalError(
                f"The step's postcondition '{condition}' fails in {replicate_name(replicate)}, by "
                f"a relative {misfit:.3g}.",
                [("postconditions", results)],
            )
    context.work.record("postconditions", results)
    if shown and (node := context.work.node):
        number = next(
            at
            for at, one in enumerate(listed)
            if isinstance(one, OfTotals) and one.terms == shown and one.value == "_weight"
        )
        context.db.execute(sql.chain.postconditions.record_reached(node, measured, number))


def _query(context: Context, after: State, of_rows: list[OfRows], of_totals: list[OfTotals]) -> str:
    before, chain = context.state, after.chain
    first = len(before.chain.layers)
    own = first + sum(layer.in_share for layer in chain.layers[first:])
    start = "_r0" if before.weight == "1" and chain.replicates.kind == "supplied" else before.weight
    numbers = checked_replicates(chain.width)[1:] if after.weight != "1" else []
    rows = sql.chain.postconditions.checked_weights(
        context.units, chain, numbers, first, own, start if numbers else before.weight, after.weight
    )
    conditions: list[Postcondition] = [*of_rows, *of_totals]
    for join in dict.fromkeys(one.joined for one in conditions if one.joined):
        rows = join(rows)
    sums: dict[str, int] = {}

    def number(*factors: str) -> int:
        return sums.setdefault(product(map(nested, factors)), len(sums) + 1)

    entries = [
        [
            (term, number(one.value, x), number(one.value if one.targets else one.kept, x))
            for term, x in term_values(one.terms)
        ]
        for one in of_totals
    ]
    keys = list(dict.fromkeys(block.key for one in of_totals for block in one.terms.blocks))
    return sql.chain.postconditions.measured_conditions(
        rows,
        before.units.input.rows,
        keys,
        [one.misfit for one in of_rows],
        list(sums),
        zip(of_totals, entries, strict=True),
    )
