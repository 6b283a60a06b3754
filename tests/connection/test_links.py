"""What the text of a link means: slices, counters, names that could mean two things, and tables."""

import numpy as np
import pytest

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning, connect

LAG = BilinearSystem(A=-1, B=1, C=1, input_names=["u [W]"], output_names=["y [K]"])


def three(outputs, links=None, **more):
    """Their outputs come to rest at 1, 2 and 3 times the input."""
    return connect({"m": [LAG] * 3}, links or {"m[k].u": "(k + 1)*v"}, ["v"], outputs, **more)


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("sum(m[:].y**2)", 14),
        ("sum(0.5*m[:].y)", 3),
        ("max(m[:].y - 10)", -7),
        ("MAX(-m[:].y)", -1),
        ("max(abs(m[:].y - 2.5), v)", 1.5),
        ("sum(m[:].y*m[:].u)", 14),
        ("sum(m[1:].y*m[:-1].y)", 8),
        ("sqrt(mean((m[:].y - mean(m[:].y))**2))", np.std([1, 2, 3])),
        ("sum(m[:].y*min(v, 0.5) - first)", 0),
    ],
)
def test_an_argument_is_taken_for_each_copy_of_its_slices(output, expected):
    assert three({"first": "m[0].y", "o": output}).steady_state([1])[1] == pytest.approx(expected, abs=1e-8)


def test_a_slice_beside_the_counter():
    links = {"m[k].u": "(k + 1)*v + 0.1*sum(m[:].y - m[k].y)"}
    expected = np.linalg.solve(1.3 * np.eye(3) - 0.1, [1, 2, 3])
    assert three(None, links).steady_state([1]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"o": "2*m[:].y"}, r"m\[:\].y stands for several signals"),
        ({"o": "mod(m[:2].y, 2)"}, "stands for several signals"),
        ({"o": "sum(m[:].y*m[1:].y)"}, "hold 2 and 3 copies"),
        ({"o": "sum(max(m[:].y, 0))"}, "sum has only one value here"),
        ({"o": "sum(m[:].y"}, "check its brackets"),
        ({"o": "sum(m[:].y))"}, "check its brackets"),
        ({"o": "m[:].y", "o[0]": "2*m[0].y"}, r"o\[0\]"),
        ({"o [W]": "mean(m[:].y)"}, "units .* disagree"),
        ({"hot": "max(m[:].y)", "o [W]": "hot"}, "units .* disagree"),
    ],
)
def test_mistakes_in_outputs(outputs, message):
    with pytest.raises(PbmorError, match=message):
        three(outputs)


def test_names_that_could_mean_two_things():
    with pytest.raises(PbmorError, match="'k' counts the copies, and means something else too"):
        three(None, parameters={"k": (1, 2)})
    with pytest.warns(PbmorWarning, match="In the links it means the parameter"):
        three({"k": "m[0].y"}, {"m[j].u": "k*v"}, parameters={"k": (1, 2)})
    parts = {name: LAG.replaced(tables={"cool": ([0, 1], [top, 0])}) for name, top in (("a", 1), ("b", 2))}
    with pytest.raises(PbmorError, match="unknown function 'cool'"):
        connect(parts, {"a.u": "cool(v)", "b.u": "v"}, ["v"])


def test_a_table_whose_values_are_in_the_matrices_cannot_be_swapped(tmp_path):
    three(None, {"m[k].u": "share(k)*v"}, tables={"share": ([0, 2], [1, 3])}).save(tmp_path / "three.npz")
    with pytest.raises(PbmorError, match="connect the parts again"):
        pbmor.load(tmp_path / "three.npz").replaced(tables={"share": ([0, 2], [10, 30])})


def test_a_part_keeps_the_tables_that_are_not_swapped():
    part = BilinearSystem(A={"-a(1)": 1}, B={"b(1)": 1}, C=1, tables={"a": ([0, 2], [1, 3]), "b": ([0, 2], [6, 6])})
    assert part.replaced(tables={"a": ([0, 2], [3, 3])}).steady_state([1]) == pytest.approx([2])


@pytest.mark.parametrize(
    ("alarm", "expected"), [("m[0].y > 0.5", 1), ("floor(3.5*m[0].y)", 3), ("sign(m[1].y - 1)", 1)]
)
def test_an_output_may_jump_on_the_way_to_rest(alarm, expected):
    assert three({"y": "m[0].y", "alarm": alarm}).steady_state([1]) == pytest.approx([1, expected])


def test_a_loop_through_a_mass_matrix_that_is_singular_without_a_zero_row():
    part = BilinearSystem(E=np.ones((2, 2)), A=-np.diag([1, 2]), B=[1, 0], C=[1, 0])
    with pytest.raises(PbmorError, match=r"the loop through m\.u1 is nonlinear"):
        connect({"m": part}, {"m.u1": "v - m.y1**3"}, ["v"])


def test_an_export_names_a_loop_within_one_model(tmp_path):
    law = {"law": "-z**3", "of": {"z": [0, 1]}, "into": [0, 1]}
    with pytest.raises(PbmorError, match="acts on a constraint"):
        BilinearSystem(E=np.diag([1, 0]), A=-np.eye(2), B=[1, 1], C=[0, 1], pointwise=[law]).export(tmp_path / "m.fmu")
