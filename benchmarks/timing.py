"""Timing and the table that every benchmark prints."""

import time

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
