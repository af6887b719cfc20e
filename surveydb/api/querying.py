"""Query a run's weights as they are."""

from typing import Annotated

from surveydb.api.base import Base
from surveydb.api.options import Argument, OfRun, Option, Weight
from surveydb.api.reading import T
from surveydb.engine.errors import SurveyError


class Querying(Base[T]):
    def sql(
        self, query: Annotated[str, Argument("A query, such as: from weights.person limit 5")]
    ) -> T:
        """The rows of a query, on a read-only connection."""
        from surveydb.engine.wording import worded_errors

        with self._store() as db, db.own_sql():
            with worded_errors():
                statements = db.connection.extract_statements(str(query))
            if not statements:
                raise SurveyError("The query is empty. Try: from weights.NAME limit 5")
            if db.guest and any(one.type.name not in ("SELECT", "EXPLAIN") for one in statements):
                raise SurveyError(
                    "Only queries can be run while this program has its own connection open."
                )
            return self._query(db, query)

    def weights(
        self,
        weight: Weight = None,
        *,
        replicates: Annotated[bool, Option("Whether to give the replicate weights.")] = False,
        run: OfRun = None,
    ) -> T:
        """The rows of `weights.NAME`, or with `replicates` of `replicates.NAME`, in input order."""
        from surveydb.chain.stored import find_weight, replicate_weights
        from surveydb.engine.render import sql
        from surveydb.engine.syntax import ordered

        with self._reading(run) as (db, found):
            stored = find_weight(db, found.run, weight)[1]
            query = (
                replicate_weights(stored) if replicates else sql.chain.views.weights_view(stored)
            )
            return self._query(db, ordered(query))
