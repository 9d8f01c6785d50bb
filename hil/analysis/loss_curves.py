"""The paper's figure from measured logs: each method's loss against the number of looks."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...data import Log, read_log
from ...data.log.manifest import MANIFEST, read_manifest
from ...data.log.reader import Rows
from ...data.saving import absolute, expanded, require_own_table, write_csv
from ...estimators import Estimate
from ...estimators.geometry import Real
from ..notebook import shows_progress
from ..parallel import parallel_map
from ..view import Shown, Table, View, first_of
from ..wording import counted, number
from .commanded_beam import commanded
from .fitting import SEARCH, fit, has_signal, was_searched
from .many_logs import FAILURES, find_logs, require_methods

PathLike = str | os.PathLike[str]

USUAL_METHODS = ("auto", "exact_ml", "strongest")  # ours, the paper's, and its baseline
POINTS = 6  # of a curve; each costs a fit of every log by every method
WORST_DB = 30.0  # a beam in the reference's null would swamp a mean, and its depth is not known
# A reference's own loss adds to the curve's. On simulated channels it is an eighth of its bound.
POOR_REFERENCE_DB = 1.0
FEWEST_RUNS = 10  # of a campaign, for means that are worth drawing unasked
_BY_CHANCE = r"repeat|.*seed|sequence\.kind|simulation\.(?:azimuth|elevation)_deg|positioner\..*"
COLUMNS = ("log", "sequence", "method", "looks")


class Point(NamedTuple):
    """What one loss belongs to."""

    sequence: str
    method: str
    looks: int


@dataclass(frozen=True, eq=False, repr=False)
class LossCurves(Shown):
    """How much each method loses, against the best beam of readings that it did not use."""

    folder: Path
    """Where the logs are."""
    losses_db: dict[Point, dict[str, float]]
    """For each kind of sequence, method and number of looks, the loss of each log."""
    reference: str
    """What the losses are measured against, in words."""
    distribution_at: int
    """The number of looks at which a report draws the distribution."""
    warnings: tuple[str, ...] = ()
    """Logs that were left out, and doubts about the reference."""

    @cached_property
    def curves(self) -> dict[str, dict[int, Real]]:
        """By each curve's name and then by the number of looks, the logs' losses in dB."""
        several = len({point.sequence for point in self.losses_db}) > 1
        found: dict[str, dict[int, Real]] = defaultdict(dict)
        for point, losses in self.losses_db.items():
            name = f"{point.method}, {point.sequence}" if several else point.method
            found[name][point.looks] = np.array([*losses.values()])
        return dict(found)

    def rows(self) -> list[dict[str, Any]]:
        """The mean of each point, with `log` empty, and then each log's own loss."""
        means, each = [], []
        for point, losses in self.losses_db.items():
            mean, error = mean_and_error(np.array([*losses.values()]))
            figures = {"loss_db": mean, "standard_error_db": error, "logs": len(losses)}
            means.append({"log": ""} | point._asdict() | figures)
            each += [{"log": n} | point._asdict() | {"loss_db": db} for n, db in losses.items()]
        return means + each

    def save(self, path: PathLike) -> None:
        """Write `rows` as a CSV file. It replaces only an earlier such table."""
        require_own_table(path := expanded(path), COLUMNS)
        write_csv(path, self.rows())

    def view(self) -> View:
        """The mean losses, with their standard errors."""
        counts = sorted({point.looks for point in self.losses_db})
        logs = len({name for losses in self.losses_db.values() for name in losses})

        def cell(losses: Real | None) -> str:
            figures = () if losses is None else mean_and_error(losses)
            return " ± ".join(number(each, ".2f") for each in figures if np.isfinite(each))

        rows = [[str(n), *(cell(curve.get(n)) for curve in self.curves.values())] for n in counts]
        table = Table("Mean loss in dB", rows, ["Looks", *self.curves], "± is the standard error.")
        lines = [("Logs", f"{logs:,}"), ("Reference", self.reference)]
        return View(
            f"Loss against looks, from {counted(logs, 'log')}", lines, [table], self.warnings
        )


def repeats_one_experiment(folder: Path) -> bool:
    """Whether it has logs and no campaign, or many runs that differ only by chance or sequence."""
    if not (folder / MANIFEST).exists():
        return folder.is_dir()
    runs = [run["values"] for run in read_manifest(folder)]
    swept = {key for run in runs for key in run if run[key] != runs[0].get(key)}
    return len(runs) >= FEWEST_RUNS and all(re.fullmatch(_BY_CHANCE, key) for key in swept)


def mean_and_error(losses_db: Real) -> tuple[float, float]:
    """The standard error of a single loss is NaN."""
    error = losses_db.std(ddof=1) / np.sqrt(len(losses_db)) if len(losses_db) > 1 else np.nan
    return float(losses_db.mean()), float(error)


@shows_progress("Estimating")
def loss_curves(
    folder: PathLike,
    methods: Sequence[str] = (),
    looks: Iterable[int] = (),
    *,
    reference: PathLike | None = None,
    distribution_at: int | None = None,
    scheduler: str | None = None,
    on_trial: Callable[[], object] | None = None,
) -> LossCurves:
    """Estimate from the first looks of every log in a folder, on all cores or a Dask cluster.

    Args:
        methods: by default auto, exact_ml and strongest; for a search's log, the search itself.
        looks: the numbers of looks. By default, six up to the most that the reference allows.
        reference: a log of the scene that all logs saw, or a folder with a log of the same name
            for each. By default, each log's looks after the last that a curve uses.
        distribution_at: the number of looks for the distribution. By default, the largest.
        on_trial: called as each log is done.
    """
    require_methods(methods)
    root, against = absolute(folder), None if reference is None else absolute(reference)
    references = find_logs([against]) if against else []
    paths = [path for path in find_logs([root]) if path not in references]
    counts = sorted({*(looks or _usual_looks(paths, held_out=against is None))})
    counts = sorted({*counts, distribution_at or counts[-1]})
    if counts[0] < 1:
        raise ValueError(f"a number of looks must be 1 or more, not {counts[0]}")
    shared = _reference_in(read_log(against)) if against and against.is_file() else None
    work = _Work(root, tuple(methods), tuple(counts), against, shared)
    losses: dict[Point, dict[str, float]] = defaultdict(dict)
    bounds, left_out = [], []
    for path, found in zip(paths, parallel_map(work.one_log, paths, scheduler), strict=True):
        if isinstance(found, str):
            left_out.append(f"{found} It is left out.")
        else:
            bounds.append(found[1])
            for point, loss_db in found[0]:
                losses[Point(*point)][path.relative_to(root).as_posix()] = loss_db
        if on_trial:
            on_trial()
    if not losses:
        raise ValueError(f"no log in {folder} gives a curve. {''.join(left_out[:1])}".strip())
    named = f"the best beam of {reference}" + ("" if shared else ", log by log")
    return LossCurves(
        expanded(folder),
        dict(losses),
        named if against else f"the best beam of each log's looks after its first {counts[-1]}",
        distribution_at or counts[-1],
        (*first_of(left_out, 3, "which are left out too"), *_doubts(bounds)),
    )


class _Reference(NamedTuple):
    estimate: Estimate
    positions: Real


@dataclass(frozen=True)
class _Work:
    """What a worker needs to know."""

    folder: Path
    methods: tuple[str, ...]
    counts: tuple[int, ...]
    references: Path | None
    shared: _Reference | None

    def one_log(self, path: Path) -> tuple[list[tuple[Point, float]], float | None] | str:
        """Its losses and its reference's bound, or else why it has none."""
        try:
            log = _of_one_scene(read_log(path))
            truth = self._reference(log)
            best = truth.signal(commanded(log, truth).weights)
            losses = [
                (Point(log.header.kind, name, count), _loss_db(log, method, count, truth, best))
                for name, method in self._methods(log).items()
                for count in self.counts
                if count <= len(log.looks) or was_searched(log)  # a search may stop at its target
            ]
        except FAILURES as error:
            return f"{error}".rstrip(".") + "."
        return losses, truth.loss_bound_db

    def _methods(self, log: Log) -> dict[str, str]:
        """By their names in a figure."""
        chosen = self.methods or USUAL_METHODS[: 1 if was_searched(log) else None]
        return {SEARCH if each == "auto" and was_searched(log) else each: each for each in chosen}

    def _reference(self, log: Log) -> Estimate:
        if self.references is None:
            if len(rows := log.looks[self.counts[-1] :]) < len(log.header.positions):
                raise ValueError(
                    f"{log.path.name} has {len(log.looks)} looks, which leaves too few for a "
                    f"reference after look {self.counts[-1]}; give smaller --looks, or --reference"
                )
            return _reference_in(log, rows.view(np.recarray)).estimate
        own = self.references / log.path.relative_to(self.folder)
        found, positions = self.shared or _reference_in(read_log(own)), log.header.positions
        if found.positions.shape != positions.shape or not np.allclose(
            found.positions, positions, 0.01
        ):
            raise ValueError(f"{log.path.name} has another array or frequency than its reference")
        return found.estimate


def _of_one_scene(log: Log) -> Log:
    if log.has_scenes or log.is_tracking:
        raise ValueError(f"{log.path.name} holds more than one scene")
    if log.header.transmit:
        raise ValueError(f"{log.path.name} has two arrays, and the curves are for one")
    return log


def _reference_in(log: Log, rows: Rows | None = None) -> _Reference:
    if not has_signal(rows := _of_one_scene(log).looks if rows is None else rows):
        raise ValueError(f"{log.path.name} has no good reading for a reference")
    return _Reference(fit(log, rows, "auto"), log.header.positions)


def _loss_db(log: Log, method: str, count: int, truth: Estimate, best: Real) -> float:
    if not has_signal(rows := log.looks[:count].view(np.recarray)):
        return WORST_DB
    power = truth.signal(commanded(log, fit(log, rows, method)).weights)
    return float(-10 * np.log10(max(float(power / best), 10 ** (-WORST_DB / 10))))


def _usual_looks(paths: list[Path], held_out: bool) -> list[int]:
    """Round numbers. Without a reference, half of a usual log is kept to be one."""
    lengths = []
    for path in paths:
        try:
            lengths.append(read_log(path, slice(0)).counts["look"])
        except (ValueError, OSError):
            continue  # it is named when its turn comes
    most = max(int(np.median(lengths or [0])) // (1 + held_out), 1)
    step = next(
        step for step in (1, 2, 5, 10, 20, 50, 100, most // POINTS + 1) if step * POINTS >= most
    )
    return [*range(step, most - step // 2, step), most]


def _doubts(bounds_db: list[float | None]) -> list[str]:
    usual_db = float(np.median([np.inf if bound is None else bound for bound in bounds_db]))
    doubt = f"is itself in doubt by {usual_db:.1f} dB" if np.isfinite(usual_db) else "has no bound"
    return [
        f"The reference {doubt}, so the curves lie too high, and small losses are not resolved. "
        "Give smaller --looks, or a longer log as --reference."
    ] * (usual_db > POOR_REFERENCE_DB)
