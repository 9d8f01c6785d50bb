"""Figures of how far the estimate can be trusted."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ....data.units import to_dbm
from ....estimators import METHODS, loss_db
from ....estimators.result import leading_modes
from ...analysis.fitting import fit
from ..drawing.sources import NothingToDrawError
from ..drawing.style import BLUE, GREY, MARKERS, add_legend, new_figure
from .run import EARLY_LOOKS, Run, RunSource, picked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each with the most elements for which a dozen fits are quick enough.
COMPARED = {"strongest": 1024, "exact_ml": 64, "approx_ml": 64, "angular_ml": 256, "bayes": 64}
_LOSS_TICKS = (0, 0.1, 0.3, 1, 3, 10, 30)


def progress(log: RunSource) -> "Figure":
    """How far each method's beam after so many looks falls short of the final one."""
    run = Run.of(log)
    final, looks = run.estimate.target_covariance, picked(run.log.looks, slice(EARLY_LOOKS))
    methods = [method for method, limit in COMPARED.items() if len(final) <= limit]
    if run.count > EARLY_LOOKS:  # bayes is meant for few looks, and is slow on many
        methods = [method for method in methods if method != "bayes"]
    unfit = run.log.is_tracking or run.log.header.transmit
    if len(looks) < 6 or len(final) == 1 or unfit or not (methods and final.any()):
        raise NothingToDrawError(f"{run.log.path} has no sweep whose progress could be drawn")
    short = len(looks) <= 120
    spaced = np.linspace if short else np.geomspace
    counts = np.unique(spaced(4, len(looks), 9).round()).astype(int)
    figure, (axes,) = new_figure()
    for method, marker in zip(methods, MARKERS, strict=False):
        losses = np.full(len(counts), np.nan)
        for step, count in enumerate(counts):
            with suppress(ValueError):  # no good reading yet
                found = fit(run.log, picked(looks, slice(count)), method)
                losses[step] = loss_db(final, found.beam)
        shown = np.clip(losses, 0, _LOSS_TICKS[-1])
        axes.plot(counts, shown, marker=marker, ms=4, linewidth=1.2, clip_on=False, label=method)
    if run.log.header.kind == "adaptive":  # the beams that the search held at the time
        stored = run.log.estimates[run.log.estimates.looks <= len(looks)]
        shown = np.clip([loss_db(final, beam) for beam in stored.beam], 0, _LOSS_TICKS[-1])
        axes.plot(stored.looks, shown, c="black", linewidth=1.8, clip_on=False, label="the search")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    axes.set_yticks(_LOSS_TICKS, map(str, _LOSS_TICKS))
    axes.set(xlabel="Looks", ylabel="Loss against the final estimate (dB)", ylim=(0, 30))
    if short:
        axes.locator_params(axis="x", integer=True)
    else:
        axes.set_xscale("log")
        ticks = [tick for tick in (5, 10, 20, 50, 100, 200, 500) if tick <= len(looks)]
        axes.set_xticks(ticks, map(str, ticks))
    add_legend(axes)
    return figure


def halves_loss_db(run: Run) -> float | None:
    """The worse loss, against the final estimate, of the beams from two halves of the looks."""
    found, looks = run.estimate, run.log.looks
    if run.log.is_tracking or found.method == "strongest" or not found.covariance.any():
        return None
    method = found.method if found.method in METHODS else None  # else it is the run's own
    halves = np.array_split(np.random.default_rng(0).permutation(len(looks)), 2)
    try:
        beams = [fit(run.log, picked(looks, np.sort(half)), method).beam for half in halves]
    except ValueError:  # one half has no good reading
        return None
    return max(0.0, *(loss_db(found.target_covariance, beam) for beam in beams))


def prediction(log: RunSource) -> "Figure":
    """Each look's measured power against what the estimate predicts for it."""
    run = Run.of(log)
    found, looks = run.estimate, run.log.looks
    if run.log.header.transmit:
        raise NothingToDrawError(f"{run.log.path} has an estimate for each end, and none of a look")
    predicted = found.signal(looks.weights) + found.noise
    dbm = to_dbm([predicted, looks.power])
    dbm = dbm[:, np.isfinite(dbm).all(axis=0)]
    if not dbm.size:
        raise NothingToDrawError(f"{run.log.path} has no positive reading to compare")
    limits = (max(dbm.min(), dbm[1].min() - 10) - 2, dbm.max() + 2)
    many = dbm.shape[1] > 500
    figure, (axes,) = new_figure()
    axes.plot(limits, limits, color=GREY, linewidth=0.8, linestyle="--", label="Equal")
    label = f"Looks, {np.sqrt(np.mean((dbm[1] - dbm[0]) ** 2)):.2f} dB rms apart"
    area, alpha = (4, 0.4) if many else (20, 0.8)
    axes.scatter(
        dbm[0], dbm[1], area, BLUE, alpha=alpha, linewidths=0, rasterized=many, label=label
    )
    across, up = (f"{how} power ({run.result.unit})" for how in ("Predicted", "Measured"))
    axes.set(xlabel=across, ylabel=up, xlim=limits, ylim=limits)
    add_legend(axes)
    return figure


def eigenvalues(log: RunSource) -> "Figure":
    """The power in each of the channel's strongest modes, beside the noise floor."""
    run = Run.of(log)
    found = run.estimate
    values = leading_modes(found.covariance, 32)[0]
    if values[0] <= 0:
        raise NothingToDrawError("the estimate holds no signal")
    dbm, noise_dbm = to_dbm(values), float(to_dbm(found.noise))
    numbers = np.arange(1, len(dbm) + 1)
    floor = np.clip(np.nan_to_num(noise_dbm, nan=-np.inf) - 10, dbm[0] - 60, dbm[0] - 30)
    seen = dbm > floor
    figure, (axes,) = new_figure()
    label = f"The first holds {values[0] / found.covariance.trace().real:.1%} of the power"
    axes.bar(numbers[seen], dbm[seen] - floor, 0.6, floor, label=label)
    if not seen.all():
        axes.plot(numbers[~seen], np.full((~seen).sum(), floor), "v", ms=4, clip_on=False)
    if noise_dbm > floor:
        axes.axhline(noise_dbm, color=GREY, linestyle="--", linewidth=1, label="Noise floor")
    axes.set(xlabel="Eigenvalue number", ylabel=run.power_label, xlim=(0.3, len(dbm) + 0.7))
    axes.set_xticks(numbers if len(dbm) <= 16 else [1, *numbers[3::4]])
    axes.set_ylim(bottom=floor)
    axes.grid(visible=False, axis="x")
    add_legend(axes)
    return figure
