import h5py
import numpy as np
import pytest
import xarray

from beambench.data import Header, Status, read_log, read_pattern
from beambench.data.log import guarding
from beambench.data.pattern.layout import PatternAxes, PatternRow
from beambench.data.pattern.reader import is_pattern
from beambench.data.pattern.writer import save_pattern, write_pattern
from beambench.estimators import grid_positions

AXES = PatternAxes(
    Header(grid_positions(1, 4), "pattern", frequency_hz=10e9),
    angles_deg=np.array([[-10.0, 0], [0, 0], [10, 0]]),
    frequencies_hz=np.array([9e9, 10e9, 11e9, 12e9]),
    names=("left", "größer"),
    aims_deg=np.array([[-5.0, 0], [5, 0]]),
    weights=np.full((2, 4), 0.5 + 0j),
    has_s21=True,
    unit="dB",
)
S21 = (1 + np.arange(24.0)).reshape(3, 2, 4) * (1 + 1j) / 100
POWER = 1e-3 * np.abs(S21) ** 2


def append(writer, rows):
    for _ in range(rows):
        at = divmod(writer.count, 2)
        writer.append(PatternRow(1e9, 0, AXES.angles_deg[at[0]] + 0.01, POWER[at], S21[at]))


def make(path, rows=6):
    with write_pattern(path, AXES) as writer:
        append(writer, rows)
    return path


def test_xarray_opens_it_by_angle_beam_and_frequency(tmp_path):
    with xarray.open_dataset(make(tmp_path / "p.h5", rows=5), engine="h5netcdf") as data:
        assert data.level_db.dims == ("angle", "beam", "frequency")
        one = data.sel(angle=0, beam=1, frequency=11e9)
        assert one.s21 == S21[1, 1, 2]
        assert one.level_db == pytest.approx(20 * np.log10(abs(S21[1, 1, 2])))
        assert one.level_db.beam_azimuth_deg == 5
        assert one.azimuth_read_deg == 0.01
        assert data.power[2, 1].isnull().all()


def test_the_file_after_every_write_holds_whole_rows_and_resumes(tmp_path, monkeypatch):
    path, states, real = make(tmp_path / "p.h5", rows=2), [], guarding._pwrite

    def watched(*arguments):
        states.append(path.read_bytes())
        return real(*arguments)

    with write_pattern(path) as writer, monkeypatch.context() as patch:
        patch.setattr(guarding, "_pwrite", watched)
        append(writer, 1)
    for state in states:
        path.write_bytes(state)
        found = read_pattern(path)
        assert (found.count, found.warnings) == (2, ())
        assert np.isnan(found.power[1:]).all()
    with write_pattern(path) as writer:
        append(writer, 4)
    np.testing.assert_array_equal(read_pattern(path).s21, S21)


def test_damaged_rows_are_left_out_and_a_damaged_tail_is_measured_again(tmp_path):
    with h5py.File(path := make(tmp_path / "p.h5"), "r+") as file:
        file["power"][0, 1, 3] = file["power"][2, 1, 0] = 7
    found = read_pattern(path, frequencies=[1])
    assert found.status.tolist() == [[0, Status.DAMAGED], [0, 0], [0, -1]]
    assert np.isnan(found.power[0, 1]).all()
    assert (found.count, found.frequencies_hz) == (5, [10e9])
    assert "2 of 6 rows failed" in found.warnings[0]


def test_changed_angles_are_noticed(tmp_path):
    with h5py.File(path := make(tmp_path / "p.h5"), "r+") as file:
        file["azimuth_deg"][0] = 3
    assert "fail their checksum" in read_pattern(path).warnings[0]


def test_a_whole_pattern_is_saved_with_its_gaps(tmp_path):
    power = POWER.copy()
    power[1, 0] = np.nan
    save_pattern(path := tmp_path / "p.h5", AXES, power, {"ended": {"outcome": "done"}}, S21)
    found = read_pattern(path)
    np.testing.assert_array_equal(found.power, power)
    assert (found.outcome, found.axes.names, found.axes.unit) == ("done", AXES.names, "dB")
    assert found.status[1].tolist() == [Status.UNREADABLE, Status.GOOD]
    assert is_pattern(path)
    with pytest.raises(ValueError, match="a pattern, not a log"):
        read_log(path)
    with pytest.raises(FileExistsError):
        save_pattern(path, AXES, power, {}, S21)
