from dataclasses import replace

import numpy as np

from made_phases import make_series
from xedm.fitting.decay import fit_t2, t2_from_errors
from xedm.fitting.physical import fit_physical


def test_agrees_with_a_fit_of_plain_exponentials():
    series = make_series(edm=1e-26)
    t, times_s = series.time_s, (2000, 5000, 1000, 2500, 11000)
    columns = [1e-27 * series.edm_phase, t**0, t / 1e4, *(np.exp(-t / tau) for tau in times_s)]
    design = np.array(columns).T / series.error_rad[:, None]
    solution, (chi2,), *_ = np.linalg.lstsq(design, series.phase_rad / series.error_rad)
    fit = fit_physical(series, t2_s=(2000, 5000), t1_s=11000)
    expected = [1e-27 * solution[0], chi2, t.size - 8]
    np.testing.assert_allclose([fit.edm, fit.chi2, fit.dof], expected, rtol=1e-6)


def test_equal_times_are_the_limit_of_close_ones():
    series = make_series()
    equal, close = (fit_physical(series, t2_s=t2_s) for t2_s in (8000, (7999.9, 8000.1)))
    assert abs(equal.edm - close.edm) < 1e-6 * equal.stat
    assert abs(equal.edm - fit_physical(series).edm) < 1e-6 * equal.stat


def test_drift_outside_the_model_is_flagged():
    series = make_series()
    fast = replace(series, phase_rad=series.phase_rad + 0.1 * np.exp(-series.time_s / 700))
    assert "drift_left" in fit_physical(fast).flags
    assert fit_physical(fast, t1_s=700).flags == ()
    assert fit_physical(series, t2_s=np.inf).flags == ("no_decay",)


def test_t2_has_unit_pulls_down_to_a_weak_signal():
    trials, time_s = 300, np.arange(0, 16000.0, 40)
    noises = np.random.default_rng(0).standard_normal((trials, time_s.size))
    amplitudes = 150 * np.exp(-time_s / 8000) + noises
    t2_s, error_s = np.transpose([fit_t2(time_s, a, np.full(a.size, 3.0)) for a in amplitudes])
    pulls = (t2_s - 8000) / error_s
    assert abs(pulls.mean()) < 3.5 / np.sqrt(trials)
    assert abs(pulls.std() - 1) < 3.5 / np.sqrt(2 * trials)


def test_no_decay_is_no_number():
    time_s, ones = np.arange(100.0), np.ones(100)
    assert np.isnan(fit_t2(time_s, 30 * ones, ones)).all()
    assert t2_from_errors(time_s, 1e-4 * ones) == np.inf
