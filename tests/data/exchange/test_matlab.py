"""MATLAB files of every version, whatever else they hold."""

import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from beambench.data.exchange.formats import matlab
from beambench.hil import import_log
from tests.data.exchange.sweeps import imported, scenes_of
from tests.data.exchange.test_beams import WEIGHTS


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def string_object(name):
    """What MATLAB saves for `name = "text"`: an opaque array that points into a hidden store."""
    pointer = (
        element(6, struct.pack("<II", 13, 0))
        + element(5, struct.pack("<ii", 1, 1))
        + element(1, b"")
        + element(6, struct.pack("<I", 0xDD000000))
    )
    texts = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, pointer))


def test_structs_and_cells_are_opened_and_objects_passed_over(tmp_path):
    looks = np.array([(10.0, -50.0), (20.0, -60.0)], [("azimuth_deg", "O"), ("power_dbm", "O")])
    others = {"setup2": {"rf": {"frequency_hz": 28e9}}, "notes": np.array(["a", [1, 2]], object)}
    savemat(path := tmp_path / "a.mat", {"looks": looks} | others)
    path.write_bytes(path.read_bytes() + string_object(b"operator"))
    log, _ = imported(tmp_path, path)
    assert (log.looks.azimuth_deg.tolist(), log.header.frequency_hz) == ([10, 20], 28e9)
    np.testing.assert_allclose(log.looks.power, [1e-8, 1e-9])


def test_a_file_of_nothing_but_an_object_says_so(tmp_path):
    savemat(path := tmp_path / "a.mat", {})
    path.write_bytes(path.read_bytes() + string_object(b"results"))
    with pytest.raises(ValueError, match=r"results, of a kind that cannot be read.*writetable"):
        imported(tmp_path, path)


def test_version_73_is_read_as_matlab_shows_it(tmp_path):
    levels = np.array([[-50.0, -60], [-70, -40]])  # square, so only its order tells its axes
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        halves = np.ascontiguousarray(WEIGHTS.T).view([("real", "f8"), ("imag", "f8")])
        file["weights"], file["run/power_dbm"] = halves, levels.T
        for name in ("hall", "lab"):
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        cells = [[file["#refs#/hall"].ref], [file["#refs#/lab"].ref]]
        file.create_dataset("location", data=cells, dtype=h5py.ref_dtype)
        file["azimuth_deg"] = np.ones((6, 1), "u4")
        file["azimuth_deg"].attrs["MATLAB_object_decode"] = 3
        file["pages"] = np.full((2, 3, 4), ord("a"), "u2")  # text may have any dimensions
        file["pages"].attrs["MATLAB_class"] = np.bytes_("char")
        file["power_w"] = h5py.ExternalLink("elsewhere.h5", "/")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    codebook, scenes, found = scenes_of(imported(tmp_path, path)[0])
    np.testing.assert_allclose(codebook.weights, WEIGHTS)
    np.testing.assert_allclose(found, levels)
    assert scenes.names.tolist() == ["hall", "lab"]


@pytest.mark.parametrize("script", ["import os; os._exit(139)", "import time; time.sleep(60)"])
def test_a_reader_that_crashes_or_hangs_is_a_refusal(tmp_path, monkeypatch, script):
    (reader := tmp_path / "reader.py").write_text(script)
    monkeypatch.setattr(matlab, "__file__", str(reader))
    monkeypatch.setattr(matlab, "PATIENCE_S", 0.2)
    (tmp_path / "a.mat").write_text(script)
    with pytest.raises(ValueError, match=r"cannot read .*a\.mat: it is damaged"):
        imported(tmp_path, tmp_path / "a.mat")


def test_a_variable_in_hertz_is_not_taken_for_the_power(tmp_path):
    savemat(path := tmp_path / "m.mat", {"azimuth_deg": [0, 10, 20], "tone_hz": [1e9, 2e9, 3e9]})
    with pytest.raises(ValueError, match="tone_hz is in hz, so it cannot be the power"):
        import_log(path, tmp_path / "m.h5", power="tone_hz")
