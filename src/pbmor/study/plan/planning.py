"""From a config file to a plan. Everything that can be checked is checked here, before any job starts."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pbmor.errors import PbmorError, suggestion, warn
from pbmor.inputs.checked import checked_forcing
from pbmor.io.files import file_digest, naming
from pbmor.io.samples import read_points, resolved_inputs, signal_files
from pbmor.io.variables import located
from pbmor.io.yaml_files import read_yaml, validated
from pbmor.reduction.registry import METHODS, method_named
from pbmor.study.config.models import model_source
from pbmor.study.config.options import variants
from pbmor.study.config.schema import Config, Reduction, Study
from pbmor.study.plan.costs import sample_cost
from pbmor.study.plan.design import free_columns, grid_side, sensitivity_samples
from pbmor.study.plan.laws import check_law
from pbmor.study.plan.layout import Plan, ReductionPlan, StudyFiles, StudyPlan, method_key
from pbmor.study.plan.limits import bounds_of, named_by
from pbmor.study.plan.moments import KEPT_OUTPUTS, moments
from pbmor.study.plan.outline import Outline, outline_of
from pbmor.study.plan.reference import reference_plan
from pbmor.study.plan.shards import MAX_SHARD_ENTRIES, Machine, shard_size
from pbmor.study.plan.sources import method_fingerprint, step_fingerprints
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, output_labels


def plan_from(path: Path, overrides: Mapping[str, object] | None = None, machine: Machine | None = None) -> Plan:
    with naming(path):
        config = validated(Config, _merged(read_yaml(path), overrides or {}))
        code = _code_of(config)
        studies = {}
        for name, study in config.studies.items():
            with naming(f"studies.{name}"):
                studies[name] = _study_plan(name, study, path.parent, code, machine or Machine())
    return Plan(folder=str(path.parent.absolute()), studies=studies, code=code)


def _code_of(config: Config) -> dict[str, str]:
    """An unknown method is left out here, and named with its key later."""
    methods = {reduction.method for study in config.studies.values() for reduction in study.reductions.values()}
    methods = (methods & METHODS.keys()) | {"auto"}
    return step_fingerprints() | {method_key(method): method_fingerprint(method) for method in sorted(methods)}


def _merged(base: object, overrides: object) -> object:
    if not (isinstance(base, Mapping) and isinstance(overrides, Mapping)):
        return overrides
    return {**base, **{key: _merged(base.get(key), value) for key, value in overrides.items()}}


def _study_plan(study_name: str, study: Study, folder: Path, code: dict[str, str], machine: Machine) -> StudyPlan:
    with naming("model"):
        source = model_source(study.model, folder)
        outline = outline_of(study.model, source)
        fom = outline.skeleton()
    times = np.linspace(0, study.horizon, study.times)
    forcings = []
    for name, signals in study.inputs.items():
        with naming(f"inputs.{name}"):
            inputs = resolved_inputs(signals, folder, fom.input_names)
            forcings.append(checked_forcing(fom, inputs, times, study.simulation_tolerance))
    with naming("limits"):
        bounds_of(study.limits, output_labels(fom))
    with naming("meanings"):
        _check_meanings(study, fom)
    with naming("test_parameters"):
        given = study.test_parameters
        test_points = fom.parameters.spread(3, seed=1) if given is None else fom.parameters.points(given)
    with naming("sweep"):
        _settle_sweep(study, fom, folder)
    reductions: dict[str, ReductionPlan] = {}
    for family, reduction in study.reductions.items():
        with naming(f"reductions.{family}"):
            for suffix, variant in _reduction_plans(family, reduction, study, outline, len(test_points)).items():
                if (family + suffix).lower() in map(str.lower, reductions):
                    raise PbmorError(f"the name '{family + suffix}' arises twice")
                reductions[family + suffix] = variant
    files = {
        "model": source.files,
        "inputs": [file for signals in study.inputs.values() for file in signal_files(signals, folder)],
        "points": [located(study.sweep.points, folder)] if study.sweep.points else [],
    }
    names = {role: [str(path.absolute()) for path in paths] for role, paths in files.items()}
    digests = {role: list(map(file_digest, paths)) for role, paths in files.items()}
    reference = reference_plan(study, reductions.values(), outline)
    plan = StudyPlan(
        settings=study,
        size=outline.size,
        cost=sample_cost(outline, forcings, reductions.values(), has_reference=reference is not None),
        shard_size=study.sweep.samples,  # for now: the choice needs the names of the files
        input_names=outline.input_names,
        parts={name: part.digest for name, part in outline.parts.items()},
        reductions=reductions,
        reference=reference,
        test_points=test_points.tolist(),
        paths=names,
        digests=digests,
    )
    with naming("sweep"):
        plan.shard_size = shard_size(StudyFiles(study_name, plan, code), fom, machine)
    return plan


def _check_meanings(study: Study, fom: System) -> None:
    labels = [*fom.parameters, *input_labels(fom), *output_labels(fom)]
    for name in study.meanings:
        if not named_by(name, labels):
            raise PbmorError(
                f"no parameter, input or output is called '{name}'; {suggestion(name, bare_names(labels))}"
            )


def _settle_sweep(study: Study, fom: System, folder: Path) -> None:
    """Check the sweep, and set its number of samples where that follows from the model or a file."""
    sweep = study.sweep
    space = fom.parameters
    with naming("fixed"):
        space.point(dict(zip(space, space.centre(), strict=True)) | sweep.fixed)
    for name, law in sweep.laws.items():
        with naming(f"laws.{name}"):
            if name not in space:
                raise PbmorError(f"unknown parameter; {suggestion(name, space)}")
            check_law(law, space[name])
    if sweep.design == "sensitivity":
        _settle_sensitivity(study, fom)
    elif sweep.points:
        count = len(read_points(located(sweep.points, folder), space, sweep.fixed))
        if "samples" in sweep.model_fields_set and sweep.samples != count:
            warn(f"{sweep.points} holds {count} points, and all of them are used: 'samples' has no effect")
        sweep.samples = count
    elif not free_columns(sweep, space):
        sweep.samples = 1
    elif sweep.design == "grid":
        grid_side(sweep.samples, len(free_columns(sweep, space)))


def _settle_sensitivity(study: Study, fom: System) -> None:
    sweep = study.sweep
    free = free_columns(sweep, fom.parameters)
    if not free:
        raise PbmorError("the design 'sensitivity' needs a parameter that is not fixed")
    sweep.samples = sensitivity_samples(sweep.samples, len(free))
    stored = sweep.samples * len(study.inputs) * len(moments(study.times)) * min(fom.outputs, KEPT_OUTPUTS)
    if stored > MAX_SHARD_ENTRIES:
        raise PbmorError(
            f"the indices would need {stored:,} outputs; the limit is {MAX_SHARD_ENTRIES:,}: lower samples"
        )


def _reduction_plans(
    family: str, reduction: Reduction, study: Study, outline: Outline, tests: int
) -> dict[str, ReductionPlan]:
    published = reduction.published
    given = dict(reduction.model_extra or {})
    for name in (*published.worst_error, *published.test_errors):
        if name not in study.inputs:
            raise PbmorError(f"published: unknown input '{name}'; {suggestion(name, study.inputs)}")
    if any(len(errors) != tests for errors in published.test_errors.values()):
        raise PbmorError(f"published: test_errors needs one value for each of the {tests} test parameters")
    method = method_named(reduction.method)
    known = [*method.options, *Reduction.model_fields]
    for key in given.keys() - known:
        raise PbmorError(f"unknown key '{key}' for the method '{reduction.method}'; {suggestion(key, known)}")
    if "time_scale" in known:
        given.setdefault("time_scale", study.horizon)
    plans = {}
    for suffix, options in variants(method.options, given).items():
        outline.check_request(reduction.method, options)
        plans[suffix] = ReductionPlan(
            family=family, method=reduction.method, options=dict(options), published=published
        )
    return plans
