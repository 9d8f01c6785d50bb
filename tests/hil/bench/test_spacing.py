import csv

import numpy as np
import pytest

from beambench.data import read_log
from beambench.estimators import grid_positions
from beambench.hil import Bench, analyse, run, run_campaign
from beambench.hil.bench.spacing import spacing_of

from ..benches import SIM, cli, cli_json, sim

WAVELENGTH_MM = {27e9: 11.10342, 28e9: 10.70687, 29e9: 10.33767}
TRIANGLES = [[x + y % 2 / 2, y * 3**0.5 / 2] for y in range(4) for x in range(4)]


def test_millimetres_become_wavelengths_at_the_benchs_frequency():
    bench = sim({"frequency_hz": "28 GHz", "array.spacing_mm": 6.0, "array.rows": 2})
    np.testing.assert_allclose(bench.positions, grid_positions(2, 4, 6 / 10.70687), rtol=1e-6)
    listed = bench.changed({"array.positions_mm": np.array([[0, 0], [5, -1], [12, 3]])})
    np.testing.assert_allclose(listed.positions[2], np.divide([12, 3], 10.70687), rtol=1e-6)
    assert listed.array.elements == 3


def test_a_run_in_millimetres_finds_the_source_and_so_does_the_desk(tmp_path):
    scene = {"channel": "static", "azimuth_deg": 30.0, "elevation_deg": 0.0}
    bench = sim({"array.spacing_mm": 13.0, "simulation": scene, "estimator.method": "angular_ml"})
    log = run(bench, tmp_path / "run.h5").log
    assert read_log(log).header.positions[1, 0] == pytest.approx(13 / 29.9792458)
    assert analyse(log).azimuth_deg == pytest.approx(30, abs=2)


@pytest.mark.parametrize(
    "keys",
    [
        "spacing_mm = 15\nspacing_wavelengths = 0.5",
        "positions_mm = [[0, 0]]\npositions_wavelengths = [[0, 0]]",
    ],
)
def test_both_units_at_once_are_refused(keys):
    with pytest.raises(ValueError, match="and not both"):
        Bench.parse(SIM.replace("[array]", f"[array]\n{keys}"))


def test_micrometres_given_as_millimetres_are_refused():
    with pytest.raises(ValueError, match="spacing_mm is 500 wavelengths"):
        sim({"array.spacing_mm": 15_000})


def test_check_and_run_question_millimetres_given_as_wavelengths(tmp_path):
    text = SIM.replace("[array]", "[array]\nspacing_wavelengths = 15").replace("exact_ml", "off")
    (bench := tmp_path / "bench.toml").write_text(text)
    checked = cli("check", bench)
    assert (checked.exit_code, "name it array.spacing_mm" in checked.stdout) == (1, True)
    assert "name it array.spacing_mm" in cli("run", bench, "--out", tmp_path / "run.h5").stderr


def test_changing_one_unit_replaces_the_other():
    bench = sim({"array.spacing_wavelengths": 0.6}).changed({"array.spacing_mm": 2.99792458})
    assert bench.positions[1, 0] == pytest.approx(0.1)
    assert bench.changed({"array.spacing_wavelengths": 0.4}).positions[1, 0] == 0.4


@pytest.mark.parametrize(
    "geometry",
    [{}, {"array.spacing_mm": 12.0}, {"array.positions_wavelengths": [[0, 0], [0.4, 0.1]]}],
)
def test_the_elements_stay_where_they_are_at_another_frequency(geometry):
    bench = sim(geometry)
    np.testing.assert_allclose(bench.at_frequency("12 GHz").positions, 1.2 * bench.positions)


@pytest.mark.parametrize("limit_deg", [20, 45, 60, 80])
def test_grating_lobes_begin_where_the_textbook_says(limit_deg):
    # Two directions in ±θ share their phases once d exceeds λ / (2 sin θ).
    critical = 1 / (2 * np.sin(np.radians(limit_deg)))
    view = {"array.rows": 1, "sequence.azimuth_deg": [-limit_deg, limit_deg]}
    for factor in (0.99, 1.1):
        spacing = spacing_of(sim(view | {"array.spacing_wavelengths": critical * factor}))
        assert ("grating lobes" in spacing.question) == (factor > 1)


@pytest.mark.parametrize(
    ("array", "words", "impossible"),
    [
        ({}, "", False),
        ({"rows": 1, "columns": 1}, "", False),
        ({"positions_wavelengths": np.multiply(TRIANGLES, 0.57)}, "", False),
        ({"positions_wavelengths": np.multiply(TRIANGLES, 0.62)}, "grating lobes", False),
        ({"positions_wavelengths": [[0, 0], [0.7, 0], [1.75, 0], [2.45, 0]]}, "", False),
        ({"columns": 1, "spacing_wavelengths": 0.7}, "grating lobes", False),
        ({"spacing_wavelengths": 15}, "name it array.spacing_mm", True),
        ({"spacing_mm": 0.5}, "that array.spacing_mm is in millimetres", True),
    ],
)
def test_only_a_doubtful_spacing_is_questioned(array, words, impossible):
    spacing = spacing_of(sim({f"array.{key}": value for key, value in array.items()}))
    assert words in spacing.question
    assert (bool(spacing.question), spacing.impossible) == (bool(words), impossible)


def test_a_campaign_far_from_its_top_level_frequency_is_questioned(tmp_path):
    sweep = '[campaign.sweep]\nfrequency_hz = ["27 GHz", "29 GHz"]\n'
    (bench := tmp_path / "bench.toml").write_text(SIM + sweep)
    (plan,) = cli_json("run", bench, "--dry-run")
    assert plan["spacing_wavelengths"] == pytest.approx([1.35, 1.45])
    (warning,) = plan["warnings"]
    assert "top-level frequency_hz, which is 10 GHz" in warning
    assert "1.45" in cli("run", bench, "--dry-run").stdout
    for result in run_campaign(bench, tmp_path / "night"):
        assert "give array.spacing_mm" in result.warnings[0]


def test_a_campaign_in_millimetres_needs_no_top_level_frequency(tmp_path):
    bench = sim({"array.spacing_mm": 5.0, "sequence.looks": 4, "estimator.method": "off"})
    results = run_campaign(bench, tmp_path, sweep={"frequency_hz": list(WAVELENGTH_MM)})
    assert not [warning for result in results for warning in result.warnings]
    rows = csv.DictReader((tmp_path / "summary.csv").read_text("utf-8-sig").splitlines())
    expected = [5 / wavelength for wavelength in WAVELENGTH_MM.values()]
    assert [float(row["spacing_wavelengths"]) for row in rows] == pytest.approx(expected, rel=1e-6)
