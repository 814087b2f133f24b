"""Trimming Snakemake's output to one line per job, and its errors to those that add something."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from snakemake_interface_logger_plugins.common import LogEvent

_DROPPED_EVENTS = (
    LogEvent.JOB_INFO,
    LogEvent.GROUP_INFO,
    LogEvent.JOB_STARTED,
    LogEvent.RESOURCES_INFO,
    LogEvent.WORKFLOW_STARTED,
    LogEvent.JOB_FINISHED,
)


class _Brief(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._outputs: dict[int, str] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        event, fields = getattr(record, "event", None), record.__dict__
        if event == LogEvent.JOB_INFO:
            self._outputs[fields["jobid"]] = ", ".join(fields["output"])
        if event == LogEvent.JOB_FINISHED and self._outputs.get(fields["job_id"]):
            record.msg, record.event = f"Made {self._outputs[fields['job_id']]}", None
            return True
        if event == LogEvent.JOB_ERROR:
            # A cluster's message says why it ended a job; a local job has told its cause already.
            return bool(fields.get("msg")) and "SLURM" in str(fields["msg"])
        text = str(record.msg)
        return not (event in _DROPPED_EVENTS or "JobFailedError" in text or "Select jobs" in text)


@contextmanager
def brief_output(enabled: bool) -> Iterator[None]:
    from snakemake.logging import logger

    brief = _Brief()
    if enabled:
        logger.addFilter(brief)
    try:
        yield
    finally:
        logger.removeFilter(brief)
