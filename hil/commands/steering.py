"""`steer` and `codebook`: beams for known directions."""

from pathlib import Path
from typing import Annotated

import typer

from .console import show
from .flags import (
    AsJson,
    BenchFile,
    Label,
    Serial,
    Simulate,
    WhichEnd,
    labelled_bench,
    parse_directions,
    parse_numbers,
    split_lists,
)

Nulls = Annotated[
    list[str] | None,
    typer.Option("--null", metavar="AZ,EL", help="Put a null in this direction. May be repeated."),
]
Taper = Annotated[
    str | None,
    typer.Option(
        metavar="WINDOW",
        help="Taper with a SciPy window, such as hamming, chebwin:25 or taylor:4:30. Needs "
        "array.attenuation_steps.",
    ),
]
SideLobes = Annotated[
    float | None,
    typer.Option(
        metavar="DB", help="Find the most gain with all side lobes under this level, such as -25."
    ),
]
AcrossBand = Annotated[
    bool,
    typer.Option(
        "--across-band", help="Count the side lobes at all the calibration's frequencies."
    ),
]
Dead = Annotated[
    list[str] | None, typer.Option(metavar="N,N", help="Leave these elements out, counted from 0.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing file.")]


def steer(
    bench_file: BenchFile,
    azimuth: Annotated[
        float, typer.Option(metavar="DEG", help="The azimuth at which the beam points.")
    ] = 0.0,
    elevation: Annotated[
        float, typer.Option(metavar="DEG", help="The elevation at which the beam points.")
    ] = 0.0,
    null: Nulls = None,
    taper: Taper = None,
    side_lobes: SideLobes = None,
    across_band: AcrossBand = False,
    dead: Dead = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the predicted pattern: .png, .svg or .pdf."),
    ] = None,
    end: WhichEnd = None,
    simulate: Simulate = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Print the states and figures, without setting the array."),
    ] = False,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Leave the array on a beam, and print its states and predicted figures."""
    from ..procedures.steering import steer_array

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot takes a name that ends in .png, .svg or .pdf, not {plot}")
    bench = labelled_bench(bench_file, serial, label, end)
    beam = steer_array(
        bench,
        azimuth,
        elevation,
        nulls_deg=parse_directions("--null", null),
        taper=taper,
        side_lobes_db=side_lobes,
        across_band=across_band,
        dead=_elements(dead),
        simulate=simulate,
        dry_run=dry_run,
    )
    if plot:
        from ...data.saving import write_bytes
        from ..report import predicted_cuts
        from ..report.drawing.style import render

        write_bytes(plot, render(predicted_cuts(beam), plot.suffix.lower()[1:]))
    done = "set, on an emulator" if simulate else "left on this beam"
    view = beam.view().plus(("Array", done if beam.applied else "not touched"))
    view = view.plus(("Plot", f"written to {plot}")) if plot else view
    show(view, beam.summary() | {"labels": bench.labels} if as_json else None)


def codebook(
    bench_file: BenchFile,
    out: Annotated[
        Path, typer.Option(metavar="TABLE", help="The file to write: .csv, .json, or .h for C.")
    ],
    azimuth: Annotated[
        str | None,
        typer.Option(
            metavar="ANGLES",
            help="The azimuths, as START:STOP:STEP or a list. Default: -60 to 60, or 0 with "
            "--elevation.",
        ),
    ] = None,
    elevation: Annotated[
        str | None,
        typer.Option(
            metavar="ANGLES",
            help="The elevations, in the same forms. Default: -30 to 30, or 0 with --azimuth.",
        ),
    ] = None,
    null: Nulls = None,
    taper: Taper = None,
    side_lobes: SideLobes = None,
    across_band: AcrossBand = False,
    dead: Dead = None,
    end: WhichEnd = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Accept a calibration that was made on emulators.")
    ] = False,
    force: Force = False,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Write the hardware states of a grid of beams. Needs no hardware."""
    from ..procedures.codebook import check_target, make_codebook

    check_target(out, force)
    bench = labelled_bench(bench_file, serial, label, end)
    book = make_codebook(
        bench,
        _angles("--azimuth", azimuth),
        _angles("--elevation", elevation),
        nulls_deg=parse_directions("--null", null),
        taper=taper,
        side_lobes_db=side_lobes,
        across_band=across_band,
        dead=_elements(dead),
        simulate=simulate,
    )
    book.save(out, force)
    facts = book.summary() | {"file": str(out), "labels": bench.labels}
    show(book.view().plus(("Codebook", str(out))), facts if as_json else None)


def _elements(texts: list[str] | None) -> list[int]:
    words = split_lists(texts)
    for word in words:
        if not word.isdecimal():
            raise ValueError(f"--dead takes the numbers of elements, as in 3,12, not {word!r}")
    return list(map(int, words))


def _angles(flag: str, text: str | None) -> tuple[float, ...] | None:
    from ..bench.pattern_table import stepped

    if text is None:
        return None
    numbers = parse_numbers(text)
    if not numbers or (":" in text and (len(numbers), text.count(":")) != (3, 2)):
        raise ValueError(f"{flag} takes angles as in -60:60:15 or -30,0,30, not {text!r}")
    return stepped(*numbers) if ":" in text else tuple(numbers)
