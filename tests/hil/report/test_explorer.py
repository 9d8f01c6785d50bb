from pathlib import Path

import numpy as np
import pytest

from beambench.data import Header
from beambench.data.pattern.layout import PatternAxes
from beambench.data.pattern.writer import save_pattern
from beambench.estimators import grid_positions
from beambench.hil import analyse_pattern, compare
from beambench.hil.report import explorer, write_report
from beambench.hil.report.explorer import Choice
from beambench.hil.report.measured.page import pattern_page
from tests.closed_forms import line_power

from ..benches import cli
from ..logs import MARKUP, written
from .browser import CHROMIUM, NO_CHROMIUM, chromium, opened

ANGLES, HERTZ, AIMS = np.arange(-60.0, 61, 4), np.array([9e9, 10e9, 11e9]), (-20, 0, 20)
NAME = "</script><b>a</b>&amp;%{x}$^$"
CROSS_DB = -25
LIMITS = {"mask_db": [[30, -8], [60, -8]], "frequencies_hz": [10e9]}

needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason=NO_CHROMIUM)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def true_dbm(angles, aim, hertz):
    return (
        10 * np.log10(line_power(angles, 4, aim, frequency_ratio=hertz / 10e9) + 1e-4) - hertz / 1e9
    )


def pattern(name="p.h5", offset_db=0):
    dbm = (
        np.array([[true_dbm(ANGLES, aim, hertz) for aim in AIMS] for hertz in HERTZ]).T + offset_db
    )
    axes = PatternAxes(
        Header(grid_positions(), frequency_hz=10e9),
        np.c_[ANGLES, 0 * ANGLES],
        HERTZ,
        ("0", "1", NAME),
        np.c_[AIMS, [0, 0, 0]].astype(float),
        np.full((3, 16), np.nan, complex),
        has_cross=True,
    )
    events = {"limits": {"limits": LIMITS}, "ended": {"outcome": "done"}}
    watts = 1e-3 * 10 ** (dbm / 10)
    save_pattern(Path(name), axes, watts, events, cross=(watts * 10 ** (CROSS_DB / 10), None))
    return name


def under_the_cursor(page, title, angle):
    """The label's text, once the plot has this title."""
    page.wait_for_selector(f"#cuts .annotation-text:text-is('{title}')")
    page.locator("#cuts").scroll_into_view_if_needed()
    box = page.locator("#cuts .nsewdrag").bounding_box()
    low, high = page.evaluate("cuts.layout.xaxis.range")
    page.mouse.move(0, 0)
    page.wait_for_selector("#cuts .hoverlayer .legendtext", state="detached")
    page.mouse.move(box["x"] + box["width"] * (angle - low) / (high - low), box["y"] + 80)
    page.wait_for_selector("#cuts .hoverlayer .legendtext")
    return [
        t.replace("−", "-")
        for t in page.locator("#cuts .hoverlayer .legendtext").all_text_contents()
    ]


@needs_chromium
def test_the_level_under_the_cursor_is_that_of_the_chosen_beam_and_frequency(browser):
    address = write_report(pattern(), beams=[1]).absolute().as_uri()
    with opened(browser, address, 390) as page:
        level, mask = under_the_cursor(page, "10 GHz, co-polar", 40)
        assert level == f"beam 1 : {true_dbm(40, 0, 10e9):.2f}"
        assert mask == f"beam 1, mask : {true_dbm(0, 0, 10e9) - 8:.2f}"
        page.locator("fieldset:has([name=beam])").get_by_text("None").click()
        page.get_by_label(NAME).check()
        page.select_option("[name=frequency]", label="11 GHz")
        true = true_dbm(32, 20, 11e9)
        assert under_the_cursor(page, "11 GHz, co-polar", 32) == [f"beam {NAME} : {true:.2f}"]
        assert page.locator("#cuts .infolayer .legendtext").text_content() == f"beam {NAME}"
        for kind, title, offset_db in (
            ("cross", "cross-polar", CROSS_DB),
            ("total", "total", 0.014),
        ):
            page.select_option("[name=kind]", kind)
            (label,) = under_the_cursor(page, f"11 GHz, {title}", 32)
            assert float(label.rpartition(":")[2]) == pytest.approx(true + offset_db, abs=0.011)
    with browser.new_page(java_script_enabled=False) as page:
        page.goto(address)
        assert not page.locator("form").is_visible()
        assert page.locator("td", has_text="FAIL").count() == 0
        assert all(image.is_visible() for image in page.locator("img").all())
        assert page.get_by_alt_text("Cuts in azimuth", exact=True).is_visible()


@needs_chromium
def test_a_comparison_lets_one_choose_units(browser):
    found = compare([pattern("a&b.h5"), pattern("weak.h5", -6)], golden="a&b.h5")
    found.units[1].labels["note"] = MARKUP
    with opened(browser, write_report(found).absolute().as_uri()) as page:
        true = true_dbm(8, 0, 10e9)
        both = [f"a&b.h5, beam 1 : {true:.2f}", f"weak.h5, beam 1 : {true - 6:.2f}"]
        assert under_the_cursor(page, "10 GHz, co-polar", 8) == both
        page.get_by_label("a&b.h5").uncheck()
        page.get_by_label("Slide through the band").fill("0")
        (label,) = under_the_cursor(page, "9 GHz, co-polar", 8)
        assert label == f"weak.h5, beam 1 : {true_dbm(8, 0, 9e9) - 6:.2f}"


def test_the_same_choices_give_a_papers_figures_and_leave_the_verdict_alone():
    result = analyse_pattern(pattern())
    page = pattern_page(result, "", Choice(["0,1"], 11e9, "cross"))
    (axes,) = page.charts[0].figure().axes
    assert len(axes.lines) == 2
    assert axes.get_legend().get_title().get_text().startswith("11 GHz, cross-polar")
    angles, levels = axes.lines[0].get_data()
    true = true_dbm(angles, -20, 11e9) + CROSS_DB
    assert levels[true > -50] == pytest.approx(true[true > -50], abs=0.1)
    assert (page.view.passed, page.view.failures) == (result.passed, result.failures)


def test_a_report_that_would_be_too_large_keeps_the_chosen_frequency(monkeypatch):
    monkeypatch.setattr(explorer, "MOST_LEVELS", 100)
    facts = pattern_page(analyse_pattern(pattern()), "", Choice([1], 9e9)).explorer.facts()
    assert (facts["frequencies"], "1" in facts["beams"], facts["isThinned"]) == (
        ["9 GHz"],
        True,
        True,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("p.h5 --beams 0,7", "there is no beam 7"),
        ("p.h5 --frequency 12GHz", "not measured at 12 GHz"),
        ("p.h5 --polarisation left", "choose from co, cross, total"),
        ("run.h5 --beams 0", "is no pattern"),
    ],
)
def test_a_choice_that_the_file_lacks_is_refused(arguments, message):
    pattern(), written("run.h5", [])
    done = cli("report", *arguments.split())
    assert (done.exit_code, message in done.stderr) == (2, True), done.output
    assert not list(Path().glob("*.html"))
