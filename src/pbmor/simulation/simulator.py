"""Choose an integrator for each run of a system that is prepared for a simulation."""

import functools
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pbmor.expressions.coefficient import Coefficients
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.forcing import Forcing
from pbmor.linalg.large import LARGE_ORDER
from pbmor.simulation.compiling import patience
from pbmor.simulation.guards.guard import jumping_law
from pbmor.simulation.input_roots import is_in_domain, with_clipped_radicands
from pbmor.simulation.integrators import krylov, radau
from pbmor.simulation.integrators.propagator.integrator import MAX_ORDER, Propagator
from pbmor.simulation.integrators.propagator.plants import has_fixed_constraints
from pbmor.simulation.integrators.recycling import Recycler
from pbmor.simulation.problem import BilinearProblem, observed_size
from pbmor.simulation.runs import Response, Runs, Status
from pbmor.simulation.tangents import TangentProblem
from pbmor.system.evaluation.factorisation_costs import has_costly_solves
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System, named_matrices
from pbmor.system.tangents import Tangents
from pbmor.system.terms.table import BILINEAR_NAMES

if TYPE_CHECKING:
    from pbmor.simulation.integrators.lanes.rosenbrock import Rosenbrock

Integrator = Callable[[Runs, float], Response | None]

_MOST_RINGING = 1e6  # a fastest frequency times the horizon, beyond which the lanes would need to pivot
_MASS_CHECKS = 8  # in a larger batch, a singular E at a later point shows as a failed sample


class Simulator:
    """Tries one integrator after another. Each takes the runs that those before it have declined."""

    def __init__(
        self, system: System, *, is_scaled: bool = False, is_singular: bool = False, tangents: tuple[str, ...] = ()
    ) -> None:
        """Steps are controlled by the size of the state, so the system is put in good units unless it `is_scaled`.

        With `is_singular`, E may be so, and the forcings must come `with_settling`.
        Each parameter in `tangents` adds a block of outputs. A system with a basis gives its field as outputs.
        """
        if system.named_inputs or not system.has_only(*BILINEAR_NAMES, "H", "pointwise"):
            raise NotImplementedError("the integrators take a system that starts from zero, and names no input")
        self.is_singular = is_singular
        self.tangents = Tangents(system.parameters, tangents)
        self.given = system
        self.system = with_clipped_radicands(system)
        self._is_scaled = is_scaled
        self._has_jumps = jumping_law(system) is not None
        self._mass_varies = bool(system.E.parameters)

    @cached_property
    def scaled(self) -> System:
        return self.system if self._is_scaled else prepare(self.system, Purpose.STEP_CONTROL).system

    def __call__(self, runs: Runs, tolerance: float) -> Response:
        """Outputs and a status per run. The outputs of a failed run are NaN."""
        system = self.system
        runs = runs._replace(blocks=self.tangents.blocks, may_stick=self._has_jumps)
        is_defined = np.array([is_in_domain(self.given, forcing) for forcing in runs.forcings])[runs.which]
        status = np.where(is_defined & self._finite_coefficients(runs.points), Status.DECLINED, Status.DIVERGED)
        outputs = None
        for integrator in self._integrators():
            rows = np.flatnonzero(status == Status.DECLINED)
            if not rows.size:
                break
            result = integrator(runs if rows.size == runs.size else runs.take(rows), tolerance)
            if result is None or (result.status == Status.DECLINED).all():
                continue
            if rows.size == runs.size:
                outputs, status, _ = result
            else:
                outputs = self.blank(runs).outputs if outputs is None else outputs
                outputs[rows] = result.outputs
                status[rows] = result.status
        outputs = self.blank(runs).outputs if outputs is None else outputs
        if system.D.terms:
            D = self.tangents.of_matrix(system.D, runs.points)
            for times, u in runs.inputs_by_window():
                outputs[:, times] += np.einsum("kyj,ktj->kty", D, u)
        outputs[status > Status.INACCURATE] = np.nan
        return Response(outputs, status)

    def blank(self, runs: Runs) -> Response:
        """Return a response of the right shape."""
        return Response.blank(runs, self.tangents.blocks * observed_size(self.system))

    def _integrators(self) -> list[Integrator]:
        """None of them may ignore a term, so each is offered only the systems whose terms it knows."""
        integrators: list[Integrator] = [self._at_the_start]
        if self.system.has_only(*BILINEAR_NAMES) and not (self.is_singular or self.tangents.names):
            integrators += [self._by_taylor_series, self._by_krylov]
        if self.suits_propagator:
            integrators += [self._by_lanes_while_cheaper, self._by_propagator]
        integrators.append(self._by_lanes)
        if not self.tangents.names:
            integrators.append(self._by_recycling)
        return [*integrators, self._by_radau]

    @cached_property
    def suits_propagator(self) -> bool:
        system = self.system
        is_small = self.tangents.blocks * system.order <= MAX_ORDER
        if not (system.has_only(*BILINEAR_NAMES) and system.basis is None and is_small):
            return False
        return not self.is_singular or has_fixed_constraints(system)

    def warm_up(self) -> None:
        """Load or compile the kernels now, by a simulation without input, so that later calls can be timed."""
        if self._is_large_structure or (self.system.expanded_from is None and self.recycler is not None):
            return  # it has no kernels of its own, and its factorisations are part of its cost
        patience.runs_left = 0
        no_input = Forcing.of_waves(np.array([1e-9]), *np.zeros((4, self.system.inputs)))
        for count in (1, 2):  # a single run may have a kernel of its own
            self(Runs.under(no_input, np.tile(self.system.parameters.centre(), (count, 1))), 1e-3)

    def _finite_coefficients(self, points: np.ndarray) -> np.ndarray:
        return np.isfinite(self._plain_coefficients(self.system.parameters.columns(points), len(points))).all(axis=1)

    @cached_property
    def _plain_coefficients(self) -> Coefficients:
        """Sums take long, and the integrators notice a NaN anyway."""
        terms = [term for matrix in named_matrices(self.system).values() for term in matrix.terms]
        return Coefficients([term.coefficient for term in terms if term.coefficient.weights is None])

    def _at_the_start(self, runs: Runs, tolerance: float) -> Response | None:
        """What the model would do after t = 0 must not fail a run that asks only for that time."""
        return None if self.is_singular or any(forcing.times[-1] for forcing in runs.forcings) else self.blank(runs)

    def _by_taylor_series(self, runs: Runs, tolerance: float) -> Response | None:
        if self.system.expanded_from is None or self.system.basis is not None:
            return None
        from pbmor.simulation.integrators import taylor

        if patience.does_without(taylor.march, self.system.order, runs):
            return None
        return taylor.simulate(self.system.expanded_from, runs, tolerance)

    def _by_krylov(self, runs: Runs, tolerance: float) -> Response | None:
        if not self._is_large_structure:
            return None
        return krylov.simulate(self.system, Simulator, runs, tolerance)

    @property
    def _is_large_structure(self) -> bool:
        return self.system.is_second_order and self.system.order >= LARGE_ORDER

    def _by_lanes_while_cheaper(self, runs: Runs, tolerance: float) -> Response | None:
        """How many steps a run needs shows only by trying. So they get the time that the propagator would take."""
        return self._by_lanes(runs, tolerance, [self._propagator.seconds(forcing) for forcing in runs.forcings])

    def _by_propagator(self, runs: Runs, tolerance: float) -> Response:
        return self._propagator.simulate(runs, tolerance)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self.scaled, self.tangents, is_singular=self.is_singular)

    def _by_lanes(self, runs: Runs, tolerance: float, seconds: ArrayLike = np.inf) -> Response | None:
        from pbmor.simulation.kernels.march import march

        if self.system.is_second_order:
            rings_too_long = [self._fastest_ringing * forcing.horizon > _MOST_RINGING for forcing in runs.forcings]
            if all(rings_too_long):
                return None
            seconds = np.where(rings_too_long, 0, seconds)
        if self._mass_varies and not self.is_singular:
            for point in runs.points[:_MASS_CHECKS]:
                Matrices(self.scaled, point).factorize_mass()
        if patience.does_without(march, self.system.order, runs) or self.lanes is None:
            return None
        return self.lanes.simulate(runs, tolerance, seconds)

    @cached_property
    def _fastest_ringing(self) -> float:
        """Of a second-order system. A heavily damped coordinate counts by its slower rate."""
        at = Matrices.at_centre(linear_part(self.system))
        n = self.system.order // 2
        mass, damping, stiffness = map(np.abs, (at.E.diagonal()[n:], at.A.diagonal()[n:], at.A.diagonal(-n)))
        inertia = np.maximum(np.sqrt(mass * stiffness), damping)
        return float((stiffness[inertia > 0] / inertia[inertia > 0]).max(initial=0))

    @cached_property
    def lanes(self) -> "Rosenbrock | None":
        from pbmor.simulation.integrators.lanes.layout import lay_out
        from pbmor.simulation.integrators.lanes.rosenbrock import Rosenbrock

        if not (self._mass_varies or self.is_singular):
            Matrices.at_centre(self.scaled).factorize_mass()
        if has_costly_solves(self.scaled):
            return None
        layout = lay_out(self.scaled, with_tangents=bool(self.tangents.names))
        return None if layout is None else Rosenbrock(self.scaled, layout, self.tangents)

    @cached_property
    def recycler(self) -> Recycler | None:
        """Lanes factorise at every step, which pays only while that is cheap."""
        return Recycler(self.scaled) if has_costly_solves(self.scaled) and not self.system.has("H") else None

    def _by_recycling(self, runs: Runs, tolerance: float) -> Response | None:
        return None if self.recycler is None else self.recycler.simulate(runs, tolerance)

    def _by_radau(self, runs: Runs, tolerance: float) -> Response:
        if self.tangents.names:
            return radau.simulate(functools.partial(TangentProblem, self.scaled, self.tangents), runs, tolerance)
        return radau.simulate(functools.partial(BilinearProblem.at, self.scaled), runs, tolerance)


def load_kernels(system: System | None = None) -> None:
    """Load those that reduced models run on, and any that this system has of its own."""
    Simulator(System.of(A=-1, B=1, C=1)).warm_up()
    if system and system.expanded_from is not None:
        Simulator(system).warm_up()
