"""Simulate any system, by rewriting it until it starts from rest."""

import functools
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, warn
from pbmor.expressions.jumps import jumps_with
from pbmor.forms.constraints.elimination import eliminated
from pbmor.forms.constraints.semi_explicit import has_constraints, semi_explicit
from pbmor.forms.offsets import at_rest, has_offsets
from pbmor.forms.products import bilinear_form
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.products import ProductError, with_products
from pbmor.inputs.settling import with_settling
from pbmor.inputs.window import Window
from pbmor.simulation.cases import Cases, Response, Status
from pbmor.simulation.domain import left_domain
from pbmor.simulation.input_roots import is_in_domain
from pbmor.simulation.integrators.propagator.integrator import MAX_ORDER
from pbmor.simulation.problem import observed_size
from pbmor.simulation.simulator import Rescale, Simulator
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.ports.dependent_inputs import Products
from pbmor.system.system import System, named_matrices
from pbmor.system.terms.algebra import times

_OWN_FORCING_ENTRIES = 2**22  # that are held at a time, where each case needs a forcing of its own


class GeneralSimulator:
    def __init__(
        self, system: System, rescale: Rescale, *, of_states: bool = False, tangents: tuple[str, ...] = ()
    ) -> None:
        """With `of_states`, the responses hold the states in place of the outputs."""
        if tangents and (text := _jumping_expression(system, tangents)):
            warn(f"the derivatives leave out that the jump in '{text}' moves: smooth it, as with tanh")
        observed = observing(system, sp.eye_array(system.order, format="csr")) if of_states else system
        observed, is_singular = bilinear_form(observed, tangents), has_constraints(bilinear_form(system))
        self.products = observed.marks.products if system.named_inputs else None
        self.outputs = (1 + len(tangents)) * (system.order if of_states else system.outputs)
        if is_singular:
            form = semi_explicit(observed)
            observed = form if form.marks.observes_basis else eliminated(form)
            is_singular = observed is form
        self.offset = None
        if has_offsets(observed):
            self.offset = system.x0 if observed.marks.observes_basis else times(observed.C, observed.x0)
            observed = at_rest(observed)
        self.simulator = Simulator(observed, rescale, is_singular=is_singular, tangents=tangents)
        self._known_forcings: WeakKeyDictionary[Forcing, Forcing] = WeakKeyDictionary()

    def __call__(self, cases: Cases, tolerance: float) -> Response:
        if self.products and self.products.name_parameters and cases.size:
            response = self._with_own_forcings(cases, tolerance)
        else:
            response = self._from_rest(cases._replace(forcings=list(map(self._rewritten, cases.forcings))), tolerance)
        if not (self.products and self.products.outputs) or self.simulator.system.marks.observes_basis:
            return response
        return response._replace(outputs=self._joined(self.products, cases, response.outputs))

    def left_domain(self, forcing: Forcing, point: Point) -> str | None:
        """Return a sentence for the user if a pointwise law ends that run."""
        if not self.simulator.system.pointwise:
            return None
        forcing, given = self._rewrite(forcing, point), self.simulator.given
        return left_domain(Matrices(self.simulator.scaled if is_in_domain(given, forcing) else given, point), forcing)

    def warm_up(self) -> None:
        self.simulator.warm_up()

    def _from_rest(self, cases: Cases, tolerance: float) -> Response:
        if self.offset is None:
            return self.simulator(cases, tolerance)
        offsets = self.simulator.with_tangents(self.offset, cases.points)[:, :, 0]
        response = self.simulator(cases._replace(offsets=offsets), tolerance)
        response.outputs[:] += offsets[:, None]
        return response

    def _rewritten(self, forcing: Forcing) -> Forcing:
        if forcing not in self._known_forcings:
            self._known_forcings[forcing] = self._rewrite(forcing)
        return self._known_forcings[forcing]

    def _rewrite(self, forcing: Forcing, point: Point | None = None) -> Forcing:
        return forcing.mapped(functools.partial(self.rewritten_window, point=point))

    def rewritten_window(self, window: Window, point: Point | None = None) -> Window:
        """Return the inputs as the system at rest takes them. The point matters if the products name parameters."""
        if self.products:
            window = with_products(window, self.products, self.products.space.centre() if point is None else point)
        window = window if self.offset is None else window.with_constant()
        return with_settling(window) if self.simulator.is_singular else window

    def _with_own_forcings(self, cases: Cases, tolerance: float) -> Response:
        """The products differ from point to point. Where one is not finite, that case fails and the others go on."""
        response = Response.blank(cases, self.simulator.tangents.blocks * observed_size(self.simulator.system))
        forcings: dict[int, Forcing] = {}

        def simulate_those_held() -> None:
            rows = np.array(list(forcings))
            some = cases.take(rows)._replace(forcings=list(forcings.values()), which=np.arange(len(rows)))
            forcings.clear()
            response.outputs[rows], response.status[rows], _ = self._from_rest(some, tolerance)

        for row, (point, which) in enumerate(zip(cases.points, cases.which, strict=True)):
            try:
                forcing = forcings[row] = self._rewrite(cases.forcings[which], point)
                # A long forcing may fail in a later window, so it goes alone.
                if forcing.later or len(forcings) * forcing.first.powers.size > _OWN_FORCING_ENTRIES:
                    simulate_those_held()
            except ProductError:
                if cases.size == 1:
                    raise
                response.outputs[row], response.status[row] = np.nan, Status.DIVERGED
        if forcings:
            simulate_those_held()
        return response

    def _joined(self, products: Products, cases: Cases, outputs: np.ndarray) -> np.ndarray:
        """Return the real outputs, in as many blocks."""
        blocks = outputs.reshape(*outputs.shape[:2], self.simulator.tangents.blocks, self.simulator.system.outputs)
        joined = np.empty((*blocks.shape[:3], products.real_outputs))
        for rows, u in cases.inputs_by_window():
            if not np.isfinite(factors := products.output_factors(cases.points[:, None], u)).all():
                case, moment, k = np.argwhere(~np.isfinite(factors))[0]
                t = cases.forcings[cases.which[case]].times[rows][moment]
                raise PbmorError(f"the coefficient '{products.outputs[k].factor.text}' of C is not finite at t = {t:g}")
            joined[:, rows] = products.joined(blocks[:, rows], factors[:, :, None])
        return joined.reshape(*outputs.shape[:2], self.outputs)


def _jumping_expression(system: System, tangents: tuple[str, ...]) -> str | None:
    """Return a law or a coefficient that jumps at a time which depends on one of those parameters."""
    laws = [law.expression for law in system.pointwise if jumps_with(law.expression.tree, (*law.arguments, *tangents))]
    coefficients = [term.coefficient for matrix in named_matrices(system).values() for term in matrix.terms]
    moving = [
        one for one in coefficients if one.parameters & set(system.named_inputs) and jumps_with(one.tree, tangents)
    ]
    return next((one.text for one in laws + moving), None)


def observing(system: System, rows: sp.csr_array) -> System:
    """Return the system with `rows` times its state as outputs.

    The propagator needs a dense C. For a larger system, the other integrators read them off its basis.
    """
    if system.order <= MAX_ORDER:
        return system.replaced(C=rows.toarray(), D=None, output_names=None)
    result = system.replaced(D=None)
    result.basis = rows
    result.marks = replace(system.marks, observes_basis=True)
    return result
