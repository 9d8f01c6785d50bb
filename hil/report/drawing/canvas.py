"""Figures that need no matplotlib backend. Import this late: loading matplotlib takes a moment."""

import os
import sys
from contextlib import suppress
from io import BytesIO

# A program started from a notebook inherits a backend that its own environment may lack, and
# matplotlib then refuses to load. So it loads without, and is offered that backend afterwards.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", "")):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend

from matplotlib import figure


class Figure(figure.Figure):
    """A figure that a notebook shows by itself, whether or not pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png", dpi=110)
        return picture.getvalue()
