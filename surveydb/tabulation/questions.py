"""A table's questions as lines."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.errors import SurveyError, count, listing, unknown
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of, negated
from surveydb.engine.tables import FEW_CODES, as_float, spelling
from surveydb.recipe.tables import NamedTable
from surveydb.tabulation.answers import Answer, Answers
from surveydb.tabulation.banners import banners_of
from surveydb.tabulation.choices import Choice, choices_of, told
from surveydb.tabulation.naming import all_expanded, asked, banner_variables
from surveydb.tabulation.nets import Nets

NO_ANSWER = "No answer"
SURE_TO_OCCUR = 8  # Where this many would be expected to tick an option, chance explains no 0.
_UNCODED = "It has no missing codes, so those without a value are not in the base."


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
    written: str = ""  # its columns or expressions, as the user wrote them


class Questionnaire:
    def __init__(self, survey: OpenSurvey, spec: NamedTable) -> None:
        self.survey, self.spec = survey, spec
        columns = survey.columns
        wanted, by = asked(spec, columns), banner_variables(spec, columns)
        self._means = all_expanded(spec.mean, columns)
        self._by_level = all_expanded(spec.categorical, columns)
        self._texts = {spelling(columns, name): text for name, text in spec.texts.items()}
        names = [question.name for question in wanted]
        options = [text for question, own in wanted.items() if question.multiple for text in own]
        for name in [*self._by_level, *self._texts]:
            if name not in (*names, *by, *options):
                raise unknown("question", name, [*names, *by], "this table")
        if both := set(options) & set(self._means):
            raise SurveyError(f"'{min(both)}' is an option of --multiple, so it gets no mean.")
        used = [text for own in (*wanted.values(), *by.values()) for text in own]
        self.answers = self._everyone = Answers(
            survey, dict.fromkeys([*options, *used]), spec.where
        )
        if options and spec.where:  # they come first in both, and so have the same names
            self._everyone = Answers(survey, dict.fromkeys(options), None)
        for value in spec.chosen:
            if not any(told([self._everyone[text] for text in options], [value])):
                raise SurveyError(f"No column of --multiple holds '{value}', which --chosen names.")
        self._nets = Nets(spec.nets, names, survey)
        self._uncoded: list[str] = []
        variables = {name: [self.answers[text] for text in own] for name, own in by.items()}
        self.banners = banners_of(variables, self._texts)
        self.questions = [
            self._multiple(name, own) if multiple else self._single(self.answers[name])
            for (name, multiple), own in wanted.items()
        ]
        for question, own in zip(self.questions, wanted.values(), strict=True):
            question.written = " ".join(own)
        self._nets.review()
        if self._uncoded:
            survey.warn(
                f"No missing codes are kept for {listing(self._uncoded)}, so those without a value "
                "are not in the base. Recodes, expressions and text files keep none. Use --missing "
                "all, or make the codes levels."
            )

    def _text(self, name: str, label: str | None) -> str:
        return self._texts.get(name) or label or name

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
            self._nets.of(question.name, [], any_number=False)  # refuses a net that names it
            return question
        levels = answer.levels() if by_level else []
        lines = [("level", answer.label(value)) for value in levels]
        present = sql.tabulation.answers.only_if(answer.present)
        places = [(answer.place_among(levels) if by_level else present, 0)]
        lines = lines if by_level else [("", "")]
        shown, base = self._missing(answer, question), [answer.present]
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
        options = [Choice(answer.label(v), v, answer.is_among([v])) for v in levels]
        if by_level and answer.codes:
            options += [Choice(answer.codes.label(c), c, answer.codes.is_among([c])) for c in shown]
        free = answer.column.numeric and not answer.column.coded
        nets = [
            _net(label, netted, sql.tabulation.answers.any_of(base))
            for label, netted in self._nets.of(question.name, options, any_number=free).items()
        ]
        question.lines = [*own, *nets, *question.lines] if by_level else [*question.lines, *own]
        return question

    def _mean(self, answer: Answer) -> Line:
        self.survey.scope.number(answer.text)  # refuses what is none
        outcome = sql.tabulation.answers.only_if(answer.present)
        return Line("mean", "Mean", Measure(outcome, 1, answer.name, answer.mean))

    def _missing(self, answer: Answer, question: Question) -> list[str]:
        """The missing codes that get a line."""
        if self.spec.missing == "codes" and answer.gaps and not answer.codes:
            question.notes.append(_UNCODED)
            self._uncoded.append(question.name)
        if self.spec.missing == "omit" or not answer.codes:
            return []
        return sorted(answer.codes.values, key=lambda code: (as_float(code) or 0, code))

    def _multiple(self, name: str, texts: list[str]) -> Question:
        columns, any_of = (
            {text: self.answers[text] for text in texts},
            sql.tabulation.answers.any_of,
        )
        choices = choices_of(name, [self._everyone[t] for t in texts], self._everyone, self.spec)
        question = Question(name, self._text(name, choices.text))
        coded = {
            t: a.codes.present for t, a in columns.items() if a.codes and self._missing(a, question)
        }

        def base(own: Iterable[str]) -> str:
            given = (part for t in own for part in (columns[t].present, coded.get(t)) if part)
            return "true" if self.spec.missing == "all" else any_of(list(given))

        for option in choices.options:
            label = (
                self._texts.get(option.code, option.label) if option.code in texts else option.label
            )
            own = base([option.code] if option.has_no else texts)
            question.lines.append(_ticked("choice", label, option.condition, own))
        if coded or self.spec.missing == "all":
            silent = negated(any_of([answer.present for answer in columns.values()]))
            question.lines.append(_ticked("missing", NO_ANSWER, silent, base(texts)))
        who = "all respondents" if self.spec.missing == "all" else "those who answered"
        question.notes = [f"Several answers are possible. The base is {who}."]
        for label, netted in self._nets.of(name, choices.options, any_number=False).items():
            bases = [base([option.code] if option.has_no else texts) for option in netted]
            question.lines.append(self._net_of_options(question, label, netted, bases))
        if choices.note:
            self._point_out(question, choices.note)
        if self.spec.missing != "all":
            self._review_ticks(question, [o for o in choices.options if o.ticks_only], base(texts))
        return question

    def _point_out(self, question: Question, note: str) -> None:
        question.notes.append(note)
        self.survey.warn(f"{question.name}: {note}")

    def _net_of_options(
        self, question: Question, label: str, options: list[Choice], bases: list[str]
    ) -> Line:
        """Its base is those who are in the base of every option, so that it means one thing."""
        bases = list(dict.fromkeys(bases)) or ["false"]
        if len(bases) > 1:
            query = sql.tabulation.answers.partly_asked(self.answers.rows, bases)
            if partly := self.survey.db.value(query):
                self._point_out(
                    question,
                    f"The net '{label}' leaves out {count(partly, 'respondent')} with a value for "
                    "only some of its options. To count a gap as not chosen, use --missing all.",
                )
        return _net(label, options, all_of(bases))

    def _review_ticks(self, question: Question, options: list[Choice], base: str) -> None:
        """A column of ticks alone cannot tell an option that nobody chose from one not offered."""
        if not options or (len(self.banners) == 1 and not self.spec.where):
            return
        ticks, db = [option.condition for option in options], self.survey.db
        query = sql.tabulation.answers.tick_counts
        overall = db.all(query(self._everyone.rows, "1", base, ticks))
        unticked: dict[str, list[str]] = {}
        for banner in self.banners if overall else []:
            for place, size, *counts in db.all(query(self.answers.rows, banner.place, base, ticks)):
                _, everyone, *in_all = overall[0]
                column = banner.labels[place - 1]
                for option, found, total in zip(options, counts, in_all, strict=True):
                    if not found and size * total / everyone >= SURE_TO_OCCUR:
                        named = f"{banner.name} {column}" if banner.name else "this table"
                        unticked.setdefault(option.label, []).append(named)
        if unticked:
            cases = (f"'{label}' in {listing(places)}" for label, places in unticked.items())
            self._point_out(
                question,
                f"Nobody has a value for {'; '.join(cases)}, which is read as not chosen. If an "
                "option was not offered there, code it as 0 or 1 where it was.",
            )


def _net(label: str, options: list[Choice], base: str) -> Line:
    chosen = sql.tabulation.answers.any_of([option.condition for option in options])
    return _ticked("net", label, chosen, base)


def _ticked(kind: str, label: str, condition: str, base: str) -> Line:
    return Line(kind, label, Measure(sql.tabulation.answers.yes_or_no(condition, base), 2))
