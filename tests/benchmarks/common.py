"""Third-party data and tables that the benchmarks share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beambench.drivers.sim.channels import Rays, nyc, single_path
from beambench.estimators import beam_power

ROOM_FILES = {"28 GHz rooms": "paths_28ghz_indoor", "60 GHz room": "paths_60ghz_lecture_room"}
CHANNELS = {"single path": single_path, "NYC": nyc}


def room_channel(folder, name):
    """A function that draws a ray-traced link's rays, as `nyc` draws its own."""
    with np.load(Path(folder) / f"{ROOM_FILES[name]}.npz") as file:
        gain_db, azimuth, elevation = file["gain_db"], file["azimuth_deg"], file["elevation_deg"]

    def draw(rng):
        link = rng.integers(len(gain_db))
        found = np.isfinite(gain_db[link])
        power = 10 ** ((gain_db[link, found] - gain_db[link, found].max()).astype(float) / 10)
        facing = azimuth[link, found] + rng.uniform(-180, 180)
        return Rays(facing, elevation[link, found], power / power.sum(), np.arange(found.sum()))

    return draw


@dataclass(frozen=True)
class Captures:
    """UCLA's 60 GHz scenes. Weights have unit norm; a missing power is NaN."""

    positions: np.ndarray
    random_weights: np.ndarray  # (36, N)
    random_watts: np.ndarray  # (scenes, 36)
    pencil_weights: np.ndarray  # (64, N)
    pencil_dbm: np.ndarray  # (scenes, 64)
    capture: np.ndarray  # (scenes,)

    def pick(self, covariance):
        """The pencil beam that a covariance rates highest."""
        return beam_power(covariance, self.pencil_weights).argmax()

    def missed(self, scene, pencil):
        """Whether that pencil beam measured over 3 dB under the best."""
        return not self.pencil_dbm[scene, pencil] >= np.nanmax(self.pencil_dbm[scene]) - 3


def load_ucla(folder, name):
    """`name` is "los" or "multipath"."""
    with np.load(Path(folder) / f"ucla_60ghz_{name}.npz") as file:
        weights = file["weights"].astype(complex) / np.sqrt(file["weights"].shape[1])
        dbm = file["power_db"].astype(float)
        random, pencil = file["beam_kind"] == "random", file["beam_kind"] == "pencil"
        watts = 1e-3 * 10 ** (dbm[:, random] / 10)
        return Captures(
            file["positions"],
            weights[random],
            watts,
            weights[pencil],
            dbm[:, pencil],
            file["capture"],
        )


def mean_and_error(values, digits=2):
    """The mean ± its standard error."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def means_at(marks, losses):
    """One cell with the mean loss at each number of looks. `losses` has a row for each mark."""
    return "; ".join(f"{mean_and_error(row)} at {k}" for k, row in zip(marks, losses, strict=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
