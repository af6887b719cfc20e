"""Match levels and codes as a user wrote them to the values in the data."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from surveydb.engine.errors import SurveyError
from surveydb.engine.tables import Column

_TRUTH = {"yes": "true", "1": "true", "t": "true", "no": "false", "0": "false", "f": "false"}


def canonical(text: str) -> str:
    """The same for 1, 1.0 and 01, and for texts that differ in case or spacing."""
    text = " ".join(unicodedata.normalize("NFKC", text).split()).casefold()
    if re.fullmatch(r"[-+]?(\d{1,40}(\.\d*)?|\.\d+|\d+,\d{1,2})(e[-+]?\d{1,2})?", text):
        number = f"{Decimal(text.replace(',', '.')):f}"
        return number.rstrip("0").rstrip(".") if "." in number else number
    return text


def match_levels(written: Iterable[str], values: Collection[str], column: Column) -> dict[str, str]:
    """For each written level that has one reading, the data's value. Two readings are an error."""
    written = list(dict.fromkeys(written))
    as_codes = _readings(written, {value: value for value in values}, column)
    labels = {code: label for code, label in column.value_labels.items() if code in values}
    as_labels = _readings(written, labels, column)
    complete = [r for r in (as_codes, as_labels) if set().union(*r.values()) >= set(values)]
    readings = complete if len(complete) == 1 else [as_codes, as_labels]
    matched = {}
    for text in written:
        found = sorted(set().union(*(reading[text] for reading in readings)))
        if len(found) > 1:
            both = " or ".join(f"'{v}'" + (f" ({labels[v]})" if v in labels else "") for v in found)
            raise SurveyError(
                f"'{text}' could mean {both} of '{column.name}'. Spell it as only one of them is."
            )
        if found:
            matched[text] = found[0]
    return matched


def _readings(
    written: list[str], spellings: Mapping[str, str], column: Column
) -> dict[str, set[str]]:
    exact: dict[str, set[str]] = {}
    loose: dict[str, set[str]] = {}
    for value, spelling in spellings.items():
        exact.setdefault(spelling, set()).add(value)
        loose.setdefault(canonical(spelling), set()).add(value)
    truth = _TRUTH if column.type == "BOOLEAN" else {}
    return {
        text: exact.get(text) or loose.get(truth.get(canonical(text), canonical(text)), set())
        for text in written
    }
