"""Match levels and codes as a user wrote them to the values in the data."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from surveydb.engine.errors import SurveyError
from surveydb.engine.tables import Column, as_float

_TRUTH = {"yes": "true", "1": "true", "t": "true", "no": "false", "0": "false", "f": "false"}


def folded(text: str) -> str:
    """The same for texts that differ in case, spacing or the dash of a range."""
    text = " ".join(unicodedata.normalize("NFKC", text).split()).casefold()
    return re.sub(r"(?<=\d) (?=\+$)", "", re.sub(r"(?<=\d) ?[-–—] ?(?=\d)", "-", text))


def canonical(text: str) -> str:
    """As `folded`, and the same for 1, 1.0 and 01."""
    text = folded(text).removesuffix(" 00:00:00")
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
    told_apart = {label: code for code, label in column.distinct_labels.items() if code in values}
    as_labels |= {text: {told_apart[text]} for text in written if text in told_apart}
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


def named_levels(written: Iterable[str], values: Collection[str], column: Column) -> dict[str, str]:
    """The same for an analyst, who sees labels: if all are exact labels, those are meant."""
    written, shown = list(written), {column.distinct_labels.get(v, v): v for v in values}
    if all(text in shown for text in written):
        return {text: shown[text] for text in written}
    return match_levels(written, values, column)


def other_spellings(written: Iterable[str], values: Iterable[str]) -> dict[str, str]:
    """NORTH beside North is North, if only one level is written so. Maps each such value."""
    levels: dict[str, set[str]] = {}
    for text in written:
        levels.setdefault(folded(text), set()).add(text)
    spellings: dict[str, list[str]] = {}
    for value in sorted(values):
        spellings.setdefault(folded(value), []).append(value)
    found: dict[str, str] = {}
    for key, same in spellings.items():
        if len(levels.get(key, ())) == 1:
            kept = next((value for value in same if value in levels[key]), same[0])
            found |= {value: kept for value in same if value != kept}
    return found


def labelled_codes(column: Column) -> dict[str, str]:
    """Each label that only one code has, as `folded`, with that code."""
    return {folded(label): code for code, label in column.distinct_labels.items()}


def codes_meant(column: Column, written: Iterable[str]) -> list[str]:
    """Codes stand, and labels give way to their codes."""
    found = []
    for text in written:
        is_code = text in column.value_labels or as_float(text) is not None
        codes = [c for c, label in column.value_labels.items() if folded(label) == folded(text)]
        found += codes if codes and not is_code else [text]
    return found


def label_clash(one: Column, other: Column) -> tuple[str, str, str] | None:
    """A code of values that the two label differently, and its two labels."""
    for code, label in one.value_labels.items():
        theirs = other.value_labels.get(code, label)
        if folded(theirs) != folded(label) and not (one.is_missing(code) or other.is_missing(code)):
            return code, label, theirs
    return None


def renumbered(one: Column, other: Column) -> dict[str, str]:
    """The codes of `other` whose labels `one` gives to other codes, with those."""
    ours = labelled_codes(one)
    return {
        code: ours[label]
        for label, code in labelled_codes(other).items()
        if ours.get(label, code) != code
        and not (one.is_missing(ours[label]) or other.is_missing(code))
    }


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
