"""What an imported log may hold beside its looks: the user's codebook, and many scenes.

Each is a group of plain datasets, written once.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from . import hdf5
from .creation import check_space, open_draft
from .layout import LOOKS, MAX_LOG_BYTES, Header, Status

SAME_WEIGHT_DECIMALS = 6  # finer than any phase step, and coarser than rounding errors

Real = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class NamedBeams:
    """The beams that the user's array can form, under the user's numbers or names."""

    names: NDArray[np.str_]
    """The (B,) numbers or names, as text."""
    weights: NDArray[np.complex128]
    """The (B, N) complex weights."""
    directions_deg: Real
    """The (B, 2) azimuths and elevations, with NaN where they were not given."""

    @cached_property
    def rows(self) -> dict[bytes, int]:
        """The first row that has each of `beam_keys`."""
        return {key: row for row, key in reversed(list(enumerate(beam_keys(self.weights))))}

    def looks(
        self, header: Header, beams: NDArray[Any], watts: Real, status: NDArray[np.int8]
    ) -> np.recarray[Any, np.dtype[Any]]:
        """Rows for a log's table of looks. `beams` has each reading's row in this codebook."""
        rows = np.zeros(len(beams), LOOKS.dtype(header)).view(np.recarray)
        rows.time, rows.phase_states = np.nan, -1
        rows.power, rows.status, rows.readings = watts, status, watts[:, None]
        rows.weights = self.weights[beams]
        rows.azimuth_deg, rows.elevation_deg = self.directions_deg[beams].T
        return rows


@dataclass(frozen=True, eq=False)
class Scenes:
    """Readings of one codebook in many scenes. A scene may lack beams, or repeat them."""

    names: NDArray[np.str_]  # (S,)
    directions_deg: Real  # (S, 2) azimuth and elevation of the source; NaN where not known
    scene: NDArray[np.int32]  # (R,) each reading's row in `names`, in rising order
    beam: NDArray[np.int32]  # (R,) its row in the codebook
    power: Real  # (R,) watts; NaN unless the status is 0
    status: NDArray[np.int8]  # (R,)

    def readings_of(self, scene: int) -> slice:
        """Where one scene's readings are."""
        return slice(self._starts[scene], self._starts[scene + 1])

    @cached_property
    def _starts(self) -> list[int]:
        return list(np.searchsorted(self.scene, np.arange(len(self.names) + 1)))

    def matrices(self, beams: int) -> tuple[Real, NDArray[np.bool_]]:
        """(S, B) mean powers, NaN where there is none; and which of those were below the floor."""
        shape, good = (len(self.names), beams), self.status == Status.GOOD
        size, cell = shape[0] * beams, self.scene.astype(np.int64) * beams + self.beam
        with np.errstate(invalid="ignore"):
            sums = np.bincount(cell[good], self.power[good], size)
            power = sums / np.bincount(cell[good], minlength=size)
        weak = np.bincount(cell[self.status == Status.BELOW_FLOOR], minlength=size) > 0
        return power.reshape(shape), (weak & np.isnan(power)).reshape(shape)


Part = TypeVar("Part", NamedBeams, Scenes)
_GROUPS = {NamedBeams: "codebook", Scenes: "scenes"}  # their names in the file


def beam_keys(weights: NDArray[np.complex128]) -> list[bytes]:
    """Equal for looks that are the same beam."""
    return [row.tobytes() for row in weights.round(SAME_WEIGHT_DECIMALS) + 0]  # + 0 mends -0


def read_scenes(path: Path) -> tuple[NamedBeams, Scenes]:
    """The codebook and the readings of a log of many scenes."""
    with hdf5.open_file(path) as file:
        codebook, scenes = read_part(file, NamedBeams), read_part(file, Scenes)
    if codebook is None or scenes is None:
        raise ValueError(f"{path} has lost its scenes; import the file again")
    return codebook, scenes


def read_part(file: h5py.File, kind: type[Part]) -> Part | None:
    """An open log's codebook or its scenes, if it has them."""
    name = _GROUPS[kind]
    if not file.id.links.exists(name.encode()):
        return None
    group = hdf5.open_group(file.id, name)
    stored = {key: h5py.Dataset(hdf5.open_dataset(group, key)) for key in kind.__dataclass_fields__}
    if any(each.dtype.hasobject or each.nbytes > MAX_LOG_BYTES for each in stored.values()):
        raise ValueError(f"its group /{name} is damaged; import the file again")
    arrays: dict[str, Any] = {key: dataset[()] for key, dataset in stored.items()}
    if _checksum(arrays) != hdf5.read_attribute(h5py.Group(group), "crc32"):
        raise ValueError(f"its group /{name} fails its checksum; import the file again")
    arrays["names"] = np.char.decode(arrays["names"], "utf-8")
    return kind(**arrays)


def add_part(path: Path, part: NamedBeams | Scenes) -> None:
    """Add a codebook or scenes to the draft of a log."""
    arrays = {key: getattr(part, key) for key in part.__dataclass_fields__}
    arrays["names"] = np.char.encode(part.names, "utf-8", "replace")
    check_space(path.parent, sum(array.nbytes for array in arrays.values()))
    with open_draft(path, "r+", path) as file:
        group = file.create_group(_GROUPS[type(part)])
        group.update(arrays)
        group.attrs["crc32"] = _checksum(arrays)


def _checksum(arrays: Mapping[str, NDArray[Any]]) -> int:
    checksum = 0
    for array in arrays.values():
        checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return checksum
