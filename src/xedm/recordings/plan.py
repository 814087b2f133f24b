"""What to read from a recording, settled and checked before the samples stream."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from xedm.errors import XedmError
from xedm.recordings import slow as slow_channels
from xedm.recordings import timestamps
from xedm.recordings.calibration import Calibrated, Settings, calibrate, leakage_name
from xedm.recordings.clock import Grid
from xedm.recordings.formats import open_recording
from xedm.recordings.reader import Channel, Reader
from xedm.recordings.slow import SlowChannel
from xedm.recordings.timing import find_timing, require_comparable, same_rate


@dataclass(frozen=True)
class Plan:
    reader: Reader
    grid: Grid
    sampling_rate_hz: float
    start_time: datetime | None
    signal: list[Calibrated]
    """Their gains and offsets include the gradiometer's weights."""
    fast: dict[str, Calibrated]
    """`voltage` and `leakage`, where they are sampled with the signal."""
    slow: dict[str, SlowChannel]
    """`voltage` and `leakage`, where they have times of their own."""
    notes: list[str]


def make_plan(
    files: ExitStack,
    path: Path,
    settings: Settings,
    voltage_log: Path | None,
    start_time: str | None,
) -> Plan:
    """Open the recording and its log in `files`, and find all that the settings name."""
    reader = files.enter_context(open_recording(path, settings.get("format")))
    signal = _gradiometer(reader, settings)
    timing = find_timing(reader, [term.channel for term in signal], settings)
    if not (rate_hz := timing.sampling_rate_hz):
        column = " or `recording.time_unit`" if timing.time_column else ""
        raise reader.error(f"states no sampling rate. Set `recording.sampling_rate_hz`{column}.")
    if start_time:
        timing = replace(timing, start_time=_parsed(start_time))
    slow: dict[str, SlowChannel] = {}
    log_notes: list[str] = []
    if voltage_log:
        log_format = settings.get("voltage_log", {}).get("format")
        log = files.enter_context(open_recording(voltage_log, log_format))
        slow = slow_channels.from_log(log, _monitors(log, settings, {}), timing, settings)
        log_notes = log.notes
    own = _monitors(reader, settings, slow)
    if settings.get("leakage", "auto") not in ("auto", "none") and "leakage" not in {*own, *slow}:
        # Raises the message that lists the file's channels.
        calibrate(reader, settings["leakage"], "current", settings)
    _refuse_shared_sources(reader, [*signal, *own.values()])
    lead = signal[0].channel
    fast = {k: item for k, item in own.items() if _in_step(item.channel, lead, timing.grid.rows)}
    for name in sorted(own.keys() - fast.keys()):
        require_comparable(reader, lead, own[name].channel)
        slow[name] = slow_channels.from_channel(reader, own[name], lead, rate_hz)
    start = timing.start_time and timestamps.in_utc(timing.start_time, settings.get("time_zone"))
    return Plan(reader, timing.grid, rate_hz, start, signal, fast, slow, reader.notes + log_notes)


def _gradiometer(reader: Reader, settings: Settings) -> list[Calibrated]:
    terms = []
    # Sorted, as the rounding of a sum depends on its order.
    for name, weight in sorted(settings.get("signal", {"Z1": 1, "Z2": -1}).items()):
        if weight:
            term = calibrate(reader, name, "field", settings)
            terms.append(replace(term, gain=term.gain * weight, offset=term.offset * weight))
    return terms


def _monitors(reader: Reader, settings: Settings, known: Settings) -> dict[str, Calibrated]:
    found = {}
    if "voltage" not in known:
        found["voltage"] = calibrate(reader, settings.get("voltage", "HV"), "voltage", settings)
    if "leakage" not in known and (name := leakage_name(reader, settings)):
        found["leakage"] = calibrate(reader, name, "current", settings)
    return found


def _in_step(channel: Channel, lead: Channel, rows: int) -> bool:
    if channel.sampling_rate_hz and lead.sampling_rate_hz:
        return same_rate(channel.sampling_rate_hz, lead.sampling_rate_hz) and channel.length >= rows
    return rows <= channel.length <= lead.length + 1


def _refuse_shared_sources(reader: Reader, items: list[Calibrated]) -> None:
    users: dict[str, str] = {}
    for item in items:
        if (other := users.setdefault(item.channel.name, item.name)) != item.name:
            raise reader.error(
                f"{other} and {item.name} both read channel {item.channel.name}. Check their "
                "`source` under `recording.channels`."
            )


def _parsed(start_time: str) -> datetime:
    if not (moment := timestamps.parse_time(start_time)):
        raise XedmError(f"start_time {start_time!r}: write it as {timestamps.EXAMPLE}.")
    return moment
