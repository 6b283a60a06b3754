"""From the curves of a sweep to its numbers."""

import numpy as np
import pytest

from pbmor.simulation.runs import Status
from pbmor.study.config.schema import Sweep
from pbmor.study.sweep.comparison import with_checks
from pbmor.study.sweep.envelope import Envelope
from pbmor.study.sweep.runner import relative_error
from pbmor.study.sweep.tally import Tally


def test_an_envelope_in_pieces_is_that_of_all_curves_that_did_not_fail():
    curves = np.random.default_rng(0).standard_normal((9, 20))
    curves[2] = np.nan
    envelope = Envelope.of(curves[:4]).merged(Envelope.of(curves[4:]))
    assert np.array_equal(envelope.lowest, np.nanmin(curves, axis=0))
    assert np.array_equal(envelope.highest, np.nanmax(curves, axis=0))
    assert envelope.mean == pytest.approx(np.nanmean(curves, axis=0))


def test_errors_are_relative_and_a_failed_run_has_an_infinite_one():
    times = np.linspace(0, 1, 1001)
    full = np.ones((2, len(times), 1))
    reduced = np.array([1 + times, np.nan * times])[:, :, None]
    assert relative_error(reduced, full, times) == pytest.approx([3**-0.5, np.inf], rel=1e-6)


@pytest.mark.parametrize("failing", ["status", "full_status"])
def test_a_sample_fails_with_either_model(failing):
    shard = {key: np.ones((2, 1)) for key in ("points", "error", "norm", "peak")}
    shard |= {"estimated_error": shard["error"], "estimated_peak_error": shard["error"], "reference_seconds": 0}
    shard |= {key: np.zeros((2, 1), np.int8) for key in ("status", "full_status")}
    shard |= {key: np.ones(1) for key in ("worst_error", "worst_points", "worst_curves", *Envelope._fields)}
    shard["output_errors"] = shard["peak_errors"] = np.ones((2, 1, 1))
    shard[failing][1] = Status.DIVERGED
    tally = Tally(["step"], ["p"], ["y1"], Sweep(samples=2))
    shard |= dict.fromkeys(["against_nonlinear", "curves_for_quantiles", "for_indices"], np.empty(0))
    shard |= {"seconds": 1, "full_seconds": 1, "versions": []}
    assert tally.add(with_checks(shard, 0, []), 0)["failed"].to_pylist() == [False, True]
    assert tally.by_input()["step"]["worst_error"] == np.inf


def test_an_offset_hides_no_error_of_a_study():
    times = np.linspace(0, 2 * np.pi, 1001)
    full = 293 + np.sin(times)[:, None]
    reduced = full + 0.01 * np.cos(times)[:, None]
    assert relative_error(reduced, full, times, of_change=True) == pytest.approx(0.01)
    assert relative_error(reduced, full, times) < 1e-4
