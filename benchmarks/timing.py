"""Timing, the table that every benchmark prints, and another commit to compare with."""

import subprocess
import time
from pathlib import Path

import numpy as np

ACCURACY = 1e-5


def fastest_of(repeats, work):
    """Seconds of the fastest run, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def side_by_side(*works, repeats=5):
    """`fastest_of` for each. They take turns, so that a busy spell of the machine slows them alike."""
    rounds = [[fastest_of(1, work) for work in works] for _ in range(repeats)]
    return [(min(seconds for seconds, _ in own), own[-1][1]) for own in zip(*rounds, strict=True)]


def worst_error(outputs, reference):
    errors = np.linalg.norm(outputs - reference, axis=(-2, -1)) / np.linalg.norm(reference, axis=(-2, -1))
    return float(np.nan_to_num(errors, nan=np.inf).max())


def duration(seconds):
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def header(*columns):
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def exported(revision, folder, *more):
    archive = subprocess.run(["git", "archive", revision, "src", *more], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Path(folder, "src")


def median_and_worst(values, text):
    return f"{text(np.median(values))}, {text(max(values))}"
