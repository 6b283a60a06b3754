"""What `pbmor.fit` returns."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbmor.io.files import atomic, checked_picture_path
from pbmor.system.ports.names import name_and_unit
from pbmor.wording import text_within

_NOTABLE_CORRELATION = 0.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """The parameters that fit best, and how sure they are. Print it for a summary.

    Attributes
    ----------
    p : dict
        Every parameter's value, the fixed ones too. It serves as the `p` of `BilinearSystem.simulate`.
    deviation : dict
        Their standard deviations: 0 for a fixed one, and infinite for one that can be traded for others.
    interval : dict
        Their 95% intervals ``(low, high)``, on each one's own scale and within its range.
    correlation : dict of dicts
        Between the free parameters, as in ``correlation["a"]["b"]``.
    unidentifiable : tuple of str
        The parameters that the measurements do not determine.
    at_bound : tuple of str
        Those at an end of their range.
    noise : dict
        The standard deviation of each measured output, as given or as estimated.
    times : array of shape (times,)
        Of the measurements.
    measured : array of shape (times, outputs)
        With NaN at gaps.
    outputs : array of shape (times, outputs)
        The model's, at the fitted parameters.
    residual : array of shape (times, outputs)
        Measured less fitted.
    converged : bool
        Whether the best descent ended by itself.
    full_shift : dict or None
        How far each free parameter would move if the full model were fitted instead, to first order.
    full_error : float or None
        The relative L2 distance between the full model's outputs and the fitted ones.
    is_estimated : bool
        Whether those two come from the reduced model's error estimate. With neither that nor `full`, they are None.
    notes : tuple of str
        All that calls for caution, in words.
    """

    p: dict[str, float]
    deviation: dict[str, float]
    interval: dict[str, tuple[float, float]]
    correlation: dict[str, dict[str, float]]
    unidentifiable: tuple[str, ...]
    at_bound: tuple[str, ...]
    noise: dict[str, float]
    times: np.ndarray
    measured: np.ndarray
    outputs: np.ndarray
    converged: bool
    full_shift: dict[str, float] | None
    full_error: float | None
    is_estimated: bool = False
    notes: tuple[str, ...]
    _labels: tuple[str, ...]

    @property
    def residual(self) -> np.ndarray:
        return self.measured - self.outputs

    def __repr__(self) -> str:
        width = max(map(len, self.p))
        free = list(self.correlation)
        lines = [f"{name:<{width}} = {self._described(name)}" for name in self.p]
        lines += [
            f"Correlation of {first} and {second}: {self.correlation[first][second]:.3f}"
            for k, first in enumerate(free)
            for second in free[k + 1 :]
            if abs(self.correlation[first][second]) > _NOTABLE_CORRELATION
        ]
        lines.append("Noise: " + ", ".join(f"{name} {level:.2g}" for name, level in self.noise.items()))
        if self.full_shift is not None:
            shifts = ", ".join(f"{name} by {shift:.1g}" for name, shift in self.full_shift.items())
            subject = "By the error estimate, the" if self.is_estimated else "The"
            lines.append(f"{subject} full model differs by {self.full_error:.1e}, and would move {shifts}")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the measurements, the fit and the residual.

        Parameters
        ----------
        path : str or path
            Ends in ``.png``, ``.svg`` or ``.pdf``.
        """
        from pbmor.drawing.fit import fit_and_residual

        title = ", ".join(f"{name} = {self._text(name, value)}" for name, value in self.p.items())
        noise = np.array([self.noise.get(name_and_unit(label)[0], np.nan) for label in self._labels])
        with atomic(checked_picture_path(Path(path))) as partial:
            fit_and_residual(self.times, self.measured, self.outputs, noise, self._labels, title).savefig(partial)

    def _described(self, name: str) -> str:
        value, low, high = (self._text(name, number) for number in (self.p[name], *self.interval[name]))
        if name not in self.correlation:
            return f"{value} (fixed)"
        return f"{value} +- {self.deviation[name]:.2g} (95%: {low} to {high})"

    def _text(self, name: str, value: float) -> str:
        return text_within(value, self.deviation[name])
