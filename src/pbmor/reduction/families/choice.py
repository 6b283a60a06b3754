"""Choose the family of bases for a model, and the reference that it works on: the model, or a surrogate for it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.errors import SingularError, warn
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Bases, Kept
from pbmor.reduction.families.balanced import Balanced
from pbmor.reduction.families.family import Candidate, Family
from pbmor.reduction.families.modal import Modal, with_elastic_outputs
from pbmor.reduction.families.trained_surrogate import TrainedGrowth
from pbmor.reduction.families.trajectories import Trajectories
from pbmor.reduction.projection.zero_poles import kept_states, slow_poles, vectors_to_keep
from pbmor.reduction.surrogate.greedy import CAPACITY, GreedyGrowth
from pbmor.reduction.surrogate.growth import Surrogate, grown
from pbmor.reduction.target import Target
from pbmor.reduction.trials.demands import Demands
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.regime import Regime
from pbmor.reduction.trials.trials import has_many_ports, work_per_step
from pbmor.spectrum.slow_modes import slow_modes
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.factorisation_costs import has_costly_solves
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import resting_input
from pbmor.system.system import System
from pbmor.system.transformations import coordinates

_SIMULATION_SHARE = 0.1  # of the tolerance, for the error of an accurate simulation
_SURROGATE_SHARE = 0.4  # and for that of a surrogate
_FOR_AN_ORDER = 1e-4  # a surrogate's accuracy, when no tolerance sets it
_SIZE_FACTOR = 4  # it then also has so many times the order
_FURTHER_SIZE = 40  # and so many states more
_LEAST_SIZE = 60  # a further round costs little below it, and a surrogate's own error blurs the Gramians
_LEAST_ORDER = 500  # a smaller model is simulated as quickly as its surrogate would be
# A surrogate gains nothing on cheap factorisations beyond so many times the root of the order, or beyond this size.
_PAYING_SIZE = 6
_MOST_PAYING = 400
_SLOW_ORDER = 10_000  # from here on, a surrogate of any size pays, and the user is warned if there is none
_PAYING_WORK = 2e6  # of a step with laws. A mesh along a line stays below it, and is as quick as its surrogate
_MOST_MODES = 250


class Request(NamedTuple):
    """What the user has asked for. With an order, the tolerance only sets the accuracy of simulations."""

    order: int | None
    tolerance: float
    max_order: int
    demands: Demands
    regime_for: Callable[[System], Regime]

    def reference(self, system: System, regime: Regime) -> Reference:
        """Return the system as one that candidates are compared with."""
        return Reference(system, regime, _SIMULATION_SHARE * self.tolerance)

    @property
    def surrogate_accuracy(self) -> float:
        """The error that a surrogate may have."""
        return _FOR_AN_ORDER if self.order else _SURROGATE_SHARE * self.tolerance

    @property
    def surrogate_order(self) -> int:
        """The least order of a surrogate."""
        return _SIZE_FACTOR * self.order + _FURTHER_SIZE if self.order else _LEAST_SIZE


class Start(NamedTuple):
    """What a search starts from."""

    family: Family
    surrogate: Surrogate | None = None
    kept: Kept = Kept()
    no_surrogate: str | None = None  # why, if one was tried
    parent: Family | None = None  # on the full model, if the surrogate is one of its candidates
    further: "Callable[[], Start] | None" = None  # on a better surrogate, if this one's error would spoil estimates

    def lifted(self, candidate: Candidate) -> Bases:
        """Return the candidate's bases in the states of the full model."""
        V = candidate.V
        W = candidate.W
        rules = candidate.rules
        if self.surrogate:
            V = self.surrogate.basis @ V
            W = self.surrogate.basis @ W
            rules = self.surrogate.lifted(rules)
        if not self.family.reference.system.is_nonlinear:  # else they are orthonormal, and their zeros must stay
            V = np.linalg.qr(V)[0]
            W = np.linalg.qr(W)[0]
        return Bases(V, W, kept=candidate.kept or self.kept, rules=rules)


def start_for(target: Target, request: Request, rng: np.random.Generator) -> Start:
    """Choose by the kind of model. The search itself never asks for that."""
    if target.system.is_nonlinear:
        return _nonlinear(target, request, rng)
    return (_second_order if target.system.is_second_order else _first_order)(target, request, rng)


def _nonlinear(target: Target, request: Request, rng: np.random.Generator) -> Start:
    """Only pointwise laws get a surrogate: a dense H would be no quicker than the sparse one."""
    fom = target.system
    full = request.reference(fom, request.regime_for(fom))
    if fom.is_second_order and target.required:
        return Start(Trajectories(full, rng, groups=[np.arange(fom.order // 2)], positions=target.required.right))
    if not fom.pointwise or fom.order <= _LEAST_ORDER or fom.relaxed_states or work_per_step(fom) < _PAYING_WORK:
        return Start(Trajectories(full, rng))
    least_size = 2 * (request.order or 0) + _FURTHER_SIZE // 4
    growth = TrainedGrowth(full, rng, accuracy=request.surrogate_accuracy, least_size=least_size)
    surrogate = grown(growth)
    family = Trajectories(full._replace(system=surrogate.model), rng, groups=growth.groups())
    return Start(family, surrogate, parent=growth.family)


def _second_order(target: Target, request: Request, rng: np.random.Generator) -> Start:
    """There is always a surrogate, since it brings the modal coordinates."""
    assert target.required is not None
    slow = slow_modes(target.projection.system)
    least_size = request.surrogate_order // 2
    growth = GreedyGrowth(
        with_elastic_outputs(target.system, slow, target.form.field_outputs),
        slow,
        request.regime_for,
        rng,
        accuracy=request.surrogate_accuracy,
        least_size=least_size,
        capacity=least_size if request.order else _MOST_MODES,
        required=target.required,
        field_outputs=target.form.field_outputs,
    )
    surrogate = grown(growth)
    reference = request.reference(surrogate.model, surrogate.regime)
    required = coordinates(surrogate.basis, target.required.right)
    return Start(Modal(reference, required, slow.rigid.shape[1], rng), surrogate)


def _first_order(target: Target, request: Request, rng: np.random.Generator) -> Start:
    fom = target.system
    slow = slow_poles(fom)
    vectors = vectors_to_keep(slow, target.required, request.order or request.max_order)
    kept = kept_states(target.required, vectors)
    poles = np.empty(0)
    reason = None

    def on(surrogate: Surrogate) -> Start:
        reference = request.reference(surrogate.model, surrogate.regime)
        within = vectors and vectors.within(surrogate.model, surrogate.basis)
        return Start(Balanced(reference, within, rng, is_galerkin=target.is_passive), surrogate, kept)

    # With many ports and cheap solves, the model is quicker than its dense surrogate.
    is_too_wide = has_many_ports(fom, request.demands) and not has_costly_solves(fom)
    if fom.order > max(_LEAST_ORDER, 2 * request.surrogate_order) and not is_too_wide:
        try:
            growth = _first_order_growth(target, slow, request, rng)
            surrogate = grown(growth)
        except (SingularError, np.linalg.LinAlgError):
            reason = "Galerkin projection makes the model singular"
        else:
            if surrogate.error <= (1 if has_costly_solves(fom) else request.surrogate_accuracy):
                return on(surrogate)._replace(
                    further=(lambda: on(growth.further())) if growth.converges_slowly else None
                )
            reason = f"its outputs still moved by {surrogate.error:.2g} at {surrogate.model.order} states"
            poles = surrogate.regime.poles
        message = f"the search simulates all {fom.order:,} states, since no surrogate was found: {reason}"
        (warn if fom.order >= _SLOW_ORDER else stage)(message)
    regime = request.regime_for(fom)
    regime = regime._replace(poles=np.r_[regime.poles, poles[poles.real < 0]])
    family = Balanced(request.reference(fom, regime), vectors, rng, is_galerkin=target.is_passive)
    return Start(family, None, kept, reason)


def _first_order_growth(
    target: Target, slow: SlowPoles | None, request: Request, rng: np.random.Generator
) -> GreedyGrowth:
    fom = target.system
    is_slow = has_costly_solves(fom) or fom.order >= _SLOW_ORDER
    paying = CAPACITY if is_slow else min(_MOST_PAYING, int(_PAYING_SIZE * math.sqrt(fom.order)))
    return GreedyGrowth(
        fom,
        slow or SlowPoles(Matrices(fom, fom.parameters.generic_point()), resting_input(fom)),
        request.regime_for,
        rng,
        accuracy=request.surrogate_accuracy,
        least_size=request.surrogate_order,
        capacity=max(paying, request.surrogate_order),
        required=target.required,
        field_outputs=target.form.field_outputs,
    )
