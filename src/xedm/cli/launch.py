"""Running Snakemake on a user's config, and telling them how it went."""

import os
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from xedm.cli import closing
from xedm.cli.progress import brief_output
from xedm.cli.startup import import_snakemake
from xedm.errors import XedmError, suggestion
from xedm.pipeline import paths, start
from xedm.pipeline.freeze import is_kept
from xedm.pipeline.job import Job, with_ancestors
from xedm.pipeline.key_guard import check_key, check_log, discard_blinded
from xedm.pipeline.plan import planned
from xedm.pipeline.receipts import check_raw_contents, is_current, why_outdated

# With any of these Snakemake runs no job.
_QUERIES = (
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "lint", "report"),
    *("list_rules", "list_target_rules", "list_changes", "list_untracked", "print_compilation"),
    *("list_input_changes", "list_params_changes", "unlock", "archive", "cleanup_metadata"),
    *("delete_all_output", "delete_temp_output"),
)


class Launch:
    def __init__(
        self,
        config: Path,
        options: Sequence[str],
        *,
        only_runs: Sequence[str] = (),
        opening: bool = False,
    ) -> None:
        config = config.absolute().parent.resolve() / config.name
        self.plan = planned(config, opening)
        import_snakemake()
        from snakemake.cli import parse_args
        from snakemake.exceptions import CliException, WorkflowError

        own = [f"--snakefile={paths.SNAKEFILE}", f"--directory={config.parent}"]
        try:
            self._parser, self._args = parse_args([*own, *_with_profile(options)])
        except (CliException, WorkflowError) as error:
            raise XedmError(f"Snakemake's options: {error}") from None
        args = self._args
        if args.configfile or args.config or Path(args.directory) != config.parent:
            raise XedmError(
                "--config, --configfile and --directory do not apply: settings come from CONFIG, "
                "so that results can be traced to it. Edit that file, or add a scan."
            )
        # As ./name, so that Snakemake cannot take it for a number.
        args.config = [f"xedm_config=./{quote(config.name)}", f"xedm_opening={int(opening)}"]
        if args.report:
            args.report = Path(args.report).absolute()
        for name in {*(args.until or ()), *(args.omit_from or ()), *(args.forcerun or ())}:
            if not _stage_of(name):
                self._file(name)
        self._names_files = not all(map(_stage_of, args.targets))
        self._goals = self._choose_targets(list(args.targets), only_runs)
        self._is_cut_short = bool(args.until or args.omit_from or args.touch or args.allowed_rules)
        self._is_dry = bool(args.dryrun or args.executor == "dryrun")
        self.runs_jobs = not (self._is_dry or any(getattr(args, name, None) for name in _QUERIES))

    @property
    def reaches_summary(self) -> bool:
        rules = {job.rule for job in self._goals}
        whole = rules <= set(paths.END_PRODUCTS) and not (self._is_cut_short or self._names_files)
        return whole and any(job.rule == "summary" for job in with_ancestors(self._goals))

    def reblind(self) -> None:
        if not self.runs_jobs:
            raise XedmError("--reblind discards results, so it does not go with a dry run.")
        check_log(self.plan)
        start.lock_results(self.plan.results)
        discard_blinded(self.plan)

    def run_and_tell(self) -> int:
        code = self.run()
        if code == 0 and self.runs_jobs:
            print(closing.success(self.plan, self._goals))
        return code

    def run(self) -> int:
        """Return the exit code."""
        from snakemake.cli import args_to_api

        plan, works = self.plan, self.runs_jobs
        check_key(plan)
        if works:
            start.lock_results(plan.results)
            check_raw_contents(plan.jobs)
            start.set_aside_outdated(plan)
            start.drop_used_recordings(plan)
        elif self._is_dry:
            self._explain()
        elif (self._args.report or self._args.archive) and not all(map(is_current, self._goals)):
            raise XedmError("The results are not complete and up to date. Do `xedm run` first.")
        started_ns = time.time_ns()
        with brief_output(works and not self._args.verbose), _noting_interrupts() as interrupts:
            if args_to_api(self._args, self._parser):
                return 0
        if not works:
            return 1
        if interrupts:
            print("\nInterrupted. The same command resumes.", file=sys.stderr)
            return 130
        print(closing.failure(closing.failure_causes(plan, started_ns)), file=sys.stderr)
        return 1

    def _explain(self) -> None:
        wanted = set(with_ancestors(self._goals))
        for job in self.plan.jobs:
            if job in wanted and (reason := why_outdated(job)):
                print(f"Out of date: {job.title}: {reason}", flush=True)

    def _choose_targets(self, targets: list[str], only_runs: Sequence[str]) -> list[Job]:
        """Hand Snakemake its targets, and return the jobs that they stand for."""
        goals, rules, files = [], [], []
        for target in targets or ["fits" if only_runs else "all"]:
            stage = _stage_of(target)
            jobs = self._stage(stage) if stage else self._file(target)
            if only_runs:
                jobs = self._of_runs(jobs, only_runs, target)
            goals += jobs
            if stage and not only_runs:
                rules.append("all" if stage == "all" else f"all_{stage}")
            else:
                files += jobs
        # Snakemake does not miss a deleted file whose successors exist, but a result needs it.
        files += [
            job
            for job in with_ancestors(goals)
            if is_kept(self.plan, job) and job.receipt.exists() and not job.output.exists()
        ]
        folder = self.plan.analysis.folder
        self._args.targets = [*rules, *(os.path.relpath(job.output, folder) for job in files)]
        return goals

    def _stage(self, stage: str) -> list[Job]:
        if jobs := self.plan.target(stage):
            return jobs
        section = stage.removesuffix("_run")
        mend = "Use `xedm unblind`." if stage == "check" else f"Add a `{section}` section."
        raise XedmError(f"{self.plan.analysis.path}: has nothing for the target {stage}. {mend}")

    def _file(self, target: str) -> list[Job]:
        places = {Path(target).resolve(), (self.plan.analysis.folder / target).resolve()}
        if jobs := [job for job in self.plan.jobs if job.output.resolve() in places]:
            return jobs
        if paths.UNBLINDED in Path(target).parts:
            raise XedmError(f"{target}: only `xedm unblind` makes that, and leaves a record.")
        raise XedmError(
            f"{target}: is neither a target nor an output of this analysis. "
            f"{suggestion(target, ['all', *paths.OUTPUT])}"
        )

    def _of_runs(self, jobs: list[Job], only_runs: Sequence[str], target: str) -> list[Job]:
        names = [run.name for run in self.plan.runs]
        for name in set(only_runs) - set(names):
            raise XedmError(f"--only-run: there is no run {name!r}. {suggestion(name, names)}")
        if chosen := [job for job in jobs if job.name in only_runs]:
            return chosen
        raise XedmError(
            f"--only-run: the target {target} takes in all runs. Choose ingest, blocks, phases, "
            "fits or diagnostics."
        )


@contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Snakemake catches Ctrl-C, and then only says that it did not succeed."""
    seen: list[int] = []

    def note(number: int, _: object) -> None:
        seen.append(number)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, note)
    try:
        yield seen
    finally:
        signal.signal(signal.SIGINT, before)


def _stage_of(target: str) -> str | None:
    stage = target.removeprefix("all_")
    return stage if stage == "all" or stage in paths.OUTPUT else None


def _with_profile(options: Sequence[str]) -> list[str]:
    """Let `--profile NAME` find the shipped profiles, after the user's own; default to local."""
    from snakemake.cli import get_profile_dir

    words = [
        part
        for word in options
        for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    if "--profile" not in words and "SNAKEMAKE_PROFILE" not in os.environ:
        return [f"--profile={paths.PROFILES / 'local'}", *words]
    for index, word in enumerate(words[1:], start=1):
        shipped = paths.PROFILES / word
        if words[index - 1] == "--profile" and shipped.is_dir() and not get_profile_dir(word):
            words[index] = str(shipped)
    return words
