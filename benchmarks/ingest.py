"""CPU time and peak memory of ingest for each format, beside reading the file once.

python benchmarks/ingest.py [--samples N] [--folder DIR] [FILE_NAME ...]
"""

import argparse
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

USUAL = ["single.dig", "native.nc", "big_endian.flt", "run.tdms", "v5.mat", "run.h5", "columns.npy"]


def write(folder, name, samples):
    from recordings import writers
    from xedm.config.recording import Recording

    channels = {key: v.astype("f4") for key, v in writers.sample_channels(samples).items()}
    path, settings = writers.write(folder, name, channels)
    return path, Recording(**settings).model_dump_json()


def measure(path, settings):
    """Return CPU seconds of ingest and of a plain read, and the peak memory in MB."""
    from xedm.recordings.ingest import ingest

    start = time.process_time()
    with path.open("rb", buffering=0) as file:
        buffer = bytearray(1 << 20)
        while file.readinto(buffer):
            pass
    read = time.process_time()
    ingest(path, path.with_name("ingested.nc"), json.loads(settings))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return time.process_time() - read, read - start, peak_mb


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=USUAL, help="keys of FORMATS in the tests")
    parser.add_argument("--samples", type=float, default=32e6, help="in each of three channels")
    parser.add_argument("--folder", type=Path, help="for the temporary files")
    arguments = parser.parse_args()
    print(f"{'file':16}{'MB':>6}{'CPU s':>8}{'× read':>8}{'peak MB':>9}")
    for name in arguments.names:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            path, settings = in_new_process(write, Path(folder), name, int(arguments.samples))
            ingest_s, read_s, peak_mb = in_new_process(measure, path, settings)
            size_mb = path.stat().st_size / 1e6
        print(f"{name:16}{size_mb:6.0f}{ingest_s:8.2f}{ingest_s / read_s:8.1f}{peak_mb:9.0f}")


if __name__ == "__main__":
    main()
