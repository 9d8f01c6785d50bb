"""The USRP's driver on a stand-in for UHD, since opening the real library searches for radios."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace as Bag

import numpy as np
import pytest

from beambench.drivers import Hardware, InstrumentError, open_rig

from .air import Air

PACKET = 363  # samples, as on a LAN
TABLE = {"driver": "usrp", "resource": "type=b200,serial=31AB000", "recovery_s": 0, "samples": 4096}


class Radio:
    """A radio and its streamer. As UHD does, it takes the nearest setting without a word."""

    def __init__(self, air):
        self.air, self.opened, self.queue, self.codes = air, [], np.zeros(0), []
        self.agc, self.locked = True, True

    def open(self, arguments):
        self.opened.append(arguments)
        if "31AB000" not in arguments:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nDevice Address")
        self.queue = np.zeros(0)
        return self

    def set_rx_rate(self, rate, channel):
        self.get_rx_rate = lambda channel: 200e6 / round(200e6 / rate)

    def set_rx_freq(self, request, channel):
        self.get_rx_freq = lambda channel: min(request.target_freq, 6e9) + 0.3

    def set_rx_gain(self, gain, channel):
        self.gain = min(round(gain), 76)

    def set_rx_agc(self, on, channel):
        self.agc = on

    def issue_stream_cmd(self, command):
        if command.mode == "num_done" and command.stream_now:
            self.air.tone_hz = 2.4e9 - self.get_rx_freq(0)
            fresh = self.air.read_iq(command.num_samps) * 10 ** ((self.gain - 20) / 20) + self.agc
            fresh[:100] = 1  # what its filters held
            self.queue = np.append(self.queue, fresh)

    def recv(self, samples, about, timeout):
        about.error_code = self.codes.pop(0) if self.codes else "none"
        count = min(PACKET, len(samples), len(self.queue)) * (about.error_code == "none")
        samples[:count], self.queue = self.queue[:count], self.queue[count:]
        if not count and about.error_code == "none":
            about.error_code = "timeout"
        return count

    def __getattr__(self, name):
        return lambda *_: {
            "get_rx_num_channels": 2,
            "get_rx_antennas": ["TX/RX", "RX2"],
            "get_rx_gain": vars(self).get("gain"),
            "get_rx_gain_range": Bag(start=lambda: 0, stop=lambda: 76),
            "get_rx_sensor_names": ["lo_locked"],
            "get_rx_sensor": Bag(to_bool=lambda: self.locked),
            "get_rx_stream": self,
            "get_usrp_rx_info": {"mboard_id": "B210", "mboard_serial": "31AB000"},
        }[name]


@pytest.fixture
def radio(monkeypatch):
    radio = Radio(Air())
    types = Bag(
        TuneRequest=lambda hertz: Bag(target_freq=hertz),
        StreamCMD=lambda mode: Bag(mode=mode),
        StreamMode=Bag(num_done="num_done", stop_cont="stop_cont"),
        RXMetadata=lambda: Bag(strerror=lambda: "ERROR_CODE_BAD_PACKET"),
        RXMetadataErrorCode=Bag(none="none", timeout="timeout", overflow="overflow"),
    )
    usrp = Bag(MultiUSRP=radio.open, StreamArgs=lambda cpu, wire: Bag())
    monkeypatch.setitem(sys.modules, "uhd", Bag(types=types, usrp=usrp))
    return radio


@contextmanager
def reading(radio, **keys):
    """Gives a function that reads the broadside beam at this level, and gives its error in dB."""
    bench = Hardware(frequency_hz=2.4e9, array={"driver": "python"}, meter=TABLE | keys)

    def error_db(level):
        radio.air.level = level
        return 10 * np.log10(
            rig.measure(bench.array.realise(np.ones(16)), 1).power_watts / 1e-3 / level**2
        )

    with open_rig(bench, array=radio.air) as rig:
        assert rig.identities["meter"] == "USRP B210 31AB000"
        yield error_db


@pytest.mark.parametrize("mishap", ["none", "timeout", "overflow", "bad_packet"])
def test_each_capture_is_whole_and_fresh(radio, mishap):
    with reading(radio, gain_db=23) as error_db:
        assert error_db(0.3) == pytest.approx(3, abs=0.05)
        radio.codes = ["none", "none", mishap]
        assert [error_db(0.2), error_db(0.01)] == pytest.approx([3, 3], abs=0.1)
    assert radio.opened == [TABLE["resource"]] * (2 if mishap == "bad_packet" else 1)


def test_a_changed_gain_is_put_back_and_an_unlocked_oscillator_gives_no_reading(radio):
    with reading(radio) as error_db:
        error_db(0.1)
        radio.gain = 10
        assert error_db(0.1) == pytest.approx(0, abs=0.05)
        radio.get_rx_sensor = lambda *_: Bag(to_bool=lambda: False)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("beambench.drivers.meters.radios.usrp.SETTLE_S", 0)
            with pytest.raises(InstrumentError, match="not locked"):
                error_db(0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resource": "serial=999"}, "No devices found"),
        ({"gain_db": 80}, "gain_db is 76, not 80"),
        ({"sample_rate_hz": "3 MHz"}, "sample_rate_hz is 2985074.6"),
        ({"frequency_hz": "10 GHz"}, "centre frequency is 6000000000"),
        ({"rx_channel": 2}, "channel must be under 2"),
        ({"antenna": "RX1"}, "one of TX/RX, RX2"),
    ],
)
def test_what_the_radio_cannot_do_is_named_at_the_first_try(radio, keys, message):
    with pytest.raises(InstrumentError, match=message), reading(radio, **keys):
        pass
    assert len(radio.opened) == 1


@pytest.mark.parametrize("resource", ["", "type=b200", "serial=", "second_addr=127.0.0.1"])
def test_an_address_is_required(radio, resource):
    with pytest.raises(ValueError, match="names no radio"), reading(radio, resource=resource):
        pass
    assert not radio.opened
