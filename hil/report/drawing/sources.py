"""What a figure says when it is given the wrong thing, or too little to draw."""

from types import UnionType

# For each class of result, by its name: what it is the result of, and a figure that draws it.
_DRAWN_BY = {
    "Result": ("the result of a run", "power_map"),
    "Log": ("the log of a run", "power_map"),
    "PatternResult": ("a measured pattern", "measured_cuts"),
    "SteeredBeam": ("a steered beam", "predicted_cuts"),
    "Calibration": ("a calibration", "element_errors"),
}


class NothingToDrawError(ValueError):
    """The source lacks what a figure shows."""


def require_source(source: object, kinds: type | UnionType, wanted: str) -> None:
    """Refuse a source that is none of these `kinds`, which `wanted` puts into words."""
    if isinstance(source, kinds):
        return
    if (name := type(source).__name__) not in _DRAWN_BY:
        raise TypeError(f"this figure needs {wanted}, but it was given a value of type {name}")
    what, figure = _DRAWN_BY[name]
    raise TypeError(
        f"this figure needs {wanted}, but it was given {what}; draw that with a figure such as "
        f"report.{figure}"
    )
