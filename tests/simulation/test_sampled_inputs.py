"""Sampled inputs through the propagator's precomputed steps, against SciPy from sample to sample."""

import functools
import itertools

import numpy as np
import pytest
import scipy.linalg as la
from literal import RandomSystem, relative
from machines import Motor
from offset_models import literal_outputs, with_massless_nodes
from scipy.integrate import solve_ivp
from scipy.signal import lsim

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.integrators.propagator import costs, integrator, march, plan
from pbmor.simulation.runs import Confirmation
from pbmor.simulation.simulator import Simulator

COUNT = 300
RNG = np.random.default_rng
KNOTS = {
    "even": np.arange(COUNT) / 10,
    "coarse": np.arange(COUNT) * 5.0,
    "jittered": np.r_[0, np.cumsum(RNG(1).uniform(0.09, 0.11, COUNT - 1))],
    "uneven": np.r_[0, np.cumsum(10 ** RNG(2).uniform(-5, 0, COUNT - 1))],
    "held": (np.arange(COUNT // 2 + 1) / 5).repeat(2)[1:-1],
}
MATRICES = {
    "stiff": -np.diag(np.geomspace(0.1, 1e7, 4)),
    "defective": np.eye(4, k=1) - 0.5 * np.eye(4),
    "poles at zero": np.eye(4, k=1),
    "ringing": la.block_diag([[0, 900], [-900, 0]], [[-0.1, 7], [-7, -0.1]]),
}


@pytest.fixture(autouse=True)
def stretches(monkeypatch):
    """Only the propagator may simulate. This lists the stretches that it takes."""
    taken, take = [], march.March._take
    monkeypatch.setattr(Simulator, "_integrators", lambda self: [self._by_propagator])
    monkeypatch.setattr(march.March, "_take", lambda self, one, most: taken.append(one) or take(self, one, most))
    return taken


@pytest.fixture
def polynomials_only(monkeypatch):
    """For so short a log, series or held stretches would be cheaper."""
    monkeypatch.setattr(costs, "of_series", lambda sizes, steps, reach: 1.0 * (reach > steps / 8))
    monkeypatch.setattr(plan, "ladders_for", lambda _: 1e9)
    monkeypatch.setattr(integrator, "_PATIENCE", np.inf)


def noise(knots, seed=0, low=0.0, high=1.0):
    """Levels are held where the knots come in pairs."""
    values = RNG(seed).uniform(low, high, len(knots))
    return values[::2].repeat(2) if knots[1] == knots[2] else values


def piece_by_piece(advance, order, knots, values, times):
    """The states at the times. `advance` takes a state, a duration, and the inputs at its start and their slopes."""
    x, states = np.zeros(order), {0.0: np.zeros(order)}
    for k in np.flatnonzero(np.diff(knots)):
        slopes = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
        ends = np.unique(np.r_[knots[k : k + 2], times[(times > knots[k]) & (times < knots[k + 1])]])
        for start, stop in itertools.pairwise(ends):
            states[stop] = x = advance(x, stop - start, values[k] + (start - knots[k]) * slopes, slopes)
    return np.array([states[t] for t in times])


def by_expm(A, b):
    M = la.block_diag(A, [[0, 1], [0, 0]])
    M[: len(A), len(A)] = b
    return lambda x, h, u, slope: (la.expm(h * M) @ np.r_[x, u, slope])[: len(A)]


def by_scipy(A, N, B):
    def advance(x, h, u, slopes):
        def jacobian(t, _):
            return A + np.tensordot(u + t * slopes, N, axes=1)

        def rate(t, x):
            return jacobian(t, x) @ x + B @ (u + t * slopes)

        return solve_ivp(rate, (0, h), x, "LSODA", jac=jacobian, rtol=1e-11, atol=1e-14).y[:, -1]

    return advance


@pytest.mark.parametrize("outputs", ["at the samples", "between them"])
@pytest.mark.parametrize("knots", KNOTS)
@pytest.mark.parametrize("matrix", MATRICES)
def test_with_a_constant_A_the_steps_are_exact(matrix, knots, outputs):
    A, knots = MATRICES[matrix], KNOTS[knots]
    times = knots if outputs == "at the samples" else np.sort(RNG(3).uniform(0, knots[-1], 70))
    values = noise(knots, low=-1)
    y = BilinearSystem(A=A, B=np.ones(4), C=np.eye(4)).simulate([(knots, values)], times, tolerance=1e-3)
    assert relative(y, piece_by_piece(by_expm(A, 1), 4, knots, values, times)) < 2e-8


@pytest.mark.parametrize("count", [2, 77, 2049, 9000])
def test_blocks_of_equal_steps_agree_with_scipy(count, monkeypatch):
    """One gap in the log, and outputs that begin late, break the blocks up."""
    monkeypatch.setattr(costs, "of_block_step", lambda *_: 0.0)
    calls, in_blocks = [], march.in_blocks
    monkeypatch.setattr(march, "in_blocks", lambda *a: calls.append(1) or in_blocks(*a))
    at, t = RandomSystem(6, outputs=3).at([1, 0]), np.arange(count) / 50
    A, B, u = la.solve(at["E"], at["A"]), la.solve(at["E"], at["B"]), RNG(0).random((count, 2))
    is_kept = np.arange(count) != 4000
    u = np.column_stack([np.interp(t, t[is_kept], column[is_kept]) for column in u.T])
    exact = lsim((A, B, at["C"], np.zeros((3, 2))), u, t)[1]
    rows = np.flatnonzero(is_kept)[count // 3 :: 1 + count % 2]
    y = BilinearSystem(A=A, B=B, C=at["C"]).simulate([(t[is_kept], column[is_kept]) for column in u.T], t[rows])
    assert relative(y, exact[rows]) < 1e-12
    assert len(calls) == 1 + (count > 4000)


@functools.cache
def two_fans(knots, fastest):
    """A model with two inputs in N, a log, and its exact outputs at the samples and between them."""
    knots, rng = KNOTS[knots], RNG(4)
    A, factors = -np.diag(np.geomspace(0.2, fastest, 5)), rng.standard_normal((2, 5, 5))
    N = np.array([np.zeros((5, 5)), *(-0.05 * factors @ factors.mT)])
    B, C = rng.standard_normal((5, 3)), rng.standard_normal((2, 5))
    values = np.column_stack([noise(knots, seed) for seed in range(3)])
    times = np.union1d(knots, rng.uniform(0, knots[-1], 9))
    exact = piece_by_piece(by_scipy(A, N, B), 5, knots, values, times) @ C.T
    return BilinearSystem(A=A, N=list(N), B=B, C=C), [(knots, column) for column in values.T], times, exact


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("knots", ["even", "jittered", "uneven", "held"])
def test_polynomial_steps_meet_the_tolerance(knots, tolerance, polynomials_only, stretches):
    system, inputs, times, exact = two_fans(knots, 1e4)
    assert relative(system.simulate(inputs, times, tolerance=tolerance), exact) < tolerance
    assert stretches[-1].terms.size > stretches[-1].crude_terms.size > 1


def test_only_the_crude_run_shows_that_a_polynomial_has_too_few_terms(polynomials_only, monkeypatch, stretches):
    system, inputs, times, exact = two_fans("even", 1e4)
    monkeypatch.setattr(integrator, "_ACCURACIES", (3e5, 3))
    assert relative(system.simulate(inputs, times, tolerance=1e-7), exact) < 1e-7
    assert len(stretches) == 2
    monkeypatch.setattr(Confirmation, "holds", lambda *_: np.array([True]))
    assert relative(system.simulate(inputs, times, tolerance=1e-7), exact) > 1e-6


@pytest.mark.parametrize("knots", ["even", "coarse", "uneven"])
def test_a_short_log_goes_by_series(knots, stretches, monkeypatch):
    monkeypatch.setattr(costs, "of_ladder", lambda *_: 1e-1)
    system, inputs, times, exact = two_fans(knots, 20)
    assert relative(system.simulate(inputs, times), exact) < 1e-7
    assert not any(len(one.rung_lengths) for one in stretches)


def test_a_fan_that_is_switched_gets_an_exact_step_for_each_level(stretches):
    """No polynomial could follow how a level changes the phase of so quick an oscillation."""
    A, N, knots = MATRICES["ringing"], 0.3 * MATRICES["ringing"], np.repeat([0, 9, 17, 30], 2)[1:-1]
    log, levels = KNOTS["even"], np.repeat([1.0, 0, 1], 2)
    system = BilinearSystem(A=A, N=[None, N], B=np.c_[np.ones(4), np.zeros(4)], C=np.eye(4))
    x, exact = np.zeros(4), []
    for k, (u, later) in enumerate(itertools.pairwise(noise(log))):
        exact.append(x := by_expm(A + (not 90 <= k < 170) * N, 1)(x, 0.1, u, 10 * (later - u)))
    assert relative(system.simulate([(log, noise(log)), (knots, levels)], log[1:]), exact) < 1e-9
    assert [one.is_held for one in stretches] == [True] * 3


def test_rare_abrupt_steps_do_not_burden_the_polynomial(stretches, monkeypatch):
    t = np.arange(20_000) / 100
    fan = np.sin(t / 9) ** 2 * (t % 40 < 20)
    system = two_fans("even", 1e4)[0]
    inputs = [(t, noise(t)), (t, fan), 0]
    y = system.simulate(inputs, t)
    monkeypatch.setattr(plan, "_MOST_IRREGULAR", 0)
    assert relative(system.simulate(inputs, t), y) < 1e-5
    assert 1 < stretches[0].terms.size < stretches[-1].terms.size


def test_an_input_that_only_stiffens_a_spring(polynomials_only, stretches):
    """Its N has no eigenvalue but zero, and yet the first polynomial has terms enough."""
    A, N, knots = np.array([[0, 5.0], [-5, -0.2]]), np.array([[[0, 0], [-0.5, 0]]]), KNOTS["even"]
    y = BilinearSystem(A=A, N=list(N), B=[0, 1], C=np.eye(2)).simulate([(knots, noise(knots))], knots)
    assert relative(y, piece_by_piece(by_scipy(A, N, np.eye(2)[:, 1:]), 2, knots, noise(knots)[:, None], knots)) < 1e-5
    assert len(stretches) == 1


@pytest.mark.parametrize("way", ["series", "polynomials"])
def test_named_inputs_with_roots_and_kinks(way, request):
    if way == "polynomials":
        request.getfixturevalue("polynomials_only")
    motor, knots, p = Motor(6), np.linspace(0, 2, 60), [1.2, 0.6]
    log = np.column_stack([noise(knots, seed, *bounds) for seed, bounds in enumerate(motor.system.input_range)])
    log[20:23, 0] = 0
    exact = motor.outputs(lambda t: np.array([np.interp(t, knots, column) for column in log.T]), knots, p)
    assert relative(motor.system.simulate([(knots, column) for column in log.T], knots, p), exact) < 1e-6


@pytest.mark.parametrize("is_coupled", [False, True])
def test_constraints_are_solved_at_each_point(is_coupled):
    """The input jumps, and the first output follows it at once."""
    N = [None, -2.0 * np.diag(np.arange(12) % 3 == 1)] if is_coupled else None
    system, algebraic = with_massless_nodes(12, parametric=True, N=N)
    knots = np.insert(np.linspace(0, 1, 21), 10, 0.5)
    values, times = noise(knots), np.array([0, 0.13, 0.49, 0.51, 1])
    exact = literal_outputs(
        system.matrices(7), lambda t: np.full(2, np.interp(t, knots, values)), times, algebraic=algebraic, jumps=[0.5]
    )
    assert relative(system.simulate([(knots, values)] * 2, times, 7), exact) < 1e-7


def test_an_input_that_changes_the_constraints_is_left_to_the_others():
    system = with_massless_nodes(12, parametric=True, N=[np.eye(12), None])[0]
    assert not GeneralSimulator(system).simulator.suits_propagator


@pytest.mark.parametrize("way", ["held", "series", "polynomials"])
def test_gradients_and_batches(way, request):
    if way == "polynomials":
        request.getfixturevalue("polynomials_only")
    system, knots = RandomSystem(5, coupling=way != "held").system, KNOTS["even"]
    system = system.replaced(A={"50*a": -np.diag([0, 0, 0, 1.0, 9]), **{one.text: M for one, M in system.A.terms}})
    inputs, points = [(knots, noise(knots, seed)) for seed in range(2)], system.parameters.spread(9)
    batch = system.simulate(inputs, knots, points)
    assert all(np.array_equal(batch[k], system.simulate(inputs, knots, points[k])) for k in (0, 4, 8))
    p, step = np.array([1.1, 0.3]), 1e-4
    ends = [system.simulate(inputs, knots, p + sign * step * np.eye(2), tolerance=1e-11) for sign in (1, -1)]
    assert relative(system.simulate(inputs, knots, p, derivative="jacobian"), (ends[0] - ends[1]) / (2 * step)) < 1e-5


def test_one_sample_that_diverges_leaves_the_others_alone(monkeypatch):
    monkeypatch.undo()
    system, t = BilinearSystem(A={"p": 1}, B=1, C=1, parameters={"p": (-1, 9)}), np.arange(3000) / 10
    with pytest.warns(pbmor.PbmorWarning, match="1 of 2 samples failed"):
        y = system.simulate([(t, noise(t))], t, [[9], [-1]])
    assert np.array_equal(y[1], system.simulate([(t, noise(t))], t, -1))
    with pytest.raises(PbmorError, match="diverged; the model is unstable"):
        system.simulate([(t, noise(t))], t, 9)


def test_a_series_does_not_end_at_terms_that_vanish_by_symmetry(monkeypatch):
    """In x' = t^2 (x + 1), only every third term is not zero."""
    monkeypatch.setattr(integrator, "_FEWEST_MOVING_PIECES", 1)
    monkeypatch.setattr(integrator, "_ACCURACIES", (0,))
    y = BilinearSystem(A=0, N=[1], B=1, C=1).simulate(["t^2"], [1.5])
    assert y[0, 0] == pytest.approx(np.expm1(1.5**3 / 3), rel=1e-12)
