"""Rewrite a system whose coefficients name inputs as one with further inputs and outputs, and back.

Each coefficient is a sum of products a(p) g(u). In A, such a term is an N for the further input g. In f it is a column
of B for g, and in N, B and D it acts on the further input g u_j. In C it gives a part of an output, which g multiplies.
A g that cannot be rid of the parameters keeps them, and is then another signal at each parameter point.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.factors import separated
from pbmor.expressions.syntax import HELD, Tree, names_in
from pbmor.forms.form import Form, for_each_run
from pbmor.forms.output_parts import OutputParts
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.products import with_products
from pbmor.linalg.arrays import Matrix
from pbmor.system.parameters import Point, Points
from pbmor.system.ports.dependent_inputs import DependentInputs, Product
from pbmor.system.ports.named_inputs import range_samples
from pbmor.system.ports.names import bare_names
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import with_blocks_of
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.algebra import block, joined, placed, summed

_Terms = dict[tuple[Tree, int | None], list[Term]]  # by the factor and the port of a `Product`


@dataclass(frozen=True, eq=False)
class ProductForm(Form):
    """Its system's coefficients name only parameters."""

    output_names: tuple[str, ...] | None = None  # of the given system

    def inputs(self, forcing: Forcing, point: Point) -> Forcing:
        return forcing.mapped(functools.partial(with_products, dependent=self.system.dependent_inputs, point=point))

    def outputs(self, y: np.ndarray, u: np.ndarray | None, points: Points) -> np.ndarray:
        if self.parts is None:
            return y
        assert u is not None
        factors = self.parts.finite_factors(for_each_run(points, like=u), u)
        count = y.shape[-1] // self.system.outputs
        blocks = y.reshape(*y.shape[:-1], count, self.system.outputs)
        return self.parts.joined(blocks, factors[..., None, :]).reshape(*y.shape[:-1], count * self.parts.outputs)

    def restore(self, reduced: System) -> System:
        parts = self.parts.products if self.parts else ()
        inputs = self.system.free_inputs
        outputs = self.system.outputs - len(parts)
        A = reduced.A
        N = list(reduced.N[:inputs])
        B = block(reduced.B, columns=slice(inputs))
        C = block(reduced.C, slice(outputs))
        D = block(reduced.D, slice(outputs), slice(inputs))
        f = reduced.f
        for k, (factor, port) in enumerate(self.system.dependent_inputs.products, inputs):
            coupling = _times(factor, reduced.N[k])
            source = _times(factor, block(reduced.B, columns=slice(k, k + 1)))
            feedthrough = _times(factor, block(reduced.D, slice(outputs), slice(k, k + 1)))
            if port is None:
                A = summed(A, coupling)
                f = summed(f, source)
            else:
                N[port] = summed(N[port], coupling)
                B = summed(B, placed(source, B.shape, column=port))
                D = summed(D, placed(feedthrough, D.shape, column=port))
        for k, (factor, port) in enumerate(parts, outputs):
            row = _times(factor, block(reduced.C, slice(k, k + 1)))
            C = summed(C, placed(row, C.shape, row=port or 0))
        restored = reduced.replaced(
            A=A,
            N=N,
            B=B,
            C=C,
            D=D,
            f=f,
            input_range=None if reduced.input_range is None else reduced.input_range[:inputs],
            input_names=(self.system.input_names or ())[:inputs],
            output_names=self.output_names,
        )
        return with_blocks_of(reduced, restored.with_(dependent_inputs=DependentInputs()))


def with_products_as_inputs(system: System, tangents: tuple[str, ...] = ()) -> Form | None:
    """Rewrite a system whose coefficients name inputs.

    Derivatives by the parameters in `tangents` are those of the given system, also where a g holds them.
    """
    if not system.named_inputs:
        return None
    form = _product_form(system, ())
    products = form.system.dependent_inputs.products + (form.parts.products if form.parts else ())
    is_in_a_factor = any(product.factor.parameters.intersection(tangents) for product in products)
    return _product_form(system, tangents) if is_in_a_factor else form


@remembered
def _product_form(system: System, tangents: tuple[str, ...]) -> Form:
    split = functools.partial(_without_inputs, inputs=system.named_inputs, tangents=tangents)
    couplings: _Terms = defaultdict(list)
    sources: _Terms = defaultdict(list)
    sensors: _Terms = defaultdict(list)
    feedthroughs: _Terms = defaultdict(list)
    A = split(system.A, couplings)
    f = split(system.f, sources)
    N = [split(N_j, couplings, port=j) for j, N_j in enumerate(system.N)]
    B = split(system.B, sources, axis=1)
    D = split(system.D, feedthroughs, axis=1)
    C = split(system.C, sensors, axis=0)
    keys = list({**couplings, **sources, **feedthroughs})

    def side_by_side(own: AffineMatrix, further: _Terms) -> AffineMatrix:
        return joined([[own, *(AffineMatrix((own.shape[0], 1), tuple(further[key])) for key in keys)]])

    names = bare_names(system.input_names)
    dependent, bounds = _with_ranges(DependentInputs(system.parameters, names, _products(keys)), system.input_range)
    rewritten = system.replaced(
        A=A,
        N=[*N, *(summed(replace(A, terms=tuple(couplings[key]))) for key in keys)],
        B=side_by_side(B, sources),
        C=joined([[C], *([AffineMatrix((1, system.order), tuple(terms))] for terms in sensors.values())]),
        D=placed(side_by_side(D, feedthroughs), (system.outputs + len(sensors), system.inputs + len(keys))),
        f=f,
        input_range=bounds,
        input_names=[*(system.input_names or ()), *(f"(product {k + 1})" for k in range(len(keys)))],
        output_names=None if sensors else system.output_names,
    )
    return ProductForm(
        with_blocks_of(system, rewritten.with_(dependent_inputs=dependent)),
        parts=OutputParts(system.parameters, names, _products(list(sensors)), system.outputs) if sensors else None,
        output_names=system.output_names,
    )


def _without_inputs(
    matrix: AffineMatrix,
    further: _Terms,
    *,
    inputs: tuple[str, ...],
    tangents: tuple[str, ...],
    port: int | None = None,
    axis: int | None = None,
) -> AffineMatrix:
    """Return the terms that name no input, and file the others. With an axis, each row or column is a port."""
    own = []
    for theta, M in matrix.terms:
        for a, g in _summands(theta, inputs, tangents):
            if g == 1:
                own.append(Term(a, M))
            else:
                for its_port, line in [(port, M)] if axis is None else _lines(M, axis):
                    further[g, its_port].append(Term(a, line))
    return replace(matrix, terms=tuple(own))


def _summands(
    theta: Coefficient, inputs: tuple[str, ...], tangents: tuple[str, ...]
) -> Iterator[tuple[Coefficient, Tree]]:
    """Yield each a and its g."""
    if theta.parameters.isdisjoint(inputs):
        yield theta, 1.0
        return
    for a, g in separated(theta.tree, inputs):
        yield Coefficient.of_tree(a), g
        for name in sorted(names_in(g).intersection(tangents)):
            from pbmor.expressions.symbolic import differentiate  # SymPy is slow to import

            # This term vanishes, and its derivative by that parameter is a times the derivative of g.
            yield Coefficient.of_tree(("*", a, ("-", name, (HELD, name)))), differentiate(g, name)


def _lines(M: Matrix, axis: int) -> Iterator[tuple[int | None, Matrix]]:
    return ((int(k), np.take(M, [k], axis=axis)) for k in np.flatnonzero(M.any(axis=1 - axis)))


def _products(keys: list[tuple[Tree, int | None]]) -> tuple[Product, ...]:
    return tuple(Product(Coefficient.of_tree(g), port) for g, port in keys)


def _with_ranges(dependent: DependentInputs, bounds: np.ndarray | None) -> tuple[DependentInputs, np.ndarray | None]:
    """Return the products with their extremes, and the range of all inputs, if that of the free ones is declared."""
    if bounds is None:
        return dependent, None
    samples = np.column_stack(list(range_samples(dependent.space, dependent.names, bounds).values()))
    points, u = np.split(samples, [len(dependent.space)], axis=1)
    values = np.nan_to_num(dependent.filled(points, u)[:, dependent.columns], posinf=0, neginf=0)
    extremes = u[np.unique([values.argmin(axis=0), values.argmax(axis=0)])]
    ranges = np.c_[values.min(axis=0), values.max(axis=0)]
    return replace(dependent, extremes=extremes), np.vstack([bounds, ranges])


def _times(factor: Coefficient, matrix: AffineMatrix) -> AffineMatrix:
    return replace(matrix, terms=tuple(Term(theta.times(factor), M) for theta, M in matrix.terms))
