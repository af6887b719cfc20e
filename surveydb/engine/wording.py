"""Say in our words what DuckDB and the operating system complain of."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from surveydb.engine.errors import SurveyError

_SAFE = "The published run is unchanged."
_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
_QUOTED = r"""["']?(.*?)["']?"""
_SENTENCES = {
    rf"Could not convert string {_QUOTED} to (?:U?INT|DOUBLE|FLOAT|DECIMAL|BIGINT|HUGEINT).*": (
        "The text '{0}' is used as a number. Compare a column of text with text in single quotes, "
        "or list the text under `missing`."
    ),
    rf"Could not convert string {_QUOTED} to BOOL.*": "The text '{0}' is neither true nor false.",
    r"invalid (date|timestamp|time) field format: (.*?), expected.*": (
        "{1} is not a {0}. Write it as in '2025-03-04 13:30:00'."
    ),
    r"Cannot (?:compare|mix) values of type (\w+).*? and (?:type )?(\w+).*": (
        "A value of type {0} cannot be compared or mixed with one of type {1}."
    ),
    r"No function matches the given name and argument types '!?~~.*": (
        "`like` needs text. A labelled column holds codes, so test it with = or `in`."
    ),
    r"No function matches the given name and argument types '(.+?)\((.*)\)'.*": (
        "`{0}` does not take values of these types: {1}."
    ),
    r"(?:\w+ )?Function with name (\S+) does not exist!.*": "There is no function {0}.",
    r"Table with name (.+?) does not exist.*": "There is no table {0}.",
    r'Referenced column "(.+?)" (?:was )?not found.*': 'There is no column "{0}".',
    r'syntax error at or near (".*")': "The SQL cannot be read at {0}.",
    r"syntax error at end of input": "The SQL ends too soon.",
    r"Cannot execute statement of type \"(\w+)\".*read-only mode.*": (
        "Only queries can be run here, and not {0}."
    ),
    r'column "(.+?)" must appear in the GROUP BY clause.*': (
        "A sum or another aggregate is mixed with the values of single rows. Add `over ()` to it, "
        "or group by them."
    ),
    r"((?:missing [)\]]|unexpected \)|invalid (?:escape|character|perl)|no argument for).*)": (
        "A regular expression cannot be read: {0}"
    ),
    r"No files found that match the pattern (.*)": "There is no file {0}.",
    r"Overflow in (\w+) of .*": "A number is too large for its type in {0}. Cast it to double.",
}


class FileFault(SurveyError, OSError):
    """Programs that catch either keep working."""


@contextmanager
def worded_errors() -> Iterator[None]:
    try:
        yield
    except duckdb.InterruptException as error:
        raise KeyboardInterrupt from error
    except RuntimeError as error:
        if "interrupted" in str(error):
            raise KeyboardInterrupt from error
        raise
    except duckdb.Error as error:
        raise SurveyError(reworded(error)) from error
    except MemoryError as error:
        raise SurveyError(f"Out of memory. Lower --memory-limit or --threads. {_SAFE}") from error
    except (SurveyError, BrokenPipeError):
        raise
    except OSError as error:
        raise file_fault(error) from error


def file_fault(error: OSError) -> FileFault:
    reason = error.strerror or str(error)
    if error.errno in _FULL:
        return FileFault(f"Writing failed ({reason}). Free some disk space and try again. {_SAFE}")
    return FileFault(f"{reason}.", str(error.filename) if error.filename else None)


def reworded(error: duckdb.Error) -> str:
    text = re.split(r"\n+LINE \d+:|\n+Possible solutions|\n+Stack Trace", str(error))[0].strip()
    text = re.sub(r"\b(?:[A-Z][\w]*(?: [A-Za-z]+){0,2}) Error: ", "", text)
    first = text.splitlines()[0] if text else ""
    if re.search("temp(orary)?[_ ]directory|offload|duckdb_temp", text):
        return (
            f"The spill folder is full or unusable ({first}). Set another with --spill-folder. "
            f"{_SAFE}"
        )
    if isinstance(error, duckdb.OutOfMemoryException) or "Out of Memory" in str(error):
        return f"Out of memory ({first}). Raise --memory-limit or lower --threads. {_SAFE}"
    if re.search(
        "No space left|not enough space|File too large|quota exceeded|Could not write", text
    ):
        return f"Writing failed ({first}). Free some disk space and try again. {_SAFE}"
    for pattern, sentence in _SENTENCES.items():
        if found := re.fullmatch(pattern, first):
            close = re.search(
                r'(?:Did you mean|Candidate bindings:) "(?!pg_|sqlite_|duckdb_|_store)(.+?)"', text
            )
            return sentence.format(*found.groups()) + (
                f" Did you mean {close[1]}?" if close else ""
            )
    return text
