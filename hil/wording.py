"""Numbers, directions and keys in a person's words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..estimators.geometry import Real

_UNITS = {"hz": "GHz", "deg": "°", "dbm": "dBm", "db": "dB", "s": "s", "wavelengths": "wavelengths"}


def number(value: float | None, form: str = ".1f") -> str:
    """A dash stands for what is unknown."""
    return "-" if value is None or value != value else format(value, form)


def direction(azimuth_deg: float | None, elevation_deg: float | None) -> str:
    """Both angles, or that they are unknown."""
    if azimuth_deg is None or math.isnan(azimuth_deg):
        return "direction unknown"
    return f"azimuth {number(azimuth_deg, '+z.1f')}°, elevation {number(elevation_deg, '+z.1f')}°"


def duration(seconds: float) -> str:
    """In seconds, minutes or hours, whichever reads best."""
    unit, size = ("h", 3600) if seconds >= 5400 else ("min", 60) if seconds >= 90 else ("s", 1)
    return f"{seconds / size:.1f} {unit}"


def gigahertz(frequency_hz: float) -> str:
    """A frequency as messages give it."""
    return f"{frequency_hz / 1e9:.9g} GHz"


def counted(count: int, one: str, many: str = "") -> str:
    """As in "1 beam" or "1,024 beams"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def listed(names: Sequence[str], most: int) -> str:
    """As in "3, 4" or "3, 4 and 7 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def named_beams(names: Sequence[str]) -> str:
    """As in "beam 3" or "beams 3, 4"; empty if there is none."""
    return f"beam{'s' if names[1:] else ''} {listed(names, 8)}" if names else ""


def extent(directions_deg: Real) -> str:
    """Of (K, 2) directions, as in "azimuth -60° to 60°, elevation 0°"."""
    ends = zip(
        ("azimuth", "elevation"),
        directions_deg.min(axis=0),
        directions_deg.max(axis=0),
        strict=True,
    )
    return ", ".join(
        f"{name} {low:.4g}°{f' to {high:.4g}°' if high > low else ''}" for name, low, high in ends
    )


def clipped(text: object, limit: int) -> str:
    """A user's text on one line, cut to fit. Long names often differ only at their ends."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    tail = limit // 3
    return shown if len(shown) <= limit else f"{shown[: limit - tail - 1]}…{shown[-tail:]}"


def label_lines(labels: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A result's line for the user's labels, if there are any."""
    text = ", ".join(clipped(f"{name} = {value}", 100) for name, value in labels.items())
    return [("Labels", text)] if labels else []


def shown_key(key: str) -> str:
    """`labels.table_deg` as `Table (°)`."""
    name = key.removeprefix("labels.")
    stem, _, suffix = name.rpartition("_")
    name = f"{stem} ({_UNITS[suffix]})" if stem and suffix in _UNITS else name
    return name if "." in name else name[:1].upper() + name[1:].replace("_", " ")


def shown_value(key: str, value: Any) -> Any:
    """In the unit that `shown_key` names."""
    if value is None:
        return "default"
    if key.endswith("_hz") and type(value) in (int, float):
        value = round(value / 1e9, 12)
    return int(value) if isinstance(value, float) and value.is_integer() else value
