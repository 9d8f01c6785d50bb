"""A bench with a software radio: the unit of its levels, and what `check` says of it."""

import re

import numpy as np
import pytest

from beambench.data import read_log, read_pattern
from beambench.hil import Bench, check_bench

from ..drivers.radios.air import Air
from .benches import cli, cli_json

BENCH = """
frequency_hz = "2.4 GHz"
array = { driver = "sim" }
meter = { driver = "python_iq", samples = 1024, sample_rate_hz = "4 MHz" }
positioner = { driver = "sim", azimuth_limits_deg = [-90, 90] }
sequence = { kind = "random_phases", looks = 40 }
estimator = { method = "exact_ml" }
pattern = { azimuth_deg = { start = -40, stop = 40, step = 10 } }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(BENCH)
    return tmp_path


def test_nothing_that_is_shown_or_exported_claims_dbm(folder):
    shown = ""
    for command in (
        "check bench.toml --simulate",
        "run bench.toml --simulate --out run.h5",
        "pattern bench.toml --simulate --out pattern.h5",
        "export run.h5 --out run.csv",
        "export pattern.h5 --out pattern.npz",
        "import run.csv --out run2.h5",
        "import pattern.npz --out pattern2.h5",
        "estimate run.h5 run2.h5",
        "report run.h5 --out run.html",
    ):
        done = cli(*command.split())
        assert done.exit_code == 0, done.output
        shown += done.output
    page = re.sub(
        r"(?s)<script.*?</script>|base64,[^\"]*", "", (folder / "run.html").read_text("utf-8")
    )
    for text in (shown, page):
        assert "dBFS" in text
        assert "dBm" not in text
    assert "power_dbfs" in (folder / "run.csv").read_text().splitlines()[0]
    assert "power_dbfs" in np.load("pattern.npz")
    assert read_log("run2.h5").header.unit == read_pattern("pattern2.h5").axes.unit == "dBFS"


def test_an_offset_turns_dbfs_into_dbm(folder):
    (plain,) = cli_json("run", "bench.toml", "--simulate", "--out", "a.h5")
    (folder / "dbm.toml").write_text(BENCH.replace('"4 MHz"', '"4 MHz", offset_db = -7'))
    (offset,) = cli_json("run", "dbm.toml", "--simulate", "--out", "b.h5")
    assert (plain["unit"], offset["unit"]) == ("dBFS", "dBm")
    assert offset["measured_dbm"] == pytest.approx(plain["measured_dbm"] - 7, abs=0.1)


def findings(air, **keys):
    tables = {
        "array": {"driver": "python"},
        "meter": {"driver": "python_iq", "samples": 1024} | keys,
    }
    bench = Bench.model_validate({"frequency_hz": "2.4 GHz"} | tables)
    return {each.topic: each for each in check_bench(bench, array=air, meter=air).findings}


def test_check_shows_the_tone_and_a_gain_that_would_keep_the_best_beam_from_clipping():
    air = Air(tone_hz=-612e3, level=0.7)
    air.channel = 0.25 * np.exp(
        2j * np.pi * air.rng.random(16)
    )  # no beam tried comes near the best
    found = findings(air, sample_rate_hz="4 MHz")
    assert found["tone"].level == "ok"
    assert float(re.search(r"is (\S+) kHz", found["tone"].text)[1]) == pytest.approx(-612, abs=3)
    assert found["gain"].level == "warning"
    # With its DC, the best beam would peak at 0.9, which is 11 dB over the aim.
    less_db = int(re.search(r"(\d+) dB less gain", found["gain"].advice)[1])
    assert less_db == pytest.approx(11.3, abs=3)  # four times the estimate's stated error


@pytest.mark.parametrize(
    ("air", "topic", "words"),
    [
        (Air(level=0), "tone", "No tone stands out"),
        (Air(tone_hz=0), "tone", "own centre"),
        (Air(level=0, spurs={3e5: -40}), "tone", "may be a spur"),
        (Air(level=0.01, spurs={3e5: 0}), "gain", "20 dB less gain"),
        (Air(level=2048), "gain", "full scale of 1"),
    ],
)
def test_check_names_what_is_wrong_with_a_radio(air, topic, words, monkeypatch):
    monkeypatch.setattr("beambench.hil.procedures.check.verdicts.PAUSE_S", 0)
    found = findings(air)[topic]
    assert found.level != "ok"
    assert words in found.text + found.advice
