"""H in saved models, descriptions and bare files."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from quadratic_models import random_quadratic

import pbmor
from pbmor.linalg.arrays import dense

LINEAR = {"A": -np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))}
H = np.array([[0, 2, 0, 0], [0, 0, 0, 3.0]])


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_model_keeps_H(tmp_path, suffix, sparse):
    system = random_quadratic(3, sparse=sparse)
    system.save(tmp_path / f"m{suffix}")
    assert np.array_equal(
        dense(pbmor.load(tmp_path / f"m{suffix}").matrices([1, 1]).H), dense(system.matrices([1, 1]).H)
    )


def test_earlier_releases_refuse_only_a_model_with_H(tmp_path):
    for terms, version in ((LINEAR, 1), (LINEAR | {"H": H}, 3)):
        pbmor.BilinearSystem(**terms).save(tmp_path / "m.npz")
        header = json.loads(str(np.load(tmp_path / "m.npz")["pbmor"]))
        assert (header["format_version"], "H" in header["matrices"]) == (version, version == 3)


@pytest.mark.parametrize("name", ["Q.mtx", "Q.txt"])
def test_a_description_gives_H_by_a_formula(tmp_path, name):
    np.savez(tmp_path / "m.npz", **LINEAR)
    scipy.io.mmwrite(tmp_path / "Q.mtx", sp.coo_array(H))
    (tmp_path / "Q.txt").write_text("1 2 2.0\n2 4 3.0\n")
    (tmp_path / "m.yaml").write_text(f"matrices: [m.npz, {name}]\nparameters: {{k: [1, 5]}}\nH: k*Q\n")
    assert np.array_equal(dense(pbmor.load(tmp_path / "m.yaml").matrices(2).H), 2 * H)


def test_a_variable_called_H_counts_only_if_it_has_the_shape(tmp_path):
    scipy.io.savemat(tmp_path / "quadratic.mat", LINEAR | {"H": sp.csc_array(H)})
    scipy.io.savemat(tmp_path / "linear.mat", LINEAR | {"H": np.ones((50, 1))})
    assert np.array_equal(dense(pbmor.load(tmp_path / "quadratic.mat").matrices().H), H)
    assert not pbmor.load(tmp_path / "linear.mat").H.terms
