"""An assignment to a model takes effect, whatever was computed from it before, and `terms` gives the model back."""

import copy
import dataclasses
from unittest import mock

import numpy as np
import pytest
from exported_models import KINDS
from literal import heat_rod, relative
from offset_models import room

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.api.holder import held_by
from pbmor.models import advection_diffusion, rc_ladder

TIMES = np.linspace(0, 2, 9)


def lag(**more):
    return BilinearSystem(A=-1, B=1, C=1, **more)


@pytest.mark.parametrize(
    ("name", "value", "exact"),
    [
        ("A", -2, -np.expm1(-2 * TIMES) / 2),
        ("A", lag().replaced(A=-2).A, -np.expm1(-2 * TIMES) / 2),
        ("E", 2, -np.expm1(-TIMES / 2)),
        ("N", [-1], -np.expm1(-2 * TIMES) / 2),
        ("x0", 3, 1 + 2 * np.exp(-TIMES)),
        ("pointwise", [{"law": "-x", "of": {"x": 1}, "into": 1}], -np.expm1(-2 * TIMES) / 2),
    ],
)
def test_a_term_that_is_assigned_after_a_simulation(name, value, exact):
    system = lag()
    assert relative(system.simulate([1], TIMES)[:, 0], -np.expm1(-TIMES)) < 1e-5
    setattr(system, name, value)
    assert relative(system.simulate([1], TIMES)[:, 0], exact) < 1e-5


def test_a_time_scale_that_is_assigned_after_a_reduction():
    fom = heat_rod(30, time_scale=1).replaced(E=1e6 * heat_rod(30).matrices().E, time_scale=1e6)
    assert max(pbmor.reduce(fom, order=4, estimate=False).provenance["horizons"]) == pytest.approx(1.25e6)
    fom.time_scale = 1e4
    assert max(pbmor.reduce(fom, order=4, estimate=False).provenance["horizons"]) == pytest.approx(1.25e4)


def test_a_copy_and_a_stepper_keep_the_model_as_it_was():
    system = lag()
    before = copy.copy(system), copy.deepcopy(system)
    run = system.stepper(1)
    system.C = 5
    assert [one.steady_state([1]) for one in (*before, system)] == [1, 1, 5]
    assert run.step(1) == pytest.approx(-np.expm1(-1))


def test_a_reduced_model_keeps_its_estimate_only_while_its_matrices_stay():
    rom = pbmor.reduce(heat_rod(30, time_scale=1), tolerance=1e-2)
    rom.input_names = ["left", "right"]
    rom.provenance["note"] = "checked"
    assert rom.simulate({"right": 0, "left": 1}, [1], estimate=True)[1].any()
    rom.C = 2 * rom.matrices().C
    assert rom.provenance["note"] == "checked"
    with pytest.raises(PbmorError, match="changed since"):
        rom.simulate([1, 0], [1], estimate=True)


@pytest.mark.parametrize(("name", "value"), [("A", np.eye(2)), ("time_scale", -1), ("C", "x")])
def test_a_bad_assignment_is_refused_at_the_next_use_and_can_be_taken_back(name, value):
    system = lag()
    before = getattr(system, name)
    setattr(system, name, value)
    with pytest.raises(PbmorError, match=f"after the assignment to {name}: "):
        system.steady_state([1])
    setattr(system, name, before)
    assert system.steady_state([1]) == 1


def test_assignments_that_are_valid_only_together():
    system = lag(output_names=["y"])
    system.A = {"-k": 1}
    system.C = [[1], [3]]
    system.parameters = {"k": (1, 4)}
    system.output_names = ["a", "b"]
    assert system.outputs == 2
    assert system.steady_state([1], 2) == pytest.approx([0.5, 1.5])


def test_a_range_that_is_changed_in_place():
    rom = pbmor.reduce(heat_rod(30, time_scale=1, input_range=1), order=3, estimate=False)
    with pytest.warns(pbmor.PbmorWarning, match="outside"):
        rom.simulate([2, 0], [1])
    rom.input_range[0, 1] = 2
    rom.simulate([2, 0], [1])


def test_other_ranges_of_the_parameters_keep_a_fast_solver():
    system = rc_ladder(4)
    system.A = system.A
    system.parameters = dict.fromkeys(system.parameters, (1, 5))
    assert held_by(system).own_solver is not None
    system.parameters = {"other": (0, 1), **system.parameters}
    assert held_by(system).own_solver is None


def test_attributes_are_plain_ones():
    system = lag()
    with mock.patch.object(system, "time_scale", 5):
        assert system.replaced().time_scale == 5
    vars(system).update(C=4)
    assert (system.time_scale, system.steady_state([1])) == (None, 4)


def test_terms_that_are_zero_follow_a_change_of_size():
    system = lag()
    system.B = [[1, 2]]
    assert system.steady_state([1, 1]) == 3


def test_a_subclass_keeps_its_own_attributes():
    class Rod(BilinearSystem):
        time_scale = None

        @property
        def area(self):
            return self.width**2

        def __init__(self, order):
            self.order = order
            self.length = 2
            super().__init__(A=-np.eye(self.order), B=np.ones(order), C=np.ones(order))
            self.order = order
            self.time_scale = 3

    rod = Rod(4)
    assert (rod.length, rod.order, rod.time_scale, held_by(rod).time_scale) == (2, 4, 3, 3)
    assert type(rod.replaced(time_scale=1)) is Rod
    with pytest.raises(AttributeError, match="'Rod' object has no attribute 'width'"):
        _ = rod.area


def test_the_data_itself_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        held_by(lag()).time_scale = 1


MODELS = KINDS | {
    "offsets": room,
    "reduced offsets": lambda: pbmor.reduce(room(), order=8, estimate=False),
    "Carleman": lambda: rc_ladder(4),
    "moving source": lambda: advection_diffusion(2),
    "DEIM": lambda: pbmor.interpolate(advection_diffusion(2), samples=1, subsystems=1),
    "zero A": lambda: BilinearSystem(A=0, B=1, C=1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_constructor_takes_the_terms_back(name):
    system = MODELS[name]()
    back = BilinearSystem(**system.terms())
    bounds = [(0, 1)] * system.inputs if system.input_range is None else system.input_range
    horizon = system.time_scale or 1
    inputs = [f"{a} + {b - a}*sin({3 / horizon}*t)**2" for a, b in bounds]
    run = inputs, horizon * TIMES / 2, system.parameters.generic_point()
    assert relative(back.simulate(*run, tolerance=1e-8), system.simulate(*run, tolerance=1e-8)) < 1e-7
    assert (back.input_names, back.output_names) == (system.input_names, system.output_names)
    assert (back.parameters, back.time_scale) == (system.parameters, system.time_scale)


def test_the_terms_are_copies_of_what_was_given():
    K = np.array([[2.0, -1], [-1, 2]])
    system = BilinearSystem(
        A={"-k": K}, B=np.eye(2), N=[None, {"k**2": K}], C=[1, 0], f=[1, 2], parameters={"k": (1, 2)}
    )
    terms = system.terms()
    assert list(terms) == ["E", "A", "N", "B", "C", "f", "parameters"]
    assert terms["N"][0] is None
    assert np.array_equal(terms["N"][1]["k**2"], K)
    assert np.array_equal(terms["f"]["1"], [1, 2])
    terms["A"]["-k"][:] = 0
    assert np.array_equal(system.matrices(1).A, -K)
