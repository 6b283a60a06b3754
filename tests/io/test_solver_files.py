import struct
from pathlib import Path

import control
import meshio
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse as sp
from literal import relative
from offset_models import dense

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.io.formats.detect import read_matrices
from pbmor.io.variables import Variables

EXPORTED = Path(__file__).with_name("exported")
K = np.array([[4, -1.5, 0, 0], [-1.5, 3, -1, 0], [0, -1, 5, -2], [0, 0, -2, 2.5]])
FIRST_ORDER = "A: -K\nB: {at: [1]}\nC: {at: [4]}\n"


def described(folder, text, **files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "model.yaml").write_text(f"matrices: [{', '.join(files)}]\n{text}")
    return pbmor.load(folder / "model.yaml")


def triplets(matrix, first=1, line="{} {} {!r}"):
    entries = sp.coo_array(matrix)
    rows = zip(entries.row + first, entries.col + first, entries.data.tolist(), strict=True)
    return "".join(line.format(*row) + "\n" for row in rows)


def ansys_text(matrix, rhs):
    """One number on each line, as HBMAT writes them."""
    lower = sp.csc_array(np.tril(matrix))
    counts = [len(lower.indptr), lower.nnz, lower.nnz, len(rhs)]
    lines = [
        "Stiffness matrix from a FULL file",
        "".join(f"{count:14}" for count in [sum(counts), *counts]),
        f"RSA{'':11}" + "".join(f"{size:14}" for size in (*lower.shape, lower.nnz, 0)),
        f"{'(I14)':16}{'(I14)':16}{'(d25.15)':20}{'(d25.15)':20}",
        f"F{'':13}{1:14}{len(rhs):14}",
        *(f"{index + 1:14}" for index in (*lower.indptr, *lower.indices)),
        *(f"{value:25.15E}".replace("E", "D") for value in (*lower.data, *rhs)),
    ]
    return "\r\n".join(lines) + "\r\n"


def test_harwell_boeing_as_ansys_writes_it(tmp_path):
    text = ansys_text(K, [1, 0, -2.5, 0])
    at = described(tmp_path, "A: -K\nB: K.rhs\nC: K.rhs.T", K=text).matrices()
    assert np.array_equal(dense(at.A), -K)
    assert at.B[:, 0].tolist() == at.C[0].tolist() == [1, 0, -2.5, 0]
    with pytest.raises(PbmorError, match="K: it declares 4 numbers of the right-hand side but holds 3"):
        described(tmp_path, FIRST_ORDER, K=text[:-27])


def test_harwell_boeing_from_scipy_and_with_fields_that_touch(tmp_path):
    matrix = sp.random_array((30, 30), density=0.2, rng=0, format="csc")
    scipy.io.hb_write(tmp_path / "m.rua", matrix)
    assert relative(dense(read_matrices(tmp_path / "m.rua")), dense(matrix)) < 1e-15
    (tmp_path / "m.rb").write_text(
        "title\n 3 1 1 1\nrua 2 2 3 0\n(3I1) (3I1) (3E8.1)\n134\n122\n-1.0E+00-2.0E+00-3.0E+00\n"
    )
    assert dense(read_matrices(tmp_path / "m.rb")).tolist() == [[-1, 0], [-2, -3]]


@pytest.mark.parametrize("index", ["i", "q"])
def test_petsc(tmp_path, index):
    matrix = sp.csr_array(np.triu(K))
    numbers = [1211216, 4, 4, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices]
    data = struct.pack(f">{len(numbers)}{index}{matrix.nnz}d", *numbers, *matrix.data)
    data += struct.pack(f">2{index}4d", 1211214, 4, 1, 2, 3, 4)
    at = described(tmp_path, "A: -m{1}\nB: m{2}\nC: m{2}", m=data).matrices()
    assert np.array_equal(dense(at.A), -np.triu(K))
    assert at.B[:, 0].tolist() == [1, 2, 3, 4]
    with pytest.raises(PbmorError, match="truncated"):
        described(tmp_path, "", m=data[:-3])


def test_text_that_octave_wrote():
    at, variables = pbmor.load(EXPORTED / "octave.txt").matrices(), Variables(read_matrices(EXPORTED / "octave.txt"))
    assert dense(at.A).tolist() == [[-2, 1, 0], [1, -3, 0.5], [0, 1, -4]]
    assert np.array_equal(dense(at.E), 2 * np.eye(3))
    assert np.array_equal(dense(at.N[1]), np.diag([1, 2, 3]))
    assert (at.B.tolist(), at.C.tolist()) == ([[1, 0], [0, 2], [3, 0]], [[1, 2, 3]])
    assert (variables["s.k"].tolist(), variables["r(2).a"].tolist()) == ([[1, 2], [3, 4]], [[1.5, 2]])
    assert np.array_equal(variables["T"], np.arange(1, 13).reshape((2, 3, 2), order="F"))
    assert (variables["note"], variables["z"].item(), variables["last"].item()) == ("two words", 1 + 2j, 7)


@pytest.mark.parametrize(
    "text",
    [
        triplets(K),
        triplets(K, first=0),
        "row,col,value\n" + triplets(K, line="{},{},{!r}"),
        triplets(K, line="{:.7e} {:.7e} {:e}"),
    ],
)
def test_rows_columns_and_values(tmp_path, text):
    assert np.array_equal(dense(described(tmp_path, FIRST_ORDER, K=text).matrices().A), -K)


def test_one_triangle_is_never_guessed_at(tmp_path):
    half = triplets(np.triu(K))
    with pytest.raises(PbmorError, match="only one triangle"):
        described(tmp_path, FIRST_ORDER, K=half)
    for stated, meant in (("symmetric", K), ("{K: triplets}", np.triu(K))):
        assert np.array_equal(dense(described(tmp_path, f"{FIRST_ORDER}format: {stated}", K=half).matrices().A), -meant)


def test_where_both_readings_fit_it_says_so(tmp_path):
    files, text = {"A": triplets(-K), "B": "1 1 5\n2 1 6\n3 2 7\n4 2 8\n"}, "C: {at: [1]}\n"
    with pytest.warns(PbmorWarning, match="B is read as a table of 4 x 3, but could also"):
        assert described(tmp_path, text, **files).inputs == 3
    assert described(tmp_path, text + "format: {B: table}", **files).inputs == 3
    assert described(tmp_path, text + "format: {B: triplets}", **files).matrices().B.T.tolist() == [
        [5, 6, 0, 0],
        [0, 0, 7, 8],
    ]


def test_abaqus_files_share_one_numbering(tmp_path):
    labels = ["-1,2", "3,1", "3,2", "10,1"]

    def five_columns(matrix):
        return "".join(f"{labels[i]}, {labels[j]},  {matrix[i, j]:.15e}\n" for i, j in np.argwhere(np.tril(matrix)))

    mass, text = np.diag([1.0, 0, 2, 3]), "mass: M\nstiffness: K\nB: {at: [[3, 2]]}\nC: {at: [[10, 1]]}"
    system = described(tmp_path, text, K=five_columns(K), M=five_columns(mass))
    assert system.frequency_response([2]).item() == pytest.approx(np.linalg.inv(K - 4 * mass)[3, 2])
    with pytest.raises(PbmorError, match="B: at: node 3 has no unknown in the direction 3"):
        described(tmp_path, text.replace("3, 2", "3, 3"), K=five_columns(K), M=five_columns(mass))


def test_offsets_in_a_description_are_never_taken_unasked(tmp_path):
    np.savez(tmp_path / "m.npz", A=-K, B=np.ones(4), C=np.ones(4), f=np.arange(4))
    with pytest.warns(PbmorWarning, match="the variable f is not used"):
        assert not pbmor.load(tmp_path / "m.npz").matrices().f.any()
    (tmp_path / "m.yaml").write_text("matrices: m.npz\nparameters: {T0: [0, 30]}\nf: 2*f\nx0: T0 + 1 + f/2")
    at = pbmor.load(tmp_path / "m.yaml").matrices(20)
    assert (at.f.tolist(), at.x0.tolist()) == ([0, 2, 4, 6], [21, 21.5, 22, 22.5])


@pytest.mark.parametrize("in_struct", [False, True])
def test_comsol_variables(tmp_path, in_struct):
    state = {"Mc": sp.csc_array([[2.0]]), "MA": sp.csc_array([[-4.0]]), "MB": 6, "C": 1, "D": 1, "x0": 5, "Null": 1}
    scipy.io.savemat(tmp_path / "m.mat", {"M": state} if in_struct else state)
    assert pbmor.load(tmp_path / "m.mat").simulate([1], [1]).item() == pytest.approx(2.5 + 3.5 * np.exp(-2), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("file.full", b"d\0\0\0\0\0\0\x80\4\0\0\0" * 9, "ANSYS.*HBMAT"),
        ("job.sim", b"\1\0\2\3" * 9, "Abaqus.*MATRIX OUTPUT"),
        ("m.mph", b"PK\3\4", "COMSOL.*mphstate"),
        ("m.bin", b"Octave-1-L\0", "save -v7"),
        ("m.pch", b"$ punch\nDMIG    KAAX           0       6", "Nastran"),
    ],
)
def test_a_known_format_is_named(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(PbmorError, match=advice):
        pbmor.load(tmp_path / name)


def test_models_of_scipy_and_python_control():
    for model in (
        scipy.signal.lti([1, 3], [1, 2, 5]),
        control.tf([1, 3], [1, 2, 5]),
        control.ss(control.tf([1, 3], [1, 2, 5])),
    ):
        assert pbmor.convert(model).frequency_response([2]).item() == pytest.approx((2j + 3) / (4j + 1))
    for model in (scipy.signal.dlti([1], [1, 0.5]), control.tf([1], [1, 0.5], 0.1)):
        with pytest.raises(PbmorError, match="discrete time"):
            pbmor.convert(model)


def test_models_of_pymor():
    from pymor.models.iosys import LTIModel, SecondOrderModel
    from pymor.operators.numpy import NumpyMatrixOperator as Operator
    from pymor.parameters.functionals import ExpressionParameterFunctional, ProjectionParameterFunctional

    B, C = np.eye(4)[:, :2], np.ones((1, 4))
    A = Operator(-K) * ProjectionParameterFunctional("mu", 2, 1)
    A += Operator(-np.eye(4)) * ExpressionParameterFunctional("exp(mu[0]) * k[0]", {"mu": 2, "k": 1})
    model = LTIModel(A, Operator(B), Operator(C))
    system = pbmor.convert(model, parameters=dict.fromkeys(["mu_0", "mu_1", "k"], (0, 9)))
    assert (
        relative(
            system.transfer_function([2j], [1, 2, 3]), model.transfer_function.eval_tf(2j, mu={"mu": [1, 2], "k": 3})
        )
        < 1e-12
    )
    with pytest.raises(PbmorError, match="keeps no ranges"):
        pbmor.convert(model)
    structure = SecondOrderModel.from_matrices(np.eye(4), K / 9, sp.csc_matrix(K), B, C, 2 * C)
    assert pbmor.convert(structure).is_second_order
    assert (
        relative(
            pbmor.convert(structure).transfer_function([2j]),
            (1 + 4j) * C @ np.linalg.solve(K + 2j * K / 9 - 4 * np.eye(4), B),
        )
        < 1e-12
    )


@pytest.mark.parametrize("vector", ["0 0 1", "1 0 0", "1 1 1", "2,1,7", "1 1 1 1 1"])
def test_a_short_vector_is_no_list_of_entries(tmp_path, vector):
    numbers = [float(word) for word in vector.replace(",", " ").split()]
    A = "\n".join(" ".join(map(str, row)) for row in -np.eye(len(numbers)))
    at = described(tmp_path, "x0: B", A=A, B=vector, C=vector).matrices()
    assert at.B[:, 0].tolist() == at.C[0].tolist() == at.x0.tolist() == numbers


def test_a_part_of_a_matrix_goes_by_the_numbering_of_the_whole(tmp_path):
    corner = np.diag([0, 0, 10, 10])
    text = FIRST_ORDER.replace("-K", "-K - P")
    assert np.array_equal(
        dense(described(tmp_path, text, K=triplets(K, 0), P=triplets(corner, 0)).matrices().A), -K - corner
    )
    whole = "".join(f"{node},1, {node},1, 1.5\n" for node in range(1, 5))
    A = described(tmp_path, text, K=whole, P="4,1, 3,1, 0.5\n3,1, 4,1, -0.5\n").matrices().A
    assert (A[3, 2], A[2, 3], A[1, 0]) == (-0.5, 0.5, 0)


def test_a_first_line_of_sizes_is_no_entry(tmp_path):
    assert np.array_equal(dense(described(tmp_path, FIRST_ORDER, K="4 4 10\n" + triplets(K)).matrices().A), -K)


def test_files_may_count_from_zero_and_from_one(tmp_path):
    at = described(tmp_path, FIRST_ORDER + "E: M", K=triplets(K), M=triplets(2 * np.eye(4), first=0)).matrices()
    assert np.array_equal(dense(at.A), -K)
    assert np.array_equal(dense(at.E), 2 * np.eye(4))


def test_a_table_of_whole_numbers_stays_a_table(tmp_path):
    table = "50 50 0\n0 0 0\n0 0 0\n0 0 1\n"
    assert described(tmp_path, "A: -K\nC: B.T", K=triplets(K), B=table).matrices().B[:, 1].tolist() == [50, 0, 0, 0]
    with pytest.raises(PbmorError, match="did you mean C.T"):
        described(tmp_path, "A: -K\nC: B", K=triplets(K), B="1 0 0\n0 1 0\n0 0 1\n0 0 0\n")


def test_an_abaqus_load_goes_by_node(tmp_path):
    whole = "".join(f"{node},{dof}, {node},{dof}, 1.5\n" for node in (1, 3) for dof in (1, 2))
    load, text = "** loads\n*CLOAD, REAL\n3, 1, 5.0\n", "A: -K\nB: a_LOAD1\nC: {at: [1]}"
    assert described(tmp_path, text, K=whole, **{"a_LOAD1.mtx": load}).matrices().B[:, 0].tolist() == [0, 0, 5, 0]
    with pytest.raises(PbmorError, match="may list nodes and dofs, or rows and columns"):
        described(tmp_path, text.replace("a_LOAD1", "F"), K=whole, F="3, 1, 5.0\n")


def test_a_field_goes_by_node_numbers_through_saving_and_a_first_order_reduction(tmp_path):
    """The unknowns are those of the nodes 9, 7, 5, 3, which lie at x = 9, 7, 5, 3."""
    nodes = "".join(f"{k}, {k}, 0, 0\n" for k in (5, 3, 9, 7))
    (tmp_path / "m.inp").write_text(f"*NODE\n{nodes}*ELEMENT, TYPE=T3D2\n1, 3, 5\n2, 5, 7\n3, 7, 9\n")
    (tmp_path / "m.mapping").write_text(
        "Matrix Eqn  Node  DOF\n" + "".join(f"{k + 1} {9 - 2 * k} UX\n" for k in range(4))
    )
    text = "dofs: m.mapping\nmass: M\ndamping: K\nstiffness: K\nB: {at: [[3, 1]]}\nC: B.T"
    fom = described(tmp_path, text, K=triplets(K), M=triplets(np.diag([1.0, 2, 3, 0])) + "1 1 0\n")
    with pytest.warns(PbmorWarning, match="of first order"):
        pbmor.interpolate(fom, shifts=[0], projection="right", field=True).save(tmp_path / "rom.npz")
    rom = pbmor.load(tmp_path / "rom.npz")
    at = rom.matrices()
    rom.write_field(tmp_path / "f.xdmf", -np.linalg.solve(at.A, at.B).T, [0], mesh=tmp_path / "m.inp")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "f.xdmf") as reader:
        points, written = reader.read_points_cells()[0], reader.read_data(0)[1]
    assert written["displacement"][np.argsort(-points[:, 0])] == pytest.approx(np.linalg.inv(K)[3], rel=1e-6)
