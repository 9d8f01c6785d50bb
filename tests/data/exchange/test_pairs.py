"""Tables with a beam at each end of a link."""

import numpy as np
import pytest

from beambench.data import read_log
from beambench.hil import analyse, export_log, import_log, run
from beambench.hil.report.runs.pairs import pair_map
from beambench.hil.report.runs.run import Run
from tests.data.exchange.sweeps import line_levels, text_of
from tests.hil.benches import sim

AIMS = np.arange(-45, 46, 15)
# The path leaves a line of 8 elements at 28°, and arrives at a line of 4 from -30°.
LEVELS = (line_levels(-30, AIMS)[:, None] + line_levels(28, AIMS, 8) + 50).round(2)
PAIRS = [(tx + 1, rx + 1, LEVELS[rx, tx]) for tx, rx in np.ndindex(LEVELS.shape)]
ARRAYS = {"rows": 1, "columns": 4, "transmit_columns": 8}


def imported(folder, rows, header, **flags):
    (source := folder / "a.csv").write_text(text_of(rows, header))
    (book := folder / "book.csv").write_text(text_of(enumerate(AIMS, 1), ["beam", "azimuth_deg"]))
    flags |= {"codebook": book} if "tx_beam" in header else {}
    made = import_log(source, folder / "a.h5", save_layout=folder / "a.toml", **ARRAYS, **flags)
    again = import_log(source, folder / "again.h5", layout=folder / "a.toml")
    np.testing.assert_equal(*(read_log(each.log).looks.transmit_weights for each in (made, again)))
    return made.log


def test_numbered_beams_give_the_best_pair_and_its_map(tmp_path):
    log = imported(tmp_path, PAIRS, ["tx_beam", "rx_beam", "power_dbm"])
    result = analyse(log)
    assert (result.transmit.beam_number, result.beam_number) == (6, 2)
    assert result.estimate.loss_bound_db < 1  # though no reading was repeated
    for end, azimuth_deg in (result.estimate, -30), (result.transmit.estimate, 28):
        assert abs(end.direction.azimuth_deg - azimuth_deg) <= end.direction.azimuth_error_deg <= 15
    (panel,) = pair_map(Run.of(result)).panels
    np.testing.assert_allclose(panel.scale.image, LEVELS)
    assert (panel.marks[0].x, panel.marks[0].y) == ([5], [1])


def test_each_end_may_have_angles_in_place_of_numbers(tmp_path):
    rows = [(AIMS[tx - 1], AIMS[rx - 1], level) for tx, rx, level in PAIRS]
    looks = read_log(imported(tmp_path, rows, ["tx_az_deg", "rx_az_deg", "power_dbm"])).looks
    sines = np.sin(np.radians(np.array(rows)[:, :2]))
    for weights, sine, size in (
        (looks.transmit_weights, sines[:, 0], 8),
        (looks.weights, sines[:, 1], 4),
    ):
        np.testing.assert_allclose(
            weights, np.exp(1j * np.pi * np.outer(sine, range(size))) / size**0.5
        )


def test_pairs_of_several_scenes_are_not_pooled_unasked(tmp_path):
    rows = [(place, *row) for place in ("door", "desk") for row in PAIRS]
    header = ["position", "tx_beam", "rx_beam", "power_dbm"]
    with pytest.raises(ValueError, match="several scenes"):
        imported(tmp_path, rows, header)
    assert len(read_log(imported(tmp_path, rows, header, where="position=desk")).looks) == 49


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
@pytest.mark.parametrize("numbered", [True, False])
def test_an_export_comes_back_with_both_ends(tmp_path, suffix, numbered):
    if numbered:
        log = imported(tmp_path, PAIRS, ["tx_beam", "rx_beam", "power_dbm"])
    else:
        changes = {"transmit_array": {"driver": "sim", "rows": 1}, "sequence.readings": 12}
        log = run(sim(changes | {"estimator.method": "strongest"}), tmp_path / "a.h5").log
    back = import_log(export_log(log, tmp_path / f"out{suffix}"), tmp_path / "back.h5").log
    for before, after in zip(read_log(log).ends, read_log(back).ends, strict=True):
        assert after.header.settings == before.header.settings
        np.testing.assert_allclose(after.looks.weights, before.looks.weights)
        np.testing.assert_equal(after.looks.phase_states, before.looks.phase_states)
    np.testing.assert_equal(*(read_log(each).looks.transmit_beam_number for each in (log, back)))
