"""Log every reduction that the MLflow store does not hold yet."""

from pbmor.io.files import write_text
from pbmor.study.lock import hold_lock
from pbmor.study.plan import WORK, Plan
from pbmor.study.store import Store
from pbmor.study.tracking import log_runs


def run(plan: Plan) -> None:
    hold_lock(WORK / ".tracking-lock", wait=True)  # a job of a killed run may still be writing
    store = Store.configured()
    write_text(store.receipt(plan), "\n".join(log_runs(plan, store)) + "\n")
