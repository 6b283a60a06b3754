"""Write the summary and the report."""

from pbmor.study.plan.layout import Plan
from pbmor.study.report.page import write_report
from pbmor.study.storage.checksums import write_checksum


def run(plan: Plan) -> None:
    write_report(plan, plan.report, plan.summary)
    write_checksum(plan.summary)
    write_checksum(plan.report)
