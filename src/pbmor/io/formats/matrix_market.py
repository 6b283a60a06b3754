"""Matrix Market text."""

import io
import re

import numpy as np
import scipy.io

from pbmor.errors import PbmorError
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix


def parse_matrix_market(text: str) -> Matrix:
    """SciPy reads past a damaged number or a missing row in silence, so the numbers are checked first."""
    banner, _, body = text.partition("\n")
    banner, body = banner[14:].lower(), re.sub(r"(?m)^[ \t]*(%.*)?\n", "", body + "\n")
    body = re.sub(r"(?<=[0-9.])([dD](?=[-+]?[0-9])|(?=[-+][0-9]{3}\s))", "e", body)  # Fortran's exponents
    data = f"%%MatrixMarket{banner.replace('integer', 'real')}\n{re.sub(r'(?<![eE])[+]', '', body)}".encode()
    rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    if max(rows, columns) > MAX_ROWS or entries > MAX_ENTRIES:
        raise PbmorError(
            f"it declares {rows:,} x {columns:,} with {entries:,} entries; "
            f"the limits are {MAX_ROWS:,} rows and {MAX_ENTRIES:,} entries"
        )
    if layout == "array" and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    width = 2 * (layout == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)
    numbers = np.array(body.partition("\n")[2].split(), dtype=float)
    if numbers.size != entries * width:
        raise PbmorError(f"it declares {entries * width:,} numbers but holds {numbers.size:,}; it may be truncated")
    if (
        layout == "coordinate"
        and symmetry != "general"
        and {-1, 1} <= set(np.sign(numbers[::width] - numbers[1::width]))
    ):
        raise PbmorError(f"it is marked {symmetry} but lists entries of both triangles; mark it general")
    return scipy.io.mmread(io.BytesIO(data))
