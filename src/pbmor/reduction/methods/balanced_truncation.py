"""Bilinear balanced truncation: P. Benner and T. Damm, SIAM J. Control Optim. 49 (2011)."""

import functools
from typing import Any, Literal

import numpy as np

from pbmor.analysis.gramians.bilinear import Gramians
from pbmor.analysis.gramians.lyapunov import DENSE_LIMIT
from pbmor.checks import positive_number, whole_number
from pbmor.linalg.square_root import balance
from pbmor.reduction.bases import Bases
from pbmor.reduction.h2.joint_gramians import JointGramians, check_joint_options
from pbmor.reduction.history import record
from pbmor.reduction.method import Method
from pbmor.reduction.projection.stable_choice import chosen_bases
from pbmor.reduction.samples import Samples, sample_points
from pbmor.reduction.surrogate.for_gramians import on_surrogate
from pbmor.reduction.target import Target
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import about_resting_input
from pbmor.system.system import System

SMALL_ORDER = 200
_EXACT_ORDER = 10_000  # up to it, the twenty factorisations per sample take seconds on any mesh


def balanced_truncation(
    target: Target,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    samples: Samples = None,
    input_scale: float | None = None,
    terms: int | None = None,
    projection: Literal["two-sided", "galerkin"] | None = None,
) -> Bases:
    """With a tolerance, twice the sum of the dropped Hankel singular values is that share of the largest."""
    # A alone may be a state that the system is never in.
    fom = about_resting_input(target.system)

    def run(model: System) -> Bases:
        return _bases(model, order, tolerance, samples, input_scale, terms, projection)

    return on_surrogate(fom, run, order=order, tolerance=tolerance) if fom.order > _EXACT_ORDER else run(fom)


def _bases(
    fom: System,
    order: int | None,
    tolerance: float | None,
    samples: Samples,
    input_scale: float | None,
    terms: int | None,
    projection: str | None,
) -> Bases:
    joint = JointGramians(fom)
    scales = []
    # In a large bilinear system each term takes long, and the late ones hardly turn the bases.
    accuracies = {
        "accuracy": 1e-10 if fom.order > DENSE_LIMIT and fom.bilinear_inputs else 1e-15,
        "series_accuracy": 1e-3 if fom.order > SMALL_ORDER else 1e-13,
    }
    for point in sample_points(fom, samples):
        gramians = Gramians(Matrices(fom, point))
        scales.append(gramians.usable_scale(input_scale, terms))
        options: dict[str, Any] = {"input_scale": scales[-1], "terms": terms, **accuracies}
        reach = gramians.factor(**options)
        observe = gramians.factor(observability=True, **options)
        joint.add(reach, observe)

    @functools.cache
    def balanced(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        is_local = len(scales) == 1 and name == "two-sided"
        return balance(reach, observe, gramians.at.E) if is_local else joint.bases(name)

    def bases_for(name: str) -> Bases:
        V, W, values = balanced(name)
        size = order
        if tolerance is not None:
            size = max(1, int((2 * np.cumsum(values[::-1]) > tolerance * values.max(initial=0)).sum()))
        report = {"hankel_singular_values": balanced(projection or "two-sided")[2], "input_scales": scales}
        return Bases.leading(V, W, size, report)

    bases = chosen_bases(fom, projection, bases_for)
    for value in bases.report["hankel_singular_values"]:
        record("hankel_singular_value", value)
    return bases.warned_if_below(order)


METHOD = Method(
    run=balanced_truncation,
    option_checks={"input_scale": positive_number, "terms": whole_number},
    check=check_joint_options,
)
