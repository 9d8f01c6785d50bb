"""The state of a run or a campaign as it goes on, read from its files alone."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....data import Pattern
from ....data.log.journal import FINISHED, Journalled
from ....data.log.manifest import MANIFEST, SUMMARY
from ....data.log.series import series
from ....data.pattern.reader import is_pattern, read_progress
from ...analysis.campaign import NOT_RUN, UNFINISHED, Campaign
from ...analysis.patterns.result import PatternResult, analyse_pattern
from ...view import View
from ...wording import counted, duration
from ..campaigns.reading import read_campaign
from ..layout.page import html
from ..runs.run import Run, newest_files
from .panels import campaign_panel, pattern_panel, run_panel

# Shorter waits would call a slow instrument dead.
QUIET_S = 5.0  # or `QUIET_GAPS` times the usual wait between looks, if that is longer
QUIET_GAPS = 4
PACED_ANGLES = 5  # of a pattern, over which its pace is taken
PATTERN_DUTY = 0.1  # the share of one core that redrawing a growing pattern may take


@dataclass(frozen=True)
class Banner:
    """The line at the top of the page."""

    state: str  # waiting, measuring, quiet, ended, or stopped short of the end
    headline: str
    detail: str
    done: int = 0
    total: int | None = None
    warnings: int = 0  # and broken limits, of a measurement that has ended


class Glance(NamedTuple):
    """All that the page shows at one moment."""

    status: Banner
    run: str = ""  # HTML
    campaign: str = ""

    def sections(self) -> dict[str, str]:
        """The HTML of each part of the page, by its id."""
        return {"status": html("banner", self.status), "run": self.run, "campaign": self.campaign}


class Watcher:
    """Reads no more than a few counters unless something has changed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._run: tuple[object, Run, str] | None = None  # what it was made from comes first
        self._campaign: tuple[object, Campaign, View, str] | None = None
        self._pattern: tuple[object, PatternResult, str] | None = None
        self._pattern_due = 0.0
        self._rows, self._rows_seen_at = 0, 0.0

    def glance(self) -> Glance:
        """What the files say now. An error in reading them is shown, and not raised."""
        try:
            if (self.path / MANIFEST).exists():
                return self._glance_at_campaign()
            if is_pattern(self.path):
                return self._glance_at_pattern()
            if self.path.is_file():
                return self._glance_at_run(self.path)
        except (ValueError, OSError) as error:  # it may mend, as when a copy finishes
            return Glance(Banner("stopped", "Cannot read", str(error)))
        return Glance(
            Banner("waiting", "Waiting", f"{self.path.resolve().name} has not begun yet.")
        )

    def _glance_at_run(self, path: Path) -> Glance:
        files = newest_files(path)
        newest = files[-1]
        if newest.has_scenes:
            raise ValueError(f"{path.name} holds many imported scenes; `beambench report` shows it")
        stamp = (newest.path, newest.header.created, newest.counts, newest.events)
        if self._run is None or self._run[0] != stamp:
            run = Run.latest(files)
            self._run = stamp, run, run_panel(run, path.name)
        _, run, panel = self._run
        return Glance(_with_warnings(_status(run), run.result.view()), panel)

    def _glance_at_pattern(self) -> Glance:
        """A large one takes long to read, so new rows wait their turn; a new event does not."""
        created, events, count = read_progress(self.path)
        stamp, known = (created, events), self._pattern
        if known and count != self._rows:
            self._rows_seen_at = time.time()
        self._rows, is_due = count, time.monotonic() > self._pattern_due
        if not known or known[0] != stamp or (known[1].pattern.looks != count and is_due):
            began = time.thread_time()  # on a busy computer, the clock would count others' work too
            ended = any(event["event"] == "ended" for event in events[-1:])
            result = analyse_pattern(self.path, elements=ended)
            known = self._pattern = stamp, result, pattern_panel(result, self.path.name)
            self._pattern_due = time.monotonic() + (time.thread_time() - began) / PATTERN_DUTY
        _, result, panel = known
        status = _pattern_status(result.pattern, count, self._rows_seen_at)
        return Glance(_with_warnings(status, result.view()), panel)

    def _glance_at_campaign(self) -> Glance:
        summary = self.path / SUMMARY
        stamp = (set(self.path.glob("*.h5")), summary.exists() and summary.stat().st_mtime_ns)
        if self._campaign is None or self._campaign[0] != stamp:
            campaign = read_campaign(self.path)
            self._campaign = stamp, campaign, campaign.view(slice(0)), campaign_panel(campaign)
        _, campaign, view, panel = self._campaign
        if not campaign.logs:
            return Glance(Banner("waiting", "Waiting", "No run has begun yet."), campaign=panel)
        # Not simply the last: a resumed campaign goes back to its failed runs.
        current = max(campaign.logs, key=lambda log: (log.stat().st_mtime_ns, log.name))
        status, run, _ = self._glance_at_run(current)
        status = _campaign_status(campaign, status, current.name)
        return Glance(_with_warnings(status, view), run, panel)


def _status(run: Run) -> Banner:
    log = run.log
    total = (
        log.settings.get("sequence", {}).get("readings") if run.log.is_tracking else log.capacity
    )
    times = run.history.time[np.isfinite(run.history.time)]
    gap_s = float(np.median(np.diff(times[-21:]))) if len(times) > 1 else 0.0
    last = max(_last_sign(log), times.max(initial=0), *log.reference.time[-1:], *log.checks.time)
    return _banner(log, run.count, total, last, look_s=gap_s, wait_s=gap_s)


def _with_warnings(status: Banner, view: View) -> Banner:
    """An answer that is in doubt must not end in plain green."""
    if status.state != "ended" or not (count := len(view.warnings) + len(view.failures)):
        return status
    what = "a limit is broken" if view.failures else counted(count, "warning")
    return replace(status, detail=f"{status.detail.rstrip('.')}; {what}.", warnings=count)


def _pattern_status(pattern: Pattern, rows: int, rows_seen_at: float) -> Banner:
    """The file may have more `rows` by now. Its pace is over whole angles, turning included."""
    times = pattern.time[np.isfinite(pattern.time)]
    resumed = pattern.latest("resumed").get("time", 0)
    gaps = np.diff(times[times >= resumed][-1 - PACED_ANGLES * len(pattern.axes.names) :])
    last = max(_last_sign(pattern), times.max(initial=0), rows_seen_at)
    look_s = gaps.mean() if len(gaps) else 0.0
    return _banner(pattern, rows, pattern.axes.looks, last, look_s, wait_s=gaps.max(initial=0))


def _banner(
    log: Journalled, done: int, total: int | None, last: float, look_s: float, wait_s: float
) -> Banner:
    """From the `last` time of writing, the time for a look, and the longest usual silence."""
    count = f"{done:,}{f' of {total:,}' if total else ''} looks"
    if log.outcome not in (None, "continued"):
        state = "ended" if log.outcome in FINISHED else "stopped"
        why = f": {log.ending.message}" if log.ending.message else "."
        return Banner(state, f"Ended: {log.outcome}", f"after {done:,} looks{why}")
    if (silence_s := time.time() - last) > max(QUIET_S, QUIET_GAPS * wait_s):
        doing = "still be estimating" if done == total else "be waiting for an instrument"
        detail = f"{count}, and nothing new for {duration(round(silence_s))}. "
        detail += f"The run may {doing}, or have been killed."
        return Banner("quiet", "Gone quiet", detail, done, total)
    if total and look_s and done < total:
        count += f", about {duration((total - done) * look_s)} left"
    return Banner("measuring", "Measuring", count, done, total)


def _last_sign(log: Journalled) -> float:
    """When the run last wrote in its journal. Windows is slow to update a file's own time."""
    return float(max([log.header.created, *(event.get("time", 0) for event in log.events)]))


def _campaign_status(campaign: Campaign, run: Banner, log: str) -> Banner:
    names = [result["log"] for result in campaign.results]
    done = sum(result["outcome"] not in (NOT_RUN, UNFINISHED) for result in campaign.results)
    failed = sum(result["outcome"] == "failed" for result in campaign.results)
    where = f"Run {names.index(log) + 1:,} of {len(names):,}"
    if run.state in ("measuring", "quiet"):
        detail = f"{where}: {run.detail.replace(' left', ' left in this run')}"
        return replace(run, detail=detail, done=done, total=len(names))
    if done == len(names) and not run.headline.endswith("interrupted"):
        detail = f"after {done:,} runs{f', {failed:,} of which failed' if failed else ''}."
        return Banner("stopped" if failed else "ended", "Ended", detail)
    if run.state == "stopped":
        return Banner("stopped", f"{where} {run.headline.lower()}", run.detail, done, len(names))
    silence_s = time.time() - series(campaign.folder / log)[-1].stat().st_mtime
    if silence_s > QUIET_S:
        detail = f"{where} ended {duration(round(silence_s))} ago, and no other has begun."
        return Banner("quiet", "Gone quiet", detail, done, len(names))
    return Banner("measuring", "Between runs", f"{where} has ended.", done, len(names))
