"""Simulations with pointwise laws, in every integrator that takes them."""

import numba
import numpy as np
import pytest
from literal import relative
from nonlinear_models import SIGNALS, Reactor, hardening_chain, signals, with_law
from scipy.integrate import solve_ivp

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.expressions.syntax import INTERNAL, evaluate, parse
from pbmor.simulation.integrators.lanes import rosenbrock
from pbmor.simulation.kernels import elementary, laws

TIMES, POINTS = np.linspace(0, 2, 24), [[0.5, 295], [1.1, 308]]


@pytest.mark.parametrize("n", [8, 30], ids=["dense", "sparse"])
def test_two_coupled_unknowns_against_scipy(integrator, n):
    reactor = Reactor(n)
    y, exact = (
        reactor.system.simulate(SIGNALS, TIMES, POINTS[1], tolerance=1e-7),
        reactor.outputs(signals, TIMES, POINTS[1]),
    )
    assert relative(y - exact[0], exact - exact[0]) < 1e-6
    assert relative(y[:, 0], exact[:, 0]) < 1e-4


@pytest.mark.parametrize("integrator", ["lanes", "radau"], indirect=True)
@pytest.mark.parametrize("n", [4, 20], ids=["dense", "sparse"])
def test_the_jacobian_against_differences(integrator, n):
    reactor, p, steps = Reactor(n), np.array(POINTS[0]), np.diag([1e-4, 1e-3])
    exact = [
        (reactor.outputs(signals, TIMES, p + d) - reactor.outputs(signals, TIMES, p - d)) / (2 * d.sum()) for d in steps
    ]
    found = reactor.system.simulate(SIGNALS, TIMES, p, tolerance=1e-6, derivative="jacobian")
    assert max(map(relative, found, exact)) < 2e-5


def test_the_lanes_keep_their_order_with_inputs_in_a_law(monkeypatch):
    """A wrong slope or second derivative would only cost steps, which the error control would hide."""
    steps, call = [], rosenbrock.call
    monkeypatch.setattr(rosenbrock, "call", lambda *given: steps.append(call(*given)) or steps[-1])
    system = with_law("-k*u*x**3 + sin(k*u*x)", parameters={"k": (1, 2)}, input_names=["u"], x0={"k": 1})
    for derivative in (None, "jacobian"):
        steps.clear()
        system.simulate(["1 + t^2"], [2], 1.5, tolerance=1e-9, derivative=derivative)
        assert sum(steps) < 700


def test_a_sample_does_not_depend_on_its_batch():
    system = Reactor(8).system
    assert np.array_equal(system.simulate(SIGNALS, TIMES, POINTS * 5)[3], system.simulate(SIGNALS, TIMES, POINTS[1]))


CALLS = [f"{name}(x)" for name in laws.ARITHMETIC if name.isalpha() and name not in ("min", "max", "mod", *INTERNAL)]
CALLS += ["min(x, 0.3)", "max(x, 0.3)", "mod(-x, 0.3)", "x**1.2", "x**-3", "(-x)**7", "x**x", "1/x - x", "x**70"]


@pytest.mark.parametrize("integrator", ["lanes"], indirect=True)
def test_every_operation_in_the_kernel(integrator):
    """The first state stays where it is, and each other one integrates a law of it."""
    unit = np.eye(1 + len(CALLS))
    pointwise = [{"law": call, "of": {"x": unit[0]}, "into": row} for call, row in zip(CALLS, unit[1:], strict=True)]
    system = BilinearSystem(A=0 * unit, B=unit[0], C=unit[1:], x0=0.7 * unit[0], pointwise=pointwise)
    assert system.simulate([0], [1])[0] == pytest.approx(
        [evaluate(parse(call, "x"), {"x": 0.7}) for call in CALLS], rel=1e-11
    )


def test_a_law_that_the_kernel_does_not_know_goes_to_another_integrator():
    assert with_law("-gegenbauer(1, 0.5, 1)*x").simulate([1], [1])[0] == pytest.approx(1 - np.exp(-1), rel=1e-5)


def test_exp_and_log_to_the_last_digits():
    def both(x, y):
        for i in range(len(x)):
            y[0, i], y[1, i] = elementary.exp(x[i]), elementary.log(x[i])

    x = np.r_[np.geomspace(1e-300, 1e300, 999), np.linspace(-700, 700, 999), 1 + 1e-9, 0, np.inf, -np.inf, np.nan]
    numba.njit(both)(x, y := np.empty((2, len(x))))
    with np.errstate(all="ignore"):
        assert y == pytest.approx(np.array([np.exp(x), np.log(x)]), rel=1e-15, abs=0, nan_ok=True)


@pytest.mark.parametrize("integrator", ["lanes", "radau"], indirect=True)
def test_a_law_that_leaves_its_domain_is_named_with_the_time(integrator):
    """A tank is pumped dry at t = 2 (1 - log 2)."""
    tank = with_law("-k*sqrt(x)", x0=1, parameters={"k": (0, 1)})
    with pytest.raises(PbmorError, match=r"'-k\*sqrt\(x\)' leaves its domain at t = 0\.613\d, where x = -.*k = 1"):
        tank.simulate([-1], [0.9], 1)
    with pytest.warns(pbmor.PbmorWarning, match="1 of 2 samples failed.*leaves its domain"):
        y = tank.simulate([-1], [0.9], [[0], [1]])
    assert y.ravel() == pytest.approx([0.1, np.nan], nan_ok=True)


@pytest.mark.parametrize("integrator", ["lanes", "radau"], indirect=True)
def test_only_a_long_step_leaves_the_domain_and_the_slope_is_infinite_at_the_start(integrator):
    assert with_law("-1e3*sqrt(x)").simulate([1], [10])[0] == pytest.approx([1e-6], rel=1e-4)
    assert with_law("-1e3*sqrt(x)", x0=1).simulate([10], [10])[0] == pytest.approx([1e-4], rel=1e-2)


def test_a_hardening_spring():
    stretch, times = np.eye(6) - np.eye(6, k=-1), np.linspace(0, 10, 30)

    def rate(t, x):
        q, v = np.split(x, 2)
        force = -stretch.T @ (24 * stretch @ q + 2 * 216 * (stretch @ q) ** 3 + 1.8 * stretch @ v) - 0.3 * v
        force[-1] += 3 * np.sin(t) - v[-1] * abs(v[-1])
        return np.r_[v, force]

    exact = solve_ivp(rate, (0, 10), np.zeros(12), "DOP853", times, rtol=1e-10, atol=1e-12).y[5]
    assert relative(hardening_chain().simulate(["3*sin(t)"], times, 2)[:, 0], exact) < 1e-5


def test_a_law_beside_a_constraint():
    system = BilinearSystem(
        E=np.diag([1, 0]),
        A=np.diag([0, -1]),
        B=[0, 1],
        C=[1, 0],
        pointwise=[{"law": "z**2", "of": {"z": [0, 1]}, "into": [1, 0]}],
    )
    assert system.simulate(["t"], [3])[0] == pytest.approx([9], rel=1e-5)


def test_the_circuit_is_the_lifted_one():
    y, lifted = (
        pbmor.models.rc_ladder(40, form).simulate(["3*(t < 0.5)"], TIMES / 2, 60, tolerance=1e-8)
        for form in ("pointwise", "quadratic")
    )
    assert relative(y, lifted) < 1e-7


def test_a_start_at_the_steady_state_is_no_stall(integrator):
    """Its rates are nothing but rounding, for thousands of time constants."""
    y = with_law("-x**3", x0=0.1).simulate(["0.001 + (t > 4e5)"], [2e5, 1e6])
    assert y[:, 0] == pytest.approx([0.1, 1.001 ** (1 / 3)], rel=1e-5)
    assert with_law("-x**3", x0=0.1).simulate([0.001], [1e6])[0, 0] == pytest.approx(0.1, rel=1e-10)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-5])
def test_outputs_within_steps_that_are_far_longer_than_the_transients(tolerance):
    """Each step ends at the steady state, and so shows no error, whatever its interpolation does."""
    rng, times = np.random.default_rng(0), np.linspace(0, 1e7, 201)
    for _ in range(10):
        edges, levels = np.sort(rng.uniform(0, 1e7, 16)), rng.uniform(-2, 2, 16)
        signal = " + ".join(f"{level}*(t > {edge})" for edge, level in zip(edges, levels, strict=True))
        y = with_law("-x**3", A=-1).simulate([signal], times, tolerance=tolerance)[:, 0]
        assert relative(y + y**3, (times[:, None] > edges) @ levels) < 3 * tolerance


def test_the_root_of_an_input_that_touches_zero(integrator):
    system = with_law("-flow**0.8*x", B=0, x0=1, input_names=["flow"])
    ramps = ([0, 1, 2, 3, 4], [0, 0.7, 0, 0.3, 0])
    assert system.simulate([ramps], [4])[0, 0] == pytest.approx(np.exp(-2 * (0.7**0.8 + 0.3**0.8) / 1.8), rel=1e-4)
    with pytest.raises(PbmorError, match=r"the law '-flow\*\*0.8\*x' leaves its domain at t = 1"):
        system.simulate(["1 - t"], [2])


def test_derivatives_across_a_jump_come_with_a_warning():
    ranges = {"parameters": {"a": (0.5, 2)}}
    switched = BilinearSystem(A=-1, C=1, f={"step(u - a)": 1}, input_names=["u"], **ranges)
    for system in (with_law("a*step(x - 1)", **ranges), switched):
        with pytest.warns(pbmor.PbmorWarning, match="the derivatives leave out that the jump in .* moves"):
            system.simulate(["t"], [3], 1, derivative="jacobian")
    odd = with_law("-a*sign(x)*abs(x)**1.25", **ranges).simulate([1], [50], 1, derivative="jacobian")
    assert odd.item() == pytest.approx(-0.8, rel=1e-4)
