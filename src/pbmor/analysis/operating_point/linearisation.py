"""The linear system that small changes obey, about the steady state under constant inputs."""

import numpy as np

from pbmor.analysis.operating_point.steady_state import steady_state
from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Coefficient
from pbmor.forms.products import bilinear_form
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import checked_products
from pbmor.system.parameters import Point
from pbmor.system.ports.dependent_inputs import Products
from pbmor.system.second_order.mechanics import as_second_order
from pbmor.system.system import System, is_nonlinear


def linearised(system: System, point: Point, u: np.ndarray) -> System:
    """Return a system without parameters, whose states, inputs and outputs are the changes from that rest."""
    form = bilinear_form(system)
    at, products, v = Matrices(form, point), form.marks.products, checked_products(form, point, u)
    is_linear = not (is_nonlinear(form) or form.bilinear_inputs or (products and products.outputs))
    x = np.zeros(form.order) if is_linear else steady_state(at, v)
    for law in at.laws:
        if name := law.steep_variable(x, v):
            text = law.law.expression.text
            raise PbmorError(f"the model cannot be linearised there: the law '{text}' has an infinite slope in {name}")
    B, C, D = sum((law.by_inputs(x, v) for law in at.laws), at.B.copy()), at.C, at.D
    for j in form.bilinear_inputs:
        B[:, j] += at.N[j] @ x
    if products:
        by_real, factors = _input_slopes(products, point, u), products.output_factors(point, u)
        parts = (at.C @ x)[products.real_outputs :, None]
        slopes = np.reshape([_slopes(products, part.factor, point, u) for part in products.outputs], (-1, len(u)))
        B, C = B @ by_real, products.joined(C.T, factors).T
        D = D[: products.real_outputs] @ by_real + products.sums.T @ (parts * slopes)
    result = System(
        E=at.E, A=at.frozen(v, x), B=B, C=C, D=D, input_names=system.input_names, output_names=system.output_names
    )
    return as_second_order(result) if system.is_second_order else result


def _input_slopes(products: Products, point: Point, u: np.ndarray) -> np.ndarray:
    """Return the derivatives of all inputs by the real ones."""
    rows, values = list(np.eye(len(u))), products.values(point[None], u[None])
    for factor, j in products.inputs:
        slopes = _slopes(products, factor, point, u)
        rows.append(slopes if j is None else slopes * u[j] + factor.at(values) * rows[j])
    return np.array(rows)


def _slopes(products: Products, factor: Coefficient, point: Point, u: np.ndarray) -> np.ndarray:
    values = products.values(point[None], u[None])
    try:
        return np.array([factor.at(values, (name,)) if name in factor.parameters else 0 for name in products.names])
    except PbmorError as error:
        raise PbmorError(f"the model cannot be linearised there: {error}") from None
