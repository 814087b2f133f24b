"""The true phases of the two species: the paper's equations for synthetic data."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from xedm.arrays import Floats
from xedm.constants import EDM_COUPLING, GAMMA_HE_RAD_PER_S_T, SIDEREAL_DAY_S
from xedm.simulation.drift import ExponentialDrift, extra_drift, paper_drifts
from xedm.simulation.frames import Stream, generator
from xedm.simulation.phases import Apparatus
from xedm.simulation.schedule import Schedule

_FIELD_ORDER = 4
_EXTRA_DRIFT_STEP_S = 1.0


@dataclass(frozen=True)
class Modulation:
    """Adds cos_hz·cos(Ωτ) + sin_hz·sin(Ωτ) to the frequency of Xe, with τ = `since_epoch_s` + t."""

    cos_hz: float = 0.0
    sin_hz: float = 0.0
    period_s: float = SIDEREAL_DAY_S
    since_epoch_s: float = 0.0

    def turns(self, time_s: Floats) -> Floats:
        omega = math.tau / self.period_s
        angle = omega * (self.since_epoch_s % self.period_s + time_s)
        return (self.cos_hz * np.sin(angle) - self.sin_hz * np.cos(angle)) / omega


@dataclass(frozen=True)
class Precession:
    """Phases are those of a sine, in turns, and rise with time for either direction of B."""

    apparatus: Apparatus
    schedule: Schedule
    edm: float
    larmor_he_turns: Polynomial
    start_turns: tuple[float, float]
    drifts: tuple[ExponentialDrift, ExponentialDrift]
    extra_drift: tuple[Floats, Floats] | None
    """Times, and the phase in rad that Xe gains."""
    modulation: Modulation | None

    def he_turns(self, time_s: Floats) -> Floats:
        slow_turns = self.start_turns[1] + self.drifts[1].phase_rad(time_s) / math.tau
        return self.larmor_he_turns(time_s) + slow_turns

    def xe_turns(self, time_s: Floats) -> Floats:
        edm_rad_per_s = EDM_COUPLING * self.edm * self.apparatus.field_v_per_cm
        slow_rad = self.drifts[0].phase_rad(time_s)
        slow_rad += edm_rad_per_s * self.schedule.integral_s(time_s)
        if self.extra_drift:
            slow_rad += np.interp(time_s, *self.extra_drift)
        slow_turns = self.start_turns[0] + slow_rad / math.tau
        if self.modulation:
            slow_turns += self.modulation.turns(time_s)
        return self.larmor_he_turns(time_s) / self.apparatus.gamma_ratio + slow_turns


def draw_precession(
    schedule: Schedule,
    seed: int,
    *,
    apparatus: Apparatus,
    duration_s: float | None = None,
    edm: float = 0.0,
    magnetic_field_ut: float = 3.0,
    magnetic_drift: float = 1e-4,
    drift: str = "paper",
    drift_size: float | None = None,
    drift_scale: float = 1.0,
    modulation: Modulation | None = None,
) -> Precession:
    """Draw one run's drifts. B strays from its mean by the fraction `magnetic_drift` at most."""
    duration_s = duration_s or schedule.duration_s
    rng = generator(seed, Stream.PARAMETERS)
    drifts = paper_drifts(rng, drift_scale)
    weights = rng.uniform(-1, 1, _FIELD_ORDER)
    field = Legendre([1, *weights * magnetic_drift / np.abs(weights).sum()], [0, duration_s])
    he_hz = GAMMA_HE_RAD_PER_S_T * magnetic_field_ut * 1e-6 / math.tau
    larmor_turns = (he_hz * field.convert(kind=Polynomial)).integ()
    extra = None
    if drift != "paper":
        grid_s = np.arange(0, duration_s + 2 * _EXTRA_DRIFT_STEP_S, _EXTRA_DRIFT_STEP_S)
        extra_rng = generator(seed, Stream.EXTRA_DRIFT)
        extra = grid_s, extra_drift(drift, grid_s, extra_rng, size=drift_size)
    starts = rng.uniform(), rng.uniform()
    return Precession(apparatus, schedule, edm, larmor_turns, starts, drifts, extra, modulation)
