"""`macro`: a step that the project defines, under the same contract as the built-in ones."""

import re
from copy import copy
from dataclasses import replace
from typing import Any

from pydantic import field_validator

from surveydb.chain.carrying import left_behind, unknown_left_behind
from surveydb.chain.classes import Classes, cell_outcome, cell_totals, classify, members
from surveydb.chain.context import Context
from surveydb.chain.postconditions import factors_applied
from surveydb.chain.step import BY, Outcome, Step
from surveydb.design.variance import Source, source
from surveydb.engine.errors import SurveyError, located, replicate_name, unknown
from surveydb.engine.library import Library, render_own
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import name as quoted
from surveydb.engine.syntax import select_all
from surveydb.recipe.spec import Expr, Exprs, Name, option

_CONTRACT = ("cell", "class", "disposition", "replicate", "weight", "units")
REPLICATE_UNITS = "replicate_units"  # gives way to a column or sum of the same name


class Macro(Step):
    """Run a step of your own from the project's `macros/` folder."""

    formula = "w′ = w × the factor that the macro gives the unit’s cell"
    looks_ahead = True

    call: Name = option(..., "The macro's name.")
    by: Exprs = option([], BY)
    sums: dict[Name, Expr] = option({}, "Extra weighted sums for each cell, by name.")
    args: dict[Name, Any] = option({}, "Further arguments of the macro.")

    @field_validator("args")
    @classmethod
    def _numbers(cls, args: dict[str, Any]) -> dict[str, Any]:
        def typed(value: Any) -> Any:
            if isinstance(value, list):
                return [typed(item) for item in value]
            if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?", value):
                return int(value) if value.lstrip("-").isdigit() else float(value)
            return (
                {"true": True, "false": False}.get(value, value)
                if isinstance(value, str)
                else value
            )

        return {name: typed(value) for name, value in args.items()}

    def own_query(self, macros: Library) -> str:
        from surveydb.engine.parsing import single_query

        if self.call not in macros.homes:
            raise unknown("macro", self.call, macros.homes, "macros/")
        path = macros.homes[self.call]
        text = render_own(path, lambda: macros.render(self.call, "cells", **self.args))
        with located(path):
            return single_query(text)

    @property
    def reads_factors(self) -> bool:
        return True

    def apply(self, context: Context) -> Outcome:
        db, state, library = context.db, context.state, context.place.around.macros
        if taken := next((name for name in self.sums if name.lower() in _CONTRACT), None):
            raise SurveyError(
                f"A sum cannot be named '{taken}': the cells have that column already."
            )
        by = context.variables(self.by)
        numbers = {name: context.numeric(text) for name, text in self.sums.items()}
        if context.place.others_needed:
            used = [expression.sql for expression in (*by, *numbers.values())]
            state = unknown_left_behind(context, self.where, used)
        elif state.carrying.respondents_only:
            state = replace(state, carrying=left_behind(context, state, "true"))
        where = context.covered((), self.where, state)
        classes = classify(context, by, where)
        context.require_present(numbers.values(), where)
        totals = cell_totals(context, classes, {quoted(n): e.sql for n, e in numbers.items()})
        block = members(context, classes)
        named = {
            e.text: f"k{at}"
            for at, e in enumerate(classes.by, 1)
            if e.text.lower() not in (*_CONTRACT, *self.sums)
        }
        cells = sql.chain.cells.cell_table(totals, classes.dictionary, block.table, named)
        if REPLICATE_UNITS not in map(str.lower, (*named, *self.sums)):
            cells = sql.steps.macro.with_replicate_units(cells, _counts(context, classes))
        cells = db.temporary("cells", cells)

        query = sql.steps.macro.returned_factors(self.own_query(library))
        with db.own_sql():
            returned = db.temporary("returned", query)
        for cell, replicate, fault in db.all(sql.steps.macro.factor_faults(cells, returned)):
            [row] = (r for r in db.records(select_all(classes.dictionary)) if r["cell"] == cell)
            raise SurveyError(
                f"The macro '{self.call}' returned {fault} for the cell '{row['definition']}, "
                f"{row['disposition']}' in {replicate_name(replicate)}."
            )
        sources = self._sources(context, query, returned)
        factors = sql.steps.macro.completed_factors(cells, returned)
        sentence = (
            f"The project's macro {self.call} ({library.homes[self.call]}) gives the factors."
        )
        made = cell_outcome(context, block, select_all(cells), factors, sentence)
        return replace(
            made,
            carrying=state.carrying,
            claims=state.claims.adding(*sources),
            postconditions=[factors_applied(context, block, factors)],
            may_zero=True,
        )

    def _sources(self, context: Context, query: str, returned: str) -> list[Source]:
        """Find what the factors depend on, by trying the macro on slightly changed cells."""

        def responds_to(columns: list[str]) -> bool:
            try:
                with context.db.own_sql():
                    changed = sql.steps.macro.changed_factors(query, returned, columns)
                    return bool(context.db.value(changed))
            except SurveyError:
                return True

        counts = [] if REPLICATE_UNITS in map(str.lower, self.by) else [REPLICATE_UNITS]
        if not responds_to(list(dict.fromkeys(["weight", *counts, *self.sums]))):
            return []
        found = [source("macro of the weights", context.place.name)]
        if context.width > 1 and responds_to(["units"]):
            found.append(source("macro of the full sample's units", context.place.name))
            context.work.warning(
                f"The factors of '{self.call}' depend on the weights and on `units`, which is the "
                "full sample's count in every replicate. That distorts standard errors. Use "
                f"`{REPLICATE_UNITS}`, the count that goes with `weight`."
            )
        return found


def _counts(context: Context, classes: Classes) -> str:
    """A table of each cell's sum of replicate factors, as its `weight`."""
    state = replace(context.state, chain=context.state.chain.shares)
    replicates = state.chain.replicates
    if replicates.with_factors:
        context = copy(context)
        context.units = subquery.steps.macro.factors_as_weights(context.units, replicates)
    return cell_totals(context, classes, {"weight": sql.steps.macro.unit_count(replicates)}, state)
