"""What the descent lowers, and its gradient by the rotation of the bases."""

import numpy as np

from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.trials.reference import Results
from pbmor.simulation.midpoint import STEPS, Stepper, in_batches
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.system import System

_MARGIN = 0.01  # poles times the longest horizon are pushed this far to the left of the axis
_WATCHED = 12  # the latest operating points at which some model was unstable
# From the states z of all steps to z - x, where x is the state at a step's start.
_CHANGES = np.eye(STEPS) + 2 * np.tril((-1.0) ** np.add.outer(np.arange(STEPS), np.arange(STEPS)), -1)


def bases(rotation: np.ndarray, order: int) -> np.ndarray:
    """Return V and W. A rotation has the shape (2, further states, columns), and acts on the last columns."""
    _, rows, columns = rotation.shape
    both = np.array([np.eye(order + rows, order)] * 2)
    both[:, order:, order - columns :] = rotation
    return both


class Objective:
    """For models of one order within the parent, in weighted trials that have no substeps."""

    def __init__(
        self,
        parent: System,
        order: int,
        results: Results,
        weights: np.ndarray,
        stability: StabilityCheck,
        penalty: float,
    ) -> None:
        """`penalty` is the weight of the penalty."""
        self.parent = parent
        self.order = order
        self.results = results
        self.weights = weights
        self.stability = stability
        self.penalty_weight = penalty
        self.watched = stability.pencils(parent, np.array(stability.failed[-_WATCHED:], dtype=int))
        schedule = results.trials.schedule
        terms = PencilTerms(parent)
        count, levels = schedule.levels.shape[:2]
        places = schedule.points.repeat(levels, axis=0), schedule.levels.reshape(count * levels, -1)
        theta_E, theta_A = terms.coefficients(*places).reshape(2, count, levels, -1)
        # Each term's weight with each level's states, and last with the changes. Shape (trials, levels + 1, terms).
        self.coefficients = np.hstack([theta_A, -schedule.shifts[:, None, None] * theta_E[:, :1]])
        self.matrices = terms.stacked
        self.B, self.C = (M.at_points(parent.parameters.columns(schedule.points), count) for M in (parent.B, parent.C))

    def errors(self, rotation: np.ndarray, *, per_trial: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return each trial's weighted sum of squared errors, and the gradient: of each trial's, or of each batch's."""
        V, W = bases(rotation, self.order)

        def of_batch(stepper: Stepper, rows: slice) -> tuple[np.ndarray, np.ndarray]:
            results = self.results.take(rows)
            schedule = stepper.schedule
            states = stepper.states()
            misfits = results.misfits(stepper.outputs(states))
            weighted = self.weights[rows, None, None, None] * misfits
            by_outputs = 2 * weighted / results.sizes[:, :, None]
            adjoint = stepper.adjoint_states(by_outputs)
            masks = [(schedule.level == level)[:, None, :, None] for level in range(schedule.levels.shape[1])]
            products = [_summed(adjoint, right) for right in [*(mask * states for mask in masks), _CHANGES @ states]]
            by_terms = self.coefficients[rows].mT @ np.stack(products, axis=1).reshape(len(states), len(products), -1)
            by_terms = by_terms.reshape(*by_terms.shape[:2], self.order, self.order)
            by_ports = np.stack(
                [self.C[rows].mT @ _summed(by_outputs, states), self.B[rows] @ _summed(schedule.inputs, adjoint)],
                axis=1,
            )
            if not per_trial:
                by_terms = by_terms.sum(axis=0, keepdims=True)
                by_ports = by_ports.sum(axis=0, keepdims=True)
            by_V = self.matrices.mT @ W @ by_terms
            by_W = self.matrices @ V @ by_terms.mT
            return (weighted * misfits).sum(axis=(1, 2, 3)), by_ports + np.stack([by_V, by_W], axis=1).sum(axis=2)

        batches = in_batches(project(self.parent, V, W), self.results.trials.schedule, of_batch)
        parts, gradients = map(np.concatenate, zip(*batches, strict=True))
        return parts, gradients[:, :, self.order :, -rotation.shape[2] :]

    def penalty(self, rotation: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalty on poles near the axis, and its gradient.

        A pole moves by y'(dA - pole dE)x, for eigenvectors with y'Ex = 1.
        """
        V, W = bases(rotation, self.order)
        E, A = W.T @ self.watched @ V
        poles, x = np.linalg.eig(np.linalg.solve(E, A))
        excess = np.maximum(poles.real * self.stability.horizon + _MARGIN, 0) * ~self.stability.are_kept(poles)
        point, mode = np.nonzero(excess)
        y = np.linalg.inv(E[point] @ x[point])[np.arange(len(point)), mode]
        x = x[point, :, mode]
        pencils = self.watched[1, point] - poles[point, mode, None, None] * self.watched[0, point]
        slopes = 2 * self.penalty_weight * self.stability.horizon * excess[point, mode, None, None]
        by_model = slopes * y[:, :, None] * x[:, None]
        gradient = np.array([pencils.mT @ W @ by_model, pencils @ V @ by_model.mT]).sum(axis=1).real
        return float(self.penalty_weight * (excess**2).sum()), gradient[:, self.order :, -rotation.shape[2] :]


def _summed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the sum of the outer products over each trial's signals and steps."""
    return left.reshape(len(left), -1, left.shape[3]).mT @ right.reshape(len(right), -1, right.shape[3])
