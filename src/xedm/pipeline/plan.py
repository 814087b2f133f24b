"""From a config file to every job that it implies. Planning reads no samples and writes nothing."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from xedm.blinding import log
from xedm.config.analysis import Analysis, load_analysis
from xedm.config.run_table import Run, read_run_table
from xedm.digests import digest_of
from xedm.errors import XedmError
from xedm.pipeline import checks, paths
from xedm.pipeline.job import Job, RawFile
from xedm.pipeline.job_builder import JobBuilder, dump
from xedm.recordings.formats import files_of


@dataclass(frozen=True)
class Plan:
    analysis: Analysis
    runs: list[Run]
    results: Path
    key_path: Path
    jobs: list[Job]
    frozen: list[Job]
    """The last jobs that hold numbers; unblinding freezes them and all behind them."""
    digest: str
    """Of the settings, code and data behind `frozen`."""
    unblindings: list[log.Entry]
    opening: bool
    """Whether the unblinded jobs are among `jobs`."""

    @property
    def revision(self) -> int:
        return log.revision_of(self.unblindings, self.digest)

    @property
    def unblinded_root(self) -> Path:
        return paths.unblinded_root(self.results, self.revision)

    def jobs_of(self, rules: Iterable[str], root: Path | None = None) -> list[Job]:
        """Return the rules' jobs in the main analysis, or below another root."""
        wanted, root = set(rules), root or self.results
        return [job for job in self.jobs if job.rule in wanted and job.root == root]

    def target(self, name: str) -> list[Job]:
        """Return the jobs of a rule, or for `all` those whose outputs people read."""
        rules = paths.END_PRODUCTS if name == "all" else [name]
        return self.jobs_of(rules, self.unblinded_root if self.opening else None)

    def job(self, rule: str, root: Path | None = None) -> Job:
        return self.jobs_of([rule], root)[0]


@cache
def planned(config_path: Path, opening: bool) -> Plan:
    """Plan once per process: the command and the Snakefile that it runs both ask."""
    return make_plan(config_path, opening=opening)


def make_plan(config_path: Path, *, opening: bool = False) -> Plan:
    analysis = load_analysis(config_path)
    config = analysis.config
    results, key_path = analysis.resolve(config.results), analysis.resolve(config.blinding.key)
    runs = read_run_table(analysis.resolve(config.runs), base=analysis.folder)
    checks.check_analysis(analysis, runs, results, key_path)

    builder = JobBuilder(analysis, runs, {}, results, config.blinding.enabled)
    _add_sources(builder)
    limit, extras = _add_numbers(builder)
    frozen = [limit, *extras.values()]
    digest = digest_of([job.digest for job in frozen])
    unblindings = log.read_entries(key_path)
    revision = log.revision_of(unblindings, digest)
    state = {"changed_after_unblinding": revision > 1}
    summary = builder.add("summary", None, state, upstream={"limit": limit, **extras})
    builder.presentation(limit, summary, extras)
    builder.study("paper", "paper_study", config.paper, config.paper.jobs())
    builder.study("coverage", "coverage_point", config.coverage, config.coverage.jobs())

    if opening:
        entries = [entry for entry in unblindings if entry["digests"]["analysis"] == digest]
        if not entries:
            raise XedmError(
                f"{log.log_path(key_path)}: has no record that this analysis was unblinded. "
                "Use `xedm unblind`."
            )
        root = paths.unblinded_root(results, revision)
        opener = replace(builder, root=root, blinded=False)
        record = {**state, "unblinding": {**entries[0], "revision": revision}}
        _add_unblinded(opener, {"limit": limit, **extras}, record)
    jobs = list(builder.jobs.values())
    return Plan(analysis, runs, results, key_path, jobs, frozen, digest, unblindings, opening)


def _add_numbers(builder: JobBuilder) -> tuple[Job, dict[str, Job]]:
    limit = builder.limit(builder.analysis.main)
    extras = {"scans": builder.scans(), "sidereal": builder.sidereal(limit)}
    return limit, {role: job for role, job in extras.items() if job is not None}


def _add_unblinded(opener: JobBuilder, blinded: dict[str, Job], record: dict[str, object]) -> None:
    limit, extras = _add_numbers(opener)
    opened = {"limit": limit, **extras}
    both = {f"blinded/{role}": job for role, job in blinded.items()}
    both |= {f"open/{role}": job for role, job in opened.items()}
    check = opener.add("check", None, {"blinded": False}, upstream=both)
    summary = opener.add("summary", None, record, upstream={**opened, "check": check})
    opener.presentation(limit, summary, extras)


def _add_sources(builder: JobBuilder) -> None:
    analysis = builder.analysis
    simulated = {}
    for name, section in analysis.config.simulate.items():
        settings = dump(section)
        job = builder.add("simulate", name, settings, raw=builder.named_files(settings))
        simulated[job.output] = job
    problems = []
    for run in builder.runs:
        try:
            builder.sources[run.name] = simulated.get(run.file) or _raw_files(builder, run)
        except XedmError as error:
            table = analysis.resolve(analysis.config.runs)
            problems.append(f"{table}, row {run.subruns[0].row}, run {run.name!r}: {error}")
    if problems:
        more = [f"And {len(problems) - 10} more."] if len(problems) > 10 else []
        raise XedmError("\n".join([*problems[:10], *more]))


def _raw_files(builder: JobBuilder, run: Run) -> dict[str, RawFile]:
    analysis = builder.analysis
    found = {"file": run.file} | ({"voltage_log": run.hv_file} if run.hv_file else {})
    for path in found.values():
        checks.check_raw_file(path, builder.root)
    recording = analysis.main.of(run.campaign).recording
    parts = files_of(run.file, recording.format)
    if run.hv_file:
        parts += files_of(run.hv_file, recording.voltage_log.format)
    found |= {f"part/{i}": path for i, path in enumerate(parts) if path not in found.values()}
    return {role: RawFile.at(path, analysis.folder) for role, path in found.items()}
