"""A penalty on poles near the imaginary axis, at the places where a model has to be stable."""

import numpy as np

from pbmor.reduction.methods.auto.guard import Guard
from pbmor.simulation.midpoint import Stacked
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System

_MARGIN = 0.01  # poles times the longest horizon are pushed this far to the left of the axis
_FIRST_WEIGHT = 30.0  # a pole has no derivative where it meets another, so a heavy penalty would stall the descent
_STIFFENING = 5.0  # of the weight, after each leg that ends unstable
_NEW_PLACES, _MOST_PLACES = 4, 12  # that are watched: from each leg, and in all
_NEAR = 10  # margins. A place whose poles lie further left needs no watching


class Margins:
    def __init__(self, system: System, guard: Guard, horizon: float) -> None:
        self.pencil = PencilTerms(system)
        self.guard = guard
        self.horizon = horizon
        self.weight = _FIRST_WEIGHT
        self.watched = np.empty((2, 0, len(self.pencil.matrices)))  # as from PencilTerms.coefficients

    def is_stable(self, model: Stacked, as_system: System) -> bool:
        """From now on its weakest places are watched, and if it is unstable the penalty weighs more."""
        growth = self.survey(model)
        # Only the guard can tell where the full model is unstable too, but asking is costly.
        is_in_doubt = self.guard.has_excused or growth > _NEAR * _MARGIN
        is_stable = self.guard.allows(as_system) if is_in_doubt else growth <= 0
        if not is_stable:
            self.weight *= _STIFFENING
        return is_stable

    def survey(self, model: Stacked) -> float:
        """Watch the weakest places, and return the fastest growth over the longest horizon."""
        if not (places := self.guard.places()):
            return -np.inf
        theta = self.pencil.coefficients(np.array([one.point for one in places]), np.array([one.u for one in places]))
        theta = np.unique(theta, axis=1)
        E, A = np.tensordot(theta, model.pencil, axes=1)
        growth = self._growth(np.linalg.eigvals(np.linalg.solve(E, A))).max(axis=1)
        weakest = np.argsort(growth)[-_NEW_PLACES:]
        weakest = weakest[growth[weakest] > -_NEAR * _MARGIN]
        self.watched = np.hstack([self.watched, theta[:, weakest]])[:, -_MOST_PLACES:]
        return float(growth.max())

    def penalty(self, model: Stacked) -> tuple[float, np.ndarray]:
        """And its gradient by the pencil's terms. A pole moves by y'(dA - pole dE)x, where y'Ex = 1."""
        E, A = np.tensordot(self.watched, model.pencil, axes=1)
        poles, x = np.linalg.eig(np.linalg.solve(E, A))
        excess = np.maximum(self._growth(poles) + _MARGIN, 0)
        place, mode = np.nonzero(excess)
        y = np.linalg.inv(E[place] @ x[place])[np.arange(len(place)), mode]
        theta_E, theta_A = self.watched[:, place]
        slopes = (
            2 * self.weight * self.horizon * excess[place, mode, None] * (theta_A - poles[place, mode, None] * theta_E)
        )
        gradient = np.einsum("kt,ka,kb->tab", slopes, y, x[place, :, mode]).real
        return float(self.weight * (excess**2).sum()), gradient

    def _growth(self, poles: np.ndarray) -> np.ndarray:
        """Over the longest horizon. The poles at zero that every candidate keeps do not count."""
        return np.where(self.guard.are_kept(poles), -np.inf, poles.real * self.horizon)
