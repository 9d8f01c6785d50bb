"""Each way of saying what a look's beam was, in tables and in array files."""

import io
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from beambench.data.log import writer
from tests.data.exchange.sweeps import imported

# Hardware that advances the second element by 90° has applied conj(u), so u is -j there.
PHASES = "0,90,180,270,-50\n0,0,-90,45,-60\n"
WEIGHTS = np.array([[1, -1j, -1, 1j], [1, 1, 1j, np.exp(-0.25j * np.pi)]]) / 2


def header(pattern, numbers=range(4), last="power_dbm"):
    return ",".join([*map(pattern.format, numbers), last]) + "\n"


@pytest.mark.parametrize(
    ("content", "choices"),
    [
        (header("phase_{}_deg") + PHASES, {}),
        (header("Element {} phase (°)", range(1, 5)) + PHASES, {}),
        (header("ph{:02}") + PHASES, {}),
        (header("phase_deg_{}", [3, 2, 1, 0]) + "270,180,90,0,-50\n45,-90,0,0,-60\n", {}),
        (header("phase_{}_deg") + "0,-90,180,90,-50\n0,0,90,-45,-60\n", {"conjugate": True}),
        (header("phase_{}") + "0,2,4,6,-50\n0,0,6,1,-60\n", {"phase_bits": 3}),
        (PHASES, {"phases": "1-4", "power": 5, "unit": "dBm"}),
    ],
)
def test_phases_are_what_the_hardware_applied(tmp_path, content, choices):
    log, _ = imported(tmp_path, content, **choices)
    np.testing.assert_allclose(log.looks.weights, WEIGHTS, atol=1e-12)
    assert np.isnan(log.looks.azimuth_deg).all()


@pytest.mark.parametrize(
    ("pattern", "cells"),
    [("amplitude_{}", "1,1,0.1,1"), ("gain_{}_db", "6,6,-14,6"), ("att_{}_db", "0,0,20,0")],
)
def test_a_tapered_look_stays_shorter(tmp_path, pattern, cells):
    full = ",".join([cells[0]] * 4)
    rows = [f"{levels},{row}" for levels, row in zip((cells, full), PHASES.split(), strict=True)]
    log, _ = imported(tmp_path, header(pattern, last=header("phase_{}_deg")) + "\n".join(rows))
    np.testing.assert_allclose(log.looks.weights, WEIGHTS * [[1, 1, 0.1, 1], [1] * 4], atol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (header("phase_{}") + "0,17,63,32,-50\n", "--phase-bits"),
        (header("phase_state_{}") + "0,17,63,32,-50\n", "--phase-bits"),
        (header("phase_{}") + "0,1.57,3.14,4.71,-50\n", "--angle-unit"),
        (header("phase_{}_deg", [0, 1, 2, 4]) + PHASES, "without gaps"),
        (header("phase_{}_deg", range(3)) + "0,0,0,-50\n", "3 elements.*--rows"),
        (header("phase_{}_deg") + "0,,0,0,-50\n", "row 2.*phase_1_deg is empty"),
        (header("gain_{}", last=header("phase_{}_deg")) + "1,1,1,1,0,0,0,0,-50\n", "gain_0_db"),
        ("beam,power_dbm\n1,-50\n", "--codebook"),
        ("turntable_deg,power_dbm\n0,-50\n9,-60\n", "pattern=True"),
    ],
)
def test_doubtful_beams_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, content)


@pytest.mark.parametrize(
    ("book", "first", "second"),
    [
        (header("phase_{}_deg", last="Beam no.") + PHASES, "-50", "-60.0"),
        (header("phase_{}_deg", last="beam") + "0,90,180,270,Left\n0,0,-90,45,up\n", "left", "UP"),
        ("0,90,180,270\n0,0,-90,45\n", "0", "1"),
        ("0,90,180,270\n0,0,-90,45\n", "1", "02"),
    ],
)
def test_beam_numbers_are_looked_up(tmp_path, book, first, second):
    (codebook := tmp_path / "book.csv").write_text(book)
    table = f"beam,az_deg,power_dbm\n{second},0,-60\n{first},0,-50\n{second},0,-61\n"
    log, _ = imported(tmp_path, table, codebook=codebook)
    np.testing.assert_allclose(log.looks.weights, WEIGHTS[[1, 0, 1]], atol=1e-12)


@pytest.mark.parametrize(
    ("book", "message"),
    [
        ("beam,az_deg\n1,10\n3,20\n", "row 3: '2'.*not a beam"),
        ("beam,az_deg\n1,10\n2,20\n1,30\n", "twice"),
        ("az_deg\n10\n20\n30\n", "from 0 or from 1"),
        ("1,10\n2,20\n", "add a header"),
    ],
)
def test_a_codebook_that_does_not_fit_is_refused(tmp_path, book, message):
    (codebook := tmp_path / "book.csv").write_text(book)
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, "beam,power_dbm\n1,-50\n2,-60\n", codebook=codebook)


def saved(path, **arrays):
    np.savez(path, **arrays) if path.suffix == ".npz" else savemat(path, arrays)
    return path


@pytest.mark.parametrize("name", ["sweep.npz", "sweep.mat"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"weights": WEIGHTS, "power": [1e-8, 1e-9], "operator": "me", "tx_power_dbm": 0},
        {"W": 2 * WEIGHTS.T, "Power_dBm": [[-50], [-60]]},
        {"phases_rad": -np.angle(WEIGHTS), "power_mw": [1e-5, 1e-6]},
    ],
)
def test_array_files_are_read_however_they_lie(tmp_path, name, arrays):
    log, _ = imported(tmp_path, saved(tmp_path / name, **arrays))
    np.testing.assert_allclose(log.looks.weights, WEIGHTS, atol=1e-12)
    np.testing.assert_allclose(log.looks.power, [1e-8, 1e-9])


def test_an_array_file_may_bring_its_positions_and_frequency(tmp_path):
    line = [[0, 0], [0.6, 0], [1.2, 0]]
    arrays = {"azimuth_deg": [0, 30], "power_w": [1, 2], "frequency_ghz": 28, "positions": line}
    log, _ = imported(tmp_path, saved(tmp_path / "a.npz", **arrays))
    assert (log.header.positions.tolist(), log.header.frequency_hz) == (line, 28e9)
    np.testing.assert_allclose(np.angle(log.looks.weights[1, 1], deg=True), 108)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"weights": WEIGHTS, "power": [-50, -60]}, "--unit"),
        ({"weights": WEIGHTS, "power_w": [1, 2, 3]}, "3 looks.*weights.*2, 4"),
        ({"weights": WEIGHTS * np.nan, "power_w": [1, 2]}, "not finite"),
        ({"weights": WEIGHTS, "power_w": [1j, 2]}, "--power"),
        ({"weights": WEIGHTS, "power_w": [1, 2], "positions": np.ones((4, 3))}, "positions"),
        ({"x": [1, 2]}, "needs arrays named"),
    ],
)
def test_array_files_that_make_no_sense_are_refused(tmp_path, arrays, message):
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, saved(tmp_path / "a.npz", **arrays))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_never_loaded(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    imported(tmp_path, saved(tmp_path / "a.npz", weights=WEIGHTS, power_w=[1, 2], trap=trap))
    assert not (tmp_path / "sprung").exists()


def test_a_huge_claimed_array_is_refused(tmp_path):
    claim = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 16)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("weights.npy", buffer.getvalue())
    with pytest.raises(ValueError, match="over the limit"):
        imported(tmp_path, tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("start", "message"),
    [(b"junk", "cannot read"), (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "damaged")],
)
def test_unreadable_mat_files_are_refused(tmp_path, start, message):
    (tmp_path / "a.mat").write_bytes(start)
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, tmp_path / "a.mat")


def test_an_interrupted_import_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_, **facts):
        assert not (tmp_path / "imported.h5").exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(writer.LogWriter, "record", interrupt)
    with pytest.raises(KeyboardInterrupt):
        imported(tmp_path, header("phase_{}_deg") + PHASES)
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


@pytest.mark.parametrize(
    ("words", "choices"),
    [
        (["0x1B", "0x0C"], {"phase_bits": 2}),
        (["!0X1b", "0xC"], {"phase_bits": 2}),
        (["00011011", "00001100"], {"phase_bits": 2}),
        (["0xE4", "0x30"], {"phase_bits": 2, "lsb_first": True}),
        (["04 8C", "00 C0"], {"phase_bits": 4, "beam": "pattern"}),
    ],
)
def test_a_word_of_bits_gives_each_elements_state(tmp_path, words, choices):
    log, _ = imported(tmp_path, "pattern,power_dbm\n{},-50\n{},-60\n".format(*words), **choices)
    np.testing.assert_allclose(2 * log.looks.weights, [[1, -1j, -1, 1j], [1, 1, 1j, 1]], atol=1e-12)


def test_one_bit_an_element_needs_no_flag_and_other_sizes_do(tmp_path):
    log, _ = imported(tmp_path, "pattern,power_dbm\n0x9,-50\n0x1,-60\n")
    np.testing.assert_allclose(2 * log.looks.weights, [[-1, 1, 1, -1], [1, 1, 1, -1]], atol=1e-12)
    with pytest.raises(ValueError, match=r"(?s)64 bits.*rows=8, columns=8"):
        imported(tmp_path, "pattern,power_dbm\n0xF0F0F0F0F0F0F0F0,-50\n0x1,-60\n")


@pytest.mark.parametrize(
    ("book", "choices"),
    [
        ("No,A,B,C,D\n7,0,90,180,270\n9,0,0,-90,45\n", {"phases": "2-5"}),
        ("7,0,2,4,6\n9,0,0,6,1\n", {"phase_bits": 3}),
        ("Code,word\n9,0x031\n7,0x0A6\n", {"phase_bits": 3}),
    ],
)
def test_flags_apply_to_the_codebook(tmp_path, book, choices):
    (codebook := tmp_path / "book.csv").write_text(book)
    table = "Code,power_dbm\n7,-50\n9,-60\n"
    log, _ = imported(tmp_path, table, codebook=codebook, beam="Code", **choices)
    np.testing.assert_allclose(log.looks.weights, WEIGHTS, atol=1e-12)


def test_a_codebooks_angles_may_have_any_names(tmp_path):
    (codebook := tmp_path / "book.csv").write_text("BeamID,Tilt,Angle\n1,5,-10\n0,-5,30\n")
    choices = {"beam": "Nr", "azimuth": "Angle", "elevation": 2}
    log, _ = imported(tmp_path, "Nr,power_dbm\n0,-50\n1,-60\n", codebook=codebook, **choices)
    assert (log.looks.azimuth_deg.tolist(), log.looks.elevation_deg.tolist()) == (
        [30, -10],
        [-5, 5],
    )
