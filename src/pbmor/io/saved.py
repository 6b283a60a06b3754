"""Saved models: plain arrays and one JSON header, in .npz or .mat. docs/files.md describes the format."""

import copy
import dataclasses
import itertools
import json
import math
import os
import re
import zipfile
from collections.abc import Collection, Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.carleman.expansion import expanded
from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import widened
from pbmor.expressions.tables import Table
from pbmor.io.files import atomic
from pbmor.io.formats.limits import MAX_DEPTH, check_shape
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix, dense, is_sparse, real_matrix
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.mesh import Mesh, groups_of
from pbmor.system.monitors import Monitor
from pbmor.system.ports.named_inputs import names_for_coefficients
from pbmor.system.second_order.mechanics import as_second_order
from pbmor.system.system import DECLARATIONS, EXPANDED, System, as_arguments, named_matrices
from pbmor.system.tables import checked_tables
from pbmor.system.terms.affine import AffineMatrix, Load, Term
from pbmor.system.terms.laws import Law
from pbmor.system.terms.table import MATRIX_NAMES, UNCOMMON_NAMES, VECTOR_NAMES

FORMAT_VERSION = 6  # a model is written in the lowest version that holds it, which the most releases read
HEADER = "pbmor"
MOST_MATLAB_COLUMNS = 10**7  # it stores a number for each column of a sparse matrix, and H has n^2


def save(system: System, path: str | os.PathLike[str]) -> None:
    path = checked_model_path(path)
    if path.suffix.lower() == ".npz":
        write_npz(path, as_arrays(system))
        return
    import scipy.io

    with atomic(path) as partial, partial.open("wb") as file:
        arrays = as_arrays(system, matlab=True) | _for_matlab_users(system)
        scipy.io.savemat(file, arrays, do_compression=True, oned_as="column")


def write_npz(path: Path, arrays: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> None:
    """Write the whole file or nothing, and never a pickle. Pairs of a name and an array may come one at a time."""
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, value in arrays.items() if isinstance(arrays, Mapping) else arrays:
            # NumPy takes four bytes for a letter. Numbers would shrink too little to be worth the time.
            archive.compression = zipfile.ZIP_DEFLATED if isinstance(value, str) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asanyarray(value), allow_pickle=False)


def as_arrays(system: System, *, matlab: bool = False) -> dict[str, Any]:
    """What `restore` takes."""
    writer = _Writer(matlab=matlab)
    header = _header(system, writer)
    return {HEADER: json.dumps(header, indent=1), **writer.arrays}


def _header(system: System, writer: "_Writer") -> dict[str, Any]:
    """Return the system's description, and leave its arrays with the writer."""
    header = {
        "format_version": _lowest_version(system),
        "written_by": f"pbmor {version('pbmor')}",
        "parameters": {name: list(bounds) for name, bounds in system.parameters.items()},
        "input_range": None if system.input_range is None else system.input_range.tolist(),
        "time_scale": system.longest_time,
        "input_names": system.input_names,
        "output_names": system.output_names,
        "provenance": system.provenance,
        "carleman": system.expanded_from is not None,
        "matrices": {
            name: writer.affine(name, matrix)
            for name, matrix in _parts(system).items()
            if matrix.terms or name not in UNCOMMON_NAMES
        },
        "second_order": system.is_second_order,
        "reduced": system.is_reduced,
        "constant_states": system.constant_states,
        "basis": None if system.basis is None else writer.array("basis", system.basis),
        "dofs": None if system.dofs is None else writer.array("dofs", system.dofs),
        "field_has_velocities": system.field_has_velocities,
        "mesh": system.mesh and writer.mesh(system.mesh),
    }
    if system.pointwise:
        header["pointwise"] = [writer.law(k, law) for k, law in enumerate(system.pointwise, 1)]
    if system.tables:
        header["tables"] = {name: writer.table(k, table) for k, (name, table) in enumerate(system.tables.items(), 1)}
        header["fixed_tables"] = [name for name, table in system.tables.items() if table.is_fixed]
    # A release that does not know the last three keys passes them over, so they raise no version.
    if isinstance(system.time_scale, tuple):
        header["shortest_time"] = system.time_scale[0]
    if system.monitors:
        header["monitors"] = [writer.monitor(k, one) for k, one in enumerate(system.monitors, 1)]
    if system.richer:
        header["richer"] = [_header(one, writer.within(f"richer{k}_")) for k, one in enumerate(system.richer, 1)]
    return header


def _lowest_version(system: System) -> int:
    needs = {
        1: True,
        2: system.has_offsets or system.basis is not None or system.is_second_order,
        3: system.has("H"),
        4: system.named_inputs,
        5: system.has("pointwise"),
        6: bool(system.tables),
    }
    return max(version for version, is_needed in needs.items() if is_needed)


def checked_model_path(path: str | os.PathLike[str]) -> Path:
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise PbmorError(f"{path}: a model is saved as .npz or .mat")
    return Path(path)


def restore(arrays: Mapping[str, Any]) -> System:
    try:
        return _restored(_parsed(str(arrays[HEADER])), arrays)
    except PbmorError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise PbmorError(f"this saved model is damaged ({type(error).__name__}: {error})") from None


def _parsed(text: str) -> Any:
    brackets = re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[^\[\]{}"]+', "", text)
    if max(itertools.accumulate(1 if mark in "[{" else -1 for mark in brackets), default=0) > MAX_DEPTH:
        raise PbmorError(f"its header is nested more than {MAX_DEPTH} deep")
    return json.loads(text)


def _restored(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> System:
    if header["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise PbmorError(
            f"its format version is {header['format_version']}, and this pbmor reads 1 to {FORMAT_VERSION}: upgrade"
        )
    tables = checked_tables({name: np.transpose(arrays[key]) for name, key in header.get("tables", {}).items()})
    tables |= {name: dataclasses.replace(tables[name], is_fixed=True) for name in header.get("fixed_tables", ())}
    reader = _Reader(arrays, names_for_coefficients(header["parameters"], header.get("input_names"), tables))
    parts = {name: reader.affine(entry) for name, entry in header["matrices"].items()}
    A = parts.get("A") or parts["A1"]
    if not (A.terms or A.sparse) and math.prod(A.shape) > MAX_ENTRIES:
        raise PbmorError(f"it declares a dense A of {A.shape[0]:,} rows, but holds none")
    declared: dict[str, Any] = {key: header.get(key) for key in DECLARATIONS} | {"tables": tables}
    if "shortest_time" in header:
        declared["time_scale"] = (header["shortest_time"], header["time_scale"])
    declared |= {"pointwise": list(map(reader.law, header["pointwise"]))} if "pointwise" in header else {}
    system = expanded(**parts, **declared) if header["carleman"] else System.of(**as_arguments(parts), **declared)
    system = as_second_order(system) if header.get("second_order") else system
    dofs = np.asarray(arrays[header["dofs"]], dtype=int) if header.get("dofs") else None
    return system.with_(
        basis=reader.array(header["basis"]).reshape(-1, system.order) if header.get("basis") else None,
        mesh=reader.mesh(header["mesh"], dofs) if header.get("mesh") else None,
        dofs=dofs,
        field_has_velocities=bool(header.get("field_has_velocities")),
        is_reduced=bool(header.get("reduced", "full_order" in header["provenance"])),
        constant_states=int(header.get("constant_states", 0)),
        richer=tuple(_restored(one, arrays) for one in header.get("richer", ())),
        monitors=tuple(reader.monitor(one, system.order) for one in header.get("monitors", ())),
        provenance=dict(header["provenance"]),
    )


def _parts(system: System) -> dict[str, AffineMatrix]:
    if system.expanded_from is None:
        return named_matrices(system)
    linear, A2 = system.expanded_from
    not_expanded = {name: getattr(system, name) for name in MATRIX_NAMES if name not in EXPANDED}
    return {"A1": linear.A, "A2": A2, "B": linear.B, "C": linear.C, **not_expanded}


def _for_matlab_users(system: System) -> dict[str, Matrix]:
    """The model at the centre of its ranges, under the usual names. pbmor itself does not read these."""
    if system.pointwise or (system.named_inputs and system.input_range is None):  # the matrices would mislead
        return {}
    u = {"u": system.input_range.mean(axis=1)} if system.named_inputs and system.input_range is not None else {}
    at = Matrices(system, system.parameters.centre(), u=u.get("u"))
    matrices = {name: _cell_array(value) if isinstance(value, list) else value for name, value in at.by_name().items()}
    for name in () if system.has_offsets else VECTOR_NAMES:
        del matrices[name]
    if not system.has("H") or system.H.shape[1] > MOST_MATLAB_COLUMNS:
        del matrices["H"]
    return matrices | {"p": at.point} | u


def _cell_array(matrices: list[Matrix]) -> np.ndarray:
    cells = np.empty((1, len(matrices)), dtype=object)
    for j, matrix in enumerate(matrices):
        cells[0, j] = matrix
    return cells


class _Writer:
    def __init__(self, *, matlab: bool) -> None:
        self.matlab = matlab
        self.arrays: dict[str, Any] = {}
        self.prefix = ""

    def within(self, prefix: str) -> "_Writer":
        """Return a writer that adds to the same arrays, under names with that prefix."""
        inner = copy.copy(self)
        inner.prefix = prefix
        return inner

    def affine(self, name: str, matrix: AffineMatrix) -> dict[str, Any]:
        return {
            "shape": matrix.shape,
            "sparse": matrix.sparse,
            "terms": [
                {"matrix": self.array(f"{name}_{k}", M), **self._coefficient(f"{name}_{k}", theta)}
                for k, (theta, M) in enumerate(matrix.terms, 1)
            ],
            "loads": [
                {"column": column, **self._coefficient(f"{name}_load{k}", vector)}
                for k, (vector, column) in enumerate(matrix.loads, 1)
            ],
        }

    def law(self, number: int, law: Law) -> dict[str, Any]:
        of = {name: self.array(f"law{number}_of{k}", Q) for k, (name, Q) in enumerate(law.of.items(), 1)}
        return {"law": law.expression.text, "of": of, "into": self.array(f"law{number}_into", law.into)}

    def monitor(self, number: int, monitor: Monitor) -> dict[str, Any]:
        return {
            "expression": monitor.expression.text,
            "of": {name: self.array(f"monitor{number}_of{k}", Q) for k, (name, Q) in enumerate(monitor.of.items(), 1)},
            "bounds": self.array(f"monitor{number}_bounds", monitor.bounds),
            "labels": monitor.labels,
        }

    def table(self, number: int, table: Table) -> str:
        return self.array(f"table{number}", np.column_stack(list(table)))

    def mesh(self, mesh: Mesh) -> dict[str, Any]:
        return {
            "points": self.array("mesh_points", mesh.points),
            "cells": {
                kind: self.array(f"mesh_cells{k}", cells) for k, (kind, cells) in enumerate(mesh.cells.items(), 1)
            },
            "unknowns": self.array("mesh_unknowns", mesh.unknowns),
            "scalars": {
                name: self.array(f"mesh_scalar{k}", where) for k, (name, where) in enumerate(mesh.scalars.items(), 1)
            },
        }

    def _coefficient(self, name: str, theta: Coefficient) -> dict[str, Any]:
        if theta.weights is None:
            return {"coefficient": theta.text}
        nodes = self.array(f"{name}_nodes", np.column_stack(list(theta.nodes.values())))
        weights = self.array(f"{name}_weights", theta.weights)
        return {"coefficient": theta.text, "node_names": list(theta.nodes), "nodes": nodes, "weights": weights}

    def array(self, name: str, matrix: Matrix) -> str:
        name = self.prefix + name
        if sp.issparse(matrix) and not self.matlab:
            self.arrays |= {
                f"{name}.{part}": np.asarray(getattr(matrix, part)) for part in ("data", "indices", "indptr", "shape")
            }
        elif is_sparse(matrix) and matrix.shape[1] > MOST_MATLAB_COLUMNS:
            rows, columns = sp.coo_array(matrix).coords
            self.arrays[f"{name}_entries"] = np.column_stack([rows + 1, columns + 1, matrix.data])
        else:
            self.arrays[name] = matrix
        return name


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], parameters: Collection[str]) -> None:
        self.arrays = arrays
        self.parameters = parameters

    def affine(self, entry: Mapping[str, Any]) -> AffineMatrix:
        shape = tuple(entry["shape"])
        check_shape(shape)
        terms = tuple(Term(self._coefficient(term), self._term(term["matrix"], shape)) for term in entry["terms"])
        loads = tuple(Load(self._coefficient(load), load["column"]) for load in entry["loads"])
        if any(term.matrix.shape != shape for term in terms):
            raise ValueError("a term has the wrong shape")
        return AffineMatrix(shape, terms, loads, entry["sparse"])

    def law(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        of = {argument: self.array(name) for argument, name in entry["of"].items()}
        return {"law": entry["law"], "of": of, "into": self.array(entry["into"])}

    def monitor(self, entry: Mapping[str, Any], order: int) -> Monitor:
        labels = tuple(map(str, entry["labels"]))
        readers = [sp.csr_array(self.array(name).reshape(len(labels), order)) for name in entry["of"].values()]
        return Monitor(
            expression=Coefficient(entry["expression"], widened(self.parameters, entry["of"])),
            arguments=tuple(entry["of"]),
            readers=sp.vstack([sp.csr_array((0, order)), *readers], format="csr"),
            bounds=dense(self.array(entry["bounds"])).reshape(len(labels), 2),
            labels=labels,
        )

    def _term(self, name: str, shape: tuple[int, ...]) -> Matrix:
        if f"{name}_entries" not in self.arrays:
            return self.array(name)
        rows, columns, values = self.array(f"{name}_entries").reshape(-1, 3).T
        return sp.csr_array((values, (rows.astype(np.int64) - 1, columns.astype(np.int64) - 1)), shape=shape)

    def mesh(self, entry: Mapping[str, Any], dofs: np.ndarray | None) -> Mesh:
        def indices(name: str) -> np.ndarray:
            return np.asarray(self.arrays[name], dtype=int)

        return Mesh(
            points=dense(self.array(entry["points"])),
            cells={kind: indices(name) for kind, name in entry["cells"].items()},
            unknowns=indices(entry["unknowns"]),
            scalars={scalar: indices(name) for scalar, name in entry.get("scalars", {}).items()},
            groups=groups_of(dofs),
        )

    def _coefficient(self, entry: Mapping[str, Any]) -> Coefficient:
        if "weights" not in entry:
            return Coefficient(entry["coefficient"], self.parameters)
        nodes = dict(zip(entry["node_names"], dense(self.array(entry["nodes"]).T), strict=True))
        weights = self.array(entry["weights"])
        return Coefficient(
            entry["coefficient"], self.parameters, nodes, weights if sp.issparse(weights) else weights.ravel()
        )

    def array(self, name: str) -> Matrix:
        if name in self.arrays:
            return real_matrix(self.arrays[name], name)
        data, indices, indptr, shape = (
            self.arrays[f"{name}.{part}"] for part in ("data", "indices", "indptr", "shape")
        )
        check_shape(shape)
        matrix = sp.csr_array((data, indices, indptr), shape=tuple(shape))
        matrix.check_format(full_check=True)
        return real_matrix(matrix, name)
