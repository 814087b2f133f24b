"""The jobs of one analysis: which there are, and the settings that each of them uses."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from xedm.config.analysis import Analysis, Settings, Variant
from xedm.config.run_table import Run
from xedm.pipeline import paths
from xedm.pipeline.job import Job, RawFile

# Block fits use the ratio only to pair the lines, so its last digits need not refit them.
_RATIO_DECIMALS_FOR_PAIRING = 4


def dump(section: BaseModel, **options: Any) -> dict[str, Any]:
    return section.model_dump(mode="json", **options)


@dataclass
class JobBuilder:
    """Builds the jobs below one root. Jobs with one digest are one job, so scans share files."""

    analysis: Analysis
    runs: list[Run]
    sources: dict[str, dict[str, RawFile] | Job]
    """By run: its raw files, or the job that simulates it."""
    root: Path
    blinded: bool
    jobs: dict[str, Job] = field(default_factory=dict)
    """By digest. Another root's builder shares it, and so reuses the block fits."""
    revision: int = 1
    """Of an unblinded analysis; above 1 it is not the frozen one."""
    _scan_point: str = ""

    def add(self, rule: str, name: str | None = None, settings: Any = None, **parts: Any) -> Job:
        job = Job(rule, self.root, name, settings or {}, **parts)
        if self._scan_point and job.digest not in self.jobs:
            root = paths.scan_root(self.root, job.lineage)
            job = replace(job, root=root, scan_point=self._scan_point)
        return self.jobs.setdefault(job.digest, job)

    def limit(self, variant: Variant) -> Job:
        """Return the last job of the chain from the recordings to the limit."""
        fits = {f"fits/{run.name}": self._fits(run, variant.of(run.campaign)) for run in self.runs}
        listed = [
            {
                "run": run.name,
                "campaign": run.campaign,
                "b_direction": run.b_direction,
                "gap_mm": run.gap_mm,
                "columns": {subrun.name: subrun.columns for subrun in run.subruns},
            }
            for run in self.runs
        ]
        settings = {"combine": dump(variant.common.combine), "runs": listed}
        campaign = self.add("campaign", None, settings, upstream=fits)
        budgets = {
            name: dump(variant.of(name), include={"systematics"})["systematics"]
            for name in {run.campaign for run in self.runs}
        }
        settings = {"limit": dump(variant.common.limit), "budgets": budgets}
        return self.add("limit", None, settings, upstream={"campaign": campaign})

    def _blocks(self, run: Run, chosen: Settings) -> Job:
        source = self.sources[run.name]
        parts = {"upstream": {"file": source}} if isinstance(source, Job) else {"raw": source}
        settings = {"recording": dump(chosen.recording), "start_time": run.start_time}
        ingest = self.add("ingest", run.name, settings, **parts)
        ratio = round(chosen.species.gamma_ratio, _RATIO_DECIMALS_FOR_PAIRING)
        species = {**dump(chosen.species), "gamma_ratio": ratio}
        settings = {"blocks": dump(chosen.blocks), "species": species}
        return self.add("blocks", run.name, settings, upstream={"recording": ingest})

    def _fits(self, run: Run, chosen: Settings) -> Job:
        settings = {
            "phase": dump(chosen.phase, exclude={"vetoes"}),
            "species": dump(chosen.species),
            "b_direction": run.b_direction,
            "gap_mm": run.gap_mm,
            "vetoes": [dump(v, exclude={"run"}) for v in chosen.phase.vetoes if v.run == run.name],
            "blinded": self.blinded,
            "revision": self.revision,
        }
        blocks = self._blocks(run, chosen)
        phases = self.add("phases", run.name, settings, upstream={"blocks": blocks})
        subruns = [
            {"subrun": s.name, "start_s": s.start_s, "stop_s": s.stop_s, "exclude": s.exclude}
            for s in run.subruns
        ]
        settings = {"fit": dump(chosen.fit), "subruns": subruns}
        return self.add("fits", run.name, settings, upstream={"phases": phases})

    def scans(self) -> Job | None:
        if not self.analysis.scan_points:
            return None
        points = self.analysis.scan_points
        limits = {
            f"limit/{i}": replace(self, _scan_point=f"{p.scan} at {p.label}").limit(variant)
            for i, (p, variant) in enumerate(points)
        }
        listed = [{"scan": p.scan, "label": p.label, "changes": p.changes} for p, _ in points]
        return self.add("scans", None, {"points": listed}, upstream=limits)

    def sidereal(self, limit: Job) -> Job | None:
        if self.analysis.config.sidereal is None:
            return None
        settings = {"sidereal": dump(self.analysis.config.sidereal)}
        runs = {
            f"sidereal_run/{fits.name}": self.add(
                "sidereal_run", fits.name, settings, upstream={**fits.upstream, "fits": fits}
            )
            for fits in _fits_behind(limit)
        }
        return self.add("sidereal", None, settings, upstream=runs)

    def presentation(self, limit: Job, summary: Job, extras: dict[str, Job]) -> None:
        """Add the diagnostics, the report, the figures and the tables."""
        config = self.analysis.config
        per_run: dict[str, Job] = {}
        for run, fits in zip(self.runs, _fits_behind(limit), strict=True):
            phases = fits.upstream["phases"]
            settings = {
                "fit": fits.settings["fit"],
                "site": dump(self.analysis.main.of(run.campaign), include={"site"})["site"],
                "methods": list(config.report.compare),
            }
            inputs = {"phases": phases, "fits": fits}
            diagnostics = self.add("diagnostics", run.name, settings, upstream=inputs)
            stages = {**inputs, **phases.upstream, "diagnostics": diagnostics}
            per_run |= {f"{stage}/{run.name}": job for stage, job in stages.items()}
        upstream = {"summary": summary, **extras, **per_run}
        self.add("report", upstream=upstream)
        self.add("figures", None, {"report": dump(config.report)}, upstream=upstream)
        self.add("tables", upstream=upstream)

    def study(self, rule: str, part_rule: str, settings: BaseModel, parts: list[str]) -> None:
        """Add a simulation study: one job for each of its parts, and one that collects them."""
        values = dump(settings)
        raw = self.named_files(values)
        jobs = {f"{part_rule}/{p}": self.add(part_rule, p, values, raw=raw) for p in parts}
        self.add(rule, None, values, upstream=jobs)

    def named_files(self, settings: dict[str, Any]) -> dict[str, RawFile]:
        """Return the files that a simulation's `…_file` keys name."""
        return {
            key: RawFile.at(self.analysis.resolve(written), self.analysis.folder)
            for key, written in settings.items()
            if key.endswith("_file") and written
        }


def _fits_behind(limit: Job) -> list[Job]:
    return list(limit.upstream["campaign"].upstream.values())
