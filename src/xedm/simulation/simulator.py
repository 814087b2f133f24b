"""Raw samples of one run, made on demand."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xedm.arrays import Floats
from xedm.recordings.ingested import SAMPLES_PER_BIN, Ingested
from xedm.simulation.frames import FRAME_SAMPLES, Frame, Samples, Stream
from xedm.simulation.noise import Mains, RecordedNoise, Vibration
from xedm.simulation.precession import Precession

UNITS = {"Z1": "pT", "Z2": "pT", "HV": "V", "leakage": "pA"}

# The paper gives no amplitudes for the mains and its harmonics.
MAINS_PT = (1.0, 0.1, 0.3, 0.05)

# The block fits read some stretches several times; 128 MB hold the paper's longest sub-run.
_KEPT_FRAMES = (128 << 20) // (4 * FRAME_SAMPLES)
_BIN_MEAN = np.full(SAMPLES_PER_BIN, 1 / SAMPLES_PER_BIN, np.float32)


@dataclass(frozen=True)
class Simulator:
    """Amplitudes and noise levels are those of the gradiometer Z1 − Z2."""

    precession: Precession
    seed: int
    duration_s: float
    voltage_v: float
    """At polarity +1."""
    mains_hz: float = 50.0
    mains_pt: Sequence[float] = MAINS_PT
    vibration_pt: float = 0.0
    gradiometer_rejection: float = 10.0
    """Mains and vibration are this many times larger in Z1 than in Z1 − Z2."""
    recorded_noise: RecordedNoise | None = None
    voltage_noise_v: float = 0.0
    leakage_pa: float = 0.0
    capacitance_pf: float = 0.0

    @property
    def sampling_rate_hz(self) -> float:
        return self.precession.apparatus.sampling_rate_hz

    @property
    def length(self) -> int:
        return math.ceil(self.duration_s * self.sampling_rate_hz)

    def chunks(self, chunk_samples: int = 8 * FRAME_SAMPLES) -> Iterator[dict[str, Samples]]:
        """Yield the channels of the recording, piece by piece."""
        frames = _Frames(self._channels, self.sampling_rate_hz, kept=1)
        for start in range(0, self.length, chunk_samples):
            yield frames.read(start, min(start + chunk_samples, self.length))

    def ingested(self) -> Ingested:
        """Return what ingest would make of the recording, to rounding, without a file."""
        frames = _Frames(self._signal, self.sampling_rate_hz, kept=_KEPT_FRAMES)
        voltage_v = np.concatenate(
            [self._binned_voltage(start) for start in range(0, self.length, FRAME_SAMPLES)]
        )
        signal = _Signal(frames, self.length)
        return Ingested(signal, self.sampling_rate_hz, voltage_v, simulated=True)

    def _binned_voltage(self, start: int) -> Samples:
        frame = Frame(start // FRAME_SAMPLES, self.sampling_rate_hz)
        voltage_v = self._voltage(frame).reshape(-1)[: self.length - start]
        whole = voltage_v.size - voltage_v.size % SAMPLES_PER_BIN
        means_v = voltage_v[:whole].reshape(-1, SAMPLES_PER_BIN) @ _BIN_MEAN
        return np.append(means_v, voltage_v[whole:].mean()) if whole < voltage_v.size else means_v

    def _signal(self, frame: Frame) -> dict[str, Samples]:
        return {"signal": self._gradiometer(frame)[0]}

    def _channels(self, frame: Frame) -> dict[str, Samples]:
        gradiometer, ambient, white = self._gradiometer(frame)
        # Half of the white noise goes to each SQUID; with this sum their noises are independent.
        common = frame.white(self.seed, Stream.COMMON, self.precession.apparatus.noise_pt / 2)
        white *= 0.5
        common -= white
        ambient *= self.gradiometer_rejection - 1
        common += ambient
        gradiometer += common
        channels = {"Z1": gradiometer, "Z2": common, "HV": self._voltage(frame)}
        if self.leakage_pa or self.capacitance_pf:
            channels["leakage"] = frame.piecewise(self._current_pa, self._kinks_s)
        return channels

    def _gradiometer(self, frame: Frame) -> tuple[Samples, Samples, Samples]:
        """Return Z1 − Z2, and the ambient field and the white noise that are in it."""
        spins, setup = self.precession, self.precession.apparatus
        ambient = self._mains(frame)
        if self.vibration_pt:
            ambient += np.float32(self.vibration_pt) * self._vibration(frame)
        white = frame.white(self.seed, Stream.WHITE, setup.noise_pt)
        total = ambient + white
        for turns, amplitude_pt, t2_s in (
            (spins.xe_turns, setup.xe_amplitude_pt, setup.xe_t2_s),
            (spins.he_turns, setup.he_amplitude_pt, setup.he_t2_s),
        ):
            if amplitude_pt:
                line = frame.sine(turns, self._kinks_s)
                line *= (amplitude_pt * np.exp(-frame.starts_s / t2_s)).astype(np.float32)[:, None]
                line *= np.exp(-frame.offsets_s / t2_s).astype(np.float32)
                total += line
        if self.recorded_noise:
            total += self.recorded_noise(frame)
        return total, ambient, white

    def _voltage(self, frame: Frame) -> Samples:
        level = self.precession.schedule.level
        voltage_v = frame.piecewise(lambda time_s: self.voltage_v * level(time_s), self._kinks_s)
        if self.voltage_noise_v:
            voltage_v += frame.white(self.seed, Stream.VOLTAGE, self.voltage_noise_v)
        return voltage_v

    def _current_pa(self, time_s: Floats) -> Floats:
        schedule = self.precession.schedule
        charging_pa = self.capacitance_pf * self.voltage_v * schedule.slope_per_s(time_s)
        return self.leakage_pa * schedule.level(time_s) + charging_pa

    @cached_property
    def _kinks_s(self) -> Floats:
        schedule = self.precession.schedule
        return np.concatenate([schedule.times_s, schedule.times_s + schedule.ramp_s])

    @cached_property
    def _mains(self) -> Mains:
        return Mains(self.seed, self.mains_hz, self.mains_pt)

    @cached_property
    def _vibration(self) -> Vibration:
        return Vibration(self.seed, self.sampling_rate_hz)


class _Frames:
    """Reads any range of samples. The last `kept` frames are not made again."""

    def __init__(
        self, make: Callable[[Frame], dict[str, Samples]], rate_hz: float, kept: int
    ) -> None:
        self._frame = lru_cache(kept)(lambda index: make(Frame(index, rate_hz)))
        # Having freed one large block, glibc keeps each frame's memory for the next. Otherwise
        # page faults take as long as the arithmetic.
        np.empty(16 << 20, np.uint8)

    def read(self, start: int, stop: int) -> dict[str, Samples]:
        result: dict[str, Samples] = {}
        for first in range(start - start % FRAME_SAMPLES, max(stop, start + 1), FRAME_SAMPLES):
            for name, samples in self._frame(first // FRAME_SAMPLES).items():
                if name not in result:
                    result[name] = np.empty(stop - start, np.float32)
                part = samples.reshape(-1)[max(start - first, 0) : stop - first]
                result[name][max(first - start, 0) :][: part.size] = part
        return result


@dataclass(frozen=True)
class _Signal:
    frames: _Frames
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice, /) -> Samples:
        start, stop, step = part.indices(self.length)
        if step < 0:
            raise IndexError("simulated samples are read forwards")
        return self.frames.read(start, max(start, stop))["signal"][::step]
