"""A Foster or a Cauer network as a SPICE subcircuit of resistors and capacitors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.export.spice_expressions import subcircuit_name
from pbmor.io.files import write_text


def checked_network_path(path: Path) -> Path:
    """Return the path if it is a subcircuit's."""
    if path.suffix.lower() != ".cir":
        raise PbmorError(f"{path}: a network is written as a .cir file")
    return path


def write_network(path: Path, R: np.ndarray, C: np.ndarray, *, is_ladder: bool, notes: Sequence[str]) -> None:
    """Write it between the pins port and ambient. Each note is one line."""
    name = subcircuit_name(path)
    nodes = ["port", *(f"n{k}" for k in range(1, len(R))), "ambient"]
    lines = [
        f"* A {'Cauer' if is_ladder else 'Foster'} network, written by pbmor.",
        "* Current is heat flow, and voltage is temperature.",
        *(f"* {note}" for note in notes),
        f".subckt {name} port ambient",
    ]
    for k, (resistance, capacity) in enumerate(zip(R.tolist(), C.tolist(), strict=True)):
        lines.append(f"R{k + 1} {nodes[k]} {nodes[k + 1]} {resistance!r}")
        lines.append(f"C{k + 1} {nodes[k]} {'ambient' if is_ladder else nodes[k + 1]} {capacity!r}")
    write_text(path, "\n".join([*lines, f".ends {name}", ""]))
