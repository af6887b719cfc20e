"""The command line. Each command calls one method of the API and prints what comes back."""

import gc
import os
import sys

import typer

from surveydb.cli.application import make_app
from surveydb.cli.commands import ROOT
from surveydb.cli.output import console
from surveydb.engine.errors import InternalError, SurveyError
from surveydb.engine.secrets import without_passwords

UNFORESEEN = 70  # the exit status of a fault of ours


def __getattr__(name: str) -> typer.Typer:
    """`app` has the options of every command, so it is made only on request."""
    if name != "app":
        raise AttributeError(f"module 'surveydb.cli' has no attribute {name!r}")
    return make_app(ROOT)


def main() -> None:
    gc.set_threshold(200_000)  # importing makes many objects and no garbage
    # Our systems are small, and idle threads of numpy would spin on the cores that DuckDB needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        make_app(ROOT, sys.argv[1:])(prog_name="surveydb")
    except (SurveyError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        console.say("error", f"{error.filename}: {error.strerror}" if named else str(error))  # type: ignore[union-attr]
        sys.exit(UNFORESEEN if isinstance(error, InternalError) else 1)
    except Exception as error:
        if os.environ.get("SURVEYDB_DEBUG"):
            raise
        console.say(
            "error",
            f"surveydb did not foresee this ({type(error).__name__}: "
            f"{without_passwords(str(error))[:300]}). Please report it. Set SURVEYDB_DEBUG=1 to "
            "see where it arose.",
        )
        sys.exit(UNFORESEEN)
    finally:
        console.stop()
        gc.freeze()  # nor is there any need to look for it on the way out
