"""About how many seconds each way of stepping takes. They are counted and never timed, so that results repeat."""

import math
from typing import NamedTuple

from pbmor.simulation.integrators.propagator.ladder import TAYLOR_TERMS
from pbmor.simulation.kernels.propagate import padded

# For one multiplication within a product of that kind.
_MATRIX_PRODUCT = 1 / 2e10
_VECTOR_PRODUCT = 1 / 1.1e10
_ENTRY = 2e-9  # for NumPy to work on one number
# To start one.
_KERNEL_PRODUCT = 2e-8
_NUMPY_PRODUCT = 3e-6
PER_STRETCH = 4e-4  # of steps that share a ladder
_LEAST_TERMS = 7  # of a series
_TERMS_PER_REACH = 3  # and so many more for each unit of the fastest rate times its time


class Sizes(NamedTuple):
    order: int
    outputs: int
    coupled: int  # inputs in N
    columns: int  # the coefficients of the inputs in B


def of_ladder(sizes: Sizes, rungs: int, terms: int = 1) -> float:
    """Return the seconds to compute so many rungs, each a polynomial with so many terms."""
    entries = terms * sizes.order * (sizes.order + sizes.columns)
    products = rungs + TAYLOR_TERMS * (1 if terms == 1 else 2)
    multiplications = entries * (products * sizes.order + 3 * rungs * (terms - 1))
    return multiplications * _MATRIX_PRODUCT + products * (3 * entries * _ENTRY + 10 * _NUMPY_PRODUCT)


def of_table_step(sizes: Sizes, terms: int = 1) -> float:
    """Return the seconds for one step by a polynomial with so many terms, with its crude run."""
    multiplications = terms * (sizes.order + sizes.columns / 2) * padded(sizes.order) + sizes.order * sizes.outputs
    return _KERNEL_PRODUCT + multiplications * _VECTOR_PRODUCT


def of_series(sizes: Sizes, steps: float, reach: float) -> float:
    """Return the seconds for so many steps by their series, whose lengths add up to `reach` over the fastest rate."""
    terms = _LEAST_TERMS * steps + _TERMS_PER_REACH * reach
    return terms * (_KERNEL_PRODUCT + (1 + sizes.coupled) * sizes.order * padded(sizes.order) * _VECTOR_PRODUCT)


def of_block_step(sizes: Sizes, steps: int) -> float:
    """Return the seconds for one of so many equal steps."""
    order, outputs, _, columns = sizes
    length = block_length(order, columns, outputs, steps)
    multiplications = order * (columns + outputs) + length * columns * outputs
    return multiplications * _MATRIX_PRODUCT + (10 + 5 * (columns + outputs)) * _ENTRY + _between_blocks(order) / length


def _between_blocks(order: int) -> float:
    """The first states of the blocks follow from each other in about ten rounds."""
    return 10 * order * (order * _MATRIX_PRODUCT + 2 * _ENTRY)


def block_length(order: int, columns: int, outputs: int, steps: int) -> float:
    """Return the length at which the work from block to block balances that within the blocks."""
    within = max(columns, 1) * outputs * _MATRIX_PRODUCT
    return max(1, min(math.sqrt(_between_blocks(order) / within), math.sqrt(steps) / 2))
