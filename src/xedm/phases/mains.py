"""Which mains the signal has, and whether it is steady enough for the paper's model."""

from dataclasses import replace

import numpy as np

from xedm.arrays import Floats
from xedm.phases.background import Background, legendre_rows
from xedm.phases.grid import Grid, power_spectra
from xedm.phases.line_fits import LineFits
from xedm.phases.line_search import MAINS_CHOICES_HZ, FoundLines, mains_slack_hz
from xedm.phases.stretches import median

_TELLING_HARMONICS = np.arange(1.0, 5.0)
_HIGHEST_ORDER = 24
_FLOOR_BINS = 24
# An envelope term is needed if its power is this many times what the nearby spectrum gives it.
_NEEDED = 4.0


def choose_mains(lines: FoundLines, grid: Grid, given_hz: float | None) -> tuple[float, list[str]]:
    """Return the mains frequency, and a warning if the data contradict the given one."""
    powers = {base_hz: _power(lines, grid, base_hz) for base_hz in MAINS_CHOICES_HZ}
    seen_hz = max(powers, key=lambda base_hz: powers[base_hz])
    if given_hz is None:
        return seen_hz, []
    if powers[seen_hz] <= 10 * _power(lines, grid, given_hz) or abs(seen_hz - given_hz) < 1:
        return given_hz, []
    return given_hz, [
        f"The mains is set to {given_hz:g} Hz, but the signal shows {seen_hz:g} Hz, which stays "
        "in the residual. Set blocks.mains_hz to auto."
    ]


def following_wander(background: Background, values: Floats, fits: LineFits) -> Background:
    """Raise the degree of each harmonic's envelope until the blocks in `values` show no more."""
    if not background.orders or len(values) == 0:
        return background
    # An envelope of degree k spans k/π bins, and must not reach a precession line.
    distance = background.bins_from(fits.frequency_hz).min(axis=(0, 1))
    room = background.grid.samples // (8 * len(background.orders))
    highest = np.minimum(np.pi / 2 * distance, min(_HIGHEST_ORDER, room)).astype(int)
    orders = np.array(background.orders)
    while True:
        wanted = _wanting(background, fits.residuals(values, background)) & (orders < highest)
        if not wanted.any():
            break
        orders = np.minimum(orders + 2 * wanted, highest)
        background = replace(background, orders=tuple(orders.tolist()))
    if not orders.any():
        return background
    # Between the blocks that were tried, the mains will have strayed further.
    orders = np.minimum(orders + orders // 2, highest)
    return replace(background, orders=tuple(orders.tolist()))


def _power(lines: FoundLines, grid: Grid, base_hz: float) -> float:
    peaks = lines.peaks
    harmonics_hz = grid.aliased_hz(_TELLING_HARMONICS * base_hz)
    mains = peaks.at(harmonics_hz, mains_slack_hz(_TELLING_HARMONICS, base_hz))
    precession = peaks.at(lines.frequency_hz, np.zeros(1))
    return float(peaks.power[mains & ~precession].sum())


def _wanting(background: Background, residuals: Floats) -> Floats:
    """Tell for each harmonic whether one of the next two envelope terms is in the residuals."""
    grid, orders = background.grid, np.array(background.orders)
    degrees = orders[:, None] + np.array([1, 2])
    envelopes = legendre_rows(grid.tau(), int(degrees.max()))[degrees]
    waves = grid.waves(background.harmonics_hz)[:, None]
    power = sum(
        ((envelopes * part).reshape(-1, grid.samples) @ residuals.T) ** 2
        for part in (waves.real, waves.imag)
    )
    # No window: strong vibration leaks into the envelope's terms just as it does into these bins.
    length = 1 << (grid.samples - 1).bit_length()
    spectra = power_spectra(residuals, length)
    centres = np.round(background.harmonics_hz * length / grid.rate_hz).astype(int)
    offsets = np.arange(-_FLOOR_BINS, _FLOOR_BINS + 1) * 2
    bins = np.clip(centres[:, None] + offsets, 1, length // 2)
    floor = median(spectra[:, bins]).T / np.log(2) + 1e-300
    excess = (np.reshape(power, (*degrees.shape, -1)) / floor[:, None]).mean(axis=-1)
    return (excess > _NEEDED * (2 * degrees + 1)).any(axis=1)
