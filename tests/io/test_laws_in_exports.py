"""Ordinary laws with kinks, jumps, poles and steep exponentials, in FMUs, CasADi and ngspice."""

import shutil
import subprocess
import zipfile

import casadi
import fmpy
import numpy as np
import pytest
from circuits import analysed, needs_ngspice
from fmpy.validation import validate_fmu
from literal import relative
from nonlinear_models import fin, time_spent, with_law

from pbmor import PbmorWarning

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
TIMES = np.linspace(0, 10, 11)


def in_fmpy(system, u, folder, kind="CoSimulation", fmi=2):
    system.export(folder / "m.fmu", fmi=fmi)
    assert validate_fmu(str(folder / "m.fmu")) == []
    options = {"stop_time": 10, "output_interval": 1, "record_events": False, "relative_tolerance": 1e-7}
    return fmpy.simulate_fmu(str(folder / "m.fmu"), start_values={"u1": u}, fmi_type=kind, **options)["y1"]


@needs_cc
@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("law", ["pulse(v, 5.1, 5.12)", "abs(v - 5.11) < 0.01"])
def test_an_fmu_skips_no_window(law, kind, fmi, tmp_path):
    exact = 100 * np.log((1 - 0.051) / (1 - 0.0512))
    assert in_fmpy(time_spent(law), 1, tmp_path, kind, fmi)[-1] == pytest.approx(exact, rel=1e-3)
    assert fmpy.read_model_description(tmp_path / "m.fmu").numberOfEventIndicators == 2


@needs_cc
@pytest.mark.parametrize(
    ("system", "u", "exact"),
    [
        (with_law("-2*sign(x)", x0=1), 1, np.maximum(1 - TIMES, 0)),
        (with_law("-2*sign(x)"), 1, 0 * TIMES),
        (with_law("3*(x < 300)", x0=293), -1, np.minimum(293 + 2 * TIMES, 300)),
        (with_law("-2*x/(1e-9 + x)", x0=9), 0, np.maximum(9 - 2 * TIMES, 0)),
        (with_law("-sqrt(x)", x0=4), 0, np.maximum(2 - TIMES / 2, 0) ** 2),
    ],
    ids=["stops", "never moves", "thermostat", "pole", "tank"],
)
def test_an_fmu_slides_and_keeps_to_a_laws_domain(system, u, exact, tmp_path):
    assert in_fmpy(system, u, tmp_path) == pytest.approx(exact, abs=1e-5)


@needs_cc
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_an_fmu_takes_a_power_of_states_that_start_from_zero(kind, tmp_path):
    assert relative(in_fmpy(fin(30), 8, tmp_path, kind), fin(30).simulate([8], TIMES)[:, 0]) < 1e-5


@needs_cc
def test_the_source_of_a_watched_law_is_strict_c(tmp_path):
    with_law("-sign(x)*floor(x)/(1 + x**1.5) + exp(x)").export(tmp_path / "m.fmu", fmi=3)
    zipfile.ZipFile(tmp_path / "m.fmu").extractall(tmp_path)
    subprocess.run(
        ["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "-c", "sources/unit.c"], cwd=tmp_path, check=True
    )


@pytest.mark.parametrize(
    ("law", "slope"),
    [
        ("-abs(x)**0.25*x", 0),
        ("x**1.25", 0),
        ("sqrt(max(x - 1, 0))", 0),
        ("sqrt(x**2)*x", 0),
        ("x**p", 1),
        ("1/(1 + exp(1000 - x))", 0),
        ("(1 + exp(1000 - x))**-1", 0),
        ("1/cosh(x - 1000)**2", 0),
        ("exp(-exp(1000 - x))", 0),
        ("log(1 + exp(1000*x))", 500),
        ("log(1 + exp(1000 + x))", 1),
    ],
)
def test_casadi_has_a_slope_wherever_the_law_has_one(law, slope):
    x = casadi.SX.sym("x")
    rate = with_law(law, A=-0.5, parameters={"p": (1, 2)}).casadi()["rate"](x, 1, 1)
    assert float(casadi.Function("slope", [x], [casadi.jacobian(rate, x)])(0)) == pytest.approx(slope - 0.5)


CIRCUITS = {
    "a diode": (with_law("-1e-14*(exp(40*x) - 1)", A=-1e-5, E=1e-3, input_range=[0, 1e-2]), 1e-2),
    "a diode alone": (with_law("-1e-14*(exp(40*x) - 1)", E=1e-3), 1),
    "an electrode": (with_law("-1e-6*sinh(20*x)"), 3),
    "a tank": (with_law("-sqrt(x)", x0=20), 0.1),
    "an empty tank": (with_law("-sqrt(x)"), 2),
    "a power as a parameter": (with_law("-x**n", x0=1, parameters={"n": (1.5, 1.5)}), 8),
    "a cube": (with_law("-x**3"), 8),
    "radiation": (with_law("-5e-8*(x**4 - 293**4)", x0=293), 500),
    "Monod": (with_law("-2*x/(1 + x)", A=-0.1, x0=10), 1),
    "a thermostat": (with_law("-100/(1 + exp(-(x - 60)/2))", x0=20), 30),
    "softplus": (with_law("-log(1 + exp(100*(x - 1)))/100"), 20),
    "a logarithm": (with_law("-log(x)", x0=5), 1),
}


@needs_ngspice
@pytest.mark.parametrize("mode", ["", "ps", "lt"])
@pytest.mark.parametrize(("system", "u"), CIRCUITS.values(), ids=CIRCUITS)
def test_ngspice_in_its_three_analyses(system, u, mode, tmp_path):
    p = system.parameters.centre()
    found = analysed(system.replaced(time_scale=5), u, tmp_path, mode, [0.5, 5])
    assert found.rest == pytest.approx(system.steady_state([u], p)[0], rel=1e-3)
    assert found.gain == pytest.approx(abs(system.frequency_response([2 * np.pi], p, inputs=[u]).item()), rel=1e-2)
    assert found.transient == pytest.approx(system.simulate([u], [0.5, 5], p)[:, 0], rel=3e-3)


def test_a_subcircuit_avoids_the_words_that_dialects_read_differently(tmp_path):
    system = with_law("-log(1 + x**2) - exp(x)", A={"-log(freq)*exp(freq)": 1}, parameters={"freq": (2, 3)})
    with pytest.warns(PbmorWarning, match="'freq', so it is 'p1_freq'"):
        system.export(tmp_path / "m.cir")
    assert not any(word in (tmp_path / "m.cir").read_text() for word in ("log(", "ln(", "exp("))


def test_a_subcircuit_warns_of_a_jump_and_of_a_huge_exponent(tmp_path):
    with pytest.warns(PbmorWarning, match=r"'-2\*sign\(x\)' jumps.*smooth it"):
        with_law("-2*sign(x)").export(tmp_path / "m.cir")
    with pytest.warns(PbmorWarning, match="wrong where an exponent exceeds 100"):
        with_law("-1e-60*exp(x)", x0=130).export(tmp_path / "m.cir")
    with_law("-sign(x)*sqrt(abs(x)) - 1/(1 + exp(500 - x))").export(tmp_path / "m.cir")
