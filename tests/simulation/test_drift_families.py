import numpy as np
import pytest
from scipy import constants, integrate

from xedm.errors import XedmError
from xedm.simulation.drift import extra_drift, paper_drifts
from xedm.simulation.phases import Apparatus, simulate_series
from xedm.simulation.schedule import paper_schedule, pattern_schedule

TIME_S = np.arange(0, 5001, 5.0)
TRIALS = 1500


def draws(family):
    rng = np.random.default_rng(1)
    return np.array([extra_drift(family, TIME_S, rng, size=1.0) for _ in range(TRIALS)]) / 2 / np.pi


def allan_variance(turns, steps):
    second = turns[:, 2 * steps] - 2 * turns[:, steps] + turns[:, 0]
    return np.mean(second**2) / (2 * TIME_S[steps] ** 2)


def test_the_paper_drift_is_the_integral_of_its_frequency():
    xe, he = paper_drifts(np.random.default_rng(0))
    assert 9e-6 < xe.amplitude_hz < 11e-6
    assert 3.5e-6 < he.amplitude_hz < 4.5e-6
    turns, _ = integrate.quad(
        lambda t: xe.shift_hz + xe.amplitude_hz * np.exp(-t / xe.t1_s), 0, 9e3
    )
    assert xe.phase_rad(np.array(9e3)) == pytest.approx(2 * np.pi * turns)


@pytest.mark.parametrize(
    ("family", "expected", "factors"),
    [("random_walk", lambda tau_s: tau_s / 3, (1, 300)), ("flicker", lambda _: 1, (10, 300))],
)
def test_allan_variances_follow_their_power_laws(family, expected, factors):
    turns = draws(family)
    for steps in factors:
        assert allan_variance(turns, steps) == pytest.approx(
            expected(TIME_S[steps]), rel=4 * np.sqrt(2 / TRIALS)
        )


@pytest.mark.parametrize(("family", "variance"), [("periodic", 0.5), ("steps", 1.0)])
def test_sizes_are_frequencies(family, variance):
    squares = (np.diff(draws(family)[:, -2:]) / 5) ** 2
    assert squares.mean() == pytest.approx(variance, abs=4 * squares.std() / np.sqrt(TRIALS))


def test_an_unknown_family_gets_a_suggestion():
    with pytest.raises(XedmError, match="random_walk"):
        simulate_series(paper_schedule(100), 0, drift="random walk")


def test_block_phases_carry_the_edm_at_their_centres():
    schedule, quiet = pattern_schedule("+-", 100, ramp_s=0), Apparatus(noise_pt=0)
    series = simulate_series(schedule, 0, edm=1e-27, drift=None, apparatus=quiet)
    omega = 2 * (1e-29 * constants.e) * 4e5 / constants.hbar
    assert series.phase_rad == pytest.approx(omega * (100 - np.abs(series.time_s - 100)))
    assert series.field_v_per_cm == pytest.approx([4000] * 20 + [-4000] * 20)


def test_block_noise_is_at_the_bound():
    one_line = Apparatus(30, np.inf, np.inf, np.inf)
    series = simulate_series(paper_schedule(800), 0, drift=None, apparatus=one_line)
    assert series.error_rad == pytest.approx(1.073e-4, rel=1e-3)
    assert series.phase_rad.std() == pytest.approx(1.073e-4, rel=4 / np.sqrt(2 * 5760))
