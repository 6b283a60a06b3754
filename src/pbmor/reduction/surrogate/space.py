"""The growing basis of a surrogate, and the Galerkin projection onto it."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.linalg.growing_basis import GrowingBasis
from pbmor.linalg.interface import Solver
from pbmor.linalg.null_space import NullSpaces
from pbmor.linalg.solvers import roughly
from pbmor.linalg.subspace import unit_columns
from pbmor.memory import require_memory
from pbmor.progress.tasks import doing
from pbmor.reduction.bases import Required
from pbmor.reduction.projection.modal_coordinates import modal_model
from pbmor.reduction.surrogate.factorisations import Factorisations, PencilPoint
from pbmor.reduction.surrogate.residuals import Residuals, sensor_sources
from pbmor.simulation.midpoint import STEPS, Schedule
from pbmor.spectrum.slow_modes import SlowModes
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.input_range import resting_input_or_zeros
from pbmor.system.system import System

_FIRST_DIRECTIONS = 8
_FIRST_MOMENTS = 3
_LEAST_GROWTH = 10  # columns, in one round
_GROWTH_SHARE = 0.3  # of the basis, in one round
_NEW_SHARE = 1e-3  # of the largest new direction: what is worth adding
_DISTINCT = 1e-7  # likewise: what is no rounding
_SHIFT_DECADES = (0.7, 2.7)  # of a preconditioner's shift times the horizon: those that a trial's steps excite
_QUICK_SHIFT_DECADES = (3.0, 5.0)  # likewise for a quick trial, whose slower part is known already
_MOST_BLOCKS = 4
_LEAST_ROOM = 200  # columns


class Space:
    """`model` is the projection, and `lift` takes its coordinates to the full model's.

    For a second-order system the basis holds positions, and serves the velocities too.
    """

    model: System
    lift: np.ndarray

    def __init__(
        self,
        fom: System,
        slow: SlowPoles | SlowModes,
        size: int,
        rng: np.random.Generator,
        required: Required | None,
        field_outputs: int,
    ) -> None:
        """Start from the vectors that every basis must hold, and a few moments at the slow end.

        There is room for a whole round from any size below the given one, since a part would underrate the error.
        """
        require_memory(8 * fom.order * _LEAST_ROOM, f"a basis for {fom.order:,} states")
        self.fom = fom
        self.slow = slow
        self.rng = rng
        self.terms = PencilTerms(fom)
        self.factorisations = Factorisations(self.terms)
        self.rows = fom.order // fom.states_per_coordinate
        self.blocks = _triangular_blocks(fom)
        capacity = min(self.rows, int((1 + _GROWTH_SHARE) * max(size, _LEAST_ROOM)))
        self.basis = GrowingBasis([] if fom.is_second_order else self.terms.matrices, self.rows, capacity)
        point = fom.parameters.generic_point()
        u = resting_input_or_zeros(fom)
        first = [required.right, required.left] if required else []
        if isinstance(slow, SlowModes):
            first = [slow.rigid, first[0][:, slow.rigid.shape[1] :]]
            self.least_shift = slow.frequency
            solver = self.factorisations.exact(PencilPoint(self.least_shift, point, u))
        elif isinstance(slow.solver, NullSpaces):
            first += [slow.right, slow.left]
            self.least_shift = slow.slowest_rate or 1 / (fom.longest_time or 1.0)
            solver = self.factorisations.exact(PencilPoint(self.least_shift, point, u))
        else:
            self.least_shift = 0.0
            solver = self.factorisations.keep(PencilPoint(0.0, slow.at.point, u), lambda: slow.solver)
        for columns in filter(np.size, first):
            self.basis.add(columns, share=_DISTINCT)
        self._add_moments(Matrices(fom, point), solver, fom.outputs - field_outputs)
        self._project()

    @property
    def is_whole(self) -> bool:
        """Whether the basis spans all states."""
        return self.basis.size == self.rows

    def extend(self, schedule: Schedule, weights: np.ndarray, *, needs_factorisation: bool) -> bool:
        """Add the preconditioned residuals of those trials, and return whether any was new.

        `weights` drives the adjoint. Every correction counts alike, since its size says little of its effect.
        """
        doing("forming and preconditioning residuals")
        size = self.basis.size
        growth = max(_LEAST_GROWTH, int(_GROWTH_SHARE * self.basis.size))
        decades = _SHIFT_DECADES if schedule.steps == STEPS else _QUICK_SHIFT_DECADES
        shifts = 10 ** self.rng.uniform(*decades, len(weights)) / schedule.horizons
        shifts = np.maximum(shifts, self.least_shift)
        pencil_points = list(map(PencilPoint, shifts, schedule.points, schedule.inputs[:, 0].mean(axis=1)))
        solvers = self.factorisations.near(pencil_points, is_first_exact=needs_factorisation)
        count = math.ceil(growth / len(pencil_points))
        corrections = []
        residuals = Residuals(self.terms, self.model, self.lift, schedule, count, self.rng)
        for R, transposed in (residuals.of_states(), residuals.of_adjoint(weights)):
            for solver in {id(one): one for one in solvers}.values():
                corrections.append(
                    roughly(solver, R[:, np.repeat([one is solver for one in solvers], count)], transposed)
                )
        self._add(np.hstack(corrections), growth)
        self._project()
        return self.basis.size > size

    def _add(self, X: np.ndarray, most: int | None = None) -> None:
        for rows in self.blocks:
            part = unit_columns(np.nan_to_num(X[: self.rows] * rows[:, None]))
            if part.size:
                self.basis.add(part, share=_NEW_SHARE, most=most and most // len(self.blocks))

    def _add_moments(self, at: Matrices, solver: Solver, outputs: int) -> None:
        doing("taking the first moments")
        sensors, are_transposed = sensor_sources(self.fom, at.C[:outputs])
        for F, transposed in ((at.B, False), (sensors, are_transposed)):
            X = unit_columns(F)
            if X.shape[1] > _FIRST_DIRECTIONS:
                X = X @ self.rng.standard_normal((X.shape[1], _FIRST_DIRECTIONS))
            for _ in range(_FIRST_MOMENTS if X.size else 0):
                X = unit_columns(roughly(solver, X, transposed))
                self._add(X)
                X = (at.E.T if transposed else at.E) @ X

    def _project(self) -> None:
        fom = self.fom
        Q = self.basis.Q
        if isinstance(self.slow, SlowModes):
            self.model, self.lift = modal_model(fom, self.slow, Q)
            return
        B = fom.B.transformed(lambda B: Q.T @ B)
        C = fom.C.transformed(lambda C: C @ Q)
        square = self.terms.with_matrices(self.basis.projected)
        self.model = fom.replaced(**square, B=B, C=C).with_(relaxed_states=0)
        self.lift = Q


def _triangular_blocks(fom: System) -> list[np.ndarray]:
    """Return which rows belong to each diagonal block of a block triangular pencil, if there are only a few.

    A basis that keeps them apart keeps each block as stable as it is, however strongly one drives another.
    """
    if fom.is_second_order:
        return [np.ones(fom.order // 2, dtype=bool)]
    pattern = sum(sp.csr_array(term.matrix != 0) for term in (*fom.E.terms, *fom.A.terms))
    count, block = connected_components(pattern, connection="strong")
    return [block == k for k in range(count)] if count <= _MOST_BLOCKS else [block >= 0]
