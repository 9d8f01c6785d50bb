"""A layout is shown, saved, edited and used again; and a command is offered only if it works."""

import numpy as np
import pytest

from beambench.data import read_log
from beambench.data.exchange.questions import MissingFlagsError
from beambench.hil import import_log
from tests.data.exchange.sweeps import imported, line_levels, scenes_of, text_of
from tests.hil.analysis.test_exchange import beambench

AZIMUTHS = np.arange(-60, 61, 20)
LEVELS = line_levels(20, AZIMUTHS)


@pytest.fixture
def day(tmp_path, monkeypatch):
    """Writes a day's sweep, whose columns have names that tell nothing."""
    monkeypatch.chdir(tmp_path)

    def write(name, levels, header=("a", "b", "c")):
        rows = zip(AZIMUTHS, levels, levels - 3, strict=True)
        (tmp_path / name).write_text(text_of(rows, header))
        return name

    return write


def levels_in(path):
    return 10 * np.log10(read_log(path).looks.power) + 30


def test_a_saved_layout_reads_the_next_file_and_flags_edit_it(day, tmp_path):
    flags = "--azimuth", "a", "--power", "b", "--unit", "dBm", "--rows", 1
    shown = beambench("import", day("1.csv", LEVELS), *flags, "--save-layout", "lab.toml")
    assert 'power = "b"' in shown
    beambench("import", day("2.csv", LEVELS - 10), "--layout", "lab.toml")
    beambench("import", "2.csv", "--layout", "lab.toml", "--power", "c", "--out", "3.h5")
    assert levels_in("2.h5") == pytest.approx(LEVELS - 10)
    assert levels_in("3.h5") == pytest.approx(LEVELS - 13)
    assert len(read_log("2.h5").header.positions) == 4


def test_with_a_layout_nothing_is_guessed(day, tmp_path):
    (tmp_path / "lab.toml").write_text('power = "power_dbm"')
    table = day("1.csv", LEVELS, ["azimuth_deg", "power_dbm", "c"])
    assert "does not say where" in beambench("import", table, "--layout", "lab.toml", status=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("power = ", "not valid TOML"),
        ("powr = 2", "no key powr"),
        ('rows = "four"', "rows should be a valid integer"),
        ("scene = [1.5]", "scene should be"),
        ("codebook = 3", "codebook should be"),
        ('source_angles = "polar"', "must be one of 'spherical', 'zenith'"),
        ('power = "d"', "d matches no single column"),
    ],
)
def test_a_bad_layout_is_refused_with_its_cause(day, tmp_path, text, cause):
    (tmp_path / "lab.toml").write_text(text)
    assert cause in beambench("import", day("1.csv", LEVELS), "--layout", "lab.toml", status=2)


def test_a_failed_import_leaves_no_layout_and_a_layout_is_never_replaced(day, tmp_path):
    table, saving = day("1.csv", LEVELS, ["az", "power_dbm", "c"]), ["--save-layout", "lab.toml"]
    (tmp_path / "1.h5").touch()
    beambench("import", table, *saving, status=2)
    assert not (tmp_path / "lab.toml").exists()
    (tmp_path / "lab.toml").write_text("mine")
    beambench("import", table, *saving, "--out", "2.h5", status=2)
    assert ((tmp_path / "lab.toml").read_text(), (tmp_path / "2.h5").exists()) == ("mine", False)


@pytest.mark.parametrize(
    "table",
    [
        text_of(np.random.default_rng(0).normal(size=(40, 3)).round(4) * [20, 20, 1] - [0, 0, 50]),
        text_of(zip(range(0, 14, 2), LEVELS, strict=True), ["V", "power_dbm"]),
        text_of(enumerate(LEVELS), ["beam", "power_dbm"]),
    ],
    ids=["fields for angles", "volts for angles", "no codebook"],
)
def test_no_command_is_offered_that_would_fail_or_give_nonsense(tmp_path, table):
    (source := tmp_path / "a.csv").write_text(table)
    with pytest.raises(ValueError, match=r"a\.csv") as refusal:
        import_log(source, tmp_path / "a.h5", pattern=not table[0].isalpha())
    assert not isinstance(refusal.value, MissingFlagsError)


def test_scenes_keep_their_names_as_typed(tmp_path):
    names = ["1.1", "1.10", "07", "Hall B"]
    rows = [(name, *row) for name in names for row in zip(AZIMUTHS, LEVELS, strict=True)]
    log, _ = imported(tmp_path, text_of(rows, ["scene", "azimuth_deg", "power_dbm"]))
    assert scenes_of(log)[1].names.tolist() == names


def test_the_beams_at_a_links_other_end_are_not_pooled(tmp_path):
    (book := tmp_path / "book.csv").write_text(text_of(enumerate(AZIMUTHS), ["beam", "az"]))
    rows = [(tx, rx, LEVELS[tx] - 9 * rx) for tx in range(7) for rx in range(3)]
    table = text_of(rows, ["tx_beam", "rx_beam", "power_dbm"])
    log, _ = imported(tmp_path, table, codebook=book, beam="tx_beam")
    np.testing.assert_allclose(scenes_of(log)[2], LEVELS - 9 * np.arange(3)[:, None])


@pytest.mark.parametrize("kind", ["json", "npy"])
def test_a_surfaces_states_may_be_json_or_a_stack_of_pictures(tmp_path, kind):
    if kind == "json":
        cells = '{"STATES": [{"ID": "1", "HEX": "0x3"}, {"ID": "2", "HEX": "0x9"}]}'
        (tmp_path / "book.json").write_text(cells)
    else:
        np.save(tmp_path / "book.npy", [[[0, 0], [1, 1]], [[1, 0], [0, 1]]])
    table = text_of([(2, -50), (1, -60)], ["beam", "power_dbm"])
    log, _ = imported(tmp_path, table, codebook=tmp_path / f"book.{kind}", phase_bits=1)
    np.testing.assert_allclose(2 * log.looks.weights, [[-1, 1, 1, -1], [1, 1, -1, -1]], atol=1e-12)
