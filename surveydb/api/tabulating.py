"""Toplines, banner tables and a paper's first table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from surveydb.api.options import (
    Argument,
    Location,
    MaxCv,
    MinN,
    MinPsus,
    Names,
    OfRun,
    Option,
    Variance,
    Weight,
    Where,
    as_condition,
    as_list,
    pairs,
)
from surveydb.api.reading import Reading, T, thresholds
from surveydb.engine.errors import SurveyError
from surveydb.engine.paths import output_path
from surveydb.engine.tables import code_of

if TYPE_CHECKING:
    from surveydb.engine.database import Database
    from surveydb.recipe.tables import NamedTable
    from surveydb.store.runs import Run


class Tabulating(Reading[T]):
    def table(
        self,
        questions: Annotated[
            Names,
            Argument(
                "Columns, expressions, q1..q9 or q*. Or tables of the recipe; by default all."
            ),
        ] = (),
        *,
        by: Annotated[
            Names, Option("Banner variables.", tip="Repeat it, or write a,b.", commas=True)
        ] = (),
        output: Annotated[
            Location | None, Option("Write a .xlsx or .html file.", short="-o", metavar="FILE")
        ] = None,
        weight: Weight = None,
        where: Where = None,
        title: Annotated[str | None, Option("The table's heading.")] = None,
        texts: Annotated[
            Mapping[str, str] | Names,
            Option("Wording of a question or banner.", name="text", metavar="NAME=TEXT"),
        ] = (),
        mean: Annotated[
            Names, Option("Give a mean though these have few values or labels.", commas=True)
        ] = (),
        categorical: Annotated[
            Names, Option("Give percentages though these have many values.", commas=True)
        ] = (),
        nets: Annotated[
            Mapping[str, Any] | Names,
            Option(
                "Levels to add up, in each question that has them: 'Agree=1,2' or 'q1: Agree=1,2'.",
                name="net",
                metavar="NAME=LEVELS",
            ),
        ] = (),
        multiple: Annotated[
            Names,
            Option("A multiple-choice question: q5_*, a range, a,b,c or one column of lists."),
        ] = (),
        chosen: Annotated[
            Names, Option("The values that mean yes there. Default: detected.", metavar="VALUE")
        ] = (),
        separator: Annotated[
            str | None, Option("What divides such lists. Default: ; or | or a comma.")
        ] = None,
        missing: Annotated[
            str | None, Option("Missing answers to show: omit (the default), codes or all.")
        ] = None,
        show: Annotated[Names, Option("Further figures: se, ci or count.", commas=True)] = (),
        decimals: Annotated[int | None, Option("Decimals of percentages. Default: 1.")] = None,
        level: Annotated[
            float | None, Option("Confidence level, also of the letters. Default: 0.95.")
        ] = None,
        bonferroni: Annotated[
            bool, Option("Correct the letters for the number of pairs in a banner.")
        ] = False,
        variance: Variance = None,
        min_n: MinN = None,
        max_cv: MaxCv = None,
        min_psus: MinPsus = None,
        df: Annotated[str | None, Option("Degrees of freedom: design or domain.")] = None,
        run: OfRun = None,
    ) -> T:
        """Percentages and means by banner, with bases and significance letters.

        Returns a row for each cell, which prints as the table does.
        """
        from surveydb.analysis.survey import variance_method
        from surveydb.recipe.load import checked
        from surveydb.recipe.tables import NamedTable
        from surveydb.tabulation.book import Book

        path = output_path(output) if output else None
        if path and path.suffix.lower() not in (".xlsx", ".html", ".htm"):
            raise SurveyError(
                f"{path.name} must end in .xlsx or .html. For the cells as CSV, use --format csv."
            )
        lists = {"by": by, "mean": mean, "categorical": categorical, "chosen": chosen, "show": show}
        given: dict[str, Any] = {key: as_list(names) for key, names in lists.items()}
        given["show"] = [part for text in given["show"] for part in text.split(",")]
        groups = [multiple] if isinstance(multiple, str) else multiple or ()
        given["multiple"] = [",".join(as_list(group)) for group in groups]
        given["texts"] = {
            name: str(text) for name, text in pairs(texts, "--text", "q1=Age").items()
        }
        given["nets"] = {
            name: _levels(own, nets) for name, own in pairs(nets, "--net", "Agree=1,2").items()
        }
        given |= {
            "weight": weight,
            "where": as_condition(where),
            "title": title,
            "separator": separator,
        }
        given |= {"missing": missing, "decimals": decimals, "level": level, "df": df}
        given |= {"variance": variance_method(variance)}
        given = {key: value for key, value in given.items() if value or value == 0}
        given |= {"bonferroni": True} if bonferroni else {}
        asked, book = as_list(questions), Book()
        with self._reading(run) as (db, found):
            own = bool(asked or given.keys() & {"multiple", "mean"})
            named = self._named_tables(db, found, needed=not own)
            tables: dict[Any, dict[str, Any]] = {None: {"questions": asked}}
            if not own or (asked and set(asked) <= set(named)):
                tables = {n: named[n].model_dump(exclude_unset=True) for n in asked or named}
            if not tables:
                raise SurveyError("Name the questions, or write `tables` in the recipe.")
            limits = thresholds(found, min_n=min_n, max_cv=max_cv, min_psus=min_psus)
            for name, keys in tables.items():
                spec = checked(NamedTable, keys | given)
                book.add(name, spec, self._survey(db, found, spec.weight, spec.variance), limits)
            if path:
                with self._draft(db, path) as draft:
                    book.write(draft)
        return self._table(book)

    def _named_tables(
        self, db: "Database", found: "Run", *, needed: bool
    ) -> Mapping[str, "NamedTable"]:
        """Those of today's recipe, if there is one; else those of the run's."""
        from pathlib import Path

        from surveydb.recipe.load import RECIPE, parse_project
        from surveydb.steps import KINDS
        from surveydb.store.origins import files_of

        try:
            if files := self._recipe_now():
                return files.recipe.tables
            texts = files_of(db, found.run)
            return parse_project(Path(), texts, KINDS).recipe.tables if RECIPE in texts else {}
        except SurveyError as error:
            if needed:
                raise
            self._messages.warning(f"The recipe's tables cannot be read. {error}")
            return {}


def _levels(levels: Any, nets: object) -> list[str]:
    """Typed in one text they are divided by commas, or by | if a label holds a comma."""
    if not isinstance(nets, Mapping):
        return [level.strip() for level in levels.split("|" if "|" in levels else ",")]
    return [
        code_of(level)
        for level in (levels if isinstance(levels, list | tuple) else as_list(levels))
    ]
