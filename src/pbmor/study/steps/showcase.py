"""The full model at the test parameters, beside the nonlinear model if it stands for one.

At the first of them also a structure's frequency response, and the state if a reduction keeps the field.
"""

import numpy as np

from pbmor.analysis.stability.verdict import instability
from pbmor.analysis.transfer.frequency_response import frequency_response, telling_frequencies
from pbmor.errors import recorded_warnings, warn
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, read_nonlinear_model, write_record
from pbmor.study.sweep.runner import Runner
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_LEAST_FREQUENCIES = 24
_MOST_FREQUENCIES = 400  # each costs a factorisation
_FACTORISED_STATES = 2e6  # the order times the frequencies


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    fom = read_model(files.model)
    points = np.array(files.plan.test_points)
    runner = Runner(plan, files, fom)
    original = read_nonlinear_model(files.model)
    curves = {"full": runner(points)[0]}
    if original:
        curves["nonlinear"] = Runner(plan, files, original)(points)[0]
    if fom.is_second_order and not (fom.named_inputs or fom.pointwise):  # that has no one linear part
        at = Matrices(fom, points[0])
        curves["omega"] = telling_frequencies(at, _frequency_count(fom))
        curves["response"] = frequency_response(at, curves["omega"])
    if files.plan.keeps_fields and fom.mesh:
        curves["field"] = runner.last_state(points[0])
    with recorded_warnings() as messages:
        problem = next(filter(None, (instability(Matrices(fom, point)) for point in points)), None)
        if problem:
            warn(f"the full model is {problem}")
    write_record(files.showcase, full_order=fom.order, warnings=messages, **curves)


def _frequency_count(fom: System) -> int:
    return int(np.clip(_FACTORISED_STATES / fom.order, _LEAST_FREQUENCIES, _MOST_FREQUENCIES))
