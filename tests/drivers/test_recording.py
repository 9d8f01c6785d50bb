"""Recordings: nothing private is in them, and a driver that has changed fails their replay."""

import json
import re
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beambench.drivers import Hardware, InstrumentError, open_rig
from beambench.drivers.meters import scpi
from beambench.drivers.recording import ReplayError, recording, replay
from beambench.drivers.recording.masking import masked

from .benches import (
    ARRAYS,
    METERS,
    SOURCES,
    UNUSED,
    Idle,
    Script,
    assert_true_readings,
    bench,
    emulated,
)
from .positioners.tables import QUICK, WIRED

RECORDINGS = sorted(Path(__file__).with_name("recordings").glob("*.json"))
PLAIN = bench(ARRAYS["serial"], METERS["keysight_power"], timeout_s=0.3)


def record(path, hardware, prepare=lambda devices: None, strike=None, **options):
    script = Script()
    with emulated(hardware, faults=script, **options) as (served, devices, scene):
        prepare(devices)
        with recording() as made, open_rig(served) as rig:
            for seed, fault in enumerate(strike or [("", None)]):
                script.arm(*fault)
                assert_true_readings(rig, scene, hardware, looks=1, seed=seed)
    path.write_text(made.text())
    return path


@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: path.stem)
def test_the_drivers_still_do_as_recorded(path):
    assert replay(path) > 0


@pytest.mark.parametrize(
    ("array", "meter", "source", "lan"),
    [
        ("adar1000", "keysight_xseries", "rs_generator", "vxi11"),
        ("scpi in lists", "tinysa", "keysight_generator", "hislip"),
        ("serial", "voltmeter on RS-232", None, "socket"),
        ("opensource_ris", "rs_nrp", None, "socket"),
    ],
)
def test_a_recording_replays_with_no_instrument(array, meter, source, lan, tmp_path):
    hardware = bench(ARRAYS[array], METERS[meter], SOURCES.get(source), timeout_s=20)
    path = record(tmp_path / "made.json", hardware, untidy=4, lan=lan)
    assert replay(path) == len(json.loads(path.read_text())["calls"]) > 10


def test_faults_replay_too(tmp_path):
    faults = [("meter", kind, b"READ?") for kind in ("late", "dropped", "garbled", "duplicated")]
    path = record(tmp_path / "made.json", PLAIN, strike=faults)
    assert sum("error" in call for call in json.loads(path.read_text())["calls"]) >= 4
    assert replay(path) > 10


def test_an_instrument_that_is_absent_replays_as_absent(tmp_path):
    with socket.socket() as unserved, recording() as made:
        unserved.bind(("127.0.0.1", 0))
        table = METERS["tinysa"] | {"resource": f"socket://localhost:{unserved.getsockname()[1]}"}
        with pytest.raises(InstrumentError):
            open_rig(bench(meter=table), array=Idle()).__enter__()
    (path := tmp_path / "made.json").write_text(made.text())
    assert "localhost" not in path.read_text()
    assert replay(path) == 2


def test_another_command_or_another_result_fails_the_replay(tmp_path, monkeypatch):
    path = record(tmp_path / "made.json", PLAIN)
    (other := tmp_path / "other.json").write_text(path.read_text().replace("SDET OFF", "SDET 0"))
    with pytest.raises(ReplayError, match=r"meter.connect.*sent b'SENS:AVER:SDET OFF.*SDET 0"):
        replay(other)
    monkeypatch.setattr(scpi, "fmean", lambda numbers: 1.001 * numbers[0])
    with pytest.raises(ReplayError, match=r"meter.read_watts.*it gave"):
        replay(path)


@pytest.mark.parametrize("text", ["", "[]", '{"format": 9}', '{"format": 1, "instruments": {}}'])
def test_what_is_no_recording_is_refused(text, tmp_path):
    (path := tmp_path / "not.json").write_text(text)
    with pytest.raises(ValueError, match="is not a recording"):
        replay(path)


def test_serial_numbers_and_addresses_are_masked_and_the_replay_still_passes(tmp_path):
    def give_serial_numbers(devices):
        devices["meter"].identity = "Keysight Technologies,N1913A,MY53040123,A2.01.15"
        devices["source"].identity = "Rohde&Schwarz,SMB100A,2400000000,3.1"  # as the frequency
        obey = devices["array"]._obey
        devices["array"]._obey = lambda *words: obey(*words).replace("board 0", "board e66f1c")

    meter = METERS["keysight_power"] | {"setup": ["LOGIN PWD=opensesame"]}
    hardware = bench(ARRAYS["serial"], meter, SOURCES["rs_generator"])
    text = record(tmp_path / "made.json", hardware, give_serial_numbers).read_text()
    private = ("53040123", "SMB100A,24", "e66f1c", "127.0.0.1", "/dev/", "opensesame")
    assert [word for word in private if word in text] == []
    assert all(word in text for word in ("N1913A", "A2.01.15", "SOUR:FREQ:CW 2400000000"))
    assert replay(tmp_path / "made.json") > 10


def test_a_positioner_and_a_network_analyser_are_masked_and_replayed(tmp_path):
    tables = dict(bench(ARRAYS["serial"], {"driver": "keysight_pna", **UNUSED}))
    hardware = Hardware(**tables | {"positioner": WIRED["innco"] | QUICK | {"azimuth_deg": 5}})
    with emulated(hardware) as (served, devices, _):
        devices["positioner"].identity = "inncoCO3000/4711/1.02.62"
        with recording() as made, open_rig(served) as rig:
            rig.measure(hardware.array.realise([1] * 16), 1)
    (path := tmp_path / "made.json").write_text(text := made.text())
    assert ("/4711/" in text, "CO3000/0000/1.02.62" in text) == (False, True)
    assert replay(path) > 10


@pytest.mark.parametrize(
    ("resource", "shown", "secret"),
    [
        (
            "TCPIP0::sa-lab3.example::5025::SOCKET",
            "TCPIP0::masked::5025::SOCKET",
            "sa-lab3.example",
        ),
        ("TCPIP::sa3::hislip0,4880::INSTR", "TCPIP::masked::hislip0::INSTR", "sa3"),
        ("USB0::0x0AAD::0x0138::101234::INSTR", "USB0::masked::INSTR", "101234"),
        ("ASRL/dev/tty.usb-A50285BI::INSTR", "ASRLmasked::INSTR", "/dev/tty.usb-A50285BI"),
        ("socket://bridge7:4001", "socket://masked", "bridge7"),
        ("/dev/serial/by-id/usb-A50285BI", "masked", "/dev/serial/by-id/usb-A50285BI"),
    ],
)
def test_a_resource_keeps_only_its_kind(resource, shown, secret):
    instruments = {"meter": {"table": {"driver": "scpi", "resource": resource}}}
    findings = [f"meter at {resource}: cannot open it ('{secret}')."]
    found = masked({"instruments": instruments, "calls": [], "findings": findings})
    assert found["instruments"]["meter"]["table"]["resource"] == shown
    assert found["findings"] == [f"meter at {shown}: cannot open it ('masked')."]


SECRETS = st.from_regex(
    r"[1-9][0-9]{4,11}|[QZ][A-Z][0-9][A-Z0-9]{3,8}|zq[a-z]{4}(-[a-z]{2,5})?", fullmatch=True
)


@settings(max_examples=6)
@given(SECRETS, st.sampled_from(["{}", "Lab,{}", "{},PM1,0,1.0", "a,b,c,{}", "PM1 serial {} v1.2"]))
def test_a_secret_is_gone_wherever_it_stood(tmp_path_factory, secret, identity):
    setup = [f"LOGIN admin {secret}", f":PWD:{secret}", f'DISP:TEXT "{secret}"', secret, "WHO?"]
    setup.append(f"CAL:STAT OFF,{secret}")
    table = METERS["scpi"] | {"setup": setup, "query": f"POW? {secret}"}
    array = ARRAYS["scpi"] | {"commands": [f"PHAS {{channel}},{{phase_deg}},{secret}"]}
    replies = {"*IDN?": identity.format(secret), "WHO?": f"{secret},0"}

    def tell_all(devices):
        meter, usual = devices["meter"], devices["meter"].obey
        meter.greeting = f"Welcome to {secret}\n".encode()
        queue = [f'-113,"Undefined header;LOGIN {secret}"']
        meter.obey = lambda line: (
            queue.pop() if line == "SYST:ERR?" and queue else replies.get(line) or usual(line)
        )

    path = tmp_path_factory.mktemp("secret") / "made.json"
    text = record(path, bench(array, table), tell_all).read_text()
    assert not re.search(rf"(?<![\d.]){secret}", text)
    assert all(kept in text for kept in ("Undefined header", "PHAS 16,", "POW? "))
    assert replay(path) > 5


def test_the_manuals_form_of_a_setting_is_kept_and_a_secret_one_is_masked_when_read_back(tmp_path):
    def keep_a_key(devices):
        devices["meter"]._known[":KEYQ?"] = lambda _: "97531"

    setup = ["SENSe1:CORR:GAIN2 -12.5", "KEYQ 97531"]
    hardware = bench(ARRAYS["serial"], METERS["keysight_power"] | {"setup": setup})
    text = record(tmp_path / "made.json", hardware, keep_a_key).read_text()
    assert ("97531" in text, "KEYQ" in text, setup[0] in text) == (False, False, True)
    assert replay(tmp_path / "made.json") > 5


def test_nothing_that_a_labs_own_driver_says_is_kept(tmp_path, monkeypatch):
    class Meter:
        def __init__(self, login):
            self.login = login

        def connect(self):
            return [f"{self.login} at C:\\Users\\Jo Bloggs\\lab7 on bench3.example, 10.1.2.3"]

        def identify(self):
            return 73451

        def read_watts(self):
            raise TimeoutError(
                "jo@bench3 gave amplifiers speaks restarts to fe80::1c2:3d4:5e6 with 8642"
            )

    monkeypatch.setitem(sys.modules, "acme_lab", SimpleNamespace(Meter=Meter))
    options = {"login": {"ada": ["the meter"], "pin": 731}}
    table = {"driver": "python", "factory": "acme_lab:Meter", "options": options, "recovery_s": 0}
    hardware = bench(meter=table)
    fails = pytest.raises(InstrumentError)
    with recording() as made, open_rig(hardware, array=Idle()) as rig, fails as failure:
        rig.measure(hardware.array.realise([1] * 16), 1)
    text = made.text(findings=[str(failure.value), *rig.identities.values()])
    private = "acme ada' the.meter 731 Jo Bloggs lab7 bench3 10.1.2 73451 speaks fe80 3d4 8642"
    assert [word for word in private.split() if re.search(word, text)] == []
    assert "TimeoutError" in text
    assert "Recovery did not help" in text
