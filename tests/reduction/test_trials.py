"""What `auto` tries, and what its tolerance therefore covers."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
from literal import heat_rod, relative

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.reduction.families.gramians import Gramians
from pbmor.reduction.trials.random_inputs import RandomInputs
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.regime import TIMES, regime_of

TWO_INPUTS = BilinearSystem(A=-1, B=[[1, 1]], C=1, input_range=[[0, 2], [3, 5]], time_scale=4)


def output_errors(fom, rom, inputs, horizon):
    times = np.linspace(0, horizon, 401)
    exact = fom.simulate(inputs, times, tolerance=1e-7)
    return np.linalg.norm(rom.simulate(inputs, times, tolerance=1e-7) - exact, axis=0) / np.linalg.norm(exact, axis=0)


def test_random_inputs_stay_in_range_and_mean_the_same_in_both_forms():
    regime = regime_of(TWO_INPUTS, None)
    drawn = RandomInputs.drawn(regime, np.full(200, 4.0), np.random.default_rng(0))
    values = drawn.at(np.linspace(0, 1, TIMES), regime)
    forcings = [drawn.forcing(row, regime) for row in range(200)]
    assert relative(values, [forcing.values for forcing in forcings]) < 1e-12
    assert np.allclose(values.min(axis=(0, 1)), [0, 3])
    assert np.allclose(values.max(axis=(0, 1)), [2, 5])
    assert 70 < sum(one.pieces > 1 and (one.first.lengths == 1).all() for one in forcings) < 130


@pytest.mark.parametrize("signal", ["sin(50*t) > 0", "pulse(t, 0.3, 0.33)", "sin(30*t^2)"])
def test_the_tolerance_holds_under_quick_inputs(signal, rod_and_rom):
    fom, rom = rod_and_rom
    errors = output_errors(fom, rom, [signal], 1)
    assert errors.max() < 1.5e-3
    assert errors.max() < 2 * rom.provenance["estimated_error"]


@pytest.fixture(scope="module")
def rod_and_rom():
    """The second sensor sees a seventh as much as the first, and much quicker changes."""
    rod = heat_rod(200).matrices()
    fom = BilinearSystem(E=rod.E, A=rod.A, B=np.eye(200)[0], C=[np.ones(200) / 200, np.eye(200)[1] / 14])
    return fom, pbmor.reduce(fom, tolerance=1e-3, input_range=1, time_scale=1)


def test_a_small_sensor_is_no_less_wanted():
    """Of the outputs together, the second has too small a share for its quick part to matter."""
    fom = BilinearSystem(A=np.diag([-1, -1.1, -60]), B=[1, 1, 60], C=[[1, 0, 0], [0, 0.12, 0.004]], time_scale=3)
    without_quick_part = fom.replaced(C=[[1, 0, 0], [0.1135, 0, 0]])
    rom = pbmor.reduce(fom, tolerance=0.01, input_range=1)
    assert output_errors(fom, without_quick_part, [1], 3).max() > 0.01
    assert output_errors(fom, rom, [1], 3).max() < 0.01


def test_resonances_far_above_the_time_scale_are_kept():
    """Three of thirty modes carry the output, four decades above 1 / horizon."""
    frequencies = np.geomspace(3, 2e4, 30)
    A = la.block_diag(*[[[-1, w], [-w, -1]] for w in frequencies])
    strengths = np.sqrt(frequencies * np.where(frequencies > 1e4, 1, 1e-6))
    fom = BilinearSystem(A=A, B=np.kron(strengths, [1, 0]), C=np.kron(strengths, [1, 0]), time_scale=1)
    rom = pbmor.reduce(fom, order=6, input_range=1)
    assert np.allclose(np.sort(np.abs(la.eigvals(rom.matrices().A, rom.matrices().E).imag))[::2], frequencies[-3:])


def test_trials_that_run_away_do_not_count():
    fom = BilinearSystem(A=-20, N=[60], B=1, C=1, input_range=1, time_scale=1)
    reference = Reference(fom, regime_of(fom, None), 1e-3)
    results = reference.results(reference.draw(60, np.random.default_rng(0)))
    u = results.trials.inputs[:, 0, :, 0]
    assert results.counts[u.max(axis=1) < 0.3].all()
    assert 0 < (u.min(axis=1) > 0.5).sum() == (~results.counts[u.min(axis=1) > 0.5]).sum()


@pytest.mark.slow
def test_typical_inputs_are_covered():
    """This one is far quicker than any random trial."""
    rod, quick = heat_rod(200).matrices(), ["sin(30000*t)"]
    fom = BilinearSystem(E=rod.E, A=rod.A, B=np.eye(200)[0], C=np.eye(200)[16])
    plain = pbmor.reduce(fom, tolerance=1e-2, time_scale=1, input_range=1)
    informed = pbmor.reduce(fom, tolerance=1e-2, time_scale=1, typical_inputs=[quick])
    assert output_errors(fom, informed, quick, 1).max() < 1.5e-2 < output_errors(fom, plain, quick, 1).max()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("sin(t)", "must be a list of runs"),
        ([], "from 1 to 100 runs"),
        (["t", "1"], "run 1: the model has 2 input"),
        ({"ramp": ["t", "sin(x)"]}, "run 'ramp': input 2"),
        ([[0, "t > 9"]], "all inputs are zero"),
    ],
)
def test_bad_typical_inputs(given, message):
    with pytest.raises(PbmorError, match=message):
        pbmor.reduce(TWO_INPUTS, order=1, typical_inputs=given)


def test_typical_inputs_need_a_time_scale():
    with pytest.raises(PbmorError, match="need a time_scale"):
        pbmor.reduce(BilinearSystem(A=-1, B=1, C=1), order=1, typical_inputs=["t"])


def test_a_resonance_is_no_runaway():
    A = la.block_diag(-5000, [[-0.4, 200], [-200, -0.4]])
    fom = BilinearSystem(A=A, N=[1e-6 * np.eye(3)], B=[5000, 0, 1], C=[1, 0.4, 0], time_scale=1, input_range=1)
    rom = pbmor.reduce(fom, tolerance=3e-2, typical_inputs=["cos(200*t)"])
    assert output_errors(fom, rom, ["cos(200*t)"], 1).max() < 3e-2


@pytest.mark.parametrize("unit", [1e-5, 1e3])
def test_an_output_that_only_N_reaches(unit):
    N, C = [[0, 0, 0], [1, 0, 0], [5, 0, 0]], [[1, 0, 0], [0, unit, unit]]
    fom = BilinearSystem(A=np.diag([-2, -5, -30]), N=[N], B=[1, 0, 0], C=C, time_scale=1, input_range=1)
    rom = pbmor.reduce(fom, tolerance=1e-3)
    assert output_errors(fom, rom, ["t < 0.5"], 1).max() < 1e-3
    assert rom.provenance["trials"] > 76  # of 82: hardly any is taken for a runaway


def test_typical_inputs_that_cannot_serve_are_named():
    fom = BilinearSystem(A=np.diag([-1, -9]), B=np.eye(2), C=[1, 1], time_scale=1)
    with pytest.warns(PbmorWarning, match="leave u2 at zero"):
        pbmor.reduce(fom, tolerance=1e-3, typical_inputs=[["sin(t)", 0]])
    with pytest.warns(PbmorWarning, match="run 2: the full model's outputs vanish or run away"):
        pbmor.reduce(BilinearSystem(A=-1, N=[1], B=1, C=1, time_scale=1), order=1, typical_inputs=["t", 30])


def test_a_model_of_feedthrough_alone():
    with pytest.raises(PbmorError, match="nothing to reduce"):
        pbmor.reduce(BilinearSystem(A=-np.eye(2), B=[0, 0], C=[1, 1], D=1), order=1)


def test_the_snapshots_of_a_quick_trial_are_not_copied_many_times():
    """One copy takes 1.6 GB for a pack of 96 cells."""
    fom = heat_rod(1100).replaced(input_range=1, time_scale=1)
    rng = np.random.default_rng(0)
    reference = Reference(fom, regime_of(fom, None), 1e-4)
    trials = reference.draw_quick(np.empty((1, 0)), rng)
    gramians = Gramians(reference, lambda states, adjoint: (states, adjoint), rng)
    tracemalloc.start()
    gramians.add(trials, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    one_copy = 8 * trials.signals * trials.schedule.steps * fom.order
    assert peak < 3.5 * one_copy
