"""Seeded Monte Carlo studies of the loss, as curves, a table and a figure."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.saving import drafted, expanded, locked, write_csv
from ...estimators import METHODS
from ...estimators.geometry import Real
from ..notebook import shows_progress
from ..parallel import parallel_map
from ..report.drawing import style
from .trials import MU_LOOKS, PARTS, CurvePoint, Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TARGET_DB = 0.5  # the loss at which methods are compared by the looks that they need
MAX_TRIALS, MAX_LOOKS = 100_000, 10_000  # far beyond any study, so that a slip is refused
COMPARED = ("exact_ml", "approx_ml", "strongest", "angular_ml", "algorithm_1", "algorithm_2")
TITLES = {
    "methods": "Estimators on random looks",
    "mu": f"Algorithm 1 on {MU_LOOKS} looks",
    "search": "Ways to choose the looks",
    "steady": "A steady source",
    "25_deg": "phase errors of 25°",
    "any_phases": "an uncalibrated array",
    "single_path": "single path",
    "nyc": "NYC",
}


@dataclass(frozen=True, eq=False)
class Curve:
    """Mean loss against looks or, in the `mu` part, against iterations."""

    points: tuple[CurvePoint, ...]
    loss_db: Real
    error_db: Real  # standard errors; NaN after a single trial

    @property
    def label(self) -> str:
        first = self.points[0]
        return f"mu = {first.mu:g}" if first.part == "mu" else first.method

    @property
    def x(self) -> list[int]:
        return [point.iterations or point.looks for point in self.points]

    def reaches(self, target_db: float = TARGET_DB) -> int | None:
        """The x from which the mean loss stays within the target, interpolated; None if never."""
        above = np.flatnonzero(self.loss_db > target_db)
        if not above.size:
            return self.x[0]
        if (last := int(above[-1])) == len(self.points) - 1:
            return None
        level = np.log(self.loss_db[[last + 1, last]].clip(1e-9))
        return math.ceil(np.interp(np.log(target_db), level, [self.x[last + 1], self.x[last]]))


@dataclass(frozen=True, eq=False)
class Study:
    """The curves of a study, and what is needed to repeat it."""

    curves: tuple[Curve, ...]
    trials: int
    seed: int
    snr_db: float

    def panels(self) -> Iterator[tuple[str, str, list[Curve]]]:
        """The title, what x counts, and the curves, for each part and channel."""
        for (part, channel), curves in groupby(self.curves, lambda curve: curve.points[0][:2]):
            counted = "iterations" if part == "mu" else "looks"
            yield f"{TITLES[part]}, {TITLES[channel]}", counted, list(curves)

    def rows(self) -> list[dict[str, Any]]:
        """One for each point of each curve."""
        facts = {"trials": self.trials, "seed": self.seed, "snr_db": self.snr_db}
        return [
            point._asdict()
            | {"mean_loss_db": float(loss), "standard_error_db": float(error)}
            | facts
            for curve in self.curves
            for point, loss, error in zip(curve.points, curve.loss_db, curve.error_db, strict=True)
        ]

    def figure(self) -> "Figure":
        from matplotlib.figure import Figure
        from matplotlib.ticker import LogLocator

        panels = sorted(self.panels(), key=lambda panel: panel[1] == "iterations")
        rows, columns = math.ceil(len(panels) / 2), min(len(panels), 2)
        width, height = style.SIZE_INCHES
        figure = Figure((width * columns, height * rows), layout="constrained")
        for index, (title, counted, curves) in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, index)
            axes.set_prop_cycle(color=style.COLOURS)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.3)
            axes.axhline(TARGET_DB, color=style.GREY, linewidth=0.8, linestyle="--")
            for number, curve in enumerate(curves):
                marker = style.MARKERS[number % len(style.MARKERS)]
                axes.errorbar(
                    curve.x, curve.loss_db, curve.error_db, marker=marker, ms=4, label=curve.label
                )
            axes.set(xlabel=counted.capitalize(), ylabel="Mean loss (dB)", yscale="log")
            axes.set_xscale("log" if counted == "iterations" else "linear")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
            axes.set_ylim(min(axes.get_ylim()[0], 0.1), max(axes.get_ylim()[1], 2))
            axes.set_title(title, loc="left", fontsize=10)
            axes.legend(fontsize=8, ncols=1 + len(curves) // 5, edgecolor="none")
        return figure


@shows_progress("Simulating")
def run_study(
    out: str | os.PathLike[str] | None = None,
    *,
    trials: int = 100,
    seed: int = 0,
    parts: Sequence[str] = tuple(PARTS),
    methods: Sequence[str] = COMPARED,
    looks: Sequence[int] = (20, 40, 60, 80, 100),
    snr_db: float = 10.0,
    scheduler: str | None = None,
    on_trial: Callable[[], object] | None = None,
) -> Study:
    """Simulate on all cores. The same seed gives the same numbers, however the work is spread.

    Args:
        out: where to put a new CSV file and its figure; see `output_files`.
        parts: any of "methods", "mu", "search" and "steady".
        methods, looks: the estimators and the numbers of looks of the "methods" part.
        snr_db: at one element, on the fading channels.
        scheduler: the address of a Dask scheduler.
        on_trial: called as each trial ends.
    """
    _require_within("trials", [trials], 1, MAX_TRIALS)
    _require_within("seed", [seed], 0, 2**63)
    _require_within("looks", looks, 1, MAX_LOOKS)
    _require_within("the SNR in dB", [snr_db], -50, 100)
    design = Design(
        seed,
        _chosen("part", parts, PARTS),
        _chosen("method", methods, METHODS),
        tuple(sorted(set(looks))),
        snr_db,
    )
    if out is None:
        return _simulate(design, trials, scheduler, on_trial)
    table, picture = output_files(out)
    with locked(picture), drafted(picture) as draft:
        if os.path.lexists(table):
            raise FileExistsError(f"{table} exists and was left as it is; choose another name")
        study = _simulate(design, trials, scheduler, on_trial)
        write_csv(table, study.rows())
        draft.write_bytes(style.render(study.figure(), picture.suffix[1:].lower(), dpi=150))
    return study


def output_files(out: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The CSV file and the figure. `out` names either of them, or else a folder for both."""
    out = expanded(out)
    if out.suffix[1:].lower() in style.FORMATS:
        return out.with_suffix(".csv"), out
    table = out if out.suffix.lower() == ".csv" else out / "study.csv"
    return table, table.with_suffix(".png")


def _simulate(
    design: Design, trials: int, scheduler: str | None, on_trial: Callable[[], object] | None
) -> Study:
    outcomes = []
    for losses in parallel_map(design.trial, range(trials), scheduler):
        outcomes.append(np.fromiter(losses.values(), float))
        if on_trial:
            on_trial()
    mean = np.mean(outcomes, axis=0)
    error = np.std(outcomes, axis=0, ddof=1) / np.sqrt(trials) if trials > 1 else mean * np.nan
    curves, every = [], map(CurvePoint._make, losses)  # Dask hands them back as plain tuples
    for _, group in groupby(enumerate(every), lambda entry: (entry[1][:3], entry[1].mu)):
        columns, points = zip(*group, strict=True)
        curves.append(Curve(points, mean[list(columns)], error[list(columns)]))
    return Study(tuple(curves), trials, design.seed, design.snr_db)


def _chosen(kind: str, names: Iterable[str], known: Collection[str]) -> tuple[str, ...]:
    chosen = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
    for name in chosen or [""]:
        if name not in known:
            raise ValueError(f"{name!r} is not a known {kind}; choose from {', '.join(known)}")
    return chosen


def _require_within(name: str, values: Sequence[float], low: int, high: int) -> None:
    if not (len(values) and all(low <= value <= high for value in values)):
        given = ", ".join(map(str, values)) or "none"
        raise ValueError(f"{name} must lie between {low} and {high:,}, not {given}")
