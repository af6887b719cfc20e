"""The respondents of a table, and the values that they have in each of its variables."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine import limits
from surveydb.engine.levels import folded
from surveydb.engine.render import sql
from surveydb.engine.tables import FEW_CODES, Column, as_float


@dataclass
class Answer:
    """One column or expression."""

    text: str
    name: str  # of its column in the rows
    column: Column
    count: int = 0  # of its distinct values
    whole: bool = True
    mean: float = 0.0
    values: list[str] = field(default_factory=list)  # those that occur, unless they are too many
    codes: "Answer | None" = None  # its missing codes, if they are kept

    @property
    def measured(self) -> bool:
        column = self.column
        many = self.count > FEW_CODES or not self.whole
        return column.numeric and many and not (column.coded or column.categorical)

    @property
    def present(self) -> str:
        return sql.engine.checks.all_present([self.name])

    def label(self, value: str) -> str:
        return self.column.distinct_labels.get(value, value)

    def levels(self) -> list[str]:
        """In their order, with those that have a label but that nobody gave."""
        column = self.column
        limits.enforce("lines of a question in a table", self.count, f"Group '{self.text}'.")
        if column.levels:
            return column.levels
        unused = [
            code
            for code in column.value_labels
            if code not in self.values
            and not column.is_missing(code)
            and not (column.numeric and as_float(code) is None)
        ]
        return in_order([*self.values, *unused], column) if unused else self.values

    def place_among(self, values: Iterable[str]) -> str:
        return sql.tabulation.answers.place_among(self.name, self.column, list(values))

    def is_among(self, values: Iterable[str]) -> str:
        return sql.tabulation.answers.is_among(self.name, self.column, list(values))


def in_order(values: Iterable[str], column: Column) -> list[str]:
    return sorted(set(values), key=float if column.numeric else str)


class Answers:
    def __init__(self, survey: OpenSurvey, texts: Iterable[str], where: str | None) -> None:
        self.survey, self.db = survey, survey.db
        found = {text: survey.scope.resolve(text) for text in texts}
        twins = {c.twin: c.name for c in survey.columns if c.holds_codes}
        coded = {
            text: twins[own.column.twin]
            for text, own in found.items()
            if own.column.twin in twins and not own.column.holds_codes
        }
        found |= {name: survey.scope.resolve(name) for name in coded.values()}
        for text, own in found.items():
            if own.column.type == "FLOAT":
                found[text] = replace(own, is_number=True)
            elif own.column.type == "DOUBLE" or own.column.as_number == "decimals":
                number = replace(own.column, type="DOUBLE", as_number=None)
                found[text] = replace(survey.scope.number(text), column=number)
        estimation = Estimation(survey, list(found.values()), where=where)
        self.rows = estimation.rows
        self._all = {
            text: Answer(text, name, own.column)
            for (text, own), name in zip(found.items(), estimation.values, strict=True)
        }
        for text, twin in coded.items():
            self._all[text].codes = self._all[twin]
        self._find_values(list(self._all.values()))

    def __getitem__(self, text: str) -> Answer:
        return self._all[text]

    def _find_values(self, answers: list[Answer]) -> None:
        facts = self.db.one(sql.tabulation.answers.value_facts(self.rows, described(answers)))
        for answer, (number, whole, mean) in zip(answers, facts, strict=True):
            answer.count, answer.whole, answer.mean = number, whole is not False, float(mean or 0)
        most = limits.LIMITS["lines of a question in a table"]
        if few := [answer for answer in answers if answer.count <= most]:
            lists = self.db.one(sql.tabulation.answers.value_lists(self.rows, described(few)))
            for answer, values in zip(few, lists, strict=True):
                answer.values = [value for value in values or () if value is not None]
                self._warn_of_spellings(answer)

    def _warn_of_spellings(self, answer: Answer) -> None:
        first: dict[str, str] = {}
        for value in answer.values:
            if (other := first.setdefault(folded(value), value)) != value:
                self.survey.warn(
                    f"'{answer.text}' holds both '{other}' and '{value}', which count apart. If "
                    "they are one answer, recode them with `derive`."
                )
                return


def described(answers: Iterable[Answer]) -> dict[str, Column]:
    return {answer.name: answer.column for answer in answers}
