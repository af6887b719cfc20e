"""The rows that a model covers, in every replicate, in the form that is quickest to add up."""

from collections.abc import Sequence
from functools import cached_property

from surveydb.chain.batches import batches_for
from surveydb.chain.context import Context
from surveydb.chain.model import State, Terms
from surveydb.chain.totals import ROWS_IN_A_CELL, weighted_totals
from surveydb.engine.columns import BEFORE
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, negated, nested, ordered, select_all

MOST_KEPT = 4_000_000  # rows x replicates that a fit keeps between passes


class ModelRows:
    """`extra` are further columns to keep. `cells` is given if all rows of a cell get one factor,
    and says how many cells there are: their totals may then stand for the rows."""

    def __init__(
        self,
        context: Context,
        terms: Terms,
        extra: Sequence[str] = (),
        cells: int | None = None,
        where: str | None = None,
        state: State | None = None,
    ) -> None:
        self.context, self.db, self.terms = context, context.db, terms
        self.state = state or context.state
        self._units = context.units
        self._covered = all_of([sql.chain.cells.has_cell(terms.scope), where])
        self._keys = {block.key: block.key for block in terms.blocks}
        self._columns = [*terms.columns, *extra]
        entries = sum(block.width for block in terms.blocks) + len(terms.numbers)
        sums, pairs = min(len(terms.cells), 32), entries * (entries + 1) // 2
        self.batches = batches_for(self.state, sums, pairs) if entries > 1 else None
        self.by_cell = cells is not None and (
            not self.batches or ROWS_IN_A_CELL * cells <= self.state.units.input.rows
        )
        self._alike = cells is not None
        if self.by_cell and self.batches:
            self.batches = batches_for(self.state, sums, pairs, cells)

    @cached_property
    def cell_totals(self) -> str:
        """A table of the blocks' keys, replicate and weight."""
        values = {"weight": self.terms.quantity or "1"}
        query = weighted_totals(self._units, self.state, self._keys, values, self._covered)
        return self._temporary("model_cells", query)

    @cached_property
    def _rows(self) -> str:
        query = sql.chain.spread.chain_rows(
            self._units, self.state.chain, self._covered, self._columns, {BEFORE: self.state.weight}
        )
        # The sums are twice as fast when the rows of a cell lie together.
        return self._temporary("model_rows", ordered(query, list(self._keys)))

    @cached_property
    def _kept_batches(self) -> str:
        if self.by_cell:
            query = sql.chain.terms.cell_totals_in_batches(
                self.cell_totals, self._keys, self.batches
            )
        else:
            query = sql.chain.batches.kept_batches(
                self._batch_rows(), self._columns, not self._alike
            )
        return self._temporary("model_batches", query)

    def _batch_rows(self, wanted: str | None = None) -> str:
        chain = self.state.chain
        return sql.chain.batches.batch_rows(
            self._rows, chain.replicates, chain.layers, self.batches, wanted
        )

    def _temporary(self, what: str, query: str) -> str:
        return self.context.work.temporary(what, query, log=True)

    def one_by_one(self, only: list[int] | None = None) -> str:
        """A row for each replicate, or for those in `only`: see `replicate_rows`."""
        if self.by_cell:
            return sql.chain.terms.cell_totals_as_rows(self.cell_totals, only)
        if only == [0]:
            return sql.design.factors.full_sample_rows(self._rows, BEFORE)
        return sql.chain.spread.replicate_rows(self._rows, self.state.chain, only)

    def in_batches(self, wanted: str | None = None) -> str:
        """A relation: see `batch_rows`."""
        if self.by_cell or self.state.units.input.rows * self.context.width <= MOST_KEPT:
            return subquery.chain.batches.sliced_batches(self._kept_batches, self.batches)
        return nested(self._batch_rows(wanted))

    @cached_property
    def cell_terms(self) -> str:
        return self._temporary("cell_terms", sql.chain.terms.cell_terms(self.terms))

    def level_totals(self) -> str:
        """A query of (term, replicate, weight)."""
        if not self.batches:
            return sql.chain.terms.level_totals(nested(self.one_by_one()), self.terms.blocks)
        totals = sql.chain.terms.batch_term_totals(
            self.in_batches(), self.terms, self.cell_terms, "_weight", self.batches
        )
        return sql.chain.batches.one_by_one(totals, ["term"], ["weight"], self.batches)


class MixedRows(ModelRows):
    """The rows that the column `apart` marks, and the cell totals of the others. Those have no
    replicate factor, so that scaled limits do not apply to them."""

    def __init__(self, context: Context, terms: Terms, cells: int, apart: str) -> None:
        super().__init__(context, terms, where=apart)
        self._others = ModelRows(context, terms, cells=cells, where=negated(apart))
        self._others.batches, self.count = self.batches, self.db.count(self._rows)

    def one_by_one(self, only: list[int] | None = None) -> str:
        return sql.engine.relations.stacked(
            [super().one_by_one(only), self._others.one_by_one(only)]
        )

    def in_batches(self, wanted: str | None = None) -> str:
        parts = [super().in_batches(wanted), self._others.in_batches(wanted)]
        return subquery.engine.relations.stacked([select_all(part) for part in parts])
