import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from literal import RandomSystem, relative

from pbmor import BilinearSystem
from pbmor.reduction.trials.regime import regime_of
from pbmor.reduction.trials.trials import Trials
from pbmor.simulation import midpoint
from pbmor.simulation.midpoint import STEPS, Schedule, stepped_outputs
from pbmor.system.input_range import with_input_range


def under_a_step(system, halvings=0):
    schedule = Schedule.of(system, np.empty((1, 0)), np.ones(1), np.ones((1, 1, STEPS, 1)), np.array([halvings]))
    return stepped_outputs(system, schedule)[0, 0, :, 0]


@pytest.mark.parametrize("sparse", [False, True])
def test_the_steps_are_the_literal_midpoint_rule(sparse, monkeypatch):
    model = RandomSystem(7, outputs=3)
    system = model.system
    if sparse:
        system = system.replaced(A=system.A.transformed(sp.csr_array), E=system.E.transformed(sp.csr_array))
        monkeypatch.setattr(midpoint, "_SPARSE_ORDER", 0)
        monkeypatch.setattr(midpoint, "_MOST_DENSE", 0)
        monkeypatch.setattr(midpoint, "DenseStepper", None)
    schedule = Trials.drawn(
        system, regime_of(with_input_range(system, 1), 2), 8, np.random.default_rng(0), is_stepped=True
    ).schedule
    schedule = schedule._replace(halvings=np.arange(8) % 4)
    for row, outputs in enumerate(stepped_outputs(system, schedule)):
        at, substeps, x, literal = model.at(schedule.points[row]), 2 ** (row % 4), np.zeros(7), []
        h = schedule.horizons[row] / STEPS / substeps
        for u in schedule.inputs[row, 0].repeat(substeps, axis=0):
            A = at["A"] + u[0] * at["N"][0] + u[1] * at["N"][1]
            after = np.linalg.solve(at["E"] - h / 2 * A, (at["E"] + h / 2 * A) @ x + h * at["B"] @ u)
            literal.append(at["C"] @ (x + after) / 2 + at["D"] @ u)
            x = after
        assert relative(outputs[0], literal[substeps // 4 :: substeps]) < 1e-10


@pytest.mark.parametrize("rate", [30, 600])
def test_the_steps_keep_the_norm_of_a_transient_that_they_do_not_resolve(rate):
    """y = exp(-rate t) has the squared norm 1 / (2 rate). At the higher rate, exact samples would give a thousandth."""
    outputs = under_a_step(BilinearSystem(A=-rate, B=1, C=-rate, D=1))
    assert np.mean(outputs**2) == pytest.approx(1 / (2 * rate), rel=1e-6)


def test_substeps_converge_to_a_quick_oscillation():
    A = np.array([[-1, 500], [-500, -1]])
    system = BilinearSystem(A=A, B=[1, 0], C=[1, 0])

    def error(halvings):
        times = (np.arange(STEPS) + 0.25 + 0.5 / 2**halvings) / STEPS
        return relative(under_a_step(system, halvings), [la.solve(A, la.expm(A * t) - np.eye(2))[0, 0] for t in times])

    assert error(2) > 0.5
    assert error(10) / error(11) == pytest.approx(4, rel=0.02)


def test_only_the_inputs_in_N_are_rounded_to_levels():
    system = BilinearSystem(A=-1, N=[1, None], B=[[1, 1]], C=1)
    ramps = np.linspace(0, 1, STEPS)[:, None] * np.array([[[1, 1]], [[5, 7]]])
    inputs = Schedule.of(system, np.empty((1, 0)), np.ones(1), ramps[None], np.zeros(1, int)).inputs[0]
    assert np.array_equal(inputs[..., 1], ramps[..., 1])
    assert np.unique(inputs[..., 0]) == pytest.approx([0, 0.5, 1], abs=0.01)
    assert np.abs(inputs[..., 0] - ramps[0, :, 0]).max() < 0.26


def test_a_term_that_the_steps_do_not_know_is_not_ignored():
    with pytest.raises(NotImplementedError):
        under_a_step(BilinearSystem(A=-1, H=1, B=1, C=1))
