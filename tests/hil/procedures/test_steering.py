import csv
import json
import shutil
import subprocess
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.signal import argrelmax

from beambench.data import read_log, read_pattern
from beambench.drivers.sim import Scene
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.array.response import LearntResponse
from beambench.hil import Calibration, make_codebook, measure_pattern, run, steer_array
from beambench.hil.bench.beamformer import Beamformer
from beambench.hil.bench.plan import Plan
from tests.closed_forms import closed_form, line_power
from tests.hil.benches import SIM, Chamber, cli, cli_json, sim
from tests.hil.patterns import bench_file, on_range

ODD = {
    "array.wiring": np.roll(np.arange(16), 3),
    "array.phase_sign": -1,
    "array.attenuation_steps": 30,
    "array.muted_elements": [2],
}
COMPILER = shutil.which("cc")


def test_the_array_is_left_on_a_beam_with_its_null_and_no_other_instrument_is_opened():
    absent = {"driver": "python", "factory": "no:such"}
    others = {"meter": absent, "source": absent | {"level_dbm": -20.0}}
    bench, array = sim({"array.driver": "python"} | others), Chamber()
    beam = steer_array(bench, 20, nulls_deg=[(-23, 4)], array=array)
    wanted, null = (abs(array.shifts @ Chamber(*each).wave) / 16 for each in ((20, 0), (-23, 4)))
    assert 20 * np.log10(wanted) == pytest.approx(-beam.loss_db)
    assert 20 * np.log10(null / wanted) == pytest.approx(beam.nulls_db[0])
    assert beam.loss_db < 2 < 30 < -beam.nulls_db[0]
    assert not beam.warnings


def test_the_null_floor_is_where_random_errors_leave_a_null():
    beam = steer_array(sim(), 20, nulls_deg=[(-23, 4)], dry_run=True)
    degrees, decibels = np.random.default_rng(0).normal(0, [3, 0.3], (20_000, 16, 2)).T
    shifts = (
        beam.setting.weights.conj() * (10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))).T
    )
    wanted, null = (np.mean(abs(shifts @ Chamber(*each).wave) ** 2) for each in ((20, 0), (-23, 4)))
    assert beam.null_floor_db == pytest.approx(10 * np.log10(null / wanted), abs=0.3)
    assert f"about {beam.null_floor_db:.0f} dB" in str(beam)


def test_a_response_that_was_learnt_without_a_direction_is_warned_of():
    former = Beamformer(sim())
    learnt = Mock(LearntResponse, anchored=False, response=np.ones((1, former.array.elements)))
    former.model = ArrayModel.of(former.model.positions, learnt)
    assert "may all be shifted" in former.warnings([(20, 0)], [-13])[0]


def test_an_aim_behind_the_array_is_warned_of():
    (warning,) = (beam := steer_array(sim(), -120, dry_run=True)).warnings
    assert beam.cuts["azimuth"].peak_deg == pytest.approx(-60, abs=1)
    assert "cannot tell it from -60°" in warning


def test_the_command_predicts_the_textbook_figures(tmp_path):
    plot = tmp_path / "beam.svg"
    (beam,) = cli_json("steer", bench_file(tmp_path), "--azimuth", -30, "--plot", plot)
    assert beam["phase_states"] == [0, 16, 32, 48] * 4
    figures = [beam["cuts"][0][name] for name in ("peak_deg", "width_deg", "side_lobe_db")]
    assert figures == pytest.approx(closed_form(4, -30, cos_power=0, span_deg=90), abs=0.01)
    assert "3 dB width 30.9°" in plot.read_text("utf-8")


def test_a_dead_element_is_muted_and_a_null_in_the_main_lobe_is_warned_of(tmp_path):
    done = cli("steer", bench_file(tmp_path), "--dead", "5", "--null", "8", "--dry-run")
    assert done.exit_code == 0
    assert ("muted" in done.stdout, "nulls cost" in done.stdout) == (True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["steer", "--null", "1,2,3"], "--null takes"),
        (["steer", "--dead", "16"], "between 0 and 15"),
        (["steer", "--azimuth", "nan"], "finite"),
        (["steer", "--taper", "hann"], "attenuation_steps"),
        (["codebook", "--out", "x.txt"], ".csv, .json or .h"),
        (["codebook", "--out", "x.csv", "--azimuth", "0:60"], "--azimuth takes"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = cli(*arguments, bench_file(tmp_path))
    assert (done.exit_code, message in done.output) == (2, True)


def test_the_coverage_is_the_loss_where_two_beams_cross():
    book = make_codebook(sim({"array.bits": 12}), [-30, 0, 30])
    crossing = np.degrees(np.arcsin(0.25))
    loss_db = -10 * np.log10(line_power(crossing, 4, 0, cos_power=0))
    assert book.worst_loss_db == pytest.approx(loss_db, abs=0.1)
    assert abs(book.worst_direction_deg[0]) == pytest.approx(crossing, abs=0.3)


def test_the_default_grid_suits_the_array():
    assert make_codebook(sim()).directions_deg.shape == (9 * 5, 2)
    line = make_codebook(sim({"array.rows": 1, "array.columns": 16}))
    assert not line.directions_deg[:, 1].any()
    assert line.worst_loss_db < 1.2


def test_the_table_gives_the_same_states_to_a_pattern_and_to_a_run(tmp_path):
    bench = on_range(ODD | {"pattern.azimuth_deg": [0, 5], "estimator.method": "off"})
    book = make_codebook(bench, [-20, 35], [0, 10], taper="chebwin:25", nulls_deg=[(60, 0)])
    table = str(book.save(tmp_path / "beams.csv"))
    with open(table) as file:  # noqa: PTH123
        last = list(csv.DictReader(file))[-1]
    assert [int(last[f"channel_{n}_phase_state"]) for n in range(16)] == [*book.phase_states[-1]]
    assert last["channel_15_gain_state"] == "-1"  # element 2
    measure_pattern(bench.changed({"pattern.beams": table}), tmp_path / "p.h5")
    run(bench.changed({"sequence": {"kind": "list", "beams": table}}), tmp_path / "run.h5")
    axes = read_pattern(tmp_path / "p.h5").axes
    np.testing.assert_array_equal(axes.aims_deg, [[-20, 0], [35, 0], [-20, 10], [35, 10]])
    for stored in (axes, read_log(tmp_path / "run.h5").looks):
        np.testing.assert_array_equal(stored.weights, book.weights)


def test_json_holds_the_states_and_no_file_is_replaced_unasked(tmp_path):
    command = (
        "codebook",
        bench_file(tmp_path),
        "--out",
        tmp_path / "b.json",
        "--azimuth",
        "-30:30:30",
    )
    assert cli_json(*command)[0]["beam_count"] == 3
    beams = json.loads((tmp_path / "b.json").read_text())["beams"]
    assert beams[2]["phase_states"] == [0, 48, 32, 16] * 4
    assert [cli(*command, *flags).exit_code for flags in ((), ["--force"])] == [2, 0]


@pytest.mark.skipif(not COMPILER, reason="there is no C compiler on PATH")
def test_the_c_header_compiles_whatever_its_name(tmp_path):
    make_codebook(sim(), [-30, 30]).save(tmp_path / "4x4 beams.h")
    (tmp_path / "main.c").write_text(
        '#include "4x4 beams.h"\n'
        "int main() { return codebook_4x4_beams_phase_states[CODEBOOK_4X4_BEAMS_BEAMS - 1][1]; }"
    )
    subprocess.run([COMPILER, "-std=c99", "-Werror", "main.c", "-o", "m"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "m"]).returncode == 48


@pytest.mark.parametrize("name", ["azimuth_deg", "elevation_deg"])
@pytest.mark.parametrize("angles", ["-45:45:15", [0, None], [[0], [1, 2]], {"start": 0}, np.inf])
def test_a_codebook_says_how_to_give_its_angles(name, angles):
    with pytest.raises(ValueError, match=f"{name} takes a number or a list of numbers"):
        make_codebook(sim(), **{name: angles})


LINE = {"array.rows": 1, "array.columns": 16, "array.attenuation_steps": 40}


def side_lobe_db(shifts, stretch=1.0):
    """Of a line at half a wavelength, times `stretch`."""
    sines = np.linspace(-1, 1, 2001)
    power = abs(np.exp(1j * np.pi * stretch * np.outer(sines, np.arange(16))) @ shifts) ** 2
    tops = np.sort(power[argrelmax(np.pad(power, 1))[0] - 1])
    return 10 * np.log10(tops[-2] / tops[-1])


def test_a_codebook_prints_each_side_lobe_and_says_what_is_out_of_reach_and_assumed(tmp_path):
    (bench := tmp_path / "line.toml").write_text(
        SIM.replace("[meter]", "rows = 1\ncolumns = 16\nattenuation_steps = 40\n[meter]")
    )
    out, flags = tmp_path / "beams.csv", ("--azimuth", "0,20,75", "--side-lobes", "-25")
    done = cli("codebook", bench, "--out", out, *flags)
    said = " ".join(done.output.split())
    for row in csv.DictReader(out.read_text().splitlines()):
        phase, gain = (
            np.array([int(row[f"channel_{n}_{kind}_state"]) for n in range(16)])
            for kind in ("phase", "gain")
        )
        true = side_lobe_db(np.exp(2j * np.pi * phase / 64) * 10 ** (-gain / 40) * (gain >= 0))
        assert float(row["side_lobe_db"]) == pytest.approx(true, abs=0.1)
        assert (true < -25) == (row["azimuth_deg"] != "75.0")  # there, a grating lobe comes in
    assert "-25 dB are out of reach for 1 of 3 beams" in said
    assert f"can reach {float(row['side_lobe_db']):.1f} dB" in said
    assert f"+75.0° +0.0° {float(row['side_lobe_db']):.1f} dB" in said
    assert "each state has its nominal phase" in said


def test_a_level_holds_across_the_band_if_asked(tmp_path):
    bench = sim(LINE)
    with pytest.raises(ValueError, match="calibration of several frequencies"):
        steer_array(bench, 0, side_lobes_db=-25, across_band=True, dry_run=True)
    late = 0.18 * (np.arange(16) % 4 == 0)  # radians that four long lines add at the band's edges
    gains = {(10 + k) * 1e9: np.exp(1j * k * late) for k in (-1, 0, 1)}
    made = Calibration.from_responses(gains, Plan(bench).header)
    (path := tmp_path / "band.json").write_text(made.text)
    bench, worst = bench.changed({"calibration": str(path)}), {}
    for asked in (False, True):
        beam = steer_array(bench, 10, side_lobes_db=-25, across_band=asked, dry_run=True)
        shifts = beam.setting.weights.conj()
        worst[asked] = max(side_lobe_db(shifts * g, hz / 10e9) for hz, g in gains.items())
    assert worst[True] < -25 < worst[False] - 1
    assert beam.side_lobe_db == pytest.approx(worst[True], abs=0.1)


def test_low_side_lobes_on_a_calibrated_array_are_measured_and_not_taken_for_dropouts(tmp_path):
    bench = on_range(LINE | {"simulation.phase_error_deg": 180.0, "simulation.snr_db": 60.0})
    gains = Scene(bench.simulation, bench.positions, bench.sequence.seed).gains
    made = Calibration.from_responses({10e9: gains}, Plan(bench).header)
    (path := tmp_path / "gains.json").write_text(made.text)
    bench = bench.changed({"calibration": str(path), "pattern.azimuth_deg": range(-72, 73, 2)})
    book = make_codebook(bench, [-15, 0, 15], side_lobes_db=-30)
    beams = {"pattern.beams": str(book.save(tmp_path / "beams.csv"))}
    found = measure_pattern(bench.changed(beams), tmp_path / "beams.h5")
    assert not found.warnings
    measured = [cut["side_lobe_db"] for cut in found.summary()["cuts"]]
    assert measured == pytest.approx(book.side_lobe_db, abs=1)
