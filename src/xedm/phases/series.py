"""The comagnetometer phase as every estimator takes it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from xedm.arrays import Arrays, Bools, Floats, Ints
from xedm.constants import EDM_COUPLING
from xedm.errors import XedmError


@dataclass(frozen=True)
class PhaseSeries:
    """One value per block, rejected blocks included: their phase is NaN."""

    time_s: Floats
    """Block centres."""
    phase_rad: Floats
    error_rad: Floats
    """Right only up to a common factor."""
    field_v_per_cm: Floats
    """Mean E·B̂; NaN where unknown."""
    edm_phase: Floats
    """Phase per unit EDM, (2/ħ)·∫E·B̂ dt up to the block's centre, in rad/(e·cm)."""
    piece: Ints
    """Rises by one wherever the phase could not be carried on. Each piece has a free offset."""

    @property
    def good(self) -> Bools:
        return np.isfinite(self.phase_rad)

    @property
    def block_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    def select(self, blocks: Bools | Ints | slice) -> PhaseSeries:
        return PhaseSeries(*(getattr(self, item.name)[blocks] for item in fields(self)))

    def with_edm(self, edm: float) -> PhaseSeries:
        """Add the phase that an EDM in e·cm would give."""
        return replace(self, phase_rad=self.phase_rad + edm * self.edm_phase)

    @classmethod
    def from_arrays(cls, phases: Arrays) -> PhaseSeries:
        """From the output of the phase stage."""
        names = ("time", "phase", "phase_error", "field", "edm_phase", "piece")
        return cls(*(phases[name] for name in names))

    @classmethod
    def from_blocks(
        cls,
        time: ArrayLike,
        phase: ArrayLike,
        phase_error: ArrayLike,
        field: ArrayLike,
        piece: ArrayLike | None = None,
    ) -> PhaseSeries:
        """From each block's mean field. A NaN phase or error marks a rejected block.

        Where blocks are left out or the field is NaN, the field's integral is unknown, so a new
        piece starts. Keep rejected blocks, with their field, to carry the integral through.
        """
        time_s, phase_rad, error_rad, mean_field = _checked(time, phase, phase_error, field)
        steps_s = np.diff(time_s)
        block_s = float(np.median(steps_s))
        known = np.isfinite(mean_field)
        # What an unknown stretch adds is absorbed by the offset of the piece after it.
        area = np.where(known, mean_field, 0.0) * block_s
        cut = (steps_s > 1.5 * block_s) | (known[1:] & ~known[:-1])
        if piece is not None:
            if np.shape(piece) != time_s.shape:
                raise XedmError("piece needs one value per block, like time.")
            cut |= np.diff(np.asarray(piece)) != 0
        usable = known & np.isfinite(phase_rad) & np.isfinite(error_rad)
        return cls(
            time_s,
            np.where(usable, phase_rad, np.nan),
            error_rad,
            mean_field,
            EDM_COUPLING * (np.cumsum(area) - area / 2),
            np.concatenate([[0], np.cumsum(cut)]),
        )


def _checked(
    time: ArrayLike, phase: ArrayLike, phase_error: ArrayLike, field: ArrayLike
) -> tuple[Floats, Floats, Floats, Floats]:
    filled: list[Floats] = [
        np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        for values in (time, phase, phase_error, field)
    ]
    time_s, phase_rad, error_rad, mean_field = filled
    if error_rad.ndim == 0:
        error_rad = np.full(time_s.shape, error_rad)
    shapes = [values.shape for values in (time_s, phase_rad, error_rad, mean_field)]
    if time_s.ndim != 1 or len(set(shapes)) != 1 or time_s.size < 2:
        raise XedmError(
            "time, phase, phase_error and field need one value per block, for two blocks or "
            f"more; their shapes are {', '.join(map(str, shapes))}."
        )
    if not np.all(np.diff(time_s) > 0):
        raise XedmError("time must rise from block to block; sort the blocks and drop repeats.")
    if (bad := np.flatnonzero((error_rad <= 0) & np.isfinite(phase_rad))).size:
        raise XedmError(
            f"phase_error of block {bad[0]} is {error_rad[bad[0]]:g}. Errors must be positive; "
            "give NaN to reject a block."
        )
    return time_s, phase_rad, error_rad, mean_field
