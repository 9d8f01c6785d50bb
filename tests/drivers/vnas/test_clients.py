"""Other people's clients read the right S21 from the analysers' emulators."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from beambench.drivers.sim import emulate

from ..benches import ARRAYS, UNUSED, bench, still_scene
from .test_analysers import true_s21

HERTZ = np.linspace(2e9, 2.7e9, 101)


@contextmanager
def served(driver):
    """Gives the emulator's address, and the S21 that it should show."""
    hardware = bench(ARRAYS["serial"], {"driver": driver, **UNUSED})
    scene = still_scene(hardware, azimuth_deg=20, elevation_deg=0)
    with emulate(hardware, scene) as emulated:
        scene.steer(weights := np.exp(0.7j * np.arange(16)) / 4)
        yield emulated.meter.resource, pytest.approx(true_s21(weights, HERTZ), rel=1e-4)


@pytest.mark.parametrize("driver", ["keysight_pna", "rs_znb"])
def test_scikit_rf_with_named_traces(driver):
    from skrf import Frequency
    from skrf.vi.vna.keysight import PNA
    from skrf.vi.vna.rohde_schwarz import ZNA

    with served(driver) as (address, expected):
        client = (PNA if driver == "keysight_pna" else ZNA)(address)
        with closing(client._resource):
            client.ch1.frequency = Frequency.from_f(HERTZ, unit="Hz")
            network = client.ch1.get_sdata(2, 1)
            assert client.query("SYST:ERR?").endswith('"No error"')
    assert network.f == pytest.approx(HERTZ)
    assert abs(network.s.ravel()) == expected


def test_scikit_rf_with_copper_mountain():
    from skrf.vi.vna.cmt.cobalt import Cobalt

    with served("copper_mountain") as (address, expected):
        client = Cobalt(address)
        with closing(client._resource):
            client.ch1.freq_start, client.ch1.freq_stop, client.ch1.npoints = 2e9, 2.7e9, 101
            client.write("TRIG:SOUR BUS")
            network = client.ch1.get_sdata(2, 1)
            assert client.query("SYST:ERR?").endswith('"No error"')
    assert abs(network.s.ravel()) == expected


def test_pymeasure_with_the_ena():
    from pymeasure.instruments.agilent import AgilentE5062A

    with served("keysight_ena") as (address, expected):
        client = AgilentE5062A(address, visa_library="@py", read_termination="\n")
        with closing(client.adapter):
            channel = client.channels[1]
            channel.start_frequency, channel.stop_frequency, channel.scan_points = 2e9, 2.7e9, 101
            channel.traces[1].parameter, client.trigger_source = "S21", "BUS"
            channel.trace_format = "POL"
            client.trigger_single()
            client.wait_for_complete()
            real, imaginary = channel.data
            assert client.check_errors() == []
    assert np.hypot(real, imaginary) == expected


def test_pynanovna():
    from pynanovna.hardware.NanoVNA_H import NanoVNA_H
    from pynanovna.hardware.Serial import Interface

    with served("nanovna") as (address, expected), closing(Interface("serial", "H")) as port:
        port.port, port.timeout = address, 0.005
        port.open()
        client = NanoVNA_H(port)
        client.set_sweep(2_000_000_000, 2_700_000_000)
        assert client.read_frequencies() == HERTZ.tolist()
        client.read_values("data 0")
        pairs = np.array([line.split() for line in client.read_values("data 1")], float)
    assert np.hypot(*pairs.T) == expected
