"""Bases for a bilinear system of first order, by balancing the empirical Gramians.

See C. W. Rowley, "Model reduction for fluids, using balanced proper orthogonal decomposition", Int. J. Bifurcation
and Chaos 15 (2005).
"""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from pbmor.analysis.lyapunov import DENSE_LIMIT, Lyapunov
from pbmor.analysis.slow_poles import SlowPoles
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import dense
from pbmor.linalg.square_root import balance, pivoted_factor
from pbmor.reduction.families.descent import descent
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.gramians import Gramians
from pbmor.reduction.projection import project
from pbmor.reduction.scenarios.reference import Reference, Results
from pbmor.reduction.scenarios.runs import Runs, has_one_setting
from pbmor.reduction.stability_check import StabilityCheck
from pbmor.system.matrices import Matrices

# The shares of the two Gramians in V and in W. Two-sided is the most accurate; W = V is the most often stable.
_SHARES = {
    "two-sided": ((1, 0), (0, 1)),
    "mixed": ((1, 0.01), (0.01, 1)),
    "galerkin": ((1, 1), (1, 1)),
    "right": ((1, 0), (1, 0)),
}
_EXACT = "exact"  # the variant that a small linear model has besides: its truncations are all stable
_EXACT_ACCURACY = 1e-14
_FURTHER_STATES = 36  # that a refinement may tilt the bases towards


class Balanced:
    """A `Family` whose bases are nested. They start with `kept`, the vectors of poles at zero and of constraints."""

    def __init__(self, reference: Reference, kept: SlowPoles | None, rng: np.random.Generator) -> None:
        self.reference = reference
        self.kept = kept
        self.variants = [*_SHARES]
        self.exact: tuple[np.ndarray, np.ndarray] | None = None
        self.gramians = Gramians(reference, self._without_kept, rng)
        if kept and self.gramians.basis:
            self.gramians.basis.add(np.hstack([kept.right, kept.left]))
        self._bases = functools.cache(self._find_bases)

    def enrich(self, runs: Runs, weight: float = 1.0) -> Results:
        self._bases.cache_clear()
        results = self.gramians.add(runs, weight)
        system = self.reference.system
        if self.exact is None and has_one_setting(system) and system.order <= DENSE_LIMIT and results.counts.any():
            with contextlib.suppress(PbmorError):  # it has no Gramians
                self.exact = _exact_factors(self.reference, results)
                self.variants = [_EXACT, "two-sided"]
        return results

    def importances(self) -> np.ndarray:
        return self._bases("two-sided")[2]

    def candidate(self, variant: str, size: int) -> Candidate:
        V, W = (basis[:, : max(size, self.kept.zeros if self.kept else 0)] for basis in self._bases(variant)[:2])
        report = {"projection": "two-sided" if variant == _EXACT else variant}
        return Candidate(rom=project(self.reference.system, V, W), V=V, W=W, variant=variant, report=report)

    def refined(
        self, start: Candidate, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """A field is not refined, since the bases would come to fit the few sums that stand for it."""
        parent = self.candidate(start.variant, start.rom.order + _FURTHER_STATES)
        if stability.zeros < start.rom.order < parent.rom.order and not start.rom.marks.field_outputs:
            for V, W in descent(parent.rom, start.rom.order, richer, stability, rng):
                rom = project(parent.rom, V, W)
                yield Candidate(rom=rom, V=parent.V @ V, W=parent.W @ W, variant=start.variant, report=start.report)

    def _without_kept(self, states: np.ndarray, adjoint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.kept:
            return self.kept.deflated(states), self.kept.deflated(adjoint, transposed=True)
        return states, adjoint

    def _find_bases(self, variant: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return V, W and the singular values."""
        basis, E = self.gramians.basis, Matrices.at_centre(self.reference.system).E
        E = basis.Q.T @ (E @ basis.Q) if basis else dense(E)
        P, Q = (gramian / (abs(np.vdot(gramian, E)) or 1.0) for gramian in (self.gramians.P, self.gramians.Q))
        right, left = _SHARES.get(variant, _SHARES["two-sided"])
        if variant == _EXACT and self.exact:
            V, W, values = balance(*self.exact, E)
        else:
            factors = {(a, b): pivoted_factor(a * P + b * Q) for a, b in {right, left}}
            V, W, values = balance(factors[right], factors[left], E)
        values = values[: V.shape[1]] / (values.max(initial=0) or 1.0)
        if basis:
            V, W = basis.Q @ V, basis.Q @ W
        if self.kept:
            V, W = np.hstack([self.kept.right, V]), np.hstack([self.kept.left, W])
            values = np.r_[np.ones(self.kept.zeros), values][: len(V)]
        # Householder QR keeps every leading span, and gives the states comparable sizes.
        V = np.linalg.qr(V)[0]
        return V, V if right == left and not self.kept else np.linalg.qr(W)[0], values


def _exact_factors(reference: Reference, results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Solve the Lyapunov equations, with inputs of the sizes that they have in the runs, and outputs of equal size."""
    at = Matrices.at_centre(reference.system)
    directions = np.linalg.qr(results.runs.inputs.reshape(-1, at.system.inputs)).R.T
    weights = np.median(1 / results.sizes[np.isfinite(results.sizes[..., 0])], axis=0)
    weights[len(weights) - at.system.marks.field_outputs :] = 0
    lyapunov = Lyapunov(at)
    reached = lyapunov.solve(at.B @ directions, False, _EXACT_ACCURACY)
    return reached, lyapunov.solve(at.C.T * weights, True, _EXACT_ACCURACY)
