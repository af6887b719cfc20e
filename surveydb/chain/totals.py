"""The quickest way to weighted totals that holds for a chain: see macros/chain/totals.sql."""

from collections.abc import Mapping
from dataclasses import replace

from surveydb.chain.batches import batches_for
from surveydb.chain.model import State
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of, negated, nested

ROWS_IN_A_CELL = 4  # with fewer, adding up a cell's rows first gains nothing


def weighted_totals(
    units: str,
    state: State,
    keys: Mapping[str, str],
    values: Mapping[str, str],
    where: str = "true",
) -> str:
    """A query of the keys, `replicate` and each value's total."""
    chain, batches = state.chain, batches_for(state, len(values))
    if len(chain.exceptions) == 1 and chain.mostly.by_cell:
        [marked], where = chain.exceptions, nested(where)
        most = replace(state, chain=chain.mostly)
        parts = [
            weighted_totals(units, most, keys, values, all_of([where, negated(marked)])),
            sql.chain.totals.totals_by_row(
                units, chain, keys, values, all_of([where, marked]), batches
            ),
        ]
        return sql.chain.totals.added_totals(parts, keys, values)
    cells = max((layer.cells for layer in chain.layers), default=0)
    sparse = batches and ROWS_IN_A_CELL * cells > state.units.input.rows
    if sparse or not chain.by_cell:
        return sql.chain.totals.totals_by_row(units, chain, keys, values, where, batches)
    if chain.replicates.kind == "jackknife":
        return sql.chain.totals.totals_by_difference(units, chain, keys, values, where)
    return sql.chain.totals.totals_by_cell(units, chain, keys, values, where, batches)
