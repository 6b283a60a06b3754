"""Large structures, simulated in Krylov spaces."""

import numpy as np
import pytest
import scipy.sparse as sp
from literal import relative
from offset_models import laplacian, string

import pbmor
from pbmor.simulation import simulator
from pbmor.simulation.integrators import krylov
from pbmor.simulation.simulator import Simulator

TIMES, DRIVE = np.linspace(0, 3, 61), ["sin(9*t)*(t < 2)", "1 + cos(2*t)"]
N = 150


def only_in_krylov_spaces(monkeypatch):
    """The model of 2 N states counts as large, and gets no other integrator. Its projections stay smaller."""
    monkeypatch.setattr(simulator, "LARGE_ORDER", 2 * N)
    monkeypatch.setattr(krylov, "_CAPACITY", N - 1)
    others = Simulator._integrators
    monkeypatch.setattr(
        Simulator, "_integrators", lambda self: [self._by_krylov] if self._is_large_structure else others(self)
    )


@pytest.mark.parametrize(
    "changes",
    [{}, {"free": True}, {"x0": np.sin(np.linspace(0, 3, N)) / 9, "v0": np.linspace(0, 1, N), "f": np.ones(N) / N}],
    ids=["switched damper", "rigid mode", "offsets"],
)
def test_it_agrees_with_the_other_integrators(changes, monkeypatch):
    exact = string(N, **changes).simulate(DRIVE, TIMES, [[1], [1.7]], tolerance=1e-8)
    states = string(N, **changes).states(DRIVE, TIMES, 1.7, tolerance=1e-7)
    only_in_krylov_spaces(monkeypatch)
    assert relative(string(N, **changes).simulate(DRIVE, TIMES, [[1], [1.7]]), exact) < 1e-5
    assert relative(string(N, **changes).states(DRIVE, TIMES, 1.7, tolerance=1e-3), states) < 1e-3


def resonance(n=1500, mode=60):
    """A string that is pulled evenly, mostly by a constant force, and a little at the frequency of a high mode."""
    x = np.arange(1, n + 1) / (n + 1)
    shapes = np.sin(np.pi * np.outer(x, [1, mode]))
    squares = 4 * (n + 1) ** 2 * np.sin(np.pi * np.array([1, mode]) / (2 * n + 2)) ** 2
    K, w = (n + 1) ** 2 * sp.csr_array(laplacian(n)), np.sqrt(squares)
    system = pbmor.models.second_order(mass=sp.eye_array(n), stiffness=K, B=shapes, C=shapes.sum(axis=1) * 2 / (n + 1))
    exact = (1 - np.cos(w[0] * TIMES)) / w[0] ** 2 + (np.sin(w[1] * TIMES) / w[1] - TIMES * np.cos(w[1] * TIMES)) / (
        2 * w[1]
    )
    return system, [1, f"sin({w[1]}*t)"], exact


def test_a_large_structure_takes_one_factorisation(monkeypatch):
    system, inputs, exact = resonance()
    calls, factorize = [], krylov.MechanicalSolver.factorize_positions
    monkeypatch.setattr(
        krylov.MechanicalSolver, "factorize_positions", lambda *given: calls.append(given) or factorize(*given)
    )
    assert relative(system.simulate(inputs, TIMES)[:, 0], exact) < 1e-5
    assert sum(given[1].M.shape[0] == 1500 for given in calls) == 1


def test_what_does_not_fit_the_space_goes_to_the_other_integrators(monkeypatch):
    exact = string(N).simulate(DRIVE, TIMES, 1, tolerance=1e-7)
    monkeypatch.setattr(simulator, "LARGE_ORDER", 2 * N)
    monkeypatch.setattr(krylov, "_CAPACITY", 4)
    assert relative(string(N).simulate(DRIVE, TIMES, 1), exact) < 1e-5


def test_a_damper_that_no_load_reaches_in_a_krylov_space_is_found_by_the_residuals(monkeypatch):
    """The load is the first mode, which the stiffness and the mass keep to itself."""
    shape = np.sin(np.pi * np.arange(1, N + 1) / (N + 1))
    even = {"mass": sp.eye_array(N) / N, "B": np.c_[shape / N, 0 * shape]}
    exact = string(N, **even).simulate(DRIVE, TIMES, 1, tolerance=1e-8)
    only_in_krylov_spaces(monkeypatch)
    assert relative(string(N, **even).simulate(DRIVE, TIMES, 1), exact) < 1e-5
