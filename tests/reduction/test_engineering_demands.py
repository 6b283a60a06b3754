"""Reduce models whose coefficients name inputs, to a peak error, and at rest."""

import numpy as np
import pytest
from machines import SIGNALS, Motor, damped_chain

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.reduction.families import balanced
from pbmor.reduction.search import validation
from pbmor.reduction.trials import random_inputs
from pbmor.reduction.trials import regime as regime

TIMES, POINTS = np.linspace(0, 2, 201), [[1, 0.5], [3, 2], [1.5, 1.9]]


def errors(fom, rom, inputs, times, p=None):
    """Relative to each output's movement about its mean, and at their peak."""
    exact, found = (system.simulate(inputs, times, p, tolerance=1e-7) for system in (fom, rom))
    moving = np.linalg.norm(exact - exact.mean(axis=-2, keepdims=True), axis=-2)
    return (np.linalg.norm(found - exact, axis=-2) / moving).max(), np.abs(found - exact).max(axis=-2)


def rod(n=60):
    drop = np.diff(np.eye(n), axis=0)
    return n**2 * drop.T @ drop


@pytest.fixture(scope="module")
def motor():
    return Motor(60).system


def test_the_tolerance_holds_for_the_real_outputs(motor):
    rom = pbmor.reduce(motor, tolerance=1e-3)
    assert rom.order < 20
    assert (rom.input_names, rom.output_names) == (motor.input_names, motor.output_names)
    assert np.shape(rom.provenance["input_range"]) == (3, 2)
    assert errors(motor, rom, SIGNALS, TIMES, POINTS)[0] < 1e-3
    with pytest.warns(pbmor.PbmorWarning, match="input speed = 5 lies outside"):
        rom.simulate([5, 0, 20], [1], POINTS[0])


def test_an_output_whose_parts_cancel():
    """The heat that leaves is a thousandth of what the flow carries in and out."""
    n, last = 60, np.eye(60)[-1]
    fom = BilinearSystem(
        A={"-1": rod(), "-1e3*flow": np.diag(last)},
        f={"1e3*flow*T_in": last},
        C={"flow": last},
        D={"-flow": [0, 1]},
        x0=np.zeros(n),
        input_names=["flow", "T_in"],
        input_range=[[1, 2], [0, 1]],
        time_scale=1,
    )
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert errors(fom, rom, ["1.5 + 0.5*sin(9*t)", "sin(7*t)^2"], TIMES / 2)[0] < 1e-2


@pytest.mark.filterwarnings("ignore:.*(Volterra|B-IRKA did not converge)")
@pytest.mark.parametrize("method", ["interpolation", "balanced", "birka"])
def test_every_method_serves(motor, method):
    assert errors(motor, pbmor.reduce(motor, order=16, method=method), SIGNALS, TIMES, POINTS)[0] < 0.02


def test_directions_are_those_of_the_real_inputs_and_outputs(motor):
    rom = pbmor.interpolate(motor, samples=1, shifts=[1], right=[1, 1, 1], left=[1, 1], projection="galerkin")
    assert rom.inputs == 3


def test_the_field_and_typical_inputs(motor):
    rom = pbmor.reduce(motor, tolerance=1e-2, field=True, typical_inputs=[SIGNALS])
    exact = motor.states(SIGNALS, TIMES, POINTS[2])
    gap = rom.expand(rom.states(SIGNALS, TIMES, POINTS[2])) - exact
    assert np.linalg.norm(gap) < 1e-2 * np.linalg.norm(exact - 20)


def test_a_structure_keeps_its_form():
    fom = damped_chain(30, C=np.eye(30)[-3])
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert rom.is_second_order
    assert rom.order < 40
    assert errors(fom, rom, ["cos(2*t)", "t/5", "0.5*sin(t)"], 5 * TIMES, 1.5)[0] < 1e-2


def test_a_quadratic_model():
    burgers = pbmor.models.burgers(100)
    fom = burgers.replaced(B=burgers.B, input_names=["u"], f={"0.1*u**2": np.ones(100)})
    rom, p = pbmor.reduce(fom, tolerance=1e-2), fom.parameters.centre()
    assert errors(fom, rom, ["sin(3*t)^2"], TIMES, p)[0] < 1e-2


def test_the_sizes_of_named_inputs_are_not_guessed(motor):
    with pytest.raises(PbmorError, match="give an input_range"):
        pbmor.reduce(motor.replaced(input_range=None), tolerance=1e-2)


def test_stability_is_judged_inside_the_range_too():
    fom = BilinearSystem(
        A={"-1": np.diag([1, 2]), "1.5*exp(-100*(u - 0.4)^2)": np.eye(2)},
        B=[1, 1],
        C=[1, 1],
        input_names=["u"],
        input_range=[0, 1],
    )
    with pytest.warns(pbmor.PbmorWarning, match=r"unstable under a constant input.*\(u = 0\.(4|399)"):
        pbmor.interpolate(fom, shifts=[1, 2])


def test_trials_meet_a_narrow_peak_of_a_coefficient(monkeypatch):
    """Only near one speed does a flap open, which cools the middle of the rod."""
    fom = BilinearSystem(
        A={"-1": rod() + np.eye(60), "-1e3*max(0, 1 - ((speed - 0.377)/1e-3)^2)": np.diag(np.eye(60)[20])},
        f={"speed": np.eye(60)[0]},
        C=np.eye(60)[5],
        input_names=["speed"],
        input_range=[0, 1],
        time_scale=1,
    )
    monkeypatch.setattr(regime.Regime, "has_quick_trials", False)  # the states that they need would hide the lack

    def worst():
        roms = (pbmor.reduce(fom, tolerance=1e-3, seed=seed, estimate=False) for seed in range(3))
        return max(errors(fom, rom, [0.377], TIMES / 2)[0] for rom in roms)

    assert errors(fom, pbmor.reduce(fom, tolerance=1e-3), [0.377], TIMES / 2)[0] < 1e-3
    assert worst() < 2e-3  # about the mean, which is stricter than the tolerance
    monkeypatch.setattr(random_inputs, "_EXTREME_SHARE", 0)
    assert worst() > 3e-3


def surface_sensor():
    """Its first output answers a jump of the input within a thousandth of the time scale."""
    A = -rod(200) - np.diag(np.r_[4e3, np.zeros(199)])
    terms = {"A": {"k": A}, "B": {"k": 4e3 * np.eye(200)[0]}, "C": np.eye(200)[[2, 150]]}
    return BilinearSystem(**terms, parameters={"k": (1, 2)}, input_range=[0, 50], time_scale=3)


def test_the_peak_error_holds_right_after_a_jump(monkeypatch):
    fom, times = surface_sensor(), np.geomspace(1e-5, 3, 300)
    rom = pbmor.reduce(fom, peak_error=0.05)
    found = errors(fom, rom, [50], times, 2)[1].max()
    assert found < 0.05
    assert 0.3 * found < rom.provenance["estimated_peak_error"] < 0.05
    assert rom.provenance["tolerance_reached"]
    monkeypatch.setattr(regime, "_MOST_BRIEFER", 1.001)
    monkeypatch.setattr(validation, "_hardest_peaks", lambda *_: [])
    assert errors(fom, pbmor.reduce(fom, peak_error=0.05), [50], times, 2)[1].max() > 0.075


def test_each_output_has_its_own_peak_error_beside_the_tolerance(motor):
    loose = pbmor.reduce(motor, tolerance=0.1)
    for given in ([np.inf, 1e-3], {"loss": 1e-3}):
        rom = pbmor.reduce(motor, tolerance=0.1, peak_error=given)
        assert errors(motor, rom, SIGNALS, TIMES, POINTS)[1][:, 1].max() < 1e-3
    assert errors(motor, loose, SIGNALS, TIMES, POINTS)[1][:, 1].max() > 1e-2
    both = pbmor.reduce(motor, tolerance=1e-4, peak_error=10)
    assert errors(motor, both, SIGNALS, TIMES, POINTS)[0] < 1e-4
    assert both.provenance["estimated_error"] < 1e-4


def test_a_peak_error_that_is_not_reached_warns(motor):
    with pytest.warns(pbmor.PbmorWarning, match="the peak_error was not reached.*with a peak of"):
        assert not pbmor.reduce(motor, peak_error=1e-5, max_order=3).provenance["tolerance_reached"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peak_error": 0}, "a positive number, or one for each of the 2 outputs"),
        ({"peak_error": [1, 2, 3]}, "one for each of the 2 outputs"),
        ({"peak_error": {"windings": 1}}, "unknown output 'windings'; did you mean"),
        ({"peak_error": 1, "order": 3}, "either an order or a tolerance or peak_error"),
        ({"peak_error": 1, "method": "balanced"}, "has no option 'peak_error'"),
        ({"order": 3, "steady_state": "yes"}, "must be True or False"),
    ],
)
def test_bad_demands(motor, options, message):
    with pytest.raises(PbmorError, match=message):
        pbmor.reduce(motor, **options)


def test_the_steady_state_holds_however_short_the_time_scale():
    sink = {"-1": rod(), "-h": np.diag(np.eye(60)[-1])}
    fom = BilinearSystem(A=sink, B=np.eye(60)[0], C=np.eye(60)[1], parameters={"h": (10, 100)}, time_scale=1e-3)
    exact = fom.steady_state([1], [[10], [100]])
    assert pbmor.reduce(fom, tolerance=1e-3, steady_state=True).steady_state([1], [[10], [100]]) == pytest.approx(
        exact, rel=1e-3
    )
    assert pbmor.reduce(fom, tolerance=1e-3).steady_state([1], 10) != pytest.approx(exact[0], rel=0.1)


def test_an_insulated_body_has_no_steady_state_to_keep():
    with pytest.raises(PbmorError, match="has a pole at zero"):
        pbmor.reduce(BilinearSystem(A=-rod(), B=np.eye(60)[0], C=np.eye(60)[9]), tolerance=1e-2, steady_state=True)


@pytest.mark.slow
def test_quick_states_count_by_their_stiffness(monkeypatch):
    pack = pbmor.models.battery(cells=12, grid=3)
    order = pbmor.reduce(pack, tolerance=1e-3).order
    monkeypatch.setattr(balanced, "_QUICK", 0)
    assert pbmor.reduce(pack, tolerance=1e-3).order > order
