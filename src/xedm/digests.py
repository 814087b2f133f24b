"""Digests of settings and files."""

import hashlib
import json
from pathlib import Path
from typing import Any

import xxhash


def canonical_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def digest_of(value: Any) -> str:
    return hashlib.sha256(canonical_json(value).encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    """XXH3-128, as `xxh128sum` prints it. SHA-256 would take longer than the block fits."""
    with path.open("rb", buffering=0) as file:
        return hashlib.file_digest(file, xxhash.xxh3_128).hexdigest()
