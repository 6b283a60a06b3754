"""Log whatever the MLflow store does not hold yet."""

import json

from pbmor.io.files import write_text
from pbmor.study.plan.layout import TRACKING_LOCK, Plan
from pbmor.study.storage.lock import hold_lock
from pbmor.study.tracking.runs import log_runs
from pbmor.study.tracking.store import Store


def run(plan: Plan) -> None:
    hold_lock(TRACKING_LOCK, wait=True)
    store = Store.configured()
    write_text(store.receipt(plan), json.dumps(log_runs(plan, store, plan.report), indent=1))
