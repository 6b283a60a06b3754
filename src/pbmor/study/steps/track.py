"""Log every reduction that the MLflow store does not hold yet."""

from pbmor.io.files import write_text
from pbmor.study.plan.layout import WORK, Plan
from pbmor.study.storage.lock import hold_lock
from pbmor.study.tracking.runs import log_runs
from pbmor.study.tracking.store import Store


def run(plan: Plan) -> None:
    hold_lock(WORK / ".tracking-lock", wait=True)  # a job of a killed run may still be writing
    store = Store.configured()
    write_text(store.receipt(plan), "\n".join(log_runs(plan, store)) + "\n")
