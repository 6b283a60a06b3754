import numpy as np
import pytest
import scipy.linalg as la
from literal import RandomSystem, heat_rod, relative

from pbmor import BilinearSystem, PbmorError
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.integrators.propagator.integrator import Propagator
from pbmor.simulation.runs import Runs, Status
from pbmor.simulation.simulator import Simulator
from pbmor.system.tangents import Tangents


def one_run(inputs, times, point=()):
    return Runs.under(Forcing.of(inputs, np.array(times, dtype=float), 1e-9), np.array([point], dtype=float))


def propagated(system, runs, tolerance):
    return Propagator(system, Tangents(system.parameters, ())).simulate(runs, tolerance)


def oscillator(frequencies):
    """Dense, with the step response  sum of Re((exp(pole t) - 1) / pole)."""
    size = 2 * len(frequencies)
    Q = la.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    A = Q @ la.block_diag(*[[[-1, w], [-w, -1]] for w in frequencies]) @ Q.T
    ends = Q @ np.tile([1.0, 0.0], len(frequencies))
    return BilinearSystem(A=A, B=ends, C=ends)


@pytest.mark.parametrize("modes", [1, 128])
def test_a_ringing_model_under_a_step_is_exact(modes):
    """Steps would meet the tolerance, and no more."""
    frequencies, times = np.linspace(5000, 10, modes), np.r_[0, np.geomspace(1e-7, 1, 2500)]
    poles = -1 + 1j * frequencies
    exact = (np.expm1(np.outer(times, poles)) / poles).real.sum(axis=1)
    assert relative(oscillator(frequencies).simulate([1], times, tolerance=1e-3)[:, 0], exact) < 1e-9


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("rate", [1e-3, 3, 1e4])
@pytest.mark.parametrize("w", [1, 300])
def test_a_sine_that_enters_through_B_alone(w, rate, size):
    times = np.linspace(0, 1, 77)
    exact = size * ((np.exp(1j * w * times) - np.exp(-rate * times)) / (rate + 1j * w)).imag
    response = propagated(BilinearSystem(A=-rate, B=[[1, size]], C=1), one_run([0, f"sin({w}*t)"], times), 1e-9)
    assert response.status == Status.OK
    assert relative(response.outputs[0, :, 0], exact) < 1e-9


def test_switches_between_and_on_the_output_times():
    model, p, times = RandomSystem(9, outputs=3), [1.2, -0.5], np.array([0, 0.1, 0.5, 0.5, 0.9, 1.3, 2])
    at = model.at(p)
    x, now, exact = np.zeros(9), 0.0, {0.0: np.zeros(3)}
    for later in sorted({*times[1:], 0.37, 0.41}):
        u = np.array([2.0 * (0.37 <= now < 0.41) - 0.5, 1.0 * (now >= 0.5)])
        M = np.zeros((10, 10))
        M[:9] = la.solve(at["E"], np.c_[at["A"] + u[0] * at["N"][0] + u[1] * at["N"][1], at["B"] @ u])
        x, now = (la.expm(M * (later - now)) @ np.r_[x, 1])[:9], later
        exact[now] = at["C"] @ x
    response = propagated(model.system, one_run(["2*pulse(t, 0.37, 0.41) - 0.5", "t >= 0.5"], times, p), 1e-9)
    assert response.status == Status.OK
    assert relative(response.outputs[0], [exact[t] for t in times]) < 1e-10


TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def test_a_stiff_mode_does_not_round_a_slow_oscillation_away():
    """A structure on a soft suspension is like that, and every other integrator would follow each period."""
    A, times = la.block_diag(-1e11, [[0, 1], [-1, 0]]), np.linspace(0, 400, 30)
    response = propagated(BilinearSystem(A=A, B=[1, 0, 1], C=[1, 1, 0]), one_run([1], times), 1e-9)
    assert response.status == Status.OK
    assert relative(response.outputs[0, :, 0], 1 - np.cos(times)) < 1e-9


@pytest.mark.parametrize(
    ("system", "signal"),
    [
        (BilinearSystem(A=-1, N=[1], B=1, C=1), "t"),
        (BilinearSystem(A=TURN @ np.diag([-1e14, -1]) @ TURN.T, B=[1, 1], C=[1, 1]), 1),
        (BilinearSystem(A=900, B=1, C=1), 1),
    ],
    ids=["a ramp in N", "rounding would show", "divergence"],
)
def test_what_it_declines(system, signal):
    assert propagated(system, one_run([signal], [0, 1]), 1e-5).status == Status.DECLINED


def test_a_divergence_is_still_named():
    Q = la.qr(np.random.default_rng(0).normal(size=(40, 40)))[0]
    with pytest.raises(PbmorError, match="diverged"):
        BilinearSystem(A=Q @ np.diag(np.linspace(-900, 900, 40)) @ Q.T, B=np.ones(40), C=np.ones(40)).simulate([1], [1])


def test_steps_are_kept_where_they_are_cheaper(monkeypatch):
    monkeypatch.setattr(Propagator, "simulate", None)
    assert Simulator(heat_rod(300))(one_run([1, 0], np.linspace(0, 1, 101)), 1e-5).status == Status.OK
