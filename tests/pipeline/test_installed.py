"""The demo from an installed package, locally and through Slurm. `.ci/run` sets both up."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from commands import numbers

XEDM = os.getenv("XEDM_INSTALLED")
pytestmark = pytest.mark.skipif(not XEDM, reason="set XEDM_INSTALLED to an installed xedm command")


def demo(folder, *options):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    folder.mkdir(exist_ok=True)
    done = subprocess.run(
        [XEDM, "demo", ".", *options],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=2400,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def summary(folder, root):
    return json.loads((folder / root / "summary.json").read_text())


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local") / "the demo"
    assert "Injected EDM   2.000e-25" in demo(folder)
    return folder


def test_the_demo_recovers_the_injected_edm(local):
    result = summary(local, "results/unblinded")
    assert abs(result["edm"] - 2e-25) < 4 * result["stat"] < 4e-26
    assert (local / "results/unblinded/report.html").exists()


@pytest.mark.skipif(not os.getenv("XEDM_TEST_SLURM"), reason="needs `.ci/slurm start`")
def test_slurm_gives_the_same_numbers(local, tmp_path):
    folder = tmp_path / "the demo"
    folder.mkdir()
    shutil.copy(local / "blind.key", folder)
    options = "--profile slurm --slurm-status-command squeue --seconds-between-status-checks 2"
    text = demo(folder, *options.split(), "--slurm-init-seconds-before-status-checks=2")
    # One job for each of four runs and one for the campaign, blinded and then open.
    assert text.count("SLURM jobid") == 10
    for root in ("results", "results/unblinded"):
        here, there = (numbers(summary(place, root)) for place in (local, folder))
        assert here | {"unblinding": None} == there | {"unblinding": None}


@pytest.mark.skipif(not os.getenv("XEDM_TEST_SLURM"), reason="needs `.ci/slurm start`")
def test_the_slurm_script_leaves_a_configured_slurm_alone():
    script = Path(__file__).parents[2] / ".ci" / "slurm"
    before = Path("/etc/slurm/slurm.conf").stat()
    done = subprocess.run(
        [script, "start"], env=os.environ | {"SLURM_CONF": "other.conf"}, capture_output=True
    )
    assert (done.returncode, b"leaving it alone" in done.stderr) == (1, True)
    assert Path("/etc/slurm/slurm.conf").stat() == before
