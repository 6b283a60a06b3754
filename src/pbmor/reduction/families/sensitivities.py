"""The states that a nonlinear system's outputs are sensitive to, going by its linear part.

The error of Galerkin projection in an output is the product of those in the states and in these adjoint states. POD
holds the states alone, which a faint sensor far from a hot source needs to very many digits.

See M. B. Giles and E. Süli, "Adjoint methods for PDEs: a posteriori error analysis and postprocessing by duality",
Acta Numerica 11 (2002).
"""

import numpy as np

from pbmor.linalg.arrays import is_symmetric, reciprocal
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.simulation.midpoint import in_batches
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System

_TRIALS = 8


def is_self_adjoint(system: System) -> bool:
    """Return whether adjoint states look like states, as in conduction. Those of a flow would only waste columns."""
    if system.is_second_order:
        return False
    at = Matrices.at_centre(linear_part(system))
    return is_symmetric(at.E) and is_symmetric(at.A)


def adjoint_snapshots(reference: Reference, results: Results, rng: np.random.Generator) -> np.ndarray:
    """Return the snapshots of some of those trials as columns. Each trial's have the norm 1."""
    system, regime, _ = reference
    results = results.take(np.flatnonzero(results.counts)[:_TRIALS])
    weights = results.trials.random_weights(system.outputs, regime, rng) / results.sizes[:, :, None]
    schedule = results.trials.schedule.without_substeps()
    batches = in_batches(linear_part(system), schedule, lambda stepper, rows: stepper.adjoint_states(weights[rows]))
    Y = np.nan_to_num(np.concatenate(batches)[:, 0], posinf=0, neginf=0)
    return (Y * reciprocal(np.linalg.norm(Y, axis=(1, 2), keepdims=True))).reshape(-1, system.order).T
