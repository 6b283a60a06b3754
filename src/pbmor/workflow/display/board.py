"""Which jobs of a run are waiting, running and done, and how long the rest may take."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path
from statistics import fmean

STAGES = {
    "model": ("assemble", "deim", "showcase", "points", "study_figures"),
    "reduce": ("part", "bases", "rom", "verify", "reference"),
    "sweep": ("full_sweep", "reference_sweep", "rom_sweep", "rank", "check_worst"),
    "figures": ("summarise", "figures"),
    "report": ("report", "track", "publish", "publish_figures", "all"),
}
OWN_RULES = "your rules"
_STAGE_OF = {rule: stage for stage, rules in STAGES.items() for rule in rules}
# Seconds that a job is expected to take, until one of its kind has finished.
_GUESSES = {"part": 20.0, "bases": 20.0, "reference": 20.0, "full_sweep": 10.0, "track": 8.0}
_GUESSES |= {"publish": 0.1, "publish_figures": 0.1, "all": 0.0}
_USUAL_GUESS = 2.5
_OVERRUN = 0.3  # a job that is overdue is expected to go on for this share of its time so far


@dataclass
class Job:
    rule: str
    study: str = ""
    reduction: str = ""
    log: Path | None = None
    needs: tuple[int, ...] = ()  # the numbers of the jobs that it waits for
    started: float | None = None
    seconds: float | None = None  # once it has finished
    has_failed: bool = False

    @property
    def stage(self) -> str:
        return _STAGE_OF.get(self.rule, OWN_RULES)

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.rule, "/".join(filter(None, [self.study, self.reduction]))]))


class Board:
    def __init__(self, jobs: dict[int, Job], studies: Iterable[str]) -> None:
        self.jobs = jobs
        self.began = time.monotonic()
        self.at_once = 1
        self.running: dict[int, Job] = {}
        self._in_order = list(TopologicalSorter({number: job.needs for number, job in jobs.items()}).static_order())
        # By study and stage, in the order of the work. Jobs that serve all studies have the study "".
        self.stages: dict[str, dict[str, list[Job]]] = {study: defaultdict(list) for study in (*studies, "")}
        for job in sorted(jobs.values(), key=lambda job: [*STAGES, OWN_RULES].index(job.stage)):
            self.stages[job.study][job.stage].append(job)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def done(self) -> int:
        return sum(job.seconds is not None for job in self.jobs.values())

    def start(self, number: int) -> None:
        job = self.running[number] = self.jobs[number]
        job.started = time.monotonic()
        job.has_failed = False
        self.at_once = max(self.at_once, len(self.running))

    def end(self, number: int, *, failed: bool = False) -> Job:
        job = self.jobs[number]
        now = time.monotonic()
        self.running.pop(number, None)
        job.has_failed = failed
        if not failed:
            job.seconds = now - (job.started or now)
        return job

    def seconds_left(self) -> float:
        """The longest chain of jobs that is left, and the other work shared among as many jobs as have run at once."""
        measured: dict[tuple[str, str], list[float]] = defaultdict(list)
        for job in self.jobs.values():
            if job.seconds is not None:
                measured[job.study, job.rule].append(job.seconds)
        means = {kind: fmean(seconds) for kind, seconds in measured.items()}
        work = 0.0
        chain_to = dict[int, float]()
        for number in self._in_order:
            job = self.jobs[number]
            left = 0.0
            if job.seconds is None and not job.has_failed:
                expected = means.get((job.study, job.rule), _GUESSES.get(job.rule, _USUAL_GUESS))
                spent = time.monotonic() - job.started if job.started else 0.0
                left = max(expected - spent, _OVERRUN * spent)
            work += left
            chain_to[number] = left + max((chain_to[needed] for needed in job.needs), default=0.0)
        chain = max(chain_to.values(), default=0.0)
        return chain + (work - chain) / self.at_once
