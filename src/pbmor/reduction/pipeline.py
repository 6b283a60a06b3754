"""The way from a full model to a reduced one: check the request, run the method, project, and check the result.

`reduced` goes all the way. A study runs the stages as separate jobs.
"""

import contextlib
import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from pbmor.analysis.stability.across_range import singular_mass
from pbmor.analysis.stability.passivity import ports_of, why_not_passive
from pbmor.analysis.stability.verdict import Verdict
from pbmor.checks import is_labelled, positive_number, truth_value, whole_number
from pbmor.errors import PbmorError, suggestion, warn
from pbmor.reduction.bases import Bases
from pbmor.reduction.checks.result import passivity_report, stability_report
from pbmor.reduction.checks.simulated import blow_up_report
from pbmor.reduction.history import recording
from pbmor.reduction.hyper.deim import with_affine_source
from pbmor.reduction.method import Finding, Method, Options, ReducedModel
from pbmor.reduction.projection.reduced_model import added_states, reduced_model
from pbmor.reduction.registry import method_named
from pbmor.reduction.target import Target
from pbmor.system.input_range import with_input_range
from pbmor.system.system import ABOUT_THE_FIELD, System, refuse_terms
from pbmor.threads import one_blas_thread

_DEIM_TOLERANCE = 1e-5
_THREADED_ORDER = 20_000
_DEIM_SHARE = 0.01  # of a tolerance, that DEIM may use up


def reduced(fom: System, name: str, options: Options) -> System:
    """See `pbmor.reduce`."""
    check_request(fom, name, options)
    method = method_named(name)
    fom = with_input_range(fom, options.get("input_range"))
    with _blas_threads(method, fom):
        affine = with_affine_source(
            fom,
            tolerance=min(_DEIM_TOLERANCE, _DEIM_SHARE * (options.get("tolerance") or 1)),
            exact=method.exact_source(fom, method.with_defaults(_given(options))),
        )
        return checked_model(affine, run_method(affine, name, options), name, options)


def check_request(fom: System, name: str, options: Options) -> None:
    """Methods may assume that this has passed. It is quick, so that a study can run it before any job starts."""
    method = method_named(name)
    refuse_terms(fom, f"the method '{name}'", **method.refuses)
    known = method.options
    given = _given(options)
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
    """Return what the method finds for the model's `Target`."""
    method = method_named(name)
    target = _target(fom, name, options)
    given = {option: value for option, value in _given(options).items() if option != "field"}
    problem = why_not_passive(target.given, ports_of(fom)) if target.is_passive else None
    if problem:
        raise PbmorError(f"passive=True needs a model that is passive in the form that it is written in, but {problem}")
    projected = target.projection.system
    if fom.is_second_order and not projected.is_second_order:
        warn("an input, f or x0 drives a coordinate that has no mass, so the result is of first order")
    with _blas_threads(method, fom), recording() as history:
        _check_structure(target, name, given.get("order"))
        if "order" in given:
            given["order"] = min(given["order"] - added_states(projected), projected.order)
        found = method.run(target, **given)
    found.report["history"] = history or None
    # The conditions of a rewritten model cannot be checked on the user's.
    is_rewritten = bool(projected.has_offsets or projected.relaxed_states or target.has_field or fom.named_inputs)
    return replace(found, conditions=None) if isinstance(found, Bases) and is_rewritten else found


def checked_model(fom: System, found: Finding, name: str, options: Options) -> System:
    """Project, record where the result came from, and warn if it is unfit for use."""
    target = _target(fom, name, options)
    fom = target.given
    rom = _users_model(target, found, options)
    ports = ports_of(fom)
    record = {"method": name, "options": dict(options), "full_order": fom.order, **found.report}
    record |= found.kept_report() if isinstance(found, Bases) else {}
    record["ports"] = fom.provenance.get("ports") or ports or None
    provenance = {key: value for key, value in fom.provenance.items() if key == "source"}
    provenance |= {key: _plain(value) for key, value in record.items() if value is not None}

    projected = target.projection.system
    problem = None if projected.is_second_order else singular_mass(projected)
    if problem:
        provenance["stability"] = Verdict.UNKNOWN.value
        warn(f"in the full model, {problem}. So the result is not checked for stability")
    else:
        provenance |= stability_report(fom, rom)
        if fom.has("H") and not target.simulates:
            provenance |= blow_up_report(fom, rom)
    if target.is_passive:
        provenance |= passivity_report(fom, rom, ports, provenance["stability"])
    return rom.with_(provenance=provenance)


def _target(fom: System, name: str, options: Options) -> Target:
    return Target(
        with_input_range(fom, options.get("input_range")),
        has_field=bool(options.get("field")),
        is_passive=bool(options.get("passive")),
        simulates=method_named(name).simulates,
    )


def _check_structure(target: Target, name: str, order: int | None) -> None:
    model = target.system
    required = target.required
    if required and not method_named(name).keeps_structure:
        raise PbmorError(f"the method '{name}' cannot keep {required.keeps}: use 'auto' or 'interpolation'")
    if not order:
        return
    if order % model.states_per_coordinate:
        raise PbmorError(f"a second-order model has two states for each coordinate, so its order cannot be {order}")
    taken = added_states(target.projection.system)
    taken += model.states_per_coordinate * required.right.shape[1] if required else 0
    if order <= taken < model.order:
        raise PbmorError(
            f"the order must exceed {taken}, which is taken by {required.stands_for if required else 'x0'}"
        )


def _users_model(target: Target, found: Finding, options: Options) -> System:
    """Return the reduced model with the user's inputs and outputs, and with its richer models."""
    fom = target.given
    declared: dict[str, Any] = {"is_reduced": True}
    if fom.input_range is not None and options.get("typical_inputs") is not None:  # they have widened it
        declared["input_range"] = np.array(found.report["input_range"], dtype=float)

    def projected(bases: Bases) -> System:
        return target.projection.restore(reduced_model(target.projection.system, bases)).with_(**declared)

    if isinstance(found, ReducedModel):
        rom = target.form.restore(found.rom).with_(**declared)
    else:
        richer = tuple(projected(bases).with_(basis=None, mesh=None, dofs=None) for bases in found.richer)
        rom = projected(found).with_(richer=richer)
    rom = rom.with_(**{name: getattr(fom, name) for name in ABOUT_THE_FIELD})
    return rom.with_(mesh=None, dofs=None) if rom.basis is None else rom  # nothing else may grow with the full order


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
