import pytest

from beambench.hil.bench.timing import Speeds, run_time_s

from ..benches import SIM, cli_json, sim


def test_every_beam_and_reading_of_a_run_is_counted():
    bench = sim({"estimator.method": "off", "sequence.reference_every": 10})
    beams = 40 + 4 + 2 * 8  # looks, reference looks, and the final check
    assert run_time_s(bench, 40, Speeds(1, 0)) == beams
    assert run_time_s(bench, 40, Speeds(0, 1)) == 4 * beams + 32  # and the floor


@pytest.mark.parametrize(("side", "least_s", "most_s"), [(4, 0.01, 1), (64, 5, 120)])
def test_a_dry_run_counts_the_time_of_the_estimate(tmp_path, side, least_s, most_s):
    array = f"[array]\nrows = {side}\ncolumns = {side}"
    (bench := tmp_path / "bench.toml").write_text(SIM.replace("[array]", array))
    (plan,) = cli_json("run", bench, "--dry-run")
    assert least_s < plan["duration_s"] < most_s
