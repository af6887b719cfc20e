"""Calibration that gives one weight to all the members of a household."""

from dataclasses import replace

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.model import Block, Terms
from surveydb.controls.keys import Controlled
from surveydb.controls.preparing import exact_targets
from surveydb.controls.targets import Targets
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of, try_cast

_COLUMNS = "numeric calibration columns"
_EVERY = "With `equal_within`, every control is one."


class Households:
    def __init__(self, context: Context, names: list[str], covered: str) -> None:
        self.context, self.title, self.covered = context, "/".join(names), covered
        variables = context.variables(names)
        context.require_present(variables, covered)
        self.keys = [variable.sql for variable in variables]
        chain, named = context.state.chain, {f"_h{at}": k for at, k in enumerate(self.keys, 1)}
        rows = subquery.chain.spread.chain_rows(context.units, chain, covered, added=named)
        rows = sql.chain.spread.replicate_rows(rows, chain)
        if uneven := context.db.column(sql.steps.calibrate.uneven_household(rows, list(named))):
            raise SurveyError(
                f"The members of {self.title} {uneven[0]} come to this step with different "
                "weights, in the full sample or a replicate. Give them one weight and one PSU "
                "first, for example from a `parent`."
            )
        self._review_split()

    def _review_split(self) -> None:
        """Members outside the step's `where` keep their weight, while the others get a new one."""
        context = self.context
        others = context.any(all_of([self.covered, sql.chain.carrying.is_other(context.state)]))
        members = context.covered(() if others else RESPONDENTS, None)
        query = sql.steps.calibrate.split_households(
            context.units, members, self.covered, self.keys
        )
        number, example = context.db.one(query)
        if number:
            context.work.warning(
                f"The step's `where` leaves out some members of {count(number, 'group')} of "
                f"`equal_within`, for example {self.title} {example}. They keep their weight, so "
                "those groups no longer have one weight. Drop the `where`, or let it take whole "
                "groups."
            )

    def with_their_controls(self, targets: Targets, spec: Controlled) -> Targets:
        """Add the controls of `spec`, which count households. One member stands for each."""
        context, offset = self.context, targets.terms.count
        first = context.new_column("e")
        query = sql.steps.calibrate.first_members(context.units, self.covered, self.keys)
        context.add_values(context.work.store("first members", query), {first: "first"}, False)
        own = exact_targets(context, spec, first, table="household_targets")
        if targets.groups or own.groups:
            raise SurveyError(
                "Households and their members each need a total: a margin of counts, or for the "
                "members `population`."
            )
        limits.enforce(_COLUMNS, offset + own.terms.count, _EVERY)
        controls = [control for term in own.described for control in term.controls]
        for text in dict.fromkeys(t for c in controls for t in (*c.variables, c.number) if t):
            self.require_one_value(text, "`group_controls`")

        rows = subquery.chain.terms.with_terms(context.units, own.terms.blocks)
        values = sql.steps.calibrate.term_columns(rows, own.terms)
        numbers = self._stored("household terms", values, own.terms.count)
        blends = [[term + offset, into + offset, share] for term, into, share in own.terms.blends]
        terms = replace(targets.terms, numbers=[*targets.terms.numbers, *numbers])
        terms.blends = [*terms.blends, *blends]
        described = [
            replace(
                t, margin=None, title=f"{t.title} ({self.title})", label=f"{t.label} ({self.title})"
            )
            for t in own.described
        ]
        joined = sql.controls.controls.joined_targets(targets.table, own.table, offset)
        context.db.temporary(targets.table, joined)
        described, wholes = [*targets.described, *described], [*targets.wholes, *own.wholes]
        return replace(
            targets,
            terms=terms,
            described=described,
            wholes=wholes,
            borrowed=[*targets.borrowed, *own.borrowed],
        )

    def means(self, terms: Terms) -> Terms:
        """The same columns, each replaced by its mean over the household's members."""
        context = self.context
        limits.enforce(_COLUMNS, terms.count, _EVERY)
        members = subquery.engine.relations.rows_where(
            subquery.chain.terms.with_terms(context.units, terms.blocks), self.covered
        )
        means = sql.steps.calibrate.term_columns(members, terms, self.keys)
        numbers = self._stored("household means", means, terms.count)
        # A block without terms, whose one cell marks the rows covered.
        cells = sql.engine.relations.constants(
            {"cell": "integer", "t1": "integer"}, [(0, 0), (1, 0)]
        )
        marker = context.add(try_cast(self.covered, "integer"), "k")
        block = Block(marker, context.work.store("covered", cells), 1)
        return Terms([block], 0, numbers, blends=terms.blends)

    def _stored(self, what: str, query: str, width: int) -> list[str]:
        context = self.context
        numbers = {context.new_column("x"): f"x{at}" for at in range(1, width + 1)}
        context.add_values(context.work.store(what, query), numbers, 0.0)
        return list(numbers)

    def require_one_value(self, text: str, key: str) -> None:
        context = self.context
        [variable] = context.variables([text])
        query = sql.steps.calibrate.divided_household(
            context.units, self.covered, self.keys, variable.sql
        )
        if divided := context.db.column(query):
            raise SurveyError(
                f"'{text}' is in {key}, but the members of {self.title} {divided[0]} differ in it."
            )
