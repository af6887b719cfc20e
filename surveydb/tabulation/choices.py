"""The options of a multiple-choice question, from any of the three ways to store one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, takewhile

from surveydb.engine import limits
from surveydb.engine.constants import require_comparable
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.levels import folded, label_clash, named_levels
from surveydb.engine.render import sql
from surveydb.recipe.tables import NamedTable
from surveydb.tabulation.answers import Answer, Answers, described, in_order

_YES = {"yes", "y", "true", "selected", "checked", "mentioned", "chosen", "ja", "oui", "sí", "sim"}
_NO = {"0", "no", "n", "false", "unchecked", "unselected", "nein", "non", "não"}
_NO |= {f"not {word}" for word in ("selected", "checked", "mentioned", "chosen")}
MOST_REPEATS = 0.1  # of respondents, who may name one answer twice among their mentions


@dataclass
class Choice:
    label: str
    code: str  # or its column
    condition: str
    has_no: bool = False  # its column also says who did not choose it, so a gap there is missing
    ticks_only: bool = False  # its column holds only yes, so a gap there is read as no


@dataclass
class Choices:
    options: list[Choice]
    text: str | None = None
    note: str | None = None


def choices_of(title: str, columns: list[Answer], answers: Answers, spec: NamedTable) -> Choices:
    """`answers` are those of all respondents, so that the form does not depend on `where`."""
    listed = columns[0].column.textual or columns[0].column.type.endswith("]")
    if len(columns) == 1 and listed and not any(told(columns, spec.chosen)):
        return _from_lists(columns[0], answers, spec.separator)
    for answer in columns:
        answer.levels()  # refuses too many
    query = sql.tabulation.answers.repeating_share(answers.rows, described(columns))
    repeats = answers.db.value(query)
    values = {value for answer in columns for value in answer.values}
    mentions = repeats <= MOST_REPEATS and len(values) > 2
    chosen: list[list[str]] | None = told(columns, spec.chosen)
    if any(chosen or ()) and mentions and len(spec.multiple) > 1:
        answers.survey.warn(f"`{title}` holds mentions, so --chosen is not applied to it.")
        chosen = None
    named = any(chosen or ())
    chosen = chosen if named else _detected(columns, values, mentions)
    first = columns[0].column
    alike = len(first.value_labels) > 2 and all(
        a.column.value_labels == first.value_labels for a in columns
    )
    if chosen is None and (mentions or alike):
        found = _from_mentions(columns)
        if not mentions:
            found.note = "Each line counts those who gave that answer in any of the columns."
        return found
    others = [
        (answer, value)
        for answer, own in zip(columns, chosen or [[]] * len(columns), strict=True)
        for value in answer.values
        if value not in own
    ]
    ambiguous = max(Counter(answer.text for answer, _ in others).values(), default=0) > 1
    if chosen is None or (ambiguous and not named):
        widest = max(columns, key=lambda answer: answer.count)
        raise SurveyError(
            f"In `{title}`, '{widest.text}' holds {listing(map(widest.label, widest.values))}. Say "
            "with --chosen which values mean yes; the others then count as no. Declare as missing "
            "any code for not asked, or for no further mention."
        )
    found = _from_ticks(columns, chosen)
    if ambiguous:
        no = dict.fromkeys(answer.label(value) for answer, value in others)
        found.note = f"These count as not chosen: {listing(no, 12)}."
    return found


def told(columns: Sequence[Answer], written: Sequence[str]) -> list[list[str]]:
    """Each column's values among those that the user named."""
    return [list(named_levels(written, a.values, a.column).values()) for a in columns]


def _detected(columns: list[Answer], values: set[str], mentions: bool) -> list[list[str]] | None:
    """Each column's values for yes, if there is a column for each option."""
    labels = [{value: folded(a.label(value)) for value in a.values} for a in columns]
    words = {label for own in labels for label in own.values()}
    single = all(len(own) <= 1 for own in labels)
    if single and len(words) == sum(map(len, labels)) and not words <= {*_YES, *_NO, "1"}:
        return [list(own) for own in labels]  # each holds its option, or nothing
    if words & _YES and (not mentions or (words & _NO and len(words) <= 5)):
        return [[value for value, label in own.items() if label in _YES] for own in labels]
    others = [_without_no(own) for own in labels]
    named = any(answer.column.textual or answer.column.coded for answer in columns)
    own_codes = len({value for own in others for value in own}) == sum(map(len, others))
    clear = named or own_codes or values <= {"0", "1"}
    return others if clear and all(len(own) <= 1 for own in others) else None


def _without_no(labels: dict[str, str]) -> list[str]:
    """Beside `Radio`, `Not radio` means no. Beside 0, `Not sure` is an option."""
    left = [value for value, label in labels.items() if label not in _NO and value != "0"]
    if len(left) == len(labels) == 2:
        return [value for value in left if not re.match(r"not? ", labels[value])] or left
    return left


def _from_ticks(columns: list[Answer], chosen: list[list[str]]) -> Choices:
    """The wording that the columns' labels share is the question's."""
    labels = [answer.column.label or "" for answer in columns]
    alike = takewhile(lambda own: len(set(own)) == 1, zip(*labels, strict=False))
    shared = re.match(r".*(?:[?:]| -| –)(?=\s|$)", "".join(map(min, alike)), re.DOTALL)
    stem = shared[0] if shared and len(columns) > 1 else ""
    ticks = [
        a.label(own[0]) if len(own) == 1 else "" for a, own in zip(columns, chosen, strict=True)
    ]
    telling = len(set(filter(None, ticks))) == len(list(filter(None, ticks))) > 1
    options = []
    any_no = any(set(a.values) - set(own) for a, own in zip(columns, chosen, strict=True))
    for answer, own, label, tick in zip(columns, chosen, labels, ticks, strict=True):
        written = telling and not tick.isdigit() and tick
        title = written or label.removeprefix(stem).strip(" -–:") or answer.text
        # An empty column beside columns of yes and no is an option that was not offered.
        has_no = bool(set(answer.values) - set(own)) if answer.values else any_no
        options.append(Choice(title, answer.text, answer.is_among(own), has_no, not has_no))
    return Choices(options, stem.strip(" -–:") or None)


def _from_mentions(columns: list[Answer]) -> Choices:
    for one, other in combinations(columns, 2):
        require_comparable(one.column, other.column)
        if clash := label_clash(one.column, other.column):
            raise SurveyError(
                f"Code {clash[0]} is '{clash[1]}' in '{one.text}' and '{clash[2]}' in "
                f"'{other.text}', so they are not mentions of one list. Say --chosen, or recode."
            )
    levels = {value: answer for answer in reversed(columns) for value in answer.levels()}
    ordered = list(dict.fromkeys(value for answer in columns for value in answer.levels()))
    if not columns[0].column.levels:
        numeric = next((a for a in columns if a.values and not a.column.numeric), columns[0])
        ordered = in_order(ordered, numeric.column)
    options = [
        Choice(
            levels[value].label(value),
            value,
            sql.tabulation.answers.any_of([answer.is_among([value]) for answer in columns]),
        )
        for value in ordered
    ]
    return Choices(options, columns[0].column.label)


def _from_lists(answer: Answer, answers: Answers, separator: str | None) -> Choices:
    """Of the marks that occur, the one that leaves the fewest options divides them."""
    db, most = answers.db, limits.LIMITS["lines of a question in a table"]
    marks: list[str | None] = [separator if answer.column.textual else None]
    note, guessed = None, not separator
    if answer.column.textual and guessed:
        marks = db.value(sql.tabulation.answers.marks_in(answers.rows, answer.name, list(";|,")))
        if not marks:
            note = "No answer holds `;`, `|` or a comma. Name another mark with --separator."
    tried = {
        mark: db.column(
            sql.tabulation.answers.answers_in_lists(answers.rows, answer.name, mark, most + 1)
        )
        for mark in marks or [";"]
    }
    separator, options = min(tried.items(), key=lambda pair: len(pair[1]))
    if len(marks) > 1 or (separator == "," and guessed):
        note = f"Answers are divided at each `{separator}`, also within an option that holds one."
    limits.enforce("lines of a question in a table", len(options), f"Group '{answer.text}'.")
    found = [
        Choice(one, one, sql.tabulation.answers.lists_answer(answer.name, separator, one))
        for one in options
    ]
    return Choices(found, answer.column.label, note)
