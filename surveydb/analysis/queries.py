"""`estimate sql`: any statistic, as a query that is evaluated on each replicate."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from sqlglot import exp

from surveydb.analysis.estimation import Estimation, Result
from surveydb.analysis.request import Request
from surveydb.analysis.statistics import Item, Statistics
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.stored import MOST_WEIGHTS, with_replicates
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, listing, replicate_name
from surveydb.engine.expressions import Expression
from surveydb.engine.lineage import Lineage
from surveydb.engine.parsing import parse_query, single_query
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import aliased, cast, literal, name, numbered, ordered, select_all
from surveydb.engine.tables import Column, find, free_name
from surveydb.engine.wording import worded_errors

_EXAMPLE = "select region, sum(weight * y) / sum(weight) as estimate from units group by all"
_WEIGHTS = {"weight", "final_weight"}
_JACKKNIVES = ("jk1", "jkn", "jk2", "grouped")
_WITH_TOTALS = {"rollup", "cube", "grouping", "grouping sets", "union"}
_PICKING = {"min", "max", "arg_min", "arg_max", "min_by", "max_by", "first", "last", "limit"}


@dataclass(kw_only=True)
class _Answered(Statistics):
    estimates: str  # a query of stat, replicate, estimate
    picks_by_jackknife: bool

    def deviations(self) -> str:
        coefficients = self.survey.chain.replicates.coefficients
        return sql.analysis.replicate.replicate_deviations(self.estimates, coefficients)

    def assessed(self, *args: Any, **named: Any) -> str:
        assessed = super().assessed(*args, **named)
        return sql.analysis.queries.with_query_flags(assessed, self.picks_by_jackknife)


class Query:
    def __init__(self, survey: OpenSurvey, request: Request) -> None:
        self.survey, self.db, self.where = survey, survey.db, request.where
        self.df = request.df
        if len(request.variables) != 1 or request.by:
            raise SurveyError(
                f'`sql` takes one query in quotes, which does its own grouping: "{_EXAMPLE}"'
            )
        request.review_standard()
        if not survey.chain.replicates.count or not survey.replicated:
            raise SurveyError(
                "The errors of a query come from replicates, and cannot be linearised. Give the "
                "weight `replicates`, such as a bootstrap."
            )
        text = single_query(request.variables[0])
        with worded_errors():
            [statement] = self.db.connection.extract_statements(text)
        parsed = parse_query(text, {"units"})
        self.words = parsed.names
        if statement.type.name != "SELECT" or "units" not in self.words:
            raise SurveyError(f"The query must be a SELECT that reads `units`, as in: {_EXAMPLE}")
        if not self.words & _WEIGHTS:
            raise SurveyError(
                "The query does not use `weight`, the column that changes from one replicate to "
                f"the next. Write it as in: {_EXAMPLE}"
            )
        if reason := parsed.irreproducible:
            if parsed.random:
                raise SurveyError(f"The query would not give the same result twice: {reason}.")
            survey.warn("The query reads more than `units`. Its errors take the rest as fixed.")
        self.columns = self._used_columns()
        weights = [Column(title, "DOUBLE") for title in sorted(_WEIGHTS)]
        self.lineage = Lineage(text, {"units": [*self.columns.values(), *weights]})
        self.text = self.lineage.with_constants_read(parsed.aliases)
        self._describe()
        self._warn_of_fixed_weights()

    def _used_columns(self) -> dict[str, Column]:
        """By their names in the weight. One called `weight` has to make way."""
        survey, found = self.survey, {}
        titles = [column.name for column in survey.columns]
        every = self.words & {"columns", "unpivot"}
        for column in survey.columns[:-1]:
            title = column.name
            if title.casefold() == "weight":
                title = free_name("input_weight", titles)
                survey.notice(
                    f"In the query, `weight` is the survey weight. The data's own is `{title}`."
                )
            if title.casefold() in self.words:
                survey.scope.column(column.name)
            if every or title.casefold() in self.words or find(survey.state.units.ids, title):
                found[column.name] = replace(column, name=title)
        return found

    def _warn_of_fixed_weights(self) -> None:
        used = {
            own: column.name
            for own, column in self.columns.items()
            if column.numeric and column.name.casefold() in self.words
        }
        query = sql.analysis.queries.repeats_weight(self.survey.scope.relation, map(name, used))
        *same, telling = self.db.one(query)
        for title in compress(used.values(), same if telling else ()):
            self.survey.warn(
                f"`{title}` is the full sample's weight in every replicate, so the errors leave "
                "out its variation. Write `weight` in its place."
            )

    def _on(self, rows: str, replicate: int) -> str:
        titles = [column.name for column in self.columns.values()]
        weight = f"rep_{replicate}" if replicate else "final_weight"
        return sql.analysis.queries.on_weight(self.text, rows, titles, weight)

    def _describe(self) -> None:
        """Tell the estimate from the columns that name its rows."""
        empty = [replace(c, name=f"_e{at}") for at, c in enumerate(self.columns.values(), 1)]
        rows = subquery.engine.relations.empty_table([*empty, Column("final_weight", "DOUBLE")])
        try:
            found = [Column(*pair) for pair in self.db.describe(self._on(rows, 0))]
        except SurveyError as error:
            names = listing((column.name for column in self.survey.columns), 20)
            raise SurveyError(
                f"The query is not valid: {error.message}\n`units` has `weight`, {names}."
            ) from error
        estimate = find(found, "estimate")
        if not estimate or not estimate.numeric:
            raise SurveyError(f"The query must give a number called `estimate`, as in: {_EXAMPLE}")
        outputs = self.lineage.outputs or []
        origins = [
            output.origins[0][1] if len(output.origins) == 1 and not output.computed else None
            for output in (outputs if len(outputs) == len(found) else ())
        ] or [None] * len(found)
        stacked = "union" in self.words  # as with a row called Total
        self.renamed: list[str] = []
        self.described: list[Column] = []
        self.domain: dict[str, str] = {}  # the keys that are plain columns, with those
        for column, origin in zip(found, origins, strict=True):
            if column is estimate or (column.name.lower() == "n" and column.numeric):
                self.renamed.append(column.name.lower())
                continue
            self.renamed.append(f"k{len(self.described) + 1}")
            self.described.append(replace(origin or column, name=column.name, type=column.type))
            own = origin or (find(self.columns.values(), column.name) if stacked else None)
            if own and own.name in self.columns:
                self.domain[self.renamed[-1]] = name(own.name)
        self.names = [column.name for column in self.described]
        self.keys = numbered("k", len(self.names))

    def statistics(self) -> Statistics:
        answers, full = self._evaluate()
        survey, db = self.survey, self.db
        with_totals = bool(self.words & _WITH_TOTALS)
        # The flags for thin domains need to know whom a row is about. Failing that, it is all.
        for known in (self.domain, {}):
            query = sql.analysis.queries.with_named_keys(
                full, survey.scope.relation, known, with_totals
            )
            named = survey.work.temporary("named", query)
            patterns = db.column(sql.analysis.queries.key_patterns(named))
            value = sql.analysis.queries.all_domains(list(known.values()), patterns)
            domain = Expression("", value, Column("", "VARCHAR"))
            whole = Estimation(survey, [], [domain], self.where, quiet=True)
            whole.define([Item("", None, cast("1", "double"))], "total")
            query = sql.analysis.queries.query_statistics(
                named, whole.statistics.table, list(known), self.keys
            )
            table = survey.work.temporary("statistics", query)
            if db.count(table) == db.count(full):
                break
        if len(known) < len(self.keys) and self.df == "domain":
            survey.warn(
                "--df domain follows only the columns of `units` that name a row, and not computed "
                "ones. Make those with `derive`."
            )
        picks = survey.chain.replicates.method in _JACKKNIVES and self.words & _PICKING
        written = literal(f"{self.text} {self.where or ''}")
        return _Answered(
            **vars(replace(whole.statistics, table=table, formula="query", written=written)),
            estimates=sql.analysis.queries.query_estimates(
                answers, full, self.keys, survey.chain.width
            ),
            picks_by_jackknife=bool(picks),
        )

    def _evaluate(self) -> tuple[str, str]:
        """The tables of all answers, and of the full sample's with their numbers."""
        survey, db, work = self.survey, self.db, self.survey.work
        units = select_all(survey.scope.relation)
        if self.where:
            units = sql.engine.relations.rows_where(
                survey.scope.relation, survey.subset(self.where)
            )
        kept = [aliased(f"units.{name(c)}", f"_e{at}") for at, c in enumerate(self.columns, 1)]
        wide = with_replicates(units, survey.state, [*kept, "units._row", "units.final_weight"])
        width, size = survey.chain.width, max(MOST_WEIGHTS // survey.state.units.input.rows, 1)
        answers = full = ""
        for start in range(0, width, size):
            batch = range(start, min(start + size, width))
            chosen = [*numbered("_e", len(kept)), "final_weight", *(f"rep_{r}" for r in batch if r)]
            rows = db.temporary(
                "query_units", ordered(sql.engine.relations.chosen_columns(wide, chosen))
            )
            with db.own_sql():
                for replicate in batch:
                    db.messages.progress(f"replicate {replicate} of {width - 1}")
                    query = sql.analysis.queries.answers(
                        self._on(rows, replicate), self.renamed, self.keys, replicate
                    )
                    try:
                        if replicate:
                            db.insert(answers, query)
                        else:
                            answers = work.temporary("answers", query)
                    except SurveyError as error:
                        raise SurveyError(
                            f"The query fails in {replicate_name(replicate)}: {error.message}"
                        ) from error
                    if not replicate:
                        full = self._numbered(answers)
        db.drop("table", rows)
        self._require_distinct(answers)
        if db.value(sql.analysis.queries.renamed_count(answers, full, self.keys)):
            raise SurveyError(
                f"The query's rows change with the weights. {listing(self.names)} must only name "
                "a row. Give each further figure a row of its own, with `union all`."
            )
        return answers, full

    def _numbered(self, answers: str) -> str:
        if not (rows := self.db.count(answers)):
            raise SurveyError("The query gives no row, so there is nothing to estimate.")
        limits.enforce("rows that a query estimates", rows)
        self._require_distinct(answers)
        tree = self.lineage.tree
        grouped = tree is None or (tree.find(exp.Group) and not tree.args.get("order"))
        query = sql.analysis.queries.numbered_answers(answers, self.keys if grouped else [])
        return self.survey.work.temporary("full", query)

    def _require_distinct(self, answers: str) -> None:
        if self.db.value(sql.analysis.queries.repeated_count(answers, self.keys)):
            raise SurveyError(
                "The query gives several rows that its other columns do not tell apart. Select "
                "what it groups by too. A rollup's total is null, as is a missing value, so leave "
                "those out with --where."
            )

    def results(self, query: str) -> list[Result]:
        results = self.db.records(
            sql.analysis.flags.labelled_results(query, self.keys, self.described)
        )
        for result in results:
            named = zip(self.keys, self.described, result["labels"], strict=True)
            result["domain"] = [label if c.coded else result[key] for key, c, label in named]
            result["variable"] = result["level"] = None
            result["n"] = result["n"] if "n" in self.renamed else None
        return results
