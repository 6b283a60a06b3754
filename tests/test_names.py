"""Inputs and outputs with names and units."""

import numpy as np
import pandas as pd
import pytest
from folders import command

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.io.samples import resolved_inputs

TIMES = np.linspace(0, 1, 5)
EXACT = -np.expm1(-TIMES)[:, None] * [3, 5]


def named(**changes):
    names = {"input_names": {"power": "W", "fan": None}, "output_names": ["left [K]", "right, top [K]"]}
    return BilinearSystem(A=-np.eye(2), B=np.eye(2), C=np.eye(2), time_scale=1, **names | changes)


@pytest.mark.parametrize(
    "columns",
    [{"fan": 5, "power": 3}, {"Fan": 5, "unused": 7, "power [W]": 3}, {"u2": 5, "u1": 3}, {"fan (rpm)": 5, "power": 3}],
)
def test_columns_go_by_name(columns):
    assert named().simulate(pd.DataFrame(columns | {"t": TIMES}), TIMES) == pytest.approx(EXACT, rel=1e-4)


def test_a_column_with_another_name_fills_the_gap_and_says_so():
    with pytest.warns(PbmorWarning, match=r"'pwoer' names no input, and is taken for 'power \[W\]'"):
        assert named().simulate({"fan": 5, "pwoer": 3}, TIMES) == pytest.approx(EXACT, rel=1e-4)


def test_a_column_in_another_unit_is_refused():
    with pytest.raises(PbmorError, match="not in the input's unit: convert it, and write W"):
        named().simulate({"power [kW]": 3, "fan": 5}, TIMES)


@pytest.mark.parametrize(
    ("names", "message"),
    [(["a"], "has 2"), (["a [K]", "a [m]"], "twice"), (["=1+1", "b"], "not first"), (["t", "b"], "time"), (7, "list")],
)
def test_bad_names(names, message):
    with pytest.raises(PbmorError, match=f"output_names.*{message}"):
        named(output_names=names)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_names_outlast_reduction_and_saving(tmp_path, suffix):
    pbmor.reduce(named(), order=2, method="balanced").save(tmp_path / f"rom{suffix}")
    rom = pbmor.load(tmp_path / f"rom{suffix}")
    assert (rom.input_names, rom.output_names) == (("power [W]", "fan"), ("left [K]", "right, top [K]"))


@pytest.mark.slow
def test_the_command_line_reads_and_writes_names(tmp_path):
    named().save(tmp_path / "m.npz")
    (tmp_path / "u.csv").write_text("fan;time;power\n5;0;3\n5;1;3\n")
    words = ["pbmor", "simulate", "m.npz", "--input", "u.csv", "--horizon", 1, "--times", 5]
    assert "Input power [W] is the column 'power'" in command(tmp_path, *words, "--output", "y.csv")
    table = pd.read_csv(tmp_path / "y.csv")
    assert table[["left [K]", "right, top [K]"]].to_numpy() == pytest.approx(EXACT, rel=1e-4)
    command(tmp_path, *words, "--plot", "y.png")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.npz", "u.csv", "y.csv", "y.png"]


def test_a_notebook_shows_a_summary_in_which_names_stay_text():
    page = pbmor.reduce(named(output_names=["<b>left", "right"]), tolerance=1e-2)._repr_html_()
    assert all(text in page for text in ("reduced from 2 to 2", "estimated error", "power [W]", "&lt;b&gt;left"))


@pytest.mark.parametrize(
    "text",
    [
        "t,fan,power\ns,m/s,W\n0,5,3\n1,5,3",
        "t,fan(m/s),power(W)\n0,5,3\n1,5,3",
        "time_s,fan_m_s,power_W\n0,5,3\n1,5,3",
        "sample,Timestamp [s],fan,power\n7,0,5,3\n8,1,5,3",
        "power,fan,clock\n3,5,0\n3,5,1",
    ],
)
def test_headings_as_loggers_write_them(tmp_path, text):
    (tmp_path / "u.csv").write_text(text)
    signals = resolved_inputs(["u.csv"], tmp_path, ["power [W]", "fan [m/s]"])
    assert np.array_equal(signals, [[[0, 1], [3, 3]], [[0, 1], [5, 5]]])


def test_other_units_in_a_file_are_never_silent(tmp_path):
    (tmp_path / "kW.csv").write_text("t,power\ns,kW\n0,3\n1,3")
    with pytest.raises(PbmorError, match="not in the input's unit: convert it, and write W"):
        resolved_inputs(["kW.csv"], tmp_path, ["power [W]"])
    (tmp_path / "ms.csv").write_text("time (ms),power\n0,3\n1,3")
    with pytest.warns(PbmorWarning, match="in ms, and are not converted"):
        resolved_inputs(["ms.csv"], tmp_path)


def test_round_brackets_may_be_part_of_a_name():
    system = named(input_names=["T (left)", "T (right) [K]"])
    assert system.simulate({"T (right)": 5, "T (left)": 3}, TIMES) == pytest.approx(EXACT, rel=1e-4)


@pytest.mark.parametrize("names", [["T[1]", "T[2]"], ["x", "x'"], ["x'", "x''"], ["V+", "V-"], ["t[1] [K]", "t[1,2]"]])
def test_indices_primes_and_signs_are_part_of_a_name(tmp_path, names):
    system = named(input_names=names, output_names=names)
    table = pd.DataFrame({names[1]: 5, "t": TIMES, names[0]: 3})
    table.to_csv(tmp_path / "u.csv", index=False)
    for inputs in (table, resolved_inputs(["u.csv"], tmp_path, system.input_names)):
        assert system.simulate(inputs, TIMES) == pytest.approx(EXACT, rel=1e-4)


def test_a_primed_column_is_not_taken_for_the_plain_name():
    system = named(input_names=["x", "eta[1]"])
    assert named(input_names=["a", "b"]).simulate({"b[1]": 5, "a[1]": 3}, TIMES) == pytest.approx(EXACT, rel=1e-4)
    assert system.simulate({"x'": 9, "eta": 5, "x": 3}, TIMES) == pytest.approx(EXACT, rel=1e-4)
