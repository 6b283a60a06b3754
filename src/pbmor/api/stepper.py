"""`BilinearSystem.stepper`: a run that the caller's own code advances."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.analysis.stability.verdict import instability
from pbmor.api.excursions import Excursions
from pbmor.api.failures import why_it_failed
from pbmor.api.held_inputs import HeldInputs
from pbmor.api.simulate import checked_tolerance, simulator_for_stepper
from pbmor.checks import positive_number, real_numbers
from pbmor.errors import PbmorError, warn
from pbmor.expressions.scalar import ScalarFunction, scalar_function
from pbmor.expressions.syntax import Tree, to_text
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.signals import ConstantsLike
from pbmor.simulation.runs import Status
from pbmor.simulation.stepping import WayToStep, ways_to_step
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point, PointLike
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System
from pbmor.system.terms.algebra import joined

_QUICK_ORDER = 1000  # up to it, looking for an unstable pole costs little beside the steps
_STEPS_PER_LOOK = 16  # at the monitors, which takes longer than a step


class _Factor(NamedTuple):
    """An expression in the inputs."""

    text: str
    function: ScalarFunction


class Stepper:
    """A run of a system that goes on by one step at each call, as `BilinearSystem.stepper` returns it.

    Attributes
    ----------
    t : float
        The time that the run has reached.
    x : array of shape (order,)
        The state at that time, as `BilinearSystem.states` gives it. Constraints hold from the first step on.
        To go on from another state, make a new stepper. To look ahead, step a ``copy.copy``.
    """

    def __init__(self, system: System, step: float, p: PointLike, x0: ArrayLike | None, tolerance: float) -> None:
        self._step = positive_number(step, "step")
        self._tolerance = checked_tolerance(tolerance)
        self._system = system
        self._point = system.parameters.point(p)
        self._count = 0
        self._failure: str | None = None
        self._inputs = HeldInputs(system)
        # A coefficient that is not finite is named here.
        Matrices(prepare(system, Purpose.ANALYSIS).system, self._point).by_name()
        self._sensors, trees = _sensors(system, self._point)
        self._sensor_weights = list(map(self._factor, trees))
        self._failed_ways = 0
        self._excursions = Excursions.of(system)
        self._warned_of: set[str] = set()
        self._begin(None if x0 is None else real_numbers(x0, "x0"))
        is_quick_to_check = system.order <= _QUICK_ORDER and not system.is_nonlinear
        problem = instability(Matrices(system, self._point)) if is_quick_to_check else None
        if problem:
            warn(f"the model is {problem}")

    def __repr__(self) -> str:
        return f"<stepper at t = {self.t:g}, in steps of {self._step:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is set up anew at the present state, since the arrays here are views of each other."""
        arguments = self._system, self._step, self._point, self.x, self._tolerance
        return Stepper, arguments, {"_count": self._count, "_failure": self._failure}

    @property
    def t(self) -> float:
        """The time that the run has reached."""
        return self._count * self._step

    @property
    def x(self) -> np.ndarray:
        """The state at that time."""
        return self._start + self._steps.states()

    def step(self, u: ConstantsLike) -> np.ndarray:
        """Hold the inputs for one step, and return the outputs at its end.

        Parameters
        ----------
        u : sequence, dict or Series; or a number, if there is one input
            A value for each input, in order or by name.

        Returns
        -------
        array of shape (outputs,)

        Raises
        ------
        PbmorError
            If an input or a coefficient is not finite; the run then stays where it is. And if the state diverges,
            which ends the run.

        Warns
        -----
        PbmorWarning
            The first time that an input lies outside the range that a reduced model was made for. Likewise for a link
            or a table's argument, which are looked at in every 16th step.

        Examples
        --------
        >>> import pbmor
        >>> run = pbmor.BilinearSystem(A=-1, B=1, C=1).stepper(0.5)
        >>> run.step(1).round(3), run.step(0).round(3), run.t
        (array([0.393]), array([0.239]), 1.0)
        """
        if self._failure:
            raise PbmorError(self._failure)
        values = self._inputs.checked(u)
        all_inputs = values + self._evaluated(self._products, values) + self._constant
        weights = self._evaluated(self._sensor_weights, values)
        status = self._steps.advance(all_inputs)
        # What one integrator cannot take, the next one may.
        while status in (Status.DECLINED, Status.STALLED) and not self._steps.is_last_resort:
            self._failed_ways += 1
            self._begin(self.x)
            status = self._steps.advance(values + self._evaluated(self._products, values) + self._constant)
        if status != Status.OK:
            forcing = Forcing.of(values, np.array([self._step]), self._tolerance)
            cause = why_it_failed(Matrices(self._system, self._point), forcing, self.x, status)
            self._failure = f"in the step from t = {self.t:g}, {cause}"
            raise PbmorError(self._failure)
        if self._excursions and self._count % _STEPS_PER_LOOK == 0:
            self._look_at_monitors(self._excursions, values)
        self._count += 1
        readings = self._steps.readings()
        return np.dot([1.0, *weights], readings.reshape(1 + len(weights), -1)) if weights else readings

    def _look_at_monitors(self, excursions: Excursions, u: list[float]) -> None:
        excursions.add_states(self.x[None], np.array([u]), self._point)
        for subject, text in excursions.warnings().items():
            if subject not in self._warned_of:
                self._warned_of.add(subject)
                warn(text)

    def _begin(self, x0: np.ndarray | None) -> None:
        """Set up steps that follow the change from that state, or from the model's own."""
        system = self._system if x0 is None else self._system.replaced(x0=x0)
        general = simulator_for_stepper(system, is_kept=x0 is None)
        dependent = general.form.system.dependent_inputs
        # Where constraints have been solved, the states without mass do not start from their entries of x0.
        self._start = general.form.outputs(np.zeros((1, system.order)), None, self._point[None])[0]
        self._products = list(map(self._factor, dependent.trees))
        self._constant = [1.0] * dependent.constants
        # The simulator's inputs are the free ones, the products, and the constant, which stands for the start.
        at_start = self._sensors[:, : system.order] @ self._start
        on_products = np.zeros((len(at_start), len(self._products)))
        sensors = np.column_stack([self._sensors, on_products, *[at_start] * len(self._constant)])
        ways = ways_to_step(general.simulator, self._point, self._step, self._tolerance, sensors)
        self._steps: WayToStep = next(itertools.islice(ways, self._failed_ways, None))

    def _factor(self, tree: Tree) -> _Factor:
        parameters = dict(zip(self._system.parameters, self._point, strict=True))
        return _Factor(to_text(tree), scalar_function(tree, bare_names(self._system.input_names), parameters))

    def _evaluated(self, factors: list[_Factor], values: list[float]) -> list[float]:
        results = []
        for text, function in factors:
            result = function(values)
            if not math.isfinite(result):
                raise PbmorError(f"the coefficient '{text}' is not finite at t = {self.t:g}, under the inputs {values}")
            results.append(result)
        return results


def _sensors(system: System, point: Point) -> tuple[np.ndarray, list[Tree]]:
    """Return [C, D] in blocks, one below the other, and the coefficient of each block after the first.

    The first block holds all terms that name no input.
    """
    both = joined([[system.C, system.D]])
    parameters = system.parameters.keys()
    naming = [term for term in both.terms if not term.coefficient.parameters <= parameters]
    others = replace(both, terms=tuple(term for term in both.terms if term.coefficient.parameters <= parameters))
    blocks = [others.at(system.parameters.columns(point[None])), *(term.matrix for term in naming)]
    return np.vstack(blocks), [term.coefficient.tree for term in naming]
