"""The respondents of a table, and the values that they have in each of its variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine import limits
from surveydb.engine.levels import folded
from surveydb.engine.render import sql
from surveydb.engine.tables import FEW_CODES, Column, as_float, find


@dataclass
class Answer:
    """One column or expression."""

    text: str
    name: str  # of its column in the rows
    column: Column
    count: int = 0  # of its distinct values
    few: bool = True  # they are few and whole
    gaps: int = 0
    mean: float = 0.0
    values: list[str] = field(default_factory=list)  # those that occur, unless they are too many
    codes: "Answer | None" = None  # its missing codes, if they are kept

    @property
    def measured(self) -> bool:
        column = self.column
        return column.numeric and not (self.few or column.coded or column.categorical)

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
            and not (column.is_missing(code) or (self.codes and code in self.codes.values))
            and not (column.numeric and as_float(code) is None)
        ]
        return in_order([*self.values, *unused], column) if unused else self.values

    def place_among(self, values: Iterable[str]) -> str:
        return sql.tabulation.answers.place_among(self.name, self.column, list(values))

    def is_among(self, values: Iterable[str]) -> str:
        return sql.tabulation.answers.is_among(self.name, self.column, list(values))


def in_order(values: Iterable[str], column: Column) -> list[str]:
    values = set(values)
    if column.numeric or all(value.isdecimal() for value in values):
        return sorted(values, key=lambda value: (float(value), value))
    return sorted(values)


def _twins(survey: OpenSurvey, columns: Mapping[str, Column]) -> dict[str, str]:
    """Their columns of missing codes. After an export, only its name marks one."""
    marked = {c.twin: c.name for c in survey.columns if c.holds_codes}
    found = {
        t: marked[c.twin] for t, c in columns.items() if c.twin in marked and not c.holds_codes
    }
    named = [
        (text, twin.name)
        for text in columns
        if text not in found
        and find(survey.columns, text)
        and (twin := find(survey.columns, f"{text}_missing"))
    ]
    query = sql.tabulation.answers.are_exclusive(survey.scope.relation, named)
    return found | dict(compress(named, survey.db.one(query) if named else ()))


class Answers:
    def __init__(self, survey: OpenSurvey, texts: Iterable[str], where: str | None) -> None:
        self.survey, self.db = survey, survey.db
        found = {text: survey.scope.resolve(text) for text in texts}
        coded = _twins(survey, {text: own.column for text, own in found.items()})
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
            codes = self._all[text].codes = self._all[twin]
            labels = self._all[text].column.value_labels | codes.column.value_labels
            codes.column = replace(codes.column, value_labels=labels)
        self._find_values(list(self._all.values()))
        if where:
            self._judge_on_everybody()

    def __getitem__(self, text: str) -> Answer:
        return self._all[text]

    def _judge_on_everybody(self) -> None:
        """An age is a number even where a subgroup has only a few."""
        survey = self.survey
        plain = [a for a in self._all.values() if a.column.numeric and find(survey.columns, a.text)]
        values = [survey.scope.number(answer.text).sql for answer in plain]
        query = sql.analysis.rows.are_codes(survey.scope.relation, values, FEW_CODES)
        for answer, few in zip(plain, self.db.one(query) if plain else (), strict=True):
            answer.few = few

    def _find_values(self, answers: list[Answer]) -> None:
        facts = self.db.one(sql.tabulation.answers.value_facts(self.rows, described(answers)))
        for answer, (number, whole, mean, gaps) in zip(answers, facts, strict=True):
            answer.count, answer.mean, answer.gaps = number, float(mean or 0), gaps
            answer.few = whole is not False and number <= FEW_CODES
        most = limits.LIMITS["lines of a question in a table"]
        if few := [answer for answer in answers if answer.count <= most]:
            lists = self.db.one(sql.tabulation.answers.value_lists(self.rows, described(few)))
            for answer, values in zip(few, lists, strict=True):
                answer.values = [value for value in values or () if value is not None]
                if answer.column.type == "VARCHAR":
                    answer.values = in_order(answer.values, answer.column)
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
