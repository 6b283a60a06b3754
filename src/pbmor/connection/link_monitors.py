"""Watch the links that drive reduced parts, which hold only within the ranges that they were reduced for."""

from collections.abc import Collection

import numpy as np

from pbmor.connection.assembly import Assembly
from pbmor.connection.entries import Entries
from pbmor.connection.parts import INPUT, Part, Parts
from pbmor.connection.point_groups import PointGroups
from pbmor.errors import warn
from pbmor.system.monitors import Monitor, link_warning

_Ranges = tuple[np.ndarray, tuple[str, ...]]  # of the shape (points, 2), and the input of each point


def link_monitors(assembly: Assembly, parts: Parts, scalars: Collection[str]) -> tuple[Monitor, ...]:
    """Return the monitors of the links, and those within the parts. A constant is judged at once."""
    groups: PointGroups[_Ranges] = PointGroups()
    for part in parts.by_name.values():
        _add_inputs(groups, assembly, part)
        for monitor in part.system.monitors:
            of = {name: Entries.of(Q) for name, Q in monitor.of.items()}
            tree, own = assembly.at_points(part, monitor.expression, of)
            points = len(monitor.labels)
            labels = tuple(f"{part.name}.{label}" for label in monitor.labels)
            groups.add(tree, assembly.equations.readers(tree, own, points), points, (monitor.bounds, labels))
    monitors = []
    for expression, arguments, readers, _, members in groups.groups(assembly.equations.order, scalars):
        bounds = np.vstack([own_bounds for _, (own_bounds, _) in members])
        labels = tuple(label for _, (_, own_labels) in members for label in own_labels)
        monitor = Monitor(expression, arguments, readers, bounds, labels)
        if expression.parameters:
            monitors.append(monitor)
        elif excess := monitor.excess(np.full((2, len(labels)), expression.tree)):
            warn(link_warning([excess]))
    return tuple(monitors)


def _add_inputs(groups: PointGroups[_Ranges], assembly: Assembly, part: Part) -> None:
    if not part.system.is_reduced or part.system.input_range is None:
        return
    for port, bounds in zip(part.ports(INPUT), part.system.input_range, strict=True):
        signal = assembly.resolved[port.symbol]
        groups.add(signal, assembly.equations.readers(signal, {}, 1), 1, (bounds[None], (str(port),)))
