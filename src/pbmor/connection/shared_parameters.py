"""The parameters of a connection. Parts share them by name, unless a link sets one for a single part."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from pbmor.connection.parts import PARAMETER, Parts, Port
from pbmor.errors import PbmorError, warn
from pbmor.expressions.syntax import Tree, evaluate, names_in
from pbmor.system.parameters import ParameterSpace, Range

_ROUNDING = 1e-9


def shared_parameters(
    parts: Parts, links: Mapping[Port, Tree], own: ParameterSpace, named: Collection[str]
) -> ParameterSpace:
    """Return those that a part still takes or a link has `named`, and then the connection's own.

    A shared one has the range that all its parts have in common, unless the connection declares it too.
    """
    ports = parts.ports(PARAMETER)
    free = {port.name for port in ports if port not in links}
    sharing: dict[str, list[Port]] = defaultdict(list)
    for port in ports:
        if port not in links or (port.name in named and port.name not in free):
            sharing[port.name].append(port)
    ranges = {name: own[name] if name in own else _common_range(each) for name, each in sharing.items()}
    space = ParameterSpace(ranges | dict(own))
    _check_values(space, {port: links.get(port, port.name) for port in ports})
    return space


def _range_of(port: Port) -> Range:
    return port.part.system.parameters[port.name]


def _common_range(ports: list[Port]) -> Range:
    highest_low = max(ports, key=lambda port: _range_of(port).low)
    lowest_high = min(ports, key=lambda port: _range_of(port).high)
    low = _range_of(highest_low).low
    high = _range_of(lowest_high).high
    if low > high:
        raise PbmorError(
            f"parts share parameters by name, but {highest_low} starts at {low:g} and {lowest_high} ends at {high:g}: "
            "if they are not the same, set one by a link, to a number or to a new parameter"
        )
    return Range(low, high, _range_of(ports[0]).scale)


@np.errstate(all="ignore")
def _check_values(space: ParameterSpace, settings: Mapping[Port, Tree]) -> None:
    """Warn once for each name whose value can leave its part's range."""
    samples = space.columns(space.corners_and_centre())
    warned = set()
    for port, tree in settings.items():
        if not names_in(tree) <= space.keys():
            raise PbmorError(f"the link '{port}': a parameter is fixed during a run, so only parameters can set it")
        values = np.ravel(evaluate(tree, samples))
        if not np.isfinite(values).all():
            raise PbmorError(f"the link '{port}': its value is not finite")
        low, high, _ = _range_of(port)
        outside = values[(values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))]
        if outside.size and port.name not in warned:
            warned.add(port.name)
            warn(f"parameter {port} = {outside[0]:g} lies outside its range [{low:g}, {high:g}]")
