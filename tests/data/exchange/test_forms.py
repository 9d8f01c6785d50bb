"""One sweep, written in the less usual ways, and the slips that would turn its answer round."""

import numpy as np
import pytest

from beambench.data import read_log
from beambench.data.exchange.beam_tables import read_beam_table
from beambench.data.exchange.questions import MissingFlagsError
from beambench.hil import import_log
from tests.data.exchange.sweeps import imported, line_levels, steer, text_of
from tests.data.logs import HEADER

AZIMUTHS = np.arange(-60, 61, 20)
LEVELS = line_levels(20, AZIMUTHS)
FIELDS = 10 ** (LEVELS / 20) * np.exp(1j * AZIMUTHS)
STATES = np.random.default_rng(0).integers(0, 16, (len(LEVELS), 4))


def sweep(values, name, azimuths=AZIMUTHS):
    return text_of(zip(azimuths, values, strict=True), ["azimuth_deg", name])


@pytest.mark.parametrize(
    ("table", "choices"),
    [
        (sweep([f"{z.real:.9e}{z.imag:+.9e}i" for z in FIELDS], "S21"), {}),
        (sweep(FIELDS.tolist(), "reading"), {"power": 2}),
        (sweep(-LEVELS, "Path loss (dB)"), {"power": 2}),
        (sweep(LEVELS, "Path loss (dB)"), {"power": 2}),
        (text_of([["azimuth_deg", *AZIMUTHS], ["power_dbm", *LEVELS]]), {}),
        (sweep(LEVELS, "power_dbm,max") + ",,-50\n", {}),
    ],
    ids=[
        "MATLAB's complex",
        "NumPy's complex",
        "a loss",
        "a negative loss",
        "on its side",
        "a stray",
    ],
)
def test_each_form_gives_the_same_levels(tmp_path, table, choices):
    log, made = imported(tmp_path, table, **choices)
    np.testing.assert_allclose(10 * np.log10(log.looks.power) + 30, LEVELS)
    assert (log.looks.azimuth_deg.tolist(), made.warnings) == (AZIMUTHS.tolist(), ())


@pytest.mark.parametrize(
    ("name", "spelt", "choices"),
    [
        ("phases_deg", lambda row: f'"{(22.5 * row).tolist()}"', {}),
        ("states", lambda row: " ".join(map(str, row)), {"phase_bits": 4}),
        ("word", lambda row: "0x" + bytes(row.tolist()).hex(), {"phase_bits": 4}),
    ],
)
def test_one_cell_may_hold_every_elements_phase(tmp_path, name, spelt, choices):
    table = text_of(zip(map(spelt, STATES), LEVELS, strict=True), [name, "power_dbm"])
    weights = imported(tmp_path, table, **choices)[0].looks.weights
    np.testing.assert_allclose(weights, np.exp(-2j * np.pi * STATES / 16) / 2, atol=1e-12)


def test_spherical_angles_are_guessed_and_turned_into_azimuth_and_elevation(tmp_path):
    rows = [(0, 0, -50), (30, 0, -52), (30, 90, -54), (30, 180, -56), (40, 225, -58)]
    (source := tmp_path / "a.csv").write_text(text_of(rows, ["theta_deg", "phi_deg", "p_dbm"]))
    with pytest.raises(MissingFlagsError) as refusal:
        import_log(source, tmp_path / "a.h5", rows=2, columns=2)
    made = import_log(source, tmp_path / "a.h5", rows=2, columns=2, **refusal.value.guesses)
    looks = read_log(made.log).looks
    assert looks.azimuth_deg[:4] == pytest.approx([0, 30, 0, -30])
    assert looks.elevation_deg[:4] == pytest.approx([0, 0, 30, 0])
    sines = -np.sin(np.radians(40)) * np.sqrt([0.5, 0.5])
    last = steer(HEADER.positions, looks.azimuth_deg[4:], looks.elevation_deg[4:])[0]
    np.testing.assert_allclose(last, np.exp(2j * np.pi * HEADER.positions @ sines) / 2)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (sweep(-LEVELS, "power_dbm"), "minus signs"),
        (sweep(10 ** (LEVELS / 10), "power_dbm"), "unlikely in decibels"),
        (sweep(LEVELS, "power_dbm", np.radians(AZIMUTHS)), "in radians"),
    ],
)
def test_a_header_that_does_not_fit_its_numbers_is_questioned(tmp_path, table, doubt):
    assert doubt in imported(tmp_path, table)[1].warnings[0]


def test_a_real_part_is_no_amplitude_and_an_attenuator_is_no_reading(tmp_path):
    with pytest.raises(ValueError, match="both signs"):
        imported(tmp_path, sweep(abs(FIELDS) * (-1) ** np.arange(7), "x"), power=2, unit="V")
    with pytest.raises(ValueError, match="--power"):
        imported(tmp_path, sweep(-LEVELS, "attenuation_db"))


def test_a_source_that_turns_with_the_beam_is_questioned(tmp_path):
    rows = zip(AZIMUTHS, -AZIMUTHS, LEVELS, strict=True)
    made = imported(tmp_path, text_of(rows, ["azimuth_deg", "turntable_deg", "power_dbm"]))[1]
    assert "changes by 120°" in made.warnings[0]


def test_whole_traces_beside_the_powers_are_not_taken_for_scenes(tmp_path):
    arrays = {"azimuth_deg": AZIMUTHS, "power_dbm": LEVELS, "traces_dbm": np.full((7, 50), -80)}
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(MissingFlagsError, match="power='power_dbm'"):
        imported(tmp_path, tmp_path / "a.npz")


def test_a_codebook_may_be_named_from_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "book.csv").write_text(text_of(enumerate(AZIMUTHS), ["beam", "azimuth_deg"]))
    table = text_of(enumerate(LEVELS), ["beam", "power_dbm"])
    assert len(imported(tmp_path, table, codebook="~/book.csv")[0].codebook.names) == 7


def test_a_square_matrix_is_questioned(tmp_path):
    np.save(tmp_path / "rssi.npy", [line_levels(source, AZIMUTHS) for source in AZIMUTHS])
    (book := tmp_path / "book.csv").write_text(text_of(AZIMUTHS[:, None], ["azimuth_deg"]))
    made = imported(tmp_path, tmp_path / "rssi.npy", unit="dBm", codebook=book)[1]
    assert "is square" in made.warnings[0]


def test_state_words_may_be_decimal(tmp_path):
    words = [int("".join(f"{state:x}" for state in row), 16) for row in STATES]
    table = text_of(zip(words, LEVELS, strict=True), ["state", "power_dbm"])
    with pytest.raises(MissingFlagsError) as refusal:
        imported(tmp_path, table)
    assert refusal.value.guesses == {"phase_bits": 4}
    weights = imported(tmp_path, table, phase_bits=4)[0].looks.weights
    np.testing.assert_allclose(weights, np.exp(-2j * np.pi * STATES / 16) / 2, atol=1e-12)


@pytest.mark.parametrize(
    ("cells", "bits", "reason"),
    [
        ((1, 2), 4, "says where each beam points"),
        ((18446744073709500000, 12297829382473000000), 16, "has rounded the words"),
    ],
)
def test_beam_numbers_and_rounded_words_are_not_taken_for_states(tmp_path, cells, bits, reason):
    table = text_of(zip(cells, (-50, -60), strict=True), ["state", "power_dbm"])
    with pytest.raises(ValueError, match=reason):
        imported(tmp_path, table, phase_bits=bits)


@pytest.mark.parametrize(
    ("text", "watts"),
    [
        ("Azimuth,Power\nin deg,in dBm\n-20,-30\n20,-40\n", [1e-6, 1e-7]),
        ("Azimuth Power\n[deg] [dBm]\n-20 -30\n20 -40\n", [1e-6, 1e-7]),
        ("Azimut;Power\nGrad;dBm\n-20;-30\n20;-40\n", [1e-6, 1e-7]),
        ("Azimuth,Level\n,mV\n-20,50\n20,100\n", [5e-5, 2e-4]),
    ],
)
def test_a_row_of_units_may_be_written_in_many_ways(tmp_path, text, watts):
    looks = imported(tmp_path, text)[0].looks
    assert (looks.azimuth_deg.tolist(), looks.power) == ([-20, 20], pytest.approx(watts))


@pytest.mark.parametrize("ours", [True, False])
def test_a_bench_files_beams_get_no_needless_note_and_no_flags(tmp_path, caplog, ours):
    names = ["phase_0_deg", "phase_1_deg", *[f"channel_{n}_phase_state" for n in (0, 1) if ours]]
    (path := tmp_path / "beams.csv").write_text(text_of([[0, 90, 0, 16][: len(names)]], names))
    with caplog.at_level("INFO"):
        read_beam_table(path, [0, 1], steer)
    assert ("assumed" in caplog.text, "--" in caplog.text) == (not ours, False)


def test_a_warning_about_any_table_of_a_folder_is_passed_on(tmp_path):
    (folder := tmp_path / "days").mkdir()
    for day in (10, 9):
        np.savez(folder / f"day{day}", rssi=[line_levels(source, AZIMUTHS) for source in AZIMUTHS])
    (book := tmp_path / "book.csv").write_text(text_of(AZIMUTHS[:, None], ["azimuth_deg"]))
    made = imported(tmp_path, folder, unit="dBm", codebook=book)[1]
    assert made.warnings[0].startswith("day9.npz and 1 more: The matrix of powers is square")
