"""Tables in coefficients, laws and links, against NumPy's interpolation and SciPy's integrators."""

import json
import shutil
import subprocess
import zipfile

import casadi
import fmpy
import numpy as np
import pandas as pd
import pytest
from circuits import analysed, needs_ngspice
from folders import has_octave
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import relative
from scipy.integrate import solve_ivp

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.compile import kernel
from pbmor.expressions.tables import Table
from pbmor.simulation.kernels import laws
from pbmor.simulation.simulator import Simulator

POINTS = np.geomspace(0.2, 4, 101)
LOSS = POINTS, np.sin(2 * POINTS) + POINTS**2 / 4
CURVE = [0, 1, 1.5, 3], [0.5, 2, 1, 1.2]
TIMES = np.linspace(0, 10, 21)


def with_tables(**changes):
    terms = {"A": {"-0.1*curve(p)": 1}, "f": {"curve(v)*v": 1}, "C": {"1 + curve(v)/9": 1}, "parameters": {"p": (0, 3)}}
    terms |= {"pointwise": [{"law": "-p*loss(x)*x", "of": {"x": 1}, "into": 1}], "input_names": ["v"], "time_scale": 10}
    return BilinearSystem(**terms | {"tables": {"loss": LOSS, "curve": CURVE}, "input_range": [0, 4]} | changes)


def by_scipy(v, p):
    def rate(t, x):
        return -0.1 * np.interp(p, *CURVE) * x + np.interp(v(t), *CURVE) * v(t) - p * np.interp(x, *LOSS) * x

    x = solve_ivp(rate, [0, 10], [0], "DOP853", TIMES, rtol=1e-11, atol=1e-12, max_step=0.02).y[0]
    return ((1 + np.interp(v(TIMES), *CURVE) / 9) * x)[:, None]


def wave(t):
    return 2 - 2 * np.cos(t)


@pytest.mark.parametrize("in_lanes", [True, False])
def test_a_run_within_and_beyond_the_ends(in_lanes, monkeypatch):
    if not in_lanes:
        monkeypatch.setattr(Simulator, "lanes", None)
    found = with_tables().simulate(["2 - 2*cos(t)"], TIMES, [[0.1], [1.2]], tolerance=1e-6)
    assert found[0].max() > 5
    assert all(relative(y, by_scipy(wave, p)) < 2e-6 for y, p in zip(found, [0.1, 1.2], strict=True))


def test_the_gradient():
    expected = (by_scipy(wave, 1.2001) - by_scipy(wave, 1.1999)) / 2e-4
    found = with_tables().simulate(["2 - 2*cos(t)"], TIMES, 1.2, derivative="jacobian", tolerance=1e-4)
    assert relative(found[0], expected) < 1e-3


def test_the_slope_at_the_last_point_is_that_before_it():
    system = BilinearSystem(A=-1, B={"curve(p)": 1}, C=1, parameters={"p": (0, 3)}, tables={"curve": CURVE})
    slopes = [system.transfer_function([0], p, derivative="jacobian").item() for p in (0, 1, 3)]
    assert slopes == pytest.approx([1.5, -2, 0.2 / 1.5])


@pytest.mark.parametrize("in_lanes", [True, False])
def test_no_step_skips_a_narrow_peak(in_lanes, monkeypatch):
    """The first state is the time, and the second sums the table, whose area is 1."""
    if not in_lanes:
        monkeypatch.setattr(Simulator, "lanes", None)
    law = {"law": "peak(x)", "of": {"x": [1, 0]}, "into": [0, 1]}
    tables = {"peak": ([5.11, 5.12, 5.13], [0, 100, 0])}
    system = BilinearSystem(A=np.zeros((2, 2)), B=[1, 0], C=[0, 1], pointwise=[law], tables=tables)
    assert system.simulate([1], [10]).item() == pytest.approx(1, rel=1e-3)


@kernel
def in_the_kernel(table, x, y):
    laws._look_up(table, x, y)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e6, 1e6).map(lambda x: round(x, 6)), min_size=2, max_size=30, unique=True))
def test_the_kernel_finds_every_segment(points):
    points = np.sort(points)
    table = Table("k", points, np.cos(np.arange(len(points))))
    x = np.r_[points, np.nextafter(points, np.inf), np.nextafter(points, -np.inf), points / 3, -np.inf, np.inf, np.nan]
    for one in (table, table.slope):
        y = np.empty(len(x))
        in_the_kernel(np.array(laws.packed_table(one)), x, y)
        assert y == pytest.approx(one(x), rel=1e-9, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_model_has_the_new_format_only_with_tables(suffix, tmp_path):
    with_tables().save(tmp_path / f"m{suffix}")
    loaded = pbmor.load(tmp_path / f"m{suffix}")
    assert np.array_equal(tuple(loaded.tables["loss"]), LOSS)
    assert np.array_equal(loaded.simulate([2], TIMES, 1), with_tables().simulate([2], TIMES, 1))
    loaded.save(tmp_path / "again.npz")
    assert json.loads(str(np.load(tmp_path / "again.npz")["pbmor"]))["format_version"] == 6


def test_other_data_for_a_table():
    other = {"loss": CURVE, "curve": pd.Series(LOSS[1], LOSS[0])}
    expected = with_tables(tables=other).simulate([2], TIMES, 1)
    system = with_tables()
    assert relative(system.simulate([2], TIMES, 1), expected) > 0.1
    system.tables = other
    assert np.array_equal(system.simulate([2], TIMES, 1), expected)
    assert np.array_equal(BilinearSystem(**system.terms()).simulate([2], TIMES, 1), expected)


def test_tables_in_links_and_parts_whose_tables_share_a_name():
    first, second = with_tables(), with_tables(tables={"loss": CURVE, "curve": CURVE})
    links = {"a.v": "pump(speed)", "b.v": "pump(speed)"}
    system = pbmor.connect({"a": first, "b": second}, links, ["speed"], tables={"pump": ([0, 10], [0, 4])})
    expected = np.hstack([part.simulate(["0.4*t"], TIMES, 1) for part in (first, second)])
    assert relative(BilinearSystem(**system.terms()).simulate(["t"], TIMES, 1), expected) < 1e-4


def test_second_order_and_expanded_models_take_tables():
    declared = {"parameters": {"p": (0, 3)}, "tables": {"curve": CURVE}}
    spring = pbmor.models.second_order(mass=1, stiffness={"curve(p)": 1}, B=1, C=1, **declared)
    assert spring.frequency_response([0], 1).item() == pytest.approx(0.5)
    lifted = pbmor.models.carleman(A1={"-curve(p)": [[1]]}, A2={"curve(p)": [[1]]}, B=[1], C=[1], **declared)
    assert lifted.transfer_function([0], 1).item() == pytest.approx(0.5)


@pytest.mark.slow
def test_a_reduced_plate_with_a_tabulated_conductivity():
    plate = pbmor.models.hot_plate(grid=6, layers=2)
    temperatures = np.linspace(280, 1270, 100)
    radiation, conduction = plate.terms()["pointwise"]
    laws = [radiation, conduction | {"law": "-k*share(T)*drop"}]
    tabulated = plate.replaced(pointwise=laws, tables={"share": (temperatures, (300 / temperatures) ** 1.2)})
    rom = pbmor.reduce(tabulated, tolerance=1e-2)
    run = [60, 200, "450*(t < 1200)", 300], np.linspace(0, 1800, 31), [0.5, 120]
    assert relative(rom.simulate(*run) - 300, plate.simulate(*run) - 300) < 1e-2
    short = {"share": (temperatures[:10], (300 / temperatures[:10]) ** 1.2)}
    tabulated.replaced(tables=short).simulate(*run)  # a full model holds the ends, as it was told to
    with pytest.warns(PbmorWarning, match=r"the table 'share' is read at \d+.*outside its range \[280, 370\]"):
        rom.replaced(tables=short).simulate(*run)


def test_a_reduced_model_whose_coefficient_is_read_beyond_the_ends():
    terms = {"A": -np.diag([1, 2, 3]), "f": {"curve(v)": np.ones(3)}, "C": np.ones(3), "tables": {"curve": CURVE}}
    rom = pbmor.reduce(BilinearSystem(**terms, input_names=["v"], input_range=[0, 5], time_scale=3), tolerance=1e-2)
    rom.simulate([3], [1])
    with pytest.warns(PbmorWarning, match=r"the table 'curve' is read at 4, outside its range \[0, 3\]"):
        rom.simulate([4], [1])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"k": ([0, 2, 1], [1, 2, 3])}, "the table 'k': its points must ascend, but at point 3, 1 follows 2"),
        ({"k": ([0, 1, 1], [1, 2, 3])}, "at point 3, 1 follows 1"),
        ({"k": ([0, 1], [1, np.nan])}, "point 2 holds a NaN"),
        ({"k": ([0, 1], [1, 2, 3])}, "one value for each point"),
        ({"k": ([0], [1])}, "needs from 2 to 100,000"),
        ({"k": ([0, 1e-310], [0, 1])}, "slopes are too large"),
        ({"k": "k.csv"}, "give it as a pair"),
        ({"exp": CURVE}, "'exp' is a built-in function"),
        ({"k(T)": CURVE}, "cannot name a table"),
        ([CURVE], "tables must map"),
        ({"kk": CURVE}, "unknown function 'k'; did you mean 'kk'"),
    ],
)
def test_mistakes_in_a_table(tables, message):
    with pytest.raises(PbmorError, match=message):
        BilinearSystem(A={"-k(1)": 1}, B=1, C=1, tables=tables)


def described(folder, table, text):
    np.savez(folder / "m.npz", K=np.eye(2), B=np.ones(2), C=np.ones(2))
    (folder / "k.csv").write_bytes(text.encode("utf-8-sig"))
    (folder / "m.yaml").write_text(f"matrices: m.npz\nparameters: {{T: [0, 99]}}\nA: -k(T)*K\ntables: {{k: {table}}}\n")
    return pbmor.load(folder / "m.yaml")


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("k.csv", "0,4\n50,2\n"),
        ("k.csv", "Steel 304\r\nT [\u00b0C];k [W/(m K)]\r\n0;4,0\r\n50;2,0\r\n"),
        ("{file: k.csv, points: T, values: k}", "c,k,T [K]\n1,4,0\n1,2,50\n"),
        ("[[0, 50], [4, 2]]", ""),
    ],
)
def test_a_description_reads_its_table(table, text, tmp_path):
    assert described(tmp_path, table, text).matrices(25).A[0, 0] == -3


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("k.csv", "T,k\n0,4\n50,2\n40,1\n", r"tables.k: .*k.csv: its points must ascend, but at line 4, 40 follows 50"),
        ("k.csv", "T,k\n0,4\n50,\n60,1\n", "k.csv: line 3, column 2: a value is missing"),
        ("k.csv", "T,k,c\n0,4,1\n50,2,1\n", "it has 3 columns: say which holds the 'values'"),
        ("{file: k.csv, values: q}", "T,k\n0,4\n50,2\n", "no column 'q'"),
        ("other.csv", "", "other.csv"),
        ("{points: [0, 1]}", "", "tables.k: 'points' and 'values' are lists"),
    ],
)
def test_mistakes_in_a_tables_file(table, text, message, tmp_path):
    with pytest.raises(PbmorError, match=message):
        described(tmp_path, table, text)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_an_fmu(kind, tmp_path):
    with_tables().export(tmp_path / "m.fmu")
    options = {"stop_time": 10, "output_interval": 0.5, "relative_tolerance": 1e-8, "fmi_type": kind}
    found = fmpy.simulate_fmu(str(tmp_path / "m.fmu"), start_values={"v": 2, "p": 0.1}, **options)["y1"]
    assert relative(found, by_scipy(lambda t: 2 + 0 * t, 0.1)[:, 0]) < 1e-5
    zipfile.ZipFile(tmp_path / "m.fmu").extractall(tmp_path)
    subprocess.run(
        ["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "-c", "sources/unit.c"], cwd=tmp_path, check=True
    )


def rate_and_slope(x):
    """Of `with_tables` at v = 2 and p = 1.2."""
    loss, further = np.interp([x, x + 1e-7], *LOSS)
    return -0.16 * x + 2 * np.interp(2, *CURVE) - 1.2 * loss * x, -0.16 - 1.2 * (loss + x * (further - loss) / 1e-7)


STATES = [-1, 0.7, 2.3, 9]


def test_casadi():
    x = casadi.SX.sym("x")
    rate = with_tables().casadi()["rate"](x, 2, 1.2)
    both = casadi.Function("both", [x], [casadi.vertcat(rate, casadi.jacobian(rate, x))])
    assert all(both(one).full().ravel() == pytest.approx(rate_and_slope(one), rel=1e-6) for one in STATES)


@pytest.mark.skipif(not has_octave(), reason="there is no Octave")
def test_a_matlab_function(tmp_path):
    with_tables().export(tmp_path / "plant.m")
    script = f"m = plant(1.2); for x = {STATES} printf('%.12g ', m.rhs(x, 2), full(m.jacobian(x, 2))); end"
    printed = subprocess.run(
        ["octave", "--norc", "-q", "--eval", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert np.array(printed.stdout.split(), float) == pytest.approx(np.ravel(list(map(rate_and_slope, STATES))), 1e-6)


@needs_ngspice
@pytest.mark.parametrize("mode", ["", "ps", "lt"])
def test_a_subcircuit(mode, tmp_path):
    found = analysed(with_tables(), 2.5, tmp_path, mode, [0.5, 5])
    assert found.transient == pytest.approx(by_scipy(lambda t: 2.5 + 0 * t, 1.5)[[1, 10], 0], rel=3e-3)
