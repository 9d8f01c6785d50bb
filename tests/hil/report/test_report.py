import re

import h5py
import numpy as np
import pytest

from beambench.data import Status
from beambench.estimators import grid_positions
from beambench.hil import analyse, calibrate, run, run_campaign
from beambench.hil.report import write_report
from beambench.hil.report.runs import fitting
from beambench.hil.report.runs.run import Run

from ..benches import cli, sim, stop_after
from ..logs import MARKUP, looks, writing, written
from .browser import CHROMIUM, NO_CHROMIUM, chromium, opened


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitting, "COMPARED", {"strongest": 16})  # the others are slow
    return tmp_path


def text_of(source):
    """A report's headings, and its words."""
    html = write_report(source).read_text("utf-8")
    return re.findall(r'<img alt="(.*?)"', html), " ".join(re.sub("<[^>]*>", " ", html).split())


@pytest.mark.skipif(CHROMIUM is None, reason=NO_CHROMIUM)
def test_a_report_opens_offline_with_the_answer_first(folder):
    notes = MARKUP + "x" * 300
    result = run(sim({"notes": notes, "sequence.reference_every": 8}), "a&b.h5")
    address = write_report("a&b.h5").absolute().as_uri()
    with chromium() as browser:
        for width in (1280, 360):
            with opened(browser, address, width) as page:
                assert (
                    f"azimuth {result.azimuth_deg:+.1f}°" in page.locator("dd").first.inner_text()
                )
                assert page.locator("dt", has_text="How sure").bounding_box()["y"] < 400
                assert page.locator(".notes").text_content() == notes
                assert (
                    page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8
                )
                for summary in page.locator("summary").all():
                    summary.click()
                assert page.locator("tr", has_text="sequence.seed").is_visible()


def test_a_method_is_tried_on_half_of_the_looks_whatever_the_runs_own_was():
    logs = [
        run(sim({"estimator.method": own}), f"{own}.h5").log for own in ("strongest", "exact_ml")
    ]
    first, second = (fitting.halves_loss_db(Run.of(analyse(log, "approx_ml"))) for log in logs)
    assert first == pytest.approx(second)


def test_a_log_with_no_rows(folder):
    with writing("a.h5", capacity=10):
        figures, text = text_of("a.h5")
    assert figures == []
    assert "No estimate: no looks" in text
    assert "still going, or was killed" in text


def test_a_log_whose_every_reading_failed():
    figures, text = text_of(written("a.h5", looks(9, status=Status.OVERLOAD, power=np.nan)))
    assert figures == ["Power by direction", "Readings"]
    assert "No estimate: no good reading" in text
    assert "9 of 9 looks overloaded" in text


def test_a_log_of_nothing_but_zeros():
    figures, text = text_of(written("a.h5", looks(5, power=0.0)))
    assert "Readings" in figures
    assert " nan" not in text


def test_a_single_element():
    positions = grid_positions(1, 1)
    figures, _ = text_of(written("a.h5", looks(7, positions), positions=positions))
    assert "Readings" in figures
    assert "Power by direction" not in figures


def test_a_damaged_import_says_what_was_assumed_and_lost(folder):
    rows = (
        f"{look.azimuth_deg},{look.elevation_deg},{10 * np.log10(look.power) + 30}"
        for look in looks(30)
    )
    (folder / "t.csv").write_text("\n".join(["azimuth_deg,elevation_deg,power_dbm", *rows]))
    assert cli("import", "t.csv", "--out", "a.h5").exit_code == 0
    with h5py.File("a.h5", "r+") as file:
        file["power"][4] = 1.0
    _, text = text_of("a.h5")
    assert re.search(r"azimuth \+2[45]\.\d°, elevation -1[12]\.\d°", text)
    assert "is damaged" in text
    assert "Imported from t.csv Assumed" in text


def test_a_tracking_run_is_reported_across_its_files():
    track = {"kind": "track", "readings": 30, "looks_per_file": 12}
    source = {"channel": "static", "azimuth_deg": 10.0, "elevation_deg": 0.0}  # not to be missed
    result = run(sim({"sequence": track, "simulation": source}), "a.h5")
    figures, text = text_of("a.h5")
    assert figures[:2] == ["Direction of the beam", "Readings"]
    assert "Looks 30" in text
    assert f"azimuth {result.azimuth_deg:+.1f}°, elevation {result.elevation_deg:+.1f}°" in text
    assert "no end" not in text


def test_a_campaign_that_stopped_and_lost_its_summary(folder):
    sweep = {"frequency_hz": [9e9, 10e9, 11e9], "labels.horn": [MARKUP]}
    stop = stop_after(1)["stop"]
    (first,) = run_campaign(sim(), "night", sweep=sweep, stop=stop, on_result=lambda _: stop.set())
    (folder / "night/run-002.h5").write_text("no log")
    for _ in range(2):
        figures, text = text_of("night")
        assert figures == ["Power by frequency", "Direction by frequency"]
        assert "1 done, 1 unreadable, 1 not run" in text
        assert f"{first.measured_dbm:.2f}" in text
        assert "&lt;script&gt;" in text
        assert "in run-001.h5, Frequency (GHz) = 9" in text
        (folder / "night/summary.csv").unlink(missing_ok=True)


def test_a_calibration():
    errors = {
        "channel": "static",
        "azimuth_deg": 0.0,
        "elevation_deg": 0.0,
        "phase_error_deg": 20.0,
        "dead_elements": [6],
    }
    found = calibrate(sim({"simulation": errors, "notes": "tile 17"}), "cal.json")
    figures, text = text_of("cal.json")
    assert len(figures) == 3
    assert "Warning Element 6 is dead" in text
    assert "tile 17" in text
    assert f"{found.phase_deg[3]:+.1f} ± " in text


@pytest.mark.parametrize(
    ("form", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_the_command_saves_figures(folder, form, mark):
    written(
        "a.h5", looks(3, status=Status.UNREADABLE, power=np.nan, azimuth_deg=np.nan), kind="list"
    )
    done = cli("report", "a.h5", "--out", "new/r.html", "--figures", "paper", "--format", form)
    assert done.exit_code == 0, done.output
    assert "r.html" in done.stdout
    assert (folder / f"paper/a-readings.{form}").read_bytes().startswith(mark)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.h5 --out a.h5", "must end in .html"),
        ("a.h5 --out log.html", "not an HTML file"),
        ("log.html", "not an HTML file"),
        ("a.h5 --format pdf", "add --figures"),
        ("a.h5 --figures f --format bmp", "png, svg, pdf"),
        ("missing.h5", "there is no file"),
        ("other.json", "is not one"),
        (".", "no log in . gives a curve"),
    ],
)
def test_bad_input_changes_nothing(folder, arguments, message):
    written("a.h5", []), written("log.html", []), (folder / "other.json").write_text("{}")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = cli("report", *arguments.split())
    assert (done.exit_code, message in done.stderr) == (2, True), done.output
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_result_is_reported_as_it_is():
    result = analyse(written("run.h5", looks(30)), "strongest")
    assert "Method strongest" in text_of(result)[1]


@pytest.mark.parametrize(("kind", "advised"), [("adaptive", False), ("random_directions", True)])
def test_only_a_sweep_is_advised_to_search_adaptively(kind, advised):
    bench = sim({"sequence.kind": kind, "sequence.looks": 8, "simulation.snr_db": -20.0})
    warnings = " ".join(analyse(run(bench, "a.h5").log, "auto").warnings)
    assert ("in doubt" in warnings, "adaptiv" in warnings) == (True, advised)
