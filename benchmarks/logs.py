"""Long logs, a stepper and a large CSV file: beside plain filters, NumPy, and the release before precomputed steps.

The filters are baseline_filter.py in the folder that PBMOR_TEST_PROBLEMS names. AGAINST=REVISION sets another commit.
"""

import json
import os
import runpy
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.linalg as la
from timing import duration, exported, fastest_of, header, row, side_by_side, worst_error

import pbmor
from pbmor.io.samples import resolved_inputs

MILLION = 10**6
# Times one run in a process of its own, so that it can be another commit's. Compiling is left out.
TIMED = """
import json, sys, time, numpy as np, pbmor
system, run = pbmor.load(sys.argv[1]), np.load(sys.argv[2])
inputs, seconds = [(run["t"], column) for column in run["u"].T], []
for _ in range(3):
    start = time.perf_counter()
    y = system.simulate(inputs, run["t"], run["p"], tolerance=float(sys.argv[3]))
    seconds.append(time.perf_counter() - start)
np.save(sys.argv[4], y)
print(json.dumps(min(seconds)))
"""


def drive(count, bounds, smoothness, seed):
    """Noise that fills the bounds, and is correlated over about so many samples."""
    noise = np.random.default_rng([7, seed]).standard_normal(count + smoothness - 1)
    smooth = np.convolve(noise, np.hanning(smoothness + 2)[1:-1], "valid")
    return bounds[0] + np.ptp(bounds) * (smooth - smooth.min()) / np.ptp(smooth)


def log_for(system, count, step, smoothness):
    """The times, and the inputs in columns. `smoothness` has one figure for each input."""
    columns = [drive(count, *pair, seed) for seed, pair in enumerate(zip(system.input_range, smoothness, strict=True))]
    return step * np.arange(count), np.column_stack(columns)


def simulated(system, t, u, p=None, **options):
    return system.simulate([(t, column) for column in u.T], t, p, **options)


def explicit(at, u=None):
    """A and B with E folded in."""
    return la.solve(at.E, at.frozen(u)), la.solve(at.E, at.B)


def compared(work, ours, peer, theirs, error=None):
    row(work, duration(ours), "" if error is None else f"{error:.0e}", peer, duration(theirs), f"{ours / theirs:.2g}")


def constant_A(filters):
    for order, inputs, outputs in [(8, 1, 1), (8, 2, 3), (28, 2, 3), (100, 2, 3)]:
        rng = np.random.default_rng(order)
        Q = la.qr(rng.standard_normal((order, order)))[0]
        A = -Q @ np.diag(np.geomspace(0.01, 1e4, order)) @ Q.T
        B, C = rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order))
        system = pbmor.BilinearSystem(A=A, B=B, C=C, input_range=[0, 1])
        t, u = log_for(system, MILLION, 1e-3, [1] * inputs)
        (ours, y), (theirs, exact) = side_by_side(
            lambda system=system, t=t, u=u: simulated(system, t, u),
            lambda A=A, B=B, C=C, u=u: filters["modal"](A, B, C, 1e-3, u),
        )
        work = f"A million samples, order {order}, {inputs} in and {outputs} out"
        compared(work, ours, "A filter for each mode", theirs, worst_error(y, exact))


def sampled_fan(filters, sink):
    p = sink.parameters.centre()
    at = sink.matrices(p)
    (A, B), N = explicit(at), la.solve(at.E, at.N[1])
    for count in (MILLION, 18_000):
        t, u = log_for(sink, count, 0.1, [1, 50])
        (ours, y), (theirs, _) = side_by_side(
            lambda t=t, u=u: simulated(sink, t, u, p), lambda u=u: filters["scheduled"](A, N, B[:, 0], at.C, 0.1, *u.T)
        )
        error = worst_error(y, simulated(sink, t, u, p, tolerance=1e-9))
        work = f"Heat sink, order 16, {count:,} samples of power and fan"
        compared(work, ours, "One fixed polynomial", theirs, error)


def motor():
    """A winding in a housing. Its speed, its coolant's flow and its current all move A."""
    n = 200
    x, drop = np.linspace(0, 1, n), np.diff(np.eye(n), axis=0)
    winding, gap, jacket = (1.0 * ((low <= x) & (x <= high)) / n for low, high in [(0, 0.3), (0.4, 0.5), (0.8, 1)])
    fom = pbmor.BilinearSystem(
        E=9000 / n * np.eye(n),
        A={
            "-1": 25 * n * drop.T @ drop,
            "-300*(speed/6000)**0.8": np.diag(gap),
            "-900*flow**0.8": np.diag(jacket),
            "2e-4*current**2": np.diag(winding),
        },
        f={"0.05*current**2": winding, "300*(speed/6000)**0.8*40": gap, "900*flow**0.8*coolant": jacket},
        C=np.eye(n)[[0, 90, -1]],
        x0=20,
        input_names=["current", "speed", "flow", "coolant"],
        input_range=[(-250, 250), (0, 6000), (0.1, 1), (20, 60)],
        time_scale=600,
    )
    return pbmor.reduce(fom, order=15)


def named_inputs(filters, rom):
    t, u = log_for(rom, MILLION, 0.1, [20, 200, 200, 2000])
    at = rom.matrices(inputs=u.mean(axis=0))
    A, B = la.solve(at.E, at.A), np.ones((rom.order, rom.inputs))
    (ours, y), (theirs, _) = side_by_side(lambda: simulated(rom, t, u), lambda: filters["modal"](A, B, at.C, 0.1, u))
    error = worst_error(y - 20, simulated(rom, t, u, tolerance=1e-8) - 20)
    compared("Motor, order 15, a million samples of three inputs in A", ours, "A filter for each mode", theirs, error)


def beside_another_commit(work, system, t, u, p):
    revision = os.environ.get("AGAINST", "d47a3ad")
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{name}" for name in ("model.npz", "run.npz", "y.npy")]
        system.save(files[0])
        np.savez(files[1], t=t, u=u, p=p)

        def timed(environment, tolerance=1e-5):
            words = [sys.executable, "-c", TIMED, *files[:2], str(tolerance), files[2]]
            printed = subprocess.run(words, env=os.environ | environment, capture_output=True, check=True).stdout
            return json.loads(printed), np.load(files[2])

        other = {"PYTHONPATH": str(exported(revision, folder))}
        rounds = [(timed({}), timed(other)) for _ in range(3)]
        exact = timed(other, 1e-8)[1]
    ours, theirs = (min(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
    error = worst_error(rounds[0][0][1] - exact[..., :1, :], exact - exact[..., :1, :])
    compared(work, ours, f"Commit {revision}", theirs, error)


def batches(sink):
    for step in (0.1, 1):
        t, u = log_for(sink, 1800, step, [1, 50])
        for fan, inputs in [("a steady", np.c_[u[:, 0], np.full(len(t), 100)]), ("a sampled", u)]:
            work = f"256 heat sinks, 1,800 samples {step} s apart, {fan} fan"
            beside_another_commit(work, sink, t, inputs, sink.parameters.spread(256))


def battery_and_plate():
    pack = pbmor.reduce(pbmor.models.battery(), tolerance=1e-2)
    t, u = log_for(pack, 1801, 1, [4] * 24 + [100, 500])
    beside_another_commit(f"Battery, order {pack.order}, half an hour at 1 Hz, a pump that drifts", pack, t, u, [800])
    u[:, 24] = np.where(t // 270 % 2, 1, 0.05)
    beside_another_commit("The same, a pump that switches", pack, t, u, [800])
    plate = pbmor.reduce(pbmor.models.hot_plate(), tolerance=1e-3)
    t, u = log_for(plate, 1801, 1, [5, 5, 5, 300])
    beside_another_commit(f"Plate with laws, order {plate.order}, half an hour at 1 Hz", plate, t, u, [0.5, 120])


def steppers(sink, rom):
    rng = np.random.default_rng(0)
    F, G, C, x, v = (rng.random(shape) for shape in [(15, 15), (15, 2), (3, 15), 15, 2])
    runs = {"linear": sink.replaced(N=None), "with a fan that changes": sink, "three inputs in A that change": rom}
    for name, system in runs.items():
        run, levels = system.stepper(0.1, system.parameters.centre()), log_for(system, 2000, 1, [1] * system.inputs)[1]
        (ours, _), (theirs, _) = side_by_side(
            lambda run=run, levels=levels: [run.step(u) for u in levels],
            lambda levels=levels: [C @ (F @ x + G @ v) for _ in levels],
            repeats=20,
        )
        work = f"One step, order {system.order}, {name}"
        compared(work, ours / len(levels), "`C @ (F @ x + G @ u)`", theirs / len(levels))


def csv_file():
    with tempfile.TemporaryDirectory() as folder:
        table = np.c_[np.arange(MILLION) / 1000, 200 * np.random.default_rng(0).random((MILLION, 2))]
        np.savetxt(f"{folder}/log.csv", table, "%.3f", ",", header="t,a,b", comments="")
        (ours, _), (theirs, _) = side_by_side(
            lambda: resolved_inputs(["log.csv"], Path(folder), ["a", "b"]),
            lambda: np.loadtxt(f"{folder}/log.csv", delimiter=",", skiprows=1),
        )
    compared("A CSV file of a million rows", ours, "`np.loadtxt`", theirs)


def ten_hours(sink):
    header("Heat sink at 1 kHz, with power and fan", "Time", "Per sample", "Most memory, over the arrays' own")
    for hours in (1, 10):
        t, u = log_for(sink, hours * 3_600_000, 1e-3, [1, 50])
        tracemalloc.start()
        seconds, y = fastest_of(1, lambda t=t, u=u: simulated(sink, t, u, sink.parameters.centre()))
        peak = tracemalloc.get_traced_memory()[1] + t.nbytes + u.nbytes
        tracemalloc.stop()
        own = t.nbytes + u.nbytes + y.nbytes
        row(f"{hours} h", duration(seconds), duration(seconds / len(t)), f"{peak / own:.2f}")


def main():
    sink, rom = pbmor.reduce(pbmor.models.heat_sink(), order=16), motor()
    header("Work", "Time", "Error", "Beside", "Its time", "Ours over that")
    if folder := os.environ.get("PBMOR_TEST_PROBLEMS"):
        filters = runpy.run_path(str(Path(folder, "baseline_filter.py")))
        constant_A(filters)
        sampled_fan(filters, sink)
        named_inputs(filters, rom)
    else:
        print("logs: PBMOR_TEST_PROBLEMS is not set, so the filters are left out", file=sys.stderr)
    steppers(sink, rom)
    csv_file()
    batches(sink)
    battery_and_plate()
    ten_hours(sink)
