"""What the figures draw from: a run's looks and its answer, whatever the log's length."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.lib.recfunctions import repack_fields
from numpy.typing import NDArray

from ....data import Log, Status, read_log
from ....data.log.reader import Rows
from ....data.log.series import TRACKER_MEMORY, recent_looks, series
from ....data.readings import readings_in
from ....estimators import Estimate
from ...analysis.commanded_beam import Commanded, commanded
from ...analysis.conclusion import conclude
from ...analysis.fitting import fit, has_signal, was_adaptive
from ...analysis.one_log import LogSource
from ...analysis.result import Result
from ...analysis.stored import final_estimate, newest_estimate, stored_answer
from ...view import View
from ..drawing.sources import NothingToDrawError, require_source

# Looks times elements. A longer log is estimated from a sample, to keep its report quick.
FITTED_WEIGHTS = 80_000
LIVE_WEIGHTS = 80_000  # likewise, for the newest looks that the live page reads
EARLY_LOOKS = 300  # always in that sample, to show the estimate's progress
_LIGHT_COLUMNS = ["time", "power", "status", "azimuth_deg", "elevation_deg", "serving"]


@dataclass(frozen=True, eq=False)
class Run:
    """A run as its figures need it."""

    log: Log  # the newest file, holding the looks behind the estimate
    history: Rows  # the light columns of every look read, from all of a tracking run's files
    first_look: int  # looks before those
    result: Result

    @classmethod
    def of(cls, source: "RunSource") -> "Run":
        """Read a whole run with the answer that it stored, or else estimate as it did."""
        if isinstance(source, Run):
            return source
        require_source(source, Result | Log | str | os.PathLike, "the result or the log of a run")
        # A result is drawn as it is, since it may be by another method than the run's.
        result, newest = source if isinstance(source, Result) else None, _log_of(source)
        first_look, history, logs = newest.header.first_look, [_light(newest.looks)], [newest]
        for path in series(newest.path)[1:] if newest.is_tracking else ():
            logs[-1] = replace(newest, looks=picked(newest.looks, []))  # frees its weights
            logs.append(newest := read_log(path))
            history.append(_light(newest.looks))
        log, looks = replace(_merged(logs), looks=_sample(newest)), _joined(history)
        result = result or _over_all_files(_answer(newest, log.looks), log, looks.status)
        return cls(log, looks, first_look, result)

    @classmethod
    def latest(cls, files: list[Log]) -> Self:
        """The last looks, with the answer or estimate that the run stored: quick at any length."""
        header = files[-1].header
        last = slice(-LIVE_WEIGHTS // max(len(header.positions), header.readings_per_look), None)
        logs = [read_log(file.path, last) for file in files]
        looks, log = picked(_joined([each.looks for each in logs]), last), _merged(logs)
        count = log.header.first_look + log.counts["look"]
        remembered = slice(-TRACKER_MEMORY if files[-1].is_tracking else None, None)
        log = replace(log, looks=picked(looks, remembered))
        result = stored_answer(logs[-1]) or newest_estimate(log, log.looks, looks.status)
        return cls(log, looks, count - len(looks), result)

    def view(self) -> View:
        """The result's, which starts with the best beam or with why there is none."""
        view = self.result.view()
        if self.result.estimate:
            return view
        why = "no good reading" if len(self.history) else "no looks"
        good = self.result.failed < len(self.history)
        first = ("Best beam", "No estimate" if good else f"No estimate: {why}")
        return replace(view, lines=[first, *view.without("Method").lines])

    @property
    def ends(self) -> "dict[str, Run]":
        """With two arrays, the run as it is for each. A look says nothing of one end alone."""
        if not (far := self.result.transmit):
            return {}
        logs = replace(self.log, looks=picked(self.log.looks, slice(0))).ends
        ends = zip(("Receive", "Transmit"), logs, (self.result, far), strict=True)
        return {name: replace(self, log=log, result=result) for name, log, result in ends}

    @property
    def power_label(self) -> str:
        """For an axis. A network analyser's levels are in dB."""
        return f"Power ({self.result.unit})"

    @property
    def count(self) -> int:
        """How many looks it has taken, in all its files."""
        return self.first_look + len(self.history)

    @property
    def estimate(self) -> Estimate:
        """The estimate, for a figure that has nothing to draw without one."""
        if self.result.estimate is None:
            raise NothingToDrawError(f"{self.log.path} gives no estimate to draw")
        return self.result.estimate

    @property
    def direction_deg(self) -> tuple[float, float] | None:
        """Azimuth and elevation, if the readings support a direction."""
        aim = self.result.estimate and self.result.estimate.direction
        return (aim.azimuth_deg, aim.elevation_deg) if aim else None

    @property
    def beam(self) -> Commanded:
        """The estimated beam as the array makes it."""
        return self.result.commanded or commanded(self.log, self.estimate)


RunSource = Run | Result | LogSource


def _log_of(source: Result | LogSource) -> Log:
    """The result of one scene among many gets the looks of that scene."""
    path = source.log if isinstance(source, Result) else source
    log = path if isinstance(path, Log) else read_log(path)
    if isinstance(source, Result) and log.has_scenes:
        stored = readings_in(log)
        return stored.log_of(list(stored.scenes.names).index(str(source.scene)))
    if log.has_scenes and not len(log.looks):
        raise ValueError(f"{log.path} holds many scenes; draw one result of `analyse_many`")
    return log


def newest_files(path: Path) -> list[Log]:
    """A log or, of a tracking run, the last two; without their looks."""
    first = read_log(path, slice(0))
    if not first.is_tracking:
        return [first]
    return [read_log(each, slice(0)) for each in series(path)[-2:]]


def picked(rows: Rows, which: Any) -> Rows:
    """Indexing keeps a record array, though its type hints do not say so."""
    return cast(Rows, rows[which])


def _light(looks: Rows) -> Any:
    return repack_fields(looks[_LIGHT_COLUMNS])


def _joined(tables: list[Rows]) -> Rows:
    return np.concatenate(tables).view(np.recarray)


def _merged(logs: list[Log]) -> Log:
    """The last file, with the start, reference looks, estimates and warnings of them all."""
    estimates = [log.estimates.copy() for log in logs]
    for log, rows in zip(logs, estimates, strict=True):
        rows["looks"] += log.header.first_look
    return replace(
        logs[-1],
        header=replace(logs[-1].header, created=logs[0].header.created),
        reference=_joined([log.reference for log in logs]),
        estimates=_joined(estimates),
        warnings=tuple(warning for log in logs for warning in log.warnings),
    )


def _sample(log: Log) -> Rows:
    """Drawn at random, since an even stride could fall in step with a raster's rows."""
    looks = log.looks
    if log.is_tracking:
        return recent_looks(log, looks)
    wanted = max(FITTED_WEIGHTS // len(log.header.positions), 2 * EARLY_LOOKS)
    if len(looks) <= wanted:
        return looks
    good = np.flatnonzero(looks.status == Status.GOOD)
    drawn = np.random.default_rng(0).permutation(good)[: wanted - EARLY_LOOKS]
    strongest = np.nan_to_num(looks.power, nan=-np.inf).argmax()
    return picked(looks, np.unique([*range(EARLY_LOOKS), *drawn, strongest]))


def _answer(log: Log, sample: Rows) -> Result:
    """Of one file. A run that stored no whole answer is fitted, to a sample if it is long."""
    if len(log.looks) == log.counts["look"] and (result := stored_answer(log)):
        return result
    statuses = log.looks.status
    if not has_signal(sample):
        return conclude(log, statuses, None)
    try:
        found = fit(log, log.looks if log.is_tracking else sample)
    except ValueError as error:  # the readings are still worth seeing
        result = conclude(log, statuses, None)
        return replace(result, warnings=(*result.warnings, f"No estimate could be made: {error}"))
    own = final_estimate(log) if was_adaptive(log) or len(sample) < len(log.looks) else None
    if not (own and own.estimate):
        return conclude(log, statuses, found)
    # The run's own beam stands, and the fit gives the figures the rest of the channel.
    rest = {name: getattr(found, name) for name in ("covariance", "noise", "paths")}
    return replace(own, estimate=replace(own.estimate, **rest))


def _over_all_files(result: Result, log: Log, statuses: NDArray[np.int8]) -> Result:
    """A tracker's last file has its answer, but only a part of its looks, failures and drift."""
    if len(statuses) <= result.looks:
        return result
    whole = conclude(log, statuses, None)
    counted = ("readings", "failed", "drift_db", "drift_error_db")
    return replace(
        result,
        **{name: getattr(whole, name) for name in counted},
        warnings=tuple(dict.fromkeys((*whole.warnings, *result.warnings))),
    )
