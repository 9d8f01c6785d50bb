import re
import time
from types import SimpleNamespace

import numpy as np
import pytest

from beambench.hil import measure_pattern, report, run
from beambench.hil.report.layout.page import html
from beambench.hil.report.live import watcher as live
from beambench.hil.report.live.watcher import Watcher
from beambench.hil.report.measured.page import pattern_page
from tests.closed_forms import line_power
from tests.hil.benches import sim, stop_after
from tests.hil.patterns import TWO_AXES, VNA, imported, on_range


def drawn(result):
    return {chart.name: chart.figure() for chart in pattern_page(result, "").charts}


def test_the_figures_show_what_was_measured(tmp_path):
    beams = [[aim, 0] for aim in (-30, 0, 14.4775, 30)]
    changes = {"pattern.beams": beams, "pattern.element_patterns": True}
    changes |= {"simulation.element_cos_power": 1.0, "pattern.limits.side_lobe_db": -12.0}
    figures = drawn(measure_pattern(on_range(VNA | changes), tmp_path / "p.h5"))
    assert [name for name, figure in figures.items() if figure is None] == [
        "coverage_map",
        "coverage",
    ]
    for line in (
        figures["azimuth_cuts"].axes[0].lines[3],
        figures["against_computed"].axes[2].lines[0],
    ):
        angles, levels = line.get_data()
        true = 10 * np.log10(line_power(angles, 4, 30) + 1e-9)
        assert np.std((levels - true)[true > -15]) < 0.15
    angles, levels = figures["element_cuts"].axes[0].lines[0].get_data()
    assert np.std(levels - 10 * np.log10(np.cos(np.radians(angles)))) < 0.15
    angles = np.linspace(20, 40, 2001)
    peaks = [angles[line_power(angles, 4, 30, frequency_ratio=f).argmax()] for f in (0.9, 1, 1.1)]
    shifts = figures["squint"].axes[0].lines[3].get_ydata()
    assert shifts == pytest.approx(np.subtract(peaks, peaks[1]), abs=0.2)


def test_a_runs_beam_is_drawn_with_the_measured_elements(tmp_path):
    bench = on_range({"simulation.element_cos_power": 2.0, "pattern.element_patterns": True})
    coarse = {"pattern.azimuth_deg": {"start": -72, "stop": 72, "step": 6}}
    saved = measure_pattern(bench.changed(VNA | coarse), tmp_path / "p.h5").calibration
    changes = {"calibration": str(saved), "estimator.method": "angular_ml"}
    run(bench.changed(changes), log := tmp_path / "run.h5")
    (axes,) = report.pattern_cuts(log).axes  # nothing was measured in elevation
    angles, levels = axes.lines[0].get_data()
    true = 10 * np.log10(line_power(angles, 4, 0, cos_power=2) + 1e-9)
    assert (angles[-1], levels[true > -18]) == (72, pytest.approx(true[true > -18], abs=0.7))


def test_a_grid_has_both_cuts_and_its_coverage(tmp_path):
    figures = drawn(measure_pattern(on_range(TWO_AXES), tmp_path / "p.h5"))
    levels = figures["coverage_map"].axes[0].collections[0].get_array()
    assert np.flatnonzero(levels[8] > levels.max() - 0.1).tolist() == [11, 16]  # 0° and 30°
    assert figures["elevation_polar"]
    best, share = figures["coverage"].axes[0].lines[0].get_data()
    assert (best[-1], share[-1]) == pytest.approx((levels.max(), 100))


def test_an_imported_whole_turn_of_many_beams_gets_a_report_in_which_names_stay_text(tmp_path):
    angles = np.arange(0.0, 360, 4)
    power = np.column_stack([line_power(angles, 8, aim) + 1e-4 for aim in range(-40, 41, 10)])
    path = imported(tmp_path / "p.h5", angles, power, ("<script>$^", *"abcdefgh"))
    text = report.write_report(path).read_text("utf-8")
    assert ("&lt;script&gt;$^" in text, "<script>$^" in text) == (True, False)
    assert (text.count("<img alt"), "Measured against computed" in text) == (4, False)
    angles, levels = report.measured_cuts(path).axes[0].lines[2].get_data()
    assert angles[np.nanargmax(levels)] == pytest.approx(340, abs=1)
    peaks = report.beam_map(path).axes[0].collections[0].get_offsets()
    assert peaks[2, 0] == pytest.approx(340, abs=1)


def test_the_live_page_follows_a_pattern(tmp_path):
    watcher, seen = Watcher(path := tmp_path / "p.h5"), []

    def look(progress):
        if progress.looks == 70:
            seen.append(watcher.glance())

    measure_pattern(on_range(), path, **stop_after(1))
    assert watcher.glance().status.headline == "Ended: interrupted"
    measure_pattern(on_range(), path, resume=True, on_look=look)
    assert seen[0].status.detail.startswith("70 of 98 looks, about")
    assert seen[0].run.count("data-plot") == 2
    assert watcher.glance().status.headline == "Ended: done"


def test_a_pattern_that_is_slow_to_redraw_has_not_gone_quiet(tmp_path, monkeypatch):
    watcher, seen = Watcher(path := tmp_path / "p.h5"), []
    monkeypatch.setattr(live, "PATTERN_DUTY", 1e-9)  # so the first drawing is the last

    def look(progress):
        if progress.looks == 70:  # an hour later
            later = time.time() + 3600
            monkeypatch.setattr(
                live, "time", SimpleNamespace(**vars(time) | {"time": lambda: later})
            )
        if progress.looks in (20, 70):
            seen.append(watcher.glance().status)

    measure_pattern(on_range(), path, on_look=look)
    assert [(each.state, each.done) for each in seen] == [("measuring", 20), ("measuring", 70)]


def test_every_output_names_the_broken_limit_and_the_dead_element(tmp_path):
    changes = {"pattern.limits.side_lobe_db": -30.0, "simulation.dead_elements": [5]}
    bench = on_range(VNA | changes | {"pattern.element_patterns": True})
    result = measure_pattern(bench, tmp_path / "p.h5")
    glance = Watcher(result.pattern.path).glance()
    page = html("report", pattern_page(result, ""), [], "")
    for shown in (str(result), result._repr_html_(), page, glance.run):
        assert "Element 5 is dead" in shown
        assert re.search(r"Beam 1: its side lobe of \S+ dB is over -30 dB", shown)
    assert glance.status.detail.endswith("a limit is broken.")


def test_a_figure_of_another_kind_of_result_names_one_that_fits(tmp_path):
    pattern = measure_pattern(on_range(VNA), tmp_path / "p.h5")
    result = run(sim({"estimator.method": "strongest"}), tmp_path / "run.h5")
    with pytest.raises(TypeError, match=r"needs the result .* of a run.*report\.measured_cuts"):
        report.power_map(pattern)
    for name in ("polar_cuts", "squint", "predicted_cuts", "element_errors", "campaign_power"):
        with pytest.raises(TypeError, match=r"given the result of a run.*report\.power_map"):
            getattr(report, name)(result)
    with pytest.raises(TypeError, match="a value of type list"):
        report.readings([result])
