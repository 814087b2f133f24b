import argparse
import csv
import re

import numpy as np
import pytest

from recordings import writers
from xedm.cli import init
from xedm.config.analysis import load_analysis
from xedm.config.model import Config
from xedm.config.run_table import read_run_table
from xedm.errors import XedmError
from xedm.recordings.headers import Headers


def run(folder, recordings=None):
    assert init.run(argparse.Namespace(folder=folder, recordings=recordings, keys=False)) == 0


def write_log(path, heading="U (kV)", level=6.0):
    rows = [f"{t / 2},{level if t < 4 else -level},{20 + t / 1e3}" for t in range(9)]
    path.write_text("\n".join([f"t (s),{heading},room", *rows]))


def test_the_template_states_the_defaults_and_its_examples_are_valid(tmp_path):
    run(tmp_path)
    path = tmp_path / "config.yaml"
    assert load_analysis(path).config == Config(runs="runs.csv")
    path.write_text(re.sub(r"(?m)^( *)# (?= |\w+:)", r"\1", path.read_text()))
    analysis = load_analysis(path)
    assert analysis.main.of("2018").recording.channels["HV"].source == "8"
    assert len(analysis.scan_points) == 3


def test_no_key_of_the_template_overrules_the_preset_that_it_recommends(tmp_path):
    run(tmp_path)
    path = tmp_path / "config.yaml"
    path.write_text(path.read_text().replace("# preset:", "preset:"))
    assert load_analysis(path).config == Config(runs="runs.csv", preset="robust")


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(XedmError, match="exists"):
        run(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_drafted_table_reads_back_once_filled_in(tmp_path, capsys):
    (raw := tmp_path / "2018").mkdir()
    channels = writers.sample_channels(100)
    for name in ("series-0.dig", "doubles.flt", "run.csv", "run.h5"):
        writers.write(raw, name, channels)
    for name in ("=1+1.nc", "007 ü, b.nc", "._hidden.nc", "notes.txt", "photo.jpg"):
        (raw / name).write_text("Some words")
    write_log(raw / "run_hv.csv")
    run(tmp_path / "analysis", raw)
    assert capsys.readouterr().out.count("Left out") == 3
    table = tmp_path / "analysis/runs.csv"
    with pytest.raises(XedmError, match="b_direction is empty"):
        read_run_table(table)
    text = table.read_text()
    assert not any(cell.startswith("=") for row in csv.reader(text.splitlines()) for cell in row)
    table.write_text(text.replace(",,\n", ",1,18.5\n"))
    runs = read_run_table(table)
    assert [r.name for r in runs] == ["007 ü, b", "=1+1", "doubles", "run", "run (2)", "series"]
    assert all(r.file.is_file() and r.campaign == "2018" for r in runs)


def test_the_drafted_config_reads_mixed_formats_and_their_logs(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    channels = writers.sample_channels()
    for name in ("native.nc", "doubles.flt", "run.tdms", "run.csv"):
        writers.write(raw, name, channels)
    renamed = dict(zip(("Z1", "Z2", "high voltage"), channels.values(), strict=True))
    units = writers.UNITS | {"high voltage": "V"}
    writers.write_netcdf(raw / "renamed.nc", renamed, units=units)
    for name in ("run007.nc", "run008.nc", "run009.nc"):
        writers.write_netcdf(raw / name, {"Z1": channels["Z1"], "Z2": channels["Z2"]})
    write_log(raw / "HV_7.csv")
    write_log(raw / "run008_voltage.csv", "HV (V)", 6000)
    write_log(raw / "hvlog.csv")
    run(tmp_path, raw)
    table = tmp_path / "runs.csv"
    table.write_text(table.read_text().replace(",,,", ",1,18.5,"))
    analysis, runs = load_analysis(tmp_path / "config.yaml"), read_run_table(table)
    logs = {r.name: r.hv_file.name for r in runs if r.hv_file}
    assert logs == {"run007": "HV_7.csv", "run008": "run008_voltage.csv", "run009": "hvlog.csv"}
    assert len(runs) == 8
    assert Headers(analysis, runs).check() == []
    for r in runs:
        settings = analysis.main.recording_of(r).model_dump()
        read = writers.ingested(r.file, settings, voltage_log=r.hv_file)
        np.testing.assert_allclose(read["signal"], channels["Z1"] - channels["Z2"], atol=2e-4)
        np.testing.assert_allclose(read["voltage"][[0, -1]], [6000, -6000], atol=2)
