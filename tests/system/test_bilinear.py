import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from literal import RandomSystem, derivative, gradient, heat_rod, hessian, kronecker_H, relative

from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.spectrum.poles import DENSE_LIMIT, rightmost_pole
from pbmor.system.evaluation import matrices

P = [0.9, 0.4]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("shifts", [[1.5], [2.0, 1 + 3j], [0.5, 2.0, 0.5], [1, 2, 3, 4]])
def test_transfer_functions_and_derivatives_match_the_kronecker_formula(shifts, sparse):
    model = RandomSystem(7, inputs=2, outputs=3, sparse=sparse)

    def by_p(p):
        return kronecker_H(model.at(p), shifts)

    expected = {
        None: by_p(P),
        "shifts": [derivative(lambda s: kronecker_H(model.at(P), s), shifts, e) for e in np.eye(len(shifts))],
        "jacobian": gradient(by_p, P),
        "hessian": hessian(by_p, P),
    }
    assert expected[None].shape == (3, 2 ** len(shifts))
    for kind, exact in expected.items():
        assert relative(model.system.transfer_function(shifts, P, derivative=kind), exact) < 1e-9


def test_each_shift_is_factorised_once(monkeypatch):
    calls, original = [], matrices.factorize
    monkeypatch.setattr(matrices, "factorize", lambda *given: calls.append(1) or original(*given))
    RandomSystem(6).system.transfer_function([1, 2, 1], P, derivative="hessian")
    assert len(calls) == 2


def test_parameters_by_name_or_in_order():
    model = RandomSystem(4)
    assert np.allclose(model.system.matrices({"b": 0.4, "a": 0.9}).N[1], model.at(P)["N"][1])
    with pytest.warns(PbmorWarning, match="a = 3 lies outside"):
        model.system.matrices([3, 0])
    for p, message in [(None, "2 parameter"), ({"a": 1}, "no value"), ([np.nan, 0], "finite"), ("ab", "real")]:
        with pytest.raises(PbmorError, match=message):
            model.system.matrices(p)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((3, 2))}, "A has shape"),
        ({"B": np.ones((2, 3))}, "did you mean B.T"),
        ({"C": np.ones(4)}, "C has shape"),
        ({"E": np.eye(2)}, "E has shape"),
        ({"N": [None, None]}, "one per input"),
        ({"A": {"q": np.eye(3)}}, "A: .*unknown name 'q'"),
        ({"A": np.full((3, 3), np.nan)}, "A holds NaN"),
        ({"B": 1j * np.ones(3)}, "complex"),
        ({"parameters": {"p": (0, 1, "log")}}, "positive range"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(PbmorError, match=message):
        BilinearSystem(**{"A": -np.eye(3), "B": np.ones(3), "C": np.ones(3)} | change)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_a_singular_shift_is_an_error(storage):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    system = BilinearSystem(A=storage(Q @ np.diag([-1.0, -2, -3, -4]) @ Q.T), B=np.ones(4), C=np.ones(4))
    with pytest.raises(PbmorError, match="s = -2.* is singular"):
        system.transfer_function([-2])
    assert np.isfinite(system.transfer_function([-2 + 1e-8]))


@pytest.mark.parametrize("lift", [0, 15, 2000])
def test_the_search_for_poles_finds_the_rightmost(lift):
    n = DENSE_LIMIT + 100
    at = heat_rod(n).matrices()
    cosine = np.cos(np.pi / (n + 1))
    exact = lift - 6 * n**2 * (1 - cosine) / (2 + cosine)
    pole = rightmost_pole(BilinearSystem(E=at.E, A=at.A + lift * at.E, B=at.B, C=at.C).matrices())
    assert pole == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("n", [50, DENSE_LIMIT + 100])
def test_a_constant_input_moves_the_poles(n):
    rod = heat_rod(n).matrices()
    at = BilinearSystem(E=rod.E, A=rod.A, N=[None, rod.E], B=rod.B, C=rod.C).matrices()
    assert rightmost_pole(at, np.array([3.0, 15.0])) == pytest.approx(rightmost_pole(at) + 15, rel=1e-6)


def test_ranges_mean_what_the_docs_say():
    system = BilinearSystem(A=-1, B=[[1, 1]], C=1, parameters={"k": (1, 100, "log")}, input_range=2)
    assert system.input_range.tolist() == [[-2, 2], [-2, 2]]
    assert system.parameters.centre() == pytest.approx([10])
    with pytest.warns(PbmorWarning, match="k = 0.5 lies outside"):
        system.matrices(0.5)


def test_the_library_loads_none_of_the_study_tools():
    code = "import sys, pbmor, pbmor.models; pbmor.load, pbmor.reduce; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "pbmor.reduction.pipeline" in loaded
    assert not {"snakemake", "mlflow", "matplotlib"} & set(loaded)
