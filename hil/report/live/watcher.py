"""The state of a run or a campaign as it goes on, read from its files alone."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....data import Log
from ....data.log.series import series
from ...analysis.wording import duration
from ...measure.job import FINISHED
from ...procedures.campaign import MANIFEST, SUMMARY
from ..campaigns import NOT_RUN, UNFINISHED, Campaign
from ..page import html
from ..run import Run, newest_files
from .views import campaign_panel, run_panel

QUIET_S = 5.0  # or `QUIET_GAPS` times the usual wait between looks, if that is longer
QUIET_GAPS = 4


@dataclass(frozen=True)
class Banner:
    """The line at the top of the page."""

    state: str  # waiting, measuring, quiet, ended, or stopped short of the end
    headline: str
    detail: str
    done: int = 0
    total: int | None = None


class Glance(NamedTuple):
    """All that the page shows at one moment."""

    status: Banner
    run: str = ""  # HTML
    campaign: str = ""

    def sections(self) -> dict[str, str]:
        return {"status": html("banner", self.status), "run": self.run, "campaign": self.campaign}


class Watcher:
    """Reads no more than a few counters unless something has changed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._run: tuple[object, Run, str] | None = None  # what it was made from comes first
        self._campaign: tuple[object, Campaign, str] | None = None

    def glance(self) -> Glance:
        try:
            if (self.path / MANIFEST).exists():
                return self._glance_at_campaign()
            if self.path.is_file():
                return self._glance_at_run(self.path)
        except (ValueError, OSError) as error:  # it may mend, as when a copy finishes
            return Glance(Banner("stopped", "Cannot read", str(error)))
        return Glance(Banner("waiting", "Waiting", f"{self.path.name} has not begun yet."))

    def _glance_at_run(self, path: Path) -> Glance:
        files = newest_files(path)
        newest = files[-1]
        stamp = (newest.path, newest.header.created, newest.counts, newest.events)
        if self._run is None or self._run[0] != stamp:
            run = Run.latest(files)
            self._run = stamp, run, run_panel(run, path.name)
        _, run, panel = self._run
        return Glance(_status(run), panel)

    def _glance_at_campaign(self) -> Glance:
        summary = self.path / SUMMARY
        stamp = (set(self.path.glob("*.h5")), summary.exists() and summary.stat().st_mtime_ns)
        if self._campaign is None or self._campaign[0] != stamp:
            campaign = Campaign.read(self.path)
            self._campaign = stamp, campaign, campaign_panel(campaign)
        _, campaign, panel = self._campaign
        if not campaign.logs:
            return Glance(Banner("waiting", "Waiting", "No run has begun yet."), campaign=panel)
        # Not simply the last: a resumed campaign goes back to its failed runs.
        current = max(campaign.logs, key=lambda log: (log.stat().st_mtime_ns, log.name))
        status, run, _ = self._glance_at_run(current)
        return Glance(_campaign_status(campaign, status, current.name), run, panel)


def _status(run: Run) -> Banner:
    log, times = run.log, run.history.time[np.isfinite(run.history.time)]
    total = log.settings.get("sequence", {}).get("readings") if run.tracking else log.capacity
    count = f"{run.count:,}{f' of {total:,}' if total else ''} looks"
    if log.outcome not in (None, "continued"):
        why = f": {run.result.message}" if run.result.message else "."
        state = "ended" if log.outcome in FINISHED else "stopped"
        return Banner(state, f"Ended: {log.outcome}", f"after {run.count:,} looks{why}")
    gap_s = float(np.median(np.diff(times[-21:]))) if len(times) > 1 else 0.0
    silence_s = time.time() - max(_last_sign(log), times.max(initial=0))
    if silence_s > max(QUIET_S, QUIET_GAPS * gap_s):
        doing = "still be estimating" if run.count == total else "be waiting for an instrument"
        detail = f"{count}, and nothing new for {duration(round(silence_s))}. "
        detail += f"The run may {doing}, or have been killed."
        return Banner("quiet", "Gone quiet", detail, run.count, total)
    left = (
        f", about {duration((total - run.count) * gap_s)} left"
        if total and gap_s and run.count < total
        else ""
    )
    return Banner("measuring", "Measuring", f"{count}{left}", run.count, total)


def _last_sign(log: Log) -> float:
    """When the run last wrote anything but a look. Windows is slow to update a file's own time."""
    events = [event.get("time", 0) for event in log.events]
    return float(
        np.nanmax([log.header.created, *events, *log.reference.time[-1:], *log.checks.time])
    )


def _campaign_status(campaign: Campaign, run: Banner, log: str) -> Banner:
    names = [result["log"] for result in campaign.results]
    done = sum(result["outcome"] not in (NOT_RUN, UNFINISHED) for result in campaign.results)
    failed = sum(result["outcome"] == "failed" for result in campaign.results)
    where = f"Run {names.index(log) + 1:,} of {len(names):,}"
    if run.state in ("measuring", "quiet"):
        return replace(run, detail=f"{where}: {run.detail}", done=done, total=len(names))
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
