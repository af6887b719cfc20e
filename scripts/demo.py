"""Set up .venv, then weight a simulated survey."""

import argparse
import os
import shlex
import sys

from environment import PROGRAMS, WINDOWS, prepare, run


def path_commands():
    """By shell. They set PATH directly, because Windows blocks Activate.ps1 by default."""
    if WINDOWS:
        quoted = str(PROGRAMS).replace("'", "''")
        posix = shlex.quote(PROGRAMS.as_posix())
        return {
            "PowerShell": f"$env:Path = '{quoted};' + $env:Path",
            "Command Prompt": f'set "PATH={PROGRAMS};%PATH%"',
            "Git Bash": f'export PATH="$(cygpath {posix}):$PATH"',
        }
    quoted = shlex.quote(str(PROGRAMS))
    return {"bash, zsh": f'export PATH={quoted}:"$PATH"', "fish": f"set -x PATH {quoted} $PATH"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="demo", help="where to put it (default: demo)")
    folder = parser.parse_args().folder
    prepare()
    status = run(PROGRAMS / "surveydb", "demo", "--", folder)
    if status == 0 and str(PROGRAMS) not in os.environ.get("PATH", "").split(os.pathsep):
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as surveydb does
        print("\nFirst put `surveydb` on this terminal's PATH, with the line for your shell:")
        for shell, command in path_commands().items():
            print(f"  {shell + ':':<16}{command}")
    return status


if __name__ == "__main__":
    sys.exit(main())
