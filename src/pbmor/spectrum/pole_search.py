"""Search for a large system's poles, by Arnoldi's method around shifts.

Around a shift the nearest poles converge first. So each shift also gives a disc in which all poles are known, and a
system is stable once such discs cover the right half-plane and hold no pole there.
"""

import numpy as np

from pbmor.errors import SingularError
from pbmor.linalg.krylov import arnoldi
from pbmor.progress.tasks import doing
from pbmor.spectrum.rates import mass_roots, rate_ladder, state_rates
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices

_ARNOLDI_STEPS = 40
_CONVERGED = 1e-9  # a Ritz value's relative residual
_RESOLVED = 1e4  # a pole this much smaller or larger than the shift is left to another
_ON_THE_AXIS = 1e-8  # a real part below this share of the distance from the shift is zero
_DISC_SHARE = 0.9  # of the distance to the nearest Ritz value that has not converged
_REAL_STEP = 1e3  # between the real shifts
_MOST_PURSUITS = 6
# Besides the imaginary axis itself, the discs must cover these points: angles from it in degrees, and sizes.
_ANGLES = np.radians([0.25, 0.5, 1, 2, 4, 8, 15, 30, 45, 60, 75, 90])
_SIZE_STEP = 1.05
_STATES_TIMES_SHIFTS = 3_000_000  # the effort after which the search gives up
_LEAST_SHIFTS = 60
_MOST_SHIFTS = 500


class PoleSearch:
    def __init__(self, at: Matrices, u: np.ndarray | None = None) -> None:
        self.at = at
        self.u = u
        slow = SlowPoles(at, u)
        self.rates = state_rates(at, u)
        self.slowest = slow.slowest_rate or at.fastest_rate
        self.has_zeros = slow.zeros > 0
        self.poles = np.zeros(slow.zeros, complex)
        self.centres: list[complex] = []
        self.radii: list[float] = []

    @property
    def found_unstable(self) -> bool:
        return bool((self.poles.real > 0).any())

    def along_real_axis(self) -> np.ndarray:
        """Finds the slow poles, and unstable ones unless they oscillate much faster than they grow."""
        for shift in rate_ladder(self.slowest, self.rates, _REAL_STEP):
            self.pursue(complex(shift))
        return self.poles

    def pursue(self, shift: complex) -> None:
        """Look around the shift, and follow any sign of a pole further right than those that are known."""
        for _ in range(_MOST_PURSUITS):
            lead = self._look_around(shift)
            if lead is None or lead.real <= self.poles.real.max(initial=0):
                return
            shift = lead + 0.1 * lead.real

    def covers_right_half_plane(self) -> bool:
        """False if the effort runs out first, or if an unstable pole turns up."""
        budget = int(np.clip(_STATES_TIMES_SHIFTS // self.at.system.order, _LEAST_SHIFTS, _MOST_SHIFTS))
        # No pole is much larger than the rates' sum over a row; a mass matrix adds a small factor.
        sizes = rate_ladder(self.slowest / 2, np.r_[self.rates, 4 * self.rates], _SIZE_STEP)
        grid = np.outer(sizes, np.sin(_ANGLES) + 1j * np.cos(_ANGLES)).ravel()
        while not self.found_unstable and len(self.centres) < budget:
            frequency = self._first_open_frequency(sizes)
            open_points = grid[~self._covered(grid)]
            if frequency is not None:
                # Slightly to the right, so that the shift meets no pole that lies on the axis.
                self.pursue(1j * frequency + 1e-3 * min(self.radii[-1], frequency) + 1e-6 * frequency)
            elif open_points.size:
                self.pursue(complex(open_points[0]))
            else:
                return True
        return False

    def _first_open_frequency(self, sizes: np.ndarray) -> float | None:
        """The lowest on the imaginary axis that no disc holds, leaving out the gaps between the sizes."""
        centres = np.array(self.centres)
        radii = np.array(self.radii)
        reach = np.sqrt(np.maximum(radii**2 - centres.real**2, 0))
        frequency = sizes[0]
        while frequency <= sizes[-1]:
            above = sizes[np.searchsorted(sizes, frequency)]
            if above > 2 * frequency:
                frequency = above
            holds = (centres.imag - reach <= frequency) & (frequency < centres.imag + reach)
            if not holds.any():
                return float(frequency)
            frequency = (centres.imag + reach)[holds].max()
        return None

    def _covered(self, points: np.ndarray) -> np.ndarray:
        return (np.abs(points[:, None] - self.centres) < self.radii).any(axis=1)

    def _look_around(self, shift: complex) -> complex | None:
        """Record the poles and the disc around a shift. Returns the rightmost Ritz value that has not converged."""
        at = self.at
        doing(f"searching for poles around the shift {shift:.3g}")
        self.centres.append(shift)
        self.radii.append(0.0)
        try:
            solver = at.factorize(shift, self.u)
        except SingularError:
            self.poles = np.r_[self.poles, shift]
            return None
        weights = mass_roots(at)
        start = np.random.default_rng(0).standard_normal(at.system.order).astype(complex if shift.imag else float)
        inverses, residuals = arnoldi(lambda x: weights * solver.solve(at.E @ (x / weights)), start, _ARNOLDI_STEPS)
        converged = residuals < _CONVERGED * np.abs(inverses)
        distances = 1 / np.maximum(np.abs(inverses), 1e-300)
        ritz = shift - 1 / np.where(inverses == 0, 1e-300, inverses)
        self.radii[-1] = min(_DISC_SHARE * distances[~converged].min(initial=np.inf), _RESOLVED * abs(shift))

        resolved = (distances < _RESOLVED * abs(shift)) & (np.abs(ritz) * _RESOLVED > abs(shift))
        if self.has_zeros:
            resolved &= np.abs(ritz) > 0.01 * self.slowest
        ritz = np.where(np.abs(ritz.real) < _ON_THE_AXIS * distances, 1j * ritz.imag, ritz)
        self.poles = np.r_[self.poles, ritz[converged & resolved]]
        leads = ritz[~converged & resolved]
        return complex(leads.real.max(), abs(leads[leads.real.argmax()].imag)) if leads.size else None
