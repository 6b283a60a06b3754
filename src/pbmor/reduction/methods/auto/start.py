"""What a search starts from: the model or a stand-in for it, and an empty pool that knows which vectors to keep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.analysis.slow_modes import SlowModes, slow_modes
from pbmor.linalg.arrays import Matrix, dense
from pbmor.reduction.bases import Report
from pbmor.reduction.compression.stand_in import Compressed, compressed_model, is_worth_compressing
from pbmor.reduction.mechanics.stand_in import mechanical_stand_in
from pbmor.reduction.methods.auto.mechanical_pool import MechanicalPool
from pbmor.reduction.methods.auto.pool import Pool
from pbmor.reduction.usage import Usage
from pbmor.reduction.zero_poles import kept_report, slow_poles, vectors_to_keep
from pbmor.system.mechanics import Mechanics, halves
from pbmor.system.system import System, coordinates

_COMPRESSION_SHARE = 0.05  # of the tolerance, for the stand-in of a large model
# A field converges only half as fast as outputs do, and a vibration's change from round to round far exceeds its error.
_LARGER_SHARE = 0.2
_CANCELLED = 1e-9  # of an output, as of the centre of mass, that sees nothing but rigid motion
_STAND_IN_SIZE = 3  # it has at least this many times the order that is asked for


class Request(NamedTuple):
    order: int | None
    max_order: int
    target: float
    seed: int


class Start(NamedTuple):
    pool: Pool
    target: float  # what the stand-in leaves of it
    compressed: Compressed | None
    report: Report


def first_order_start(fom: System, usage_for: Callable[[System], Usage], request: Request) -> Start:
    order, max_order, target, seed = request
    slow = slow_poles(fom)
    kept = vectors_to_keep(slow, order or max_order)
    report, compressed = kept_report(fom, kept), None
    if slow is not None and is_worth_compressing(fom):
        accuracy = (_LARGER_SHARE if fom.marks.field_outputs else _COMPRESSION_SHARE) * target
        least_order = _STAND_IN_SIZE * (order or 0)
        compressed = compressed_model(fom, slow, usage_for, accuracy=accuracy, least_order=least_order, seed=seed)
    if compressed:
        model, usage = compressed.model, compressed.usage
        kept = kept and kept.within(model, compressed.Q)
        target = _left_of(target, compressed)
    else:
        model, usage = fom, usage_for(fom)
    return Start(Pool(model, usage, kept, target, np.random.default_rng(seed)), target, compressed, report)


def mechanical_start(fom: System, usage_for: Callable[[System], Usage], request: Request) -> Start:
    slow, required = slow_modes(fom), fom.marks.required
    assert required is not None
    rigid = slow.rigid.shape[1]
    accuracy = _LARGER_SHARE * request.target
    compressed = mechanical_stand_in(
        _with_elastic_outputs(fom, slow), slow, usage_for, accuracy=accuracy, order=request.order, seed=request.seed
    )
    target, rng = _left_of(request.target, compressed), np.random.default_rng(request.seed)
    kept = coordinates(compressed.Q, required.right)
    return Start(MechanicalPool(compressed.model, compressed.usage, kept, rigid, target, rng), target, compressed, {})


def _left_of(target: float, compressed: Compressed) -> float:
    return max(target - compressed.error, target / 2, compressed.error)


def _with_elastic_outputs(fom: System, slow: SlowModes) -> System:
    """A free body's drift would hide its vibration, so each output is also judged without the rigid motion."""
    if not slow.rigid.size:
        return fom
    own, R = fom.outputs - fom.marks.field_outputs, slow.rigid
    momenta = Mechanics.of(fom).mass.at(fom.parameters.columns(fom.parameters.generic_point()[None])) @ R
    to_rigid = np.linalg.solve(R.T @ momenta, momenta.T)

    def with_elastic(matrix: Matrix) -> Matrix:
        C = dense(matrix)
        elastic = np.hstack([C[:own, half] - C[:own, half] @ R @ to_rigid for half in halves(fom)])
        is_rounding = np.abs(elastic).max(axis=1, keepdims=True) < _CANCELLED * np.abs(C[:own]).max(
            axis=1, keepdims=True
        )
        return np.vstack([elastic * ~is_rounding, C])

    D = fom.D.transformed(lambda D: np.pad(dense(D), ((own, 0), (0, 0))))
    return fom.replaced(C=fom.C.transformed(with_elastic), D=D, output_names=None)
