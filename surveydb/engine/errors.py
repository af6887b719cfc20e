"""The one exception that users see, and helpers that word its message."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from surveydb.engine.messages import printable
from surveydb.engine.secrets import without_passwords


class SurveyError(Exception):
    """A fault in the user's input or environment: what is wrong, where, and what to do."""

    def __init__(self, message: str, place: str | None = None) -> None:
        self.message = printable(without_passwords(message))
        super().__init__(self.message)
        self.place = place

    def __str__(self) -> str:
        return f"{printable(self.place)}: {self.message}" if self.place else self.message


class InternalError(SurveyError):
    """surveydb has caught a fault of its own, before it could do harm.

    `records` are rows for the store's tables, by which the failed run's history shows it.
    """

    def __init__(self, finding: str, records: Sequence[tuple[str, Any]] = ()) -> None:
        self.records = records
        super().__init__(
            f"{finding} This is a fault in surveydb, and not in your data or recipe. Nothing was "
            "published. Please report it."
        )


class SurveyWarning(UserWarning):
    """Something to look at before the results are used."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Give `place` to errors raised inside that have none yet."""
    try:
        yield
    except SurveyError as error:
        error.place = error.place or place
        raise


def nearest(name: str, valid: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    folded = {candidate.casefold(): candidate for candidate in valid}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def unknown(what: str, name: str, valid: Iterable[str], within: str = "") -> SurveyError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = list(valid)
    if close := nearest(name, names):
        advice = f"Did you mean '{close}'?"
    else:
        advice = f"Choose from: {listing(names, 20)}." if names else "There are none."
    return SurveyError(f"Unknown {what} '{name}'{within and ' in ' + within}. {advice}")


def one_of(what: str, name: str, valid: Sequence[str]) -> str:
    if name not in valid:
        raise unknown(what, str(name), valid)
    return name


def listing(items: Iterable[object], most: int = 8, between: str = ", ") -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return between.join(words[:most]) + more


def count(number: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def replicate_name(replicate: int) -> str:
    return f"replicate {replicate}" if replicate else "the full sample"
