import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import RandomSystem, as_dense, heat_rod, kronecker_gramian, relative, worst_output_error
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.analysis.gramians import lyapunov
from pbmor.models import advection_diffusion, rc_ladder


def strongly_bilinear(n=10, coupling=1.8):
    M = RandomSystem(n, coupling=coupling, seed=2).at([0.9, 0.4]) | {"D": np.zeros((2, 2))}
    return M, BilinearSystem(**M)


def kronecker_norm(M):
    return np.sqrt(np.trace(M["C"] @ kronecker_gramian(M) @ M["C"].T))


@pytest.fixture(params=["dense", "adi"])
def solver(request, monkeypatch):
    monkeypatch.setattr(lyapunov, "DENSE_LIMIT", 500 if request.param == "dense" else 0)


def test_norm_and_hankel_values_match_the_kronecker_solution(solver):
    M, fom = strongly_bilinear()
    assert fom.h2_norm() == pytest.approx(kronecker_norm(M), rel=1e-10)
    assert fom.h2_norm(terms=1) == pytest.approx(kronecker_norm(M | {"N": []}), rel=1e-10)
    assert fom.h2_norm(terms=1) < 0.9 * fom.h2_norm()
    squares = np.linalg.eigvals(kronecker_gramian(M) @ M["E"].T @ kronecker_gramian(M, True) @ M["E"])
    values = pbmor.reduce(fom, order=4, method="balanced").provenance["hankel_singular_values"]
    assert values == pytest.approx(np.sqrt(np.sort(squares.real)[::-1]), rel=1e-8)


def test_divergence_is_named_and_both_remedies_work(solver):
    M, fom = strongly_bilinear(coupling=8)
    with pytest.raises(PbmorError, match="diverges.*input_scale=.*terms="):
        fom.h2_norm()
    scaled = M | {"B": 0.1 * M["B"], "N": [0.1 * N for N in M["N"]]}
    assert fom.h2_norm(input_scale=0.1) == pytest.approx(kronecker_norm(scaled), rel=1e-10)
    first = kronecker_gramian(M | {"N": []})
    second = kronecker_norm(M | {"N": [], "B": np.hstack([N @ la.cholesky(first, lower=True) for N in M["N"]])})
    assert fom.h2_norm(terms=2) == pytest.approx(np.hypot(fom.h2_norm(terms=1), second), rel=1e-9)
    with pytest.warns(PbmorWarning, match="diverges.*scaled by"):
        assert pbmor.reduce(fom, order=4, method="balanced").provenance["input_scales"][0] < 1


def test_adi_copes_with_lightly_damped_modes(monkeypatch):
    A = sp.block_diag([[[-0.02 * k, k], [-k, -0.02 * k]] for k in range(1, 31)])
    fom = BilinearSystem(A=A, B=np.ones(60), C=np.arange(60))
    exact = fom.h2_norm()
    monkeypatch.setattr(lyapunov, "DENSE_LIMIT", 0)
    assert fom.h2_norm() == pytest.approx(exact, rel=1e-9)


def test_linear_systems_agree_with_pymor(solver):
    fom = heat_rod(60)
    M = as_dense(fom.matrices())
    theirs = LTIModel.from_matrices(M["A"], M["B"], M["C"], E=M["E"])
    rom = pbmor.reduce(fom, order=4, method="balanced")
    assert fom.h2_norm() == pytest.approx(theirs.h2_norm(), rel=1e-9)
    assert rom.provenance["hankel_singular_values"][:6] == pytest.approx(theirs.hsv()[:6], rel=1e-6)
    assert relative(rom.transfer_function([30j]), BTReductor(theirs).reduce(4).transfer_function.eval_tf(30j)) < 1e-7


def test_the_balanced_tolerance_bounds_a_linear_error():
    fom = heat_rod(60)
    rom = pbmor.reduce(fom, tolerance=1e-4, method="balanced")
    worst = max(la.norm(fom.transfer_function([s]) - rom.transfer_function([s]), 2) for s in 1j * np.logspace(-1, 5))
    assert 1e-6 < worst / rom.provenance["hankel_singular_values"][0] < 1e-4


@pytest.mark.parametrize("w", [1e2, 1e5, 1e7])
def test_uneven_units_change_nothing(w, solver):
    oscillator = BilinearSystem(A=[[0, 1], [-w * w, -0.02 * w]], B=[0, 1], C=[1, 0])
    assert oscillator.h2_norm() == pytest.approx((0.04 * w**3) ** -0.5, rel=1e-8, abs=0)
    modal = BilinearSystem(A=np.diag([-1, -2]), B=[w * w, 1], C=[1 / (w * w), 1])
    assert modal.h2_norm() == pytest.approx(np.sqrt(1 / 2 + 2 / 3 + 1 / 4), rel=1e-8)
    assert pbmor.reduce(modal, tolerance=1e-6, method="balanced").transfer_function([0]) == pytest.approx(1.5)


def test_uneven_units_leave_a_bilinear_norm_as_it_is():
    M, _ = strongly_bilinear()
    d = np.repeat([1, 1e6], 5)
    E, A, *N = (X * d / d[:, None] for X in (M["E"], M["A"], *M["N"]))
    uneven = BilinearSystem(E=E, A=A, N=N, B=M["B"] / d[:, None], C=M["C"] * d)
    assert uneven.h2_norm() == pytest.approx(kronecker_norm(M), rel=1e-9)


def test_every_sample_weighs_the_same_in_a_global_basis():
    """At p = 0 a weak mode is all there is. At p = 1 two strong ones must not push it out."""
    B = {"1 - p": [1e-6, 0, 0], "p": [0, 1, 1]}
    C = {"1 - p": [1, 0, 0], "p": [0, 1, 1]}
    fom = BilinearSystem(A=np.diag([-1, -2, -5]), B=B, C=C, parameters={"p": (0, 1)})
    rom = pbmor.reduce(fom, order=2, method="balanced", samples=[0, 1])
    assert rom.transfer_function([0], 0) == pytest.approx(1e-6, rel=1e-6)


def test_an_infinite_norm_is_an_error():
    with pytest.raises(PbmorError, match="unstable"):
        BilinearSystem(A=1, B=1, C=1).h2_norm()
    with pytest.raises(PbmorError, match="D is not zero"):
        BilinearSystem(A=-1, B=1, C=1, D=1).h2_norm()


def optimality_residual(M, rom):
    """Wilson's conditions: the gradient of the squared H2 error by Ar, Nr, Br and Cr, relative to its parts."""
    R, n = as_dense(rom.matrices()), len(M["A"])
    error = {key: la.block_diag(M[key], R[key]) for key in "EA"}
    error |= {"B": np.vstack([M["B"], R["B"]]), "C": np.hstack([M["C"], -R["C"]])}
    error["N"] = [la.block_diag(*pair) for pair in zip(M["N"], R["N"], strict=True)]
    P, Q = kronecker_gramian(error)[:, n:], kronecker_gramian(error, True)[:, n:]
    pairs = [
        (Q[:n].T @ X @ P[:n], Q[n:].T @ Y @ P[n:]) for X, Y in zip([M["E"], *M["N"]], [R["E"], *R["N"]], strict=True)
    ]
    pairs += [(Q[:n].T @ M["B"], Q[n:].T @ R["B"]), (M["C"] @ P[:n], -R["C"] @ P[n:])]
    return max(relative(-reduced, full) for full, reduced in pairs)


def test_birka_meets_the_first_order_conditions():
    M, fom = strongly_bilinear()
    rom = pbmor.reduce(fom, order=3, method="birka", shift_tolerance=1e-10)
    assert rom.provenance["converged"]
    assert optimality_residual(M, rom) < 1e-8
    assert optimality_residual(M, pbmor.reduce(fom, order=3, method="balanced")) > 1e-4
    short, long = (pbmor.reduce(fom, order=3, method="birka", terms=terms) for terms in (2, 40))
    assert optimality_residual(M, long) < 1e-6 < 1e-4 < optimality_residual(M, short)


def test_birka_without_N_is_irka():
    fom = heat_rod(40)
    ours, linear = pbmor.reduce(fom, order=4, method="birka"), pbmor.interpolate(fom, irka_order=4)
    assert relative(ours.transfer_function([5j]), linear.transfer_function([5j])) < 1e-7


def test_unconverged_birka_says_so():
    with pytest.warns(PbmorWarning, match="B-IRKA did not converge in 3"):
        rom = pbmor.reduce(strongly_bilinear()[1], order=3, method="birka", max_iterations=3)
    assert not rom.provenance["converged"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:B-IRKA did not converge")
@pytest.mark.parametrize("method", ["balanced", "birka"])
@pytest.mark.parametrize(("model", "inputs"), [(rc_ladder, ["cos(4*t)"]), (advection_diffusion, ["t", 1, 1, 1])])
def test_one_global_basis_serves_the_whole_range(method, model, inputs):
    fom = model(15 if model is rc_ladder else 4)
    rom = pbmor.reduce(fom, order=12, method=method, samples=3, input_scale=0.15)
    assert worst_output_error(fom, rom, inputs, 1, fom.parameters.spread(8, seed=4)) < 2e-2
