"""Reduced quadratic models: against the real RC circuit, on Burgers' equation, and beside `solve_ivp`."""

import time

import numpy as np
import unseen
from scipy.integrate import solve_ivp
from timing import ACCURACY, duration, fastest_of, header, median_and_worst, row, worst_error

import pbmor
from pbmor.inputs.forcing import Forcing

SEEDS = range(5)
PAPER_INPUTS = ["exp(-t)", "(cos(5*pi*t) + 1)/2", "3*exp(-t)", "3*(cos(5*pi*t) + 1)/2"]
TIMES = np.linspace(0, 1, unseen.TIMES)
TIMED_POINTS, PEER_POINTS = 1000, 16


def real_circuit(signals, times, points, nodes=200):
    """With its exponentials, by LSODA, and never across a kink of the input. Shape (points, times, 1)."""
    forcing, outputs = Forcing.of(signals, times, 1e-9).first, np.zeros((len(points), len(times), 1))

    def rate(t, v, piece, p):
        drops = np.r_[v[0], v[:-1] - v[1:]]
        currents = np.expm1(p * drops) + drops
        return np.r_[forcing.at(piece, np.array([t]))[0, 0] - currents[0], currents[1:]] - np.r_[currents[1:], 0]

    settings = {"dense_output": True, "rtol": 1e-11, "atol": 1e-14, "lband": 1, "uband": 1}
    for y, (p,) in zip(outputs, points, strict=True):
        v = np.zeros(nodes)
        for piece, span in enumerate(zip(forcing.edges[:-1], forcing.edges[1:], strict=True)):
            solution = solve_ivp(rate, span, v, "LSODA", args=(piece, p), **settings)
            if (inside := (times > span[0]) & (times <= span[1])).any():
                y[inside, 0] = solution.sol(times[inside])[0]
            v = solution.y[:, -1]
    return outputs


def timed_reductions(fom, **options):
    for seed in SEEDS:
        start = time.perf_counter()
        yield pbmor.reduce(fom, seed=seed, **options), time.perf_counter() - start


def errors_of(roms, drives, exact, tolerance):
    def worst(rom):
        return max(
            worst_error(rom.simulate(*one, tolerance=tolerance), y) for one, y in zip(drives, exact, strict=True)
        )

    return median_and_worst(list(map(worst, roms)), "{:.1e}".format)


def circuit_rows():
    fom = pbmor.models.rc_ladder(form="quadratic")
    smooth = [([u], TIMES, np.linspace(0, 70, 15)[:, None]) for u in PAPER_INPUTS]
    rough = list(unseen.drives((fom, 1, fom.input_range), seed=0))
    exact = [[real_circuit(*drive) for drive in drives] for drives in (smooth, rough)]
    for order in (12, 20):
        roms, seconds = zip(*timed_reductions(fom, order=order), strict=True)
        errors = [errors_of(roms, drives, y, 1e-9) for drives, y in zip((smooth, rough), exact, strict=True)]
        row("RC ladder", f"order={order}", order, *errors, median_and_worst(seconds, duration))
        yield f"RC, r = {order}", roms[0], 1
    roms, seconds = zip(*timed_reductions(pbmor.models.rc_ladder(form="pointwise"), order=12), strict=True)
    errors = [errors_of(roms, drives, y, 1e-9) for drives, y in zip((smooth, rough), exact, strict=True)]
    row("RC ladder, pointwise", "order=12", 12, *errors, median_and_worst(seconds, duration))


def burgers_row():
    fom = pbmor.models.burgers(1000)
    drives = list(unseen.drives((fom, 2, fom.input_range), seed=0))
    roms, seconds = zip(*timed_reductions(fom, tolerance=1e-3), strict=True)
    errors = errors_of(roms, drives, [fom.simulate(*drive, tolerance=1e-6) for drive in drives], 1e-6)
    orders = median_and_worst([rom.order for rom in roms], "{:.0f}".format)
    row("Burgers", "tolerance=1e-3", orders, "", errors, median_and_worst(seconds, duration))
    return f"Burgers, r = {roms[0].order}", roms[0], 2


def wave(t):
    return (np.cos(5 * np.pi * t) + 1) / 2


def by_solve_ivp(explicit, times, method, rtol):
    def one(A, H, N, b, C):
        def rate(t, x):
            return (A + H @ x + wave(t) * N) @ x + wave(t) * b

        def jacobian(t, x):
            return A + 2 * (H @ x) + wave(t) * N

        more = {} if method == "RK45" else {"jac": jacobian}
        return (C @ solve_ivp(rate, times[[0, -1]], 0 * b, method, times, rtol=rtol, atol=1e-3 * rtol, **more).y).T

    return np.array([one(*matrices) for matrices in explicit])


def folded(at):
    """With E solved for, and H as a symmetric cube."""
    A, H, N, B = (np.linalg.solve(at.E, M) for M in (at.A, at.H, at.N[0], at.B))
    return A, H.reshape((len(A),) * 3), N, B[:, 0], at.C


def speed_row(name, rom, horizon):
    times, points, u = horizon * TIMES, rom.parameters.spread(TIMED_POINTS), [PAPER_INPUTS[1]]
    few = points[:PEER_POINTS]
    exact, explicit = rom.simulate(u, times, few, tolerance=1e-10), [folded(rom.matrices(p)) for p in few]
    ours, outputs = fastest_of(3, lambda: rom.simulate(u, times, points))
    passing = []
    for method in ("LSODA", "RK45", "BDF"):
        for rtol in 10 ** -np.arange(3, 9, 0.5):
            seconds, y = fastest_of(1, lambda method=method, rtol=rtol: by_solve_ivp(explicit, times, method, rtol))
            if worst_error(y, exact) <= ACCURACY:
                passing.append((seconds / PEER_POINTS, f"{method}, rtol {rtol:.0e}"))
                break
    (theirs, label), ours = min(passing), ours / TIMED_POINTS
    error = f"{worst_error(outputs[:PEER_POINTS], exact):.0e}"
    row(name, duration(ours), error, label, duration(theirs), f"{theirs / ours:.0f}x")


def main():
    header("Model", "Asked for", "Order", "The paper's inputs", "Unseen kinds of input", "Time")
    roms = [*circuit_rows(), burgers_row()]
    header("Reduced model", "pbmor", "Error", "solve_ivp", "Its time", "Ratio")
    for entry in roms:
        speed_row(*entry)
