"""A log yields its good rows, or one clear message, whatever has happened to it."""

import os
import shutil
import subprocess
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

from beambench.data import Look, Status, read_log, write_log
from beambench.data.log import hdf5
from tests.data.logs import HEADER, flip_bit, look, make_log, offset_of, sound_rows


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return make_log(tmp_path_factory.mktemp("log") / "run.h5", rows=10, capacity=12)


@pytest.fixture
def path(original, tmp_path):
    return shutil.copyfile(original, tmp_path / "run.h5")


def watts(numbers):
    return [look(number).power for number in numbers]


def test_everything_comes_back(path):
    log = read_log(path)
    assert log.looks.power.tolist() == watts(range(10))
    assert np.array_equal(log.looks.weights[7], look(7).weights)
    assert (log.header.notes, log.header.frequency_hz) == (HEADER.notes, 28e9)
    assert (log.capacity, log.outcome, log.warnings) == (12, None, ())


@pytest.mark.parametrize("rows", [slice(0), slice(3, 6), slice(-2, None), slice(8, 99)])
def test_a_run_of_looks_can_be_read_alone(path, rows):
    log = read_log(path, rows)
    assert log.looks.power.tolist() == watts(range(10)[rows])
    assert log.counts["look"] == 10


def test_a_long_log_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_BLOCK_BYTES", 200)
    log = read_log(make_log(tmp_path / "run.h5", rows=60, capacity=10_000), slice(7, None))
    assert (log.looks.power.tolist(), log.warnings) == (watts(range(7, 60)), ())


def test_awkward_text_is_no_damage(tmp_path):
    with write_log(tmp_path / "run.h5", replace(HEADER, notes="a\0b\udcff\n\0"), 1) as log:
        log.record("ended", outcome="failed", message="µ\n\u2028\0")
    log = read_log(tmp_path / "run.h5")
    assert (log.warnings, log.latest("ended")["message"]) == ((), "µ\n\u2028\0")


@pytest.mark.parametrize("column", [*Look._fields, "crc32"])
def test_a_flipped_bit_costs_only_its_row(path, column):
    with h5py.File(path, "r") as file:
        row_bytes = file[column][0].nbytes
    flip_bit(path, offset_of(path, column) + 4 * row_bytes)
    log = read_log(path)
    assert log.looks.status.tolist() == [0] * 4 + [Status.DAMAGED] + [0] * 5
    assert np.array_equal(log.looks.power, watts([*range(4), np.nan, *range(5, 10)]), True)
    assert "1 of 10 look rows failed" in log.warnings[0]


def test_a_counter_that_reached_the_disk_before_its_rows_is_corrected(path):
    with h5py.File(path, "r+") as file:
        file["count"][()] = 12
    with write_log(path) as resumed:
        assert "2 of 12" in resumed.found.warnings[0]
        resumed.append(look(10))
    assert sound_rows(path) == 11
    assert read_log(path).warnings == ()


@pytest.mark.parametrize("count", [-1, 2**60])
def test_an_impossible_counter_loses_no_row(path, count):
    with h5py.File(path, "r+") as file:
        file["count"][()] = count
    log = read_log(path)
    assert log.looks.power.tolist() == watts(range(10))
    assert "impossible" in log.warnings[0]


def test_a_sound_row_in_the_wrong_place_is_caught(path):
    with h5py.File(path, "r+") as file:
        for name in (*Look._fields, "crc32"):
            file[name][2] = file[name][3]
    assert read_log(path).looks.status[2] == Status.DAMAGED


@pytest.mark.parametrize(("name", "warning"), [("positions", "positions"), ("notes", "settings")])
def test_a_damaged_header_is_reported(path, name, warning):
    flip_bit(path, offset_of(path, name) + 2)
    assert warning in read_log(path).warnings[0]


def test_a_damaged_noise_floor_is_not_used(path):
    flip_bit(path, path.read_bytes().index(b"1.25e-12") + 2)
    log = read_log(path)
    assert log.latest("noise") == {}
    assert "journal" in log.warnings[0]


@pytest.mark.parametrize("whole_rows", [0, 6, 11])
def test_a_copy_cut_short_yields_its_whole_rows_but_is_not_resumed(path, whole_rows):
    os.truncate(path, offset_of(path, "weights") + 64 * whole_rows + 5)
    before, log = path.read_bytes(), read_log(path)
    assert log.looks.power.tolist() == watts(range(min(whole_rows, 10)))
    assert "cut short" in log.warnings[0]
    with pytest.raises(ValueError, match="not resumed"), write_log(path):
        pass
    assert path.read_bytes() == before


@pytest.mark.parametrize("size", [0, 7, 100, 3000])
def test_a_stump_is_refused(path, size):
    os.truncate(path, size)
    with pytest.raises(ValueError, match=r"run\.h5"):
        read_log(path)


def test_other_files_are_refused_by_name(path, tmp_path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
        del file["weights"]
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        read_log(path)
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(ValueError, match="not a beambench log"):
        read_log(tmp_path / "other.h5")
    with pytest.raises(FileNotFoundError):
        read_log(tmp_path)


def refused_cheaply(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_log(path)
        return tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "message"),
    [
        ("weights", (10**12, 4), "c16", "10,000,000 rows"),
        ("weights", (12, 10**9), "c16", "4,096 elements"),
        ("weights", (10**7, 4096), "c16", "8 GiB"),
        ("weights", (12,), "c16", "wrong shape"),
        ("power", (10**12,), "f8", "wrong shape"),
        ("power", (12,), h5py.string_dtype(), "wrong shape or type"),
        ("crc32", (10**12,), "u4", "10,000,000 rows"),
        ("positions", (10**12, 2), "f8", "wrong shape"),
        ("notes", (), "S2000000000", "size limit"),
        ("notes", (10**12,), "S8", "size limit"),
    ],
)
def test_a_huge_claimed_shape_is_refused_before_allocating(path, name, shape, dtype, message):
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, shape, dtype)
    assert refused_cheaply(path, message)


def test_a_small_file_cannot_claim_millions_of_rows(path):
    with h5py.File(path, "r+") as file:
        file["count"][()] = 10**7
        for name in (*Look._fields, "crc32"):
            shape, dtype = (10**7, *file[name].shape[1:]), file.pop(name).dtype
            file.create_dataset(name, shape, dtype, chunks=True)[0] = 1
    assert refused_cheaply(path, "cannot hold")


@pytest.mark.parametrize("name", ["power", "notes", "estimates", "estimates/count"])
@pytest.mark.parametrize("soft", [False, True])
def test_links_are_not_followed(path, original, name, soft):
    with h5py.File(path, "r+") as file:
        del file[name]
        file["away"] = link = h5py.ExternalLink(str(original), name)
        file[name] = h5py.SoftLink("/away") if soft else link
    with pytest.raises(ValueError, match="links are not followed"):
        read_log(path)


@pytest.mark.parametrize("virtual", [False, True])
def test_bytes_in_another_file_are_not_read(path, original, virtual):
    with h5py.File(path, "r+") as file:
        del file["power"]
        if virtual:
            layout = h5py.VirtualLayout((12,), "f8")
            layout[:] = h5py.VirtualSource(str(original), "power", (12,))
            file.create_virtual_dataset("power", layout)
        else:
            place = str(original), offset_of(original, "power"), 96
            file.create_dataset("power", (12,), "f8", external=[place])
    with pytest.raises(ValueError, match="links are not followed"):
        read_log(path)


def test_a_log_that_this_process_holds_open_is_read(path):
    with h5py.File(path, "r"):
        assert len(read_log(path).looks) == 10


def test_xarray_names_the_dimensions(path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    with xarray.open_dataset(path, engine="h5netcdf") as dataset:
        rows = dataset.isel(look=slice(int(dataset["count"]))).load()
    assert rows.weights.dims == ("look", "element")
    assert rows.readings.dims == ("look", "reading")
    assert rows.power.values.tolist() == watts(range(10))
    assert rows.time.values[0] == np.datetime64("2023-11-14T22:13:20")


@pytest.mark.skipif(not shutil.which("h5dump"), reason="needs HDF5's tools")
def test_h5dump_prints_it_all(path):
    done = subprocess.run(["h5dump", path], capture_output=True, check=True)
    assert b"1e-09, 2e-09, 3e-09" in done.stdout
    assert done.stderr == b""


@pytest.mark.skipif(not shutil.which("h5repack"), reason="needs HDF5's tools")
def test_a_compressed_copy_is_read_but_not_resumed(tmp_path):
    path, packed = make_log(tmp_path / "run.h5", capacity=2000), tmp_path / "packed.h5"
    subprocess.run(["h5repack", "-f", "GZIP=6", path, packed], check=True)
    log = read_log(packed)
    assert (log.looks.power.tolist(), log.warnings) == (watts(range(10)), ())
    with pytest.raises(ValueError, match="repacked"), write_log(packed):
        pass
