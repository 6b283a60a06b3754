"""Systems with H (x kron x), against SciPy on literal Kronecker products and against closed forms."""

import functools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from literal import relative
from quadratic_models import random_quadratic, real_circuit, scipy_states

import pbmor
from pbmor.api.system import as_public
from pbmor.inputs.forcing import Forcing
from pbmor.models import burgers, rc_ladder
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.simulation.integrators import radau
from pbmor.simulation.integrators.lanes import rosenbrock
from pbmor.simulation.problem import BilinearProblem
from pbmor.simulation.runs import Runs, Status
from pbmor.simulation.simulator import Simulator

TIMES, P = np.linspace(0, 2, 41), [1.2, 0.4]
INPUTS = ["sin(3*t)", "1 - t"]


def u(t):
    return np.array([np.sin(3 * t), 1 - t])


def exact_outputs(system, p=P):
    at = system.matrices(p)
    return scipy_states(at, u, TIMES) @ at.C.T + u(TIMES).T @ at.D.T


@pytest.mark.parametrize("constant_mass", [False, True])
def test_the_dense_lanes_agree_with_scipy(constant_mass):
    system = random_quadratic(7, size=1)
    system = system.replaced(E=system.matrices(P).E, D=None) if constant_mass else system.replaced(D=None)
    response = Simulator(system).lanes.simulate(Runs.under(Forcing.of(INPUTS, TIMES, 1e-8), np.array([P])), 1e-8)
    assert response.status[0] == Status.OK
    assert relative(response.outputs[0], exact_outputs(system)) < 1e-8
    assert relative(response.outputs[0], exact_outputs(system.replaced(H=None))) > 1e-3


def test_the_general_integrator_agrees_with_scipy():
    system = random_quadratic(7, size=1, sparse=True).replaced(D=None)
    runs = Runs.under(Forcing.of(INPUTS, TIMES, 1e-7), np.array([P]))
    outputs = radau.simulate(functools.partial(BilinearProblem.at, system), runs, 1e-7).outputs[0]
    assert relative(outputs, exact_outputs(system)) < 1e-7


def test_with_a_start_and_a_source():
    system = random_quadratic(5, size=1).replaced(x0={"a": np.arange(5) / 5, "1": np.full(5, 0.2)}, f=np.ones(5))
    assert relative(system.simulate(INPUTS, TIMES, P, tolerance=1e-8), exact_outputs(system)) < 1e-8
    assert relative(system.states(INPUTS, TIMES, P, tolerance=1e-8), scipy_states(system.matrices(P), u, TIMES)) < 1e-8


def test_a_constraint_may_be_quadratic_in_the_other_states():
    """v' = -z + u and 0 = v^2 - z give v = tanh(t)."""
    terms = {"E": np.diag([1, 0]), "A": [[0, -1], [0, -1]], "B": [1, 0], "C": np.eye(2)}
    y = pbmor.BilinearSystem(**terms, H=[[0, 0, 0, 0], [1, 0, 0, 0]]).simulate([1], TIMES, tolerance=1e-7)
    assert relative(y, np.tanh(TIMES)[:, None] ** [1, 2]) < 1e-7
    with pytest.raises(pbmor.PbmorError, match="multiplies states without mass"):
        pbmor.BilinearSystem(**terms, H=[[0, 0, 0, 0], [0, 0, 0, 1]]).simulate([1], TIMES)


def test_blow_up_is_a_failed_sample():
    """x' = p x^2 + 1 gives tan(sqrt(p) t) / sqrt(p)."""
    system = pbmor.BilinearSystem(A=0, H={"p": 1}, B=1, C=1, parameters={"p": (0.1, 4)})
    with pytest.warns(pbmor.PbmorWarning, match="1 of 2 samples failed.*diverged"):
        y = system.simulate([1], TIMES, [[0.25], [4]])
    assert relative(y[0, :, 0], 2 * np.tan(TIMES / 2)) < 1e-5
    assert np.isnan(y[1]).all()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_the_lifted_ladder_is_the_real_circuit(tolerance):
    points = [0, 1, 12, 70]
    outputs = rc_ladder(60, form="quadratic").simulate(["3*exp(-t)"], TIMES, np.c_[points], tolerance=tolerance)
    for y, p in zip(outputs, points, strict=True):
        assert relative(y, real_circuit(60, lambda t: 3 * np.exp(-t), TIMES, p)) < tolerance


def test_the_states_of_a_large_model_keep_the_lifting():
    v, z = np.split(rc_ladder(300, form="quadratic").states([3], [0.5], 40, tolerance=1e-8)[0], 2)
    w = np.r_[v[0], v[:-1] - v[1:]]
    assert relative(z, np.expm1(40 * w) / 40 - w) < 1e-6


def test_burgers_converges_to_the_travelling_wave():
    """It solves the equation exactly, and is flat where the domain ends."""
    nu = 0.02

    def wave(x, t):
        return (1 - np.tanh((x - 0.2 - t / 2) / (4 * nu))) / 2

    def error(n):
        x = np.arange(1, n + 1) / n
        v = burgers(n).states([lambda t: wave(0, t)], [0.4], nu, tolerance=1e-8, x0=wave(x, 0))[0]
        return np.abs(v - wave(x, 0.4)).max()

    assert error(200) < 1e-3
    assert error(100) / error(200) == pytest.approx(4, rel=0.15)


def test_projection_is_the_literal_one():
    system, rng = random_quadratic(6, sparse=True), np.random.default_rng(0)
    V, W, z = rng.standard_normal((6, 3)), rng.standard_normal((6, 3)), rng.standard_normal(3)
    literal = W.T @ system.matrices(P).H @ np.kron(V, V)
    assert relative(as_public(project(system, V, W)).matrices(P).H @ np.kron(z, z), literal @ np.kron(z, z)) < 1e-13


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_nothing_has_the_size_of_the_order_squared(tmp_path, suffix):
    n = 60_000  # its square exceeds 32 bits
    V = np.random.default_rng(0).standard_normal((n, 3))
    tracemalloc.start()
    burgers(n).save(tmp_path / f"m{suffix}")
    H = as_public(project(pbmor.load(tmp_path / f"m{suffix}"), V, V)).matrices(0.1).H
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * n
    v = V[:, 0]  # convection moves energy, and only the boundaries change it
    assert H[0, 0] == pytest.approx(-(v[0] ** 3) / 6 - v[-1] ** 3 / 3, abs=1e-8)


@pytest.mark.parametrize("H", [np.ones((2, 2)), np.ones((4, 2)), sp.csr_array(np.ones((2, 3)))])
def test_a_wrong_shape_is_named(H):
    with pytest.raises(pbmor.PbmorError, match=r"H has shape .* must have shape \(2, 4\)"):
        pbmor.BilinearSystem(A=-np.eye(2), B=[1, 1], C=[1, 1], H=H)


@pytest.mark.parametrize("model", [rc_ladder(2), pbmor.models.second_order(mass=1, stiffness=1, B=1, C=1)])
def test_no_shortcut_outlives_a_new_H(model):
    n, p = model.order, model.parameters.centre()
    system = model.replaced(H=-np.eye(n, n * n))
    at = system.matrices(p)
    assert relative(system.simulate([1], TIMES, p), scipy_states(at, lambda t: np.ones(1), TIMES) @ at.C.T) < 1e-5


def test_a_second_pass_that_does_not_know_the_size_to_come_starts_again(monkeypatch):
    """The input starts like t^4, so at first it is nothing but the rounding of its polynomial."""
    fom, times = pbmor.models.burgers(100), np.linspace(0, 2, 21)
    V = np.linalg.svd(fom.states(["t < 1"], np.linspace(0, 2, 99), 0.05).T)[0][:, :14]
    run = ["sin(1.43*t^2)^2"], times, 0.99
    alone = project(fom, V, V)
    expected = as_public(alone).simulate(*run, tolerance=1e-6)
    monkeypatch.setattr(rosenbrock, "_PAIRED_WORK", 0)
    calls, call = [], rosenbrock.call
    monkeypatch.setattr(rosenbrock, "call", lambda *given: calls.append(call(*given)) or calls[-1])
    assert as_public(alone.replaced()).simulate(*run, tolerance=1e-6) == pytest.approx(expected, abs=1e-6)
    assert sum(calls) < 2000
