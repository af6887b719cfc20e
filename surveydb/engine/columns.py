"""The names of surveydb's own columns, which stand beside the user's.

A node numbers the columns that it makes by its place in the chain, from 1: see `Sheet.new_column`.
The names here are all those with the number 0. Macros know them by the same capitals.
"""

from collections import Counter
from collections.abc import Iterable

from surveydb.engine.errors import InternalError

_NAMES: list[str] = []


def require_distinct(names: Iterable[str]) -> None:
    """DuckDB would rename the second of two columns, and later queries would read the first."""
    for name, times in Counter(names).items():
        if times > 1 and name.startswith("_"):
            raise InternalError(f"Two internal columns are both named {name}.")


def _reserve(name: str) -> str:
    require_distinct([*_NAMES, name])
    _NAMES.append(name)
    return name


# What a unit brings to a stack, or over links.
START_WEIGHT = _reserve("_w0")
START_STANDING = _reserve("_k0_1")
START_REVIVED = _reserve("_k0_2")
START_COUNTED = _reserve("_k0_3")
START_RESPONSE_RATE = _reserve("_x0_0")
START_CARRIED = _reserve("_e0_0")
LINKED_ROW = _reserve("_h0_1")

SIGNATURE = _reserve("_r0_1")  # tells a row's PSU, if only supplied replicates are known of it
MEETS_WHERE = _reserve("_h0_2")  # of the rows that controls are estimated from
RESPONSE_CLASS = _reserve("_h0_4")  # within which a fit shows the variance of response
PROBE = _reserve("_h0_3")  # a number that a single query adds to the rows

# A postcondition sees the weight as it came to the step, and as the step's own formula got it.
# They differ where the replicates were moved for the variance of nonresponse in between.
ENTERING = _reserve("_w0_1")
BEFORE = _reserve("_w0_2")


def start_loading(level: str) -> str:
    """A stack's column for the rows' shares at a level of the design, counted from 1."""
    return f"_e0_{level}"


FOR_MACROS = {
    title: name for title, name in globals().items() if title.isupper() and name in _NAMES
}
