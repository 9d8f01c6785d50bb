"""The MicroPython firmware, run as it ships against the driver and sixteen modelled PE44820."""

import importlib.resources
import socket
import sys
import threading
from binascii import crc32
from types import SimpleNamespace

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig

from .benches import ARRAYS, Idle, bench, random_settings

SOURCE = importlib.resources.files("beambench.drivers.firmware") / "pe44820.py"


class Shifters:
    """Each takes the last 13 bits, least significant first, when the latch rises."""

    def __init__(self):
        self.levels, self.bits, self.words = {2: 0, 3: 0, 5: 0}, [], {}

    def drive(self, pin, level):
        rising, self.levels[pin] = level > self.levels[pin], level
        if rising and pin == 2 and not self.levels[5]:
            self.bits.append(self.levels[3])
        elif rising and pin == 5:
            word = sum(bit << place for place, bit in enumerate(self.bits[-13:]))
            self.words[word >> 9] = word


@pytest.fixture
def board(monkeypatch):
    shifters = Shifters()

    class Pin:
        OUT = 1

        def __init__(self, number, mode, value):
            self.value = lambda level: shifters.drive(number, level)

    monkeypatch.setitem(
        sys.modules, "machine", SimpleNamespace(Pin=Pin, unique_id=lambda: b"\xbe\xef")
    )
    firmware = {"__name__": "firmware"}
    exec(SOURCE.read_text(), firmware)

    def run():
        with listener.accept()[0] as usb, usb.makefile("rb") as received:
            firmware["sys"] = SimpleNamespace(
                stdin=SimpleNamespace(buffer=received),
                stdout=SimpleNamespace(write=lambda text: usb.sendall(text.encode())),
            )
            firmware["main"]()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=run, daemon=True).start()
        shifters.address = listener.getsockname()
        shifters.table = ARRAYS["serial"] | {
            "resource": f"socket://127.0.0.1:{shifters.address[1]}"
        }
        yield shifters


def test_the_parts_receive_the_drivers_states(board):
    hardware = bench(board.table, timeout_s=20)
    with open_rig(hardware, meter=Idle()) as rig:
        assert rig.identities["array"] == "PE44820 beef"
        for setting in random_settings(hardware, 3):
            assert rig.measure(setting, 1).status == "good"
            assert [board.words[k] & 0xFF for k in range(16)] == setting.phase_states.tolist()
        rig.apply(hardware.array.realise(np.full(16, -1j)))
    assert board.words[5] == 0x0B40  # address 5 at 90°, with OPT following the 90° bit


def test_a_bench_file_that_asks_too_much_is_refused(board):
    with pytest.raises(InstrumentError, match="cannot mute"):
        open_rig(bench(board.table | {"can_mute": True}, timeout_s=20), meter=Idle()).__enter__()


def test_bad_lines_change_nothing(board):
    def sealed(body):
        return b"%s*%08X\n" % (body, crc32(body))

    good = sealed(b"7 SET " + b",".join([b"1"] * 16))
    exchanges = [
        (good.replace(b"1,1", b"1,2", 1), b"0 ERR checksum"),
        (b"\xff\xfe" * 500 + good, b"0 ERR checksum"),
        (sealed(b"8 SET 1,2,3"), b"8 ERR expected 16 states from 0 to 255"),
        (sealed(b"9 SET " + b",".join([b"256"] * 16)), b"9 ERR expected 16 states from 0 to 255"),
        (sealed(b"10 HOP"), b"10 ERR unknown command"),
        (sealed(b"11 GET"), b"11 OK NONE"),
    ]
    with socket.create_connection(board.address, 20) as usb, usb.makefile("rb") as replies:
        for line, reply in exchanges:
            usb.sendall(line)
            assert replies.readline() == sealed(reply)
    assert board.words == {}
