"""Freeze the analysis, record the act and write the unblinded result."""

from __future__ import annotations

import argparse
import getpass
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xedm import __version__
from xedm.errors import XedmError

if TYPE_CHECKING:
    from xedm.pipeline.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Other options go to Snakemake, as with `xedm run`."
    parser.add_argument("config", type=Path, help="the config file")
    parser.add_argument("--reason", required=True, help="why now; goes into the log")
    parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")


def run(arguments: argparse.Namespace) -> int:
    from xedm.cli.launch import Launch

    record_unblinding(
        arguments.config, arguments.reason, arguments.snakemake, ask=not arguments.yes
    )
    return Launch(arguments.config, arguments.snakemake, opening=True).run_and_tell()


def record_unblinding(config: Path, reason: str, options: list[str], *, ask: bool) -> None:
    from xedm.blinding import log
    from xedm.blinding.key import read_key
    from xedm.cli.launch import Launch
    from xedm.pipeline.freeze import frozen_digests, require_finished

    if not reason.strip():
        raise XedmError("--reason is empty. Say why the analysis is unblinded now.")
    # Checks the options too, so that a typing error does not leave a record.
    launch = Launch(config, options)
    if not launch.runs_jobs:
        raise XedmError("`xedm unblind` has no dry run: it shows what it freezes, and then asks.")
    plan = launch.plan
    require_finished(plan)
    key = read_key(plan.key_path)
    entry = {
        "user": _user(),
        "host": os.uname().nodename,
        "reason": reason,
        "key_id": key.id,
        "commitment": key.commitment,
        "xedm_version": __version__,
        "digests": frozen_digests(plan),
    }
    print(_what_freezes(plan, entry), flush=True)
    if ask and not _confirmed():
        raise XedmError("Nothing was unblinded. Answer yes, or pass --yes where none can answer.")
    now = datetime.now(UTC).isoformat(timespec="seconds")
    log.append_entry(plan.key_path, {"time": now, **entry})
    print(f"Recorded in {log.log_path(plan.key_path)}.", flush=True)


def _what_freezes(plan: Plan, entry: dict[str, Any]) -> str:
    from xedm.cli.closing import result_text

    lines = [
        result_text(plan.job("summary")),
        "",
        f"Unblinding freezes {plan.analysis.path} with {len(plan.runs)} runs:",
        *(f"  {name:<9}{digest}" for name, digest in entry["digests"].items()),
        f"  {'reason':<9}{entry['reason']}",
    ]
    if plan.revision > 1:
        lines.append(
            "This differs from the analysis that was unblinded first. That result stays frozen; "
            f"this one goes to {plan.unblinded_root}, marked as changed after unblinding."
        )
    return "\n".join(lines)


def _confirmed() -> bool:
    try:
        return input("This cannot be undone. Unblind? [yes/no] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"
