"""The product as a user sees it: a project that runs recipes, its views and its estimates."""

from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import duckdb
import numpy as np

from surveydb import Project

from generator.data import OUTCOMES
from generator.variants import MACROS


class Product:
    """One project serves all the runs of a batch, so that shared weights are computed once."""

    def __init__(self, folder):
        self.folder, self.open = Path(folder), ExitStack()
        (self.folder / "macros").mkdir()
        (self.folder / "macros" / "own.sql").write_text(MACROS, "utf-8")
        self.reader = Project(self.folder)

    def run(self, recipe, sources):
        self.close()
        Project(self.folder, recipe=recipe, sources=sources, threads=1).run()
        # While this connection is open, an estimate need not load the file again.
        connection = duckdb.connect(self.folder / "survey.duckdb", read_only=True)
        self.connection = self.open.enter_context(connection)
        self.connection.execute("set threads = 1")

    def close(self):
        self.open.close()

    def query(self, text):
        return self.connection.execute(text).df()


class Published:
    """What the last run says of one weight. It must be read before the next run."""

    def __init__(self, product, name, replicated):
        self.product, self.name, self.replicated = product, name, replicated
        self.estimated = {}

    @cached_property
    def weights(self):
        """Respondents x (the full sample and any replicates), by id."""
        view = "replicates" if self.replicated else "weights"
        columns = r"id, columns('^(final_weight|rep_\d+)$')"
        rows = self.product.query(f"select {columns} from {view}.{self.name}")
        return rows.set_index("id").sort_index()

    @cached_property
    def coefficients(self):
        if not self.replicated:
            return np.zeros(0)
        return self.product.query(
            f"select coefficient from meta.replicates where weight = '{self.name}' "
            "and replicate > 0 order by replicate"
        ).coefficient.to_numpy()

    def unchecked_steps(self):
        """Those that change weights or values, and lack a passed condition in some replicate."""
        found = self.product.query(
            "select step from meta.steps left join meta.postconditions using (weight, step) "
            f"where weight = '{self.name}' and kind not in ('assert', 'parent', 'final') "
            "group by step having bool_and(passed) is not true "
            "or any_value(kind) <> 'impute' "
            f"and count(distinct replicate) < {1 + 2 * self.replicated}"
        )
        return found.step.tolist()

    def estimates(self, statistic, variance):
        """A row for each of the outcomes."""
        if (statistic, variance) not in self.estimated:
            self.estimated[statistic, variance] = self.product.reader.estimate(
                statistic, OUTCOMES, weight=self.name, variance=variance, min_n=0, max_cv=1e9
            )
        return self.estimated[statistic, variance]
