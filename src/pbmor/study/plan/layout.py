"""The plan of a run: its checked settings, and the name of every file.

Each file under results/work/ is named by a fingerprint of the settings, input files and source code that it depends
on. A file that exists is therefore up to date, whatever has happened to its time stamp or its folder.
"""

import hashlib
import json
import math
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pbmor.study.config.schema import Published, Study

RESULTS = Path("results")
WORK = RESULTS / "work"
TRACKING_LOCK = WORK / ".tracking-lock"  # a job of a killed run may still be logging
PUBLISHED_PER_REDUCTION = ("rom.npz", "sweep.parquet", "figures")
FORMAT_VERSION = 1  # of summary.csv, the sweep tables and what is logged to MLflow
_SECONDS_PER_PART = 60  # of the full model's further runs, if all that are allowed are needed
_MOST_PARTS = 256


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=BaseModel.model_dump).encode()).hexdigest()[:12]


def method_key(method: str) -> str:
    return f"method {method}"


class ReductionPlan(BaseModel):
    family: str  # its name in the config, which the variants of a list share
    method: str
    options: dict[str, Any]
    published: Published


class ReferencePlan(BaseModel):
    """With no requests, the study's only reduction brings the reference along."""

    requests: list[dict[str, Any]]  # options of the method "auto"; the one that gives the highest order is taken


class ModelSize(BaseModel):
    order: int
    entries: int  # of all its matrices
    factor_bytes: float = 0.0  # of one real factorisation; none is counted for a small model
    factor_operations: float = 0.0
    is_threaded: bool = False  # its reduction gains from several threads


class SampleCost(BaseModel):
    """Seconds for one sample under all inputs, as counted."""

    reduced: float  # in the dearest job of a reduced model, with the reference
    full: float


class StudyPlan(BaseModel):
    settings: Study
    size: ModelSize
    cost: SampleCost
    shard_size: int
    input_names: tuple[str, ...] | None
    parts: dict[str, str]  # of a connected model, a digest of each distinct part that is reduced
    reductions: dict[str, ReductionPlan]
    reference: ReferencePlan | None  # None if the full model runs every sample
    test_points: list[list[float]]
    paths: dict[str, list[str]]  # the user's files behind "model", "inputs" and "points"
    digests: dict[str, list[str]]

    @property
    def keeps_fields(self) -> bool:
        return any(reduction.options.get("field") for reduction in self.reductions.values())

    def contents(self, role: str) -> list[tuple[str, str]]:
        """Each file's name and digest. The name matters too: m.E and m.N are different matrices."""
        return [(Path(path).name, digest) for path, digest in zip(self.paths[role], self.digests[role], strict=True)]


class Plan(BaseModel):
    folder: str  # that the config's paths are relative to
    studies: dict[str, StudyPlan]
    code: dict[str, str]  # a fingerprint of the source of each step, and of each method in use

    @cached_property
    def file(self) -> Path:
        return WORK / f"plan-{fingerprint(self)}.json"

    @cached_property
    def files(self) -> dict[str, "StudyFiles"]:
        return {name: StudyFiles(name, study, self.code) for name, study in self.studies.items()}

    @cached_property
    def reductions(self) -> list["ReductionFiles"]:
        return [reduction for study in self.files.values() for reduction in study.reductions.values()]

    @cached_property
    def key(self) -> str:
        runs = [(files.study.name, files.name, files.run_key, files.plan) for files in self.reductions]
        meanings = [study.settings.meanings for study in self.studies.values()]
        return fingerprint(runs, meanings, self.code["report"], self.code["track"])

    @property
    def summary(self) -> Path:
        return WORK / f"summary-{self.key}.csv"

    @property
    def report(self) -> Path:
        return WORK / f"report-{self.key}.html"

    @cached_property
    def published(self) -> dict[Path, Path]:
        """The names that people look for, and the work files that they are copies of."""
        copies = {RESULTS / "summary.csv": self.summary, RESULTS / "report.html": self.report}
        copies |= {RESULTS / name / "figures": study.figures for name, study in self.files.items()}
        for files in self.reductions:
            folder = RESULTS / files.study.name / files.name
            sources = files.rom, files.table, files.figures
            copies |= dict(zip(map(folder.joinpath, PUBLISHED_PER_REDUCTION), sources, strict=True))
        return copies


class StudyFiles:
    def __init__(self, name: str, plan: StudyPlan, code: dict[str, str]) -> None:
        self.name = name
        self.plan = plan
        self.settings = plan.settings
        settings = plan.settings
        sweep = plan.settings.sweep
        folder = WORK / name
        self.model_key = fingerprint(settings.model, plan.contents("model"), code["assemble"])
        self.affine_key = fingerprint(
            self.model_key, settings.deim.model_dump(exclude={"test_samples", "seed"}), code["deim"]
        )
        self.deim_key = fingerprint(self.affine_key, settings.deim)
        drive = (
            list(settings.inputs.items()),
            plan.digests["inputs"],
            settings.horizon,
            settings.times,
            settings.simulation_tolerance,
        )
        self.showcase_key = fingerprint(self.model_key, drive, plan.test_points, plan.keeps_fields, code["showcase"])
        # Only a grid depends on its number of points, so a longer sweep finds the shards of a shorter one.
        of_no_effect = {"shard_size", "check_worst", "check_doubtful", "table"}
        design = sweep.model_dump(exclude=of_no_effect | (set() if sweep.design == "grid" else {"samples"}))
        points_key = fingerprint(self.model_key, design, plan.digests["points"], code["points"])
        self.full_key = fingerprint(points_key, drive, code["full_sweep"])
        self.reference_key = plan.reference and fingerprint(
            self.affine_key, plan.reference, drive, code["reference"], code[method_key("auto")]
        )
        self.reference_sweep_key = fingerprint(self.full_key, self.reference_key, code["reference_sweep"])
        self.figures_key = fingerprint(self.deim_key, self.showcase_key, code["study_figures"])

        self.model = folder / f"model-{self.model_key}.npz"
        self.affine = folder / f"affine-{self.deim_key}.npz"
        self.deim = folder / f"deim-{self.deim_key}.npz"
        self.showcase = folder / f"showcase-{self.showcase_key}.npz"
        self.points = folder / f"points-{points_key}.npy"
        self.figures = folder / f"figures-{self.figures_key}"
        self.reference = folder / f"reference-{self.reference_key}.npz"
        self.reductions = {name: ReductionFiles(self, name, code) for name in plan.reductions}

    @cached_property
    def shards(self) -> list[str]:
        """Each is named by its first sample, and the one after its last."""
        count = self.settings.sweep.samples
        size = self.plan.shard_size
        return [f"{start:08d}-{min(start + size, count):08d}" for start in range(0, count, size)]

    @property
    def further_runs(self) -> int:
        """How many samples the full model may run after the sweep: the worst, and those in doubt."""
        sweep = self.settings.sweep
        wanted = sweep.check_worst + (sweep.doubtful_runs if self.settings.limits else 0)
        return min(wanted, sweep.samples - 1) if sweep.check_every > 1 else 0

    @cached_property
    def worst_parts(self) -> list[str]:
        """The jobs that share those runs. Each is named by its number, and by how many there are."""
        worth_a_job = math.ceil(self.further_runs * self.plan.cost.full / _SECONDS_PER_PART)
        count = min(max(worth_a_job, 2), self.further_runs, _MOST_PARTS)
        return [f"{part}-{count}" for part in range(count)]

    def full_shard(self, shard: str) -> Path:
        return WORK / self.name / f"full-{self.full_key}" / f"shard-{shard}.npz"

    def reference_shard(self, shard: str) -> Path:
        return WORK / self.name / f"reference_sweep-{self.reference_sweep_key}" / f"shard-{shard}.npz"

    def earlier_shards(self) -> list[tuple[int, int]]:
        """Return the range of each shard that is there already, whatever size it was cut to."""
        patterns = [self.full_shard("*"), *(files.rom_shard("*") for files in self.reductions.values())]
        found = (path for pattern in patterns for path in pattern.parent.glob(pattern.name))
        return [shard_range(path.stem.removeprefix("shard-")) for path in found]


def shard_range(shard: str) -> tuple[int, int]:
    start, stop = shard.split("-")
    return int(start), int(stop)


class ReductionFiles:
    def __init__(self, study: StudyFiles, name: str, code: dict[str, str]) -> None:
        self.study = study
        self.name = name
        self.plan = study.plan.reductions[name]
        self.folder = folder = WORK / study.name / name
        method = self.plan.method, self.plan.options, code[method_key(self.plan.method)]
        self.parts = {
            name: folder / f"part-{number}-{fingerprint(digest, method, code['part'])}.npz"
            for number, (name, digest) in enumerate(study.plan.parts.items())
        }
        bases_key = fingerprint(study.affine_key, method, list(map(str, self.parts.values())), code["bases"])
        rom_key = fingerprint(bases_key, code["rom"])
        verify_key = fingerprint(rom_key, code["verify"])
        sweep = study.settings.sweep
        limits = list(study.settings.limits.items())
        chosen = sweep.check_worst, sweep.doubtful_runs if limits else 0
        kept = chosen if sweep.table == "excerpt" else None
        self.sweep_key = fingerprint(rom_key, study.full_key, study.reference_key, limits, kept, code["rom_sweep"])
        self.worst_key = fingerprint(self.sweep_key, sweep.samples, chosen, code["rank"], code["check_worst"])
        upstream = self.worst_key, verify_key, study.deim_key, study.showcase_key
        summary_key = fingerprint(upstream, study.plan.shard_size, code["summarise"])
        figures_key = fingerprint(summary_key, self.plan.published.is_given, code["figures"])
        self.run_key = fingerprint(name, figures_key, study.figures_key)

        self.bases = folder / f"bases-{bases_key}.npz"
        self.rom = folder / f"rom-{rom_key}.npz"
        self.verification = folder / f"verification-{verify_key}.npz"
        self.reference: Path | None = None
        if study.plan.reference is not None:
            self.reference = study.reference if study.plan.reference.requests else self.rom
        self.ranking = folder / f"ranking-{self.worst_key}.npz"
        self.metrics = folder / f"metrics-{summary_key}.npz"
        self.table = folder / f"sweep-{summary_key}.parquet"
        self.figures = folder / f"figures-{figures_key}"

    @property
    def label(self) -> str:
        return f"{self.study.name}/{self.name}"

    @property
    def is_finished(self) -> bool:
        """Whether all that the report and MLflow take is there."""
        return all(path.exists() for path in (self.rom, self.metrics, self.table, self.figures, self.study.figures))

    def rom_shard(self, shard: str) -> Path:
        return self.folder / f"sweep-{self.sweep_key}" / f"shard-{shard}.npz"

    def worst_part(self, part: str) -> Path:
        return self.folder / f"worst-{self.worst_key}" / f"part-{part}.npz"
