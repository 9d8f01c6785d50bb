"""`estimate`: answers from logs alone."""

import json
import re
from collections.abc import Generator, Iterable
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .console import progress_bar, say, show, show_alerts, show_result
from .flags import AsJson, Floor, Scheduler, ViewLimits, parse_view, split_lists
from .patterns import show_stored
from .statuses import BAD_INPUT, LIMITS_BROKEN

if TYPE_CHECKING:
    from ..analysis.result import Result


def estimate(
    logs: Annotated[
        list[str],
        typer.Argument(metavar="LOG...", help="Logs, folders, or wildcards such as night/*.h5."),
    ],
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="auto, exact_ml, approx_ml, angular_ml, bayes, strongest, one_path, algorithm_1 "
            "or algorithm_2; repeat it for several. Default: the run's.",
        ),
    ] = None,
    looks: Annotated[
        int | None, typer.Option(min=1, help="Use only this many looks from the start of each log.")
    ] = None,
    mu: Annotated[
        float | None,
        typer.Option(min=0, help="The weight of the penalty on the covariance's trace, per watt."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="Use this calibration file in place of the log's own.")
    ] = None,
    interference: Annotated[
        Path | None,
        typer.Option(help="Find the beam of best SINR against this log of the interference alone."),
    ] = None,
    field_of_view: ViewLimits = None,
    floor: Floor = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write a summary (.csv or .json). It replaces only an earlier summary."),
    ] = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Estimate again from logs, without changing them. Each scene of a log gives one result.

    A search or a tracker gives the answer that it stored, unless a flag asks for a fresh estimate.
    A pattern file gives its figures, and the exit status 3 if it breaks a limit.
    """
    from ..analysis.listing import errors_of
    from ..analysis.many_logs import analyse_many, find_logs

    if out:
        _check_target(out)
    paths = find_logs(logs)
    methods: list[str | None] = [*split_lists(method)] or [None]
    options: dict[str, Any] = {
        "looks": looks,
        "mu": mu,
        "calibration": calibration,
        "interference": interference,
        "field_of_view": parse_view(field_of_view),
        "noise_dbm": floor,
    }
    # These flags are for logs, so with any of them each pattern is refused in its turn.
    for_logs = method or out or any(value is not None for value in options.values())
    patterns = [] if for_logs else [path for path in paths if _holds_pattern(path)]
    broken = [show_stored(path, as_json) for path in patterns]
    paths = [path for path in paths if path not in patterns]
    results: list[Result] = []
    each_log = analyse_many(paths, methods, scheduler=scheduler, **options)
    with closing(_with_progress(each_log, len(paths))) as answered_in_turn:
        for answers in answered_in_turn:
            results += answers
            # A scene without an estimate still gets its row.
            shown = [each for each in answers if each.estimate or each.scene is not None]
            for message in errors_of(answers) if answers[0].scene is None else ():
                say(f"Error: {message}", "red", error=True)
            if as_json and shown:
                show_result(shown[0], as_json, *shown[1:])
    _show(results, as_json)
    if out:
        _write_summary(out, results)
    # Among many scenes, some without a reading are usual.
    answered = {result.log for result in results if result.estimate and result.scene is not None}
    if any(not result.estimate and result.log not in answered for result in results):
        raise typer.Exit(BAD_INPUT)
    if any(broken):
        raise typer.Exit(LIMITS_BROKEN)


def _holds_pattern(path: Path) -> bool:
    from ...data.pattern.reader import is_pattern

    with suppress(ValueError, OSError):  # which is reported when the file is read as a log
        return is_pattern(path)
    return False


def _with_progress(
    each_log: "Iterable[list[Result]]", total: int
) -> "Generator[list[Result], None, None]":
    """The bar appears once there is more than one estimate to make, as in a log of many scenes."""
    from ...data.log.scenes import read_scenes

    bars, log = None, None
    with ExitStack() as stack:
        for done, answers in enumerate(each_log, 1):
            if answers[0].scene is not None and answers[0].log != log:
                total += len(read_scenes(log := answers[0].log)[1].names) - 1
            if bars is None and total > 1:
                bars = stack.enter_context(progress_bar())
                task = bars.add_task("Estimates", detail="")
            if bars is not None:
                bars.update(task, completed=done, total=total)
            yield answers


def _show(results: "list[Result]", as_json: bool) -> None:
    from ..analysis.listing import logs_view, scenes_view

    for _, group in groupby((r for r in results if r.scene is not None), lambda r: r.log):
        (show_alerts if as_json else show)(scenes_view(list(group)))
    good = [result for result in results if result.estimate and result.scene is None]
    if good and not as_json:
        show(good[0].view() if len(results) == 1 else logs_view(good))


def _check_target(path: Path) -> None:
    """A summary replaces an earlier one, but never the table that a log was imported from."""
    from ...data.saving import opened

    if path.suffix.lower() not in (".csv", ".json"):
        raise ValueError(f"--out must end in .csv or .json, and {path} does not")
    if path.exists():
        with opened(path) as file:
            start = file.read(100)
        if start and not re.match(rb'\W*log\W+method\W|\[\s*{\s*"log":', start):
            raise FileExistsError(
                f"{path} exists and is not a summary, so it was left as it is; choose another name"
            )


def _write_summary(path: Path, results: "list[Result]") -> None:
    from ...data.saving import write_bytes, write_csv

    if path.suffix.lower() == ".csv":
        write_csv(path, [result.row() for result in results])
    else:
        write_bytes(path, json.dumps([result.summary() for result in results]).encode() + b"\n")
    say(f"Summary: {path}", error=True)
