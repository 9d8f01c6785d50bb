"""The vendor-library drivers, on the real packages' classes as far as those run with no device."""

import inspect
import itertools
import logging
import os
import sys
from collections import defaultdict
from enum import Enum
from importlib.util import find_spec
from types import ModuleType, SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig

from .benches import Idle, bench

ADDRESS = f"stand-in-{os.getpid()}"  # it is locked, and tests may run side by side
IIO = {"driver": "adar1000_iio", "resource": f"test:{ADDRESS}", "attenuation_steps": 255}
BBOX = {"driver": "tmytek", "resource": ADDRESS, "serial_number": "D0000E000-28"}


class Inverting:
    """The kernel's `bias_enable`: a write of 1 clears the bit, and a read gives the bit."""

    bit = "0"
    value = property(lambda self: self.bit, lambda self, on: setattr(self, "bit", str(1 - int(on))))


class Attributes(dict):
    def __missing__(self, name):
        # A reset clears the bits that bypass the RAM, so it selects the RAM.
        at_reset = "1" if name.endswith("mem_enable") else "0"
        made = Inverting() if name == "bias_enable" else SimpleNamespace(value=at_reset)
        return self.setdefault(name, made)


class Chip:
    """What the Linux driver shows of an ADAR1000."""

    def __init__(self, label):
        self.label, self.attrs = label, Attributes()
        self.channels = defaultdict(lambda: SimpleNamespace(attrs=Attributes()))
        self.registers = {}
        self.reg_write = self.registers.__setitem__
        self.reg_read = lambda address: self.registers.get(address, 0)

    def pa_bias(self):
        return {
            self.channels[f"voltage{k}", True].attrs[f"pa_bias_{state}"].value
            for k in range(4)
            for state in ("on", "off")
        }

    def set_pa_bias(self, code):
        for k, state in itertools.product(range(4), ("on", "off")):
            self.channels[f"voltage{k}", True].attrs[f"pa_bias_{state}"].value = code

    def find_channel(self, name, output):
        return self.channels[name, output]

    def received(self, channel, name):
        return float(self.channels[f"voltage{channel}", False].attrs[name].value)


@pytest.fixture
def chips(monkeypatch):
    """The real pyadi-iio over a stand-in for libiio, which cannot reach any device."""
    if not find_spec("adi"):
        pytest.skip("needs pyadi-iio")
    chips = [Chip(f"csb1_chip{number}") for number in (1, 2, 3, 4)]
    iio = MagicMock(
        version=(0, 25, ""), Context=MagicMock(return_value=SimpleNamespace(devices=chips))
    )
    monkeypatch.setitem(sys.modules, "iio", iio)
    yield chips
    assert {call.args for call in iio.Context.call_args_list} == {(IIO["resource"],)}
    iio.scan_contexts.assert_not_called()
    for name in [name for name in sys.modules if name.split(".")[0] == "adi"]:
        del sys.modules[name]


def test_adar1000_through_pyadi_iio(chips):
    hardware = bench(IIO)
    weights = np.ones(16, complex)
    weights[[1, 6, 9, 15]] = np.exp(0.04j), 0, 10 ** (-20 / 20), -1j
    with open_rig(hardware, meter=Idle()) as rig:
        for chip in chips:
            chip.attrs["rx_load_spi"].value = "0"
        for reset in (False, True):
            if reset:
                chips[3].attrs.clear()
                chips[3].channels.clear()
            assert rig.measure(hardware.array.realise(weights), 1).status == "good"
            assert (chips[0].received(1, "phase"), chips[3].received(3, "phase")) == (357.1875, 90)
            assert [chips[1].received(k, "powerdown") for k in range(4)] == [0, 0, 1, 0]
            assert [chips[2].received(k, "hardwaregain") for k in (0, 1)] == [127, 95]
            assert [chips[2].received(k, "attenuation") for k in (0, 1)] == [1, 0]
            for name in ("rx_load_spi", "rx_en"):
                assert [chip.attrs[name].value for chip in chips] == ["1"] * 4
    with pytest.raises(InstrumentError, match=r"not found for beam0.*chip_ids"):
        open_rig(bench(IIO | {"chip_ids": ["beam0"], "rows": 1}), meter=Idle()).__enter__()


OUTPUTS = ("reset", "bias_enable", "lna_bias_out_enable", "lna_bias_on", "sw_drv_en_tr")


def test_iio_keeps_a_bias_through_a_recovery_and_enables_nothing(chips, caplog):
    for chip in chips[:3]:
        chip.set_pa_bias("255")
    hardware = bench(IIO)
    with open_rig(hardware, meter=Idle()) as rig:
        assert "csb1_chip4 had no PA bias, and got -2.5 V" in caplog.text
        chips[0].attrs.clear()
        chips[0].channels.clear()
        rig.measure(hardware.array.realise(np.ones(16)), 1)
    assert [chip.pa_bias() for chip in chips] == [{"255"}] * 3 + [{"132"}]
    assert {chip.attrs[name].value for chip in chips for name in OUTPUTS} == {"0"}
    assert [chip.registers for chip in chips] == [{0x401: 2, 0x400: 0x55}, {}, {}, {}]
    assert "tr_switch = true" in caplog.text


def test_iio_drives_what_the_bench_file_asks_for_and_questions_zero_volts(chips, caplog):
    asked = {"pa_bias_v": 0.0, "lna_bias_v": -1.0, "tr_switch": True, "reset": True}
    chips[0].set_pa_bias("255")
    chips[0].attrs["bias_enable"].bit = "1"  # off, where the other chips' is on
    with open_rig(bench(IIO | asked), meter=Idle()):
        assert [chips[0].attrs[name].value for name in OUTPUTS] == ["1", "0", "1", "53", "1"]
    assert chips[0].pa_bias() == {"0"}
    (warning,) = caplog.messages
    assert "A PA bias is 0 V" in warning


def test_iio_leaves_a_board_on_its_bias_ram_and_a_bias_that_is_off_off(chips):
    chips[0].registers[0x051] = 0x08  # it has fetched a position
    chips[1].attrs["bias_enable"].bit = "1"
    hardware = bench(IIO)
    with open_rig(hardware, meter=Idle()) as rig:
        assert [chip.attrs["bias_mem_enable"].value for chip in chips] == ["1", "0", "0", "0"]
        assert chips[0].pa_bias() == {"0"}
        chips[1].attrs.clear()
        rig.measure(beam := hardware.array.realise(np.ones(16)), 1)
        assert chips[1].attrs["bias_enable"].bit == "1"
        chips[0].attrs.clear()
        chips[0].registers.clear()
        with pytest.raises(InstrumentError, match="lost the bias in its RAM"):
            rig.measure(beam, 1)


@pytest.mark.parametrize(
    "name",
    ["phase", "hardwaregain", "attenuation", "powerdown", "rx_vm_enable", "beam_mem_enable"],
)
def test_iio_notices_another_program(chips, name):
    owner = chips[2] if "enable" in name else chips[2].channels["voltage1", False]
    seen = []

    class Meddling(Idle):
        def read_watts(self):
            seen.append(float((attribute := owner.attrs[name]).value))
            if len(seen) == 1:
                attribute.value = str(int(not seen[0]) * (90 if name == "phase" else 1))
            return 1e-9

    hardware = bench(IIO)
    with open_rig(hardware, meter=Meddling()) as rig:
        rig.measure(hardware.array.realise(np.ones(16)), 1)
    assert seen == seen[:1] * 2


def test_iio_resets_every_chip_before_it_sets_any_up(chips):
    class ResetsAll:
        value = property(fset=lambda *_: [chip.attrs.pop("rx_en", 0) for chip in chips])

    chips[0].attrs["reset"] = ResetsAll()
    backwards = [chip.label for chip in reversed(chips)]
    with open_rig(bench(IIO | {"chip_ids": backwards, "reset": True}), meter=Idle()):
        assert [chip.attrs["rx_en"].value for chip in chips] == ["1"] * 4
    assert all(chip.registers == {0x401: 2, 0x400: 0x55} for chip in chips)


@pytest.mark.parametrize(("table", "module"), [(IIO, "adi"), (BBOX, "tlkcore")])
def test_a_missing_library_names_its_extra(table, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InstrumentError, match=rf"cannot import {module}.*beambench\["):
        open_rig(bench(table), meter=Idle()).__enter__()


@pytest.fixture(params=["stand-in", "real"])
def bbox(request, monkeypatch):
    """A hand-made service, with tlkcore's own codes and signatures if it is installed."""
    if request.param == "real":
        real = pytest.importorskip("tlkcore")
        codes, modes = real.RetCode, real.RFMode
    else:
        real = None
        codes = Enum("RetCode", {"OK": 0, "ERROR_DISCONNECT": 32, "ERROR_BF_GAIN": 105})
        modes = Enum("RFMode", {"TX": 0, "RX": 1})
    unit = SimpleNamespace(calls=[], failures=[], modes=modes, codes=codes)
    answers = {
        "getChannelCount": 16,
        "getRFMode": modes.RX,
        "getOperatingFreq": 2.4,
        "getFrequencyList": [2.4, 28.0],
        "getDR": [-16.5, 3.5],
        "getELEDR": [[9, 9, 9, 9], [6, 2, 4.5, 6]],
    }
    unit.answers = answers
    commands = ("initDev", "DeInitDev", "setRFMode", "setOperatingFreq", "switchChannel")
    answers |= dict.fromkeys((*commands, "setChannelGainPhase"))

    class Service:
        def __init__(self, *, working_root):
            if real:
                inspect.signature(real.TLKCoreService.__init__).bind(
                    self, working_root=working_root
                )
            logging.getLogger().setLevel(logging.DEBUG)

        def __getattr__(self, name):
            def call(*arguments):
                if real and hasattr(real.TLKCoreService, name):
                    inspect.signature(getattr(real.TLKCoreService, name)).bind(self, *arguments)
                assert arguments[0] == "D0000E000-28"
                unit.calls.append((name, *arguments[1:]))
                failing = name == "setChannelGainPhase" and unit.failures
                code = unit.failures.pop() if failing else codes.OK
                return SimpleNamespace(RetCode=code, RetMsg="because", RetData=answers[name])

            return call

    module = ModuleType("tlkcore")
    vars(module).update(TLKCoreService=Service, RetCode=codes, RFMode=modes)
    monkeypatch.setitem(sys.modules, "tlkcore", module)
    return unit


def test_bbox_calls(bbox):
    hardware, level = bench(BBOX | {"attenuation_steps": 4}), logging.getLogger().level
    weights = np.exp(-1j * np.radians(38.0 * np.arange(16))) * ([1] * 14 + [0.89, 0])
    bbox.failures.append(bbox.codes.ERROR_DISCONNECT)
    with open_rig(hardware, meter=Idle()) as rig:
        rig.apply(hardware.array.realise(weights))
    calls = {name: arguments for name, *arguments in bbox.calls}
    assert bbox.calls[0] == ("initDev", ADDRESS, 9)
    assert (calls["setRFMode"], calls["setOperatingFreq"]) == ([bbox.modes.RX], [2.4])
    channel, gains_db, phases_deg = calls["setChannelGainPhase"]
    assert (channel, gains_db[:15]) == (0, [3.5] * 14 + [2.5])
    assert (phases_deg[:4], phases_deg[10]) == ([0, 40, 75, 115], 20)
    assert [call[1] for call in bbox.calls if call[0] == "switchChannel" and call[2]] == [16]
    assert [call[0] for call in bbox.calls].count("initDev") == 2
    assert bbox.calls[-1] == ("DeInitDev",)
    assert logging.getLogger().level == level


def test_bbox_is_set_up_again_if_its_frequency_changes(bbox):
    with open_rig(bench(BBOX), meter=Idle()) as rig:
        bbox.answers["getOperatingFreq"] = 28.0
        rig.apply(bench(BBOX).array.realise(np.ones(16)))
    assert [call[0] for call in bbox.calls].count("setOperatingFreq") == 2


def test_bbox_transmits_only_if_asked(bbox):
    with open_rig(bench(BBOX | {"transmit": True}), meter=Idle()):
        calls = {name: arguments for name, *arguments in bbox.calls}
    assert calls["setRFMode"] == calls["getDR"] == [bbox.modes.TX]


def test_bbox_refusals(bbox):
    with pytest.raises(InstrumentError, match="differ by 2 dB"):
        open_rig(bench(BBOX | {"attenuation_steps": 5}), meter=Idle()).__enter__()
    with pytest.raises(InstrumentError, match=r"without 27 GHz.*calibration files"):
        open_rig(bench(BBOX).model_copy(update={"frequency_hz": 27e9}), meter=Idle()).__enter__()
    bbox.failures += [bbox.codes.ERROR_BF_GAIN] * 99
    with (
        open_rig(bench(BBOX), meter=Idle()) as rig,
        pytest.raises(InstrumentError, match=r"setChannelGainPhase.*ERROR_BF_GAIN: because"),
    ):
        rig.apply(bench(BBOX).array.realise(np.ones(16)))
