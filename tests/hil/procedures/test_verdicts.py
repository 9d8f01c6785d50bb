"""PASS means that everything was measured and met, and that it was the table's own beams."""

import csv
import itertools
import json
import threading

import numpy as np
import pytest

from beambench.data import read_log
from beambench.estimators import grid_positions
from beambench.hil import Calibration, analyse_pattern, make_codebook, measure_pattern, run
from tests.closed_forms import line_power
from tests.hil.benches import cli
from tests.hil.patterns import TWO_AXES, VNA, bench_file, imported, on_range
from tests.hil.ranges import FAULTS, TroubledRange
from tests.rates import usually

ANGLES = np.arange(-72.0, 73, 2)
LINE = {"array.rows": 1, "array.columns": 8, "pattern.azimuth_deg": ANGLES}


class Tile:
    """A 4×4 array on a table, whose elements and signal a test sets."""

    def __init__(self, errors=1.0, signal=lambda _: 1.0):
        self.errors, self.signal, self.at, self.sent = errors, signal, (0.0, 0.0), []
        self.rng = np.random.default_rng(0)

    def measure(self, path, changes, **how):
        own = {f"{role}.driver": "python" for role in ("array", "meter", "positioner")}
        own |= {"array.settle_s": 0.0, "positioner.settle_s": 0.0}
        roles = dict.fromkeys(("array", "meter", "positioner"), self)
        return measure_pattern(on_range(own | changes), path, **roles, **how)

    def apply(self, setting):
        self.sent.append((setting.phase_states.tolist(), setting.gain_states.tolist()))
        self.applied = np.exp(2j * np.pi * setting.phase_states / 64) * self.errors

    def move_to(self, azimuth, elevation=0.0):
        self.at = azimuth, elevation

    def position(self):
        return self.at

    def stop(self):
        pass

    def power(self, azimuth, elevation):
        azimuth, elevation = np.radians([azimuth, elevation])
        sines = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
        return abs(self.applied @ np.exp(2j * np.pi * grid_positions() @ sines)) ** 2

    def read_watts(self):
        return 1e-8 * self.power(*self.at) * self.signal(self.at[0]) + self.rng.exponential(1e-13)


def measured(folder, changes):
    return measure_pattern(on_range(changes), folder / "p.h5")


@pytest.mark.parametrize("fault", FAULTS)
@usually()
def test_a_broken_beam_fails_whatever_hides_it_and_a_sound_one_passes(rng, tmp_path, fault):
    path = tmp_path / f"{rng.integers(2**60)}.h5"
    grid, margin_db = (
        fault == "hidden lobe",
        2.0 if fault in FAULTS[:3] and rng.random() < 0.5 else -1.5,
    )
    bench = TroubledRange(rng, fault, grid, margin_db)
    assert bench.measure(path).passed == bench.is_sound


def test_a_lobe_off_both_cuts_is_found(tmp_path):
    row, column = np.divmod(np.arange(16), 4)
    tile = Tile(np.exp(1j * np.radians(50) * (-1) ** (row + column)))
    limited = {"pattern.beams": [[0, 0]], "pattern.limits.side_lobe_db": -11.0}
    result = tile.measure(tmp_path / "p.h5", TWO_AXES | limited)
    (beam,), outside = result.beams, np.mgrid[-66:67:2, -48:49:2].reshape(2, -1).T
    true = max(
        tile.power(*direction) for direction in outside if abs(direction).max() >= 30
    ) / tile.power(0, 0)
    assert max(cut.side_lobe_db for cut in result.all_cuts) < -11
    assert beam.side_lobe_db == pytest.approx(10 * np.log10(true), abs=0.2)
    assert (result.passed, min(map(abs, beam.side_lobe_deg)) > 10) == (False, True)
    assert "is over -11 dB, at azimuth" in result.cuts[0].failures[0]


def test_the_slanting_ridge_of_a_fan_beam_is_no_side_lobe(tmp_path):
    fan = {"array.rows": 1, "pattern.beams": [[20, 0]], "simulation.element_cos_power": 4.0}
    assert measured(tmp_path, TWO_AXES | fan).beams[0].side_lobe_db < -11


@pytest.mark.parametrize(
    ("unread", "side_lobe", "peak"),
    [
        ((21, 23), True, True),
        ((15, 29), False, True),
        ((-7, 7), False, False),
        ((55, 73), False, True),
    ],
)
def test_a_gap_leaves_unmeasured_only_what_it_could_hide(tmp_path, unread, side_lobe, peak):
    power = line_power(ANGLES, 8, 0)[:, None] * 1e-6
    power[(unread[0] < ANGLES) & (unread[1] > ANGLES)] = np.nan
    result = analyse_pattern(
        imported(tmp_path / "p.h5", ANGLES, power), limits={"side_lobe_db": -12}
    )
    (cut,) = result.cuts
    assert (cut.side_lobe_db is not None, cut.peak_deg is not None) == (side_lobe, peak)
    assert result.passed == side_lobe == ("side_lobe_db" in result.beams[0].summary())


def test_angles_that_step_over_the_side_lobes_do_not_pass(tmp_path):
    angles = ANGLES[(abs(ANGLES) < 15) | (abs(ANGLES) > 29)]
    changes = {"pattern.azimuth_deg": angles, "pattern.limits.side_lobe_db": -15.0}
    result = measured(tmp_path, LINE | changes | {"pattern.beams": [[0, 0]]})
    assert "could hide one" in result.failures[0]


def test_drift_is_taken_out_of_the_scan_loss(tmp_path):
    drifting = {"simulation.drift_db_per_look": -4 / 98, "pattern.limits.scan_loss_db": 0.3}
    result = measured(tmp_path, drifting | {"pattern.beams": [[0, 0], [48.6, 0]]})
    assert (result.passed, result.drift_db) == (True, pytest.approx(-4, abs=0.1))
    assert result.cuts[1].scan_loss_db == pytest.approx(0, abs=0.15)
    assert np.nanmax(result.levels_db(), axis=0).ravel() == pytest.approx([-17.96] * 2, abs=0.2)


def test_a_signal_that_is_lost_after_the_main_lobe_fails_any_limit(tmp_path):
    lost = {"simulation.blocked_looks": [90, 10**6], "pattern.limits.pointing_error_deg": 3.0}
    result = measured(tmp_path, lost)
    assert [each.limit for each in result.broken] == ["signal"]
    assert np.isnan(result.levels_db()[45:]).all()
    assert np.isfinite(result.pattern.power).all()


def test_a_short_dropout_between_reference_looks_shows_in_the_beams_together(tmp_path):
    brief = {"simulation.blocked_looks": [60, 64], "simulation.blockage_db": 15.0}
    result = measured(tmp_path, brief)
    assert np.flatnonzero(np.isnan(result.levels_db()).any(axis=1)).tolist() == [30, 31]
    assert "seems to have dropped out" in result.warnings[0]


@pytest.mark.parametrize("drops", [True, False])
def test_a_dropout_that_looks_like_a_null_is_read_again_even_after_a_stop(tmp_path, drops):
    angles, seen, stop = np.arange(-10.0, 73, 10), [], threading.Event()
    tile = Tile(signal=lambda at: 1e-3 if drops and at == 50 and len(seen) < len(angles) else 1)

    def on_look(progress):
        seen.append(progress)
        if len(seen) == len(angles):
            stop.set()

    changes = {"pattern.azimuth_deg": angles, "pattern.beams": [[0, 0]]}
    changes |= {"pattern.limits.side_lobe_db": -10.0}
    assert tile.measure(tmp_path / "p.h5", changes, on_look=on_look, stop=stop).passed is None
    result = tile.measure(tmp_path / "p.h5", changes, resume=True)
    assert (result.passed, len(result.pattern.dips) < 4) == (not drops, True)
    assert not drops or "a dip was gone when it was read again" in result.failures[0]


def test_a_pattern_that_is_stopped_at_a_dip_resumes_from_there(tmp_path):
    changes = {"pattern.azimuth_deg": np.arange(-78.0, 79, 6), "pattern.beams": [[0, 0]]}
    changes |= {"pattern.limits.side_lobe_db": -10.0}
    tile, seen, stop = Tile(), itertools.count(1), threading.Event()
    on_look = {"on_look": lambda progress: next(seen) > progress.total and stop.set()}
    first = tile.measure(tmp_path / "p.h5", changes, stop=stop, **on_look)
    result = tile.measure(tmp_path / "p.h5", changes, resume=True)
    assert (len(first.pattern.dips), first.passed, result.passed) == (1, None, True)
    assert (np.diff(result.pattern.dips.row) > 0).all()


def test_a_pattern_that_is_killed_before_its_last_reference_look_takes_it_on_resuming(tmp_path):
    class Killed(BaseException):
        pass

    def kill(progress):
        if progress.looks == progress.total:
            raise Killed

    with pytest.raises(Killed):
        measure_pattern(on_range(), path := tmp_path / "p.h5", on_look=kill)
    assert analyse_pattern(path, limits={"side_lobe_db": -5}).passed is None
    assert measure_pattern(on_range(), path, resume=True).pattern.reference.looks[-1] == 98


@pytest.mark.parametrize("fade", [lambda at: at < 32, lambda at: 10 ** (-max(at - 20, 0) / 6)])
def test_no_element_pattern_is_made_from_noise(tmp_path, fade):
    changes = {"pattern.azimuth_deg": np.arange(0, 73, 4), "pattern.element_patterns": True}
    result = Tile(signal=fade).measure(tmp_path / "p.h5", changes | {"pattern.beams": None})
    known = Calibration.load(result.calibration).response.azimuth_deg
    assert set(range(0, 29, 4)) <= set(known) <= {at for at in range(73) if fade(at) > 1e-7}
    assert "show only noise" in " ".join(result.warnings)


def test_limits_hold_at_the_frequencies_that_they_name_and_the_others_are_reported(tmp_path):
    result = measured(tmp_path, VNA | {"pattern.limits.pointing_error_deg": 1.0})
    assert (result.passed, result.summary()["judged_hz"]) == (True, [10e9])
    assert "judged only at 10 GHz; 1 beam would fail" in result.view().headline
    assert result.summary()["would_fail"][0].startswith("Beam 1, at 9 GHz and 11 GHz: its pointing")

    def failing(**limits):
        found = analyse_pattern(tmp_path / "p.h5", limits={"pointing_error_deg": 1.0} | limits)
        return [(each.name, each.frequencies_hz) for each in found.broken + found.would_break]

    assert failing(frequencies_hz="all") == [("1", (9e9, 11e9))]
    assert failing(frequencies_hz={"start": "9.5 GHz", "stop": 11e9}) == [("1", (11e9,))]
    assert failing(frequencies_hz=["10 GHz"]) == []
    looser = {"beams": [1], "frequencies_hz": [9e9], "pointing_error_deg": 5.0}
    assert failing(frequencies_hz="all", overrides=[looser]) == [("1", (11e9,))]


def test_a_mask_follows_each_beams_aim_or_the_azimuth(tmp_path):
    path = measured(tmp_path, LINE).pattern.path
    mask = {"mask_db": [[18, -10], [30, -10], [30, -16], [70, -16]]}
    result = analyse_pattern(path, limits=mask)
    fine = np.linspace(-72, 72, 2881)
    for beam, aim in enumerate((0, 30)):
        off, level = abs(fine - aim), 10 * np.log10(line_power(fine, 8, aim, cos_power=0) + 1e-9)
        room = (np.where(off < 30, -10, -16) - level)[(off >= 18) & (off <= 70)].min()
        assert result.beams[beam].mask_margin_db == pytest.approx(room, abs=0.4)
    assert [each.name for each in result.broken] == ["1"]
    assert result.mask_db(1)[[0, 36, 51]] == pytest.approx(
        [np.nan, -10, np.nan], nan_ok=True, abs=6
    )
    one_side = {"mask_db": [[-70, -12], [-20, -12]], "mask_angle": "azimuth"}
    assert analyse_pattern(path, limits=one_side).passed
    assert (
        "not measured"
        in analyse_pattern(path, limits={"mask_db": [[40, -9], [90, -9]]}).failures[0]
    )


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (
            {"overrides": [{"beams": [7], "side_lobe_db": -9.0}]},
            "the beam 7, but the beams are 0, 1",
        ),
        ({"overrides": [{"sidelobe_db": -9.0}]}, "did you mean side_lobe_db"),
        ({"frequencies_hz": ["12 GHz"]}, "12 GHz, which the pattern does not measure"),
        ({"frequencies_hz": {"start": 8e9, "stop": 10e9}}, "8 GHz to 10 GHz, which"),
        ({"mask_db": [[40, -10], [90, -10]]}, "mask of beam 0 reaches past"),
        ({"mask_db": [[40, -10], [30, -10]]}, "rising angles"),
        ({"gain_dbi": 10.0}, r"needs a \[pattern.range\]"),
        ({"directivity_dbi": 10.0}, "needs a grid"),
        ({"cross_polar_db": -10.0}, "needs pattern.cross_polar"),
    ],
)
def test_a_limit_that_cannot_be_judged_is_refused_before_measuring(tmp_path, limits, message):
    with pytest.raises(ValueError, match=message):
        measured(tmp_path, VNA | {"pattern.limits": limits})
    assert not list(tmp_path.iterdir())


def test_estimate_prints_what_pattern_did_with_a_list_of_beams(tmp_path):
    bench, path = bench_file(tmp_path, "limits.side_lobe_db = -20"), tmp_path / "p.h5"
    first = json.loads(cli("pattern", bench, "--out", path, "--json").stdout)
    again = cli("estimate", path, "--json")
    assert (again.exit_code, first["beams"]) == (3, 2)
    assert json.loads(again.stdout) == first | {"beams": first["beam_figures"]}
    assert first["beam_figures"][1]["side_lobe_db"] == first["cuts"][1]["side_lobe_db"]
    assert "is a pattern, not a log" in cli("estimate", path, "--method", "bayes").stderr


TABLED = {"array.attenuation_steps": 40, "array.wiring": [*range(15, -1, -1)]}
TABLED |= {"pattern.azimuth_deg": [-10, 0, 10], "pattern.reference_every": 0}


def table_of(folder, edit):
    make_codebook(on_range(TABLED), [-20, 0, 20]).save(path := folder / "book.csv")
    with path.open(encoding="utf-8-sig") as file:
        rows = [edit(row) for row in csv.DictReader(line for line in file if line[0] != "#")][::-1]
    with path.open("w", newline="") as file:
        (writer := csv.DictWriter(file, rows[0])).writeheader()
        writer.writerows(rows)
    states = [
        tuple(
            [int(row.get(f"channel_{n}_{kind}_state", 0)) for n in range(16)]
            for kind in ("phase", "gain")
        )
        for row in rows
    ]
    return TABLED | {"pattern.beams": str(path)}, states


@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        (lambda row: row, ""),
        (lambda row: row | {"channel_3_phase_state": 17} if row["beam"] == "1" else row, "beam 1."),
        (lambda row: row | {key: 20 for key in row if "gain" in key}, "beams 2, 1, 0. The states"),
        (lambda row: {key: row[key] for key in row if key == "beam" or "phase_state" in key}, ""),
    ],
)
def test_a_tables_states_are_sent_as_written_under_its_own_numbers(tmp_path, edit, warning):
    changes, states = table_of(tmp_path, edit)
    result = (tile := Tile()).measure(tmp_path / "p.h5", changes | {"estimator.noise_readings": 0})
    assert tile.sent == states * 3
    assert [cut.name for cut in result.cuts] == ["2", "1", "0"]
    said = [text for text in result.warnings if "disagree" in text]
    assert warning in said[0] if warning else not said


@pytest.mark.parametrize("sequence", [{"kind": "list"}, {"kind": "adaptive", "looks": 3}])
def test_a_run_sends_a_tables_states_too(tmp_path, sequence, caplog):
    backed_off = {"channel_3_phase_state": 17} | {f"channel_{n}_gain_state": 20 for n in range(16)}
    changes, states = table_of(tmp_path, lambda row: row | backed_off)
    changes |= {"sequence": sequence | {"beams": changes["pattern.beams"]}}
    changes |= {"estimator.method": "off", "estimator.noise_readings": 0, "positioner": None}
    changes |= {"array.driver": "python", "meter.driver": "python", "array.settle_s": 0.0}
    run(on_range(changes), path := tmp_path / "r.h5", array=(tile := Tile()), meter=tile)
    assert [each in states for each in tile.sent] == [True] * 3
    assert np.linalg.norm(read_log(path).looks.weights, axis=1) == pytest.approx(10**-0.5)
    assert "states and weights disagree" in caplog.text


def test_a_run_of_too_few_beams_to_leave_any_out_is_shown(tmp_path):
    (tmp_path / "few.csv").write_text("azimuth_deg\n-30\n-15\n0\n20\n")
    few = {"sequence": {"kind": "list", "beams": str(tmp_path / "few.csv")}}
    result = run(on_range(few), tmp_path / "r.h5")
    assert {row[1] for row in result.view().tables[0].rows} == {"-"}


def test_a_beam_answers_to_its_number_and_to_its_name(tmp_path):
    changes, _ = table_of(tmp_path, lambda row: row | {"name": f"größer {row['beam']}"})
    strict = [{"beams": [2, "größer 0"], "peak_level_db": 0.0}]
    result = measured(tmp_path, changes | {"pattern.limits.overrides": strict})
    assert [each.name for each in result.broken] == ["2 größer 2", "0 größer 0"]


def test_a_state_that_the_bench_lacks_is_refused_by_its_beam_and_channel(tmp_path):
    changes, _ = table_of(tmp_path, lambda row: row | {"channel_5_gain_state": 41})
    with pytest.raises(ValueError, match="beam 2: channel 5 has gain state 41"):
        measured(tmp_path, changes)
