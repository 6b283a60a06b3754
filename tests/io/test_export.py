"""Exported models, run by FMPy, Octave, SciPy and python-control."""

import re
import shutil
import subprocess
import zipfile

import fmpy
import numpy as np
import pytest
import scipy.io
from exported_models import with_constraints
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from folders import has_octave
from literal import RandomSystem, relative
from machines import Motor
from nonlinear_models import Reactor
from quadratic_models import random_quadratic
from scipy.optimize import approx_fprime

import pbmor
from pbmor.expressions.syntax import INTERNAL, OPERATIONS
from pbmor.linalg.arrays import dense
from pbmor.system.ports.names import bare_names
from pbmor.system.system import input_labels, output_labels

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
needs_octave = pytest.mark.skipif(not has_octave(), reason="Octave is not installed")

TIMES, P = np.linspace(0, 2, 9), {"a": 1.2, "b": 0.4}
NOT_UNARY = ("min", "max", "mod", "gegenbauer", *INTERNAL)
HOSTILE = ["x'); error('boom", '*/ #error <a b="&">', "%{ \\"]


def with_every_operation():
    """One output for each, and for a fitted matrix. The parameters' names are words of C and MATLAB."""
    calls = [f"{name}(int)" for name in OPERATIONS if name.isalpha() and name not in NOT_UNARY]
    calls += [
        "min(int, end)",
        "max(int, end)",
        "mod(end, int)",
        "gegenbauer(3, 0.5, end)",
        "1/3 - end^2 / int",
        "end < 0",
    ]
    ranges = {"int": (0.1, 0.9), "end": (-1, 0)}
    A = pbmor.matrix_deim(lambda p: [[-np.exp(p[0] * p[1])]], ranges)
    C = {call: unit[:, None] for call, unit in zip(calls, np.eye(len(calls)), strict=True)}
    return pbmor.BilinearSystem(A=A, B=[[1, 1, 1]], C=C, x0=1, parameters=ranges, input_names=HOSTILE)


CASES = {
    "quadratic": (lambda: random_quadratic(5, size=1).replaced(x0={"a": np.arange(5) / 9}, f=np.ones(5)), P),
    "constraints": (with_constraints, P),
    "named inputs": (lambda: Motor(6).system, {"h": 2.2, "k": 0.9}),
    "laws": (lambda: Reactor(4).system.replaced(input_range=None), {"rate": 0.9, "T0": 300}),
    "operations": (with_every_operation, {"int": 0.3, "end": -0.7}),
}


def running(path, folder, p):
    description = fmpy.read_model_description(path)
    identifier, unzipped = description.coSimulation.modelIdentifier, fmpy.extract(path, folder / "unzipped")
    unit = FMU2Slave(guid=description.guid, unzipDirectory=str(unzipped), modelIdentifier=identifier)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    unit.instantiate()
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.setReal([references[name] for name in p], list(p.values()))
    unit.exitInitializationMode()
    return unit, list(references)


@needs_compiler
@pytest.mark.parametrize("case", CASES)
def test_an_fmu_is_valid_and_reproduces_simulate(case, tmp_path):
    make, p = CASES[case]
    system, path = make(), tmp_path / "2 my model.fmu"
    system.export(path)
    assert validate_fmu(str(path)) == []
    unit, names = running(path, tmp_path, p)
    assert names[: system.inputs + 1] == list(bare_names([*input_labels(system), output_labels(system)[0]]))
    outputs = []
    for t in TIMES:
        unit.setReal(range(system.inputs), [1.0 if t < 1 else 0.25] * system.inputs)
        outputs.append(unit.getReal(range(system.inputs, system.inputs + system.outputs)))
        unit.doStep(t, TIMES[1])
    exact = system.simulate(["1 - 0.75*step(t - 1)"] * system.inputs, TIMES, p, tolerance=1e-9)
    assert np.abs(outputs - exact).max() < 1e-6 * np.abs(exact).max()
    with zipfile.ZipFile(path) as archive:
        assert not any(b"boom" in archive.read(name) for name in archive.namelist() if name.startswith("sources"))


@needs_compiler
def test_an_fmu_rolls_back_and_reports_a_blow_up(tmp_path):
    pbmor.BilinearSystem(A=0, H=1, B=1, C=1).export(tmp_path / "tangent.fmu")
    unit, _ = running(tmp_path / "tangent.fmu", tmp_path, {"u1": 1})
    saved = unit.getFMUstate()
    with pytest.raises(FMICallException):
        unit.doStep(0, 2)
    unit.setFMUstate(saved)
    unit.doStep(0, 1.5)
    assert unit.getReal([1]) == pytest.approx([np.tan(1.5)], rel=1e-6)


def test_without_a_compiler_the_fmu_has_its_source_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.warns(pbmor.PbmorWarning, match="only its C source.*no C compiler"):
        RandomSystem(2).system.export(tmp_path / "m.fmu")
    assert validate_fmu(str(tmp_path / "m.fmu")) == []
    assert fmpy.supported_platforms(tmp_path / "m.fmu") == ["c-code"]


@needs_octave
@pytest.mark.parametrize("case", CASES)
def test_octave_gets_the_matrices_at_any_parameter(case, tmp_path):
    make, p = CASES[case]
    system = make()
    system.export(tmp_path / "rom.m")
    values, fields = ", ".join(map(str, p.values())), ", ".join(f"'{name}', {value}" for name, value in p.items())
    example = "\n".join(re.findall(r"(?m)^%     (.*;)$", (tmp_path / "rom.m").read_text())).replace("y =", "last =")
    script = f"""
        m = rom({values}); x = (1:{system.order})'; u = (1:{system.inputs})';
        assert(isequal(m.E, rom([{values}]).E) && isequal(m.p, rom([{values}]).p, rom(struct({fields})).p));
        A = m.A; if ~isnumeric(A), A = A(u); end; A = full(A);
        F = m.rhs(x, u); J = full(m.jacobian(x, u)); y = m.output(x, u); E = full(m.E);
        {example}
        x0 = m.x0; names = m.input_names;
        save('-v7', 'out.mat', 'last', 'A', 'F', 'J', 'y', 'E', 'x0', 'names');
    """
    subprocess.run(["octave", "--no-gui", "--norc", "-q", "--eval", script], cwd=tmp_path, check=True, timeout=60)
    x, u, unit = np.arange(system.order) + 1, np.arange(system.inputs) + 1, np.eye(system.order)
    found, at = scipy.io.loadmat(tmp_path / "out.mat", squeeze_me=True), system.matrices(p, inputs=u)
    H = dense(at.H)
    A = dense(at.A) + np.tensordot(u, list(map(dense, at.N)), 1)
    expected = {
        "F": A @ x + H @ np.kron(x, x) + at.B @ u + at.f,
        "y": at.C @ x + at.D @ u,
        "E": dense(at.E),
        "x0": at.x0,
    }
    expected["A"], expected["J"] = dense(at.A), A + H @ (np.kron(x[:, None], unit) + np.kron(unit, x[:, None]))
    if case == "laws":
        expected["F"] = Reactor(4).rate(x, u, list(p.values()))
        expected["J"] = approx_fprime(x, Reactor(4).rate, 1e-7, u, list(p.values()))
    for name, value in expected.items():
        assert np.allclose(
            found[name], value.squeeze(), rtol=1e-5 if (case, name) == ("laws", "J") else 1e-11, atol=1e-13
        ), name
    assert relative(found["last"], system.simulate([1] * system.inputs, [1], system.parameters.centre())[0]) < 1e-4
    assert list(found["names"]) == list(system.input_names or ["u1", "u2"])


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("m.npz", lambda: RandomSystem(2).system, r"exported as \.fmu, \.m or \.cir"),
        ("my-rom.m", lambda: RandomSystem(2).system, "a letter and then"),
        ("zeros.m", lambda: RandomSystem(2).system, "has a meaning in MATLAB"),
        ("m.fmu", lambda: pbmor.models.heat_sink(1), "limit for an FMU is 500 in each part"),
        ("m.m", lambda: pbmor.models.advection_diffusion(2), "no affine form"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, name, make, message):
    with pytest.raises(pbmor.PbmorError, match=message):
        make().export(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("library", ["scipy", "control"])
@pytest.mark.parametrize("make", [lambda: RandomSystem(4).system, with_constraints])
def test_the_state_space_model_has_the_same_transfer_function(make, library):
    system = make().replaced(input_names=["a.b [W]", "c"])
    model = system.state_space(P, library)
    assert type(model).__module__.startswith(library)
    H = model.C @ np.linalg.solve(2j * np.eye(len(model.A)) - model.A, model.B) + model.D
    assert relative(H, system.transfer_function([2j], P)) < 1e-12
