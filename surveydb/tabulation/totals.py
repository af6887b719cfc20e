"""The passes over the rows: see macros/tabulation/cells.sql."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from surveydb.engine.render import sql
from surveydb.fitting.stepping import Array
from surveydb.tabulation.questions import Questionnaire

MOST_SUMS = 64  # in one statement


class Totals:
    """Its arrays are by slot or line, and then by column."""

    def __init__(self, form: Questionnaire) -> None:
        self.survey, self.db = form.survey, form.survey.db
        self.lines = [line for question in form.questions for line in question.lines]
        self.entries: list[tuple[str, int, str | None, float]] = []
        self.slots: list[tuple[int, int, bool]] = []  # each with its measure, and whether it counts
        self.first: dict[int, tuple[int, int]] = {}  # of a measure: its entry, and its lines' slots
        for number, measure in enumerate({id(x.measure): x.measure for x in self.lines}.values()):
            for amount in [None, measure.number] if measure.number else [None]:
                before = len(self.slots)
                self.entries.append((measure.outcome, before, amount, measure.centre))
                self.slots += [(before + at, number, not amount) for at in range(measure.outcomes)]
                self.first[id(measure)] = len(self.entries), before
        self.slot_of = np.array([self.first[id(x.measure)][1] + x.outcome - 1 for x in self.lines])
        self._measure_of = np.array([measure for _, measure, _ in self.slots])
        self._counting = np.array([counts for *_, counts in self.slots])
        *starts, self.width = accumulate((len(b.labels) for b in form.banners), initial=0)
        self.banners = [slice(a, b) for a, b in zip(starts, [*starts[1:], self.width], strict=True)]
        places = [(banner.place, start) for banner, start in zip(form.banners, starts, strict=True)]
        query = sql.tabulation.cells.coded_rows(
            form.answers.rows, self.survey.kept, self.entries, places
        )
        self.rows = self.survey.work.temporary("coded", query)
        totals = self.of(self.rows, ["w"])
        self.base = self.of_bases(totals)[..., 0]
        self.ratio = divided(totals[self.slot_of, :, 0], self.base)

    def of(self, rows: str, weights: Sequence[str]) -> Array:
        """By slot, column and weight: the total of the amounts."""
        found = np.zeros((len(self.slots), self.width, len(weights)))
        for start in range(0, len(weights), MOST_SUMS):
            own = weights[start : start + MOST_SUMS]
            query = sql.tabulation.cells.slot_totals(rows, self.entries, len(self.banners), own)
            slots, columns, *values = self.db.arrays(query)
            found[slots, columns, start : start + MOST_SUMS] = np.stack(values, axis=-1)
        return found

    def of_bases(self, by_slot: Array) -> Array:
        """By line: the same of its base."""
        bases = np.zeros((self._measure_of[-1] + 1, *by_slot.shape[1:]))
        np.add.at(bases, self._measure_of[self._counting], by_slot[self._counting])
        return np.asarray(bases[self._measure_of[self.slot_of]])

    def of_scores(self, by_slot: Array) -> Array:
        """By line: the same of its linearised scores, (a - estimate) / base."""
        scores = by_slot[self.slot_of] - self.ratio[..., None] * self.of_bases(by_slot)
        return np.nan_to_num(divided(scores, self.base[..., None]))


def divided(above: Array, below: Array) -> Array:
    """Not a number where the divisor is 0."""
    return np.asarray(above / np.where(below == 0, np.nan, below))
