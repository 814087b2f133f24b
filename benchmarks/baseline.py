"""The block fit as one would first write it: scipy's least_squares on each block in turn.

It is a variable projection with the paper's model, warm-started from the block before, and
shares no code with xedm. The tests take it as the truth, the benchmarks as the time to beat.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares


@dataclass(frozen=True)
class BaselineFits:
    """Each is (block, species)."""

    phase: np.ndarray
    phase_error: np.ndarray
    frequency: np.ndarray
    frequency_error: np.ndarray
    amplitude: np.ndarray
    amplitude_error: np.ndarray


def fit_blocks_scipy(
    signal, sampling_rate_hz, start_hz, block_s=5.0, mains_hz=50.0, harmonics=4, tolerance=1e-8
):
    """Fit every whole block. `start_hz` has one frequency per species, or a row per block.

    `tolerance` is scipy's default; tighten it where the result is to serve as the truth.
    """
    samples = round(block_s * sampling_rate_hz)
    time_s = (np.arange(samples) - (samples - 1) / 2) / sampling_rate_hz
    mains = _waves(mains_hz * np.arange(1, harmonics + 1), time_s)
    fixed = np.column_stack([mains, np.ones(samples), time_s])
    start_hz = np.asarray(start_hz, dtype=float)
    frequency_hz = start_hz
    rows = []
    for block in range(len(signal) // samples):
        values = np.asarray(signal[block * samples : (block + 1) * samples], dtype=float)
        guess_hz = start_hz[block] if start_hz.ndim == 2 else frequency_hz
        tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), tolerance)
        frequency_hz = least_squares(
            _residual, guess_hz, args=(values, time_s, fixed), method="lm", **tolerances
        ).x
        rows.append(_results(frequency_hz, values, time_s, fixed))
    return BaselineFits(*np.transpose(rows, (1, 0, 2)))


def _waves(frequency_hz, time_s):
    angle = 2 * np.pi * np.outer(time_s, frequency_hz)
    return np.column_stack([np.sin(angle), np.cos(angle)])


def _linear_fit(frequency_hz, values, time_s, fixed):
    design = np.column_stack([_waves(frequency_hz, time_s), fixed])
    return design, np.linalg.lstsq(design, values, rcond=None)[0]


def _residual(frequency_hz, values, time_s, fixed):
    design, coefficients = _linear_fit(frequency_hz, values, time_s, fixed)
    return values - design @ coefficients


def _results(frequency_hz, values, time_s, fixed):
    design, coefficients = _linear_fit(frequency_hz, values, time_s, fixed)
    residual = values - design @ coefficients
    n = len(frequency_hz)
    a, b = coefficients[:n], coefficients[n : 2 * n]
    by_frequency = 2 * np.pi * time_s[:, None] * (a * design[:, n : 2 * n] - b * design[:, :n])
    jacobian = np.column_stack([design, by_frequency])
    variance = residual @ residual / (len(values) - jacobian.shape[1])
    covariance = variance * np.linalg.inv(jacobian.T @ jacobian)
    diagonal = np.diag(covariance)
    aa, bb, ab = diagonal[:n], diagonal[n : 2 * n], np.diag(covariance, n)[:n]
    amplitude = np.hypot(a, b)
    return (
        np.arctan2(b, a),
        np.sqrt(a**2 * bb + b**2 * aa - 2 * a * b * ab) / amplitude**2,
        frequency_hz,
        np.sqrt(diagonal[-n:]),
        amplitude,
        np.sqrt(a**2 * aa + b**2 * bb + 2 * a * b * ab) / amplitude,
    )
