import subprocess
import sys

import numpy as np
import pytest

from beambench.data import Status, read_log
from beambench.estimators import grid_positions
from beambench.hil import analyse, analyse_many, report, run, run_campaign
from beambench.hil.report.drawing.elements import element_lines
from beambench.hil.report.drawing.style import literal, new_figure, render
from beambench.hil.report.runs import run as loading
from beambench.hil.report.runs.computed import beam_cuts
from beambench.hil.report.runs.run import Run

from ..benches import Chamber, cli, sim
from ..logs import MARKUP, SOURCE_DEG, belief, looks, writing, written


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return written(tmp_path_factory.mktemp("figures") / "run.h5", looks(40))


def drawn(figure, label):
    """The points of the line whose label starts so."""
    (line,) = (each for each in figure.axes[0].lines if each.get_label().startswith(label))
    return line.get_xydata()


def test_the_map_peaks_at_the_source_with_its_power(log):
    figure = report.power_map(log)
    image = figure.axes[0].images[0].get_array()
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert np.array([column, row]) / (len(image) - 1) * 180 - 90 == pytest.approx(
        SOURCE_DEG, abs=1.5
    )
    assert image.max() == pytest.approx(-50, abs=0.3)
    assert drawn(figure, "Chosen beam")[0] == pytest.approx(SOURCE_DEG, abs=1)
    marked = figure.axes[0].collections[0].get_offsets()
    assert sorted(marked[:, 0]) == pytest.approx(np.sort(read_log(log).looks.azimuth_deg))


@pytest.mark.parametrize(
    ("shape", "axis", "label"), [((1, 8), 0, "Azimuth"), ((8, 1), 1, "Elevation")]
)
def test_a_line_array_gets_the_textbook_cut_and_no_other(tmp_path, shape, axis, label):
    positions = grid_positions(*shape)
    found = Run.of(written(tmp_path / "a.h5", looks(30, positions, (0, 0)), positions=positions))
    ((only, cut),) = beam_cuts(found).items()
    assert only == axis
    assert np.ptp(cut.edges_deg) == pytest.approx(12.8, abs=0.1)  # eight elements at λ/2
    assert cut.level_db[cut.side_lobe] == pytest.approx(-12.8, abs=0.2)
    assert report.power_map(found).axes[0].get_xlabel() == f"{label} (°)"


def test_a_grating_lobe_counts_as_a_side_lobe(tmp_path):
    positions = grid_positions(1, 4, 1.0)
    found = Run.of(written(tmp_path / "a.h5", looks(30, positions, (20, 0)), positions=positions))
    cut = beam_cuts(found)[0]
    assert cut.level_db[cut.side_lobe] == pytest.approx(0, abs=0.05)


def test_the_phases_shown_are_those_that_the_array_was_left_on(tmp_path):
    chamber = Chamber()
    run(sim({"array.muted_elements": [5]}), tmp_path / "a.h5", **chamber.instruments)
    axes = report.commanded_phases(tmp_path / "a.h5").axes[0]
    shown = axes.collections[0].get_array()
    assert np.exp(1j * np.radians(shown)).filled(0) == pytest.approx(chamber.shifts, abs=1e-6)
    assert axes.texts[5].get_text() == "#5\noff"
    assert axes.texts[6].get_text().endswith(f"state {round(shown[6] * 64 / 360)}")


def test_the_fit_figures_show_a_perfect_fit_of_one_path(log):
    points = report.prediction(log).axes[0].collections[0].get_offsets()
    strong = points[points[:, 1] > -65]
    assert np.array(strong[:, 0]) == pytest.approx(np.array(strong[:, 1]), abs=0.5)
    first = report.eigenvalues(log).axes[0].patches[0]
    assert first.get_y() + first.get_height() == pytest.approx(-50, abs=0.3)


def test_progress_scores_the_strongest_look_as_its_reading_does(log):
    figure, power = report.progress(log), read_log(log).looks.power
    counts, losses = drawn(figure, "strongest").T
    expected = [10 * np.log10(1e-8 / power[: int(count)].max()) for count in counts]
    assert losses == pytest.approx(expected, abs=0.3)
    assert drawn(figure, "angular_ml")[-1] == pytest.approx([40, 0], abs=0.01)


def test_the_progress_of_the_runs_own_method_ends_on_its_answer(tmp_path):
    result = run(sim({"simulation.channel": "nyc"}), tmp_path / "run.h5")
    assert drawn(report.progress(result.log), "exact_ml")[-1] == pytest.approx([40, 0], abs=0.01)


def test_failures_and_drift_are_drawn_where_they_were(tmp_path):
    rows = list(looks(12))
    for number, status in ((3, Status.OVERLOAD), (7, Status.UNREADABLE), (9, Status.UNREADABLE)):
        rows[number - 1] = rows[number - 1]._replace(status=status, power=np.nan)
    with writing(tmp_path / "a.h5", rows) as writer:
        for step in range(5):
            writer.append_reference(
                rows[0]._replace(time=rows[0].time + 600 * step, power=1e-9 * 10 ** (step / 20))
            )
    figure = report.readings(writer.path)
    assert drawn(figure, "1 overloaded")[:, 0].tolist() == [3]
    assert drawn(figure, "2 unreadable")[:, 0].tolist() == [7, 9]
    assert drawn(report.drift(writer.path), "Drift +2.00") == pytest.approx(
        np.array([[0, -60], [40, -58]])
    )


def test_a_long_log_is_sampled_but_keeps_its_extremes_and_its_own_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "FITTED_WEIGHTS", 0)
    rows = list(looks(1500))
    rows[1234] = rows[1234]._replace(power=1e-16)
    with writing(tmp_path / "a.h5", rows) as writer:
        writer.append_estimate(belief(1500, 26, -13))
    found = Run.of(writer.path)
    assert len(found.log.looks) < 700
    assert (found.result.readings, *found.direction_deg) == pytest.approx((1500, 26, -13), abs=0.01)
    assert report.readings(found).axes[0].dataLim.ymin == pytest.approx(-130)


def test_a_short_log_gives_the_answer_of_estimate(log):
    assert Run.of(log).result.summary() == analyse(log).summary()


def test_imported_weights_are_placed_only_if_they_point_somewhere(tmp_path):
    nameless = list(looks(30, time=np.nan, azimuth_deg=np.nan, elevation_deg=np.nan))
    marked = (
        report.power_map(written(tmp_path / "a.h5", nameless)).axes[0].collections[0].get_offsets()
    )
    assert sorted(marked[:, 1]) == pytest.approx(
        np.sort([look.elevation_deg for look in looks(30)]), abs=3
    )
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((30, 16))) / 4
    scrambled = [look._replace(weights=u) for look, u in zip(nameless, phases, strict=True)]
    figure = report.power_map(written(tmp_path / "b.h5", scrambled))
    assert not len(figure.axes[0].collections[0].get_offsets())


def test_a_figure_with_nothing_to_show_says_so(log):
    with pytest.raises(ValueError, match="no repeated reference look"):
        report.drift(log)


def test_a_campaign_is_drawn_by_its_keys_whatever_they_are_called(tmp_path):
    sweep = {"simulation.azimuth_deg": [-30.0, 0.0, 30.0], "labels.horn": [MARKUP, "_b"]}
    bench = sim(
        {
            "simulation.channel": "static",
            "simulation.elevation_deg": 0.0,
            "estimator.method": "angular_ml",
        }
    )
    run_campaign(bench, tmp_path / "c", sweep=sweep)
    figure = report.campaign_direction(tmp_path / "c")
    assert drawn(figure, " _b") == pytest.approx(np.array([[-30, -30], [0, 0], [30, 30]]), abs=2)
    by_horn = render(report.campaign_power(tmp_path / "c", "labels.horn"), "svg")
    assert b"&lt;script&gt;" in by_horn
    with pytest.raises(ValueError, match=r"sweeps .*labels\.horn, not horn"):
        report.campaign_power(tmp_path / "c", "horn")


def test_text_is_not_mathtext():
    figure, (axes,) = new_figure()
    axes.set_xlabel(literal("$\\nosuch$ \\$ 5\x07温"))
    assert "$\\nosuch$ \\$ 5 温".encode() in render(figure, "svg")


def test_drawing_leaves_matplotlib_as_it_was(tmp_path):
    code = """
import sys, matplotlib
from beambench.hil.report import readings
from beambench.hil.report.drawing import style
rc = matplotlib.rcParams
before = {key: rc[key] for key in rc if key != "backend"}  # asking for that one loads pyplot
assert b"Type3" not in style.render(readings(sys.argv[1]), "pdf")
assert all(rc[key] == before[key] for key in before) and "matplotlib.pyplot" not in sys.modules
"""
    log = written(tmp_path / "a.h5", looks(3, status=Status.UNREADABLE, power=np.nan))
    subprocess.run([sys.executable, "-c", code, log], check=True)


def test_elements_that_are_nearly_alike_are_drawn_whole():
    gains = 10 ** (np.linspace(-0.3, 0.3, 12).reshape(3, 4) / 20) + 0j
    low, high = element_lines(np.arange(3.0), gains, "Gain (dB)").axes[0].get_ylim()
    assert (low, high) == pytest.approx((-0.55, 0.55))


def test_a_line_arrays_map_marks_the_looks_that_overloaded_the_meter(tmp_path):
    rows = list(looks(20, positions := grid_positions(1, 8), (0, 0)))
    rows[4] = rows[4]._replace(status=Status.OVERLOAD, power=np.nan, azimuth_deg=3, elevation_deg=0)
    figure = report.power_map(written(tmp_path / "a.h5", rows, positions=positions))
    assert drawn(figure, "No reading")[:, 0] == pytest.approx([3])


def test_a_campaigns_figure_shows_the_results_that_it_is_given(tmp_path):
    bench = sim({"sequence.looks": 12, "estimator.method": "strongest"})
    results = run_campaign(bench, tmp_path, sweep={"labels.table_deg": [0, 15, 30]})
    again = [analyse(each.log, looks=3) for each in results[1:]]
    points = report.campaign_power(again).axes[0].lines[0].get_xydata()
    assert points.tolist() == [[15, again[0].power_dbm], [30, again[1].power_dbm]]


def test_the_result_of_one_scene_is_drawn_with_its_own_looks(tmp_path):
    (tmp_path / "a.csv").write_text("position,beam_0,beam_1\ndoor,-61,-50\ndesk,-53,-69\n")
    (tmp_path / "book.csv").write_text("beam,azimuth_deg\n0,-20\n1,20\n")
    log = tmp_path / "a.h5"
    cli("import", tmp_path / "a.csv", "--unit", "dBm", "--codebook", tmp_path / "book.csv")
    _, (desk,) = analyse_many([log], ["strongest"])
    assert drawn(report.readings(desk), "Looks")[:, 1] == pytest.approx([-53, -69])
    with pytest.raises(ValueError, match="holds many scenes"):
        report.readings(log)
