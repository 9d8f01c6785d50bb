"""A Phaser's bench is moved to its source's frequency, and given a gain, before a file is begun."""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...drivers import Rig
from ..wording import gigahertz
from .connect import OwnInstruments, connect
from .file import Bench
from .state_table import header_of


def finds_frequency(bench: Bench) -> bool:
    """Whether the bench's frequency is still only a guess."""
    return getattr(bench.meter, "find_frequency", False) and not bench.source


def must_locate(bench: Bench) -> bool:
    """Whether the bench's meter has yet to choose the frequency or its gain."""
    meter: Any = bench.meter
    return meter.driver == "phaser" and (meter.find_frequency or meter.gain_db is None)


def located(
    bench: Bench, simulate: bool, facing_deg: ArrayLike = (), **own: Unpack[OwnInstruments]
) -> Bench:
    """The bench as its source is now, or as it was when the file that is being resumed began.

    A positioner first turns to the one of these (azimuth, elevation) pairs that is nearest to
    boresight, so that the gain suits the strongest signal.
    """
    if not must_locate(bench):
        return bench
    headers = []
    for path in filter(Path.is_file, bench.resuming):
        with suppress(ValueError, OSError):  # resuming will say what is wrong with it
            headers.append(header_of(path))
    for header in sorted(headers, key=lambda header: -header.created):
        if (meter := json.loads(header.settings).get("meter") or {}).get("driver") == "phaser":
            return _moved(bench, header.frequency_hz, meter["gain_db"], simulate)
    with connect(bench, simulate, **own) as (rig, _):
        if bench.positioner and len(directions := np.reshape(facing_deg, (-1, 2))):
            rig.move(*directions[np.hypot(*directions.T).argmin()].tolist())
        found = located_by(rig, bench, simulate)
    if finds_frequency(bench):
        logging.getLogger(__name__).info("The source is at %s.", gigahertz(found.frequency_hz))
    return found


def located_by(rig: Rig, bench: Bench, simulate: bool) -> Bench:
    """The same, on a rig that is open."""
    if not must_locate(bench):
        return bench
    meter = rig.call("meter", lambda driver: driver)
    meter.find_source(rig)
    return _moved(bench, meter.source_hz or bench.frequency_hz, meter.settings.gain_db, simulate)


def _moved(bench: Bench, frequency_hz: float, gain_db: int | None, simulate: bool) -> Bench:
    changes: dict[str, Any] = {"meter.find_frequency": False}
    if getattr(bench.meter, "gain_db", None) is None:
        changes["meter.gain_db"] = gain_db
    if finds_frequency(bench):
        changes["frequency_hz"] = frequency_hz
        if simulate:  # the emulated source stays where it was
            changes["simulation.source_hz"] = bench.simulation.source_hz or bench.frequency_hz
    return bench.changed(changes)
