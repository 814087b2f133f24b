import netCDF4
import numpy as np
import pytest
from scipy import signal

from xedm.config.simulation import SimulatedRun
from xedm.errors import XedmError
from xedm.simulation.recording import open_simulator

RATE_HZ = 250.0


def saved(tmp_path, noise_ft, rate_hz=RATE_HZ):
    with netCDF4.Dataset(tmp_path / "noise.nc", "w") as file:
        file.sampling_rate_hz = rate_hz
        file.createDimension("sample", noise_ft.size)
        for name, share in (("Z1", 1.5), ("Z2", 0.5)):
            file.createVariable(name, "f8", "sample")[:] = share * noise_ft
            file[name].units = "fT"
    return tmp_path / "noise.nc"


def noise_pt(path, duration_s, **changes):
    no_spins = {"xe_amplitude_pt": 0, "he_amplitude_pt": 0, "sampling_rate_hz": RATE_HZ}
    run = SimulatedRun(**no_spins, noise_file=path, duration_s=duration_s, **changes)
    with open_simulator(run.model_dump(mode="json")) as simulator:
        return np.concatenate([chunk["Z1"] - chunk["Z2"] for chunk in simulator.chunks(50_000)])


def white(seconds):
    return np.random.default_rng(0).normal(0, 100, round(seconds * RATE_HZ))


def test_the_gradiometer_gets_the_recorded_samples_and_no_other_noise(tmp_path):
    noise_ft = white(400)
    assert np.allclose(noise_pt(saved(tmp_path, noise_ft), 400), noise_ft / 1000, atol=1e-7)


def test_shuffling_keeps_the_spectrum_and_does_not_repeat(tmp_path):
    noise_ft = 5e4 + signal.lfilter([1, 0.7], 1, white(80))
    shuffled = 1000 * noise_pt(saved(tmp_path, noise_ft), 4000, noise_shuffle=True).astype(float)
    _, before = signal.welch(noise_ft, nperseg=16)
    _, after = signal.welch(shuffled, nperseg=16)
    assert after == pytest.approx(before, rel=4 / np.sqrt(noise_ft.size / 16))
    # A loop would correlate fully after 80 s. What stays is the chance correlation of the file
    # itself, whose middle half supplies most of each piece.
    lagged = signal.correlate(shuffled, shuffled)[shuffled.size + 1 :] / (shuffled @ shuffled)
    assert np.abs(lagged).max() < 5 / np.sqrt(noise_ft.size / 2)


@pytest.mark.parametrize(
    ("noise_ft", "rate_hz", "changes", "message"),
    [
        (white(200), 300.0, {}, "sampling_rate_hz: 300"),
        (white(99), RATE_HZ, {}, "lasts 99 s.*noise_shuffle"),
        (white(10), RATE_HZ, {"noise_shuffle": True}, "too short to shuffle"),
        (np.insert(white(100), 7, np.nan), RATE_HZ, {}, "sample 7 is missing"),
        (white(100), RATE_HZ, {"noise_recording": {"signal": {"G": 1}}}, "`noise_recording.chan"),
    ],
)
def test_an_unfit_noise_file_is_refused(tmp_path, noise_ft, rate_hz, changes, message):
    with pytest.raises(XedmError, match=f"noise.nc.*{message}"):
        noise_pt(saved(tmp_path, noise_ft, rate_hz), 100, **changes)
