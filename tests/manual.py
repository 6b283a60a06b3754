"""Run the code blocks of a page as they are printed."""

import re
import runpy

import numpy as np
from literal import as_dense, relative, scipy_outputs

import pbmor


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_blocks(page, folder, monkeypatch):
    """The names that are defined after each Python block. A block sees those of the blocks before it."""
    monkeypatch.chdir(folder)
    states = [{}]
    for block in blocks(page, "python"):
        (folder / "example.py").write_text(block)
        states.append(runpy.run_path("example.py", states[-1]))
    return states[1:]


def assert_api_examples_hold(page, folder, monkeypatch):
    built, *_, interpolated, reduced, affine = run_blocks(page, folder, monkeypatch)
    fom, times = built["fom"], built["times"]
    exact = scipy_outputs(as_dense(fom.matrices(1.5)), lambda t: np.array([np.sin(t), 0.5]), times)
    assert relative(built["y"], exact) < 1e-5
    for rom in (interpolated["rom"], reduced["rom"], pbmor.load("rom.npz")):
        assert rom.order < fom.order / 2
        assert relative(rom.simulate(["sin(t)", "0.5"], times, 1.5), exact) < 1e-3
    assert relative(affine["fom"].matrices(0.7).A, affine["stiffness"]([0.7])) < 1e-6
