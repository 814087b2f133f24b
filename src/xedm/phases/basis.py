"""One set of vectors onto which all blocks with nearly the same frequencies are projected.

With τ = 2t/T in [−1, 1] and the detuning x = (ω − ω₀)·T/2,

    exp(iωt) = Σₖ xᵏ/k! · (iτ)ᵏ·exp(iω₀t).

The real parts of these terms are all even in time and the imaginary parts all odd, so sines
and cosines never mix. Once the background is projected out of the terms, a block is a few
numbers, and least squares on them is least squares on the samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from xedm.arrays import Floats, Ints
from xedm.phases.background import Background
from xedm.phases.grid import BlockedSignal

# The series' remainder, relative to a line's amplitude. An EDM of 1e-28 e·cm is 1e-6 rad.
TRUNCATION = 1e-10

_SAMPLES_IN_CACHE = 1 << 16


def reach_of(terms: int) -> float:
    """Return the largest detuning at which so many terms are exact."""
    return float((TRUNCATION * math.factorial(terms)) ** (1 / terms))


def terms_for(detuning: float) -> int:
    terms = 4
    while reach_of(terms) < detuning:
        terms += 1
    return terms


@dataclass(frozen=True)
class Projections:
    """All that the fit needs of the samples y. The last axis is the block."""

    background: Floats
    series: Floats
    """(sine or cosine, species, term, block)"""
    energy: Floats
    """Σ y²"""
    lagged: Floats
    """Σ yₙ·yₙ₊₁"""
    ends: Floats
    """The first and the last sample."""


class Basis:
    def __init__(self, background: Background, hidden: int, centre_hz: Floats, terms: int) -> None:
        grid = background.grid
        self.background, self.hidden, self.centre_hz = background, hidden, centre_hz
        self.reach = reach_of(terms)
        self._shape = (2, centre_hz.size, terms)
        fixed = background.basis(hidden)
        self.fixed_count = len(fixed)
        rows = np.empty((len(fixed) + math.prod(self._shape), grid.samples + 2))
        rows[: len(fixed)] = fixed
        series = rows[len(fixed) :]
        _fill_series(series.reshape(*self._shape, -1), background, centre_hz)
        series -= (series[:, 1:-1] @ fixed[:, 1:-1].T) @ fixed
        self._rows = _aligned(rows[:, 1:-1])
        halves = series.reshape(2, -1, grid.samples + 2)[..., 1:-1]
        self.gram = np.array([half @ half.T for half in halves])
        steps = np.diff(self._rows)
        self._step_gram = steps @ steps.T
        self._ends = rows[:, [1, -2]].T
        self._steps_outward = (rows[:, [0, -1]] - rows[:, [1, -2]]).T

    def project(self, source: BlockedSignal, blocks: Ints) -> Projections:
        """The one pass over the samples. A block with a missing sample comes out as NaN."""
        products = np.empty((blocks.size, len(self._rows)))
        energy, lagged, first, last = np.empty((4, blocks.size))
        at_once = max(_SAMPLES_IN_CACHE // source.grid.samples, 8)
        done = 0
        with np.errstate(invalid="ignore", over="ignore"):
            for batch in source.batches(blocks):
                values = source.read(batch)
                for start in range(0, batch.size, at_once):
                    part = values[start : start + at_once]
                    here = slice(done, done := done + len(part))
                    np.vecdot(part, part, out=energy[here])
                    np.vecdot(part[:, 1:], part[:, :-1], out=lagged[here])
                    np.matmul(part, self._rows.T, out=products[here])
                    first[here], last[here] = part[:, 0], part[:, -1]
        missing = ~(energy < 1e150)
        for item in (products, energy, lagged, first, last):
            item[missing] = np.nan
        fixed, series = np.split(products.T.copy(), [self.fixed_count])
        ends = np.array([first, last])
        return Projections(fixed, series.reshape(*self._shape, -1), energy, lagged, ends)

    def continuity(self, data: Projections, weights: Floats) -> tuple[Floats, Floats]:
        """Return Σ(Δr)² of the residual r, and the model's step past the block's last sample.

        Summed by parts, Σ Δm·Δr for the model m is its two end terms, as Δ²m lies in the
        model's span, to which r is orthogonal. So the residual need not be formed.
        """
        model = np.concatenate([data.background, weights.reshape(-1, weights.shape[-1])])
        outward = self._steps_outward @ model
        crossed = (outward * (data.ends - self._ends @ model)).sum(axis=0)
        of_signal = 2 * (data.energy - data.lagged) - (data.ends**2).sum(axis=0)
        of_model = (model * (self._step_gram @ model)).sum(axis=0)
        return of_signal - of_model - 2 * crossed, outward[1]


def _fill_series(series: Floats, background: Background, centre_hz: Floats) -> None:
    tau = background.grid.tau(beyond=1)
    waves = background.grid.waves(centre_hz, beyond=1)
    sines, cosines = series
    sines[:, 0], cosines[:, 0] = waves.imag, waves.real
    for k in range(1, series.shape[2]):
        np.multiply(cosines[:, k - 1], tau, out=sines[:, k])
        np.multiply(sines[:, k - 1], -tau, out=cosines[:, k])


def _aligned(rows: Floats) -> Floats:
    """Copy so that every row starts on a cache line, which the matrix product reads faster."""
    line = 8
    stride = -(-rows.shape[1] // line) * line
    memory = np.empty(len(rows) * stride + line)
    skip = -(memory.ctypes.data // memory.itemsize) % line
    copy = memory[skip : skip + len(rows) * stride].reshape(-1, stride)[:, : rows.shape[1]]
    copy[:] = rows
    return copy
