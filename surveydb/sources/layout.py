"""Find the delimiter and the header in the first rows of a file or sheet."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from surveydb.engine.errors import SurveyError

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # ties go to the first
_NUMERIC = re.compile(r"[-+]?[\d.,]*\d ?%?")


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def detect_delimiter(lines: list[str]) -> str:
    """The one that cuts most lines into the same number of fields, and at least two."""

    def regularity(delimiter: str) -> float:
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=delimiter) if filled(row)]
        except csv.Error:
            return 0
        common = Counter(width for width in widths if width > 1).most_common(1)
        share = common[0][1] / len(widths) if common else 0
        return share if share > 0.25 else 0

    best = max(DELIMITERS, key=regularity)
    return best if regularity(best) else ","


def detect_header(rows: Sequence[Sequence[str]]) -> int:
    """The index of the first row that names most columns. Titles above it fill few."""
    used = [at for at, row in enumerate(rows) if filled(row)]
    if not used:
        raise SurveyError("The file is empty.")
    width = max(filled(rows[at]) for at in used)
    candidates = [at for at in used if filled(rows[at]) > width / 2]
    first = candidates[0]
    if len(candidates) > 2:
        # A title with a comma in it, or a heading over groups of columns, above a row of words.
        title, below = rows[first], rows[candidates[1]]
        words = filled(below) == width and not any(_NUMERIC.fullmatch(c.strip()) for c in below)
        numbers = any(_NUMERIC.fullmatch(c.strip()) for at in candidates[2:] for c in rows[at])
        if words and numbers and filled(title) < width:
            return candidates[1]
    return first
