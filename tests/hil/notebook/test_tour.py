import json
import tempfile
from pathlib import Path

import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

from beambench.hil import run

from ..benches import sim

TOUR = json.loads((Path(__file__).parents[3] / "docs" / "tour.ipynb").read_text("utf-8"))
CELLS = [cell for cell in TOUR["cells"] if cell["cell_type"] == "code"]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """IPython as a notebook's kernel sets it up."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(InteractiveShell, "init_sys_modules", lambda self: None)
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.kernel = None
    shell.display_formatter.active_types = shell.display_formatter.format_types
    yield shell
    InteractiveShell.clear_instance()


def test_the_tour_is_kept_without_outputs():
    assert {(len(cell["outputs"]), cell["execution_count"]) for cell in CELLS} == {(0, None)}


def test_the_tour_runs_and_each_cell_shows_something_short(shell):
    names = {}
    for cell in CELLS:
        *steps, last = "".join(cell["source"]).splitlines()
        exec("\n".join(steps), names)
        shown = shell.display_formatter.format(eval(last, names))[0]
        assert len(shown["text/plain"].splitlines()) < 25
        assert ("image/png" in shown) == last.startswith("report.")
        assert "text/html" in shown or "image/png" in shown or last == "bench"
    assert names["result"].azimuth_deg == pytest.approx(20, abs=2)
    assert [cut.peak_deg for cut in names["pattern"].cuts] == pytest.approx([-30, 0, 30], abs=2)


def test_long_work_shows_a_bar_and_then_clears_it(shell, tmp_path):
    with capture_output() as captured:
        run(sim({"estimator.method": "off"}), tmp_path / "run.h5")
    first, *bars, last = (output.data for output in captured.outputs if output.data)
    assert (first["text/plain"], last["text/plain"]) == ("Measuring", "")
    assert '<progress value="1" max="40">' in bars[0]["text/html"]


def test_a_users_text_stays_text_in_a_cell(tmp_path):
    result = run(sim({"estimator.method": "off"}), tmp_path / "a&b.h5")
    assert "a&amp;b.h5" in result._repr_html_()
    assert "a&b.h5" in str(result)
    assert repr(result) == "<Result: done, from 40 looks>"
