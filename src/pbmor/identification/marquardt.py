"""Least squares by Levenberg and Marquardt's method, for problems that supply their own normal equations.

SciPy's needs the whole Jacobian, which here would have a block for each output and repeat the same columns in all.
"""

from typing import Protocol, Self, TypeVar

import numpy as np
import scipy.linalg as la

from pbmor.threads import checkpoint

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-13
_MOST_DAMPING = 1e4
_EASING = 10
_STIFFENING = 8


class Guess(Protocol):
    """Values of the unknowns."""

    @property
    def misfit(self) -> float:
        """The norm of the residual."""

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return J'J and J'r, for the model's Jacobian J and for the data less the model."""

    def moved(self, step: np.ndarray) -> Self:
        """Return the guess that is so far away."""


Improved = TypeVar("Improved", bound=Guess)


@np.errstate(all="ignore")
def minimised(guess: Improved, least_gain: float, most_steps: int) -> Improved:
    """Go on until a nearly undamped step lowers the misfit by less than that share."""
    damping = _FIRST_DAMPING
    for _ in range(most_steps):
        checkpoint()
        normal, gradient = guess.normal_equations()
        sizes = np.sqrt(np.diag(normal))
        sizes[~(sizes > 0)] = 1
        normal = normal / np.outer(sizes, sizes)
        while True:
            better = _tried(guess, normal + damping * np.eye(len(sizes)), gradient / sizes, sizes)
            if better is not None:
                break
            damping *= _STIFFENING
            if damping > _MOST_DAMPING:
                return guess
        has_settled = better.misfit > (1 - least_gain) * guess.misfit and damping < _FIRST_DAMPING
        guess = better
        if has_settled:
            break
        damping = max(damping / _EASING, _LEAST_DAMPING)
    return guess


def _tried(guess: Improved, normal: np.ndarray, gradient: np.ndarray, sizes: np.ndarray) -> Improved | None:
    """Return None unless the step helps."""
    try:
        moved = guess.moved(la.cho_solve(la.cho_factor(normal), gradient) / sizes)
    except ValueError:  # a matrix is singular, or not finite
        return None
    return moved if moved.misfit < guess.misfit else None
