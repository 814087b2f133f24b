"""Where everything lies: the results, and the workflow files that ship with the package."""

import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the workflow inside the package; a checkout has it at the top.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = SHIPPED / "Snakefile"
SCRIPTS = SHIPPED / "workflow" / "scripts"
EXAMPLE = SHIPPED / "config"
PROFILES = EXAMPLE / "profiles"

# Each rule's output below its root, which is the results folder or one of those further down.
OUTPUT = {
    "simulate": "simulated/{name}.nc",
    "ingest": "recordings/{name}.nc",
    "blocks": "blocks/{name}.nc",
    "phases": "phases/{name}.nc",
    "fits": "fits/{name}.nc",
    "diagnostics": "diagnostics/{name}.nc",
    "campaign": "campaign/combined.nc",
    "limit": "campaign/result.nc",
    "check": "check.json",
    "summary": "summary.json",
    "report": "report.html",
    "figures": "figures",
    "tables": "tables",
    "scans": "scans/scans.nc",
    "sidereal_run": "sidereal/runs/{name}.nc",
    "sidereal": "sidereal/sidereal.nc",
    "paper_study": "studies/paper/{name}.nc",
    "paper": "paper",
    "coverage_point": "studies/coverage/{name}.nc",
    "coverage": "coverage",
}
# What people read, as opposed to what later stages read.
END_PRODUCTS = ("summary", "report", "figures", "tables", "scans", "sidereal")
KEYED_RULES = ("phases", "fits", "diagnostics", "campaign", "limit", "sidereal_run", *END_PRODUCTS)

LOG = "logs/{rule}/{name}.log"
RECEIPTS = ".receipts"
LOCK = ".lock"
OUTDATED = "outdated"
UNBLINDED = "unblinded"
NAME_PATTERN = r"[A-Za-z0-9_.\-]+"
_SCAN_POINTS = "scans/points"


def file_stem(name: str) -> str:
    """Turn a run's name into one that is safe in any path and shell, and still its own."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.\-]{0,79}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] or "run"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def output(root: Path, rule: str, name: str | None = None) -> Path:
    return root / OUTPUT[rule].format(name=file_stem(name or rule))


def log(root: Path, rule: str, name: str | None) -> Path:
    return root / LOG.format(rule=rule, name=file_stem(name or rule))


def receipt(root: Path, rule: str, name: str | None) -> Path:
    return root / RECEIPTS / rule / f"{file_stem(name or rule)}.json"


def existing_outputs(root: Path, rule: str) -> list[Path]:
    return sorted(root.glob(OUTPUT[rule].format(name="*")))


def receipt_of_output(root: Path, rule: str, path: Path) -> Path:
    return receipt(root, rule, path.stem if "{name}" in OUTPUT[rule] else None)


def scan_roots(root: Path) -> list[Path]:
    return sorted(root.glob(f"{_SCAN_POINTS}/*"))


def scan_root(root: Path, lineage: str) -> Path:
    """Hold a file that a scan point does not share with the main analysis."""
    return root / _SCAN_POINTS / lineage[:12]


def unblinded_root(results: Path, revision: int) -> Path:
    frozen = results / UNBLINDED
    return frozen if revision == 1 else frozen / f"revision-{revision}"


def unblinded_summaries(results: Path) -> list[Path]:
    roots = [results / UNBLINDED, *sorted(results.glob(f"{UNBLINDED}/revision-*"))]
    return [path for root in roots for path in existing_outputs(root, "summary")]


def root_pattern(results: str) -> str:
    """Return a regular expression for every root, without the braces that Snakemake would read."""
    literal = "".join(c if c.isalnum() or ord(c) > 127 else rf"\x{ord(c):02x}" for c in results)
    return rf"{literal}(?:/{UNBLINDED}(?:/revision-\d+)?)?(?:/{_SCAN_POINTS}/[0-9a-f]+)?"
