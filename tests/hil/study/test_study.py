import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from beambench.hil import run_study
from beambench.hil.cli import app
from beambench.hil.parallel import FEW_JOBS
from beambench.hil.study.curves import Curve
from beambench.hil.study.trials import CurvePoint

# Plain NumPy, so that workers need not load compiled code.
LIGHT = {"parts": ["methods"], "methods": ["strongest", "algorithm_2"], "looks": [10, 20]}


@pytest.fixture
def one_process(monkeypatch):
    monkeypatch.setattr("beambench.hil.parallel.FEW_JOBS", 10**6)


def losses(study):
    return {
        (row["channel"], row["method"], row["looks"]): row["mean_loss_db"] for row in study.rows()
    }


@pytest.mark.usefixtures("one_process")
def test_the_papers_baseline_with_errors_that_match_the_scatter_between_seeds():
    cheap = {"parts": ["methods"], "methods": ["strongest"], "looks": [60]}
    curves = [run_study(trials=12, seed=seed, **cheap).curves[0] for seed in range(25)]
    means, errors = np.array([(curve.loss_db, curve.error_db) for curve in curves]).T[0]
    assert means.mean() == pytest.approx(1.5, abs=0.4)
    assert means.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.4)


def test_every_panel_of_the_figure_has_room():
    figure = run_study(trials=1, **LIGHT).figure()
    figure.draw_without_rendering()
    assert [axes.get_position().width > 0.35 for axes in figure.axes] == [True, True]


def test_a_number_depends_on_the_seed_and_not_on_what_else_is_run():
    fewer = LIGHT | {"methods": ["algorithm_2"], "looks": [10]}
    alone = losses(run_study(trials=2, seed=3, **fewer)).items()
    assert alone <= losses(run_study(trials=2, seed=3, **LIGHT)).items()
    assert alone.isdisjoint(losses(run_study(trials=2, seed=4, **fewer)).items())


def test_one_process_all_cores_and_a_cluster_agree_exactly(monkeypatch):
    distributed = pytest.importorskip("distributed")
    design = LIGHT | {"trials": FEW_JOBS + 1, "seed": 5}
    on_cores = run_study(**design).rows()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert run_study(**design, scheduler=cluster.scheduler_address).rows() == on_cores
        done = [worker.state.executed_count for worker in cluster.workers.values()]
        assert sum(done) == design["trials"]
    monkeypatch.setattr("beambench.hil.parallel.FEW_JOBS", 10**6)
    assert run_study(**design).rows() == on_cores


@pytest.mark.parametrize(
    ("loss_db", "needed"),
    [([2, 1, 0.25], 25), ([0.4, 0.3, 0.2], 10), ([0.4, 1, 0.25], 25), ([2, 0.4, 0.6], None)],
)
def test_the_looks_needed_are_those_from_which_the_loss_stays_down(loss_db, needed):
    points = tuple(CurvePoint("search", "nyc", "adaptive", looks) for looks in (10, 20, 30))
    assert Curve(points, np.array(loss_db), np.zeros(3)).reaches(0.5) == needed


def test_the_command_shows_and_writes_every_part(tmp_path):
    arguments = ["study", "--trials", "2", "--looks", "20,40", "--out", str(tmp_path / "new")]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0, done.output
    with (tmp_path / "new/study.csv").open() as file:
        rows = list(csv.DictReader(file))
    searches = {row["method"] for row in rows if row["part"] == "search"}
    assert searches == {"adaptive", "bisection", "dft_sweep", "random_looks"}
    steady = {(row["channel"], row["method"], row["looks"]): row["mean_loss_db"] for row in rows}
    assert float(steady["any_phases", "adaptive", "32"]) < 0.3
    assert float(steady["any_phases", "one_at_a_time", "16"]) > 1
    at_50 = [row for row in rows if row["part"] == "mu" and row["iterations"] == "50"]
    assert len({row["mean_loss_db"] for row in at_50}) == 3
    for row in rows:
        cell = f"{float(row['mean_loss_db']):.2f} ± {float(row['standard_error_db']):.2f}"
        assert cell in done.stdout
    assert (tmp_path / "new/study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trials", "0"], "trials must lie between"),
        (["--seed", "-1"], "seed must lie between"),
        (["--looks", "ten"], "whole numbers"),
        (["--method", "exact"], "choose from auto, exact_ml"),
        (["--part", "all"], "choose from methods, mu, search"),
        (["--out", "mine.csv"], "mine.csv exists"),
        (["--out", "mine.svg"], "mine.csv exists"),
    ],
)
def test_bad_input_is_refused_at_once(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text("mine")
    done = CliRunner().invoke(app, ["study", *arguments])
    assert (done.exit_code, message in done.output) == (2, True), done.output
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine.csv", "mine")]


def test_a_study_can_be_saved_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    run_study("~/loss.csv", trials=1, **LIGHT)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["loss.csv", "loss.png"]
