"""The command line. Each command calls one method of the API and prints what comes back."""

import gc
import sys

# Importing a module registers its commands, in the order that --help lists them.
from surveydb.cli import build, analyse, review, plan  # isort: skip
from surveydb.cli.common import app
from surveydb.cli.output import console
from surveydb.engine.errors import SurveyError

__all__ = ["analyse", "app", "build", "main", "plan", "review"]


def main() -> None:
    gc.set_threshold(200_000)  # importing makes many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(prog_name="surveydb")
    except (SurveyError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        console.say("error", f"{error.filename}: {error.strerror}" if named else str(error))  # type: ignore[union-attr]
        sys.exit(1)
    finally:
        console.stop()
        gc.freeze()  # nor is there any need to look for it on the way out
