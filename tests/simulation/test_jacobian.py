"""The outputs' derivatives by the parameters, against closed forms and extrapolated differences."""

import functools

import numpy as np
import pytest
from literal import RandomSystem, relative
from quadratic_models import random_quadratic

import pbmor
from pbmor.models import advection_diffusion, rc_ladder, second_order
from pbmor.simulation.simulator import Simulator

TIMES, P = np.linspace(0, 2, 21), np.array([1.2, 0.4])
INPUTS = ["sin(3*t)", "t < 1.05"]


def by_differences(system, inputs, times, p, **more):
    """Of fourth order."""
    steps = 1e-3 * np.diag(np.maximum(np.abs(p), 0.01))
    simulate = functools.partial(system.simulate, inputs, times, tolerance=1e-11, **more)
    near, far = (simulate(p + k * steps) - simulate(p - k * steps) for k in (1, 2))
    return (8 * near - far) / (12 * steps.diagonal()[:, None, None])


def with_constraints():
    system = RandomSystem(6).system
    return system.replaced(E=system.E.transformed(lambda E: E * np.outer(*[np.arange(6) < 4] * 2)))


def structure():
    K = 30 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    terms = {"mass": {"a": np.eye(4)}, "damping": {"b": 0.05 * K}, "stiffness": K, "B": np.eye(4, 2), "C": np.ones(4)}
    return second_order(**terms, parameters={"a": (0.5, 2, "log"), "b": (0, 1)})


KINDS = {
    "bilinear": lambda: RandomSystem(6).system,
    "quadratic": lambda: random_quadratic(6, size=1),
    "offsets": lambda: random_quadratic(5).replaced(x0={"a**2": np.arange(5) / 9}, f={"b": np.ones(5)}),
    "constraints": with_constraints,
    "second order": structure,
}


@pytest.mark.parametrize("integrator", ["lanes", "radau"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_system(kind, integrator, monkeypatch):
    exact = by_differences(KINDS[kind](), INPUTS, TIMES, P)
    other = "_by_radau" if integrator == "lanes" else "_by_lanes"
    monkeypatch.setattr(Simulator, other, lambda *_: None)
    jacobian = KINDS[kind]().simulate(INPUTS, TIMES, P, derivative="jacobian", tolerance=1e-6)
    assert jacobian.shape == exact.shape
    assert max(map(relative, jacobian, exact)) < 1e-6


@pytest.mark.parametrize(
    ("make", "inputs", "p"),
    [
        (lambda: advection_diffusion(4), ["sin(t)", 1, -1, 0.5], [0.2, 0.3, -0.4, 3]),
        (lambda: rc_ladder(6), ["exp(-t)"], [20]),
        (lambda: rc_ladder(30, form="quadratic"), ["3*exp(-t)"], [20]),
    ],
)
def test_the_built_in_models(make, inputs, p):
    system = make()
    jacobian = system.simulate(inputs, TIMES, p, derivative="jacobian")
    assert max(map(relative, jacobian, by_differences(system, inputs, TIMES, np.array(p, float)))) < 1e-5


def test_a_faint_parameter_has_its_own_error_control():
    """x' = -a x + 1 and z' = -40 z + b x, with y = x + z / 1000."""
    A = {"a": np.diag([-1, 0]), "1": np.diag([0, -40]), "b": [[0, 0], [1, 0]]}
    system = pbmor.BilinearSystem(A=A, B=[1, 0], C=[1, 1e-3], parameters={"a": (1, 3), "b": (0, 9), "idle": (0, 1)})
    _, by_b, by_idle = system.simulate([1], TIMES, [2, 1, 0.5], derivative="jacobian")[:, :, 0]
    z = (1 - np.exp(-40 * TIMES)) / 80 - (np.exp(-2 * TIMES) - np.exp(-40 * TIMES)) / 76
    assert relative(by_b, z / 1000) < 1e-5
    assert not by_idle.any()


def test_a_batch_is_its_points_one_by_one():
    system = random_quadratic(5)
    points = system.parameters.spread(11)
    batch = system.simulate(INPUTS, TIMES, points, derivative="jacobian")
    assert batch.shape == (11, 2, 21, 2)
    assert np.allclose(batch[9], system.simulate(INPUTS, TIMES, points[9], derivative="jacobian"), rtol=1e-12)


def test_from_a_given_state():
    system, x0 = RandomSystem(4).system, np.arange(4.0)
    jacobian = system.simulate(INPUTS, TIMES, P, x0=x0, derivative="jacobian")
    assert relative(jacobian, by_differences(system, INPUTS, TIMES, P, x0=x0)) < 1e-5


def test_without_parameters_and_without_a_derivative():
    assert pbmor.BilinearSystem(A=-1, B=1, C=1).simulate([1], TIMES, derivative="jacobian").shape == (0, 21, 1)
    system = pbmor.BilinearSystem(A={"-1 - sqrt(p)": 1}, B=1, C=1, parameters={"p": (0, 1)})
    with pytest.raises(pbmor.PbmorError, match="a derivative of .* is not finite at p = 0"):
        system.simulate([1], TIMES, 0, derivative="jacobian")
    with pytest.raises(pbmor.PbmorError, match="derivative is 'jacobian' or None"):
        system.simulate([1], TIMES, 0.5, derivative="hessian")
