"""A note on disk of where a table was left, for controllers that only count their steps."""

import json
import os
import re
import time
from pathlib import Path
from typing import NamedTuple

from ..errors import UnsafeError


class LastPosition(NamedTuple):
    """Angles are on the positioner's own scale, one for each axis."""

    origin: list[float]  # where the table is when the controller's count is zero
    rest: list[float] | None  # where it stands; None from the start of a move to its end
    process: int
    time: float


class PositionFile:
    """Keeps the last note in memory and, if it has a path, on disk."""

    def __init__(self, path: Path | None, axes: int) -> None:
        self.path, self._axes = path, axes
        self._last: LastPosition | None = None

    def read(self) -> LastPosition | None:
        """The last note, or None. One that cannot be read says that the position is unknown."""
        if self._last or not (self.path and self.path.exists()):
            return self._last
        try:
            origin, rest, process, written = LastPosition(**json.loads(self.path.read_bytes()))
            rest = rest and self._angles(rest)
            return LastPosition(self._angles(origin), rest, int(process), float(written))
        except (OSError, ValueError, TypeError):
            return LastPosition([0.0] * self._axes, None, 0, 0.0)

    def write(self, origin: list[float], rest: list[float] | None) -> None:
        """Replace the note in one step, so that a kill leaves the old one or the new one."""
        self._last = LastPosition(origin, rest, os.getpid(), time.time())
        if not self.path:
            return
        draft = self.path.with_name(f"{self.path.name}.new")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as file:
                json.dump(self._last._asdict(), file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            raise UnsafeError(
                f"cannot note the table's position in {self.path} ({error}); set position_file"
            ) from error

    def _angles(self, stored: list[float]) -> list[float]:
        return [float(angle) for angle in (*stored, 0.0)][: self._axes]


def usual_path(resource: str) -> Path:
    """One file for each port, in the user's home folder."""
    name = os.path.realpath(resource) if resource.startswith("/") else resource.upper()
    if name.startswith("/dev/pts/") and Path(name).exists():
        name += f" {Path(name).stat().st_ctime_ns}"  # a pseudo-terminal's name is soon used again
    return Path.home() / ".beambench" / f"position-{re.sub(r'[^A-Za-z0-9]+', '-', name)}.json"
