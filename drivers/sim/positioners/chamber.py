"""Emulators of ETS-Lindgren's, innco's and Maturo's controllers."""

import re
import time
from random import Random

from ...links.scpi import NUMBER
from ...positioners.chamber import (
    ChamberSettings,
    EmCenterSettings,
    Ets2090Settings,
    InncoSettings,
    MaturoSettings,
)
from ..device import Device
from ..registry import emulator
from ..scene import Scene
from .motor import Motor, Turntable

LIMITS_DEG = (-200.0, 400.0)  # set in the controller; widened to take the bench file's
MOTOR_NOT_MOVING = 1 << 2  # a bit of ERR?
BUSY_LATE_S = 0.01  # BU rises this long after a move starts


class Controller(Device):
    """What both makers' controllers have: named devices, each with a motor and limits."""

    identity: str

    def __init__(self, settings: ChamberSettings, scene: Scene) -> None:
        self.table, self._setup = Turntable(settings, scene), settings.setup
        self.ending = settings.termination.encode()
        self._motors = dict(zip(settings.devices, self.table.motors, strict=True))
        self._low = min(LIMITS_DEG[0], *(axis.low for axis in settings.axes))
        self._high = max(LIMITS_DEG[1], *(axis.high for axis in settings.axes))
        self.restart()

    def make_untidy(self, random: Random) -> None:
        self.table.make_untidy(random)

    def answer(self, line: bytes) -> bytes:
        reply = self.run(line.decode("latin-1").strip())
        return reply.encode() + self.ending if reply else b""

    def run(self, command: str) -> str:
        """Carry out a command, and give its reply if it has one."""
        raise NotImplementedError


class Ets2090(Controller):
    """Starts in the mode that drops decimals, and answers *OPC? with 0 while it moves."""

    identity = "EMCO,2090-TT,0,REV 3.11"
    done, refused, unit = "", "", ""

    def restart(self) -> None:
        self.table.stop()
        self._decimals, self.faults = bool(self.done), 0

    def make_untidy(self, random: Random) -> None:
        super().make_untidy(random)
        self.faults = random.choice([0, MOTOR_NOT_MOVING])

    def run(self, command: str) -> str:
        return self._run_on(self.table.motors[0], command)

    def _run_on(self, motor: Motor, command: str) -> str:
        if motor.jammed:
            motor.stop()
            self.faults |= MOTOR_NOT_MOVING
        angles = {"CP?": motor.count_deg, "CL?": self._low, "WL?": self._high}
        if command in angles:
            return f"{angles[command]:.{int(self._decimals)}f}{self.unit}"
        if command == "ERR?":
            faults, self.faults = self.faults, 0
            return str(faults)
        if command in ("*IDN?", "*OPC?"):
            return self.identity if command == "*IDN?" else str(int(not motor.driven))
        if command == "ST":
            motor.stop()
        elif command in ("N1", "N2"):
            self._decimals = command == "N2"
        elif (seek := re.fullmatch(f"SK ({NUMBER})", command)) and not self.faults:
            target = round(float(seek[1]), int(self._decimals))
            motor.seek(min(max(target, self._low), self._high))
        elif command not in self._setup:
            return self.refused
        return self.done


class EmCenter(Ets2090):
    """Takes the slot and the port before each command, and answers every one."""

    identity = "ETS-Lindgren, EMControl 7006-001, 2.3.4"
    done, refused, unit = "OK", "ERROR 1", " DEGREES"

    def run(self, command: str) -> str:
        for device, motor in self._motors.items():
            if command.startswith(device):
                return self._run_on(motor, command.removeprefix(device))
        return self.refused


class Innco(Controller):
    """Answers every command. It starts with no device selected, and its busy flag rises late."""

    identity = "inncoCO3000/0000/1.02.62"
    done = "1"
    decimals = {"CP": 1}  # noqa: RUF012 (a table that is only read)

    def restart(self) -> None:
        self.table.stop()
        self._selected: Motor | None = None
        self._started = 0.0

    def run(self, command: str) -> str:
        if command == "*IDN?":
            return self.identity
        if select := re.fullmatch(r"LD (\w+) DV", command):
            self._selected = self._motors.get(select[1])
            return self.done if self._selected else "E - D"
        return self._run_on(self._selected, command) if self._selected else "E - D"

    def _run_on(self, motor: Motor, command: str) -> str:
        if command in self.decimals:
            return f"{motor.count_deg:.{self.decimals[command]}f}"
        if command in ("CL", "WL"):
            return f"{self._low if command == 'CL' else self._high:.1f}"
        if command == "BU":
            return str(int(motor.driven and time.monotonic() > self._started + BUSY_LATE_S))
        if command == "ST":
            motor.stop()
        elif move := re.fullmatch(f"LD ({NUMBER}) DG NP GO", command):
            if not self._low <= float(move[1]) <= self._high:
                return "E - V"
            motor.seek(float(move[1]))
            self._started = time.monotonic()
        elif command not in self._setup:
            return "E - S"
        return self.done


class Maturo(Innco):
    """Answers only queries and mistakes, rounds CP, and loses a command that comes too soon.

    An untidy one ends its replies with NUL, as on the LAN, however the commands end.
    """

    identity = "Maturo,NCD_000"
    done = ""
    decimals = {"CP": 0, "RP": 2}  # noqa: RUF012

    def __init__(self, settings: MaturoSettings, scene: Scene) -> None:
        super().__init__(settings, scene)
        self._needs_gap, self._busy = bool(settings.command_gap_s), False
        self._reply_ending = self.ending

    def make_untidy(self, random: Random) -> None:
        super().make_untidy(random)
        self._reply_ending = b"\0"

    def receive(self, data: bytes) -> list[bytes]:
        self._busy = False  # only what comes in one piece is too soon, however slow the computer
        return super().receive(data)

    def answer(self, line: bytes) -> bytes:
        if self._busy:
            return b""
        reply = super().answer(line)
        self._busy = self._needs_gap and not reply
        return reply.replace(self.ending, self._reply_ending)


emulator.register(Ets2090Settings, Ets2090)
emulator.register(EmCenterSettings, EmCenter)
emulator.register(InncoSettings, Innco)
emulator.register(MaturoSettings, Maturo)
