"""The pictures that belong to one reduction."""

import numpy as np

from pbmor.study.figures.errors import sweep_errors
from pbmor.study.figures.outputs import envelopes, outputs_at_test_points
from pbmor.study.figures.style import save_all
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, read_record
from pbmor.system.system import output_labels


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    settings, rom = files.study.settings, read_model(files.rom)
    space, labels = rom.parameters, output_labels(rom)
    record, showcase = read_record(files.metrics), read_record(files.study.showcase)
    times, inputs = np.linspace(0, settings.horizon, settings.times), list(settings.inputs)
    curves = {kind: showcase[kind] for kind in ("nonlinear", "full") if kind in showcase} | {
        "reduced": record["reduced"]
    }
    points = [space.describe(np.array(point)) for point in files.study.plan.test_points]
    figures = {
        "outputs": outputs_at_test_points(times, curves, labels, inputs, points),
        "sweep_error": sweep_errors(times, record, labels, inputs, space),
        "envelope": envelopes(times, record["envelope"], labels, inputs, settings.sweep.samples),
    }
    save_all(figures, files.figures)
