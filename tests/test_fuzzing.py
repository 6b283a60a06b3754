"""A few hundred damaged files of each kind, and the cases in which longer runs of fuzzing.py have found a fault."""

import json
import struct
import zipfile

import fuzzing
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import pbmor
from pbmor import PbmorError
from pbmor.io.formats.deck import read_deck
from pbmor.io.formats.detect import read_matrices
from pbmor.io.formats.tables import read_table
from pbmor.io.log_times import times_of
from pbmor.io.yaml_files import parse_yaml

DIGITS = "1" * 100_000 + "x"


@pytest.mark.parametrize("target", fuzzing.TARGETS)
def test_damage_ends_in_a_result_or_a_clear_error(target, tmp_path):
    for seed in range(200):
        fuzzing.run(target, seed, tmp_path)


@pytest.mark.parametrize("target", fuzzing.TARGETS)
@pytest.mark.filterwarnings("ignore:.*could also list a sparse matrix")
def test_the_samples_are_sound_until_they_are_damaged(target, tmp_path, monkeypatch):
    """Else the fuzzing would never get past the first check."""
    monkeypatch.setattr(fuzzing, "damaged_text", lambda text, _: text)
    monkeypatch.setattr(fuzzing, "damaged_value", lambda value, _: value)
    for seed in range(20):
        fuzzing.TARGETS[target](fuzzing.random.Random(seed), tmp_path)


def test_a_long_run_of_digits_is_only_text(tmp_path):
    """Patterns that could split it in many ways once took minutes over it."""
    assert parse_yaml(f"a: {DIGITS}") == {"a": DIGITS}
    for text in (f"t,u\n0,{DIGITS}\n1,1\n", f"t u\n0:0 {DIGITS}\n0:1 1\n"):
        with pytest.raises(PbmorError):
            pbmor.BilinearSystem(A=-1, B=1, C=1).simulate(
                [read_table(fuzzing.written(tmp_path / "a.csv", text)).values], [1]
            )
    with pytest.raises(PbmorError):
        read_matrices(fuzzing.written(tmp_path / "a.txt", f"title\n{DIGITS}\n"))


@pytest.mark.parametrize(
    ("start", "later"), [("0", "7" * 5000), ("0:00", "7" * 5000 + ":00")], ids=["a row's number", "a clock"]
)
def test_more_digits_than_python_converts(start, later, tmp_path):
    path = fuzzing.written(tmp_path / "a.csv", f't,u\n{start},"1"\n{later},"2"\n')
    with pytest.raises(PbmorError):
        times_of(read_table(path, is_log=True, names=["u"]), ["u"])


def test_aliases_count_by_their_length():
    with pytest.raises(PbmorError, match="with its aliases expanded"):
        parse_yaml(f"a: [&a '{'1+' * 1000}1'{', *a' * 20_000}]")


def test_a_billion_periods_are_refused():
    with pytest.raises(PbmorError, match=r"about 2.0e\+09 polynomial pieces"):
        pbmor.BilinearSystem(A=-1, B=1, C=1).simulate(["mod(t, 1e-9) < 5e-10"], [1])


def test_a_deck_may_generate_a_set_far_beyond_its_nodes(tmp_path):
    text = fuzzing.DECK.replace("1, 4, 1", f"1, {10**17}, 2").replace("\n5, 2\n", f"\n{'7' * 5000}, 2\n")
    assert read_deck(fuzzing.written(tmp_path / "a.inp", text)).held[2] == set(range(1, 13, 2))


def with_shape(path, variables, old, new):
    scipy.io.savemat(path, variables)
    path.write_bytes(path.read_bytes().replace(struct.pack("<4i", 5, 8, *old), struct.pack("<4i", 5, 8, *new), 1))


def nested(depth):
    value = np.eye(2)
    for _ in range(depth):
        value = {"inner": value}
    return value


def sparse_in_hdf5(path):
    with h5py.File(path, "w") as file:
        group = file.create_group("A")
        group.attrs.update({"MATLAB_class": b"double", "MATLAB_sparse": 10**12})
        group["jc"] = np.zeros(3, int)


def array_without_its_numbers(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})


def saved_with(path, change):
    pbmor.BilinearSystem(A=-1, B=1, C=1).save(path)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"pbmor": change(json.loads(str(arrays["pbmor"])))})


def of_order(n):
    def change(header):
        for name, entry in header["matrices"].items():
            entry.update(terms=[], sparse=False, shape={"B": [n, 1], "C": [1, n], "D": [1, 1]}.get(name, [n, n]))
        return json.dumps(header)

    return change


CLAIMS = {
    "sparse.mat": (lambda path: with_shape(path, {"A": sp.eye_array(3).tocsc()}, (3, 3), (2 * 10**9, 3)), "the limit"),
    "cells.mat": (
        lambda path: with_shape(path, {"N": np.array([[1, "a", 2]], object)}, (1, 3), (40_000, 40_000)),
        "declares",
    ),
    "deep.mat": (lambda path: scipy.io.savemat(path, {"A": nested(60)}, do_compression=True), "nested more than"),
    "hdf5.mat": (sparse_in_hdf5, "the limit"),
    "sparse.npz": (
        lambda path: np.savez(path, format="coo", shape=[10**12] * 2, data=[1], row=[0], col=[0]),
        "the limit",
    ),
    "dense.npz": (array_without_its_numbers, "does not hold so many"),
    "huge.npz": (lambda path: saved_with(path, of_order(10**12)), "the limit"),
    "empty.npz": (lambda path: saved_with(path, of_order(10**5)), "holds none"),
    "deep.npz": (lambda path: saved_with(path, lambda _: "[" * 100_000), "nested more than"),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_small_file_that_claims_much_is_refused(name, tmp_path):
    write, message = CLAIMS[name]
    write(tmp_path / name)
    with pytest.raises(PbmorError, match=f"{name}: .*{message}"):
        pbmor.load(tmp_path / name)
