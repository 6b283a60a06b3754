"""Which inputs a system's coefficients name, and whether they may."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.expressions.coefficient import Coefficient, Values
from pbmor.expressions.factors import divisors
from pbmor.expressions.syntax import CONSTANTS, NAME, Scope, evaluate, to_text
from pbmor.expressions.tables import Table
from pbmor.system.parameters import ParameterSpace
from pbmor.system.ports.names import bare_names
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.laws import Law

_WITHOUT_INPUTS = ("E", "H", "x0")
# Of the samples across the ranges.
_LEVELS = 4097
_CORNERS = 256


def names_for_coefficients(
    parameters: Collection[str], labels: Sequence[str] | None, tables: Mapping[str, Table]
) -> Scope:
    """Return all that a coefficient may name. An input called e or pi does not hide that constant."""
    return Scope.of([*parameters, *(name for name in bare_names(labels) if name not in CONSTANTS)], tables)


def check_inputs_in_coefficients(
    matrices: Mapping[str, AffineMatrix], space: ParameterSpace, labels: Sequence[str], bounds: np.ndarray | None
) -> None:
    """Raise an error where a coefficient names an input that it must not, or is not finite within the ranges."""
    naming = [(key, theta) for key, theta in _coefficients(matrices) if theta.parameters - space.keys()]
    if not naming:
        return
    names = bare_names(labels)
    for problem in _ambiguities(matrices, space, names):
        raise PbmorError(f"{problem}: rename the input")
    for key in _WITHOUT_INPUTS:
        refuse_inputs(key, matrices[key], space)
    if bounds is None:
        return
    samples = range_samples(space, names, bounds)
    for key, theta in naming:
        where = _where_not_finite(theta, samples)
        if where:
            raise PbmorError(f"{key}: the coefficient '{theta.text}' is not finite {where}, within the declared ranges")


def check_inputs_in_laws(laws: Sequence[Law], space: ParameterSpace, labels: Sequence[str]) -> None:
    """Raise an error if an input that a law names could be something else too."""
    used = {name for law in laws for name in re.findall(NAME, law.expression.text) if name not in law.arguments}
    for name in bare_names(labels) if used else ():
        if name in used and (name in space or name in CONSTANTS):
            raise PbmorError(f"pointwise: '{name}' is the name of an input, and of a parameter or constant: rename one")


def refuse_inputs(key: str, matrix: AffineMatrix, space: ParameterSpace) -> None:
    """Raise an error if a coefficient of that matrix names an input."""
    names = matrix.parameters - space.keys()
    if names:
        raise PbmorError(f"{key} cannot depend on an input, but a coefficient of it names {', '.join(sorted(names))}")


def warn_of_hidden_inputs(
    matrices: Mapping[str, AffineMatrix], space: ParameterSpace, labels: Sequence[str] | None
) -> None:
    """A model whose coefficients name no input may share such names, so there it is no error."""
    used = {name for _, theta in _coefficients(matrices) for name in re.findall(NAME, theta.text)}
    for problem in _ambiguities(matrices, space, [name for name in bare_names(labels) if name in used]):
        warn(f"{problem}. In a coefficient it does not stand for the input: rename the input if it should")


def range_samples(space: ParameterSpace, names: Sequence[str], bounds: np.ndarray) -> dict[str, np.ndarray]:
    """Return values of the parameters and inputs by name: a Latin hypercube, and corners of the ranges."""
    rng = np.random.default_rng(0)
    count = len(space) + len(names)
    levels = rng.permuted(np.tile(np.linspace(0, 1, _LEVELS), (count, 1)), axis=1).T
    unit = np.vstack([levels, rng.integers(2, size=(_CORNERS, count))])
    shares = unit[:, len(space) :]
    low, high = bounds.T
    inputs = np.clip((1 - shares) * low + shares * high, low, high)
    return space.columns(space.from_unit_cube(unit[:, : len(space)])) | dict(zip(names, inputs.T, strict=True))


def _coefficients(matrices: Mapping[str, AffineMatrix]) -> Iterator[tuple[str, Coefficient]]:
    return ((key, term.coefficient) for key, matrix in matrices.items() for term in matrix.terms)


def _ambiguities(matrices: Mapping[str, AffineMatrix], space: ParameterSpace, names: Sequence[str]) -> Iterator[str]:
    for name in names:
        if name in space:
            yield f"'{name}' is the name of an input and of a parameter"
        elif name in CONSTANTS and any(
            re.search(rf"(?<![\w.]){name}\b", theta.text) for _, theta in _coefficients(matrices)
        ):
            yield f"'{name}' is the name of an input and of a constant"


@np.errstate(all="ignore")
def _where_not_finite(theta: Coefficient, samples: Values) -> str | None:
    is_bad = ~np.isfinite(evaluate(theta.tree, samples))
    if is_bad.any():
        names = sorted(theta.parameters)
        row = np.flatnonzero(is_bad)[samples[names[0]][is_bad].argmin()]
        return "at " + ", ".join(f"{name} = {samples[name][row]:.4g}" for name in names)
    for divisor in divisors(theta.tree):
        if re.search(r"\b(step|sign|floor|mod)\(", to_text(divisor)):  # it may jump over zero
            continue
        values = evaluate(divisor, samples)
        if np.min(values) < 0 < np.max(values):
            return f"where {to_text(divisor)} = 0"
    return None
