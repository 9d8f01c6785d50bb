"""format-1.h5 was written by `beambench run` when format 1 was new. Never write it again."""

import json
import shutil
import zlib
from pathlib import Path

import h5py
import numpy as np

from beambench.data import read_log, write_log

FIXTURE = Path(__file__).parents[1] / "released" / "format-1.h5"
PACKED = (
    "time power status weights readings azimuth_deg elevation_deg phase_states gain_states serving"
)


def test_the_first_format_still_opens():
    log = read_log(FIXTURE)
    assert (log.warnings, log.outcome) == ((), "done")
    assert (len(log.looks), len(log.reference), len(log.checks)) == (24, 2, 4)
    assert (log.header.frequency_hz, log.header.channels.tolist()) == (28e9, [2, 1, 0, 3, 4, 5])
    assert log.settings["sequence"]["kind"] == "random_directions"
    assert log.estimates.looks[-1] == 24
    with h5py.File(FIXTURE, "r") as file:
        assert np.array_equal(log.looks.weights, file["weights"])
        assert np.array_equal(log.looks.power, file["power"])


def test_the_first_format_can_still_be_written_to(tmp_path):
    with write_log(path := shutil.copyfile(FIXTURE, tmp_path / "run.h5")) as writer:
        writer.record("resumed", looks=writer.count)
    log = read_log(path)
    assert (log.warnings, log.outcome, len(log.looks)) == ((), None, 24)


def test_the_checksums_are_as_the_reference_page_says():
    with h5py.File(FIXTURE, "r") as file:
        row = b"".join(file[name][5].tobytes() for name in PACKED.split())
        assert zlib.crc32(row, 5) == file["crc32"][5]

        numbers = ("readings_per_look", "frequency_hz", "seed", "first_look", "created")
        header = np.array([file.attrs[name] for name in numbers], "<f8").tobytes()
        for name in ("positions", "channels"):
            header += file[name][()].tobytes()
        for name in ("kind", "notes", "bench", "settings", "calibration", "software"):
            header += file[name][()]
        assert zlib.crc32(header) == file.attrs["header_crc32"]

        line = file["events"][()].splitlines()[0]
        assert zlib.crc32(line.rpartition(b', "crc32"')[0] + b"}") == json.loads(line)["crc32"]
