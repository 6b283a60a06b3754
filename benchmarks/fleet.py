"""Whether `reduce` keeps its promise on a hundred generated models, under holds, pulses and drives.

Each reduction has one core, and its time is that of the processor. These variables are optional:
MODELS=FIRST-LAST picks the models by their seeds. The search was developed on those below 50.
SEED passes that option to `reduce`, and AGAINST=REVISION sets another commit of pbmor beside this one.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
from fleet_models import RUNS, excess, member, runs_of
from timing import duration, exported, header, median_and_worst, row

import pbmor

LONGEST = 60  # seconds, after which a reduction is given up


class GivenUp(BaseException):
    """It must pass through whatever catches errors."""


def give_up(*_):
    raise GivenUp


def measured(seed):
    one = member(seed)
    result = {"seed": seed, "kind": one.kind}
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, LONGEST)
    try:
        rom = pbmor.reduce(one.fom, **one.demand, seed=int(os.environ.get("SEED", "0")))
    except (GivenUp, pbmor.PbmorError):
        return result
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    result |= {"order": rom.order, "seconds": time.process_time() - start}
    excesses = [excess(one, one.fom.simulate(**run), rom.simulate(**run)) for run in runs_of(one, seed)]
    return result | {"is_reached": rom.provenance["tolerance_reached"], "excesses": excesses}


def print_results(first, last):
    """Run in a process of its own, which may have another commit's source."""
    warnings.simplefilter("ignore")
    for _ in range(20):  # loading and compiling are left out
        warm = pbmor.BilinearSystem(A=-1, B=1, C=1, pointwise=[{"law": "-x**3", "of": {"x": [[1]]}, "into": [[1]]}])
        warm.simulate([1], [0, 1])
    pbmor.reduce(member(0, size=16).fom, order=4)
    signal.signal(signal.SIGPROF, give_up)
    for seed in range(int(first), int(last) + 1):
        print(json.dumps(measured(seed)), flush=True)


def results_of(seeds, source=None):
    environment = os.environ | {"PBMOR_PROGRESS": "0"} | ({"PYTHONPATH": str(source)} if source else {})
    done = subprocess.run([sys.executable, __file__, *seeds], env=environment, check=True, stdout=subprocess.PIPE)
    return list(map(json.loads, done.stdout.splitlines()))


def cells(results):
    finished = [one for one in results if "order" in one]
    excesses = np.array([one["excesses"] for one in finished])
    return (
        f"{sum(one['is_reached'] for one in finished)} of {len(results)}",
        *(median_and_worst(column, "{:.2f}".format) for column in excesses.T),
        median_and_worst([one["seconds"] for one in finished], duration),
    )


def mean_ratio(ours, theirs, key):
    ratios = [one[key] / other[key] for one, other in zip(ours, theirs, strict=True) if key in one and key in other]
    return np.exp(np.mean(np.log(ratios)))


def main():
    seeds = os.environ.get("MODELS", "0-99").split("-")
    ours = results_of(seeds)
    header("Models", "Reached", *(f"Error over the allowed: {name}" for name in RUNS), "Time")
    for kind in sorted({one["kind"] for one in ours}):
        row(kind, *cells([one for one in ours if one["kind"] == kind]))
    row("all", *cells(ours))
    if revision := os.environ.get("AGAINST"):
        with tempfile.TemporaryDirectory() as scratch:
            theirs = results_of(seeds, exported(revision, scratch))
        row(f"all, by {revision}", *cells(theirs))
        orders, times = (mean_ratio(ours, theirs, key) for key in ("order", "seconds"))
        print(f"\nGeometric means over those of {revision}: {orders:.2f} for the orders, {times:.2f} for the times.")


if __name__ == "__main__":
    print_results(*sys.argv[1:])
