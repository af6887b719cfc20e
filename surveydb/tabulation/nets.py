"""Which nets a question gets, and which of its answers each adds up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.errors import SurveyError, listing, unknown
from surveydb.engine.levels import named_levels
from surveydb.engine.tables import Column, as_float
from surveydb.tabulation.choices import Choice
from surveydb.tabulation.naming import expanded


@dataclass
class _Net:
    label: str
    levels: Sequence[str]
    only: set[str]  # the questions that it names, if any
    meanings: dict[str, list[str]] = field(default_factory=dict)  # its labels, by question
    partly: list[str] = field(default_factory=list)  # the questions that have some of its levels


class Nets:
    """A net goes to the questions that it names, or else to all that have its levels."""

    def __init__(
        self, written: Mapping[str, Sequence[str]], questions: list[str], survey: OpenSurvey
    ) -> None:
        self.survey, self._nets = survey, []
        for title, levels in written.items():
            if not levels:
                raise SurveyError(f"The net '{title}' needs levels, as in Agree=1,2.")
            before, _, after = (part.strip() for part in title.partition(":"))
            only = {before, *expanded(before, survey.columns)} & set(questions) if after else set()
            self._nets.append(_Net(after if only else title, levels, only))

    def of(
        self, question: str, options: list[Choice], *, any_number: bool
    ) -> dict[str, list[Choice]]:
        """With `any_number`, a number that nobody gave is a level too."""
        own = {net.label for net in self._nets if question in net.only}
        labels = {option.code: option.label for option in options}
        column, found = Column(question, "VARCHAR", value_labels=labels), {}
        for net in self._nets:
            if question not in net.only and (net.only or net.label in own):
                continue
            matched = named_levels(net.levels, labels, column)
            absent = [level for level in net.levels if level not in matched]
            if net.only and not options:
                raise SurveyError(f"'{question}' gets a mean. For a net, add it to --categorical.")
            if net.only and (wrong := [a for a in absent if not any_number or as_float(a) is None]):
                raise unknown("level", wrong[0], labels.values(), f"'{question}'")
            if absent and not net.only:
                net.partly += [question] * bool(matched)
                continue
            found[net.label] = [option for option in options if option.code in matched.values()]
            net.meanings[question] = [labels[code] for code in matched.values()]
        return found

    def review(self) -> None:
        """Once all questions have theirs."""
        for net in (net for net in self._nets if not net.only):
            advice = f'Name its questions, as in "{(net.partly or ["q1"])[0]}: {net.label}".'
            if not net.meanings:
                raise SurveyError(
                    f"No question has all the levels of the net '{net.label}': "
                    f"{listing(map(repr, net.levels))}. {advice}"
                )
            if net.partly:
                self.survey.warn(
                    f"{listing(net.partly)} lack some levels of the net '{net.label}', and do not "
                    f"get it. {advice}"
                )
            (first, usual), *others = net.meanings.items()
            if odd := next((question for question, own in others if own != usual), None):
                self.survey.warn(
                    f"The net '{net.label}' is {listing(usual)} in '{first}', but "
                    f"{listing(net.meanings[odd])} in '{odd}'. {advice}"
                )
