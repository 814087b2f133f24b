"""`fit_edm` and the limit with arrays as outside scripts have them."""

import numpy as np
import pytest
import xarray

import xedm

EDM, HBAR_EV_S = 3e-24, 6.582119569e-16
SIGNS = [1, -1, -1, 1, -1, 1, 1, -1] * 2


def arrays(field=None, block_s=5.0):
    field = 4000.0 * np.repeat(SIGNS, 30) if field is None else field
    time = (np.arange(field.size) + 0.5) * block_s
    phase = 2 * EDM / HBAR_EV_S * (np.cumsum(field) - field / 2) * block_s + 1e-5 * time
    return time, phase, np.full(time.size, 1e-4), field


def near(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("start", [np.datetime64("2018-07-01", "ns"), np.timedelta64(0, "ms")])
def test_dates_and_durations_count_in_seconds(start):
    time, *rest = arrays()
    stamps = xarray.DataArray(start + (1000 * time).astype("timedelta64[ms]"))
    assert xedm.fit_edm(stamps, *rest).edm == near(EDM)


def test_rounded_times_do_not_rescale_the_edm():
    time, phase, *rest = arrays(block_s=4.6)
    assert xedm.fit_edm(np.round(time), phase - 1e-5 * time, *rest).edm == near(EDM, 1e-3)


def test_rows_dropped_within_a_plateau_cost_no_more_than_rejected_ones():
    time, phase, error, field = arrays()
    lost = np.isin(np.arange(time.size) % 30, [7, 8, 20])
    rejected = xedm.fit_edm(time, np.where(lost, np.nan, phase), error, field)
    dropped = xedm.fit_edm(*(values[~lost] for values in (time, phase, error, field)))
    unknown = xedm.fit_edm(time, phase, error, np.where(lost, np.nan, field))
    for fit in (dropped, unknown):
        assert (fit.edm, fit.stat, fit.dof) == (near(EDM), near(rejected.stat), rejected.dof)


@pytest.mark.parametrize("lost", [slice(20, 25), slice(21, 27), slice(13, 17)])
def test_rows_dropped_with_a_switch_or_a_segment_free_the_offset(lost):
    whole = arrays(4000.0 * np.repeat([1, -1] * 8, 5))
    fit = xedm.fit_edm(*(np.delete(values, lost) for values in whole))
    assert fit.edm == near(EDM)
    assert fit.dof == xedm.fit_edm(*whole).dof - (lost.stop - lost.start) - 1


def test_a_field_that_changes_in_every_block_is_not_noise():
    assert xedm.fit_edm(*arrays(4000.0 * np.array([1, 0.2, -1, -0.4] * 20))).edm == near(EDM)


def test_missing_times_and_text_are_named():
    time, *rest = arrays()
    with pytest.raises(xedm.XedmError, match="time of block 3 is missing"):
        xedm.fit_edm(np.where(time == time[3], np.nan, time), *rest)
    with pytest.raises(xedm.XedmError, match="must be numbers"):
        xedm.fit_edm(["noon"] * time.size, *rest)


def test_the_limit_is_a_plain_float():
    limit = xedm.upper_limit(xarray.DataArray(0.0), np.float32(2))
    assert type(limit) is float
    assert limit == near(2 * 1.959963985)
    with pytest.raises(xedm.XedmError, match="one number each"):
        xedm.upper_limit([1.0, 2.0], 1.0)
