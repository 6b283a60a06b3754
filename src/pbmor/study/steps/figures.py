"""The pictures that belong to one reduction."""

import numpy as np

from pbmor.analysis.transfer.frequency_response import frequency_response
from pbmor.drawing.style import save_all
from pbmor.study.figures.bode import bode
from pbmor.study.figures.errors import sweep_errors
from pbmor.study.figures.estimates import estimates_against_measurements
from pbmor.study.figures.on_mesh import fields_on_mesh
from pbmor.study.figures.outputs import envelopes, outputs_at_test_points
from pbmor.study.figures.sensitivity import indices_over_time
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.moments import moments
from pbmor.study.storage.records import read_model, read_record
from pbmor.study.sweep.estimates import AGREEMENT
from pbmor.study.sweep.runner import Runner
from pbmor.study.sweep.tables import envelope_table, sensitivity_table
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import input_labels, output_labels


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    settings = files.study.settings
    rom = read_model(files.rom)
    space = rom.parameters
    labels = output_labels(rom)
    record = read_record(files.metrics)
    showcase = read_record(files.study.showcase)
    times = np.linspace(0, settings.horizon, settings.times)
    inputs = list(settings.inputs)
    curves = {kind: showcase[kind] for kind in ("nonlinear", "full") if kind in showcase} | {
        "reduced": record["reduced"]
    }
    points = [space.describe(np.array(point)) for point in files.study.plan.test_points]
    figures = {
        "outputs": outputs_at_test_points(times, curves, labels, inputs, points),
        "sweep_error": sweep_errors(times, record, labels, inputs, space),
        "envelope": envelopes(times, record["envelope"], record["quantiles"], labels, inputs, settings.sweep.samples),
    }
    if "reference_order" in record["overall"]:
        figures["estimates"] = estimates_against_measurements(record, AGREEMENT)
    tables = {"envelope": envelope_table(record, times, labels)}
    if "sobol_parameters" in record:
        indices = record["sobol_over_time"]
        names = record["sobol_parameters"]
        figures["sensitivity"] = indices_over_time(times[moments(len(times))], indices, names, inputs, labels)
        tables["sensitivity"] = sensitivity_table(record, labels, times)
    first = np.array(files.study.plan.test_points[0])
    if "omega" in showcase:
        responses = {
            "full": showcase["response"],
            "reduced": frequency_response(Matrices(rom, first), showcase["omega"]),
        }
        figures["bode"] = bode(showcase["omega"], responses, input_labels(rom), labels, points[0])
    if rom.mesh and rom.basis is not None:
        field = rom.basis @ Runner(plan, files.study, rom).last_state(first)
        title = f"{inputs[0]}, t = {settings.horizon:g}, {points[0]}"
        figures["field"] = fields_on_mesh(rom.mesh, showcase["field"], field, title)
    save_all(
        figures, files.figures, {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    )
