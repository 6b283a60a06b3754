"""FMUs for model exchange and of FMI 3, in FMPy and in CasADi's importer; and binaries for other platforms."""

import shutil
import struct
import subprocess
import zipfile

import casadi
import fmpy
import numpy as np
import pytest
from exported_models import KINDS, run_of
from fmpy.fmi1 import FMICallException
from fmpy.fmi3 import FMU3Slave
from fmpy.simulation import instantiate_fmu
from fmpy.validation import validate_fmu
from literal import relative
from scipy.optimize import approx_fprime

import pbmor
from pbmor.io.export import binaries

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
LAG = pbmor.BilinearSystem(E={"m": 1}, A=-1, B=1, C=1, parameters={"m": (1, 3)}, input_range=(1, 2))


def outputs_in_fmpy(path, run, **settings):
    description = fmpy.read_model_description(path)
    inputs, outputs = (
        [v.name for v in description.modelVariables if v.causality == kind] for kind in ("input", "output")
    )
    table = np.rec.fromarrays([run.edges.repeat(2)[1:-1], *run.levels.repeat(2, axis=0).T], names=["time", *inputs])
    settings = {"output_interval": run.times[0], "stop_time": run.edges[-1], "record_events": False} | settings
    result = fmpy.simulate_fmu(str(path), start_values=run.p, input=table, **settings)
    return np.column_stack([np.interp(run.times, result["time"], result[name]) for name in outputs])


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_both_interfaces_reproduce_simulate(kind, fmi, tmp_path):
    run, path = run_of(kind), tmp_path / "m.fmu"
    run.system.export(path, fmi=fmi)
    assert validate_fmu(str(path)) == []
    assert run.error_of(outputs_in_fmpy(path, run, fmi_type="CoSimulation")) < 1e-6
    assert run.error_of(outputs_in_fmpy(path, run, fmi_type="ModelExchange", relative_tolerance=1e-8)) < 1e-4


@pytest.mark.parametrize("fmi", [2, 3])
def test_eulers_method_converges_with_its_order(fmi, tmp_path):
    run = run_of("valve")
    run.system.export(path := tmp_path / "m.fmu", fmi=fmi)
    steps = (run.times[0] / 64, run.times[0] / 128)
    coarse, fine = (
        run.error_of(
            outputs_in_fmpy(path, run, fmi_type="ModelExchange", solver="Euler", step_size=h, output_interval=h)
        )
        for h in steps
    )
    assert fine < 0.03
    assert coarse / fine == pytest.approx(2, rel=0.1)


class Exchanged:
    """An instance for model exchange, in continuous time."""

    def __init__(self, system, folder, fmi=2):
        system.export(folder / "m.fmu", fmi=fmi)
        self.description = fmpy.read_model_description(folder / "m.fmu")
        self.unit = unit = instantiate_fmu(
            fmpy.extract(folder / "m.fmu", folder / "m"), self.description, "ModelExchange"
        )
        self.get, self.set = (unit.getReal, unit.setReal) if fmi == 2 else (unit.getFloat64, unit.setFloat64)
        unit.enterInitializationMode()
        unit.exitInitializationMode()
        unit.enterContinuousTimeMode()
        counts = [system.inputs, system.outputs, len(system.parameters), *[len(self.description.derivatives)] * 2]
        self.u, self.y, self.p, self.x, self.rates = map(list, np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]))


@pytest.mark.parametrize("kind", KINDS)
def test_directional_derivatives_against_differences(kind, tmp_path):
    run = run_of(kind)
    fmu, rng = Exchanged(run.system, tmp_path, fmi=2 + len(kind) % 2), np.random.default_rng(0)
    nominal = np.array([float(one.variable.derivative.nominal) for one in fmu.description.derivatives])
    knowns, unknowns = fmu.x + fmu.u + fmu.p, fmu.rates + fmu.y
    at = np.r_[fmu.get(fmu.x) + 0.01 * nominal * rng.random(len(nominal)), run.levels[0], list(run.p.values())]
    sizes = np.r_[nominal, np.abs(at[len(nominal) :])]

    def results(moves):
        fmu.set(knowns, at + sizes * moves)
        return np.array(fmu.get(unknowns))

    expected = (approx_fprime(0 * at, results, 1e-6) + approx_fprime(0 * at, results, -1e-6)) / 2
    results(0 * at)
    found = np.transpose([fmu.unit.getDirectionalDerivative(unknowns, knowns, seed) for seed in np.diag(sizes)])
    assert (np.abs(found - expected) <= 1e-5 * np.abs(expected).max(axis=1, keepdims=True)).all()


def test_the_states_are_the_models_own_and_their_nominal_values_are_their_sizes(tmp_path):
    system = run_of("second order").system
    fmu, x, u = Exchanged(system, tmp_path), 1e-5 * np.arange(8), np.array([0.5, 1])
    fmu.set(fmu.x + fmu.u, np.r_[x, u])
    at = system.matrices(system.parameters.centre())
    assert relative(at.E @ fmu.get(fmu.rates), at.frozen(u) @ x + at.B @ u) < 1e-10
    nominal = [float(one.variable.derivative.nominal) for one in fmu.description.derivatives]
    peaks = np.abs(system.states(["t < 1", "t > 2"], np.linspace(0, 3, 99), at.point)).max(axis=0)
    assert peaks.max() < 1e-2
    assert (np.abs(np.log10(nominal / peaks)) < 1.5).all()


def test_the_mass_follows_its_parameter_and_the_inputs_have_their_range(tmp_path):
    fmu = Exchanged(LAG, tmp_path)
    assert fmu.get(fmu.rates) == [0.5]
    fmu.unit.enterEventMode()
    fmu.set(fmu.p, [1])
    assert fmu.get(fmu.rates) == [1]
    first = fmu.description.modelVariables[0]
    assert list(map(float, (first.start, first.min, first.max))) == [1, 1, 2]
    with pytest.raises(FMICallException):
        fmu.unit.enterInitializationMode()


def test_in_fmi_3_the_unknowns_depend_on_the_parameters_too(tmp_path):
    (output,) = Exchanged(LAG, tmp_path, fmi=3).description.outputs
    assert [variable.name for variable in output.dependencies] == ["m", "x1"]


def test_a_trial_outside_a_laws_domain_is_discarded_and_the_run_goes_on(tmp_path):
    law = {"law": "-sqrt(x)", "of": {"x": 1}, "into": 1}
    fmu = Exchanged(pbmor.BilinearSystem(A=0, B=1, C=1, x0=4, pointwise=[law]), tmp_path)
    rate = np.zeros(1)
    fmu.set(fmu.x, [-1])
    with pytest.raises(FMICallException, match="status 2"):
        fmu.unit.getDerivatives(np.ctypeslib.as_ctypes(rate), 1)
    fmu.set(fmu.x, [9])
    assert fmu.get(fmu.rates) == [-3]


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_second_importer_finds_the_same_rates_and_jacobian(fmi, tmp_path):
    system = run_of("named inputs").system
    system.export(tmp_path / "m.fmu", fmi=fmi)
    rate = casadi.DaeBuilder("m", str(fmpy.extract(tmp_path / "m.fmu", tmp_path / "m"))).create(
        "f", ["x", "u"], ["ode"]
    )
    x, u, at = 20 + np.arange(6.0), [1.5, -1, 22], system.parameters.centre()
    matrices = system.matrices(at, inputs=u)
    assert relative(matrices.E @ rate(x, u).full()[:, 0], matrices.rates(x, np.array(u))) < 1e-10
    slopes = rate.factory("J", ["x", "u"], ["jac:ode:x"])(x, u).full()
    assert relative(matrices.E @ slopes, matrices.frozen(np.array(u))) < 1e-10


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_source_is_strict_c_and_steps_without_the_heap(fmi, tmp_path):
    run_of("coupled laws").system.export(tmp_path / "m.fmu", fmi=fmi)
    zipfile.ZipFile(tmp_path / "m.fmu").extractall(tmp_path)
    strict = ["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "-c"]
    subprocess.run([*strict, "unit.c"], cwd=tmp_path / "sources", check=True)
    (tmp_path / "sources/own.c").write_text('#include "plant.h"\nProblem go(Plant *p) { return plant_step(p, 1); }\n')
    subprocess.run(["cc", "-c", "own.c"], cwd=tmp_path / "sources", check=True)
    needed = subprocess.run(["nm", "-u", "own.o"], cwd=tmp_path / "sources", capture_output=True, text=True).stdout
    assert "sqrt" in needed
    assert "alloc" not in needed


def test_the_sources_of_two_units_link_into_one_program(tmp_path):
    for name in ("pump", "tank"):
        LAG.export(tmp_path / f"{name}.fmu")
        zipfile.ZipFile(tmp_path / f"{name}.fmu").extractall(tmp_path / name)
    declared = "const char *pump_fmi2GetVersion(void), *tank_fmi2GetVersion(void);"
    (tmp_path / "host.c").write_text(
        f"{declared} int main(void) {{ return *pump_fmi2GetVersion() - *tank_fmi2GetVersion(); }}"
    )
    subprocess.run(["cc", "host.c", "pump/sources/unit.c", "tank/sources/unit.c", "-lm"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
def test_in_fmi_2_an_arm_binary_never_takes_the_place_of_an_x86_one(machine, monkeypatch):
    monkeypatch.setattr(binaries.platform, "machine", lambda: machine)
    arm, x86 = (binaries.Binary(processor, "linux", processor.encode()) for processor in ("aarch64", "x86_64"))
    both = {"binaries/aarch64-linux/m.so": b"aarch64", "binaries/linux64/m.so": b"x86_64"}
    assert dict(binaries.in_folders([arm, x86], "m", 2)) == both
    assert ("binaries/linux64/m.so" in dict(binaries.in_folders([arm], "m", 2))) == (machine == "aarch64")


def test_fmi_3_logs_only_what_it_is_asked_to(tmp_path):
    def warns_after(*setting):
        messages.clear()
        if setting:
            unit.setDebugLogging(*setting)
        unit.setFloat64([2], [next(beyond_the_range)])
        return bool(messages)

    LAG.export(tmp_path / "m.fmu", fmi=3)
    messages, beyond_the_range = [], iter(range(4, 9))
    token = fmpy.read_model_description(tmp_path / "m.fmu").guid
    unit = FMU3Slave(guid=token, unzipDirectory=fmpy.extract(tmp_path / "m.fmu", tmp_path / "m"), modelIdentifier="m")
    unit.instantiate(loggingOn=False, logMessage=lambda *arguments: messages.append(arguments))
    assert not warns_after()
    assert not warns_after(True, ["logStatusError"])
    assert warns_after(True, ["logStatusWarning"])
    assert not warns_after(False, [])
    unit.freeInstance()


@pytest.mark.slow
def test_binaries_for_other_platforms(tmp_path):
    LAG.export(tmp_path / "two.fmu", platforms=["windows", "macos"])
    LAG.export(tmp_path / "three.fmu", fmi=3, platforms=["windows", "macos"])
    assert {"win64", "darwin64"} < set(fmpy.supported_platforms(tmp_path / "two.fmu"))
    two, three = (zipfile.ZipFile(tmp_path / name) for name in ("two.fmu", "three.fmu"))
    assert b"fmi3DoStep" in three.read("binaries/x86_64-windows/three.dll")
    assert all(b"fmi3DoStep" in three.read(f"binaries/{one}-darwin/three.dylib") for one in ("x86_64", "aarch64"))
    universal, processors = two.read("binaries/darwin64/two.dylib"), set()
    assert struct.unpack_from(">2I", universal) == (0xCAFEBABE, 2)
    for processor, _, start, size, alignment in struct.iter_unpack(">5I", universal[8:48]):
        assert struct.unpack_from("<2I", universal, start) == (0xFEEDFACF, processor)
        assert b"fmi2DoStep" in universal[start : start + size]
        assert start % 2**alignment == 0
        processors.add(processor)
    assert len(processors) == 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("m.fmu", {"fmi": 1}, "fmi is 2 or 3"),
        ("m.fmu", {"platforms": ["widnows"]}, "did you mean 'windows'"),
        ("m.fmu", {"platforms": ["macos"]}, r"no cross-compiler for 'macos': pip install 'pbmor\[cross\]'"),
        ("m.fmu", {"ports": True}, r"ports is an option for \.cir"),
        ("m.m", {"fmi": 3}, r"fmi is an option for \.fmu"),
    ],
)
def test_options_that_cannot_be_met(name, options, message, tmp_path, monkeypatch):
    monkeypatch.setattr(binaries, "_zig", lambda: None)
    with pytest.raises(pbmor.PbmorError, match=message):
        LAG.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
