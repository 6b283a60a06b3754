import numpy as np
import pytest
import scipy.sparse as sp
from literal import RandomSystem, relative

from pbmor import BilinearSystem
from pbmor.models import advection_diffusion
from pbmor.reduction.hyper.deim import with_affine_source
from pbmor.reduction.methods.auto.guard import Guard
from pbmor.reduction.methods.auto.polish.descent import Objective
from pbmor.reduction.methods.auto.polish.margins import Margins
from pbmor.reduction.methods.auto.polish.rehearsal import BLOCK, Rehearsal, weighted_sample
from pbmor.reduction.methods.auto.polish.scales import Scales
from pbmor.reduction.trials import draw_cases
from pbmor.reduction.usage import usage_of
from pbmor.simulation.cases import Cases
from pbmor.simulation.forcing import Forcing
from pbmor.simulation.midpoint import STEPS, Stacked
from pbmor.simulation.stepped import stepped_outputs


@pytest.mark.parametrize("sparse", [False, True])
def test_the_steps_are_the_literal_midpoint_rule(sparse):
    model = RandomSystem(7, outputs=3)
    system = model.system
    if sparse:
        system = system.replaced(A=system.A.transformed(sp.csr_array), E=system.E.transformed(sp.csr_array))
    assert system.A.sparse == sparse
    cases = draw_cases(system, usage_of(system, 1, 2), 11, np.random.default_rng(0))
    for point, forcing, outputs in zip(cases.points, cases.forcings, stepped_outputs(system, cases), strict=True):
        at, h, x, literal = model.at(point), forcing.times[-1] / STEPS, np.zeros(7), []
        for u in forcing.values[2::4]:
            A = at["A"] + u[0] * at["N"][0] + u[1] * at["N"][1]
            after = np.linalg.solve(at["E"] - h / 2 * A, (at["E"] + h / 2 * A) @ x + h * at["B"] @ u)
            literal.append(at["C"] @ (x + after) / 2 + at["D"] @ u)
            x = after
        assert relative(outputs, literal) < 1e-10


@pytest.mark.parametrize("rate", [30, 300])
def test_the_steps_keep_the_norm_of_a_transient_that_they_do_not_resolve(rate):
    """y = exp(-rate t) has the squared norm 1 / (2 rate). At the higher rate, exact samples would give a hundredth."""
    step = Cases.under(Forcing.of([1], np.linspace(0, 1, 129), 1e-6), np.empty((1, 0)))
    outputs = stepped_outputs(BilinearSystem(A=-rate, B=1, C=-rate, D=1), step)
    assert np.mean(outputs**2) == pytest.approx(1 / (2 * rate), rel=1e-6)


def test_sparse_lanes_take_the_same_steps(monkeypatch):
    system = with_affine_source(advection_diffusion(5), tolerance=1e-3, exact=None)
    cases = draw_cases(system, usage_of(system, None, None), 11, np.random.default_rng(0))
    monkeypatch.setattr("pbmor.simulation.stepped._one_trial", None)
    as_dense = system.replaced(A=system.A.stored(sparse=False))
    assert relative(stepped_outputs(system, cases), stepped_outputs(as_dense, cases)) < 1e-10


def test_a_tiny_pivot_costs_no_accuracy():
    plain = BilinearSystem(E=[[1, 1], [1e-17, 1]], A=[[-1, -2], [0, -3]], B=[1, 2], C=[1, 1])
    swapped = BilinearSystem(E=[[1e-17, 1], [1, 1]], A=[[0, -3], [-1, -2]], B=[2, 1], C=[1, 1])
    step = Cases.under(Forcing.of([1], np.linspace(0, 1, 129), 1e-6), np.empty((1, 0)))
    assert relative(stepped_outputs(swapped, step), stepped_outputs(plain, step)) < 1e-12


@pytest.mark.parametrize("fixed", [0, 1])
@pytest.mark.parametrize("part", ["errors", "penalty"])
def test_the_gradients_match_differences(part, fixed):
    rng, parent = np.random.default_rng(0), RandomSystem(8, outputs=2).system
    usage = usage_of(parent, 1, 1)
    rehearsal = Rehearsal(parent, 3, BLOCK, usage, rng)
    margins = Margins(parent, Guard(parent, usage, rng), 1.0)
    margins.watched = margins.pencil.coefficients(np.array([[1.0, 0.5]] * 2), np.array([[-30.0, 30], [30, -30]]))
    objective = Objective(Stacked.of(parent, rehearsal.used), rehearsal.trials.split(), margins, fixed)
    function, tilt = getattr(objective, part), 0.1 * rng.standard_normal((2, 5, 3 - fixed))
    value, gradient = function(tilt)
    assert value > 0
    moves = 1e-6 * np.eye(tilt.size).reshape(-1, *tilt.shape)
    differences = [(function(tilt + move)[0] - function(tilt - move)[0]) / 2e-6 for move in moves]
    assert relative(gradient.ravel(), differences) < 1e-6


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
