"""The steps of `midpoint` for a system of any size and storage."""

from weakref import WeakKeyDictionary

import numpy as np

from pbmor.compile import call
from pbmor.simulation.cases import Cases
from pbmor.simulation.kernels.lanes import LANES
from pbmor.simulation.kernels.midpoint import march_sparse
from pbmor.simulation.midpoint import MIDDLES, STEPS, Run, Schedule, Stacked, used_columns, workspace
from pbmor.simulation.pencil import MAX_DENSE, Layout, lay_out
from pbmor.system.matrices import Matrices, has_costly_solves
from pbmor.system.parameters import Points
from pbmor.system.system import System
from pbmor.threads import checkpoint

_PRODUCTS_PER_CALL = 2e8  # the order cubed times the trials and the steps: some tenths of a second

_layouts: WeakKeyDictionary[System, Layout | None] = WeakKeyDictionary()


def stepped_outputs(system: System, cases: Cases) -> np.ndarray:
    """In the middle of each step, shape (cases, STEPS, outputs). The forcings' times must be evenly spaced from 0."""
    forcings = [cases.forcings[which] for which in cases.which]
    horizons = np.array([forcing.times[-1] for forcing in forcings])
    u = np.array([one.values[np.round(MIDDLES * (len(one.times) - 1)).astype(int)] for one in forcings])
    rows = np.resize(np.arange(cases.size), -(-cases.size // LANES) * LANES)
    with np.errstate(all="ignore"):
        outputs = _in_lanes(system, cases.points[rows], horizons[rows], u[rows])[: cases.size]
        for row in np.flatnonzero(~np.isfinite(outputs).all(axis=(1, 2))):
            outputs[row] = _one_trial(Matrices(system, cases.points[row]), horizons[row], u[row])
    return outputs + u @ system.D.at_points(system.parameters.columns(cases.points), cases.size).mT


def _in_lanes(system: System, points: Points, horizons: np.ndarray, u: np.ndarray) -> np.ndarray:
    """NaN for the trials that no kernel takes, or that need pivoting."""
    outputs = np.full((len(u), STEPS, system.outputs), np.nan)
    layout = _sparse_layout(system)
    is_dense = not system.A.sparse and system.order <= MAX_DENSE
    if not (system.B.terms and system.C.terms and (layout or is_dense)):
        return outputs
    used = used_columns(system)
    schedule = Schedule.of(system, used, points, horizons, u)
    at_once = LANES * max(1, int(is_dense * _PRODUCTS_PER_CALL / (STEPS * system.order**3)))
    for rows in (slice(first, first + at_once) for first in range(0, len(u), at_once)):
        some = schedule.take(rows)
        outputs[rows] = _sparse_vector(system, layout, some) if layout else Run(Stacked.of(system, used), some).outputs
    return outputs


def _sparse_layout(system: System) -> Layout | None:
    """Lanes pay where the inputs in N ask for a factorisation at every step."""
    if system not in _layouts:
        pays = system.A.sparse and system.bilinear_inputs and not has_costly_solves(system)
        layout = lay_out(system) if pays else None
        _layouts[system] = layout if layout and not layout.pencil.is_dense else None
    return _layouts[system]


def _sparse_vector(system: System, layout: Layout, schedule: Schedule) -> np.ndarray:
    B = np.hstack([term.matrix for term in system.B.terms])[:, used_columns(system)]
    states = schedule.B @ layout.columns(B)
    work = workspace(system.order, slots=int(layout.pencil.diagonal[-1]), terms=len(layout.terms))
    call(march_sparse, layout.pencil, schedule.pencil, states, work)
    by_term = np.array([states @ layout.rows(term.matrix).T for term in system.C.terms])
    return np.einsum("kt,tkso->kso", schedule.C, by_term)


def _one_trial(at: Matrices, horizon: float, u: np.ndarray) -> np.ndarray:
    """With pivoting. It factorises anew only when an input in N changes."""
    sigma = 2 * STEPS / horizon
    couplings = u[:, list(at.system.bilinear_inputs)]
    x, outputs = np.zeros(at.system.order), []
    for step in range(STEPS):
        checkpoint()
        if step == 0 or (couplings[step] != couplings[step - 1]).any():
            solver = at.factorize(sigma, u[step])
        z = solver.solve(sigma * (at.E @ x) + at.B @ u[step])
        x = 2 * z - x
        outputs.append(at.C @ z)
    return np.array(outputs)
