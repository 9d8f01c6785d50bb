"""`demo`, `init` and `emulate`: first steps, none of which needs hardware."""

import time
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from ...drivers.registry import ARRAYS, METERS, POSITIONERS, SOURCES, Drivers
from ..view import Table
from .console import labelled, progress_bar, say, show_result, show_table
from .flags import AsJson, BenchFile
from .measuring import run_bar

_SEARCH: dict[str, Any] = {
    "sequence": {"kind": "adaptive", "looks": 100, "target_loss_db": 0.5},
    "estimator.method": "auto",
}
_RAW_ARRAY = {
    "notes": "The demo: a steady source, and an array whose elements have unknown phases and "
    "whose phase shifters are far from nominal.",
    "estimator.diversity": None,
    "simulation.channel": "static",
    "simulation.phase_error_deg": 180.0,
    "simulation.gain_error_db": 1.0,
    "simulation.shifter": "varactor",
    "simulation.part_spread": 0.2,
    "simulation.detector_noise_db": 0.1,
}
# The name of each log, what it shows, and its changes to the example bench.
_DEMO: dict[str, tuple[str, dict[str, Any]]] = {
    "random": ("Random sweep, fading source", {}),
    "adaptive": ("Adaptive search, the same source", _SEARCH),
    "uncalibrated": ("Adaptive search, steady source, uncalibrated array", _SEARCH | _RAW_ARRAY),
}


def demo(
    out: Annotated[
        Path | None, typer.Option(help="Folder for the logs. Default: a new beambench-demo.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the looks and the fading.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Do the whole job on emulated instruments: the paper's sweep, then two adaptive searches."""
    from ..bench.file import Bench
    from ..measure import job
    from ..report import write_report
    from ..wording import direction

    sweep = Bench.parse(files("beambench.data").joinpath("examples/demo.toml").read_text("utf-8"))
    names = (Path("beambench-demo" + f"-{number}" * (number > 1)) for number in count(1))
    folder = out or next(name for name in names if not name.exists())
    source = direction(sweep.simulation.azimuth_deg, sweep.simulation.elevation_deg)
    say(f"An emulated 4×4 array looks for a source at {source}.", error=True)
    scores = []
    for name, (title, changes) in _DEMO.items():
        say(f"\n{title}", "bold", error=as_json)
        log = folder / f"{name}.h5"
        with progress_bar() as bars:
            seeded = sweep.changed(changes).changed({"sequence.seed": seed})
            result = job.run(seeded, log, simulate=True, on_look=run_bar(bars))
        show_result(result, as_json)
        say(labelled("Report", write_report(log)), error=as_json)
        scores.append((title, str(result.looks), f"{result.true_loss_db:.2f} dB"))
    if not as_json:
        say("")
        show_table(Table("", scores, ("run", "looks", "true loss")))
    say("\nNext: `beambench init` writes a bench file for your own instruments.", error=as_json)


def _driver_option(drivers: Drivers[Any], more: str = "") -> Any:
    return typer.Option(help=f"{', '.join(drivers.built_in)}, or the name of a plug-in.{more}")


def init(
    path: Annotated[Path, typer.Argument(help="The bench file to write.")] = Path("bench.toml"),
    array: Annotated[str, _driver_option(ARRAYS)] = "sim",
    meter: Annotated[
        str | None, _driver_option(METERS, " Default: sim, or a Phaser's own.")
    ] = None,
    source: Annotated[str | None, _driver_option(SOURCES)] = None,
    positioner: Annotated[str | None, _driver_option(POSITIONERS)] = None,
    transmit_array: Annotated[
        str | None, typer.Option(help="The driver of a second array, at the source's end.")
    ] = None,
    sequence: Annotated[
        str | None,
        typer.Option(
            "--kind",
            "--sequence",
            help="random_directions, random_phases, raster, list, every_pair, sector_sweep, "
            "adaptive, track or own (Python). Default: random_directions, or adaptive for a "
            "Phaser or two arrays.",
        ),
    ] = None,
) -> None:
    """Write a commented bench file for the instruments named."""
    from ..bench.template import bench_template

    text = bench_template(
        array, meter, source, sequence, positioner=positioner, transmit_array=transmit_array
    )
    if path.exists():
        raise FileExistsError(f"{path} exists and is left alone; name another file")
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
    say(f"Wrote {path}. Edit it, then rehearse with: beambench run {path} --simulate")
    if positioner:
        say(f"To rehearse a pattern: beambench pattern {path} --simulate")


def emulate(
    bench_file: BenchFile,
    array_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The array's port; 0 picks a free one.")
    ] = 0,
    meter_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The meter's port; 0 picks a free one.")
    ] = 0,
    source_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The source's port; 0 picks a free one.")
    ] = 0,
    positioner_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The positioner's port; 0 picks a free one.")
    ] = 0,
    transmit_array_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The second array's port; 0 picks a free one.")
    ] = 0,
    faults: Annotated[
        float,
        typer.Option(min=0, max=1, help="The share of the exchanges that get a random fault."),
    ] = 0.0,
    lan: Annotated[
        str, typer.Option(help="The link of VISA instruments: socket, vxi11 or hislip.")
    ] = "socket",
    untidy: Annotated[
        int | None,
        typer.Option(min=0, help="Start with random leftover settings, drawn from this seed."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Serve the bench's instruments as emulators on this machine, until stopped."""
    import json

    from ...drivers import sim
    from ..bench.connect import scene_for
    from ..bench.file import Bench

    bench = Bench.load(bench_file)
    scene = scene_for(bench, simulate=True)
    assert scene is not None
    ports = {"array": array_port, "meter": meter_port, "source": source_port}
    ports |= {"positioner": positioner_port, "transmit_array": transmit_array_port}
    fixed = {role: port for role, port in ports.items() if port}
    spoiling = sim.Faults(faults, bench.sequence.seed) if faults else None
    with sim.emulate(bench, scene, ports=fixed, faults=spoiling, lan=lan, untidy=untidy) as served:
        resources = {role: getattr(served, role).address for role in sorted(served.instruments)}
        lines = (f'{role}.resource = "{resource}"' for role, resource in resources.items())
        print(json.dumps(resources) if as_json else "\n".join(lines), flush=True)
        say("Serving; Ctrl-C stops.", error=True)
        while True:
            time.sleep(3600)
