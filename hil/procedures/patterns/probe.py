"""Which polarisation the range's own antenna takes: by a roll axis, a second port, or by hand."""

import sys
from operator import methodcaller

from ....drivers import InstrumentError, Rig
from ....drivers.process.stops import at_once
from ...bench.file import Bench

CROSS_DEG = 90.0  # of roll


def require_means(bench: Bench, method: str | None) -> None:
    """Refuse a way to the cross polarisation that this bench lacks. Needs no hardware."""
    if table := bench.positioner:
        table.check_reach((None, None, roll) for roll in (0, CROSS_DEG * (method == "roll")))
    if method == "port" and not bench.meter.has_second_port:
        raise ValueError(
            'pattern.cross_polar = "port" needs a network analyser with meter.cross_port, or a '
            "meter of your own with select_port(cross)"
        )


class RangeProbe:
    """Keeps track of the polarisation. Where a person turns it, that is unknown after a stop."""

    def __init__(self, bench: Bench, method: str | None, rig: Rig, simulated: bool) -> None:
        self._method, self._rig, self._simulated = method, rig, simulated
        self.cross_roll_deg = CROSS_DEG * (method == "roll")
        self._has_roll = bool(bench.positioner and bench.positioner.roll_limits_deg)
        self.is_cross: bool | None = None if method == "port" else False

    def pose(self, cross: bool) -> dict[str, float]:
        """Select the port or have the probe turned, and give what a move must add for the roll."""
        if self._method == "port" and cross != self.is_cross:
            self._rig.call("meter", methodcaller("select_port", cross))
        elif self._method == "prompt" and cross != self.is_cross and not self._simulated:
            with self._rig.rf_off(), at_once():  # a stop does not wait for the answer
                ask(f"Turn the probe to the {'cross-polar' if cross else 'co-polar'} position.")
        self.is_cross = cross
        return {"roll_deg": self.cross_roll_deg * cross} if self._has_roll else {}


def ask(request: str) -> None:
    """On standard error, and wait for Enter."""
    sys.stderr.write(f"\n{request} Then press Enter.\n")
    sys.stderr.flush()
    if not (sys.stdin and sys.stdin.readline()):
        raise InstrumentError(f"somebody must do this, so run it from a terminal: {request}")
