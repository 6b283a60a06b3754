"""The reduction methods, behind one interface.

A method is a function (fom, **options) -> Bases with annotated keyword options. Listing it in METHODS makes it
available to `reduce`, the command line and study configs, which check options against its signature.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbmor.analysis.across_range import singular_mass, stability
from pbmor.analysis.poles import instability
from pbmor.analysis.scaling import rescaled, state_scales
from pbmor.checks import checked_input_range, positive_number, whole_number
from pbmor.errors import PbmorError, SingularError, suggestion, warn
from pbmor.reduction.bases import Bases
from pbmor.reduction.hyper.deim import with_affine_source
from pbmor.reduction.methods.auto.method import automatic_bases
from pbmor.reduction.methods.balanced_truncation import balanced_truncation
from pbmor.reduction.methods.birka import birka_bases
from pbmor.reduction.methods.interpolation.method import check_interpolation, interpolation_bases
from pbmor.reduction.projection import project
from pbmor.reduction.samples import sample_points
from pbmor.system.bilinear import BilinearSystem
from pbmor.system.matrices import Matrices

METHODS: dict[str, Callable[..., Bases]] = {
    "auto": automatic_bases,
    "interpolation": interpolation_bases,
    "balanced": balanced_truncation,
    "birka": birka_bases,
}
_OWN_CHECKS = {"interpolation": check_interpolation}
_SHARED_OPTIONS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(["order", "max_order", "irka_order", "subsystems", "terms", "max_iterations"], whole_number),
    **dict.fromkeys(["tolerance", "shift_tolerance", "time_scale", "input_scale"], positive_number),
    "seed": functools.partial(whole_number, least=0),
}


def method_named(method: str) -> Callable[..., Bases]:
    if method not in METHODS:
        raise PbmorError(f"unknown method '{method}'; {suggestion(method, METHODS)}")
    return METHODS[method]


def options_of(method: str) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(method_named(method)).parameters.items())[1:])


def check_request(fom: BilinearSystem, method: str, options: Mapping[str, Any]) -> None:
    """Methods may assume that this has passed. It is quick, so that a study can run it before any job starts."""
    if not isinstance(fom, BilinearSystem):
        raise PbmorError(f"expected a BilinearSystem, as from pbmor.load, not {fom!r:.80}")
    known = options_of(method)
    for name in options.keys() - known:
        raise PbmorError(f"the method '{method}' has no option '{name}'; {suggestion(name, known)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in known.keys() - given:
        if known[name].default is inspect.Parameter.empty:
            raise PbmorError(f"the method '{method}' needs the option '{name}'")
    if {"order", "tolerance"} <= known.keys() and ("order" in given) == ("tolerance" in given):
        raise PbmorError("give either an order or a tolerance")
    for name in given.keys() & _SHARED_OPTIONS:
        _SHARED_OPTIONS[name](given[name], name)
    if given.get("order", 0) > fom.order:
        raise PbmorError(f"the order {given['order']} exceeds the full model's, {fom.order}")
    if given.get("tolerance", 0) >= 1:
        raise PbmorError(f"the tolerance is a relative error and must be below 1, not {given['tolerance']:g}")
    checked_input_range(given.get("input_range"), fom.inputs)
    sample_points(fom, given.get("samples"))
    if method in _OWN_CHECKS:
        _OWN_CHECKS[method](fom, {name: option.default for name, option in known.items()} | given)


def reduce(
    fom: BilinearSystem, order: int | None = None, tolerance: float | None = None, method: str = "auto", **options: Any
) -> BilinearSystem:
    """A reduced model of the given order, or of the smallest order found that meets the tolerance.

    The methods and their options are listed in docs/api.md. What the method found out, such as its error
    estimate, is in the result's `provenance`. A missed tolerance or an unstable result gives a warning.
    """
    options |= {name: value for name, value in (("order", order), ("tolerance", tolerance)) if value is not None}
    check_request(fom, method, options)
    affine = with_affine_source(
        fom,
        tolerance=1e-5 if tolerance is None else min(1e-5, tolerance / 100),
        exact_at=sample_points(fom, options.get("samples")) if method == "interpolation" else None,
        exact_derivatives=2 if options.get("hessian") else 1,
    )
    return reduced_model(affine, find_bases(affine, method, options), method, options)


def interpolate(
    fom: BilinearSystem,
    samples: Any = None,
    shifts: Any = None,
    right: Any = None,
    left: Any = None,
    subsystems: int = 2,
    hessian: bool | str = False,
    **options: Any,
) -> BilinearSystem:
    """A reduced model whose first `subsystems` transfer functions interpolate the full model's at the samples.

    samples: parameter points, or how many to spread over the range (by default 4).
    shifts: one list, or one per sample; by default `irka_order` (2) shifts and directions from IRKA at each sample.
    right, left: tangential directions: one, one per shift, or one per sample and shift. With given shifts and no
        directions, whole matrices are matched.
    hessian: True or "right" adds the parameter derivatives to V, "left" adds them to W.
    projection: "two-sided" (default), "right", "left", or "galerkin" on [V W].
    all_orders: False matches only the order (s_1, ..., s_q) of the shifts.
    order: truncate by SVD, which gives up exact interpolation.
    """
    given = {"samples": samples, "shifts": shifts, "right": right, "left": left}
    return reduce(fom, method="interpolation", subsystems=subsystems, hessian=hessian, **given, **options)


def find_bases(fom: BilinearSystem, method: str, options: Mapping[str, Any]) -> Bases:
    given = {name: value for name, value in options.items() if value is not None}
    if (d := state_scales(fom.matrices(fom.parameters.centre()))) is None:
        return METHODS[method](fom, **given)
    bases, d = METHODS[method](rescaled(fom, d), **given), d[:, None]
    conditions = bases.conditions and bases.conditions._replace(V=d * bases.conditions.V, W=bases.conditions.W / d)
    return Bases(d * bases.V, bases.W / d, bases.report, conditions)


def reduced_model(fom: BilinearSystem, bases: Bases, method: str, options: dict[str, Any]) -> BilinearSystem:
    """Project, record where the result came from, and warn if it is unfit for use."""
    rom = project(fom, bases.V, bases.W)
    record = {"method": method, "options": options, "full_order": fom.order, **bases.report}
    rom.provenance = {key: value for key, value in fom.provenance.items() if key == "source"} | _plain(record)
    if problem := singular_mass(fom):
        warn(f"{problem} in the full model, so the result is not checked for stability")
        return rom
    try:
        found = stability(rom)
    except SingularError:
        raise SingularError("W'EV is singular: choose other shifts or samples, or a Galerkin projection") from None
    rom.provenance["stable"] = not found.unstable_share
    if found.unstable_share:
        inherited = instability(Matrices(fom, found.point))
        warn(
            f"the reduced model is unstable on {found.unstable_share:.0%} of the parameter range, with a pole at "
            f"{found.pole:.4g} ({fom.parameters.describe(found.point)}); "
            + (f"the full model is also {inherited}" if inherited else "the full model is stable there")
        )
    return rom


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else str(value)
