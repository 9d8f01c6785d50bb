"""What a page holds, and its HTML."""

import logging
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from ..drawing.style import NothingToDrawError, render

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

SCREEN_DPI = 160  # of the few parts of a figure that are bitmaps


@dataclass(frozen=True)
class Chart:
    """A figure of a page, which is drawn only when it is needed."""

    name: str  # of its file
    heading: str
    caption: str
    draw: Callable[[], "Figure"]

    def figure(self) -> "Figure | None":
        """None if there is nothing to show."""
        try:
            return self.draw()
        except NothingToDrawError as reason:
            logging.getLogger(__name__).debug("no %s: %s", self.name, reason)
            return None


@dataclass(frozen=True)
class Table:
    """A table of text. One without rows is left out of the page."""

    heading: str
    rows: Sequence[Sequence[str]]
    columns: Sequence[str] = ()  # without them, each row is a name and its value
    note: str = ""


@dataclass(frozen=True)
class Page:
    """The parts of a page, from the top."""

    title: str
    about: str
    answer: Sequence[tuple[str, str]]  # the first line is the headline
    warnings: Sequence[str] = ()
    notes: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    folded: Sequence[Table] = ()
    texts: Sequence[tuple[str, str]] = ()
    first_tables: Sequence[Table] = ()  # above the figures
    passed: bool | None = None  # a verdict, which colours the answer


def embedded(figure: "Figure") -> str:
    """The figure as an address that holds it."""
    return "data:image/svg+xml;base64," + b64encode(render(figure, "svg", SCREEN_DPI)).decode()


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
