"""What a sample costs, counted from the sizes of the models and the inputs. That is right within a factor of about ten.

Nothing is timed, so the same config always gives the same jobs.
"""

from collections.abc import Collection, Sequence

from pbmor.inputs.forcing import Forcing
from pbmor.study.plan.layout import ReductionPlan, SampleCost
from pbmor.study.plan.outline import Outline

_STEPS = 40  # of a run under smooth inputs, in all its passes
_STEPS_PER_PIECE = 6  # further ones, for each piece of the inputs
_NONLINEAR = 5  # times the work of a linear model of that size
_LEAST_ORDER = 12  # of a reduction that names none,
_ORDER_PER_PORT = 2  # and so much more for each input and output
_RICHER = 2  # the reference's order over that of the reductions
# Seconds on one core of a recent processor.
_PER_DENSE_OPERATION = 6e-11
_PER_ENTRY = 2e-9  # of the full model's matrices, in one step
_PER_FACTOR_BYTE = 1e-9  # likewise, of its factors
_PER_OUTPUT_VALUE = 4e-8  # for the errors and the statistics
_SOLVES = 32  # dense operations for each entry of a reduced matrix in one step, besides its factorisation


def sample_cost(
    fom: Outline,
    forcings: Sequence[Forcing],
    reductions: Collection[ReductionPlan],
    *,
    has_reference: bool,
) -> SampleCost:
    """A sample is a run under each forcing."""
    size = fom.size
    steps = sum(_STEPS + _STEPS_PER_PIECE * forcing.pieces for forcing in forcings)
    steps *= _NONLINEAR if fom.has_laws or fom.is_quadratic else 1
    values = fom.outputs * sum(len(forcing.times) for forcing in forcings)
    operations = _operations(fom, reductions, has_reference=has_reference)
    return SampleCost(
        reduced=steps * operations * _PER_DENSE_OPERATION + values * _PER_OUTPUT_VALUE,
        full=steps * (size.entries * _PER_ENTRY + size.factor_bytes * _PER_FACTOR_BYTE) + values * _PER_OUTPUT_VALUE,
    )


def _operations(fom: Outline, reductions: Collection[ReductionPlan], *, has_reference: bool) -> float:
    """Return those of one step of the dearest reduced model. In a connection, each part takes its own."""
    if fom.parts:
        parts = fom.parts.values()
        return sum(one.copies * _operations(one.outline, reductions, has_reference=has_reference) for one in parts)
    likely_order = _LEAST_ORDER + _ORDER_PER_PORT * (fom.inputs + fom.outputs)
    order = max(one.options.get("order") or likely_order for one in reductions)
    orders = [min(r, fom.size.order) for r in ([order, _RICHER * order] if has_reference else [order])]
    return sum(r**2 * (r / 3 + _SOLVES) for r in orders)
