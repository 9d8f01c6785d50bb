"""The reflecting surface, against the patterns and replies that its makers publish."""

import json

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.recording import recording
from beambench.drivers.sim import Device

from .benches import ARRAYS, Idle, bench, serving

SURFACE = ARRAYS["opensource_ris"]
X_MM, Y_MM = bench(SURFACE).array.positions(299_792_458e3).round(6).T  # at a wavelength of 1 mm


class Board(Device):
    """Says `noise` before each reply, as a debugging build does."""

    def __init__(self, digits=64, noise=b""):
        self.pattern, self.noise = b"0" * digits, noise

    def answer(self, line):
        if line.startswith(b"!0x"):
            self.pattern = line[3:]
            return self.noise + b"#OK\n"
        replies = {b"?SerialNo": b"#SerNo: 731\n", b"?Pattern": b"#0X%s\n" % self.pattern}
        return self.noise + replies.get(line, b"")


def look_with(board, on, meter=None):
    with serving(board) as endpoint:
        hardware = bench(SURFACE | {"resource": endpoint.address})
        with open_rig(hardware, meter=meter or Idle()) as rig:
            return rig.measure(hardware.array.realise(np.where(on, -1, 1)), 1)


@pytest.mark.parametrize(
    ("on", "digits"),
    [
        ((X_MM == 0) & (Y_MM == 195), b"8" + b"0" * 63),
        ((X_MM == 300) & (Y_MM == 0), b"0" * 63 + b"1"),
        (X_MM < 150, b"FF00" * 16),
        (Y_MM > 97, b"F" * 32 + b"0" * 32),
    ],
    ids=["top left", "bottom right", "left half", "upper half"],
)
def test_each_cell_is_the_bit_that_its_makers_give_it(on, digits):
    look_with(board := Board(noise=b"Data shifted, output latched\n"), on)
    assert board.pattern == digits


def test_a_surface_of_another_size_is_refused():
    with pytest.raises(InstrumentError, match="16×16 cells"):
        look_with(Board(digits=30), X_MM < 150)


def test_a_pattern_that_is_changed_during_a_look_is_set_again():
    board, held = Board(), []

    class Meddled(Idle):
        def read_watts(self):
            held.append(board.pattern)
            if len(held) == 1:
                board.pattern = b"1" * 64
            return len(held) * 1e-9

    assert look_with(board, X_MM < 150, Meddled()).power_watts == 2e-9
    assert held == [b"FF00" * 16] * 2


def test_a_recording_keeps_no_serial_number():
    with recording() as made:
        look_with(Board(noise=b"Serial no.: 731\n"), X_MM < 150)
    calls = json.loads(made.text())["calls"]
    said = [str(call.get("result")) for call in calls]
    said += [event[2] for call in calls for event in call["traffic"]]
    assert "FF00" * 16 in "".join(said)
    assert "731" not in "".join(said)
