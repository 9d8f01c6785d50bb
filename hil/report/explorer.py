"""The part of a report in which one chooses beams, a frequency and a polarisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..analysis.curves import CurveSet, in_words
from ..bench.pattern_limits import Override
from ..wording import gigahertz, listed
from .drawing.browser import Json, packed
from .drawing.style import COLOURS, PALE

# In one report, which they make 16 MB larger. Of more, evenly spread frequencies are kept.
MOST_LEVELS = 6_000_000
MISSING = -32768  # among levels in hundredths, as explorer.js has it too


class Choice(NamedTuple):
    """What the figures show, and what the explorer starts with."""

    beams: Sequence[str | int] = ()  # all, or as many as can be told apart
    frequency_hz: float | None = None
    polarisation: str | None = None

    def beams_of(self, curves: CurveSet) -> list[int]:
        """The places of the chosen beams, which go by their numbers or names as in the limits."""
        if not curves.has_angles and (self.beams or self.polarisation):
            raise ValueError("only patterns have beams and polarisations to choose from")
        places = []
        for name in map(str, self.beams):
            names = [name] if name in curves.beams else name.split(",")
            for each in map(str.strip, names):
                wanted = Override(beams=(each,))
                found = [place for place, own in enumerate(curves.beams) if wanted.covers(own)]
                if not found:
                    raise ValueError(
                        f"there is no beam {each}; choose from {listed(curves.beams, 20)}"
                    )
                places += found
        return sorted(set(places))

    def kind_of(self, curves: CurveSet) -> str:
        """The chosen polarisation, or else the first kind of value that there is."""
        if self.polarisation not in (None, *curves.kinds):
            known = ", ".join(curves.kinds)
            raise ValueError(f"there is no polarisation {self.polarisation}; choose from {known}")
        return self.polarisation or next(iter(curves.kinds))


class Layer(NamedTuple):
    """One file's curves. Each may have angles, beams and frequencies of its own."""

    name: str
    curves: CurveSet
    colour: str | None = None  # without one, each beam has its own


@dataclass(frozen=True, eq=False)
class Explorer:
    """What explorer.js draws from. The first layer says what there is to choose."""

    layers: Sequence[Layer]
    beams: Sequence[int]  # chosen at first, like the next two
    frequency_hz: float
    kind: str
    limits: Sequence[Json] = ()  # each has a `name`, `beam`, `hertz` and relative `levels`

    def facts(self) -> Json:
        """Plain values for the page's controls and its script."""
        first = self.layers[0].curves
        size = sum(len(c.places) * len(c.beams) * min(len(c.kinds), 2) for _, c, _ in self.layers)
        stride, own = math.ceil(size / MOST_LEVELS), first.nearest(self.frequency_hz) or 0
        beams = [name for n, name in enumerate(first.beams) if n % stride == 0 or n in self.beams]
        at = first.spread(MOST_LEVELS // size, own)
        hertz, held = first.frequencies_hz[at].tolist(), ("elevation", "azimuth")
        cuts = {
            f"{axis}": f"{held[1 - axis]}, through each beam's peak"
            for axis in sorted({line.axis for line in first.lines})
        } | {f"{a} {deg}": f"{held[1 - a]}, at {held[a]} {deg:g}°" for a, deg, _ in first.lines}
        return {
            "layers": [_layer(layer, set(beams), hertz) for layer in self.layers],
            "beams": beams,
            "hertz": np.nan_to_num(hertz).tolist(),
            "frequencies": [gigahertz(each) if each > 0 else "" for each in hertz],
            "kinds": [(kind, in_words(kind), label) for kind, label in first.kinds.items()],
            "cuts": list(cuts.items())[: None if first.lines[1:] else 1],
            "along": [first.along(0), first.along(1)],
            "isPattern": first.has_angles,
            "isThinned": stride > 1 or len(at) < len(first.frequencies_hz),
            "limits": list(self.limits),
            "colours": COLOURS,
            "start": {
                "beams": [first.beams[place] for place in self.beams],
                "frequency": at.index(own),
                "kind": self.kind,
            },
        }


def _layer(layer: Layer, names: set[str], hertz: Sequence[float]) -> dict[str, Any]:
    """Its levels by frequency, beam and place. The script adds up a total for itself."""
    curves, levels = layer.curves, {}
    at = list(map(curves.nearest, hertz))
    beams = [place for place, name in enumerate(curves.beams) if name in names]
    for kind in curves.kinds.keys() - {"total"}:
        values = curves.read(kind, [each or 0 for each in at])[:, beams].T
        values[[each is None for each in at]] = np.nan
        hundredths = np.nan_to_num(100 * values, nan=MISSING).round()
        levels[kind] = packed(hundredths.clip(MISSING, -MISSING - 1), "i2")
    return {
        "name": layer.name,
        "colour": layer.colour,
        "isPlain": layer.colour == PALE,
        "beams": [curves.beams[place] for place in beams],
        "places": curves.places.T.round(3).tolist(),
        "lines": [(axis, held_deg, rows.tolist()) for axis, held_deg, rows in curves.lines],
        "levels": levels,
    }
