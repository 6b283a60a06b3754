"""Connections of reduced parts: their accuracy, their estimates, their warnings and their exports."""

import shutil
import subprocess
import zipfile

import casadi
import fmpy
import numpy as np
import pytest
from circuits import analysed, needs_ngspice
from fmpy.validation import validate_fmu
from folders import has_octave
from literal import relative
from packs import CURRENT, TIMES, N, P, by_scipy, cell, pack, pipe, reduced_parts

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.api import simulate as simulate_module
from pbmor.simulation.integrators.lanes import rosenbrock

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def test_the_full_parts_and_the_reduced_ones_against_scipy():
    exact = by_scipy(4)
    assert (exact[:, 1].min(), exact[:, 1].max() > 30) == (5, True)  # the pump rests at first, and then works
    assert pack(cell(), pipe(), 4).simulate([CURRENT], TIMES, P, tolerance=1e-7) == pytest.approx(exact, abs=1e-4)
    y, error = pack(*reduced_parts(), 4).simulate([CURRENT], TIMES, P, tolerance=1e-7, estimate=True)
    assert np.abs(y - exact)[:, 0].max() < 0.1
    assert relative(error, exact - y) < 0.2


def test_no_estimate_unless_every_reduced_part_has_one():
    without = pbmor.reduce(cell(), tolerance=1e-2, estimate=False)
    with pytest.raises(PbmorError, match="one of its parts"):
        pack(without, reduced_parts()[1], 1).simulate([50], TIMES, P, estimate=True)
    assert pack(cell(), reduced_parts()[1], 1).richer


def test_the_field_is_that_of_all_parts():
    full, reduced = pack(cell(), pipe(), 2), pack(*reduced_parts(), 2)
    x = reduced.states([CURRENT], TIMES, P)
    assert reduced.expand(x)[:, : 4 * N] == pytest.approx(full.states([CURRENT], TIMES, P)[:, : 4 * N], abs=0.1)
    own = x[:, slice(*reduced.provenance["parts"]["cell[1]"])]
    assert reduced.expand(x, slice(N, 2 * N), "max") == pytest.approx(reduced_parts()[0].expand(own).max(axis=1))


def test_cells_that_heat_alike_take_no_short_steps(monkeypatch):
    """Their maximum is always near a tie, which intervals alone would take for a kink in every step."""
    steps = []
    call = rosenbrock.call
    monkeypatch.setattr(rosenbrock, "call", lambda *arguments: steps.append(call(*arguments)) or steps[-1])
    log = np.arange(301.0), 40 + 10 * np.sin(np.arange(301) / 30)
    pack(*reduced_parts(), 12).simulate([log], log[0], P)
    assert 300 < sum(steps) < 900


OVERHEATED = r"a link drives cell\[\d+\].losses to 112.5, outside the range \[0, 50\] that its part was reduced for"


@pytest.mark.filterwarnings("ignore:input current", "ignore:the error estimate cannot be trusted")
@pytest.mark.parametrize(
    "use",
    [
        lambda system: system.simulate([150], [1, 2], [5e-3, 3]),
        lambda system: system.simulate([150], [1, 2], [5e-3, 3], estimate=True),
        lambda system: system.simulate([150], [1, 2], [[3e-3, 3], [5e-3, 3]], derivative="jacobian"),
        lambda system: system.states([150], [1, 2], [5e-3, 3]),
        lambda system: system.stepper(1, [5e-3, 3]).step(150),
    ],
    ids=["outputs", "estimate", "gradients", "states", "stepper"],
)
def test_a_link_beyond_a_parts_range(use):
    with pytest.warns(PbmorWarning, match=OVERHEATED + "; so it is with 1 more"):
        use(pack(*reduced_parts(), 2))


@pytest.mark.parametrize("copies", [40, 100])
@pytest.mark.parametrize("room", [10**9, 1000])
def test_a_link_from_a_state_beyond_a_parts_range(copies, room, monkeypatch, tmp_path):
    """The water of a long row gets too warm for the last pipes. A large run has no room to carry the links along."""
    monkeypatch.setattr(simulate_module, "_MOST_MONITORED", room)
    pack(*reduced_parts(), copies).save(tmp_path / "pack.npz")
    system = pbmor.load(tmp_path / "pack.npz")
    system.simulate([20], TIMES, P, tolerance=1e-3)
    with pytest.warns(PbmorWarning, match=rf"drives pipe\[{copies - 1}\].inlet to .*\[20, 45\]"):
        system.simulate([100], np.linspace(0, 3000, 30), [5e-3, 2], tolerance=1e-3)


def test_the_warnings_of_a_connection_within_a_connection_and_at_rest():
    inner = pack(*reduced_parts(), 1).replaced(input_range=200)
    outer = pbmor.connect({"module": inner}, {"module.current": "v"}, {"v": 200})
    with pytest.warns(PbmorWarning, match=r"drives module.cell\[0\]"):
        outer.steady_state([110], [5e-3, 3])


def test_a_constant_beyond_a_parts_range_warns_at_once():
    with pytest.warns(PbmorWarning, match=r"drives cell.heat to 30, outside the range \[-50, 20\]"):
        pbmor.connect({"cell": reduced_parts()[0]}, {"cell.losses": "v", "cell.heat": 30}, ["v"])


@pytest.mark.slow
def test_a_connection_with_a_chain_of_laws_is_reduced_again():
    """The controller's law reads the state that holds the maximum."""
    links = {f"cell[k].{name}": text for name, text in [("losses", "q*(k + 1)/9"), ("heat", "-pi.command")]}
    parts = {"cell": [cell().replaced(A=-150 * (np.eye(N) / 1e3 - cell().matrices().A / 150))] * 9}
    parts["pi"] = pbmor.models.pi_controller(2, 60, (0, 20))
    full = pbmor.connect(parts, links | {"pi.error": "hottest - 30"}, {"q": (0, 50)}, {"hottest": "max(cell[:].top)"})
    rom = pbmor.reduce(full, tolerance=1e-2)
    run = ["25 + 25*sin(t/40)"], TIMES
    assert rom.order < full.order / 5
    assert relative(rom.simulate(*run) - 25, full.simulate(*run) - 25) < 1e-2


def in_fmpy(system, folder, kind, fmi=2):
    system.export(folder / "m.fmu", fmi=fmi)
    assert validate_fmu(str(folder / "m.fmu")) == []
    options = {"stop_time": 60, "output_interval": 5, "record_events": False, "relative_tolerance": 1e-7}
    result = fmpy.simulate_fmu(str(folder / "m.fmu"), start_values={"current": 100} | P, fmi_type=kind, **options)
    return np.c_[result["hottest"], result["flow"]]


@needs_cc
@pytest.mark.parametrize(
    ("copies", "kind", "fmi"), [(2, "ModelExchange", 3), (2, "CoSimulation", 2), (45, "CoSimulation", 3)]
)
def test_its_fmu(copies, kind, fmi, tmp_path):
    system = pack(*reduced_parts(), copies)
    assert system.order > 500 or copies == 2
    assert relative(in_fmpy(system, tmp_path, kind, fmi), system.simulate([100], TIMES[:13], P, tolerance=1e-7)) < 1e-5


@needs_cc
def test_the_fmus_source_is_strict_c_and_grows_in_proportion(tmp_path):
    sizes = []
    for copies in (15, 60):
        pack(*reduced_parts(), copies).export(tmp_path / "m.fmu")
        zipfile.ZipFile(tmp_path / "m.fmu").extractall(tmp_path)
        (tmp_path / "size.c").write_text(
            '#include <stdio.h>\n#include "plant.h"\nint main(void) { static Plant p; plant_reset(&p); '
            'printf("%zu", sizeof p); return plant_step(&p, 1) != NULL; }\n'
        )
        subprocess.run(["cc", "-std=c99", "-pedantic", "-Isources", "size.c", "-lm"], cwd=tmp_path, check=True)
        sizes.append(int(subprocess.run(["./a.out"], cwd=tmp_path, capture_output=True, check=True).stdout))
    assert 3 < sizes[1] / sizes[0] < 4.4


@pytest.mark.parametrize("copies", [3, 12])
def test_its_casadi_functions(copies):
    system, p = pack(*reduced_parts(), copies), list(P.values())
    functions = system.casadi()
    x = casadi.MX.sym("x", functions["x0"](p).numel())
    advance = casadi.integrator("advance", "idas", {"x": x, "ode": functions["rate"](x, 100, p)}, 0, 60)
    found = functions["output"](advance(x0=functions["x0"](p))["xf"], 100, p)
    assert found.full().ravel() == pytest.approx(system.simulate([100], [60], P)[0], rel=1e-3)


@needs_ngspice
def test_its_subcircuit(tmp_path):
    system = pbmor.connect({"p": pack(*reduced_parts(), 3)}, {"p.current": "v"}, {"v": 100}, ["p.hottest"])
    found = analysed(system, 90, tmp_path, "", [30, 200])
    assert found.transient == pytest.approx(system.simulate([90], [30, 200], [4e-3, 3])[:, 0], rel=3e-3)


@pytest.mark.skipif(not has_octave(), reason="there is no Octave")
def test_its_matlab_function_meets_a_chain_of_constraints(tmp_path):
    system = pack(*reduced_parts(), 12)
    x = system.states([100], [60], P, tolerance=1e-8)[0]
    first_signal = system.provenance["parts"]["pump"][1] - 1
    np.savetxt(tmp_path / "x.txt", np.r_[x[:first_signal], np.linspace(-9, 9, system.order - first_signal)])
    system.export(tmp_path / "pack.m")
    script = "m = pack(4e-3, 3); printf('%.12g ', m.consistent(load('x.txt'), 100))"
    printed = subprocess.run(
        ["octave", "--norc", "-q", "--eval", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert np.array(printed.stdout.split(), float) == pytest.approx(x, rel=1e-5, abs=1e-5)
