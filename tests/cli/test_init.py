import argparse
import csv
import re

import pytest

from recordings import writers
from xedm.cli import init
from xedm.config.analysis import load_analysis
from xedm.config.model import Config
from xedm.config.run_table import read_run_table
from xedm.errors import XedmError


def run(folder, recordings=None):
    assert init.run(argparse.Namespace(folder=folder, recordings=recordings)) == 0


def test_the_template_states_the_defaults_and_its_examples_are_valid(tmp_path):
    run(tmp_path)
    path = tmp_path / "config.yaml"
    assert load_analysis(path).config == Config(runs="runs.csv")
    path.write_text(re.sub(r"(?m)^( *)# (?= |\w+:)", r"\1", path.read_text()))
    analysis = load_analysis(path)
    assert analysis.main.of("2018").recording.channels["HV"].source == "8"
    assert len(analysis.scan_points) == 3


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
    writers.write_csv(raw / "run_hv.csv", channels)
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
