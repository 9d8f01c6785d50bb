"""The flags that several commands share, and how their text is read."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ...estimators import FieldOfView
    from ..bench.file import Bench

BenchFile = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Rehearse on emulated instruments.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
WhichEnd = Annotated[
    str | None,
    typer.Option(
        metavar="receive|transmit",
        help="With a [transmit_array], the end to work on. The other keeps its beam.",
    ),
]
Serial = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="The unit's serial number. Short for --label serial=TEXT."),
]
Label = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=TEXT", help="A label to keep with the result. May be repeated."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Work on the cluster of this Dask scheduler. Needs beambench[dask]."
    ),
]
ViewLimits = Annotated[
    str | None,
    typer.Option(
        metavar="DEGREES",
        help="Where the source can be: 60 for azimuths within ±60°, or -20,60, or with limits of "
        "elevation too, -20,60,-10,10.",
        show_default=False,
    ),
]
Floor = Annotated[
    float | None,
    typer.Option(
        metavar="DBM", help="The noise floor, if known. Default: fitted.", show_default=False
    ),
]


def parse_labels(serial: str | None, texts: list[str] | None) -> dict[str, str]:
    """What --serial and --label say. Each value stays text, so that 007 keeps its zeros."""
    labels: dict[str, str] = {}
    for text in [*([] if serial is None else [f"serial={serial}"]), *(texts or ())]:
        name, value = text.split("=", 1) if "=" in text else ("label", text)
        if not ((name := name.strip()) and value):
            raise ValueError(f"a label needs a name and a value, as in lot=A7, not {text!r}")
        if labels.setdefault(name, value) != value:
            raise ValueError(f"the label {name!r} is given twice, as in {text!r}")
    return labels


def labelled_bench(
    path: Path, serial: str | None = None, texts: list[str] | None = None, end: str | None = None
) -> "Bench":
    """The bench file, with the command line's labels and end over its own."""
    from ..bench.file import Bench

    bench, labels = Bench.load(path), parse_labels(serial, texts)
    if end is not None:
        bench.one_end(end)  # refuses one that it lacks
        bench = bench.changed({"sequence.end": end})
    return bench.changed({"labels": bench.labels | labels}) if labels else bench


def split_lists(lists: list[str] | None) -> list[str]:
    """The words of an option that may be repeated, or given a list with commas."""
    return ",".join(lists or ()).replace(",", " ").split()


def parse_numbers(text: str) -> list[float]:
    """The numbers between commas or colons; empty unless every part is a number."""
    try:
        return [float(word) for word in re.split(r"[,:]", text.replace("−", "-").replace("°", ""))]
    except ValueError:
        return []


def parse_directions(flag: str, texts: list[str] | None) -> list[tuple[float, float]]:
    """Each AZ,EL of an option that may be repeated. An elevation that is left out is 0."""
    directions = []
    for text in texts or ():
        if len(numbers := parse_numbers(text)) not in (1, 2):
            raise ValueError(f"{flag} takes an azimuth and an elevation, as in -23,4, not {text!r}")
        directions.append((numbers[0], numbers[1] if numbers[1:] else 0.0))
    return directions


def parse_hertz(flag: str, text: str) -> float:
    """A frequency with its unit, or a number of hertz."""
    from ...data.exchange.cells import HERTZ, quantity

    found = quantity(text)
    if not found or found[1] not in ("", *HERTZ):
        raise ValueError(f"{flag} takes a frequency such as 28e9 or 28GHz, not {text!r}")
    return found[0] * HERTZ.get(found[1], 1)


def parse_carrier(text: str) -> float:
    """A --frequency to measure at."""
    from ...drivers.settings import LOWEST_CARRIER_HZ

    if 0 < (hertz := parse_hertz("--frequency", text)) < LOWEST_CARRIER_HZ:
        raise ValueError(
            f"--frequency {text} means {hertz:g} Hz, which is too low for a radio frequency; "
            f"give the unit, as in {hertz:g}{'GHz' if hertz < 400 else 'MHz'}"
        )
    return hertz


def parse_view(text: str | None) -> "FieldOfView | None":
    """What --field-of-view says."""
    from ...data.exchange.cells import quantity
    from ...estimators import FieldOfView

    if text is None:
        return None
    found = [quantity(part) for part in re.split(r"\s*(?:[,;:]|\.\.)\s*|\s+", text.strip("±[] "))]
    match [each[0] if each and each[1] in ("", "deg") else None for each in found]:
        case [float(half)]:
            return FieldOfView((-abs(half), abs(half)))
        case [float(left), float(right)]:
            return FieldOfView((left, right))
        case [float(left), float(right), float(low), float(high)]:
            return FieldOfView((left, right), (low, high))
    raise ValueError(f"--field-of-view takes degrees, as 60, -20,60 or -20,60,-10,10, not {text!r}")
