"""Files that have one writer, appear whole or not at all, and wait for other programs."""

import csv
import errno
import logging
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

Outcome = TypeVar("Outcome")

# A virus scanner or a sync client lets go of a file within this time. A spreadsheet never does.
PATIENCE_S = 5.0
_RETRY_S = 0.05

# Not `filelock`: it leaves its marker beside every file, and where a drive has no locks, a killed
# run's marker may bar the resume.
if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, marker: Path) -> None:
        with suppress(OSError):  # closing unlocks too, but Windows may delay that
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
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


class InUseError(PermissionError):
    """Another program holds a file, and does not let go."""


def patiently(action: Callable[[], Outcome], path: Path, wait_s: float | None = None) -> Outcome:
    """Open, rename or delete a file that another program may hold. `path` is the user's name."""
    deadline = time.monotonic() + (PATIENCE_S if wait_s is None else wait_s)
    while True:
        try:
            return action()
        except OSError as error:
            if not _may_be_held(error):
                raise
            if time.monotonic() >= deadline:
                raise InUseError(
                    f"{path} is open in another program, or is protected; close it and try again"
                ) from error
        time.sleep(_RETRY_S)


def _may_be_held(error: OSError) -> bool:
    """Windows only says "access denied". Linux meets such files on a Windows network drive."""
    if isinstance(error, PermissionError):
        was_open = error.filename is None  # so its permissions are not the cause
        return sys.platform == "win32" or was_open
    return error.errno == errno.EBUSY


def opened(path: Path) -> BinaryIO:
    """A user's file, open for reading."""
    return patiently(lambda: path.open("rb"), path)


def read_bytes(path: Path) -> bytes:
    """The whole of a user's file."""
    return patiently(path.read_bytes, path)


def discard(path: Path, wait_s: float | None = None) -> None:
    """Delete a file of ours, which does no harm if it has to stay."""
    with suppress(OSError):
        patiently(path.unlink, path, wait_s)


def expanded(path: str | os.PathLike[str]) -> Path:
    """A user's path, with `~` as the home folder."""
    if sys.platform == "win32" and Path(path).parts[:1] != ("~",):
        return Path(path)  # or else "~draft.h5" would be the home of a user of that name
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


@cache  # warns once for each folder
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
    if sys.platform == "win32" and (mark := re.search(r'[<>:"|?*]', path.name)):
        # With a colon, the data would go into a hidden stream of another file.
        raise OSError(f"cannot write {path}, as Windows allows no {mark[0]} in a file's name")
    path.parent.mkdir(parents=True, exist_ok=True)
    marker, draft = _beside(path, "lock"), _beside(path, "part")
    while (descriptor := _claim(marker, path)) is None:
        pass
    try:
        discard(draft)  # left by a kill
        yield
    finally:
        discard(draft, 0)  # if a scanner held it when it was published
        _release(descriptor, marker)


def _claim(marker: Path, path: Path) -> int | None:
    """The locked marker, or None if its last holder removed it while we were opening it."""
    try:  # Windows denies access while the last holder is deleting it
        descriptor = patiently(partial(os.open, marker, os.O_RDWR | os.O_CREAT, 0o666), path)
    except OSError as error:
        reason = error.strerror or os.strerror(errno.EACCES)
        raise OSError(f"cannot write {path} ({reason}); choose another folder") from error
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
    # One that is left may be a second name of a published file, so it is never written again.
    patiently(partial(draft.unlink, missing_ok=True), draft)
    try:
        yield draft
        with patiently(partial(draft.open, "r+b"), path) as written:
            sync_to_disk(written.fileno(), path)
        if replace:
            _replace(draft, path)
        else:
            _publish(draft, path)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):  # a full disk names no file
            error.filename = str(path)
        raise
    finally:
        discard(draft)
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
        patiently(partial(draft.rename, path), path)  # FAT and some network drives have no links


def _replace(draft: Path, path: Path) -> None:
    """If the old file is held, the new one stands beside it until a later one can replace it."""
    spare = path.with_name(f"{path.stem}.beambench-new{path.suffix}")
    # A campaign must not wait after each run for a spreadsheet that stays open all night.
    wait_s = _RETRY_S if os.path.lexists(spare) else None
    try:
        patiently(partial(draft.replace, path.resolve()), path, wait_s)
    except InUseError as error:
        patiently(partial(draft.replace, spare), path, wait_s)
        raise InUseError(
            f"{path} is open in another program, or is protected, so the new version is in {spare}"
        ) from error
    discard(spare, 0)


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


def require_own_table(path: Path, first_columns: Sequence[str]) -> None:
    """Refuse to replace any file but a table of the same kind, which begins with these columns."""
    if path.suffix.lower() != ".csv":
        raise ValueError(f"the table is a CSV file, so its name must end in .csv; {path} does not")
    if path.exists():
        with opened(path) as file:
            if f"{','.join(first_columns)},".encode() not in file.read(64):
                raise FileExistsError(
                    f"{path} is not such a table, and is left alone; name another file"
                )
