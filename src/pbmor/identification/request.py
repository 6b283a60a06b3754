"""The options of `pbmor.identify`, checked."""

from typing import Any, NamedTuple

from pbmor.checks import positive_number, truth_value, whole_number
from pbmor.errors import PbmorError
from pbmor.identification.order_search import MAX_ORDER
from pbmor.identification.responses import Responses
from pbmor.system.parameters import ParameterSpace, Points, PointsLike
from pbmor.system.polynomials import checked_sample_points

_ROWS_PER_STATE = 3


class Request(NamedTuple):
    """What the user has asked for."""

    tolerance: float | None
    order: int | None
    is_passive: bool
    space: ParameterSpace
    points: Points | None


def checked_request(
    responses: Responses, tolerance: Any, order: Any, passive: Any, points: PointsLike, parameters: Any
) -> Request:
    """Return those options as a request."""
    count, rows, outputs, inputs = responses.rows.shape
    if tolerance is not None and order is not None:
        raise PbmorError("give a tolerance or an order, but not both")
    if tolerance is not None and positive_number(tolerance, "tolerance") >= 1:
        raise PbmorError(f"the tolerance is a relative error and must be below 1, not {tolerance:g}")
    most = min(MAX_ORDER, rows // _ROWS_PER_STATE)
    if order is not None and whole_number(order, "order") > most:
        raise PbmorError(f"the order must be at most {most} for these samples, not {order}")
    if truth_value(passive, "passive") and outputs != inputs:
        raise PbmorError(
            f"passive ports need an output for each input, but there are {outputs} and {inputs}: "
            "keep only the outputs at the inputs' own places, or fit without `passive`"
        )
    if points is None and parameters:
        raise PbmorError("parameters need points, at which the responses were taken")
    space = ParameterSpace(parameters)
    checked = None if points is None else checked_sample_points(points, space, count, "sets of responses")
    return Request(tolerance, order, bool(passive), space, checked)
