"""The terms of a system, listed once. Checking, copying, projecting, rescaling, saving and describing walk this list.

E x' = A x + H (x kron x) + sum_j N_j x u_j + B u + f + the pointwise laws,      x(0) = x0,      y = C x + D u
"""

from enum import Enum
from typing import NamedTuple


class Axis(Enum):
    """What a row or column of a term stands for. That fixes its size, and what a change of basis does to it."""

    EQUATIONS = "equations"  # W' acts on it
    STATES = "states"  # V acts on it
    PAIRS = "order**2"  # of states: V kron V acts on it
    POINTS = "points"  # at which a law is evaluated. It reads the states there, and adds to the equations
    INPUTS = "inputs"
    OUTPUTS = "outputs"
    ONE = "1"  # of a vector


class SystemTerm(NamedTuple):
    name: str
    rows: Axis
    columns: Axis
    default: str | None  # in a description's words: "I" or "0". None if the term must be given
    per_input: bool = False
    in_words: str = ""  # for a message that refuses it

    @property
    def is_square(self) -> bool:
        """Such terms make up the pencil sE - A - sum_j u_j N_j, and are sparse if A is. All others but H are dense."""
        return (self.rows, self.columns) == (Axis.EQUATIONS, Axis.STATES)

    @property
    def is_vector(self) -> bool:
        return self.columns is Axis.ONE

    @property
    def is_nonlinear(self) -> bool:
        return self.columns in (Axis.PAIRS, Axis.POINTS)

    @property
    def is_list(self) -> bool:
        return self.per_input or self.columns is Axis.POINTS


TERMS = (
    SystemTerm("E", rows=Axis.EQUATIONS, columns=Axis.STATES, default="I"),
    SystemTerm("A", rows=Axis.EQUATIONS, columns=Axis.STATES, default=None),
    SystemTerm("N", rows=Axis.EQUATIONS, columns=Axis.STATES, default="0", per_input=True),
    SystemTerm("B", rows=Axis.EQUATIONS, columns=Axis.INPUTS, default=None),
    SystemTerm("C", rows=Axis.OUTPUTS, columns=Axis.STATES, default=None),
    SystemTerm("D", rows=Axis.OUTPUTS, columns=Axis.INPUTS, default="0"),
    SystemTerm("H", rows=Axis.EQUATIONS, columns=Axis.PAIRS, default="0", in_words="the quadratic term H"),
    SystemTerm("f", rows=Axis.EQUATIONS, columns=Axis.ONE, default="0"),
    SystemTerm("x0", rows=Axis.STATES, columns=Axis.ONE, default="0"),
    SystemTerm("pointwise", rows=Axis.EQUATIONS, columns=Axis.POINTS, default="0", in_words="pointwise laws"),
)
TERM_NAMES = tuple(term.name for term in TERMS)
# These are sums of coefficients times matrices, and so have a value at each parameter point and a formula in a file.
MATRIX_TERMS = tuple(term for term in TERMS if term.columns is not Axis.POINTS)
MATRIX_NAMES = tuple(term.name for term in MATRIX_TERMS)
BILINEAR_NAMES = ("E", "A", "N", "B", "C", "D")
VECTOR_NAMES = tuple(term.name for term in TERMS if term.is_vector)
# Other programs' files often hold something else under these names, and format version 1 has none of them.
UNCOMMON_NAMES = ("H", *VECTOR_NAMES)
# The terms that must be given come first, since the others take their sizes from them.
REQUIRED_FIRST = tuple(sorted(MATRIX_TERMS, key=lambda term: term.default is not None))
# Matches E, A, N, N1, N2, ...
NAME_OF_A_MATRIX = "|".join(term.name + "[0-9]*" * term.per_input for term in TERMS if term.name in BILINEAR_NAMES)
