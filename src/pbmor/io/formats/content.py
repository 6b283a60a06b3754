"""What a matrix file can hold."""

from typing import TypeAlias

from pbmor.linalg.arrays import Matrix

# A matrix, a text, a cell array, a struct, or something opaque.
Variable: TypeAlias = "Matrix | str | list[Variable] | dict[str, Variable] | None"
