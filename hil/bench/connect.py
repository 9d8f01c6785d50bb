"""From a bench file to instruments: real, emulated or simulated."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypedDict, Unpack

from ...drivers import Array, Meter, Positioner, Rig, Source, open_rig
from ...drivers.sim import Scene, simulated_rig
from ...drivers.sim.ideal import SimArray
from .file import Bench
from .state_table import listed_states


class OwnInstruments(TypedDict, total=False):
    """A lab's own objects, each in place of the bench file's instrument."""

    array: Array
    meter: Meter
    source: Source
    positioner: Positioner


def scene_for(
    bench: Bench, simulate: bool, look: int = 0, **own: Unpack[OwnInstruments]
) -> Scene | None:
    """The simulated channel, or None on a real bench."""
    drivers = {role: table for role, table in sorted(bench.instruments.items()) if role not in own}
    simulated = [role for role, table in drivers.items() if table.simulated]
    real = [role for role in drivers if role not in simulated]
    if "array" in own and "meter" in drivers and (simulate or "meter" in simulated):
        raise ValueError("a simulated meter cannot see your own array; pass a meter too")
    if simulated and real and not simulate:
        raise ValueError(
            f"the {simulated[0]} is simulated but the {real[0]} is real, so readings would mean "
            'nothing; use driver = "sim" for every instrument or for none, or add --simulate'
        )
    if not (simulate or simulated):
        return None
    positions = bench.array.positions(bench.simulation.source_hz or bench.frequency_hz)
    scene = Scene(bench.simulation, positions, bench.sequence.seed, look)
    has_own = bench.simulation.state_table or not bench.simulation.has_ideal_parts
    if known := listed_states(bench, "simulation" if has_own else "array"):
        scene.listed = known.phase_states, known.gain_states, known.gains
    SimArray(bench.array, scene)  # refuses parts that this array cannot have
    return scene


@contextmanager
def connect(
    bench: Bench,
    simulate: bool = False,
    look: int = 0,
    without_arrays: bool = False,
    **own: Unpack[OwnInstruments],
) -> Iterator[tuple[Rig, Scene | None]]:
    """Open the instruments. With `simulate`, the bench's drivers talk to emulators instead."""
    scene = scene_for(bench, simulate, look, **own)
    if without_arrays:
        bench = bench.with_only("meter", "source", "positioner")
    opening = (
        open_rig(bench, **own)
        if scene is None
        else simulated_rig(bench, scene, wire=simulate, **own)
    )
    with opening as rig:
        yield rig, scene


def array_alone(
    bench: Bench, simulate: bool, array: Array | None
) -> AbstractContextManager[tuple[Rig, Scene | None]]:
    """Open only the array, or a lab's own. The meter may be unplugged, or in use by hand."""
    own: OwnInstruments = {} if array is None else {"array": array}
    return connect(bench.with_only("array"), simulate, **own)
