"""exp and log without branches or calls, so that a loop over them runs in the vector registers.

Both are good to a few units in the last place. Denormal numbers count as zero, as everywhere in the kernels.
"""

import math

import numpy as np

from pbmor.compile import fusing_helper

_LOG_2 = 0.693147180369123816490, 1.90821492927058770002e-10  # in two parts; the first times any exponent is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the lowest bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(14)))
_ATANH_SERIES = tuple(2 / k for k in reversed(range(1, 23, 2)))
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LARGEST_EXPONENT = 709.0
_LEAST_NORMAL = float(np.finfo(float).tiny)


@fusing_helper
def exp(x: float) -> float:
    """With x = k log 2 + r, it is 2^k times the Taylor series in r."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LOG_2[0] - k * _LOG_2[1]
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    total *= np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return np.inf if x > _LARGEST_EXPONENT else 0.0 if x < 1 - _LARGEST_EXPONENT else total


@fusing_helper
def log(x: float) -> float:
    """With x = 2^k m and m near 1, it is k log 2 + 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_OF_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (s * s) + coefficient
    total = k * _LOG_2[0] + (k * _LOG_2[1] + s * total)
    return np.nan if not x >= 0 else -np.inf if x < _LEAST_NORMAL else x if x == np.inf else total
