"""Bilinear Gramians and the H2 norm.

A P E' + E P A' + sum_j N_j P N_j' + B B' = 0  is solved by its Volterra series P = P_1 + P_2 + ..., in which each
term solves a Lyapunov equation driven by the one before. The series converges if the terms shrink by a factor
below 1, their contraction. Scaling the input by g scales B and N by g, and the contraction by g^2.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.gramians.lyapunov import Lyapunov
from pbmor.checks import positive_number, whole_number
from pbmor.errors import PbmorError, warn
from pbmor.forms.constraints.semi_explicit import constraint_solver
from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.subspace import Factor, compressed
from pbmor.progress.tasks import stage
from pbmor.spectrum.rates import mass_roots
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import System, refuse_terms

_CANCELLED = 1e-10  # of its summands: a feedthrough that is only rounding
MAX_TERMS = 3000
_SAFE_CONTRACTION = 0.5


class Gramians:
    def __init__(self, at: Matrices) -> None:
        self.at = at
        self.lyapunov = Lyapunov(at)
        self.weights = mass_roots(at)

    def factor(
        self,
        *,
        observability: bool = False,
        input_scale: float = 1.0,
        terms: int | None = None,
        accuracy: float = 1e-13,
        series_accuracy: float | None = None,
    ) -> np.ndarray:
        """Z with Z Z' = P, or Q. With `terms`, the series is truncated, and then need not converge."""
        input_scale = positive_number(input_scale, "input_scale")
        Z = Factor(self.weights, np.sqrt(accuracy) / 3)
        total = 0.0
        ratios: list[float] = []
        patience = int(np.clip(2000 // self.at.system.order, 6, 40))
        size = 1.0 if observability else input_scale**2
        series = self._terms(observability, accuracy, input_scale, weighted=terms is None)
        for k, (unit, ratio) in enumerate(
            islice(series, MAX_TERMS if terms is None else whole_number(terms, "terms")), 1
        ):
            size *= ratio
            total = total + size
            ratios = [*ratios, ratio]
            if not np.isfinite(total):
                raise self._divergence(ratio, input_scale)
            Z.add(np.sqrt(size) * unit)
            stage(f"Gramian ({self.at.describe()}): term {k}, rank {unit.shape[1]}")
            if terms is None and k > 1:
                if ratio < 1 and size * ratio / (1 - ratio) <= (series_accuracy or accuracy) * total:
                    break
                if k == MAX_TERMS or (k > patience and min(ratios[-patience:]) >= 1 and ratio > 0.98 * ratios[-2]):
                    raise self._divergence(ratio, input_scale)
        return Z.columns()

    def contraction(self) -> float:
        """By a rough power iteration."""
        ratios = [0.0]
        for _, ratio in islice(self._terms(False, 1e-3, 1.0, weighted=False), 1, 40):
            if len(ratios) > 3 and abs(ratio - ratios[-1]) < 0.01 * max(ratio, 0.1):
                return ratio
            ratios.append(ratio)
        return ratios[-1] if len(ratios) == 40 else 0.0

    def usable_scale(self, input_scale: float | None, terms: int | None) -> float:
        """The user's scale; or else 1, unless the whole series is wanted and diverges."""
        if input_scale is not None:
            return input_scale
        if terms is not None or not self.at.system.bilinear_inputs:
            return 1.0
        contraction = self.contraction()
        if contraction < 0.98:
            return 1.0
        scale = float(np.sqrt(_SAFE_CONTRACTION / contraction))
        warn(
            f"the Volterra series diverges ({self.at.describe()}), so the input is scaled by {scale:.2g} there; "
            "choose input_scale yourself, or truncate the series with terms"
        )
        return scale

    def _terms(
        self, transposed: bool, accuracy: float, scale: float, *, weighted: bool
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Each term's factor at unit norm, and its trace over the previous one's. Ends if a term vanishes."""
        at = self.at
        F = at.C.T if transposed else at.B
        is_first = True
        while (Z := self.lyapunov.solve(F, transposed, accuracy)).size:
            ratio = float(norm(self.weights[:, None] * Z)) ** 2
            Z /= np.sqrt(ratio)
            yield Z, ratio
            if not at.system.bilinear_inputs:
                return
            if weighted and not is_first:  # a small term needs few digits
                accuracy = min(max(accuracy, accuracy / ratio), 1e-3)
            is_first = False
            F = scale * np.hstack([(at.N[j].T if transposed else at.N[j]) @ Z for j in at.system.bilinear_inputs])
            F = compressed(F, 1 / self.weights, np.sqrt(accuracy))

    def _divergence(self, ratio: float, scale: float) -> PbmorError:
        return PbmorError(
            f"the Volterra series {'diverges' if ratio >= 1 else 'converges too slowly'} ({self.at.describe()}): its "
            f"terms change by a factor of {ratio:.3g}. Scale the input, as with "
            f"input_scale={scale * np.sqrt(_SAFE_CONTRACTION / ratio):.2g}, or truncate the series, as with terms=2"
        )


def h2_norm(system: System, point: Point, input_scale: float, terms: int | None) -> float:
    """See `BilinearSystem.h2_norm`."""
    refuse_terms(
        system,
        "the H2 norm",
        H="for that of the bilinear part, call replaced(H=None).h2_norm()",
        pointwise="take that of a state_space",
    )
    if system.named_inputs:
        raise PbmorError("the H2 norm is not defined where coefficients name inputs: take that of a state_space")
    at = Matrices(prepare(system, Purpose.POLES).system, point)
    if at.system.relaxed_states:
        own = at.system.order - at.system.relaxed_states
        instant = constraint_solver(at, own).solve(at.B[own:])
        C2 = at.C[:, own:]
        if (np.abs(C2 @ instant) > _CANCELLED * (np.abs(C2) @ np.abs(instant))).any():
            raise PbmorError("the H2 norm is infinite, because the constraints pass the inputs on at once")
    if at.D.any():
        raise PbmorError("the H2 norm is infinite, because D is not zero")
    return float(norm(at.C @ Gramians(at).factor(input_scale=input_scale, terms=terms)))
