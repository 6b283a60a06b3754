"""The matrices of steps whose lengths double from rung to rung.

A step takes the state x and the Legendre coefficients c of the driving inputs to x + [x, c] S. Holding the change
S, and not the new state, keeps the slow modes from being rounded away. The lowest rung is so short that a few terms of
Taylor's series give it. Each further one is two steps of the rung below, as in scaling and squaring.

Where the inputs in N move, S is a polynomial in their coefficients, and is held by its values at the nodes. The two
halves of a node's step have other coefficients, so they are interpolated from the rung below.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from pbmor.inputs.polynomials import LEGENDRE_TO_POWERS, restricted, restricted_series
from pbmor.simulation.integrators.propagator.plants import Plants
from pbmor.simulation.integrators.propagator.terms import Terms
from pbmor.threads import checkpoint

TICK_REACH = 1 / 8  # the fastest rate times the length of the lowest rung
TAYLOR_TERMS = 9  # beyond those of the inputs. At that reach they leave only rounding
_UNCONVERGED = 1e-11  # of the sum: with a larger last term, the fastest rate was underrated
# The middles of a step's halves.
_EARLY = -0.5
_LATE = 0.5


class Columns(NamedTuple):
    """How many coefficients the steps take of each input in N, and of each input in B."""

    coupled: tuple[int, ...]
    driving: tuple[int, ...]


class Boxes(NamedTuple):
    """The range of each variable on each rung, by arrays of the shape (rungs, variables)."""

    middles: np.ndarray
    half_widths: np.ndarray

    @classmethod
    def without_variables(cls, rungs: int) -> "Boxes":
        return cls(np.zeros((rungs, 0)), np.zeros((rungs, 0)))

    @property
    def scales(self) -> np.ndarray:
        return np.divide(1, self.half_widths, out=np.zeros_like(self.half_widths), where=self.half_widths > 0)


class Ladder(NamedTuple):
    rungs: dict[int, np.ndarray]  # those that some step takes, as from `rungs_of`
    boxes: Boxes


def boxes_around(variables: np.ndarray, rungs: np.ndarray, count: int, coupled_terms: tuple[int, ...]) -> Boxes:
    """Return ranges that hold the steps on each of so many rungs, and the halves of any step on the rung above.

    `variables` has the shape (variables, steps), and `coupled_terms` says how many belong to each input in N.
    """
    middles, half_widths = np.zeros((2, count, len(variables)))
    corners = np.empty((0, len(variables)))
    halves = np.array([_halving(coupled_terms, side) for side in (_EARLY, _LATE)])
    for rung in reversed(range(count)):
        is_on_rung = rungs == rung
        if is_on_rung.any():
            own = variables if is_on_rung.all() else variables.compress(is_on_rung, axis=1)
            corners = np.vstack([corners, own.min(axis=1), own.max(axis=1)])
        low = corners.min(axis=0)
        high = corners.max(axis=0)
        middles[rung] = (low + high) / 2
        half_widths[rung] = (high - low) / 2
        centres = halves @ middles[rung]
        reaches = np.abs(halves) @ half_widths[rung]
        corners = np.vstack([centres - reaches, centres + reaches])
    return Boxes(middles, half_widths)


def rungs_of(plants: Plants, tick: float, columns: Columns, terms: Terms, boxes: Boxes) -> Iterator[np.ndarray]:
    """Yield S for the lengths tick, 2 tick, 4 tick, ..., as the coefficients of its terms.

    Each has the shape (plants, terms, order + coefficients, order).
    """
    coupled_terms, driving_terms = columns
    order = plants.order
    variables = boxes.middles[:, None] + boxes.half_widths[:, None] * terms.nodes()  # (rungs, nodes, variables)
    to_coefficients, to_halves = _interpolation(terms, boxes, variables, coupled_terms)
    early_map, late_map = (_halving(driving_terms, side).T for side in (_EARLY, _LATE))

    S = _combined(to_coefficients, _by_series(plants, tick, variables[0], coupled_terms, driving_terms))
    yield S
    for to_early, to_late in to_halves:
        checkpoint()
        early = _combined(to_early, S)
        late = _combined(to_late, S)
        early = np.concatenate([early[:, :, :order], early_map @ early[:, :, order:]], axis=2)
        at_nodes = early @ late[:, :, :order]
        at_nodes += early
        at_nodes[:, :, :order] += late[:, :, :order]
        at_nodes[:, :, order:] += late_map @ late[:, :, order:]
        S = _combined(to_coefficients, at_nodes)
        yield S


def _interpolation(
    terms: Terms, boxes: Boxes, variables: np.ndarray, coupled_terms: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from values at the nodes to coefficients, and those from coefficients to the nodes' halves.

    These have the shape (rungs but the last, 2, nodes, terms), with the early half first.
    """
    if terms.size == 1:
        return np.ones((1, 1)), np.ones((len(variables) - 1, 2, 1, 1))
    halved = np.stack([variables[1:] @ _halving(coupled_terms, side).T for side in (_EARLY, _LATE)], axis=1)
    places = (halved - boxes.middles[:-1, None, None]) * boxes.scales[:-1, None, None]
    return np.linalg.inv(terms.at(terms.nodes())), terms.at(places)


def _combined(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return those combinations of the matrices along their second axis."""
    if len(weights) == 1:
        return matrices
    return (weights @ matrices.reshape(*matrices.shape[:2], -1)).reshape(matrices.shape)


def _by_series(
    plants: Plants, tick: float, variables: np.ndarray, coupled_terms: tuple[int, ...], driving_terms: tuple[int, ...]
) -> np.ndarray:
    """Return S for one tick at each row of the variables, by Taylor's series in a time that runs from 0 to 1."""
    order = plants.order
    depth = max(coupled_terms, default=1)
    # The powers of that time in (A + sum_j v_j N_j)'.
    rates = np.zeros((len(plants.A), len(variables), depth, order, order))
    rates[:, :, 0] = plants.A.mT[:, None]
    for k, own in enumerate(np.split(variables, np.cumsum(coupled_terms), axis=1)[:-1]):
        powers = own @ _from_the_start(own.shape[1]).T
        rates[:, :, : own.shape[1]] += powers[:, :, None, None] * plants.N[:, k, None, None].mT
    rates *= tick

    # The powers of that time in B u, if one of the inputs' coefficients is 1 and the others are 0.
    drive = np.zeros((max(driving_terms, default=0), len(plants.A), 1, sum(driving_terms), order))
    for j, (first, count) in enumerate(zip(np.cumsum([0, *driving_terms]), driving_terms, strict=False)):
        powers = _from_the_start(count)[:, None, None, :, None]
        drive[:count, :, :, first : first + count] = tick * powers * plants.B[:, None, None, :, j]

    return _summed_series(rates, drive, TAYLOR_TERMS + 2 * (depth - 1))


def _summed_series(rates: np.ndarray, drive: np.ndarray, count: int) -> np.ndarray:
    """Return the sum of so many terms after the identity. It is NaN for a plant whose series has not converged.

    The rows for the inputs get a further term for each power of the drive.
    """
    order = rates.shape[-1]
    total = np.zeros((*rates.shape[:2], order + drive.shape[3], order))
    latest = [np.eye(*total.shape[2:])]  # the terms that the powers in the rates act on, the last first
    is_converged = np.ones(len(rates), dtype=bool)
    for k in range(count + len(drive)):
        if k == count:
            latest = [term[..., order:, :] for term in latest]
        term = latest[0] @ rates[:, :, 0]
        for power, earlier in enumerate(latest[1:], 1):
            term += earlier @ rates[:, :, power]
        if k < len(drive):
            term[:, :, term.shape[2] - drive.shape[3] :] += drive[k]
        term *= 1 / (k + 1)
        rows = total[:, :, total.shape[2] - term.shape[2] :]
        rows += term
        latest = [term, *latest][: rates.shape[2]]
        if k + 1 in (count, count + len(drive)):
            own = slice(order if k + 1 == count else None)
            last, whole = (np.abs(one[:, :, own]).max(axis=(1, 2, 3), initial=0) for one in (term, rows))
            is_converged &= last <= _UNCONVERGED * whole
    total[~is_converged] = np.nan
    return total


@functools.lru_cache(64)
def _halving(lengths: tuple[int, ...], middle: float) -> np.ndarray:
    """Return the matrix that takes series of those lengths, end to end, to the half of a step with that middle."""
    each = (restricted_series(np.eye(length), middle, 0.5) for length in lengths)
    return la.block_diag(np.zeros((0, 0)), *each)


@functools.cache
def _from_the_start(length: int) -> np.ndarray:
    """Return the matrix that takes a Legendre series to the powers of a time that runs from 0 to 1."""
    return restricted(LEGENDRE_TO_POWERS[:length, :length], -1.0, 2.0)
