"""Bench tables for every driver, a scene without noise, and scripted instruments and faults."""

from contextlib import contextmanager

import numpy as np
import pytest

from beambench.drivers import Hardware, open_rig
from beambench.drivers.links.iio import IioSettings
from beambench.drivers.meters import dialects
from beambench.drivers.sim import Faults, Scene, Simulation, emulate, positions
from beambench.drivers.sim.bench import emulators, serve
from beambench.drivers.sim.device import Device
from beambench.drivers.sim.lan import LAN_LINKS
from beambench.drivers.sim.server import PtyEndpoint, Server

UNUSED = {"resource": "never-opened"}
RS232 = {"resource": "ASRL-never-opened"}
# The top lies 10 dB above the best beam of `still_scene`, so the emulated amplifier has no gain.
DETECTOR = {"calibration": [[-100.0, 2.5], [-40.0, 1.0], [-10.0, 0.4]]}
GAINS = {"can_mute": True, "attenuation_steps": 20}

ARRAYS = {
    "serial": {"driver": "serial", **UNUSED},
    "serial with gains": {"driver": "serial", **UNUSED, **GAINS, "bits": 5},
    "raw16": {"driver": "serial", **UNUSED, "protocol": "raw16", "boot_s": 0},
    "opensource_ris": {"driver": "opensource_ris", **UNUSED},
    "adar1000": {"driver": "adar1000", **UNUSED},
    "adar1000 with gains": {"driver": "adar1000", **UNUSED, "attenuation_steps": 255},
    "scpi": {
        "driver": "scpi",
        **UNUSED,
        "commands": ["PHAS {channel},{phase_deg:.2f}"],
        "phase_query": "PHAS? {channel}",
    },
    "scpi in lists": {
        "driver": "scpi",
        **UNUSED,
        **GAINS,
        "commands": ["BEAM {state};ATT {attenuation_db}", "ON {enabled}", "LOAD;*OPC?"],
        "phase_query": "BEAM?",
    },
}
METERS = {
    **{
        driver: {"driver": driver, **UNUSED}
        for driver in (
            "keysight_power",
            "rs_nrp",
            "keysight_xseries",
            "rs_fsw",
            "rigol_dsa",
            "tinysa",
        )
    },
    "keysight_power on RS-232": {"driver": "keysight_power", **RS232, "averages": 4},
    "keysight_xseries channel": {
        "driver": "keysight_xseries",
        **UNUSED,
        "channel_bandwidth_hz": "20 MHz",
    },
    "rs_fsw channel": {"driver": "rs_fsw", **UNUSED, "channel_bandwidth_hz": "20 MHz"},
    "rs_nrp Z": {"driver": "rs_nrp", **UNUSED, "model": "NRP-Z21", "aperture_s": 1e-3},
    "siglent_ssa": {"driver": "siglent_ssa", **UNUSED, "sweep_s": 0.002},
    "voltmeter": {"driver": "voltmeter", **UNUSED, **DETECTOR},
    "voltmeter on RS-232": {"driver": "voltmeter", **RS232, **DETECTOR, "law": "linear"},
    "serial_adc": {"driver": "serial_adc", **UNUSED, **DETECTOR, "volts_per_count": 0.001},
    "scpi": {"driver": "scpi", **UNUSED, "query": "POW?", "unit": "mW", "field": 1},
    "scpi, Mini-Circuits style": {
        "driver": "scpi",
        **UNUSED,
        "query": ":POWER?",
        "unit": "dBm",
        "setup": [":FREQ:{frequency_mhz}"],
        "identity_query": ":SN?",
        "error_query": "",
        "acknowledgement": "1",
        "termination": "\r\n",
    },
}
SOURCES = {
    driver: {"driver": driver, **UNUSED, "level_dbm": -10}
    for driver in ("keysight_generator", "rs_generator")
}
IIO = {"driver": "adar1000_iio", "resource": "ip:never-opened"}
PLUTO = {"driver": "pluto", "resource": "ip:never-opened-pluto"}
PLUTO_SOURCE = PLUTO | {"level_dbm": -10}
needs_libiio = pytest.mark.skipif(not IioSettings(**IIO).has_library, reason="needs libiio")
NEVER_SET = {query for each in vars(dialects).values() for query in getattr(each, "watched", ())}
SIM = {"driver": "sim"}


def bench(array=SIM, meter=SIM, source=None, **link):
    """`link` holds keys for every table that has a resource."""
    tables = {"array": array, "meter": meter, "source": source}
    tables = {role: t | link if t and "resource" in t else t for role, t in tables.items()}
    return Hardware(frequency_hz="2.4 GHz", **tables)


def still_scene(hardware, **truth):
    """A chamber in which a reading is the beam's power, and the best beam gives -20 dBm."""
    snr_db = 160 - 10 * np.log10(hardware.array.elements)
    settings = Simulation(channel="static", noise_dbm=-180, snr_db=snr_db, **truth)
    return Scene(settings, positions(hardware.array, hardware.frequency_hz), seed=1)


def random_settings(hardware, count, seed=0):
    """Beams with random phases and, where the array can follow, tapers and a muted element."""
    rng, elements = np.random.default_rng(seed), hardware.array.elements
    for _ in range(count):
        weights = rng.uniform(0.4, 1, elements) * np.exp(2j * np.pi * rng.random(elements))
        weights[rng.integers(elements)] = 0
        yield hardware.array.realise(weights)


def true_watts(scene, setting):
    return (setting.weights.conj() @ scene.covariance @ setting.weights).real


@contextmanager
def faulty_rig(hardware, faults, scene=None, **options):
    """Real drivers on emulators that suffer these faults; gives the rig and the scene."""
    scene = scene or still_scene(hardware)
    with emulate(hardware, scene, faults=faults, **options) as served, open_rig(served) as rig:
        yield rig, scene


@contextmanager
def emulated(hardware, untidy=None, scene=None, **options):
    """Gives the bench with the emulators' addresses, the emulators by role, and the scene."""
    scene = scene or still_scene(hardware, reference_level_dbm=-10)
    devices = emulators(hardware, scene, hardware.instruments, untidy)
    with serve(hardware, devices, **options) as served:
        yield served, devices, scene


def assert_true_readings(rig, scene, hardware, looks=2, seed=0):
    for setting in random_settings(hardware, looks, seed):
        expected = [true_watts(scene, setting)] * 2
        assert rig.measure(setting, 2).readings_watts == pytest.approx(expected, rel=5e-3)


class Script(Faults):
    """Strikes when told to: `arm` names the next commands to strike."""

    def __init__(self):
        super().__init__(0)
        self.heard = []
        self.arm("", None, times=0)

    def arm(self, role, kind, containing=b"", skip=0, times=1):
        self._plan = role, kind, containing
        self._skip, self._times = skip, times

    def choose(self, role, command):
        self.heard.append(command)
        wanted_role, kind, containing = self._plan
        if role != wanted_role or containing not in command or self._times <= 0:
            return None
        self._skip -= 1
        self._times -= self._skip < 0
        return kind if self._skip < 0 else None


class Canned(Device):
    """Answers from a table of bytes, or of functions; other queries echo what was last set."""

    def __init__(self, identity, replies, ending=b"\n"):
        self.replies = {"*IDN?": identity, "SYST:ERR?": b'+0,"No error"', "*OPC?": b"1", **replies}
        self.heard, self._reply_ending, self._set = [], ending, {":CAL:AUTO?": b"ON"}

    def answer(self, line):
        self.heard.append(command := line.decode().strip())
        if "?;:" in command:
            replies = (self._reply(query) or b"0" for query in command.split(";:"))
            return b";".join(replies) + self._reply_ending
        reply = self._reply(command)
        return b"" if reply is None else reply + self._reply_ending

    def _reply(self, command):
        header, _, argument = command.partition(" ")
        self._set[f"{header}?"] = argument.encode()
        usual = self._set.get(command) or self._set.get(f":{command}")
        is_zero = "STAT:QUES" in command or (usual is None and command in NEVER_SET)
        reply = self.replies.get(command, b"0" if is_zero else usual)
        return reply() if callable(reply) else reply


@contextmanager
def serving(device, pty=False, faults=None, timeout_s=0.2, lan="socket"):
    """Gives the endpoint: its `address` suits pyserial, and its `visa` VISA."""
    with Server() as server:
        endpoint = (PtyEndpoint if pty else LAN_LINKS[lan])("device", device, faults, timeout_s)
        server.add(endpoint)
        server.start()
        yield endpoint


class Idle:
    """An array or a meter for tests of the other."""

    def apply(self, setting):
        self.setting = setting

    def read_watts(self):
        return 1e-9


@contextmanager
def meter_rig(device, table, pty=False, **options):
    """Gives a function that takes one look with the table's driver on this device."""
    with serving(device, pty, **options) as endpoint:
        on_visa = table["driver"] not in ("tinysa", "serial_adc")
        hardware = bench(meter=table | {"resource": endpoint.visa if on_visa else endpoint.address})
        with open_rig(hardware, array=Idle()) as rig:
            yield lambda count=1: rig.measure(hardware.array.realise(np.ones(16)), count)


def dbm(measurement):
    return 10 * np.log10(measurement.power_watts / 1e-3)
