"""Laws with poles, jumps, narrow features and edges of their domain, in every integrator that takes them."""

import numpy as np
import pytest
from literal import relative
from nonlinear_models import fin, swinging, time_spent, with_law
from scipy.integrate import quad, solve_ivp
from scipy.special import expit, wrightomega

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.simulation.guards import guard

TIMES = np.linspace(0, 10, 11)

# Each with the same function in NumPy, and the places where that changes quickly.
NARROW = {
    "pulse(v, 5, 5.2)": (lambda v: 5 <= v < 5.2, [5, 5.2]),
    "(v > 5)*(v < 5.01)": (lambda v: 5 < v < 5.01, [5, 5.01]),
    "abs(v - 5) < 0.01": (lambda v: abs(v - 5) < 0.01, [4.99, 5.01]),
    "v**2 - 10.2*v + 26 < 0": (lambda v: 5 < v < 5.2, [5, 5.2]),
    "mod(v, 4) > 3.98": (lambda v: v % 4 > 3.98, [3.98, 4, 7.98, 8]),
    "max(0, 1 - abs(v - 5)/0.01)": (lambda v: max(0, 1 - abs(v - 5) / 0.01), [4.99, 5, 5.01]),
    "max(0, (v - 5)*(5.2 - v))": (lambda v: max(0, (v - 5) * (5.2 - v)), [5, 5.2]),
    "exp(-((v - 5.3)/0.01)**2)": (lambda v: np.exp(-(((v - 5.3) / 0.01) ** 2)), [5.2, 5.3, 5.4]),
    "10**(-1e4*(v - 5.3)**2)": (lambda v: 10 ** (-1e4 * (v - 5.3) ** 2), [5.2, 5.3, 5.4]),
    "1/(1 + ((v - 5.3)/0.001)**4)": (lambda v: 1 / (1 + ((v - 5.3) / 0.001) ** 4), [5.2, 5.29, 5.3, 5.31, 5.4]),
    "tanh(500*(v - 5)) - tanh(500*(v - 5.03))": (
        lambda v: np.tanh(500 * (v - 5)) - np.tanh(500 * (v - 5.03)),
        [4.9, 5, 5.03, 5.1],
    ),
}


def integral(law, places):
    """Of the law over the time, for `time_spent` under a unit input."""
    return quad(lambda v: law(v) / (1 - 0.01 * v), 0, 100 * (1 - np.exp(-0.1)), points=places, limit=200)[0]


@pytest.mark.parametrize("law", NARROW)
def test_no_step_passes_over_a_narrow_feature(law, integrator):
    assert time_spent(law).simulate([1], TIMES)[-1, 0] == pytest.approx(integral(*NARROW[law]), rel=1e-4)


@pytest.mark.parametrize("law", ["(v > 5)*(v < 5.01)", "max(0, 1 - abs(v - 5)/0.01)"])
def test_without_the_watch_a_narrow_feature_is_missed(law, monkeypatch):
    monkeypatch.setattr(guard, "_guard", lambda tree, *_: guard.Guard(tree, (), None))
    assert time_spent(law).simulate([1], TIMES)[-1, 0] < 1e-3 * integral(*NARROW[law])


@pytest.mark.parametrize(
    ("law", "function"),
    [
        ("(v - 5.05)/(1 - exp(5.05 - v))", lambda v: (v - 5.05) / -np.expm1(5.05 - v)),
        ("sin(v - 4.4)/(v - 4.4)", lambda v: np.sinc((v - 4.4) / np.pi)),
        ("(v - 3.3)/abs(v - 3.3)", lambda v: np.sign(v - 3.3)),
    ],
)
def test_a_zero_that_cancels_is_no_pole(law, function, integrator):
    assert time_spent(law).simulate([1], TIMES)[-1, 0] == pytest.approx(integral(function, [3.3]), rel=1e-5)


@pytest.mark.parametrize(
    ("law", "function"),
    [
        ("log(1 + exp(300*(v - 5)))", lambda v: np.logaddexp(0, 300 * (v - 5))),
        (
            "log10(10**(200*v) + 10**(1000 - 200*v)/2)",
            lambda v: np.logaddexp(200 * v * np.log(10), (1000 - 200 * v) * np.log(10) - np.log(2)) / np.log(10),
        ),
        ("log(cosh(400*(v - 3)))", lambda v: np.logaddexp(400 * (v - 3), 400 * (3 - v)) - np.log(2)),
        ("exp(300*(v - 5))/(1 + exp(300*(v - 5)))", lambda v: expit(300 * (v - 5))),
        ("sinh(400*(v - 3))/cosh(400*(v - 3))", lambda v: np.tanh(400 * (v - 3))),
    ],
)
def test_an_exponential_may_overflow_where_the_law_does_not(law, function):
    exact = integral(function, [2.5, 2.9, 3, 3.1, 4.9, 5, 5.1])
    assert time_spent(law).simulate([1], TIMES)[-1, 0] == pytest.approx(exact, rel=1e-5)


def test_softplus_in_a_coefficient_and_in_an_input():
    system = BilinearSystem(A=0, B={"log(1 + exp(1000*p))/1000": 1}, C=1, parameters={"p": (0, 2)})
    assert system.simulate(["log(1 + exp(1000*(t - 1)))/1000"], [3], 2) == pytest.approx(4, rel=1e-5)


def test_a_threshold_that_is_only_grazed(integrator):
    above = {"law": "x > 0.999", "of": {"x": [[1, 0, 0]]}, "into": [0, 0, 1]}
    A = [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]
    system = BilinearSystem(A=A, B=[0, 0, 1], C=[0, 0, 1], x0=[0, 1, 0], pointwise=[above])
    assert system.simulate([0], [4 * np.pi], tolerance=1e-4) == pytest.approx(4 * np.arccos(0.999), rel=1e-3)


def test_a_window_in_an_input(integrator):
    system = with_law("pulse(u, 5, 5.01) - u", input_names=["u"])
    assert system.simulate(["t"], [10]) == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize("half", [1e-2, 1e-5, 1e-10])
def test_no_step_crosses_a_pole(half, integrator):
    exact = half * wrightomega(np.log(10 / half) + (10 - 2 * TIMES) / half).real
    assert with_law(f"-2*x/({half} + x)", x0=10).simulate([0], TIMES)[:, 0] == pytest.approx(exact, abs=1e-4)


SLIDING = {
    "a block stops": (with_law("-2*sign(x)", x0=1), 1, np.maximum(1 - TIMES, 0)),
    "it breaks away": (with_law("-2*sign(x)"), "0.5*t", np.maximum(TIMES - 4, 0) ** 2 / 4),
    "it goes both ways": (
        with_law("-2*sign(x)"),
        "3*(t < 2) - 3*(t > 6)",
        np.interp(TIMES, [0, 2, 3, 6, 10], [0, 2, 0, 0, -4]),
    ),
    "it never moves": (with_law("-2*sign(x)"), 1, 0 * TIMES),
    "a thermostat": (with_law("-3*step(x - 15)*x", A=-0.5), 20, np.minimum(40 - 40 * np.exp(-TIMES / 2), 15)),
    "in kelvin": (with_law("3*(x < 300)", x0=293), -1, np.minimum(293 + 2 * TIMES, 300)),
    "Stribeck": (with_law("-sign(x)*(2 + exp(-abs(x)/0.1))"), "2.9*sin(t)", 0 * TIMES),
    "on a stair": (with_law("-floor(x)"), 0.5, np.minimum(0.5 * TIMES, 1)),
}


@pytest.mark.parametrize(("system", "u", "exact"), SLIDING.values(), ids=SLIDING)
def test_a_state_slides_along_a_jump(system, u, exact, integrator):
    assert system.simulate([u], TIMES)[:, 0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("horizon", [100, 1e5, 1e9])
@pytest.mark.parametrize(("friction", "start", "rest"), [(0.1, 1.05, -0.05), (0.01, 1.005, 0.005)])
def test_a_block_that_sticks_does_not_creep(friction, start, rest, horizon):
    """Each half swing is shorter by twice the friction. Its many jumps are no chatter, however long the run."""
    block = swinging(f"-{friction}*sign(v)", 1, 0, [start, 0])
    assert block.simulate([0], [max(horizon, 200)])[0, 0] == pytest.approx(rest, abs=1e-4)


def test_an_exponent_may_be_a_parameter(integrator):
    tank = with_law("-x**n", x0=4, parameters={"n": (0.4, 2)})
    assert tank.simulate([0], [2, 10], 0.5)[:, 0] == pytest.approx([1, 0], abs=1e-4)
    assert tank.simulate([-1], [20], 1)[0, 0] == pytest.approx(-1, abs=1e-4)  # a whole power has no domain to leave


def test_a_stepper_slides_too():
    run = with_law("-2*sign(x)", x0=1).stepper(0.25)
    assert [run.step(u)[0] for u in [1] * 8 + [3] * 2][3::3] == pytest.approx([0, 0, 0.5], abs=1e-4)


def test_a_sample_that_slides_leaves_its_neighbours_alone():
    system = with_law("-mu*sign(x)", x0=1, parameters={"mu": (0, 3)})
    points = np.linspace(0, 3, 11)[:, None]
    y = system.simulate([1], TIMES, points)[..., 0]
    assert y == pytest.approx(np.maximum(1 + (1 - points) * TIMES, 0), abs=1e-4)
    assert (y[[2, 9]] == system.simulate([1], TIMES, points[[2, 9]])[..., 0]).all()


def test_a_law_that_switches_ever_faster_is_named():
    relay = {"law": "-5*sign(x)", "of": {"x": [[1, 0]]}, "into": [0, 1]}
    system = BilinearSystem(A=[[0, 1], [0, -1]], B=[0, 1], C=[1, 0], x0=[1, 0], pointwise=[relay])
    with pytest.raises(PbmorError, match=r"'-5\*sign\(x\)' switches back and forth too often.*smooth it"):
        system.simulate([1], 10 * TIMES)


@pytest.mark.parametrize(
    ("law", "x0", "message"),
    [
        ("-1/x", 2, "has a pole at t = 2,"),
        ("tan(x)", 0.1, "has a pole at t = 2.304, where x = 1.57"),
        ("-1 - sqrt(x)", 4, "leaves its domain at t = 1.803"),
        ("1 - (x > 1)*sqrt(x - 1)", 0, "leaves its domain at t = 0"),
        ("sin(x)/x", 0, "divides by zero at t = 0"),
        ("1 + 0*exp(200*x)", 0, "overflows at t = 3.549"),
        ("-2*x/abs(x) + 1", 1, "switches back and forth"),
    ],
)
def test_a_failure_names_the_law_and_the_true_cause(law, x0, message):
    with pytest.raises(PbmorError, match=f"the law .* {message}"):
        with_law(law, x0=x0).simulate([0], TIMES)


def test_a_tank_runs_empty(integrator):
    y = with_law("-sqrt(x)", x0=4).simulate([0], TIMES)[:, 0]
    assert y == pytest.approx(np.maximum(2 - TIMES / 2, 0) ** 2, abs=1e-4)


def test_a_power_of_states_that_start_from_zero(integrator):
    system = fin(30)
    A = system.matrices().A
    times = np.linspace(0, 300, 31)
    exact = solve_ivp(
        lambda _, x: 8 * np.eye(30)[0] + A @ x - 0.005 * abs(x) ** 1.25,
        (0, 300),
        np.zeros(30),
        "LSODA",
        times,
        rtol=1e-10,
        atol=1e-12,
    )
    assert relative(system.simulate([8], times), exact.y[[0, -1]].T) < 1e-5


def test_such_a_model_is_reduced():
    """The reduced model's far end dips below zero by its own error."""
    fom = fin(60).replaced(input_range=[0, 8], time_scale=300)
    rom = pbmor.reduce(fom, tolerance=1e-2)
    run = ["8*(t < 100)"], np.linspace(0, 300, 31)
    assert rom.order < 20
    assert relative(rom.simulate(*run), fom.simulate(*run)) < 1e-2


@pytest.mark.parametrize("law", ["-5e-8*(x**4 - 293.15**4)", "x**2", "-2*sign(x)"])
def test_a_run_that_asks_only_for_the_start(law, integrator):
    system = with_law(law, A=-1, C=2, D=3, x0=308, f=293.15)
    assert system.simulate([1], [0]) == pytest.approx(2 * 308 + 3)
