"""The hot plate, with its pointwise laws: beside SciPy and a plain reduction, on two meshes, and ECSW beside DEIM.

SciPy's side and the plain reduction are plain.py and baseline_plate.py, in the folder that PBMOR_TEST_PROBLEMS names.
FINE=1 adds a plate with ten times the states.
"""

import importlib
import os
import sys

import numpy as np
from timing import duration, fastest_of, header, median_and_worst, row

import pbmor
from pbmor.reduction.hyper.deim import interpolation_matrix, qdeim_rows
from pbmor.system.evaluation.matrices import Matrices

TIMES, SEEDS = np.linspace(0, 1800, 91), range(5, 10)  # the method was developed with lower seeds, and other drives
SWITCHING = ["150*(mod(t, 700) < 300)", "350*(t > 400)", "450*(mod(t, 450) > 150)", "400 - 110*(t > 800)"]
POINT = {"emissivity": 0.5, "k": 120}


def waves(seed):
    """As text, and as a function."""
    rng, low, span = np.random.default_rng(seed), np.array([0, 0, 0, 290]), np.array([150, 350, 450, 110])
    rates, phases = rng.uniform(0, 0.015, 4), rng.uniform(0, 6, 4)
    texts = [f"{a} + {b}*sin({w}*t + {phi})^2" for a, b, w, phi in zip(low, span, rates / 2, phases, strict=True)]
    return texts, lambda t: low + span * np.sin(rates / 2 * t + phases) ** 2


def unseen_outputs(system, drives=4):
    inputs = [SWITCHING, waves(30)[0], waves(31)[0], [150, 350, 450, 290]][:drives]
    return np.array([system.simulate(u, TIMES, [[0.3, 100], [0.9, 180]]) for u in inputs])


def worst_error(outputs, exact):
    moving = exact - exact.mean(axis=2, keepdims=True)
    return np.nan_to_num(np.linalg.norm(outputs - exact, axis=2) / np.linalg.norm(moving, axis=2), nan=np.inf).max()


def reductions(fom, seeds, drives, baseline_seconds, scipy_seconds):
    exact, figures = unseen_outputs(fom, drives), []
    for seed in seeds:
        seconds, rom = fastest_of(1, lambda seed=seed: pbmor.reduce(fom, tolerance=1e-3, seed=seed))
        each = fastest_of(2, lambda rom=rom: rom.simulate(waves(30)[0], TIMES, rom.parameters.spread(256)))[0] / 256
        error = worst_error(unseen_outputs(rom, drives), exact)
        figures.append((rom.order, rom.provenance["points"], error, seconds, seconds / baseline_seconds, each, each))
    whole = "{:.0f}".format
    texts = (whole, whole, "{:.1e}".format, duration, "{:.1f}".format, duration, lambda t: whole(scipy_seconds / t))
    row(f"{fom.order:,}", *map(median_and_worst, np.transpose(figures), texts))


def with_deim(fom, rom):
    """The same basis and as many points, with each law's values interpolated in their leading modes."""
    runs, rng = [], np.random.default_rng(0)
    for seed, point in enumerate(fom.parameters.spread(8)):
        levels = [(TIMES[::10], rng.uniform(*bounds, 10)) for bounds in fom.input_range]
        u = (
            np.column_stack([np.interp(TIMES, *level) for level in levels])
            if seed % 2
            else waves(seed)[1](TIMES[:, None])
        )
        runs.append((Matrices(fom, point), rom.expand(rom.states([(TIMES, one) for one in u.T], TIMES, point)), u))
    test, laws = np.c_[rom.basis[:, :-1], np.zeros(fom.order)], []
    for k, (law, reduced) in enumerate(zip(fom.pointwise, rom.pointwise, strict=True)):
        values = np.vstack([at.laws[k].values(at.laws[k].variables(X, u)) for at, X, u in runs])
        U = np.linalg.svd(values.T, full_matrices=False).U[:, : reduced.points]
        points = qdeim_rows(U)
        of = {name: Q[points] @ rom.basis for name, Q in law["of"].items()}
        laws.append({"law": law["law"], "of": of, "into": (test.T @ law["into"]) @ interpolation_matrix(U, points)})
    return rom.replaced(pointwise=laws)


def main():
    if not (folder := os.environ.get("PBMOR_TEST_PROBLEMS")):
        return print("laws: PBMOR_TEST_PROBLEMS is not set", file=sys.stderr)
    sys.path.append(folder)
    plain, baseline, fom = *map(importlib.import_module, ("plain", "baseline_plate")), pbmor.models.hot_plate()
    texts, function = waves(30)
    fom.simulate(texts, [1], POINT)  # compiling is left out
    theirs, _ = fastest_of(1, lambda: plain.states(baseline.spec, function, TIMES, POINT))
    exact = plain.states(baseline.spec, function, TIMES, POINT, 1e-9) @ baseline.spec["C"].T
    ours, y = fastest_of(2, lambda: fom.simulate(texts, TIMES, POINT))
    header("SciPy", "pbmor", "Error", "Time over SciPy's")
    error = np.linalg.norm(y - exact) / np.linalg.norm(exact - 300)
    row(duration(theirs), duration(ours), f"{error:.1e}", f"{ours / theirs:.2f}")

    def plain_reduction():
        runs = [(plain.states(baseline.spec, u, TIMES, p, 1e-5), u, p) for u, p in map(baseline.drive, range(4))]
        return baseline.reduce(runs, 12, 1e-4)

    seconds = fastest_of(1, plain_reduction)[0]
    header("States", "Order", "Points", "Error", "Time", "Over the baseline's", "Per sample", "Speed-up")
    reductions(fom, SEEDS, 4, seconds, theirs)
    if os.environ.get("FINE"):
        reductions(pbmor.models.hot_plate(56, 11), SEEDS[:1], 1, seconds, theirs)

    header("Order", "Points", "ECSW: error", "DEIM: error")
    small = pbmor.models.hot_plate(12, 4)
    for tolerance in (1e-2, 1e-3):
        rom, exact = pbmor.reduce(small, tolerance=tolerance, field=True), unseen_outputs(small)
        errors = (f"{worst_error(unseen_outputs(one), exact):.1e}" for one in (rom, with_deim(small, rom)))
        row(rom.order, rom.provenance["points"], *errors)
    return None
