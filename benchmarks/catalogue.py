"""The models that `reduce` is judged on. Those of other people are read from folders that the environment names.

PBMOR_PUBLIC_MODELS holds the public matrix files. PBMOR_TEST_PROBLEMS holds a problems.py, whose functions
robin_heat, burgers and chain return the arguments of a BilinearSystem.
"""

import os
import runpy
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from duct import duct

import pbmor

THERMAL = "parameters: {" + ", ".join(f"mu{k}: [1e-6, 1e2, log]" for k in range(1, 5)) + "}\n"
THRUSTER = "parameters: {" + ", ".join(f"p{k}: [1, 1e4, log]" for k in range(1, 4)) + "}\n"


class Public(NamedTuple):
    file: str
    description: str
    horizon: float
    input_range: tuple[float, float]


# Neither the horizon nor the input range is declared to `reduce`.
PUBLIC = {
    "Thermal block": Public("ABCE.mat", THERMAL + "A: A0 + mu1*A1 + mu2*A2 + mu3*A3 + mu4*A4", 1, (0, 1)),
    "Micro-thruster": Public("T2DAL_BCI.mat", THRUSTER + "A: -p1*A{1} - p2*A{2} - p3*A{3} + A{4}", 10, (0, 1)),
    "Rail": Public("rail_bilinear_371.mat", "", 4500, (0, 100)),
    "Fine rail": Public("rail_bilinear_1357.mat", "", 4500, (0, 100)),
    "Building": Public("build.mat", "", 10, (-1, 1)),
    "CD player": Public("CDplayer.mat", "", 5, (-1, 1)),
}
TEST_PROBLEMS = {"Robin heat": ("robin_heat", 50), "Burgers": ("burgers", 30), "Chain": ("chain", 200)}


class Entry(NamedTuple):
    fom: pbmor.BilinearSystem
    horizon: float
    input_range: np.ndarray  # (inputs, 2)


def catalogue() -> dict[str, Callable[[], Entry]]:
    entries = {
        "RC ladder": lambda: declared(pbmor.models.rc_ladder()),
        "Advection-diffusion": lambda: declared(pbmor.models.advection_diffusion()),
        "Heat sink": lambda: declared(pbmor.models.heat_sink(2)),
        "Duct": lambda: declared(duct()),
    }
    if folder := os.environ.get("PBMOR_TEST_PROBLEMS"):
        functions = runpy.run_path(str(Path(folder, "problems.py")))
        for name, (function, size) in TEST_PROBLEMS.items():
            entries[name] = lambda make=functions[function], size=size: declared(pbmor.BilinearSystem(**make(size)))
    if files := os.environ.get("PBMOR_PUBLIC_MODELS"):
        entries |= {name: lambda model=model: public(model) for name, model in PUBLIC.items()}
        entries["Anemometer"] = lambda: Entry(pbmor.load(Path(files, "anemometer.yaml")), 0.05, np.array([[0, 1]]))
    return entries


def declared(fom):
    return Entry(fom=fom, horizon=fom.time_scale, input_range=fom.input_range)


def public(model):
    file = Path(os.environ["PBMOR_PUBLIC_MODELS"], model.file).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "model.yaml").write_text(f"matrices: {file}\n{model.description}")
        fom = pbmor.load(Path(scratch, "model.yaml"))
    return Entry(fom=fom, horizon=model.horizon, input_range=np.tile(model.input_range, (fom.inputs, 1)))
