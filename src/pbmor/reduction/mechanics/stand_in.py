"""Grow a basis of positions until the second-order model projected onto it answers as the full one does.

Each round compares the model with that of the round before, at random frequencies and at its resonances. The residuals
of the worst places start Krylov sequences of (K + s D + s^2 M)^-1 M, for a slow real s. Those converge to the modes
from the lowest up, and hold the static response of all the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.slow_modes import SlowModes
from pbmor.linalg.arrays import Matrix, real_product, reciprocal, spread
from pbmor.linalg.growing_basis import GrowingBasis
from pbmor.linalg.interface import Solver
from pbmor.linalg.large import factor_bytes
from pbmor.linalg.solvers import roughly
from pbmor.linalg.subspace import real_columns, unit_columns
from pbmor.memory import memory_limit
from pbmor.progress.tasks import stage
from pbmor.reduction.compression.stand_in import BASIS_SHARE, Compressed
from pbmor.reduction.history import record
from pbmor.reduction.mechanics.modes import modal_model, rough_poles
from pbmor.reduction.output_sizes import counted_sizes, expected_sizes, input_directions, least_gains
from pbmor.reduction.probes import Probe, probes
from pbmor.reduction.trials import draw_cases
from pbmor.reduction.usage import Usage
from pbmor.system.input_range import resting_input
from pbmor.system.matrices import Matrices
from pbmor.system.mechanics import Frozen, MechanicalSolver, Mechanics, halves, in_coordinates
from pbmor.system.parameters import Point
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

_CAPACITY = 300  # coordinates. Beyond twice as many states, trials take too long
_LEAST_SIZE, _MOST_SIZE, _SMALL_CAPACITY = 2, 3, 80  # times an order that is asked for; and in coordinates
_CASES = 16  # that each round is measured on
_PER_ROUND = 4  # places whose residuals are formed
_LEAST_GROWTH, _GROWTH_SHARE = 8, 0.25  # of the basis, in one round
_DIRECTION_SHARE = 1e-4  # of the largest new direction
_CONTRAST = 10  # between two stiffnesses, beyond which one does not precondition the other
_MOST_SOLVERS, _SOLVER_SHARE = 6, 0.35  # and of the memory
_ROUNDING = 1e-11  # what is left of a unit vector inside the span
_HIGHEST = 1e5  # frequency, times the horizon


class _Place(NamedTuple):
    share: float  # of its case's squared error
    point: Point
    probe: Probe


def mechanical_stand_in(
    fom: System, slow: SlowModes, usage_for: Callable[[System], Usage], *, accuracy: float, order: int | None, seed: int
) -> Compressed:
    """Its Q holds positions. `usage_for` is asked of stand-ins, so that a guess costs no large solve."""
    least_order = _LEAST_SIZE * (order or 0)
    capacity = max(_MOST_SIZE * order // 2, _SMALL_CAPACITY) if order else _CAPACITY
    growth = _Growth(fom, slow, capacity, np.random.default_rng(seed))
    error, has_grown = np.inf, True
    model: System | None = None
    while has_grown and (error > accuracy or 2 * growth.basis.size < least_order):
        before = growth.basis.size
        growth.extend()
        if growth.basis.size == before and not growth.is_full and model is not None:
            growth.measure(model, usage_for(model), before=0)  # exhausted only if other places add nothing either
            growth.extend()
        has_grown = growth.basis.size > before
        with one_blas_thread():
            model, T = modal_model(fom, slow, growth.basis.Q)
            usage = usage_for(model)
            is_whole = growth.basis.size == len(T) or not (has_grown or growth.is_full)
            error = 0.0 if is_whole else growth.measure(model, usage, before) if has_grown else error
        record("compression_error", error)
        stage(f"compressing: {model.order} states, whose outputs changed by {error:.1e}")
    assert model is not None
    return Compressed(model=model, Q=T, usage=usage, error=error, factorisations=growth.factorisations)


class _Growth:
    def __init__(self, fom: System, slow: SlowModes, capacity: int, rng: np.random.Generator) -> None:
        self.fom = fom
        self.slow = slow
        self.rng = rng
        self.mechanics = Mechanics.of(fom)
        self.solver = MechanicalSolver(self.mechanics, fom.parameters)
        self.kept: list[tuple[np.ndarray, Solver]] = []  # each with the diagonal of its matrix
        self.factorisations = 0
        n = fom.order // 2
        self.basis = GrowingBasis(
            list(self.mechanics.matrices()), min(capacity, n, int(BASIS_SHARE * memory_limit() / (24 * n)))
        )
        assert fom.marks.required is not None
        for block in (slow.rigid, fom.marks.required.right[:, slow.rigid.shape[1] :]):
            if block.size:
                self.basis.add(block, share=_DIRECTION_SHARE)
        start = Probe(s=slow.frequency, u=resting_input(fom), w=0.0, width=1.0)
        self.places = [_Place(share=1.0, point=fom.parameters.generic_point(), probe=start)] * _PER_ROUND

    @property
    def is_full(self) -> bool:
        return not self.basis.room

    def extend(self) -> None:
        goal = self.basis.size + max(_LEAST_GROWTH, int(_GROWTH_SHARE * self.basis.size))
        corrections = []
        for place in self.places:
            at = self._frozen(self.mechanics, place)
            solver = self._preconditioner(at)
            corrections += [
                roughly(solver, R, side) for side, R in zip((False, True), self._residuals(place, at), strict=True)
            ]
        X = np.hstack(corrections)
        while (
            X.size and (added := self.basis.add(self._new_parts(X), share=_DIRECTION_SHARE)) and self.basis.size < goal
        ):
            X = roughly(solver, at.M @ self.basis.Q[:, -added:])

    def measure(self, modal: System, usage: Usage, before: int) -> float:
        """The worst change of any output since the basis had that size. The places where it lies come next."""
        model, older = (self._projected(size) for size in (self.basis.size, max(before, 1)))
        cases, places, errors = draw_cases(modal, usage, _CASES, self.rng), [], []
        for point, forcing in zip(cases.points, cases.forcings, strict=True):
            at, horizon = Matrices(modal, point), forcing.times[-1]
            chosen = probes(forcing, _HIGHEST, rough_poles(modal, point), self.rng)
            shares = np.array([probe.width / (1 + probe.w**2) for probe in chosen])
            shares /= shares.sum()
            directions = input_directions(forcing.values, usage)
            new = _responses(model, point, chosen) @ directions
            old = _responses(older, point, chosen) @ directions if before else 0.0
            least = expected_sizes(least_gains(at, horizon, usage), forcing.values, usage)
            sizes = counted_sizes(np.sqrt(shares @ norm(new, axis=2) ** 2), least, usage)
            squares = shares[:, None] * (norm(new - old, axis=2) * reciprocal(sizes)) ** 2  # (probes, outputs)
            errors.append(np.sqrt(squares.sum(axis=0).max()))
            worst = int(squares.max(axis=1).argmax())
            places.append(_Place(share=squares[worst].max(), point=point, probe=chosen[worst]))
        self.places = sorted(places, key=lambda place: place.share)[-_PER_ROUND:]
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def _projected(self, size: int) -> System:
        terms = iter(self.basis.projected[:, :size, :size])
        small = self.mechanics.mapped(lambda _: next(terms))
        return in_coordinates(self.fom, self.basis.Q[:, :size], small)

    def _new_parts(self, X: np.ndarray) -> np.ndarray:
        """Each counts alike, however little of it is new, unless that is only rounding."""
        X = unit_columns(X)
        X = X - self.basis.Q @ (self.basis.Q.T @ X)
        return np.hstack([unit_columns(X[:, norm(X, axis=0) > _ROUNDING]), np.zeros((len(X), 1))])

    def _frozen(self, mechanics: Mechanics, place: _Place) -> Frozen:
        return mechanics.at(self.fom.parameters.columns(place.point[None]), place.probe.u)

    def _residuals(self, place: _Place, at: Frozen) -> tuple[np.ndarray, np.ndarray]:
        """Of the right and of the left solution, each for a random mix."""
        fom, s, Q = self.fom, place.probe.s, self.basis.Q
        (q, v), matrices = halves(fom), Matrices(fom, place.point)
        own = fom.outputs - fom.marks.field_outputs
        drive = unit_columns(matrices.B)
        sensor = unit_columns(matrices.C[:own].T)
        drive, sensor = (X @ self.rng.standard_normal(X.shape[1]) for X in (drive, sensor))
        Z, terms = at.dynamic_stiffness(s), iter(self.basis.projected)
        small = self._frozen(self.mechanics.mapped(lambda _: next(terms)), place).dynamic_stiffness(s)

        def residual(full: Matrix, reduced: Matrix, F: np.ndarray) -> np.ndarray:
            column = F[:, None]
            solution = real_product(Q, np.linalg.lstsq(reduced, real_product(Q.T, column))[0])
            return real_columns(column - full @ solution)

        force = drive[v] + (s * at.M + at.D) @ drive[q]
        return residual(Z, small, force), residual(Z.T, small.T, sensor[q] + s * sensor[v])

    def _preconditioner(self, at: Frozen) -> Solver:
        diagonal = np.abs(at.dynamic_stiffness(self.slow.frequency).diagonal())
        contrasts = [spread(diagonal * reciprocal(other)) for other, _ in self.kept]
        if contrasts and min(contrasts) <= _CONTRAST:
            return self.kept[int(np.argmin(contrasts))][1]
        each = factor_bytes(self.solver.dissection) if self.solver.dissection else 1.0
        del self.kept[: max(0, len(self.kept) + 1 - int(min(_MOST_SOLVERS, _SOLVER_SHARE * memory_limit() / each)))]
        self.kept.append((diagonal, self.solver.factorize_positions(at, self.slow.frequency)))
        self.factorisations += 1
        return self.kept[-1][1]


def _responses(model: System, point: Point, chosen: list[Probe]) -> np.ndarray:
    """Shape (probes, outputs, inputs)."""
    (q, v), at, responses = halves(model), Matrices(model, point), []
    for probe in chosen:
        s, A = probe.s, at.frozen(probe.u)
        momentum = s * at.E[v, v] - A[v, v]
        positions = np.linalg.solve(s * momentum - A[v, q], at.B[v] + momentum @ at.B[q])
        responses.append(at.C[:, q] @ positions + at.C[:, v] @ (s * positions - at.B[q]))
    return np.array(responses)
