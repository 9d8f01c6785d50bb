"""Before a resumed pattern goes on: is the table really where its positioner says?

A controller that lost its count, or a table that was turned by hand, gives no sign of it. The
file's readings do, so some of its looks are read again.
"""

from itertools import islice
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from ....data import Status, read_pattern
from ....data.units import to_dbm
from ....drivers import Rig
from ....estimators.geometry import Real
from ...wording import direction
from .plan import PatternPlan

# Looser values miss a smaller slip, and tighter ones refuse a sound bench. The trials in
# tests/hil/procedures/test_position.py would notice either.
LOOKS, REPEATS = 3, 12  # that are read again at an angle; the repeats show noise and fading
SCATTERS = 5.0  # standard deviations; with 12 repeats, noise passes that once in 2,000 looks
DRIFT = 10 ** (1.5 / 20) - 1  # of the amplitude: a bench may drift by 1.5 dB while it stands
NULL = 0.03  # of the strongest amplitude: readings 30 dB down do not repeat
NEIGHBOURS = 4  # angles from which a look's slope is taken: those around a point of a grid
NEARBY = 8  # angles among which a more telling one is sought, so that the move is short
UNMEASURED = 3.0  # times the amplitude that the slope predicts: the most that one step can bring
TRIAL_MOVES = 6  # that may show a doubted table to be where it says


class _Rereading(NamedTuple):
    """The most telling looks of one angle, as amplitudes."""

    angle: int
    beams: NDArray[np.int64]
    stored: Real
    now: Real
    allowed: Real  # the difference that noise, fading and drift explain
    slopes: Real  # per degree

    def agrees(self, within_deg: float) -> bool:
        """Whether the table can be so near to that angle."""
        allowed = self.allowed + self.slopes * within_deg
        return not (np.abs(self.now - self.stored) > allowed).any()


def require_same_position(rig: Rig, plan: PatternPlan, path: Path, roll: dict[str, float]) -> None:
    """Refuse to go on with the file unless the bench reads as it did. Writes nothing."""
    if roll:
        rig.move(None, None, **roll)
    if rig.direction_deg is not None:  # else somebody reads each angle from a scale
        _Check(rig, plan, path).run()


class _Check:
    def __init__(self, rig: Rig, plan: PatternPlan, path: Path) -> None:
        self._rig, self._plan, self._path, self._table = rig, plan, path, plan.positioner
        found = read_pattern(path, [plan.axes.carrier])
        power = np.where(found.status == Status.BELOW_FLOOR, 0, found.power[..., 0])
        measured = np.asarray(np.isfinite(power).any(axis=1))
        self._angles = found.axes.angles_deg[measured]
        self._amplitudes = np.sqrt(np.maximum(power[measured], 0))
        self._null = NULL * np.nan_to_num(self._amplitudes).max(initial=0)
        self._found_at = np.array(rig.direction_deg)
        self._last = len(self._angles) - 1  # the angle at which the table was left
        if found.dips is not None and len(found.dips):
            self._last = int(measured[: found.dips.row[-1] // len(found.axes.names) + 1].sum()) - 1
        elif found.cross and found.cross.count and plan.passes > 1:
            self._last = int(measured[: (found.cross.count - 1) // found.axes.beams + 1].sum()) - 1

    def run(self) -> None:
        if not self._null:  # no reading can vouch for anything, and none can be spoilt
            return
        table, last = self._table, self._last
        gaps = self._gaps(self._found_at)
        nearest = len(gaps) - 1 - int(gaps[::-1].argmin())  # the later, if two cuts cross there
        if stands_there := gaps[nearest] <= table.tolerance_deg:
            self._require_agreement(nearest)
        # A stop on the way to the next angle leaves the table within a step and a run-up.
        if gaps[last] > self._step_deg(last) + table.run_up_deg + table.tolerance_deg:
            self._require_turned(last, vouched=stands_there)
        nearby = np.argsort(gaps)[:NEARBY].tolist()
        best = max(nearby, key=lambda angle: self._telling(angle).max())
        # A peak or the noise floor reads the same over many degrees.
        dull = self._telling(nearest).max() < self._telling(best).max() / 2
        for angle in [nearest] * (not stands_there) + [best] * bool(dull):
            self._rig.move(*self._angles[angle].tolist())
            self._require_agreement(angle)

    def _require_turned(self, last: int, vouched: bool) -> None:
        """The positioner has left the last angle. Has the table, or did only its count change?"""
        step_deg, here = self._step_deg(last), self._read_again(last)
        # The table may have stopped past the last angle, where the file knows nothing.
        most = UNMEASURED * (here.stored + here.slopes * step_deg) + here.allowed
        if (here.now > most).any() or (vouched and not here.agrees(step_deg)):
            return
        at_zero = abs(self._table.axes[0].to_scale(self._found_at[0])) <= self._table.tolerance_deg
        restarted = at_zero and not vouched and here.agrees(0) and any(here.stored > here.allowed)
        if not restarted:
            # Go back over measured angles, which is safe whether the count is true or not.
            targets = self._found_at + self._angles - self._angles[last]
            unlike = np.nan_to_num(np.abs(self._amplitudes - self._amplitudes[last]))
            order = [at for at in np.argsort(-unlike.max(axis=1)).tolist() if at != last]
            for angle in islice((at for at in order if self._reaches(targets[at])), TRIAL_MOVES):
                self._rig.move(*targets[angle].tolist())
                if not self._read_again(angle).agrees(step_deg):
                    return
        self._refuse(
            f"the positioner reads {direction(*self._found_at)}, but the signal cannot be told "
            f"from that at the file's last angle, {direction(*self._angles[last])}. Its controller "
            "may have lost its count. Set its zero again; or, if the table really was turned, "
            "turn it back to that angle"
        )

    def _require_agreement(self, angle: int) -> None:
        again = self._read_again(angle)
        if again.agrees(self._table.tolerance_deg):
            return
        worst = int(np.nanargmax(np.abs(again.now - again.stored) / again.allowed))
        name, unit = self._plan.axes.names[again.beams[worst]], self._plan.axes.unit
        now, stored = (
            f"{to_dbm(each[worst] ** 2):.1f} {unit}" if each[worst] else "no signal"
            for each in (again.now, again.stored)
        )
        scaled = again._replace(stored=again.stored * again.now.sum() / (again.stored.sum() or 1))
        alike = scaled._replace(allowed=DRIFT * again.now + self._null).agrees(0)
        turned = "the table is not where the positioner says: check its zero and its coupling"
        level = "the signal's level has changed: check the source and the cables"
        cause = f"Either {turned}. Or {level}"
        if len(again.beams) > 1:
            cause = f"All beams changed alike, so {level}" if alike else f"So {turned}"
        self._refuse(
            f"at {direction(*self._angles[angle])}, {'beam ' * name.isdecimal()}{name} reads "
            f"{now}, but the file has {stored}. {cause}"
        )

    def _refuse(self, problem: str) -> NoReturn:
        raise ValueError(f"cannot resume {self._path}: {problem}. The file keeps all its readings.")

    def _read_again(self, angle: int) -> _Rereading:
        """An angle's looks, wherever the table is now."""
        read = np.flatnonzero(np.isfinite(self._amplitudes[angle]))
        beams = read[np.argsort(-self._telling(angle)[read], kind="stable")[:LOOKS]]
        repeats = np.array([[self._amplitude(beam) for _ in range(REPEATS)] for beam in beams])
        stored, now = self._amplitudes[angle, beams], repeats.mean(axis=1)
        allowed = SCATTERS * repeats.std(axis=1, ddof=1) + DRIFT * stored + self._null
        return _Rereading(angle, beams, stored, now, allowed, self._slopes(angle)[beams])

    def _amplitude(self, beam: int) -> float:
        taken = self._rig.measure(
            self._plan.settings[beam], self._plan.axes.header.readings_per_look
        )
        if taken.status.name in ("OVERLOAD", "UNREADABLE"):
            self._refuse(
                f"a look that should confirm the table's angle is marked {taken.status}; "
                "`beambench check` finds out why"
            )
        return float(np.sqrt(taken.power_watts)) if taken.power_watts > 0 else 0.0

    def _telling(self, angle: int) -> Real:
        """For each look, the change in a degree against the change that means nothing."""
        allowed = DRIFT * self._amplitudes[angle] + self._null
        return np.asarray(np.nan_to_num(self._slopes(angle) / allowed))

    def _slopes(self, angle: int) -> Real:
        """Each look's steepest change of amplitude per degree, towards a measured neighbour."""
        gaps = self._gaps(self._angles[angle])
        near = [at for at in np.argsort(gaps)[: NEIGHBOURS + 1] if gaps[at]]
        changes = np.abs(self._amplitudes[near] - self._amplitudes[angle]) / gaps[near, None]
        return np.asarray(np.nan_to_num(changes).max(axis=0, initial=0))

    def _step_deg(self, angle: int) -> float:
        gaps = np.abs(self._plan.axes.angles_deg - self._angles[angle]).max(axis=1)
        return float(gaps[gaps > 0].min())

    def _gaps(self, place: Real) -> Real:
        return np.asarray(np.abs(self._angles - place).max(axis=1))

    def _reaches(self, place: Real) -> bool:
        try:
            self._rig.check_reach([tuple(place.tolist())])
        except ValueError:
            return False
        return True
