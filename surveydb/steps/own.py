"""`macro`: a step that the project defines, under the same contract as the built-in ones."""

from surveydb.chain.carrying import leave_behind
from surveydb.chain.classes import cell_totals, classify, members, record_classes
from surveydb.chain.context import Context
from surveydb.engine.errors import SurveyError, located, replicate_name
from surveydb.engine.library import Library, render_own
from surveydb.engine.parsing import single_query
from surveydb.engine.render import sql
from surveydb.engine.syntax import name as quoted
from surveydb.engine.syntax import select_all
from surveydb.recipe.steps import OwnMacro

_CONTRACT = ("cell", "class", "disposition", "replicate", "weight", "units")


def render_step(library: Library, spec: OwnMacro) -> str:
    path = library.homes[spec.call]
    text = render_own(path, lambda: library.render(spec.call, "cells", **spec.args))
    with located(path):
        return single_query(text)


def own_macro(context: Context, spec: OwnMacro) -> None:
    db, library = context.db, context.around.macros
    if taken := next((name for name in spec.sums if name.lower() in _CONTRACT), None):
        raise SurveyError(f"A sum cannot be named '{taken}': the cells have that column already.")
    by = context.variables(spec.by)
    numbers = {name: context.number(text) for name, text in spec.sums.items()}
    if context.state.respondents_only and context.others_needed:
        asked = [context.condition(spec.where)] if spec.where else []
        used = [expression.sql for expression in (*by, *numbers.values())]
        leave_behind(context, sql.chain.carrying.is_unknown_for_step(asked, used))
    elif context.state.respondents_only:
        leave_behind(context, "true")
    where = context.covered((), spec.where)
    classes = classify(context, by, where)
    context.require_present(numbers.values(), where)
    totals = cell_totals(
        context, classes, {quoted(name): number.sql for name, number in numbers.items()}
    )
    block = members(context, classes)
    named = {
        e.text: f"k{at}"
        for at, e in enumerate(classes.by, 1)
        if e.text.lower() not in (*_CONTRACT, *spec.sums)
    }
    cells = db.temporary(
        "cells", sql.chain.cells.cell_table(totals, classes.dictionary, block.table, named)
    )

    query = render_step(library, spec)
    with db.own_sql():
        returned = db.temporary("returned", sql.steps.macro.returned_factors(query))
    for cell, replicate, fault in db.all(sql.steps.macro.factor_faults(cells, returned)):
        label = {
            row["cell"]: f"{row['definition']}, {row['disposition']}"
            for row in db.records(select_all(classes.dictionary))
        }[cell]
        raise SurveyError(
            f"The macro '{spec.call}' returned {fault} for the cell '{label}' in "
            f"{replicate_name(replicate)}."
        )
    factors = context.factors(sql.steps.macro.completed_factors(cells, returned), classes.key)
    record_classes(
        context, sql.chain.cells.class_record(select_all(cells), factors.table, block.table, [])
    )
    context.multiply(factors)
    context.state.description = (
        f"The project's macro {spec.call} ({library.homes[spec.call]}) gives the factors."
    )
