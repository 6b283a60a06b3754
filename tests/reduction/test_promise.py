"""A peak error holds for any input, and a tolerance for quick ones. The truth comes from the modes of each model."""

import numpy as np
import pytest
import scipy.linalg as la
from offset_models import heated_pipe

import pbmor
from pbmor import BilinearSystem, PbmorError
from pbmor.linalg.arrays import dense
from pbmor.reduction.peaks import lags, worst_inputs
from pbmor.reduction.peaks.search import PeakSearch
from pbmor.reduction.search import validation
from pbmor.reduction.trials.regime import Regime


def slab(n=80, **more):
    """It is heated and read at one face, whose first cells are thin, and cooled at the other."""
    widths = np.geomspace(1, 40, n) / np.geomspace(1, 40, n).sum()
    drops = np.diff(np.eye(n), axis=0)
    K = drops.T @ (2 / (widths[1:] + widths[:-1])[:, None] * drops)
    A = {"-1": K, "-h": np.diag(np.eye(n)[-1])}
    terms = {"parameters": {"h": (1, 8)}, "input_range": [0, 1], "time_scale": 5} | more
    return BilinearSystem(E=np.diag(widths), A=A, B=np.eye(n)[0], C=np.eye(n)[0], **terms)


def ringing(n=60):
    K = n**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    terms = {"B": n * np.eye(n)[:, [n // 4]], "C": np.eye(n)[[2 * n // 3]], "input_range": [-1, 1], "time_scale": 30}
    return pbmor.models.second_order(mass=np.eye(n), stiffness=K, damping=3e-4 * K + 0.03 * np.eye(n), **terms)


def step_response(system, times, p=None):
    at = system.matrices(p)
    E, A, B, C = map(dense, (at.E, at.A, at.B, at.C))
    poles, V = la.eig(la.solve(E, A))
    residues = (C @ V)[0] * la.solve(E @ V, B)[:, 0]
    return (np.expm1(np.outer(np.maximum(times, 0), poles)) @ (residues / poles)).real


def worst_peak(fom, rom, p=None):
    """The input sits at one end of its range or the other, by the sign of the error's impulse response."""
    lags = fom.time_scale * np.unique(np.r_[np.geomspace(1e-9, 1, 1500), np.linspace(0, 1, 15_000)])
    effects = np.outer(fom.input_range[0], np.diff(step_response(fom, lags, p) - step_response(rom, lags, p)))
    return max(effects.max(axis=0).sum(), -effects.min(axis=0).sum())


def pulse_error(fom, rom, width, p):
    times = np.unique(np.r_[np.linspace(0, 20 * width, 401), np.linspace(0, fom.time_scale, 2001)])
    exact, found = (step_response(one, times, p) - step_response(one, times - width, p) for one in (fom, rom))
    return np.sqrt(np.trapezoid((found - exact) ** 2, times) / np.trapezoid(exact**2, times))


def test_a_peak_error_holds_for_the_worst_input_and_is_told_truly():
    fom = slab()
    rom = pbmor.reduce(fom, peak_error=1e-3)
    exact = max(worst_peak(fom, rom, h) for h in np.linspace(1, 8, 5))
    assert exact < 1.02e-3
    assert rom.provenance["estimated_peak_error"] == pytest.approx(exact, rel=0.05)


def test_a_peak_error_holds_in_resonance(monkeypatch):
    fom = ringing()
    assert worst_peak(fom, pbmor.reduce(fom, peak_error=3e-3)) < 1.1 * 3e-3
    monkeypatch.setattr(PeakSearch, "sampled", lambda *_: 0.0)
    monkeypatch.setattr(validation, "_hardest_peaks", lambda *_: [])
    assert worst_peak(fom, pbmor.reduce(fom, peak_error=3e-3)) > 2 * 3e-3


def chain(damping, n=10, **more):
    K = n**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    ports = {"B": n * np.eye(n)[-1], "C": np.eye(n)[-1], "input_range": [-1, 1]}
    return pbmor.models.second_order(mass=np.eye(n), stiffness=K, damping=damping, **ports, **more)


def test_a_peak_error_holds_where_a_parameter_takes_the_damping_away(monkeypatch):
    def share_told():
        rom = pbmor.reduce(fom, peak_error=6)
        assert rom.order < fom.order
        return rom.provenance["estimated_peak_error"] / worst_peak(fom, rom, 0.02)

    fom = chain({"c": np.eye(10)}, parameters={"c": (0.02, 2)}, time_scale=200)
    assert 0.95 < share_told() < 1.05
    monkeypatch.setattr(worst_inputs, "_poles_across_the_ranges", lambda _, regime: regime.poles)
    assert share_told() < 0.6


def test_ringing_that_outlasts_the_grid_of_lags_is_sampled(monkeypatch):
    monkeypatch.setattr(lags, "_MOST_HALVINGS", 8)
    fom = chain(0.02 * np.eye(10), time_scale=200)
    rom = pbmor.reduce(fom, peak_error=3)
    assert rom.order < fom.order
    assert 0.9 < rom.provenance["estimated_peak_error"] / worst_peak(fom, rom) < 1.1


def test_a_surrogate_is_judged_by_its_worst_input_too(monkeypatch):
    fom = ringing(100)
    judged = pbmor.reduce(fom, peak_error=3e-3)
    monkeypatch.setattr(PeakSearch, "sampled", lambda *_: 0.0)
    assert worst_peak(fom, judged) < 1.1 * 3e-3 < worst_peak(fom, pbmor.reduce(fom, peak_error=3e-3))


def test_a_peak_error_takes_hardly_more_states_than_balanced_truncation():
    at = slab().matrices(3)
    fom = BilinearSystem(E=at.E, A=at.A, B=at.B, C=at.C, input_range=[0, 1], time_scale=5)
    balanced = (pbmor.reduce(fom, order=order, method="balanced") for order in range(2, 30))
    least = next(rom.order for rom in balanced if worst_peak(fom, rom) < 1e-4)
    assert pbmor.reduce(fom, peak_error=1e-4).order <= 1.3 * least


def test_an_input_in_N_may_switch_to_raise_the_error():
    """No run in which the flow holds still is as bad as the one that the search has found."""
    fom = heated_pipe(20, least_flow=0.1)
    rom = pbmor.reduce(fom, peak_error=0.3)
    run = rom.provenance["worst_run"]

    def peak(inputs):
        return np.abs(np.subtract(*(one.simulate(inputs, run["times"], tolerance=1e-7) for one in (fom, rom)))).max()

    assert max(peak([*run["inputs"][:2], flow]) for flow in np.linspace(0.1, 1, 5)) < peak(run["inputs"]) < 0.3


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("demand", [{"peak_error": 1e-3}, {"tolerance": 1e-3}], ids=["peak", "tolerance"])
def test_the_worst_run_can_be_replayed_from_a_file(demand, suffix, tmp_path):
    fom = slab()
    pbmor.reduce(fom, **demand).save(tmp_path / f"rom{suffix}")
    rom = pbmor.load(tmp_path / f"rom{suffix}")
    exact, found = (one.simulate(**rom.provenance["worst_run"], tolerance=1e-8) for one in (fom, rom))
    if "peak_error" in demand:
        assert np.abs(found - exact).max() == pytest.approx(rom.provenance["estimated_peak_error"], rel=0.05)
    else:
        assert 0.2 < la.norm(found - exact) / la.norm(exact) / rom.provenance["estimated_error"] < 1.5
    assert (tmp_path / f"rom{suffix}").stat().st_size < 200_000


def test_a_tolerance_holds_for_a_pulse_of_a_two_thousandth_of_the_time_scale(monkeypatch):
    fom = slab()
    assert pulse_error(fom, pbmor.reduce(fom, tolerance=1e-3), 5 / 2000, 2) < 1.5e-3
    monkeypatch.setattr(Regime, "has_quick_trials", False)
    assert pulse_error(fom, pbmor.reduce(fom, tolerance=1e-3), 5 / 2000, 2) > 3e-3


def test_a_tolerance_holds_on_the_typical_inputs_themselves():
    fom = slab()
    rom = pbmor.reduce(fom, tolerance=1e-3, typical_inputs=[["mod(t, 1) < 4e-4"]])
    assert pulse_error(fom, rom, 4e-4, 2) < 1.5e-3


@pytest.mark.parametrize("time_scale", [(1e-5, 5), [1e-5, 5], {"shortest": 1e-5, "longest": 5}], ids=type)
def test_over_a_range_of_time_scales_a_step_response_is_right_at_each_time(time_scale):
    def worst(time_scale):
        rom = pbmor.reduce(fom, tolerance=1e-3, time_scale=time_scale)
        return np.abs(step_response(rom, times, 2) / step_response(fom, times, 2) - 1).max()

    fom = slab()
    times = np.geomspace(1e-5, 5, 60)
    assert worst(time_scale) < 3e-3 < 1e-2 < worst(5)


def test_over_a_range_of_time_scales_the_shortest_runs_have_narrow_pulses_too():
    fom = slab(150, time_scale=(1e-2, 5))
    rom = pbmor.reduce(fom, tolerance=1e-3)
    assert pulse_error(fom.replaced(time_scale=1e-2), rom, 1e-2 / 2000, 2) < 1.5e-3


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_model_may_declare_a_range_of_time_scales_itself(suffix, tmp_path):
    slab(time_scale=[1e-5, 5]).save(tmp_path / f"slab{suffix}")
    fom = pbmor.load(tmp_path / f"slab{suffix}")
    rom = pbmor.reduce(fom, tolerance=1e-3)
    times = np.geomspace(1e-5, 5, 60)
    assert fom.time_scale == rom.time_scale == (1e-5, 5)
    assert np.abs(step_response(rom, times, 2) / step_response(fom, times, 2) - 1).max() < 3e-3


@pytest.mark.parametrize(
    ("time_scale", "message"),
    [
        ((5, 1), "5 exceeds 1"),
        ((1, 2, 3), "one time, or a pair"),
        ((0, 1), "time_scale"),
        ({"first": 1}, "the keys shortest and longest"),
        ((1e-13, 1), "the limit is 1e"),
    ],
)
def test_bad_time_scales(time_scale, message):
    with pytest.raises(PbmorError, match=message):
        pbmor.reduce(slab(5), tolerance=1e-2, time_scale=time_scale)


def test_a_level_changes_nothing_when_the_pump_may_stop():
    run = [30, 0, 0.1], np.linspace(0, 110, 111)
    exact = heated_pipe(30, ambient=0.0, least_flow=0).simulate(*run, tolerance=1e-7)
    rom = pbmor.reduce(heated_pipe(30, ambient=20.0, least_flow=0), tolerance=1e-3)
    found = rom.simulate([50, 0, 0.1], run[1], tolerance=1e-7) - 20
    assert (la.norm(found - exact, axis=0) < 1.5e-3 * la.norm(exact - exact.mean(axis=0), axis=0)).all()
