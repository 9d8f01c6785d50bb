"""A file that is being written in place, and its care while other programs meddle with it."""

import itertools
import logging
import marshal
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from io import FileIO
from pathlib import Path
from typing import Self

from ..saving import absolute, discard, drafted, locked, patiently, sync_to_disk

Piece = tuple[bytes, int]  # some bytes, and their offset in the file

VIEWER_PATIENCE_S = 600.0  # long enough for somebody to see the message and close the viewer
MAX_SPARE_BYTES = 2**30  # a larger file would crowd the temporary folder, and gets no spare copy
_BLOCK_BYTES = 2**20  # copied at once, which bounds the memory
_BLOCKS_AT_ONCE = 256  # for the spare copy; row by row, tests/benchmarks/overhead.py notices it
_FIRST_BYTES = 4096  # they hold the time of creation, so they tell one file from another

_logger = logging.getLogger(__name__)


def _seek_and_write(descriptor: int, data: bytes, offset: int) -> int:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)


def _seek_and_read(descriptor: int, size: int, offset: int) -> bytes:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.read(descriptor, size)


_pwrite = getattr(os, "pwrite", _seek_and_write)  # Windows has neither
_pread = getattr(os, "pread", _seek_and_read)


def _open_to_write(path: Path) -> FileIO:
    return patiently(partial(FileIO, path, "r+"), path)


class OpenFile:
    """An existing file, open for writing at any offset."""

    def __init__(self, path: Path, file: FileIO | None = None) -> None:
        self.path = absolute(path)
        self.news: list[str] = []  # what has happened to the file, for its journal
        self._held = ExitStack()
        self._file = file or self._held.enter_context(_open_to_write(self.path))
        self._opened = os.fstat(self._file.fileno())
        self.size = self._opened.st_size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def closed(self) -> bool:
        """Whether the file has been closed or removed."""
        return self._file.closed

    def close(self) -> None:
        """Close the file, and release what was held for it."""
        self._held.close()

    def write(self, blocks: list[bytes], offsets: list[int]) -> None:
        """Put each block at its offset, whole and in order."""
        descriptor = self._file.fileno()
        for data, offset in zip(blocks, offsets, strict=True):
            while True:
                try:
                    written = _pwrite(descriptor, data, offset)
                except PermissionError:  # on Windows, a viewer's lock on the file bars our writes
                    _logger.warning("Close the program that holds %s.", self.path)
                    again = partial(_pwrite, descriptor, data, offset)
                    written = patiently(again, self.path, VIEWER_PATIENCE_S)
                if written == len(data):
                    break
                data, offset = data[written:], offset + written

    def sync(self) -> None:
        """Push everything to the disk, against a power cut."""
        sync_to_disk(self._file.fileno(), self.path)

    def remove(self) -> None:
        """Close and delete the file, unless its name has passed to another."""
        ours = self._is_at(self.path)
        self.close()
        if ours:
            discard(self.path)

    def _is_at(self, path: Path) -> bool:
        try:
            return os.path.samestat(self._opened, path.stat())
        except OSError:
            return False


class GuardedFile(OpenFile):
    """A file that loses nothing when another program moves, deletes or overwrites it.

    Writes would succeed all the same, so it is checked: its contents before each write, and its
    name at each sync. A moved file is followed. Any other is made again, under a free name.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._name_is_telling = self._is_at(self.path)  # some network drives renumber their files
        self._landmark = self._file.read(_FIRST_BYTES), 0  # the newest bytes known to be there
        self._spare: _SpareCopy | None = None
        if self.size <= MAX_SPARE_BYTES:
            with suppress(OSError):
                self._spare = _SpareCopy(self._file)
        self._held.callback(self._drop_spare)

    def write(self, blocks: list[bytes], offsets: list[int]) -> None:
        """Put each block at its offset, but never into what another program has put here."""
        if self._is_overwritten():
            self._rebuild()
        super().write(blocks, offsets)
        newest = -2 if len(blocks) > 1 else 0  # a row's checksum: the last is only the counter
        self._landmark = blocks[newest], offsets[newest]
        if self._spare:
            try:
                self._spare.add(blocks, offsets)
            except OSError:  # a full temporary folder must not end the run
                self._drop_spare()

    def sync(self) -> None:
        """See that `path` leads to what was written, and push that to the disk."""
        if self._is_overwritten() or os.fstat(self._file.fileno()).st_size < self.size:
            self._rebuild()
        elif self._name_is_telling and not self._is_at(self.path):
            if (moved := _current_name(self._file.fileno())) and self._is_at(moved):
                with suppress(OSError):
                    self._held.enter_context(locked(moved))
                self._go_on_in(moved, "moved")
            else:
                self._save_again(_contents(self._file), "deleted, moved or replaced")
        super().sync()

    def _is_overwritten(self) -> bool:
        data, offset = self._landmark
        try:
            return _pread(self._file.fileno(), len(data), offset) != data
        except PermissionError:  # barred by a viewer, which writes nothing
            return False
        except OSError:  # as when another computer deletes it from a network drive
            return True

    def _rebuild(self) -> None:
        if not self._spare:
            raise OSError(f"another program overwrote {self.path} during the run")
        self._save_again(self._spare.history(), "overwritten")

    def _save_again(self, history: Iterable[Piece], what_happened: str) -> None:
        path = self.path  # we hold its lock already
        if os.path.lexists(path):
            self._held.enter_context(locked(path := _free_name(path)))
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path) as draft, draft.open("xb") as copy:
            for data, offset in history:
                copy.seek(offset)
                copy.write(data)
        self._file.close()
        self._file = self._held.enter_context(_open_to_write(path))
        self._opened = os.fstat(self._file.fileno())
        self._go_on_in(path, what_happened)

    def _go_on_in(self, path: Path, what_happened: str) -> None:
        self.news.append(
            f"{self.path} was {what_happened} by another program during the run. Nothing was "
            f"lost: every reading is in {path}."
        )
        _logger.warning(self.news[-1])
        self.path = path

    def _drop_spare(self) -> None:
        if self._spare:
            self._spare.close()
        self._spare = None


class _SpareCopy:
    """A file as it was opened, and every write since, in a temporary file that has no name."""

    def __init__(self, original: FileIO) -> None:
        self._store = tempfile.TemporaryFile(buffering=_BLOCK_BYTES)  # noqa: SIM115
        self._blocks: list[bytes] = []  # the newest, which are not yet stored
        self._offsets: list[int] = []
        try:
            for data, offset in _contents(original):
                self.add([data], [offset])
                self._store_held()
        except OSError:
            self.close()
            raise

    def add(self, blocks: list[bytes], offsets: list[int]) -> None:
        self._blocks += blocks
        self._offsets += offsets
        if len(self._blocks) > _BLOCKS_AT_ONCE:
            self._store_held()

    def history(self) -> Iterator[Piece]:
        self._store.seek(0)
        with suppress(EOFError):
            while True:
                yield from zip(*marshal.load(self._store), strict=True)
        yield from zip(self._blocks, self._offsets, strict=True)

    def _store_held(self) -> None:
        # Version 2 looks for no repeated objects, and so takes half the time.
        self._store.write(marshal.dumps((self._blocks, self._offsets), 2))
        self._blocks, self._offsets = [], []

    def close(self) -> None:
        with suppress(OSError):
            self._store.close()


def _contents(file: FileIO) -> Iterator[Piece]:
    offset = 0
    while block := _pread(file.fileno(), _BLOCK_BYTES, offset):
        yield block, offset
        offset += len(block)


def _free_name(path: Path) -> Path:
    tags = itertools.chain(["recovered"], (f"recovered-{n}" for n in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{tag}{path.suffix}") for tag in tags)
    return next(name for name in names if not os.path.lexists(name))


def _current_name(descriptor: int) -> Path | None:
    """Where an open file is now, if the system says. Windows lets nobody move one."""
    with suppress(OSError):
        if sys.platform == "darwin":
            import fcntl

            name = fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024))
            return Path(os.fsdecode(name.partition(b"\0")[0]))
        return Path(f"/proc/self/fd/{descriptor}").readlink()
    return None
