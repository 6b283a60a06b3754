import threading

import numpy as np
import pytest
import scipy.sparse as sp
from cubes import cube, superlu_response
from literal import heat_rod, relative

from pbmor import PbmorError
from pbmor.linalg import dissection, lu, metis
from pbmor.linalg.dissection import dissection_of
from pbmor.linalg.iterative import Iterative, by_diagonal
from pbmor.linalg.large import factor_bytes, large_solver
from pbmor.linalg.multifrontal import Cholesky, FrontalLU
from pbmor.linalg.solvers import factorize
from pbmor.system.evaluation.factorisation_costs import dissection_for


def pencil(flow, s):
    at = cube(flow).matrices(1)
    return sp.csr_array(s * at.E - at.A)


def assert_solves(solver, K, columns=(1, 3, 12)):
    for count in columns:
        X = np.random.default_rng(count).standard_normal((K.shape[0], count)).squeeze()
        assert relative(solver.solve(K @ X), X) < 1e-7
        assert relative(solver.solve(K.T @ (1j * X), transposed=True), 1j * X) < 1e-7


@pytest.mark.parametrize(
    ("flow", "s", "kind"), [(0, 1, Cholesky), (0, -30, FrontalLU), (5, 1, FrontalLU), (5, 1 + 9j, FrontalLU)]
)
def test_the_factorisation_follows_the_structure(flow, s, kind):
    K = pencil(flow, s)
    solver = large_solver(K, dissection_of(K), "K")
    assert type(solver) is kind
    assert_solves(solver, K)


@pytest.mark.parametrize("share", [pytest.param(0.7, id="single precision"), pytest.param(0.45, id="multigrid")])
@pytest.mark.parametrize(("flow", "s"), [(0, 1), (5, 1), (5, 1 + 9j)])
def test_factors_that_do_not_fit_give_way_to_iterations(flow, s, share, monkeypatch):
    K = pencil(flow, s)
    needed = factor_bytes(dissection_of(K), symmetric=not flow, is_complex=np.iscomplexobj(K))
    monkeypatch.setenv("PBMOR_MEMORY_GB", str(share * needed / 0.3e9))
    solver = large_solver(K, dissection_of(K), "K")
    assert type(solver) is Iterative
    assert_solves(solver, K, columns=[2])


def test_pivots_outside_a_front_are_left_to_superlu():
    K = pencil(0, 1)[np.roll(np.arange(cube().order), 1500)]
    solver = large_solver(K, dissection_of(K), "K")
    assert type(solver) is lu.LU
    assert_solves(solver, K, columns=[1])


def test_fronts_serve_any_pattern():
    """Parts that do not touch, a state that touches all of a part, and states that touch nothing."""
    rng = np.random.default_rng(0)
    part = sp.random_array((300, 300), density=0.01, rng=rng).tolil()
    part[7] = rng.random(300) / 10
    K = sp.block_diag([part, sp.csr_array((5, 5)), part.T], format="csr") + 9 * sp.eye_array(605)
    assert_solves(FrontalLU(K, dissection_of(K), np.float64), K)
    assert_solves(Cholesky(K + K.T, dissection_of(K)), K + K.T)


def test_a_thin_model_is_left_to_superlu():
    K = sp.csr_array(heat_rod(3000).matrices().E)
    solver = large_solver(K, dissection_of(K), "K")
    assert type(solver) is lu.LU
    assert_solves(solver, K)


def test_one_analysis_serves_every_shift_and_copy(monkeypatch):
    fom = cube(5)
    analysis = dissection_for(fom)
    monkeypatch.setattr(dissection, "Dissection", None)
    copy = fom.replaced(time_scale=7)
    assert dissection_for(copy) is analysis
    assert relative(copy.transfer_function([2 + 1j], 0.5), superlu_response(fom, 2 + 1j, 0.5)) < 1e-10


def test_a_long_ordering_is_the_same_in_its_own_process(monkeypatch):
    pattern = dissection_for(cube()).pattern
    here = metis.metis_order(pattern)
    monkeypatch.setattr(metis, "_LONG_CALL", 0)
    assert np.array_equal(metis.metis_order(pattern), here)


def test_a_singular_shift_is_named():
    with pytest.raises(PbmorError, match="s = 0 .* is singular"):
        cube(cooling=0).transfer_function([0], 1)


def test_an_iteration_that_does_not_converge_is_an_error():
    K = pencil(0, 1)
    with pytest.raises(PbmorError, match="with K did not converge in 3 steps"):
        Iterative(K, by_diagonal(K), "K", symmetric=True, steps=3).solve(np.arange(K.shape[0], dtype=float))


@pytest.mark.parametrize(("given", "message"), [("0.001", "needs about .* GB of memory"), ("much", "PBMOR_MEMORY_GB")])
def test_too_little_memory_is_an_error(given, message, monkeypatch):
    monkeypatch.setenv("PBMOR_MEMORY_GB", given)
    with pytest.raises(PbmorError, match=message):
        cube().transfer_function([1], 1)


def test_cheap_factors_are_made_on_the_thread_that_will_free_them(monkeypatch):
    """On any other, SciPy would leave their memory allocated."""
    threads, splu = [], lu.splu
    monkeypatch.setattr(
        lu, "splu", lambda *args, **more: threads.append(threading.current_thread()) or splu(*args, **more)
    )
    T = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(60, 60))
    factorize(sp.csr_array(sp.kronsum(T, T)), "K")
    assert threads == [threading.current_thread()]
