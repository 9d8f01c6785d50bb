"""What a page holds, and its HTML."""

import logging
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from ...view import Table, View
from ..drawing.browser import as_json
from ..drawing.plot import Plot, draw
from ..drawing.sources import NothingToDrawError
from ..drawing.style import render
from ..explorer import Explorer

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

SCREEN_DPI = 160  # of the few parts of a figure that are bitmaps
FEW_ROWS = 12  # a longer table would push the figures out of sight


@dataclass(frozen=True)
class Chart:
    """A figure of a page, which is drawn only when it is needed."""

    name: str  # of its file
    heading: str
    caption: str
    make: Callable[[], "Figure | Plot"]

    @cached_property
    def _made(self) -> "Figure | Plot | None":
        try:
            return self.make()
        except NothingToDrawError as reason:
            logging.getLogger(__name__).debug("no %s: %s", self.name, reason)
            return None

    def figure(self) -> "Figure | None":
        """None if there is nothing to show."""
        return draw(self._made) if isinstance(self._made, Plot) else self._made

    @property
    def json(self) -> str:
        """For a page with scripts, if it is a `Plot`."""
        return as_json(self._made) if isinstance(self._made, Plot) else ""


@dataclass(frozen=True)
class Page:
    """A view, and what only a page has room for."""

    title: str
    about: str
    view: View
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    folded: Sequence[Table] = ()
    texts: Sequence[tuple[str, str]] = ()
    explorer: Explorer | None = None  # only a page with one has scripts

    @property
    def scripts(self) -> dict[str, str]:
        """By their hashes, which let the browser run these and no others."""
        texts = (plotly_script(), script("layout/explorer.js")) if self.explorer else ()
        return {b64encode(sha256(text.encode()).digest()).decode(): text for text in texts}

    @property
    def first_tables(self) -> list[Table]:
        """Those of the view that stand above the figures."""
        return [t for t in self.view.tables if len(t.rows) <= FEW_ROWS and not t.is_detail]

    @property
    def later_tables(self) -> list[Table]:
        """Its others."""
        return [table for table in self.view.tables if table not in self.first_tables]


def embedded(figure: "Figure") -> str:
    """The figure as an address that holds it."""
    return "data:image/svg+xml;base64," + b64encode(render(figure, "svg", SCREEN_DPI)).decode()


def plotly_script() -> str:
    """plotly.js, as its makers' Python package ships it."""
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def script(name: str) -> str:
    """One of our own scripts, after the part that they all share."""
    folder = files("beambench.hil.report")
    return "".join(folder.joinpath(each).read_text("utf-8") for each in ("layout/page.js", name))


def html(part: str, *arguments: Any) -> str:
    """One of the macros in page.html, filled in. Every value is escaped."""
    return str(getattr(_templates().get_template("page.html").module, part)(*arguments))


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader(__package__, "")
    return Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
