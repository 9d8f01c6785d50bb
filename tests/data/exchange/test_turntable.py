"""Other people's turntable measurements become pattern files."""

import numpy as np
import pytest

from beambench.data import read_pattern
from beambench.hil import import_log
from tests.data.exchange.sweeps import line_levels, text_of

TURN = [-30, -15, 0, 15, 30]
AIMS = [-20, 0, 20]
LEVELS = np.array([line_levels(angle, AIMS) for angle in TURN])
CELLS = [(TURN[a], b, LEVELS[a, b]) for a, b in np.ndindex(LEVELS.shape)]
WIDE = [[angle, *row] for angle, row in zip(TURN, LEVELS, strict=True)]
TURNED = [[aim, *row] for aim, row in zip(AIMS, LEVELS.T, strict=True)]


def pattern_of(source, **choices):
    return read_pattern(import_log(source, source.with_suffix(".h5"), pattern=True, **choices).log)


def dbm(pattern):
    return 10 * np.log10(pattern.power) + 30


@pytest.mark.parametrize(
    ("table", "choices"),
    [
        (text_of(CELLS, ["azimuth_deg", "beam", "power_dbm"]), {}),
        (text_of([(a, AIMS[b], p) for a, b, p in CELLS], ["Angle", "beam az", "P (dBm)"]), {}),
        (text_of(CELLS + CELLS, ["turntable", "sector", "level_dbm"]), {}),
        (text_of(CELLS), {"source_azimuth": 1, "beam": 2, "power": 3, "unit": "dBm"}),
        (text_of(WIDE, ["az_deg", "beam_0", "beam_1", "beam_2"]), {"unit": "dBm"}),
        (text_of(WIDE, ["theta", "left", "middle", "right"]), {"power": "2-4", "unit": "dBm"}),
        (text_of(TURNED, ["beam", *TURN]), {"unit": "dBm"}),
        (text_of(TURNED, ["az_deg", *TURN]), {"unit": "dBm", "source_azimuth": "heading"}),
    ],
)
def test_each_layout_gives_the_same_pattern(tmp_path, table, choices):
    (source := tmp_path / "a.csv").write_text(table)
    pattern = pattern_of(source, **choices)
    assert pattern.axes.angles_deg.tolist() == [[angle, 0] for angle in TURN]
    np.testing.assert_allclose(dbm(pattern)[:, :, 0], LEVELS)


def test_beams_are_computed_only_for_an_array_that_is_known(tmp_path):
    for name, array in (("guessed", {}), ("known", {"rows": 1, "columns": 4})):
        np.savez(source := tmp_path / f"{name}.npz", power_db=LEVELS, az_deg=AIMS, true_deg=TURN)
        axes = pattern_of(source, **array).axes
        assert (axes.aims_deg[:, 0].tolist(), axes.unit) == (AIMS, "dB")
        assert np.isfinite(axes.weights).all() == bool(array)


def test_a_column_of_frequencies_becomes_an_axis(tmp_path):
    rows = [(a, b, f, p - f) for a, b, p in CELLS for f in (29, 28)][:-1]
    (source := tmp_path / "a.csv").write_text(text_of(rows, ["angle", "beam", "f_ghz", "p_dbm"]))
    pattern = pattern_of(source)
    assert pattern.axes.frequencies_hz.tolist() == [28e9, 29e9]
    np.testing.assert_allclose(dbm(pattern)[:, :, 1], LEVELS - 29)
    assert np.argwhere(np.isnan(pattern.power)).tolist() == [[4, 2, 0]]


@pytest.mark.parametrize(
    "form",
    ["beam-{b}_az{a}.s2p", "b_az-{a}_beam{b}.s2p", "Beam {b}/{a:+}deg.s2p", "beam{b}_pan_{m}.s2p"],
)
def test_a_folder_of_touchstone_files_keeps_phase_and_frequency(tmp_path, form):
    for angle, beam, level in CELLS:
        path = tmp_path / "chamber" / form.format(a=angle, b=beam, m=str(angle).replace("-", "m"))
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = (f"{f} -9 0 {level - f} {angle} -99 0 -9 0\n" for f in (1, 2))
        path.write_text("# GHz S DB R 50\n" + "".join(lines))
    pattern = pattern_of(tmp_path / "chamber", trace="S21")
    assert (pattern.axes.names, pattern.axes.unit) == (("0", "1", "2"), "dB")
    assert pattern.axes.angles_deg[:, 0].tolist() == TURN
    s21 = 10 ** ((LEVELS[..., None] - [1, 2]) / 20) * np.exp(1j * np.radians(TURN))[:, None, None]
    np.testing.assert_allclose(pattern.s21, s21)


def test_an_infinite_frequency_is_refused(tmp_path):
    (source := tmp_path / "a.csv").write_text("angle,f_ghz,p_dbm\n0,inf,-50\n20,28,-60\n")
    with pytest.raises(ValueError, match=r"row 2: 'inf' .* is not a frequency"):
        pattern_of(source)
