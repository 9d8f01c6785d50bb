import csv
import json
from pathlib import Path

import numpy as np
import pytest

from beambench.data import Header
from beambench.estimators import grid_positions
from beambench.hil import Calibration, compare, measure_pattern, run
from beambench.hil.analysis.lots.outliers import Criterion, LotFigure
from tests.closed_forms import line_power
from tests.rates import usually

from ..benches import cli, cli_json, sim
from ..patterns import imported, on_range

HEADER = Header(grid_positions(), frequency_hz=10e9)
ANGLES = np.arange(-60.0, 61, 3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def tile(name, rng, change=None, level_db=0.0, design=1.0, edge=1.0, **facts):
    """A calibration of a tile that was made to 0.3 dB and 4° rms."""
    gains = (
        design * 10 ** rng.normal(0, 0.3 / 20, 16) * np.exp(1j * np.radians(rng.normal(0, 4, 16)))
    )
    for element, factor in (change or {}).items():
        gains[element] *= factor
    facts |= {"level_db": level_db + rng.normal(0, 0.1)}
    found = Calibration.from_responses({10e9: gains, 11e9: gains * edge}, HEADER, **facts)
    Path(name).write_text(found.text, "utf-8")
    return name


def cut(name, aim_deg=0.0, level_db=0.0, angles=ANGLES, beam="0"):
    power = (line_power(angles, 4, aim_deg, cos_power=0) + 1e-6) * 10 ** (level_db / 10)
    return imported(Path(name), angles, 1e-6 * power[:, None], (beam,))


@usually()
def test_six_faults_of_different_kinds_are_named_among_twenty(rng):
    design = np.exp(2j * np.pi * rng.random(16))  # the lines, which may wrap at ±180°
    faults = {
        "2.json": ({"change": {5: 0}}, "element 5 is dead"),
        "3.json": ({"change": {9: 0.7}}, "gain of element 9"),
        "7.json": ({"change": {0: -1}}, "phase of element 0"),
        "11.json": ({"change": {15: np.exp(0.7j)}}, "phase of element 15"),
        "12.json": ({"level_db": -1.5}, "the level is 1."),
        "19.json": ({"edge": np.where(np.arange(16) == 4, 1j, 1)}, "element 4 at 11 GHz"),
    }
    names = [f"{number}.json" for number in range(20)]
    for name in names:
        tile(name, rng, design=design, **faults.get(name, [{}])[0])
    for golden in (None, "0.json"):
        found = compare(names, golden=golden)
        reasons = dict(zip(names, map(" ".join, found.reasons), strict=True))
        assert all(words in reasons[name] for name, (_, words) in faults.items())
        assert len(found.outliers) <= 7


@usually()
def test_a_sound_lot_has_no_outlier_whatever_its_size(rng):
    for size in (2, 3, 5):
        assert compare([tile(f"{n}.json", rng) for n in range(size)]).outliers == []


def test_a_fault_that_was_taken_for_sound_does_not_hide_itself():
    levels = np.append(np.linspace(-0.3, 0.3, 10), -2)[:, None]
    figure = LotFigure(Criterion("level", "dB", 0.3, 1.5), [""], levels)
    scores, _ = figure.scores(np.ones(11, bool), 0.001)
    assert np.flatnonzero(scores > 1).tolist() == [10]


def test_a_lot_that_all_differs_from_its_golden_unit_is_named_and_one_like_it_is_not():
    rng = np.random.default_rng(0)
    for number in range(8):
        tile(f"{number}.json", rng, level_db=0 if number < 2 else -6)
    assert compare(".", golden="0.json").outliers == [f"{n}.json" for n in range(2, 8)]


def test_a_golden_unit_that_is_unlike_a_faulty_lot_does_not_widen_its_scatter():
    rng = np.random.default_rng(0)
    names = [tile(f"{n}.json", rng, {n: 0} if n < 3 else None) for n in range(7)]
    golden = tile("golden.json", rng, design=np.exp(2j * np.pi * rng.random(16)))
    assert compare(names, golden=golden).outliers == names


def test_patterns_on_other_angles_and_with_other_names_are_laid_over_each_other():
    model = cut("model.h5", angles=np.arange(-90.0, 90.1, 0.7), beam="Gain")
    files = cut("good.h5"), cut("askew.h5", aim_deg=5), cut("weak.h5", level_db=-4)
    found = compare(files, golden=model)
    assert found.outliers == ["askew.h5", "weak.h5"]
    _, good, askew, weak = (unit["differences"] for unit in found.summary()["units"])
    assert max(map(abs, good.values())) < 0.3
    assert askew["peak_deg"] == pytest.approx(5, abs=0.1)
    assert (weak["level_db"], weak["shape_percent"]) == pytest.approx((-4, 0), abs=0.3)


def test_a_dead_element_shows_in_measured_patterns():
    for number in range(5):
        changes = {"simulation.noise_seed": number, "simulation.dead_elements": [4] * (number == 3)}
        measure_pattern(on_range(changes | {"labels.serial": f"T{number}"}), f"{number}.h5")
    found = compare("*.h5")
    assert found.outliers == ["T3"]
    assert found.columns["level_db"].largest[3] == pytest.approx(20 * np.log10(15 / 16), abs=0.1)


def test_runs_of_many_dates_show_the_one_whose_source_had_moved():
    steady = {"channel": "static", "elevation_deg": 0.0}
    for day in range(3):
        where = steady | {"azimuth_deg": 25.0 if day == 1 else 10.0, "noise_seed": day}
        run(
            sim({"simulation": where, "labels.serial": "same", "estimator.method": "angular_ml"}),
            f"day{day}/run.h5",
        )
    found = compare(["day0", "day1", "day2"])
    assert found.outliers == ["day1/run.h5"]
    assert found.columns["azimuth_deg"].largest[1] == pytest.approx(15, abs=2)


def test_the_command_writes_a_report_and_a_table_whose_text_stays_text():
    rng = np.random.default_rng(1)
    tile("a.json", rng, labels={"serial": "007"})
    tile("b.json", rng, {3: 0}, labels={"serial": "=1+1", "lot": "Ä"})
    (found,) = cli_json("compare", "b.json", "--golden", "a.json", "--out", "lot.html")
    assert (found["golden"], found["outliers"], found["csv"]) == ("007", ["=1+1"], "lot.csv")
    golden, faulty = csv.DictReader(Path("lot.csv").read_text("utf-8-sig").splitlines())
    assert (faulty["name"], faulty["labels.lot"], golden["labels.lot"]) == ("'=1+1", "Ä", "")
    assert (faulty["reasons"], faulty["gain_db of element 3"]) == ("element 3 is dead", "")
    stored = json.loads(Path("a.json").read_text())["gain_db"][3]
    assert float(golden["gain_db of element 3"]) == stored
    assert "element 3 is dead" in Path("lot.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.json", "2 to 1,000 files, not 1"),
        ("a.json ./a.json", "not 1"),
        ("a.json lost.json", "there is no file lost.json"),
        ("a.json *.none", "there are no files"),
        ("lot", "empty.json: the file given as a calibration is not one"),
        ("a.json p.h5", "p.h5 is a pattern"),
        ("a.json other.json", "other.json: the file given as a calibration is not one"),
        ("a.json b.json --frequency 28GHz", "not measured at 28 GHz"),
        ("a.json b.json --beams 0", "only patterns"),
        ("a.json b.json --csv a.json", "must end in .csv"),
        ("a.json b.json --out mine.html", "mine.csv is not such a table"),
    ],
)
def test_bad_input_changes_nothing(folder, arguments, message):
    rng = np.random.default_rng(0)
    tile("a.json", rng), tile("b.json", rng), cut("p.h5")
    Path("other.json").write_text("{}"), Path("mine.csv").write_text("azimuth_deg,power_dbm")
    Path("lot").mkdir(), tile("lot/c.json", rng), Path("lot/empty.json").touch()
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    done = cli("compare", *arguments.split())
    assert (done.exit_code, message in done.stderr) == (2, True), done.output
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


def test_a_pass_on_faults_says_that_a_plain_calibration_tries_no_attenuator():
    name = tile("a.json", np.random.default_rng(0), limits={"faults": 0})
    assert "only --states" in dict(Calibration.load(name).view().lines)["Limits"]
