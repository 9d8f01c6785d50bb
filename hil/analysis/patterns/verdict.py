"""A pattern's figures at each frequency, and the limits that they break."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....data import Pattern, read_pattern
from ....data.pattern.layout import PatternAxes
from ...bench.pattern_limits import Limits, PatternLimits
from ...wording import counted, direction, gigahertz
from .beams import SLACK_DB, BeamFigures, beam_figures
from .cuts import BeamCut, Levels, beam_cuts, grid_of
from .signal import Signal

# Each limit's key: its figure's name, its unit, and whether it is the least (-1) or the most (1).
LIMITS = {
    "peak_level_db": ("peak level", " dB", -1),
    "pointing_error_deg": ("pointing error", "°", 1),
    "width_deg": ("width", "°", 0),
    "side_lobe_db": ("side lobe", " dB", 1),
    "scan_loss_db": ("scan loss", " dB", 1),
    "squint_deg": ("squint", "°", 1),
    "gain_dbi": ("gain", " dBi", -1),
    "eirp_dbm": ("EIRP", " dBm", -1),
    "directivity_dbi": ("directivity", " dBi", -1),
    "cross_polar_db": ("cross-polar level", " dB", 1),
    "mask_db": ("margin to the mask", " dB", -1),
}
# Frequencies that no limit names are tried until their cuts number so many, which takes about 1 s.
TRIED_CUTS, CUTS_IN_A_GRID = 640, 16
FREQUENCIES_AT_ONCE = 16  # that are read, so that memory stays flat


class Broken(NamedTuple):
    """A limit that is not met. As text, it is a sentence."""

    beam: int | None
    """The beam's place in the file; None if the whole pattern is at fault."""
    name: str
    """The beam's name."""
    limit: str
    """The limit's key, "main_lobe" if that was not found, or "signal" if that did not hold."""
    text: str
    """What is wrong, at the frequency where it is worst."""
    excess: float = math.inf
    """How far the figure is past the limit; infinite if it was not measured."""
    axis: str | None = None
    """The cut that shows it, if both angles were swept."""
    frequencies_hz: tuple[float, ...] = ()
    """Where it is broken, with the worst first; empty if only the usual frequency is judged."""

    def __str__(self) -> str:
        if self.beam is None:
            return self.text
        where, band = [f"Beam {self.name}"], sorted(self.frequencies_hz)
        where += [f"in {self.axis}"] if self.axis else []
        if len(band) > 3:
            where += [f"at {len(band):,} frequencies, worst at {gigahertz(self.frequencies_hz[0])}"]
        elif band:
            where += [f"at {' and '.join(map(gigahertz, band))}"]
        return f"{', '.join(where)}: {self.text}."


class Figures(NamedTuple):
    """All the beams' figures at one frequency."""

    cuts: list[tuple[BeamCut, ...]]  # by axis
    beams: tuple[BeamFigures, ...]
    broken: list[Broken]


class Verdict(NamedTuple):
    """The limits against a finished pattern."""

    broken: tuple[Broken, ...] = ()
    judged_hz: tuple[float, ...] = ()  # at which any limit holds; empty if there is no verdict
    would_break: tuple[Broken, ...] = ()  # at other frequencies, if the limits name none
    tried: int = 0  # of those other frequencies

    def in_words(self, axes: PatternAxes) -> str:
        """PASS or FAIL, and at which frequencies."""
        failed, band = {each.beam for each in self.broken}, axes.shape[2]
        text = f"FAIL: {len(failed):,} of {counted(axes.beams, 'beam')}"
        text = "FAIL: the signal did not hold" if None in failed else text
        text = text if failed else "PASS: every beam meets them"
        if band == 1:
            return text
        if len(self.judged_hz) > 1:
            return f"{text}, judged at {len(self.judged_hz):,} of {band:,} frequencies"
        text += f", judged only at {gigahertz(self.judged_hz[0])}"
        others = counted(len({each.beam for each in self.would_break}), "beam")
        tried = "the others" if self.tried == band - 1 else f"{self.tried:,} of the others"
        return f"{text}; {others} would fail at {tried}" if self.tried else text


def figures_at(pattern: Pattern, at: int, limits: Sequence[Limits], squint: bool = True) -> Figures:
    """At one of the frequencies that were read, with one set of limits for each beam."""
    by_axis, grid = beam_cuts(pattern, at, squint), grid_of(pattern.axes.angles_deg)
    band = (float(pattern.frequencies_hz[at]),) * (pattern.axes.shape[2] > 1)
    beams, broken = [], []
    for own, *cuts in zip(limits, *by_axis, strict=True):
        figures, hidden = beam_figures(pattern, at, grid, cuts, own)
        beams.append(figures)
        broken += [each._replace(frequencies_hz=band) for each in _of(figures, cuts, hidden, own)]
    return Figures(by_axis, tuple(beams), broken)


def verdict_on(
    pattern: Pattern, signal: Signal, limits: PatternLimits, own: int, figures: Figures
) -> Verdict:
    """Of a file at all its frequencies. By default, limits hold at `own`, that of the `figures`."""
    axes, band = pattern.axes, pattern.axes.frequencies_hz
    names = axes.names[: axes.beams]
    holding = limits.judged(names, band, band[own])
    stated = [bool(table.stated) for table in (limits, *limits.overrides)]
    judged = np.flatnonzero(holding[stated].any(axis=0)).tolist()
    cost = axes.beams * (CUTS_IN_A_GRID if grid_of(axes.angles_deg) else 1)
    others = axes.spread(max(TRIED_CUTS // cost, 2)) if judged == [own] else []
    tried = [at for at in others if at != own and not limits.frequencies_hz]
    broken: dict[bool, list[Broken]] = {True: list(figures.broken), False: []}
    left = [at for at in judged + tried if at != own]
    for first in range(0, len(left), FREQUENCIES_AT_ONCE):
        some = left[first : first + FREQUENCIES_AT_ONCE]
        read = sorted({0, *some, len(band) - 1})  # the ends give the squint
        part = signal.steadied(read_pattern(pattern.path, read))
        for at in some:
            counts = at not in tried
            each = [limits.of_beam(name, holding[:, at if counts else own]) for name in names]
            squint = counts and "squint_deg" in limits.keys
            found = figures_at(part, read.index(at), each, squint).broken
            broken[counts] += [one for one in found if squint or one.limit != "squint_deg"]
    lost = [Broken(None, "", "signal", signal.failure)] if signal.failure else []
    if judged == [own]:
        broken[True] = [each._replace(frequencies_hz=()) for each in broken[True]]
    failed = (*lost, *_worst(broken[True]))
    return Verdict(failed, tuple(band[judged].tolist()), _worst(broken[False]), len(tried))


def _worst(broken: Iterable[Broken]) -> tuple[Broken, ...]:
    """Each limit of each beam once, in the order of the beams."""
    alike = defaultdict(list)
    for each in sorted(broken, key=lambda each: (each.beam, -each.excess)):
        alike[each.beam, each.limit, each.axis].append(each)
    return tuple(
        same[0]._replace(frequencies_hz=sum((each.frequencies_hz for each in same), ()))
        for same in alike.values()
    )


def _of(
    figures: BeamFigures, cuts: Sequence[BeamCut], hidden: Levels, limits: Limits
) -> Iterator[Broken]:
    """What one beam breaks. A figure that was not measured breaks its limit."""
    who, own = (figures.beam, figures.name), [cut for cut in cuts if not cut.beside_peak]
    if limits.stated and not own:
        yield Broken(*who, "main_lobe", "the cut does not pass through its main lobe")
        return
    for key, limit in limits.stated.items():
        found = [
            Broken(*who, key, *fault, cut.axis if cuts[1:] else None)
            for cut in own
            if hasattr(cut, key) and (fault := _fault(key, getattr(cut, key), limit))
        ]
        if key == "side_lobe_db":
            found = _side_lobes(figures, hidden, limit, found)
        elif not hasattr(own[0], key):
            value = figures.mask_margin_db if key == "mask_db" else getattr(figures, key)
            fault = _fault(key, value, 0 if key == "mask_db" else limit)
            found = [Broken(*who, key, *fault)] if fault else []
        yield from found


def _side_lobes(
    figures: BeamFigures, hidden: Levels, limit: float, in_cuts: list[Broken]
) -> list[Broken]:
    """Beside what the cuts break, a higher lobe off them, or a gap that could hide one."""
    who, key = (figures.beam, figures.name), "side_lobe_db"
    measured = [each for each in in_cuts if math.isfinite(each.excess)]
    known = max((each.excess + SLACK_DB for each in measured), default=0)
    if figures.side_lobe_deg and (fault := _fault(key, figures.side_lobe_db, limit)):
        text = f"{fault[0]}, at {direction(*figures.side_lobe_deg)}"
        return in_cuts + [Broken(*who, key, text, fault[1])] * (fault[1] > known)
    gap = hidden.highest()
    if gap and not measured and (gap[0] > limit + SLACK_DB or figures.side_lobe_db is None):
        text = f"its side lobe was not measured, as the gap at {direction(*gap[1])} could hide one"
        return [Broken(*who, key, text)]
    return in_cuts


def _fault(
    key: str, value: float | None, limit: float | Sequence[float]
) -> tuple[str, float] | None:
    """In words, and by how much."""
    name, unit, way = LIMITS[key]
    if value is None:
        return f"its {name} was not measured", math.inf
    value = abs(value) if unit == "°" else value
    if isinstance(limit, Sequence):
        way, limit = (-1, limit[0]) if value < limit[0] else (1, limit[1])
    text = f"its {name} of {value:.2f}{unit} is {'over' if way > 0 else 'under'} {limit:g}{unit}"
    return (text, excess) if (excess := way * (value - limit)) > 0 else None
