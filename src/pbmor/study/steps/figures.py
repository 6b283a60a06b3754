"""The pictures that belong to one reduction."""

import numpy as np
from matplotlib.figure import Figure

from pbmor.analysis.transfer.frequency_response import frequency_response
from pbmor.drawing.style import save_all
from pbmor.study.figures.bode import bode
from pbmor.study.figures.by_parameter import errors_by_parameter, limit_by_parameter, varying
from pbmor.study.figures.cloud import error_cloud
from pbmor.study.figures.errors import worst_samples
from pbmor.study.figures.estimates import estimates_against_measurements
from pbmor.study.figures.on_mesh import fields_on_mesh
from pbmor.study.figures.outputs import envelopes, outputs_at_test_points
from pbmor.study.figures.sensitivity import indices_over_time
from pbmor.study.plan.layout import Plan, ReductionFiles
from pbmor.study.plan.limits import bounds_of
from pbmor.study.plan.moments import moments
from pbmor.study.storage.records import Record, read_model, read_record
from pbmor.study.sweep.estimates import AGREEMENT
from pbmor.study.sweep.runner import Runner
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.tables import envelope_table, sensitivity_table
from pbmor.study.sweep.tally import Tally
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System, input_labels, output_labels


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
        "envelope": envelopes(times, record["envelope"], record["quantiles"], labels, inputs, settings.sweep.samples),
    }
    figures |= _of_samples(files, record, rom, times)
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


def _of_samples(files: ReductionFiles, record: Record, rom: System, times: np.ndarray) -> dict[str, Figure]:
    settings = files.study.settings
    inputs = list(settings.inputs)
    labels = output_labels(rom)
    space = rom.parameters
    samples = Samples.from_record(record)
    worst = Tally.from_record(record).worst
    assert worst
    figures = {"worst_sample": worst_samples(times, worst, labels, inputs, space)}
    if varying(samples.points):
        figures["sweep_error"] = errors_by_parameter(samples, inputs, space)
        for k, bound in enumerate(bounds_of(settings.limits, labels)):
            figures[f"limit_{k + 1}"] = limit_by_parameter(samples, k, bound, inputs, space)
    if files.plan.published.is_given and len(varying(samples.points[samples.is_checked])) > 1:
        figures["error_cloud"] = error_cloud(samples, inputs, space)
    if "reference_order" in record["overall"]:
        figures["estimates"] = estimates_against_measurements(samples, inputs, AGREEMENT)
    return figures
