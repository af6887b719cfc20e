"""Set up .venv, then run the tests: python scripts/test.py [--thorough] [PYTEST ARGUMENTS]

Without arguments it runs a subset. With any, it runs all the tests that they select.
"""

import os
import sys

from environment import PYTHON, ROOT, prepare, run

# These take about three minutes on two cores.
SUBSET = [
    "tests/analysis/test_against_r.py",
    "tests/analysis/test_linearisation.py",
    "tests/api",
    "tests/controls/test_controls.py",
    "tests/engine",
    "tests/planning",
    "tests/sampling/test_samples.py",
    "tests/steps",
]

if __name__ == "__main__":
    prepare()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers use every core already
    parallel = ("--numprocesses", "auto", "--dist", "loadgroup")
    chosen = [word for word in sys.argv[1:] or SUBSET if word != "--thorough"]
    status = run(PYTHON, "-m", "pytest", "--quiet", *parallel, *chosen, cwd=ROOT)
    if not sys.argv[1:]:
        print("That was a subset of the tests. With --thorough, all of them run.")
    sys.exit(status)
