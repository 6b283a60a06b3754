"""Rewrite a system whose coefficients name inputs as a bilinear one with further inputs and outputs, and back.

Each coefficient is a sum of products a(p) g(u). In A, such a term is an N for the further input g. In f it is a column
of B for g, and in N, B and D it acts on the further input g u_j. In C it gives further outputs, which g multiplies.
A g that cannot be rid of the parameters keeps them, and is then another signal at each parameter point.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.factors import separated
from pbmor.expressions.syntax import HELD, Tree, names_in
from pbmor.linalg.arrays import Matrix
from pbmor.system.ports.dependent_inputs import Product, Products
from pbmor.system.ports.named_inputs import bare_names, range_samples
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import as_second_order
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.algebra import block, joined, placed, summed

_Key = tuple[Tree, int | None]  # of a `Product`
_Terms = dict[_Key, list[Term]]


def bilinear_form(system: System, tangents: tuple[str, ...] = ()) -> System:
    """Return the system itself if no coefficient names an input. Otherwise `marks.products` tells what was added.

    Derivatives by the parameters in `tangents` are those of the given system, also where a g holds them.
    """
    form = _remembered_form(system)
    if tangents and (products := form.marks.products) and form is not system:
        factors = (product.factor for product in (*products.inputs, *products.outputs))
        if any(factor.parameters.intersection(tangents) for factor in factors):
            return _Rewriter(system, tangents).form()
    return form


@remembered
def _remembered_form(system: System) -> System | None:
    return _Rewriter(system, ()).form() if system.named_inputs else None


class _Rewriter:
    def __init__(self, system: System, tangents: tuple[str, ...]) -> None:
        self.system = system
        self.tangents = tangents
        self.N: _Terms = defaultdict(list)
        self.B: _Terms = defaultdict(list)
        self.C: _Terms = defaultdict(list)
        self.D: _Terms = defaultdict(list)

    def form(self) -> System:
        system = self.system
        A, f = self._without_inputs(system.A, self.N), self._without_inputs(system.f, self.B)
        N = [self._without_inputs(N_j, self.N, j) for j, N_j in enumerate(system.N)]
        B, D = self._without_inputs(system.B, self.B, axis=1), self._without_inputs(system.D, self.D, axis=1)
        C = self._without_inputs(system.C, self.C, axis=0)
        keys = list({**self.N, **self.B, **self.D})
        products, bounds = _with_ranges(system, keys, list(self.C))

        def side_by_side(own: AffineMatrix, further: _Terms) -> AffineMatrix:
            return joined([[own, *(AffineMatrix((own.shape[0], 1), tuple(further[key])) for key in keys)]])

        form = system.replaced(
            A=A,
            N=[*N, *(summed(replace(A, terms=tuple(self.N[key]))) for key in keys)],
            B=side_by_side(B, self.B),
            C=joined([[C], *([AffineMatrix((1, system.order), tuple(terms))] for terms in self.C.values())]),
            D=placed(side_by_side(D, self.D), (system.outputs + len(self.C), system.inputs + len(keys))),
            f=f,
            input_range=bounds,
            input_names=[*products.input_labels, *(f"(product {k + 1})" for k in range(len(keys)))],
            output_names=None if self.C else system.output_names,
        )
        form.marks = replace(system.marks, products=products)
        return as_second_order(form) if system.is_second_order else form

    def _without_inputs(
        self, matrix: AffineMatrix, further: _Terms, index: int | None = None, *, axis: int | None = None
    ) -> AffineMatrix:
        """Return the terms that name no input, and file the others. With an axis, each row or column goes by itself."""
        own = []
        for theta, M in matrix.terms:
            for a, g in self._summands(theta):
                if g == 1:
                    own.append(Term(a, M))
                else:
                    for place, part in [(index, M)] if axis is None else _lines(M, axis):
                        further[g, place].append(Term(a, part))
        return replace(matrix, terms=tuple(own))

    def _summands(self, theta: Coefficient) -> Iterator[tuple[Coefficient, Tree]]:
        if theta.parameters.isdisjoint(self.system.named_inputs):
            yield theta, 1.0
            return
        for a, g in separated(theta.tree, self.system.named_inputs):
            yield Coefficient.of_tree(a), g
            for name in sorted(names_in(g).intersection(self.tangents)):
                from pbmor.expressions.symbolic import differentiate  # SymPy is slow to import

                # This term vanishes, and its derivative by that parameter is a times the derivative of g.
                yield Coefficient.of_tree(("*", a, ("-", name, (HELD, name)))), differentiate(g, name)


def _lines(M: Matrix, axis: int) -> Iterator[tuple[int | None, Matrix]]:
    return ((int(k), np.take(M, [k], axis=axis)) for k in np.flatnonzero(M.any(axis=1 - axis)))


def _with_ranges(system: System, inputs: list[_Key], outputs: list[_Key]) -> tuple[Products, np.ndarray | None]:
    """Return the products, and the range of all inputs if that of the real ones is declared."""
    names, space, bounds = bare_names(system.input_names), system.parameters, system.input_range
    products = Products(
        space=space,
        input_labels=system.input_names or (),
        output_labels=system.output_names,
        names=names,
        real_outputs=system.outputs,
        inputs=tuple(Product(Coefficient.of_tree(g), index) for g, index in inputs),
        outputs=tuple(Product(Coefficient.of_tree(g), index) for g, index in outputs),
        extremes=np.empty((0, len(names))),
    )
    if bounds is None:
        return products, None
    points, u = np.split(np.column_stack(list(range_samples(space, names, bounds).values())), [len(space)], axis=1)
    further = np.nan_to_num(products.filled(points, u)[:, products.columns], posinf=0, neginf=0)
    extremes = u[np.unique([further.argmin(axis=0), further.argmax(axis=0)])]
    return replace(products, extremes=extremes), np.vstack([bounds, np.c_[further.min(axis=0), further.max(axis=0)]])


def with_real_inputs(form: System) -> System:
    """Undo `bilinear_form`, also after a projection or a change of units."""
    if (products := form.marks.products) is None:
        return form
    n, m, real = form.order, len(products.names), slice(products.real_outputs)
    A, N, f = form.A, list(form.N[:m]), form.f
    B, C, D = block(form.B, columns=slice(m)), block(form.C, real), block(form.D, real, slice(m))
    for k, (factor, j) in enumerate(products.inputs, m):
        column = _times(factor, block(form.B, columns=slice(k, k + 1)))
        if j is None:
            A, f = summed(A, _times(factor, form.N[k])), summed(f, column)
        else:
            N[j], B = summed(N[j], _times(factor, form.N[k])), summed(B, placed(column, (n, m), column=j))
            D = summed(D, placed(_times(factor, block(form.D, real, slice(k, k + 1))), (real.stop, m), column=j))
    for k, (factor, i) in enumerate(products.outputs, real.stop):
        C = summed(C, placed(_times(factor, block(form.C, slice(k, k + 1))), (real.stop, n), row=i or 0))
    system = form.replaced(
        A=A,
        N=N,
        B=B,
        C=C,
        D=D,
        f=f,
        input_range=None if form.input_range is None else form.input_range[:m],
        input_names=products.input_labels,
        output_names=products.output_labels,
    )
    system.marks, system.provenance = replace(form.marks, products=None), form.provenance
    return as_second_order(system) if form.is_second_order else system


def _times(factor: Coefficient, matrix: AffineMatrix) -> AffineMatrix:
    return replace(matrix, terms=tuple(Term(theta.times(factor), M) for theta, M in matrix.terms))
