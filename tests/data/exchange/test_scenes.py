"""Many scenes in one file, in each layout that people publish."""

import numpy as np
import pytest

from beambench.data import read_log
from beambench.data.log.scenes import read_scenes
from tests.data.exchange.sweeps import imported, line_levels, scenes_of, text_of

AZIMUTHS = [-40, -20, 0, 20, 40]
SOURCES = [-40, 0, 20]
LEVELS = np.array([line_levels(source, AZIMUTHS) for source in SOURCES])
BOOK = text_of(enumerate(AZIMUTHS, 1), ["beam", "azimuth_deg"])
DBM = {"unit": "dBm"}
COUNTED = ["0", "1", "2"]


def long_table(header, scene, beam=AZIMUTHS):
    rows = ([*scene(s, b), beam[b], LEVELS[s, b]] for s, b in np.ndindex(LEVELS.shape))
    return text_of(rows, [*header, "power_dbm"])


def beside(first, matrix, header=None):
    return text_of(([label, *row] for label, row in zip(first, matrix, strict=True)), header)


TABLES = {
    "a position column": (
        long_table(["Position", "az_deg"], lambda s, _: "ABC"[s]),
        {},
        list("ABC"),
    ),
    "merged cells": (
        long_table(["Position", "az_deg"], lambda s, b: ["" if b else "ABC"[s]]),
        {},
        list("ABC"),
    ),
    "numbers spelt two ways": (
        long_table(["x_m", "az_deg"], lambda s, b: [f"{s}.0" if b % 2 else s]),
        {},
        COUNTED,
    ),
    "coordinates": (
        long_table(["x_m", "y_m", "az_deg"], lambda s, _: divmod(s, 2)),
        {},
        ["x_m=0, y_m=0", "x_m=0, y_m=1", "x_m=1, y_m=0"],
    ),
    "a time a sweep": (
        long_table(["timestamp", "beam"], lambda s, _: [f"12:0{s}"], range(1, 6)),
        {"codebook": BOOK},
        ["12:00", "12:01", "12:02"],
    ),
    "a time a look": (
        long_table(["time_s", "az_deg"], lambda s, b: [5 * s + b]),
        {"scene": "sweep"},
        COUNTED,
    ),
    "a slow clock": (long_table(["t", "az_deg"], lambda s, b: [(5 * s + b) // 4]), {}, COUNTED),
    "a column that changes": (long_table(["Ort", "az_deg"], lambda s, _: [s]), {}, COUNTED),
    "any column": (long_table(["rep", "az_deg"], lambda s, _: [s]), {"scene": "rep"}, COUNTED),
    "sweeps in turn": (long_table(["az_deg"], lambda *_: []), {"scene": "sweep"}, COUNTED),
    "a bare matrix": (text_of(LEVELS), DBM | {"codebook": BOOK}, COUNTED),
    "one turned": (text_of(LEVELS.T), DBM | {"codebook": BOOK, "power": "1-3"}, COUNTED),
    "numbered columns": (
        beside([7, 8, 9], LEVELS, ["frame", *(f"rssi_{k}_dbm" for k in range(5))]),
        {"codebook": BOOK},
        ["7", "8", "9"],
    ),
    "labels for learning": (
        text_of(
            [[*row, row.argmax() + 1, row.max()] for row in LEVELS],
            [*(f"b{k}" for k in range(5)), "beam_index", "max_power"],
        ),
        DBM | {"codebook": BOOK},
        COUNTED,
    ),
    "beams in any order": (
        text_of(LEVELS[:, ::-1], [f"Beam {k}" for k in range(5, 0, -1)]),
        DBM | {"codebook": BOOK},
        COUNTED,
    ),
    "angles above": (beside("ABC", LEVELS, ["location", *AZIMUTHS]), DBM, list("ABC")),
    "a total below": (
        beside([*"ABC", "Total"], [*LEVELS, LEVELS.sum(axis=0)], ["Ort", "-4e1", *AZIMUTHS[1:]]),
        DBM,
        list("ABC"),
    ),
    "a column a scene": (
        beside(AZIMUTHS, LEVELS.T, ["az_deg", "pos 1 (dBm)", "pos 2 (dBm)", "pos 3 (dBm)"]),
        {},
        ["1", "2", "3"],
    ),
    "named columns": (
        beside(AZIMUTHS, LEVELS.T, ["az_deg", "hall", "lab", "roof"]),
        DBM | {"power": "2-4"},
        ["hall", "lab", "roof"],
    ),
    "pairs beside angles": (
        beside([f"{a}° ; 0°" for a in AZIMUTHS], LEVELS.T, ["θ ; Φ", "r=-40", "r=0", "r=20"]),
        DBM | {"azimuth": 1, "elevation": 2},
        ["-40", "0", "20"],
    ),
}


def with_codebook(folder, choices):
    if "codebook" in choices:
        (folder / "book.csv").write_text(choices["codebook"])
        return choices | {"codebook": folder / "book.csv"}
    return choices


def assert_whole(log, names=COUNTED):
    codebook, scenes, levels = scenes_of(log)
    assert codebook.directions_deg[:, 0].tolist() == AZIMUTHS
    np.testing.assert_allclose(levels, LEVELS)
    assert scenes.names.tolist() == names
    return scenes


@pytest.mark.parametrize(("table", "choices", "names"), TABLES.values(), ids=TABLES)
def test_every_layout_of_a_table_gives_the_same_scenes(tmp_path, table, choices, names):
    log, made = imported(tmp_path, table, **with_codebook(tmp_path, choices))
    assert_whole(log, names)
    assert (made.scenes, made.beams, made.looks, made.warnings) == (3, 5, 15, ())


@pytest.mark.parametrize(
    ("arrays", "choices"),
    [
        ({"power_dbm": LEVELS, "azimuth_deg": AZIMUTHS}, {}),
        ({"rssi": LEVELS.T, "positions": np.ones((3, 2))}, DBM | {"codebook": BOOK}),
        (
            {"data": LEVELS[None], "snr_db": LEVELS, "angle": AZIMUTHS},
            DBM | {"power": "data", "azimuth": "angle"},
        ),
        ({"s21": 10 ** (LEVELS / 20) * 1j, "beam_angle_deg": AZIMUTHS}, {"power": "s21"}),
        (
            {
                "power_dbm": np.stack([0 * LEVELS, LEVELS], 2),
                "freq_ghz": [1, 2],
                "az_deg": AZIMUTHS,
            },
            {"frequency_hz": 2e9},
        ),
    ],
)
def test_so_does_every_layout_of_arrays(tmp_path, arrays, choices):
    np.savez(tmp_path / "a.npz", **arrays)
    assert_whole(imported(tmp_path, tmp_path / "a.npz", **with_codebook(tmp_path, choices))[0])


@pytest.mark.parametrize("whole_tables", [False, True])
def test_a_folder_may_have_a_file_a_scene(tmp_path, whole_tables):
    (folder := tmp_path / "day").mkdir()
    for number, levels in zip((9, 10, 11), LEVELS, strict=True):
        table = beside(range(1, 6), levels[:, None], ["beam", "rssi"])
        (folder / f"rx_{number}.txt").write_text(
            table if whole_tables else text_of(levels[:, None])
        )
    log, _ = imported(tmp_path, folder, **with_codebook(tmp_path, DBM | {"codebook": BOOK}))
    assert_whole(log, [f"rx_{k}.txt" if whole_tables else str(k) for k in (9, 10, 11)])


def test_known_directions_are_kept_with_the_files_zero_and_sign(tmp_path):
    table = long_table(["turntable_deg", "az_deg"], lambda s, _: [90 - SOURCES[s]])
    log, made = imported(tmp_path, table, boresight_deg=90, reverse=True)
    assert assert_whole(log, ["130", "90", "70"]).directions_deg[:, 0].tolist() == SOURCES
    assert not made.warnings
    assert "--reverse" in imported(tmp_path, table, boresight_deg=90)[1].warnings[0]


def test_sweeps_that_missed_beams_are_still_told_apart(tmp_path):
    rows = [(b + 1, LEVELS[s, b]) for s, b in np.ndindex(3, 5) if (s, b) not in [(0, 0), (2, 3)]]
    choices = with_codebook(tmp_path, {"codebook": BOOK, "scene": "sweep"})
    levels = scenes_of(imported(tmp_path, text_of(rows, ["beam", "p_dbm"]), **choices)[0])[2]
    assert np.argwhere(np.isnan(levels)).tolist() == [[0, 0], [2, 3]]


@pytest.mark.parametrize(
    ("table", "choices"),
    [
        (
            text_of(
                [(k, AZIMUTHS[k % 5], LEVELS[0, k % 5]) for k in range(15)], ["t", "az", "p_dbm"]
            ),
            {},
        ),
        (text_of([(k // 5, 3 * k, -50 - k) for k in range(15)], ["time", "az", "p_dbm"]), {}),
        (TABLES["a position column"][0], {"scene": "none"}),
        (beside([-10, 0, 10], LEVELS, ["el\\az", *AZIMUTHS]), DBM),
    ],
    ids=["repeats", "one slow sweep", "told so", "a grid"],
)
def test_one_scene_stays_one(tmp_path, table, choices):
    log, made = imported(tmp_path, table, **choices)
    assert (made.scenes, len(log.looks)) == (1, 15)


@pytest.mark.parametrize("sparse", [True, False])
def test_a_grid_of_angles_keeps_each_level_with_its_beam(tmp_path, sparse):
    azimuth, elevation = np.meshgrid(AZIMUTHS, [-10, 0, 10], sparse=sparse)
    np.savez(tmp_path / "a.npz", power_dbm=LEVELS, az_deg=azimuth, el_deg=elevation)
    look = imported(tmp_path, tmp_path / "a.npz")[0].looks[13]
    assert (look.azimuth_deg, look.elevation_deg, look.power) == pytest.approx((20, 10, 1e-8), 1e-2)


def test_sweeps_that_differ_are_not_pooled_in_silence(tmp_path):
    assert "--scene sweep" in imported(tmp_path, TABLES["sweeps in turn"][0])[1].warnings[0]


@pytest.mark.parametrize("name", ["timestamp", "index", "frame", "position"])
def test_a_time_or_a_number_for_each_look_makes_no_scenes_even_in_fading(tmp_path, name):
    fades = 10 * np.log10(np.random.default_rng(0).exponential(size=50))
    rows = [(k, AZIMUTHS[k % 5], LEVELS[0, k % 5] + fades[k]) for k in range(50)]
    log, made = imported(tmp_path, text_of(rows, [name, "azimuth_deg", "power_dbm"]))
    assert (made.scenes, len(log.looks)) == (1, 50)


def test_a_mistyped_position_is_pointed_out(tmp_path):
    table = long_table(["position", "az_deg"], lambda s, b: ["D" if s == b == 1 else "ABC"[s]])
    assert "Row 8 is the only look" in imported(tmp_path, table)[1].warnings[0]


def test_a_codebook_of_another_size_is_refused(tmp_path):
    np.save(tmp_path / "rssi.npy", LEVELS[:, :4])
    with pytest.raises(ValueError, match="5 beams, but the matrix of powers has 4"):
        imported(
            tmp_path, tmp_path / "rssi.npy", **with_codebook(tmp_path, DBM | {"codebook": BOOK})
        )


def test_damage_to_the_scenes_is_noticed(tmp_path):
    log, _ = imported(tmp_path, TABLES["a position column"][0])
    first = read_scenes(log.path)[1].power[:2].tobytes()
    log.path.write_bytes(log.path.read_bytes().replace(first, bytes(16)))
    assert len(read_log(log.path).codebook.names) == 5
    with pytest.raises(ValueError, match="/scenes fails its checksum"):
        read_scenes(log.path)
