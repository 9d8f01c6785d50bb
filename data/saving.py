"""Files that have one writer and appear whole or not at all."""

import csv
import errno
import logging
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, marker: Path) -> None:
        os.close(descriptor)
        with suppress(OSError):  # Windows deletes no file that the next writer has opened
            marker.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, marker: Path) -> None:
        with suppress(OSError):  # before unlocking, so that whoever locks next sees it gone
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                marker.unlink()
        os.close(descriptor)


def expanded(path: str | os.PathLike[str]) -> Path:
    """A user's path, with `~` as the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111, as Path's own refuses "~draft.h5"


def absolute(path: str | os.PathLike[str]) -> Path:
    """A user's path, made safe from a later change of the working folder."""
    return expanded(path).absolute()


def as_given(path: Path, given: str | os.PathLike[str]) -> Path:
    """A path as the user wrote it, for as long as that leads to the same place."""
    with suppress(OSError):  # the working folder may be gone
        if absolute(given) == path:
            return expanded(given)
    return path


def sync_to_disk(descriptor: int, path: Path) -> None:
    """Push a file to the disk, on a drive that can."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        _warn_of_no_sync(absolute(path).parent)


@cache  # once is enough
def _warn_of_no_sync(folder: Path) -> None:
    logging.getLogger(__name__).warning(
        "The drive that holds %s cannot be told to save at once (it has no fsync), so a power cut "
        "may lose more than the last few seconds. A local disk is safer.",
        folder,
    )


def _beside(path: Path, suffix: str) -> Path:
    real = path.resolve()
    return real.with_name(f".{real.name}.{suffix}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other writers out. The lock is on a marker: on the file, it would bar readers too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    marker = _beside(path, "lock")
    while (descriptor := _claim(marker, path)) is None:
        pass
    try:
        _beside(path, "part").unlink(missing_ok=True)  # left by a kill
        yield
    finally:
        _release(descriptor, marker)


def _claim(marker: Path, path: Path) -> int | None:
    """The locked marker, or None if its last holder removed it while we were opening it."""
    try:
        descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise OSError(f"cannot write {path} ({error.strerror}); choose another folder") from error
    try:
        _lock(descriptor)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            os.close(descriptor)
            raise FileExistsError(
                f"another run is writing {path}; let it finish, or choose another name"
            ) from None
        logging.getLogger(__name__).warning(
            "This drive has no locks, so nothing keeps a second writer from %s.", path
        )
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), marker.stat()):
            return descriptor
    os.close(descriptor)
    return None


@contextmanager
def drafted(path: Path, replace: bool = False) -> Iterator[Path]:
    """A path to write to, which gets its real name on success. The caller holds the lock."""
    if os.path.lexists(path) and not (replace and path.is_file()):
        raise FileExistsError(f"{path} exists and was left as it is; choose another name")
    draft = _beside(path, "part")
    try:
        yield draft
        with draft.open("r+b") as written:
            sync_to_disk(written.fileno(), path)
        if replace:
            draft.replace(path.resolve())
        else:
            _publish(draft, path)
    except OSError as error:
        if error.errno and not error.filename:  # as from a full disk
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # the new name must outlast a power cut; Windows opens no folders
        folder = os.open(draft.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _publish(draft: Path, path: Path) -> None:
    """Name the file in a way that cannot replace another."""
    try:
        os.link(draft, path)
    except OSError:
        if os.path.lexists(path):
            raise
        draft.rename(path)  # FAT and some network drives have no links


def write_bytes(path: Path, content: bytes) -> None:
    """Write or replace a file."""
    path = expanded(path)
    with locked(path), drafted(path, replace=True) as draft:
        draft.write_bytes(content)


def write_csv(path: str | os.PathLike[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write or replace a table whose text stays text in a spreadsheet. None and NaN are blank."""
    rows = list(rows)
    names = list({name: None for row in rows for name in row})
    with locked(path := expanded(path)), drafted(path, replace=True) as draft:
        write_columns(draft, {name: [row.get(name) for row in rows] for name in names})


def write_columns(path: Path, columns: Mapping[str, Sequence[Any] | NDArray[Any]]) -> None:
    """Write a CSV file at exactly this path; the caller sees to drafts and locks."""
    texts = [c for c in columns.values() if not isinstance(c, np.ndarray) or c.dtype.kind in "UO"]
    # Excel needs a byte-order mark to read UTF-8, but many scripts trip over one.
    plain = all(str(cell).isascii() for cell in chain(columns, *texts))
    with path.open("w", -1, "ascii" if plain else "utf-8-sig", "replace", newline="") as file:
        rows = chain([columns], zip_longest(*columns.values()))
        csv.writer(file).writerows(map(spreadsheet_cell, row) for row in rows)


def spreadsheet_cell(value: Any) -> Any:
    """A value for a CSV file: NaN is blank, and text cannot be taken for a formula."""
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, int | np.integer):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
