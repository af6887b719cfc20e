"""Weight a sample survey inside DuckDB. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surveydb.api.public import Project, allocate, rake, size
    from surveydb.engine.errors import SurveyError, SurveyWarning

__version__ = "0.2.0"
__all__ = ["Project", "SurveyError", "SurveyWarning", "allocate", "rake", "size"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without DuckDB or pandas.
    if name not in __all__:
        raise AttributeError(f"module 'surveydb' has no attribute {name!r}")
    home = "surveydb.engine.errors" if "Survey" in name else "surveydb.api.public"
    return getattr(import_module(home), name)
