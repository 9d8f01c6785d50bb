"""The states that `array.state_table` lists, fitted to the bench's array."""

import hashlib
import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...data import Header, read_log
from ...data.exchange.state_tables import StateListing, read_state_table
from ...data.log.layout import MAX_INPUT_BYTES
from ...data.pattern.reader import is_pattern, read_axes
from ...data.saving import read_bytes
from ...data.states import MAX_STATES, KnownStates
from ...data.text import check_size
from ...drivers.arrays.base import ArraySettings
from ...drivers.arrays.steps import Indices, Steps, in_words
from ...drivers.sim import Simulation
from ...estimators.array.states import StateTable
from ...estimators.geometry import Complex, squares
from .array_model import STATE_TABLE, state_table, using
from .file import Bench

# Of the steps from one state to the next. Where a part's curve is flat, noise reverses a few.
MOSTLY = 0.75
_FITTED_TO = {"state_table", "bits", "wiring", "phase_sign", "attenuation_steps"}


def bench_states(bench: Bench) -> tuple[Steps, StateTable]:
    """The states that the bench uses, and what they do, as far as is known without calibrating."""
    known = listed_states(bench)
    return (steps := using(bench.array.steps, known)), state_table(steps, known)


def listed_states(bench: Bench, truth: Simulation | None = None) -> KnownStates | None:
    """The array's table, or a simulation's: in element order, with an rms of 1 at full gain."""
    array, name = bench.array, (truth or bench.array).state_table
    key = "simulation" if truth else bench.role
    if not name:
        return None
    if not (path := bench.locate(name)).is_file():
        if not truth and (stored := next(_copies(bench), None)):
            return stored
        raise FileNotFoundError(
            f"the key {key}.state_table names {path}, but there is no such file; correct or "
            "remove the key"
        )
    check_size(path, MAX_INPUT_BYTES)
    listing = _read(path, array.states_per_turn, hashlib.sha256(read_bytes(path)).digest())
    known = listing.at(bench.frequency_hz)
    try:
        return _fitted(listing, known, array)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def header_of(path: Path) -> Header:
    """That of a log or of a pattern."""
    return (read_axes(path) if is_pattern(path) else read_log(path, slice(0))).header


def _copies(bench: Bench) -> Iterator[KnownStates]:
    """The table, from each file being resumed that was begun with this array and frequency."""
    keys = bench.array.model_dump(mode="json", include=_FITTED_TO).items()
    for path in filter(Path.is_file, bench.resuming):
        header = header_of(path)
        header = header.transmit if header.transmit and bench.role != "array" else header
        settings = json.loads(header.settings)
        if header.frequency_hz == bench.frequency_hz and keys <= settings.get("array", {}).items():
            yield KnownStates.from_stored(settings[STATE_TABLE])


@lru_cache(maxsize=1)  # a campaign asks for every run
def _read(path: Path, states_per_turn: int, _digest: bytes) -> StateListing:
    return read_state_table(path, states_per_turn)


def _fitted(listing: StateListing, known: KnownStates, array: ArraySettings) -> KnownStates:
    steps, gains = array.steps, known.gains
    if len(gains) not in (1, array.elements):
        raise ValueError(f"it lists {len(gains)} {listing.by}s, but the array has {array.elements}")
    if len(gains) > 1 and listing.by == "channel":
        gains = gains[array.channels]
    if array.phase_sign < 0 and _rises(gains):  # a datasheet counts a delay as a positive shift
        gains = gains.conj()
    # Whichever kind of state the table leaves out is nominal.
    phases, levels = steps.phase_states, steps.gain_states
    size = gains.size * (len(phases) if listing.phase_states is None else 1)
    if size * (len(levels) if listing.gain_states is None else 1) > MAX_STATES:
        raise ValueError(f"with the array's steps it makes over {MAX_STATES:,} states; use fewer")
    if listing.phase_states is None:
        gains = gains * np.exp(2j * np.pi * array.phase_sign * phases / array.states_per_turn)
    else:
        phases = _raw_phases(listing.phase_states, array)
    if listing.gain_states is None:
        gains = gains * steps.amplitudes[: len(levels), None]
    elif array.full_gain_state not in (levels := listing.gain_states):
        raise ValueError(f"it lacks gain state {array.full_gain_state}, which is full gain")
    used = KnownStates(phases, levels, gains).only(steps.phase_states, steps.gain_states)
    strengths = squares(used.gains).mean(axis=(0, 2))
    if strengths[-1] > strengths[0]:
        raise ValueError(
            f"its gain rises from gain state {used.gain_states[0]}, which is full gain on this "
            "array; if its figures are losses, name their column loss_db"
        )
    return KnownStates(used.phase_states, used.gain_states, used.gains / np.sqrt(strengths[0]))


def _rises(gains: Complex) -> bool:
    steps = np.angle(gains[..., 1:] / gains[..., :-1])
    return bool(steps.size and (steps > 0).mean() > MOSTLY)


def _raw_phases(listed: Indices, array: ArraySettings) -> Indices:
    """What the driver is given for each of the table's phase states."""
    usable = array.steps.phase_states
    if len(listed) < 2:
        raise ValueError("it lists only one phase state, and a beam needs two or more")
    if np.array_equal(listed, np.arange(len(usable))):  # the part's own words, in the upper bits
        return usable
    fewer_bits = listed[-1] < array.states_per_turn and np.isin(usable, listed).all()
    if not fewer_bits and len(others := np.setdiff1d(listed, usable)):
        raise ValueError(
            f"it lists phase state {others[0]}, but this array's are {in_words(usable.tolist())}; "
            "correct array.bits, or number the states as the driver does"
        )
    return listed
