"""A description that lists samples. config/README.md and config/schemas/samples.json are generated from it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from pbmor.errors import PbmorError
from pbmor.identification.identify import identified
from pbmor.identification.request import Request, checked_request
from pbmor.identification.responses import Responses, checked_responses
from pbmor.io.description import described_system
from pbmor.io.description_schema import Description, Parameter, checked_description
from pbmor.io.files import file_digest, naming
from pbmor.io.recorded_step import RecordedStep
from pbmor.io.response_files import read_curves
from pbmor.io.variables import located
from pbmor.io.yaml_files import Count, Number, Section
from pbmor.reduction.hyper.sampled_systems import USUAL_TOLERANCE, from_sampled
from pbmor.system.system import System

_KINDS = ("steps", "frequency_response", "matrices")
_OF_STEPS = {"step", "step_time", "baseline"}
_OF_RESPONSES = {"order", "passive", "input_names", "output_names", *_OF_STEPS}


class Sample(Section):
    """What is known at one point. All samples are of one kind."""

    at: dict[str, Number] | None = Field(default=None, description="The value of each parameter, if there are any.")
    steps: str | list[str] | None = Field(
        default=None, description="A CSV file for each input: the time, and a column for each output."
    )
    frequency_response: str | list[str] | None = Field(
        default=None, description="A CSV file for each input: the frequency, and two columns for each output."
    )
    matrices: str | list[str] | dict[str, str] | None = Field(default=None, description="As in a model description.")

    @model_validator(mode="after")
    def _is_one_kind(self) -> "Sample":
        if sum(bool(getattr(self, kind)) for kind in _KINDS) != 1:
            raise PbmorError("give one of 'steps', 'frequency_response' and 'matrices'")
        return self

    @property
    def kind(self) -> str:
        """The key that it has."""
        return next(kind for kind in _KINDS if getattr(self, kind))

    def response_paths(self, folder: Path) -> list[Path]:
        """Return the file of each input."""
        names = self.steps or self.frequency_response or []
        return [located(name, folder) for name in ([names] if isinstance(names, str) else names)]


class SampledDescription(Section):
    """A model as `pbmor.identify` or `pbmor.from_samples` makes it. Paths are relative to this file."""

    samples: list[Sample] = Field(min_length=1, description="One for each point.")
    parameters: dict[str, Parameter] | None = Field(default=None, description="Those that the points vary.")
    tolerance: Number | None = Field(default=None, description="As for those functions.")
    system: dict[str, Any] | None = Field(
        default=None, description="For matrices: the other keys of a model description, which all samples share."
    )
    order: Count | None = Field(default=None, description="For responses, in place of a tolerance.")
    passive: bool = Field(default=False, description="For responses: each input and its output are a thermal port.")
    step: Number = Field(default=1, description="For steps: their size, as -50 for a cooling curve after 50 W.")
    step_time: Number | None = Field(
        default=None,
        description="For steps: when they come, by default at 0. With dates, in seconds after the first row.",
    )
    baseline: Number | list[Number] | None = Field(
        default=None,
        description="For steps: the value before them, of all outputs or of each. "
        "By default each output's mean over the rows before the step, or 0 if there are none.",
    )
    input_names: list[str] | None = Field(default=None, description="For responses.")
    output_names: list[str] | None = Field(default=None, description="For responses. By default the files' headings.")

    @model_validator(mode="after")
    def _has_keys_of_its_kind(self) -> "SampledDescription":
        kind = self.samples[0].kind
        for number, sample in enumerate(self.samples, 1):
            if sample.kind != kind:
                raise PbmorError(f"sample {number} has '{sample.kind}', and the first has '{kind}'")
            if set(sample.at or ()) != set(self.parameters or ()):
                raise PbmorError(f"sample {number} needs a value in 'at' for each of the 'parameters', and no other")
        if len(self.samples) > 1 and not self.parameters:
            raise PbmorError("several samples need 'parameters', which tell them apart")
        foreign = {"steps": {"system"}, "frequency_response": {"system", *_OF_STEPS}, "matrices": _OF_RESPONSES}
        for key in sorted(self.model_fields_set & foreign[kind]):
            raise PbmorError(f"samples with '{kind}' take no '{key}'")
        if not self.step:
            raise PbmorError("a 'step' of 0 shows nothing")
        return self

    def files(self, folder: Path) -> list[Path]:
        """Return all that it reads."""
        if self.samples[0].matrices:
            return [path for one in self._descriptions() for path in one.files(folder)]
        return [path for sample in self.samples for path in sample.response_paths(folder)]

    def made(self, folder: Path) -> System:
        """Return the model."""
        if not self.samples[0].matrices:
            return self.fitted(folder)[0]
        systems = []
        for number, description in enumerate(self._descriptions(), 1):
            with naming(f"sample {number}"):
                systems.append(described_system(description, folder))
        tolerance = USUAL_TOLERANCE if self.tolerance is None else self.tolerance
        return self._with_sources(from_sampled(self._points, systems, self._ranges, tolerance), folder)

    def fitted(self, folder: Path) -> tuple[System, Responses, Request]:
        """Return the model for responses, and what it was fitted to."""
        are_steps = bool(self.samples[0].steps)
        paths = [sample.response_paths(folder) for sample in self.samples]
        if len(set(map(len, paths))) > 1:
            raise PbmorError("all samples need as many files, one for each input")
        files = [path for own in paths for path in own]
        step = RecordedStep(self.step_time, self.baseline) if are_steps else None
        samples, values, names = read_curves(files, step)
        if values.shape[2] % len(paths):
            raise PbmorError("all samples need the responses to as many inputs")
        values = np.stack(np.split(values / self.step, len(paths), axis=2))
        values = values if self.parameters else values[0]
        given = (samples, values, None, None) if are_steps else (None, None, samples, values)
        responses = checked_responses(*given, has_points=bool(self.parameters))
        request = checked_request(responses, self.tolerance, self.order, self.passive, self._points, self._ranges)
        system = identified(responses, request, self.input_names, self.output_names or names)
        return self._with_sources(system, folder), responses, request

    @property
    def _ranges(self) -> dict[str, Any]:
        return {name: one.model_dump() for name, one in (self.parameters or {}).items()}

    @property
    def _points(self) -> list[list[float]] | None:
        return [[(one.at or {})[name] for name in self.parameters] for one in self.samples] if self.parameters else None

    def _descriptions(self) -> Iterator[Description]:
        for sample in self.samples:
            with naming("system"):
                description = checked_description((self.system or {}) | {"matrices": sample.matrices})
            yield description

    def _with_sources(self, system: System, folder: Path) -> System:
        digests = {path.name: file_digest(path) for path in self.files(folder)}
        return system.with_(provenance=system.provenance | {"source": digests})
