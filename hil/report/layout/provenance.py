"""What every page says about where its readings came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ....data import Log
from ....data.log.journal import Journalled
from ....data.units import to_dbm
from ....estimators.geometry import Real
from ...bench.file import flatten
from ...view import Line, Table, View
from ...wording import duration, gigahertz
from .page import Chart, Page

SHOWN_CHARACTERS = 8000  # of a calibration


def page_of(
    log: Journalled,
    title: str,
    view: View,
    charts: Sequence[Chart] = (),
    tables: Sequence[Table] = (),
) -> Page:
    """The page of a file, with its notes, instruments and settings. The title names the file."""
    header = log.header
    notes = [*view.notes, *filter(None, [header.notes])]
    texts = {"Bench file": header.bench, "Calibration file": _excerpt(header.calibration)}
    return Page(
        title,
        about(log),
        replace(view.without("Log", "File"), notes=notes),
        charts,
        [*tables, provenance(log)],
        [settings(log), journal(log)],
        list(texts.items()),
    )


def _excerpt(text: str) -> str:
    """A calibration that holds a whole response runs to megabytes."""
    return text if len(text) <= SHOWN_CHARACTERS else f"{text[:SHOWN_CHARACTERS]}\n… and more"


def about(log: Journalled) -> str:
    """The measurement in one line."""
    header = log.header
    parts = (
        "Simulated" if log.is_simulated else "",
        array_size(header.positions),
        gigahertz(header.frequency_hz) if math.isfinite(header.frequency_hz) else "",
        "tracking" if log.is_tracking else header.kind.replace("_", " "),
        moment(header.created),
    )
    return " · ".join(filter(None, parts))


def array_size(positions: Real) -> str:
    """As in "4×4 array" or, where the elements fill no grid, "19 elements"."""
    columns, rows = (len(np.unique(places.round(6))) for places in positions.T)
    elements = len(positions)
    return f"{rows}×{columns} array" if rows * columns == elements else f"{elements} elements"


def moment(seconds: Any) -> str:
    """A time since 1970 as a date, in this computer's time zone."""
    try:
        return datetime.fromtimestamp(seconds, UTC).astimezone().strftime("%Y-%m-%d %H:%M:%S %z")
    except (ValueError, TypeError, OverflowError, OSError):
        return ""


def time_taken(times: Real) -> Iterator[Line]:
    """A labelled line, if the looks have times."""
    if len(times := times[np.isfinite(times)]) > 1:
        yield "Time", f"{duration(np.ptp(times))} from the first look to the last"


def provenance(log: Journalled) -> Table:
    """The instruments or the imported file, and the software."""
    rows = [(role.capitalize(), str(identity)) for role, identity in log.identities.items()]
    if imported := log.imported:
        rows.append(("Imported from", imported.source))
        rows += [("Assumed", text) for text in imported.assumed]
    if log.noise_watts and isinstance(log, Log):  # a pattern's view has its floor
        rows.append(("Noise floor", f"{to_dbm(log.noise_watts):.1f} {log.header.unit}, measured"))
    if not imported or log.header.readings_per_look > 1:
        rows.append(("Readings per look", str(log.header.readings_per_look)))
    rows.append(("Calibration", "used" if log.header.calibration else "none"))
    return Table("Source of the readings", [*rows, ("Written by", log.header.software)])


def settings(log: Journalled, heading: str = "Settings") -> Table:
    """Every key of the bench file, with the defaults filled in."""
    pairs = flatten(log.settings)
    return Table(heading, [(key, str(value)) for key, value in pairs if value not in (None, "")])


def journal(log: Journalled) -> Table:
    """What happened, and when."""
    return Table("Journal", list(map(_journal_line, log.events)), ("Time", "Event", "Details"))


def _journal_line(event: Mapping[str, Any]) -> tuple[str, str, str]:
    hidden = ("event", "time", "readings")
    details = "; ".join(
        f"{key}: {value}" for key, value in flatten(event) if key not in hidden and value != ""
    )
    return moment(event.get("time")), str(event["event"]), details
