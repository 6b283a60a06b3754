"""Cut the time into pieces, on each of which a polynomial stands for a signal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pbmor.errors import PbmorError
from pbmor.inputs.features import CrowdedError, Features
from pbmor.inputs.polynomials import TERMS, chebyshev_series, nodes, powers_of
from pbmor.inputs.window import SAME_TIME, merged
from pbmor.memory import require_memory
from pbmor.progress.tasks import doing
from pbmor.threads import checkpoint

MAX_PIECES = 10**9  # of one input
_MOST_AT_ONCE = 250_000  # pieces
_MOST_CUTS = 32  # for each piece of a sampled input
_IN_CACHE = 4000  # pieces are fitted at a time
_SPANS_WHEN_CROWDED = 32  # at least
_NARROWEST = 1e-13  # a piece is not halved below this share of the time
_NOISE_NODES = 3  # at which rounding is bounded
_NOISE_FACTOR = 4  # times that bound, that a misfit may be
_NEGLIGIBLE = 0.1  # of the misfit that is allowed: a smaller coefficient is left out
# Where only the integral counts, a piece must fit to the accuracy if it takes this share of the whole time, or is this
# many times as wide as the piece that it was cut from. A narrower one may miss by more.
_WIDE_SHARE = 0.01
_WIDE_FACTOR = 10


class Signals(NamedTuple):
    """Each function takes times of the shape (times, groups), where a group lies within one piece.

    It returns an array of the shape (signals, times, groups).
    """

    values: Callable[[np.ndarray], np.ndarray]
    rounding: Callable[[np.ndarray], np.ndarray]  # of those values


class Fit(NamedTuple):
    edges: np.ndarray
    polynomials: tuple[np.ndarray, ...]  # one array for each signal, of shape (terms, pieces)


def edges_of(
    signals: Signals, features_within: Callable[[float, float], Features], horizon: float, accuracy: float
) -> np.ndarray:
    """Return the edges of a signal's pieces from 0 to the horizon. A signal with many is searched span by span."""
    spans = [(0.0, horizon)]
    found = []
    while spans:
        checkpoint()
        start, stop = spans.pop()
        if start:
            doing(f"looking into an input, at t = {start:.3g}")
        try:
            breaks, probes = features_within(start, stop)
            found.append(fitted(signals, merged(breaks, start, stop), probes, accuracy).edges[:-1])
            if len(found[-1]) > _MOST_AT_ONCE / _SPANS_WHEN_CROWDED:  # a crowded span's count was only a lower bound
                _check_count(len(found[-1]) * (horizon - start) / (stop - start))
        except CrowdedError as crowded:
            _check_count(crowded.count * (horizon - start) / (stop - start))
            cuts = np.linspace(stop, start, 1 + max(int(4 * crowded.count / _MOST_AT_ONCE), _SPANS_WHEN_CROWDED))
            spans += zip(cuts[1:].tolist(), cuts[:-1].tolist(), strict=True)
    return np.concatenate([*found, [horizon]])


def _check_count(pieces: float) -> None:
    if pieces > MAX_PIECES:
        raise PbmorError(
            f"it needs about {pieces:.1e} polynomial pieces, and the limit is {MAX_PIECES:.0e}: "
            "shorten the horizon, or give the mean of its quickest part"
        )
    require_memory(2 * 8 * pieces, "a list of its pieces")


def fitted(
    signals: Signals,
    edges: np.ndarray,
    probes: np.ndarray,
    accuracy: float,
    *,
    by_integral: bool = False,
    first_terms: int = TERMS,
) -> Fit:
    """Halve pieces until each one's series has decayed, and agrees with the signals at every probe inside it.

    With `by_integral`, a narrow piece may miss by more, since the root of an input magnifies its rounding near zero.
    Where most pieces need few terms, fewer `first_terms` save time.
    """
    probes = np.sort(probes[(probes > edges[0]) & (probes < edges[-1])])
    # of the pieces that are still in doubt
    start = edges[:-1]
    stop = edges[1:]
    wide = by_integral * np.minimum(_WIDE_SHARE * (edges[-1] - edges[0]), _WIDE_FACTOR * (stop - start))
    most_pieces = max(_MOST_AT_ONCE, _MOST_CUTS * len(start) * by_integral)
    judge = _Judge(signals, probes, accuracy, edges[-1])
    accepted: list[_Round] = []
    terms = first_terms
    while start.size:
        count = len(start) + sum(len(one.starts) for one in accepted)
        if count > most_pieces:
            raise CrowdedError(count)
        is_done = np.empty(len(start), dtype=bool)
        for first in range(0, len(start), _IN_CACHE):
            some = slice(first, first + _IN_CACHE)
            is_done[some], polynomials = judge.tried(start[some], stop[some], wide[some], terms)
            accepted.append(_Round(start[some][is_done[some]], polynomials))
        start = start[~is_done]
        stop = stop[~is_done]
        wide = wide[~is_done]
        if terms == TERMS:
            middle = (start + stop) / 2
            start = np.column_stack([start, middle]).ravel()
            stop = np.column_stack([middle, stop]).ravel()
            wide = wide.repeat(2)
        terms = TERMS
    return _in_order(accepted, edges[-1])


class _Judge:
    """Fits pieces, and tells which of them are good enough."""

    def __init__(self, signals: Signals, probes: np.ndarray, accuracy: float, end: float) -> None:
        self.signals = signals
        self.probes = probes
        self.accuracy = accuracy
        self.end = end
        self.expected = signals.values(probes[None])[:, 0]  # (signals, probes)
        # Where a signal is near zero, its misfit is measured against this.
        self.typical = np.zeros((len(self.expected), 1))
        if probes.size:
            sizes = np.abs(self.expected)
            self.typical[:, 0] = np.maximum(np.median(sizes, axis=1), 1e-6 * sizes.max(axis=1))

    def tried(
        self, start: np.ndarray, stop: np.ndarray, wide: np.ndarray, terms: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return which pieces are done, and their polynomials. One that is narrower than `wide` may miss by more."""
        width = stop - start
        series = chebyshev_series(self.signals.values(nodes(start, stop, terms)))  # (signals, terms, pieces)
        sizes = np.abs(series)
        misfit = np.maximum(sizes[:, -2] + sizes[:, -1], self._misfit_at_probes(series, start, stop))

        # On a narrow piece, the rounding of t itself shows in the values.
        swing = sizes[:, 1:].sum(axis=1)
        rounding = np.minimum(SAME_TIME * stop / width, 1e-3) * swing
        allowed = self.accuracy * np.maximum(sizes[:, 0] + swing, self.typical) + rounding
        is_significant = sizes > _NEGLIGIBLE * allowed[:, None]
        if wide.any():
            self.typical = np.where(self.typical > 0, self.typical, sizes[:, 0].mean(axis=1, keepdims=True))
            allowed += self.accuracy * self.typical * (wide / width)
        is_done = (misfit <= allowed).all(axis=0)
        if terms == TERMS:
            is_done |= width <= _NARROWEST * self.end
        if terms == TERMS and not is_done.all():
            # Where large parts of an expression cancel, as when a wave grazes a threshold, only rounding is left.
            left = np.flatnonzero(~is_done)
            noise = self.signals.rounding(nodes(start[left], stop[left], _NOISE_NODES)).max(axis=1)
            is_done[left] = (misfit[:, left] <= allowed[:, left] + _NOISE_FACTOR * noise).all(axis=0)
        if not is_done.all():
            series = series.compress(is_done, axis=2)
            is_significant = is_significant.compress(is_done, axis=2)
        return is_done, list(map(powers_of, series, is_significant))

    def _misfit_at_probes(self, series: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the largest at any probe well inside each piece, shape (signals, pieces)."""
        margin = 2 * SAME_TIME * self.end
        firsts = np.searchsorted(self.probes, start + margin, side="right")
        counts = np.maximum(np.searchsorted(self.probes, stop - margin) - firsts, 0)
        piece = np.arange(len(start)).repeat(counts)
        probe = np.arange(len(piece)) + (firsts - np.cumsum(counts) + counts)[piece]
        x = 2 * (self.probes[probe] - start[piece]) / (stop - start)[piece] - 1
        misfit = np.zeros((len(series), len(start)))
        for own_misfit, own_series, expected in zip(misfit, series, self.expected, strict=True) if x.size else ():
            values = chebyshev.chebval(x, own_series.take(piece, axis=1), tensor=False)
            np.maximum.at(own_misfit, piece, np.abs(values - expected[probe]))
        return misfit


class _Round(NamedTuple):
    """Some pieces that are done, in ascending order."""

    starts: np.ndarray
    polynomials: list[np.ndarray]


def _in_order(rounds: list[_Round], end: float) -> Fit:
    starts = np.sort(np.concatenate([one.starts for one in rounds]), kind="stable")
    lengths = np.max([list(map(len, one.polynomials)) for one in rounds], axis=0)
    polynomials = tuple(np.zeros((terms, len(starts))) for terms in lengths)
    for one in (one for one in rounds if one.starts.size):
        first, last = np.searchsorted(starts, one.starts[[0, -1]])
        is_unbroken = last - first + 1 == len(one.starts)
        places = slice(first, last + 1) if is_unbroken else np.searchsorted(starts, one.starts)
        for whole, part in zip(polynomials, one.polynomials, strict=True):
            whole[: len(part), places] = part
    return Fit(np.append(starts, end), polynomials)
