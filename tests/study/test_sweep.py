"""From the curves of a sweep to its numbers."""

import numpy as np
import pytest
import yaml
from scipy.stats import binomtest

from pbmor import BilinearSystem
from pbmor.api.holder import held_by
from pbmor.simulation.runs import Status
from pbmor.study.config.schema import Limit
from pbmor.study.plan.limits import bounds_of
from pbmor.study.plan.planning import plan_from
from pbmor.study.sweep import selection
from pbmor.study.sweep.comparison import Comparison
from pbmor.study.sweep.reference_runner import ReferenceRunner
from pbmor.study.sweep.rows import columns_of
from pbmor.study.sweep.runner import Runner, relative_error
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.statistics import Statistics
from pbmor.study.sweep.tally import Tally
from pbmor.study.sweep.verdicts import estimated_excess, excess_of, share_interval
from pbmor.wording import share_text

LAG = BilinearSystem(A={"-k": 1}, B=1, C=1, parameters={"k": (1, 3)})


def planned(folder, system=LAG, **settings):
    system.save(folder / "m.npz")
    study = {"model": "m.npz", "inputs": {"step": 1}, "horizon": 1, "times": 3, "reductions": {"one": {"order": 1}}}
    (folder / "c.yaml").write_text(yaml.safe_dump({"studies": {"s": study | settings}}))
    plan = plan_from(folder / "c.yaml")
    return plan, plan.files["s"]


def ramps(ends):
    """A curve from zero to each end, with the axes (samples, inputs, times, outputs)."""
    return np.multiply.outer(ends, [0, 0.5, 1])[:, None, :, None]


def estimated(comparison, reduced, reference, status=0):
    numbers = np.arange(len(reduced))
    identity = {"numbers": numbers, "places": numbers * 1.0, "points": numbers[:, None] * 1.0}
    return comparison.estimated(ramps(reduced), np.zeros((len(reduced), 1)) + status, ramps(reference), **identity)


def test_an_envelope_in_pieces_is_that_of_all_curves_that_did_not_fail():
    curves = np.random.default_rng(0).standard_normal((9, 20))
    curves[2] = np.nan
    tally = Tally.of_outputs(curves[:4])
    tally.add(Tally.from_record(Tally.of_outputs(curves[4:]).record()))
    lowest, mean, highest = tally.envelope
    assert np.array_equal(lowest, np.nanmin(curves, axis=0))
    assert np.array_equal(highest, np.nanmax(curves, axis=0))
    assert mean == pytest.approx(np.nanmean(curves, axis=0))


def test_errors_are_relative_and_a_failed_run_has_an_infinite_one():
    times = np.linspace(0, 1, 1001)
    full = np.ones((2, len(times), 1))
    reduced = np.array([1 + times, np.nan * times])[:, :, None]
    assert relative_error(reduced, full, times) == pytest.approx([3**-0.5, np.inf], rel=1e-6)


@pytest.mark.parametrize("failing", ["reduced", "full"])
def test_a_sample_fails_with_either_model(tmp_path, failing):
    _, study = planned(tmp_path, sweep={"samples": 2}, limits={"y1": {"max": 5}})
    comparison = Comparison(study, held_by(LAG))
    ends = {"reduced": np.ones(2), "full": np.ones(2)} | {failing: np.array([1, np.nan])}
    status = {name: np.where(np.isnan(values), Status.DIVERGED, Status.OK)[:, None] for name, values in ends.items()}
    before = estimated(comparison, ends["reduced"], ends["reduced"], status["reduced"])
    full = {"outputs": ramps(ends["full"]), "status": status["full"].astype(np.int8)}
    samples, tally = comparison.measured(before, ramps(ends["reduced"]), full)
    tally.add(Tally.of_samples(samples))
    tally.add(Tally(stacks={"errors": [samples.error]}))
    columns = columns_of(samples, study.settings, held_by(LAG))
    assert list(columns["failed"]) == [False, True]
    assert list(columns["exceeds"]) == list(columns["in_doubt"]) == [False, failing == "full"]
    assert Statistics(tally, study.settings, held_by(LAG)).by_input()["step"]["worst_error"] == np.inf


@pytest.mark.parametrize(("end", "sign"), [("max", 1), ("min", -1)])
def test_a_verdict_is_in_doubt_within_the_gap_between_the_two_models(end, sign):
    bounds = bounds_of({"y1": Limit(**{end: sign * 10})}, ["y1"])
    reference = sign * np.array([9.7, 9.9, 10.1, 10.3])
    excess, least, most = estimated_excess(ramps(reference + 0.2), ramps(reference), bounds, 1e-12)[:, :, 0, 0]
    assert excess == pytest.approx([-0.3, -0.1, 0.1, 0.3])
    assert (least, most) == (pytest.approx(excess - 0.2), pytest.approx(excess + 0.2))
    _, least, most = estimated_excess(ramps(reference), None, bounds, 1e-12)
    assert (least < 0).all()
    assert (most > 0).all()


@pytest.mark.parametrize("start", [0, 20])
def test_starting_on_a_limit_is_no_excess_and_leaves_no_doubt(start):
    bounds = bounds_of({"y1": Limit(min=start)}, ["y1"])
    reduced, reference = ramps([1.0]) + start * (1 + 4e-16), ramps([1.1]) + start * (1 - 4e-16)
    assert not estimated_excess(reduced, reference, bounds, 1e-5).any()
    assert not excess_of(reference, bounds).any()
    assert excess_of(reference - 1e-6, bounds) > 0


def test_the_furthest_value_is_the_full_models_and_one_fixed_point_leaves_nothing_to_chance(tmp_path):
    _, study = planned(tmp_path, sweep={"fixed": {"k": 2}}, limits={"y1": {"max": 1}})
    comparison = Comparison(study, held_by(LAG))
    before = estimated(comparison, [1.1], [1.02])
    after, _ = comparison.measured(before, ramps([1.1]), {"outputs": ramps([0.99]), "status": before.status})
    tally = Tally.of_samples(before)
    tally.recount(before, after)
    (by_input,) = Statistics(tally, study.settings, held_by(LAG)).by_bound(after)
    assert by_input["step"].pop("extreme") == pytest.approx(0.99)
    assert not any(by_input["step"].values())


def test_the_simulations_own_error_is_in_doubt_too():
    bounds = bounds_of({"y1": Limit(max=1.00001)}, ["y1"])
    assert estimated_excess(ramps([1.0]), ramps([1.0]), bounds, 1e-5)[2] > 0


def test_a_full_run_outside_the_band_is_reported(tmp_path):
    _, study = planned(tmp_path, sweep={"samples": 2}, limits={"y1": {"max": 5}})
    comparison = Comparison(study, held_by(LAG))
    before = estimated(comparison, [1.0, 1.0], [1.1, 1.1])
    full = {"outputs": ramps([1.15, 1.3]), "status": np.zeros((2, 1), np.int8)}
    samples, tally = comparison.measured(before, ramps([1.0, 1.0]), full)
    tally.add(Tally.of_samples(samples))
    (problem,) = Statistics(tally, study.settings, held_by(LAG)).problems()
    assert problem.startswith("in 1 of its 2 samples, the full model was further from the estimate")


def test_limits_name_outputs_with_or_without_units_and_by_a_star():
    labels = ["T[1] [K]", "T[2] [K]", "T1 [K]", "a*b", "ab", "flow [kg/s]"]
    limits = {name: Limit(max=1) for name in ("T[1]", "T[*]", "flow [kg/s]", "a*b")}
    assert [bound.outputs for bound in bounds_of(limits, labels)] == [[0], [0, 1], [5], [3]]
    with pytest.raises(ValueError, match="differ in their units"):
        bounds_of({"*": Limit(max=1)}, labels)


@pytest.mark.parametrize("hits", [0, 7, 200])
def test_the_interval_is_that_of_scipy_and_doubts_widen_it(hits):
    exact = binomtest(hits, 200).proportion_ci()
    assert share_interval(hits / 200, hits / 200, 200) == pytest.approx(tuple(exact))
    assert share_interval(hits / 200, 1, 200) == pytest.approx((exact.low, 1))


def test_a_share_reads_as_none_or_all_only_if_it_is():
    shares = [0, 1e-8, 0.10234, 0.5, 0.99999, 1]
    assert list(map(share_text, shares)) == ["0%", "0.000001%", "10.2%", "50%", "over 99.9%", "100%"]


def test_choosing_shard_by_shard_is_choosing_among_all(tmp_path):
    sweep = {"samples": 30_000, "check_every": 1000, "check_worst": 7, "check_doubtful": 9}
    _, study = planned(tmp_path, sweep=sweep, limits={"y1": {"max": 1.9}})
    rng = np.random.default_rng(0)
    reference = 1 + rng.random(30_000).round(3)  # with many ties
    reduced = reference + rng.choice([0.01, 0.02], 30_000)
    samples = estimated(Comparison(study, held_by(LAG)), reduced, reference)
    sweep = study.settings.sweep
    gathered = selection.Excerpt(sweep)
    for start in range(0, 30_000, 1700):
        gathered.add(samples.take(slice(start, start + 1700)))
    gathered.add(samples.take(slice(0)))
    kept = gathered.samples()
    assert list(kept.numbers) == list(selection.excerpt(samples, sweep).numbers)
    assert 10_000 < kept.size < 10_200
    worst = np.argsort(-samples.estimated_error[:, 0], kind="stable")[:7]
    doubtful = np.flatnonzero(np.isclose(reference, 1.9))[:9]
    assert set(selection.for_the_full_model(kept, sweep).numbers) == {*worst, *doubtful}
    assert Samples.from_record(kept.record()).size == kept.size


@pytest.mark.parametrize(("frequency", "needs_one_pass"), [(0.1, True), (30, False)])
def test_the_reference_is_confirmed_unless_its_first_pass_will_do(tmp_path, frequency, needs_one_pass):
    """Over many swings, the error of the steps adds up."""
    A = {"k": [[0, frequency], [-frequency, 0]], "1": -0.1 * np.eye(2)}
    system = BilinearSystem(A=A, B=[1, 0], C=[1, 0], H=-1e-3 * np.eye(2, 4), parameters={"k": (1, 3)})
    plan, study = planned(tmp_path, system, times=101, horizon=3, inputs={"wave": "sin(t)"}, simulation_tolerance=1e-6)
    reference = ReferenceRunner(plan, study, held_by(system))
    points = np.array([[1.3], [2.9]])
    confirmed = Runner(plan, study, held_by(system))(points)[0]
    (outputs,) = reference.in_chunks(points)
    assert reference.needs_one_pass == needs_one_pass
    assert np.array_equal(outputs, confirmed) != needs_one_pass
    assert relative_error(outputs, confirmed, reference.times).max() < 1e-6


def test_an_offset_hides_no_error_of_a_study():
    times = np.linspace(0, 2 * np.pi, 1001)
    full = 293 + np.sin(times)[:, None]
    reduced = full + 0.01 * np.cos(times)[:, None]
    assert relative_error(reduced, full, times, of_change=True) == pytest.approx(0.01)
    assert relative_error(reduced, full, times) < 1e-4
