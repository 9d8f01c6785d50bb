import errno
import os
import shutil
import sys
import tempfile

import h5py
import pytest

from beambench.data import read_log, write_log
from beambench.data.log import guarding
from tests.data.logs import HEADER, look, make_log, sound_rows

held_open = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows lets nobody move or delete an open file"
)


def harmed_run(path, harm):
    with write_log(path, HEADER, 9) as writer:
        writer.record("noise", watts=1e-12)
        for number in range(9):
            if number in (4, 7):
                harm(writer.path, number)
            writer.append(look(number))
            if number == 5:
                writer.sync()
    log = read_log(writer.path)
    assert (sound_rows(writer.path), log.warnings, log.latest("noise")["watts"]) == (9, (), 1e-12)
    assert writer.path.name in log.latest("moved")["message"]
    return writer.path


@held_open
@pytest.mark.parametrize("system_says_where", [True, False])
def test_a_moved_log_gets_every_row(tmp_path, monkeypatch, system_says_where):
    if not system_says_where:
        monkeypatch.setattr(guarding, "_current_name", lambda _: None)
    found = harmed_run(tmp_path / "run.h5", lambda path, n: path.rename(tmp_path / f"{n}.h5"))
    assert found.name == ("7.h5" if system_says_where else "run.h5")


@held_open
def test_a_log_whose_folder_is_moved_is_followed(tmp_path):
    found = harmed_run(tmp_path / "a/run.h5", lambda path, n: path.parent.rename(tmp_path / str(n)))
    assert found.samefile(tmp_path / "7/run.h5")


@held_open
@pytest.mark.parametrize("delete", [os.unlink, lambda path: shutil.rmtree(path.parent)])
def test_a_deleted_log_is_written_again(tmp_path, caplog, delete):
    path = tmp_path / "night" / "run.h5"
    assert harmed_run(path, lambda path, _: delete(path)) == path
    assert "Nothing was lost" in caplog.text


@pytest.mark.parametrize("put", [pytest.param(os.replace, marks=held_open), shutil.copyfile])
def test_a_log_put_in_its_place_is_left_alone(tmp_path, put):
    other = make_log(tmp_path / "other.h5", rows=2, capacity=9).read_bytes()

    def harm(path, number):
        if number == 4:
            put(tmp_path / "other.h5", path)

    (tmp_path / "run.recovered.h5").write_text("taken")
    assert harmed_run(tmp_path / "run.h5", harm).name == "run.recovered-2.h5"
    assert (tmp_path / "run.h5").read_bytes() == other
    assert not list(tmp_path.glob(".*"))


def test_an_emptied_log_is_written_again_with_the_rows_from_before_it_was_resumed(tmp_path):
    with write_log(make_log(tmp_path / "run.h5", rows=3, capacity=5)) as writer:
        os.truncate(writer.path, 0)
        writer.append(look(3))
    assert sound_rows(tmp_path / "run.recovered.h5") == 4


def test_without_a_temporary_folder_only_overwriting_ends_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    path = make_log(tmp_path / "run.h5", rows=3, capacity=5)
    assert sound_rows(path) == 3
    with pytest.raises(OSError, match="overwrote"), write_log(path):
        os.truncate(path, 0)


@pytest.mark.parametrize("keeps_the_file", [True, False])
def test_a_handle_left_open_in_this_process_hides_no_row(tmp_path, keeps_the_file):
    path = make_log(tmp_path / "run.h5", rows=2, capacity=6)
    file = h5py.File(path, "r", locking=False)
    datasets = [file[name] for name in ("count", "power", "events")]
    for dataset in datasets:
        dataset[()]
    if not keeps_the_file:
        del file
    for rows in (4, 6):
        with write_log(path) as writer:
            while writer.count < rows:
                writer.append(look(writer.count))
        log = read_log(path)
        assert (log.looks.power.tolist(), log.warnings) == (
            [look(n).power for n in range(rows)],
            (),
        )


def test_a_drive_without_fsync_gets_one_warning(tmp_path, monkeypatch, caplog):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    code = errno.EINVAL
    assert sound_rows(make_log(tmp_path / "run.h5")) == 10
    assert caplog.text.count("no fsync") == 1
    code = errno.EIO  # a drive that fails is another matter
    with pytest.raises(OSError, match=os.strerror(code)):
        make_log(tmp_path / "failing.h5")
