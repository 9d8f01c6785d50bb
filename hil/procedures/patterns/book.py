"""A pattern's book: the file that the loop fills, and what it takes to go on with one."""

import logging
import time
from collections import deque
from functools import cached_property

import numpy as np

from ....data import Pattern
from ....data.pattern.layout import DIPS, RANGE, REFERENCE, PatternRow
from ....data.pattern.writer import PatternWriter
from ....data.units import to_watts
from ....drivers import Measurement, Rig
from ....estimators.geometry import POWER_DB_PER_NEPER, squares
from ...analysis.patterns.dips import doubtful_dips
from ...analysis.patterns.result import analyse_pattern
from ...bench.range_file import Absolute
from ...measure.book import STATUS_CODES, Book, Step, require_resumable
from .plan import PatternPlan, corners
from .position import require_same_position
from .probe import RangeProbe

SPARE_REFERENCES = 32  # each resuming begins with one; past that, the newest gives way


class PatternBook(Book[PatternRow]):
    """The pattern file being written."""

    writer: PatternWriter
    probe: RangeProbe  # once the bench is connected

    def __init__(self, plan: PatternPlan, writer: PatternWriter, resumed: bool) -> None:
        super().__init__(found := writer.found, resumed)
        self._plan, self.writer, self.count = plan, writer, found.looks
        if resumed:
            require_resumable(found, plan.axes.header)
            _require_same_plan(found, plan)
        if plan.wanted.reference_every and not writer.keeps(REFERENCE):
            logging.getLogger(__name__).warning(
                "%s was begun without pattern.reference_every, so it gets no reference looks.",
                found.path,
            )
        if (limits := plan.wanted.limits.as_given) != found.limits:
            writer.record("limits", limits=limits)
        if plan.beams.warnings and not resumed:
            writer.record("beams", warnings=plan.beams.warnings)
        self._keep_range(plan.absolute, found)

    def _keep_range(self, scale: Absolute | None, found: Pattern) -> None:
        """The bench file's range takes the place of the file's, so it can be calibrated later."""
        if scale and not self.writer.keeps(RANGE):
            raise ValueError(f"{found.path} has no room for a range, as an older version began it")
        if scale or found.latest("range").get("method"):
            unknown = np.full((3, found.axes.shape[2]), np.nan)
            self.writer.set_range(scale.offsets_db if scale else unknown)
            facts = scale.facts if scale else {"method": None}
            if any(found.latest("range").get(key) != value for key, value in facts.items()):
                self.writer.record("range", **facts)

    def append(self, step: Step, taken: Measurement) -> PatternRow:
        row = _row(taken)
        if self.has_all_looks:
            sizes = np.sqrt(np.fmax(taken.readings_watts, 0))  # half the noise is in the amplitude
            self.writer.append_dip(self.dips.popleft(), row, 2 * float(np.var(sizes, ddof=1)))
        else:
            self.writer.append(row, step.cross)
            self.count += 1
        return row

    @property
    def has_all_looks(self) -> bool:
        """Whether only dips and the last reference look can still be to come."""
        return self.count == self._plan.axes.looks

    @cached_property
    def dips(self) -> deque[int]:
        """Once the file has all its looks, the rows that are still to be read again."""
        if not (self.writer.keeps(DIPS) and self._plan.rereads_dips):
            return deque()
        return deque(doubtful_dips(analyse_pattern(self.writer.path, elements=False)))

    def append_reference(self, step: Step, taken: Measurement) -> None:
        each = taken.readings_watts
        error = np.std(each, ddof=1) / np.sqrt(len(each)) / (taken.power_watts or np.nan)
        self.writer.append_reference(_row(taken), POWER_DB_PER_NEPER * np.nan_to_num(error))

    def confirm_position(self, rig: Rig, simulated: bool) -> None:
        rig.check_reach(corners(self._plan.axes.angles_deg))
        probe = self.probe = RangeProbe(
            self._plan.bench, self._plan.wanted.cross_polar, rig, simulated
        )
        if self.writer.count == self._plan.axes.rows:
            probe.is_cross = None
        if pose := probe.pose(cross=False):  # the file's co-polar readings vouch for the position
            rig.check_reach([(None, None, pose["roll_deg"] + probe.cross_roll_deg)])
        if self.count and not simulated:  # a simulated table starts afresh, with no count to lose
            require_same_position(rig, self._plan, self.writer.path, pose)


def _row(taken: Measurement) -> PatternRow:
    assert taken.direction_deg is not None
    power = taken.power_watts if taken.s21 is None else to_watts(0) * squares(taken.s21)
    status = STATUS_CODES[taken.status]
    return PatternRow(time.time(), status, taken.direction_deg, power, taken.s21)


def _require_same_plan(found: Pattern, plan: PatternPlan) -> None:
    if bool(found.axes.probes) != bool(plan.axes.probes):
        how = "with" if found.axes.probes else "without"
        raise ValueError(f"cannot resume {found.path} in this way: it was begun {how} --elements")
    if found.axes.has_cross != plan.axes.has_cross:
        how = "with" if found.axes.has_cross else "without"
        raise ValueError(f"cannot resume {found.path}: it was begun {how} pattern.cross_polar")
    before, now = found.axes.columns(), plan.axes.columns()
    for what, names in (
        ("angles", ("azimuth_deg", "elevation_deg")),
        ("beams", ("phase_states", "gain_states", "beam_azimuth_deg", "beam_elevation_deg")),
    ):
        if not all(np.array_equal(before[name], now[name], equal_nan=True) for name in names):
            raise ValueError(
                f"cannot resume {found.path}, as the pattern's {what} have changed. "
                "Undo that, or start a new file."
            )
