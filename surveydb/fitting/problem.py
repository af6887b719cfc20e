"""The sums over a model's rows that its fit needs, in every replicate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from surveydb.chain.layers import Lookup
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.terms import Predictor, term_values
from surveydb.engine.render import sql
from surveydb.engine.syntax import literal, nested, numbered, product
from surveydb.fitting.stepping import Array, Mask, Parts
from surveydb.fitting.systems import of_entries, symmetric

TOTAL, MAGNITUDE = -1, -2  # in place of a row term, these mark sums that belong to one term
MOST_PRODUCTS = 16_000_000  # terms x terms x replicates that are held at once


@dataclass(frozen=True)
class Link:
    """How x'b becomes a fitted value: see macros/fitting/links.sql."""

    columns: str  # `fitted` and its `slope`
    value: Callable[[str, str, str], str]  # the first of them, from weight, share and x'b
    # If x'b only counts as exp(x'b): the same from that, which cells can work out for their rows.
    of_factor: Callable[[str, str, str], str] | None = None

    @classmethod
    def logistic(cls) -> "Link":
        return cls(sql.fitting.links.logistic_link(), sql.fitting.links.logistic_value)

    @classmethod
    def identity(cls) -> "Link":
        return cls(sql.fitting.links.identity_link(), sql.fitting.links.identity_value)


@dataclass
class Sums:
    """What one pass over the rows finds, by replicate."""

    totals: Array
    magnitudes: Array  # the totals of absolute values
    slopes: dict[int, Any]
    held: dict[int, Any]  # the slopes that the rows at a limit would have without it


class Problem:
    def __init__(self, model: ModelRows) -> None:
        self.model, self.db, self.terms = model, model.db, model.terms
        self.width, self.rows = model.context.width, model.one_by_one

    @cached_property
    def blending(self) -> Any:
        """x times this matrix is what counts: see `Terms.blends`. None if that is x."""
        terms = self.terms
        return of_entries(terms.blending, terms.count) if terms.blends else None

    def _of_rows(self, coefficients: Array) -> Array:
        return coefficients if self.blending is None else coefficients @ self.blending.T

    def _counted(self, totals: Array) -> Array:
        return totals if self.blending is None else totals @ self.blending

    def totals(self, value: str, only: list[int] | None = None, *, absolute: bool = False) -> Array:
        """Each term's total of weight x value, by replicate."""
        times = sql.fitting.predictor.absolute_product if absolute else product
        entries = [(TOTAL, t, times(["_weight", value, x])) for t, x in term_values(self.terms)]
        return self.sums(self.rows(only), entries).totals

    @cached_property
    def parts(self) -> Parts:
        """The sets of terms that share no row with each other, and the size of each term's x."""
        values = term_values(self.terms)
        entries: list[tuple[Any, str, str]] = [
            (TOTAL, a, sql.fitting.predictor.absolute_product([x])) for a, x in values
        ]
        pairs = combinations_with_replacement(values, 2)
        entries += [
            (a, b, sql.fitting.predictor.absolute_product([x, y])) for (a, x), (b, y) in pairs
        ]
        found = self.sums(self.rows([0]), entries)
        products, totals = found.slopes[0], found.totals[0]
        sizes = np.divide(products.diagonal(), totals, out=np.ones(len(totals)), where=totals > 0)
        return Parts.linked(products.nonzero(), sizes)

    def coefficient_table(self, coefficients: Array, only: list[int] | None = None) -> str:
        """A relation of (replicate, term, value), with a 0 for term 0."""
        numbers, terms = np.arange(self.width) if only is None else only, self.terms.count + 1
        columns = {
            "replicate": np.repeat(numbers, terms),
            "term": np.tile(np.arange(terms), len(numbers)),
            "value": np.pad(self._of_rows(coefficients[numbers]), ((0, 0), (1, 0))).ravel(),
        }
        return self.db.show("coefficients", columns)

    def predictor(
        self,
        coefficients: Array,
        make: Callable[[str, str], str] = lambda _, query: nested(query),
        only: list[int] | None = None,
    ) -> Predictor:
        """`make` creates a table from a name and a query. Without it, the next call ends this."""
        terms, lookups, table = self.terms, [], self.coefficient_table(coefficients, only)
        for at, block in enumerate(terms.blocks, 1):
            effects = sql.fitting.predictor.block_effects(block, table, self.width)
            lookups.append(Lookup(make(f"effects_{at}", effects), block.key, ["effect"]))
        if terms.numbers:
            slopes = make("slopes", sql.fitting.predictor.slope_table(table, terms))
            lookups.append(Lookup(slopes, None, numbered("slope_", len(terms.numbers))))
        return Predictor(lookups, terms.numbers)

    def fitted(self, coefficients: Array, link: Link, only: list[int] | None = None) -> str:
        predictor = self.predictor(coefficients, only=only)
        return sql.fitting.predictor.fitted_rows(
            self.rows(only), predictor, self.width, link.columns
        )

    def fitted_totals(self, coefficients: Array, link: Link, wanted: Mask) -> Array:
        """One pass in batches, for at least the replicates marked."""
        model, batches, terms = self.model, self.model.batches, self.terms.count + 1
        assert batches
        numbers = np.unique(np.flatnonzero(wanted) // batches.size)
        spare = batches.count * batches.size - self.width
        padded = np.pad(self._of_rows(coefficients), ((0, spare), (1, 0)))
        by_place = padded.reshape(batches.count, batches.size, terms)[numbers]
        columns = {
            "_batch": np.repeat(numbers, terms),
            "term": np.tile(np.arange(terms), len(numbers)),
        } | {f"value_{j}": by_place[:, j].ravel() for j in batches.places}
        table = self.db.show("batch_coefficients", columns)
        rows = model.in_batches(nested(sql.fitting.predictor.batches_of(table)))
        as_factors = bool(link.of_factor and not self.terms.numbers)
        effects = sql.fitting.predictor.batch_effects(table, model.cell_terms, batches, as_factors)
        table = self.db.temporary("effects", effects)
        term, batch, *places = self.db.arrays(
            sql.fitting.predictor.fitted_totals(
                rows, self.terms, model.cell_terms, table, link, batches, as_factors
            )
        )
        totals = np.zeros((batches.count, batches.size, terms))
        totals[batch, :, term] = np.column_stack([np.ma.filled(place, 0) for place in places])
        return self._counted(totals.reshape(-1, terms)[: self.width, 1:])

    def cross_products(self) -> Array | None:
        """X'WX of each replicate, if finding it costs less than the passes that it saves."""
        model, batches, terms = self.model, self.model.batches, self.terms.count + 1
        pairs = [
            (a, b, product([literal(1.0), x, y]))
            for (a, x), (b, y) in combinations_with_replacement(term_values(self.terms), 2)
        ]
        if (
            not batches
            or self.terms.blends
            or model.state.chain.replicates.kind == "jackknife"  # few passes fit its replicates
            or len(pairs) > 8 * len(self.terms.cells)
            or terms**2 * self.width > MOST_PRODUCTS
        ):
            return None
        rows = sql.chain.terms.with_terms(model.in_batches(), self.terms.blocks)
        a, b, batch, *places = self.db.arrays(
            sql.chain.terms.batch_term_products(rows, pairs, batches)
        )
        values = np.column_stack([np.ma.filled(place, 0) for place in places])
        found = np.zeros((batches.count, batches.size, terms, terms))
        found[batch, :, a, b] = found[batch, :, b, a] = values
        return found.reshape(-1, terms, terms)[: self.width, 1:, 1:]

    def evaluate(
        self, coefficients: Array, link: Link, only: list[int], slopes: bool
    ) -> tuple[Array, dict[int, Any]]:
        """The fitted totals, and if asked their derivatives, for these replicates."""
        found = self.measure(coefficients, link, only, slopes)
        return found.totals, found.slopes

    def logistic_slopes(self, coefficients: Array) -> list[list[float]]:
        """The full sample's sum of w p (1 - p) x x', as (term, term, value) from 0."""
        found = self.evaluate(coefficients, Link.logistic(), [0], True)[1][0]
        entries = found.nonzero()
        return [
            [int(a), int(b), float(v)] for a, b, v in zip(*entries, found[entries], strict=True)
        ]

    def measure(
        self,
        coefficients: Array,
        link: Link,
        only: list[int],
        slopes: bool,
        *,
        limited: bool = False,
        magnitudes: bool = False,
    ) -> Sums:
        """One pass. With `limited`, the link's column `_held` marks the rows at a limit."""
        values = term_values(self.terms)
        entries: list[tuple[Any, str, str]] = [
            (TOTAL, term, product(["fitted", x])) for term, x in values
        ]
        if magnitudes:
            numbers = values[len(values) - len(self.terms.numbers) :]
            entries += [
                (MAGNITUDE, term, sql.fitting.predictor.absolute_product(["fitted", x]))
                for term, x in numbers
            ]
        if slopes:
            pairs = combinations_with_replacement(values, 2)
            entries += [(a, b, product(["slope", x, y])) for (a, x), (b, y) in pairs]
        rows = self.fitted(coefficients, link, None if len(only) == self.width else only)
        return self.sums(rows, entries, limited and slopes)

    def sums(
        self, rows: str, entries: Sequence[tuple[Any, str, str]], held_apart: bool = False
    ) -> Sums:
        """Add up (row term, column term, value) entries over some rows."""
        width, count = self.width, self.terms.count
        by = sql.fitting.predictor.held_group(width) if held_apart else "_replicate"
        found = self.db.arrays(sql.chain.terms.term_sums(rows, self.terms.blocks, entries, by))
        order = np.argsort(found[0], kind="stable")
        group, a, b, value = (np.asarray(column)[order] for column in found)
        sums = Sums(np.zeros((width, count)), np.zeros((width, count)), {}, {})
        for mark, totals in ((TOTAL, sums.totals), (MAGNITUDE, sums.magnitudes)):
            np.add.at(totals, (group[a == mark] % width, b[a == mark] - 1), value[a == mark])
        group, a, b, value = group[a > 0], a[a > 0] - 1, b[a > 0] - 1, value[a > 0]
        numbers, starts = np.unique(group, return_index=True)
        pieces = (np.split(column, starts[1:]) for column in (a, b, value))
        for number, i, j, v in zip(numbers.tolist(), *pieces, strict=False):
            slopes = sums.slopes if number < width else sums.held
            own = symmetric(i, j, v, count)
            slopes[number % width] = (
                own if self.blending is None else self.blending.T @ own @ self.blending
            )
        sums.totals = self._counted(sums.totals)
        return sums
