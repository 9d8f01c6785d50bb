"""Files that a virus scanner, a sync client or a spreadsheet holds."""

import sys
from contextlib import ExitStack

import pytest

from beambench.data import read_log, write_log
from beambench.data.exchange.formats.rows import read_rows
from beambench.data.saving import PATIENCE_S, drafted, locked, write_bytes
from beambench.data.text import read_text

from .holding import held
from .logs import make_log

windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "table.csv").write_text("old")
    return path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_is_replaced_when_a_scanner_lets_go(table):
    with held(table, briefly=True) as waited:
        write_bytes(table, b"new")
    assert (len(waited), contents(table.parent)) == (1, {"table.csv": "new"})


def test_a_file_that_stays_open_is_named_and_neither_version_is_lost(table):
    with held(table) as waited:
        for content in (b"new", b"newer"):
            with pytest.raises(PermissionError, match=r"table\.csv is open .*beambench-new\.csv"):
                write_bytes(table, content)
    assert sum(waited) < 1.5 * PATIENCE_S  # only the first attempt waits
    assert contents(table.parent) == {"table.csv": "old", "table.beambench-new.csv": "newer"}
    write_bytes(table, b"newest")
    assert contents(table.parent) == {"table.csv": "newest"}


@pytest.mark.parametrize("replace", [False, True])
def test_a_draft_is_published_when_a_scanner_lets_go(tmp_path, replace):
    path = tmp_path / "new.csv"
    with ExitStack() as scanner, locked(path), drafted(path, replace) as draft:
        draft.write_text("new")
        scanner.enter_context(held(draft, shared=False, briefly=True))
    assert contents(tmp_path) == {"new.csv": "new"}


def test_a_draft_that_stays_held_fails_no_run_and_is_never_written_again(tmp_path):
    path = tmp_path / "new.csv"
    with ExitStack() as scanner:
        with locked(path), drafted(path) as draft:
            draft.write_text("first")
            scanner.enter_context(held(draft))
        with pytest.raises(PermissionError, match="another program"):
            write_bytes(path, b"second")
    assert path.read_text() == "first"
    write_bytes(path, b"third")
    assert contents(tmp_path) == {"new.csv": "third"}


@pytest.mark.parametrize("read", [read_text, read_rows])
def test_reading_waits_for_a_scanner_and_names_a_file_that_stays_barred(table, read):
    expected = read(table)
    with held(table, shared=False, briefly=True):
        assert read(table) == expected
    with held(table, shared=False), pytest.raises(PermissionError, match=r"table\.csv is open"):
        read(table)


@windows_only
def test_a_barred_log_is_waited_for_and_not_called_damaged(tmp_path):
    log = make_log(tmp_path / "run.h5")
    with held(log, shared=False, briefly=True), write_log(log) as writer:
        assert writer.count == 10
    with held(log, shared=False), pytest.raises(PermissionError, match=r"run\.h5 is open"):
        read_log(log)


@windows_only
def test_a_name_that_windows_would_misread_is_refused(tmp_path):
    with pytest.raises(OSError, match="allows no :"):
        write_bytes(tmp_path / "run 12:30.csv", b"")
    assert contents(tmp_path) == {}
