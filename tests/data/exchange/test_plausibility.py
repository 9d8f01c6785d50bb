"""What is implausible is questioned, and what is sound is not."""

import numpy as np
import pytest

from beambench.data import Status, read_log
from beambench.estimators import FieldOfView
from beambench.hil import import_log
from tests.data.exchange.sweeps import line_levels, text_of

STEPS = np.arange(-60, 61, 5)


def line(tmp_path, azimuths, levels, columns=4, **choices):
    (table := tmp_path / "a.csv").write_text(
        text_of(zip(azimuths, levels, strict=True), ["az_deg", "p_dbm"])
    )
    (out := tmp_path / "a.h5").unlink(missing_ok=True)
    return import_log(table, out, rows=1, columns=columns, **choices)


def test_a_row_that_similar_beams_refute_is_named_and_left_out(tmp_path):
    made = line(tmp_path, [0, *STEPS], [28.0, *line_levels(15, STEPS)])
    (warning,) = made.warnings
    assert "row 2 is 78 dB above" in warning
    log = read_log(made.log)
    assert log.looks.status.tolist() == [Status.UNREADABLE] + [0] * len(STEPS)
    assert log.latest("imported")["warnings"] == [warning]


def test_the_one_beam_that_hears_the_source_is_kept(tmp_path):
    orthogonal = np.degrees(np.arcsin(np.arange(-3, 5) / 4))
    made = line(tmp_path, orthogonal, [-110] * 3 + [-50] + [-110] * 4, columns=8)
    assert (made.failed, "It is kept" in made.warnings[0]) == (0, True)


@pytest.mark.parametrize(("rows", "marker"), [([3], -200), (range(0, 20, 3), -100)])
def test_a_value_that_marks_no_reading_is_pointed_out(tmp_path, rows, marker):
    levels = line_levels(15, STEPS)
    levels[list(rows)] = marker
    assert "--missing" in line(tmp_path, STEPS, levels).warnings[0]
    made = line(tmp_path, STEPS, levels, missing=marker)
    assert (made.failed, made.warnings) == (len(rows), ())


@pytest.mark.parametrize("turn", [np.arange(-180, 180, 10), np.arange(0, 360, 7.5)])
def test_a_full_turn_is_a_pattern_unless_front_and_back_agree(tmp_path, turn):
    steered = line_levels(20, turn)
    assert "mirror images" in line(tmp_path, turn, steered).warnings[0]
    turned = steered - 25 * (np.cos(np.radians(turn)) < 0)
    with pytest.raises(ValueError, match=r"(?s)behind the array.*--pattern.*pattern=True"):
        line(tmp_path, turn, turned)
    assert line(tmp_path, turn, turned, field_of_view=FieldOfView()).looks == len(turn)


def test_angles_counted_from_the_arrays_edge_are_asked_about(tmp_path):
    with pytest.raises(ValueError, match="boresight_deg=90"):
        line(tmp_path, STEPS + 90, line_levels(20, STEPS))
    made = line(tmp_path, STEPS + 90, line_levels(20, STEPS), boresight_deg=90)
    assert read_log(made.log).looks.azimuth_deg.tolist() == STEPS.tolist()


@pytest.mark.parametrize("elements", [8, 16])
def test_a_lobe_too_narrow_for_the_array_says_what_would_fit(tmp_path, elements):
    azimuths = np.arange(-45, 46, 2)
    levels = line_levels(12, azimuths, elements) + np.random.default_rng(1).normal(0, 0.5, 46)
    (warning,) = line(tmp_path, azimuths, levels).warnings
    assert f"too narrow for a 1x4 array at this spacing. It fits about 1x{elements}" in warning
    assert not line(tmp_path, azimuths, levels, columns=elements).warnings


def test_fading_is_not_taken_for_any_of_these(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(4):
        levels = line_levels(rng.uniform(-50, 50), STEPS) + 10 * np.log10(rng.exponential(size=25))
        assert not line(tmp_path, STEPS, levels).warnings
