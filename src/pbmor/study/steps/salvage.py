"""After a run with failures: report and log what did finish, and name what did not.

The causes come on standard input, as JSON. Nothing is written under results/work, so the next run tries again.
"""

import json
import sys

from pbmor.study.plan.layout import RESULTS, TRACKING_LOCK, Plan
from pbmor.study.report.page import write_report
from pbmor.study.storage.lock import hold_lock
from pbmor.study.tracking.runs import log_runs
from pbmor.study.tracking.store import Store


def run(plan: Plan) -> None:
    causes = json.load(sys.stdin)
    failures = {
        files.label: causes.get(files.label) or causes.get(files.study.name) or "it was not reached"
        for files in plan.reductions
        if not files.is_finished
    }
    for label, cause in failures.items():
        print(f"failed: {label}: {cause}", file=sys.stderr, flush=True)
    has_results = len(failures) < len(plan.reductions)
    write_report(plan, RESULTS / "report.html", RESULTS / "summary.csv" if has_results else None, failures)
    hold_lock(TRACKING_LOCK, wait=True)
    log_runs(plan, Store.configured(), RESULTS / "report.html", failures)
