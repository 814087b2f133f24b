"""A digest of the code behind each rule, since Snakemake does not see edits to a library."""

import hashlib
import re
from functools import cache
from pathlib import Path

from xedm.pipeline import paths

_SOURCE = Path(__file__).resolve().parents[2]
_FROM_IMPORT = re.compile(r"^\s*from (xedm[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Plain imports, and the quoted module names of those that are loaded on demand.
_MODULE_NAME = re.compile(r"""(?:^\s*import |["'])(xedm\.[\w.]+)""", re.MULTILINE)


@cache
def code_digest(rule: str) -> str:
    """Digest the rule's script and every module of xedm that it can reach."""
    digest = hashlib.sha256()
    for content in sorted(_content(path) for path in source_files(rule)):
        digest.update(content)
    return digest.hexdigest()[:32]


def source_files(rule: str) -> set[Path]:
    found: set[Path] = set()
    waiting = {paths.SCRIPTS / f"{rule}.py"}
    while waiting:
        found.add(path := waiting.pop())
        waiting |= _used_by(path) - found
    return found


@cache
def _content(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _used_by(path: Path) -> frozenset[Path]:
    if path.suffix != ".py":
        return frozenset()
    text = _content(path).decode()
    modules = set(_MODULE_NAME.findall(text))
    for package, names in _FROM_IMPORT.findall(text):
        modules |= {package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))}
    candidates = (_SOURCE / f"{module.replace('.', '/')}.py" for module in modules)
    templates = (path.parent / "templates").glob("*.*") if "jinja2" in text else ()
    return frozenset(file for file in (*candidates, *templates) if file.is_file())
