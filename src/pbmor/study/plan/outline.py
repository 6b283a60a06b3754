"""What planning needs to know of a model. For a large one it is remembered, so that it is assembled only once."""

import contextlib
import hashlib
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from pydantic import BaseModel

from pbmor.analysis.stability.across_range import require_regular_mass
from pbmor.api.by_parts import options_for_part, parts_to_reduce
from pbmor.cache import cache_folder
from pbmor.errors import PbmorError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.io.files import file_digest, naming, write_text
from pbmor.io.saved import as_arrays
from pbmor.linalg.arrays import is_symmetric, stored_entries
from pbmor.linalg.large import LARGE_ORDER, factor_bytes
from pbmor.reduction.method import Options
from pbmor.reduction.pipeline import check_request, gains_from_threads
from pbmor.study.config.models import Source
from pbmor.study.plan.layout import ModelSize, fingerprint
from pbmor.study.plan.sources import source_fingerprint, step_fingerprint
from pbmor.system.evaluation.factorisation_costs import dissection_for
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System, stored_matrices


class PartOutline(BaseModel):
    """A distinct part of a connected model, which is to be reduced."""

    outline: "Outline"
    copies: int
    digest: str  # of the model, so that a change to a link or to another part leaves its reduction current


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
    parts: dict[str, PartOutline] = {}

    def check_request(self, method: str, options: Options) -> None:
        """Raise an error if that reduction cannot be asked of the model, or of each part of a connected one."""
        if not self.parts:
            check_request(self.skeleton(), method, options)
        for name, part in self.parts.items():
            with naming(f"the part {name}"):
                part.outline.check_request(method, options_for_part(options, part.outline.size.order))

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
    outline = _outline(source.build())
    wiring = source.wiring()
    if wiring:
        for name, part in parts_to_reduce(wiring).items():
            outline.parts[name] = PartOutline(
                outline=_outline(part), copies=wiring.copies_of(part), digest=_digest(part)
            )
    if file and outline.size.order >= LARGE_ORDER:
        with contextlib.suppress(OSError, PbmorError):
            write_text(file, outline.model_dump_json())
    return outline


def _digest(system: System) -> str:
    digest = hashlib.sha256()
    for array in as_arrays(system).values():
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()


def _outline(fom: System) -> Outline:
    require_regular_mass(fom)
    return Outline(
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
