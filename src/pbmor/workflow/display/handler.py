"""A Snakemake logger plugin. It takes over for a real run, and leaves dry runs, graphs and reports as they are."""

import logging
import re
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from pbmor.progress.displays import is_terminal
from pbmor.progress.tasks import is_progress_wanted
from pbmor.workflow.display.board import OWN_RULES, Board, Job
from pbmor.workflow.display.views import LiveView, PlainView
from pbmor.workflow.job_logs import logged_error, logged_remarks

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

_SIGNAL_DELAY = 1.0  # seconds: a job may die of Ctrl-C before this process has heard it
_NOTHING = "Nothing to be done"
# What Snakemake adds when a job has failed, and the job's own message says better.
_ECHOES = re.compile(
    r"(?s).*pbmor\.study\.job|Removing output files|Job failed, going on|Exiting because a job"
    r"|WorkflowError:\s+At least one job|Complete log|Shutting down|Will exit after finishing"
)


class LogHandler(LogHandlerBase):
    active: "LogHandler | None" = None

    writes_to_stream = True
    writes_to_file = False
    has_filter = True
    has_formatter = False
    needs_rulegraph = False

    def __post_init__(self) -> None:
        from snakemake.logging import DefaultFilter

        LogHandler.active = self
        settings = self.common_settings
        self._is_usual = DefaultFilter(
            settings.quiet, settings.debug_dag, settings.verbose, settings.dryrun, settings.printshellcmds
        ).filter
        self._early: list[logging.LogRecord] = []  # until it is known whether jobs will run
        self._has_taken_over = False
        self._view: LiveView | PlainView | None = None
        self._board: Board | None = None
        self.interrupted = threading.Event()
        self.remarks: list[str] = []  # what finished jobs have printed

    def take_over(self, workflow: "Workflow", studies: list[str]) -> None:
        """Records reach a plugin on another thread, so the jobs are listed here, as the record is made."""
        from snakemake.logging import logger

        def with_board(record: logging.LogRecord) -> bool:
            if getattr(record, "event", None) == LogEvent.RUN_INFO:
                jobs = {job.jobid: _job(job, workflow.dag) for job in workflow.dag.needrun_jobs()}
                record.board = Board(jobs, studies)
            return True

        def interrupt(*_: object) -> None:
            self.interrupted.set()
            raise KeyboardInterrupt

        self.drop_preamble()
        logger.addFilter(with_board)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)

    def drop_preamble(self) -> None:
        self._has_taken_over = True
        self._early.clear()

    def settle(self, workflow: "Workflow") -> None:
        """Wait for the records that are on their way, and clear the terminal."""
        listener = workflow.logger_manager.queue_listener
        if listener:
            listener.queue.join()  # type: ignore[attr-defined]
        if self._view:
            self._view.close()
            self._view = None

    def emit(self, record: logging.LogRecord) -> None:
        if self._has_taken_over:
            self._follow(record)
        elif self.common_settings.dryrun or record.levelno >= logging.WARNING:
            self._pass_on(record)
        else:
            self._early.append(record)

    def close(self) -> None:
        for record in self._early:
            self._pass_on(record)
        self._early.clear()
        super().close()

    def _follow(self, record: Any) -> None:
        event = getattr(record, "event", None)
        board = self._board
        if event == LogEvent.RUN_INFO:
            self._board = record.board
            if is_progress_wanted() and not self.common_settings.quiet:
                self._view = (LiveView if is_terminal() else PlainView)(record.board)
        elif board and event == LogEvent.JOB_INFO and record.jobid in board.jobs:
            board.start(record.jobid)
        elif board and event == LogEvent.JOB_FINISHED and record.job_id in board.jobs:
            self._finished(board.end(record.job_id))
        elif board and event == LogEvent.JOB_ERROR and record.jobid in board.jobs:
            self._failed(board, record.jobid, record)
        elif board and event == LogEvent.GROUP_ERROR:
            for member in record.job_error_info:
                self._failed(board, member["jobid"], record)
        elif event == LogEvent.SHELLCMD or (record.levelno >= logging.WARNING and not _ECHOES.match(str(record.msg))):
            self._pass_on(record)
        elif str(record.msg).startswith(_NOTHING):
            _say(f"{_NOTHING}: the results are up to date.")

    def _finished(self, job: Job) -> None:
        if job.stage != OWN_RULES:
            self.remarks += logged_remarks(job.log)
        if self._view:
            self._view.ended(job)

    def _failed(self, board: Board, number: int, record: logging.LogRecord) -> None:
        if self.interrupted.is_set() or board.jobs[number].has_failed:  # Snakemake repeats its errors at the end
            return
        job = board.end(number, failed=True)
        if job.stage == OWN_RULES:
            self._pass_on(record)
        elif cause := logged_error(job.log):
            _say(f"error: {cause}")
        elif not self.interrupted.wait(_SIGNAL_DELAY):
            _say(f"error: {job.label} ended without a message: it may have been killed (see {job.log})")

    def _pass_on(self, record: logging.LogRecord) -> None:
        if self._is_usual(record) and (text := self.format(record)):
            print(text, file=sys.stdout if self.common_settings.stdout else sys.stderr, flush=True)


def _job(job: Any, dag: Any) -> Job:
    needs = tuple(needed.jobid for needed in dag.job_dependencies(job) if dag.needrun(needed))
    found = Job(rule=job.rule.name, log=Path(job.log[0]) if job.log else None, needs=needs)
    if found.stage not in (OWN_RULES, "report"):
        found.study = job.wildcards.get("study", "")
        found.reduction = job.wildcards.get("reduction", "")
    return found


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
