"""The products among a system's inputs, as piecewise polynomials that follow those of the free inputs."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pbmor.errors import PbmorError
from pbmor.expressions.rounding import rounding_of
from pbmor.expressions.syntax import evaluate, to_text
from pbmor.inputs.features import CrowdedError, Features, features
from pbmor.inputs.pieces import Signals, fitted
from pbmor.inputs.polynomials import TERMS, nodes
from pbmor.inputs.window import Window, merged
from pbmor.system.parameters import Point
from pbmor.system.ports.dependent_inputs import DependentInputs

# A fit may overshoot the edge of a root's domain. It is then drawn towards its middle by the first share that helps.
_NUDGES = (1e-15, 1e-12, 1e-9, 1e-6)
_INPUT_ROUNDING = 1e-15  # of a value of an input's polynomial
_TERMS_BETWEEN_SAMPLES = 8  # are tried first, since an input moves little from one sample to the next


class ProductError(PbmorError):
    """A coefficient cannot be followed under these inputs."""


@np.errstate(all="ignore")
def with_products(window: Window, dependent: DependentInputs, point: Point) -> Window:
    """Return the window with its products set. There need be no room for them yet. Pieces are only split."""
    if not dependent.products:
        return window
    each = [_ProductSignal(window, dependent, k, point) for k in range(len(dependent.products))]
    free = sorted({j for one in each for j in one.inputs})

    def of_each(function: Callable[..., np.ndarray], t: np.ndarray) -> np.ndarray:
        u = dict(zip(free, window.anywhere(t, free), strict=True))
        return np.array([function(one, t, [u[j] for j in one.inputs]) for one in each])

    signals = Signals(
        values=functools.partial(of_each, _ProductSignal.checked),
        rounding=functools.partial(of_each, _ProductSignal.rounding),
    )
    values = np.column_stack([one.checked(window.times, list(window.values.T[one.inputs])) for one in each])
    try:
        breaks, probes = map(np.concatenate, zip(*(one.features() for one in each), strict=True))
        edges = merged(np.concatenate([window.edges, breaks]), window.edges[0], window.edges[-1])
        first_terms = _TERMS_BETWEEN_SAMPLES if window.lengths[free].max(initial=1) <= 2 else TERMS
        fit = fitted(signals, edges, probes, window.accuracy, by_integral=True, first_terms=first_terms)
    except CrowdedError:
        texts = ", ".join(f"'{one.text}'" for one in each)
        raise ProductError(
            f"one of the coefficients {texts} jumps or swings far more often than the inputs do"
        ) from None
    first = dependent.columns.start
    last = dependent.columns.stop
    split = window.split(fit.edges)
    return replace(
        split,
        polynomials=(*split.polynomials[:first], *fit.polynomials, *split.polynomials[last:]),
        values=np.hstack([window.values[:, :first], values, window.values[:, last:]]),
    )


class _ProductSignal:
    def __init__(self, window: Window, dependent: DependentInputs, number: int, point: Point) -> None:
        product = dependent.products[number]
        self.window = window
        self.text = product.factor.text
        self.inputs = dependent.free_inputs_of(product)
        self.names = [dependent.names[j] for j in self.inputs]
        self.parameters = dict(zip(dependent.space, point, strict=True))
        self.tree = dependent.trees[number]

    def features(self) -> Features:
        """Arithmetic alone has no kink, and no peak so narrow that a fit could miss it."""
        edges = self.window.edges
        terms = self.window.lengths[self.inputs].max(initial=1)
        if terms == 1 or not re.search(r"\w\(", to_text(self.tree)):
            return Features(breaks=np.empty(0), probes=np.empty(0))
        grid = edges if terms == 2 else np.concatenate([edges, nodes(edges[:-1], edges[1:]).ravel()])
        return features(self.tree, edges[0], edges[-1], self._variables_at, grid)

    def checked(self, t: np.ndarray, u: list[np.ndarray]) -> np.ndarray:
        """Return the product at the times t, where its inputs have the values u."""
        values = np.broadcast_to(self._evaluated(u), t.shape)
        if np.isfinite(values).all():
            return values
        for share in _NUDGES:
            nudged = [one + share * (middle - one) for one, middle in zip(u, self._middles, strict=True)]
            values = np.where(np.isnan(values), self._evaluated(nudged), values)
        is_finite = np.isfinite(values)
        if is_finite.all():
            return values
        first = np.where(is_finite, np.inf, t).argmin()
        where = ", ".join(f"{name} = {one.flat[first]:.4g}" for name, one in zip(self.names, u, strict=True))
        raise ProductError(f"the coefficient '{self.text}' is not finite at t = {t.flat[first]:g}, where {where}")

    def rounding(self, t: np.ndarray, u: list[np.ndarray]) -> np.ndarray:
        return np.broadcast_to(rounding_of(self.tree, self._by_name(u), _INPUT_ROUNDING), t.shape)

    @functools.cached_property
    def _middles(self) -> np.ndarray:
        return self.window.extremes[self.inputs].mean(axis=1)

    def _variables_at(self, t: np.ndarray) -> dict[str, np.ndarray]:
        return self._by_name([u.reshape(t.shape) for u in self.window.anywhere(t.reshape(1, -1), self.inputs)])

    def _by_name(self, u: list[np.ndarray]) -> dict[str, np.ndarray]:
        return self.parameters | dict(zip(self.names, u, strict=True))

    def _evaluated(self, u: list[np.ndarray]) -> np.ndarray:
        return evaluate(self.tree, self._by_name(u))
