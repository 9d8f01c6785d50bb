"""Runs whose looks are chosen by the user's own code."""

import numpy as np
import pytest

from beambench.data import read_log
from beambench.hil import analyse, run
from beambench.sequences import beam_list

from ..benches import Chamber, sim, stop_after


class Climb:
    """It has no base class, draws as it is asked, and depends on what it is told."""

    def __init__(self, seed=1):
        self.rng, self.best, self.power = np.random.default_rng(seed), np.ones(16), 0.0
        self.told = 0

    def ask(self):
        return list(self.best * np.exp(1j * self.rng.normal(size=16)))

    def tell(self, weights, power):
        self.told += 1
        if power > self.power:
            self.best, self.power = weights, power


def climbed(path, sequence, **options):
    bench = sim({"sequence.kind": "adaptive", "estimator.method": "angular_ml"})
    return run(bench, path, sequence=sequence, **options, **Chamber().instruments)


def test_the_log_names_the_sequence_and_gives_its_answer_without_it(tmp_path):
    result = climbed(tmp_path / "run.h5", Climb())
    log = read_log(result.log)
    assert (log.header.kind, log.settings["sequence"]["name"], len(log.looks)) == (
        "own",
        "Climb",
        40,
    )
    assert (result.azimuth_deg, result.elevation_deg) == pytest.approx((25, -12), abs=2)
    assert analyse(result.log).azimuth_deg == pytest.approx(result.azimuth_deg)
    assert "stopped at sequence.looks = 40" in result.message


@pytest.mark.parametrize("same_object", [False, True])
def test_given_again_it_goes_on_as_an_unbroken_run(tmp_path, same_object):
    whole = climbed(tmp_path / "whole.h5", Climb())
    climbed(path := tmp_path / "parts.h5", first := Climb(), **stop_after(17))
    with pytest.raises(ValueError, match="begun with your own sequence, Climb"):
        run(sim(), path, resume=True)
    climbed(path, second := first if same_object else Climb(), resume=True)
    np.testing.assert_array_equal(read_log(path).looks.weights, read_log(whole.log).looks.weights)
    assert second.told == 40


def test_one_that_asks_for_other_looks_hears_the_logged_ones(tmp_path, caplog):
    climbed(path := tmp_path / "run.h5", Climb(), **stop_after(5))
    climbed(path, other := Climb(seed=2), resume=True)
    assert other.power == read_log(path).looks.power.max()
    assert "did not ask for 5 of the looks" in caplog.text


def test_a_list_sets_the_length_and_its_directions_are_logged(tmp_path):
    bench = sim({"sequence": {"kind": "raster"}, "estimator.method": "off"})
    beams = beam_list(np.ones((70, 16)), (3, 4))
    result = run(bench, tmp_path / "run.h5", sequence=beams)
    assert read_log(result.log).looks.azimuth_deg.tolist() == [3] * 70


def test_mistakes_are_named_and_lose_no_look(tmp_path):
    class Short(Climb):
        def ask(self):
            return super().ask()[: 16 - self.told // 3]

    with pytest.raises(TypeError, match="an object with ask"):
        climbed(path := tmp_path / "run.h5", Climb)
    with pytest.raises(ValueError, match="needs Python"):
        run(sim({"sequence.kind": "own"}), path)
    with pytest.raises(ValueError, match="16 weights"):
        climbed(path, Short())
    assert (read_log(path).outcome, len(read_log(path).looks)) == ("failed", 3)


def test_a_look_that_was_asked_for_and_never_read_is_not_skipped(tmp_path):
    class Failing(Chamber):
        def read_watts(self):
            if sequence.told == 5:
                raise KeyboardInterrupt
            return super().read_watts()

    whole = climbed(tmp_path / "whole.h5", Climb())
    bench = sim({"sequence.kind": "adaptive", "estimator.method": "angular_ml"})
    with pytest.raises(KeyboardInterrupt):
        run(
            bench,
            path := tmp_path / "run.h5",
            sequence=(sequence := Climb()),
            **Failing().instruments,
        )
    climbed(path, sequence, resume=True)
    np.testing.assert_array_equal(read_log(path).looks.weights, read_log(whole.log).looks.weights)
