"""Axes that take time to move, and that turn the scene's source as they do."""

import math
import time
from random import Random

from ...positioners.base import Axis, PositionerSettings
from ..registry import instant
from ..scene import Scene


class Motor:
    """One axis, on the positioner's own scale. Its state follows from the clock when asked."""

    def __init__(
        self, at_deg: float, speed_deg_per_s: float, backlash_deg: float, jam_deg: float | None
    ) -> None:
        self._speed, self._play, self._jam = speed_deg_per_s, backlash_deg / 2, jam_deg
        # One tuple, so that another thread never sees half of a change.
        self._move = at_deg, at_deg, at_deg, time.monotonic()  # from, to, the load at first, when
        self.target_deg = at_deg
        self.origin_deg = 0.0  # where it is when its controller reads zero

    def go(self, target_deg: float) -> None:
        """Start towards this angle."""
        start, end = self.position_deg, target_deg
        if self._jam is not None and (start <= self._jam) != (end <= self._jam):
            end = self._jam if start <= self._jam else math.nextafter(self._jam, math.inf)
        self._move, self.target_deg = (start, end, self.load_deg, time.monotonic()), target_deg

    def seek(self, count_deg: float) -> None:
        """Start towards where its controller will read this."""
        self.go(self.origin_deg + count_deg)

    def stop(self) -> None:
        """Halt at once."""
        here = self.position_deg
        self._move, self.target_deg = (here, here, self.load_deg, time.monotonic()), here

    @property
    def position_deg(self) -> float:
        """Where the motor truly is."""
        start, end, _, began = self._move
        covered = math.inf if math.isinf(self._speed) else self._speed * (time.monotonic() - began)
        return end if covered >= abs(end - start) else start + math.copysign(covered, end - start)

    @property
    def count_deg(self) -> float:
        """What its controller reads."""
        return self.position_deg - self.origin_deg

    @property
    def load_deg(self) -> float:
        """Where the array really points: it lags the motor by the play in the gears."""
        motor = self.position_deg
        return min(max(self._move[2], motor - self._play), motor + self._play)

    @property
    def remaining_s(self) -> float:
        """How much longer its move will take."""
        return abs(self.target_deg - self.position_deg) / self._speed

    @property
    def driven(self) -> bool:
        """Whether the motor has power, which it keeps against a jam."""
        return self.position_deg != self.target_deg

    @property
    def jammed(self) -> bool:
        """Whether it has met the jam."""
        return self.position_deg == self._move[1] != self.target_deg


class Turntable:
    """A table's motors. It starts at boresight, or as near to that as its limits allow."""

    def __init__(self, settings: PositionerSettings, scene: Scene, at_once: bool = False) -> None:
        truth, self._axes = scene.settings, settings.axes
        speed = math.inf if at_once else truth.turning_deg_per_s

        def motor(axis: Axis) -> Motor:
            jam = truth.jam_deg if axis.name == "azimuth" else None
            return Motor(axis.clip(axis.zero), speed, truth.backlash_deg, jam)

        self.motors = motors = [motor(axis) for axis in settings.axes]
        scene.follow(lambda: settings.pose(each.load_deg for each in motors))

    def move_to(self, *angles_deg: float) -> None:
        """Start each axis towards its angle."""
        for motor, angle in zip(self.motors, angles_deg, strict=False):
            motor.seek(angle)

    def moving(self) -> bool:
        """Whether any motor has power."""
        return any(motor.driven for motor in self.motors)

    def position(self) -> list[float]:
        """Where each motor truly is."""
        return [motor.position_deg for motor in self.motors]

    def stop(self) -> None:
        """Halt every axis."""
        for motor in self.motors:
            motor.stop()

    def lose_count(self) -> None:
        """Halt, and count from zero here, as after a restart of a controller with no memory."""
        self.stop()
        for motor in self.motors:
            motor.origin_deg = motor.position_deg

    def make_untidy(self, random: Random) -> None:
        """Leave it on its way to somewhere within its limits."""
        self.move_to(*(random.uniform(axis.low, axis.high) for axis in self._axes))

    def identify(self) -> str:
        """There is no model or serial number."""
        return "simulated positioner"


instant.register(PositionerSettings, lambda table, scene: Turntable(table, scene, at_once=True))
