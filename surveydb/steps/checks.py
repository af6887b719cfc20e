"""`assert`: stop or warn when the weights fail a check."""

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.engine.errors import SurveyError
from surveydb.engine.parsing import single_query
from surveydb.engine.render import sql
from surveydb.recipe.steps import Assert


def check(context: Context, spec: Assert) -> None:
    db, state = context.db, context.state
    covered = context.covered(RESPONDENTS, spec.where)
    deff, factor = db.one(
        sql.steps.assert_.deff_and_factor(context.units, state.weight, state.previous, covered)
    )
    results: list[tuple[str, float, float, bool, str]] = []
    if spec.max_deff:
        results.append(
            (
                "max_deff",
                deff,
                spec.max_deff,
                deff <= spec.max_deff,
                f"the design effect is {deff:.4g}",
            )
        )
    if spec.max_factor:
        results.append(
            (
                "max_factor",
                factor,
                spec.max_factor,
                factor <= spec.max_factor,
                f"the largest factor is {factor:.4g}",
            )
        )
    if spec.min_class_size:
        size = (
            db.value(sql.steps.assert_.smallest_class(state.classes_node))
            if state.classes_node
            else None
        )
        if size is None:
            raise SurveyError("`min_class_size` needs a step with classes before it.")
        results.append(
            (
                "min_class_size",
                size,
                spec.min_class_size,
                size >= spec.min_class_size,
                f"the smallest class has {size} respondents",
            )
        )
    if spec.sql:
        where = context.covered((), spec.where, weighted=False)
        with db.own_sql():
            number, examples = db.one(
                sql.steps.assert_.offending_rows(
                    context.units,
                    state.columns,
                    state.weight,
                    state.previous,
                    where,
                    single_query(spec.sql),
                )
            )
        results.append(
            (
                "sql",
                number,
                0,
                not number,
                f"the query returned {number:,} rows, such as {'; '.join(examples or [])}",
            )
        )

    context.work.record("checks", [result[:4] for result in results])
    state.description = (
        "The weights are checked: "
        + ", ".join(
            "a query must return no rows" if name == "sql" else f"{name} {limit:g}"
            for name, _, limit, _, _ in results
        )
        + "."
    )
    failed = [
        found if name == "sql" else f"{found}, and `{name}` is {limit:g}"
        for name, _, limit, passed, found in results
        if not passed
    ]
    if failed:
        message = f"Check failed: {'; '.join(failed)}."
        if spec.severity == "error":
            raise SurveyError(message)
        context.work.warning(message)
