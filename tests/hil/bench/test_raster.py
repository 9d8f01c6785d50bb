"""A raster that wastes its looks, or is cut short, says so and says what to write."""

import pytest

from beambench.data import read_log
from beambench.hil import Bench, analyse, check_bench, run, run_campaign
from beambench.hil.bench.raster import logged_raster_warnings, raster_warnings

from ..benches import cli, cli_json, stop_after

LINE = """
frequency_hz = 10e9
array = { driver = "sim", rows = 1, columns = 8 }
meter = { driver = "sim" }
estimator = { method = "strongest" }
sequence = { kind = "raster", looks = 40 }
"""
FLAT, SHORT = "write elevation_deg = [0, 0] under [sequence]", "remove looks from [sequence]"
WHOLE = {"sequence.looks": None}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [FLAT, "169 looks, but looks = 40 ends it at azimuth -90°, elevation -45°"]),
        (WHOLE | {"sequence.elevation_deg": [0, 0]}, []),
        (WHOLE | {"sequence.elevation_deg": [0, 10]}, []),  # less than one step
        (WHOLE | {"sequence.elevation_deg": [0, 40]}, ["elevation_deg = [20, 20]"]),
        (WHOLE | {"array.rows": 8, "array.columns": 1}, ["azimuth_deg = [0, 0]"]),
        (WHOLE | {"array.rows": 2, "array.muted_elements": range(8)}, [FLAT]),
        ({"array.rows": 2, "sequence.looks": 168}, [SHORT]),
        ({"array.rows": 2, "sequence.looks": 169}, []),
        ({"sequence.kind": "random_directions"}, []),
    ],
)
def test_only_a_doubtful_raster_is_warned_of(changes, expected):
    bench = Bench.parse(LINE).changed(changes)
    warnings = raster_warnings(bench)
    assert len(warnings) == len(expected)
    assert all(words in text for words, text in zip(expected, warnings, strict=True))
    assert logged_raster_warnings(bench.model_dump(mode="json"), bench.positions) == warnings


def test_every_command_warns(tmp_path):
    (file := tmp_path / "bench.toml").write_text(LINE)
    expected = raster_warnings(Bench.load(file))
    assert cli_json("run", file, "--dry-run")[0]["warnings"] == expected
    done = cli("run", file, "--out", tmp_path / "run.h5")
    for text in (done.stderr, done.stdout, str(check_bench(file))):  # the first, before measuring
        assert FLAT in text
        assert SHORT in text
    assert set(expected) <= set(analyse(tmp_path / "run.h5").warnings)


def test_a_campaign_warns_once_before_it_starts(tmp_path, caplog):
    run_campaign(Bench.parse(LINE), tmp_path, sweep={"sequence.seed": [1, 2]})
    assert caplog.text.count(FLAT) == 1


def test_a_line_array_resumes_with_the_looks_that_it_always_had(tmp_path):
    run(Bench.parse(LINE), log := tmp_path / "run.h5", **stop_after(5))
    run(Bench.parse(LINE), log, resume=True)
    assert read_log(log).looks.elevation_deg.tolist() == [-90] * 13 + [-75] * 13 + [-60] * 13 + [
        -45
    ]
