import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from literal import heat_rod, worst_output_error
from threadpoolctl import threadpool_limits

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning, threads
from pbmor.models import advection_diffusion, rc_ladder
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.balanced import Balanced
from pbmor.reduction.trials.regime import regime_of
from pbmor.spectrum.poles import rightmost_pole


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (lambda: rc_ladder(20), ["exp(-2*t)*cos(9*t)"]),
        (lambda: advection_diffusion(6), ["cos(2*t)", "t/2", 1, "t < 1"]),
    ],
)
def test_the_tolerance_holds_on_fresh_parameters_and_inputs(model, inputs, tolerance):
    fom = model()
    rom = pbmor.reduce(fom, tolerance=tolerance)
    assert rom.provenance["tolerance_reached"]
    assert rom.order < 0.7 * fom.order
    points = fom.parameters.random(60, np.random.default_rng(7))
    assert worst_output_error(fom, rom, inputs, fom.time_scale, points) < tolerance


@pytest.mark.slow
def test_auto_beats_interpolation_at_the_same_order_and_is_stable():
    fom = rc_ladder(40)
    auto, by_hand = pbmor.reduce(fom, order=12), pbmor.interpolate(fom, samples=[1, 50])
    points = fom.parameters.spread(15)
    errors = [worst_output_error(fom, rom, ["(1 + sin(11*t))/2"], 1, points) for rom in (auto, by_hand)]
    assert auto.order == 12
    assert errors[0] < errors[1] / 3
    assert max(rightmost_pole(auto.matrices(p), np.array([u])).real for p in points for u in (-1, 0, 1)) < 0


@pytest.mark.slow
def test_a_seed_gives_one_model_on_any_number_of_threads(monkeypatch):
    """The model is large enough for BLAS to use threads, and has enough trials for them to be shared out."""
    fom, workers = advection_diffusion(8), set()

    def counted_pool(count):
        workers.add(count)
        return ThreadPoolExecutor(count)

    def reduced_A(seed, cores):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores))
        with threadpool_limits(cores):
            return pbmor.reduce(fom, order=5, seed=seed).matrices([1, 0, 0, 1]).A

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "ThreadPoolExecutor", counted_pool)
    first = reduced_A(seed=1, cores=1)
    assert np.array_equal(first, reduced_A(seed=1, cores=2))
    assert workers == {2}  # one core needs no pool
    assert not np.array_equal(first, reduced_A(seed=2, cores=2))


@pytest.mark.slow
def test_refining_mends_a_slow_instability_that_would_drive_up_the_order(monkeypatch):
    fom = rc_ladder(60)
    polished = pbmor.reduce(fom, tolerance=1e-2)
    assert polished.provenance["stable"]
    assert worst_output_error(fom, polished, ["cos(3*t)"], 1, fom.parameters.spread(5)) < 1e-2
    monkeypatch.setattr(Balanced, "refined", lambda *_: iter(()))
    assert polished.order < pbmor.reduce(fom, tolerance=1e-2).order


def test_a_distant_sensor_needs_no_declared_time_scale():
    rod = heat_rod(200).matrices()
    fom = BilinearSystem(E=rod.E, A=rod.A, B=np.eye(200)[0], C=np.eye(200)[-1])
    rom = pbmor.reduce(fom, tolerance=1e-3)
    assert rom.order < 20
    assert worst_output_error(fom, rom, [1], 0.2, [[]]) < 1e-3


def test_a_chain_of_stiff_springs():
    n, w = 20, 1e3
    K = w * w * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    A = np.block([[0 * K, np.eye(n)], [-K, -0.2 * w * np.eye(n)]])
    fom = BilinearSystem(A=A, B=np.eye(2 * n)[n], C=np.eye(2 * n)[n - 1])
    assert worst_output_error(fom, pbmor.reduce(fom, tolerance=1e-3), ["sin(300*t)"], 0.1, [[]]) < 1e-3


def test_a_mass_that_vanishes_in_a_corner_is_named():
    fom = BilinearSystem(
        E={"m": np.eye(3)}, A=-np.diag([1, 2, 3]), B=np.ones(3), C=np.ones(3), parameters={"m": (0, 1)}
    )
    with pytest.raises(PbmorError, match="E is singular \\(m = 0\\)"):
        pbmor.reduce(fom, order=2)


def test_an_unreachable_tolerance_is_admitted():
    with pytest.warns(PbmorWarning, match="not reached: the best error is"):
        rom = pbmor.reduce(heat_rod(50), tolerance=1e-6, max_order=2)
    assert not rom.provenance["tolerance_reached"]
    assert rom.provenance["estimated_error"] > 1e-6


def test_an_unstable_full_model_is_named():
    fom = BilinearSystem(A=np.diag([0.5, -1, -30, -900]), B=np.ones(4), C=np.ones(4))
    with pytest.warns(PbmorWarning, match="the full model is also unstable"):
        assert not pbmor.reduce(fom, order=3).provenance["stable"]


def check_against(*originals):
    return StabilityCheck(originals, regime_of(originals[0], 1), 0, np.random.default_rng(0))


def test_the_stability_check_covers_the_input_range_and_excuses_what_is_inherited():
    def scalar(gain):
        return BilinearSystem(A=-1, N=[gain], B=1, C=1, input_range=1, time_scale=1)

    assert check_against(scalar(0.5)).allows(scalar(0.9))
    assert not check_against(scalar(0.5)).allows(scalar(1.1))
    assert check_against(scalar(1.2)).allows(scalar(1.1))
    assert not check_against(scalar(1.2), scalar(0.5)).allows(scalar(1.1))  # only the surrogate is unstable


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either an order or a tolerance"),
        ({"order": 2, "tolerance": 0.1}, "either"),
        ({"order": 0}, "at least 1"),
        ({"order": 99}, "exceeds"),
        ({"tolerance": 2}, "below 1"),
        ({"tolerance": 0.1, "effort": "high"}, "effort is 'normal' or 'thorough', not 'high'"),
        ({"order": 2, "input_range": [1, 2, 3]}, "input_range"),
        ({"order": 2, "method": "balance"}, "did you mean 'balanced'"),
        ({"tolerance": 0.1, "method": "birka"}, "no option 'tolerance'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PbmorError, match=message):
        pbmor.reduce(heat_rod(10), **options)


def test_the_stability_check_excuses_no_place_unseen():
    """The full model is unstable for u > 0.1, which is most places. The candidate is so for u < -0.9 too."""

    def system(first, second):
        return BilinearSystem(A=-np.eye(2), N=[np.diag([first, second])], B=[1, 1], C=[1, 1], input_range=[-1, 9])

    assert check_against(system(10, 0)).allows(system(10, 0))
    assert not check_against(system(10, 0)).allows(system(10, -1.1))


def test_a_result_says_what_was_assumed():
    fom = BilinearSystem(A=np.diag([-0.5, -7]), N=[np.eye(2)], B=[1, 1], C=[1, 1])
    assumed = pbmor.reduce(fom, tolerance=0.1).provenance["assumed"]
    assert "simulations last from 0.6 to 12" in assumed["time_scale"]
    assert "inputs stay within +-(0.7" in assumed["input_range"]
    assert "assumed" not in pbmor.reduce(fom, tolerance=0.1, time_scale=1, input_range=0.1).provenance
