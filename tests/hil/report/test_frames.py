import h5py
import numpy as np
import pytest

from beambench.hil import measure_pattern, run, run_campaign, to_pandas, to_xarray

from ..benches import sim, stop_after


def test_a_run_gives_a_row_for_each_committed_look(tmp_path):
    result = run(sim({"estimator.method": "off"}), tmp_path / "run.h5", **stop_after(7))
    with h5py.File(result.log) as file:
        watts, weights, seconds = (file[name][:7] for name in ("power", "weights", "time"))
    frame, dataset = to_pandas(result), to_xarray(result.log)
    np.testing.assert_allclose(frame["power_dbm"], 10 * np.log10(watts / 1e-3))
    assert frame["time"][0].timestamp() == pytest.approx(seconds[0], abs=1e-3)
    np.testing.assert_array_equal(dataset.weights.transpose("look", "element"), weights)


def test_a_campaign_gets_the_axes_that_it_sweeps(tmp_path):
    bench = sim({"sequence.looks": 12, "estimator.method": "strongest", "array.spacing_mm": 12.0})
    sweep = {"frequency_hz": np.array([9e9, 11e9]), "sequence.seed": np.arange(2)}
    results = run_campaign(bench, tmp_path, sweep=sweep)
    for source in (results, tmp_path):
        assert list(to_pandas(source)["sequence.seed"]) == [0, 1, 0, 1]
        picked = to_xarray(source).measured_dbm.sel({"frequency_hz": 11e9, "sequence.seed": 0})
        assert picked == results[2].measured_dbm


def test_a_pattern_gives_a_row_for_each_reading(tmp_path):
    table = {"azimuth_deg": np.arange(-40, 41, 10), "beams": np.array([[-20, 0], [30, 0]])}
    turntable = {"driver": "sim", "azimuth_limits_deg": [-80, 80]}
    result = measure_pattern(sim({"pattern": table, "positioner": turntable}), tmp_path / "p.h5")
    frame, dataset = to_pandas(result), to_xarray(tmp_path / "p.h5")
    peaks = frame.loc[frame.groupby("beam_azimuth_deg")["level_db"].idxmax()]
    assert (len(frame), list(peaks["azimuth_deg"])) == (18, [-20, 30])
    assert list(dataset.azimuth_deg[dataset.level_db.argmax("angle").squeeze()]) == [-20, 30]
