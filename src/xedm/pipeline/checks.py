"""Mistakes that show only with the config, the run table and the file system side by side."""

from difflib import get_close_matches
from pathlib import Path

from xedm.config.analysis import Analysis
from xedm.config.recording import Channel, Recording
from xedm.config.run_table import Run
from xedm.errors import XedmError, suggestion


def check_analysis(analysis: Analysis, runs: list[Run], results: Path, key_path: Path) -> None:
    where = analysis.path
    if _lies_in(key_path, results):
        raise XedmError(
            f"{where}: blinding.key: lies in the results folder {results}, which gets shared and "
            "deleted. Give the results a folder of their own, and keep the key outside it."
        )
    if results.exists() and not results.is_dir():
        raise XedmError(f"{where}: results: {results} is a file. Name a folder.")
    campaigns = sorted({run.campaign for run in runs})
    for name in analysis.config.campaigns.keys() - campaigns:
        raise XedmError(
            f"{where}: campaigns.{name}: the run table has no such campaign. "
            f"{suggestion(name, campaigns)}"
        )
    _check_vetoes(analysis, runs)
    if analysis.config.blinding.enabled:
        _check_scans_keep_the_field(analysis, campaigns)


def _check_scans_keep_the_field(analysis: Analysis, campaigns: list[str]) -> None:
    """Rescaling the field rescales the true EDM but not the offset, which sets the two apart."""

    def calibration(recording: Recording) -> list[object]:
        places = (recording.channels, recording.voltage_log.channels or {})
        channels = [place.get(recording.voltage, Channel()) for place in places]
        clock = [recording.sampling_rate_hz, recording.time_unit]
        return [*clock, *((channel.scale or 1.0, channel.unit) for channel in channels)]

    for point, variant in analysis.scan_points:
        for name in campaigns:
            if calibration(variant.of(name).recording) != calibration(
                analysis.main.of(name).recording
            ):
                raise XedmError(
                    f"{analysis.path}: scans.{point.scan}: varying the calibration of voltage or time "
                    "would reveal the blinded EDM. Put its uncertainty in the budget instead, as "
                    "a `fraction` row."
                )


def _check_vetoes(analysis: Analysis, runs: list[Run]) -> None:
    """A veto that applies to no run would leave bad data in the fit without a word."""
    campaign_of = {run.name: run.campaign for run in runs}
    for variant in analysis.variants:
        for settings in (variant.common, *variant.by_campaign.values()):
            for veto in settings.phase.vetoes:
                if veto.run not in campaign_of:
                    raise XedmError(
                        f"{analysis.path}: phase.vetoes: the run table has no run {veto.run!r}. "
                        f"{suggestion(veto.run, campaign_of)}"
                    )
                if veto not in variant.of(campaign_of[veto.run]).phase.vetoes:
                    raise XedmError(
                        f"{analysis.path}: the veto of run {veto.run!r} would not apply, as a "
                        "campaign's `phase.vetoes` replace the common ones. Keep all vetoes in "
                        "the top-level list."
                    )


def check_raw_file(path: Path, results: Path) -> None:
    if _lies_in(path, results):
        raise XedmError(
            f"{path} lies in the results folder, where files are overwritten. Keep raw data "
            "elsewhere; for a simulated recording, add its name under `simulate`."
        )
    if path.is_dir():
        raise XedmError(f"{path} is a folder. Name the recording's file.")
    if not path.exists():
        beside = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
        close = get_close_matches(path.name, beside, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else "Paths start from the config's folder."
        raise XedmError(f"{path} does not exist. {hint}")


def _lies_in(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())
