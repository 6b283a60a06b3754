"""Bases for a bilinear system of first order, by balancing the empirical Gramians.

See C. W. Rowley, "Model reduction for fluids, using balanced proper orthogonal decomposition", Int. J. Bifurcation
and Chaos 15 (2005).
"""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from pbmor.analysis.gramians.lyapunov import DENSE_LIMIT, Lyapunov
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import dense
from pbmor.linalg.square_root import balance, pivoted_factor
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.descent import descent
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.families.gramians import Gramians
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import Trials, has_many_ports, has_one_setting
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices

# The shares of the two Gramians in V and in W. Two-sided is the most accurate; W = V is the most often stable.
_SHARES = {
    "two-sided": ((1, 0), (0, 1)),
    "mixed": ((1, 0.01), (0.01, 1)),
    "galerkin": ((1, 1), (1, 1)),
    "right": ((1, 0), (1, 0)),
}
_EXACT = "exact"  # the variant that a small linear model has besides: its truncations are all stable
_EXACT_ACCURACY = 1e-14
_QUICK = 1 / 16  # of the horizon: the time constant below which a state counts by A and not by E
_FORESEEN = 2  # times the columns that are asked for, are made at once
_FURTHER_STATES = 36  # that a refinement may rotate the bases towards


class Balanced:
    """A `Family` whose bases are nested. They start with `kept`, the vectors of poles at zero and of constraints."""

    def __init__(
        self, reference: Reference, kept: SlowPoles | None, rng: np.random.Generator, *, is_galerkin: bool = False
    ) -> None:
        self.reference = reference
        self.is_galerkin = is_galerkin
        self.kept = kept
        self.variants = (
            ["two-sided", "galerkin"] if has_many_ports(reference.system, reference.regime.demands) else [*_SHARES]
        )
        self.variants = ["galerkin", "right"] if is_galerkin else self.variants
        self.exact: tuple[np.ndarray, np.ndarray] | None = None
        self.gramians = Gramians(reference, self._without_kept, rng)
        if kept and self.gramians.basis:
            self.gramians.basis.add(np.hstack([kept.right, kept.left]))
        self._bases = functools.cache(self._find_bases)
        self._pairing = functools.cache(self._find_pairing)

    def enrich(self, trials: Trials, weight: float = 1.0) -> Results:
        self._bases.cache_clear()
        self._pairing.cache_clear()
        results = self.gramians.add(trials, weight)
        system = self.reference.system
        is_small_and_linear = has_one_setting(system) and system.order <= DENSE_LIMIT
        if self.exact is None and is_small_and_linear and results.counts.any() and not self.is_galerkin:
            with contextlib.suppress(PbmorError):  # it has no Gramians
                self.exact = _exact_factors(self.reference, results)
                self.variants = [_EXACT, "two-sided"]
        return results

    def importances(self) -> np.ndarray:
        return self._bases("two-sided")[2]

    def candidate(self, variant: str, size: int) -> Candidate:
        V, W = (basis.leading(max(size, self.kept.zeros if self.kept else 0)) for basis in self._bases(variant)[:2])
        report = {"projection": "two-sided" if variant == _EXACT else variant}
        return Candidate(rom=project(self.reference.system, V, W), V=V, W=W, variant=variant, report=report)

    def refined(
        self, start: Candidate, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """A refinement would part W from V, and would come to fit the few sums that stand for a field."""
        if self.is_galerkin or self.reference.regime.demands.form.field_outputs:
            return
        parent = self.candidate(start.variant, start.rom.order + _FURTHER_STATES)
        if stability.zeros < start.rom.order < parent.rom.order:
            for V, W in descent(parent.rom, start.rom.order, richer, stability, rng):
                rom = project(parent.rom, V, W)
                yield Candidate(rom=rom, V=parent.V @ V, W=parent.W @ W, variant=start.variant, report=start.report)

    def _without_kept(self, states: np.ndarray, adjoint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.kept:
            return self.kept.deflated(states), self.kept.deflated(adjoint, transposed=True)
        return states, adjoint

    def _find_pairing(self, *, is_exact: bool) -> np.ndarray:
        """Return the matrix in which the two Gramians are balanced. For exact ones that is E.

        A step averages the states that are quicker than itself, and E would then count them by their small mass. But
        they pass their error on through A all the same.
        """
        (system, regime, _) = self.reference
        basis = self.gramians.basis
        at = Matrices.at_centre(system)
        horizon = regime.horizons[0]
        u = system.dependent_inputs.filled(at.point, regime.input_range(horizon).mean(axis=1))
        pairing = at.E if is_exact else at.E - _QUICK * horizon * at.frozen(u)
        return basis.Q.T @ (pairing @ basis.Q) if basis else dense(pairing)

    def _find_bases(self, variant: str) -> tuple["_Lifted", "_Lifted", np.ndarray]:
        """Return V, W and the singular values."""
        basis = self.gramians.basis
        pairing = self._pairing(is_exact=variant == _EXACT)
        P, Q = (gramian / (abs(np.vdot(gramian, pairing)) or 1.0) for gramian in (self.gramians.P, self.gramians.Q))
        right, left = _SHARES.get(variant, _SHARES["two-sided"])
        if variant == _EXACT and self.exact:
            V, W, values = balance(*self.exact, pairing)
        else:
            factors = {(a, b): pivoted_factor(a * P + b * Q) for a, b in {right, left}}
            V, W, values = balance(factors[right], factors[left], pairing)
        values = values[: V.shape[1]] / (values.max(initial=0) or 1.0)
        if self.kept:
            values = np.r_[np.ones(self.kept.zeros), values][: self.reference.system.order]
        lift = basis.Q if basis else None
        trial = _Lifted(V, lift, self.kept.right if self.kept else None)
        is_galerkin = right == left and (self.is_galerkin or not self.kept)
        return trial, trial if is_galerkin else _Lifted(W, lift, self.kept.left if self.kept else None), values


class _Lifted:
    """Orthonormal columns in the reference's states, made only as far as they are asked for."""

    def __init__(self, columns: np.ndarray, lift: np.ndarray | None, first: np.ndarray | None) -> None:
        """They span `first`, and then `lift` times the columns."""
        self.columns = columns
        self.lift = lift
        self.first = np.empty((len(columns if lift is None else lift), 0)) if first is None else first
        self.made = self.first[:, :0]

    def leading(self, count: int) -> np.ndarray:
        if count > self.made.shape[1] < self.first.shape[1] + self.columns.shape[1]:
            columns = self.columns[:, : _FORESEEN * count]
            # Householder QR keeps every leading span, and gives the states comparable sizes.
            self.made = np.linalg.qr(np.hstack([self.first, columns if self.lift is None else self.lift @ columns]))[0]
        return self.made[:, :count]


def _exact_factors(reference: Reference, results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Solve the Lyapunov equations, with inputs as large as they are in the trials, and outputs of equal size."""
    at = Matrices.at_centre(reference.system)
    directions = np.linalg.qr(results.trials.inputs.reshape(-1, at.system.inputs)).R.T
    weights = np.median(1 / results.sizes[np.isfinite(results.sizes[..., 0])], axis=0)
    weights[len(weights) - reference.regime.demands.form.field_outputs :] = 0
    lyapunov = Lyapunov(at)
    reached = lyapunov.solve(at.B @ directions, False, _EXACT_ACCURACY)
    return reached, lyapunov.solve(at.C.T * weights, True, _EXACT_ACCURACY)
