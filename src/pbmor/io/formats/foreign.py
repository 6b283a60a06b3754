"""Files of other programs that pbmor does not read, and what to save in their place."""

import re
from pathlib import Path

from pbmor.errors import PbmorError

_ANSYS = "in ANSYS, write the matrices with HBMAT as ASCII, or with *EXPORT as MMF"
_ABAQUS = "in Abaqus, write the matrices with *MATRIX GENERATE and *MATRIX OUTPUT"
_NASTRAN = "convert the matrices to Matrix Market or .mat, with pyNastran for one"
_NO_MATRICES = "it holds no matrices, so have the solver export them"
_BY_SUFFIX = {
    ".full .sub .emat .rst .rth .mode .db": ("a binary file of ANSYS", _ANSYS),
    ".sim .odb .cae .fil": ("a binary file of Abaqus", _ABAQUS),
    ".op2 .op4": ("a Nastran output file", _NASTRAN),
    ".mph": ("a COMSOL model", "in MATLAB, save what mphstate returns for Mc, MA, MB, C, D and x0"),
    ".frd": ("a CalculiX result", "run a *FREQUENCY step with SOLVER=MATRIXSTORAGE, and name its .sti and .mas"),
    ".inp .cdb .msh .vtk .vtu .xdmf": ("a mesh or an input deck", _NO_MATRICES),
    ".pkl .pickle": ("a pickle, which is never loaded", "save arrays with numpy.savez, or scipy.sparse.save_npz"),
}
_BY_START = {
    rb"Octave-1-[LB]": ("Octave's binary format", "save it with 'save -v7', or as text"),
    rb"PAR1": ("a Parquet file", "save it as CSV or .npy"),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "save the sheet as CSV"),
    rb"(\$.*\n)*DMIG[ ,*]": ("Nastran's DMIG cards", _NASTRAN),
    rb"#\s*Sparse Matrix \(Morse\)|#\s*HashMatrix": (
        "FreeFEM's own matrix text",
        "take it apart by [I, J, C] = A, and write a row, a column and a value on each line",
    ),
    rb"Mat Object": ("PETSc's text view", "write it with a binary viewer"),
}


def refuse_by_content(head: bytes) -> None:
    for start, (what, advice) in _BY_START.items():
        if re.match(start, head):
            raise PbmorError(f"this is {what}: {advice}")


def refuse_by_name(path: Path) -> None:
    """For a file that could not be read."""
    for suffixes, (what, advice) in _BY_SUFFIX.items():
        if path.suffix.lower() in suffixes.split():
            raise PbmorError(f"this is {what}: {advice}")
