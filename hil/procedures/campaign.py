"""Many runs from one bench file: one log a run, and one summary."""

import itertools
import json
import logging
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from ...data import read_log
from ...data.log.creation import check_space
from ...data.log.journal import FINISHED
from ...data.log.manifest import MANIFEST, SUMMARY, read_manifest
from ...data.log.series import series
from ...data.saving import absolute, as_given, drafted, locked, write_csv
from ...drivers import InstrumentError
from ...drivers.opening import reserved
from ..analysis.conclusion import conclude
from ..analysis.result import Result
from ..bench.changes import require_same_bench
from ..bench.connect import OwnInstruments
from ..bench.file import Bench, flatten
from ..bench.locating import located
from ..bench.plan import Plan
from ..bench.raster import raster_warnings
from ..bench.spacing import Spacing, spacing_of
from ..measure.job import Interrupted, run
from ..measure.looks import Progress
from ..notebook import shows_progress

MAX_RUNS = 100_000  # more is a slip, and checking them all would take minutes


@dataclass(frozen=True)
class CampaignRun:
    """One run of a campaign."""

    log: str  # its file's name
    values: dict[str, Any]  # what sets it apart
    bench: Bench
    spacing: Spacing


def points(bench: Bench) -> list[CampaignRun]:
    """Every run, each checked now so that none fails on a typing mistake in the night."""
    campaign = bench.campaign
    if campaign is None:
        raise ValueError("this bench has no [campaign] table; add one, or pass sweep=")
    sweep = dict(flatten(campaign.sweep))
    for key, values in sweep.items():
        if not isinstance(values, list | tuple) or not values:
            raise ValueError(f"campaign.sweep.{key} must be a list of values, such as [1, 2]")
    total = len(campaign.runs) * math.prod(map(len, sweep.values())) * campaign.repeats
    if total > MAX_RUNS:
        raise ValueError(f"this campaign has {total:,} runs, over the limit of {MAX_RUNS:,}")
    grid = itertools.product(
        campaign.runs, itertools.product(*sweep.values()), range(campaign.repeats)
    )
    found = []
    for number, (together, swept, repeat) in enumerate(grid, 1):
        changes = dict(flatten(together)) | dict(zip(sweep, swept, strict=True))
        try:
            changed = _at_point(bench, changes, number)
        except ValueError as error:
            raise ValueError(f"campaign run {number}: {error}") from error
        # As checked, so that "28 GHz" is a number in the summary.
        checked = dict(flatten(changed.model_dump(mode="json")))
        values = {key: checked.get(key, value) for key, value in changes.items()}
        if campaign.repeats > 1:
            values["repeat"] = repeat + 1
        name = f"run-{number:0{max(3, len(str(total)))}}.h5"
        found.append(CampaignRun(name, values, changed, spacing_of(changed, bench)))
    return found


def early_warnings(runs: Sequence[CampaignRun]) -> list[str]:
    """Each question about the spacing or a raster once, with the first run that raises it."""
    first = {run.spacing.question: run.spacing for run in reversed(runs)}
    rasters = dict.fromkeys(warning for run in runs for warning in raster_warnings(run.bench))
    return [*(warning for spacing in first.values() for warning in spacing.warnings), *rasters]


def _at_point(bench: Bench, changes: dict[str, Any], number: int) -> Bench:
    changed = bench.changed(changes | {"campaign": None})
    if changed.sequence.kind == "track" and changed.sequence.looks is None:
        raise ValueError("a tracking run in a campaign needs sequence.looks, or never ends")
    implied: dict[str, Any] = {"simulation.noise_seed": number}
    if changed.frequency_hz != bench.frequency_hz:
        for role, array in bench.at_frequency(changed.frequency_hz).arrays.items():
            if getattr(changed.arrays.get(role), "geometry_key", "") == array.geometry_key:
                implied[f"{role}.{array.geometry_key}"] = getattr(array, array.geometry_key)
    if bench.source and bench.simulation.reference_level_dbm is None:
        implied["simulation.reference_level_dbm"] = bench.source.level_dbm
    return changed.changed({key: value for key, value in implied.items() if key not in changes})


@shows_progress("Campaign")
def run_campaign(
    bench: Bench | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    before: Callable[[Bench], object] | None = None,
    resume: bool = False,
    simulate: bool = False,
    on_look: Callable[[Progress], None] | None = None,
    on_result: Callable[[Result], None] | None = None,
    stop: threading.Event | None = None,
    **own: Unpack[OwnInstruments],
) -> list[Result]:
    """Run every point into the folder `out`. A failed run gives a result whose outcome is "failed".

    Args:
        sweep: in place of the bench file's, such as `{"labels.table_deg": [0, 15, 30]}`.
        before: called with each run's bench before it is measured: move the turntable here.
        on_result: called as each run ends.

    The other arguments are those of `run`.
    """
    bench = Bench.of(bench, absolute(out).glob("*.h5") if resume else ())
    if sweep is not None:
        bench = bench.changed({"campaign.sweep": {key: _listed(sweep[key]) for key in sweep}})
    folder = absolute(out)
    planned = points(located(bench, simulate, **own))  # so all runs have one frequency and gain
    keep_going = bench.campaign is not None and bench.campaign.keep_going
    stop = stop or threading.Event()  # a signal during any run sets it
    measure = partial(run, resume=resume, simulate=simulate, on_look=on_look, stop=stop, **own)
    results: list[Result] = []
    rows: list[dict[str, Any]] = []

    def keep(point: CampaignRun, result: Result) -> None:
        warnings = (*point.spacing.warnings, *result.warnings)
        given = as_given(result.log, Path(out, result.log.name))
        result = replace(result, log=given, warnings=warnings)
        results.append(result)
        first = {"log": point.log, **point.values, "spacing_wavelengths": point.spacing.wavelengths}
        moved = absolute(result.log).parent != folder
        rows.append(first | result.row() | {"log": str(result.log) if moved else result.log.name})
        _summarise(folder, rows)
        if on_result:
            on_result(result)

    to_do = [point.bench for point in planned if not (resume and _finished(folder / point.log))]
    with reserved(to_do, simulate, **own), _claimed(folder, planned, resume, simulate):
        for warning in early_warnings(planned):  # now, while somebody is there to read it
            logging.getLogger(__name__).warning(warning)
        for point in itertools.takewhile(lambda _: not stop.is_set(), planned):
            log = folder / point.log
            if before and not _finished(log):
                before(point.bench)
            try:
                keep(point, measure(point.bench, log))
            except Interrupted as interruption:
                keep(point, interruption.result)
                raise
            except InstrumentError as error:
                keep(point, _failure(log, point, error))
                if stop.is_set() or not keep_going:
                    raise
    return results


def _listed(values: Any) -> Any:
    """A single value stays as it is, for `points` to refuse."""
    if not isinstance(values, Iterable) or isinstance(values, str):
        return values
    if len(listed := list(itertools.islice(values, MAX_RUNS + 1))) > MAX_RUNS:
        raise ValueError(f"this sweep has more runs than the limit of {MAX_RUNS:,}")
    return listed


@contextmanager
def _claimed(
    folder: Path, planned: list[CampaignRun], resume: bool, simulate: bool
) -> Iterator[None]:
    """Refuse now whatever would stop the campaign later, and keep a second one out meanwhile."""
    runs = [{"log": point.log, "values": point.values} for point in planned]
    begun = (folder / MANIFEST).exists()
    if not resume and (begun or any((folder / point.log).exists() for point in planned)):
        raise FileExistsError(f"{folder} holds a campaign; choose another folder, or add --resume")
    for was, now in itertools.zip_longest(read_manifest(folder), runs) if begun else ():
        if not (was and now and _same_run(was, now)):
            raise ValueError(
                f"cannot resume {folder}, as the campaign has changed: it had {_in_words(was)}, "
                f"and now has {_in_words(now)}. Undo that, or choose another folder."
            )
    needed = sum(_disk_needed(folder, planned, simulate))
    with locked(folder / MANIFEST):
        check_space(folder, needed)
        if not begun:
            with drafted(folder / MANIFEST) as draft:
                draft.write_text(json.dumps({"format_version": 1, "runs": runs}, indent=1))
        yield


def _in_words(run: dict[str, Any] | None) -> str:
    if run is None:
        return "no such run"
    values = ", ".join(f"{key} = {value}" for key, value in run["values"].items())
    return f"{run['log']} with {values}" if values else str(run["log"])


def _same_run(*runs: dict[str, Any]) -> bool:
    """Whether two entries of a manifest agree, whichever name they give the count of looks."""
    was, now = (
        {"sequence.looks" if key == "sequence.readings" else key: value for key, value in values}
        for values in (run["values"].items() for run in runs)
    )
    return was == now and runs[0]["log"] == runs[1]["log"]


def _disk_needed(folder: Path, planned: list[CampaignRun], simulate: bool) -> Iterator[int]:
    for point in planned:
        plan = Plan(point.bench, simulate)
        if (folder / point.log).exists():
            require_same_bench(read_log(folder / point.log, slice(0)), plan.header)
        else:
            yield plan.disk_bytes


def _finished(log: Path) -> bool:
    return log.exists() and read_log(series(log)[-1], slice(0)).outcome in FINISHED


def _failure(log: Path, point: CampaignRun, error: InstrumentError) -> Result:
    result = Result(log, point.bench.estimator.method, 0, labels=point.bench.labels)
    if log.exists():
        result = conclude(found := read_log(log), found.looks.status, None)
    return replace(result, outcome="failed", message=str(error))


def _summarise(folder: Path, rows: list[dict[str, Any]]) -> None:
    try:
        write_csv(folder / SUMMARY, rows)
    except PermissionError as error:  # open in a spreadsheet, which must not end the campaign
        logging.getLogger(__name__).warning("%s.", error)
