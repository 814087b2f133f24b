import os

import numpy as np

from xedm import netcdf
from xedm.arrays import Arrays, variable
from xedm.pipeline import inputs
from xedm.pipeline.inputs import read_input


def write(path, value, size=3):
    variables = {name: variable("block", np.full(size, value), "rad") for name in "zab"}
    netcdf.write(path, Arrays(variables, {"warnings": ["one"]}))
    return path


def test_a_file_is_opened_again_only_for_what_was_not_read(tmp_path, monkeypatch):
    path, opened, reading = write(tmp_path / "a.nc", 0.125), [], netcdf.reading
    monkeypatch.setattr(netcdf, "reading", lambda path: opened.append(path) or reading(path))
    asked = [["b", "absent"], (), ["b"], None, ["a", "z"]]
    found = [(list(read_input(path, names).variables), len(opened)) for names in asked]
    assert found == [(["b"], 1), ([], 1), (["b"], 1), (["z", "a", "b"], 2), (["z", "a"], 2)]


def test_neither_a_jobs_changes_nor_an_earlier_file_reach_the_next_job(tmp_path):
    path = write(tmp_path / "a.nc", 1.0)
    first, before = read_input(path), path.stat()
    first["a"][:] = 7
    first.attrs["warnings"].append("two")
    assert (read_input(path)["a"].tolist(), read_input(path).attrs["warnings"]) == (
        [1] * 3,
        ["one"],
    )
    path.write_bytes(write(tmp_path / "b.nc", 2.0).read_bytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read_input(path)["a"].tolist() == [2] * 3


def test_the_oldest_files_are_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_MOST_BYTES", 60_000)
    for number in range(5):
        read_input(write(tmp_path / "a.nc", float(number), size=1000))
    assert [known.variables["a"].values[0] for known in inputs._known.values()] == [3, 4]
