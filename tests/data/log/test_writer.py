"""Nothing that was acknowledged is lost, whatever stops the writer."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from beambench.data import Snapshot, read_log, saving, write_log
from beambench.data.log import committing, creation, guarding
from tests.data.logs import HEADER, look, make_log, sound_rows

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def test_a_closed_log_is_the_only_file_left(tmp_path):
    path = make_log(tmp_path / "run.h5")
    assert sound_rows(path) == 10
    assert list(tmp_path.iterdir()) == [path]


def test_the_file_after_every_write_is_sound_and_resumes(tmp_path, monkeypatch):
    path = make_log(tmp_path / "run.h5", rows=2, capacity=6)
    states, acknowledged, real = [], 2, guarding._pwrite

    def in_two_steps(descriptor, data, offset):
        # Only the counter, which is within one page, has to be written at once.
        written = real(descriptor, data if len(data) <= 8 else data[: len(data) // 2 + 4], offset)
        states.append((path.read_bytes(), acknowledged))
        return written

    with write_log(path) as log, monkeypatch.context() as patch:
        patch.setattr(guarding, "_pwrite", in_two_steps)
        for number in (2, 3):
            log.append(look(number))
            acknowledged += 1
        log.record("ended", outcome="done")
    assert len(dict(states)) > 30
    for raw, acknowledged in dict(states).items():
        path.write_bytes(raw)
        count = sound_rows(path)
        assert acknowledged <= count <= acknowledged + 1
        with write_log(path) as resumed:
            assert resumed.found.warnings == ()
            assert resumed.found.latest("noise")["watts"] == 1.25e-12
            resumed.append(look(count))
        assert sound_rows(path) == count + 1


def test_no_log_exists_until_it_is_whole(tmp_path, monkeypatch):
    path, seen = tmp_path / "run.h5", []

    def fail(dataset):
        seen.append(path.exists())
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(creation, "fill_blank", fail)
    with pytest.raises(OSError, match="disk full"):
        make_log(path)
    assert seen == [False]
    assert not list(tmp_path.iterdir())


def test_what_a_kill_leaves_beside_a_log_is_cleared_without_harming_it(tmp_path):
    path = make_log(tmp_path / "run.h5", rows=3, capacity=5)
    os.link(path, tmp_path / ".run.h5.part")
    (tmp_path / ".run.h5.lock").touch()
    with write_log(path) as log:
        log.append(look(3))
    assert sound_rows(path) == 4
    assert list(tmp_path.iterdir()) == [path]


def test_a_log_never_replaces_a_file(tmp_path):
    (path := tmp_path / "run.h5").write_text("precious")
    with pytest.raises(FileExistsError, match="never replaces"):
        make_log(path)
    assert path.read_text() == "precious"


def test_resuming_nothing_makes_nothing(tmp_path):
    with pytest.raises(FileNotFoundError, match="no log"), write_log(tmp_path / "a" / "run.h5"):
        pass
    assert not list(tmp_path.iterdir())


def test_a_drive_without_links_or_pwrite_serves(tmp_path, monkeypatch):
    def no_links(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", no_links)
    monkeypatch.setattr(guarding, "_pwrite", guarding._seek_and_write)
    monkeypatch.setattr(guarding, "_pread", guarding._seek_and_read)
    assert sound_rows(make_log(tmp_path / "run.h5")) == 10


@posix_only
def test_a_second_writer_is_refused_under_any_spelling(tmp_path):
    path, alias = tmp_path / "run.h5", tmp_path / "alias.h5"
    alias.symlink_to(path)
    with write_log(path, HEADER, 3) as first:
        for arguments in ([path], [alias], [path, HEADER, 3]):
            with pytest.raises(FileExistsError, match="another run"), write_log(*arguments):
                pass
        first.append(look(0))
    assert sound_rows(path) == 1


def test_removing_the_marker_never_lets_two_writers_in(tmp_path):
    inside, crowds = [], []

    def compete():
        for _ in range(300):
            with suppress(FileExistsError), saving.locked(tmp_path / "run.h5"):
                inside.append(None)
                tmp_path.stat()  # lets another thread run
                crowds.append(len(inside))
                inside.pop()

    with ThreadPoolExecutor(4) as pool:
        for rival in [pool.submit(compete) for _ in range(4)]:
            rival.result()  # the only error that a loser may get is "another run is writing"
    assert set(crowds) == {1}


@posix_only
def test_a_marker_replaced_between_opening_and_locking_is_not_trusted(tmp_path, monkeypatch):
    path, real = tmp_path / "run.h5", saving._lock
    rival = saving.locked(path)

    def overtaken(descriptor):
        monkeypatch.setattr(saving, "_lock", real)
        (tmp_path / ".run.h5.lock").unlink()
        rival.__enter__()
        real(descriptor)

    monkeypatch.setattr(saving, "_lock", overtaken)
    with pytest.raises(FileExistsError), saving.locked(path):
        pass
    rival.__exit__(None, None, None)


def test_a_full_disk_is_reported_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1_000_000))
    with pytest.raises(OSError, match=r"1\.0 MB free"):
        make_log(tmp_path / "run.h5", capacity=100_000)
    assert not list(tmp_path.iterdir())


@posix_only
def test_a_quota_that_the_disk_does_not_show_fails_cleanly(tmp_path):
    script = """
import resource, sys
from tests.data.logs import make_log
for limit in (900_000, 200_000, 40_000, 1_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    try:
        make_log(sys.argv[1], capacity=10_000)
    except OSError as error:
        print(error)
"""
    command = [sys.executable, "-B", "-c", script, tmp_path / "run.h5"]
    root = __file__.rpartition("tests")[0]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, check=True)
    assert done.stdout.count("disk full") == 4
    assert done.stderr == ""
    assert not list(tmp_path.iterdir())


def test_the_file_does_not_grow_and_readers_see_each_row(tmp_path):
    path = tmp_path / "run.h5"
    with write_log(path, HEADER, 3) as log:
        size = path.stat().st_size
        for number in range(3):
            log.append(look(number))
            assert sound_rows(path) == len(read_log(path).looks) == number + 1
        with pytest.raises(IndexError, match="full"):
            log.append(look(3))
    assert path.stat().st_size == size


def test_a_malformed_row_changes_nothing(tmp_path):
    path = tmp_path / "run.h5"
    with write_log(path, HEADER, 3) as log:
        with pytest.raises(ValueError, match="broadcast"):
            log.append(look(0)._replace(weights=np.ones(5)))
        log.append(look(0))
    assert sound_rows(path) == 1


def test_rows_are_synced_once_the_period_is_over(tmp_path, monkeypatch):
    synced = []
    with write_log(tmp_path / "run.h5", HEADER, 3) as log:
        monkeypatch.setattr(os, "fsync", synced.append)
        for period_s, syncs in ((1e9, 0), (-1, 1)):
            monkeypatch.setattr(committing, "SYNC_PERIOD_S", period_s)
            log.append(look(log.count))
            assert len(synced) == syncs


def test_a_write_waits_for_a_viewer_that_bars_it(tmp_path, monkeypatch, caplog):
    refusals, real = [PermissionError()], guarding._pwrite

    def barred(*arguments):
        if refusals:
            raise refusals.pop()
        return real(*arguments)

    monkeypatch.setattr(guarding, "_pwrite", barred)
    assert sound_rows(make_log(tmp_path / "run.h5")) == 10
    assert "Close the program" in caplog.text


def test_full_side_tables_and_a_full_journal_keep_the_first_and_the_newest(tmp_path):
    with write_log(tmp_path / "run.h5", HEADER, 1) as log:
        for number in range(50):
            log.append_estimate(Snapshot(number, 0, 0, 1e-9, 1, np.ones(4) / 2))
            log.record("resumed", looks=number, padding="x" * 1000)
        log.record("ended", outcome="done")
        log.record_checks(*map(look, range(64)))
    read = read_log(tmp_path / "run.h5")
    assert read.estimates.looks.tolist() == [0, 49]
    assert (read.events[0]["looks"], read.outcome, len(read.checks)) == (0, "done", 64)


@pytest.mark.parametrize(
    ("header", "looks", "message"),
    [
        (HEADER, 10**7 + 1, "10,000,000 rows"),
        (replace(HEADER, positions=np.zeros((4097, 2))), 1, "4,096 elements"),
        (replace(HEADER, positions=np.zeros((4096, 2))), 10**6, "8 GiB"),
        (replace(HEADER, readings_per_look=10**5), 1, "readings per look"),
    ],
)
def test_sizes_past_the_limits_are_refused(tmp_path, header, looks, message):
    with pytest.raises(ValueError, match=message), write_log(tmp_path / "run.h5", header, looks):
        pass
    assert not list(tmp_path.iterdir())
