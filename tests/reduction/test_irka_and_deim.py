import numpy as np
import pytest
import scipy.sparse as sp
from literal import as_dense, heat_rod, relative, worst_output_error
from pymor.algorithms.ei import deim, qdeim
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from pymor.vectorarrays.numpy import NumpyVectorSpace

import pbmor
from pbmor import PbmorWarning
from pbmor.models import advection_diffusion
from pbmor.reduction.h2.irka import first_guess, irka
from pbmor.reduction.hyper.deim import deim_rows, pod, qdeim_rows, source_errors, with_affine_source


def in_order(poles):
    return sorted(poles, key=lambda pole: (round(pole.imag, 3), pole.real))


def test_irka_agrees_with_pymor():
    """One input and output: pyMOR 2026.1 rescales tangential directions by columns, which moves its fixed point."""
    rod = heat_rod(40).matrices()
    at = pbmor.BilinearSystem(E=rod.E, A=rod.A, B=rod.B[:, 0], C=rod.C[1]).matrices()
    M, start = as_dense(at), first_guess(at, 4)
    reductor = IRKAReductor(LTIModel.from_matrices(M["A"], M["B"], M["C"], E=M["E"]))
    theirs = reductor.reduce({"sigma": start.shifts, "b": start.right, "c": start.left}, tol=1e-10, maxit=300)
    ours = irka(at, 4)
    assert ours.converged
    assert relative(in_order(ours.shifts), in_order(-theirs.poles())) < 1e-6


def test_irka_ends_at_the_mirrored_poles_of_its_interpolant():
    A = sp.block_diag([[[-0.3 * k, 3 * k], [-3 * k, -0.3 * k]] for k in range(1, 9)])
    rng = np.random.default_rng(0)
    fom = pbmor.BilinearSystem(A=A, B=rng.random((16, 2)), C=rng.random((3, 16)))
    rom = pbmor.interpolate(fom, irka_order=4, subsystems=1)
    M, shifts = as_dense(rom.matrices()), [complex(s) for s in rom.provenance["shifts"][0]]
    assert np.iscomplex(shifts).all()
    assert relative(in_order(shifts), in_order(-np.linalg.eigvals(np.linalg.solve(M["E"], M["A"])))) < 1e-6


def test_irka_ends_at_the_residue_directions_of_its_interpolant():
    """Complex poles and two inputs: only then does it matter which eigenvectors are conjugated."""
    rng = np.random.default_rng(0)
    A = sp.block_diag([[[-0.3 * k, 3 * k], [-3 * k, -0.3 * k]] for k in range(1, 9)])
    fom = pbmor.BilinearSystem(A=A, B=rng.random((16, 2)), C=rng.random((3, 16)))
    rom = pbmor.interpolate(fom, irka_order=4, subsystems=1)
    M = as_dense(rom.matrices())
    poles, modes = np.linalg.eig(np.linalg.solve(M["E"], M["A"]))
    for pole, b, c in zip(poles, np.linalg.solve(M["E"] @ modes, M["B"]), (M["C"] @ modes).T, strict=True):
        full, reduced = (model.transfer_function([-pole]) for model in (fom, rom))
        assert relative(reduced @ b, full @ b) < 1e-6
        assert relative(c @ reduced, c @ full) < 1e-6


def test_large_models_reach_the_same_shifts_in_fewer_iterations(monkeypatch):
    at = advection_diffusion(6).matrices([0.1, 0.25, 0.8, 1])
    plain = irka(at, 2)
    monkeypatch.setattr("pbmor.reduction.h2.irka.SURROGATE_ORDER", 0)
    quick = irka(at, 2)
    assert relative(quick.shifts, plain.shifts) < 1e-6
    assert quick.iterations < plain.iterations / 3


def test_unconverged_irka_says_so():
    with pytest.warns(PbmorWarning, match="did not converge in 2"):
        assert not irka(heat_rod(40).matrices(), 4, max_iterations=2).converged


def test_pod_and_row_selection():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((size, 8)))[0] for size in (50, 20))
    basis = pod(U * 10.0 ** -np.arange(8) @ V.T, 3e-6)
    assert np.abs(basis.T @ U[:, :6]) == pytest.approx(np.eye(6), abs=1e-8)
    vectors = NumpyVectorSpace.from_numpy(basis)
    assert list(deim_rows(basis)) == list(deim(vectors, pod=False)[0])
    assert list(qdeim_rows(basis)) == list(qdeim(vectors, pod=False)[0])


@pytest.mark.parametrize("selection", ["qdeim", "deim"])
def test_the_affine_source(selection):
    fom = advection_diffusion()
    points = fom.parameters.random(2000, np.random.default_rng(3))
    affine, coarse = (with_affine_source(fom, tolerance=tolerance, selection=selection) for tolerance in (1e-5, 1e-2))
    errors = source_errors(fom, affine, points)
    assert errors.max() < 5e-4 < source_errors(fom, coarse, points).max()
    assert relative(affine.matrices(points[0]).B[:, 3], fom.matrices(points[0]).B[:, 3]) == pytest.approx(errors[0])


def test_a_saved_rom_does_not_grow_with_the_mesh(tmp_path):
    sizes = []
    for cells in (8, 24):
        rom = pbmor.interpolate(advection_diffusion(cells), samples=1, shifts=[1, 9], projection="galerkin", order=8)
        rom.save(tmp_path / "rom.npz")
        sizes.append((tmp_path / "rom.npz").stat().st_size)
    assert sizes[1] < 1.15 * sizes[0]


def conduction(p, n=60):
    x = np.linspace(0, 1, n + 1)
    k = n * n * (0.2 + np.exp(-((x - p[0]) ** 2) / p[1]))
    return sp.diags_array([k[1:-1], -k[:-1] - k[1:], k[1:-1]], offsets=[-1, 0, 1])


RANGES = {"centre": (0.2, 0.8), "width": (0.1, 1, "log")}


@pytest.fixture(scope="module")
def approximation():
    return pbmor.matrix_deim(conduction, RANGES, tolerance=1e-6)


def test_matrix_deim_on_fresh_parameters(approximation, tmp_path):
    fom = pbmor.BilinearSystem(A=approximation, B=np.ones(60), C=np.arange(60), parameters=RANGES)
    points = fom.parameters.random(20, np.random.default_rng(5))
    errors = [relative(fom.matrices(p).A.toarray(), conduction(p).toarray()) for p in points]
    assert approximation.error / 30 < max(errors) < 1e-6
    slope = (conduction([0.5 + 1e-5, 0.3]) - conduction([0.5 - 1e-5, 0.3])).toarray() / 2e-5
    assert relative(fom.matrices([0.5, 0.3]).derivative(("centre",)).A.toarray(), slope) < 1e-4
    fom.save(tmp_path / "model.mat")
    assert (pbmor.load(tmp_path / "model.mat").matrices(points[0]).A != fom.matrices(points[0]).A).nnz == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["interpolation", "balanced", "birka", "auto"])
def test_any_method_reduces_a_matrix_deim_model(approximation, method):
    fom = pbmor.BilinearSystem(A=approximation, B=np.ones(60), C=np.arange(60), parameters=RANGES)
    options = {"tolerance": 1e-3} if method == "auto" else {"order": 6, "projection": "galerkin"}
    rom = pbmor.reduce(fom, method=method, **options)
    assert worst_output_error(fom, rom, [1], 1, [[0.3, 0.2], [0.7, 0.9]]) < 1e-2


def test_matrix_deim_admits_a_missed_tolerance():
    with pytest.warns(PbmorWarning, match="too rough"):
        assert pbmor.matrix_deim(lambda p: np.array([[1, abs(p[0])]]), {"p": (-1, 1)}).error > 1e-6
