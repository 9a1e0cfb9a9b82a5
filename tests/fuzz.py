"""Holds many random models to the guarantee, and prints each failing seed as it goes."""

import argparse
import faulthandler
import math
import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from support.random_checks import check

BATCH = 200  # Seeds for one set of workers, which keep every module that they have generated.
PATIENCE = 900  # Seconds for one model, after which its worker prints where it is, and ends.


def outcome_of(seed, deadline):
    """What the seed tried and the text of its failure, if any. None if time is up."""
    if time.time() >= deadline:
        return None
    faulthandler.dump_traceback_later(PATIENCE, exit=True, file=sys.__stderr__)
    try:
        return check(seed), None
    except Exception:
        return set(), traceback.format_exc(limit=-3)
    finally:
        faulthandler.cancel_dump_traceback_later()


def outcomes(seeds, deadline, jobs):
    """Yield (seed, outcome). A crash takes the pool with it, so what is left then runs singly."""
    unfinished = []
    with ProcessPoolExecutor(jobs) as pool:
        futures = {pool.submit(outcome_of, seed, deadline): seed for seed in seeds}
        try:
            for future in as_completed(futures):
                try:
                    yield futures[future], future.result()
                except BrokenProcessPool:
                    unfinished.append(futures[future])
        finally:
            pool.shutdown(cancel_futures=True)
    for seed in sorted(unfinished):
        if len(seeds) == 1:
            yield seed, (set(), "The process crashed or hung.\n")
        else:
            yield from outcomes([seed], deadline, 1)


def fuzz(seeds, minutes, jobs):
    """Return the failing seeds, and how many were checked."""
    start, checked, failing, tried = time.time(), 0, [], Counter()
    deadline = start + 60 * minutes
    for at in range(0, len(seeds), BATCH):
        for seed, outcome in outcomes(seeds[at : at + BATCH], deadline, jobs):
            if outcome is None:
                continue
            names, failure = outcome
            checked += 1
            tried.update(names)
            if failure:
                failing.append(seed)
                print(f"Seed {seed} fails:\n{failure}", flush=True)
        spent = (time.time() - start) / 60
        print(f"Checked {checked} models in {spent:.1f} min; {len(failing)} failed.", flush=True)
        if time.time() >= deadline:
            break
    print("Passed with:", ", ".join(f"{name} {count}" for name, count in sorted(tried.items())))
    print("Failing seeds:", ", ".join(map(str, sorted(failing))) or "none")
    return failing, checked


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=3000, help="how many models to check")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no model after this")
    parser.add_argument("--jobs", type=int, help="how many processes; by default one for each core")
    options = parser.parse_args(arguments)
    seeds = range(options.first, options.first + options.seeds)
    failing, checked = fuzz(seeds, options.minutes, options.jobs)
    return int(bool(failing) or not checked)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="boundwise-fuzz-") as cache:
        os.environ.setdefault("BOUNDWISE_CACHE", cache)
        sys.exit(main())
