"""The numbering of finite element programs. Shells and beams are compared with CalculiX's own static step."""

import shutil
import subprocess

import meshio
import numpy as np
import pytest
from written_fields import read_field

import pbmor
from pbmor import PbmorError

STEEL = "*MATERIAL, NAME=STEEL\n*ELASTIC\n210e9, 0.3\n*DENSITY\n7850\n"


def loaded(folder, description, **files):
    for name, text in files.items():
        (folder / name).write_text(text)
    (folder / "m.yaml").write_text(description)
    return pbmor.load(folder / "m.yaml")


def listed(keyword, rows):
    return f"*{keyword}\n" + "".join(", ".join(map(str, row)) + "\n" for row in rows)


def beam(kind, supports):
    """The nodes 1 to 9 lie along x."""
    step = int(kind[2])
    elements = [(k, *range(k, k + step + 1)) for k in range(1, 9, step)]
    return (
        listed("NODE, NSET=NALL", [(k + 1, k / 8, 0, 0) for k in range(9)])
        + listed(f"ELEMENT, TYPE={kind}, ELSET=EALL", elements)
        + f"{STEEL}*BEAM SECTION, ELSET=EALL, MATERIAL=STEEL, SECTION=RECT\n0.04, 0.03\n0, 1, 0\n"
        + f"*NSET, NSET=ROOT\n1\n*NSET, NSET=TIP\n9\n*BOUNDARY\n{supports}"
    )


def shell(kind, supports):
    """Three rows of nine nodes. The first row is as in `beam`."""
    corners = {"S4": [(0, 1, 10, 9), (9, 10, 19, 18)], "S6": [(0, 2, 20, 1, 11, 10), (0, 20, 18, 10, 19, 9)]}
    patterns = corners.get(kind, [(0, 2, 20, 18, 1, 11, 19, 9)])
    elements = [np.add(one, first) for first in range(1, 9, 1 if kind == "S4" else 2) for one in patterns]
    return (
        listed("NODE, NSET=NALL", [(k, (k - 1) % 9 / 8, (k - 1) // 9 / 10, 0) for k in np.unique(elements)])
        + listed(f"ELEMENT, TYPE={kind}, ELSET=EALL", [(k, *one) for k, one in enumerate(elements, 1)])
        + f"{STEEL}*SHELL SECTION, ELSET=EALL, MATERIAL=STEEL\n0.01\n"
        + f"*NSET, NSET=ROOT, GENERATE\n1, 19, 9\n*NSET, NSET=TIP\n9, 27\n*BOUNDARY\n{supports}"
    )


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("supports", ["ROOT, 1, 6\n", "ROOT, 1, 4\nTIP, 2, 3\n"], ids=["clamped", "hinged"])
@pytest.mark.parametrize("kind", ["B31", "B32", "B32R", "S4", "S6", "S8"])
@pytest.mark.parametrize("direction", [1, 3])
def test_shells_and_beams_deflect_as_in_calculix(tmp_path, kind, supports, direction):
    if kind[0] == "S":
        supports = supports.replace("1, 4", "1, 3")
    deck = (beam if kind[0] == "B" else shell)(kind, supports)
    steps = {
        "m": "*FREQUENCY, SOLVER=MATRIXSTORAGE",
        "static": f"*STATIC\n*CLOAD\n5, {direction}, 1.\n*NODE PRINT, NSET=NALL\nU",
    }
    for name, step in steps.items():
        (tmp_path / f"{name}.inp").write_text(f"{deck}*STEP\n{step}\n*END STEP\n")
        subprocess.run(["ccx", name], cwd=tmp_path, check=True, capture_output=True)
    printed = np.loadtxt(tmp_path / "static.dat", skiprows=2)[:, 1:]
    # At a quadratic shell's corner, CalculiX spreads a force unevenly over three points, which dents it differently.
    tolerance = 2e-5 if kind not in ("S6", "S8") else 2e-3 if direction == 1 else 2e-4

    text = "matrices: {K: m.sti, M: m.mas}\ndofs: m.dof\nmesh: m.inp\nmass: M\nstiffness: K\n"
    text += f"B: {{at: [[5, {direction}]]}}\nC: {{at: [[5, {direction}], [4, {direction}]]}}"
    loaded(tmp_path, text).save(tmp_path / "m.npz")
    at = (system := pbmor.load(tmp_path / "m.npz")).matrices()
    assert system.transfer_function([0])[:, 0] == pytest.approx(printed[[4, 3], direction - 1], rel=tolerance, abs=0)
    system.write_field(tmp_path / "f.xdmf", -np.linalg.solve(at.A.toarray(), at.B).T, [0])
    assert (
        np.abs(read_field(tmp_path / "f.xdmf")[2]["displacement"] - printed).max() < tolerance * np.abs(printed).max()
    )


@pytest.mark.parametrize(
    ("rows", "weights"), [(2, [0.5, 0.5]), (3, [1 / 3] * 3), (4, [0.25] * 4), (8, [0.25] * 4 + [0] * 4)]
)
def test_a_force_on_a_section_is_shared_by_its_faces_or_corners(tmp_path, rows, weights):
    np.save(tmp_path / "K.npy", np.eye(2 * rows))
    system = loaded(tmp_path, "matrices: K.npy\ndofs: d\nA: -K\nB: {at: [[9, 3]]}\nC: B.T", d="9.1\n9.3\n" * rows)
    assert system.matrices().B.reshape(-1, 2).T.tolist() == [[0] * rows, weights]


@pytest.mark.parametrize(
    "section", ["1 2 3 1 2", "1 1 3 1 2 3 3", "1 2 1 2 3 1 2 3 1 2 3"], ids=["held shell", "plane frame", "guided beam"]
)
def test_a_section_that_a_support_has_taken_apart_is_refused(tmp_path, section):
    np.save(tmp_path / "K.npy", np.eye(len(section.split())))
    dofs = "".join(f"9.{direction}\n" for direction in section.split())
    with pytest.raises(PbmorError, match="eliminated a part of node 9 in the direction 3; it may be held"):
        loaded(tmp_path, "matrices: K.npy\ndofs: d\nA: -K\nB: {at: [[9, 3]]}\nC: B.T", d=dofs)


def test_an_axisymmetric_model_of_calculix_is_only_a_wedge(tmp_path):
    np.save(tmp_path / "K.npy", np.eye(3))
    deck = "*NODE\n1, 1, 0\n2, 2, 0\n3, 1, 1\n*ELEMENT, TYPE=CAX3\n1, 1, 2, 3\n"
    text = "matrices: K.npy\ndofs: d\nmesh: m.inp\nA: -K\nB: {at: [[2, 2]]}\nC: B.T"
    with pytest.warns(pbmor.PbmorWarning, match="divide a force on the whole ring by 180"):
        loaded(tmp_path, text, d="2.1\n2.2\n2.3\n", **{"m.inp": deck})


BY_ROW = "".join(f"{k} {k}  2.0e+00\n" for k in range(1, 5))
BY_NODE = "".join(f"{label}, {label},  2.0e+00\n" for label in ("-1,1", "-1,2", "3,1", "3,2"))
REAL = "** Assembled nodal loads\n*CLOAD, REAL\n"


def with_load(folder, K, name, load):
    return loaded(folder, f"matrices: {{K: K, F: {name}}}\nA: -K\nB: F\nC: F.T", K=K, **{name: load}).matrices()


@pytest.mark.parametrize(
    ("K", "name", "load", "columns"),
    [
        (BY_ROW, "job_LOAD1.mtx", f"{REAL}1 5\n2 6\n3 7\n4 8\n", [[5, 6, 7, 8]]),
        (BY_ROW, "force.txt", f"{REAL}3  1.5e+01\n", [[0, 0, 15, 0]]),
        (BY_ROW, "job_LOAD2.mtx", "2 6\n4 8\n", [[0, 6, 0, 8]]),
        (BY_ROW, "job_LOAD1.mtx", "2 1 6\n4 1 8\n", [[0, 6, 0, 8]]),
        (BY_ROW, "F", f"{REAL}1 5\n*CLOAD, IMAGINARY\n1 0.\n{REAL}2 6\n", [[5, 0, 0, 0], [0, 6, 0, 0]]),
        (BY_NODE, "job_LOAD1.mtx", f"{REAL}-1,2,  5.0\n3,1,  7.0\n", [[0, 5, 7, 0]]),
        (BY_NODE, "job_LOAD1.mtx", "-1,2,  5.0\n", [[0, 5, 0, 0]]),
    ],
)
def test_an_abaqus_load_is_one_column_for_each_case(tmp_path, K, name, load, columns):
    at = with_load(tmp_path, K, name, load)
    assert at.B.T.tolist() == at.C.tolist() == columns


@pytest.mark.parametrize(
    ("K", "load", "message"),
    [
        (BY_ROW, "5 1.0\n", "row 5, but there are 4"),
        (BY_ROW, "3, 2, 1.0\n", "export all in one FORMAT"),
        (BY_NODE, "3 1.0\n", "export all in one FORMAT"),
        (BY_NODE, "4, 1, 1.0\n", "node 4, dof 1, which no matrix has"),
        (BY_ROW, "1 1.0\n*CLOAD, IMAGINARY\n1 2.0\n", "imaginary part"),
        (BY_ROW, "", "expected loads"),
    ],
)
def test_a_load_that_does_not_fit_is_refused(tmp_path, K, load, message):
    with pytest.raises(PbmorError, match=message):
        with_load(tmp_path, K, "job_LOAD1.mtx", REAL + load)


def ansys_model(folder, labels, places):
    rows = [f"{k + 1:14}{k // len(labels) + 1:14}    {label}\n" for k, label in enumerate(2 * labels)]
    np.save(folder / "K.npy", np.eye(len(rows)))
    meshio.Mesh(np.eye(2, 3), [("line", [[0, 1]])]).write(folder / "m.vtu")
    text = f"matrices: K.npy\ndofs: k.mapping\nmesh: m.vtu\nA: -K\nB: {{at: {places}}}\nC: B.T"
    return loaded(folder, text, **{"k.mapping": "    Matrix Eqn          Node    DOF\n" + "".join(rows)})


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_each_scalar_field_of_ansys_keeps_its_own_values(tmp_path, suffix):
    system = ansys_model(tmp_path, ["VOLT", "TEMP", "TE2"], "[[2, 11], [2, VOLT], [1, te2], [1, TEMP]]")
    assert system.matrices().B.argmax(axis=0).tolist() == [4, 3, 2, 1]
    system.save(tmp_path / f"m{suffix}")
    pbmor.load(tmp_path / f"m{suffix}").write_field(tmp_path / "f.xdmf", [[5, 300, 1, 6, 310, 2]], [0])
    fields = {name: values.tolist() for name, values in read_field(tmp_path / "f.xdmf")[2].items()}
    assert fields == {"state": [300, 310], "VOLT": [5, 6], "TE2": [1, 2]}


def test_11_stands_for_the_only_scalar_field(tmp_path):
    assert ansys_model(tmp_path, ["UX", "VOLT"], "[[2, 11]]").matrices().B.argmax() == 3
    with pytest.raises(PbmorError, match="no unknown in the direction 11"):
        ansys_model(tmp_path, ["PRES", "VOLT"], "[[2, 11]]")
    with pytest.raises(PbmorError, match="no unknown in the direction TEMP"):
        ansys_model(tmp_path, ["VOLT"], "[[2, TEMP]]")
