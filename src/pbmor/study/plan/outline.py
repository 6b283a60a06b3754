"""What planning needs to know of a model. For a large one it is remembered, so that it is assembled only once."""

import contextlib
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from pydantic import BaseModel

from pbmor.analysis.stability.across_range import require_regular_mass
from pbmor.cache import cache_folder
from pbmor.errors import PbmorError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.io.files import file_digest, write_text
from pbmor.linalg.arrays import is_symmetric, stored_entries
from pbmor.linalg.large import LARGE_ORDER, factor_bytes
from pbmor.reduction.method import Options
from pbmor.reduction.pipeline import gains_from_threads
from pbmor.study.config.models import Source
from pbmor.study.plan.layout import ModelSize, fingerprint
from pbmor.study.plan.sources import source_fingerprint, step_fingerprint
from pbmor.system.evaluation.factorisation_costs import dissection_for
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System, stored_matrices


class Outline(BaseModel):
    size: ModelSize
    inputs: int
    outputs: int
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    bilinear_inputs: list[int]
    has_offsets: bool
    is_quadratic: bool
    has_laws: bool
    parameters: dict[str, tuple[float, float, str]]

    def skeleton(self) -> System:
        """A system of the same shape, with no meaningful entries, for checks of a study's settings."""
        n = self.size.order
        identity = sp.eye_array(n, format="csr")
        return System.of(
            A=-identity,
            N=[identity if j in self.bilinear_inputs else None for j in range(self.inputs)],
            B=np.ones((n, self.inputs)),
            C=np.ones((self.outputs, n)),
            H=sp.csr_array(([float(self.is_quadratic)], ([0], [0])), shape=(n, n * n)),
            x0=float(self.has_offsets),
            pointwise=[{"law": "0", "of": {"_x": identity}, "into": identity}] * self.has_laws,
            parameters=self.parameters,
            input_names=self.input_names,
            output_names=self.output_names,
        )


def outline_of(setting: Options, source: Source) -> Outline:
    """It is kept in the user's cache, since a dry run writes nothing into the study folder."""
    contents = [(path.name, file_digest(path)) for path in source.files]
    key = fingerprint(setting, contents, step_fingerprint("assemble"), source_fingerprint(Path(__file__)))
    folder = cache_folder("outlines")
    file = folder and folder / f"{key}.json"
    if file:
        with contextlib.suppress(OSError, ValueError):
            return Outline.model_validate_json(file.read_bytes())
    fom = source.build()
    require_regular_mass(fom)
    outline = Outline(
        size=_size(prepare(fom, Purpose.ANALYSIS).system),
        inputs=fom.inputs,
        outputs=fom.outputs,
        input_names=fom.input_names,
        output_names=fom.output_names,
        bilinear_inputs=list(fom.bilinear_inputs),
        has_offsets=fom.has_offsets,
        is_quadratic=fom.has("H"),
        has_laws=bool(fom.pointwise),
        parameters={name: (low, high, scale) for name, (low, high, scale) in fom.parameters.items()},
    )
    if file and fom.order >= LARGE_ORDER:
        with contextlib.suppress(OSError, PbmorError):
            write_text(file, outline.model_dump_json())
    return outline


def _size(fom: System) -> ModelSize:
    entries = sum(stored_entries(M).size for M in stored_matrices(fom))
    size = ModelSize(order=fom.order, entries=entries, is_threaded=gains_from_threads(fom))
    dissection = None if fom.own_solver else dissection_for(fom)
    if dissection:
        at = Matrices(linear_part(fom), fom.parameters.generic_point())
        symmetric = is_symmetric(at.E) and is_symmetric(at.A)
        size.factor_bytes = factor_bytes(dissection, symmetric=symmetric)
        size.factor_operations = (2 - symmetric) * dissection.operations
    return size
