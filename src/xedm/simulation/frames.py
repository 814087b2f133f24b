"""The fixed stretches in which raw samples are made.

A frame's samples depend on its index and the seed alone, so any chunk size gives the same bits.
A frame is a table with one cell of consecutive samples per row, which lets a matrix product
turn a few numbers per cell into samples.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from xedm.arrays import Floats, Ints

CELL_SAMPLES = 256
FRAME_CELLS = 512
FRAME_SAMPLES = CELL_SAMPLES * FRAME_CELLS

Samples = NDArray[np.float32]
OfTime = Callable[[Floats], Floats]

_OFFSETS = np.arange(CELL_SAMPLES, dtype=float)
_NODES = np.array([10.0, 79.0, 176.0, 245.0])  # Chebyshev's, at whole samples
_LAGRANGE = np.array(
    [
        math.prod((_OFFSETS - other) / (node - other) for other in _NODES if other != node)
        for node in _NODES
    ]
)


class Stream(IntEnum):
    """Each ingredient has its own random numbers, so switching one on leaves the others alone."""

    PARAMETERS = 0
    EXTRA_DRIFT = 1
    WHITE = 2
    COMMON = 3
    VIBRATION = 4
    MAINS = 5
    RECORDED = 6
    VOLTAGE = 7


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    entropy = np.random.SeedSequence(seed, spawn_key=(int(stream), index))
    return np.random.Generator(np.random.SFC64(entropy))


@dataclass(frozen=True)
class Frame:
    """Sample j of the recording is at the time j / `sampling_rate_hz`."""

    index: int
    sampling_rate_hz: float

    @cached_property
    def first_samples(self) -> Floats:
        """Of each cell."""
        return self.index * FRAME_SAMPLES + np.arange(FRAME_CELLS) * float(CELL_SAMPLES)

    @property
    def starts_s(self) -> Floats:
        return self.first_samples / self.sampling_rate_hz

    @property
    def offsets_s(self) -> Floats:
        """Of the samples within a cell."""
        return _OFFSETS / self.sampling_rate_hz

    def white(self, seed: int, stream: Stream, deviation: float) -> Samples:
        shape = (FRAME_CELLS, CELL_SAMPLES)
        if not deviation:
            return np.zeros(shape, np.float32)
        noise = generator(seed, stream, self.index).standard_normal(shape, np.float32)
        noise *= np.float32(deviation)
        return noise

    def sine(self, turns: OfTime, kinks_s: Floats) -> Samples:
        """Return sin(2π·turns(t)), from a cubic per cell; cells with a kink are done exactly."""
        nodes = turns((self.first_samples[:, None] + _NODES) / self.sampling_rate_hz)
        fraction = (nodes - np.rint(nodes[:, :1])) @ _LAGRANGE
        if (rows := self._cells_with(kinks_s)).size:
            fraction[rows] = turns(self._times_s(rows))
        # With the whole turns gone, single precision loses no more than storing the sample does.
        fraction -= np.rint(fraction)
        fraction *= math.tau
        angle = fraction.astype(np.float32)
        return np.sin(angle, out=angle)

    def piecewise(self, function: OfTime, kinks_s: Floats) -> Samples:
        """Sample a function that is straight between its kinks."""
        ends = function((self.first_samples[:, None] + _OFFSETS[[0, -1]]) / self.sampling_rate_hz)
        values = np.repeat(ends[:, :1].astype(np.float32), CELL_SAMPLES, axis=1)
        changing = np.concatenate([np.flatnonzero(np.diff(ends)), self._cells_with(kinks_s)])
        values[changing] = function(self._times_s(changing))
        return values

    def _times_s(self, rows: Ints) -> Floats:
        return (self.first_samples[rows, None] + _OFFSETS) / self.sampling_rate_hz

    def _cells_with(self, times_s: Floats) -> Ints:
        cells = times_s * self.sampling_rate_hz // CELL_SAMPLES - self.index * FRAME_CELLS
        return cells[(cells >= 0) & (cells < FRAME_CELLS)].astype(np.int64)
