"""The last lines of a run: its results, its warnings, and where to look next."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from pbmor.study.outcome import Outcome, rank_of
from pbmor.study.plan.layout import RESULTS, Plan
from pbmor.study.tracking.store import Store
from pbmor.wording import counted, duration_text, error_text, ratio_text, share_text
from pbmor.workflow import DASHBOARD_VARIABLE, FOLDER_VARIABLE

_MOST_ROWS = 12  # with more reductions, only the best of each entry in the config is listed
_MOST_WARNINGS = 8
_HEADING = [
    "Study",
    "Reduction",
    "States",
    "Worst error",
    "Estimated",
    "Median",
    "Speed-up",
    "Offline",
    "Published",
    "Beyond a limit",
]
_TEXT_COLUMNS = 2


def print_results(plan: Plan, remarks: Sequence[str] = ()) -> None:
    """`remarks` are what the jobs have printed."""
    outcomes = [Outcome(files) for files in plan.reductions if files.metrics.exists()]
    blocks = [_table(outcomes), _warnings(outcomes, remarks), _places()]
    text = "".join(f"\n{lines}\n" for block in blocks if (lines := "\n".join(block)))
    print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding), end="", flush=True)


def _table(outcomes: list[Outcome]) -> Iterator[str]:
    if not outcomes:
        return
    listed = outcomes
    if len(outcomes) > _MOST_ROWS:
        families: dict[tuple[str, str], list[Outcome]] = {}
        for one in outcomes:
            families.setdefault((one.files.study.name, one.files.plan.family), []).append(one)
        listed = [min(family, key=rank_of) for family in families.values()]
    columns = [column for column in zip(_HEADING, *map(_row, listed), strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for cells in zip(*columns, strict=True):
        aligned = (
            cell.ljust(width) if k < _TEXT_COLUMNS else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        yield "  ".join(aligned).rstrip()
    if len(listed) < len(outcomes):
        yield f"These are the best of each kind, of {len(outcomes)} reductions."


def _row(outcome: Outcome) -> list[str]:
    overall = outcome.overall
    return [
        outcome.files.study.name,
        outcome.name,
        f"{overall['full_order']:,} -> {overall['order']}",
        error_text(outcome.worst_error),
        error_text(outcome.estimated_worst_error),
        error_text(outcome.median_error),
        ratio_text(overall["speed_up"]),
        duration_text(overall["offline_seconds"]),
        error_text(outcome.published_error),
        share_text(outcome.exceeding["exceeding_share"]) if outcome.exceeding else "",
    ]


def _warnings(outcomes: list[Outcome], remarks: Sequence[str]) -> Iterator[str]:
    recorded = {f"warning: {one.files.label}: {text}": text for one in outcomes for text in one.warnings}
    # Every shard may repeat a warning, each under its own name.
    others = {line.split(": ", 2)[-1]: line for line in remarks if line.strip()}
    lines = [*recorded, *(line for text, line in others.items() if text not in recorded.values())]
    yield from lines[:_MOST_WARNINGS]
    if len(lines) > _MOST_WARNINGS:
        yield f"{counted(len(lines) - _MOST_WARNINGS, 'more warning')}: see the report, and {RESULTS / 'logs'}"


def _places() -> Iterator[str]:
    report = RESULTS / "report.html"
    if report.exists():
        yield f"Report:     {Path(os.environ.get(FOLDER_VARIABLE, '')) / report}"
    store = Store.configured()
    if store.database is None:
        yield f"Dashboard:  {store.address}"
    elif store.database.exists():
        yield f"Dashboard:  {os.environ.get(DASHBOARD_VARIABLE, 'pbmor ui')}"
