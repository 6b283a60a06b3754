"""Grow one basis for right and left vectors alike, until the model projected onto it answers as the full one does.

In each round, the residuals of the worst examples are preconditioned with a factorisation from nearby, and the largest
corrections join the basis. That is a Krylov method for all shifts, inputs and parameters at once, so one factorisation
often serves the whole range. The output error is the product of the right and the left errors, and W = V keeps a
dissipative model stable. The change from round to round tells when to stop, and solves with the full model confirm it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, gmres

from pbmor.analysis.slow_poles import SlowPoles
from pbmor.linalg.arrays import real_product
from pbmor.linalg.growing_basis import GrowingBasis
from pbmor.linalg.interface import Solver
from pbmor.linalg.null_space import NullSpaces
from pbmor.linalg.solvers import roughly
from pbmor.linalg.subspace import real_columns, unit_columns
from pbmor.progress.tasks import doing, stage
from pbmor.reduction.compression.examples import Answer, Example, StandIn, draw_examples
from pbmor.reduction.compression.preconditioners import Place, Preconditioners
from pbmor.reduction.history import record
from pbmor.reduction.projection import project
from pbmor.reduction.usage import Usage
from pbmor.system.matrices import Matrices
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

_EXAMPLES = 48  # that every round is measured on
_PER_ROUND = 8  # places whose residuals are formed
_CONFIRMING = 8  # places that are solved at: half of them the worst, and half fresh
_DIRECTION_SHARE = 0.02  # of the largest new direction
_LEAST_GROWTH, _GROWTH_SHARE = 10, 0.2  # of the basis, in one round
_FIRST_DIRECTIONS, _FIRST_MOMENTS = 8, 3
_STALLED_ROUNDS = 3  # without halving the error, after which the preconditioners count as too poor
_SOLVE_ACCURACY, _SOLVE_STEPS = 0.05, 20  # an error is needed to one digit
_BANDS_FACTOR = 2.0  # from the error at one place to that of a response with four such bands


class _Spot(NamedTuple):
    """One place of an example, with the stand-in's answer."""

    example: Example
    answer: Answer
    which: int

    @property
    def place(self) -> Place:
        return self.example.places[self.which]


class Compression:
    def __init__(self, fom: System, slow: SlowPoles, capacity: int, rng: np.random.Generator) -> None:
        """It starts from the moments at zero, or at a slow shift if A is singular."""
        self.fom = fom
        self.rng = rng
        self.terms = PencilTerms(fom)
        self.preconditioners = Preconditioners(self.terms)
        self.basis = GrowingBasis(self.terms.matrices, capacity)
        self.needs_exact = False
        at, place = slow.at, Place(s=0.0, point=slow.at.point, u=np.zeros(fom.inputs) if slow.u is None else slow.u)
        self.is_own_output = np.arange(fom.outputs) < fom.outputs - fom.marks.field_outputs
        if fom.marks.required:
            self.basis.add(np.hstack(fom.marks.required), share=1e-7)
        if isinstance(slow.solver, NullSpaces):
            self.basis.add(np.hstack([slow.right, slow.left, at.B]), share=1e-7)
            solver = self.preconditioners.exact(place._replace(s=slow.slowest_rate or 1 / (fom.time_scale or 1.0)))
        else:
            self.preconditioners.keep(place, solver := slow.solver)
        doing("taking the first moments")
        for F, transposed in ((at.B, False), (at.C[self.is_own_output].T, True)):
            X = unit_columns(F)
            if X.shape[1] > _FIRST_DIRECTIONS:
                X = X @ rng.standard_normal((X.shape[1], _FIRST_DIRECTIONS))
            for _ in range(_FIRST_MOMENTS if X.size else 0):
                X = unit_columns(roughly(solver, X, transposed))
                self.basis.add(X, share=1e-4)
                X = (at.E.T if transposed else at.E) @ X

    def model(self) -> System:
        Q = np.ascontiguousarray(self.basis.Q)
        return project(self.fom, Q, Q)

    def grow(self, usage: Usage, is_enough: Callable[[float, int], bool]) -> float:
        """Until `is_enough` says so, given the error and the size, or the basis is full. Returns the error."""
        examples = draw_examples(self.fom, usage, _EXAMPLES, self.rng)
        answers = self._answers(examples, usage)
        changes = self.rng.random((len(examples), 2))
        history: list[float] = []
        while True:
            worst = _worst_spots(examples, answers, changes, _PER_ROUND // 2)
            added = self._add(self._corrections([*worst, *self._fresh_spots(usage, _PER_ROUND // 2)], usage))
            before, answers = answers, self._answers(examples, usage)
            changes = np.array(
                [norm(new.H - old.H, axis=(1, 2)) / new.size for new, old in zip(answers, before, strict=True)]
            )
            error = _BANDS_FACTOR * float(np.nan_to_num(changes, nan=np.inf).max())
            record("compression_error", error)
            stage(f"compressing: {self.basis.size} states, whose outputs changed by {error:.1e}")
            if is_enough(error, self.basis.size) or not added:
                spots = _worst_spots(examples, answers, changes, _CONFIRMING // 2)
                confirmed, corrections = self._confirm([*spots, *self._fresh_spots(usage, _CONFIRMING // 2)], usage)
                error = max(error, confirmed)
                stage(f"compressing: {self.basis.size} states, with an error of {confirmed:.1e} in full solves")
                if is_enough(error, self.basis.size) or not self._add(corrections):
                    return error
                answers = self._answers(examples, usage)
                self.needs_exact |= confirmed > 30 * _BANDS_FACTOR * changes.max()
            history.append(error)
            if len(history) > _STALLED_ROUNDS and min(history[-_STALLED_ROUNDS:]) > history[-_STALLED_ROUNDS - 1] / 2:
                self.needs_exact, history = True, []

    def _answers(self, examples: list[Example], usage: Usage) -> list[Answer]:
        with one_blas_thread():  # the matrices are small
            return list(map(StandIn(self.terms, self.basis, usage).answer, examples))

    def _fresh_spots(self, usage: Usage, count: int) -> list[_Spot]:
        examples = draw_examples(self.fom, usage, count, self.rng)
        return [
            _Spot(*pair, which=min(k, 1))
            for k, pair in enumerate(zip(examples, self._answers(examples, usage), strict=True))
        ]

    def _add(self, corrections: np.ndarray) -> int:
        most = max(_LEAST_GROWTH, int(_GROWTH_SHARE * self.basis.size))
        return self.basis.add(corrections, share=_DIRECTION_SHARE, most=most)

    def _corrections(self, spots: list[_Spot], usage: Usage) -> np.ndarray:
        """Costly factorisations are made one per round at most, for the worst spot."""
        doing("forming and preconditioning residuals")
        store = self.preconditioners
        residuals = [self._residuals(spots, usage, transposed=side)[0] for side in (False, True)]
        blocks: list[np.ndarray] = []
        waiting, solver = [0], self._solver_for(spots[0].place, may_factorise=True)
        for k in range(1, len(spots) + 1):
            following = self._solver_for(spots[k].place, not store.are_costly) if k < len(spots) else None
            if following is not solver:  # neighbours with the same solver go through it together
                blocks += [
                    real_columns(roughly(solver, R[:, waiting], side))
                    for side, R in zip((False, True), residuals, strict=True)
                ]
                waiting, solver = [], following or solver
            waiting.append(k)
        if store.are_costly:
            self.needs_exact = False
        return np.hstack(blocks)

    def _solver_for(self, place: Place, may_factorise: bool) -> Solver:
        if self.needs_exact and may_factorise:
            return self.preconditioners.exact(place)
        return self.preconditioners.near(place, may_factorise=may_factorise)

    def _residuals(self, spots: list[_Spot], usage: Usage, *, transposed: bool) -> tuple[np.ndarray, np.ndarray]:
        """One column per spot, for a random mix of its responses at unit size; and by how much each was scaled."""
        at_points = [Matrices(self.fom, spot.place.point) for spot in spots]
        states, sources, drives, scales = [], [], [], []
        for (example, answer, k), at in zip(spots, at_points, strict=True):
            if transposed:
                mix = self.rng.standard_normal(self.fom.outputs) * self.is_own_output
                state, source = answer.sensed[k] @ mix, 0 * answer.sensed[k] @ mix
                drive = at.C.T @ (usage.output_weights * mix)
            else:
                mix = self.rng.standard_normal(size=int(answer.states.shape[2]))
                state, source = answer.states[k] @ mix, answer.sources[k] @ mix
                drive = at.B @ (example.directions @ mix[: example.directions.shape[1]])
            scale = np.sqrt(example.weights[k]) / (norm(state) or 1.0)
            scales.append(scale)
            states.append(scale * state)
            sources.append(scale * source)
            drives.append(scale * drive)
        places = [spot.place for spot in spots]
        theta_E, theta_A = self.terms.coefficients(
            np.array([one.point for one in places]), np.array([one.u for one in places])
        )
        X = np.transpose(states)
        masses = np.transpose(sources) - X * [place.s for place in places]
        R = np.ascontiguousarray(np.transpose(drives), dtype=complex)
        for M, of_E, of_A in zip(self.terms.matrices, theta_E.T, theta_A.T, strict=True):
            R += real_product(M.T if transposed else M, real_product(self.basis.Q, masses * of_E + X * of_A))
        return R, np.array(scales)

    def _confirm(self, spots: list[_Spot], usage: Usage) -> tuple[float, np.ndarray]:
        """The worst error by solves with the full model, and their corrections.

        The error is (left residual)' K^-1 (right residual), so a rough solve gives it to the same rough accuracy.
        """
        R, scales = self._residuals(spots, usage, transposed=False)
        errors, corrections = [], []
        for number, (spot, residual, scale) in enumerate(zip(spots, R.T, scales, strict=True), 1):
            stage(f"confirming {self.basis.size} states on the full model, solve {number} of {len(spots)}")
            K = functools.partial(self._product, self.terms.weights(*spot.place))
            corrections.append(z := self._solved(spot.place, K, residual))
            C = usage.output_weights[:, None] * Matrices(self.fom, spot.place.point).C
            gap = C @ z - spot.answer.sensed[spot.which].T @ real_product(self.basis.Q.T, K(z)[:, None])[:, 0]
            errors.append(spot.example.weights[spot.which] * norm(gap) / (scale * spot.answer.size))
        return _BANDS_FACTOR * float(np.nan_to_num(errors, nan=np.inf).max()), real_columns(np.transpose(corrections))

    def _product(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        products = (
            weight * real_product(M, x[:, None])[:, 0] for weight, M in zip(weights, self.terms.matrices, strict=True)
        )
        return sum(products, np.zeros(len(x), complex))

    def _solved(self, place: Place, K: Callable[[np.ndarray], np.ndarray], f: np.ndarray) -> np.ndarray:
        solver = self.preconditioners.near(place)
        operator = LinearOperator((len(f),) * 2, lambda x: roughly(solver, K(x)), dtype=complex)
        x, failed = gmres(operator, roughly(solver, f), rtol=_SOLVE_ACCURACY, restart=_SOLVE_STEPS, maxiter=1)
        return self.preconditioners.exact(place).solve(f) if failed else x


def _worst_spots(examples: list[Example], answers: list[Answer], changes: np.ndarray, count: int) -> list[_Spot]:
    rows, which = np.divmod(np.argsort(-changes.ravel(), kind="stable")[:count], 2)
    return [_Spot(example=examples[k], answer=answers[k], which=int(one)) for k, one in zip(rows, which, strict=True)]
