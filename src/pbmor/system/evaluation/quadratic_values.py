"""A system's quadratic term at one parameter point. It answers as a law's `LawValues` do."""

import functools

import numpy as np

from pbmor.expressions.coefficient import Values
from pbmor.linalg.arrays import Matrix
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.pairs import Pairs


class QuadraticValues:
    """Blocks of states have one row for each moment."""

    def __init__(self, H: AffineMatrix, values: Values) -> None:
        self.pairs = Pairs.of(H.at(values))
        self._slope = functools.cache(lambda parameter: Pairs.of(H.at(values, (parameter,))))

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return what the term adds to E x'."""
        return self.pairs.of_rows(X)

    def jacobian(self, x: np.ndarray, u: np.ndarray) -> Matrix:
        """Return the derivative of the rates by the state."""
        return self.pairs.jacobian(x)

    def tangent(self, X: np.ndarray, u: np.ndarray, S: np.ndarray, parameter: str, step: float) -> np.ndarray:
        """Return how the rates change if the states move by S, and the parameter by that step."""
        return self.pairs.of_rows(X, S) + self.pairs.of_rows(S, X) + step * self._slope(parameter).of_rows(X)

    def jacobian_change(self, x: np.ndarray, u: np.ndarray, s: np.ndarray, parameter: str, step: float) -> Matrix:
        """Return how the Jacobian at one state changes likewise."""
        return self.pairs.jacobian(s) + step * self._slope(parameter).jacobian(x)
