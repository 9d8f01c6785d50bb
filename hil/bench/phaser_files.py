"""The files that the Phaser kit's own scripts save, as a calibration."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...data.exchange.pickles import read_numbers
from ...drivers.arrays.phaser import BAND_HZ, ELEMENTS, PhaserSettings
from ...estimators.geometry import Real
from .calibration_band import CalibrationBand
from .calibration_file import FORMAT_VERSION, CalibratedArray, Calibration
from .file import Bench

PHASES, GAINS, RECEIVERS = "phase_cal_val.pkl", "gain_cal_val.pkl", "channel_cal_val.pkl"
FREQUENCY = "hb100_freq_val.pkl"
RECEIVER_OF_ELEMENT = [1] * 4 + [0] * 4


def kit_calibration(bench: Bench, path: Path) -> Calibration:
    """From the files in this folder, or beside this one of them. A missing one corrects nothing."""
    array, names = bench.array, (PHASES, GAINS, RECEIVERS, FREQUENCY)
    if not isinstance(array, PhaserSettings):
        raise ValueError(
            f'{path} is not a file from `beambench calibrate`. Only array.driver = "phaser" takes '
            "a folder or a pickle"
        )
    folder = path if path.is_dir() else path.parent
    present = [name for name in names if (folder / name).is_file()]
    if not (set(present) - {FREQUENCY} if path.is_dir() else path.name in present):
        raise ValueError(f"{path} must be, or hold, one of the kit's {', '.join(names[:3])}")

    def numbers(name: str, default: ArrayLike, low: float, high: float) -> Real:
        found = read_numbers(folder / name, np.size(default)) if name in present else default
        if np.min(found) < low or np.max(found) > high:
            raise ValueError(f"the numbers in {folder / name} must lie from {low:g} to {high:g}")
        return np.array(found, float, ndmin=1)

    # The files hold corrections, so each element's own gain is their inverse. The kit drops the
    # fraction of a receiver's dB, and its elements' factors make up for that.
    receivers_db = np.floor(numbers(RECEIVERS, [0, 0], -60, 60))[RECEIVER_OF_ELEMENT]
    factors = numbers(GAINS, [1] * ELEMENTS, 1e-6, 2) * 10 ** (receivers_db / 20)
    phases = array.phase_sign * np.radians(numbers(PHASES, [0] * ELEMENTS, -3600, 3600))
    # The files count the elements as the board does, whichever way round the bench file does.
    as_printed = np.argsort(PhaserSettings.model_fields["wiring"].default)[array.channels]
    gains = (np.exp(-1j * phases) / factors)[as_printed]
    frequency_hz = float(numbers(FREQUENCY, bench.frequency_hz, *BAND_HZ)[0])
    positions = array.positions(frequency_hz)
    band = CalibrationBand.holding(frequency_hz, positions, gains, 0.0)
    made_on = CalibratedArray(
        driver=array.driver, wiring=tuple(array.channels.tolist()), phase_sign=array.phase_sign
    )
    unknown = {"identity": "", "simulated": False, "azimuth_deg": 0, "elevation_deg": 0, "looks": 0}
    facts = {"format_version": FORMAT_VERSION, "created": "by the kit's scripts", "logs": present}
    return Calibration.model_validate(
        dict(band) | unknown | facts | {"positions": positions.tolist(), "array": made_on}
    )
