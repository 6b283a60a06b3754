"""Steady states, and the linearisation about them."""

import numpy as np
import pandas as pd
import pytest
from literal import RandomSystem
from machines import Motor, damped_chain
from nonlinear_models import swinging, with_law
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning

U, P = np.array([1.3, -0.7, 24.0]), [2.2, 0.9]


def rest_of(motor, u):
    return fsolve(motor.rate, np.full(12, 20.0), (u, P), xtol=1e-13)


def slopes(function, at):
    return np.column_stack([(function(at + d) - function(at - d)) / 2e-5 for d in 1e-5 * np.eye(len(at))])


def test_a_bilinear_system():
    random, u = RandomSystem(5), np.array([0.3, -0.2])
    at = random.at([1.2, 0.4])
    expected = at["D"] @ u - at["C"] @ np.linalg.solve(at["A"] + np.tensordot(u, at["N"], 1), at["B"] @ u)
    assert random.system.steady_state(u, [1.2, 0.4]) == pytest.approx(expected)


def test_inputs_by_name_and_in_batches():
    motor, other = Motor(), np.add(U, [1, 0, 0])
    expected = np.array([motor.output(rest_of(motor, u), u, P) for u in (U, other)])
    by_name = {"T_air": 24, "current": -0.7, "speed": [1.3, 2.3]}
    for given in ([U, other], by_name, pd.DataFrame(by_name), pd.DataFrame(by_name).to_dict("records")):
        assert motor.system.steady_state(given, P) == pytest.approx(expected)
    assert motor.system.steady_state(pd.DataFrame(by_name).iloc[1], [P, P]) == pytest.approx(expected[[1, 1]])
    for given, p, message in (([U] * 3, [P, P], "3 rows of inputs, but 2"), (U[:2], P, "each of its 3"), ("t", P, "")):
        with pytest.raises(PbmorError, match=message or "constant inputs"):
            motor.system.steady_state(given, p)


def test_an_insulated_body_has_none_or_several():
    body = BilinearSystem(
        A={"1": [[-1, 1], [1, -1]], "-fan": np.eye(2)}, B=np.eye(2, 2) * [1, 0], C=[1, 0], input_names=["q", "fan"]
    )
    with pytest.raises(PbmorError, match=r"no steady state \(fan = 0\)"):
        body.steady_state([1, 0])
    with pytest.raises(PbmorError, match="several steady states"):
        body.steady_state([0, 0])
    with pytest.warns(PbmorWarning, match="1 of 2 samples failed"):
        y = body.steady_state([[1, 0], [1, 1]])
    assert y == pytest.approx(np.array([[np.nan], [2 / 3]]), nan_ok=True)


def test_an_unstable_one_is_not_silent():
    with pytest.warns(PbmorWarning, match="never reaches its steady state"):
        assert BilinearSystem(A=-1, N=[1], B=1, C=1).steady_state([2]) == pytest.approx([-2])


def test_with_a_quadratic_term_only_the_stable_root_counts():
    system = BilinearSystem(A=-1, H=1, B=1, C=1)
    assert system.steady_state([0.21]) == pytest.approx([0.3])
    with pytest.raises(PbmorError, match="no steady state"):
        system.steady_state([0.3])
    logistic = BilinearSystem(A=1, H=-1, B=1, C=1, x0=0.01)  # Newton's method alone ends at 0
    assert logistic.steady_state([0]) == pytest.approx([1])


@pytest.mark.parametrize("side", [1, -1])
def test_of_two_stable_roots_the_one_that_is_reached_counts(side):
    H = np.zeros((2, 2, 2))
    H[0, 0, 1], H[1, 0, 0] = -1, 10  # x' = x - x y, and y follows x^2
    system = BilinearSystem(A=np.diag([1, -10]), H=H, B=[1, 0], C=[1, 0], x0=[0.01 * side, 0.8])
    with pytest.warns(PbmorWarning, match="several steady states"):
        assert system.steady_state([0]) == pytest.approx([side])


def test_a_swing_may_end_in_the_further_well():
    exact = solve_ivp(lambda _, x: [x[1], x[0] - 0.2 * x[1] - x[0] ** 3], (0, 200), [2.1, 0], rtol=1e-10).y[0, -1]
    with pytest.warns(PbmorWarning, match="several steady states"):
        assert swinging("-x**3", -1, 0.2, [2.1, 0]).steady_state([0]) == pytest.approx([exact], abs=1e-5) == [-1]


def beside_a_pressure(law, start):
    pointwise = [{"law": law, "of": {"a": [[1, 0]], "b": [[0, 1]]}, "into": [0, 1]}]
    return BilinearSystem(A=np.diag([-1, 0]), B=[1, 0], C=[0, 1], x0=[0, start], pointwise=pointwise)


CLOSED_REACTION = {
    "A": np.zeros((3, 3)),
    "B": [1, 0, 0],
    "C": [0, 0, 1],
    "x0": [1, 1, 0],
    "pointwise": [{"law": "a*b - c", "of": dict(zip("abc", np.eye(3), strict=True)), "into": [-1, -1, 1]}],
}
SETTLING = {
    "Monod, with a second root beyond its pole": (with_law("-2*x/(1 + x)", A=-0.1, x0=10), 1, (161**0.5 - 11) / 2),
    "the same, sharply": (with_law("-2*x/(1e-7 + x)", A=-0.1, x0=10), 1, 1e-7),
    "saturating elimination": (with_law("-2*x/(0.1 + x)"), 1, 0.1),
    "a smooth thermostat": (with_law("-100/(1 + exp(-(x - 60)/2))", x0=20), 30, 60 + 2 * np.log(3 / 7)),
    "a sharp one": (with_law("-100/(1 + exp(-50*(x - 60)))", x0=20), 30, 60 + np.log(3 / 7) / 50),
    "an ideal one": (with_law("-3*step(x - 15)*x", A=-0.5, E=1000), 20, 15),
    "softplus": (with_law("-log(1 + exp(100*(x - 1)))/100"), 20, 21),
    "a diode": (with_law("-1e-14*(exp(40*x) - 1)", E=1e-3), 1e-3, np.log(1e11 + 1) / 40),
    "a tank that fills": (with_law("-sqrt(x)"), 2, 4),
    "a dead zone": (with_law("-max(x - 1, 0)", x0=3), 0, 1),
    "very slow": (with_law("-1e-12*x**3"), 8e-12, 2),
    "very quick": (with_law("-1e12*x**3"), 8e12, 2),
    "a block that sticks": (swinging("-2*sign(v)", 0, 0, [0, 1]), 1, 0.5),
    "one that never moves": (swinging("-sign(v)", 1, 0, [2, 0]), 2.5, 2),
    "one that swings first": (swinging("-0.05*sign(v)", 1, 0, [1.02, 0]), 0, 0.02),
    "Stribeck": (swinging("-sign(v)*(2 + exp(-abs(v)/0.1))", 1, 0, [2, 0]), 0, 2),
    "Arrhenius, with a root beyond its pole": (with_law("-exp(-1/x)", A=-0.1, x0=1), 0.1 + np.exp(-1), 1),
    "a small, slow state beside a large one": (beside_a_pressure("1e-6*b*(1 - b)", 1e-3), 1e5, 1),
    "a spring without damping": (swinging("-x**3", 1, 0, [0, 0]), 2, 1),
    "a closed reaction": (BilinearSystem(**CLOSED_REACTION), 0, (3 - 5**0.5) / 2),
}


@pytest.mark.parametrize(("system", "u", "rest"), SETTLING.values(), ids=SETTLING)
def test_a_law_settles_where_it_really_does(system, u, rest):
    assert system.steady_state([u]) == pytest.approx([rest], rel=1e-5)


@pytest.mark.parametrize(
    ("system", "u", "cause"),
    [
        (with_law("-2*x/(0.1 + x)"), 3, "drifts for ever"),
        (with_law("exp(-x)"), 0, "drifts for ever"),
        (with_law("-2*sign(x)"), 3, "drifts for ever"),
        (beside_a_pressure("1e-8*(a/1e7)**2", 0), 1e7, "drifts for ever"),
        (with_law("x**2"), 1, "runs away"),
        (with_law("-sqrt(x)", x0=1), -1, "leaves its domain"),
        (with_law("-1/x", x0=2), 0, "has a pole at t = 2"),
        (with_law("x - x**3"), 0, "unstable equilibrium"),
        (swinging("-x**2*v", 1, -1, [1, 0]), 0, "oscillates"),
        (swinging("(x**2 - 0.2*x**4)*v", 1, 0.1, [3, 0]), 0, "oscillates"),  # around a stable root
    ],
)
def test_a_refusal_names_the_true_cause(system, u, cause):
    with pytest.raises(PbmorError, match=f"no steady state.*{cause}"):
        system.steady_state([u])


def test_a_linearisation_at_a_jump_says_that_it_leaves_that_out():
    with pytest.warns(PbmorWarning, match="held at a jump"):
        with_law("3*(x < 300)", A=-0.1, f=29, x0=290).state_space(inputs=[0])


def test_a_summand_without_a_slope_does_not_take_the_others_with_it():
    drag = {"law": "-sqrt(x**2 + y**2)*x - 3*x", "of": {"x": [[1, 0]], "y": [[0, 1]]}, "into": [1, 0]}
    system = BilinearSystem(A=-np.eye(2), B=[1, 0], C=[1, 0], pointwise=[drag])
    assert system.state_space(inputs=[0]).A[0, 0] == -4
    assert with_law("1/(1 + exp(1000 - x)) - 3*x").state_space(inputs=[0]).A == -3


def test_the_linearisation_agrees_with_differences():
    motor = Motor()
    T, found = rest_of(motor, U), motor.system.state_space(P, inputs=U)
    expected = {
        "A": slopes(lambda x: motor.rate(x, U, P), T),
        "B": slopes(lambda u: motor.rate(T, u, P), U),
        "C": slopes(lambda x: motor.output(x, U, P), T),
        "D": slopes(lambda u: motor.output(T, u, P), U),
    }
    for name, matrix in expected.items():
        assert getattr(found, name) == pytest.approx(matrix, rel=1e-6, abs=1e-7), name
    gain = slopes(lambda u: motor.system.steady_state(u, P), U)
    assert motor.system.transfer_function([0], P, inputs=U) == pytest.approx(gain, rel=1e-6)
    assert motor.system.frequency_response([0], P, inputs=U)[0] == pytest.approx(gain, rel=1e-6)


def test_a_large_structure_is_linearised():
    chain, u = damped_chain(60), np.array([0.5, 1, 0.2])
    gain = slopes(lambda u: chain.steady_state(u, 1), u)
    assert chain.frequency_response([0], 1, inputs=u)[0] == pytest.approx(gain, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("call", ["transfer_function", "frequency_response", "state_space"])
def test_linear_analyses_ask_for_an_operating_point(call):
    with pytest.raises(PbmorError, match="speed, current, T_air, so this needs an operating point"):
        getattr(Motor().system, call)(*[[1]] * (call != "state_space"), P)


def test_what_has_no_meaning_at_an_operating_point():
    system = Motor().system
    with pytest.raises(PbmorError, match="H2 norm is not defined"):
        system.h2_norm(P)
    with pytest.raises(PbmorError, match="only H_1"):
        system.transfer_function([1, 2], P, inputs=U)
    with pytest.raises(PbmorError, match=r"cannot be linearised there: a derivative of .*speed\*\*0.8"):
        system.state_space(P, inputs=[0, 1, 20])


def test_the_pack_gives_all_its_heat_to_the_water():
    heat = np.arange(1.0, 5)
    outputs = pbmor.models.battery(cells=4, grid=3).steady_state([*heat, 0.2, 18], 800)
    assert outputs[-1] == pytest.approx(18 + heat.sum() / (120 * 0.2))
    assert (np.diff(outputs[:-1]) > 0).all()


@pytest.mark.parametrize(
    ("law", "x0", "rest"),
    [("-x**3", 1, 0), ("-x*abs(x)", 1, 0), ("-sqrt(x)", 1, 0), ("-(x - 20)*abs(x - 20)**0.25", 20, 20)],
)
def test_a_steady_state_at_which_a_law_has_no_finite_slope_but_zero(law, x0, rest):
    assert with_law(law, x0=x0).steady_state([0]) == pytest.approx([rest], abs=1e-9)


def test_an_infinite_slope_of_a_law_is_not_taken_for_zero():
    with pytest.raises(PbmorError, match="infinite slope in u"):
        with_law("-sqrt(u)*x", A=-1, f=1, input_names=["u"]).state_space(inputs=[0])
    with pytest.raises(PbmorError, match="infinite slope in x"):
        with_law("-sign(x)*sqrt(abs(x))", A=-1).state_space(inputs=[0])
    assert with_law("-x*abs(x)**0.25", A=-1).state_space(inputs=[0]).A == -1


def test_constants_that_do_not_fit_the_inputs_are_named():
    motor = Motor().system
    with pytest.raises(PbmorError, match="constants for speed, current, but the inputs are speed, current, T_air"):
        motor.steady_state({"speed": 1, "current": 1}, P)
    with pytest.warns(PbmorWarning, match="k among the inputs is not used"):
        motor.steady_state({"speed": 1, "current": 1, "T_air": 20, "k": 1}, P)
