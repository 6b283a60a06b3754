"""Matrix Market and MATLAB files at their edges, and damaged at random."""

import contextlib
import io
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import pbmor
from pbmor import PbmorError
from pbmor.io.formats.detect import read_matrices
from pbmor.io.formats.matrix_market import parse_matrix_market
from pbmor.io.formats.tables import parse_table
from pbmor.io.samples import read_inputs
from pbmor.linalg.arrays import dense

MODEL = {"A": -np.diag([1.0, 2]), "B": np.ones((2, 1)), "C": np.ones((1, 2))}


def market(text):
    return dense(parse_matrix_market(f"%%MatrixMarket matrix {text}"))


@pytest.mark.parametrize("storage", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("dtype", [float, np.int32, np.uint32, complex])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_what_scipy_writes_is_read(symmetry, dtype, storage):
    M = np.random.default_rng(0).integers(0, 4, (4, 4)).astype(dtype)
    M = {"general": M[:3], "symmetric": M + M.T, "skew-symmetric": 1.0 * M - M.T}[symmetry]
    scipy.io.mmwrite(file := io.BytesIO(), storage(M), symmetry=symmetry)
    assert np.array_equal(dense(parse_matrix_market(file.getvalue().decode())), M)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real general\n2 2 2\n1 1 1\n1 2.0 7", [[1, 7], [0, 0]]),
        ("coordinate real general\n1 2 2 % sizes\n\n1 1 1.5-100 % tiny\n1 2 2D1", [[1.5e-100, 20]]),
        ("coordinate real symmetric\n2 2 1\n1 2 3", [[0, 3], [3, 0]]),
        ("coordinate real general\n1 1 0", [[0]]),
        ("array real general\n3 1\n1 2 3", [[1], [2], [3]]),
    ],
)
def test_other_spellings(text, expected):
    assert market(text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real symmetric\n3 3\n1 2 3\n4 5\n6", "line 3: expected one entry of 1"),
        ("array real general\n2 2\n1 2\n3 4", "line 3"),
        ("coordinate real general\n2 2 2\n1 1 1\n1 1.5 7", "line 4: .* not an entry of a 2 x 2"),
        ("coordinate real general\n2 2 1\n0 0 1", "count from 1"),
        ("coordinate real general\n2 2 1\n1 1 1,5", "line 3"),
        ("coordinate pattern general\n2 2 1\n1 1 5", "line 3"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1", "declares 3 numbers but holds 6"),
        ("coordinate real symmetric\n2 3 0", "marked symmetric, but is 2 x 3"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1", "on its diagonal"),
        ("coordinate real\n1 1 0", "line 1"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(PbmorError, match=message):
        market(text)


def test_an_empty_matrix_is_named(tmp_path):
    (tmp_path / "m.A").write_text("%%MatrixMarket matrix array real general\n0 0\n")
    with pytest.raises(PbmorError, match="A is empty"):
        pbmor.load(tmp_path / "m.A")


def mutations(text, count):
    rng, pieces = np.random.default_rng(0), [*'0123456789 \n\t.,;-+eD%#"x', "", "99999999999", "nan", "\n\n"]
    for _ in range(count):
        characters = list(text)
        for position in rng.integers(len(text), size=rng.integers(1, 4)):
            characters[position] = rng.choice(pieces)
        yield "".join(characters)


def literal_entries(text):
    """The coordinate format by the book: nothing but blank lines and comments is skipped."""
    (rows, columns, count), *entries = filter(None, (line.partition("%")[0].split() for line in text.split("\n")))
    assert len(entries) == int(count)
    M = np.zeros((int(rows), int(columns)))
    for i, j, value in entries:
        assert float(i) >= 1 <= float(j)
        M[int(float(i)) - 1, int(float(j)) - 1] += float(value.replace("D", "e"))
    return M


def test_a_damaged_market_file_is_refused_or_read_as_it_stands():
    accepted = 0
    for body in mutations("3 4 4\n1 1 -2.5\n2 3 1e-2\n3 4 17\n3 1 0.25\n", 1500):
        try:
            matrix = market(f"coordinate real general\n{body}")
        except PbmorError:
            continue
        accepted += 1
        assert np.array_equal(matrix, literal_entries(body), equal_nan=True)
    assert accepted > 50


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (parse_matrix_market, "%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n"),
        (parse_matrix_market, "%%MatrixMarket matrix coordinate complex hermitian\n2 2 1\n2 1 1 0\n"),
        (parse_table, "Run 7\nt;u;note\n[s];[V];\n0;1,5;a\n1;2;\n"),
        (parse_table, ',t,"u"\n0,0,1.5\n1,0.25,-2\n'),
    ],
)
def test_damage_gives_a_clear_error_and_no_other(parse, text):
    refused = 0
    for damaged in mutations(text, 700):
        try:
            parse(damaged)
        except PbmorError:
            refused += 1
    assert 0 < refused < 700


@pytest.mark.parametrize(("text", "line"), [("a,b\nabout 0.5,1\n1,2\n", 2), ("0.5?,1\n1,2\n2,2\n", 1)])
def test_a_slip_in_the_first_row_is_no_header(text, line):
    with pytest.raises(PbmorError, match=f"line {line}, column 1"):
        parse_table(text)


def test_columns_are_reported_with_their_inputs(tmp_path):
    (tmp_path / "u.csv").write_text("t,fan,heater\n0,1,8\n5,1,8\n")
    assert read_inputs(["sin(t)", "u.csv"], tmp_path).assignments == [
        "u2 is the column 'fan' of u.csv",
        "u3 is the column 'heater' of u.csv",
    ]


def test_many_columns_take_one_line_if_they_have_their_inputs_names(tmp_path):
    names = [f"q{k}" for k in range(8)]
    (tmp_path / "u.csv").write_text(f"t,{','.join(names)}\n0{',1' * 8}\n5{',2' * 8}\n")
    assert read_inputs(["u.csv"], tmp_path, [f"{name} [W]" for name in names]).assignments == [
        "q0 [W] is the column 'q0' of u.csv, and 7 more are the columns of their names"
    ]
    assert len(read_inputs(["u.csv"], tmp_path).assignments) == 8


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def variable(matlab_class, *fields):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(fields))


def unreadable(name):
    """A 3 x 3 matrix with one number."""
    return variable(6, element(5, struct.pack("<ii", 3, 3)), element(1, name), element(9, struct.pack("<d", 1)))


def mat_file(folder, variables, extra=b""):
    scipy.io.savemat(folder / "m.mat", variables)
    (folder / "m.mat").write_bytes((folder / "m.mat").read_bytes() + extra)
    return folder / "m.mat"


def test_an_unreadable_variable_matters_only_if_it_is_needed(tmp_path):
    assert pbmor.load(mat_file(tmp_path, MODEL, unreadable(b"mask"))).order == 2
    for name in "END":
        with pytest.raises(PbmorError, match=f"{name} cannot be read"):
            pbmor.load(mat_file(tmp_path, MODEL, unreadable(name.encode())))


@pytest.mark.parametrize(("kind", "command"), [("ss", "dssdata"), ("sparss", "sparssdata")])
def test_a_matlab_object_is_named_with_the_way_out(tmp_path, kind, command):
    message = f"sys is a MATLAB object of the class {kind}: .*{command}\\(sys\\)"
    opaque = variable(17, element(1, b"sys"), element(1, b"MCOS"), element(1, kind.encode()))
    with pytest.raises(PbmorError, match=message):
        pbmor.load(mat_file(tmp_path, {}, opaque))
    with h5py.File(tmp_path / "m.mat", "w") as file:
        file.create_dataset("sys", data=np.zeros((1, 6), np.uint32)).attrs["MATLAB_class"] = np.bytes_(kind)
    with pytest.raises(PbmorError, match=message):
        pbmor.load(tmp_path / "m.mat")


@pytest.mark.parametrize("empty", [np.empty((0, 0)), sp.csc_array((0, 0)), np.empty((0, 0), dtype=object)])
@pytest.mark.parametrize("description", ["", "E: E\nN: N\nD: D"])
def test_what_is_empty_is_absent(tmp_path, empty, description):
    mat_file(tmp_path, MODEL | dict.fromkeys("END", empty))
    (tmp_path / "m.yaml").write_text(f"matrices: m.mat\n{description}")
    system = pbmor.load(tmp_path / "m.yaml")
    assert (system.transfer_function([1]).item(), system.bilinear_inputs) == (pytest.approx(5 / 6), ())


def test_a_struct_array_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "m.mat", "w") as file:
        group = file.create_group("sys")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, M in MODEL.items():
            entries = [file.create_dataset(f"#refs#/{name}{k}", data=k * M.T) for k in (1, 2)]
            for entry in entries:
                entry.attrs["MATLAB_class"] = np.bytes_("double")
            group.create_dataset(name, data=[[entry.ref] for entry in entries], dtype=h5py.ref_dtype)
    (tmp_path / "m.yaml").write_text("matrices: m.mat\nA: sys(2).A\nB: sys(1).B\nC: sys(1).C")
    assert pbmor.load(tmp_path / "m.yaml").transfer_function([0]) == pytest.approx(0.75)


def test_a_cut_mat_file_never_loses_a_variable_in_silence(tmp_path):
    scipy.io.savemat(file := io.BytesIO(), MODEL, do_compression=True)
    counts = []
    for end in range(1, len(file.getvalue())):
        (tmp_path / "m.mat").write_bytes(file.getvalue()[:end])
        with contextlib.suppress(PbmorError):
            counts.append(len(read_matrices(tmp_path / "m.mat")))
    assert counts == [0, 1, 2]  # only a cut exactly between two variables cannot be seen
