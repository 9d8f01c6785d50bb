"""The ends of a link, and what an estimate says of them.

Both ends have one convention. With H the (N, M) channel, beams u and v read |uᴴ H v̄|², and a path
adds a·bᵀ to H, where a and b are the two arrays' responses to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..array.model import ArrayModel
from ..array.states import Mask
from ..geometry import Complex, FieldOfView, Real
from ..inputs import finite_array
from ..result import Estimate

Beam = Complex | int
"""(N,) weights, or at a numbered end a row of `End.beams`."""
Beams = ArrayLike | Sequence[Beam]


@dataclass(frozen=True, eq=False)
class End:
    """One array of a link. With `beams`, it can make only those."""

    array: ArrayModel
    beams: Complex | None = None  # (K, N)
    aims_deg: Real | None = None  # (K, 2) azimuth and elevation
    weights_known: bool = True  # if not, `beams` are pencil beams on a geometry that is a guess
    field_of_view: FieldOfView | None = None

    def weights(self, beams: Beams) -> Complex:
        """The (L, N) weights of L beams, which are checked here."""
        if self.beams is None:
            return finite_array("weights", np.asarray(beams), complex, "L", len(self.array.places))
        rows = finite_array("beams", np.asarray(beams), int, "L")
        if len(unknown := rows[(rows < 0) | (rows >= len(self.beams))]):
            raise ValueError(f"There is no row {unknown[0]} among {len(self.beams)} beams")
        return np.asarray(self.beams[rows])

    @cached_property
    def active(self) -> Mask:
        """(N,) false for each muted element."""
        return self.array.states.working(len(self.array.places))

    @cached_property
    def working(self) -> ArrayModel:
        """The array without its muted elements, which is what the models see."""
        return self.array.of_elements(self.active)

    def heard(self, beams: Beams) -> Complex:
        """The weights of the working elements, as the array really makes them."""
        return self.working.realised(np.ascontiguousarray(self.weights(beams)[:, self.active]))

    @cached_property
    def table(self) -> Complex:
        """Every numbered beam, as `heard` gives it."""
        return self.heard(np.arange(0 if self.beams is None else len(self.beams)))

    def widened(self, values: Complex) -> Complex:
        """(..., N) values, with zeros for the muted elements."""
        full = np.zeros((*values.shape[:-1], len(self.active)), complex)
        full[..., self.active] = values
        return full


@dataclass(frozen=True, eq=False)
class PairEstimate:
    """The best pair of beams, the receiving end first."""

    ends: tuple[Estimate, ...]  # each while the other holds its beam; the bound is the pair's
    rows: tuple[int | None, ...]  # at each numbered end, the row of its beam

    @property
    def beams(self) -> tuple[Beam, ...]:
        """As a search would ask for them."""
        both = zip(self.ends, self.rows, strict=True)
        return tuple(found.beam if row is None else row for found, row in both)
