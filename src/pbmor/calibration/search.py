"""Weighted least squares from several starts. An output's noise, if unknown, is estimated from its own residuals."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats.qmc import LatinHypercube

from pbmor.calibration.coordinates import Coordinates
from pbmor.calibration.experiment import Experiment, Linearised
from pbmor.calibration.linearisation import Linearisation
from pbmor.errors import PbmorError
from pbmor.progress.tasks import stage

_CANDIDATES_PER_START = 8  # that are simulated as one batch, for the best of them to start from
_CANDIDATES_ACROSS_DECADES = 256  # likewise
_PLATEAU = 1e-3  # of the strongest effect of the parameters
_ROUGH_TOLERANCE = 1e-3  # of the simulations, until the distinct minima are known
_MOST_EVALUATIONS = 100  # from one start
_FLAT = 1e-14  # a gradient that is zero, as when nothing drives the model
SAME_POSITION = 0.01  # a relative distance
_HOPELESS = 10  # times the best sum of squares
_NOISE_ROUNDS = 5
_SETTLED_NOISE = 0.02  # a relative change of the levels that moves no result
_OWN_NOISE_FROM = 10  # measurements. With fewer, an output could be fitted exactly and would then outweigh all others


class Minimum(NamedTuple):
    position: np.ndarray  # (free parameters,)
    at: Linearised
    converged: bool


class Search:
    def __init__(self, experiment: Experiment, measured: np.ndarray, given_noise: np.ndarray) -> None:
        self.experiment = experiment
        self.measured = measured
        self.is_measured = ~np.isnan(measured)
        self.counts = self.is_measured.sum(axis=0)
        self.is_estimated = np.isnan(given_noise) & (self.counts > 0)
        columns = np.ma.masked_invalid(measured)
        spread, size = (np.ma.filled(one, 0.0) for one in (columns.std(axis=0), abs(columns).max(axis=0)))
        self.sizes = np.where(spread > 0, spread, np.where(size > 0, size, 1.0))
        self.noise = np.where(np.isnan(given_noise), self.sizes, given_noise)

    def minima(self, starts: np.ndarray, known: Sequence[Minimum] = ()) -> list[Minimum]:
        """Descend from each start, and return the best minimum first. `noise` then holds the levels that it needs."""
        found = list(known)
        for number, position in enumerate(starts, 1):
            stage(f"start {number} of {len(starts)}")
            found.append(self._descend(position, max(_ROUGH_TOLERANCE, self.experiment.tolerance)))
        self.noise = self._estimated_noise(min(found, key=self.cost))
        for _ in range(_NOISE_ROUNDS):
            found = [self._descend(one.position, self.experiment.tolerance) for one in self._contenders(found)]
            before = self.noise
            self.noise = self._estimated_noise(min(found, key=self.cost))
            ratios = (self.noise / before)[self.counts > 0]
            if ratios.max() < (1 + _SETTLED_NOISE) * ratios.min():
                break
        return sorted(found, key=self.cost)

    def cost(self, minimum: Minimum) -> float:
        return float(np.nan_to_num(np.sum(self.residuals(minimum.at.outputs) ** 2), nan=np.inf))

    def linearisation(self, minimum: Minimum) -> Linearisation:
        return Linearisation.of(self.weighted(minimum.at.jacobian).T)

    def residuals(self, outputs: np.ndarray) -> np.ndarray:
        return self.weighted(outputs - self.measured)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """At the measurements, in units of their noise. The last two axes, (times, outputs), become one."""
        return (values / self.noise)[..., self.is_measured]

    def _contenders(self, found: list[Minimum]) -> list[Minimum]:
        """Those that differ, and that may yet come first."""
        found = sorted(found, key=self.cost)
        kept = found[:1]
        for one in found[1:]:
            is_new = all(
                self.experiment.ranges.distance(one.position, other.position).max() > SAME_POSITION for other in kept
            )
            if is_new and self.cost(one) < _HOPELESS * max(self.cost(found[0]), self.counts.sum()):
                kept.append(one)
        return kept

    def even_starts(self, count: int, given: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Take the best of a Latin hypercube. A given start, in which NaN leaves a parameter open, comes first."""
        positions = LatinHypercube(len(self.experiment.free), rng=rng).random(_CANDIDATES_PER_START * count)
        if given is not None:
            positions[0] = np.nan_to_num(given, nan=0.5)
        costs = self._costs(positions)
        if not np.isfinite(costs).any():
            raise PbmorError(f"the simulation fails at each of {len(positions)} points across the parameters' ranges")
        if given is not None and np.isfinite(costs[0]):
            costs[0] = 0
        return positions[np.argsort(costs, kind="stable")[: min(count, np.isfinite(costs).sum())]]

    def starts_across_decades(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Take the best of points of all magnitudes, for ranges that are far wider than the values.

        Most of such a range is a plateau, on which the model is too quick or too slow for the measurements to show
        its rates. No descent leaves that, so points at which more parameters are determined come first.
        """
        unit = LatinHypercube(len(self.experiment.free), rng=rng).random(_CANDIDATES_ACROSS_DECADES * count)
        positions = self.experiment.ranges.across_decades(unit)
        costs = self._costs(positions)
        best = positions[
            np.argsort(costs, kind="stable")[: min(_CANDIDATES_PER_START * count, np.isfinite(costs).sum())]
        ]
        return np.array(sorted(best, key=self._undetermined)[:count])

    def _costs(self, positions: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.sum(self.residuals(self.experiment.outputs(positions, _ROUGH_TOLERANCE)) ** 2, axis=1)

    def _undetermined(self, position: np.ndarray) -> int:
        """Count the directions in which a change by a factor hardly moves the outputs."""
        jacobian = self.weighted(self.experiment.linearised(position, _ROUGH_TOLERANCE).jacobian)
        if not np.isfinite(jacobian).all():
            return len(position)
        effects = np.linalg.svdvals(jacobian.T * Coordinates(self.experiment.ranges, position).slopes(np.ones(1)))
        return len(position) - int((effects > _PLATEAU * effects[0]).sum())

    def _descend(self, start: np.ndarray, tolerance: float) -> Minimum:
        @functools.lru_cache(2)
        def remembered(position: tuple[float, ...]) -> Linearised:
            return self.experiment.linearised(np.array(position), tolerance)

        def at(position: np.ndarray) -> Linearised:
            return remembered(tuple(position))

        coordinates = Coordinates(self.experiment.ranges, start)
        first = np.clip(1, *coordinates.bounds)
        start = coordinates.position(first)
        if not np.isfinite(at(start).jacobian).all():
            return Minimum(position=start, at=at(start), converged=False)
        result = least_squares(
            lambda z: self.residuals(at(coordinates.position(z)).outputs),
            first,
            lambda z: self.weighted(at(coordinates.position(z)).jacobian).T * coordinates.slopes(z),
            bounds=coordinates.bounds,
            ftol=tolerance,
            xtol=tolerance,
            gtol=_FLAT,
            max_nfev=_MOST_EVALUATIONS,
        )
        position = coordinates.position(result.x)
        return Minimum(position=position, at=at(position), converged=result.status > 0)

    def _estimated_noise(self, best: Minimum) -> np.ndarray:
        """Each measurement gives one degree of freedom, less its share in the parameters. Scant outputs pool theirs."""
        if not np.isfinite(best.at.jacobian).all():
            raise PbmorError("the outputs' derivatives by the parameters are not finite at any start")
        leverage = np.zeros(self.measured.shape)
        leverage[self.is_measured] = self.linearisation(best).leverage
        freedom = self.counts - leverage.sum(axis=0)
        squares = np.nansum((best.at.outputs - self.measured) ** 2, axis=0) / self.sizes**2
        pooled = squares[self.is_estimated].sum() / max(freedom[self.is_estimated].sum(), 1)
        shares = np.sqrt(np.where(self.counts >= _OWN_NOISE_FROM, squares / np.maximum(freedom, 1), pooled))
        return np.where(self.is_estimated, self.sizes * np.maximum(shares, self.experiment.tolerance), self.noise)
