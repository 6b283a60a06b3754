"""Build the model that estimates the errors of all of a study's reductions: the richest that `auto` keeps."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pbmor.api.by_parts import reduced_by_parts
from pbmor.errors import PbmorError, PbmorWarning
from pbmor.io.saved import save
from pbmor.reduction.pipeline import reduced
from pbmor.study.plan.layout import Plan, StudyFiles, method_key
from pbmor.study.plan.sources import method_fingerprint
from pbmor.study.plan.unchanged import require_unchanged_source
from pbmor.study.plan.wiring import study_wiring
from pbmor.study.storage.records import read_model, write_record
from pbmor.study.sweep.runner import study_forcings
from pbmor.system.system import System


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    assert files.plan.reference is not None
    require_unchanged_source(plan, method_key("auto"), method_fingerprint("auto"))
    try:
        # What counts of this model is whether it agrees with the full one, and that is measured.
        with warnings.catch_warnings(action="ignore", category=PbmorWarning):
            models = _models(plan, files, files.plan.reference.requests)
    except PbmorError as error:  # the study's own reductions may still work
        write_record(files.reference, problem=str(error))
    else:
        save(max(models, key=lambda one: one.order), files.reference)


def _models(plan: Plan, files: StudyFiles, requests: list[dict[str, Any]]) -> list[System]:
    if files.plan.parts:
        wiring = study_wiring(files, Path(plan.folder))
        return [reduced_by_parts(wiring, "auto", options) for options in requests]
    fom = read_model(files.affine)
    declared = {"input_range": _input_range(plan, files, fom)}
    return [reduced(fom, "auto", declared | options) for options in requests]


def _input_range(plan: Plan, files: StudyFiles, fom: System) -> np.ndarray | None:
    """Return the declared range, or else zero, widened to hold the study's inputs."""
    declared = np.zeros((fom.inputs, 2)) if fom.input_range is None else fom.input_range
    ends = np.hstack([declared, *(forcing.extremes for forcing in study_forcings(plan, files, fom))])
    return np.c_[ends.min(axis=1), ends.max(axis=1)] if ends.any() else None
