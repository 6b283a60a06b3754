"""A controller to connect to a plant."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from collections.abc import Mapping

from pbmor.api.system import BilinearSystem, as_public
from pbmor.connection.controllers import pi_system
from pbmor.system.parameters import RangeLike


def pi_controller(
    gain: float | str,
    integral_time: float | str,
    limits: tuple[float | None, float | None] | None = None,
    *,
    start: float | None = None,
    parameters: Mapping[str, RangeLike] | None = None,
) -> BilinearSystem:
    """A PI controller with limits, whose integral does not wind up.

    ::

        command = min(max(gain error + integral, low), high),      integral_time integral' = command - integral

    Between the limits, the integral grows by gain / integral_time times the error. At a limit it tends to that limit,
    so the command leaves the limit as soon as the error changes its sign. That is back-calculation, with the integral
    time as the tracking time.

    Parameters
    ----------
    gain : float or str
        A number, or an expression in the `parameters`.
    integral_time : float or str
        Likewise. In that time, a constant error adds as much again to the command as it has at once.
    limits : (low, high), optional
        Of the command. Either may be None. Without any, the controller is linear.
    start : float, optional
        The integral at t = 0. By default the command nearest to zero.
    parameters : dict, optional
        As for `BilinearSystem`. Through them the settings can be fitted or swept.

    Returns
    -------
    BilinearSystem
        Its input is ``error``, and its output ``command``. With limits, the command is a second state, without mass.

    References
    ----------
    K. J. Astrom and T. Hagglund, "Advanced PID Control", ISA (2006).

    Examples
    --------
    After a long time at its upper limit, it answers at once:

    >>> import pbmor
    >>> controller = pbmor.models.pi_controller(gain=2, integral_time=10, limits=(0, 1))
    >>> controller.simulate(["1 - 1.1*step(t - 500)"], [499, 500]).round(3)
    array([[1. ],
           [0.8]])
    """
    return as_public(pi_system(gain, integral_time, limits, start, parameters))
