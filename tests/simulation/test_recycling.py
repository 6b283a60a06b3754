import numpy as np
import pytest
import scipy.linalg as la
from cubes import cube
from literal import as_dense, relative, scipy_outputs

from pbmor.simulation import simulator
from pbmor.simulation.integrators import recycling
from pbmor.system.evaluation import solver_cache

TIMES = np.linspace(0, 2, 41)
INPUTS = ["cos(5*t)", "2 + 2*sin(3*t)"]


@pytest.fixture
def small(monkeypatch):
    """A cube that SciPy can integrate, treated as a costly one."""
    monkeypatch.setattr(simulator, "has_costly_solves", lambda system: True)
    monkeypatch.setattr(solver_cache, "solvers_that_fit", lambda system: 4)
    return cube(flow=8, side=5)


def error(fom, tolerance):
    exact = scipy_outputs(
        as_dense(fom.matrices(0.3)), lambda t: np.array([np.cos(5 * t), 2 + 2 * np.sin(3 * t)]), TIMES
    )
    return relative(fom.simulate(INPUTS, TIMES, 0.3, tolerance=tolerance), exact)


@pytest.mark.parametrize(("tolerance", "capacity"), [(1e-3, 120), (1e-7, 120), (1e-5, 25)])
def test_it_meets_the_tolerance_also_when_the_span_overflows(small, tolerance, capacity, monkeypatch):
    monkeypatch.setattr(recycling, "_CAPACITY", capacity)
    assert error(small, tolerance) < tolerance


def test_without_the_full_residual_it_would_not(small, monkeypatch):
    monkeypatch.setattr(recycling, "_SOLVE_SHARE", 1e9)
    assert error(small, 1e-5) > 1e-2


def test_a_sample_does_not_depend_on_its_batch(small):
    assert np.array_equal(small.simulate(INPUTS, TIMES, [[3], [0.5]])[1], small.simulate(INPUTS, TIMES, 0.5))


@pytest.mark.slow
def test_samples_share_their_factorisations(monkeypatch):
    fom, shifts, factorize = cube(), [], recycling.Matrices.factorize
    monkeypatch.setattr(recycling.Matrices, "factorize", lambda at, s, u=None: shifts.append(s) or factorize(at, s, u))
    y = fom.simulate([1, 0], TIMES, [[0.8], [1.2], [1]])[-1]
    assert len(shifts) <= 6
    M = as_dense(fom.matrices(1))
    rates, modes = la.eigh(-M["A"], M["E"])
    exact = (-np.expm1(-np.outer(TIMES, rates)) / rates * (modes.T @ M["B"][:, 0])) @ (M["C"] @ modes).T
    assert relative(y, exact) < 1e-5
