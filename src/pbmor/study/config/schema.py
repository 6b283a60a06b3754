"""What a study config may say. config/README.md and config/schemas/config.json are generated from it."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, TypeAdapter, field_validator, model_validator

from pbmor.errors import PbmorError
from pbmor.io.yaml_files import Count, Formula, Number, Section

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"
_MOST_DOUBTFUL = 100_000
_MOST_LIMITS = 100


def _safe_names(named: dict[str, object], reserved: tuple[str, ...]) -> dict[str, object]:
    """Names become folders, shell words and MLflow keys."""
    for name in named:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name):
            raise PbmorError(
                f"{name!r:.80} is not a usable name: use up to 60 of a-z, A-Z, 0-9, _ and -, not first _ or -"
            )
        if name.lower() in reserved or name in reserved:
            raise PbmorError(f"'{name}' is taken by a folder of results/ or by MLflow: choose another name")
    if len({name.lower() for name in named}) < len(named):
        raise PbmorError("two names differ only in case, which some file systems cannot tell apart")
    if not named:
        raise PbmorError("give at least one")
    return named


def _names(*reserved: str) -> AfterValidator:
    return AfterValidator(lambda named: _safe_names(named, reserved))


def _as_list(given: object) -> object:
    if isinstance(given, dict):
        return [f"{name}={signal}" for name, signal in given.items()]
    return given if isinstance(given, list) else [given]


Signals = Annotated[
    list[Formula], BeforeValidator(_as_list, json_schema_input_type=list[Formula] | dict[str, Formula] | Formula)
]


def _shard_size(given: object) -> object:
    if given == "auto":
        return given
    try:
        return TypeAdapter(Annotated[Count, Field(ge=1)]).validate_python(given)
    except ValueError:
        raise PbmorError(f"expected 'auto' or a whole number from 1 on, not {given!r:.40}") from None


ShardSize = Annotated[int | Literal["auto"], BeforeValidator(_shard_size, json_schema_input_type=int | str)]


class Law(Section):
    """How a parameter is spread, if not evenly."""

    law: Literal["normal", "lognormal"] = Field(default="normal", description="The parameter's range cuts it off.")
    mean: Number = Field(description="The parameter's own, before the range cuts the law off.")
    deviation: Number = Field(gt=0, description="Likewise.")


class Limit(Section):
    """The range that an output should stay in, at every output time. Give either end, or both."""

    max: Number | None = Field(default=None, description="A sample exceeds the limit if the output rises above it.")
    min: Number | None = Field(default=None, description="Or if the output falls below this.")

    @model_validator(mode="before")
    @classmethod
    def _not_a_bare_number(cls, given: object) -> object:
        if isinstance(given, int | float | str):
            raise PbmorError("say which end it is, as in {max: 125} or {min: 5}")
        return given

    @model_validator(mode="after")
    def _is_a_range(self) -> "Limit":
        if self.max is None and self.min is None:
            raise PbmorError("give 'max', 'min' or both")
        if self.max is not None and self.min is not None and self.min > self.max:
            raise PbmorError(f"'min' is {self.min:g}, which is above 'max', {self.max:g}")
        return self


class Sweep(Section):
    """The parameter points at which the reduced models run."""

    design: Literal["grid", "random", "sobol", "sensitivity", "csv"] = Field(
        default="random",
        description="Each parameter is sampled evenly on its own scale. `sensitivity` gives Sobol indices.",
    )
    samples: Count = Field(
        default=100,
        ge=1,
        le=100_000_000,
        description="In all. For a grid in d parameters, a d-th power. `sensitivity` rounds it up to d + 2 times a "
        "power of two, from 16 on. Raising it keeps all complete shards, except of a grid.",
    )
    points: str | None = Field(default=None, description="The CSV file of the design `csv`.")
    fixed: dict[str, Number] = Field(default={}, description="Parameters to hold, as in `{p4: 5}`.")
    laws: dict[str, Law] = Field(
        default={},
        description="Probability distributions by parameter, as in `{k: {law: lognormal, mean: 60, deviation: 15}}`.",
    )
    seed: Count = Field(default=0, ge=0, description="Of the design, and of the samples that are checked at random.")
    shard_size: ShardSize = Field(
        default="auto",
        description="Samples per job, for at most 20,000 jobs. `auto` makes jobs that fill the cores, or last minutes "
        "on a cluster. Results do not depend on it.",
    )
    check_every: Count = Field(
        default=1,
        ge=1,
        description="With k, the full model runs the first sample and one random sample of each further k.",
    )
    check_worst: Count = Field(
        default=0, ge=0, le=10_000, description="With k, it also runs the k samples with the largest estimated errors."
    )
    check_doubtful: Count | None = Field(
        default=None,
        ge=0,
        le=_MOST_DOUBTFUL,
        description="With k, it also decides up to k samples that are too near a limit for the estimate. By default "
        "2% of the samples, but at least 16 and at most 1,000.",
    )
    table: Literal["whole", "excerpt"] = Field(
        default="whole",
        description="`excerpt` writes only the samples that the report shows. The statistics still cover all.",
    )

    @property
    def doubtful_runs(self) -> int:
        """How many samples the full model may decide."""
        usual = min(max(self.samples // 50, 16), 1000)
        return usual if self.check_doubtful is None else self.check_doubtful

    @model_validator(mode="after")
    def _points_go_with_csv(self) -> "Sweep":
        if self.points and "design" not in self.model_fields_set:
            self.design = "csv"
        if (self.design == "csv") != bool(self.points):
            raise PbmorError("'points' names the file of the design 'csv': give both or neither")
        if self.points and self.laws:
            raise PbmorError("'laws' has no effect on points from a file")
        for name in self.laws.keys() & self.fixed:
            raise PbmorError(f"'{name}' is fixed, and so cannot follow a law")
        return self


class Deim(Section):
    """For a source term with no affine form, which only the advection-diffusion model has."""

    tolerance: Number = Field(
        default=1e-5, gt=0, lt=1, description="Singular values below this share of the largest are dropped."
    )
    grid: Count = Field(default=10, ge=2, le=46, description="Snapshots per parameter.")
    selection: Literal["qdeim", "deim"] = Field(default="qdeim", description="How the rows are picked.")
    test_samples: Count = Field(
        default=10_000, ge=1, le=1_000_000, description="Random points at which its error is measured."
    )
    seed: Count = Field(default=1, ge=0, description="Of those points.")


class Published(Section):
    """Someone else's figures, which the report shows beside yours."""

    source: str | None = Field(default=None, description="Where they were published.")
    worst_error: dict[str, Number] = Field(default={}, description="By input.")
    test_errors: dict[str, list[Number]] = Field(default={}, description="By input, with one for each test parameter.")
    deim_order: Count | None = Field(default=None, description="The number of DEIM's rows.")
    deim_error: Number | None = Field(default=None, description="DEIM's worst error.")

    @property
    def is_given(self) -> bool:
        return self != Published()


class Reduction(Section):
    """Every further key is an option of the method. A list for an option of one value makes a reduction of each."""

    model_config = ConfigDict(extra="allow")

    method: str = Field(
        default="auto", description="As for `pbmor.reduce`. `auto` takes the horizon as its `time_scale`."
    )
    published: Published = Field(default=Published(), description="Someone else's figures.")


class Study(Section):
    """One model, with its inputs, its sweep and its reductions. Paths are relative to the config."""

    model: dict[str, Any] = Field(description="A model file, or a built-in model, as in `{name: battery, cells: 12}`.")
    inputs: Annotated[dict[str, Signals], _names()] = Field(
        description="Named runs. Each has an expression or a CSV file for every input, in order or by name."
    )
    horizon: Number = Field(gt=0, description="The end time.")
    times: Count = Field(
        default=201, ge=2, le=100_001, description="Evenly spaced output times, at which errors are measured."
    )
    simulation_tolerance: Number = Field(
        default=1e-5, ge=1e-12, lt=1, description="The relative L2 error of every simulation."
    )
    test_parameters: list[Any] | None = Field(
        default=None,
        min_length=1,
        max_length=12,
        description="Up to 12 points whose outputs are drawn. By default three.",
    )
    deim: Deim = Field(default=Deim(), description="For a source term with no affine form.")
    sweep: Sweep = Field(default=Sweep(), description="The parameter points.")
    limits: dict[str, Limit] = Field(
        default={},
        max_length=_MOST_LIMITS,
        description="By output, as in `{chip: {max: 125}, outlet: {min: 5}}`. A `*` in a name stands for any text.",
    )
    meanings: dict[str, str] = Field(
        default={}, description="What parameters, inputs and outputs stand for, by name. The report says it."
    )
    reference: dict[str, Any] | None = Field(
        default=None,
        description="Options of `auto` for the model that estimates each error. By default from the reductions.",
    )
    reductions: Annotated[dict[str, Reduction], _names("figures")] = Field(
        description="Names, each with a method and its options. All share one sweep of the full model."
    )

    @field_validator("model", mode="before", json_schema_input_type=dict[str, Any] | str)
    @classmethod
    def _named(cls, given: object) -> object:
        return {"name": given} if isinstance(given, str) else given


class Config(Section):
    """A config of pbmor's workflow."""

    studies: Annotated[dict[str, Study], _names("work", "logs", "artifacts", "Default")] = Field(
        description="By name. Names of studies, inputs and reductions take letters, digits, `_` and `-`."
    )
