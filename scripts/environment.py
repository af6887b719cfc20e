"""Make .venv, with the locked dependencies and this checkout, and run programs in it.

This and the scripts that import it keep to the syntax of Python 3.6, so that an old Python gets
far enough to say that it is too old.
"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

WINDOWS = os.name == "nt"
ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if WINDOWS else "bin")
PYTHON = PROGRAMS / ("python.exe" if WINDOWS else "python")
STAMP = VENV / "installed"
INTERRUPTED = 130
CONTROL_C_EXIT = 0xC000013A  # the status of a Windows process that Ctrl-C ended


def run(*words, **options):
    """Run a program to its end and return its exit status. If Ctrl-C ended it, exit too."""
    # Without a cache of bytecode, each process would compile pandas again.
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    # Ctrl-C reaches the program as well, which needs time to clean up. It would inherit SIG_IGN.
    interrupts = []
    previous = signal.signal(signal.SIGINT, lambda *_: interrupts.append(True))
    try:
        status = subprocess.call([str(word) for word in words], env=variables, **options)
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupts or status in (-signal.SIGINT, CONTROL_C_EXIT):
        sys.exit(INTERRUPTED)
    return 128 - status if status < 0 else status


def prepare():
    """Bring .venv up to date, or exit with the reason. Does nothing when it is current."""
    try:
        # .venv holds absolute paths, so one that has moved must be made again.
        place = f"{ROOT.as_uri()}\n"
        project = (ROOT / "pyproject.toml").read_text("utf-8")
        wanted = place + (ROOT / "requirements.lock").read_text("utf-8") + project
        found = STAMP.read_text("utf-8", "replace") if STAMP.exists() else ""
        usable = found.startswith(place) and _starts()
        if usable and found == wanted:
            return
        if not usable:
            _require_python(project)
        print(f"Setting up {VENV}. This can take a few minutes.", file=sys.stderr, flush=True)
        if usable:
            STAMP.write_text(place, "utf-8")  # a failed update is tried again, and loses nothing
        else:
            _create()
        _install()
        STAMP.write_text(wanted, "utf-8")
    except PermissionError as error:
        _fail(f"{error}. Close any program that uses it, and try again.")
    except OSError as error:
        _fail(error)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _starts():
    """It does not once the Python that it was made from has been removed."""
    return PYTHON.exists() and run(PYTHON, "-c", "", stderr=subprocess.DEVNULL) == 0


def _require_python(project):
    oldest = re.search(r'requires-python = ">=([\d.]+)', project).group(1)
    if sys.version_info < tuple(map(int, oldest.split("."))):
        sys.exit(
            f"error: surveydb needs Python {oldest} or later, and {sys.executable} is "
            f"{sys.version.split()[0]}. Run this with a newer one: https://www.python.org/downloads/"
        )


def _create():
    if Path(sys.prefix).resolve() == VENV.resolve():
        _fail("its own Python cannot make it again. Run this in a new terminal.")
    STAMP.unlink(missing_ok=True)
    try:
        import venv

        venv.create(VENV, clear=True, symlinks=not WINDOWS, with_pip=True)
    except (ImportError, subprocess.CalledProcessError):
        _fail(f"{sys.executable} has no working venv and ensurepip. On Debian, add python3-venv.")
    except ValueError as error:
        _fail(error)


def _install():
    pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    for words in (
        ("--no-compile", "--requirement", "requirements.lock"),
        ("--no-build-isolation", "--no-deps", "--editable", "."),
    ):
        if run(*pip, *words, cwd=ROOT):
            _fail("pip failed, as it says above. Check the network or proxy, and try again.")
    # The editable install writes this folder's name in UTF-8, and Python 3.11 reads it in the
    # Windows code page. Escapes read the same in both.
    if WINDOWS:
        for link in VENV.glob("Lib/site-packages/*surveydb.pth"):
            link.write_text(f"import sys; sys.path.append({str(ROOT)!a})\n", "ascii")


def _fail(reason):
    sys.exit(f"error: {VENV} could not be set up: {reason}")


if __name__ == "__main__":
    prepare()
