"""The covariance of each line's cells within a banner, from the totals by slot and column."""

from dataclasses import dataclass

import numpy as np

from surveydb.analysis.residuals import residual_terms
from surveydb.chain.stored import MOST_WEIGHTS, with_replicates, with_supplied
from surveydb.engine.render import sql
from surveydb.engine.syntax import product, select_all
from surveydb.fitting.stepping import Array
from surveydb.tabulation.totals import MOST_SUMS, Totals, divided


@dataclass
class Covariance:
    blocks: list[Array]  # for each banner: by line, column and column
    dropped: Array  # by line and column: the replicates that have no estimate

    @property
    def variance(self) -> Array:
        diagonals = [np.einsum("lkk->lk", block) for block in self.blocks]
        return np.asarray(np.maximum(np.concatenate(diagonals, axis=1), 0))


def covariance(totals: Totals) -> Covariance:
    lines = len(totals.lines)
    blocks = [np.zeros((lines, b.stop - b.start, b.stop - b.start)) for b in totals.banners]
    found = Covariance(blocks, np.zeros((lines, totals.width)))
    (_add_replicates if totals.survey.replicated else _add_linearised)(totals, found)
    return found


def _spans(totals: Totals, count: int, most: int) -> list[range]:
    """1 to `count`, in parts whose weights and whose totals fit in memory."""
    held = max(totals.survey.state.units.input.rows, len(totals.slots) * totals.width)
    size = max(min(MOST_WEIGHTS // held, most), 4)
    return [range(start, min(start + size, count + 1)) for start in range(1, count + 1, size)]


def _add_products(totals: Totals, found: Covariance, one: Array, other: Array) -> None:
    for block, banner in zip(found.blocks, totals.banners, strict=True):
        block += one[:, banner] @ other[:, banner].transpose(0, 2, 1)


def _add_replicates(totals: Totals, found: Covariance) -> None:
    """sum over replicates of coefficient x the product of two cells' deviations"""
    survey, db = totals.survey, totals.db
    coefficients = np.array(survey.chain.replicates.coefficients)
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
        _add_products(totals, found, deviations * coefficients[np.array(span) - 1], deviations)


def _add_linearised(totals: Totals, found: Covariance) -> None:
    """V(z, z'), for z = (a - estimate x b) / base: see macros/tabulation/linearised.sql."""
    survey, db = totals.survey, totals.db
    members = survey.unit_totals(
        sql.tabulation.linearised.row_scores(survey.weight.table, survey.place), residuals=False
    )
    sets = survey.work.temporary("sets", sql.tabulation.linearised.variance_sets(members))
    rows = survey.work.temporary(
        "squares", sql.tabulation.linearised.with_own_squares(totals.rows, sets)
    )
    alone = totals.of(rows, [product(["own_square", "a"]), "own_square"])
    ratio, scale = np.nan_to_num(totals.ratio), np.nan_to_num(divided(np.array(1), totals.base))
    for at, (block, banner) in enumerate(zip(found.blocks, totals.banners, strict=True), 1):
        db.messages.progress(f"banner {at} of {len(found.blocks)}")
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
    if survey.state.claims.calibrations:
        _take_out_calibration(totals, found, sets)


def _take_out_calibration(totals: Totals, found: Covariance, sets: str) -> None:
    """V(z - xB, z' - xB') = V(z, z') - B V(x, z') - V(z, x) B' + B V(x, x) B'"""
    survey, db = totals.survey, totals.db
    residuals = residual_terms(survey.state)
    size = residuals.size
    terms = survey.work.temporary(
        "terms", sql.analysis.linearise.calibration_terms(survey.weight.table, [], residuals)
    )
    moments, mixed = np.zeros((2, len(totals.lines), totals.width, size))
    of_terms, projection = np.zeros((2, size, size))
    for span in _spans(totals, size, MOST_SUMS // 2):
        db.messages.progress(f"control {span.start} of {size}")
        columns = db.temporary(
            "table_terms", sql.tabulation.linearised.term_columns(terms, sets, span)
        )
        names = [f"{kind}_{term}" for kind in ("into", "with") for term in span]
        rows = db.temporary(
            "table_weights",
            sql.tabulation.linearised.with_term_columns(totals.rows, columns, names),
        )
        part = slice(span.start - 1, span.stop - 1)
        moments[..., part], mixed[..., part] = np.split(
            totals.of_scores(totals.of(rows, names)), 2, -1
        )
        term, *values = db.arrays(sql.tabulation.linearised.term_products(terms, columns, span))
        of_terms[term - 1, part] = np.stack(values, axis=-1)
    if residuals.errors:
        one, other, value = db.arrays(sql.tabulation.linearised.error_products(residuals))
        of_terms[one - 1, other - 1] += value
    term, source, value = db.arrays(select_all(survey.projection))
    projection[term - 1, source - 1] = value
    slopes = moments @ projection.T
    _add_products(totals, found, slopes, slopes @ of_terms - mixed)
    _add_products(totals, found, -mixed, slopes)
