"""Each part of the search and of the surrogate, beside what happens without it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import heat_rod, worst_output_error
from scipy.special import gammainc

import pbmor
from pbmor import BilinearSystem, PbmorError, PbmorWarning
from pbmor.api.holder import held_by
from pbmor.api.system import as_public
from pbmor.forms.prepare import Purpose, prepare
from pbmor.forms.units import scaling
from pbmor.models import advection_diffusion, burgers, rc_ladder
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families import balanced, choice
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.trajectories import Trajectories
from pbmor.reduction.methods import auto
from pbmor.reduction.search.loop import Search
from pbmor.reduction.search.stable_part import stable_part
from pbmor.reduction.search.validation import Validation
from pbmor.reduction.surrogate import space
from pbmor.reduction.trials.regime import regime_of
from pbmor.reduction.trials.trials import Trials
from pbmor.simulation.simulator import Simulator
from pbmor.system.input_range import with_input_range


def change_settings(monkeypatch, **changes):
    monkeypatch.setattr(auto, "Search", lambda f, s, settings, rng: Search(f, s, replace(settings, **changes), rng))


@pytest.mark.slow
def test_more_effort_gives_fewer_states():
    fom = rc_ladder(60)
    normal, thorough = (pbmor.reduce(fom, tolerance=4e-4, effort=effort) for effort in ("normal", "thorough"))
    assert thorough.order < normal.order
    points = fom.parameters.random(40, np.random.default_rng(7))
    assert worst_output_error(fom, thorough, ["exp(-2*t)*cos(9*t)"], 1, points) < 4.5e-4


@pytest.mark.slow
def test_the_climb_finds_the_errors_that_few_trials_miss(monkeypatch):
    def estimates(**changes):
        change_settings(monkeypatch, refined_size=0, training_trials=8, validation_trials=4, **changes)
        return [pbmor.reduce(fom, order=12, seed=seed).provenance["estimated_error"] for seed in range(3)]

    fom = advection_diffusion(5)
    assert np.median(estimates()) > 1.5 * np.median(estimates(climbing_size=0))


def test_a_miss_in_the_training_trials_is_not_forgotten(monkeypatch):
    """The fresh trials are made to pass."""
    fom = burgers(20)
    monkeypatch.setattr(Validation, "worst", 0.0)
    with pytest.warns(PbmorWarning, match="was not reached"):
        assert not pbmor.reduce(fom, tolerance=1e-4, max_order=2).provenance["tolerance_reached"]


def test_a_model_that_always_blows_up_is_an_error_after_real_retries(monkeypatch):
    enriched, enrich, candidate = [], Trajectories.enrich, Trajectories.candidate

    def explosive(*arguments):
        found = candidate(*arguments)
        return replace(found, rom=found.rom.replaced(B=np.full((found.size, 1), 1e200)))

    monkeypatch.setattr(Trajectories, "candidate", explosive)
    monkeypatch.setattr(Trajectories, "enrich", lambda *a: enriched.append(1) or enrich(*a))
    change_settings(monkeypatch, refined_size=0, climbing_size=0)
    with pytest.raises(PbmorError, match="blows up in some trial"):
        pbmor.reduce(burgers(10), order=2)
    assert len(enriched) > 2


@pytest.mark.slow
@pytest.mark.parametrize(("estimate", "count"), [(False, 40), (True, 72)])
def test_a_quadratic_model_is_simulated_only_tens_of_times(monkeypatch, estimate, count):
    fom, counts, simulate = rc_ladder(30, form="quadratic"), [], Simulator.__call__

    def counted(self, cases, tolerance):
        counts.append(cases.size * (self.system.order == fom.order))
        return simulate(self, cases, tolerance)

    monkeypatch.setattr(Simulator, "__call__", counted)
    pbmor.reduce(fom, order=4, estimate=estimate)
    assert sum(counts) == count


def test_the_stable_part_of_a_candidate_keeps_its_other_poles():
    fom = BilinearSystem(A=np.diag([-1.0, -2, -3]), B=np.ones(3), C=np.ones(3))
    T = np.random.default_rng(0).standard_normal((3, 3))
    rom = BilinearSystem(E=T, A=T @ np.diag([-1.0, -2, 50]), B=T @ [1, 1, 1e-3], C=np.ones(3))
    stability = StabilityCheck([held_by(fom)], regime_of(held_by(fom), 1), 0, np.random.default_rng(0))
    part = stable_part(Candidate(held_by(rom), np.eye(3), T, "two-sided", {}), stability)
    assert as_public(part.rom).frequency_response([2.0]).item() == pytest.approx(1 / (1 + 2j) + 1 / (2 + 2j))


def test_exact_gramians_give_a_stable_model_of_every_order(monkeypatch):
    rng, frequencies = np.random.default_rng(0), np.geomspace(3, 300, 15)
    A = la.block_diag(*[[[-0.01 * w, w], [-w, -0.01 * w]] for w in frequencies])
    fom = BilinearSystem(A=A, B=rng.standard_normal(30), C=rng.standard_normal(30), time_scale=1, input_range=1)
    change_settings(monkeypatch, refined_size=0)

    def projections():
        return {pbmor.reduce(fom, order=order).provenance["projection"] for order in range(3, 20, 2)}

    assert projections() == {"two-sided"}
    monkeypatch.setattr(balanced, "DENSE_LIMIT", 0)
    assert projections() != {"two-sided"}


def test_guessed_sizes_are_also_tried_as_equal_in_the_users_units():
    def largest_second_input(input_range):
        regime = regime_of(with_input_range(fom, input_range), 1)
        inputs = Trials.drawn(fom, regime, 64, np.random.default_rng(0), is_stepped=True).inputs
        return np.abs(inputs[..., 1]).max() / np.abs(inputs[..., 0]).max()

    fom = BilinearSystem(A=-1, B=[[1, 1e6]], C=1)
    assert largest_second_input(None) > 0.3
    assert largest_second_input([[-1, 1], [-1e-6, 1e-6]]) < 2e-6


@pytest.mark.slow
def test_a_carleman_system_needs_a_surrogate_in_blocks(monkeypatch):
    fom = rc_ladder(60)
    assert pbmor.reduce(fom, tolerance=1e-2).provenance["compressed_order"] < 90
    monkeypatch.setattr(space, "_MOST_BLOCKS", 1)
    assert pbmor.reduce(fom, tolerance=1e-2).provenance.get("compressed_order", np.inf) > 90


def test_units_in_which_a_flow_is_dissipative_are_kept(monkeypatch):
    """A light fluid flows along a heavy wall, and Galerkin projection is stable only while A + A' is negative."""
    n, ones = 30, np.ones(30)
    line = n * n * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    flow = 30 * n * sp.diags_array([1.0, -1], offsets=[-1, 1], shape=(n, n))
    A = sp.block_diag([line + flow, line]) + 100 * sp.kron([[-1, 1], [1, -1]], sp.eye_array(n))

    def growth():
        fom = BilinearSystem(E=sp.diags_array(np.r_[ones, 1e4 * ones]), A=A, B=np.eye(2 * n)[20], C=np.eye(2 * n)[10])
        A_working = as_public(prepare(fom, Purpose.PROJECTION).system).matrices().A.toarray()
        return la.eigvalsh(A_working + A_working.T).max()

    assert growth() < 0
    monkeypatch.setattr(scaling, "_suits_projection", lambda *_: False)
    assert growth() > 0


def carried(n, diffusion=0.0, **more):
    """Transport at the speed v by upwind differences, read at the outlet."""
    upwind = n * sp.diags_array([-1.0, 1], offsets=[0, -1], shape=(n, n))
    A = {"v": upwind, "1": diffusion * n * (upwind + upwind.T)}
    return BilinearSystem(A=A, B={"v": n * np.eye(n)[0]}, C=np.eye(n)[-1], parameters={"v": (0.5, 2)}, **more)


def test_a_guessed_horizon_outlasts_a_flow():
    rom = pbmor.reduce(carried(30), tolerance=1e-2)
    assert "mean delay" in rom.provenance["assumed"]["time_scale"]
    assert rom.simulate([1], [1.0], 1).item() == pytest.approx(gammainc(30, 30), rel=1e-2)


def test_a_horizon_that_ends_before_the_flow_arrives_is_not_silent():
    with pytest.warns(PbmorWarning, match="in no trial does a signal reach the outputs"):
        pbmor.reduce(carried(30, time_scale=0.05), tolerance=1e-2)


def test_convection_with_little_diffusion():
    fom = carried(200, 0.003, time_scale=3, input_range=1)
    assert worst_output_error(fom, pbmor.reduce(fom, tolerance=1e-3), ["sin(4*t)"], 3, [[0.6], [1.9]]) < 1.5e-3


def test_parameters_at_which_no_signal_arrives_do_not_spoil_the_others():
    K, unit = 1e4 * (2 * np.eye(100) - np.eye(100, k=1) - np.eye(100, k=-1)), np.eye(100)
    fom = BilinearSystem(A={"-k": K}, B=unit[5], C=unit[90], parameters={"k": (1e-3, 1, "log")}, time_scale=1)
    assert worst_output_error(fom, pbmor.reduce(fom, tolerance=1e-3), [1], 1, [[0.1], [1]]) < 1.5e-3


def test_the_full_model_unmasks_a_surrogate_that_has_stalled(monkeypatch):
    monkeypatch.setattr(space.Space, "extend", lambda *_, **__: False)
    rom = pbmor.reduce(heat_rod(600), tolerance=1e-6, time_scale=0.01, input_range=1)
    assert "no_surrogate" in rom.provenance


def test_a_surrogate_that_fails_says_why(monkeypatch):
    monkeypatch.setattr(choice, "_SLOW_ORDER", 0)
    monkeypatch.setattr(choice, "CAPACITY", 8)
    monkeypatch.setattr(choice, "_SURROGATE_SHARE", 1e-3)
    monkeypatch.setattr(choice, "_LEAST_SIZE", 0)
    with pytest.warns(PbmorWarning, match="simulates all 600 states, since no surrogate was found: its outputs still"):
        rom = pbmor.reduce(heat_rod(600), tolerance=1e-6, time_scale=0.1, input_range=1)
    assert rom.provenance["tolerance_reached"]
    assert "still moved by" in rom.provenance["no_surrogate"]
