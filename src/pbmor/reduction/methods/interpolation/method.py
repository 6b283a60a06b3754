"""Bases that interpolate the subsystem transfer functions: the paper's Theorems 1 to 4."""

from typing import Any, Literal

import numpy as np

from pbmor.analysis.transfer import Jet, couple_jet, solve_jet, start_jet
from pbmor.checks import whole_number
from pbmor.errors import PbmorError, warn
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.linalg.subspace import led_by, left_singular, new_directions, real_columns, side_by_side, span
from pbmor.reduction.bases import Bases, InterpolationConditions, InterpolationData, Report
from pbmor.reduction.method import ExactSource, Method, Options
from pbmor.reduction.methods.interpolation.data import given_data, irka_data
from pbmor.reduction.samples import Samples, sample_points
from pbmor.reduction.zero_poles import poles_to_keep
from pbmor.system.matrices import Matrices
from pbmor.system.system import System

MAX_VECTORS = 10_000
_SAME_DIRECTION = 1e-8  # left and right null vectors that differ by less are the same, as in a symmetric model
_PROJECTIONS = ("two-sided", "right", "left", "galerkin")


def interpolation_bases(
    fom: System,
    *,
    samples: Samples = None,
    shifts: list[Any] | None = None,
    right: list[Any] | None = None,
    left: list[Any] | None = None,
    subsystems: int = 2,
    hessian: bool | Literal["right", "left"] = False,
    projection: Literal["two-sided", "right", "left", "galerkin"] = "two-sided",
    all_orders: bool = True,
    irka_order: int | None = None,
    order: int | None = None,
) -> Bases:
    """See `pbmor.interpolate`."""
    hessian_side = _hessian_side(hessian, projection, all_orders)
    points = sample_points(fom, samples)
    report: Report = {}
    if shifts is None:
        count = _shift_count(fom, len(points), subsystems, all_orders, irka_order, order)
        per_sample, report = irka_data(fom, points, count, right, left)
    else:
        per_sample = given_data(fom, points, shifts, right, left)

    sides = [projection] if projection in ("right", "left") else ["right", "left"]
    vectors: dict[str, list[np.ndarray]] = {side: [] for side in sides}
    for data in per_sample:
        at = Matrices(fom, data.point)  # both sides share its factorisations
        for side in sides:
            jet = _vectors(at, data, side, subsystems, all_orders, derivatives=side == hessian_side)
            vectors[side] += _scaled(jet, fom)

    slow = poles_to_keep(fom, order)
    kept_right, kept_left = (slow.right, slow.left) if slow else (np.empty((fom.order, 0)),) * 2
    if projection == "two-sided":
        X, Y = side_by_side(vectors["right"]), side_by_side(vectors["left"])
        V, W = _span_after(kept_right, X), _span_after(kept_left, Y)
        report |= {"right_rank": V.shape[1], "left_rank": W.shape[1]}
        V, W = _filled(V, W), _filled(W, V)
    else:
        X = Y = side_by_side([block for side in sides for block in vectors[side]])
        if slow:
            kept_right = kept_left = np.hstack([slow.right, new_directions(slow.right, slow.left, _SAME_DIRECTION)])
        V = W = _span_after(kept_right, X)
    if not V.shape[1]:
        raise PbmorError("every interpolation vector is zero: B or C vanishes along the given directions")

    kinds = sides + (["shifts", "jacobian"] if len(sides) == 2 and all_orders else []) + ["hessian"] * bool(hessian)
    conditions = InterpolationConditions(
        V=V, W=W, per_sample=per_sample, subsystems=subsystems, all_orders=all_orders, kinds=kinds
    )
    report |= {"untruncated_order": V.shape[1], "shifts": [[f"{s:.8g}" for s in data.shifts] for data in per_sample]}
    if slow:
        report["poles_at_zero"] = slow.zeros
    if order is not None and order > V.shape[1]:
        warn(f"the interpolation vectors span {V.shape[1]} dimensions, fewer than the order {order} asked for")
    if order is not None and order < V.shape[1]:
        V = _leading(V, X, order, kept_right.shape[1])
        W = V if Y is X else _leading(W, Y, order, kept_left.shape[1])
    return Bases(V, W, report, conditions)


def _vectors(
    at: Matrices, data: InterpolationData, side: str, subsystems: int, all_orders: bool, derivatives: bool
) -> Jet:
    """[V_1, ..., V_q] or [W_1, ..., W_q], with their parameter derivatives on request."""
    left, inputs = side == "left", at.system.bilinear_inputs
    pairs = list(zip(data.shifts, data.left if left else data.right, strict=True))
    if left and not all_orders:
        pairs.reverse()
    first = pairs if all_orders else pairs[:1]
    levels = [_joined([solve_jet(at, s, start_jet(at, b, int(derivatives), left=left), left=left) for s, b in first])]
    for k in range(1, subsystems if inputs else 1):
        coupled = couple_jet(at, levels[-1], inputs, left=left)
        levels.append(_joined([solve_jet(at, s, coupled, left=left) for s, _ in (pairs if all_orders else [pairs[k]])]))
    return _joined(levels)


def _joined(jets: list[Jet]) -> Jet:
    return {key: side_by_side([jet[key] for jet in jets]) for key in jets[0]}


def _scaled(jet: Jet, fom: System) -> list[np.ndarray]:
    """Derivatives are taken per tenth of their parameter's range, so that its unit does not sway a truncation."""
    widths = {name: (high - low) / 10 or 1.0 for name, (low, high, _) in fom.parameters.items()}
    return [block * widths[key[0]] if key else block for key, block in jet.items()]


def _filled(basis: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Widen the basis to the other's rank, with those of the other's directions that are orthogonal to it.

    Every interpolation condition survives, and the two bases stay as close to each other as they can.
    """
    missing = other.shape[1] - basis.shape[1]
    return side_by_side([basis, other @ np.linalg.svd(basis.T @ other).Vh[-missing:].T]) if missing > 0 else basis


def _span_after(kept: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis of both, that starts with the kept columns."""
    return led_by(kept, span(side_by_side([kept, vectors]))) if kept.size else span(vectors)


def _leading(basis: np.ndarray, vectors: np.ndarray, order: int, kept: int) -> np.ndarray:
    """The first `kept` columns stay. The vectors enter unscaled: their sizes say how much each matters."""
    rest = basis[:, kept:]
    coordinates = side_by_side([rest.T @ real_columns(vectors), np.zeros((rest.shape[1],) * 2)])
    chosen = rest @ left_singular(coordinates)[0][:, : max(0, order - kept)]
    return np.hstack([basis[:, :kept], chosen])[:, :order] if kept else chosen


def _hessian_side(hessian: bool | str, projection: str, all_orders: bool) -> str | None:
    if projection not in _PROJECTIONS:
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
    shifts, levels = 2, range(min(subsystems, 20))
    while order and samples * sum(shifts * (shifts * len(fom.bilinear_inputs)) ** k for k in levels) < order:
        shifts += 1
    return shifts


def _check(fom: System, options: Options) -> None:
    """Refuse what cannot work, or would not fit in memory, without solving anything."""
    subsystems, all_orders, hessian = options["subsystems"], options["all_orders"], options["hessian"]
    _hessian_side(hessian, options["projection"], all_orders)
    points, directions = sample_points(fom, options["samples"]), 1
    if options["shifts"] is None:
        count = _shift_count(fom, len(points), subsystems, all_orders, options["irka_order"], options["order"])
    else:
        data = given_data(fom, points, options["shifts"], options["right"], options["left"])[0]
        count, directions = len(data.shifts), max(data.right.shape[2], data.left.shape[2])
    if not all_orders and count != subsystems:
        raise PbmorError(f"with all_orders=False, give one shift for each of the {subsystems} subsystem(s)")
    limit, branches = min(MAX_VECTORS, MAX_ENTRIES // fom.order), count if all_orders else 1
    level, total = len(points) * branches * directions * (1 + bool(hessian) * len(fom.parameters)), 0
    for _ in range(subsystems if fom.bilinear_inputs else 1):
        total, level = total + level, level * branches * len(fom.bilinear_inputs)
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
)
