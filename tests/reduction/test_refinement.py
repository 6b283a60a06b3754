import numpy as np
import pytest
from literal import RandomSystem, relative, worst_output_error

import pbmor
from pbmor.models import burgers, rc_ladder
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.descent import weighted_sample
from pbmor.reduction.families.objective import Objective
from pbmor.reduction.families.scales import Scales
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.regime import regime_of
from pbmor.system.input_range import with_input_range


@pytest.mark.parametrize("fixed", [0, 1])
@pytest.mark.parametrize("part", ["errors", "penalty"])
def test_the_gradients_match_differences(part, fixed):
    rng, parent = np.random.default_rng(0), RandomSystem(8, outputs=2).system
    reference = Reference(parent, regime_of(with_input_range(parent, 1), 1)._replace(poles=np.empty(0)), 1e-3)
    stability = StabilityCheck([parent], regime_of(with_input_range(parent, 30), 1), 0, rng)
    stability.failed = list(range(12))
    objective = Objective(parent, 3, reference.results(reference.draw(10, rng)), rng.random(10), stability, 1.0)
    function, rotation = getattr(objective, part), 0.1 * rng.standard_normal((2, 5, 3 - fixed))
    value, gradient = function(rotation)
    assert np.sum(value) > 0
    moves = 1e-6 * np.eye(rotation.size).reshape(-1, *rotation.shape)
    differences = [np.sum(function(rotation + move)[0] - function(rotation - move)[0]) / 2e-6 for move in moves]
    assert relative(gradient.reshape(-1, rotation.size).sum(axis=0), differences) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "order", "signal", "refiner", "gain"),
    [
        (lambda: rc_ladder(20), 6, "(1 + sin(11*t))/2", "balanced.descent", 2),
        (lambda: burgers(40), 8, "sin(4*t)^2", "trajectories.rotated", 1.3),
    ],
)
def test_each_refiner_lowers_the_error(model, order, signal, refiner, gain, monkeypatch):
    def error():
        return worst_output_error(
            fom, pbmor.reduce(fom, order=order), [signal], fom.time_scale, fom.parameters.spread(5)
        )

    fom = model()
    refined = error()
    monkeypatch.setattr(f"pbmor.reduction.families.{refiner}", lambda *_: iter(()))
    assert gain * refined < error()


def test_a_weighted_sample_has_no_bias():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 2, 400)
    samples = [weighted_sample(values, 50, rng) for _ in range(400)]
    assert all(len(set(rows)) == 50 and values.argmax() in rows for rows, _ in samples)
    assert np.mean([weights @ np.sqrt(values[rows]) for rows, weights in samples]) == pytest.approx(
        np.sqrt(values).sum(), rel=0.02
    )


def test_the_scales_even_out_a_kronecker_covariance():
    rng = np.random.default_rng(0)
    gradients = np.geomspace(1, 1e6, 5)[:, None] * rng.standard_normal((4000, 2, 5, 3)) * [1, 1e-3, 1e4]
    evened = Scales.fitted(gradients).gradient(gradients).reshape(4000, -1)
    assert np.linalg.cond(evened.T @ evened) < 1.6
