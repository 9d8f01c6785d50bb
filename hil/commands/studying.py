"""`study`: Monte Carlo loss against the number of looks."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..view import Table
from .console import progress_bar, say, show_table
from .flags import Scheduler, split_lists

if TYPE_CHECKING:
    from ..study.curves import Curve


def study(
    trials: Annotated[int, typer.Option(help="The number of random channels of each kind.")] = 100,
    seed: Annotated[int, typer.Option(help="The same seed gives the same numbers.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(help="The CSV file, the figure or a folder. Default: named by date and time."),
    ] = None,
    part: Annotated[
        list[str] | None,
        typer.Option(
            help="The parts to run, with commas: methods, mu, search, steady. Default: all."
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="The methods to compare, with commas. Default: all but auto, bayes and one_path."
        ),
    ] = None,
    looks: Annotated[
        list[str] | None, typer.Option(help="The numbers of looks to compare them at, with commas.")
    ] = None,
    snr_db: Annotated[
        float, typer.Option(help="The SNR at one element, on the fading channels.")
    ] = 10.0,
    scheduler: Scheduler = None,
) -> None:
    """Simulate the loss of each estimator and search; write a table and a figure."""
    from ..study.curves import output_files, run_study

    if not all(count.isdecimal() for count in split_lists(looks)):
        raise ValueError(f"--looks takes whole numbers such as 20,60, not {' '.join(looks or ())}")
    lists = {
        "parts": split_lists(part),
        "methods": split_lists(method),
        "looks": [*map(int, split_lists(looks))],
    }
    given: dict[str, Any] = {name: values for name, values in lists.items() if values}
    out = out or Path(time.strftime("study-%Y%m%d-%H%M%S.csv"))
    with progress_bar() as bars:
        task = bars.add_task("Trials", total=trials, detail="")
        found = run_study(
            out,
            trials=trials,
            seed=seed,
            snr_db=snr_db,
            scheduler=scheduler,
            on_trial=lambda: bars.advance(task),
            **given,
        )
    say(f"Mean loss in dB ± its standard error; {trials} trials, seed {seed}, SNR {snr_db:g} dB.")
    for title, counted, curves in found.panels():
        say("")
        show_table(_table(title, counted, curves))
    say("\nWrote {} and {}.".format(*output_files(out)))


def _table(title: str, counted: str, curves: "list[Curve]") -> Table:
    from ..study.curves import TARGET_DB
    from ..wording import number

    steps = sorted({x for curve in curves for x in curve.x})
    columns = [[*map(str, steps), f"to {TARGET_DB} dB"]]
    for curve in curves:
        points = zip(curve.x, curve.loss_db, curve.error_db, strict=True)
        cells = {x: f"{loss:.2f} ± {number(error, '.2f')}" for x, loss, error in points}
        reach = curve.reaches()
        needed = f"≤ {reach}" if reach == curve.x[0] else str(reach or f"> {curve.x[-1]}")
        columns.append([*(cells.get(x, "") for x in steps), needed])
    headings = counted, *(curve.label for curve in curves)
    return Table(title, list(zip(*columns, strict=True)), headings)
