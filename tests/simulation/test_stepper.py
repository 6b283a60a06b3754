"""A stepper gives what a simulation under the same held inputs gives, for every kind of model."""

import copy
import functools
import itertools
import warnings

import numpy as np
import pytest
import scipy.linalg as la
from cubes import cube
from literal import RandomSystem, heat_rod, relative
from machines import Motor, damped_chain
from nonlinear_models import Reactor, hardening_chain, with_law
from offset_models import room, string, with_massless_nodes
from quadratic_models import random_quadratic

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.simulation import simulator, stepping
from pbmor.simulation.integrators import radau, recycling
from pbmor.simulation.runs import Status
from pbmor.system.evaluation import solver_cache

STEP, COUNT = 0.07, 25
KINDS = {
    "linear": lambda: heat_rod(30),
    "bilinear": lambda: RandomSystem(7).system,
    "offsets": room,
    "named inputs": lambda: Motor().system,
    "solved constraints": lambda: with_massless_nodes(parametric=False)[0],
    "constraints with a parameter": lambda: with_massless_nodes(parametric=True)[0],
    "constraints with an input": lambda: with_massless_nodes(parametric=True, N=[0.5 * np.eye(30), None])[0],
    "constraints that x0 breaks": lambda: with_massless_nodes(parametric=False, x0=np.arange(30.0))[0],
    "constraints with a source": lambda: with_massless_nodes(parametric=False, x0=1, f=np.arange(30.0))[0],
    "structure": string,
    "structure with named inputs": damped_chain,
    "structure with laws": hardening_chain,
    "quadratic": lambda: random_quadratic(5),
    "laws": lambda: Reactor(8).system,
    "Carleman": lambda: pbmor.models.rc_ladder(6),
    "large": lambda: heat_rod(1100),
    "reduced": functools.cache(lambda: pbmor.reduce(Motor().system, order=6, estimate=False)),
}


def held_inputs(system):
    """Random levels, some of them twice in a row, and the same as samples. Each output time ends a level."""
    low, high = (np.tile([0, 1], (system.inputs, 1)) if system.input_range is None else system.input_range).T
    levels = np.random.default_rng(0).uniform(low, high, (COUNT, system.inputs))
    levels[5:8] = levels[4]
    ends = STEP * np.arange(COUNT + 1)
    return levels, [(ends.repeat(2)[1:-1], column.repeat(2)) for column in levels.T], ends[1:] - 1e-10


def assert_steps_agree(system, x0=None):
    levels, samples, times = held_inputs(system)
    p = system.parameters.generic_point()
    run = system.stepper(STEP, p, x0=x0)
    outputs = np.array([run.step(u) for u in levels])
    expected = system.simulate(samples, times, p, x0=x0, tolerance=1e-8)
    assert relative(outputs - expected.mean(axis=0), expected - expected.mean(axis=0)) < 1e-5
    assert relative(run.x, system.states(samples, times[-1:], p, x0=x0, tolerance=1e-8)[0]) < 1e-5
    assert run.t == STEP * COUNT
    return run


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model(kind):
    assert_steps_agree(KINDS[kind]())


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_goes_on_from_the_state_of_another(kind):
    system = KINDS[kind]()
    x = assert_steps_agree(system).x
    if "constraints" not in kind:
        assert np.array_equal(system.stepper(STEP, system.parameters.centre(), x0=x).x, x)
    assert_steps_agree(system, x0=x)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "large"])
@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_looks_ahead_and_leaves_the_run_where_it_is(kind, copied):
    system = KINDS[kind]()
    levels = held_inputs(system)[0]
    run = system.stepper(STEP, system.parameters.generic_point())
    run.step(levels[0])
    twin = copied(run)
    ahead = np.array([twin.step(u) for u in levels[1:5]])
    assert (run.t, twin.t) == (STEP, 5 * STEP)
    outputs = np.array([run.step(u) for u in levels[1:5]])
    assert relative(ahead - outputs[0], outputs - outputs[0]) < 1e-4


def test_a_model_with_costly_solves(monkeypatch):
    monkeypatch.setattr(simulator, "has_costly_solves", lambda system: True)
    monkeypatch.setattr(solver_cache, "solvers_that_fit", lambda system: 4)
    monkeypatch.setattr(stepping, "_MAX_COUPLED_ORDER", 0)
    assert isinstance(assert_steps_agree(cube(flow=8, side=4))._steps.integrator, recycling._Stepper)


def test_the_next_integrator_takes_over_in_the_middle_of_a_run(monkeypatch):
    advance, calls = stepping._InLanes.advance, itertools.count()
    monkeypatch.setattr(stepping._InLanes, "advance", lambda *a: advance(*a) if next(calls) < 9 else Status.DECLINED)
    assert isinstance(assert_steps_agree(Reactor(8).system)._steps.integrator, radau.Stepper)


@pytest.mark.parametrize("step", [1e-6, 0.1, 1e3])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_steps_are_exact_for_ringing_stiff_and_defective_parts(step, is_coupled):
    A = la.block_diag([[-0.01, 40], [-40, -0.01]], [[-1e7]], [[0, 1], [0, 0]])
    N = is_coupled * np.diag([-1, 0, -1e6, 0, 0])
    run = BilinearSystem(A=A, N=[N], B=np.ones(5), C=np.eye(5)).stepper(step)
    x = np.zeros(5)
    for u in (0.3, 0.3, 2, 0):
        parts = [slice(0, 2), slice(2, 3), slice(3, 5)]
        for part in parts:
            M = np.pad(np.c_[(A + u * N)[part, part], np.full(len(x[part]), u)], ((0, 1), (0, 0)))
            x[part] = (la.expm(step * M) @ np.r_[x[part], 1])[:-1]
        assert run.step(u) == pytest.approx(x, rel=1e-8, abs=1e-13 * step)


def test_inputs_go_by_name_or_in_order():
    system = BilinearSystem(A=-np.eye(2), B=np.eye(2), C=np.eye(2), input_names=["power [W]", "fan"])
    forms = [
        [3, 5],
        (3.0, 5.0),
        np.array([3, 5], "f4"),
        {"fan": 5, "power": 3},
        {"fan": 5, "power": 3},
        {"u1": 3, "u2": 5},
    ]
    run = system.stepper(0.5)
    for count, u in enumerate(forms, 1):
        assert run.step(u) == pytest.approx(-np.expm1(-0.5 * count) * np.array([3, 5]))


def test_results_are_the_callers_own():
    run = BilinearSystem(A=-1, B=1, C=1).stepper(1)
    y, x = run.step(1), run.x
    run.x[:] = 7
    assert (run.step(1), y, x) == pytest.approx((1 - np.exp(-2), 1 - np.exp(-1), 1 - np.exp(-1)))


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ([np.nan], "finite constant"),
        ([1, 2], "each of its 1 input"),
        ([[1], [2]], "no batch"),
        ("one", "real numbers"),
        (10**400, "real numbers"),
        (-1, r"'u \*\* 0.8' is not finite at t = 1, under the inputs \[-1.0\]"),
    ],
)
def test_a_bad_input_is_refused_and_the_run_stays_where_it_is(u, message):
    run = BilinearSystem(A=-1, f={"u**0.8": 1}, C=1, input_names=["u"]).stepper(1)
    run.step(1)
    with pytest.raises(PbmorError, match=message):
        run.step(u)
    assert (run.step(1)[0], run.t) == pytest.approx((1 - np.exp(-2), 2))


def test_a_coefficient_may_be_finite_though_a_part_of_it_is_not():
    run = BilinearSystem(A=-1, f={"1 + exp(-1/u)": 1}, C=1, input_names=["u"]).stepper(1)
    assert run.step(0) == pytest.approx(1 - np.exp(-1))


def test_a_failure_is_named_and_ends_the_run():
    with pytest.warns(PbmorWarning, match="unstable"):
        run = BilinearSystem(A=100, B=1, C=1).stepper(1)
    run.step(1), run.step(1)
    for _ in range(2):
        with pytest.raises(PbmorError, match="in the step from t = 2, the simulation diverged; the model is unstable"):
            run.step(1)
    with pytest.raises(PbmorError, match=r"from t = 0, the law 'sqrt\(1 - x\)' leaves its domain"):
        with_law("sqrt(1 - x)").stepper(5).step(1)


def test_a_reduced_model_warns_once_outside_its_range():
    run = pbmor.reduce(heat_rod(20, input_range=1, time_scale=1), order=4).stepper(0.1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for u in ([1, 0], [2, 0], [3, 0], [3, -2], [3, -2]):
            run.step(u)
    assert [str(one.message)[:13] for one in caught] == ["input u1 = 2 ", "input u2 = -2"]


@pytest.mark.parametrize("step", [0, -1, np.inf, "1"])
def test_the_step_is_a_positive_number(step):
    with pytest.raises(PbmorError, match="step must be a positive number"):
        BilinearSystem(A=-1, B=1, C=1).stepper(step)


def test_a_start_of_only_the_states_without_mass_is_lost_at_once():
    system = pbmor.BilinearSystem(E=np.diag([1, 0]), A=[[-2, 1], [1, -1]], B=[1, 0], C=np.eye(2), x0=[0, 7])
    assert system.stepper(1).step(1) == pytest.approx([-np.expm1(-1)] * 2)
