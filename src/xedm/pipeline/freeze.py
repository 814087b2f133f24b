"""What an unblinding requires of the blinded result, and the digests that it records."""

from xedm.digests import digest_of
from xedm.errors import XedmError
from xedm.pipeline import start
from xedm.pipeline.job import with_ancestors
from xedm.pipeline.key_guard import check_key
from xedm.pipeline.plan import Plan
from xedm.pipeline.receipts import check_raw_contents, is_current, read_receipt, why_outdated


def require_finished(plan: Plan) -> None:
    check_key(plan)
    if not plan.analysis.config.blinding.enabled:
        raise XedmError(f"{plan.analysis.path}: is not blinded, so there is nothing to unblind.")
    if plan.results.is_dir():
        start.lock_results(plan.results)
        check_raw_contents(plan.jobs)
    needed = set(with_ancestors([plan.job("summary")]))
    for job in plan.jobs:
        # The full-rate cache may be temporary, and the block fits stand for it.
        if job in needed and job.rule not in ("simulate", "ingest") and not is_current(job):
            raise XedmError(
                f"The blinded result is not complete and up to date: {job.title}: "
                f"{why_outdated(job) or 'not made yet'}. Do `xedm run` and look at its result "
                "first. Nothing was unblinded."
            )


def frozen_digests(plan: Plan) -> dict[str, str]:
    jobs = sorted(with_ancestors(plan.frozen), key=lambda job: job.digest)
    data: dict[str, str] = {}
    for job in jobs:
        data |= read_receipt(job.receipt).get("raw_digests", {})
    return {
        "config": digest_of(sorted(job.lineage for job in plan.frozen)),
        "code": digest_of({job.rule: job.recipe["code"] for job in jobs}),
        "data": digest_of(data),
        "analysis": plan.digest,
    }
