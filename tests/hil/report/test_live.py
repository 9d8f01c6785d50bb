import html
import json
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from beambench.data import Status
from beambench.estimators import grid_positions
from beambench.hil import measure_pattern, run, run_campaign
from beambench.hil.report import watching
from beambench.hil.report.live import server as serving
from beambench.hil.report.live import watcher as live
from beambench.hil.report.live.server import LiveServer
from beambench.hil.report.live.watcher import Watcher
from beambench.hil.report.runs import run as loading

from ..benches import cli, sim, stop_after
from ..logs import MARKUP, belief, looks, writing, written
from ..patterns import on_range
from .browser import CHROMIUM, NO_CHROMIUM, chromium, opened

needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason=NO_CHROMIUM)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def log(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def patient(monkeypatch):
    """However slow the machine, the run does not seem to have gone quiet."""
    monkeypatch.setattr(live, "QUIET_S", np.inf)


@pytest.fixture
def server(log):
    with LiveServer(log) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def ask(url, path="/", method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@needs_chromium
def test_the_page_follows_a_run_from_before_it_begins_until_after_its_server_ends(browser, log):
    with ExitStack() as run:
        url = run.enter_context(watching(log))
        with opened(browser, url, 360) as page:
            page.wait_for_selector(".banner.waiting")
            with writing(log, looks(5), capacity=20) as writer:
                page.wait_for_selector(".banner:has-text('5 of 20 looks')")
                assert page.locator("dd").first.inner_text() == "No estimate yet"
                for look in looks(3):
                    writer.append(look)
                writer.append_estimate(belief(8, 25, -12))
                page.wait_for_selector("dd:has-text('azimuth +25.0°, elevation -12.0°')")
                page.locator(".js-plotly-plot").nth(3).wait_for()
                page.locator("[aria-label=Readings] .scatterlayer .point").nth(7).wait_for()
                writer.record("ended", outcome="failed", message=MARKUP)
            page.wait_for_selector(".banner.stopped")
            with page.expect_event("requestfailed"):
                run.close()
            assert (
                page.locator(".banner").text_content().strip()
                == f"Ended: failed after 8 looks: {MARKUP}"
            )


@needs_chromium
def test_a_refresh_keeps_a_phones_table_in_place_and_names_the_broken_limit(browser, server, log):
    bench = on_range({"pattern.limits.side_lobe_db": -30.0, "notes": "horn B"})
    measure_pattern(bench, log, **stop_after(70))
    with opened(browser, server.url, 360) as page:
        table = page.wait_for_selector(".scroll")
        table.evaluate("table => table.scrollLeft = 50")
        measure_pattern(bench, log, resume=True)
        page.wait_for_selector("p.fail:has-text('is over -30 dB')")
        assert table.evaluate("table => [table.isConnected, table.scrollLeft]") == [True, 50]
        assert page.locator(".notes").text_content() == "horn B"


def test_the_page_ends_with_every_line_and_warning_that_the_terminal_gave(log):
    aliased = {"array.spacing_wavelengths": 1.0, "simulation.channel": "static", "notes": "horn B"}
    result = run(sim(aliased | {"estimator.method": "auto"}), log)
    assert result.estimate.direction.aliases
    glance = Watcher(log).glance()
    shown = "".join(html.unescape(re.sub("<[^>]*>", "", glance.run)).split())
    lines, _, rest = cli("estimate", log).stdout.partition("\nLog ")
    for line in [*lines.splitlines(), *re.findall("(?m)^Warning.*", rest)]:
        assert re.sub(r"[\s`]", "", line) in shown
    assert "hornB" in shown
    assert 'class="banner ended warning"' in glance.sections()["status"]


@needs_chromium
def test_the_page_says_when_its_server_has_gone(browser, log):
    written_so_far = writing(log, looks(5), capacity=20)
    command = [sys.executable, "-m", "beambench.hil", "watch", log]
    with (
        written_so_far,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            with opened(browser, server.stdout.readline().strip()) as page:
                page.wait_for_selector("svg")
                server.kill()
                page.wait_for_selector(".banner:has-text('Not live')")
                assert page.locator(".js-plotly-plot").count() == 2
        finally:
            server.kill()


def test_a_killed_run_is_said_to_be_killed_and_leaves_no_server(log):
    code = """
import sys, time
from beambench.hil.report import watching
with watching(sys.argv[1]) as url:
    print(url, flush=True)
    time.sleep(600)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, log], **pipes) as run:
        try:
            url = run.stdout.readline().strip()
            assert ask(url)[0] == 200
            ask(url, "/status")  # an open page, which the server stays to tell
        finally:
            run.kill()
        with suppress(ConnectionError):  # on a very busy computer it has given up waiting
            while (status := json.loads(ask(url, "/status")[1]))["state"] == "waiting":
                pass
            assert (status["state"], status["headline"]) == ("stopped", "Killed")
        # The server shares the run's standard error, which so stays open until it too has ended.
        assert run.communicate(timeout=60)[1] == ""
    with pytest.raises(ConnectionError):
        ask(url)


def test_the_server_gives_this_run_to_this_computer_and_nothing_else(server, log):
    before = written(log, looks(5)).read_bytes()
    (log.parent / "other.txt").write_text("private")
    assert server.server_address[0] == "127.0.0.1"
    assert json.loads(ask(server.url, "/status")[1])["state"] == "ended"
    assert ask(server.url, Host="localhost:9000")[0] == 200  # as through an SSH tunnel
    for host in ("elsewhere.test", "127.0.0.1.elsewhere.test", ""):
        status, text = ask(server.url, Host=host)
        assert (status, "run.h5" in text) == (403, False)
    for path in ("/run.h5", "/other.txt", "/../other.txt", "/page.html"):
        assert ask(server.url, path)[0] == 404
    for method in ("POST", "PUT", "DELETE"):
        assert ask(server.url, method=method)[0] == 501
    assert log.read_bytes() == before


def test_the_server_outlasts_the_run_only_until_an_open_page_has_its_end(server, monkeypatch):
    monkeypatch.setattr(serving, "FAREWELL_S", 3600)
    server.finish()  # at once, with no page open
    ask(server.url, "/status")
    finishing, asked = threading.Thread(target=server.finish, daemon=True), 0
    finishing.start()
    while finishing.is_alive():
        asked += ask(server.url, "/status")[0] == 200
    assert asked >= 2


def test_watch_refuses_a_busy_port_and_what_is_no_log(log):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = cli("watch", log, "--port", busy.getsockname()[1])
    assert (done.exit_code, "choose another" in done.stderr) == (2, True)
    log.write_text("frequency_hz = 1")
    done = cli("watch", log)
    assert (done.exit_code, "not a beambench log" in done.stderr) == (2, True)


@pytest.mark.parametrize(("gap_s", "state"), [(1, "quiet"), (1000, "measuring")])
def test_quiet_is_judged_by_the_pace_of_the_run(log, gap_s, state):
    times = time.time() - 600 - gap_s * np.arange(5)[::-1]
    rows = [look._replace(time=at) for look, at in zip(looks(5), times, strict=True)]
    with writing(log, rows, capacity=20, created=times[0]):
        assert Watcher(log).glance().status.state == state


def test_only_the_end_of_a_long_log_is_read(log, monkeypatch, patient):
    monkeypatch.setattr(loading, "LIVE_WEIGHTS", 160)
    with writing(log, looks(50), capacity=60):
        glance = Watcher(log).glance()
    assert glance.status.detail.startswith("50 of 60 looks")
    assert "50; the last 10 are shown" in glance.run


def test_a_tracking_run_is_followed_into_its_next_file(log, patient):
    watcher = Watcher(log)
    with writing(log, looks(4), kind="track") as writer:
        writer.append_estimate(belief(4, 25, -12))
        writer.record("ended", outcome="continued")
    assert watcher.glance().status.state == "measuring"
    with writing(log.with_name("run.002.h5"), looks(3, serving=True), kind="track", first_look=4):
        glance = watcher.glance()
    assert glance.status.detail == "7 looks"
    assert "azimuth +25.0°" in glance.run


@pytest.mark.parametrize(
    ("shape", "changes", "figures"),
    [
        ((1, 8), {}, 2),
        ((1, 1), {}, 1),
        ((4, 4), {"status": Status.UNREADABLE, "power": np.nan}, 2),
        ((4, 4), {"azimuth_deg": np.nan, "time": np.nan, "power": -1e-12}, 2),
    ],
)
def test_odd_logs_are_sketched_soundly(log, shape, changes, figures):
    positions = grid_positions(*shape)
    panel = Watcher(written(log, looks(6, positions, **changes), positions=positions)).glance().run
    assert panel.count("data-plot") == figures
    assert not re.search(r"\bnan\b", re.sub("bdata[^}]*", "", panel), re.IGNORECASE)


def test_a_file_that_cannot_be_read_is_reported_until_it_mends(log):
    watcher = Watcher(log)
    log.write_text("half a copy")
    assert watcher.glance().status.headline == "Cannot read"
    log.unlink()
    written(log, [])
    assert watcher.glance().status.state == "ended"


def test_a_campaign_is_followed_from_run_to_run(tmp_path, patient):
    watcher, seen = Watcher(tmp_path / "night"), []

    def note(_):
        status = watcher.glance().status
        seen.append(f"{status.headline} {status.detail}".replace(";", ".,").split(",")[0])

    run_campaign(
        sim(),
        watcher.path,
        sweep={"labels.table_deg": [0, 15]},
        before=note,
        on_look=lambda progress: progress.looks == 7 and note(None),
        on_result=note,
    )
    assert seen == [
        "Waiting No run has begun yet.",
        "Measuring Run 1 of 2: 7 of 40 looks",
        "Between runs Run 1 of 2 has ended.",
        "Between runs Run 1 of 2 has ended.",
        "Measuring Run 2 of 2: 7 of 40 looks",
        "Ended after 2 runs.",
    ]
    assert watcher.glance().campaign.count("Table (") == 5  # two figures, two lines, the table


def test_the_very_first_request_is_answered_even_under_a_notebooks_backend(log, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "not_installed_here")
    with watching(written(log, looks(5))) as url:
        status, page = ask(url)
    assert (status, "data-plot" in page) == (200, True)
