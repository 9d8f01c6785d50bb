"""Drivers from installed packages, the manual's own among them."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from contextlib import nullcontext
from pathlib import Path
from typing import Literal

import pytest

from beambench import drivers
from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.recording import replay
from beambench.drivers.sim import Scene, emulate, simulated_rig
from beambench.hil import Bench
from tests.hil.benches import cli

from .benches import Idle, Script, assert_true_readings, bench, still_scene

PAGE = (Path(__file__).parents[2] / "docs/reference/plug-ins.md").read_text("utf-8")
BLOCKS = dict(re.findall(r"(?ms)^```(\w+)\n(.*?)^```", PAGE))
KIT = """
from beambench import drivers

class Panel(drivers.ArraySettings):
    pin: int

class Tone(drivers.SourceSettings):
    def build(self, frequency_hz):
        raise OSError("no tone generator here")

class Table(drivers.PositionerSettings):
    pass
"""
ACME = {"driver": "acme", "resource": "never-opened"}
ON_SIM = 'frequency_hz = "10 GHz"\narray.driver = "sim"\nmeter.driver = "{}"\n'


def wheel(folder, name, points, source=""):
    info = f"{(module := name.replace('-', '_'))}-1.0.dist-info"
    files = {
        f"{module}.py": source,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[beambench.drivers]\n"
        + "".join(f"{point} = {place}\n" for point, place in points.items()),
        f"{info}/RECORD": "",
    }
    with zipfile.ZipFile(path := folder / f"{module}-1.0-py3-none-any.whl", "w") as archive:
        for member, text in files.items():
            archive.writestr(member, text)
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, project = tmp_path_factory.mktemp("plug-ins"), tomllib.loads(BLOCKS["toml"])["project"]
    kit = {"array.panel": "kit:Panel", "source.tone": "kit:Tone", "positioner.table": "kit:Table"}
    misfits = {"meter.twice": "kit:Tone", "meter.tone": "kit:Tone", "bare": "kit:Tone"}
    faulty = dict.fromkeys(("meter.broken", "meter.twice", "meter.tinysa"), "faulty:Meter")
    points = project["entry-points"]["beambench.drivers"]
    wheels = [
        wheel(folder, project["name"], points, BLOCKS["python"]),
        wheel(folder, "kit", kit | misfits, KIT),
        wheel(folder, "faulty", faulty, "raise SystemExit('no licence')"),
    ]
    install = ["install", "-q", "--no-index", "--no-deps", "--target", folder / "site", *wheels]
    subprocess.run(
        [sys.executable, "-m", "pip", "--disable-pip-version-check", *install], check=True
    )
    return folder / "site"


@pytest.fixture(autouse=True)
def installed(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(site)
    for table in drivers.ARRAYS, drivers.METERS, drivers.SOURCES, drivers.POSITIONERS:
        monkeypatch.setattr(table, "_loaded", {})


def test_the_manuals_plug_in_runs_and_its_log_needs_none_of_its_code(site):
    for line in BLOCKS["sh"].splitlines():
        assert (done := cli(*line.split()[1:])).exit_code == 0, done.output
    assert re.search(r"# channel = 1 +# The input to read", Path("bench.toml").read_text())
    (log,) = Path().glob("*.h5")
    code = f"""if True:
        import sys
        from beambench.hil import Bench, analyse
        assert analyse({str(log)!r}).looks > 10
        Bench.parse({ON_SIM.format("sim")!r})
        sys.exit(bool({{"acme_meter", "kit", "faulty"}} & sys.modules.keys()))"""
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | {"PYTHONPATH": str(site)}
    )


def test_its_keys_are_checked():
    table = ON_SIM.format("acme") + 'meter.resource = "COM3"\n'
    for text, problem in (
        (table + "meter.channel = 3", "meter.channel: should be less than or equal to 2"),
        (table + "meter.chanel = 1", "meter.chanel is not a key here; did you mean channel"),
        (ON_SIM.format("acmee"), "'acmee' is unknown; did you mean acme"),
    ):
        with pytest.raises(ValueError, match=problem):
            Bench.parse(text)
    assert Bench.parse(table + "meter.channel = 2").changed({"notes": "x"}).meter.channel == 2


def test_it_is_emulated_locked_and_recovered(caplog):
    hardware, script = bench({"driver": "serial", "resource": "x"}, ACME), Script()
    scene, ports = still_scene(hardware), {"array": 0, "meter": 0}
    with emulate(hardware, scene, ports=ports, faults=script) as served, open_rig(served) as rig:
        script.arm("meter", "dropped")
        assert_true_readings(rig, scene, hardware)
        assert "recovering" in caplog.text
        with pytest.raises(InstrumentError, match=r"meter acme at .* is in use"):
            open_rig(served, array=Idle()).__enter__()


def test_every_kind_can_be_added_and_is_simulated_without_an_emulator():
    chosen = ("--array", "panel", "--meter", "acme", "--source", "tone", "--positioner", "table")
    assert cli("init", *chosen).exit_code == 0
    with pytest.raises(ValueError, match=r"array\.pin is missing"):
        Bench.load("bench.toml")
    hardware = Bench.parse(Path("bench.toml").read_text("utf-8").replace("# pin = ...", "pin = 7"))
    scene = Scene(hardware.simulation, hardware.positions)
    with simulated_rig(hardware, scene, wire=True) as rig:
        assert rig.move(10) == pytest.approx((10, 0), abs=0.1)
        assert rig.measure(hardware.array.realise([1] * 16), 1).status == "good"
    with pytest.raises(ValueError, match="no wire protocol to emulate"):
        emulate(hardware, scene).__enter__()


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("broken", r"faulty:Meter \(SystemExit: no licence\)\. Repair or reinstall faulty"),
        ("twice", "faulty and kit each install a driver twice"),
        ("tone", "must be a MeterSettings"),
        ("bare", 'needs its kind: "meter.bare"'),
    ],
)
def test_a_faulty_plug_in_fails_only_the_benches_that_name_it(name, problem):
    with pytest.raises(ValueError, match=problem):
        Bench.parse(ON_SIM.format(name))
    with pytest.raises(ValueError, match="did you mean offset_db"):
        Bench.parse(ON_SIM.format("sim") + "meter.ofset_db = 1")
    assert {"acme", name} & dict(drivers.METERS).keys() == {"acme"}


def test_a_built_in_driver_keeps_its_name(caplog):
    assert bench(meter={"driver": "tinysa", "resource": "x"}).meter.rbw_hz == 100e3
    assert caplog.messages == ["tinysa is built in, so the one from faulty is not used"]


def test_a_script_can_add_a_driver():
    class Own(drivers.MeterSettings):
        driver: Literal["sim_like"] = "sim_like"
        watts: float

        def build(self, frequency_hz):
            return type("Meter", (), {"read_watts": lambda _: self.watts})()

    with pytest.raises(TypeError, match=r'driver: Literal\["other"\]'):
        drivers.METERS["other"] = Own
    drivers.METERS["sim_like"] = Own
    hardware = bench(meter=Own(watts=2e-3))
    with open_rig(hardware, array=Idle()) as rig:
        assert rig.measure(hardware.array.realise([1] * 16), 1).power_watts == 2e-3


def test_a_recording_keeps_nothing_of_a_plug_ins_own():
    Path("bench.toml").write_text(ON_SIM.format("acme") + 'meter.resource = "x"\nmeter.channel = 2')
    cli("check", "bench.toml", "--simulate", "--record", "made.json")
    made = json.loads(text := Path("made.json").read_text())
    assert made["instruments"]["meter"]["table"]["channel"] == "masked"
    assert ("WATTS" in text, "read_watts" in text, replay("made.json")) == (False, True, 0)


LAB = """
raise SystemExit("a rehearsal must not run this")

class Meter:
    def __init__(self, resource, frequency_hz, *, gain=1): ...

def anything(**options): ...
"""


@pytest.mark.parametrize(
    ("factory", "options", "problem"),
    [
        ("lab.meters:Meter", {"resource": "x", "gain": 2}, ""),
        ("lab.meters:anything", {"whatever": 1}, ""),
        ("lab.meters:Meter", {"resource": "x", "gian": 2}, "takes no option gian"),
        ("lab.meters:Meter", {}, "needs resource"),
        ("lab.meters:Metre", {}, "has no Metre"),
        ("lab.absent:Meter", {}, ""),
    ],
)
def test_a_rehearsal_checks_a_factory_without_running_it(factory, options, problem, caplog):
    Path("lab").mkdir()
    for name in "__init__", "meters":
        Path(f"lab/{name}.py").write_text(LAB)
    hardware = bench(meter={"driver": "python", "factory": factory, "options": options})
    rehearsal = simulated_rig(hardware, still_scene(hardware), wire=True)
    with pytest.raises(ValueError, match=problem) if problem else nullcontext(), rehearsal:
        assert ("lab.absent is not installed" in caplog.text) == ("absent" in factory)


def test_a_factory_that_takes_any_keyword_gets_only_its_options():
    Path("any_keyword_lab.py").write_text("def make(**options):\n    return options")
    table = {"driver": "python", "factory": "any_keyword_lab:make", "options": {"port": 3}}
    assert bench(meter=table).meter.build(1e9) == {"port": 3}
