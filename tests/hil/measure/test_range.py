"""Ordinary runs on a turntable and with a network analyser."""

import threading

import h5py
import numpy as np
import pytest

from beambench.data import read_log, read_sweeps
from beambench.estimators import plane_wave
from beambench.hil import Bench, export_log, import_log, run

VNA = Bench.parse("""
frequency_hz = "10 GHz"
array.driver = "sim"
meter = { driver = "sim_vna", frequencies_hz = ["9 GHz", "10 GHz", "11.5 GHz"], offset_db = 6 }
positioner = { driver = "sim", azimuth_limits_deg = [-80, 80], azimuth_deg = 30 }
sequence = { kind = "random_phases", looks = 12 }
estimator.method = "off"
simulation = { channel = "static", snr_db = 100, azimuth_deg = 2, elevation_deg = 0 }
""")


def stop_after(looks):
    stop = threading.Event()
    return {"stop": stop, "on_look": lambda progress: progress.looks < looks or stop.set()}


def test_each_look_keeps_its_own_s21_across_a_resume(tmp_path):
    run(VNA, tmp_path / "a.h5", **stop_after(5))
    run(VNA, tmp_path / "a.h5", resume=True)
    log, sweeps = read_log(tmp_path / "a.h5"), read_sweeps(tmp_path / "a.h5")
    assert (log.header.unit, log.positioner_deg) == ("dB", (30, 0))
    assert sweeps.frequency_hz.tolist() == [9e9, 10e9, 11.5e9]
    for ratio, s21 in zip((0.9, 1, 1.15), sweeps.s21.T, strict=True):
        gain = s21 / (log.looks.weights.conj() @ plane_wave(VNA.positions * ratio, 32, 0))
        assert gain == pytest.approx(gain[0], rel=1e-3)
        assert 20 * np.log10(abs(gain[0])) == pytest.approx(-70 + 100 + 6, abs=0.01)
    assert log.looks.power == pytest.approx(1e-3 * abs(sweeps.s21[:, 1]) ** 2, rel=1e-6)
    assert (read_sweeps(tmp_path / "a.h5", slice(3, 7)).s21 == sweeps.s21[3:7]).all()


def test_a_spoilt_sweep_is_left_out_and_xarray_names_the_axes(tmp_path):
    xarray = pytest.importorskip("xarray")
    run(VNA, tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["sweeps/s21"][4, 0] = 1
    assert np.isnan(read_sweeps(tmp_path / "a.h5").s21).any(axis=1).nonzero()[0].tolist() == [4]
    with xarray.open_datatree(tmp_path / "a.h5", engine="h5netcdf") as tree:
        assert tree["sweeps"].s21.sel(frequency=9e9).dims == ("look",)


def test_an_export_is_in_db_and_can_hold_every_s21(tmp_path):
    run(VNA, log := tmp_path / "a.h5")
    with np.load(export_log(log, tmp_path / "a.npz", table="s21")) as table:
        assert (table["s21_re"] + 1j * table["s21_im"] == read_sweeps(log).s21.ravel()).all()
        at_carrier = table["s21_db"][table["frequency_hz"] == 10e9]
    looks = np.genfromtxt(export_log(log), delimiter=",", names=True, usecols=range(3))
    assert looks["power_db"] == pytest.approx(at_carrier, abs=1e-3)
    again = import_log(tmp_path / "a.csv", tmp_path / "again.h5")
    assert (read_log(again.log).header.unit, again.assumed) == ("dB", ())


def test_a_power_meters_log_has_no_sweeps(tmp_path):
    run(VNA.changed({"meter": {"driver": "sim"}}), tmp_path / "a.h5")
    assert read_log(tmp_path / "a.h5").header.unit == "dBm"
    with h5py.File(tmp_path / "a.h5") as file:
        assert not {"sweeps", "frequency"} & set(file)
    with pytest.raises(ValueError, match="powers alone"):
        read_sweeps(tmp_path / "a.h5")


class Table:
    def __init__(self, angle):
        self.angle = angle

    def move_to(self, angle):
        raise AssertionError("nothing asked for a move")

    def position(self):
        return self.angle

    def stop(self):
        pass


def test_a_run_logs_the_angle_read_and_resumes_only_there(tmp_path):
    bench = VNA.changed({"positioner.azimuth_deg": None, "positioner.azimuth_sign": -1})
    run(bench, tmp_path / "a.h5", positioner=Table(12.3), **stop_after(5))
    assert read_log(tmp_path / "a.h5").positioner_deg == (-12.3, 0)
    with pytest.raises(ValueError, match=r"measured at azimuth -12\.3°.* is at -20°"):
        run(bench, tmp_path / "a.h5", positioner=Table(20), resume=True)
    run(bench, tmp_path / "a.h5", positioner=Table(12.4), resume=True)
    assert len(read_log(tmp_path / "a.h5").looks) == 12
