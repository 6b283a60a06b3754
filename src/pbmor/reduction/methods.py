"""The reduction methods, behind one interface.

A method is a function (fom, **options) -> Bases with annotated keyword options. Listing it in METHODS makes it
available to `reduce`, the command line and study configs, which check options against its signature.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pbmor.errors import PbmorError, SingularError, suggestion, warn
from pbmor.reduction.auto.search import automatic_bases
from pbmor.reduction.bases import Bases
from pbmor.reduction.deim import with_affine_source
from pbmor.reduction.interpolation import interpolation_bases
from pbmor.reduction.projection import has_singular_mass, project
from pbmor.reduction.sites import sample_points
from pbmor.reduction.verification import stability
from pbmor.system.bilinear import BilinearSystem, positive_number
from pbmor.system.matrices import Matrices
from pbmor.system.stability import instability

METHODS: dict[str, Callable[..., Bases]] = {
    "auto": automatic_bases,
    "interpolation": interpolation_bases,
}


def options_of(method: str) -> dict[str, inspect.Parameter]:
    if method not in METHODS:
        raise PbmorError(f"unknown method '{method}'; {suggestion(method, METHODS)}")
    return dict(list(inspect.signature(METHODS[method]).parameters.items())[1:])


def reduce(
    fom: BilinearSystem, order: int | None = None, tolerance: float | None = None, method: str = "auto", **options: Any
) -> BilinearSystem:
    """A reduced model of the given order, or of the smallest order found that meets the tolerance.

    The methods and their options are listed in docs/api.md. What the method found out, such as its error
    estimate, is in the result's `provenance`. A missed tolerance or an unstable result gives a warning.
    """
    options |= {name: value for name, value in (("order", order), ("tolerance", tolerance)) if value is not None}
    for name in options.keys() - options_of(method):
        raise PbmorError(f"the method '{method}' has no option '{name}'; {suggestion(name, options_of(method))}")
    affine = with_affine_source(
        fom,
        tolerance=1e-5 if tolerance is None else min(1e-5, positive_number(tolerance, "tolerance") / 100),
        exact_at=sample_points(fom, options.get("samples")) if method == "interpolation" else None,
        exact_derivatives=2 if options.get("hessian") else 1,
    )
    return reduced_model(affine, METHODS[method](affine, **options), method, options)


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

    samples: parameter points; by default the centre of the range.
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


def reduced_model(fom: BilinearSystem, bases: Bases, method: str, options: dict[str, Any]) -> BilinearSystem:
    """Project, record where the result came from, and warn if it is unfit for use."""
    rom = project(fom, bases.V, bases.W)
    record = {"method": method, "options": options, "full_order": fom.order, **bases.report}
    rom.provenance = {key: value for key, value in fom.provenance.items() if key == "source"} | _plain(record)
    if has_singular_mass(fom):
        warn("E is singular in the full model: the result matches transfer functions, but is not checked for stability")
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
