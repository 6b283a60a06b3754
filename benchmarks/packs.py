"""A pack of connected cells and cold plates with a controller on the pump, and a table beside a formula.

The cell and the plate are those of devices.py, in the folder that PBMOR_TEST_PROBLEMS names.
"""

import importlib
import os
import sys
import tempfile
import warnings
from pathlib import Path

import fmpy
import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.sparse.linalg import splu
from timing import duration, fastest_of, header, median_and_worst, row, side_by_side

import pbmor

TIMES, SEEDS = np.arange(1801.0), range(5)
CURRENT = np.clip(60 + 350 * lfilter([0.05], [1, -0.95], np.random.default_rng(7).standard_normal(1801)), -150, 150)
R, G, GAIN, RESET, SETPOINT = 1.5e-3, 4, 0.02, 120, 30
DRIVE = [(TIMES, CURRENT)], TIMES, [R, G]


def full_parts(c, p):
    common = {"x0": 25, "time_scale": 1800}
    cell = pbmor.BilinearSystem(
        **{"E": c["M"], "A": -c["K"], "B": c["B"], "C": c["C"]} | common,
        input_names=["losses", "heat"],
        output_names=["mean", "bottom", "top"],
        input_range=[(0, 40), (-40, 10)],
    )
    plate = pbmor.BilinearSystem(
        **{"E": p["M"], "A": {"-1": p["K"], "-(flow/0.05)**0.8": p["H"], "-flow": p["F"]}, "C": p["C"]} | common,
        f={"heat": p["q"], "flow*inlet": p["inlet"]},
        input_names=["heat", "flow", "inlet"],
        output_names=["top", "outlet"],
        input_range=[(-10, 40), (0.01, 0.1), (20, 45)],
    )
    return cell, plate


def pack(cell, plate, count):
    pump = pbmor.models.pi_controller(GAIN, RESET, limits=(0.01, 0.1))
    links = {"cell[k].losses": "R*current**2", "cell[k].heat": "G*(plate[k].top - cell[k].bottom)"}
    links |= {"plate[k].heat": "-cell[k].heat", "plate[k].inlet": "plate[k-1].outlet", "plate[0].inlet": 25}
    links |= {"plate[k].flow": "pump.command", "pump.error": f"hottest - {SETPOINT}"}
    parts = {"cell": [cell] * count, "plate": [plate] * count, "pump": pump}
    outputs = {"hottest": "max(cell[:].top)", "outlet": "plate[-1].outlet"}
    return pbmor.connect(parts, links, {"current": 150}, outputs, {"R": (1e-3, 1.7e-3), "G": (2, 6)})


def by_scipy(c, p, count, times):
    """The full parts, with their equations written out. The masses are lumped nowhere, so each rate takes a solve."""
    solvers = [splu(sp.csc_array(part["M"])) for part in (c, p)]
    split = count * c["M"].shape[0]

    def parts_of(x):
        return x[:split].reshape(count, -1).T, x[split:-1].reshape(count, -1).T

    def rates(t, x):
        cells, plates = parts_of(x)
        (_, bottom, top), (face, outlet) = c["C"] @ cells, p["C"] @ plates
        flow = np.clip(GAIN * (top.max() - SETPOINT) + x[-1], 0.01, 0.1)
        heat = G * (bottom - face)
        losses = np.full(count, R * np.interp(t, TIMES, CURRENT) ** 2)
        of_cells = c["B"] @ [losses, -heat] - c["K"] @ cells
        of_plates = np.outer(p["q"], heat) + flow * np.outer(p["inlet"], np.r_[25, outlet[:-1]])
        of_plates -= p["K"] @ plates + (flow / 0.05) ** 0.8 * (p["H"] @ plates) + flow * (p["F"] @ plates)
        each = [solver.solve(side).T.ravel() for solver, side in zip(solvers, (of_cells, of_plates), strict=True)]
        return np.r_[*each, (flow - x[-1]) / RESET]

    start = np.r_[np.full(split + count * p["M"].shape[0], 25.0), 0.01]
    states = solve_ivp(rates, times[[0, -1]], start, "RK23", times, rtol=1e-7, atol=1e-7).y.T
    return np.array([[(c["C"][2] @ cells).max(), p["C"][1] @ plates[:, -1]] for cells, plates in map(parts_of, states)])


def in_fmpy(system):
    """Co-simulation holds the current over each second, and so does the stepper that it is compared with."""
    table = np.rec.fromarrays([TIMES, CURRENT], names=["time", "current"])
    with tempfile.TemporaryDirectory() as folder:
        system.export(path := Path(folder, "pack.fmu"))
        options = {"stop_time": 1800, "output_interval": 1, "input": table, "start_values": {"R": R, "G": G}}
        seconds, result = fastest_of(1, lambda: fmpy.simulate_fmu(str(path), fmi_type="CoSimulation", **options))
    run = system.stepper(1, [R, G], tolerance=1e-7)
    expected = np.array([run.step(current)[0] for current in CURRENT[:-1]])
    return seconds, np.linalg.norm(result["hottest"][1:] - expected) / np.linalg.norm(expected - 25)


def packs(devices):
    c, p = devices.cell(), devices.cold_plate()
    fulls = full_parts(c, p)
    pack(*(pbmor.reduce(part, order=6) for part in fulls), 4).simulate(*DRIVE)  # compiling is left out

    def reduced_pack(seed):
        parts = [pbmor.reduce(part, peak_error=0.05, seed=seed) for part in fulls]
        return parts, pack(*parts, 48)

    seconds, made = zip(*(fastest_of(1, lambda seed=seed: reduced_pack(seed)) for seed in SEEDS), strict=True)
    exact = pack(*fulls, 4).simulate(*DRIVE, tolerance=1e-3)
    errors = [np.abs(pack(*parts, 4).simulate(*DRIVE) - exact).max() for parts, _ in made]
    parts, system = made[0]
    large = pack(*parts, 480)
    with warnings.catch_warnings(action="ignore", category=pbmor.PbmorWarning):
        (few, _), (many, _) = side_by_side(lambda: system.simulate(*DRIVE), lambda: large.simulate(*DRIVE), repeats=3)
    header("Work", "Result")
    row("Reduce both parts to 0.05 K, and connect 48 of each", median_and_worst(seconds, duration))
    row("Their states", median_and_worst([one.order for _, one in made], "{:,.0f}".format))
    row("Four of each against the full parts", median_and_worst(errors, "{:.1e} K".format))
    row("The full parts against SciPy, for 20 s", f"{np.abs(by_scipy(c, p, 4, TIMES[:21]) - exact[:21]).max():.0e} K")
    row("Half an hour at 1 Hz, 48 cells", duration(few))
    row("The same, 480 cells", f"{duration(many)}, {many / few:.1f} times that")
    seconds, error = in_fmpy(system)
    row("The FMU of 48 cells over that drive", f"{duration(seconds)}, {error:.0e} from pbmor")


def tables():
    formula = pbmor.models.hot_plate()
    temperatures = np.linspace(280, 1500, 100)
    radiation, conduction = formula.terms()["pointwise"]
    laws = [radiation, conduction | {"law": "-k*share(T)*drop"}]
    table = formula.replaced(pointwise=laws, tables={"share": (temperatures, (300 / temperatures) ** 1.2)})
    run = [60, 200, "450*(t < 1200)", 300], np.linspace(0, 1800, 91)
    points = formula.parameters.spread(256)
    header("The hot plate with k(T)", "Formula", "Table of 100 points", "Ratio")

    def compared(name, works, repeats):
        (plain, first), (tabulated, second) = side_by_side(*works, repeats=repeats)
        row(name, duration(plain), duration(tabulated), f"{tabulated / plain:.2f}")
        return first, second

    compared("Simulate the full model", [lambda one=one: one.simulate(*run, points[0]) for one in (formula, table)], 3)
    looser = [lambda one=one: one.simulate(*run, points[0], tolerance=1e-4) for one in (formula, table)]
    compared("Likewise, to the tolerance 1e-4", looser, 3)
    roms = compared("Reduce", [lambda one=one: pbmor.reduce(one, tolerance=1e-2) for one in (formula, table)], 1)
    compared("One reduced run", [lambda one=one: one.simulate(*run, points[0]) for one in roms], 9)
    compared("256 reduced runs", [lambda one=one: one.simulate(*run, points) for one in roms], 3)


def main():
    if not (folder := os.environ.get("PBMOR_TEST_PROBLEMS")):
        return print("packs: PBMOR_TEST_PROBLEMS is not set", file=sys.stderr)
    sys.path.append(folder)
    packs(importlib.import_module("devices"))
    return tables()
