"""A pattern's book: the file that the loop fills, and what it takes to go on with one."""

import logging
import time

import numpy as np

from ....data import Pattern
from ....data.pattern.layout import PatternRow
from ....data.pattern.writer import PatternWriter
from ....data.units import to_watts
from ....drivers import Measurement, Rig
from ....estimators.geometry import squares
from ...measure.book import STATUS_CODES, Book, Step, require_resumable
from .plan import PatternPlan, corners
from .position import require_same_position


class PatternBook(Book[PatternRow]):
    """The pattern file being written."""

    writer: PatternWriter

    def __init__(self, plan: PatternPlan, writer: PatternWriter, resumed: bool) -> None:
        super().__init__(found := writer.found, resumed)
        self._plan, self.writer, self.count = plan, writer, writer.count
        if resumed:
            require_resumable(found, plan.axes.header)
            _require_same_plan(found, plan)
        if plan.references and not writer.keeps_references:
            logging.getLogger(__name__).warning(
                "%s was begun without pattern.reference_every, so it gets no reference looks.",
                found.path,
            )
        limits = plan.wanted.limits.model_dump(mode="json", exclude_none=True)
        if limits != found.limits:
            writer.record("limits", limits=limits)

    def append(self, step: Step, taken: Measurement) -> PatternRow:
        self.writer.append(row := _row(taken))
        self.count += 1
        return row

    def append_reference(self, step: Step, taken: Measurement) -> None:
        self.writer.append_reference(_row(taken))

    def confirm_position(self, rig: Rig, simulated: bool) -> None:
        rig.check_reach(corners(self._plan.axes.angles_deg))
        if self.count and not simulated:  # a simulated table starts afresh, with no count to lose
            require_same_position(rig, self._plan, self.writer.path)


def _row(taken: Measurement) -> PatternRow:
    assert taken.direction_deg is not None
    power = taken.power_watts if taken.s21 is None else to_watts(0) * squares(taken.s21)
    status = STATUS_CODES[taken.status]
    return PatternRow(time.time(), status, taken.direction_deg, power, taken.s21)


def _require_same_plan(found: Pattern, plan: PatternPlan) -> None:
    if bool(found.axes.probes) != bool(plan.axes.probes):
        how = "with" if found.axes.probes else "without"
        raise ValueError(f"cannot resume {found.path} in this way: it was begun {how} --elements")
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
