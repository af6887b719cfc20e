"""The right-hand side of a regression: its predictors, their interactions and reference levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product

from surveydb.analysis.plausible import Versions
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.context import Context
from surveydb.chain.model import Terms
from surveydb.chain.terms import Patterns, regression_terms, sorted_predictors
from surveydb.engine import limits, syntax
from surveydb.engine.errors import SurveyError, unknown
from surveydb.engine.levels import named_levels
from surveydb.engine.render import sql
from surveydb.engine.syntax import split_outside
from surveydb.engine.tables import FEW_CODES, find, spelling

Predictor = tuple[str, ...]  # one variable, or those of an interaction


@dataclass
class Model:
    outcome: str
    predictors: Sequence[str]
    categorical: Sequence[str] = ()
    logistic: bool = False
    where: str | None = None
    references: Mapping[str, str] = field(default_factory=dict)
    titles: Mapping[str, str] = field(default_factory=dict)  # what variables are called in rows

    def version(self, versions: Versions, at: int, variables: Sequence[str]) -> "Model":
        def own(text: str) -> str:
            return versions.text(text, at)

        return replace(
            self,
            outcome=versions.listed[at][0],
            predictors=list(map(own, self.predictors)),
            categorical=list(map(own, self.categorical)),
            where=self.where and own(self.where),
            references={own(text): level for text, level in self.references.items()},
            titles={own(text): text for text in variables},
        )


@dataclass
class Term:
    """A coefficient. `levels` has the label for each categorical variable of its predictor."""

    name: str
    predictor: Predictor
    levels: dict[str, str]


def variables_in(survey: OpenSurvey, text: str) -> Predictor:
    if find(survey.columns, text):
        return (text,)
    parts = split_outside(text, ":")
    if len({part.casefold() for part in parts if part}) < len(parts):
        raise SurveyError(f"An interaction is written a:b, with different variables; got `{text}`.")
    return tuple(parts)


class Predictors:
    """An interaction brings along its variables, and their lesser interactions."""

    def __init__(self, survey: OpenSurvey, model: Model) -> None:
        self.survey, self.model = survey, model
        written = [variables_in(survey, text) for text in model.predictors]
        written += [(text,) for text in model.categorical]
        self._spelt: dict[str, str] = {}
        for text in (text for predictor in written for text in predictor):
            self._spelt.setdefault(spelling(self.survey.columns, text), text)
        crossed: dict[frozenset[str], Predictor] = {}
        for predictor in written:
            for size in range(2, len(predictor) + 1):
                for part in combinations(map(self.known, predictor), size):
                    crossed.setdefault(frozenset(part), part)
        self.variables = list(self._spelt.values())
        self.interactions = sorted(crossed.values(), key=len)
        self.categorical = list(map(self.known, model.categorical))
        self.levels: dict[str, dict[str, str]] = {}  # labels by value, the reference first
        for text in (text for text in self.variables if not find(survey.columns, text)):
            parts = split_outside(text, "+")
            if any((column := find(survey.columns, part)) and column.coded for part in parts):
                survey.warn(f"`{text}` is fitted as one number, a sum of codes. List each alone.")
            for term in parts:
                self._warn_of_product(term)

    def known(self, text: str) -> str:
        """A variable of the model as it was first written."""
        if spelling(self.survey.columns, text) not in self._spelt:
            raise unknown("predictor", text, self._spelt.values())
        return self._spelt[spelling(self.survey.columns, text)]

    def _warn_of_product(self, text: str) -> None:
        survey = self.survey
        columns = [find(survey.columns, part.strip('"')) for part in split_outside(text, "*")]
        parts = [column for column in columns if column]
        if find(survey.columns, text) or not 1 < len({c.name for c in parts}) == len(columns):
            return
        advice = f"For their interaction, write `{':'.join(column.name for column in parts)}`"
        if not all(column.numeric or column.as_number for column in parts):
            raise SurveyError(f"`{text}` is a product, which needs numbers. {advice}.")
        values = [survey.scope.number(column.name).sql for column in parts]
        few = survey.db.one(sql.analysis.rows.are_codes(survey.scope.relation, values, FEW_CODES))
        by_level = [spelling(survey.columns, own) for own in self.categorical]
        if all(few) or any(column.coded or column.name in by_level for column in parts):
            survey.warn(
                f"`{text}` is fitted as one number, the product of the codes. {advice}, with "
                "--categorical for codes that have no labels."
            )

    def terms(self, context: Context, covered: str) -> tuple[Terms, list[Term]]:
        by_level, numbers = sorted_predictors(context, self.variables, self.categorical)
        factors = dict(zip(by_level, context.variables(by_level), strict=True))
        patterns = Patterns(context, list(factors.values()), covered)
        wanted = {self.known(text): level for text, level in self.model.references.items()}
        if plain := [text for text in wanted if text not in factors]:
            raise SurveyError(
                f"'{plain[0]}' enters as a number, so it has no reference. Add it to --categorical."
            )
        for text, factor in factors.items():
            values = [value for (value,) in patterns.levels([factor])]
            labels = {value: factor.column.distinct_labels.get(value, value) for value in values}
            first = values[0]
            if text in wanted:
                first = named_levels([wanted[text]], values, factor.column).get(wanted[text], "")
                if first not in labels:
                    raise unknown("level", wanted[text], labels.values(), f"'{text}'")
            self.levels[text] = {first: labels[first]} | labels
        references = {text: next(iter(levels)) for text, levels in self.levels.items()}
        terms = regression_terms(context, self.variables, self.categorical, covered, references)[0]
        own = dict(zip(numbers, terms.numbers, strict=True))
        described = [Term("intercept", (), {})]
        for predictor in [*((text,) for text in (*by_level, *numbers)), *self.interactions]:
            for cell in self._cells(predictor):
                described.append(self._term(predictor, cell))
                if len(predictor) > 1:
                    parts = [
                        sql.analysis.rows.level_indicator(
                            syntax.nested(factors[text].sql), factors[text].column, cell[text]
                        )
                        if text in cell
                        else own[text]
                        for text in predictor
                    ]
                    value = sql.chain.terms.zero_outside(syntax.product(parts), covered)
                    terms.numbers.append(context.add(value, "x"))
                    limits.enforce("numeric calibration columns", len(terms.numbers))
        return terms, described

    def _cells(self, predictor: Predictor) -> list[dict[str, str]]:
        """Its terms' values of the categorical variables. The first variable changes fastest."""
        factors = [text for text in reversed(predictor) if text in self.levels]
        others = (list(self.levels[text])[1:] for text in factors)
        return [dict(zip(factors, values, strict=True)) for values in product(*others)]

    def _term(self, predictor: Predictor, values: Mapping[str, str]) -> Term:
        labels = {text: self.levels[text][value] for text, value in values.items()}
        parts = [
            self.model.titles.get(text, text) + (f" = {labels[text]}" if text in labels else "")
            for text in predictor
        ]
        return Term(" : ".join(parts), predictor, labels)
