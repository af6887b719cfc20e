"""A table's questions as lines, and its banners as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from string import ascii_uppercase

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, listing, unknown
from surveydb.engine.levels import canonical, named_levels
from surveydb.engine.render import sql
from surveydb.engine.syntax import negated
from surveydb.engine.tables import FEW_CODES, as_float, spelling
from surveydb.recipe.tables import NamedTable
from surveydb.tabulation.answers import Answer, Answers
from surveydb.tabulation.choices import Choice, choices_of, told
from surveydb.tabulation.naming import all_expanded, asked, expanded

NO_ANSWER = "No answer"


@dataclass
class Measure:
    """Gives each row in its base one of `outcomes`, numbered from 1; or else a `number`."""

    outcome: str
    outcomes: int
    number: str | None = None
    centre: float = 0.0  # near the numbers, so that their squares keep their digits


@dataclass
class Line:
    kind: str  # level, missing, choice, net or mean
    label: str
    measure: Measure
    outcome: int = 1


@dataclass
class Question:
    name: str
    text: str
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Banner:
    name: str | None  # None for the total
    text: str
    place: str  # each row's column in it, from 1
    labels: list[str]
    letters: list[str | None]


class Questionnaire:
    def __init__(self, survey: OpenSurvey, spec: NamedTable) -> None:
        self.survey, self.spec = survey, spec
        columns = survey.columns
        wanted, by = asked(spec, columns), list(dict.fromkeys(all_expanded(spec.by, columns)))
        self._means = all_expanded(spec.mean, columns)
        self._by_level = all_expanded(spec.categorical, columns)
        self._texts = {spelling(columns, name): text for name, text in spec.texts.items()}
        names = [question.name for question in wanted]
        for name in [*self._by_level, *self._texts]:
            if name not in (*names, *by):
                raise unknown("question", name, [*names, *by], "this table")
        options = [text for question, own in wanted.items() if question.multiple for text in own]
        if both := set(options) & set(self._means):
            raise SurveyError(f"'{min(both)}' is an option of --multiple, so it gets no mean.")
        texts = dict.fromkeys([*options, *(text for own in wanted.values() for text in own), *by])
        self.answers = self._everyone = Answers(survey, texts, spec.where)
        if options and spec.where:  # they come first in both, and so have the same names
            self._everyone = Answers(survey, dict.fromkeys(options), None)
        for value in spec.chosen:
            if not any(told([self._everyone[text] for text in options], [value])):
                raise SurveyError(f"No column of --multiple holds '{value}', which --chosen names.")
        self._nets = [_Net(title, levels, names, survey) for title, levels in spec.nets.items()]
        self.questions = [
            self._multiple(name, own) if multiple else self._single(self.answers[name])
            for (name, multiple), own in wanted.items()
        ]
        for net in self._nets:
            net.require_used()
        self.banners = self._banners([self.answers[text] for text in by])

    def _text(self, name: str, label: str | None) -> str:
        return self._texts.get(name) or label or name

    def _banners(self, answers: Sequence[Answer]) -> list[Banner]:
        limits.enforce("columns of a table", 1 + sum(a.count for a in answers), "Group a banner.")
        letters = ("".join(word) for n in count(1) for word in product(ascii_uppercase, repeat=n))
        banners = [Banner(None, "", "1", ["Total"], [None])]
        for answer in answers:
            if not answer.values:
                raise SurveyError(f"No respondent here has a value of '{answer.text}'.")
            labels = [answer.label(value) for value in answer.values]
            text, place = (
                self._text(answer.text, answer.column.label),
                answer.place_among(answer.values),
            )
            banners.append(
                Banner(answer.text, text, place, labels, [next(letters) for _ in labels])
            )
        return banners

    def _single(self, answer: Answer) -> Question:
        question = Question(answer.text, self._text(answer.text, answer.column.label))
        averaged = answer.text in self._means
        spread = (
            answer.count > 2 * len(answer.column.value_labels) + FEW_CODES and answer.column.numeric
        )
        by_level = answer.text in self._by_level or not (answer.measured or (averaged and spread))
        if averaged or not by_level:
            question.lines.append(self._mean(answer))
        if averaged and answer.column.coded and answer.values:
            low, high = (
                value + (f" ({answer.label(value)})" if answer.label(value) != value else "")
                for value in (answer.values[0], answer.values[-1])
            )
            question.notes.append(f"The mean is that of the codes, from {low} to {high}.")
        if not by_level and self.spec.missing == "omit":
            self._net_lines(question, [], "", None)
            return question
        levels = answer.levels() if by_level else []
        lines = [("level", answer.label(value)) for value in levels]
        present = sql.tabulation.answers.only_if(answer.present)
        places = [(answer.place_among(levels) if by_level else present, 0)]
        lines = lines if by_level else [("", "")]
        shown, base = self._missing(answer), [answer.present]
        if answer.codes and shown:
            places.append((answer.codes.place_among(shown), len(lines)))
            lines += [("missing", answer.codes.label(code)) for code in shown]
            base.append(answer.codes.present)
        if self.spec.missing == "all":
            places.append(("1", len(lines)))
            lines.append(("missing", NO_ANSWER))
            base.append("true")
        measure = Measure(sql.tabulation.answers.first_outcome(places), len(lines))
        own = [Line(kind, label, measure, at) for at, (kind, label) in enumerate(lines, 1) if kind]
        options = [Choice((answer.label(v), v), answer.is_among([v])) for v in levels]
        nets = self._net_lines(question, options, sql.tabulation.answers.any_of(base), answer)
        question.lines = [*own, *nets, *question.lines] if by_level else [*question.lines, *own]
        return question

    def _mean(self, answer: Answer) -> Line:
        self.survey.scope.number(answer.text)  # refuses what is none
        outcome = sql.tabulation.answers.only_if(answer.present)
        return Line("mean", "Mean", Measure(outcome, 1, answer.name, answer.mean))

    def _missing(self, answer: Answer) -> list[str]:
        """The missing codes that get a line."""
        if self.spec.missing == "codes" and answer.column.missing_codes and not answer.codes:
            self.survey.warn(
                "Missing codes are kept apart only in files that declare them, as SPSS files do. "
                "For the others use --missing all, or take the codes out of `missing`."
            )
        if self.spec.missing == "omit" or not answer.codes:
            return []
        return sorted(answer.codes.values, key=lambda code: (as_float(code) or 0, code))

    def _multiple(self, name: str, texts: list[str]) -> Question:
        columns = [self.answers[text] for text in texts]
        choices = choices_of(name, [self._everyone[t] for t in texts], self._everyone, self.spec)
        question = Question(name, self._text(name, choices.text))
        answered = sql.tabulation.answers.any_of([answer.present for answer in columns])
        coded = [
            answer.codes.present for answer in columns if self._missing(answer) and answer.codes
        ]
        base = (
            "true"
            if self.spec.missing == "all"
            else sql.tabulation.answers.any_of([answered, *coded])
        )
        question.lines = [_ticked("choice", c.names[0], c.condition, base) for c in choices.options]
        if coded or self.spec.missing == "all":
            question.lines.append(_ticked("missing", NO_ANSWER, negated(answered), base))
        question.lines += self._net_lines(question, choices.options, base, None)
        who = "all respondents" if self.spec.missing == "all" else "those with any answer"
        question.notes = [f"Several answers are possible. The base is {who}."]
        if choices.note:
            question.notes.append(choices.note)
            self.survey.warn(f"{name}: {choices.note}")
        return question

    def _net_lines(
        self, question: Question, options: list[Choice], base: str, answer: Answer | None
    ) -> list[Line]:
        found = [(net, net.conditions(question.name, options, answer)) for net in self._nets]
        any_of = sql.tabulation.answers.any_of
        return [_ticked("net", net.label, any_of(own), base) for net, own in found if own]


def _ticked(kind: str, label: str, condition: str, base: str) -> Line:
    return Line(kind, label, Measure(sql.tabulation.answers.yes_or_no(condition, base), 2))


class _Net:
    """It is added to the questions that it names, or else to all that have its levels."""

    def __init__(
        self, title: str, levels: Sequence[str], questions: list[str], survey: OpenSurvey
    ) -> None:
        self.label, self.levels, self.used = title, list(levels), False
        self.only: set[str] = set()
        before, mark, after = (part.strip() for part in title.partition(":"))
        if mark and after:
            self.only = {before, *expanded(before, survey.columns)} & set(questions)
            self.label = after if self.only else title
        if not levels:
            raise SurveyError(f"The net '{title}' needs levels, as in Agree=1,2.")

    def conditions(self, question: str, options: list[Choice], answer: Answer | None) -> list[str]:
        if self.only and question not in self.only:
            return []
        found = dict(self._matches(options, answer))
        if self.only and not options:
            raise SurveyError(f"'{question}' gets a mean. For a net, add it to --categorical.")
        if absent := [level for level in self.levels if level not in found]:
            if self.only:
                known = [option.names[0] for option in options]
                raise unknown("level", absent[0], known, f"'{question}'")
            return []
        self.used = True
        return list(found.values())

    def _matches(self, options: list[Choice], answer: Answer | None) -> Iterable[tuple[str, str]]:
        if answer:
            values = {option.names[1]: option.condition for option in options}
            matched = named_levels(self.levels, values, answer.column)
            return ((level, values[value]) for level, value in matched.items())
        return (
            (level, option.condition)
            for level in self.levels
            for option in options
            if canonical(level) in map(canonical, option.names)
        )

    def require_used(self) -> None:
        if not self.used:
            raise SurveyError(
                f"No question has all the levels of the net '{self.label}': "
                f'{listing(map(repr, self.levels))}. Name its question, as in "q1: {self.label}", '
                "to see which is missing."
            )
