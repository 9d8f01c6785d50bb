"""The BBox's driver, on the real package's classes as far as those run with no device."""

import inspect
import logging
import os
import sys
from enum import Enum
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig

from .benches import Idle, bench

ADDRESS = f"stand-in-{os.getpid()}"  # it is locked, and tests may run side by side
BBOX = {"driver": "tmytek", "resource": ADDRESS, "serial_number": "D0000E000-28"}


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tlkcore", None)
    with pytest.raises(InstrumentError, match=r"cannot import tlkcore.*beambench\["):
        open_rig(bench(BBOX), meter=Idle()).__enter__()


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
