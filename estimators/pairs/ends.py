"""The ends of a link, and what an estimate says of them.

Both ends have one convention. With H the (N, M) channel, beams u and v read |uᴴ H v̄|², and a path
adds a·bᵀ to H, where a and b are the two arrays' responses to it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..array.model import ArrayModel
from ..geometry import Complex, FieldOfView, Real
from ..inputs import finite_array
from ..result import Estimate

Beam = Complex | int
"""(N,) weights, or at a numbered end a row of `End.beams`."""


@dataclass(frozen=True, eq=False)
class End:
    """One array of a link. With `beams`, it can make only those."""

    array: ArrayModel
    beams: Complex | None = None  # (K, N)
    aims_deg: Real | None = None  # (K, 2) azimuth and elevation
    weights_known: bool = True  # if not, `beams` are pencil beams on a geometry that is a guess
    field_of_view: FieldOfView | None = None

    def weights(self, beams: ArrayLike) -> Complex:
        """The (L, N) weights of L beams, which are checked here."""
        if self.beams is None:
            return finite_array("weights", beams, complex, "L", len(self.array.places))
        rows = finite_array("beams", beams, int, "L")
        if len(unknown := rows[(rows < 0) | (rows >= len(self.beams))]):
            raise ValueError(f"There is no row {unknown[0]} among {len(self.beams)} beams")
        return np.asarray(self.beams[rows])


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
