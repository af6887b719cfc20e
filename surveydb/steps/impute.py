"""`impute`: fill the gaps in weighting variables, and leave what was reported as it is."""

from dataclasses import replace

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.engine.errors import SurveyError, listing, unknown
from surveydb.engine.render import sql
from surveydb.engine.tables import Column, find
from surveydb.recipe.steps import Impute


def filled_columns(column: Column) -> list[Column]:
    return [replace(column, name=f"{column.name}_filled"), Column(f"{column.name}_flag", "VARCHAR")]


def impute(context: Context, spec: Impute) -> None:
    state = context.state
    for name in spec.substitutes:
        if name not in spec.variables:
            raise unknown("variable", name, spec.variables, "this step's `variables`")
    where = context.covered(
        RESPONDENTS if spec.covers == "respondents" else (), spec.where, weighted=False
    )
    told = []
    for name in spec.variables:
        column = context.scope.column(name)
        variable = context.scope.resolve(name)
        substitutes = context.variables(spec.substitutes.get(name, []))
        for other in substitutes:
            changed = sql.steps.impute.changed_by_cast(other.sql, column.type)
            context.refuse(
                changed,
                f"'{other.text}' does not fit the type of '{name}' for {{units}}",
                value=other.sql,
            )
        by = context.variables(text for text in spec.by if not find([column], text))
        query = sql.steps.impute.imputed_values(
            context.units,
            state.ids,
            variable,
            [s.sql for s in substitutes],
            [e.sql for e in by],
            where,
            spec.seed,
        )
        filled = context.work.store("filled", query)

        again = column.name in state.filled
        if not again:
            if taken := next(
                (c.name for c in filled_columns(column) if find(state.columns, c.name)), None
            ):
                raise SurveyError(
                    f"This step makes the column '{taken}', which exists already. Rename that one "
                    "in a model."
                )
            state.filled.append(column.name)
            state.added += filled_columns(column)
        context.extend(sql.steps.impute.with_filled(context.units, filled, column.name, again))
        context.refuse(
            sql.engine.checks.is_missing([variable.sql], where),
            f"There is no donor of '{name}' for {{units}}",
            "Their class has nobody with a value, or a `by` variable is missing. Use broader "
            "classes.",
        )
        substituted, imputed = context.db.one(sql.steps.impute.fill_counts(filled))
        told.append(f"{name} ({substituted:,} substituted, {imputed:,} from donors)")
    state.description = f"Missing values are filled for weighting: {listing(told, 50)}."
    context.work.notice(state.description)
