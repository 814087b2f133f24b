"""Noticing an output that was damaged or edited after its job."""

from pathlib import Path

from xedm.digests import digest_of, file_digest
from xedm.pipeline import paths


def fingerprint(rule: str, output: Path) -> str:
    """Digest what people read and might edit. Of the rest, which is large, take the size."""
    if output.is_dir():
        files = (path for path in output.glob("[!.]*") if path.is_file())
        return digest_of({path.name: file_digest(path) for path in files})
    if rule in (*paths.END_PRODUCTS, "check"):
        return file_digest(output)
    return str(output.stat().st_size)
