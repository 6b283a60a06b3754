"""What `reduce(tolerance=...)` delivers on fresh parameters and on inputs unlike its own, on all cores.

python benchmarks/tolerances.py [FOLDER], where the folder holds the public models, if you have them.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import fastest_of, header, row, worst_error

import pbmor
from pbmor.models import advection_diffusion, rc_ladder

SHAPES = ["1", "exp(-3*{s})", "{s}", "pulse({s}, 0.1, 0.6)", "sin(12*{s}^2)"]  # s runs from 0 to 1 over the horizon
THERMAL = "parameters: {" + ", ".join(f"mu{k}: [1e-6, 1e2, log]" for k in range(1, 5)) + "}\n"
THRUSTER = "parameters: {" + ", ".join(f"p{k}: [1, 1e4, log]" for k in range(1, 4)) + "}\n"
# File, description, horizon and input size. None of the last two is declared to `reduce`.
PUBLIC = {
    "Thermal block": ("ABCE.mat", THERMAL + "A: A0 + mu1*A1 + mu2*A2 + mu3*A3 + mu4*A4", 1, 1),
    "Micro-thruster": ("T2DAL_BCI.mat", THRUSTER + "A: -p1*A{1} - p2*A{2} - p3*A{3} + A{4}", 10, 1),
    "Rail": ("rail_bilinear_371.mat", "", 4500, 100),
    "Building": ("build.mat", "", 10, 1),
    "CD player": ("CDplayer.mat", "", 5, 1),
}


def models(folder):
    yield "RC ladder", rc_ladder(), 1, 1
    yield "Advection-diffusion", advection_diffusion(), 2, 1
    for name, (file, text, horizon, size) in PUBLIC.items() if folder else ():
        yield name, public_model(Path(folder, file), text), horizon, size


def public_model(file, description):
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "model.yaml").write_text(f"matrices: {file.absolute()}\n{description}")
        return pbmor.load(Path(scratch, "model.yaml"))


def outputs(system, horizon, size):
    """Five inputs, at 16 random parameters each."""
    rng, times, results = np.random.default_rng(1), np.linspace(0, horizon, 201), []
    for first in range(len(SHAPES)):
        shapes = [SHAPES[first * (j + 1) % len(SHAPES)] for j in range(system.inputs)]
        inputs = [f"{size}*{shape}".format(s=f"(t/{horizon})") for shape in shapes]
        points = system.parameters.random(16 if system.parameters else 1, rng)
        results.append(system.simulate(inputs, times, points))
    return np.array(results)


if __name__ == "__main__":
    tolerances = [1e-2, 1e-3, 1e-4]
    header("Model", "Full order", *(f"Tolerance {tolerance:.0e}" for tolerance in tolerances))
    for name, fom, *drive in models(sys.argv[1] if sys.argv[1:] else None):
        exact, cells = outputs(fom, *drive), []
        for tolerance in tolerances:
            seconds, rom = fastest_of(1, lambda: pbmor.reduce(fom, tolerance=tolerance))  # noqa: B023
            cells.append(f"{worst_error(outputs(rom, *drive), exact):.1e}, r = {rom.order}, {seconds:.0f} s")
        row(name, f"{fom.order:,}", *cells)
