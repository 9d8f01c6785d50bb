"""A file of many scenes, from `import` to `estimate`, `export` and `report`."""

import json
import shlex

import numpy as np
import pytest
from scipy.io import loadmat

from beambench.data import read_log
from beambench.hil import analyse, export_log, import_log, run_campaign
from beambench.hil.analysis import many_logs
from beambench.hil.analysis.scene_matrix import gather_scenes
from beambench.hil.report.runs.run import Run
from beambench.hil.report.scenes import scenes_page
from tests.data.exchange.sweeps import line_levels, scenes_of, text_of
from tests.hil.analysis.test_exchange import beambench, table_of
from tests.hil.benches import sim

AZIMUTHS = np.arange(-40, 41, 10)
NUMBERS = range(101, 110)
SOURCES = [21, -29, 2]
BEST = [107, 102, 105]
LEVELS = np.array([line_levels(source, AZIMUTHS) for source in SOURCES])
LINE = {"rows": 1, "columns": 4}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book = text_of(zip(NUMBERS, AZIMUTHS, strict=True), ["Id", "Angle"])
    (tmp_path / "my book.csv").write_text(book)
    np.savez("drive.npz", data=np.vstack([LEVELS, np.full(9, np.nan)]), speed=np.ones(4))
    return tmp_path


@pytest.fixture
def log(files):
    choices = {"power": "data", "unit": "dBm", "codebook": "my book.csv", "azimuth": "Angle"}
    return import_log("drive.npz", "drive.h5", **LINE, **choices).log


def test_one_refusal_gives_a_command_with_every_missing_flag(files):
    *causes, _, command = beambench("import", "drive.npz", "--rows", 1, status=2).splitlines()
    assert len(causes) == 4
    flags = shlex.split("--rows 1 --power data --unit dBm --azimuth Angle --codebook")
    assert shlex.split(command) == ["beambench", "import", "drive.npz", *flags, "my book.csv"]
    assert "4 scenes of 9 beams" in beambench(*shlex.split(command)[1:])


def test_estimate_gives_a_row_a_scene_with_the_codebooks_best_beam(log, monkeypatch):
    monkeypatch.setattr(many_logs, "SCENES_PER_JOB", 3)
    shown = beambench("estimate", log, "--method", "angular_ml", "--out", "rows.csv")
    assert [line.split()[:2] for line in shown.splitlines() if line.split()[0].isdigit()] == [
        ["0", "107"], ["1", "102"], ["2", "105"], ["3", "-"]
    ]  # fmt: skip
    assert "scene 3: drive.h5 holds no good reading" in shown
    assert [row["codebook_beam"] for row in table_of(log.with_name("rows.csv"))][:3] == [
        *map(str, BEST)
    ]
    lines = beambench("estimate", log, "--json").splitlines()
    rows = [json.loads(line) for line in lines if line.startswith("{")]
    assert [(row["scene"], row["codebook_beam"]) for row in rows] == [*enumerate([*BEST, None])]
    assert [row["azimuth_deg"] for row in rows[:3]] == pytest.approx(SOURCES, abs=2)
    assert [row["codebook_dbm"] for row in rows[:3]] == pytest.approx(LEVELS.max(axis=1))
    with pytest.raises(ValueError, match="many scenes"):
        analyse(log)


def test_very_many_scenes_get_the_quick_method_and_say_so(log, monkeypatch):
    monkeypatch.setattr(many_logs, "MOST_SCENES_FOR_AUTO", 3)
    assert "--method auto" in beambench("estimate", log, "--out", "rows.csv")
    rows = table_of(log.with_name("rows.csv"))[:3]
    assert {row["method"] for row in rows} == {"one_path"}
    assert [float(row["azimuth_deg"]) for row in rows] == pytest.approx(SOURCES, abs=2)


def test_a_beam_that_was_never_measured_can_be_the_best(files):
    rows = [(n, level) for n, level in zip(NUMBERS, LEVELS[0], strict=True) if n != BEST[0]]
    (files / "one.csv").write_text(text_of(rows, ["beam", "power_dbm"]))
    import_log("one.csv", "one.h5", codebook="my book.csv", azimuth="Angle", **LINE)
    assert "beam 107" in beambench("estimate", "one.h5", "--method", "angular_ml")
    assert analyse("one.h5", "angular_ml").codebook_beam == 107
    assert Run.of("one.h5").result.codebook_beam == 107


def test_a_program_that_knows_nothing_of_scenes_still_gets_the_looks_and_an_answer(files):
    rows = [(s, AZIMUTHS[b], LEVELS[0, b] - s) for b, s in np.ndindex(9, 3)]
    (files / "a.csv").write_text(text_of(rows, ["position", "azimuth_deg", "power_dbm"]))
    made = import_log("a.csv", "a.h5", **LINE)
    assert (made.scenes, read_log("a.h5").looks.azimuth_deg.tolist()) == (3, [r[1] for r in rows])
    result = analyse("a.h5", "one_path")
    assert result.azimuth_deg == pytest.approx(SOURCES[0], abs=1)
    assert "pools many scenes" in result.warnings[0]


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_an_export_of_scenes_imports_again(log, suffix):
    again = import_log(export_log(log, f"out{suffix}"), "again.h5").log
    for before, after in zip(scenes_of(read_log(log)), scenes_of(read_log(again)), strict=True):
        if isinstance(before, np.ndarray):
            np.testing.assert_allclose(after, before)
        else:
            assert after.names.tolist() == before.names.tolist()
    assert np.array_equal(gather_scenes([again]).weights, gather_scenes([log]).weights)


def test_each_scenes_result_and_beam_and_the_codebook_can_be_exported(log):
    def exported(table):
        return table_of(export_log(log, table=table, method="strongest"))

    assert [float(row["codebook_beam"]) for row in exported("result")[:3]] == BEST
    assert [row["scene"] for row in exported("beam")] == list("000011112222")
    assert [int(row["beam"]) for row in exported("codebook")] == list(NUMBERS)


def test_logs_and_scenes_are_gathered_into_one_matrix(log, files):
    rows = [(0, -50), (0, -60), (55, "<-90")]
    (files / "one.csv").write_text(text_of(rows, ["azimuth_deg", "power_dbm"]))
    import_log("one.csv", "one.h5", **LINE)
    sweeps = gather_scenes(["*.h5"])
    np.testing.assert_allclose(sweeps.power[:3, :9], 1e-3 * 10 ** (LEVELS / 10))
    assert np.flatnonzero(np.isfinite(sweeps.power[4])).tolist() == [4]
    assert sweeps.power[4, 4] == pytest.approx(5.5e-9)
    assert np.argwhere(sweeps.below_floor).tolist() == [[4, 9]]
    import_log("one.csv", "other.h5")
    with pytest.raises(ValueError, match="different arrays"):
        gather_scenes([files])


def test_the_angles_of_a_pattern_are_scenes_with_known_directions(files):
    np.savez("turn.npz", power_dbm=LEVELS, azimuth_deg=AZIMUTHS, true_deg=SOURCES)
    sweeps = gather_scenes([import_log("turn.npz", "turn.h5", pattern=True, **LINE).log])
    np.testing.assert_allclose(sweeps.power, 1e-3 * 10 ** (LEVELS / 10))
    assert sweeps.directions_deg[:, 0].tolist() == SOURCES


def test_the_report_maps_scenes_against_beams(log):
    page = scenes_page(read_log(log))
    (axes,) = page.charts[0].figure().axes
    np.testing.assert_allclose(axes.images[0].get_array()[:3], LEVELS)
    assert axes.xaxis.get_major_formatter()(6, 0) == "107"
    assert [row[1] for row in page.folded[0].rows] == [*map(str, BEST), "-"]
    assert "beams 102, 105, 107, each in 1 of the scenes" in dict(page.view.lines).values()
    beambench("report", log)
    assert "Power by scene and beam" in log.with_suffix(".html").read_text("utf-8")


@pytest.mark.parametrize("stored", [True, False])
def test_the_field_of_view_and_the_floor_bind_the_estimate(files, stored):
    # At a spacing of one wavelength, a source at 40° looks just like one at -20.9°.
    azimuths = np.arange(-60, 61, 5)
    doubled = np.sin(np.radians(azimuths)) - np.sin(np.radians(40))
    field = np.exp(2j * np.pi * np.outer(doubled, range(4))).mean(axis=1)
    rows = zip(azimuths, 1e-9 * abs(field) ** 2 + 1e-12, strict=True)
    (files / "a.csv").write_text(text_of(rows, ["azimuth_deg", "power_w"]))
    flags = "--field-of-view", "10,70", "--floor", -90
    array = "--rows", 1, "--spacing", "10.707 mm", "--frequency", "28GHz"
    beambench("import", "a.csv", *array, *flags if stored else ())
    assert read_log("a.h5").header.positions[1, 0] == pytest.approx(1, abs=1e-4)
    found = json.loads(
        beambench("estimate", "a.h5", "--json", *() if stored else flags).split("\n")[0]
    )
    assert (found["azimuth_deg"], found["noise_dbm"]) == pytest.approx((40, -90), abs=1)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_cut_through_a_flat_array_gives_a_direction_in_that_cut(files, axis):
    name = ("azimuth_deg", "elevation_deg")[axis]
    (files / "a.csv").write_text(text_of(zip(AZIMUTHS, LEVELS[0], strict=True), [name, "p_dbm"]))
    assert "the source is at the one" in beambench("import", "a.csv")
    result = analyse("a.h5")
    assert "was not measured" in result.warnings[0]
    found = result.azimuth_deg, result.elevation_deg
    assert (found[axis], found[1 - axis]) == pytest.approx((SOURCES[0], 0), abs=1.5)


def test_a_campaign_is_exported_as_one_table(tmp_path):
    changes = {"estimator.method": "strongest"}
    results = run_campaign(sim(changes), tmp_path, sweep={"sequence.looks": [3, 5]})
    beambench("export", tmp_path)
    rows = table_of(tmp_path / "looks.csv")
    assert [(row["log"], row["sequence.looks"]) for row in rows[2:4]] == [
        ("run-001.h5", "3"),
        ("run-002.h5", "5"),
    ]
    watts = np.concatenate([read_log(result.log).looks.power for result in results])
    assert [float(row["power_w"]) for row in rows] == watts.tolist()
    rows = table_of(export_log(tmp_path, table="result"))
    assert [float(row["power_dbm"]) for row in rows] == [result.power_dbm for result in results]
    arrays = loadmat(export_log(tmp_path, tmp_path / "all.mat"))
    assert (arrays["weights"].shape, arrays["sequence_looks"].sum()) == ((8, 16), 34)
