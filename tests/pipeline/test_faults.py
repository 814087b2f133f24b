"""Kills, a full disk and a corrupt recording leave nothing that passes for a result."""

import fcntl
import random
import shutil
import signal
import time
from functools import partial

import pytest

from commands import limit_file_size, numbers
from xedm import netcdf

JOBS = 11


@pytest.mark.parametrize("seed", range(20))
def test_a_killed_run_resumes_to_the_same_result(fresh, finished, seed):
    shutil.copy(finished / "blind.key", fresh / "blind.key")
    chance = random.Random(seed)
    # By the count of jobs begun rather than by the clock, to hit every stage on any machine.
    begun = seed % JOBS + 1
    running = fresh.start("summary")
    while running.is_alive() and len(list(fresh.path.glob("results/logs/*/*"))) < begun:
        time.sleep(0.001)
    time.sleep(chance.uniform(0, 0.01 if begun > 8 else 0.1))
    running.kill(whole_group=seed % 2 == 0)
    running.wait()
    for path in fresh.path.glob("results/*/*.nc"):
        assert "job_digest" in netcdf.read(path).attrs
    fresh.run("summary").ok()
    assert numbers(fresh.summary()) == numbers(finished.summary())
    assert not list(fresh.path.rglob("*.partial"))


def test_a_corrupt_recording_stops_only_its_own_run(fresh):
    whole = (fresh / "data/a.nc").read_bytes()
    (fresh / "data/a.nc").write_bytes(whole[:1000])
    fresh.run("summary").refused("ingest of 'a'", "data/a.nc", "run the same command again")
    assert (fresh / "results/fits/b.nc").exists()
    assert not (fresh / "results/summary.json").exists()
    (fresh / "data/a.nc").write_bytes(whole)
    assert "/b.nc" not in fresh.run("summary").ok().text


def test_writes_that_fail_leave_no_file_and_resume(fresh, finished):
    shutil.copy(finished / "blind.key", fresh / "blind.key")
    fresh.run("summary", before=partial(limit_file_size, 1_000_000)).refused("disk or your quota")
    assert not list(fresh.path.glob("results/recordings/*"))
    fresh.run("summary").ok()
    assert numbers(fresh.summary()) == numbers(finished.summary())


def test_a_truncated_output_is_made_again(done):
    blocks = done / "results/blocks/a.nc"
    blocks.write_bytes(blocks.read_bytes()[:5000])
    assert "blocks:a" in done.pending()


def test_an_edited_summary_is_made_again(done):
    done.replace("results/summary.json", '"dof": 1', '"dof": 2')
    done.run("summary", "--report", "workflow.html").refused("not complete and up to date")
    assert done.pending() == ["summary"]


def test_a_deleted_stage_is_made_again(done):
    (done / "results/fits/a.nc").unlink()
    assert done.pending() == ["campaign", "fits:a", "limit", "summary"]


def test_an_interrupt_is_no_failure(fresh):
    running = fresh.start("summary")
    while running.is_alive() and not list(fresh.path.glob("results/logs/blocks/*")):
        time.sleep(0.001)
    running.kill(number=signal.SIGINT)
    outcome = running.wait()
    assert (outcome.code, "Traceback" in outcome.text) == (130, False), outcome.text


def test_a_second_run_at_once_is_refused(done):
    with (done / "results/.lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        done.run("summary").refused("another run is writing here")
