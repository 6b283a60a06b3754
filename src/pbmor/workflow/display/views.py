"""The board on a terminal, and in a log."""

import sys
import threading
import time

from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from pbmor.progress.displays import live_region
from pbmor.workflow.display.board import Board, Job
from pbmor.workflow.job_logs import latest_progress

_SHOWN_JOBS = 4
_BAR_WIDTH = 10
_SILENCE = 10.0  # seconds that a log may stay without a line
_LATER_SILENCE = 60.0
_EARLY = 300.0  # seconds, after which the later silence holds


class LiveView:
    def __init__(self, board: Board) -> None:
        self.board = board
        self.live = live_region(self._picture)
        self.live.start()

    def ended(self, job: Job) -> None:
        """The next picture shows it."""

    def close(self) -> None:
        self.live.stop()

    def _picture(self) -> RenderableType:
        grid = Table.grid(padding=(0, 1))
        for study, stages in self.board.stages.items():
            cells: list[RenderableType] = [Text(study, style="bold")]
            for stage, jobs in stages.items():
                done = sum(job.seconds is not None for job in jobs)
                style = "red" if any(job.has_failed for job in jobs) else "green" if done == len(jobs) else ""
                bar = ProgressBar(len(jobs), done, width=_BAR_WIDTH, complete_style="blue", finished_style="green")
                cells += [Text(f" {stage}", style=style), bar]
            if stages:
                grid.add_row(*cells)
        running = list(self.board.running.values())[:_SHOWN_JOBS]
        lines = [Text(f"  {_activity(job)}", style="dim", no_wrap=True, overflow="ellipsis") for job in running]
        return Group(grid, Text(f"{_clock(self.board.seconds)}  {_standing(self.board)}"), *lines)


class PlainView:
    """A line when a study has passed a stage, and one after a silence."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.spoke = time.monotonic()
        self.closed = threading.Event()
        threading.Thread(target=self._break_silences, daemon=True).start()

    def ended(self, job: Job) -> None:
        if job.study and all(other.seconds is not None for other in self.board.stages[job.study][job.stage]):
            self._say(f"{job.study}: {job.stage} done")

    def close(self) -> None:
        self.closed.set()

    def _break_silences(self) -> None:
        while not self.closed.wait(0.5):
            if time.monotonic() - self.spoke > (_SILENCE if self.board.seconds < _EARLY else _LATER_SILENCE) - 0.5:
                self._say(next(map(_activity, list(self.board.running.values())), "waiting for the scheduler"))

    def _say(self, news: str) -> None:
        self.spoke = time.monotonic()
        print(f"{_clock(self.board.seconds)}  {_standing(self.board)}  {news}", file=sys.stderr, flush=True)


def _standing(board: Board) -> str:
    left = board.seconds_left()
    rounded = f"{left / 60:.0f} min" if left > 100 else f"{max(5, 5 * round(left / 5))} s"
    return f"{board.done:,}/{len(board.jobs):,} jobs, about {rounded} left"


def _activity(job: Job) -> str:
    return ": ".join(filter(None, [job.label, latest_progress(job.log)]))


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
