"""A campaign from its folder, or from a list of results."""

import csv
import os
from collections.abc import Iterable
from contextlib import suppress
from io import StringIO
from pathlib import Path
from typing import Any

from ....data.log.manifest import SUMMARY, read_manifest
from ....data.saving import expanded, read_bytes
from ....data.text import decode
from ...analysis.campaign import NOT_RUN, NUMBERS, UNFINISHED, Campaign
from ...analysis.result import Result
from ..drawing.sources import require_source
from ..runs.run import Run, newest_files

CampaignSource = Campaign | Iterable[Result] | str | os.PathLike[str]


def campaign_of(source: CampaignSource) -> Campaign:
    """That in a folder, or these results alone, which need not be a campaign's."""
    if isinstance(source, Campaign):
        return source
    if isinstance(source, str | os.PathLike):
        return read_campaign(source)
    require_source(source, Iterable, "a campaign's folder or a list of results")
    results = list(source)
    if not results or not all(isinstance(result, Result) for result in results):
        raise ValueError("give a campaign's folder, or a list of one or more results")
    values: dict[Path, dict[str, Any]] = {}
    for folder in {result.log.parent for result in results}:
        with suppress(ValueError):  # the folder holds no campaign
            values |= {_run_of(folder / r["log"]): r["values"] for r in read_manifest(folder)}
    apart = [values.get(_run_of(result.log), {}) for result in results]
    return Campaign(results[0].log.parent, apart, [result.row() for result in results])


def read_campaign(folder: str | os.PathLike[str]) -> Campaign:
    """From the campaign's summary, or from the log of any run that it lacks."""
    folder = expanded(folder)
    runs, summary = read_manifest(folder), _read_summary(folder / SUMMARY)
    names, present = [run["log"] for run in runs], {file.name for file in folder.iterdir()}
    results = [
        summary.get(name) or (_from_log(folder / name) if name in present else {"outcome": NOT_RUN})
        for name in names
    ]
    blank = dict.fromkeys(NUMBERS) | {"message": "", "warnings": ""}
    rows = [blank | result | {"log": name} for name, result in zip(names, results, strict=True)]
    return Campaign(folder, [run["values"] for run in runs], rows)


def _run_of(log: Path) -> Path:
    """What a run's files share: a tracking run goes on in run-001.002.h5."""
    return log.parent / log.name.partition(".")[0]


def _read_summary(path: Path) -> dict[str, dict[str, Any]]:
    """Empty if it is missing, or if a spreadsheet has saved it in a form of its own."""
    with suppress(OSError, KeyError, ValueError, csv.Error):
        return {
            row["log"]: {name: float(row[name]) if row[name] else None for name in NUMBERS}
            | {name: row[name] or "" for name in ("outcome", "message", "warnings")}
            | {"unit": row.get("unit")}
            for row in csv.DictReader(StringIO(decode(read_bytes(path))))
        }
    return {}


def _from_log(path: Path) -> dict[str, Any]:
    try:
        run = Run.latest(newest_files(path))
    except (ValueError, OSError) as error:
        return {"outcome": "unreadable", "message": str(error)}
    return run.result.row() | {"readings": run.count, "outcome": run.result.outcome or UNFINISHED}
