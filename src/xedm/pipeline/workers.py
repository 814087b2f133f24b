"""Handing jobs to worker processes. Processes, since netCDF4 is not thread-safe."""

import atexit
import json
import os
import queue
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

FAILED = "FAILED: "
# Ctrl-C is to end a worker without a traceback, even during its imports.
_SERVE = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "from xedm.pipeline.worker import serve; serve()"
)
# Jobs run side by side, and a threaded BLAS would make the last digits depend on the core count.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A job that reads so much needs the memory that earlier jobs have left in a worker, up to 180 MB.
_LARGE_BYTES = 1 << 30
_idle: queue.LifoQueue[subprocess.Popen[str]] = queue.LifoQueue()


class Order(TypedDict):
    """Inputs and raw files go by their roles."""

    title: str
    script: str
    lab_readers: tuple[str, ...]
    recipe: dict[str, Any]
    digest: str
    output: str
    log: str
    receipt: str
    inputs: dict[str, str]
    input_receipts: dict[str, str]
    excluded_inputs: list[str]
    raw: dict[str, tuple[str, str]]
    raw_bytes: int
    """Of the raw files that it may read: its own, or those that its inputs pass on."""
    key: str
    passes_on: bool
    sole_reader_of: list[str]
    is_excluded: bool


def carry_out(order: Order) -> str | None:
    """Run the job and return None, or the cause of its failure, which also ends its log."""
    _write_log(order, "w", "")
    input_bytes = sum(p.stat().st_size for p in map(Path, order["inputs"].values()) if p.is_file())
    cause = _ask_worker(json.dumps(order), fresh=order["raw_bytes"] + input_bytes > _LARGE_BYTES)
    if cause is not None:
        _write_log(order, "a", f"{FAILED}{cause}\n")
    return cause


def fail(order: Order, cause: str) -> str:
    """Record that the job could not start."""
    _write_log(order, "w", f"{FAILED}{cause}\n")
    return cause


def _write_log(order: Order, mode: str, text: str) -> None:
    log = Path(order["log"])
    with suppress(OSError):
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open(mode, encoding="utf-8") as file:
            file.write(text)


def warm_up(count: int, scripts: Sequence[Path], folder: Path) -> None:
    """Have so many workers import what these scripts need, while Snakemake makes its graph."""
    for _ in range(count - _idle.qsize()):
        _idle.put(_start(scripts, folder))


def _start(scripts: Sequence[Path] = (), folder: Path | None = None) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE, *scripts],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=folder,
        env={**os.environ, **_ONE_THREAD},
    )


def _ask_worker(order: str, *, fresh: bool) -> str | None:
    try:
        worker = _idle.get_nowait()
    except queue.Empty:
        worker = _start()
    else:
        if fresh:
            _stop(worker)
            worker = _start()
    assert worker.stdin is not None
    assert worker.stdout is not None
    with suppress(BrokenPipeError):
        print(order, file=worker.stdin, flush=True)
    answer = worker.stdout.readline()
    if not answer:
        if (code := _stop(worker)) == -signal.SIGINT:
            return "Interrupted."
        return (
            f"Its process ended with code {code}. It was killed, or ran out of memory, or a "
            "damaged file crashed its reader."
        )
    cause: str | None = json.loads(answer)
    if cause is None:
        _idle.put(worker)
    else:
        # A failure may leave files open or libraries confused.
        _stop(worker)
    return cause


def _stop(worker: subprocess.Popen[str]) -> int:
    worker.communicate()
    return worker.returncode


@atexit.register
def _stop_idle() -> None:
    while not _idle.empty():
        _stop(_idle.get())
