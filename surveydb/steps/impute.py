"""`impute`: fill the gaps in weighting variables, and leave what was reported as it is."""

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.postconditions import OfRows
from surveydb.chain.step import COVERS, Covers, Outcome, Step
from surveydb.chain.units import filled_columns
from surveydb.design.variance import source
from surveydb.engine.errors import SurveyError, listing, unknown
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Column, find
from surveydb.recipe.spec import Exprs, option


class Impute(Step):
    """Fill gaps in weighting variables. Later steps see the filled values."""

    formula = (
        "value = as reported, else from a second source, else from a random donor of the class"
    )

    variables: Exprs = option(..., "Columns to fill.", min_length=1)
    substitutes: dict[str, Exprs] = option({}, "For each variable, second sources to try first.")
    by: Exprs = option([], "Classes within which the hot deck finds a donor.")
    same_donor: bool = option(False, "Take all that a unit lacks from one donor, who has them all.")
    seed: int = option(1, "Seed of the choice of donors.")
    covers: Covers = option("respondents", COVERS)

    def check(self, scope: Scope) -> list[Column]:
        return [new for text in self.variables for new in filled_columns(scope.column(text))]

    def apply(self, context: Context) -> Outcome:
        for name in self.substitutes:
            if name not in self.variables:
                raise unknown("variable", name, self.variables, "this step's `variables`")
        where = context.selected(RESPONDENTS if self.covers == "respondents" else (), self.where)
        filled: dict[str, list[Column]] = {}
        told, from_donors, checked = [], [], []
        shared = self._values(context, self.variables, where) if self.same_donor else None
        for at, name in enumerate(self.variables, 1):
            column = context.scope.column(name)
            values = subquery.steps.impute.values_of_variable(
                shared or self._values(context, [name], where), at if shared else 1
            )
            new, again = (
                filled_columns(column),
                column.name in (*context.state.units.filled, *filled),
            )
            if not again:
                if taken := next((c.name for c in new if find(context.columns, c.name)), None):
                    raise SurveyError(
                        f"This step makes the column '{taken}', which exists already. Rename that "
                        "one in a model."
                    )
                filled[column.name] = new
                context.columns += new
            context.extend(
                sql.steps.impute.with_filled(
                    context.units, values, column.name, new[0].name, new[1].name, again
                )
            )
            context.refuse(
                sql.engine.checks.is_missing([context.scope.resolve(name).sql], where),
                f"There is no donor of '{name}' for {{units}}",
                "Their class has nobody with a value, or a `by` variable is missing. Use broader "
                "classes.",
            )
            substituted, imputed = context.db.one(sql.steps.impute.fill_counts(values))
            from_donors += [new[0].name] if imputed else []
            checked.append((column.name, new[0].name, new[1].name))
            told.append(f"{name} ({substituted:,} substituted, {imputed:,} from donors)")
        sentence = f"Missing values are filled for weighting: {listing(told, 50)}."
        context.work.notice(sentence)
        claims = context.state.claims
        if from_donors:
            claims = claims.adding(source("imputation", context.place.name, columns=from_donors))
        condition = OfRows("gaps filled", sql.steps.impute.filled_misfit(checked, where))
        return Outcome(sentence, filled=filled, claims=claims, postconditions=[condition])

    def _values(self, context: Context, names: list[str], where: str) -> str:
        """A table of what fills the gaps in these variables, from one donor for each unit."""
        variables = [context.scope.resolve(name) for name in names]
        own = [text for text in self.by if find([e.column for e in variables], text)]
        if own and len(names) > 1:
            raise SurveyError(
                f"With `same_donor`, '{own[0]}' cannot be both filled and a class. Fill it in a "
                "step before this one."
            )
        sources = [
            (e, self._substitutes(context, e, n)) for e, n in zip(variables, names, strict=True)
        ]
        keys = [e.sql for e in context.variables(text for text in self.by if text not in own)]
        query = sql.steps.impute.imputed_values(
            context.units, context.ids, sources, keys, where, self.seed
        )
        return context.work.store("filled", query)

    def _substitutes(self, context: Context, variable: Expression, name: str) -> list[str]:
        substitutes = [
            context.scope.in_codes_of(variable.column, other)
            for other in context.variables(self.substitutes.get(name, []))
        ]
        for other in substitutes:
            context.refuse(
                sql.steps.impute.is_changed_by_cast(other.sql, variable.column.type),
                f"'{other.text}' does not fit the type of '{name}' for {{units}}",
                value=other.sql,
            )
        return [other.sql for other in substitutes]
