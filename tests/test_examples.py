"""The scripts in examples/ run as they are, and their answers are those of the full models."""

import re
import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from folders import REPOSITORY, command
from literal import relative
from manual import blocks

pytestmark = pytest.mark.slow


@pytest.fixture
def example(request, tmp_path, monkeypatch):
    """The names that the script defines, which the test is named after. It must have drawn its picture."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = runpy.run_path(str(REPOSITORY / f"examples/{name}.py"))
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return SimpleNamespace(**names)


def test_each_script_has_a_test_and_a_place_in_the_gallery():
    scripts = {script.stem for script in REPOSITORY.glob("examples/*.py")}
    assert scripts == set(re.findall(r"examples/(\w+)\.py", (REPOSITORY / "docs/gallery.md").read_text()))
    assert {f"test_{name}" for name in scripts} < globals().keys()


def test_rc_circuit(example):
    assert example.errors["pbmor.reduce"].max() < 1e-4 < example.errors["the paper's method"].max() < 6e-3


def test_heat_sink(example):
    assert np.abs(example.y - example.fom.simulate(*example.run)).max() < 0.05
    assert example.chip[0, -1] == pytest.approx(example.fom.steady_state([50, 50], example.p)[0], abs=0.05)


def test_battery(example):
    exact = example.pack.simulate([*example.heat, example.pumps["on and off"], 25], example.times, p=800)
    assert np.abs(example.hottest["on and off"] - exact[:, :24].max(axis=1)).max() < 0.1


def test_pack(example):
    """Two full cells and plates check the reduced ones. The pump speeds up once the hottest passes the setpoint."""
    inputs, t, p = example.run
    run = inputs, t[:901:30], p
    full, reduced = (example.pack_of(*parts, 2) for parts in ([example.cell, example.plate], example.parts))
    assert np.abs(reduced.simulate(*run) - full.simulate(*run, tolerance=1e-3))[:, :2].max() < 0.1
    hottest, _, flow = example.y.T
    assert np.argmax(flow > 0.0101) == pytest.approx(np.argmax(hottest > example.SETPOINT), abs=2)


def test_power_module(example, tmp_path):
    """The full model checks two seconds of the log. The manual's commands then give the same hour."""
    start = example.log[:2001]
    assert np.abs(example.y[:2001] - example.fom.simulate(start, start["time [s]"], 5000, tolerance=1e-4)).max() < 0.01
    for line in blocks(REPOSITORY / "docs/long-runs.md", "sh")[0].splitlines()[1:]:
        command(tmp_path, *line.split())
    written = pd.read_csv(tmp_path / "chips.csv", engine="pyarrow")
    assert np.array_equal(written["t"], example.t)
    assert np.abs(written.to_numpy()[:, 1:] - example.y).max() < 1e-6
    assert (tmp_path / "chips.png").exists()


def test_radiating_plate(example):
    assert relative(example.fields - 300, example.plate.states(*example.run) - 300) < 1e-2


def test_beam(example):
    assert relative(example.y, example.exact) < 3e-3


def test_calibration(example):
    assert all(
        abs(example.found.p[name] - p) < 3 * example.found.deviation[name] < 0.1 * p
        for name, p in example.truth.items()
    )


def test_own_model(example):
    assert relative(example.y, example.fom.simulate(*example.run)) < 1e-3
    assert relative(example.field, example.fom.states(*example.run)[60]) < 1e-3


def test_pump_control(example):
    """It keeps the limit, with less pumping than the least constant flow that does."""
    assert abs(example.controlled.max() - example.LIMIT) < 0.3
    assert np.mean(example.chosen) < 0.9 * example.constant


def test_kalman_filter(example):
    assert example.error[-1] < 0.3
    assert example.error_without[-1] > 5


def test_measured_curves(example):
    assert example.model.order <= 8
    for fan in example.fans:  # a term that follows noise at one speed must not run off at the others
        time_constants = np.diag(example.model.matrices(fan).E)
        assert 1e-4 < time_constants.min() < time_constants.max() < 2001
    assert relative(example.y, example.exact) < 2 * example.model.provenance["estimated_error"] < 0.04
