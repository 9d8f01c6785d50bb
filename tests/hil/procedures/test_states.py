import json
import signal

import numpy as np
import pytest

from beambench.hil import Calibration, calibrate, calibrate_from, check_bench, measure_pattern
from beambench.hil.bench.plan import Plan
from tests.benchmarks.real_parts import real_bench, truth_of
from tests.hil.benches import cli
from tests.hil.procedures.tile import (
    Tile,
    iq_attenuated,
    mismatched,
    reflection_type,
    rough,
    table_error,
    tile_bench,
)

ANALYSER = {"driver": "sim_vna", "frequencies_hz": {"start": 9.5e9, "stop": 10.5e9, "points": 3}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    tile, path = Tile(reflection_type), tmp_path_factory.mktemp("learnt") / "cal.json"
    tile.stick_bit(9, 4, 1)
    return tile, path, calibrate(tile_bench(), path, states=True, **tile.instruments)


def true_table(bench):
    scene, array = truth_of(bench)
    states = array.true_states(bench.array.attenuation_steps + 1)
    return states.weights.conj() * scene.gains[:, None, None]


def facing(part, **changes):
    ahead = {"simulation.azimuth_deg": 0.0, "simulation.elevation_deg": 0.0}
    small = {"array.rows": 2, "array.bits": 4, "array.attenuation_steps": 7}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return real_bench(part, 1, changes=ahead | small | changes)


def doubts(tile, **changes):
    findings = check_bench(tile_bench(**changes), **tile.instruments).findings
    return [(each.level, each.text) for each in findings if each.level in ("warning", "problem")]


def test_the_states_are_the_parts_own_within_their_error_bars(learnt):
    tile, path, found = learnt
    assert (found.format_version, tile.readings, Calibration.load(path)) == (3, 512, found)
    assert table_error(found, tile.table) < 0.025
    assert 0.08 < found.residual_db < 0.25
    misses = np.angle(found.known_states.gains[:, 0] / tile.table[:, 0])
    misses = np.angle(np.exp(1j * (misses - misses[:, :1])))
    misses -= misses.mean(axis=1, keepdims=True)
    assert 0.4 < np.std(np.degrees(misses) / found.states.shifter_error.phase_deg) < 1.6
    assert [(each.kind, each.channel) for each in found.faults] == [("stuck bit", 9)]
    assert "90° bit" in found.warnings[0]


@pytest.mark.parametrize("part", [mismatched, iq_attenuated])
def test_errors_that_need_both_states_are_learnt(part):
    tile = Tile(part)
    found = calibrate(tile_bench(), states=True, looks=320, **tile.instruments)
    assert (table_error(found, tile.table) < 0.03, found.faults) == (True, ())


def test_a_bench_then_knows_the_weights_that_it_really_makes(learnt):
    tile, path, found = learnt
    plan = Plan(tile_bench(calibration=str(path)))
    ratios = []
    for turns in np.random.default_rng(0).random((20, 16)):
        tile.apply(setting := plan.realise(np.exp(2j * np.pi * turns) * (0.3 + turns[::-1])))
        ratios.append([np.sqrt(tile.power), abs(np.vdot(setting.weights, found.gains))])
    assert np.corrcoef(np.transpose(ratios))[0, 1] > 0.997


@pytest.mark.parametrize(
    ("key", "value"), [("bits", 5), ("attenuation_steps", 40), ("attenuation_step_db", 1.0)]
)
def test_other_states_are_refused_and_fewer_gain_steps_are_not(learnt, key, value):
    bench = tile_bench(calibration=str(learnt[1]))
    with pytest.raises(ValueError, match=f"array.{key} = .*, not {value}"):
        Plan(bench.changed({f"array.{key}": value}))
    assert Plan(bench.changed({"array.attenuation_steps": 9})).array.states.gain_steps == 10


def test_a_damaged_table_gets_one_message(learnt):
    fields = json.loads(learnt[1].read_text(encoding="utf-8"))
    del fields["states"]["shifter"]["phase_deg"][3][5]
    with pytest.raises(ValueError, match=r"damaged .*shifter needs 16 rows of 64"):
        Calibration.parse(json.dumps(fields))


def test_an_analyser_learns_them_across_its_sweep_with_a_wrong_sign_and_wiring():
    wiring = [4, 5, 6, 7, 0, 1, 2, 3]
    bench = facing("varactor", meter=ANALYSER, simulation__wiring=wiring, simulation__phase_sign=-1)
    options = {"looks": 96, "also_deg": [(20, 0), (0, 20)]}
    found = calibrate(bench, states=True, **options)
    assert len(found.frequencies_hz) == 3
    bench = bench.changed({f"array.{key}": value for key, value in found.corrections.items()})
    # A wrong sign with one wiring reads as the right sign with the opposite one, and steers alike.
    table = true_table(bench)
    twin = table[::-1] if found.array.phase_sign > 0 else table
    assert table_error(found.at(10.06e9), twin.conj() if twin is not table else table) < 0.04


def test_a_table_and_an_older_calibration_are_only_a_start(folder):
    rows = (f"{state},{state * 19},{-0.1 * state}" for state in range(13))
    (folder / "part.csv").write_text("\n".join(["state,phase_deg,gain_db", *rows]))
    bench = facing("varactor", array__state_table=str(folder / "part.csv"))
    calibrate(bench, "old.json")
    found = calibrate(bench.changed({"calibration": str(folder / "old.json")}), states=True)
    assert table_error(found, true_table(bench)[..., :13]) < 0.02


def test_element_patterns_keep_the_states_of_each_frequency(folder):
    table = {"driver": "sim", "azimuth_limits_deg": [-40, 40], "settle_s": 0.0}
    bench = facing("varactor", meter=ANALYSER, positioner=table, simulation__turning_deg_per_s=1e5)
    before = calibrate(bench, states=True, looks=128)
    pattern = {"azimuth_deg": [-40.0, -20.0, 0.0, 20.0, 40.0], "element_patterns": True}
    bench = bench.changed({"calibration": str(folder / "calibration.json"), "pattern": pattern})
    after = Calibration.load(measure_pattern(bench, "cut.h5").calibration)
    assert after.table
    for band, earlier in zip(after.bands, before.bands, strict=True):
        assert band.states.shifter == earlier.states.shifter
        assert table_error(band, earlier.gains[:, None, None] * earlier.known_states.gains) < 0.02
    assert calibrate_from("cut.h5", "again.json").states == before.states


def test_it_resumes_with_the_same_looks():
    bench = facing("switched")

    def stop(progress):
        if progress.looks == 250:  # among the strong looks, which follow from the readings
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        calibrate(bench, states=True, on_look=stop)
    with pytest.raises(ValueError, match="begun with --states"):
        calibrate(bench, resume=True)
    taken = []
    found = calibrate(bench, states=True, resume=True, on_look=taken.append)
    assert (len(taken), found.logs) == (6, ("calibration-1.h5",))
    assert table_error(found, true_table(bench)) < 0.02


@pytest.mark.parametrize(
    ("changes", "looks", "message"),
    [({}, 100, "need 160 to"), ({"array__bits": 12}, None, "lower array.bits")],
)
def test_what_cannot_be_learnt_is_refused_before_measuring(folder, changes, looks, message):
    with pytest.raises(ValueError, match=message):
        calibrate(tile_bench(**changes), states=True, looks=looks, **Tile(rough).instruments)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("meter", [{"driver": "sim"}, ANALYSER])
def test_a_plain_calibration_names_the_states_and_no_leak(meter):
    found = calibrate(real_bench("varactor", 2, changes={"meter": meter}))
    (warning,) = found.warnings
    assert ("calibrate --states" in warning, found.faults, found.states) == (True, (), None)


@pytest.mark.parametrize("part", [rough, reflection_type])
def test_a_check_leaves_healthy_parts_alone(part):
    assert doubts(Tile(part, seed=1)) == []


def test_a_check_names_each_fault_at_once():
    tile = Tile(mismatched, compression_db=3)
    tile.stick_bit(2, 5, 0)
    tile.stick_attenuator(7, 6)
    tile.table[[0, 11]] = 0
    levels, texts = zip(*doubts(tile, array__wiring=[*range(16)][::-1]), strict=True)
    assert levels == ("problem",) * 4
    assert "4 (channel 11), 15 (channel 0)." in texts[0]
    assert "attenuator of channel 7 (element 8) is stuck" in texts[1]
    assert "180° bit of the phase shifter of channel 2 (element 13) is stuck" in texts[2]
    assert "compresses" in texts[3]


def test_a_line_that_all_channels_share_is_named_once():
    tile = Tile(rough)
    tile.stick_attenuator(slice(None), 0)
    assert doubts(tile) == [("problem", "The attenuator of every channel is stuck.")]


def test_a_fault_that_the_calibration_knows_does_not_stop_a_run(learnt):
    tile, path, found = learnt
    assert doubts(tile, calibration=str(path)) == [("warning", found.faults[0].text)]


def test_the_report_draws_the_states(learnt, folder):
    done = cli("report", learnt[1], "--out", "cal.html")
    assert done.exit_code == 0, done.output
    page = (folder / "cal.html").read_text(encoding="utf-8")
    assert "Phase and loss by phase state" in page
    assert "Phase and loss by gain state" in page


@pytest.mark.parametrize("transmit", [False, True])
def test_a_calibration_holds_for_one_direction_of_the_signal(folder, transmit):
    unit = {"driver": "tmytek", "resource": "never-opened", "serial_number": "X"}
    made = tile_bench().changed({"array": unit | {"transmit": transmit}})
    found = Calibration.from_responses({10e9: np.ones(16)}, Plan(made).header)
    (folder / "cal.json").write_text(found.text, encoding="utf-8")
    bench = made.changed({"calibration": str(folder / "cal.json")})
    assert Plan(bench).calibration == found
    with pytest.raises(ValueError, match="made in transmit" if transmit else "made in receive"):
        Plan(bench.changed({"array.transmit": not transmit}))
