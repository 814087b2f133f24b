"""A planned job as plain data, which is all that a worker needs to do it."""

from xedm.pipeline.job import Job
from xedm.pipeline.plan import Plan
from xedm.pipeline.workers import Order


def order_of(job: Job, plan: Plan) -> Order:
    passes_on = plan.passes_on(job)
    read = () if passes_on else (job, *job.upstream.values())
    return {
        "title": job.title,
        "script": str(job.stage.script),
        "lab_readers": job.lab_readers,
        "recipe": job.recipe,
        "digest": job.digest,
        "output": str(job.output),
        "log": str(job.log),
        "receipt": str(job.receipt),
        "inputs": {role: str(before.output) for role, before in job.upstream.items()},
        "input_receipts": {role: str(before.receipt) for role, before in job.upstream.items()},
        "excluded_inputs": [role for role, before in job.upstream.items() if before.is_excluded],
        "raw": {role: (file.label, str(file.path)) for role, file in job.raw.items()},
        "raw_bytes": sum(f.size for one in read for f in one.raw.values()),
        "key": str(plan.key_path),
        "passes_on": passes_on,
        "sole_reader_of": [role for role, one in job.upstream.items() if plan.readers[one] == 1],
        "is_excluded": job.is_excluded,
    }
