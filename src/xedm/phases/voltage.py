"""The voltage by block and its running integral, through whatever holes can be bridged."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xedm.arrays import Arrays, Floats
from xedm.errors import XedmError
from xedm.phases.events import Event
from xedm.phases.segments import find_segments, monitor_noise

# Fractions of the highest voltage: what counts as the same level, and as a switch.
SAME_LEVEL, _SWITCH = 0.02, 0.05
# A voltage that changes in every block looks like noise, but no monitor is this noisy.
NO_NOISE_V = 200.0


@dataclass(frozen=True)
class Voltage:
    mean_v: Floats
    """NaN in a block that touches a hole that is not bridged."""
    summed_v_s: Floats
    """∫V dt up to the block's centre, from the blocks' means. An unbridged hole adds nothing."""
    exact_v_s: Floats
    """∫V dt averaged over the block, as a fit sees it. It differs only where V changes."""
    events: list[Event]


def require_switching(blocks: Arrays) -> None:
    """Refuse a voltage from which no EDM could be told from a constant frequency shift."""
    mean_v = _filled(blocks, np.full(blocks["hole_start"].size, np.nan))[0]
    known = mean_v[np.isfinite(mean_v)]
    if known.size < 2:
        # Holes everywhere may still be bridged, if there are values between them.
        known = blocks["voltage_area"][blocks["voltage_area"] != 0]
    if known.size < 2:
        raise XedmError(
            "The voltage is known in fewer than two blocks. Check the voltage channel, or that "
            "the times of its log cover the recording."
        )
    noise_v = monitor_noise(known) if known.size > 8 else 0.0
    if np.ptp(known) <= max(_SWITCH * np.abs(known).max(), min(12 * noise_v, NO_NOISE_V)):
        raise XedmError(
            f"The voltage never switches: its block means stay between {known.min():.4g} and "
            f"{known.max():.4g} V, so no EDM can be fitted. Check the voltage channel with "
            "`xedm inspect`, or take the run out of the run table."
        )


def bridged_voltage(blocks: Arrays, max_hole_s: float) -> Voltage:
    """Bridge the holes that have one level on both sides and are too short to hide a segment."""
    start_s, stop_s = blocks["hole_start"], blocks["hole_stop"]
    before_v, after_v = blocks["hole_before"], blocks["hole_after"]
    level_v = (before_v + after_v) / 2
    same = np.abs(after_v - before_v) <= SAME_LEVEL * np.abs(blocks["voltage_area"]).max()
    short = stop_s - start_s <= max_hole_s
    shortest_s = np.inf
    if (same & short).any():
        trial_v = _filled(blocks, np.where(same & short, level_v, np.nan))[0]
        shortest_s = _shortest_segment_s(blocks["time"], trial_v, blocks.attrs["block_s"])
    bridged = same & short & (stop_s - start_s < shortest_s)

    events = []
    for i, span_s in enumerate(zip(start_s.tolist(), stop_s.tolist(), strict=True)):
        if bridged[i]:
            events.append(Event(*span_s, "voltage_bridged", f"taken as {level_v[i]:.0f} V"))
        else:
            reason = _why_not(level_v[i], same[i], short[i])
            events.append(Event(*span_s, "no_voltage", f"the voltage is missing {reason}"))
    integrals = _filled(blocks, np.where(bridged, level_v, np.nan))
    # What an unknown stretch adds is absorbed by the free offset of the piece after it.
    area, moment = np.nan_to_num(integrals) * blocks.attrs["block_s"]
    before = np.cumsum(area) - area
    return Voltage(integrals[0], before + area / 2, before + moment, events)


def _why_not(level_v: float, same: bool, short: bool) -> str:
    if np.isnan(level_v):
        return "at an end of the recording"
    if not same:
        return "while it changed"
    if not short:
        return "for longer than phase.max_voltage_hole_s"
    return "for long enough to hide a segment"


def _filled(blocks: Arrays, level_v: Floats) -> Floats:
    """Return the integrals ∫V ds and ∫V·(1 − s) ds by block, with the holes at these levels."""
    integrals = np.array([blocks["voltage_area"], blocks["voltage_moment"]])
    starts, stops = (blocks[name] / blocks.attrs["block_s"] for name in ("hole_start", "hole_stop"))
    rounding = 1e-9
    for start, stop, level in zip(starts, stops, level_v, strict=True):
        end = min(int(np.ceil(stop - rounding)), integrals.shape[1])
        touched = np.arange(int(start + rounding), end)
        low, high = np.clip(start - touched, 0, 1), np.clip(stop - touched, 0, 1)
        integrals[:, touched] += level * (high - low) * [np.ones(low.size), 1 - (high + low) / 2]
    return integrals


def _shortest_segment_s(time_s: Floats, mean_v: Floats, block_s: float) -> float:
    """Return the shortest whole plateau; if there is none, the voltage may change at any time."""
    segments = find_segments(time_s, mean_v)
    lengths_s = [
        segment.stop_s - segment.start_s
        for (before, segment), (_, after) in pairwise(pairwise(segments))
        if np.isfinite(mean_v[(time_s > before.stop_s) & (time_s < after.start_s)]).all()
    ]
    return min(lengths_s or [s.stop_s - s.start_s for s in segments] or [block_s / 4])
