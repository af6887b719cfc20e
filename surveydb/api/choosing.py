"""Compare ways to weight before choosing one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from surveydb.api.base import Base
from surveydb.api.options import Argument, Location, Names, OfRun, Option, Variance, Weight, as_list
from surveydb.api.reading import T, chart_path


class Choosing(Base[T]):
    def caps(
        self,
        variables: Annotated[
            Names, Argument("Follow their means. Default: the recipe's named estimates.")
        ] = (),
        *,
        weight: Weight = None,
        step: Annotated[
            str | None, Option("The step to cap. Default: the last with a max, or else a new trim.")
        ] = None,
        of: Annotated[
            str | None, Option("mean, median, quantile or value. Default: as the step has it.")
        ] = None,
        at: Annotated[
            float | Sequence[float], Option("The caps to try.", metavar="CAP", commas=True)
        ] = (),
        chart: Annotated[
            Location | None, Option("Draw them too, as .svg, .png or .pdf.", metavar="FILE")
        ] = None,
        variance: Variance = None,
        run: OfRun = None,
    ) -> T:
        """The design effect, and the estimates' shift and mean squared error, by cap."""
        from surveydb.analysis.named import request_for
        from surveydb.analysis.request import Request
        from surveydb.chain.stored import find_weight
        from surveydb.driver.caps import CapTrials
        from surveydb.driver.retrying import Retrial
        from surveydb.recipe.load import parse_project
        from surveydb.steps import KINDS
        from surveydb.store.origins import files_of

        path = chart_path(chart) if chart else None
        with self._reading(run) as (db, found):
            title, stored = find_weight(db, found.run, weight)
            trials = CapTrials(Retrial(db, found.run, title, stored), title, step)
            named = parse_project(Path(), files_of(db, found.run), KINDS).recipe.estimates
            requests = {
                text: (Request("mean", [text]), variance) for text in as_list(variables)
            } or {
                name: (request_for(spec), variance or spec.variance)
                for name, spec in named.items()
                if spec.weight in (None, title)
                and spec.statistic != "quantile"
                and not spec.plausible
            }
            if not variables and (left := [n for n, spec in named.items() if spec.plausible]):
                self._messages.notice(f"Plausible values are not followed: {', '.join(left)}.")
            if not requests:
                self._messages.notice("Name a variable to see what the caps do to its mean.")
            rows = trials.table(requests, of, [at] if isinstance(at, int | float) else list(at))
            if path:
                from surveydb.report import charts

                with self._draft(db, path) as draft:
                    charts.caps(rows.records(), draft)
        return self._table(rows)
