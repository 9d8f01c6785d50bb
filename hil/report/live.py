"""The state of a run or a campaign as it goes on, read from its files alone."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data import Log, read_log
from ..campaign import MANIFEST, SUMMARY
from ..job import FINISHED
from ..series import series
from ..wording import duration
from . import beam, history
from .campaigns import NOT_RUN, Campaign
from .contents import about, answer_lines, campaign_page, views
from .page import Page
from .run import Run

QUIET_S = 5.0  # or `QUIET_GAPS` times the usual wait between looks, if that is longer
QUIET_GAPS = 4
LISTED_RUNS = 12
_FIGURES = (beam.power_map, history.readings, history.direction, beam.pattern_cuts)


@dataclass(frozen=True)
class Status:
    state: str  # waiting, measuring, quiet, ended, or stopped short of the end
    headline: str
    detail: str
    done: int = 0
    total: int | None = None


@dataclass(frozen=True)
class Glance:
    """A page stays the same object until what it shows has changed."""

    status: Status
    pages: dict[str, Page] = field(default_factory=dict)  # of the run, and of any campaign
    version: str = ""


class Watcher:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._run: tuple[Any, Run, Page] | None = None
        self._campaign: tuple[Any, Campaign, Page] | None = None

    def glance(self) -> Glance:
        try:
            if (self.path / MANIFEST).exists():
                return self._glance_at_campaign()
            if self.path.is_file():
                return self._glance_at_run(self.path)
        except (ValueError, OSError) as error:  # it may mend, as when a copy finishes
            return Glance(Status("stopped", "Cannot read", str(error)))
        return Glance(Status("waiting", "Waiting", f"{self.path.name} has not begun yet."))

    def _glance_at_run(self, path: Path) -> Glance:
        files = [read_log(path, slice(0))]
        if files[0].header.kind == "track":
            files = [read_log(each, slice(0)) for each in series(path)[-2:]]
        newest = files[-1]
        stamp = (
            newest.path.name,
            newest.header.created,
            *newest.counts.values(),
            len(newest.events),
        )
        if self._run is None or self._run[0] != stamp:
            run = Run.latest(files)
            self._run = stamp, run, _live_page(run, path.name)
        _, run, page = self._run
        return Glance(_status(run), {"run": page}, str(stamp))

    def _glance_at_campaign(self) -> Glance:
        # The folder changes with each new log and each new summary.
        summary = self.path / SUMMARY
        stamp = (
            sum(1 for _ in self.path.glob("*.h5")),
            summary.exists() and summary.stat().st_mtime_ns,
        )
        if self._campaign is None or self._campaign[0] != stamp:
            campaign = Campaign.read(self.path)
            last = max(len(_begun(campaign)), LISTED_RUNS)
            self._campaign = (
                stamp,
                campaign,
                campaign_page(campaign, 1, slice(last - LISTED_RUNS, last)),
            )
        _, campaign, page = self._campaign
        logs = [log for name in _begun(campaign) if (log := self.path / Path(name).name).exists()]
        if not logs:
            return Glance(
                Status("waiting", "Waiting", "No run has begun yet."),
                {"campaign": page},
                str(stamp),
            )
        # A resumed campaign goes back to its failed runs.
        current = max(logs, key=lambda log: (log.stat().st_mtime_ns, log.name))
        inner = self._glance_at_run(current)
        status = _campaign_status(campaign, inner.status, current.name)
        return Glance(status, inner.pages | {"campaign": page}, f"{stamp} {inner.version}")


def _begun(campaign: Campaign) -> list[str]:
    return [result["log"] for result in campaign.results if result["outcome"] != NOT_RUN]


def _live_page(run: Run, title: str) -> Page:
    answer = [line for line in answer_lines(run) if line[0] not in ("Looks", "Ended")]
    if not run.result.estimate and not run.log.outcome:
        answer = [("Best beam", "No estimate yet")]
    failed = f", {run.result.failed:,} of them without a reading" * bool(run.result.failed)
    shown = f"{run.count:,}{f'; the last {len(run.history):,} are shown' * bool(run.first_look)}"
    answer.append(("Looks", shown + failed))
    return Page(title, about(run.log), answer, run.result.warnings, views=views(run, _FIGURES))


def _status(run: Run) -> Status:
    log, times = run.log, run.history.time[np.isfinite(run.history.time)]
    total = log.settings.get("sequence", {}).get("readings") if run.tracking else log.capacity
    count = f"{run.count:,}{f' of {total:,}' if total else ''} looks"
    if log.outcome not in (None, "continued"):
        why = f": {run.result.message}" if run.result.message else "."
        state = "ended" if log.outcome in FINISHED else "stopped"
        return Status(state, f"Ended: {log.outcome}", f"after {run.count:,} looks{why}")
    gap_s = float(np.median(np.diff(times[-21:]))) if len(times) > 1 else 0.0
    silence_s = time.time() - max(_last_sign(log), times.max(initial=0))
    if silence_s > max(QUIET_S, QUIET_GAPS * gap_s):
        doing = "still be estimating" if run.count == total else "be waiting for an instrument"
        detail = f"{count}, and nothing new for {duration(round(silence_s))}. "
        detail += f"The run may {doing}, or have been killed."
        return Status("quiet", "Gone quiet", detail, run.count, total)
    left = (
        f", about {duration((total - run.count) * gap_s)} left"
        if total and gap_s and run.count < total
        else ""
    )
    return Status("measuring", "Measuring", f"{count}{left}", run.count, total)


def _last_sign(log: Log) -> float:
    """When the run last wrote anything but a look. Windows is slow to update a file's own time."""
    events = [event.get("time", 0) for event in log.events]
    return float(
        np.nanmax([log.header.created, *events, *log.reference.time[-1:], *log.checks.time])
    )


def _campaign_status(campaign: Campaign, run: Status, log: str) -> Status:
    names = [result["log"] for result in campaign.results]
    done = sum(result["outcome"] not in (NOT_RUN, "unfinished") for result in campaign.results)
    failed = sum(result["outcome"] == "failed" for result in campaign.results)
    where = f"Run {names.index(log) + 1:,} of {len(names):,}"
    if run.state in ("measuring", "quiet"):
        return replace(run, detail=f"{where}: {run.detail}", done=done, total=len(names))
    if run.headline.endswith("interrupted"):
        return Status("stopped", run.headline, f"{where}, {run.detail}", done, len(names))
    if done == len(names):
        detail = f"{done:,} runs{f', {failed:,} of which failed' * bool(failed)}."
        return Status("stopped" if failed else "ended", "Ended", detail)
    silence_s = time.time() - (campaign.folder / log).stat().st_mtime
    if silence_s > QUIET_S:
        detail = f"{where} ended {duration(round(silence_s))} ago, and no other has begun."
        return Status("quiet", "Gone quiet", detail, done, len(names))
    return Status("measuring", "Between runs", f"{where} has ended.", done, len(names))
