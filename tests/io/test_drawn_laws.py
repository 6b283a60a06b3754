"""Small laws drawn from the grammar of expressions, in every way that a model runs, against SciPy."""

import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import fmpy
import numpy as np
import pytest
from circuits import analysed, needs_ngspice
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit

import pbmor

TIMES = np.linspace(0, 4, 9)
U = 2.0
P = 0.8


class Drawn(NamedTuple):
    text: str
    function: Any  # of x and y


def leaf(text, function):
    return st.just(Drawn(text, function))


def applied(operation, *operands):
    pattern, function = operation
    text = pattern.format(*(f"({one.text})" for one in operands))
    return Drawn(text, lambda x, y: function(*(one.function(x, y) for one in operands)))


def trees(leaves, unary, most):
    def larger(smaller):
        return st.builds(applied, st.sampled_from(unary), smaller) | st.builds(
            applied, st.sampled_from(BINARY), smaller, smaller
        )

    return larger(st.recursive(leaves, larger, max_leaves=most))


# None of these grows faster than its operand, and each is defined everywhere.
SMOOTH = [
    ("sin(2*{0})", lambda a: np.sin(2 * a)),
    ("tanh(20*{0})", lambda a: np.tanh(20 * a)),
    ("atan({0})", np.arctan),
    ("abs({0})", abs),
    ("exp(-(10*{0})^2)", lambda a: np.exp(-100 * a**2)),
    ("1/(1 + exp(-900*{0}))", lambda a: expit(900 * a)),
    ("log(1 + exp(900*{0}))/900", lambda a: np.logaddexp(0, 900 * a) / 900),
    ("{0}/(0.1 + abs({0}))", lambda a: a / (0.1 + abs(a))),
    ("sqrt(1 + {0}^2)", lambda a: np.hypot(1, a)),
    ("abs({0})^0.25*{0}/(1 + abs({0}))", lambda a: abs(a) ** 0.25 * a / (1 + abs(a))),
    ("log10(1 + {0}^2)", lambda a: np.log10(1 + a**2)),
]
JUMPS = [
    ("({0} > 0.37)", lambda a: 1.0 * (a > 0.37)),
    ("sign({0} - 0.11)", lambda a: np.sign(a - 0.11)),
    ("pulse({0}, 0.21, 0.24)", lambda a: 1.0 * (0.21 <= a < 0.24)),
    ("floor({0} + 0.13)", lambda a: np.floor(a + 0.13)),
    ("mod({0} + 0.13, 0.7)", lambda a: (a + 0.13) % 0.7),
]
BINARY = [("{0} + {1}", np.add), ("{0} - {1}", np.subtract), ("{0}*tanh({1})", lambda a, b: a * np.tanh(b))]
BINARY += [("min({0}, {1})", min), ("max({0}, {1})", max)]
OF_X = leaf("x", lambda x, y: x) | leaf("x - p", lambda x, y: x - P) | leaf("1 - x*u/3", lambda x, y: 1 - x * U / 3)
# Only x makes a law jump, so that SciPy need not slide. The law falls with y, so that there is one steady state.
CONTINUOUS = trees(OF_X, SMOOTH, 3)
ROUGH = st.builds(applied, st.sampled_from(BINARY), st.builds(applied, st.sampled_from(JUMPS), CONTINUOUS), OF_X)
LOSSES = st.sampled_from(SMOOTH[1:3] + SMOOTH[6:8]).map(lambda one: applied(one, Drawn("y", lambda x, y: y)))


def laws(sources):
    return st.builds(applied, st.just(BINARY[1]), sources, LOSSES)


def quickly(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def system_with(law):
    """x' = u - x and y' = law - y, both from zero."""
    pointwise = [{"law": law.text, "of": {"x": [[1, 0]], "y": [[0, 1]]}, "into": [0, 1]}]
    declared = {"parameters": {"p": (0.6, 1)}, "input_names": ["u"], "input_range": [0, 3], "time_scale": 4}
    return pbmor.BilinearSystem(A=-np.eye(2), B=[1, 0], C=[0, 1], pointwise=pointwise, **declared)


def by_scipy(law):
    def rate(t, y):
        return [law.function(-U * np.expm1(-t), y[0]) - y[0]]

    y = solve_ivp(rate, (0, TIMES[-1]), [0.0], "LSODA", TIMES, rtol=1e-9, atol=1e-10, max_step=2e-3).y[0]
    assume(np.isfinite(y).all())  # LSODA gives NaN for some rates that start as denormal numbers
    return y


def rest_of(law):
    return brentq(lambda y: law.function(U, y) - y, -1e3, 1e3, xtol=1e-14)


def near(expected, share):
    return pytest.approx(expected, abs=share * max(np.abs(expected).max(), 0.01))


@quickly(40)
@given(laws(CONTINUOUS | ROUGH))
def test_simulate(law):
    assert system_with(law).simulate([U], TIMES, P)[:, 0] == near(by_scipy(law), 1e-4)


@quickly(20)
@given(laws(CONTINUOUS | ROUGH))
def test_steady_state(law):
    assert system_with(law).steady_state([U], P)[0] == near(rest_of(law), 1e-6)


@quickly(30)
@given(laws(CONTINUOUS | ROUGH), st.sampled_from([(0.0, 0.0), (P, 0.0), (0.33, -0.9), (1.9, 1.1)]))
def test_casadi(law, state):
    x = casadi.SX.sym("x", 2)
    rate = system_with(law).casadi()["rate"](x, U, P)
    value, jacobian = map(np.array, casadi.Function("both", [x], [rate, casadi.jacobian(rate, x)])(state))
    slope = (law.function(state[0], state[1] + 1e-9) - law.function(state[0], state[1] - 1e-9)) / 2e-9
    assert value[1, 0] == pytest.approx(law.function(*state) - state[1], abs=1e-12)
    assert np.isfinite(jacobian).all()
    assert jacobian[1, 1] == pytest.approx(slope - 1, abs=1e-4)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@quickly(12)
@given(laws(CONTINUOUS | ROUGH), st.sampled_from([2, 3]))
def test_fmu(law, fmi):
    exact = by_scipy(law)
    with tempfile.TemporaryDirectory() as folder:
        system_with(law).export(Path(folder, "m.fmu"), fmi=fmi)
        for kind in ("CoSimulation", "ModelExchange"):
            options = {"stop_time": TIMES[-1], "output_interval": TIMES[1], "record_events": False, "fmi_type": kind}
            result = fmpy.simulate_fmu(
                f"{folder}/m.fmu", start_values={"u": U, "p": P}, relative_tolerance=1e-8, **options
            )
            assert result["y1"] == near(exact, 1e-4), kind


@needs_ngspice
@quickly(20)
@given(laws(CONTINUOUS), st.sampled_from(["", "ps", "hs", "lt"]))
def test_ngspice(law, mode):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        found = analysed(system_with(law), U, Path(folder), mode, TIMES[1:])
    assert found.rest == near(rest_of(law), 1e-3)
    assert found.transient == near(by_scipy(law)[1:], 3e-3)
