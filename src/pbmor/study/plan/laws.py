"""Parameters that follow a normal or log-normal law, cut off at the ends of their range."""

import numpy as np

from pbmor.errors import PbmorError
from pbmor.study.config.schema import Law
from pbmor.system.parameters import Range


def check_law(law: Law, bounds: Range) -> None:
    if not bounds.low <= law.mean <= bounds.high or bounds.low == bounds.high:
        raise PbmorError(f"the mean {law.mean:g} does not lie within the range [{bounds.low:g}, {bounds.high:g}]")
    if law.law == "lognormal" and law.mean <= 0:
        raise PbmorError("a log-normal law needs a positive mean")


def values_at_shares(law: Law, bounds: Range, shares: np.ndarray) -> np.ndarray:
    """The values below which those shares of the law lie."""
    from scipy.stats import truncnorm

    ends = np.array([bounds.low, bounds.high])
    centre = law.mean
    width = law.deviation
    if law.law == "lognormal":
        width = np.sqrt(np.log1p((law.deviation / law.mean) ** 2))
        centre = np.log(law.mean) - width**2 / 2
        with np.errstate(divide="ignore"):
            ends = np.log(np.maximum(ends, 0))
    values = truncnorm.ppf(shares, *(ends - centre) / width, loc=centre, scale=width)
    return np.clip(np.exp(values) if law.law == "lognormal" else values, bounds.low, bounds.high)
