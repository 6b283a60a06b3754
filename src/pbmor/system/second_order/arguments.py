"""From the matrices of  M q'' + D q' + K q = B u + f,  as a user gives them, to a system."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import dense
from pbmor.system.parameters import ParameterSpace
from pbmor.system.ports.named_inputs import names_for_coefficients, refuse_inputs, warn_of_hidden_inputs
from pbmor.system.ports.names import checked_names
from pbmor.system.second_order.mechanics import Mechanics, as_second_order
from pbmor.system.system import DECLARATIONS, System, named_matrices
from pbmor.system.tables import checked_tables
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import block, joined, placed
from pbmor.system.terms.laws import checked_laws
from pbmor.system.terms.shapes import Shaper, is_absent
from pbmor.system.terms.table import TERMS

_FIRST_ORDER = {term.name: term for term in TERMS}
# Each takes the shape of a first-order term. Those that set the sizes come first.
SECOND_ORDER_TERMS = (
    _FIRST_ORDER["A"]._replace(name="stiffness"),
    _FIRST_ORDER["A"]._replace(name="mass"),
    _FIRST_ORDER["A"]._replace(name="damping", default="0"),
    _FIRST_ORDER["B"],
    _FIRST_ORDER["C"]._replace(default="0"),
    _FIRST_ORDER["C"]._replace(name="C_velocity", default="0"),
    _FIRST_ORDER["N"]._replace(name="N_damping"),
    _FIRST_ORDER["N"]._replace(name="N_stiffness"),
    _FIRST_ORDER["D"],
    _FIRST_ORDER["f"],
    _FIRST_ORDER["x0"],
    _FIRST_ORDER["x0"]._replace(name="v0"),
)


def second_order_system(given: Mapping[str, object], **declared: Any) -> System:
    """See `pbmor.models.second_order`."""
    for name in declared.keys() - {*DECLARATIONS, "pointwise"}:
        known = [*(term.name for term in SECOND_ORDER_TERMS), "pointwise", *DECLARATIONS]
        raise PbmorError(f"a second-order system has no '{name}'; its arguments are {', '.join(known)}")
    space = ParameterSpace(declared.get("parameters"))
    labels = checked_names(declared.get("input_names"), None, "input_names") or ()
    scalars = names_for_coefficients(space, labels, checked_tables(declared.get("tables")))
    terms = _checked(dict(given), scalars, len(labels))
    for name in ("mass", "x0", "v0"):
        refuse_inputs(name, terms[name], space)
    mechanics = Mechanics(**{name: terms[name] for name in Mechanics._fields if name in terms})
    if not mechanics.mass.terms:
        raise PbmorError("mass is zero, which leaves a first-order system: give it to BilinearSystem")
    if any(term.matrix[:, mechanics.is_static()].any() for term in terms["C_velocity"].terms):
        raise PbmorError("C_velocity reads a coordinate that has neither mass nor damping, whose position may jump")
    n, inputs = terms["B"].shape
    declared["pointwise"] = checked_laws(declared.get("pointwise"), 2 * n, scalars, is_mechanical=True)
    system = System.of(
        **mechanics.square_terms(),
        B=placed(terms["B"], (2 * n, inputs), row=n),
        C=joined([[terms["C"], terms["C_velocity"]]]),
        D=terms["D"],
        f=placed(terms["f"], (2 * n, 1), row=n),
        x0=joined([[terms["x0"]], [terms["v0"]]]),
        **declared,
    )
    warn_of_hidden_inputs(named_matrices(system), space, labels)
    return as_second_order(system)


def _checked(given: dict[str, object], parameters: Collection[str], inputs: int) -> dict[str, Any]:
    for term in SECOND_ORDER_TERMS:
        if term.default is None and given.get(term.name) is None and not (term.name == "B" and inputs):
            raise PbmorError(f"a second-order system needs {term.name}")
    if is_absent(given.get("C")) and is_absent(given.get("C_velocity")):
        raise PbmorError("a second-order system needs C, C_velocity or both")
    given["stiffness"] = stiffness = AffineMatrix.of(given["stiffness"], "stiffness", parameters)
    shaper = Shaper(stiffness, "stiffness", parameters)
    given["B"] = shaper.B_or_zeros(given.get("B"), inputs)
    if given.get("x0") is not None and given.get("v0") is None:
        x0 = AffineMatrix.of(given["x0"], "x0", parameters)
        if np.prod(x0.shape) == 2 * shaper.order:  # the whole state
            x0 = x0.transformed(lambda M: dense(M).reshape(-1, 1))
            given["x0"] = block(x0, slice(shaper.order))
            given["v0"] = block(x0, slice(shaper.order, None))
    # A term that is left out takes its size from the others.
    in_order = sorted(SECOND_ORDER_TERMS, key=lambda term: is_absent(given.get(term.name)))
    return {term.name: shaper.checked(term, given.get(term.name)) for term in in_order}
