import gzip
import json
import os

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from literal import RandomSystem, as_dense, kronecker_H, relative

import pbmor
from pbmor import PbmorError
from pbmor.models import advection_diffusion, rc_ladder

M = RandomSystem(5, inputs=2, outputs=3).at([1.0, 0.5]) | {"D": np.zeros((3, 2))}
PLAIN = {key: M[key] for key in "EABC"}


def assert_is_the_model(system, p=None):
    for shifts in ([1.0], [1.0, 2.0]):
        assert relative(system.transfer_function(shifts, p), kronecker_H(M, shifts)) < 1e-12


def cell(*entries):
    array = np.empty((1, len(entries)), dtype=object)
    for k, entry in enumerate(entries):
        array[0, k] = entry
    return array


def described(folder, text, **variables):
    scipy.io.savemat(folder / "m.mat", variables)
    (folder / "model.yaml").write_text("matrices: m.mat\n" + text)
    return pbmor.load(folder / "model.yaml")


@pytest.mark.parametrize(
    "N",
    [
        {"N": cell(*map(sp.csc_array, M["N"]))},
        {"N": np.dstack(M["N"])},
        {"N": np.array(M["N"])},
        {"N": sp.csc_array(np.hstack(M["N"]))},
        {"N1": M["N"][0], "N2": M["N"][1], "n": 5},
    ],
)
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_every_way_to_hold_N(tmp_path, N, case):
    scipy.io.savemat(tmp_path / "m.mat", {case(key): value for key, value in (PLAIN | N).items()})
    assert_is_the_model(pbmor.load(tmp_path / "m.mat"))


def test_npz_and_a_lone_struct(tmp_path):
    np.savez(tmp_path / "m.npz", **PLAIN, N=M["N"])
    scipy.io.savemat(tmp_path / "m.mat", {"sys": PLAIN | {"N": cell(*M["N"]), "D": [], "name": "rod"}})
    assert_is_the_model(pbmor.load(tmp_path / "m.npz"))
    assert_is_the_model(pbmor.load(tmp_path / "m.mat"))


def test_matlab_7_3(tmp_path):
    def put(group, name, value, kind="double"):
        if sp.issparse(value):
            node = group.create_group(name)
            node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        else:
            node = group.create_dataset(name, data=value.T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        struct, cells = file.create_group("sys"), file.create_group("#refs#")
        struct.attrs["MATLAB_class"] = np.bytes_("struct")
        for key in "EBC":
            put(struct, key, M[key])
        put(struct, "A", sp.csc_array(M["A"]))
        references = [[put(cells, f"c{j}", sp.csc_array(N)).ref for j, N in enumerate(M["N"])]]
        put(struct, "N", np.array(references, dtype=h5py.ref_dtype), "cell")
        struct.create_group("f").attrs["MATLAB_class"] = np.bytes_("function_handle")
    with (tmp_path / "m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_model(pbmor.load(tmp_path / "m.mat"))


def test_one_file_per_matrix_in_any_format(tmp_path):
    folder = tmp_path / "mod\u00e8le 1"
    folder.mkdir()
    with gzip.open(folder / "mass.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(M["E"]))
    with (folder / "model.A").open("wb") as file:
        scipy.io.mmwrite(file, M["A"])
    np.save(folder / "B.npy", M["B"])
    np.savetxt(folder / "c.csv", M["C"].T, delimiter=";")
    sp.save_npz(folder / "n1.npz", sp.csr_array(M["N"][0]))
    scipy.io.savemat(folder / "rest.mat", {"s": {"N": cell(0, M["N"][1])}, "other": 1})
    text = (
        "matrices:\n  E: mod\u00e8le 1/mass.mtx.gz\n  A: mod\u00e8le 1\\model.A\n  B: mod\u00e8le 1/B.npy\n"
        "  Ct: mod\u00e8le 1/c.csv\n  N1: mod\u00e8le 1/n1.npz\n  N2: mod\u00e8le 1/rest.mat:s.N{2}\nc: Ct'\n"
    )
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "model.yaml").write_text(text, encoding=encoding, newline="\r\n")
        assert_is_the_model(pbmor.load(tmp_path / "model.yaml"))
    (tmp_path / "model.yaml").write_text(text, encoding="cp1252")
    with pytest.warns(pbmor.PbmorWarning, match="read as Windows-1252"):
        assert_is_the_model(pbmor.load(tmp_path / "model.yaml"))


def test_a_matrix_market_set_with_symmetric_storage(tmp_path):
    header = "%%MatrixMarket matrix {}\r\n% remark\r\n\r\n"
    (tmp_path / "rod.A").write_text(header.format("coordinate real symmetric") + "2 2 3\n1 1 -2.0D+00\n2 1 +1\n2 2 -3")
    (tmp_path / "rod.B").write_text(header.format("array integer general") + "1 2\n1\n0\n")
    (tmp_path / "rod.C").write_text(header.format("coordinate pattern general") + "2 1 1\n2 1\n")
    assert pbmor.load(tmp_path / "rod.A").transfer_function([0]) == pytest.approx(1 / 5)


def test_integer_types_do_not_wrap_around(tmp_path):
    variables = {"K": np.array([[200, 0], [0, 100]], np.uint8), "B": np.array([True, True]), "C": np.int16([[1], [1]])}
    assert described(tmp_path, "A: -K - K\n", **variables).transfer_function([0]) == pytest.approx(1 / 400 + 1 / 200)


def test_formulas_as_people_write_them(tmp_path):
    text = (
        "parameters:\n  lambda: {range: [1e-6, 1e2], scale: log}\n  gamma: [0, exp(1)]\n  N0: {range: [-1, 1]}\n"
        "A: (A0 - lambda^2*(A1 + A0/2))*e^gamma + A1*N0/4\nN: [0, gamma*A1]\nC: B.T\n"
    )
    A0, A1 = M["A"], M["E"]
    at = as_dense(described(tmp_path, text, A0=A0, A1=A1, B=M["B"]).matrices([3, 0.5, 1]))
    assert relative(at["A"], (A0 - 9 * (A1 + A0 / 2)) * np.exp(0.5) + A1 / 4) < 1e-14
    assert relative(at["N"], [0 * A1, 0.5 * A1]) == 0
    assert np.array_equal(at["C"], M["B"].T)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A: A + 2*E", "unclear whether the variable E"),
        ("N: [B, 0]", "N: B has shape"),
        ("A: A*E", "A: .*not linear"),
        ("A: exp(A)", "not linear"),
        ("A: A + 1", "holds no matrix"),
        ("A: A + B", "B has shape \\(5, 2\\), but A has"),
        ("A: mu*A", "A: .*unknown name 'mu'"),
        ("A: broken", "A: broken holds NaN"),
        ("A: 9**9**9*A", "not a finite number"),
        ("A: cells", "cell array of 2"),
        ("A: cells{3}", "numbered 1 to 2"),
        ("B: C", "did you mean B.T"),
        ("N: [A]", "one per input"),
        ("N: cube", "unclear which axis"),
        ("A: A\nA: E", "line 3: the key 'A' is given twice"),
        ("paramters: {}", "did you mean 'parameters'"),
        ("parameters: {p: {range: [1]}}", "parameters.p.range"),
        ("A: [", "line 2: not valid YAML"),
        ("A: !!python/name:os.getcwd", "not valid YAML"),
        ("A: &loop [*loop]", "more than 100,000 values"),
    ],
)
def test_errors_name_the_file_the_key_and_the_cause(tmp_path, text, message):
    extra = {"broken": np.full((5, 5), np.nan), "cells": cell(M["A"], M["A"]), "cube": np.ones((5, 5, 5))}
    with pytest.raises(PbmorError, match=f"model.yaml: .*{message}"):
        described(tmp_path, text, **PLAIN, **extra)


def test_what_is_left_out_is_found_or_asked_for(tmp_path):
    N = cell(*M["N"])
    assert_is_the_model(described(tmp_path, "A: sys.A\nB: sys.B", sys=PLAIN | {"N": N}))
    assert_is_the_model(
        described(tmp_path, "A: half*K", sys={"A": 0, "B": M["B"], "C": M["C"]}, E=M["E"], N=N, K=2 * M["A"], half=0.5)
    )
    for text, extra in [("A: A + N1", {"N1": M["A"]}), ("parameters: {E: [1, 2]}", {}), ("", {"d": 2})]:
        with pytest.raises(PbmorError, match="unclear whether the variable"):
            described(tmp_path, text, **PLAIN, **extra)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "declares 3 numbers but holds 2"),
        ("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1.5e-", "truncated"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1", "both triangles"),
        ("% by hand\n%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5", "very start"),
        ("0,1\n0.5,0.25\n", "column numbers"),
        ("NA,NA,1\n0.5,0.25,0.1\n", "line 1, column 1"),
    ],
)
def test_text_matrices_are_never_misread(tmp_path, text, message):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(PbmorError, match=message):
        pbmor.load(tmp_path / "m.txt")


def test_saving_follows_links_and_replaces_only_files(tmp_path):
    (tmp_path / "link.npz").symlink_to("target.npz")
    rc_ladder(3).save(tmp_path / "link.npz")
    assert pbmor.load(tmp_path / "target.npz").order == 12
    os.mkfifo(tmp_path / "pipe.npz")
    with pytest.raises(PbmorError, match="not an ordinary file"):
        rc_ladder(3).save(tmp_path / "pipe.npz")


def test_a_missing_C_is_not_guessed(tmp_path):
    np.savez(tmp_path / "m.npz", A=M["A"], B=M["B"])
    with pytest.raises(PbmorError, match="m.npz: .*'C: B.T'"):
        pbmor.load(tmp_path / "m.npz")


def test_pickles_and_huge_headers_are_refused(tmp_path):
    np.savez(tmp_path / "m.npz", A=np.array([{}]))
    (tmp_path / "m.mtx").write_text("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n")
    for name, message in [("m.npz", "pickled"), ("m.mtx", "limits are"), ("absent.mat", "no such file")]:
        with pytest.raises(PbmorError, match=f"{name}: .*{message}"):
            pbmor.load(tmp_path / name)


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.npy", "m.mtx"])
@pytest.mark.parametrize("kept", [0.1, 0.6, 0.95])
def test_truncated_files(tmp_path, name, kept):
    writers = {
        "m.mat": lambda path: scipy.io.savemat(path, PLAIN),
        "m.npz": lambda path: np.savez(path, **PLAIN),
        "m.npy": lambda path: np.save(path, M["A"]),
        "m.mtx": lambda path: scipy.io.mmwrite(path, sp.coo_array(M["A"])),
    }
    writers[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(PbmorError, match=f"{name}: .*truncated"):
        pbmor.load(path)


def source_rom():
    return pbmor.interpolate(advection_diffusion(4), samples=2, projection="galerkin", order=7)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "make", [source_rom, lambda: advection_diffusion(4), lambda: rc_ladder(6), lambda: RandomSystem(5).system]
)
def test_saved_models_reproduce_their_outputs_exactly(tmp_path, make, suffix):
    system = make()
    system.save(tmp_path / f"saved{suffix}")
    loaded = pbmor.load(tmp_path / f"saved{suffix}")
    arguments = ["sin(3*t)"] * system.inputs, np.linspace(0, 1, 9), system.parameters.spread(3)
    assert np.array_equal(loaded.simulate(*arguments), system.simulate(*arguments))
    assert (dict(loaded.parameters), loaded.provenance) == (dict(system.parameters), system.provenance)
    assert type(loaded.own_solver) is type(system.own_solver)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_declared_use_survives_describing_and_saving(tmp_path, suffix):
    described(tmp_path, "input_range: [[0, 1], [-2, 3]]\ntime_scale: 7", **PLAIN).save(tmp_path / f"saved{suffix}")
    loaded = pbmor.load(tmp_path / f"saved{suffix}")
    assert (loaded.input_range.tolist(), loaded.time_scale) == ([[0, 1], [-2, 3]], 7)


def test_a_matlab_user_can_rebuild_the_model_as_the_docs_say(tmp_path):
    rom, p = source_rom(), {"p1": 0.3, "p2": 0.1, "p3": -0.4, "p4": 2.0}
    rom.save(tmp_path / "rom.mat")
    S, B = scipy.io.loadmat(tmp_path / "rom.mat"), 0
    for term in json.loads(S["pbmor"][0])["matrices"]["B"]["terms"]:
        theta = p["p1"]
        if "weights" in term:
            x, y = S[term["nodes"]].T
            theta = S[term["weights"]][:, 0] @ np.exp(-((x - p["p2"]) ** 2 + (y - p["p3"]) ** 2) / p["p4"])
        B = B + theta * S[term["matrix"]]
    assert relative(B, rom.matrices(p).B) < 1e-12
    assert np.array_equal(S["A"], rom.matrices(S["p"].ravel()).A)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "m.npz", pbmor=json.dumps({"format_version": 99}))
    with pytest.raises(PbmorError, match="format version is 99"):
        pbmor.load(tmp_path / "m.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, *_, **__):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "m.npz").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(PbmorError, match="m.npz: cannot write it: No space"):
        rc_ladder(3).save(tmp_path / "m.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
