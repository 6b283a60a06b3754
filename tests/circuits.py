"""Run an exported model with one input and one output through ngspice's three analyses."""

import re
import shutil
import subprocess
from typing import NamedTuple

import numpy as np
import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


class Analyses(NamedTuple):
    rest: float
    gain: float  # at 1 Hz
    transient: np.ndarray


def analysed(system, u, folder, mode, times):
    """The mode is one of ngspice's for other dialects, or empty."""
    system.export(folder / "rom.cir")
    (folder / ".spiceinit").write_text(f"set ngbehavior={mode}\n" if mode else "")
    commands = ["op", "print v(b)", "ac lin 1 1 1", "print vm(b)", f"tran {times[-1] / 4000} {times[-1]} uic"]
    commands += [f"meas tran y{k} find v(b) at={t}" for k, t in enumerate(times)]
    circuit = ["test", ".include rom.cir", f"V1 a 0 dc {u} ac 1", "X1 a b rom", ".options reltol=1e-5"]
    (folder / "top.sp").write_text("\n".join([*circuit, ".control", *commands, "quit", ".endc", ".end", ""]))
    text = subprocess.run(["ngspice", "-b", "top.sp"], cwd=folder, capture_output=True, text=True, timeout=100).stdout
    rest, gain, *transient = map(float, re.findall(r"(?m)^(?:vm?\(b\)|y[0-9]+) *= *(\S+)", text))
    return Analyses(rest, gain, np.array(transient))
