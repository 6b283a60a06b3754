"""The linear part at one parameter point, for SciPy or python-control."""

from typing import Any

import numpy as np
import scipy.linalg as la

from pbmor.checks import positive_number
from pbmor.errors import PbmorError
from pbmor.forms.constraints.semi_explicit import differential_order
from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import dense
from pbmor.linalg.solvers import factorize
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.ports.names import name_and_unit

MAX_ORDER = 5000  # both libraries' matrices are dense


def state_space(at: Matrices, library: str, step: float | None) -> Any:
    """With a step, the model is in discrete time, and its inputs are held between the samples."""
    system = at.system
    point = at.point
    step = None if step is None else positive_number(step, "step")
    if library not in ("scipy", "control"):
        raise PbmorError(f"library is 'scipy' or 'control', not {library!r:.80}")
    if system.order > MAX_ORDER:
        raise PbmorError(f"the model has {system.order:,} states; the limit is {MAX_ORDER:,}: reduce it first")
    matrices = _explicit(Matrices(prepare(system, Purpose.CONSTRAINTS).system, point))
    if step:
        matrices[:2] = _sampled(matrices[0], matrices[1], step)
    if library == "scipy":
        from scipy.signal import StateSpace

        return StateSpace(*matrices, dt=step) if step else StateSpace(*matrices)
    try:
        import control
    except ImportError:
        raise PbmorError("python-control is not installed: pip install control") from None
    return control.ss(*matrices, step or 0, inputs=_signals(system.input_names), outputs=_signals(system.output_names))


def _explicit(at: Matrices) -> list[np.ndarray]:
    """A, B, C and D, from a system in semi-explicit form."""
    n = at.system.order
    own = differential_order(at.system)
    whole = np.block([[dense(at.A), at.B], [at.C, at.D]])
    if own < n:
        algebraic = np.arange(own, n)
        solver = factorize(whole[own:n, own:n], f"the block of A that belongs to the constraints ({at.describe()})")
        whole = whole - whole[:, algebraic] @ solver.solve(whole[algebraic])
        whole = np.delete(np.delete(whole, algebraic, axis=0), algebraic, axis=1)
    if own:
        whole[:own] = factorize(dense(at.E)[:own, :own], f"E ({at.describe()})").solve(whole[:own])
    return [whole[:own, :own], whole[:own, own:], whole[own:, :own], whole[own:, own:]]


def _sampled(A: np.ndarray, B: np.ndarray, step: float) -> list[np.ndarray]:
    """Return A and B under a zero-order hold. Balancing keeps uneven units from costing digits."""
    n = len(A)
    whole = step * np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0)))
    balanced, (units, _) = la.matrix_balance(whole, permute=False, separate=True)
    with np.errstate(all="ignore"):
        moved = (units[:, None] * la.expm(balanced) / units)[:n]
    if not np.isfinite(moved).all():
        raise PbmorError(f"the model is unstable, and overflows within a step of {step:g}")
    return np.hsplit(moved, [n])


def _signals(labels: tuple[str, ...] | None) -> list[str] | None:
    """python-control keeps the dot for a system's name."""
    names = [name_and_unit(label)[0].replace(".", "_") for label in labels or ()]
    return names if names and len(set(names)) == len(names) else None
