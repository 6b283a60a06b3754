"""The form of the full model that methods work on, and that is projected."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from pbmor.analysis.rates import state_rates
from pbmor.analysis.scaling import well_scaled
from pbmor.expressions.coefficient import Coefficient
from pbmor.system.affine import Term
from pbmor.system.matrices import Matrices
from pbmor.system.system import System

_FIRMEST_HOLD = 1e8  # times the mesh's own fastest rate. The outputs then change by about its inverse

_softened: WeakKeyDictionary[System, System | None] = WeakKeyDictionary()


def working_model(fom: System) -> System:
    """In good units, and with any penalty no firmer than a reduced model can hold."""
    if fom not in _softened:
        _softened[fom] = _with_softer_penalties(fom)
    return well_scaled(_softened[fom] or fom, for_projection=True)


def _with_softer_penalties(fom: System) -> System | None:
    """A state that is held by a penalty follows its boundary value at a rate of 1e30, say. More mass slows that down.

    Such a state is told from a truly fast one by its exchange with its neighbours, which is as slow as theirs.
    """
    at = Matrices(fom, fom.parameters.generic_point())
    mass, stiffness = at.E.diagonal(), np.abs(at.A.diagonal())
    if not mass.all():
        return None
    own = stiffness / np.abs(mass)
    exchange = state_rates(at, with_own=False).max()
    firmest = _FIRMEST_HOLD * max(exchange, 1 / (fom.time_scale or np.inf))
    is_coupled = np.diff(sp.csr_array(abs(at.E) + abs(at.A)).indptr) > 1
    is_held = is_coupled & (own > 10 * firmest)
    rest = own[own <= 10 * firmest]
    if not is_held.any() or not rest.size or rest.max() > 100 * exchange:
        return None
    added = sp.diags_array(np.where(is_held, np.sign(mass) * stiffness / firmest, 0.0), format="csr")
    terms = list(fom.E.terms)
    if terms and not terms[0].coefficient.parameters:
        constant = terms[0].coefficient.at({})
        terms[0] = terms[0]._replace(matrix=terms[0].matrix + added / constant)
    else:
        terms.append(Term(Coefficient("1", ()), added))
    return fom.replaced(E=replace(fom.E, terms=tuple(terms)))
