"""Which outputs have columns of their own in the sweep table."""

from collections.abc import Sequence
from typing import NamedTuple

from pbmor.study.plan.limits import Bound

LISTED_OUTPUTS = 32  # with more, no output has a column for its error
_VALUED_OUTPUTS = 256  # with more, only limited ones have columns for their values
VALUES = ("max", "min", "final")


class OutputColumns(NamedTuple):
    """Places among the outputs."""

    with_error: list[int]
    with_values: list[int]

    @classmethod
    def of(cls, outputs: int, bounds: Sequence[Bound]) -> "OutputColumns":
        """Choose them among so many outputs. The error of a single output is the joint one."""
        everything = list(range(outputs))
        limited = sorted({k for bound in bounds for k in bound.outputs})
        return cls(
            with_error=everything if 1 < outputs <= LISTED_OUTPUTS else [],
            with_values=everything if outputs <= _VALUED_OUTPUTS else limited[:_VALUED_OUTPUTS],
        )
