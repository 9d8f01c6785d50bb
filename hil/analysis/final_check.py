"""The check at the end of a run: the beam, measured in turn with the strongest look."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...data import Log, Status
from ...data.log.reader import Rows
from ...estimators import Estimate
from ...estimators.geometry import POWER_DB_PER_NEPER, Complex, Real
from ..bench.ends import Beams, beams_in
from .commanded_beam import Commanded
from .quality import NOTICEABLE_DB, SIGNIFICANT, single_readings

# The array is left on the strongest look if the beam reads under it by more than both of these.
# A wrong switch costs little, so it needs less proof than a warning does.
SWITCH_ERRORS, SWITCH_DB = 2.0, 0.05
# A sound fit to few looks may predict this much too high. A lower value catches more wrong beams,
# and warns on more sound benches.
PREDICTION_DB = 1.5
SAME_LOBE = 0.5  # derived: two beams with this much in common are within half a beamwidth


def looks_to_check(log: Log, best: Beams) -> list[tuple[Beams, bool]]:
    """One round of the check: each look's beam at each end, and whether it is the best one."""
    if log.is_tracking:  # the source has moved on since the strongest look
        return [(best, True)]
    return [(beams_in(log.looks[np.nanargmax(log.looks.power)]), False), (best, True)]


@dataclass(frozen=True, eq=False)
class Measured:
    """One setting of the array, and what it read."""

    setting: Commanded
    watts: float
    error_db: float  # the standard error; NaN after a single reading

    @classmethod
    def of(cls, rows: Rows) -> Self | None:
        """A look under the meter's floor counts as no power; one that failed does not count."""
        weak = np.count_nonzero(rows.status == Status.BELOW_FLOOR) * rows.readings.shape[1]
        good = single_readings(rows[rows.status == Status.GOOD].view(np.recarray))
        readings: Real = np.append(good, np.zeros(weak))
        if not len(readings):
            return None
        mean = max(float(readings.mean()), 0.0)
        error = readings.std(ddof=1) / math.sqrt(len(readings)) if len(readings) > 1 else math.nan
        setting = Commanded(rows.weights[0], rows.phase_states[0], rows.gain_states[0])
        if isinstance(number := beams_in(rows[0])[0], int):
            setting = Commanded(setting.weights, beam_number=number)
        return cls(setting, mean, float(POWER_DB_PER_NEPER * error / mean) if mean else 0.0)

    @property
    def weights(self) -> Complex:
        return self.setting.weights

    def db_over(self, watts: float) -> float:
        """Minus infinity if it read nothing."""
        return 10 * math.log10(self.watts / watts) if self.watts > 0 else -math.inf


@dataclass(frozen=True, eq=False)
class FinalCheck:
    """What the beam and the strongest look read."""

    beam: Measured
    strongest: Measured | None

    @classmethod
    def of(cls, log: Log) -> Self | None:
        """None if the beam was not read."""
        checks = log.checks
        beam, strongest = (
            Measured.of(checks[checks.serving == flag].view(np.recarray)) for flag in (1, 0)
        )
        # Version 0.1 measured a tracker's strongest look too.
        if log.is_tracking or (strongest and not strongest.watts):
            strongest = None
        return cls(beam, strongest) if beam else None

    @property
    def gain_db(self) -> float:
        """Of the beam over the strongest look; NaN without one."""
        return self.beam.db_over(self.strongest.watts) if self.strongest else math.nan

    @property
    def gain_error_db(self) -> float:
        return math.hypot(
            self.beam.error_db, self.strongest.error_db if self.strongest else math.nan
        )

    @property
    def prefers_strongest(self) -> bool:
        """Whether the strongest look measured better than the beam."""
        return -self.gain_db > SWITCH_ERRORS * self.gain_error_db and -self.gain_db > SWITCH_DB

    def applied_to(self, found: Estimate, switched: bool) -> Estimate:
        """The estimate as the check leaves it. `switched`: the array is on the strongest look."""
        predicted = float(found.signal(self.beam.weights)) + found.noise
        under_db = -self.beam.db_over(predicted) if predicted > 0 else 0.0
        shortfalls, warnings = [], []
        if self.prefers_strongest and -self.gain_db > NOTICEABLE_DB:
            shortfalls.append(-self.gain_db)
            warnings.append(
                f"In the final check the beam read {_under(-self.gain_db)} the strongest look, so "
                + ("the array was left on that look." if switched else "the estimate is off.")
            )
        if under_db > SIGNIFICANT * self.beam.error_db + PREDICTION_DB:
            shortfalls.append(under_db)
            warnings.append(
                f"In the final check the beam read {_under(under_db)} its predicted power, so the "
                "estimate is off, or the scene has changed."
            )
        if found.loss_bound_db is not None and max(shortfalls, default=0) > found.loss_bound_db:
            found = replace(found, loss_bound_db=None)
            warnings[-1] += " That refutes the bound on the loss, so none is given."
        found = replace(found, warnings=(*warnings, *found.warnings))
        if not (switched and self.strongest):
            return found
        look = self.strongest.weights / np.linalg.norm(self.strongest.weights)
        found = replace(found, beam=look, beam_is_eigenvector=False)
        likeness = abs(np.vdot(look, self.beam.weights)) ** 2
        if found.leak:  # two beams of one bit can be unlike, and yet hear the same wave
            likeness = float(found.signal(self.strongest.weights)) / predicted
        if likeness > SAME_LOBE or found.direction is None:
            return found
        note = "No direction is given, because the final check refuted it. Calibrate the array."
        return replace(found, direction=None, direction_note=note, paths=())


def _under(size_db: float) -> str:
    return f"{size_db:.1f} dB under" if math.isfinite(size_db) else "nothing at all, far under"
