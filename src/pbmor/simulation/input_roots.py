"""Roots of inputs in pointwise laws, such as flow**0.8. The polynomial that stands for an input may dip below zero."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import Operation, Tree, evaluate, names_in, parts_of, rewritten
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.polynomials import nodes
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System

_DIP = 1e-6  # of its largest value: a radicand that is further below zero has left the domain


def with_clipped_radicands(system: System) -> System:
    """Return the system in which such a radicand counts as at least zero."""

    def clipped(operation: Operation) -> Tree:
        if not _is_root(operation, system.law_inputs):
            return operation
        return (operation[0], ("max", operation[1], 0.0), *operation[2:])

    if not _radicands(system):
        return system
    laws = [
        replace(law, expression=Coefficient.of_tree(rewritten(law.expression.tree, clipped)))
        for law in system.pointwise
    ]
    return system.replaced(pointwise=laws)


@np.errstate(all="ignore")
def is_in_domain(system: System, forcing: Forcing) -> bool:
    """Return whether no such radicand is below zero by more than a dip."""
    radicands = _radicands(system)
    if not radicands:
        return True
    least, largest = np.zeros((2, len(radicands)))
    for window in forcing.windows():
        t = np.r_[nodes(window.edges[:-1], window.edges[1:]), [window.edges[:-1], window.edges[1:]]]
        inputs = dict(zip(bare_names(system.input_names), window.anywhere(t, range(system.inputs)), strict=True))
        values = [evaluate(radicand, inputs) for radicand in radicands]
        least = np.minimum(least, [one.min() for one in values])
        largest = np.maximum(largest, [np.abs(one).max() for one in values])
    return bool((least >= -_DIP * largest).all())


def _radicands(system: System) -> list[Tree]:
    parts = (part for law in system.pointwise if system.law_inputs for part in parts_of(law.expression.tree))
    return [part[1] for part in parts if _is_root(part, system.law_inputs)]


def _is_root(operation: Operation, inputs: Collection[str]) -> bool:
    match operation:
        case ("**", _, float(exponent)) if exponent.is_integer():
            return False
        case ("sqrt", base) | ("**", base, _):
            return bool(names_in(base)) and names_in(base) <= set(inputs)
    return False
