"""What `reduce(tolerance=...)` delivers: five seeds on every model of the catalogue, under inputs that it never draws.

Each reduction has one core. MODELS=NAME,NAME picks models by the start of their names.
"""

import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import unseen
from catalogue import catalogue
from timing import fastest_of, header, median_and_worst, row

import pbmor

TOLERANCE = 1e-3
SEEDS = range(5, 10)  # the search was developed with lower ones, and with other inputs
INPUT_SEED = 3
SURPLUS = 1.2  # the order is to lie within this factor of the least that `order=` needs


class Result(NamedTuple):
    order: int
    estimate: float
    seconds: float
    outputs: np.ndarray


def full_outputs(name):
    entry = catalogue()[name]()
    return entry.fom.order, unseen.outputs(entry.fom, entry, INPUT_SEED)


def reduction(name, **options):
    entry = catalogue()[name]()
    seconds, rom = fastest_of(1, lambda: pbmor.reduce(entry.fom, **options))
    outputs = unseen.outputs(rom, entry, INPUT_SEED)
    return Result(order=rom.order, estimate=rom.provenance["estimated_error"], seconds=seconds, outputs=outputs)


def first_and_smaller(name):
    """The first seed, and then the largest order that would be too much better if it met the tolerance too."""
    first = reduction(name, tolerance=TOLERANCE, seed=SEEDS[0])
    try:
        return first, reduction(name, order=math.ceil(first.order / SURPLUS) - 1, seed=SEEDS[0])
    except pbmor.PbmorError:
        return first, None


def print_row(name, full, paired, others):
    states, exact = full.result()
    first, smaller = paired.result()
    results = [first, *(other.result() for other in others)]
    errors = np.array([unseen.output_errors(one.outputs, exact).max() for one in results])
    row(
        name,
        f"{states:,}",
        median_and_worst([one.order for one in results], "{:.0f}".format),
        median_and_worst(errors, "{:.1e}".format),
        median_and_worst(errors / [one.estimate for one in results], "{:.1f}".format),
        median_and_worst([one.seconds for one in results], "{:.0f} s".format),
        f"{smaller.order}: {smaller.estimate:.1e}, {unseen.output_errors(smaller.outputs, exact).max():.1e}"
        if smaller
        else "none is stable",
    )


def main():
    os.environ.update(OMP_NUM_THREADS="1", PBMOR_PROGRESS="0")
    starts = os.environ.get("MODELS", "").lower().split(",")
    names = [name for start in starts for name in catalogue() if name.lower().startswith(start)]
    pbmor.reduce(pbmor.models.rc_ladder(8), order=4)  # compiling is left out
    header("Model", "States", "Order", "Error", "Error / estimate", "Time", "A smaller order: estimate, error")
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), mp_context=multiprocessing.get_context("spawn")) as pool:
        jobs = {
            name: (
                pool.submit(full_outputs, name),
                pool.submit(first_and_smaller, name),
                [pool.submit(reduction, name, tolerance=TOLERANCE, seed=seed) for seed in SEEDS[1:]],
            )
            for name in names
        }
        for name, futures in jobs.items():
            print_row(name, *futures)
