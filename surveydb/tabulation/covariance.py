"""The covariance of each line's cells within a banner, from the totals by slot and column."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveydb.chain.stored import MOST_WEIGHTS, with_replicates, with_supplied
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import product, select_all
from surveydb.fitting.stepping import Array
from surveydb.tabulation.totals import MOST_SUMS, Totals, divided

Blocks = list[Array]  # for each banner: by line, column and column


@dataclass
class Covariance:
    parts: dict[int, Blocks]  # by independent part: see analysis/parts.py
    dropped: Array  # by line and column: the replicates that have no estimate

    def variances(self) -> dict[int, Array]:
        """By part, line and column."""
        return {
            part: np.concatenate([np.einsum("lkk->lk", block) for block in blocks], axis=1).clip(0)
            for part, blocks in self.parts.items()
        }

    def of_differences(self, banner: int) -> dict[int, Array]:
        """By part, line, column and column."""
        found = {}
        for part, blocks in self.parts.items():
            own = np.einsum("lkk->lk", blocks[banner]).clip(0)
            found[part] = own[:, :, None] + own[:, None, :] - 2 * blocks[banner]
        return found


def covariance(totals: Totals) -> Covariance:
    lines, widths = len(totals.lines), [own.stop - own.start for own in totals.banners]
    parts: dict[int, Blocks] = defaultdict(lambda: [np.zeros((lines, k, k)) for k in widths])
    found = Covariance(parts, np.zeros((lines, totals.width)))
    (_add_replicates if totals.survey.replicated else _add_linearised)(totals, found)
    found.parts = dict(parts) or {0: parts[0]}
    return found


def _spans(totals: Totals, count: int, most: int) -> list[range]:
    """1 to `count`, in parts whose weights and whose totals fit in memory."""
    held = max(totals.survey.state.units.input.rows, len(totals.slots) * totals.width)
    size = max(min(MOST_WEIGHTS // held, most), 4)
    return [range(start, min(start + size, count + 1)) for start in range(1, count + 1, size)]


def _add_products(totals: Totals, blocks: Blocks, one: Array, other: Array) -> None:
    for block, banner in zip(blocks, totals.banners, strict=True):
        block += one[:, banner] @ other[:, banner].transpose(0, 2, 1)


def _add_replicates(totals: Totals, found: Covariance) -> None:
    """sum over replicates of coefficient x the product of two cells' deviations"""
    survey, db = totals.survey, totals.db
    coefficients = np.array(survey.chain.replicates.coefficients)
    moving = np.array(survey.parts.replicates or [0] * len(coefficients))
    own = [name for name, _ in db.describe(select_all(totals.rows)) if name[0] in "sak"]
    rows = select_all(with_supplied(survey.weight, totals.rows))
    wide = with_replicates(rows, survey.state, [f"units.{name}" for name in own])
    for span in _spans(totals, len(coefficients), len(coefficients)):
        db.messages.progress(f"replicate {span.start} of {len(coefficients)}")
        weights = [f"rep_{number}" for number in span]
        query = sql.engine.relations.chosen_columns(wide, [*own, *weights])
        by_slot = totals.of(db.temporary("table_weights", query), weights)
        estimates = divided(by_slot[totals.slot_of], totals.of_bases(by_slot))
        found.dropped += np.isnan(estimates).sum(axis=-1)
        deviations = np.nan_to_num(estimates - totals.ratio[..., None])
        places = np.array(span) - 1
        for part in np.unique(moving[places]).tolist():
            scaled = deviations * np.where(moving[places] == part, coefficients[places], 0)
            _add_products(totals, found.parts[part], scaled, deviations)


def _add_linearised(totals: Totals, found: Covariance) -> None:
    """V(z - xB, z' - xB') = V(z, z') - B V(x, z') - V(z, x) B' + B V(x, x) B'

    The score z is (a - estimate x b) / base: see macros/tabulation/linearised.sql."""
    survey, db, size = totals.survey, totals.db, totals.survey.linearisation.size
    rows = sql.tabulation.linearised.row_scores(totals.rows, survey.place)
    members = [survey.unit_totals(rows, residuals=False)]
    if size:
        terms = sql.tabulation.linearised.term_scores(survey.linearisation.totals)
        members.append(sql.analysis.linearise.unit_totals(terms, survey.design, True))
    query = sql.tabulation.linearised.variance_sets(members, survey.parts)
    all_sets = survey.work.temporary("sets", query)
    slopes = _slopes(totals) if size else None
    for part in db.column(sql.tabulation.linearised.parts_of(all_sets)):
        sets = subquery.tabulation.linearised.sets_of_part(all_sets, part)
        _add_scores(totals, found.parts[part], sets)
        if slopes is not None:
            _take_out_terms(totals, found.parts[part], sets, slopes)


def _add_scores(totals: Totals, blocks: Blocks, sets: str) -> None:
    """V(z, z')"""
    db = totals.db
    rows = db.temporary("squares", sql.tabulation.linearised.with_own_squares(totals.rows, sets))
    alone = totals.of(rows, [product(["own_square", "a"]), "own_square"])
    ratio, scale = np.nan_to_num(totals.ratio), np.nan_to_num(divided(np.array(1), totals.base))
    for at, (block, banner) in enumerate(zip(blocks, totals.banners, strict=True), 1):
        db.messages.progress(f"banner {at} of {len(blocks)}")
        products = np.zeros((2, len(totals.slots), *block.shape[1:]))
        query = sql.tabulation.linearised.shared_products(
            totals.rows, sets, totals.entries, totals.slots, f"k{at}"
        )
        kind, slot, one, other, value = db.arrays(query)
        products[kind - 1, slot, one - banner.start, other - banner.start] = value
        diagonal = np.arange(block.shape[1])
        products[:, :, diagonal, diagonal] += np.moveaxis(alone[:, banner], -1, 0)
        aa, ab = products[:, totals.slot_of]
        bb, own = totals.of_bases(products[1]), ratio[:, banner]
        mixed = ab * own[:, None, :]
        block += aa - mixed - mixed.transpose(0, 2, 1) + bb * own[:, :, None] * own[:, None, :]
        block *= scale[:, banner, None] * scale[:, None, banner]


def _score_totals(totals: Totals, values: str, terms: Sequence[int]) -> Array:
    """By line, column and term: the total of the scores times a query's columns for the terms."""
    query = sql.tabulation.linearised.with_term_columns(totals.rows, values, terms)
    rows = totals.db.temporary("table_weights", query)
    return totals.of_scores(totals.of(rows, [f"x_{term}" for term in terms]))


def _slopes(totals: Totals) -> Array:
    """B, by line, column and term."""
    survey, db, size = totals.survey, totals.db, totals.survey.linearisation.size
    entries = survey.work.temporary("moments", str(survey.linearisation.moments))
    moments = np.zeros((len(totals.lines), totals.width, size))
    for span in _spans(totals, size, MOST_SUMS):
        db.messages.progress(f"control {span.start} of {size}")
        values = sql.tabulation.linearised.term_columns(entries, "_row", span)
        moments[..., span.start - 1 : span.stop - 1] = _score_totals(totals, values, span)
    term, source, value = db.arrays(select_all(str(survey.linearisation.projection)))
    projection = np.zeros((size, size))
    projection[term - 1, source - 1] = value
    return np.asarray(moments @ projection.T)


def _take_out_terms(totals: Totals, blocks: Blocks, sets: str, slopes: Array) -> None:
    db, entries = totals.db, subquery.tabulation.linearised.terms_in_sets(sets)
    terms = db.column(sql.tabulation.linearised.terms_of(entries))  # a part has only some
    mixed, of_terms = np.zeros((*slopes.shape[:2], len(terms))), np.zeros((len(terms), len(terms)))
    for span in _spans(totals, len(terms), MOST_SUMS):
        db.messages.progress(f"control {span.start} of {len(terms)}")
        places = slice(span.start - 1, span.stop - 1)
        query = sql.tabulation.linearised.term_columns(entries, '"set"', terms[places])
        columns = db.temporary("table_terms", query)
        values = sql.tabulation.linearised.reached_rows(sets, columns, terms[places])
        mixed[..., places] = _score_totals(totals, values, terms[places])
        query = sql.tabulation.linearised.term_products(entries, columns, terms[places])
        term, *products = db.arrays(query)
        of_terms[np.searchsorted(terms, term), places] = np.stack(products, axis=-1)
    own = slopes[..., np.array(terms, int) - 1]
    _add_products(totals, blocks, own, own @ of_terms - mixed)
    _add_products(totals, blocks, -mixed, own)
