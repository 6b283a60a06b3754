"""Models from responses and from sampled matrices, and thermal networks, beside pyMOR and plain fits by SciPy.

The power module and the plain fits are in the folder that PBMOR_TEST_PROBLEMS names, and the public files in
the folder benchmarks beside that.
"""

import importlib
import os
import sys
import warnings
from pathlib import Path

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.reductors.loewner import LoewnerReductor
from scipy.stats import qmc
from timing import duration, fastest_of, header, median_and_worst, row, side_by_side

import pbmor

SEEDS = range(5)
VOLTS_PER_KELVIN = 2.3236e-3
SHAPES = {"ceramic": (0.25, 1.0), "shift": (-3, 3)}
FILM = {"h": (1e3, 3e4, "log")}


def percent(error):
    return f"{100 * error:.2g}%"


def root_mean_square(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=axis))


def cooling_curve(folder, baseline):
    times, volts = np.loadtxt(folder / "MOSFET_dry.txt", skiprows=2).T
    times, drop = times[times >= 1e-4], volts[times >= 1e-4] / VOLTS_PER_KELVIN
    drop -= np.polyfit(np.sqrt(times[times < 1e-3]), drop[times < 1e-3], 1)[1]
    given, unseen = slice(0, None, 2), slice(1, None, 2)
    header("A MOSFET's cooling curve", "States", "Error on unseen samples", "Time")
    seconds, (R, tau) = fastest_of(3, lambda: baseline.many_terms(times[given], drop[given]))
    plain = root_mean_square(baseline.response(R, tau, times[unseen]) - drop[unseen])
    row("SciPy's `nnls` on fixed time constants", len(R), f"{plain:.4f} K", duration(seconds))
    for passive in (False, True):
        seconds, model = fastest_of(
            3, lambda p=passive: pbmor.identify(times=times[given], steps=drop[given], passive=p)
        )
        error = root_mean_square(model.simulate([1], times[unseen])[:, 0] - drop[unseen])
        row(f"`passive={passive}`", model.order, f"{error:.4f} K, {error / plain:.2f} times that", duration(seconds))


def frequency_responses(folder):
    set_log_levels({"pymor": "ERROR"})
    header(
        "Frequency response", "Order", "Error between the samples", "pyMOR's", "Time", "pyMOR's", "Stable", "pyMOR's"
    )
    for name, file, omega in (
        ("Building", "build", np.geomspace(1, 200, 200)),
        ("CD player", "CDplayer", np.geomspace(1, 1e5, 300)),
    ):
        full = pbmor.load(folder / f"{file}.mat")
        between = np.sqrt(omega[1:] * omega[:-1])
        given, exact = full.frequency_response(omega), full.frequency_response(between)
        for order in (10, 20, 30, 40):
            (seconds, model), (peer_seconds, peer) = side_by_side(
                lambda w=omega, H=given, r=order: pbmor.identify(omega=w, responses=H, order=r),
                lambda w=omega, H=given, r=order: LoewnerReductor(1j * w, H).reduce(r=r),
                repeats=3,
            )
            found = model.frequency_response(between), peer.transfer_function.freq_resp(between)
            errors = [f"{root_mean_square(one - exact) / root_mean_square(exact):.1e}" for one in found]
            poles = np.linalg.eigvals(model.state_space().A), peer.poles()
            stable = ["yes" if one.real.max() < 0 else "no" for one in poles]
            row(name, order, *errors, duration(seconds), duration(peer_seconds), *stable)


def module(devices, ceramic=0.38, shift=0.0):
    m = devices.power_module(ceramic, shift)
    A = {"-1": m["K"] + m["Kxy"] + m["Kz"], "-h": m["S"]}
    return pbmor.BilinearSystem(E=m["M"] + m["Mc"], A=A, B=m["B"], C=m["B"].T, parameters=FILM, input_range=[0, 200])


def steps_of(system, times, point):
    """Shape (times, outputs, inputs)."""
    return np.stack([system.simulate(u, times, point, tolerance=1e-7) for u in ([1, 0], [0, 1])], axis=-1)


def steps_at_points(full):
    times = np.geomspace(1e-4, 100, 121)
    films = np.geomspace(1e3, 3e4, 13)
    steps = np.array([steps_of(full, times, h) for h in films])
    header("Steps at 7 film coefficients", "States", "Error between them", "Reported", "Time")
    for passive in (False, True):
        data = {"times": times, "steps": steps[::2], "points": films[::2], "parameters": FILM, "passive": passive}
        seconds, model = fastest_of(1, lambda data=data: pbmor.identify(**data, tolerance=1e-3))
        found = np.array([steps_of(model, times, h) for h in films[1::2]])
        error = (root_mean_square(found - steps[1::2], axis=1) / root_mean_square(steps[1::2], axis=1)).max()
        reported = model.provenance["estimated_error"]
        row(f"`passive={passive}`", model.order, percent(error), percent(reported), duration(seconds))


def morphing_mesh(devices):
    times = np.geomspace(1e-3, 100, 41)
    low, high = np.transpose(list(SHAPES.values()))
    rng = np.random.default_rng(99)
    tested = np.c_[rng.uniform(low, high, (8, 2)), np.geomspace(1e3, 3e4, 8)]
    exact = [module(devices, ceramic, shift) for ceramic, shift, _ in tested]
    at_rest = np.array([one.steady_state([100, 60], h) for one, h in zip(exact, tested[:, 2], strict=True)])
    in_time = np.array([one.simulate([100, 60], times, h) for one, h in zip(exact, tested[:, 2], strict=True)])

    def measured(points):
        systems = [module(devices, *point) for point in points]
        joining, joined = fastest_of(1, lambda: pbmor.from_samples(points, systems, SHAPES))
        reducing, rom = fastest_of(1, lambda: pbmor.reduce(joined, tolerance=2e-3))
        rest_error = np.abs(rom.steady_state([100, 60], tested) / at_rest - 1).max()
        time_error = np.abs((rom.simulate([100, 60], times, tested) - in_time) / at_rest[:, None]).max()
        return rest_error, time_error, joined.provenance["left_out_error"], joining + reducing

    header("25 shapes of the module, with h free", "At rest", "In time", "Reported", "Time, with the reduction")
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 5).T), axis=-1).reshape(-1, 2)
    *errors, seconds = measured(grid)
    row("On a grid", *map(percent, errors), duration(seconds))
    scattered = [qmc.scale(qmc.LatinHypercube(2, rng=seed).random(25), low, high) for seed in SEEDS]
    *errors, seconds = np.transpose([measured(points) for points in scattered])
    row("Scattered", *(median_and_worst(one, percent) for one in errors), median_and_worst(seconds, duration))


def impedance(full, baseline):
    times = np.geomspace(1e-5, 100, 211)
    pieces = np.array_split(times, 4)  # a run's tolerance counts against its largest values
    exact = np.concatenate([full.simulate([1, 0], own, 1e4, tolerance=1e-7)[:, 0] for own in pieces])
    rom = pbmor.reduce(full, tolerance=1e-3, time_scale=(1e-5, 100))
    header(
        "The module's Zth, from 10 µs to 100 s", "Largest relative error", "Least squares by SciPy", "Cauer from Foster"
    )
    s = 1j * np.geomspace(1e-2, 1e6, 50)
    for terms in (5, 8, 20):
        R, C = rom.foster(1e4, terms)
        errors = [
            percent(np.abs(baseline.response(*network, times) / exact - 1).max())
            for network in ((R, R * C), baseline.few_terms(times, exact, terms))
        ]
        ladder = 0 * s
        for resistance, capacity in np.transpose(rom.cauer(1e4, terms))[::-1]:
            ladder = 1 / (s * capacity + 1 / (resistance + ladder))
        difference = np.abs(ladder / (R / (1 + s[:, None] * R * C)).sum(axis=1) - 1).max()
        row(f"{terms} terms" + f", of which {len(R)} are needed" * (len(R) < terms), *errors, f"{difference:.0e}")


def main():
    if not (folder := os.environ.get("PBMOR_TEST_PROBLEMS")):
        return print("identified: PBMOR_TEST_PROBLEMS is not set", file=sys.stderr)
    sys.path.append(folder)
    warnings.simplefilter("ignore", pbmor.PbmorWarning)
    devices, baseline = map(importlib.import_module, ("devices", "baseline_foster"))
    public = Path(folder).with_name("benchmarks")
    cooling_curve(public, baseline)
    frequency_responses(public)
    steps_at_points(module(devices))
    impedance(module(devices), baseline)
    return morphing_mesh(devices)
