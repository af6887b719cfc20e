"""Weight a sample survey inside DuckDB. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surveydb.api.public import Project, allocate, rake, size
    from surveydb.api.survey import Survey
    from surveydb.engine.errors import SurveyError, SurveyWarning

__version__ = "0.4.0"
__all__ = ["Project", "Survey", "SurveyError", "SurveyWarning", "allocate", "rake", "size"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without DuckDB or pandas.
    if name not in __all__:
        raise AttributeError(f"module 'surveydb' has no attribute {name!r}")
    homes = {
        "Survey": "api.survey",
        "SurveyError": "engine.errors",
        "SurveyWarning": "engine.errors",
    }
    return getattr(import_module(f"surveydb.{homes.get(name, 'api.public')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
