"""Memory and run time to ask of a cluster, from the size of the raw data."""

import math
from dataclasses import dataclass
from pathlib import Path

from xedm.pipeline.job import Job

# Readers of these formats hold a whole channel in memory.
_READ_WHOLE = (".mat", ".npz")


@dataclass(frozen=True)
class _Need:
    base_mb: float = 500
    mb_per_raw_gb: float = 100
    base_min: float = 0.5
    min_per_raw_gb: float = 1


# Several times what was measured, as shared file systems are slow and a retry costs more.
_NEEDS = {
    "ingest": _Need(base_min=2, min_per_raw_gb=10),
    "blocks": _Need(min_per_raw_gb=5),
    "diagnostics": _Need(base_mb=700, mb_per_raw_gb=300, min_per_raw_gb=3),
    "sidereal_run": _Need(base_mb=700, mb_per_raw_gb=300, min_per_raw_gb=3),
    **dict.fromkeys(("report", "figures", "tables"), _Need(base_min=3)),
    "simulate": _Need(base_min=20),
    "paper_study": _Need(base_mb=1000, base_min=30),
    "coverage_point": _Need(base_min=120),
}
_MB_PER_INPUT, _MIN_PER_INPUT = 3, 0.05


def memory_mb(job: Job, attempt: int) -> int:
    need = _NEEDS.get(job.rule, _Need())
    whole_mb = sum(f.size for f in job.raw.values() if _is_read_whole(f.path)) / 1e6
    total = need.base_mb + need.mb_per_raw_gb * job.raw_bytes / 1e9 + 4 * whole_mb
    return math.ceil((total + _MB_PER_INPUT * len(job.upstream)) * 2 ** (attempt - 1))


def runtime_min(job: Job, attempt: int) -> int:
    need = _NEEDS.get(job.rule, _Need())
    total = need.base_min + need.min_per_raw_gb * job.raw_bytes / 1e9
    return math.ceil((total + _MIN_PER_INPUT * len(job.upstream)) * 2 ** (attempt - 1))


def _is_read_whole(path: Path) -> bool:
    return path.suffix.lower() in _READ_WHOLE
