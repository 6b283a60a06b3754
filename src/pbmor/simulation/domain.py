"""Find out whether a failed run has left the domain of a pointwise law, and when."""

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.simulation.integrators import radau
from pbmor.simulation.problem import BilinearProblem
from pbmor.system.evaluation.matrices import Matrices

_TOLERANCE = 1e-7


@np.errstate(all="ignore")
def left_domain(at: Matrices, forcing: Forcing) -> str | None:
    """Repeat the run of a system that starts from zero. Return a sentence for the user if a law ends it."""
    stepper = radau.Stepper(BilinearProblem(at), forcing.horizon, _TOLERANCE, earlier_peak=0.0, level=1)
    stepper.run(forcing, "looking for the cause")
    if not stepper.undefined:
        return None
    for law in at.laws:
        variables = law.variables(*stepper.undefined)
        places = np.argwhere(~np.isfinite(law.values(variables)))
        if places.size:
            moment, point = places[0]
            names = [*law.law.arguments, *law.inputs]
            values = (np.broadcast_to(variables[name], (len(radau.NODES), law.law.points)) for name in names)
            where = ", ".join(f"{name} = {one[moment, point]:.3g}" for name, one in zip(names, values, strict=True))
            return f"the law '{law.law.expression.text}' leaves its domain at t = {stepper.t:.4g}, where {where}"
    return None
