"""Damage drawn at random, for the tests and for the study in benchmarks/damage.py."""

import numpy as np


def damaged(run, rng):
    """Return the run with its spins disturbed, and its signal with the SQUID disturbed too."""
    end_s = run.time_s[-1]
    gaps_s = [(start, start + 10 ** rng.uniform(-1, 2.2)) for start in rng.uniform(0, end_s, 2)]
    field = run.field_phase.copy()
    # One step of the field at any time, and one hidden in a gap, as is a pulse of it.
    for at_s in (rng.uniform(0, end_s), rng.uniform(*gaps_s[0])):
        field += 2 * np.pi * signed(rng, -4, -0.7) * np.maximum(run.time_s - at_s, 0)
    field += signed(rng, -1, 2) * run.during(rng.uniform(*gaps_s[1]))
    kick = signed(rng, -2, 0.4) * run.during(rng.uniform(0, end_s))
    run = run.changed(field_phase=field, xe_extra=run.xe_extra + kick)

    signal = run.signal()
    for at in rng.integers(signal.size, size=3):
        signal[at:] += signed(rng, -1, 5)
    signal[rng.integers(signal.size)] += signed(rng, 0, 4)
    railed_s = rng.uniform(0, end_s)
    signal[run.during(railed_s, railed_s + rng.uniform(0.3, 20))] = 1000
    for start_s, stop_s in gaps_s:
        signal[run.during(start_s, stop_s)] = np.nan
    return run, signal


def signed(rng, lowest_power, highest_power):
    return rng.choice([-1, 1]) * 10 ** rng.uniform(lowest_power, highest_power)


def largest_slip_rad(run, phases):
    """Return the largest step, within a piece, of the phase less the true one.

    A miscounted turn shows as 2π·(m − n/2.754): 0.56 rad or more for n < 11, else 0.037.
    """
    good = np.isfinite(phases["phase"])
    miss = phases["phase"] - np.interp(phases["time"], run.time_s, run.xe_extra)
    carried = np.diff(phases["piece"][good]) == 0
    return np.abs(np.diff(miss[good])[carried]).max()


def with_typical_damage(run):
    """Return the signal with three jumps, a gap of 40 s, a spike and a railed stretch."""
    signal = run.signal() + 300 * run.during(201.7) - 2e4 * run.during(743) + 8 * run.during(1531)
    signal[run.during(507, 547)] = np.nan
    signal[int(1002.2 * run.rate_hz)] += 500
    signal[run.during(1262, 1274)] = 5e4
    return signal
