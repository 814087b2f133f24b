"""From the settings of a simulated run to a native recording."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from xedm import netcdf
from xedm.arrays import Arrays
from xedm.errors import XedmError
from xedm.recordings.timing import same_rate
from xedm.simulation.noise import RecordedNoise
from xedm.simulation.noise_file import NoiseFile, open_noise_file
from xedm.simulation.patterns import segments_of
from xedm.simulation.phases import Apparatus
from xedm.simulation.precession import Modulation, draw_precession
from xedm.simulation.schedule import Schedule, in_a_row, pattern_schedule, read_schedule
from xedm.simulation.simulator import MAINS_PT, UNITS, Simulator

Settings = Mapping[str, Any]


def write_recording(target: Path, settings: Settings, attrs: Settings | None = None) -> None:
    """Simulate the run that `settings`, a dumped `SimulatedRun`, describes.

    The file holds no record of the injected EDM, unless `attrs` does.
    """
    with open_simulator(settings) as simulator, netcdf.writing(Path(target)) as writer:
        streams: dict[str, Any] = {}
        start = 0
        for chunk in simulator.chunks():
            for name, samples in chunk.items():
                if name not in streams:
                    streams[name] = writer.stream(
                        name, "sample", simulator.length, np.float32, UNITS[name]
                    )
                streams[name][start : start + samples.size] = samples
            start += chunk["HV"].size
        own = {"sampling_rate_hz": simulator.sampling_rate_hz, "simulated": True}
        if settings["start_time"]:
            own["start_time"] = settings["start_time"]
        writer.add(Arrays({}, {**(attrs or {}), **own}))


@contextmanager
def open_simulator(settings: Settings) -> Iterator[Simulator]:
    """Yield the run in memory, with its noise file open."""
    with open_noise_file(settings["noise_file"], settings["noise_recording"]) as noise:
        yield _simulator(settings, noise)


def _simulator(settings: Settings, noise: NoiseFile | None) -> Simulator:
    schedule = _schedule(settings)
    duration_s = settings["duration_s"] or schedule.duration_s
    precession = draw_precession(
        schedule,
        settings["seed"],
        apparatus=_apparatus(settings),
        duration_s=duration_s,
        modulation=_modulation(settings),
        **_picked(settings, "edm magnetic_field_ut magnetic_drift drift drift_size drift_scale"),
    )
    return Simulator(
        precession,
        duration_s=duration_s,
        voltage_v=settings["electric_field_v_per_cm"] * settings["gap_mm"] / 10,
        recorded_noise=None if noise is None else _recorded(noise, settings, duration_s),
        mains_pt=_unless_recorded(settings, "mains_pt", MAINS_PT, ()),
        **_picked(settings, "seed mains_hz vibration_pt gradiometer_rejection"),
        **_picked(settings, "voltage_noise_v leakage_pa capacitance_pf"),
    )


def _recorded(noise: NoiseFile, settings: Settings, duration_s: float) -> RecordedNoise:
    path, rate_hz = settings["noise_file"], settings["sampling_rate_hz"]
    if not same_rate(noise.sampling_rate_hz, rate_hz):
        raise XedmError(
            f"{path}: is sampled at {noise.sampling_rate_hz:.9g} Hz, and the simulated run at "
            f"{rate_hz:.9g} Hz. Set the run's `sampling_rate_hz: {noise.sampling_rate_hz:.9g}`."
        )
    if len(noise) < duration_s * rate_hz and not settings["noise_shuffle"]:
        raise XedmError(
            f"{path}: lasts {len(noise) / rate_hz:g} s, and the simulated run {duration_s:g} s. "
            "Give a longer recording, or set `noise_shuffle: true` to draw random pieces of it."
        )
    seed = settings["seed"] if settings["noise_shuffle"] else None
    return RecordedNoise(noise, rate_hz, name=str(path), shuffle_seed=seed)


def _picked(settings: Settings, names: str) -> dict[str, Any]:
    return {name: settings[name] for name in names.split()}


def _unless_recorded(settings: Settings, name: str, usual: Any, silent: Any) -> Any:
    """A noise file brings its own white noise and mains, so they default to none with one."""
    if settings[name] is not None:
        return settings[name]
    return silent if settings["noise_file"] else usual


def _apparatus(settings: Settings) -> Apparatus:
    return Apparatus(
        noise_pt=_unless_recorded(settings, "noise_pt", Apparatus.noise_pt, 0.0),
        field_v_per_cm=settings["b_direction"] * settings["electric_field_v_per_cm"],
        **_picked(settings, "xe_amplitude_pt he_amplitude_pt xe_t2_s he_t2_s"),
        **_picked(settings, "sampling_rate_hz gamma_ratio"),
    )


def _schedule(settings: Settings) -> Schedule:
    if settings["schedule_file"]:
        return read_schedule(Path(settings["schedule_file"]))
    subruns = [
        pattern_schedule(pattern, length_s, ramp_s=settings["ramp_s"], start_s=settings["delay_s"])
        for pattern, length_s in segments_of(settings["pattern"], settings["segment_s"])
    ]
    return in_a_row(subruns, settings["pause_s"])


def _modulation(settings: Settings) -> Modulation | None:
    if not (sidereal := settings["sidereal"]):
        return None
    start, epoch = map(datetime.fromisoformat, (settings["start_time"], sidereal["epoch"]))
    sign = settings["b_direction"] if sidereal["odd_in_b"] else 1
    return Modulation(
        cos_hz=sign * sidereal["cos_hz"],
        sin_hz=sign * sidereal["sin_hz"],
        period_s=sidereal["period_s"],
        since_epoch_s=(start - epoch).total_seconds(),
    )
