"""Coordinates in which a search does not depend on how wide the parameters' ranges are."""

from typing import NamedTuple

import numpy as np

from pbmor.system.parameters import ParameterSpace

_DECADES = 10  # of a linear range, that starts are spread over
_LINEAR_SHARE = 0.1  # of a start's size. Closer to zero the coordinate is linear, so that a sign can change
_TINY = 1e-14  # of a range


class Ranges(NamedTuple):
    """Each array has an entry for each free parameter. A position runs from 0 to 1 across the range."""

    zero: np.ndarray  # the position whose value is nearest to 0
    log_width: np.ndarray  # log(high / low), or 0 for a linear scale

    @classmethod
    def of(cls, space: ParameterSpace, free: np.ndarray) -> "Ranges":
        widths = [np.log(high / low) if scale == "log" else 0.0 for low, high, scale in space.values()]
        return cls(zero=space.to_unit_cube(np.zeros((1, len(space))))[0, free], log_width=np.array(widths)[free])

    def across_decades(self, unit: np.ndarray) -> np.ndarray:
        """Map points of the unit cube to positions, so that every order of magnitude and sign is as likely."""
        has_both_signs = (self.zero > 0) & (self.zero < 1)
        signed = np.where(has_both_signs, 2 * unit - 1, np.where(self.zero == 0, unit, -unit))
        reach = np.where(signed > 0, 1 - self.zero, -self.zero)
        return np.where(self.log_width > 0, unit, self.zero + reach * 10 ** (_DECADES * (np.abs(signed) - 1)))

    def distance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return how far each parameter differs between two positions, relative to its size."""
        size = np.maximum(np.abs(first - self.zero), np.abs(second - self.zero))
        return np.abs(first - second) * np.where(self.log_width > 0, self.log_width, 1 / np.maximum(size, _TINY))


class Coordinates:
    """Those of one descent. They are 1 at its start, and a step of 1 changes a parameter by a factor of about e.

    Parameters mostly act through their products and ratios, whose valleys are straight on such a scale.
    """

    def __init__(self, ranges: Ranges, start: np.ndarray) -> None:
        self._zero = ranges.zero
        self._is_log = ranges.log_width > 0
        size = np.maximum(_LINEAR_SHARE * np.abs(start - ranges.zero), _TINY)
        self._unit = np.where(self._is_log, 1 / np.where(self._is_log, ranges.log_width, 1), size)
        self._shift = self._stretched(start) - 1
        self.bounds = tuple(self._stretched(np.full(len(start), end)) - self._shift for end in (0.0, 1.0))

    def position(self, z: np.ndarray) -> np.ndarray:
        z = z + self._shift
        return np.clip(self._zero + self._unit * np.where(self._is_log, z, np.sinh(z * ~self._is_log)), 0, 1)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """Return the derivative of each position by its coordinate."""
        return self._unit * np.cosh((z + self._shift) * ~self._is_log)

    def _stretched(self, position: np.ndarray) -> np.ndarray:
        offset = (position - self._zero) / self._unit
        return np.where(self._is_log, offset, np.arcsinh(offset))
