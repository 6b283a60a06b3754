"""A PI controller as a system."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.checks import real_numbers
from pbmor.errors import PbmorError
from pbmor.expressions.syntax import evaluate, names_in, parse
from pbmor.system.parameters import ParameterSpace, RangeLike
from pbmor.system.system import System


def pi_system(
    gain: float | str,
    integral_time: float | str,
    limits: Any = None,
    start: float | None = None,
    parameters: Mapping[str, RangeLike] | None = None,
) -> System:
    """See `pbmor.models.pi_controller`."""
    space = ParameterSpace(parameters)
    K, _ = _setting(gain, "gain", space)
    T, times = _setting(integral_time, "integral_time", space)
    if not (times > 0).all():
        raise PbmorError(f"integral_time must be positive, not {times.min():g}")
    low, high = _limits(limits)
    integral = float(np.clip(0, low, high)) if start is None else _number(start, "start")
    declared: dict[str, Any] = {"parameters": space, "input_names": ["error"], "output_names": ["command"]}
    if np.isinf([low, high]).all():
        return System.of(A=0, B={f"{K} / {T}": 1}, C=1, D={K: 1}, x0=integral, **declared)
    command = f"{K} * error + integral"
    command = f"max({command}, {low!r})" if np.isfinite(low) else command
    command = f"min({command}, {high!r})" if np.isfinite(high) else command
    return System.of(
        E=np.diag([1, 0]),
        A={f"1 / {T}": [[-1, 1], [0, 0]], "1": np.diag([0, -1])},
        C=[0, 1],
        x0=[integral, np.clip(integral, low, high)],
        pointwise=[{"law": command, "of": {"integral": [1, 0]}, "into": [0, 1]}],
        **declared,
    )


def _setting(given: object, name: str, space: ParameterSpace) -> tuple[str, np.ndarray]:
    """Return a number or an expression in the parameters as text in brackets, and its values across their ranges."""
    text = given if isinstance(given, str) else repr(_number(given, name))
    try:
        tree = parse(text, space)
    except PbmorError as error:
        raise PbmorError(f"{name}: {error}") from None
    values = evaluate(tree, space.columns(space.corners_and_centre())) if names_in(tree) else tree
    return f"({text})", np.ravel(values)


def _number(given: object, name: str) -> float:
    value = real_numbers(given, name)
    if value.ndim or not np.isfinite(value):
        raise PbmorError(f"{name} must be a finite number, not {given!r:.80}")
    return float(value)


def _limits(given: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if given is None else given
        ends = float(-np.inf if low is None else low), float(np.inf if high is None else high)
        if ends[0] < ends[1]:
            return ends
    except (TypeError, ValueError):
        pass
    raise PbmorError(f"limits must be (low, high), with None for no limit, not {given!r:.80}")
