"""A resumed pattern, on a table whose count may no longer be true."""

import numpy as np
import pytest

from beambench.data import read_pattern
from beambench.hil import measure_pattern
from tests.hil.benches import stop_after
from tests.hil.patterns import on_range


class Table:
    """A line of eight elements on a turntable that reads `true - zero`, and a meter."""

    def __init__(self, seed=0, noise_db=0.05, fades=False):
        self.true = self.zero = self.furthest = self.level_db = 0.0
        self.rng, self.noise_db, self.fades = np.random.default_rng(seed), noise_db, fades
        self.instruments, self.moves = {"array": self, "meter": self, "positioner": self}, []

    def apply(self, setting):
        self.phases = 2 * np.pi * setting.phase_states / 64

    def move_to(self, azimuth):
        self.true = azimuth + self.zero
        self.furthest = max(self.furthest, abs(self.true))
        self.moves.append(azimuth)

    def position(self):
        return self.true - self.zero

    def stop(self):
        pass

    def read_watts(self):
        wave = np.pi * np.arange(8) * np.sin(np.radians(self.true))
        signal = abs(np.exp(1j * (wave + self.phases)).mean()) ** 2
        signal *= self.rng.exponential() if self.fades else 1
        level_db = self.level_db + self.rng.normal(0, self.noise_db)
        return 1e-6 * (signal * 10 ** (level_db / 10) + 1e-5 * self.rng.exponential())


def bench(changes=None):
    drivers = {f"{role}.driver": "python" for role in ("array", "meter", "positioner")}
    line = {"array.rows": 1, "array.columns": 8, "array.settle_s": 0.0}
    table = {"positioner.settle_s": 0.0, "positioner.approach": "either"}
    sweep = {"pattern.azimuth_deg": {"start": -72, "stop": 72, "step": 4}}
    return on_range(drivers | line | table | sweep | {"pattern.beams": [[0, 0]]} | (changes or {}))


def stopped_at(azimuth, path, table, changes=None):
    """Measure up to this azimuth, and give the function that resumes."""
    wanted = bench(changes)
    looks = ((azimuth + 72) // 4 + 1) * len(wanted.pattern.beams)
    measure_pattern(wanted, path, **table.instruments, **stop_after(looks))
    table.moves.clear()
    return lambda: measure_pattern(wanted, path, resume=True, **table.instruments)


@pytest.mark.parametrize("azimuth", [-72, -56, -20, 12, 40])
def test_a_lost_count_is_refused_and_the_file_goes_on_once_the_zero_is_right(tmp_path, azimuth):
    resume = stopped_at(azimuth, path := tmp_path / "p.h5", table := Table())
    before, table.zero = path.read_bytes(), table.true
    with pytest.raises(ValueError, match=r"lost its count|not where the positioner says"):
        resume()
    assert (table.moves, path.read_bytes()) == ([], before)
    table.zero = 0.0
    assert resume().outcome == "done"


def test_a_count_that_was_lost_between_two_angles_turns_nothing_past_a_limit(tmp_path):
    resume = stopped_at(-56, tmp_path / "p.h5", table := Table())
    table.true = table.zero = -53.0
    with pytest.raises(ValueError, match="lost its count"):
        resume()
    assert table.furthest <= 80


def test_a_slip_that_the_peak_hides_shows_on_its_slope(tmp_path):
    resume = stopped_at(0, tmp_path / "p.h5", table := Table())
    table.true = table.zero = -3.0
    with pytest.raises(ValueError, match="not where the positioner says"):
        resume()


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"level_db": -6}, "All beams changed alike"), ({"true": 20, "zero": 8}, "So the table")],
)
def test_several_beams_tell_a_weaker_signal_from_a_turned_table(tmp_path, change, cause):
    beams = {"pattern.beams": [[0, 0], [10, 0], [20, 0]]}
    resume = stopped_at(12, tmp_path / "p.h5", table := Table(), beams)
    vars(table).update(change)
    with pytest.raises(ValueError, match=cause):
        resume()


@pytest.mark.parametrize("channel", [{}, {"noise_db": 1.0}, {"fades": True}])
@pytest.mark.parametrize(("azimuth", "turned_to"), [(20, 20), (20, 22.5), (-40, 0), (40, -8)])
def test_a_sound_table_resumes_from_anywhere(tmp_path, channel, azimuth, turned_to):
    averaged = {"pattern.readings_per_look": 16}
    resume = stopped_at(azimuth, tmp_path / "p.h5", table := Table(**channel), averaged)
    table.true, table.level_db = turned_to, 0.7
    assert resume().outcome == "done"
    pattern = read_pattern(tmp_path / "p.h5")
    assert pattern.directions_deg[:, 0] == pytest.approx(pattern.axes.angles_deg)
