"""Named parameters and their ranges."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.checks import is_labelled, real_numbers
from pbmor.errors import PbmorError, suggestion, warn
from pbmor.expressions.syntax import NAME

Point = np.ndarray  # shape (parameters,), in declared order
Points = np.ndarray  # shape (points, parameters)
# As users give them.
PointLike = ArrayLike | Mapping[str, float] | None
PointsLike = PointLike | Sequence[PointLike]  # one point or a batch
RangeLike = Sequence[float | str] | Mapping[str, object]


class Range(NamedTuple):
    low: float
    high: float
    scale: str = "linear"


class ParameterSpace(Mapping[str, Range]):
    """A box of parameters. A range is (low, high), (low, high, "log") or {"range": ..., "scale": ...}."""

    def __init__(self, ranges: Mapping[str, RangeLike] | None = None) -> None:
        if not isinstance(ranges, Mapping | None):
            raise PbmorError("parameters must map each name to its range, as in {'p': (0, 1)}")
        self._ranges = {name: _checked_range(name, given) for name, given in (ranges or {}).items()}
        self.low = np.array([bounds.low for bounds in self.values()])
        self.high = np.array([bounds.high for bounds in self.values()])

    def __getitem__(self, name: str) -> Range:
        return self._ranges[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._ranges)

    def __len__(self) -> int:
        return len(self._ranges)

    def __repr__(self) -> str:
        return repr({name: tuple(bounds) for name, bounds in self.items()})

    def point(self, p: PointsLike, *, warn_outside: bool = True) -> Point:
        """One checked point, shape (parameters,), from a number, a sequence in declared order or a dict.

        A pandas Series goes by its labels, unless they are only numbers.
        """
        if is_labelled(p) and p.ndim == 1 and any(isinstance(label, str) for label in p.index):
            if not p.index.is_unique:
                raise PbmorError(f"the parameter '{p.index[p.index.duplicated()][0]}' is given twice")
            p = p.to_dict()
        if isinstance(p, tuple) and self.keys() & getattr(p, "_fields", ()):  # as from DataFrame.itertuples
            p = {name: value for name, value in zip(p._fields, p, strict=True) if name != "Index"}  # type: ignore[attr-defined]
        if isinstance(p, Mapping):
            for name in p:
                if name not in self:
                    raise PbmorError(f"unknown parameter '{name}'; {suggestion(name, self)}")
            missing = [name for name in self if name not in p]
            if missing:
                raise PbmorError(f"no value for the parameter(s) {', '.join(missing)}")
            p = [p[name] for name in self]
        point = real_numbers([] if p is None else p, "parameter values")
        if point.ndim > 1 or point.size != len(self):
            raise PbmorError(
                f"the model has {len(self)} parameter(s) ({', '.join(self) or 'none'}), but got "
                + (f"{point.size} value(s)" if point.ndim <= 1 else f"an array of shape {point.shape}")
            )
        return self._checked(point.reshape(1, len(self)), warn_outside)[0]

    def points(self, many: PointsLike, *, warn_outside: bool = True) -> Points:
        """Several checked points, shape (points, parameters)."""
        if is_labelled(many) and many.ndim == 2:
            many = [row for _, row in many.iterrows()]
        if isinstance(many, Mapping | str) or not np.iterable(many):
            raise PbmorError("expected a list of parameter points")
        if not (isinstance(many, np.ndarray) and many.shape[1:] == (len(self),)):
            many = [self.point(p, warn_outside=False) for p in many]
        return self._checked(real_numbers(many, "parameter values").reshape(len(many), len(self)), warn_outside)

    def one_or_many(self, p: PointsLike) -> tuple[Points, bool]:
        """Return the checked points, and whether they were given as a batch."""
        is_batch = getattr(p, "ndim", 0) == 2
        is_batch |= isinstance(p, list | tuple) and any(np.iterable(point) for point in p)
        return self.points(p) if is_batch else self.point(p)[None], is_batch

    def from_unit_cube(self, unit: np.ndarray) -> Points:
        """Map points of [0, 1]^d into the box, each parameter on its own scale."""
        points = self.low + unit * (self.high - self.low)
        for column, (low, high, scale) in enumerate(self.values()):
            if scale == "log":
                points[:, column] = np.exp(np.log(low) + unit[:, column] * np.log(high / low))
        return np.clip(points, self.low, self.high)

    def to_unit_cube(self, points: Points) -> np.ndarray:
        """The reverse of `from_unit_cube`. A value outside its range counts as the nearest end."""
        points = np.clip(points, self.low, self.high)
        low = self.low.copy()
        high = self.high.copy()
        is_log = np.array([bounds.scale == "log" for bounds in self.values()], dtype=bool)
        for values in (points, low, high):
            values[..., is_log] = np.log(values[..., is_log])
        return (points - low) / np.where(high > low, high - low, 1.0)

    def slopes(self, points: Points) -> np.ndarray:
        """Of `from_unit_cube` at those points: how far each parameter moves for its whole range."""
        slopes = np.tile(self.high - self.low, (len(points), 1))
        for column, (low, high, scale) in enumerate(self.values()):
            if scale == "log":
                slopes[:, column] = points[:, column] * np.log(high / low)
        return slopes

    def centre(self) -> Point:
        return self.from_unit_cube(np.full((1, len(self)), 0.5))[0]

    def generic_point(self) -> Point:
        """Near the centre, but at no value so special that a coefficient is likely to vanish there."""
        golden = (np.sqrt(5) - 1) / 2
        return self.from_unit_cube(0.4 + 0.2 * (golden * np.arange(1, len(self) + 1) % 1)[None])[0]

    def random(self, count: int, rng: np.random.Generator) -> Points:
        return self.from_unit_cube(rng.random((count, len(self))))

    def spread(self, count: int, seed: int = 0) -> Points:
        """A Latin hypercube whose levels reach both ends of every range; one point if there is no range."""
        if count == 1 or not self:
            return self.centre()[None]
        rng = np.random.default_rng(seed)
        return self.from_unit_cube(np.column_stack([rng.permutation(np.linspace(0, 1, count)) for _ in self]))

    def corners_and_spread(self, count: int) -> Points:
        """The corners of the box, or 64 of them if there are more, and then so many points `spread` through it."""
        size = len(self)
        if size > 6:
            corners = np.vstack([np.zeros(size), np.random.default_rng(0).integers(2, size=(62, size)), np.ones(size)])
        else:
            corners = np.array(list(product((0.0, 1.0), repeat=size)) if size else np.empty((0, 0)))
        return np.vstack([self.from_unit_cube(corners), self.spread(count)])

    def corners_and_centre(self) -> Points:
        return self.corners_and_spread(1)

    def columns(self, points: Points) -> dict[str, np.ndarray]:
        return dict(zip(self, points.T, strict=True))

    def describe(self, point: Point) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self, point, strict=True)) or "no parameters"

    def _checked(self, points: Points, warn_outside: bool) -> Points:
        if ((self.low <= points) & (points <= self.high)).all():
            return points
        for (name, (low, high, _)), values in zip(self.items(), points.T, strict=True):
            if not np.isfinite(values).all():
                raise PbmorError(f"parameter '{name}' is not a finite number")
            outside = values[(values < low - 1e-9 * abs(low)) | (values > high + 1e-9 * abs(high))]
            if warn_outside and outside.size:
                warn(f"parameter {name} = {outside[0]:g} lies outside its range [{low:g}, {high:g}]")
        return points


def _checked_range(name: str, given: Any) -> Range:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise PbmorError(f"{name!r} cannot name a parameter: use letters, digits and _, starting with a letter")
    try:
        bounds = Range(*given["range"], given.get("scale", "linear")) if isinstance(given, Mapping) else Range(*given)  # type: ignore[call-arg]
        low = float(bounds.low)
        high = float(bounds.high)
        scale = bounds.scale
    except (KeyError, TypeError, ValueError):
        raise PbmorError(f"parameter '{name}': give its range as (low, high) or (low, high, 'log')") from None
    if not (np.isfinite([low, high]).all() and low <= high):
        raise PbmorError(f"parameter '{name}': the range [{low:g}, {high:g}] must be finite and ascending")
    if scale not in ("linear", "log"):
        raise PbmorError(f"parameter '{name}': the scale is 'linear' or 'log', not {scale!r}")
    if scale == "log" and low <= 0:
        raise PbmorError(f"parameter '{name}': a log scale needs a positive range")
    return Range(low, high, scale)
