"""An array as it was measured, in place of ideal elements."""

from dataclasses import dataclass

import numpy as np

from .geometry import Complex, Real


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """An array's complex response, (G, N), measured at G directions."""

    azimuth_deg: Real
    elevation_deg: Real
    response: Complex

    def __post_init__(self) -> None:
        for name, kind in (("azimuth_deg", float), ("elevation_deg", float), ("response", complex)):
            object.__setattr__(self, name, np.asarray(getattr(self, name), kind))
            if not np.isfinite(getattr(self, name)).all():
                raise ValueError(f"A measured response's {name} must be finite: drop the gaps")
        rows = self.response.shape[:1]
        if (
            self.response.ndim != 2
            or not self.azimuth_deg.shape == self.elevation_deg.shape == rows
        ):
            raise ValueError(
                "A measured response needs G azimuths, G elevations and a (G, N) response, not "
                f"{self.azimuth_deg.shape}, {self.elevation_deg.shape} and {self.response.shape}"
            )
