import json
import signal
import tomllib
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pytest
from typer.testing import CliRunner

from beambench.data import Header, read_log
from beambench.drivers import InstrumentError
from beambench.estimators import grid_positions
from beambench.hil import Bench, Calibration, calibrate, run
from beambench.hil.bench.connect import scene_for
from beambench.hil.bench.plan import Plan
from beambench.hil.cli import app
from beambench.hil.procedures.campaign import points
from tests.hil.procedures.chamber import Chamber, bench

CROSS = [(20, 0), (0, 20)]
TRANSPOSED = np.arange(16).reshape(4, 4).T.ravel()
QUADRANTS = np.array([4, 5, 1, 0, 6, 7, 3, 2, 12, 13, 9, 8, 14, 15, 11, 10])
SIMULATED = """
frequency_hz = 10e9
[array]
driver = "sim"
[meter]
driver = "sim"
"""
WIRED = """
frequency_hz = 10e9
[array]
driver = "serial"
resource = "socket://127.0.0.1:9"
settle_s = 0.0
[meter]
driver = "keysight_power"
resource = "TCPIP::127.0.0.1::9::SOCKET"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    chamber, path = Chamber(dead=(6,)), tmp_path_factory.mktemp("made") / "cal.json"
    chamber.move(15, -10)
    found = calibrate(bench(), path, azimuth_deg=15, elevation_deg=-10, **chamber.instruments)
    return chamber, path, found


def command(*arguments, typed=None):
    return CliRunner().invoke(app, ["calibrate", *arguments], input=typed)


def test_the_gains_are_the_elements_own(made):
    chamber, path, found = made
    assert (found.dead_elements, found.warnings, chamber.readings) == ((6,), (), 128)
    assert found.gains[6] == 0
    ratio = np.delete(found.gains, 6) / np.delete(chamber.gains, 6)
    assert abs(ratio / ratio.mean() - 1).max() < 0.02
    assert Calibration.load(path) == found
    log = read_log(path.with_name(found.logs[0]))
    assert (len(log.looks), log.settings["labels"]["source_azimuth_deg"]) == (128, 15)


@pytest.mark.parametrize("sequence", [{"readings": 60}, {"kind": "adaptive", "readings": 16}])
def test_runs_then_find_the_true_direction(made, sequence):
    chamber = Chamber(dead=(6,), fades=True, snr_db=15)
    chamber.move(-32, 18)
    calibrated = bench(calibration=str(made[1]), sequence=sequence)
    result = run(calibrated, "run.h5", **chamber.instruments)
    assert (result.azimuth_deg, result.elevation_deg) == pytest.approx((-32, 18), abs=4)
    assert read_log("run.h5").header.calibration == made[1].read_text()


@pytest.mark.parametrize(
    ("faults", "settings", "keys"),
    [
        ({}, {}, set()),
        ({"sign": -1}, {}, {"phase_sign"}),
        ({}, {"phase_sign": -1}, {"phase_sign"}),
        ({"places": TRANSPOSED}, {"muted_elements": [1]}, {"wiring", "muted_elements"}),
        ({"places": QUADRANTS, "dead": (3,)}, {"wiring": TRANSPOSED.tolist()}, {"wiring"}),
    ],
)
def test_the_settings_given_mend_the_bench(faults, settings, keys):
    chamber = Chamber(**faults)
    wrong = bench(**{f"array__{key}": value for key, value in settings.items()})
    found = calibrate(wrong, also_deg=CROSS, move=chamber.move, **chamber.instruments)
    assert set(found.mend) == keys
    using = {"calibration": "calibration.json", "sequence": {"kind": "raster"}}
    if keys:
        with pytest.raises(ValueError, match=r"made for array\.(wiring|phase_sign) = "):
            Plan(wrong.changed(using))
    mended = wrong.changed(using | {f"array.{key}": value for key, value in found.mend.items()})
    chamber.move(-45, 30)
    run(mended.changed({"estimator.method": "off"}), "run.h5", **chamber.instruments)
    looks = read_log("run.h5").looks
    strongest = looks.power.argmax()
    assert (looks.azimuth_deg[strongest], looks.elevation_deg[strongest]) == (-45, 30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency_hz": 10.1e9}, "10 GHz, not 10.1 GHz"),
        ({"array__rows": 2}, "16 elements, not 8"),
        ({"array__spacing_wavelengths": 0.6}, "other element positions"),
        ({"array__driver": "sim"}, 'driver = "python", not "sim"'),
    ],
)
def test_another_bench_is_refused(made, changes, message):
    with pytest.raises(ValueError, match=message):
        Plan(bench(calibration=str(made[1]), **changes))


def test_another_array_of_the_same_kind_is_refused(made):
    other = Chamber(serial="B2")
    with pytest.raises(ValueError, match="'chamber A1', not 'chamber B2'"):
        run(bench(calibration=str(made[1])), "run.h5", **other.instruments)
    assert other.readings == 0


def test_an_imported_log_is_held_only_to_what_it_says(made):
    header = Header(grid_positions() + 3)
    made[2].require_match(header, {})
    with pytest.raises(ValueError, match="28 GHz"):
        made[2].require_match(replace(header, frequency_hz=28e9), {})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: [file], "is not one"),
        (lambda file: file | {"format_version": 4}, "newer format 4"),
        (lambda file: file | {"phase_deg": [0.0]}, "damaged.*one entry for each"),
        (lambda file: file | {"gain_db": ["high"] * 16}, "damaged.*gain_db"),
        (lambda file: file | {"gain_db": [None] * 16}, "no working element"),
    ],
)
def test_a_bad_file_gets_one_message(made, spoil, message):
    with pytest.raises(ValueError, match=message):
        Calibration.parse(json.dumps(spoil(json.loads(made[1].read_text()))))


def test_a_slip_in_editing_the_file_is_found_by_its_line(made):
    with pytest.raises(ValueError, match=r"damaged.*line 2"):
        Calibration.parse(made[1].read_text().replace(",", ",,", 1))


@pytest.mark.parametrize("fault", [{"fades": True}, {"snr_db": -30}, {"stale_readings": 1}])
def test_a_useless_fit_is_refused_and_its_readings_kept(folder, fault):
    with pytest.raises(InstrumentError, match=r"scatter.*calibration-1\.h5"):
        calibrate(bench(), **Chamber(**fault).instruments)
    assert [path.name for path in folder.iterdir()] == ["calibration-1.h5"]
    assert len(read_log("calibration-1.h5").looks) == 128
    assert calibrate(bench(), **Chamber().instruments).logs == ("calibration-2.h5",)


def test_averaged_fading_is_warned_of_and_still_shows_a_dead_element():
    chamber = Chamber(fades=True, dead=(9,))
    found = calibrate(bench(sequence__readings_per_look=16), **chamber.instruments)
    assert found.dead_elements == (9,)
    assert "may fade" in found.warnings[0]


def test_a_stuck_element_is_warned_of():
    found = calibrate(bench(), **Chamber(stuck=(2,)).instruments)
    assert found.dead_elements == (2,)
    assert "stuck" in found.warnings[0]


def test_a_source_left_where_it_was_is_noticed(folder):
    with pytest.raises(InstrumentError, match="Check that the source was at each"):
        calibrate(bench(), also_deg=CROSS, move=lambda *_: None, **Chamber().instruments)
    assert len(list(folder.glob("*.h5"))) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": "mine.json"}, "exists"),
        ({"azimuth_deg": float("nan")}, "within ±90°"),
        ({"also_deg": [20, 0]}, "an azimuth and an elevation"),
        ({"also_deg": CROSS}, "needs move="),
        ({"looks": 40}, "at least 89"),
    ],
)
def test_bad_input_is_refused_before_measuring(folder, arguments, message):
    (folder / "mine.json").write_text("mine")
    with pytest.raises((ValueError, FileExistsError), match=message):
        calibrate(bench(), **arguments, **(chamber := Chamber()).instruments)
    assert (chamber.readings, (folder / "mine.json").read_text()) == (0, "mine")


def test_the_command_needs_no_flag(folder):
    (folder / "bench.toml").write_text('calibration = "calibration.json"' + SIMULATED)
    done = command("bench.toml")
    assert done.exit_code == 0, done.output
    assert "boresight" in done.output
    assert abs(Calibration.load("calibration.json").gains - 1).max() < 0.02
    assert command("bench.toml").exit_code == 2


def test_a_rehearsal_prints_settings_to_paste_and_is_not_for_the_real_bench(folder):
    (folder / "bench.toml").write_text(f"{WIRED}[simulation]\nwiring = {TRANSPOSED.tolist()}")
    done = command("bench.toml", "--simulate", "--also", "-30,15")
    assert done.exit_code == 0, done.output
    mend = tomllib.loads(done.stdout.partition("[array] table:")[2])
    assert mend == {"wiring": TRANSPOSED.tolist()}
    mended = Bench.load("bench.toml").changed(
        {"calibration": "calibration.json", "array.wiring": mend["wiring"]}
    )
    assert Plan(mended, simulate=True).calibration.simulated
    with pytest.raises(ValueError, match="with --simulate"):
        Plan(mended)


SHARED = Chamber()


def shared_chamber():
    return SHARED


def test_the_command_waits_for_the_source_to_be_moved(folder, monkeypatch):
    factory = f'"python"\nfactory = "{__name__}:shared_chamber"'
    (folder / "bench.toml").write_text(SIMULATED.replace('"sim"', factory))
    with monkeypatch.context() as patch:
        patch.setattr("builtins.input", lambda: SHARED.move(25, 0))
        done = command("bench.toml", "--also", "25,0")
    assert "Move the source to azimuth +25.0°" in done.output
    assert "cannot tell it from: wiring mirrored top to bottom" in done.output
    nobody = command("bench.toml", "--also", "25,0", "--out", "again.json")
    assert (nobody.exit_code, "needs a terminal" in nobody.output) == (2, True)


def misfit(gains, truth):
    """The share of the power that a beam made from these gains misses."""
    return (
        1
        - abs(np.vdot(gains, truth)) ** 2 / np.vdot(gains, gains).real / np.vdot(truth, truth).real
    )


SMALL = """
frequency_hz = 10e9
[array]
driver = "sim"
rows = 2
[simulation]
seed = 3
phase_error_deg = 90.0
gain_error_db = 1.0
"""
POWER_METER = '[meter]\ndriver = "sim"\n'
ANALYSER = '[meter]\ndriver = "sim_vna"\nfrequencies_hz = {start = 9e9, stop = 11e9, points = 5}\n'
TURNTABLE = '[positioner]\ndriver = "sim"\nazimuth_limits_deg = [-40, 40]\nsettle_s = 0.0\n'


def test_a_campaign_over_frequency_is_calibrated_at_each(folder):
    text = f"{SMALL}{POWER_METER}[campaign]\nsweep.frequency_hz = [9e9, 11e9]\nrepeats = 2\n"
    found = calibrate(Bench.parse(text), azimuth_deg=30)
    assert (found.frequencies_hz, len(found.logs)) == ((9e9, 11e9), 2)
    for each in points(Bench.parse('calibration = "calibration.json"' + text)):
        truth = scene_for(each.bench, False).response(0, 0)
        assert misfit(Plan(each.bench).array.gains, truth) < 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_an_analyser_needs_two_looks_an_element_for_all_frequencies(sign):
    bench = Bench.parse(f"{SMALL}phase_sign = {sign}\ndead_elements = [2]\n{ANALYSER}{TURNTABLE}")
    found = calibrate(bench, azimuth_deg=20, also_deg=[(-5, 0)])
    assert (found.looks, len(found.frequencies_hz), found.dead_elements) == (16, 5, (2,))
    assert found.corrections == ({} if sign > 0 else {"phase_sign": -1})
    scene = scene_for(bench, False)
    for hertz in (9e9, 9.8e9, 11e9):
        assert misfit(found.at(hertz).gains, scene.response(0, 0, hertz / 10e9)) < 1e-3


def test_an_analyser_shows_a_wrong_sign_from_one_direction():
    found = calibrate(Bench.parse(f"{SMALL}phase_sign = -1\n{ANALYSER}"))
    assert "array.phase_sign is wrong" in found.warnings[0]


def test_a_direction_beyond_the_positioner_is_refused_before_measuring(folder):
    (folder / "bench.toml").write_text(SMALL + POWER_METER + TURNTABLE)
    done = command("bench.toml", "--also", "50,0")
    assert (done.exit_code, "azimuth_limits_deg" in done.output) == (2, True)
    assert not list(folder.glob("*.h5"))


class Overshooting:
    """A positioner that stops 2° past its target, and says so."""

    def __init__(self, chamber):
        self.chamber, self.at = chamber, 0.0

    def move_to(self, azimuth_deg):
        self.at = azimuth_deg + 2
        self.chamber.move(self.at, 0)

    def position(self):
        return self.at

    def stop(self):
        pass


def test_the_source_is_where_the_positioner_reads_it_to_be():
    chamber = Chamber()
    table = {"driver": "python", "azimuth_limits_deg": [-40, 40], "tolerance_deg": 3, "settle_s": 0}
    own = chamber.instruments | {"positioner": Overshooting(chamber)}
    found = calibrate(bench(positioner=table), azimuth_deg=10, **own)
    assert found.azimuth_deg == 12
    assert misfit(found.gains, chamber.gains) < 1e-3  # 0.014 with the angle that was sent


def interrupted_at(reading):
    """An observer that presses Ctrl-C after so many looks in all."""
    looks = count(1)
    return lambda _: next(looks) == reading and signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(("reading", "turns"), [(70, [0, 20]), (128, [0, 20]), (300, [20])])
def test_a_calibration_resumes_where_it_stopped_and_takes_no_look_twice(folder, reading, turns):
    chamber, moves = Chamber(), []

    def attempt(**options):
        def move(*direction):
            moves.append(direction[0])
            chamber.move(*direction)

        plan = {"frequencies_hz": [10e9, 10.1e9], "also_deg": [(20, 0)], "move": move}
        return calibrate(bench(), **plan | options, **chamber.instruments)

    for stopped_at in (140, reading):  # the first attempt is given up, and its logs stay
        with pytest.raises(KeyboardInterrupt):
            attempt(on_look=interrupted_at(stopped_at))
    with pytest.raises(ValueError, match=r"sequence\.looks was 128 and is now 100"):
        attempt(resume=True, looks=100)
    moves.clear()
    found = attempt(resume=True)
    assert (chamber.readings, moves) == (140 + 3 * 128, turns)
    assert list(found.logs) == [f"calibration-{number}.h5" for number in (3, 4, 5)]
    assert np.std(np.angle(found.gains / chamber.gains * chamber.gains[0] / found.gains[0])) < 0.05
    assert (attempt(resume=True), chamber.readings) == (found, 140 + 3 * 128)


def test_a_calibration_is_not_resumed_on_another_array(folder):
    def leave(azimuth_deg, _elevation_deg):
        if azimuth_deg:  # between two runs, so that no one log holds both arrays
            raise KeyboardInterrupt

    first, other = Chamber(), Chamber(seed=1, serial="B2")
    attempt = partial(calibrate, bench(), also_deg=[(20, 0)], resume=True)
    with pytest.raises(KeyboardInterrupt):
        attempt(move=leave, **first.instruments)
    with pytest.raises(ValueError, match=r"another instrument: array was .*A1.* is now .*B2"):
        attempt(move=other.move, **other.instruments)
    assert other.readings == 0
    assert len(attempt(move=first.move, **first.instruments).logs) == 2


def test_the_command_resumes(folder):
    (folder / "bench.toml").write_text(SIMULATED)
    with pytest.raises(KeyboardInterrupt):
        calibrate("bench.toml", frequencies_hz=[9e9, 10e9], on_look=interrupted_at(200))
    done = command(
        "bench.toml", "--frequency", "9GHz", "--frequency", "10GHz", "--resume", "--json"
    )
    assert json.loads(done.stdout)["logs"] == ["calibration-1.h5", "calibration-2.h5"]
    assert read_log("calibration-2.h5").latest("resumed")["looks"] == 72
