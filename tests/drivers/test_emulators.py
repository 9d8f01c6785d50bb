"""The emulators, with clients that we did not write and with the mistakes that they must punish."""

import socket
from contextlib import closing, contextmanager

import numpy as np
import pytest
from scipy import stats

from beambench.drivers.sim import Faults, Scene, Simulation, emulate, positions, simulated_rig
from beambench.drivers.sim.adar1000 import Adar1000Bus
from beambench.drivers.sim.bench import emulator
from beambench.drivers.sim.ideal import SimArray

from .benches import ARRAYS, METERS, SIM, SOURCES, bench, still_scene

LINES = {
    "visa_library": "@py",
    "read_termination": "\n",
    "write_termination": "\n",
    "timeout": 20000,
}


def aim(scene, share=1.0):
    """Steer so that the meter sees this share of -20 dBm."""
    scene.steer(np.linalg.eigh(scene.covariance)[1][:, -1] * np.sqrt(share))


@contextmanager
def served(meter, source=None):
    hardware = bench(ARRAYS["serial"], METERS[meter], SOURCES.get(source))
    scene = still_scene(hardware, reference_level_dbm=-10)
    with emulate(hardware, scene) as hardware:
        aim(scene)
        yield hardware, scene


@pytest.mark.filterwarnings("ignore:It is not known whether")
def test_pymeasure_voltmeter_and_generator():
    from pymeasure.instruments.agilent import Agilent8257D
    from pymeasure.instruments.hp import HP34401A

    with served("voltmeter", "keysight_generator") as (hardware, _):
        meter, source = (
            HP34401A(hardware.meter.resource, **LINES),
            Agilent8257D(hardware.source.resource, **LINES),
        )
        with closing(meter.adapter), closing(source.adapter):
            source.frequency, source.power = 2.4e9, -20
            source.enable()
            assert (source.frequency, source.power, source.is_enabled) == (2.4e9, -20, True)
            meter.function_, meter.nplc, meter.sample_count = "DCV", 1, 2
            meter.init_trigger()
            # -30 dBm lies a third of the way from 1.0 V to 0.4 V.
            assert meter.stored_reading == pytest.approx([0.8, 0.8], abs=1e-5)
            assert meter.check_errors() == source.check_errors() == []


def test_pymeasure_analyser():
    from pymeasure.instruments.rohdeschwarz.fsseries import FSL

    with served("rs_fsw") as (hardware, _):
        analyser = FSL(hardware.meter.resource, **LINES)
        with closing(analyser.adapter):
            analyser.continuous_sweep_enabled = False
            analyser.freq_center, analyser.freq_span = "2.4 GHz", 0
            analyser.res_bandwidth = "200 kHz"
            analyser.single_sweep()
            hertz, levels_dbm = analyser.read_trace()
            assert (set(hertz), analyser.res_bandwidth) == ({2.4e9}, 100e3)
            assert levels_dbm == pytest.approx([-20] * 1001, abs=1e-3)
            assert analyser.check_errors() == []


def test_qcodes_analyser_and_generator():
    from qcodes.instrument_drivers.Keysight import KeysightN5183B, KeysightN9030B

    with (
        served("keysight_xseries", "keysight_generator") as (hardware, _),
        closing(KeysightN5183B("source", hardware.source.resource, visalib="@py")) as source,
        closing(KeysightN9030B("analyser", hardware.meter.resource, visalib="@py")) as analyser,
    ):
        source.power(-15)
        source.rf_output(True)
        assert source.rf_output()
        analyser.sa.span(1e6)
        analyser.sa.npts(11)
        assert analyser.sa.trace() == pytest.approx([-120] * 5 + [-25] + [-120] * 5, abs=1e-3)
        assert analyser.ask("SYST:ERR?") == source.ask("SYST:ERR?") == '+0,"No error"'


def talk(meter):
    hardware = bench(meter=METERS[meter])
    scene = still_scene(hardware)
    aim(scene)
    device = emulator(hardware.meter, scene)
    device.on_serial_line = True
    return (lambda text: b"".join(device.receive(text.encode() + device.ending)).decode()), scene


def test_the_power_meter_holds_old_beams_in_its_filter_and_its_buffer():
    ask, scene = talk("keysight_power")
    assert (ask("READ?"), ask("SYSTem:ERRor?")) == ("", '-213,"Init ignored"\n')
    assert ask("*RST;FETC?") == ""
    assert ask("SYST:ERR?").startswith("-230")
    assert float(ask("sense:average:count 4;state on;:unit:pow w;:read?")) == pytest.approx(1e-5)
    aim(scene, 0)
    assert float(ask("FETC?")) == pytest.approx(1e-5)
    assert float(ask("TRIG:DEL:AUTO OFF;:READ?")) == pytest.approx(0.75e-5)
    assert float(ask("TRIG:DEL:AUTO ON;:READ?")) < 1e-15


def test_the_error_queue_is_finite_and_a_reset_keeps_it():
    ask, _ = talk("voltmeter")
    assert ask("READ?") == ""
    for _ in range(30):
        ask("VOLT:DC:NPLC 1;VOLT:DC:NPLC 1")  # the path carries over, so the second is undefined
    ask("*RST")
    codes = [int(ask("SYST:ERR?").split(",")[0]) for _ in range(21)]
    assert codes == [550, *[-113] * 18, -350, 0]


def test_the_analyser_averages_decibels_unless_told_otherwise():
    ask, scene = talk("keysight_xseries")
    aim(scene, 0)
    ask(":FREQ:SPAN 0;:SWE:POIN 32;:DET:TRAC AVER")
    levels_dbm = np.array([ask(":READ:SAN1?").split(",")[1::2] for _ in range(60)], float)
    assert levels_dbm.mean() + 180 == pytest.approx(-2.51, abs=0.3)


def test_the_tinysa_misreads_exponents_and_prints_its_colon():
    ask, scene = talk("tinysa")
    aim(scene, 1e-8)
    point = "150 -:.000000e+01 0.000000000 \r\n"
    assert ask("scan 150e6 150e6 2 3") == f"scan 150e6 150e6 2 3\r\n{point}{point}ch> "
    assert ask("*IDN?") == "*IDN?\r\n*IDN??\r\nch> "
    assert ask("scanraw 1M 1M 1").endswith("{x\x40\x09}ch> ")  # (174 - 100) × 32 = 0x0940


def test_the_adar1000_has_both_faults_of_a_shared_chip_select():
    hardware = bench(ARRAYS["adar1000"])
    bus = Adar1000Bus(SimArray(hardware.array, still_scene(hardware)))
    bus.write(0x200A, 0xAD)
    bus.write(0x0000, 0x18)
    assert bus.output(0xA00A) == 0  # all four outputs are on
    bus.write(0x0000, 0x00)
    bus.write(0x2000, 0x18)
    assert bus.output(0xA00A) == 0xAD
    bus.write(0x0000, 0x81)
    bus.write(0x2000, 0x18)
    assert bus.output(0xA00A) == 0


def test_a_fixed_port_is_served_on_loopback_only():
    with socket.create_server(("127.0.0.1", 0)) as finder:
        port = finder.getsockname()[1]
    hardware = bench(ARRAYS["serial"], METERS["rs_nrp"])
    with emulate(hardware, still_scene(hardware), ports={"meter": port}) as hardware:
        assert hardware.meter.resource == f"TCPIP::127.0.0.1::{port}::SOCKET"
        with socket.create_connection(("127.0.0.1", port), 20) as client:
            client.sendall(b"\xff\x00;;:\nSENS:FREQ 1.2.3\n*IDN?\n")
            assert client.recv(100).startswith(b"ROHDE&SCHWARZ,NRP")


def test_what_cannot_be_emulated_is_refused():
    with pytest.raises(ValueError, match="no wire protocol"):
        emulate(bench(), still_scene(bench())).__enter__()
    with pytest.raises(ValueError, match="kinds of fault"):
        Faults(0.1, kinds=["gremlins"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_source_to_the_right_needs_states_that_fall_along_the_row(sign):
    """Its wave reaches the right-hand elements first, so they must be retarded."""
    hardware = bench(SIM | {"rows": 1, "bits": 2, "phase_sign": sign})
    scene = still_scene(hardware, azimuth_deg=30, elevation_deg=0)
    setting = hardware.array.realise(1j ** np.arange(4))
    assert setting.phase_states.tolist() == [0, -sign % 4, 2, sign % 4]
    with simulated_rig(hardware, scene, wire=False) as rig:
        assert rig.measure(setting, 1).power_watts == pytest.approx(1e-5)


def test_the_true_wiring_and_sign_may_differ_from_the_bench_files():
    truth = {"wiring": np.arange(16).reshape(4, 4).T.ravel(), "phase_sign": -1}
    powers = []
    for believed in ({}, truth):
        hardware = bench(SIM | believed)
        scene = still_scene(hardware, azimuth_deg=30, elevation_deg=0, **truth)
        with simulated_rig(hardware, scene, wire=False) as rig:
            powers.append(rig.measure(hardware.array.realise(1j ** np.arange(16)), 1).power_watts)
    assert powers == pytest.approx([0, 1e-5], abs=1e-10)


@pytest.mark.parametrize("channel", ["single_path", "nyc"])
def test_a_look_follows_the_gamma_law(channel):
    hardware = bench()
    scene = Scene(Simulation(channel=channel), positions(hardware.array), seed=3)
    setting = hardware.array.realise(np.linalg.eigh(scene.covariance)[1][:, -1])
    mean_watts = (setting.weights.conj() @ scene.covariance @ setting.weights).real + 1e-10
    with simulated_rig(hardware, scene, wire=False) as rig:
        powers = [rig.measure(setting, 4).power_watts for _ in range(2000)]
    assert stats.kstest(powers, stats.gamma(4, scale=mean_watts / 4).cdf).pvalue > 0.01


def test_noise_seed_changes_the_readings_and_not_the_channel():
    one, other = (Scene(Simulation(noise_seed=seed), np.zeros((2, 2))) for seed in (0, 1))
    assert np.array_equal(one.covariance, other.covariance)
    assert one.read_watts() != other.read_watts()


def test_asking_for_the_true_channel_changes_no_reading():
    line, ratios = np.c_[np.arange(4) / 2, np.zeros(4)], np.array([0.995, 1, 1.005])
    settings = Simulation(channel="static", direct_path_db=20, snr_db=150, noise_dbm=-180)
    scene = Scene(settings, line, 1, 0, line)
    for end in scene, scene.transmit:
        end.steer(np.ones(4, complex) / 2)
    before = scene.read_s21(ratios)
    assert scene.channel.shape == (1, 4, 4)
    assert scene.read_s21(ratios) == pytest.approx(before, rel=1e-4)
