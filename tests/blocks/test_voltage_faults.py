"""Faults of the voltage monitor, which must never pass for the voltage."""

from dataclasses import replace

import numpy as np
import pytest

from phases.synthetic import Run, binned, blocks_of, edm_of, events_of, phases_of
from xedm.blocks.voltage_faults import trusted_voltage
from xedm.recordings.ingested import Ingested

RUN = Run.make(edm=1e-24)
CLEAN = RUN.phases()


def with_dropout(start_s, stop_s, voltage_v):
    """The signal is zero and the voltage is `voltage_v` in between; None leaves it unharmed."""
    during = RUN.during(start_s, stop_s)
    voltage = RUN.voltage if voltage_v is None else np.where(during, voltage_v, RUN.voltage)
    ingested = RUN.changed(voltage=voltage).ingested(np.where(during, 0, RUN.signal()))
    return phases_of(blocks_of(replace(ingested, stuck=binned(during.astype(float)) == 1)))


@pytest.mark.parametrize(("reading_v", "lasting_s"), [(9.9e37, 0.002), (1e7, 20), (-2e4, 1)])
def test_wild_readings_are_bridged_and_reported(reading_v, lasting_s):
    voltage = np.where(RUN.during(115, 115 + lasting_s), reading_v, RUN.voltage)
    phases = RUN.changed(voltage=voltage).phases()
    assert edm_of(phases) == pytest.approx(edm_of(CLEAN), rel=1e-9, abs=0)
    assert phases["event_kind"].tolist() == ["voltage_bridged"]
    assert "far over its usual top" in phases.attrs["warnings"][0]


def test_a_rare_high_plateau_is_kept_with_a_warning():
    phases = RUN.changed(voltage=np.where(RUN.during(115, 135), -2e4, RUN.voltage)).phases()
    assert phases["voltage"][24] == pytest.approx(-2e4)
    assert phases["event_kind"].size == 0
    assert "first at 115 s. If that is not real" in phases.attrs["warnings"][0]


def test_a_long_overflow_is_a_hole():
    phases = RUN.changed(voltage=np.where(RUN.during(300, 600), 9.9e37, RUN.voltage)).phases()
    edm, error = edm_of(phases)
    assert abs(edm - 1e-24) < 3 * error
    assert "no_voltage" in phases["event_kind"]


def test_a_dropout_filled_with_zeros_is_not_zero_voltage():
    phases = with_dropout(110.3, 140.3, 0.0)
    np.testing.assert_allclose(phases["field"], CLEAN["field"], atol=1e-6)
    assert sorted(phases["event_kind"]) == ["railed", "voltage_bridged"]


def test_a_voltage_held_across_a_switch_frees_the_offset():
    phases = with_dropout(80, 120, 7000.0)
    assert {"no_voltage", "phase_cut"} <= set(phases["event_kind"])


@pytest.mark.parametrize("span_s", [(110, 140), (80, 120)])
def test_a_railed_signal_alone_leaves_the_voltage(span_s):
    phases = with_dropout(*span_s, None)
    assert events_of(phases) == [("railed", *span_s)]
    np.testing.assert_array_equal(phases["field"], CLEAN["field"])


class InPieces:
    """Fails where a long run would need much memory."""

    def __init__(self, values):
        self._values = values

    def __len__(self):
        return self._values.size

    def __getitem__(self, part):
        assert self._values[part].size <= 1 << 16
        return self._values[part]


def test_faults_are_found_without_loading_the_whole_voltage():
    border = 1 << 16
    voltage_v = np.random.default_rng(0).normal(6000, 1, 3 * border)
    stuck = np.zeros(voltage_v.size, np.int8)
    voltage_v[border] = 1e5
    voltage_v[2 * border - 3 : 2 * border + 2], stuck[2 * border - 3 : 2 * border + 2] = 0, 1
    recording = Ingested(np.empty(0), 1000.0, InPieces(voltage_v), stuck=stuck)
    trusted, warnings = trusted_voltage(recording, any_stuck=True)
    values = np.concatenate([trusted[k * border : (k + 1) * border] for k in range(3)])
    holes = [*range(border - 1, border + 2), *range(2 * border - 4, 2 * border + 3)]
    assert (np.flatnonzero(values != voltage_v).tolist(), len(warnings)) == (holes, 2)
    assert np.isnan(values[holes]).all()
