"""From a bench file to instruments: real, emulated or simulated."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypedDict, Unpack

from ...drivers import Array, Meter, Positioner, Rig, Setting, Source, open_rig
from ...drivers.sim import Scene, simulated_rig
from ...drivers.sim.ideal import SimArray
from .ends import HELD, end_of, held_setting
from .file import ENDS, Bench
from .state_table import listed_states


class OwnInstruments(TypedDict, total=False):
    """A lab's own objects, each in place of the bench file's instrument."""

    array: Array
    meter: Meter
    source: Source
    positioner: Positioner
    transmit_array: Array


def scene_for(
    bench: Bench, simulate: bool, look: int = 0, **own: Unpack[OwnInstruments]
) -> Scene | None:
    """The simulated channel, or None on a real bench."""
    tables = as_wired(bench).instruments
    drivers = {role: table for role, table in sorted(tables.items()) if role not in own}
    simulated = [role for role, table in drivers.items() if table.simulated]
    real = [role for role in drivers if role not in simulated]
    if own.keys() & ENDS.values() and "meter" in drivers and (simulate or "meter" in simulated):
        raise ValueError("a simulated meter cannot see your own array; pass a meter too")
    if simulated and real and not simulate:
        raise ValueError(
            f"the {simulated[0]} is simulated but the {real[0]} is real, so readings would mean "
            'nothing; use driver = "sim" for every instrument or for none, or add --simulate'
        )
    if not (simulate or simulated):
        return None
    both = bench.both_ends
    ends = {role: both.one_end(end) for end, role in ENDS.items() if role in both.arrays}
    hertz = bench.simulation.source_hz or bench.frequency_hz
    near, *far = (end.array.positions(hertz) for end in ends.values())
    scene = Scene(bench.simulation, near, bench.sequence.seed, look, *far)
    scene.turns_transmit = bench.one_end().role != "array"
    for role, end in ends.items():
        side = scene.seen_by(role)
        has_own = side.settings.state_table or not side.settings.has_ideal_parts
        if known := listed_states(end, side.settings if has_own else None):
            side.listed = known.phase_states, known.gain_states, known.gains
        side.beams = {each.beam_number or 0: each.weights for each in _listed(end, simulate)}
        SimArray(end.array, side)  # refuses parts that this array cannot have
    return scene


@contextmanager
def connect(
    bench: Bench,
    simulate: bool = False,
    look: int = 0,
    without_arrays: bool = False,
    **own: Unpack[OwnInstruments],
) -> Iterator[tuple[Rig, Scene | None]]:
    """Open the instruments. With `simulate`, the bench's drivers talk to emulators instead.

    For one end of two, the rig holds the other, and lists the measured one as its "array".
    """
    scene = scene_for(bench, simulate, look, **own)
    if without_arrays:
        bench = bench.with_only("meter", "source", "positioner")
    wired = as_wired(bench)
    held = bench.held if bench.meter else None
    holding = held and held_setting(held, simulate)
    listed = {
        role: _listed(bench.both_ends.one_end(end), simulate)
        for end, role in ENDS.items()
        if role in wired.arrays
    }
    opening = (
        open_rig(wired, **own)
        if scene is None
        else simulated_rig(wired, scene, wire=simulate, **own)
    )
    with opening as rig:
        rig.beams = listed
        if held and holding:
            rig.hold(held.role, holding)
        if other := bench.held:
            names = {bench.role: "array", other.role: HELD}
            rig.identities = {names.get(role, role): text for role, text in rig.identities.items()}
        yield rig, scene


def array_alone(
    bench: Bench, simulate: bool, array: Array | None
) -> AbstractContextManager[tuple[Rig, Scene | None]]:
    """Open only the array, or a lab's own. The meter may be unplugged, or in use by hand."""
    own: Any = {} if array is None else {bench.role: array}
    return connect(bench.with_only("array"), simulate, **own)


def as_wired(bench: Bench) -> Bench:
    """With each array in its own role. A held one is needed only if something is to be read."""
    if not (held := bench.held):
        return bench
    other = bench.both_ends.arrays[held.role] if bench.meter else None
    return bench.model_copy(update={bench.role: bench.array, held.role: other})


def _listed(end: Bench, simulate: bool) -> list[Setting]:
    return end_of(end, simulate).listed if end.array.beams else []
