"""Run a range of recipe numbers. Prints each failure, and then the counts."""

import argparse
import sys
from collections import Counter
from multiprocessing import get_context

from generator.plan import EVERY_PAIR, batches
from generator.running import check_batch


def report(results):
    total, failed = Counter(), []
    for failures, tally in results:
        total += tally
        for failure in failures:
            print(failure, flush=True)
            failed.append(failure.number)
            total.update({f"failed: {fault.split(':')[0]}" for fault in failure.faults})
    for name, count in sorted(total.items()):
        print(f"{count:8.0f}  {name}")
    print(f"{len(failed):8}  failed recipes", *failed)
    return 1 if failed else 0


def main():
    parser = argparse.ArgumentParser(prog="python -m generator", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first recipe")
    parser.add_argument("--count", type=int, default=EVERY_PAIR, help="how many recipes to run")
    parser.add_argument("--processes", type=int, default=1, help="how many batches run at once")
    options = parser.parse_args()
    if options.first < 0 or options.count < 1 or options.processes < 1:
        parser.error("--first must be 0 or more, and --count and --processes 1 or more.")
    work = batches(options.first, options.count)
    if options.processes == 1:
        return report(map(check_batch, work))
    with get_context("spawn").Pool(options.processes) as pool:
        return report(pool.imap(check_batch, work))


if __name__ == "__main__":
    sys.exit(main())
