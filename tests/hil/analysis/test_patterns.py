import csv

import numpy as np
import pytest
from scipy.io import loadmat

from beambench.data import Status, read_pattern
from beambench.hil import analyse_pattern, export_log, import_log, measure_pattern
from tests.closed_forms import closed_form, line_power
from tests.hil.patterns import VNA, imported, on_range

ANGLES = np.arange(-72.0, 73, 3)
POWER = 1e-6 * np.column_stack([line_power(ANGLES, 8, aim) for aim in (0, 25)])


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_readings_under_the_floor_are_nulls_and_an_overload_hides_the_figures(tmp_path):
    status = np.where(POWER < 1e-8, Status.BELOW_FLOOR, Status.GOOD)
    status[24, 0] = Status.OVERLOAD
    path = imported(tmp_path / "p.h5", ANGLES, np.where(status, np.nan, POWER), status=status)
    result = analyse_pattern(path, limits={"side_lobe_db": -10})
    hidden, seen = result.cuts
    assert (hidden.peak_deg, hidden.failures) == (None, ("its side lobe was not measured",))
    figures = seen.peak_deg, seen.width_deg, seen.side_lobe_db
    assert figures == pytest.approx(closed_form(8, 25), abs=0.3)
    assert "overloaded" in result.warnings[0]


def test_without_aims_scan_loss_is_against_the_strongest_beam(tmp_path):
    result = analyse_pattern(imported(tmp_path / "p.h5", ANGLES, POWER[:, ::-1]))
    assert [cut.scan_loss_db for cut in result.cuts] == pytest.approx([0.42, 0], abs=0.02)
    assert (result.cuts[0].pointing_error_deg, result.frequency_hz) == (None, None)


def test_coarse_steps_and_a_short_sweep_are_warned_of(tmp_path):
    result = analyse_pattern(imported(tmp_path / "p.h5", ANGLES[:35:3], POWER[:35:3]))
    assert [
        "beam 1 runs past" in result.warnings[0],
        "beam 0 is less than two" in result.warnings[1],
    ] == [True] * 2


def test_exports_hold_every_reading_and_the_figures(tmp_path):
    result = measure_pattern(on_range(VNA), path := tmp_path / "p.h5")
    s21 = read_pattern(path).s21
    rows = rows_of(export_log(path))
    row = rows[(10 * 2 + 1) * 3 + 2]
    assert (len(rows), row["source_azimuth_deg"], row["beam"]) == (49 * 2 * 3, "-42.0", "1")
    stored = 10 ** (float(row["level_db"]) / 20) * np.exp(1j * np.radians(float(row["phase_deg"])))
    assert (float(row["frequency_hz"]), stored) == pytest.approx((11e9, s21[10, 1, 2]))
    arrays = loadmat(export_log(path, tmp_path / "p.mat"))
    np.testing.assert_array_equal(arrays["s21"], s21)
    assert arrays["result_width_deg"].ravel().tolist() == [cut.width_deg for cut in result.cuts]
    with pytest.raises(FileExistsError):
        export_log(path)


def test_an_export_imports_back_with_its_probes_and_phases(tmp_path):
    few = {"pattern.azimuth_deg": [-20, 0, 10, 20], "pattern.element_patterns": True}
    measure_pattern(on_range(few), tmp_path / "meter.h5")
    measure_pattern(on_range(few | VNA), tmp_path / "analyser.h5")
    imported(tmp_path / "bare.h5", ANGLES[:9], POWER[:9], names=("=1+1", "größer"))
    for name in ("meter.csv", "analyser.csv", "analyser.mat", "bare.csv", "bare.npz"):
        path = (tmp_path / name).with_suffix(".h5")
        made = import_log(export_log(path, tmp_path / name), path.with_stem("again"))
        before, after = read_pattern(path), read_pattern(made.log)
        made.log.unlink()
        assert (made.is_pattern, made.unused) == (True, ())
        assert (after.axes.unit, after.settings) == (before.axes.unit, before.settings)
        assert (before.axes.probes > 0) == (path.stem != "bare")
        np.testing.assert_equal(after.axes.columns(), before.axes.columns())
        np.testing.assert_equal(after.directions_deg, before.directions_deg)
        np.testing.assert_equal(after.status, before.status)
        np.testing.assert_allclose(after.power, before.power, 1e-6)
        if before.s21 is not None:
            np.testing.assert_allclose(after.s21, before.s21, 1e-6)


def test_a_beams_name_stays_text_in_a_spreadsheet(tmp_path):
    path = imported(tmp_path / "p.h5", ANGLES, POWER, names=("=1+1", "größer"))
    assert [row["beam"] for row in rows_of(export_log(path))[:2]] == ["'=1+1", "größer"]
    assert [row["name"] for row in rows_of(export_log(path, table="result"))] == ["'=1+1", "größer"]
