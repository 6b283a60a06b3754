"""Each form leads back to the system that it was made from. The right values are SciPy's, or the given matrices."""

import gc
import weakref

import numpy as np
import pytest
from literal import relative
from machines import SIGNALS, Motor, damped_chain, signals
from nonlinear_models import Reactor
from offset_models import literal_outputs, room, string, with_massless_nodes

import pbmor
from pbmor.api.holder import held_by
from pbmor.api.system import as_public
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.runs import Runs
from pbmor.simulation.simulator import Simulator

P = Purpose
TIMES = np.linspace(0, 2, 21)
SAME_OUTPUTS = [
    P.OUTPUTS,
    P.COMPARISON,
    P.PROJECTION | P.NO_FIELD | P.TRIALS,
    P.PROJECTION | P.FIELD | P.TRIALS,
    P.PASSIVE_PROJECTION | P.NO_FIELD | P.TRIALS,
    P.PROJECTION | P.FIELD | P.TRANSFER_FUNCTIONS,
]


def there_and_back(system, purpose, inputs, p):
    """Return the outputs of the rewritten system, and those that its form makes of them."""
    form = prepare(held_by(system), purpose)
    forcing = Forcing.of(inputs, TIMES, 1e-9)
    points = np.array([p], dtype=float)
    y = Simulator(form.system)(Runs.under(form.inputs(forcing, points[0]), points), 1e-9).outputs
    return y[0], form.outputs(y, forcing.values[None], points)[0]


@pytest.mark.parametrize("purpose", SAME_OUTPUTS, ids=lambda purpose: purpose.name)
def test_products_and_offsets_are_undone_in_the_outputs(purpose):
    motor = Motor()
    exact = motor.outputs(signals, TIMES, [2, 1])
    rewritten, back = there_and_back(motor.system, purpose, SIGNALS, [2, 1])
    assert relative(back, exact) < 1e-7
    assert relative(rewritten[:, :2], exact) > 0.1


@pytest.mark.parametrize("parametric", [False, True], ids=["eliminated", "relaxed"])
@pytest.mark.parametrize("purpose", SAME_OUTPUTS[1:], ids=lambda purpose: purpose.name)
def test_constraints_are_undone_in_the_outputs(purpose, parametric):
    system, algebraic = with_massless_nodes(parametric=parametric, x0=1.0)
    exact = literal_outputs(system.matrices(5), lambda t: np.array([np.sin(t), 1]), TIMES, algebraic=algebraic)
    back = there_and_back(system, purpose, ["sin(t)", 1], [5])[1]
    assert relative(back[1:], exact[1:]) < 1e-6


MODELS = {
    "products": lambda: Motor().system,
    "offsets": room,
    "laws": lambda: Reactor(6).system,
    "constraints": lambda: with_massless_nodes(parametric=False)[0],
    "second order": damped_chain,
}


@pytest.mark.parametrize("purpose", [P.EXPORT, P.PROJECTION | P.FIELD, P.PASSIVE_PROJECTION | P.NO_FIELD], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_a_restored_system_takes_the_users_inputs_and_gives_the_users_outputs(name, purpose):
    system = MODELS[name]()
    form = prepare(held_by(system), purpose)
    back = as_public(form.restore(form.system))
    run = [f"{a} + {b - a}*sin(3*t)**2" for a, b in system.input_range], TIMES[1:], system.parameters.centre()
    assert (back.input_names, back.output_names) == (system.input_names, system.output_names)
    assert relative(back.simulate(*run, tolerance=1e-8), system.simulate(*run, tolerance=1e-8)) < 1e-6


def test_the_sums_over_a_field_are_dropped_again():
    system = room(x0=None, f=None, output_names=["near", "far"])
    form = prepare(held_by(system), P.PROJECTION | P.FIELD | P.TRIALS)
    back = as_public(form.restore(form.system))
    assert form.system.outputs > back.outputs == 2
    assert back.output_names == system.output_names
    assert relative(back.transfer_function([1], [0.2, 2]), system.transfer_function([1], [0.2, 2])) < 1e-12


def test_a_model_that_starts_from_zero_cannot_be_given_its_start_again():
    form = prepare(held_by(room()), P.PROJECTION | P.NO_FIELD | P.TRIALS)
    with pytest.raises(pbmor.PbmorError, match="only a method that projects"):
        form.restore(form.system)


@pytest.mark.parametrize("name", MODELS)
def test_what_is_remembered_is_freed_with_its_system(name):
    system = held_by(MODELS[name]())
    purposes = [
        one for one in (*Purpose, *SAME_OUTPUTS) if one is not P.SECOND_ORDER_PROJECTION or system.is_second_order
    ]
    prepared = [weakref.ref(prepare(system, purpose).system) for purpose in purposes]
    del system
    gc.collect()
    assert not any(one() for one in prepared)


@pytest.mark.parametrize("name", MODELS)
def test_purposes_that_do_not_ask_the_form_keep_the_time_and_the_free_inputs(name):
    system = held_by(MODELS[name]().replaced(time_scale=7))
    forcing = Forcing.of(system.input_range.mean(axis=1), TIMES, 1e-9)
    asking = P.OUTPUTS | P.STATES | P.COMPARISON | P.EXPORT
    for purpose in set(~asking) - (set() if system.is_second_order else {P.SECOND_ORDER_PROJECTION}):
        rewritten = prepare(system, purpose).inputs(forcing, system.parameters.centre())
        assert rewritten.first.edges[-1] == pytest.approx(TIMES[-1]), purpose
        assert np.array_equal(rewritten.values[:, : system.inputs], forcing.values), purpose


def test_a_form_is_made_once():
    system = held_by(Motor().system)
    assert prepare(system, P.OUTPUTS).system is prepare(system, P.OUTPUTS).system is not system


def test_a_structure_keeps_its_own_solver_when_it_starts_from_zero():
    system = held_by(string(60, x0=np.sin(np.arange(60))))
    prepared = prepare(system, P.OUTPUTS).system
    at = as_public(prepared).matrices(1.5)
    u = np.array([0.3, 1.2, 1])
    F = np.arange(120.0)
    solver = prepared.own_solver.factorize(2.0, at.point, u)
    assert relative((2 * at.E - at.frozen(u)) @ solver.solve(F), F) < 1e-12
