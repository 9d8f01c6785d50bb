"""Results of many scenes on the terminal: one row for each, and every kind of warning once."""

from collections.abc import Sequence

from ..analysis.many_logs import warnings_by_kind
from ..analysis.result import Result
from ..analysis.wording import number
from .console import say, warn

_FIELDS = ("codebook_dbm", "azimuth_deg", "elevation_deg")


def show_scenes(results: Sequence[Result]) -> None:
    """The scenes of one log. The rows are padded here, as Rich takes seconds for thousands."""
    unit = next((result.unit for result in results if result.estimate), Result.unit)
    rows = [["scene", "best beam", unit, "az °", "el °", "method", "looks"]] + [
        [str(result.scene), "-" if result.codebook_beam is None else str(result.codebook_beam)]
        + [number(getattr(result, field), ".2f") for field in _FIELDS]
        + [result.method or "-", str(result.looks)]
        for result in results
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    say(
        f"{results[0].log}: the codebook's best beam, its power, and the source's direction", "bold"
    )
    say("\n".join(lines))
    show_scene_warnings(results)


def show_scene_warnings(results: Sequence[Result], error: bool = False) -> None:
    """`error` sends them to standard error."""
    for warning in warnings_by_kind(results):
        warn(f"Warning: {warning}", error)
