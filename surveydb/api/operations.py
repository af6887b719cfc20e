"""All the subjects of a project, put together."""

from surveydb.api.building import Building
from surveydb.api.choosing import Choosing
from surveydb.api.estimating import Estimating
from surveydb.api.exporting import Exporting
from surveydb.api.querying import Querying
from surveydb.api.reading import T
from surveydb.api.runs import Runs
from surveydb.api.tabulating import Tabulating
from surveydb.api.testing import Testing


class Operations(
    Building[T],
    Runs[T],
    Querying[T],
    Choosing[T],
    Exporting[T],
    Estimating[T],
    Tabulating[T],
    Testing[T],
):
    """Everything that can be done with a project."""
