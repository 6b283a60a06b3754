"""The way from a full model to a reduced one: check the request, run the method, project, and check the result.

`reduced` goes all the way. A study runs the stages as separate jobs.
"""

import contextlib
import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from pbmor.analysis.stability.across_range import range_stability, singular_mass
from pbmor.analysis.stability.passivity import ports_of, why_not_passive
from pbmor.analysis.stability.verdict import Verdict, stability_of
from pbmor.checks import is_labelled, positive_number, truth_value, whole_number
from pbmor.errors import PbmorError, SingularError, suggestion, warn
from pbmor.forms.products import bilinear_form, with_real_inputs
from pbmor.reduction.bases import Bases
from pbmor.reduction.checks.simulated import blow_up_report
from pbmor.reduction.history import recording
from pbmor.reduction.hyper.deim import with_affine_source
from pbmor.reduction.method import Finding, Method, Options, ReducedModel
from pbmor.reduction.projection.reduced_model import added_states, reduced_model
from pbmor.reduction.registry import method_named
from pbmor.reduction.working_model import model_for_method, working_model
from pbmor.system.input_range import about_resting_input, described, with_input_range, with_products_set
from pbmor.system.system import ABOUT_THE_FIELD, System, refuse_laws, refuse_quadratic
from pbmor.threads import one_blas_thread

_DEIM_TOLERANCE = 1e-5
_THREADED_ORDER = 20_000
_DEIM_SHARE = 0.01  # of a tolerance, that DEIM may use up


def reduced(fom: System, name: str, options: Options) -> System:
    """See `pbmor.reduce`."""
    check_request(fom, name, options)
    method, fom = method_named(name), with_input_range(fom, options.get("input_range"))
    with _blas_threads(method, fom):
        affine = with_affine_source(
            fom,
            tolerance=min(_DEIM_TOLERANCE, _DEIM_SHARE * (options.get("tolerance") or 1)),
            exact=method.exact_source(fom, method.with_defaults(_given(options))),
        )
        return checked_model(affine, run_method(affine, name, options), name, options)


def check_request(fom: System, name: str, options: Options) -> None:
    """Methods may assume that this has passed. It is quick, so that a study can run it before any job starts."""
    if not isinstance(fom, System):
        raise PbmorError(f"expected a BilinearSystem, as from pbmor.load, not {fom!r:.80}")
    method = method_named(name)
    if not method.simulates:
        refuse_laws(fom, f"the method '{name}'", "use 'auto'")
    if not method.takes_H:
        refuse_quadratic(fom, f"the method '{name}'", "use 'auto' or 'interpolation'")
    known, given = method.options, _given(options)
    for option in options.keys() - known:
        raise PbmorError(f"the method '{name}' has no option '{option}'; {suggestion(option, known)}")
    for option in known.keys() - given:
        if known[option].default is inspect.Parameter.empty:
            raise PbmorError(f"the method '{name}' needs the option '{option}'")
    accuracies = [option for option in ("tolerance", "peak_error") if option in known]
    if accuracies and ("order" in given) == any(option in given for option in accuracies):
        raise PbmorError(f"give either an order or a {' or '.join(accuracies)}")
    if "order" in given and whole_number(given["order"], "order") > fom.order:
        raise PbmorError(f"the order {given['order']} exceeds the full model's, {fom.order}")
    if "tolerance" in given and positive_number(given["tolerance"], "tolerance") >= 1:
        raise PbmorError(f"the tolerance is a relative error and must be below 1, not {given['tolerance']:g}")
    if truth_value(given.get("field", False), "field") and "tolerance" in given and not method.simulates:
        raise PbmorError(
            f"the tolerance of the method '{name}' cannot hold for the field: give an order, or use 'auto'"
        )
    for option, check in method.option_checks.items():
        if option in given:
            check(given[option], option)
    method.check(fom, method.with_defaults(given))


def run_method(fom: System, name: str, options: Options) -> Finding:
    """Methods see the model in good units and at rest, and their bases are for its `working_model`."""
    method, given = method_named(name), _given(options)
    fom = with_input_range(fom, given.get("input_range"))
    if given.get("passive") and (problem := why_not_passive(fom, ports_of(fom))):
        raise PbmorError(f"passive=True needs a model that is passive in the form that it is written in, but {problem}")
    working = working_model(fom, field=given.pop("field", False), passive=given.get("passive", False))
    if fom.is_second_order and not working.is_second_order:
        warn("an input, f or x0 drives a coordinate that has no mass, so the result is of first order")
    with _blas_threads(method, fom), recording() as history:
        model = model_for_method(working, simulates=method.simulates)
        model = about_resting_input(model) if method.needs_stable_linear_part else model
        _check_structure(model, name, given.get("order"), added_states(working))
        if "order" in given:
            given["order"] = min(given["order"] - added_states(working), model.order)
        found = method.run(model, **given)
    found.report["history"] = history or None
    # The conditions of a rewritten model cannot be checked on the user's.
    is_rewritten = model is not working or fom.named_inputs
    return replace(found, conditions=None) if isinstance(found, Bases) and is_rewritten else found


def _check_structure(model: System, name: str, order: int | None, added: int) -> None:
    required = model.marks.required
    if required and not method_named(name).keeps_structure:
        what = "a second-order form" if model.is_second_order else "the feedthrough of these constraints"
        raise PbmorError(f"the method '{name}' cannot keep {what}: use 'auto' or 'interpolation'")
    if order and model.is_second_order and order % 2:
        raise PbmorError(f"a second-order model has two states for each coordinate, so its order cannot be {order}")
    taken = added + (1 + model.is_second_order) * (required.right.shape[1] if required else 0)
    if order and order <= taken and taken < model.order:
        what = "the rigid modes and x0" if model.is_second_order else "x0 and the constraints" if required else "x0"
        raise PbmorError(f"the order must exceed {taken}, which is taken by {what}")


def checked_model(fom: System, found: Finding, name: str, options: Options) -> System:
    """Project, record where the result came from, and warn if it is unfit for use."""
    fom = with_input_range(fom, options.get("input_range"))
    working = working_model(fom, field=bool(options.get("field")), passive=bool(options.get("passive")))
    rom = found.rom if isinstance(found, ReducedModel) else reduced_model(working, found)
    rom = with_real_inputs(rom)
    if isinstance(found, Bases):
        rom.richer = tuple(_for_estimates(working, one) for one in found.richer)
    for model in (rom, *rom.richer):
        model.is_reduced = True
        if fom.input_range is not None and options.get("typical_inputs") is not None:  # they have widened it
            model.input_range = np.array(found.report["input_range"], dtype=float)
    vars(rom).update({name: getattr(fom, name) for name in ABOUT_THE_FIELD})
    if rom.basis is None:  # nothing else may grow with the full order
        rom.mesh = rom.dofs = None
    record = {"method": name, "options": dict(options), "full_order": fom.order, **found.report}
    record |= found.kept_report() if isinstance(found, Bases) else {}
    record["ports"] = fom.provenance.get("ports") or ports_of(fom) or None
    rom.provenance = {key: value for key, value in fom.provenance.items() if key == "source"}
    rom.provenance |= {key: _plain(value) for key, value in record.items() if value is not None}
    if not working.is_second_order and (problem := singular_mass(working)):
        rom.provenance["stability"] = Verdict.UNKNOWN.value
        warn(f"in the full model, {problem}. So the result is not checked for stability")
    else:
        _check_stability(fom, rom)
        if fom.H.terms and not method_named(name).simulates:
            _check_for_blow_up(fom, rom)
    if options.get("passive"):
        _confirm_passive(fom, rom)
    return rom


def _confirm_passive(fom: System, rom: System) -> None:
    """The result is checked at more places than a large model can be, and shows what its rounding has hidden."""
    problem = why_not_passive(rom, ports_of(fom), like=fom)
    if problem := problem or (rom.provenance["stability"] == Verdict.UNSTABLE.value and "it is unstable"):
        raise PbmorError(
            f"the result is not passive: {problem}. Either the full model is not, or its constraints depend on "
            "parameters or inputs: then give those states a small mass"
        )
    rom.provenance["passive"] = True


def _for_estimates(working: System, bases: Bases) -> System:
    model = with_real_inputs(reduced_model(working, bases))
    model.basis = model.mesh = model.dofs = None
    return model


def _check_stability(fom: System, rom: System) -> None:
    try:
        found = range_stability(rom)
    except SingularError:
        raise SingularError("W'EV is singular: choose other shifts or samples, or a Galerkin projection") from None
    verdict, pole = found.worst.verdict, found.worst.pole
    rom.provenance["stability"] = verdict.value
    rom.provenance["stable"] = verdict is Verdict.STABLE
    rom.provenance["unstable_share"] = found.unstable_share
    if not np.isnan(pole):
        rom.provenance["rightmost_pole"] = pole.real
    where = described(bilinear_form(rom), found.point, found.u)
    if verdict is Verdict.UNKNOWN:
        warn(f"the reduced model's stability ({where}) is {found.worst.describe()}")
    elif verdict is Verdict.UNSTABLE:
        form = bilinear_form(fom)
        u = None if found.u is None else with_products_set(form, found.point, found.u[: fom.inputs])
        full = stability_of(form, found.point, u)
        if rom.pointwise and full.verdict is Verdict.UNSTABLE:  # its start is no state of rest, so that may be harmless
            return
        about = ", linearised at its start," if rom.pointwise else ", linearised at x = 0," * bool(rom.H.terms)
        inherited = {
            Verdict.STABLE: "the full model is stable there",
            Verdict.UNKNOWN: "whether the full model is stable there is not known",
            Verdict.UNSTABLE: f"the full model is also unstable there, with a pole at {full.pole:.4g}",
        }
        share = found.unstable_share
        extent = f"on {share:.0%} of the parameter range" if share else "under a constant input within input_range"
        warn(
            f"the reduced model{about} is unstable {extent}, with a pole at {pole:.4g} ({where}); "
            + inherited[full.verdict]
        )


def _check_for_blow_up(fom: System, rom: System) -> None:
    report, problem = blow_up_report(fom, rom)
    rom.provenance |= report
    if problem:
        warn(problem)


def _given(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _blas_threads(method: Method, fom: System) -> contextlib.AbstractContextManager[object]:
    return one_blas_thread() if method.one_blas_thread and not gains_from_threads(fom) else contextlib.nullcontext()


def _plain(value: object) -> object:
    """As JSON can hold it."""
    if is_labelled(value):
        return _plain(value.to_dict("records") if value.ndim == 2 else value.to_numpy())
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def gains_from_threads(fom: System) -> bool:
    """Then speed counts for more than the last bits, which may differ with the number of threads."""
    return fom.order > _THREADED_ORDER and (fom.own_solver is None or fom.is_second_order)
