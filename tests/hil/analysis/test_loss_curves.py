"""Loss against looks, from logs whose sources are known."""

import csv

import numpy as np
import pytest

from beambench.hil import import_log, loss_curves
from tests.data.exchange.sweeps import line_levels, text_of
from tests.hil.analysis.test_exchange import beambench

SOURCES = (-20, 5, 30)
FIRST = [-50, -10, 40, 20]  # the looks that the curves use
LATER = list(range(-60, 61, 5))


def sweep(path, source_deg, azimuths, columns=4):
    path.parent.mkdir(exist_ok=True)
    rows = zip(azimuths, line_levels(source_deg, azimuths), strict=True)
    (table := path.with_suffix(".csv")).write_text(text_of(rows, ["azimuth_deg", "power_dbm"]))
    import_log(table, path, rows=1, columns=columns, scene="none")


def strongest_loses_db(source_deg, count):
    return -50 - line_levels(source_deg, FIRST[:count]).max()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repeats")
    for source in SOURCES:
        sweep(folder / f"{source}.h5", source, FIRST + LATER)
    return folder


def test_later_looks_are_the_reference(folder):
    found = loss_curves(folder, ["strongest"], [2, 4])
    for count in (2, 4):
        expected = {f"{source}.h5": strongest_loses_db(source, count) for source in SOURCES}
        losses = found.losses_db["imported", "strongest", count]
        assert losses == pytest.approx(expected, abs=0.1, rel=0.05)


@pytest.mark.parametrize("reference", ["long/5.h5", "long"])
def test_a_named_reference_is_the_judge_and_not_the_logs_own_readings(tmp_path, reference):
    sweep(tmp_path / "short/5.h5", 20, FIRST)
    sweep(tmp_path / "long/5.h5", 5, LATER)
    found = loss_curves(tmp_path / "short", ["strongest"], [4], reference=tmp_path / reference)
    assert found.curves["strongest"][4] == pytest.approx(-50 - line_levels(5, [20]), abs=0.1)


def test_the_report_draws_the_curves_and_exports_their_numbers(folder, tmp_path):
    flags = "--method", "strongest", "--looks", "2,4", "--distribution-at", 3
    beambench("report", folder, *flags, "--out", page := tmp_path / "a.html")
    assert "Distribution of the loss at 3 looks" in page.read_text("utf-8")
    with (tmp_path / "loss-against-looks.csv").open() as file:
        mean = next(row for row in csv.DictReader(file) if (row["log"], row["looks"]) == ("", "4"))
    losses = [strongest_loses_db(source, 4) for source in SOURCES]
    figures = np.mean(losses), np.std(losses, ddof=1) / np.sqrt(3)
    found = float(mean["loss_db"]), float(mean["standard_error_db"])
    assert found == pytest.approx(figures, abs=0.05)


def test_a_log_that_cannot_be_judged_is_named_and_left_out(tmp_path):
    sweep(tmp_path / "long.h5", 5, FIRST + LATER)
    sweep(tmp_path / "short.h5", 5, FIRST)
    found = loss_curves(tmp_path, ["strongest"], [4])
    assert list(found.losses_db["imported", "strongest", 4]) == ["long.h5"]
    assert "leaves too few for a reference after look 4" in found.warnings[0]
    sweep(tmp_path / "other/wide.h5", 5, LATER, columns=8)
    with pytest.raises(ValueError, match="another array or frequency"):
        loss_curves(tmp_path, ["strongest"], [4], reference=tmp_path / "other/wide.h5")


def test_a_users_own_table_is_not_replaced(folder, tmp_path):
    (mine := tmp_path / "mine.csv").write_text("a,b")
    assert "left alone" in beambench("report", folder, "--csv", mine, status=2)
    assert mine.read_text() == "a,b"
