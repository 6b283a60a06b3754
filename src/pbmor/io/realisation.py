"""State-space forms of transfer functions, on any scale of time.

SciPy's own conversion, which python-control calls too, drops a numerator's coefficients below 1e-14. Those of a slow
process are that small.
"""

import functools
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from pbmor.errors import PbmorError

_IMPROPER = "this transfer function could not be given states: it is improper, with more zeros than poles"
_LONGEST_POLYNOMIAL = 10
_REAL = 1e-12  # of a root: a smaller imaginary part is rounding


class Realisation(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def of_polynomials(
    numerators: Sequence[Sequence[np.ndarray]], denominators: Sequence[Sequence[np.ndarray]]
) -> Realisation:
    """Both go by output and then by input. Entries with one input and one denominator share their states."""
    outputs = len(numerators)
    inputs = len(numerators[0])
    parts = []
    for j in range(inputs):
        own = [tuple(np.ravel(row[j]).tolist()) for row in denominators]
        for denominator in dict.fromkeys(own):
            column = [np.multiply(row[j], one == denominator) for row, one in zip(numerators, own, strict=True)]
            A, B, C, D = _companion(column, np.array(denominator))
            parts.append(Realisation(A, B @ np.eye(1, inputs, j), C, D @ np.eye(1, inputs, j)))
    return Realisation(
        A=la.block_diag(*(part.A for part in parts)),
        B=np.vstack([part.B for part in parts]),
        C=np.hstack([part.C for part in parts]),
        D=sum((part.D for part in parts), np.zeros((outputs, inputs))),
    )


def of_zeros_and_poles(zeros: np.ndarray, poles: np.ndarray, gain: float) -> Realisation:
    """Chain sections of first and second order if there are many poles, since a long polynomial would blur them."""
    if np.ndim(zeros) > 1 or len(poles) <= _LONGEST_POLYNOMIAL:
        rows = np.atleast_2d(zeros)
        numerators = [[k * _polynomial(z)] for z, k in zip(rows, np.broadcast_to(gain, len(rows)), strict=True)]
        return of_polynomials(numerators, [[_polynomial(poles)]] * len(rows))
    if len(zeros) > len(poles):
        raise PbmorError(_IMPROPER)
    A = np.empty((0, 0))
    B = np.empty((0, 1))
    C = np.empty((1, 0))
    D = np.ones((1, 1))
    for numerator, denominator in zip_longest(_factors(zeros), _factors(poles), fillvalue=np.ones(1)):
        a, b, c, d = _companion([numerator], denominator)
        # In these units, all states are about equally large.
        units = (abs(denominator[-1]) ** (1 / len(a)) or 1.0) ** -np.arange(1.0, len(a) + 1)
        a = a * units / units[:, None]
        b = b / units[:, None]
        c = c * units
        size = la.norm(np.hstack([c, d]))
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B = np.vstack([B, b @ D])
        C = np.hstack([d @ C, c]) / size
        D = d @ D / size
        gain = gain * size
    return Realisation(A, B, gain * C, gain * D)


def _polynomial(roots: np.ndarray) -> np.ndarray:
    return functools.reduce(np.convolve, _factors(roots), np.ones(1))


def _factors(roots: np.ndarray) -> list[np.ndarray]:
    """Return real polynomials of second degree, the slowest first, and then one of first degree if a root is left."""
    is_real = np.abs(np.imag(roots)) <= _REAL * np.abs(roots)
    real = sorted(np.real(roots[is_real]), key=abs)
    upper = roots[~is_real & (np.imag(roots) > 0)]
    if len(real) + 2 * len(upper) != len(roots):
        raise PbmorError("complex zeros and poles must come in conjugate pairs, since models are real")
    pairs = [*zip(real[::2], real[1::2], strict=False), *zip(upper, upper.conj(), strict=True)]
    quadratics = sorted((np.poly(pair).real for pair in pairs), key=lambda factor: abs(factor[-1]))
    return quadratics + [np.poly(real[-1:])] * (len(real) % 2)


def _companion(numerators: Sequence[np.ndarray], denominator: np.ndarray) -> Realisation:
    """Return the controller form for one input, with the states that SciPy gives it."""
    denominator = np.trim_zeros(denominator, "f")
    n = len(denominator) - 1
    rows = [np.trim_zeros(np.ravel(one), "f") for one in numerators]
    if max(map(len, rows)) > n + 1:
        raise PbmorError(_IMPROPER)
    a = denominator / denominator[0]
    b = np.array([np.pad(row, (n + 1 - len(row), 0)) for row in rows]) / denominator[0]
    return Realisation(
        A=np.eye(n, k=-1) - np.eye(n, 1) * a[1:], B=np.eye(n, 1), C=b[:, 1:] - b[:, :1] * a[1:], D=b[:, :1]
    )
