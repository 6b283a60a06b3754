"""Compare the units of what a link joins. They are only compared, and never converted or multiplied."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from pbmor.errors import PbmorError
from pbmor.expressions.syntax import Tree

_SPELLINGS = str.maketrans(
    {"\u00b0": "deg", "\u00ba": "deg", "\u2103": "degC", "\u00b5": "u", "\u03bc": "u", "\u00b2": "2", "\u00b3": "3"}
    | {"\u03a9": "ohm", "\u2126": "ohm", "L": "l"}
)
_SYNONYMS = {"C": "degC", "oC": "degC", "Celsius": "degC", "F": "degF", "Ohm": "ohm", "J/s": "W", "sec": "s", "-": "1"}
_KELVIN = "K"
_CELSIUS = "degC"
_TEMPERATURES = {_KELVIN, _CELSIUS, "degF"}
_ADVICE = "convert one, as in 1000*x or x + 273.15, or write 1*x if they are the same"


class Quantity(NamedTuple):
    """Something whose unit is known, in words for a message."""

    label: str
    units: frozenset[str]  # a difference of two temperatures in degC may count as K too

    @classmethod
    def of(cls, name: str, unit: str) -> "Quantity | None":
        """Return None if no unit is declared."""
        plain = re.sub(r"[ *^.()\u00b7]", "", unit.translate(_SPELLINGS))
        return cls(f"{name} [{unit}]", frozenset([_SYNONYMS.get(plain, plain)])) if plain else None


def check_units(target: Quantity | None, tree: Tree, known: Mapping[str, Quantity | None]) -> None:
    """Raise an error if the tree adds or compares unlike units, or has another unit than its target."""
    source = quantity_of(tree, known)
    if source and target and source.units.isdisjoint(target.units):
        raise PbmorError(f"the units of {target.label} and {source.label} disagree: {_ADVICE}")


def quantity_of(tree: Tree, known: Mapping[str, Quantity | None]) -> Quantity | None:
    """Return None unless the unit follows without multiplying any."""
    if not isinstance(tree, tuple):
        return known.get(tree) if isinstance(tree, str) else None
    operands = [quantity_of(operand, known) for operand in tree[1:]]
    if tree[0] == "abs" or tree[:2] == ("*", -1.0):
        return operands[-1]
    if tree[0] not in ("+", "-", "min", "max"):
        return None
    left, right = operands
    if left and right:
        return _joined(tree[0], left, right)
    only = left or right
    may_be_converted = only and tree[0] in ("+", "-") and only.units <= _TEMPERATURES
    return None if may_be_converted else only


def _joined(operation: str, left: Quantity, right: Quantity) -> Quantity:
    units = left.units & right.units
    if operation == "-" and _CELSIUS in units:
        units |= {_KELVIN}
    if operation == "+" and left.units | right.units == {_KELVIN, _CELSIUS}:  # a rise above a temperature
        units |= {_CELSIUS}
    if not units:
        raise PbmorError(f"the units of {left.label} and {right.label} disagree: {_ADVICE}")
    return left._replace(units=units)
