"""Give the model's source term an affine form, and measure that on random parameters."""

import time

import numpy as np

from pbmor.io.saved import save
from pbmor.reduction.hyper.deim import source_errors, with_affine_source
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, write_record


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    fom = read_model(files.model)
    settings = files.settings.deim
    start = time.perf_counter()
    affine = with_affine_source(fom, tolerance=settings.tolerance, grid=settings.grid, selection=settings.selection)
    seconds = time.perf_counter() - start
    metrics = {}
    errors = np.empty(0)
    if fom.B.loads:
        errors = source_errors(
            fom, affine, fom.parameters.random(settings.test_samples, np.random.default_rng(settings.seed))
        )
        order = len(affine.B.terms) - len(fom.B.terms)
        metrics = {"order": order, "worst_error": errors.max(), "median_error": np.median(errors), "seconds": seconds}
    save(affine, files.affine)
    write_record(files.deim, metrics=metrics, errors=errors)
