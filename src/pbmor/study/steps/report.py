"""Write the summary and the report."""

from pbmor.study.plan.layout import Plan
from pbmor.study.report.page import write_report


def run(plan: Plan) -> None:
    write_report(plan)
