"""Set up .venv, then run the tests: python scripts/test.py [PYTEST ARGUMENTS]"""

import os
import sys

from environment import PYTHON, ROOT, prepare, run

if __name__ == "__main__":
    prepare()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers use every core already
    parallel = ("--numprocesses", "auto", "--dist", "loadgroup")
    sys.exit(run(PYTHON, "-m", "pytest", "--quiet", *parallel, *sys.argv[1:], cwd=ROOT))
