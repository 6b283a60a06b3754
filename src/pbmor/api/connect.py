"""`pbmor.connect`."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from pbmor.api.holder import held_by
from pbmor.api.system import BilinearSystem, as_public
from pbmor.connection.connected import connected
from pbmor.connection.wiring import Model, Wiring
from pbmor.errors import PbmorError
from pbmor.progress.tasks import long_task
from pbmor.system.parameters import RangeLike


def connect(
    parts: Mapping[str, BilinearSystem | Sequence[BilinearSystem]],
    links: Mapping[str, str | float],
    inputs: Mapping[str, ArrayLike | None] | Sequence[str] | None = None,
    outputs: Mapping[str, str] | Sequence[str] | None = None,
    parameters: Mapping[str, RangeLike] | None = None,
    *,
    tables: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
    time_scale: float | tuple[float, float] | None = None,
) -> BilinearSystem:
    """One system from several, whose inputs are set by expressions in their outputs.

    An expression may name the parts' outputs, as ``motor.winding``, and the connection's inputs, outputs, parameters
    and tables. Ports without names are u1, u2, ... and y1, y2, ..., and a port called "cell 0" is ``cell_0``.
    Linear links become matrices, and the others pointwise laws. docs/connecting.md has a worked example.

    Parameters
    ----------
    parts : dict
        Maps each name to a model: full, reduced, or a connection itself. A list of models gives the copies
        ``cell[0]``, ``cell[1]``, ..., and ``cell[-1]`` is the last.
    links : dict
        Maps every input of every part to an expression or a number, as in ``{"tank.heat": "G*(motor.T - tank.T)"}``.
        A key may also be one part's parameter, which is then set to a number or to an expression in parameters.
        A key with a counter holds for each copy, as in ``{"plate[k].inlet": "plate[k-1].outlet"}``, and a key for a
        single copy overrides it. ``cell[:].T`` lists all copies, for max, min, sum and mean.
    inputs : dict or sequence of str
        The connection's own, each with its range, as in ``{"demand [A]": (-250, 250)}``; or only their names.
    outputs : dict or sequence of str, optional
        Maps each name to an expression, as in ``{"hottest [degC]": "max(cell[:].T)"}``. ``{"T": "cell[:].T"}`` gives
        the outputs T[0], T[1], ... A list names outputs of parts. By default they are those of all parts.
    parameters : dict, optional
        New ones, with their ranges. The parts' own come first. Those are shared by name, within their common range.
    tables : dict, optional
        As for `BilinearSystem`.
    time_scale : float or (shortest, longest), optional
        As for `BilinearSystem`. By default the longest of the parts'.

    Returns
    -------
    BilinearSystem
        Its states are those of the parts in their order, and ``provenance["parts"]`` holds the slice of each as
        ``[start, stop]``. Some signals follow as states without mass: nonlinear outputs, and links that would fill
        the matrices. If every reduced part has an error estimate, so has the connection.

    Raises
    ------
    PbmorError
        If an input is left open, a name is unknown, units disagree, or a loop without any mass is nonlinear.

    Warns
    -----
    PbmorWarning
        If a link sets a part outside its range. For a link that varies, the warning comes from the run.

    Examples
    --------
    A heater that is held at its setpoint, as far as its 100 W allow:

    >>> import pbmor
    >>> body = pbmor.BilinearSystem(E=50, A=-2, B=1, C=1, input_names=["heat [W]"], output_names=["rise [K]"])
    >>> loop = pbmor.connect(
    ...     parts={"body": body, "pi": pbmor.models.pi_controller(10, 25, limits=(0, 100))},
    ...     links={"body.heat": "pi.command", "pi.error": "setpoint - body.rise"},
    ...     inputs={"setpoint [K]": (0, 80)},
    ...     outputs=["body.rise"],
    ... )
    >>> loop.simulate([30], [600]).round(2), loop.simulate([80], [600]).round(2)
    (array([[30.]]), array([[50.]]))
    """
    if not isinstance(parts, Mapping) or not parts:
        raise PbmorError("parts must map each name to a model, as in {'motor': motor, 'tank': tank}")
    wiring = Wiring(
        parts={name: _held(name, part) for name, part in parts.items()},
        links=links,
        inputs=inputs,
        outputs=outputs,
        parameters=parameters,
        tables=tables,
        time_scale=time_scale,
    )
    with long_task("connect", "reading the links"):
        return as_public(connected(wiring))


def _held(name: str, part: object) -> Model | list[Model]:
    try:
        return [held_by(copy) for copy in part] if isinstance(part, list | tuple) and part else held_by(part)
    except PbmorError as error:
        raise PbmorError(f"the part {name!r:.80}: {error}") from None
