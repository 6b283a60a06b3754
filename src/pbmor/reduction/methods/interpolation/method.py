"""Bases that interpolate the subsystem transfer functions: the paper's Theorems 1 to 4."""

from typing import Any, Literal

import numpy as np

from pbmor.analysis.state_groups import state_groups
from pbmor.analysis.transfer.subsystems import Jet
from pbmor.checks import whole_number
from pbmor.errors import PbmorError, warn
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Bases, InterpolationConditions, Report
from pbmor.reduction.method import ExactSource, Method, Options
from pbmor.reduction.methods.interpolation.bilinear import BilinearVectors
from pbmor.reduction.methods.interpolation.data import given_data, irka_data
from pbmor.reduction.methods.interpolation.quadratic import QuadraticVectors
from pbmor.reduction.methods.interpolation.spans import Vectors, joint_spans, spans_by_group, two_sided_spans
from pbmor.reduction.projection.stable_choice import chosen_bases
from pbmor.reduction.projection.zero_poles import kept_states, slow_poles, vectors_to_keep
from pbmor.reduction.samples import Samples, sample_points
from pbmor.reduction.target import Target
from pbmor.spectrum.slow_modes import slow_modes
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.second_order.mechanics import halves
from pbmor.system.system import System

MAX_VECTORS = 10_000
_OFF_THE_AXIS = 0.2 + 1j  # for a structure's shifts. IRKA would put them on its poles if it is lightly damped
_PROJECTIONS = ("two-sided", "right", "left", "galerkin")


def interpolation_bases(
    target: Target,
    *,
    samples: Samples = None,
    shifts: list[Any] | None = None,
    right: list[Any] | None = None,
    left: list[Any] | None = None,
    subsystems: int = 2,
    hessian: bool | Literal["right", "left"] = False,
    projection: Literal["two-sided", "right", "left", "galerkin"] | None = None,
    all_orders: bool = True,
    irka_order: int | None = None,
    order: int | None = None,
) -> Bases:
    """See `pbmor.interpolate`."""
    fom = target.system
    hessian_side = _hessian_side(hessian, projection, all_orders)
    points = sample_points(fom, samples)
    report: Report = {}
    kind = _vectors_of(fom)
    linear = kind.linear_part()
    if shifts is None:
        count = _shift_count(fom, len(points), subsystems, all_orders, irka_order, order)
        if fom.is_second_order:
            shifts = list(slow_modes(target.projection.system).frequency * _OFF_THE_AXIS * (1 + 2 * np.arange(count)))
    if shifts is None:
        per_sample, report = irka_data(linear, target.given, points, count, right, left)
    else:
        per_sample = given_data(fom, target.given, points, shifts, right, left)

    sides = [projection] if projection in ("right", "left") else ["right", "left"]
    vectors: dict[str, list[np.ndarray]] = {side: [] for side in sides}
    for number, data in enumerate(per_sample, 1):
        stage(f"vectors at sample {number} of {len(per_sample)}")
        at = Matrices(fom, data.point)  # both sides share its factorisations
        for side in sides:
            jet = kind.at(at, data, side, subsystems, all_orders, derivatives=side == hessian_side)
            vectors[side] += _scaled(jet, fom)
    del at

    kinds = sides + (["shifts", "jacobian"] if len(sides) == 2 and all_orders else []) + ["hessian"] * bool(hessian)
    report["shifts"] = [[f"{s:.8g}" for s in data.shifts] for data in per_sample]
    if fom.is_second_order:
        return _second_order_bases(target, vectors, projection, order, report)
    slow = vectors_to_keep(slow_poles(fom), target.required, order) if linear is fom else None

    def bases_for(name: str) -> Bases:
        if name == "two-sided":
            spans = two_sided_spans(vectors, slow)
        else:
            spans = joint_spans(vectors, slow) if linear is fom else spans_by_group(vectors, state_groups(fom))
        V = spans.right.basis
        W = spans.left.basis
        if not V.shape[1]:
            raise PbmorError("every interpolation vector is zero: B or C vanishes along the given directions")
        conditions = InterpolationConditions(
            V=V, W=W, per_sample=per_sample, subsystems=subsystems, all_orders=all_orders, kinds=kinds
        )
        found = report | spans.report | {"untruncated_order": V.shape[1]}
        return Bases(*spans.leading(order), found, conditions, kept_states(target.required, slow))

    bases = chosen_bases(fom, projection, bases_for)
    if order is not None and order > bases.V.shape[1]:
        warn(f"the interpolation vectors span {bases.V.shape[1]} dimensions, fewer than the order {order} asked for")
    return bases


def _second_order_bases(
    target: Target, vectors: Vectors, projection: str | None, order: int | None, report: Report
) -> Bases:
    """A right vector's velocities are a multiple of its positions, and only a left vector's forces count."""
    if projection == "two-sided":
        raise PbmorError("two-sided projection would break the symmetry of a second-order model: use 'galerkin'")
    half = dict(zip(("right", "left"), halves(target.system), strict=True))
    spans = joint_spans({side: [X[half[side]] for X in blocks] for side, blocks in vectors.items()}, target.required)
    report |= {"projection": projection or "galerkin", "untruncated_order": 2 * spans.right.basis.shape[1]}
    return Bases(*spans.leading(order and order // 2), report).warned_if_below(order, states_per_column=2)


def _vectors_of(fom: System) -> BilinearVectors:
    return QuadraticVectors(fom) if fom.has("H") else BilinearVectors(fom)


def _scaled(jet: Jet, fom: System) -> list[np.ndarray]:
    """Derivatives are taken per tenth of their parameter's range, so that its unit does not sway a truncation."""
    widths = {name: (high - low) / 10 or 1.0 for name, (low, high, _) in fom.parameters.items()}
    return [block * widths[key[0]] if key else block for key, block in jet.items()]


def _hessian_side(hessian: bool | str, projection: str | None, all_orders: bool) -> str | None:
    if projection not in (None, *_PROJECTIONS):
        raise PbmorError(f"projection is one of {', '.join(_PROJECTIONS)}, not {projection!r}")
    if hessian not in (True, False, "right", "left"):
        raise PbmorError(f"hessian is True, False, 'right' or 'left', not {hessian!r}")
    if hessian and (projection in ("right", "left") or not all_orders):
        raise PbmorError("matching Hessians needs both sides ('two-sided' or 'galerkin') and all orders of the shifts")
    return hessian if isinstance(hessian, str) else "right" if hessian else None


def _shift_count(
    fom: System, samples: int, subsystems: int, all_orders: bool, irka_order: int | None, order: int | None
) -> int:
    """For IRKA. By default two, as in the paper, unless that gives too few vectors for the order."""
    if irka_order or not all_orders:
        return irka_order if all_orders and irka_order else subsystems
    shifts = 2
    levels = range(min(subsystems, 20))
    branches = _vectors_of(fom).branches(directions=0.5)  # with H, the order within a pair makes no difference
    while order and samples * sum(shifts * (shifts * branches) ** k for k in levels) < order:
        shifts += 1
    return shifts


def _check(fom: System, options: Options) -> None:
    """Refuse what cannot work, or would not fit in memory, without solving anything."""
    subsystems = options["subsystems"]
    all_orders = options["all_orders"]
    hessian = options["hessian"]
    _hessian_side(hessian, options["projection"], all_orders)
    kind = _vectors_of(fom)
    kind.check(options)
    points = sample_points(fom, options["samples"])
    directions = 1
    if options["shifts"] is None:
        count = _shift_count(fom, len(points), subsystems, all_orders, options["irka_order"], options["order"])
    else:
        data = given_data(fom, fom, points, options["shifts"], options["right"], options["left"])[0]
        count = len(data.shifts)
        directions = max(data.right.shape[2], data.left.shape[2])
    if not all_orders and count != subsystems:
        raise PbmorError(f"with all_orders=False, give one shift for each of the {subsystems} subsystem(s)")
    limit = min(MAX_VECTORS, MAX_ENTRIES // fom.order)
    branches = count if all_orders else 1
    level = len(points) * branches * directions * (1 + bool(hessian) * len(fom.parameters))
    total = 0
    for _ in range(subsystems):
        if not level:
            break
        total += level
        level *= branches * int(kind.branches(directions))
        if total > limit:
            raise PbmorError(
                f"{subsystems} subsystem(s) would need more than {limit:,} basis vectors of length {fom.order:,}: "
                "use fewer subsystems, shifts or samples, tangential directions, or all_orders=False"
            )


def _exact_source(fom: System, options: Options) -> ExactSource:
    return ExactSource(points=sample_points(fom, options["samples"]), derivatives=2 if options["hessian"] else 1)


METHOD = Method(
    run=interpolation_bases,
    option_checks={"subsystems": whole_number, "irka_order": whole_number},
    check=_check,
    exact_source=_exact_source,
    keeps_structure=True,
    refuses={"pointwise": "use 'auto'"},
)
