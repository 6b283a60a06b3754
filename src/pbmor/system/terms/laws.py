"""Pointwise laws. Each adds  into @ g(Q_1 x, Q_2 x, ...; p, u)  to E x', where g acts on one point at a time."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import NAME, widened
from pbmor.linalg.arrays import Matrix, dense, is_sparse, real_matrix
from pbmor.system.terms.affine import AffineMatrix

KEYS = ("law", "of", "into")


@dataclass(frozen=True, eq=False, repr=False)
class Law(Mapping[str, Any]):
    """It reads like the dict that it was made from."""

    expression: Coefficient
    arguments: tuple[str, ...]
    readers: Matrix  # (arguments * points, order): the matrices Q, one below the other
    into: Matrix  # (order, points)
    offsets: AffineMatrix | None = None  # (arguments * points, 1): Q x0, in a system that starts from zero

    def __getitem__(self, key: str) -> Any:
        return {"law": self.expression.text, "of": self.of, "into": self.into}[key]

    def __iter__(self) -> Iterator[str]:
        return iter(KEYS)

    def __len__(self) -> int:
        return len(KEYS)

    def __repr__(self) -> str:
        return f"<law {self.expression.text} at {self.points} points>"

    @property
    def points(self) -> int:
        """The number of places at which the law is evaluated."""
        return self.into.shape[1]

    @cached_property
    def of(self) -> dict[str, Matrix]:
        """The matrix of each argument."""
        return {name: self.readers[k * self.points : (k + 1) * self.points] for k, name in enumerate(self.arguments)}

    @property
    def scalars(self) -> frozenset[str]:
        """The parameters and inputs that it names."""
        return self.expression.parameters.difference(self.arguments)

    @property
    def matrices(self) -> list[Matrix]:
        """The constant matrices that it holds."""
        return [self.readers, self.into]

    def pattern(self) -> sp.csr_array:
        """Return where its Jacobian can have entries."""
        return abs(sp.csr_array(self.into)) @ sum(abs(sp.csr_array(Q)) for Q in self.of.values())

    def transformed(self, left: Matrix, right: Matrix) -> "Law":
        """Return the law for the equations times `left`, in the state z with x = right z."""
        readers = self.readers @ right
        into = (self.into.T @ left.T).T
        return replace(self, readers=_plain(readers), into=_plain(into))

    def read_again(self, names: Collection[str]) -> "Law":
        """Return it for the tables of that scope."""
        return replace(self, expression=self.expression.read_again(names))

    def at_points(self, points: np.ndarray, weights: np.ndarray) -> "Law":
        """Return the law at only some of its points, each with a weight."""
        rows = np.add.outer(self.points * np.arange(len(self.arguments)), points).ravel()
        into = _plain(self.into[:, points] @ sp.diags_array(weights))
        offsets = self.offsets and self.offsets.transformed(lambda column: column[rows]).stored(sparse=False)
        return replace(self, readers=self.readers[rows], into=into, offsets=offsets)


def _plain(matrix: Matrix) -> Matrix:
    return sp.csr_array(matrix) if is_sparse(matrix) else dense(matrix)


def checked_laws(
    given: object, order: int, scalars: Collection[str], *, is_mechanical: bool = False
) -> tuple[Law, ...]:
    """Return the laws for a list of dicts. They may name the `scalars`, which are the parameters and the inputs.

    In a mechanical system, `into` gives forces, and a matrix of half the width reads positions.
    """
    if given is None:
        return ()
    given = [given] if isinstance(given, Mapping) else given
    if not isinstance(given, list | tuple):
        raise PbmorError(f"pointwise must be a list of dicts with the keys law, of and into, not {given!r:.80}")
    laws = []
    for number, entry in enumerate(given, 1):
        try:
            laws.append(_checked(entry, order, scalars, is_mechanical=is_mechanical))
        except PbmorError as error:
            raise PbmorError(f"pointwise, law {number}: {error}") from None
    return tuple(laws)


def _checked(entry: object, order: int, scalars: Collection[str], *, is_mechanical: bool) -> Law:
    if isinstance(entry, Law) and entry.readers.shape[1] == order:
        _check_names(entry.arguments, scalars)
        unknown = entry.scalars.difference(scalars)
        if unknown:
            raise PbmorError(f"it names {', '.join(sorted(unknown))}, which is neither a parameter nor an input")
        return entry
    if not isinstance(entry, Mapping):
        raise PbmorError(f"expected a dict with the keys law, of and into, not {entry!r:.80}")
    for key in entry.keys() - KEYS:
        raise PbmorError(f"unknown key '{key}'; {suggestion(key, KEYS)}")
    missing = [key for key in KEYS if entry.get(key) is None]
    if missing:
        raise PbmorError(f"'{missing[0]}' is missing")
    if not isinstance(entry["law"], str):
        raise PbmorError(f"'law' is an expression as text, such as '-T**4', not {entry['law']!r:.80}")
    of = entry["of"]
    if not isinstance(of, Mapping) or sp.issparse(of) or not of:
        raise PbmorError("'of' must map each of the law's arguments to its matrix, as in {'T': Q}")
    _check_names(of, scalars)
    expression = Coefficient(entry["law"], widened(scalars, of))
    readers = {name: _reader(Q, name, order, is_mechanical=is_mechanical) for name, Q in of.items()}
    counts = {Q.shape[0] for Q in readers.values()}
    if len(counts) > 1:
        rows = ", ".join(f"{name} has {Q.shape[0]}" for name, Q in readers.items())
        raise PbmorError(f"each matrix under 'of' needs one row for each point, but {rows}")
    into = _fitted(real_matrix(entry["into"], "into"), "into", (order // (1 + is_mechanical), counts.pop()))
    if is_mechanical:
        into = sp.vstack([sp.csr_array(into.shape), sp.csr_array(into)], format="csr")
    stacked = sp.vstack(list(map(sp.csr_array, readers.values())), format="csr")
    return Law(expression, tuple(of), stacked if any(map(is_sparse, readers.values())) else stacked.toarray(), into)


def _check_names(arguments: Collection[Any], scalars: Collection[str]) -> None:
    for name in arguments:
        if not isinstance(name, str) or not re.fullmatch(NAME, name):
            raise PbmorError(f"{name!r:.80} cannot name an argument: use letters, digits and _, starting with a letter")
        if name in scalars:
            raise PbmorError(f"'{name}' under 'of' is also the name of a parameter or an input: rename one")


def _reader(given: object, name: str, order: int, *, is_mechanical: bool) -> Matrix:
    label = f"of: {name}"
    Q = real_matrix(given, label)
    rows = Q.shape[0] if Q.ndim == 2 else 1
    if is_mechanical and np.prod(Q.shape) != rows * order:
        Q = sp.csr_array(_fitted(Q, label, (rows, order // 2)))
        return sp.hstack([Q, sp.csr_array(Q.shape)], format="csr")
    return _fitted(Q, label, (rows, order))


def _fitted(matrix: Matrix, name: str, shape: tuple[int, int]) -> Matrix:
    if matrix.ndim < 2 and 1 in shape and np.prod(matrix.shape) == np.prod(shape):
        return dense(matrix).reshape(shape)
    if matrix.shape != shape or not all(shape):
        hint = "; did you mean its transpose?" if matrix.shape[::-1] == shape or matrix.shape[:1] == shape[1:] else ""
        raise PbmorError(f"{name} has shape {matrix.shape}, but must have shape {shape}, with at least one point{hint}")
    return matrix
