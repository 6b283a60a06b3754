"""How fast plants are, and how strongly the inputs in N act on them. Plants that are alike in that share a plan."""

from typing import NamedTuple

import numpy as np

from pbmor.linalg.arrays import reciprocal
from pbmor.simulation.integrators.propagator.ladder import TICK_REACH
from pbmor.simulation.integrators.propagator.plants import Plants
from pbmor.simulation.integrators.propagator.steps import Steps

_NEARLY_ONE = 1.0137  # keeps a shift off the round numbers at which a textbook model has its poles


class Speeds(NamedTuple):
    """What a plan needs to know of a plant. All are rounded to octaves, so that many plants share them."""

    fastest: float  # the size of the fastest pole, at any value of the inputs in N
    couplings: np.ndarray  # (coupled inputs,): the size of each N
    gains: np.ndarray  # likewise: how much a unit of that input changes a step of the unit length


class Class(NamedTuple):
    members: np.ndarray  # which of the plants
    speeds: Speeds


def classes_of(plants: Plants, steps: Steps, unit: float) -> tuple[np.ndarray, list[Class]]:
    """Return each plant's fastest rate in those steps, and the classes of the plants."""
    low, high = steps.ranges(plants.coupled)
    A = plants.frozen((low + high) / 2).A
    couplings, gains = np.zeros((2, len(A), len(plants.coupled)))
    moving = np.flatnonzero(low < high)
    if moving.size:
        shifted = np.eye(plants.order) / (_NEARLY_ONE * unit) - A
        gains[:, moving] = spectral_sizes(np.linalg.solve(shifted[:, None], plants.N[:, moving]))
        couplings[:, moving] = spectral_sizes(plants.N[:, moving])
        # An N that only stiffens a structure has no eigenvalue but zero.
        couplings = np.maximum(couplings, gains / unit)
    fastest = spectral_sizes(A) + (couplings * (high - low) / 2).sum(axis=1)

    octaves = np.ceil(np.log2(np.maximum(fastest * unit, TICK_REACH)))
    levels = np.round(np.log2(np.hstack([couplings, gains])))
    members: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(np.column_stack([2**octaves / unit, 2**levels]).tolist()):
        members.setdefault(tuple(key), []).append(row)
    classes = [Class(np.array(rows), Speeds(key[0], *np.split(np.array(key[1:]), 2))) for key, rows in members.items()]
    return fastest, classes


def spectral_sizes(M: np.ndarray) -> np.ndarray:
    """Return |M^8|^(1/8) for a stack. That bounds the spectral radius, and hardly depends on the states' units.

    See A. H. Al-Mohy and N. J. Higham, SIAM J. Matrix Anal. Appl. 31 (2009).
    """
    sizes = np.abs(M).max(axis=(-2, -1))
    power = M * reciprocal(sizes)[..., None, None]
    for _ in range(3):
        power = power @ power
    return sizes * np.linalg.norm(power, axis=(-2, -1)) ** (1 / 8)
