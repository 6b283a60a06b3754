"""Reduce models with pointwise laws."""

import numpy as np
import pytest
from literal import relative
from nonlinear_models import SIGNALS, Reactor, hardening_chain, with_law
from scipy.optimize import nnls

import pbmor
from pbmor.analysis.state_groups import state_groups
from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import dense
from pbmor.reduction.families import choice
from pbmor.reduction.hyper.cubature import sparse_rule
from pbmor.reduction.trials.regime import Regime

TIMES = np.linspace(0, 1, 101)
HEATING = ["150*(t < 700)", "175*(1 - cos(t/90))", "450*pulse(t, 300, 1300)", "290 + t/20"]


def worst_error(fom, rom, inputs, times, p):
    exact, found = (system.simulate(inputs, times, p, tolerance=1e-6) for system in (fom, rom))
    moving = exact - exact.mean(axis=-2, keepdims=True) if fom.x0.terms else exact
    return (np.linalg.norm(found - exact, axis=-2) / np.linalg.norm(moving, axis=-2)).max()


def test_the_rule_integrates_polynomials_with_few_points():
    """Products of degree up to 9 span ten dimensions, so ten of the 500 points suffice."""
    x = np.linspace(-1, 1, 500)
    U, G = x ** np.arange(4)[:, None], x ** np.arange(7)[:, None]
    points, weights = sparse_rule(U, G, 1e-8)
    assert len(points) <= 10
    assert (weights > 0).all()
    assert weights @ x[points] ** 8 == pytest.approx((x**8).sum(), rel=1e-9)
    points, weights = sparse_rule(U, G, 30)
    columns = np.einsum("kp,ip->kip", G, U).reshape(28, -1)
    assert len(points) < 8
    assert weights == pytest.approx(nnls(columns[:, points], columns.sum(axis=1))[0])


def test_a_law_that_cannot_be_cut_down_keeps_all_points():
    points, weights = sparse_rule(np.eye(5), np.ones((1, 5)), 1e-9)
    assert (points.tolist(), weights.tolist()) == ([0, 1, 2, 3, 4], [1] * 5)


def test_two_coupled_unknowns_of_unlike_size(monkeypatch):
    monkeypatch.setattr(Regime, "has_quick_trials", False)  # narrow pulses would need most of so coarse a mesh
    fom = Reactor(60).system
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert rom.order < fom.order / 3
    assert rom.provenance["points"] == sum(law["into"].shape[1] for law in rom.pointwise) < 80
    assert worst_error(fom, rom, SIGNALS, 2 * TIMES, [[0.3, 290], [1.2, 310]]) < 1e-2
    assert [len(group) for group in state_groups(prepare(fom, Purpose.ANALYSIS).system)] == [60, 60]


@pytest.fixture(scope="module")
def plate():
    fom = pbmor.models.hot_plate(12, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_PAYING_WORK", 0)  # so small a mesh would get no surrogate
        return fom, pbmor.reduce(fom, tolerance=3e-3, field=True, steady_state=True)


@pytest.mark.slow
@pytest.mark.xdist_group("plate")
def test_a_large_plate_takes_few_simulations_and_points(plate):
    fom, rom = plate
    assert rom.provenance["full_simulations"] <= 32
    assert rom.provenance["points"] < 210
    assert worst_error(fom, rom, HEATING, 1800 * TIMES, [[0.3, 100], [0.9, 180]]) < 3e-3
    u, p = [150, 100, 450, 300], [0.3, 100]
    assert rom.steady_state(u, p) - 300 == pytest.approx(fom.steady_state(u, p) - 300, rel=3e-3)
    exact = fom.states(HEATING, [900, 1800], p)
    assert relative(rom.expand(rom.states(HEATING, [900, 1800], p)) - 300, exact - 300) < 3e-3


@pytest.mark.slow
@pytest.mark.xdist_group("plate")
def test_the_reduced_laws_are_the_full_ones_at_the_points_with_positive_weights(plate):
    fom, rom = plate
    rules = zip(rom.provenance["point_indices"], rom.provenance["point_weights"], strict=True)
    for full, reduced, (points, weights) in zip(fom.pointwise, rom.pointwise, rules, strict=True):
        assert min(weights) > 0
        assert np.allclose(dense(reduced["of"]["T"]), full["of"]["T"][points] @ rom.basis)
    conduction = rom.pointwise[1]
    K = dense(conduction["into"]) @ dense(conduction["of"]["drop"])
    assert np.linalg.eigvalsh(K[:-1, :-1] + K[:-1, :-1].T).min() > -1e-12 * np.abs(K).max()


@pytest.mark.slow
@pytest.mark.xdist_group("plate")
def test_fit_finds_the_emissivity(plate):
    fom, rom = plate
    measured = fom.simulate(HEATING, 1800 * TIMES, [0.6, 130])
    assert list(pbmor.fit(rom, HEATING, 1800 * TIMES, measured, noise=3, starts=1).p.values()) == pytest.approx(
        [0.6, 130], rel=0.02
    )


@pytest.mark.slow
def test_the_real_circuit_at_a_given_order():
    fom = pbmor.models.rc_ladder(100, "pointwise")
    rom = pbmor.reduce(fom, order=6)
    assert rom.order == 6
    assert worst_error(fom, rom, ["3*exp(-t)"], TIMES, [[1], [70]]) < 1e-3


@pytest.mark.parametrize("start", [None, 0.01], ids=["at rest", "stretched"])
def test_a_structure_keeps_its_form(start):
    fom = hardening_chain(20, x0=start and start * np.arange(20) / 20)
    rom = pbmor.reduce(fom, tolerance=1e-2)
    assert rom.is_second_order
    assert rom.order < 30
    assert worst_error(fom, rom, ["3*sin(t)"], 10 * TIMES, [[1], [5]]) < 1e-2


def test_the_sizes_of_the_inputs_are_not_guessed():
    with pytest.raises(pbmor.PbmorError, match="pointwise laws, so the sizes .* give an input_range"):
        pbmor.reduce(with_law("-x**3"), order=1)


def test_trials_that_leave_the_domain_are_not_silent():
    with pytest.warns(pbmor.PbmorWarning, match="leaves a law's domain in"):
        pbmor.reduce(with_law("-sqrt(x)", x0=1, input_range=[-1, 3], time_scale=2), tolerance=1e-2)


def test_a_distant_sensor_that_sees_only_faint_directions():
    n, each = 50, np.eye(50)
    K = 2 * each - np.eye(n, k=1) - np.eye(n, k=-1) - np.diag(each[0] + each[-1])
    law = {"law": "-T**3", "of": {"T": each}, "into": each}
    rod = pbmor.BilinearSystem(
        A=-200 * K - each, B=n * each[0], C=each[-1], pointwise=[law], input_range=[0, 1], time_scale=3
    )
    assert worst_error(rod, pbmor.reduce(rod, tolerance=1e-3), ["sin(2*t)^2"], 3 * TIMES, None) < 1e-3
