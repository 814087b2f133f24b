"""The plan, in the terms that Snakemake's rules declare."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient, temp

from xedm.digests import canonical_json
from xedm.errors import XedmError
from xedm.pipeline import paths, resources, start
from xedm.pipeline.job import Job
from xedm.pipeline.key_guard import check_key
from xedm.pipeline.plan import Plan, planned
from xedm.pipeline.receipts import why_outdated
from xedm.pipeline.workers import run_job

# Every job's input. It counts as new for just those whose receipts do not match the plan.
_CHANGE_MARKER = Path(".snakemake/settings-code-or-data")
_CONFIG_KEYS = ("xedm_config", "xedm_opening")


class JobFailedError(WorkflowError):
    """Its cause is in the job's log."""


class Rules:
    def __init__(self, plan: Plan, is_main_process: bool) -> None:
        self.plan = plan
        self._jobs = {os.path.relpath(job.output): job for job in plan.jobs}
        self._outdated = {job for job in plan.jobs if why_outdated(job)}
        if not _CHANGE_MARKER.exists() or (self._outdated and is_main_process):
            _CHANGE_MARKER.parent.mkdir(exist_ok=True)
            _CHANGE_MARKER.write_text(f"{time.time_ns()}\n")

    @classmethod
    def load(
        cls,
        config: Mapping[str, Any],
        config_files: Sequence[Path],
        default: Path,
        is_main_process: bool,
    ) -> "Rules":
        """Read the analysis from its file. `config`, from --config, can only say which file."""
        with _ending_on_error():
            if len(config_files) > 1 or set(config) - set(_CONFIG_KEYS):
                raise XedmError(
                    "Settings come from one config file, so that results can be traced to it. "
                    "Edit that file, or add a scan, in place of --config or a second --configfile."
                )
            path = Path(config_files[0]) if config_files else default
            if "xedm_config" in config:
                path = Path(unquote(config["xedm_config"]))
            plan = planned(path.absolute(), bool(config.get("xedm_opening")))
            if is_main_process:
                check_key(plan)
            return cls(plan, is_main_process)

    @property
    def constraints(self) -> dict[str, str]:
        root = paths.root_pattern(os.path.relpath(self.plan.results))
        return {"root": root, "name": paths.NAME_PATTERN}

    def target(self, name: str) -> Callable[[Any], list[str]]:
        return lambda _: [os.path.relpath(job.output) for job in self.plan.target(name)]

    def output(self, rule: str) -> str:
        return f"{{root}}/{paths.OUTPUT[rule]}"

    def as_cached(self, output: str) -> str:
        return output if self.plan.analysis.config.cache.keep_recordings else temp(output)

    def log(self, rule: str) -> str:
        name = "{name}" if "{name}" in paths.OUTPUT[rule] else rule
        return f"{{root}}/{paths.LOG.format(rule=rule, name=name)}"

    def inputs(self, rule: str) -> Callable[[Any], list[str]]:
        def of(wildcards: Any) -> list[str]:
            job, marker = self._job(rule, wildcards), str(_CHANGE_MARKER)
            return [
                *dict.fromkeys(os.path.relpath(before.output) for before in job.upstream.values()),
                # The recipe covers raw files, also when they are replaced by older ones.
                *(ancient(path) for path in self._raw_inputs(job)),
                marker if job in self._outdated else ancient(marker),
            ]

        return of

    def recipe(self, rule: str) -> Callable[[Any], str]:
        return lambda wildcards: canonical_json(self._job(rule, wildcards).recipe)

    def resources(self, rule: str) -> dict[str, Callable[..., int]]:
        def of(need: Callable[[Job, int], int]) -> Callable[..., int]:
            return lambda wildcards, attempt: need(self._job(rule, wildcards), attempt)

        return {"mem_mb": of(resources.memory_mb), "runtime": of(resources.runtime_min)}

    def start(self) -> None:
        with _ending_on_error():
            start.prepare(self.plan)

    def run(self, rule: str, wildcards: Any) -> None:
        job = self._job(rule, wildcards)
        if (cause := run_job(job, self.plan.key_path)) is not None:
            print(f"Failed: {job.title}: {cause}", file=sys.stderr)
            raise JobFailedError(f"{job.title} failed.")

    def _raw_inputs(self, job: Job) -> list[str]:
        """Leave out names with braces, which Snakemake would take for wildcards."""
        files = job.raw.values()
        names = (f.label if Path(f.label).is_absolute() else os.path.relpath(f.path) for f in files)
        return [name for name in names if not set(name) & set("{}")]

    def _job(self, rule: str, wildcards: Any) -> Job:
        output = self.output(rule).format(**dict(wildcards.items()))
        if output not in self._jobs:
            sys.exit(f"xedm: {output}: is no output of {self.plan.analysis.path}.")
        return self._jobs[output]


@contextmanager
def _ending_on_error() -> Iterator[None]:
    """Snakemake would add a traceback."""
    try:
        yield
    except XedmError as error:
        sys.exit(f"xedm: {error}")
