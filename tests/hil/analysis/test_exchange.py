"""`import` and `export`, from the command line and from Python."""

import csv
import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

from beambench.data import Header, Look, Status, read_log, write_log
from beambench.data.exchange.beam_tables import read_beam_table
from beambench.data.exchange.formats import arrays, matlab
from beambench.estimators.array.model import ArrayModel
from beambench.hil import analyse, export_log, import_log, run_campaign
from beambench.hil.cli import app

from ..benches import sim

FIXTURE = Path(__file__).parents[2] / "data" / "released" / "format-1.h5"


def beambench(*arguments, status=0):
    done = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert done.exit_code == status, done.output
    return done.output


def table_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def wave(azimuth_deg, elevation_deg, rows=4, columns=4, spacing=0.5):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    y, x = spacing * np.indices((rows, columns)).reshape(2, -1)
    return np.exp(2j * np.pi * (x * np.sin(azimuth) * np.cos(elevation) + y * np.sin(elevation)))


def sweep(path, **array):
    """The simplest table, of a source at azimuth 20° and elevation -10°."""
    source, lines = wave(20, -10, **array), ["azimuth_deg,elevation_deg,power_dbm"]
    for angles in np.random.default_rng(1).uniform(-50, 50, (40, 2)):
        gain = abs(np.vdot(wave(*angles, **array), source)) ** 2 + 0.01
        lines.append(f"{angles[0]},{angles[1]},{10 * np.log10(gain) - 70}")
    path.write_text("\n".join(lines))
    return path


@pytest.fixture
def run(tmp_path):
    return shutil.copyfile(FIXTURE, tmp_path / "run.h5")


@pytest.mark.parametrize(
    ("flags", "array", "said"),
    [
        ([], {}, "4x4 at 0.5 wavelength"),
        (["--rows", 2, "--columns", 6], {"rows": 2, "columns": 6}, "2x6 at 0.5 wavelength"),
        (["--spacing", 0.4], {"spacing": 0.4}, "4x4 at 0.4 wavelength (--rows, --columns)"),
    ],
)
def test_the_simplest_table_leads_to_its_source(tmp_path, flags, array, said):
    table, log = sweep(tmp_path / "sweep.csv", **array), tmp_path / "new" / "sweep.h5"
    assert said in beambench("import", table, "--out", log, *flags)
    result = analyse(log, "angular_ml")
    assert (result.azimuth_deg, result.elevation_deg) == pytest.approx((20, -10), abs=1.5)
    assert "never replaces" in beambench("import", table, "--out", log, status=2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rows", 10**6, "--columns", 10**6], "4,096 elements"),
        (["--rows", 0], "above 0"),
        (["--spacing", "nan"], "above 0"),
        (["--unit", "furlongs"], "--unit must be"),
        (["--frequency", "28 dBm"], "28GHz"),
        (["--span", "1MHz"], "needs --frequency"),
        (["--power", "watts"], "matches no single column"),
        (["--where", "x"], "COLUMN=VALUE"),
    ],
)
def test_a_bad_flag_is_bad_input(tmp_path, flags, message):
    table = sweep(tmp_path / "sweep.csv")
    assert message in beambench("import", table, *flags, status=2)
    assert list(tmp_path.iterdir()) == [table]


def test_flags_and_a_bench_file_reach_the_log(tmp_path):
    (bench := tmp_path / "bench.toml").write_text(read_log(FIXTURE).header.bench, "utf-8")
    (table := tmp_path / "bare.txt").write_text("10;0,001\n20;0,002\n")
    flags = "--azimuth", 1, "--power", 2, "--unit", "mW", "--frequency", "28 GHz"
    beambench("import", table, *flags, "--bench", bench)
    log = read_log(tmp_path / "bare.h5")
    assert (log.header.frequency_hz, log.looks.power.tolist()) == (28e9, [1e-6, 2e-6])
    assert np.array_equal(log.header.positions, read_log(FIXTURE).header.positions)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".MAT"])
def test_export_then_import_gives_the_same_estimate(run, suffix):
    beambench("export", run, "--out", exported := run.with_suffix(suffix))
    again = run.with_stem("again")
    assert "Assumed" not in beambench("import", exported, "--out", again)
    assert read_log(again).looks.tobytes() == read_log(run).looks.tobytes()
    before, after = analyse(run).estimate, analyse(again).estimate
    assert np.array_equal(before.covariance, after.covariance)
    assert (before.method, before.noise) == (after.method, after.noise)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
@pytest.mark.parametrize("looks", [1, 2, 3, 5])
def test_an_awkward_log_survives_the_round_trip(tmp_path, monkeypatch, suffix, looks):
    monkeypatch.setattr("beambench.hil.analysis.exchange.all_results", lambda *_, **__: {})
    monkeypatch.setattr(arrays, "as_npz", matlab._convert)  # saves starting a process
    header = Header(
        np.array([[0, 0], [0.31, 0.2], [1.4, -0.7]]),
        readings_per_look=2,
        channels=np.array([2, 0, 1]),
        notes='=HYPERLINK("x");=1+1\n@é',
        calibration="-=; " * 20_000,  # more than a cell holds
        settings=json.dumps({"estimator": {"mu": 3.0}}),
    )
    powers = [(2e-9, 0), (np.nan, Status.OVERLOAD), (-1e-13, 0), (np.nan, 2), (np.nan, 3)]
    with write_log(tmp_path / "a.h5", header, 9) as writer:
        writer.record("noise", watts=1e-12 / 3)
        for k, (watts, status) in enumerate(powers[:looks]):
            weights = np.exp(1j * k * np.arange(3)) * [0, 0.5, 0.1]
            writer.append(Look(k, watts, status, weights, [watts, 1e-9], serving=k == 1))
    import_log(export_log(tmp_path / "a.h5", tmp_path / f"a{suffix}"), tmp_path / "b.h5")
    before, after = read_log(tmp_path / "a.h5"), read_log(tmp_path / "b.h5")
    for name in Look._fields:
        np.testing.assert_array_equal(after.looks[name], before.looks[name])
    np.testing.assert_equal(asdict(replace(after.header, created=header.created)), asdict(header))
    assert after.latest("noise") == before.latest("noise")
    if suffix == ".csv":
        cells = [cell for row in table_of(tmp_path / "a.csv") for cell in row.values()]
        assert not any(cell.startswith(("=", "+", "@", "-=")) or ";" in cell for cell in cells)
        assert max(map(len, cells)) < 2**15


def test_a_plain_table_goes_beside_the_log_and_replaces_nothing_unasked(run):
    (path := run.with_suffix(".csv")).write_text("precious")
    assert "--force" in beambench("export", run, status=2)
    assert path.read_text() == "precious"
    beambench("export", run, "--force")
    dbm = [float(row["power_dbm"]) for row in table_of(path)]
    assert dbm == pytest.approx(10 * np.log10(read_log(run).looks.power * 1000))
    assert ".csv, .npz or .mat" in beambench("export", run, "--out", run.with_name("a.b"), status=2)
    assert "itself" in beambench("export", run, "--out", run, "--force", status=2)
    assert run.read_bytes() == FIXTURE.read_bytes()
    assert sorted(run.parent.iterdir()) == [path, run]


def test_an_export_that_was_sorted_and_saved_in_europe_keeps_its_setup(run):
    rows = sorted(table_of(export_log(run)), key=lambda row: float(row["power_w"]))
    with (saved := run.with_name("saved.csv")).open("w", encoding="utf-16", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0])[::-1], delimiter=";")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: v if k == "setup" else v.replace(".", ",") for k, v in row.items()})
    log = read_log(import_log(saved, run.with_stem("again")).log)
    assert log.looks.power.tolist() == sorted(read_log(run).looks.power)
    assert log.header.settings == read_log(run).header.settings


def test_the_beam_table_holds_what_the_hardware_must_apply(tmp_path):
    log = import_log(sweep(tmp_path / "sweep.csv"), tmp_path / "sweep.h5").log
    beambench("export", log, "--table", "beam", "--method", "angular_ml")
    phases = [float(row["phase_deg"]) for row in table_of(tmp_path / "sweep-beam.csv")]
    assert abs(np.exp(1j * np.radians(phases)) @ wave(20, -10)) > 15.9


def test_the_beam_table_of_a_run_has_its_states(run):
    rows = table_of(export_log(run, table="beam"))
    assert [int(row["channel"]) for row in rows] == read_log(run).header.channels.tolist()
    for row in rows:
        assert float(row["phase_deg"]) == pytest.approx(int(row["phase_state"]) * 360 / 64)


@pytest.mark.parametrize("table", ["reference", "checks", "estimates"])
def test_the_other_tables_can_be_exported(run, table):
    watts = [float(row["power_w"]) for row in table_of(export_log(run, table=table))]
    assert watts == getattr(read_log(run), table).power.tolist()


def test_results_are_in_every_format(run):
    result = analyse(run, "exact_ml")
    (row,) = table_of(export_log(run, table="result", method="exact_ml"))
    assert (row["method"], float(row["azimuth_deg"])) == ("exact_ml", result.azimuth_deg)
    mat = loadmat(export_log(run, run.with_suffix(".mat"), method="exact_ml"))
    with np.load(export_log(run, run.with_suffix(".npz"), method="exact_ml")) as npz:
        for found in (mat, dict(npz)):
            assert np.array_equal(found["result_beam"].ravel(), result.estimate.beam)
            assert np.array_equal(found["result_covariance"], result.estimate.covariance)
            assert np.array_equal(found["weights"], read_log(run).looks.weights)


def test_a_list_of_angles_is_steered_through_the_calibration(tmp_path):
    (path := tmp_path / "beams.csv").write_text("Azimuth (°);Elevation (°)\n20;−10\n", "utf-8")
    positions = 0.5 * np.indices((4, 4)).reshape(2, -1)[::-1].T
    gains = 2 * np.exp(1j * np.arange(16))
    table = read_beam_table(path, [*range(16)], ArrayModel.of(positions, gains).steer)
    weights, directions = table.weights, table.aims_deg
    assert directions.tolist() == [[20, -10]]
    np.testing.assert_allclose(weights, [wave(20, -10) * gains / 8])


def test_a_campaign_exports_the_s21_of_every_run(tmp_path):
    analyser = {"driver": "sim_vna", "frequencies_hz": [9e9, 10e9, 11e9]}
    changes = {"sequence.looks": 4, "estimator.method": "off", "campaign.repeats": 2}
    run_campaign(sim({"meter": analyser} | changes), tmp_path / "night")
    rows = table_of(export_log(tmp_path / "night", table="s21"))
    assert [row["log"] for row in rows] == ["run-001.h5"] * 12 + ["run-002.h5"] * 12
